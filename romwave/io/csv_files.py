"""Sensor positions and pulses from CSV.

With `x` alone, z is zero. One `height` for all rows, beside a `width` or a `pitch`, is the
elements' size. A unit may stand in the heading, in a row below it, or after each length or time;
with none, values are SI. A spreadsheet's error such as #NV is a bad cell, and no comment.

The reader asks for `columns` where the header is missing or unknown; for `vertical` where a `z`
stands beside `easting` and `northing`, or a constant `height` or `elevation` may be a size or a
place; for `decimal` where no number shows whether 1,250 has decimals or thousands; and for
`length_unit` or `time_unit` where a column has no unit, but the title or another column has one.

Text may be UTF-8 or UTF-16, with or without a byte-order mark, or UTF-32 with one. Windows-1252 is
read with a warning, and `encoding` names any other code page.

Columns may be separated by commas, semicolons, tabs, bars or spaces, and come in any order and
letter case. A z may also be headed `height`. Titles, blank rows, `#` comments and other columns are
skipped. A bad cell is refused with its line.
"""

import dataclasses
import re

import numpy as np

from romwave._text import span
from romwave.io.formats.table import Table, is_number, parse_table
from romwave.io.guards import FilePath, naming
from romwave.io.text import read_text
from romwave.io.units import parse_positive
from romwave.labels.names import is_elevation
from romwave.labels.record import time_axis
from romwave.survey.recording import component_names

_PLACE = r"(?:(?:sensor|element|receiver|source|pos|position)[ _-]?)?(?:%s)"
_PLACE += r"(?:[ _-]?(?:pos|position|coord|coordinate))?"
SENSOR_COLUMNS = {
    "x": _PLACE % "x|east(?:ing)?",
    "y": _PLACE % "y|north(?:ing)?",
    "z": _PLACE % "z",
    "depth": _PLACE % "depth",
    "elevation": _PLACE % "elev(?:ation)?|altitude",
    "height": _PLACE % "height",
    "component": "component",
}
_PULSE_COLUMNS = {
    "time": "time|t",
    "amplitude": "amplitude|amp|value|pulse|signal|wavelet|pressure|voltage|force",
}
_LABELS = ("", "#", "id", "index", "no", "no.", "number", "name", "sensor", "element", "channel")
_SIZE = re.compile(
    r"(element[ _-]?)?(width|length|size|pitch|kerf|thickness|diameter|aperture)", re.I
)


@dataclasses.dataclass(frozen=True, eq=False)
class Positions:
    """Sensor coordinates in metres, z downward. `y` and `component` are None if not given."""

    x: np.ndarray
    y: np.ndarray | None
    z: np.ndarray
    component: np.ndarray | None = None

    def __repr__(self) -> str:
        lines = {"x": self.x, "y": self.y, "z": self.z}
        ranges = [f"{axis}={span(line)} m" for axis, line in lines.items() if line is not None]
        return f"Positions({len(self.x)}, {', '.join(ranges)})"


@dataclasses.dataclass(frozen=True, eq=False)
class Waveform:
    """A pulse sampled evenly, with its times in seconds."""

    samples: np.ndarray
    sample_interval: float
    start_time: float = 0.0

    def __repr__(self) -> str:
        samples = f"{len(self.samples)} samples {self.sample_interval:g} s apart"
        return f"Waveform({samples}, from {self.start_time:g} s)"


