"""How far a result can be trusted."""

from collections.abc import Mapping

import xarray
from matplotlib import pyplot
from matplotlib.figure import Figure

from romwave.grid.grid import Grid
from romwave.plot._axes import Section, as_typed
from romwave.plot._media import label, size
from romwave.survey.survey import Survey

_KINDS = {"resolution": ("viridis", 0), "correlation": ("RdBu_r", -1)}


def resolution(
    maps: xarray.Dataset, *, survey: Survey | None = None, at: Mapping[str, float] | None = None
) -> Figure:
    """Each parameter's resolution, from 0 to 1, and each pair's correlation, from -1 to 1.

    Grey is where the medium was not free to change.

    Args:
        maps: From `Inversion.resolution`.
        survey: Its sensors are marked.
        at: The slice of 3-D maps, as in `{"z": 300}`. By default the middle of y.

    Returns:
        The figure.
    """
    names = list(map(str, maps)) if isinstance(maps, xarray.Dataset) else []
    groups = {key: found for key in _KINDS if (found := [n for n in names if n.endswith(key)])}
    if not groups:
        raise ValueError(f"resolution takes the maps of Inversion.resolution, not {maps!r:.80}")
    lines = {str(axis): maps[axis].values for axis in maps[names[0]].dims}
    shape, origin = zip(*((len(line), line[0]) for line in lines.values()), strict=True)
    section = Section.of(Grid(shape, lines["x"][1] - lines["x"][0], origin=origin, order=2), at)
    parameters = [name.removesuffix("_resolution") for name in groups.get("resolution", ())]
    titles = {f"{a}_{b}": f"{label(a)} with {label(b)}" for a in parameters for b in parameters}

    count = sum(map(len, groups.values()))
    rows, columns = (1, count) if count <= 3 else (len(groups), max(map(len, groups.values())))
    width, height = size(section, rows, columns)
    figure = pyplot.figure(figsize=(width + 1, height + 0.6 * (rows - 1)), layout="constrained")
    slots = figure.add_gridspec(rows, columns)
    for row, (kind, found) in enumerate(groups.items()):
        first = len(figure.axes) if rows == 1 else row * columns
        colours, low = _KINDS[kind]
        style = {"cmap": pyplot.get_cmap(colours).with_extremes(bad="0.8"), "vmin": low, "vmax": 1}
        panels = [figure.add_subplot(slots[first + column]) for column in range(len(found))]
        for panel, name in zip(panels, found, strict=True):
            section.show(panel, section.take(maps[name], lines), lines, **style)
            section.mark(panel, survey, None)
            stem = name.removesuffix(f"_{kind}")
            title = titles.get(stem, label(stem))
            panel.set_title(", ".join(filter(None, (title, section.caption))))
            if panel is not panels[0]:
                panel.set(ylabel="", yticklabels=[])
        bar = panels[-1].inset_axes((1.04, 0, 0.045 * max(1, section.aspect), 1))
        figure.colorbar(panels[0].images[0], cax=bar, label=kind)
    return as_typed(figure)
