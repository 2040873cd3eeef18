"""Finds the straight lines of receivers on the map, and the shots that lie on each.

Lines come in the order of their first channels. A receiver or a shot belongs to the nearest line
within 1.5 spacings of the receivers, and to both lines if it stands at their crossing. Shots beyond
a line's ends count. A line with a sharp bend is two lines.
"""

import dataclasses

import numpy as np

from romwave._text import runs

# In spacings of the receivers: how far from a line a point may stand.
_STRAIGHT = 0.4  # and still shape it; under a half, so that the next row of a grid does not
_BESIDE = 1.5  # and still belong to it, as a blow beside the geophones does
_SHARED = 0.1  # and belong to it although another line is nearer, as at a crossing
_SPLAY = 0.02  # radians by which a shot beyond a line's end may be off its direction
_SEEDS = 24
_REFITS = 12


@dataclasses.dataclass(frozen=True, eq=False)
class Line:
    """Receivers on one straight line of the map.

    Attributes:
        number: From 1, in the order of the lines' first channels.
        ends: [end, (x, y)], its outermost receivers; the one of the lower channel first.
        channels, shots: The numbers of those that lie on it.
        traces: For each trace, whether both its source and its receiver do.
    """

    number: int
    ends: np.ndarray
    channels: np.ndarray
    shots: np.ndarray
    traces: np.ndarray

    def __repr__(self) -> str:
        count = len(self.shots)
        shots = f"shot{'s' * (count > 1)} {runs(self.shots)}" if count else "no shot"
        length = np.linalg.norm(self.ends[1] - self.ends[0])
        return f"line {self.number} ({length:.4g} m, channels {runs(self.channels)}, {shots})"


def find_lines(
    sources: np.ndarray, receivers: np.ndarray, shot: np.ndarray, channel: np.ndarray
) -> tuple[Line, ...]:
    """The lines among places [trace, (x, y)]. Receivers in one hole are one line of no length."""
    from scipy.spatial import KDTree

    by_channel = np.argsort(channel, kind="stable")
    first = np.unique(receivers[by_channel].round(6), axis=0, return_index=True)[1]
    points = receivers[by_channel[np.sort(first)]]
    if len(points) == 1:
        everything = np.ones(len(shot), bool)
        return (Line(1, points[[0, 0]], np.unique(channel), np.unique(shot), everything),)
    spacing = float(np.median(KDTree(points).query(points, 2)[0][:, 1]))
    groups = [points[members] for members in _groups(points, spacing)]
    fired, heard = (_on_lines(places, groups, spacing) for places in (sources, receivers))
    lines = []
    for index in np.argsort([channel[on].min(initial=channel.max()) for on in heard], stable=True):
        own, traces = receivers[by_channel][heard[index, by_channel]], fired[index] & heard[index]
        along = _coordinates(own, groups[index])[0]
        ends = own[sorted([along.argmin(), along.argmax()])]
        numbers = np.unique(channel[heard[index]]), np.unique(shot[traces])
        lines.append(Line(len(lines) + 1, ends, *numbers, traces))
    return tuple(lines)


def _groups(points: np.ndarray, spacing: float) -> list[np.ndarray]:
    """The points of each line, the fullest first. Cables run along lines, so channels seed them."""
    left, groups = np.arange(len(points)), []
    while len(left) >= (fewest := min(3, len(points))):
        starts = np.unique(np.linspace(0, len(left) - 2, _SEEDS).astype(int))
        seeds = [[k, k + lag] for lag in (1, 2) for k in starts if k + lag < len(left)]
        grown = [left[_grown(points[left], seed, _STRAIGHT * spacing)] for seed in seeds]
        cabled = [g for g in grown if len(g) >= fewest and np.median(np.diff(g)) <= 2]
        if not cabled:
            break
        groups.append(max(cabled, key=len))
        # Where a line is crooked, the points that lie between its own are no further line.
        near = np.abs(_coordinates(points, points[groups[-1]])[1]) <= _BESIDE * spacing
        between = near[left] & (groups[-1][0] < left) & (left < groups[-1][-1])
        left = np.setdiff1d(left[~between], groups[-1])
    return groups


def _grown(points: np.ndarray, seed: list[int], tolerance: float) -> np.ndarray:
    members = np.array(seed)
    for _ in range(_REFITS):
        near = np.flatnonzero(np.abs(_coordinates(points, points[members])[1]) <= tolerance)
        if len(near) < 2 or np.array_equal(near, members):
            break
        members = near
    return members


def _on_lines(places: np.ndarray, groups: list[np.ndarray], spacing: float) -> np.ndarray:
    """[line, trace], whether a place lies on a line."""
    unique, which = np.unique(places, axis=0, return_inverse=True)
    distances, near = np.zeros((2, len(groups), len(unique)))
    for index, group in enumerate(groups):
        (along, across), own = _coordinates(unique, group), _coordinates(group, group)[0]
        beyond = np.maximum(own.min() - along, along - own.max()).clip(0)
        near[index] = np.abs(across) <= _BESIDE * spacing + _SPLAY * beyond
        distances[index] = np.where(near[index], np.abs(across), np.inf)
    nearest = distances <= distances.min(axis=0, initial=np.inf) + _SHARED * spacing
    return (nearest & (near > 0))[:, which.ravel()]


def _coordinates(points: np.ndarray, group: np.ndarray) -> np.ndarray:
    """[(along, across), point], for the line that fits a group best."""
    centred = group - group.mean(axis=0)
    return ((points - group.mean(axis=0)) @ np.linalg.eigh(centred.T @ centred)[1][:, ::-1]).T
