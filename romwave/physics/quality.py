"""Matter that may have a quality factor Q.

Q comes with the dispersion that causality asks for. An inversion may start from no loss. With loss
the mass matrix stays positive, so the ROM objective exists. But it is no longer the snapshots'
Gramian, and `internal_wave` is not the true wave even in the true medium.
"""

from collections.abc import Mapping
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from romwave._arrays import concrete
from romwave.grid.grid import Grid
from romwave.physics.medium import Walls, first_node, with_fields
from romwave.physics.voids import Material, points_of

LEAST_QUALITY = 3.0  # below it, no passive medium has one Q over a pulse's band
LOSSLESS = 1e6  # the Q that stands for an infinite one


class Attenuating(Material):
    """A material whose stresses relax, so that its Q is nearly constant over the pulse's band."""

    quality: jax.Array | None = eqx.field(default=None, kw_only=True)

    _optional: ClassVar[Mapping[str, str]] = {"quality": "1"}

    def __init__(
        self, grid: Grid, *, void: ArrayLike | None, walls: Walls, **parameters: Any
    ) -> None:
        super().__init__(grid, void=void, walls=walls, **parameters)

    def _parameter(self, name: str, value: ArrayLike) -> jax.Array:
        values = super()._parameter(name, value)
        if name != "quality":
            return values
        with jax.ensure_compile_time_eval():
            return jnp.where(values > LOSSLESS, LOSSLESS, values)

    def losses(self) -> dict[str, jax.Array]:
        if self.quality is None:
            return {}
        points = points_of(self)
        return {name: self._mean(1 / self.quality, points[name]) for name in self.system().losses}

    def _averaged(self) -> dict[str, np.ndarray]:
        return _inverted_quality(super()._averaged())

    def _from_averaged(self, means: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        return _inverted_quality(means)

    def constrained(self) -> Self:
        if self.quality is None:
            return self
        low = self.quality < LEAST_QUALITY
        return with_fields(self, quality=jnp.where(low, LEAST_QUALITY, self.quality))

    def validate(self) -> None:
        known = None if self.quality is None else concrete(self.quality)
        if known is not None and (low := ~(known >= LEAST_QUALITY)).any():
            node = first_node(low)
            raise ValueError(
                f"quality must be at least {LEAST_QUALITY:g}, but is {known[node]:g} at node "
                f"{node} ({low.sum()} such nodes). Where nothing is lost, Q is infinite, not zero"
            )
        super().validate()


def _inverted_quality(values: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    return {name: 1 / value if name == "quality" else value for name, value in values.items()}
