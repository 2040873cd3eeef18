"""The regular grid that a medium lives on."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from romwave._arrays import count, positive
from romwave._limits import NODES, NODES_ALONG

ORDERS = (2, 4, 6, 8, 12, 16)
REFINED_ORDER = 8  # on a grid that is finer than it needs to be, higher orders only cost time


@dataclass(frozen=True, init=False)
class Grid:
    """Equally spaced nodes; the outermost ones are the walls.

    Args:
        shape: Nodes along `[z, x]` or `[z, y, x]`, with z pointing down.
        spacing: Distance between nodes, in metres.
        origin: Position of the first node, in the order of `shape`. Zero by default.
        order: Order of accuracy of the differences: 2, 4, 6, 8, 12 or 16.
    """

    shape: tuple[int, ...]
    spacing: float
    origin: tuple[float, ...]
    order: int

    def __init__(
        self,
        shape: Sequence[int],
        spacing: float,
        *,
        origin: Sequence[float] | None = None,
        order: int = 8,
    ) -> None:
        if order not in ORDERS:
            raise ValueError(f"order must be one of {ORDERS}, not {order!r}")
        if np.shape(shape) not in ((2,), (3,)):
            raise ValueError(f"shape must list the nodes along [z, x] or [z, y, x], not {shape!r}")
        name = f"each size of a grid of order {order}"
        shape = tuple(count(n, name, least=order // 2 + 3) for n in shape)
        NODES.check(math.prod(shape), "the grid")
        NODES_ALONG.check(max(shape), "the grid")
        origin = (0.0,) * len(shape) if origin is None else origin
        if np.shape(origin) != (len(shape),) or not np.isfinite(origin).all():
            raise ValueError(f"origin must be {len(shape)} finite numbers, not {origin!r}")
        object.__setattr__(self, "shape", shape)
        object.__setattr__(self, "spacing", positive(spacing, "spacing"))
        object.__setattr__(self, "origin", tuple(float(o) for o in origin))
        object.__setattr__(self, "order", int(order))

    @property
    def axes(self) -> str:
        """The names of the array axes: "zx" or "zyx"."""
        return "zx" if len(self.shape) == 2 else "zyx"

    def coordinates(self, axis: str) -> np.ndarray:
        """Positions of the nodes along the axis "x", "y" or "z", in metres."""
        if axis not in tuple(self.axes):
            raise ValueError(f"this grid has the axes {', '.join(self.axes)}, and no {axis!r}")
        index = self.axes.index(axis)
        return self.origin[index] + self.spacing * np.arange(self.shape[index])

    def mesh(self) -> tuple[np.ndarray, ...]:
        """Positions of all nodes: `z, x = grid.mesh()`, or `z, y, x` in 3-D."""
        return tuple(np.meshgrid(*map(self.coordinates, self.axes), indexing="ij"))

    def __repr__(self) -> str:
        origin = f", origin={self.origin}" if any(self.origin) else ""
        return f"Grid(shape={self.shape}, spacing={self.spacing:g}{origin}, order={self.order})"
