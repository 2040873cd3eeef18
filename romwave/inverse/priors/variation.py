"""Priors on how a medium varies: by a few sharp interfaces, or smoothly."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from romwave._arrays import positive
from romwave.inverse.parameters.space import Space, Vector
from romwave.inverse.priors.base import (
    SMOOTHING,
    STRENGTH,
    Fit,
    Penalty,
    adapted_weight,
    warn_if_overruled,
    yielding,
    yielding_divisor,
)

# The parameters that set a wave's speed, and whether it rises or falls with each.
SPEEDS = {"speed": 1.0, "s_speed": 1.0, "p_speed": 1.0, "permittivity": -1.0}
GRADUAL = 0.01  # a relative jump between cells that a smooth medium may have anywhere
TREND = 1 / 3  # a fall then costs twice what a rise does; at four times, the speed overshoots


class TotalVariation(Penalty):
    """The sum of the jumps between neighbouring coefficients, which favours sharp interfaces.

    Args:
        strength: The weighted penalty is this times the current misfit, so it fades as data fit.
        weight: A fixed weight instead.
        joint: Whether a jump is the norm over all parameters, which favours shared interfaces.
        smoothing: Relative jumps well below this are penalised by their square.
        clear: Relative jumps beyond this cost only their logarithm, so that a strong weight does
            not shrink contrasts. By default all cost their size.
        trend: Between -1 and 1: the share by which a rise of the speed with depth costs less, and
            a fall more. Echoes that lack low frequencies show where the speed jumps, but not that
            it stays high below, so with none it sags under each reflector.
    """

    strength: float
    weight: float | None
    joint: bool
    smoothing: float
    clear: float | None
    trend: float

    def __init__(
        self,
        *,
        strength: float = STRENGTH,
        weight: float | None = None,
        joint: bool = True,
        smoothing: float = SMOOTHING,
        clear: float | None = None,
        trend: float = 0.0,
    ) -> None:
        warn_if_overruled("strength", strength != STRENGTH, weight)
        if not -1 < trend < 1:
            raise ValueError(f"trend must lie between -1 and 1, not {trend}")
        self.strength = positive(strength, "strength")
        self.smoothing = positive(smoothing, "smoothing")
        self.weight = None if weight is None else positive(weight, "weight")
        self.clear = None if clear is None else positive(clear, "clear")
        self.joint, self.trend = bool(joint), float(trend)

    def _jumps(self, space: Space, unknowns: Vector) -> list[tuple[Any, Any, Any, float]]:
        """Differences [parameter, ...] that count together; their sizes, lean and cell."""
        groups: dict[tuple[float, int, object], dict[str, jax.Array]] = {}
        cells, found = space.cells(), []
        for name, differences in space.differences(unknowns).items():
            for axis, values in enumerate(differences):
                key = cells[name], axis, values.shape if self.joint else name
                groups.setdefault(key, {})[name] = values
        for (cell, axis, _), group in groups.items():
            jumps = jnp.stack(list(group.values()))
            way = np.array([SPEEDS.get(name, 0.0) * (axis == 0) for name in group], jumps.dtype)
            way = (way / max(np.linalg.norm(way), 1)).reshape(-1, *[1] * (jumps.ndim - 1))
            sizes = jnp.sqrt(jnp.sum(jumps**2, 0, keepdims=True) + self.smoothing**2)
            found.append((jumps, sizes, self.trend * way, cell))
        return found

    def value(self, space: Space, unknowns: Vector) -> Float[Array, ""]:
        def total(costs: jax.Array) -> jax.Array:
            return 2 * costs.sum() if self.clear is None else yielding(costs, self.clear)

        groups = self._jumps(space, unknowns)
        return jnp.stack([cell * total(_costs(*group)) for *group, cell in groups]).sum()

    def residual(self, space: Space, unknowns: Vector) -> jax.Array:
        # With the sizes frozen, its square lies above the penalty and has the same gradient.
        clear, parts = np.inf if self.clear is None else self.clear, []
        for jumps, sizes, lean, cell in self._jumps(space, unknowns):
            divisor = yielding_divisor(sizes, clear, _costs(jumps, sizes, lean))
            parts.append((jumps - lean * jax.lax.stop_gradient(sizes)) / jnp.sqrt(divisor / cell))
        return jnp.concatenate([part.ravel() for part in parts])

    def _is_local(self, space: Space) -> bool:
        return type(self) in (TotalVariation, Compaction)

    def weigh(self, fit: Fit, value: float) -> float:
        return adapted_weight(self.strength, fit, value) if self.weight is None else self.weight


def _costs(jumps: jax.Array, sizes: jax.Array, lean: jax.Array) -> jax.Array:
    return sizes - jnp.sum(lean * jumps, 0, keepdims=True)


class Compaction(TotalVariation):
    """Total variation in which a fall of the speed with depth counts twice as much as a rise.

    Args:
        options: Those of `TotalVariation`.
    """

    def __init__(self, **options: Any) -> None:
        options.setdefault("trend", TREND)
        super().__init__(**options)


class Smoothness(Penalty):
    """The sum of the squared differences of neighbouring coefficients, which favours gradients.

    Args:
        strength: The weighted penalty is this times the current misfit.
    """

    strength: float

    def __init__(self, *, strength: float = STRENGTH) -> None:
        self.strength = positive(strength, "strength")

    def residual(self, space: Space, unknowns: Vector) -> jax.Array:
        cells, slopes = space.cells(), space.differences(unknowns)
        return jnp.concatenate([cells[k] ** 0.5 * x.ravel() for k in slopes for x in slopes[k]])

    def value(self, space: Space, unknowns: Vector) -> Float[Array, ""]:
        # With no floor, the weight would grow without end as the medium flattens, and flatten it.
        return jnp.sum(self.residual(space, unknowns) ** 2 + GRADUAL**2)

    def _is_local(self, space: Space) -> bool:
        return True

    def weigh(self, fit: Fit, value: float) -> float:
        return adapted_weight(self.strength, fit, value)
