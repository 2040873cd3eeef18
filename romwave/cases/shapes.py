"""Shapes that are painted into a medium.

Each sets its parameters to constants on the nodes that it covers. With `subcells = 4`, they are
painted on 4 parts of a cell along each axis and averaged, so that edges need not fall on nodes.

- `box`: ranges `x`, `y` and `z`.
- `disc`: `x`, `z` and `radius`.
- `layer`: `top`, and optionally `bottom`; each is one depth, or one for each of a list `x`.
- `polyline`: lists `x` and `z`, and `thickness`.

A box is unbounded along the axes that are left out. In 3-D, a disc is a ball with `y` and else a
cylinder, a polyline is a tube with `y` and else a sheet, and a layer does not vary along y.
"""

import abc
import itertools
from typing import Annotated, Any

import numpy as np
import pydantic

from romwave.cases.values import Length, Lengths, Range, Size, Table, by_kind
from romwave.grid.grid import Grid

_SLACK = 1e-6  # of the spacing: a node on a shape's edge lies inside it


def lines(grid: Grid) -> dict[str, np.ndarray]:
    """The coordinates along each axis, shaped to broadcast."""
    return dict(zip(grid.axes, np.ix_(*map(grid.coordinates, grid.axes)), strict=True))


def inside_box(grid: Grid, ranges: dict[Any, Any]) -> np.ndarray:
    """Which nodes lie within ranges by axis, ends included."""
    inside, slack = np.ones(grid.shape, bool), _SLACK * grid.spacing
    for line, (low, high) in _by_axis(grid, ranges):
        inside &= line >= (-np.inf if low is None else low - slack)
        inside &= line <= (np.inf if high is None else high + slack)
    return inside


def _by_axis(grid: Grid, values: dict[str, Any]) -> list[tuple[np.ndarray, Any]]:
    if values.get("y") is not None and "y" not in grid.axes:
        raise ValueError("y is given, but the grid is 2-D, with the axes z and x")
    return [(line, values[a]) for a, line in lines(grid).items() if values.get(a) is not None]


class Shape(Table, abc.ABC):
    """A shape. Its other keys are the parameters that it sets."""

    model_config = pydantic.ConfigDict(extra="allow")

    kind: str

    @abc.abstractmethod
    def inside(self, grid: Grid) -> np.ndarray:
        """Which nodes it covers, as an array that broadcasts to the grid."""


class Box(Shape):
    """Ranges by axis. It is unbounded along an axis that is left out."""

    x: Range | None = None
    y: Range | None = None
    z: Range | None = None

    def inside(self, grid: Grid) -> np.ndarray:
        return inside_box(grid, dict(self))


class Disc(Shape):
    """A disc. In 3-D it is a ball, or without `y` a cylinder."""

    x: Length
    y: Length | None = None
    z: Length
    radius: Size

    def inside(self, grid: Grid) -> np.ndarray:
        squares = sum((line - centre) ** 2 for line, centre in _by_axis(grid, dict(self)))
        return np.sqrt(squares) <= self.radius + _SLACK * grid.spacing


class Layer(Shape):
    """What lies between two interfaces. Each is one depth, or one at each `x`."""

    top: Lengths
    bottom: Lengths | None = None
    x: Lengths | None = None

    def inside(self, grid: Grid) -> np.ndarray:
        knots, nodes, slack = self.x or [0.0], lines(grid), _SLACK * grid.spacing
        if np.any(np.diff(knots) <= 0):
            raise ValueError(f"x must rise, but is {knots}")

        def depth(values: list[float]) -> np.ndarray:
            if len(values) not in (1, len(knots)):
                raise ValueError(f"an interface of {len(values)} depths needs as many values of x")
            return np.interp(nodes["x"], knots, np.broadcast_to(values, len(knots)))

        below = nodes["z"] >= depth(self.top) - slack
        return below if self.bottom is None else below & (nodes["z"] <= depth(self.bottom) + slack)


class Polyline(Shape):
    """A thick line through some points. In 3-D it is a tube, or without `y` a sheet."""

    x: Lengths
    y: Lengths | None = None
    z: Lengths
    thickness: Size

    def inside(self, grid: Grid) -> np.ndarray:
        nodes, columns = zip(*_by_axis(grid, dict(self)), strict=True)
        count = max(map(len, columns))
        if count < 2 or any(len(column) not in (1, count) for column in columns):
            raise ValueError("the coordinates must list two or more points, and equally many")
        points = np.stack([np.broadcast_to(column, count) for column in columns], axis=1)
        inside = np.zeros(grid.shape, bool)
        for first, last in itertools.pairwise(points):
            pairs = [(n - a, b - a) for n, a, b in zip(nodes, first, last, strict=True)]
            along = sum(offset * way for offset, way in pairs)
            share = np.clip(along / (np.sum((last - first) ** 2) or 1), 0, 1)
            squares = sum((offset - share * way) ** 2 for offset, way in pairs)
            inside |= np.sqrt(squares) <= self.thickness / 2 + _SLACK * grid.spacing
        return inside


AnyShape = Annotated[
    Box | Disc | Layer | Polyline,
    pydantic.BeforeValidator(
        by_kind({"box": Box, "disc": Disc, "layer": Layer, "polyline": Polyline})
    ),
]
