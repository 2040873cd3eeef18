"""Sets of a grid's nodes, given as ranges, horizons or masks, and values given node by node."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import ArrayLike
from scipy import ndimage
from scipy.spatial import KDTree

from romwave.grid.grid import Grid

Ranges = Mapping[str, tuple[ArrayLike | None, ArrayLike | None]]
RegionLike = Ranges | ArrayLike

SLACK = 1e-6  # in grid spacings: a node this near to the end of a range is in it


@dataclass(frozen=True, eq=False)
class Region:
    """Some of a grid's nodes.

    Attributes:
        mask: Whether each node is one of them.
        ranges: The box round them, in metres by axis.
        closed: By axis, whether each end of that box was asked for, and not left to a default.
    """

    grid: Grid
    mask: np.ndarray
    ranges: dict[str, tuple[float, float]]
    closed: dict[str, tuple[bool, bool]]

    @classmethod
    def of(cls, grid: Grid, given: RegionLike | None, default: Ranges | None = None) -> "Region":
        """The region that a user means, which must hold a node.

        Args:
            given: A mask, or ranges by axis with their ends included. An end is a number, a
                horizon (a value for each position along the other axes), or None.
            default: Ranges for the ends that are None or left out. By default the grid's own.
        """
        if given is None or isinstance(given, Mapping):
            return cls._between(grid, given or {}, default or {})
        mask = as_mask(grid, given, "region")
        if not mask.any():
            raise ValueError("the region holds no node of the grid: its mask is False everywhere")
        return cls._between(grid, {}, {}).within(mask)

    @classmethod
    def _between(cls, grid: Grid, given: Ranges, default: Ranges) -> "Region":
        for axis in given:
            grid.coordinates(axis)  # raises if the grid has no such axis
        mask, ranges, closed = np.ones(grid.shape, bool), {}, {}
        for axis in grid.axes:
            line = grid.coordinates(axis)
            pair = as_pair(given.get(axis, (None, None)), f"the region along {axis}")
            low, high = (
                _end(grid, axis, usual if end is None else end)
                for end, usual in zip(pair, default.get(axis, (-np.inf, np.inf)), strict=True)
            )
            mask &= _in_range(grid, axis, low, high)
            if not mask.any():
                raise ValueError(
                    f"the region, {axis} from {low.min():g} to {high.max():g} m, holds no node of "
                    f"the grid, which spans {line[0]:g} to {line[-1]:g} m: set region="
                )
            ranges[axis] = (float(max(low.min(), line[0])), float(min(high.max(), line[-1])))
            closed[axis] = (pair[0] is not None, pair[1] is not None)
        return cls(grid, mask, _tightened(grid, ranges, mask), closed)

    def within(self, mask: np.ndarray) -> "Region":
        """Those of its nodes, at least one, that a mask holds too."""
        mask = self.mask & mask
        ranges = _tightened(self.grid, self.ranges, mask)
        closed = {
            axis: (low or new[0] != old[0], high or new[1] != old[1])
            for axis, (low, high) in self.closed.items()
            for new, old in [(ranges[axis], self.ranges[axis])]
        }
        return Region(self.grid, mask, ranges, closed)

    def along(self, axis: str) -> np.ndarray:
        """Which of the grid's coordinates along an axis lie in the box."""
        return _in_range(self.grid, axis, *self.ranges[axis]).ravel()

    @property
    def box(self) -> np.ndarray:
        """Whether each node lies in the box."""
        box = np.zeros(self.grid.shape, bool)
        box[np.ix_(*map(self.along, self.grid.axes))] = True
        return box

    @property
    def is_box(self) -> bool:
        """Whether its ranges say all about it."""
        return np.array_equal(self.mask, self.box)

    def boundary(self) -> np.ndarray:
        """The positions [point, grid axis] of its outermost nodes."""
        edge = self.mask & np.logical_not(ndimage.binary_erosion(self.mask))
        return np.column_stack([mesh[edge] for mesh in self.grid.mesh()])

    def distances(self, points: np.ndarray) -> np.ndarray:
        """How far points [point, grid axis] lie from it, in metres; zero for those inside."""
        low, high = np.array([self.ranges[axis] for axis in self.grid.axes]).T
        beyond = np.linalg.norm(points - np.clip(points, low, high), axis=1)
        if self.is_box:
            return beyond
        nodes = np.rint((np.clip(points, low, high) - self.grid.origin) / self.grid.spacing)
        inside = self.mask[tuple(nodes.astype(int).T)] & (beyond == 0)
        return np.where(inside, 0.0, KDTree(self.boundary()).query(points)[0])


