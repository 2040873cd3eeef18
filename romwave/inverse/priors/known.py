"""What is known of the medium at some places, as from a well."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from romwave._arrays import einsum, positive
from romwave.inverse.parameters.space import BasisSpace, Space, Vector
from romwave.inverse.priors.base import Fit, Penalty
from romwave.physics.medium import with_fields


class Known(Penalty):
    """A parameter's values at some places: one sample, or a well's log.

    Values within one cell count as one. The medium keeps to them as far as their spread and the
    data's errors say that it should.

    Args:
        parameter: Its name.
        values: In its SI unit.
        z, x, y: Their places in metres, each a number or one for every value. `y` is for 3-D.
        spread: By what share they may be wrong. For a loss it is the error of 1 / Q, or of the
            loss tangent.
    """

    parameter: str = eqx.field(static=True)
    values: Float[np.ndarray, " place"]
    places: dict[str, np.ndarray]
    spread: float
    lines: tuple[Float[np.ndarray, "place function"], ...] = ()
    wanted: Float[np.ndarray, " place"] | None = None

    def __init__(
        self,
        parameter: str,
        values: ArrayLike,
        *,
        z: ArrayLike,
        x: ArrayLike,
        y: ArrayLike | None = None,
        spread: float = 0.02,
    ) -> None:
        given = {"values": values, "z": z, "x": x} | ({} if y is None else {"y": y})
        try:
            arrays = np.broadcast_arrays(*(np.array(v, float, ndmin=1) for v in given.values()))
        except (TypeError, ValueError):
            arrays = []
        if not arrays or arrays[0].ndim > 1 or not arrays[0].size:
            raise ValueError("Known takes values and places as numbers, or as lists of one length")
        if not np.isfinite(arrays).all():
            raise ValueError("known values and their places must be finite")
        self.parameter, self.spread = str(parameter), positive(spread, "spread")
        self.values, self.places = arrays[0], dict(zip(list(given)[1:], arrays[1:], strict=True))

    def _is_local(self, space: Space) -> bool:
        if self.parameter not in space.bounds:
            raise ValueError(
                f"{self.parameter} is known at some places, but only {list(space.bounds)} are "
                "inverted"
            )
        return True

    def _at(self, space: Space, unknowns: Vector) -> "Known":
        grid, name = space.start.grid, self.parameter
        if set(self.places) != set(grid.axes):
            raise ValueError(f"known values need a place along each of {', '.join(grid.axes)}")
        nodes = [
            np.rint((self.places[axis] - grid.coordinates(axis)[0]) / grid.spacing).astype(int)
            for axis in grid.axes
        ]
        for axis, index, size in zip(grid.axes, nodes, grid.shape, strict=True):
            if (beyond := (index < 0) | (index >= size)).any():
                place = self.places[axis][beyond][0]
                raise ValueError(f"a known {name} at {axis} = {place:g} m lies outside the grid")
        lines, logarithmic = [np.eye(size) for size in grid.shape], False
        if isinstance(space, BasisSpace):
            lines = next(item.lines for item in space.lattices if name in item.names)
            logarithmic = space.logarithmic and name not in space.start._extras()
        start = np.asarray(space.start.parameters[name])[*nodes]
        if (logarithmic or name == "quality") and (self.values <= 0).any():
            raise ValueError(f"a known {name} must be positive, not {self.values.min():g}")
        wanted = (self.values - start) / float(space.scales[name])
        if name == "quality":
            wanted = 1 / self.values - 1 / start
        elif logarithmic:
            wanted = np.log(self.values / np.where(start > 0, start, self.values))
        lines = [_nearest_two(np.asarray(x).T[i]) for x, i in zip(lines, nodes, strict=True)]
        _, cell, counts = np.unique(nodes, axis=1, return_inverse=True, return_counts=True)
        sizes = np.all([x.any(axis=1) for x in lines], axis=0) / np.sqrt(counts[cell.ravel()])
        return with_fields(
            self, lines=(sizes[:, None] * lines[0], *lines[1:]), wanted=sizes * wanted
        )

    def residual(self, space: Space, unknowns: Vector) -> jax.Array:
        values = space.coefficients(unknowns)[self.parameter]
        found = einsum("pi,i...->p...", self.lines[0].astype(values.dtype), values)
        for line in self.lines[1:]:
            found = einsum("pi,pi...->p...", line.astype(values.dtype), found)
        return (found - jnp.asarray(self.wanted, values.dtype)) / self.spread

    def weigh(self, fit: Fit, value: float) -> float:
        return fit.variance


def _nearest_two(weights: Float[np.ndarray, "place function"]) -> np.ndarray:
    """Without the tails of wider bumps than hats, so that a place links one cell's corners."""
    kept = np.zeros_like(weights)
    np.put_along_axis(kept, np.argsort(weights, axis=1)[:, -2:], 1, axis=1)
    return weights * kept / np.sum(weights * kept, axis=1, keepdims=True).clip(1e-9)
