"""One property of a medium on a regular grid."""

import dataclasses
import math
from typing import TYPE_CHECKING

import numpy as np

from romwave._text import dimensions, span
from romwave.labels.array import length_labels
from romwave.labels.given import as_model, first_nodes

if TYPE_CHECKING:
    import xarray

# The SI unit of each quantity. Permittivity and permeability are relative to the vacuum's.
QUANTITIES = {
    "speed": "m/s",
    "density": "kg/m3",
    "p_speed": "m/s",
    "s_speed": "m/s",
    "permittivity": "1",
    "permeability": "1",
    "quality": "1",
    "conductivity": "S/m",
    "epsilon": "1",
    "delta": "1",
    "gamma": "1",
    "tilt": "rad",
}

Range = tuple[float, float]

_LEFT_OUT = (0.0,)


@dataclasses.dataclass(frozen=True, eq=False)
class Model:
    """Values in SI units on the nodes of a grid, as [z, x] or [z, y, x] with z downward.

    Attributes:
        values: An array. An xarray is turned, converted and placed as its labels say.
        spacing: Metres between nodes, for each axis or one for all.
        origin: The position of the first node, likewise. By default zero.
        notes: What a reader assumed.
    """

    values: np.ndarray
    spacing: tuple[float, ...]
    origin: tuple[float, ...] = _LEFT_OUT
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        array, placed = as_model(self.values), self.origin is not _LEFT_OUT
        values = array.values
        if values.ndim not in (2, 3) or values.size == 0:
            raise ValueError(f"a model is [z, x] or [z, y, x], not of shape {values.shape}")
        object.__setattr__(self, "values", values)
        for name in ("spacing", "origin"):
            object.__setattr__(self, name, per_axis(getattr(self, name), values.ndim, name))
        if min(self.spacing) <= 0:
            raise ValueError(f"spacing must be positive, not {self.spacing}")
        origin = first_nodes(array, self.spacing, self.origin if placed else None)
        object.__setattr__(self, "origin", origin)

    @property
    def axes(self) -> str:
        """The names of the axes: "zx" or "zyx"."""
        return "zx" if self.values.ndim == 2 else "zyx"

    def crop(
        self,
        *,
        z: Range | None = None,
        y: Range | None = None,
        x: Range | None = None,
        stride: int = 1,
    ) -> "Model":
        """Keep the nodes within each (first, last) range in metres, both ends included.

        With a `stride` of n, only every nth of those nodes is kept, from the first, unfiltered.
        """
        if stride < 1 or stride != int(stride):
            raise ValueError(f"stride must be a positive whole number, not {stride!r}")
        if y is not None and "y" not in self.axes:
            raise ValueError("a two-dimensional model has no y axis; crop it by z and x")
        ranges = {"z": z, "y": y, "x": x}
        slices, origin = [], []
        for name, size, step, start in zip(
            self.axes, self.values.shape, self.spacing, self.origin, strict=True
        ):
            end = start + (size - 1) * step
            low, high = ranges[name] or (start, end)
            first = math.ceil((low - start) / step - 1e-6)
            last = math.floor((high - start) / step + 1e-6)
            if first < 0 or last >= size or first > last:
                raise ValueError(
                    f"the crop {name} = {low:g} to {high:g} m must hold a node and lie within the "
                    f"model, which spans {name} = {start:g} to {end:g} m in steps of {step:g} m"
                )
            slices.append(slice(first, last + 1, int(stride)))
            origin.append(start + first * step)
        spacing = tuple(step * stride for step in self.spacing)
        return Model(self.values[tuple(slices)].copy(), spacing, tuple(origin), self.notes)

    def to_xarray(self) -> "xarray.DataArray":
        """The values with coordinates."""
        import xarray

        lines = zip(self.axes, self.values.shape, self.spacing, self.origin, strict=True)
        coords = {
            a: (a, first + step * np.arange(n), length_labels(a)) for a, n, step, first in lines
        }
        return xarray.DataArray(self.values, dims=tuple(self.axes), coords=coords)

    def __repr__(self) -> str:
        return (
            f"Model({dimensions(self.values.shape)}, values={span(self.values)}, "
            f"spacing={self.spacing} m, origin={self.origin} m)"
        ) + "".join(f"\n  {note}" for note in self.notes)


def per_axis(value: object, ndim: int, name: str) -> tuple[float, ...]:
    """One finite number for each axis, from one number or from `ndim` of them."""
    numbers = np.asarray(value, float).ravel()
    if numbers.size not in (1, ndim) or not np.isfinite(numbers).all():
        raise ValueError(f"{name} must be one finite number, or {ndim} with z first, not {value}")
    return tuple(np.broadcast_to(numbers, ndim).tolist())


def check_quantity(quantity: str) -> None:
    """Refuse a name that is not in `QUANTITIES`."""
    if quantity not in QUANTITIES:
        raise ValueError(f"unknown quantity {quantity!r}; use one of {', '.join(QUANTITIES)}")
