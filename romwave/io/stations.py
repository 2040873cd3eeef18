"""Tables of stations, which say where each numbered shot was fired and what recorded it.

Beside the columns of `read_sensors`, a table has:

- `shot`: the number of the shot fired there, which is the header's, or else the last in the file's
  name. It is empty or -1 for none.
- `geophone`: 1, the default, if a receiver stands there, and else 0.
- `first_geophone`, `num_geophones`: the receivers that recorded this shot, counted from 1 in the
  table's order. By default all did.

Seven columns with no header are formikoj's: x, y, elevation, `geophone`, `shot`, `first_geophone`
and `num_geophones`. With no column `shot`, `sources` takes a row for each file; otherwise
`SOURCE_STATION_NUMBER` picks a row of `sensors`, with a note.
"""

import contextlib
import dataclasses
import re

import numpy as np

from romwave.io.csv_files import SENSOR_COLUMNS, Positions, positions_in
from romwave.io.formats.table import HeaderError, Table, parse_table
from romwave.io.guards import FilePath, naming
from romwave.io.text import read_text

_COLUMNS = SENSOR_COLUMNS | {
    "geophone": r"(?:is[ _-]?)?(?:geophone|receiver)",
    "shot": r"(?:shot|record|ffid)(?:[ _-]?(?:number|no\.?|id))?",
    "first_geophone": r"first[ _-]?(?:geophone|receiver)",
    "num_geophones": r"(?:num|number[ _-]?of)[ _-]?(?:geophones|receivers)",
}
# The layout of the program formikoj, which has no header.
_BARE_HEADINGS = "x,y,z,geophone,shot,first_geophone,num_geophones"
_SAMPLED_LINES = 30


@dataclasses.dataclass(frozen=True)
class Stations:
    """One entry a row. A number that is absent, or below zero, is -1.

    Attributes:
        geophone: Whether a receiver stands there.
        shot: The number of the shot that was fired there.
        first_geophone, num_geophones: Which of the receivers, counted from 1, recorded that shot.
    """

    positions: Positions
    geophone: np.ndarray
    shot: np.ndarray
    first_geophone: np.ndarray
    num_geophones: np.ndarray
    notes: list[str]

    @classmethod
    def at(cls, positions: Positions, notes: list[str]) -> "Stations":
        """Plain positions, with no numbers."""
        absent = np.full(len(positions.x), -1)
        return cls(positions, absent < 0, absent, absent, absent, notes)


def read_stations(
    path: FilePath,
    *,
    length_unit: str | None = None,
    vertical: str | None = None,
    columns: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Stations:
    """Read positions as `read_sensors` does, and further columns if shots are numbered."""
    text, notes = read_text(path, encoding=encoding), []
    if bare := columns is None and _is_bare(text):
        columns, vertical = _BARE_HEADINGS, vertical or "elevation"
        notes.append(
            f"the table has no header, and is read as {columns} with z as {vertical}; set columns "
            "or vertical if it is otherwise"
        )
    with naming(path):
        table = parse_table(text, SENSOR_COLUMNS, columns=columns, decimal=decimal)
        numbered = any(re.fullmatch(_COLUMNS["shot"], h, re.IGNORECASE) for h in table.headings)
        if numbered:
            table = parse_table(text, _COLUMNS, columns=columns, decimal=decimal)
        positions = positions_in(table, length_unit, vertical, named=columns is not None)
        if not numbered:
            return Stations.at(positions, notes)
        shot, first, count = (_whole(table, n) for n in ("shot", "first_geophone", "num_geophones"))
        geophone = _whole(table, "geophone") > 0 if table.has("geophone") else shot >= -1
        if bare and (odd := ~np.isin(_whole(table, "geophone"), (0, 1))).any():
            line = table.rows[int(odd.argmax())][0]
            raise ValueError(f"line {line}, column geophone: the value is not 0 or 1")
        if np.count_nonzero(shot == 0) > 1:
            shot[shot == 0] = -1
        fired, times = np.unique(shot[shot > 0], return_counts=True)
        if (times > 1).any():
            raise ValueError(f"shot {fired[times > 1][0]} is in more than one row")
        return Stations(positions, geophone, shot, first, count, notes)


def _is_bare(text: str) -> bool:
    """Whether a table has no header, and mostly rows of seven numbers whose fourth is 0 or 1."""
    try:
        parse_table(text, SENSOR_COLUMNS, columns=None, decimal=".")
        return False
    except ValueError as error:
        if not isinstance(error, HeaderError):
            return False
    flags = []
    for line in [line for line in text.split("\n") if line.strip()][:_SAMPLED_LINES]:
        if not flags and len(re.findall(r"(?:^|[,;\t|])\W*[^\W\d]", line)) > 5:
            return False  # a header in unknown words
        with contextlib.suppress(ValueError):
            row = parse_table(line, _COLUMNS, columns=_BARE_HEADINGS, decimal=".")
            flags.append(_whole(row, "geophone")[0] in (0, 1))
    return sum(flags) > len(flags) / 2


def _whole(table: Table, name: str) -> np.ndarray:
    if name not in table.columns:
        return np.full(len(table.rows), -1)
    words = {"": "-1", "-": "-1", "true": "1", "yes": "1", "false": "0", "no": "0"}
    numbers = []
    for (line, _), cell in zip(table.rows, table.cells(name), strict=True):
        text = words.get(cell.lower(), cell)
        if re.fullmatch(r"[1-9]\d{0,2}([.,' ]\d{3})+", text) and not re.search("[.,]000$", text):
            text = re.sub(r"\D", "", text)  # In a whole number, the marks can only be thousands.
        if not (match := re.fullmatch(r"(-?\d{1,15})([.,]0*)?", text)):
            raise ValueError(f"line {line}, column {name}: {cell!r} is not a whole number")
        numbers.append(max(int(match[1]), -1))
    return np.array(numbers)
