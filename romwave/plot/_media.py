"""Media side by side."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import pyplot
from matplotlib.figure import Figure

from romwave.physics.medium import Medium
from romwave.plot._axes import Ranges, Section, as_typed, named
from romwave.survey.survey import Survey

_COLOURS = ("viridis", "cividis", "magma")
_NAMES = {"p_speed": "P speed", "s_speed": "S speed", "quality": "quality factor Q"}
_NAMES |= {name: f"Thomsen's {name}" for name in ("epsilon", "delta", "gamma")}
_MOST_COLUMNS = 5


def media(
    media: Medium | Mapping[str, Medium],
    *,
    parameters: Sequence[str] | str | None = None,
    survey: Survey | None = None,
    region: Ranges | None = None,
    at: Mapping[str, float] | None = None,
    limits: Mapping[str, tuple[float, float]] | None = None,
) -> Figure:
    """One row for each parameter and one column for each medium, with one colour scale a row.

    More than five media continue in further rows.

    Args:
        media: A medium, or several by title.
        parameters: Those to show. By default all.
        survey: Its sensors are marked.
        region: Ranges in metres by axis, which are outlined.
        at: The slice of 3-D media, as in `{"z": 300}`. By default the middle of y.
        limits: The ends of the colour scales, by parameter. By default they span all values.

    Returns:
        The figure.
    """
    shown = named(media, Medium)
    first = next(iter(shown.values()))
    names = [parameters] if isinstance(parameters, str) else list(parameters or first.units)
    section = Section.of(first.grid, at)
    check_parameters(shown, names)
    inches = media_size(section, len(names), len(shown))
    figure = pyplot.figure(figsize=inches, layout="compressed")
    draw_media(figure, shown, names, section, survey, region, limits or {})
    return as_typed(figure)


def check_parameters(media: Mapping[str, Medium], names: Sequence[str]) -> None:
    """Refuse media that cannot share a figure."""
    for medium in media.values():
        if missing := [name for name in names if name not in medium.units]:
            raise ValueError(f"{type(medium).__name__} has {list(medium.units)}, not {missing}")
    if len({medium.grid.axes for medium in media.values()}) > 1:
        raise ValueError("2-D and 3-D media cannot share a figure")


def size(section: Section, rows: int, columns: int) -> tuple[float, float]:
    """Inches for a table of sections."""
    width = (
        min(5.0 if columns == 1 else 3.4, 3.6 / section.aspect)
        * max(1, 0.3 / section.aspect) ** 0.5
    )
    return columns * max(width + 0.15, 1.3) + 1.7, rows * (
        max(width * section.aspect, 1) + 0.2
    ) + 0.75


def _wrapped(number: int) -> tuple[int, int]:
    """The tiers and the columns that hold so many media."""
    tiers = -(-number // _MOST_COLUMNS)
    return tiers, -(-number // tiers)


def media_size(section: Section, parameters: int, media: int) -> tuple[float, float]:
    """Inches for what `draw_media` draws."""
    tiers, columns = _wrapped(media)
    width, height = size(section, tiers * parameters, columns)
    return width, height + 0.3 * (tiers - 1)


def label(name: str) -> str:
    """A parameter's name, for a reader."""
    return _NAMES.get(name, name.replace("_", " "))


def with_unit(name: str, medium: Medium) -> str:
    """The label of a parameter's values."""
    if (unit := medium.units[name].replace("m3", "m\N{SUPERSCRIPT THREE}")) != "1":
        return f"{label(name)} ({unit})"
    return label(name) if name in _NAMES else f"relative {label(name)}"


def draw_media(
    figure: Any,
    media: Mapping[str, Medium],
    names: Sequence[str],
    section: Section,
    survey: Survey | None,
    region: Ranges | None,
    limits: Mapping[str, tuple[float, float]],
) -> np.ndarray:
    """Fill a figure, and return its panels as [parameter, medium]."""
    tiers, columns = _wrapped(len(media))
    table = figure.subplots(tiers * len(names), columns, squeeze=False, sharex=True, sharey=True)
    places = np.hstack(np.split(table, tiers))
    for spare in places[:, len(media) :].flat:
        spare.remove()
    panels = places[:, : len(media)]
    grids = [{a: m.grid.coordinates(a) for a in m.grid.axes} for m in media.values()]
    units = next(iter(media.values())).units
    for row, name in zip(panels, names, strict=True):
        planes = [
            section.take(medium.parameters[name], lines)
            for medium, lines in zip(media.values(), grids, strict=True)
        ]
        if name == "quality":  # a million stands for no loss, and would hide all else
            planes = [np.minimum(plane, 10 * min(map(np.min, planes))) for plane in planes]
        least, most = min(map(np.min, planes)), max(map(np.max, planes))
        low, high = limits.get(name, (least, most))
        if high - low <= 1e-9 * abs(high):
            low, high = low - 0.05 * (abs(low) or 1), high + 0.05 * (abs(high) or 1)
        style = {"cmap": _COLOURS[list(units).index(name) % 3], "vmin": low, "vmax": high}
        images = []
        for panel, plane, lines in zip(row, planes, grids, strict=True):
            images.append(section.show(panel, plane, lines, interpolation="nearest", **style))
            section.mark(panel, survey, region)
            panel.label_outer()
        beyond = ("neither", "min", "max", "both")[int(least < low) + 2 * int(most > high)]
        text = with_unit(name, next(iter(media.values())))
        for last in row[columns - 1 :: columns]:
            bar = last.inset_axes((1.04, 0, 0.045 * max(1, section.aspect), 1))
            figure.colorbar(images[0], cax=bar, label=text, extend=beyond)
    for panel, title in zip(panels[0], media, strict=True):
        panel.set_title(", ".join(filter(None, (title, section.caption))))
    return panels
