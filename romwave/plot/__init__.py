"""Figures, one call each. They are Matplotlib's, and need no display.

Most take several items by title, as in `{"True": truth, "Estimate": result.medium}`, and draw them
on shared scales.
"""

from romwave.plot._basins import basins
from romwave.plot._bounds import bounds
from romwave.plot._fit import fit
from romwave.plot._gathers import gathers
from romwave.plot._images import images
from romwave.plot._media import media
from romwave.plot._recording import recording
from romwave.plot._resolution import resolution
from romwave.plot._results import comparison, convergence
from romwave.plot._rom import factor, propagator, spectrum
from romwave.plot._waves import waves

__all__ = [
    "basins",
    "bounds",
    "comparison",
    "convergence",
    "factor",
    "fit",
    "gathers",
    "images",
    "media",
    "propagator",
    "recording",
    "resolution",
    "spectrum",
    "waves",
]
