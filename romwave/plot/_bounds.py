"""How far to believe a result: its bounds, as a section and as profiles with bands."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import pyplot
from matplotlib.figure import Figure

from romwave.inverse.coverage import among_sensors
from romwave.inverse.result import Result
from romwave.physics.medium import Medium
from romwave.plot._axes import Section, as_typed
from romwave.plot._media import label, size, with_unit

PLACES = 0.2, 0.5, 0.8  # of the profiles, across the sensors
LOSSLESS = 10.0  # times the least Q, at which a figure cuts it off


def bounds(
    result: Result,
    *,
    truth: Medium | None = None,
    at: Mapping[str, float] | None = None,
    title: str | None = None,
) -> Figure:
    """For each inverted parameter, half the width of its bounds, and three profiles with them.

    Args:
        result: One with `low` and `high`.
        truth: It is drawn into the profiles.
        at: The slice of 3-D media, as in `{"z": 300}`. By default the middle of y.
        title: Of the whole figure.

    Returns:
        The figure.
    """
    if not isinstance(result, Result):
        raise ValueError(f"bounds takes one Result, not {result!r:.80}")
    if result.low is None or result.high is None:
        raise ValueError(
            "this result has no bounds: it was stored by an earlier release, or took no step, or "
            "its unknowns are a module's or too many for a dense matrix"
        )
    grid, section = result.medium.grid, Section.of(result.medium.grid, at)
    if truth is not None and truth.grid.shape != grid.shape:
        raise ValueError(f"the truth has the shape {truth.grid.shape}, and the result {grid.shape}")
    lines = {axis: grid.coordinates(axis) for axis in grid.axes}
    down, along = (lines[axis] / section.scale for axis in section.axes)
    inside = np.flatnonzero(
        among_sensors(result.medium, result.survey).any(tuple(range(len(grid.shape) - 1)))
    )
    inside = inside if len(inside) > 2 and section.axes[1] == "x" else np.arange(len(along))
    columns = [inside[round(place * (len(inside) - 1))] for place in PLACES]
    names = result.settings.get("inverted", list(result.medium.units))
    width, height = size(section, 1, 1)
    inches = width + 6, len(names) * max(height, 2.8) + 0.5
    figure = pyplot.figure(figsize=inches, layout="constrained")
    table = figure.subplots(len(names), 4, squeeze=False, width_ratios=[width - 1.5, 1.8, 1.8, 1.8])
    for (panel, *profiles), name in zip(table, names, strict=True):
        for profile in profiles[1:]:
            profile.sharex(profiles[0])
            profile.tick_params(labelleft=False)
        media = result.low, result.medium, result.high, result.start, truth
        low, found, high, start, true = (
            section.take(m.parameters[name], lines) if m and name in m.units else None
            for m in media
        )
        assert low is not None and found is not None and high is not None
        high = np.minimum(high, LOSSLESS * found.min()).clip(found) if name == "quality" else high
        free, words = high > low, f"\N{PLUS-MINUS SIGN} {with_unit(name, result.medium)}"
        half = np.ma.array((high - low) / 2, mask=~free)
        top = np.quantile(half.compressed(), 0.95) if free.any() else 1.0
        colours = pyplot.get_cmap("magma_r").with_extremes(bad="0.85")
        image = section.show(panel, half, lines, cmap=colours, vmin=0, vmax=top)
        section.mark(panel, result.survey, None)
        figure.colorbar(image, ax=panel, label=words, extend="max", shrink=0.8)
        panel.set_title(", ".join(filter(None, (f"Bounds on {label(name)}", section.caption))))
        rows = free[:, columns].any(axis=1) | ~free[:, columns].any()
        for profile, column in zip(profiles, columns, strict=True):
            panel.axvline(along[column], color="C0", lw=0.8, ls="--")
            band = low[rows, column], high[rows, column]
            profile.fill_betweenx(down[rows], *band, color="C0", alpha=0.25, lw=0, label="bounds")
            curves: Any = (start, "0.5", "start"), (true, "k", "truth"), (found, "C0", "result")
            for values, colour, word in (curve for curve in curves if curve[0] is not None):
                profile.plot(values[rows, column], down[rows], color=colour, lw=1.2, label=word)
            place = f"{section.axes[1]} = {along[column]:.4g} {section.unit}"
            profile.set(title=place, xlabel=with_unit(name, result.medium))
            profile.yaxis.set_inverted(section.axes[0] == "z")
            profile.grid(alpha=0.3)
        profiles[0].set_ylabel(panel.get_ylabel())
    figure.legend(
        *table[0, 1].get_legend_handles_labels(), loc="outside lower right", ncols=4, frameon=False
    )
    if title:
        figure.suptitle(title, fontweight="bold")
    return as_typed(figure)
