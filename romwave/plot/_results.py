"""Results: how they converged, and how they compare with the truth."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from romwave.inverse.result import Result, error_ratios
from romwave.inverse.verdict import OPEN, Verdict
from romwave.physics.medium import Medium
from romwave.plot._axes import Ranges, Section, as_typed, name_lines, named
from romwave.plot._gathers import draw_fits
from romwave.plot._ground import air_of, draw_profiles, ground_limits, is_airy, ranges_in_words
from romwave.plot._media import check_parameters, draw_media, label, media_size

_HEIGHT = 2.6  # inches, of the row of curves
TALL = 2.0  # height over width, from which sections of the field stand side by side
OTHER_UNITS = 1e5  # a jump between stages by more than this factor is to another objective


def convergence(results: Result | Mapping[str, Result]) -> Figure:
    """The objective by iteration, relative to its first value.

    A curve breaks where a new layer or band changes the objective. Where FWI takes over, in its own
    units, the curve goes on from where it stood. Error ratios get panels of their own,
    where the history holds them as `error_speed` and so on.

    Args:
        results: A result, or several by title.

    Returns:
        The figure.
    """
    shown = named(results, Result)
    width = 3.8 * (1 + len(_errors(shown))) + 0.6
    figure = pyplot.figure(figsize=(width, 3.3), layout="constrained")
    _draw_curves(figure, shown)
    return as_typed(figure)


def comparison(
    results: Result | Mapping[str, Result],
    *,
    truth: Medium | None = None,
    others: Mapping[str, Medium] | None = None,
    region: Ranges | None = None,
    at: Mapping[str, float] | None = None,
    title: str | None = None,
) -> Figure:
    """The truth (or else the start) and each result, with sensors, error ratios and convergence.

    What no echo returns from in time is greyed out. A last row shows one source's observed echoes
    beside the simulated ones. A parameter in which all the media agree is left out. A result is
    marked with its verdict's finding, unless that is "sound".

    With no truth, the air above the ground is blank and counts in no colour scale. The last row of
    a recording's result is then its mean profile across the receivers; `fit` draws its traces.

    Args:
        results: A result, or several by title.
        truth: Its range in the region sets the colour scales, which a failed run then cannot.
        others: More media to show and score, by title.
        region: Where the error ratios are taken, as ranges in metres by axis. It is outlined.
        at: The slice of 3-D media, as in `{"z": 300}`. By default the middle of y.
        title: Of the whole figure.

    Returns:
        The figure.
    """
    shown = {name or "Estimate": result for name, result in named(results, Result).items()}
    first = next(iter(shown.values()))
    media = {"Start": first.start} if truth is None else {"True medium": truth}
    for name, medium in (*((n, r.medium) for n, r in shown.items()), *(others or {}).items()):
        while name in media:  # a title that is taken must not replace that panel
            name += " "
        media[name] = medium
    names, section = _shared(media), Section.of(first.medium.grid, at)
    check_parameters(media, names)
    every, names = names, [name for name in names if _differs(media, name)] or names
    ratios, air = {}, air_of(first.start)
    from_field = truth is None and all(result.traces is not None for result in shown.values())
    if truth is None:
        limits = ground_limits(media, names, from_field)
    else:
        starts = [result.start for result in shown.values()] + [first.start] * len(others or {})
        for column, medium in enumerate(list(media.values())[1:], 1):
            ratios[column] = error_ratios(medium, truth, starts[column - 1], region)
        limits = _limits(truth, region or {})

    width, height = media_size(section, len(names), len(media))
    beside = from_field and section.aspect > TALL and len(names) > 1 and len(media) <= 3
    if beside:
        width, height = media_size(section, 1, len(media))
        width, height = len(names) * (width + 0.5), 1.5 * height
    elif from_field and section.aspect < 1 / TALL:
        width, height = 1.3 * width, 1.15 * height
    fitted = {name: result for name, result in shown.items() if result.gathers is not None}
    heights = (height, _HEIGHT, *([_HEIGHT] if from_field or fitted else []))
    inches = max(width, 8), sum(heights) + 0.3 * bool(title)
    figure = pyplot.figure(figsize=inches, layout="constrained")
    rows = figure.add_gridspec(len(heights), 1, height_ratios=heights)
    above, below = figure.add_subfigure(rows[0]), figure.add_subfigure(rows[1])
    parts = [(above, names)]
    if beside:
        sides = above.subfigures(1, len(names), squeeze=False).flat
        parts = [(side, [name]) for side, name in zip(sides, names, strict=True)]
    panels = np.vstack(
        [draw_media(part, media, own, section, first.survey, region, limits) for part, own in parts]
    )
    if truth is None and air.any():
        for column, medium in zip(panels.T, media.values(), strict=True):
            if medium.grid == first.start.grid:
                _veil(column, section, medium, air & is_airy(medium), (1.0, 1.0, 1.0, 1.0))
    if from_field and (held := [name for name in every if name not in names]):
        above.supxlabel(f"As in the start: {ranges_in_words(first.start, held)}", size=9)
    box = {"facecolor": "white", "alpha": 0.85, "linewidth": 0, "pad": 2}
    for column, found in ratios.items():
        for name in found.keys() & names:
            panel = panels[names.index(name), column]
            text = f"error ratio {found[name]:.3f}"
            panel.text(0.97, 0.04, text, transform=panel.transAxes, ha="right", size=9, bbox=box)
    for column, result in enumerate(shown.values(), 1):
        if words := _doubt(result.verdict):
            panel, style = panels[0, column], {"size": 9, "color": "firebrick", "bbox": box}
            panel.text(0.03, 0.96, words, transform=panel.transAxes, va="top", **style)
        if result.seen is not None and not result.seen.all():
            unseen = ~result.seen & ~(air if truth is None and air.any() else np.False_)
            _veil(panels[:, column], section, result.medium, unseen, (0.75, 0.75, 0.75, 0.75))
    _draw_curves(below, shown)
    if from_field:
        draw_profiles(figure.add_subfigure(rows[2]), first, shown, names)
    elif fitted:
        draw_fits(figure.add_subfigure(rows[2]), fitted)
    if title:
        figure.suptitle(title, fontweight="bold")
    return as_typed(figure)


def _doubt(verdict: Verdict | None) -> str:
    """The finding, unless it is sound, over what it means. Older verdicts have no finding."""
    if verdict is None:
        return ""
    if verdict.fits:
        return f"{OPEN}:\nother media fit too" if verdict.finding == OPEN else ""
    meaning = "fits the main waves only" if verdict.fits_main_waves else "does not fit"
    return f"{verdict.finding}:\n{meaning}" if verdict.finding else meaning


def _shared(media: Mapping[str, Medium]) -> list[str]:
    """The first medium's parameters, but for optional ones that another has not."""
    first = next(iter(media.values()))
    lacking = {name for name in first._extras() for m in media.values() if name not in m.units}
    return [name for name in first.units if name not in lacking]


