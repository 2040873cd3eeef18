"""Migrated images side by side."""

from collections.abc import Mapping

import numpy as np
from matplotlib import pyplot
from matplotlib.figure import Figure

from romwave.inverse.migration import Image
from romwave.plot._axes import Section, as_typed, named
from romwave.plot._media import label, size
from romwave.survey.survey import Survey

CLIP = 99.5  # the percentile of an image's sizes at which its scale ends
MOST_COLUMNS = 3


def images(
    images: Image | Mapping[str, Image],
    *,
    survey: Survey | None = None,
    at: Mapping[str, float] | None = None,
) -> Figure:
    """One panel for each array of each image, with a scale of its own.

    Args:
        images: From `migrate`; one, or several by title.
        survey: Its sensors are marked.
        at: The slice of 3-D images, as in `{"z": 300}`. By default the middle of y.

    Returns:
        The figure.
    """
    shown = [(*item, name) for item in named(images, Image).items() for name in item[1].values]
    rows = -(-len(shown) // MOST_COLUMNS)
    columns = -(-len(shown) // rows)
    width, height = size(Section.of(shown[0][1].grid, at), rows, columns)
    figure = pyplot.figure(figsize=(width + 1.2 * (columns - 1), height), layout="constrained")
    for place, (title, image, name) in enumerate(shown, 1):
        grid, panel = image.grid, figure.add_subplot(rows, columns, place)
        section, lines = Section.of(grid, at), {a: grid.coordinates(a) for a in grid.axes}
        plane = section.take(image.values[name], lines)
        top = np.percentile(np.abs(plane[plane != 0]), CLIP) if plane.any() else 1.0
        drawn = section.show(panel, plane, lines, cmap="RdBu_r", vmin=-top, vmax=top)
        section.mark(panel, survey, None)
        panel.set_title(", ".join(filter(None, (title, section.caption))))
        bar = panel.inset_axes((1.04, 0, 0.045 * max(1, section.aspect), 1))
        unit = dict(image.units).get(name)
        words = f"change of {label(name)} ({unit})".removesuffix(" (1)")
        words = words if unit else f"relative change of {label(name)}"
        figure.colorbar(drawn, cax=bar, label=words)
    return as_typed(figure)
