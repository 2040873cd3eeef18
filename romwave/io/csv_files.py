"""Sensor positions and pulses from CSV."""

import dataclasses

import numpy as np

from romwave._text import span
from romwave.io.guards import FilePath, naming
from romwave.io.recording import component_names, time_axis
from romwave.io.table import is_number, parse_table
from romwave.io.text import read_text
from romwave.io.units import parse_positive

_PLACE = r"(?:(?:sensor|element|receiver|source|pos|position)[ _-]?)?(?:%s)"
_PLACE += r"(?:[ _-]?(?:pos|position|coord|coordinate))?"
_SENSOR_COLUMNS = {
    "x": _PLACE % "x|easting",
    "y": _PLACE % "y|northing",
    "z": _PLACE % "z|depth",
    "elevation": _PLACE % "elevation|height",
    "component": "component",
}
_PULSE_COLUMNS = {
    "time": "time|t",
    "amplitude": "amplitude|amp|value|pulse|signal|wavelet|pressure|voltage|force",
}
_LABELS = ("", "#", "id", "index", "no", "no.", "number", "name", "sensor", "element", "channel")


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
    columns: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Positions:
    """Read columns x and z (or depth, or elevation), and y and component if they are there.

    Args:
        path: The file. Headings may carry units, as in "x (mm)".
        length_unit: The unit of columns that state none; metres by default.
        columns: The headings, such as "x,z", for a file with none or with unknown ones.
        decimal: The decimal mark, where the numbers leave it open.
        encoding: The code page of a file that is not in Unicode.
    """
    text = read_text(path, encoding=encoding)
    with naming(path):
        table = parse_table(text, _SENSOR_COLUMNS, columns=columns, decimal=decimal)
        found = {
            name: table.numbers(name, "length", length_unit)
            for name in table.columns
            if name != "component"
        }
        if "x" not in found:
            raise ValueError("no column is headed x; rename one, or set columns")
        if "z" in found and "elevation" in found:
            raise ValueError("both depth and elevation are given; keep one, or set columns")
        if "elevation" in found:
            found["z"] = 0.0 - found["elevation"]
        if "z" not in found:
            first = dict(enumerate(table.rows[0][1]))
            unused = [
                heading
                for index, heading in table.others.items()
                if heading.lower() not in _LABELS and is_number(first.get(index, ""))
            ]
            if unused := ["y"] * ("y" in found) + unused:
                raise ValueError(
                    f"no column is headed z or depth, and {unused[0]!r} may be it; rename that "
                    "column, add a column z, or set columns"
                )
            found["z"] = np.zeros_like(found["x"])
        has_components = "component" in table.columns
        components = component_names(table.cells("component")) if has_components else None
        return Positions(found["x"], found.get("y"), found["z"], components)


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

    `time_unit` is the unit of a time column that states none; seconds by default. The other
    settings are those of `read_sensors`.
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
