"""Results that have no truth beside them: the ground apart from its air, and its profile."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from romwave.inverse.result import Result
from romwave.physics.electromagnetic import Electromagnetic
from romwave.physics.medium import Medium
from romwave.physics.voids import Material
from romwave.plot._axes import name_lines
from romwave.plot._media import with_unit
from romwave.plot._shots import length_unit

AIRY = 1.2  # the relative permittivity below which there is no soil, rock or ice
OUTLYING = 0.01  # the share of the nodes that may lie beyond each end of a colour scale


def is_airy(medium: Medium) -> np.ndarray:
    """The nodes that are empty, or as good as empty to radar."""
    if isinstance(medium, Material):
        return np.asarray(medium._void())
    if isinstance(medium, Electromagnetic):
        return np.asarray(medium.permittivity) < AIRY
    return np.zeros(medium.grid.shape, bool)


def air_of(medium: Medium) -> np.ndarray:
    """The nodes above its ground. An object that stands in air has no ground."""
    air = np.logical_and.accumulate(is_airy(medium), axis=0)
    return air & ~air[-1].any()


def _in_ground(medium: Medium, name: str, start: Medium) -> np.ndarray:
    air = air_of(start if start.grid == medium.grid else medium)
    return np.asarray(medium.parameters[name])[~air]


def ground_limits(
    media: Mapping[str, Medium], names: Sequence[str], trimmed: bool
) -> dict[str, tuple[float, float]]:
    """The ends of colour scales that leave out the first medium's air.

    Args:
        trimmed: Whether a few wild nodes may lie beyond them, where that medium has layers to see.
    """
    start, limits = next(iter(media.values())), {}
    for name in set(names) - {"quality"}:
        first, *others = (_in_ground(medium, name, start) for medium in media.values())
        share = OUTLYING if trimmed and np.ptp(first) else 0
        ends = np.r_[first, *(np.quantile(values, [share, 1 - share]) for values in others)]
        limits[name] = float(ends.min()), float(ends.max())
    return limits


def ranges_in_words(medium: Medium, names: Sequence[str]) -> str:
    """The values that some parameters have in the ground."""
    words = []
    for name in names:
        values = _in_ground(medium, name, medium)
        ends = dict.fromkeys(f"{end:.4g}" for end in (values.min(), values.max()))
        words.append(f"{with_unit(name, medium)} {' to '.join(ends)}")
    return "; ".join(words)


def draw_profiles(
    figure: Any, first: Result, results: Mapping[str, Result], names: Sequence[str]
) -> None:
    """The mean at each depth: under the receivers, or between the sensors of wells."""
    assert first.traces is not None
    points, grid = first.traces.receivers, first.start.grid
    if np.ptp(points[:, 1:], axis=0).max() <= np.ptp(points[:, 0]):
        points = np.r_[points, first.traces.sources]
    low, high = points.min(axis=0), points.max(axis=0)
    unit, scale = length_unit(np.ptp(grid.coordinates("z")))
    panels, lines = figure.subplots(1, len(names), sharey=True, squeeze=False)[0], []
    curves = [("Start", first.start, first.start, "0.5")]
    curves += [(name, r.medium, r.start, f"C{n}") for n, (name, r) in enumerate(results.items())]
    for title, medium, start, colour in curves:
        outside = air_of(start)
        for axis, places in enumerate(medium.grid.mesh()[1:], 1):
            beyond = np.maximum(low[axis] - places, places - high[axis])
            outside = outside | np.asarray(beyond > medium.grid.spacing / 2)
        depths = medium.grid.coordinates("z") / scale
        for panel, name in zip(panels, names, strict=True):
            values = np.ma.array(np.asarray(medium.parameters[name]), mask=outside)
            (line,) = panel.plot(values.reshape(len(depths), -1).mean(axis=1), depths, color=colour)
            lines += [(line, title)] if panel is panels[0] else []
    for panel, name in zip(panels, names, strict=True):
        panel.set(xlabel=with_unit(name, first.start), ylabel=f"depth z ({unit})")
        panel.yaxis.set_inverted(True)
        panel.grid(alpha=0.3)
        panel.locator_params(axis="x", nbins=5)
        panel.label_outer()
    name_lines(panels[0], lines, fontsize=9)
    ends = (np.round(x[1:] / grid.spacing, 3) * grid.spacing / scale + 0.0 for x in (low, high))
    ranges = zip(grid.axes[1:], *ends, strict=True)
    where = " and ".join(f"{axis} = {a:.3g} to {b:.3g}" for axis, a, b in ranges)
    figure.suptitle(f"Mean over {where} {unit}", size=10)