def read_sensors(
    path: FilePath,
    *,
    length_unit: str | None = None,
    vertical: str | None = None,
    columns: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Positions:
    """Read columns x and z (or depth, or elevation), and y and component if they are there.

    Args:
        path: The file. Headings may carry units, as in "x (mm)".
        length_unit: The unit of columns that state none; metres by default.
        vertical: Whether a column z or height holds a "depth" or an "elevation".
        columns: The headings, such as "x,z", for a file with none or with unknown ones.
        decimal: The decimal mark, where the numbers leave it open.
        encoding: The code page of a file that is not in Unicode.

    Returns:
        The coordinates `x`, `y` and `z` in metres, and the components if the file has them.
    """
    text = read_text(path, encoding=encoding)
    with naming(path):
        table = parse_table(text, SENSOR_COLUMNS, columns=columns, decimal=decimal)
        return positions_in(table, length_unit, vertical, named=columns is not None)


def positions_in(
    table: Table, length_unit: str | None, vertical: str | None, *, named: bool
) -> Positions:
    """The positions in a table of `SENSOR_COLUMNS`. With `named`, the user gave its headings."""
    if "x" not in table.columns:
        raise ValueError("no column is headed x; rename one, or set columns")
    x = table.numbers("x", "length", length_unit)
    y = table.numbers("y", "length", length_unit) if "y" in table.columns else None
    z = _depths(table, length_unit, vertical)
    if z is None:
        first = dict(enumerate(table.rows[0][1]))
        unused = [
            heading
            for index, heading in table.others.items()
            if not (named or heading.lower() in _LABELS or _SIZE.match(heading))
            and is_number(first.get(index, ""))
        ]
        if unused := ["y"] * (y is not None) + unused:
            raise ValueError(
                f"no column is headed z or depth, and {unused[0]!r} may be it; rename that "
                "column, add a column z, or set columns"
            )
        z = np.zeros_like(x)
    return Positions(x, y, z, _components(table) if table.has("component") else None)


def _components(table: Table) -> np.ndarray:
    names = []
    for (line, _), cell in zip(table.rows, table.cells("component"), strict=True):
        try:
            names.append(component_names(cell))
        except ValueError as error:
            raise ValueError(f"line {line}, column component: {error}") from None
    return np.array(names)


def _depths(table: Table, length_unit: str | None, vertical: str | None) -> np.ndarray | None:
    """The column that gives depth. A probe's table has a height or an elevation that is a size."""
    up = is_elevation(vertical)
    found = {
        name: table.numbers(name, "length", length_unit)
        for name in ("z", "depth", "elevation", "height")
        if name in table.columns
    }
    sized = any(map(_SIZE.match, table.others.values()))
    if "height" in found and (len(found) > 1 or (sized and vertical is None)):
        heights = found.pop("height")
        if not sized or np.ptp(heights):
            raise ValueError(_size_or_place("height", table, alone=not found))
    if len(found) > 1:
        raise ValueError(f"both {' and '.join(found)} are given; keep one, or set columns")
    if not found:
        return None
    name, values = found.popitem()
    if vertical is None:
        same = len(values) > 1 and values[0] > 0 and not np.ptp(values)
        if same and (name == "height" or (name == "elevation" and sized)):
            raise ValueError(_size_or_place(name, table, alone=True))
        mapped = re.search("east|north", " ".join(table.headings), re.IGNORECASE)
        if name == "z" and mapped and values.any():
            raise ValueError(
                "beside map coordinates, z may be a height or a depth; set vertical to "
                "'elevation' or to 'depth'"
            )
    up = name == "elevation" or (name != "depth" and (up or (name, vertical) == ("height", None)))
    return 0.0 - values if up else values


def _size_or_place(name: str, table: Table, *, alone: bool) -> str:
    headings = list(table.headings)
    headings[table.columns[name][0]] = "size"
    place = "set vertical to 'elevation'" if alone else "keep it as the only vertical column"
    return (
        f"the column {name} may be an element's size or its place; {place} if it is the place, "
        f"or else set columns to {','.join(headings)!r}"
    )


def read_pulse(
    path: FilePath,
    *,
    sample_interval: float | str | None = None,
    time_unit: str | None = None,
    columns: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Waveform:
    """Read columns time and amplitude, or amplitude alone with a `sample_interval`.


    Args:
        path: A CSV file.
        sample_interval: In seconds, for a file with no times.
        time_unit: That of a time column that states none; seconds by default.
        columns, decimal, encoding: How the table is read; see `read_sensors`.

    Returns:
        The `samples`, `sample_interval` and `start_time`, as `SampledPulse` takes them.
    """
    text = read_text(path, encoding=encoding)
    with naming(path):
        table = parse_table(text, _PULSE_COLUMNS, columns=columns, decimal=decimal)
        if "amplitude" not in table.columns:
            raise ValueError("no column is headed amplitude; rename one, or set columns")
        samples = table.numbers("amplitude")
        if len(samples) < 2 or not samples.any():
            raise ValueError("a pulse needs at least two samples, not all of them zero")
        start, step = 0.0, None
        if "time" in table.columns:
            start, step = time_axis(table.numbers("time", "time", time_unit))
        if sample_interval is not None:
            step = parse_positive(sample_interval, "time", "sample_interval")
        if step is None:
            raise ValueError("no column is headed time; add one, or set sample_interval")
        return Waveform(samples, step, start)
