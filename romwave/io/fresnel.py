"""The 2-D microwave measurements of the Institut Fresnel."""

import re

import numpy as np

from romwave.io.guards import FilePath, naming
from romwave.io.text import read_text
from romwave.survey.spectra import Spectra

# The receivers' places round the circle, and the radii of sources and receivers in metres.
FIRST_SET, SECOND_SET = (72, 0.72, 0.76), (360, 1.67, 1.67)


def read_fresnel(path: FilePath, *, polarisation: str | None = None) -> Spectra:
    """Read a file of the sets of 2001 or 2005, whose frames' first and second axes become x and z.

    Args:
        path: A table of source, receiver, GHz, and the fields with and without the target.
        polarisation: "TM" or "TE". By default the header's, or else the name's, or else "TM".

    Returns:
        The spectra, for `romwave.invert`.
    """
    lines = read_text(path).splitlines()
    with naming(path):
        rows = [line.split() for line in lines if re.match(r"\s*\d+(\.0*)?\s+\d", line)]
        try:
            table = np.array(rows, float).reshape(len(rows), 7)
        except ValueError:
            table = np.zeros((0, 7))
        if not len(table) or table[:, :3].min() <= 0 or table[:, 1].max() > SECOND_SET[0]:
            raise ValueError(
                "this is no file of the Institut Fresnel, whose rows have seven numbers: source, "
                "receiver, GHz, and the real and imaginary field with and without the target"
            )
        pairs, trace = np.unique(table[:, :2], axis=0, return_inverse=True)
        frequencies, column = np.unique(table[:, 2], return_inverse=True)
        if len(table) != len(pairs) * len(frequencies) or np.ptp(
            np.bincount(pairs[:, 0].astype(int))[1:]
        ):
            raise ValueError("some sources, receivers or frequencies lack rows: is it cut short?")
        header = "\n".join(line for line in lines[:40] if not line.strip()[:1].isdigit())
        views = re.search(r"views\s*:\s*(\d+)", header)
        said = re.search(r"Polari[sz]ation\s*:\s*(T[EM])", header)
        said = said or re.search(r"(T[EM])[^/\\]*$", str(path))
        polarisation = (polarisation or (said[1] if said else "TM")).upper()
        if polarisation not in ("TM", "TE"):
            raise ValueError(f"polarisation must be 'TM' or 'TE', not {polarisation!r}")
    fields = np.zeros((len(pairs), len(frequencies), 2), complex)
    fields[trace.ravel(), column] = table[:, 3::2] + 1j * table[:, 4::2]
    places, *radii = FIRST_SET if table[:, 1].max() <= FIRST_SET[0] else SECOND_SET
    shots = int(views[1]) if views else 36 if places == FIRST_SET[0] else pairs[:, 0].max()
    sources, receivers = (np.array(radii) * np.exp(2j * np.pi * (pairs - 1) / [shots, places])).T
    return Spectra(
        frequencies=1e9 * frequencies,
        values=fields[..., 0],
        background=fields[..., 1],
        source_x=sources.real,
        source_z=sources.imag,
        receiver_x=receivers.real,
        receiver_z=receivers.imag,
        polarisation=polarisation,
    )
