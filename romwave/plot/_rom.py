"""The matrices of a ROM."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import pyplot
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from romwave.plot._axes import as_typed, name_lines, named
from romwave.rom.gramians import mass_matrix
from romwave.rom.model import Rom
from romwave.survey.data import Data


def spectrum(items: Rom | Data | Mapping[str, Rom | Data]) -> Figure:
    """The eigenvalues of the mass matrix over the largest. Negative ones are drawn as crosses.

    Data need not give a ROM that can be factored, so this shows which floor or rank they need.

    Args:
        items: A ROM or data, or several by title.

    Returns:
        The figure.
    """
    shown = named(items, object)
    if not all(isinstance(item, Rom | Data) for item in shown.values()):
        raise ValueError(f"spectrum takes a Rom or Data, or several by name, not {items!r:.80}")
    figure, panel = pyplot.subplots(figsize=(5.6, 3.8), layout="constrained")
    lines = []
    for index, (name, item) in enumerate(shown.items()):
        mass = np.asarray(item.mass if isinstance(item, Rom) else mass_matrix(item.matrices), float)
        values = np.linalg.eigvalsh((mass + mass.T) / 2)[::-1]
        values, numbers = values / np.abs(values).max(), np.arange(1, len(values) + 1)
        good, colour = values > 0, f"C{index}"
        lines.append((*panel.semilogy(numbers[good], values[good], color=colour, label=name), name))
        if not good.all():
            text = ", ".join(filter(None, (name, "negative")))
            crosses = panel.semilogy(
                numbers[~good], -values[~good], "x", color=colour, ms=3, label=text
            )
            lines.append((*crosses, text))
    panel.set(xlabel="index", ylabel="|eigenvalue| / largest", title="Spectrum of the mass matrix")
    panel.grid(alpha=0.3)
    name_lines(panel, lines)
    return as_typed(figure)


def factor(roms: Rom | Mapping[str, Rom], *, decades: float = 5) -> Figure:
    """The sizes of the entries of the block Cholesky factor R, over so many `decades`.

    Args:
        roms: A ROM, or several by title.
        decades: The range of the colour scale.

    Returns:
        The figure.
    """
    return _matrices(roms, "factor", decades)


def propagator(roms: Rom | Mapping[str, Rom], *, decades: float = 5) -> Figure:
    """The sizes of the entries of the ROM propagator, over so many `decades`.

    Args:
        roms: A ROM, or several by title.
        decades: The range of the colour scale.

    Returns:
        The figure.
    """
    return _matrices(roms, "propagator", decades)


def _matrices(roms: Any, which: str, decades: float) -> Figure:
    shown = named(roms, Rom)
    sizes = [np.abs(np.asarray(getattr(rom, which))) for rom in shown.values()]
    largest = max(map(np.max, sizes))
    least = largest * 10.0**-decades
    figure, panels = pyplot.subplots(
        1, len(shown), figsize=(4 * len(shown) + 1.4, 4.4), squeeze=False, layout="compressed"
    )
    style = {
        "norm": LogNorm(least, largest),
        "cmap": pyplot.get_cmap("magma_r").with_extremes(under="white", bad="white"),
    }
    for panel, (name, rom), values in zip(panels[0], shown.items(), sizes, strict=True):
        blocks = len(values) / rom.block_size
        panel.imshow(np.maximum(values, least / 2), extent=(0, blocks, blocks, 0), **style)
        title = f"{which.capitalize()}{f', {name}' if name else ''}"
        panel.set(title=title, xlabel="block column", ylabel="block row")
        for axis in (panel.xaxis, panel.yaxis):
            axis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    figure.colorbar(panels[0, 0].images[0], ax=panels, label="|entry|", extend="min")
    return as_typed(figure)
