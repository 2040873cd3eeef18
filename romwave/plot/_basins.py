"""Objectives over two parameters."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from romwave.diagnostics.minima import local_minima
from romwave.plot._axes import as_typed, named

_MINIMUM = {"marker": "o", "markersize": 5, "color": "white", "label": "local minimum"}
_TRUTH = {"marker": "*", "markersize": 13, "color": "#e8384f", "label": "truth", "zorder": 2.5}
_MARK = {"linestyle": "", "mec": "black", "mew": 0.6, "clip_on": False, "zorder": 3}


def basins(
    maps: xarray.Dataset | Mapping[str, xarray.Dataset],
    *,
    truth: Mapping[str, float] | None = None,
) -> Figure:
    """One panel for each objective, over its largest value, with its local minima counted.

    The first parameter runs across. An axis takes its unit from its coordinate's `units`.

    Args:
        maps: From `map_basins`; one, or several by title. Several that each hold the same number
            of objectives, more than one, get a row each.
        truth: The true value of both parameters by name, which is marked.

    Returns:
        The figure.
    """
    shown = named({"": maps} if isinstance(maps, xarray.Dataset) else maps, xarray.Dataset)
    scaled = [
        (", ".join(filter(None, (title, str(name)))), _scaled(values, truth))
        for title, dataset in shown.items()
        for name, values in dataset.items()
    ]
    if not scaled:
        raise ValueError("basins takes the result of map_basins, but these maps hold no objective")
    counts = {len(dataset) for dataset in shown.values()}
    rows = len(shown) if len(counts) == 1 and counts != {1} else 1
    columns = len(scaled) // rows
    figure, panels = pyplot.subplots(
        rows,
        columns,
        figsize=(3.5 * columns + 1.2, 3.2 * rows + 0.6),
        squeeze=False,
        layout="constrained",
    )
    # An objective all but vanishes at the truth, and that one point must not set the scale.
    least = min(
        np.nanquantile(values.where(values > 0, 1), 0.01, method="higher") for _, values in scaled
    )
    norm = LogNorm(min(least, 0.5), 1)
    for panel, (title, values) in zip(panels.flat, scaled, strict=True):
        _draw(panel, title, values, norm, truth)
    first = panels[0, 0]
    figure.colorbar(first.collections[0], ax=panels, label="objective / largest", extend="min")
    figure.legend(handles=list(first.lines), loc="outside lower center", ncols=2, frameon=False)
    return as_typed(figure)


def _scaled(values: xarray.DataArray, truth: Mapping[str, float] | None) -> xarray.DataArray:
    if values.ndim != 2:
        raise ValueError(f"a map of basins has two axes, but {values.name} has {list(values.dims)}")
    if truth is not None and set(truth) != set(values.dims):
        raise ValueError(f"truth needs a value for each of {list(values.dims)}, not {list(truth)}")
    values = values.where(np.isfinite(values))
    if not values.max() > 0:
        raise ValueError(f"{values.name} is nowhere finite and positive, so it has no basins")
    return values / values.max()


def _draw(
    panel: Axes,
    title: str,
    values: xarray.DataArray,
    norm: Any,
    truth: Mapping[str, float] | None,
) -> None:
    across, up = (values[name] for name in values.dims)
    colours = pyplot.get_cmap("viridis").with_extremes(bad="0.85")
    panel.pcolormesh(
        across, up, np.maximum(values.values.T, norm.vmin / 2), norm=norm, cmap=colours
    )
    i, j = np.transpose(local_minima(values.values))
    panel.plot(across.values[i], up.values[j], **(_MARK | _MINIMUM))
    if truth is not None:
        panel.plot(truth[str(across.name)], truth[str(up.name)], **(_MARK | _TRUTH))
    panel.set_title(f"{title}: {len(i)} local {'minimum' if len(i) == 1 else 'minima'}", size=11)
    panel.set(xlabel=_label(across), ylabel=_label(up))


def _label(line: xarray.DataArray) -> str:
    unit = line.attrs.get("units", "1")
    return str(line.name).replace("_", " ") + ("" if unit == "1" else f" ({unit})")
