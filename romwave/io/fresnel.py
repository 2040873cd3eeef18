"""The 2-D microwave measurements of the Institut Fresnel.

The receivers' numbers tell the two sets apart. A file must have a row for every source, receiver
and frequency of its header, or else of its set.
"""

import re
from pathlib import Path

import numpy as np

from romwave.io.formats.table import is_number
from romwave.io.guards import FilePath, naming
from romwave.io.text import read_text
from romwave.survey.spectra import Spectra

# The receivers' places round the circle, and the radii of sources and receivers in metres.
FIRST_SET, SECOND_SET = (72, 0.72, 0.76), (360, 1.67, 1.67)
FIRST_VIEWS = 36
_ROW = (
    "seven numbers: source, receiver, GHz, and the real and imaginary field with and without the "
    "target"
)


def read_fresnel(path: FilePath, *, polarisation: str | None = None) -> Spectra:
    """Read a file of the sets of 2001 or 2005, whose frames' first and second axes become x and z.

    Args:
        path: A table of source, receiver, GHz, and the fields with and without the target.
        polarisation: "TM" or "TE". By default the header's, or else the name's, or else "TM".

    Returns:
        The spectra, for `romwave.invert`.
    """
    text = read_text(path)
    with naming(path):
        table, header = _rows(text)
        pairs, trace = np.unique(table[:, :2], axis=0, return_inverse=True)
        frequencies, column = np.unique(table[:, 2], return_inverse=True)
        places, *radii = FIRST_SET if table[:, 1].max() <= FIRST_SET[0] else SECOND_SET
        shots = _stated(header, "views") or _views(pairs, places)
        _check_whole(table, header, shots, places)
        said = re.search(r"Polari[sz]ation\s*:\s*(T[EM])", header)
        said = said or re.search(r".*(T[EM])(?![A-Z])", Path(path).name)
        polarisation = (polarisation or (said[1] if said else "TM")).upper()
        if polarisation not in ("TM", "TE"):
            raise ValueError(f"polarisation must be 'TM' or 'TE', not {polarisation!r}")
    fields = np.zeros((len(pairs), len(frequencies), 2), complex)
    fields[trace.ravel(), column] = table[:, 3::2] + 1j * table[:, 4::2]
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


def _rows(text: str) -> tuple[np.ndarray, str]:
    """The table, and the text above it."""
    lines = text.split("\n")
    counts = (sum(map(is_number, line.split())) for line in lines)
    first = next((k for k, count in enumerate(counts) if count > 4 and lines[k][:2] != "# "), None)
    if first is None:
        raise ValueError(f"this is no file of the Institut Fresnel, whose rows have {_ROW}")
    rows, endings = [], []
    for number, line in enumerate(lines[first:], first + 1):
        if not (cells := line.split()) or (cells[0].startswith("#") and len(cells) != 7):
            continue
        try:
            row = [float(cell) for cell in cells]
        except ValueError:
            row = []
        counted = len(row) == 7 and row[0] % 1 == row[1] % 1 == 0 and row[1] <= SECOND_SET[0]
        if not (counted and min(row[:3]) > 0 and np.isfinite(row).all()):
            raise ValueError(
                f"line {number}, {line.strip()[:90]!r}, is cut short or faulty: a row has {_ROW}"
            )
        rows.append(row)
        endings.append(re.sub(r"\d", "0", re.sub(r"^[-+]?\d+|[-+]", "", cells[-1])))
    # A number that is cut is still a number, but it is shorter than those above it.
    if text == text.rstrip() and endings[-1] not in endings[:-1]:
        raise ValueError(
            f"line {len(lines)} seems cut short in its last number; if it is whole, end the line"
        )
    return np.array(rows), "\n".join(lines[:first])


def _stated(header: str, what: str) -> int | None:
    found = re.search(rf"{what}\s*:\s*(\d{{1,4}})\b", header, re.IGNORECASE)
    return int(found[1]) if found else None


def _views(pairs: np.ndarray, places: int) -> int:
    """How many sources go round the circle. Each stands opposite the middle of its receivers."""
    if places == FIRST_SET[0]:
        return FIRST_VIEWS
    second = np.exp(2j * np.pi * (pairs[pairs[:, 0] == 2, 1] - 1) / places)
    whole = len(second) >= _receivers(places)
    turn = np.angle(-second.sum()) / (2 * np.pi) % 1 if whole else 0
    return round(1 / turn) if turn > 1 / places else max(int(pairs[:, 0].max()), 2)


def _receivers(places: int) -> int:
    """Those of one source, which lie from 60 to 300 degrees away from it."""
    return 2 * places // 3 + 1


def _check_whole(table: np.ndarray, header: str, views: int, places: int) -> None:
    """Refuse a table that lacks a row for some source, receiver and frequency, or repeats one."""
    keys, copies = np.unique(table[:, :3], axis=0, return_counts=True)
    if copies.max() > 1:
        source, receiver, frequency = keys[copies.argmax()]
        raise ValueError(
            f"source {source:g} and receiver {receiver:g} have several rows at {frequency:g} GHz"
        )
    if keys[-1, 0] > views:
        raise ValueError(f"a row has the source {keys[-1, 0]:g}, but there are {views} views")
    # A header may count all the receivers' places, and not those of one source.
    receivers = min(_stated(header, "receivers") or places, _receivers(places))
    frequencies = _stated(header, "frequencies") or len(np.unique(keys[:, 2]))
    for source in range(1, views + 1):
        own = keys[keys[:, 0] == source]
        found = len(own), len(np.unique(own[:, 1])), len(np.unique(keys[:, 2]))
        if found != (receivers * frequencies, receivers, frequencies):
            raise ValueError(
                f"source {source} of {views} has {len(own)} rows, which are not those of "
                f"{receivers} receivers at {frequencies} frequencies: is the file cut short?"
            )