def _differs(media: Mapping[str, Medium], name: str) -> bool:
    first, *others = (medium.parameters[name] for medium in media.values())
    return not all(np.array_equal(first, other) for other in others)


def _veil(
    panels: np.ndarray, section: Section, medium: Medium, nodes: np.ndarray, rgba: tuple[float, ...]
) -> None:
    lines = {axis: medium.grid.coordinates(axis) for axis in medium.grid.axes}
    veil = np.where(section.take(nodes, lines)[..., None], rgba, 0.0)
    for panel in panels:
        section.show(panel, veil, lines, interpolation="nearest")
        panel.label_outer()


def _limits(truth: Medium, region: Ranges) -> dict[str, tuple[float, float]]:
    """The truth's range in the region, and a little more."""
    slack, limits = 1e-6 * truth.grid.spacing, {}
    window = {
        axis: slice(None if low is None else low - slack, None if high is None else high + slack)
        for axis, (low, high) in region.items()
    }
    for name, values in truth.to_xarray().sel(window).items():
        low, high = float(values.min()), float(values.max())
        if (margin := 0.1 * (high - low)) and name != "quality":
            limits[str(name)] = (max(low - margin, 0), high + margin)
    return limits


def _errors(results: Mapping[str, Result]) -> list[str]:
    keys = (key for result in results.values() for key in result.history)
    return list(dict.fromkeys(key for key in keys if key.startswith("error_")))


def _draw_curves(figure: Any, results: Mapping[str, Result]) -> None:
    errors = _errors(results)
    panels = figure.subplots(1, 1 + len(errors), squeeze=False)[0]
    lines = []
    for index, (name, result) in enumerate(results.items()):
        history, style = result.history, {"color": f"C{index}", "marker": "o", "markersize": 3}
        if len(history.get("objective", ())):
            lines.append((_draw_objective(panels[0], history, label=name, **style), name))
        for panel, key in zip(panels[1:], errors, strict=True):
            if key in history:
                panel.plot([1.0, *history[key]], **style)
    panels[0].set(yscale="log", ylabel="objective / first value")
    for panel, key in zip(panels[1:], errors, strict=True):
        panel.set(
            ylabel=f"{label(key.removeprefix('error_'))} error ratio",
            ylim=(0, max(1.05, panel.get_ylim()[1])),
        )
    for panel in panels:
        panel.set_xlabel("iteration")
        panel.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
        panel.grid(alpha=0.3)
    if len(lines) > 3:  # too many to fit between the curves
        inches = 0.7 + 0.075 * max(len(name) for _, name in lines)
        columns = max(1, int(figure.bbox.width / figure.dpi / inches))
        name_lines(
            figure, lines, loc="outside lower center", ncols=columns, fontsize=9, frameon=False
        )
    else:
        name_lines(panels[0], lines, fontsize=9)


def _draw_objective(panel: Axes, history: Mapping[str, np.ndarray], **style: Any) -> Line2D:
    after = history["objective"]
    before, stages = history.get("objective_before", after), history.get("stage", 0 * after)
    points, scale = [], 1.0
    for index, value in enumerate(after):
        if index == 0 or stages[index] != stages[index - 1]:
            ends = (after[index - 1], before[index]) if index else (0, 0)
            if 0 < OTHER_UNITS * min(ends) < max(ends):
                scale *= ends[0] / ends[1]
            points += [(np.nan, np.nan), (index, scale * before[index])]
        points.append((index + 1, scale * value))
    iterations, values = np.transpose(points)
    return panel.plot(iterations, values / before[0] if before[0] > 0 else values, **style)[0]