def as_pair(value: Any, name: str) -> tuple[Any, Any]:
    """The two ends of a range, each of which may be an array."""
    try:
        if not isinstance(value, str | Mapping):
            low, high = value
            return low, high
    except (TypeError, ValueError):
        pass
    raise ValueError(f"{name} must be a pair (low, high), not {value!r:.80}")


def as_values(grid: Grid, value: Any, name: str) -> np.ndarray:
    """A number or an array, which broadcasts to the grid's shape. An xarray's labels count."""
    value = _by_labels(grid, value, name) if hasattr(value, "dims") else value
    try:
        array = np.asarray(value, float)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be a number or an array, not {value!r:.80}") from None
    fits = array.ndim == len(grid.shape) and all(
        n in (1, size) for n, size in zip(array.shape, grid.shape, strict=True)
    )
    if array.ndim and not fits:
        swapped = sorted(array.shape) == sorted(grid.shape)
        raise ValueError(
            f"{name} has the shape {array.shape}, but the grid has {grid.shape} nodes along "
            f"[{', '.join(grid.axes)}]" + (", so transpose it" if swapped else "")
        )
    if np.isnan(array).any():
        raise ValueError(f"{name} must not be NaN, but {np.isnan(array).sum()} of its values are")
    return array


def as_mask(grid: Grid, value: Any, name: str) -> np.ndarray:
    """A boolean array of the grid's shape, from one of booleans or of zeros and ones."""
    wanted = (
        f"{name} takes ranges by axis, as in {{'z': (600, 1200)}}, or a boolean mask of the grid's "
        f"shape {grid.shape}"
    )
    try:
        array = np.asarray(value, float)
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if not array.ndim or not np.isin(array, (0, 1)).all():
        raise ValueError(f"{wanted}, not {value!r:.80}")
    return np.broadcast_to(as_values(grid, value, f"the mask of {name}") != 0, grid.shape)


def _by_labels(grid: Grid, array: Any, name: str) -> np.ndarray:
    """An xarray's values at the grid's nodes, where its dimensions are named after axes."""
    if not set(array.dims) <= set(grid.axes):
        return np.asarray(array)
    nodes = {axis: grid.coordinates(axis) for axis in array.dims if axis in array.coords}
    try:
        array = array.sel(nodes, method="nearest", tolerance=1e-3 * grid.spacing)
    except (KeyError, ValueError):
        raise ValueError(f"the coordinates of {name} do not hold the grid's nodes") from None
    others = [axis for axis in grid.axes if axis not in array.dims]
    return np.asarray(array.expand_dims(others).transpose(*grid.axes))


def _end(grid: Grid, axis: str, end: Any) -> np.ndarray:
    """One end of a range, so that it broadcasts to the grid's shape."""
    index, name = grid.axes.index(axis), f"an end of the region along {axis}"
    shape = np.asarray(end, object).shape
    if len(shape) not in (0, len(grid.shape)) and str(getattr(end, "dims", "?")[0]) not in "zyx":
        lateral = grid.shape[:index] + grid.shape[index + 1 :]
        if shape != lateral:
            raise ValueError(
                f"{name} has the shape {shape}, but a horizon needs {lateral}: one value for each "
                f"node along [{', '.join(grid.axes.replace(axis, ''))}]"
            )
        end = np.expand_dims(np.asarray(end), index)
    return as_values(grid, end, name)


def _in_range(grid: Grid, axis: str, low: Any, high: Any) -> np.ndarray:
    line = grid.coordinates(axis).reshape([-1 if name == axis else 1 for name in grid.axes])
    return (line >= low - SLACK * grid.spacing) & (line <= high + SLACK * grid.spacing)


def _tightened(
    grid: Grid, ranges: Mapping[str, tuple[float, float]], mask: np.ndarray
) -> dict[str, tuple[float, float]]:
    """Ranges with each end moved in to the mask's last node, if it leaves out others before."""
    found = {}
    for axis, indices in zip(grid.axes, np.nonzero(mask), strict=True):
        line, (low, high) = grid.coordinates(axis), ranges[axis]
        first, last = np.flatnonzero(_in_range(grid, axis, low, high))[[0, -1]]
        found[axis] = (
            low if indices.min() == first else float(line[indices.min()]),
            high if indices.max() == last else float(line[indices.max()]),
        )
    return found
