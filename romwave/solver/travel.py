"""First-arrival times from the sensors, by shortest paths."""

import itertools
import math

import numpy as np
import scipy.interpolate
import scipy.sparse
import scipy.sparse.csgraph
import scipy.spatial

from romwave.physics.medium import Medium

MOST_NODES = 30_000  # a larger grid is thinned to this


def travel_times(medium: Medium, positions: np.ndarray) -> np.ndarray:
    """At each node, the seconds that the fastest wave takes from the nearest of some points.

    Paths join nodes up to two apart, which makes them a few per cent too long. That excess is taken
    out as it is in a uniform medium.

    Args:
        positions: As [point, grid axis].
    """
    grid = medium.grid
    thinning = max(1, (math.prod(grid.shape) / MOST_NODES) ** (1 / len(grid.shape)))
    kept = [
        np.linspace(0, n - 1, max(2, round(n / thinning))).round().astype(int) for n in grid.shape
    ]
    lines = [grid.coordinates(axis)[rows] for axis, rows in zip(grid.axes, kept, strict=True)]
    slowness = 1 / np.asarray(medium.speeds()[1], float)[np.ix_(*kept)]
    points = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(slowness.size, -1)

    distances, nearest = map(np.asarray, scipy.spatial.KDTree(positions).query(points))
    near = np.flatnonzero(distances <= 2.5 * thinning * grid.spacing)
    home = scipy.spatial.KDTree(points).query(positions[nearest[near]])[1]
    tail, head = _neighbours(slowness.shape)
    lengths = np.linalg.norm(points[tail] - points[head], axis=1)
    # One more node stands for all the positions, and is joined to the nodes round them.
    ends = np.r_[tail, np.full(len(near), len(points))], np.r_[head, near]

    def shortest(cost: np.ndarray) -> np.ndarray:
        weights = np.r_[
            lengths * (cost[tail] + cost[head]), distances[near] * (cost[home] + cost[near])
        ]
        graph = scipy.sparse.csr_array((weights / 2, ends), shape=(len(points) + 1,) * 2)
        return scipy.sparse.csgraph.dijkstra(graph, directed=False, indices=len(points))[:-1]

    paths = shortest(np.ones(len(points)))
    times = shortest(slowness.ravel()) * distances / np.where(paths > 0, paths, 1)
    times = times.reshape(slowness.shape)
    for axis, (rows, size) in enumerate(zip(kept, grid.shape, strict=True)):
        times = scipy.interpolate.make_interp_spline(rows, times, k=1, axis=axis)(np.arange(size))
    return times


def _neighbours(shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Each pair of nodes up to two apart along every axis, with no node straight between them."""
    numbers = np.pad(np.arange(math.prod(shape)).reshape(shape), 2, constant_values=-1)
    pairs = []
    for offset in itertools.product(range(-2, 3), repeat=len(shape)):
        if offset > (0,) * len(shape) and math.gcd(*offset) == 1:
            window = (slice(2 + o, 2 + o + n) for o, n in zip(offset, shape, strict=True))
            others = numbers[*window].ravel()
            pairs.append((np.flatnonzero(others >= 0), others[others >= 0]))
    tail, head = np.concatenate(pairs, axis=1)
    return tail, head
