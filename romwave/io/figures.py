"""Writes figures."""

from pathlib import Path

from matplotlib import pyplot
from matplotlib.figure import Figure

from romwave.io.atomic import atomic_write
from romwave.io.guards import FilePath


def write_figure(path: FilePath, figure: Figure, *, overwrite: bool = False) -> None:
    """Write a figure in the format of the path's suffix, and close it."""
    try:
        if Path(path).suffix[1:].lower() not in figure.canvas.get_supported_filetypes():
            raise ValueError(f"{path} has no figure's suffix; end it in .png, .pdf or .svg")
        with atomic_write(path, overwrite=overwrite) as partial:
            figure.savefig(partial, dpi=150)
    finally:
        pyplot.close(figure)
