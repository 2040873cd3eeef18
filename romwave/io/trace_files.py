"""Reads and writes recordings, whatever their format."""

import dataclasses
import glob
import math
import os
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from romwave.io.array_traces import draft_from_container, draft_from_rsf, netcdf_bytes
from romwave.io.atomic import atomic_write
from romwave.io.containers import CONTAINERS, open_container
from romwave.io.csv_files import Positions, read_sensors
from romwave.io.guards import FilePath, naming
from romwave.io.matrix_capture import draft_from_matlab
from romwave.io.recording import COMPONENT_FIELDS, COORDINATES, Draft, Recording
from romwave.io.rsf import read_rsf
from romwave.io.segy import Segy, read_segy
from romwave.io.segy_traces import draft_from_segy, write_segy_traces
from romwave.io.source import Source, detect_format, open_source
from romwave.io.units import parse_positive, parse_quantity


@dataclasses.dataclass(frozen=True, kw_only=True)
class TraceSettings:
    """The settings of `read_traces`, which describes them."""

    sample_interval: float | str | None = None
    start_time: float | str | None = None
    pitch: float | str | None = None
    sensors: FilePath | Positions | None = None
    sources: FilePath | Positions | None = None
    length_unit: str | None = None
    coordinate_scalar: int | None = None
    vertical: str | None = None
    axes: str | None = None
    variable: str | None = None
    data_file: FilePath | None = None


def read_traces(
    paths: FilePath | Sequence[FilePath],
    *,
    sample_interval: float | str | None = None,
    start_time: float | str | None = None,
    pitch: float | str | None = None,
    sensors: FilePath | Positions | None = None,
    sources: FilePath | Positions | None = None,
    length_unit: str | None = None,
    coordinate_scalar: int | None = None,
    vertical: str | None = None,
    axes: str | None = None,
    variable: str | None = None,
    data_file: FilePath | None = None,
    member: str | None = None,
    format: str | None = None,
) -> Recording:
    """Read traces from SEG-Y, Seismic Unix, MATLAB, netCDF, HDF5, NumPy or RSF.

    A setting overrides the file, and is needed only where the file is silent or ambiguous.

    Args:
        paths: A file, a pattern such as "shot_*.sgy", or a list. Their traces are joined.
        sample_interval: Seconds between samples.
        start_time: Seconds from the firing of the source to the first sample.
        pitch: The distance between the elements of a linear array, centred on x = 0 at z = 0.
        sensors: A CSV file of positions, for traces that run source by source.
        sources: Likewise, where the sources are not the `sensors`.
        length_unit: The unit of the file's positions.
        coordinate_scalar: Replaces the scalar of SEG-Y's x and y; -100 divides by 100.
        vertical: Whether SEG-Y's trace bytes 41-48 hold an "elevation" or a "depth".
        axes: The stored order of an array, such as "time,source,receiver".
        variable: The array or struct to read, in a file that has several.
        data_file: Where the samples of an RSF header are, if not in its folder.
        member: The file to read, in an archive that has several.
        format: The format, where the file's name and first bytes do not give it.
    """
    settings = TraceSettings(
        sample_interval=sample_interval,
        start_time=start_time,
        pitch=pitch,
        sensors=sensors,
        sources=sources,
        length_unit=length_unit,
        coordinate_scalar=coordinate_scalar,
        vertical=vertical,
        axes=axes,
        variable=variable,
        data_file=data_file,
    )
    files, drafts = _expand(paths), []
    for path in files:
        with open_source(path, member) as source:
            drafts.append(read_draft(source, detect_format(source, format), settings))
            _check_joinable(drafts[0], drafts[-1], files[0])
    with naming(files[0] if len(files) == 1 else f"{files[0]} and {len(files) - 1} more"):
        return complete(_join(drafts), settings).finish()


def write_traces(path: FilePath, recording: Recording, *, overwrite: bool = False) -> None:
    """Write SEG-Y (.sgy, .segy), in single precision, or netCDF (.nc), which keeps everything."""
    suffix = Path(path).suffix.lower()
    with naming(path):
        if suffix not in (".sgy", ".segy", ".nc"):
            raise ValueError("traces are written as SEG-Y or netCDF; end the name in .sgy or .nc")
        with atomic_write(path, overwrite=overwrite) as partial, partial.open("wb") as file:
            if suffix == ".nc":
                file.write(netcdf_bytes(recording))
            else:
                write_segy_traces(file, recording)


def read_draft(source: Source, format: str, settings: TraceSettings) -> Draft:
    """What one file says."""
    s = settings
    if format in ("segy", "su"):
        return segy_draft(read_segy(source, seismic_unix=format == "su"), s)
    if format == "matlab":
        return draft_from_matlab(source, s.variable)
    if format == "rsf":
        return draft_from_rsf(read_rsf(source, s.data_file), s.axes)
    if format in CONTAINERS:
        with open_container(source, format) as container:
            return draft_from_container(
                container, variable=s.variable, axes=s.axes, length_unit=s.length_unit
            )
    raise ValueError(
        "this is not a known format of traces; if it is SEG-Y or Seismic Unix under another "
        "name, set format to 'segy' or 'su'"
    )


def segy_draft(segy: Segy, settings: TraceSettings) -> Draft:
    """What a SEG-Y or Seismic Unix file says."""
    return draft_from_segy(
        segy,
        sample_interval=_interval(settings),
        length_unit=settings.length_unit,
        coordinate_scalar=settings.coordinate_scalar,
        vertical=settings.vertical,
    )


def complete(draft: Draft, settings: TraceSettings) -> Draft:
    """Apply the settings, and record a doubt for whatever is still missing."""
    draft.sample_interval = _interval(settings) or draft.sample_interval
    if draft.sample_interval is None or not 0 < draft.sample_interval < math.inf:
        draft.sample_interval = None
        draft.doubts["sample_interval"] = "the file gives no sample interval; set sample_interval"
    if settings.start_time is not None:
        draft.start_time = parse_quantity(settings.start_time, "time")
        draft.doubts.pop("start_time", None)
    broken = ~np.isfinite(draft.samples).all(1)
    if broken.any():
        draft.samples[broken] = 0
        draft.notes.append(f"{broken.sum()} traces hold NaN or infinity, and are taken as dead")
    if "axes" in draft.doubts:
        return draft
    if any(value is not None for value in (settings.pitch, settings.sensors, settings.sources)):
        _place(draft, settings)
    elif len(draft.samples) == 1:
        draft.fields = {name: np.zeros(1) for name in COORDINATES} | draft.fields
    elif not draft.fields.keys() >= set(COORDINATES):
        draft.doubts["sensors"] = (
            "the file does not give the positions of its sensors; set pitch to the distance "
            "between the elements of a linear array, or sensors to a CSV file of positions"
        )
    return draft


def _interval(settings: TraceSettings) -> float | None:
    value = settings.sample_interval
    return None if value is None else parse_positive(value, "time", "sample_interval")


def _place(draft: Draft, settings: TraceSettings) -> None:
    """Take the positions from the settings."""
    count = len(draft.samples)
    if (settings.pitch is None) == (settings.sensors is None):
        raise ValueError("set one of pitch and sensors to place the receivers, and not both")
    if settings.pitch is not None:
        size = draft.matrix[1] if draft.matrix else math.isqrt(count)
        x = (np.arange(size) - (size - 1) / 2) * parse_positive(settings.pitch, "length", "pitch")
        if "source_x" in draft.fields and np.ptp(draft.fields["source_x"]):
            raise ValueError("the file gives its own positions; leave pitch out")
        receivers = Positions(x.round(12), None, np.zeros(size))
    else:
        receivers = _positions(settings.sensors)
    sources = receivers if settings.sources is None else _positions(settings.sources)
    shape = len(sources.x), len(receivers.x)
    if math.prod(shape) != count or draft.matrix not in (None, shape):
        raise ValueError(
            f"{shape[0]} sources and {shape[1]} receivers do not make the file's "
            f"{draft.matrix or count} traces; check sensors, sources and axes"
        )
    pairs = np.divmod(np.arange(count), shape[1])
    for end, places, index in zip(("source", "receiver"), (sources, receivers), pairs, strict=True):
        y = np.zeros_like(places.x) if places.y is None else places.y
        for axis, values in zip("xyz", (places.x, y, places.z), strict=True):
            draft.fields[f"{end}_{axis}"] = values[index]
        if places.component is not None:
            draft.fields[f"{end}_component"] = places.component[index]
    draft.doubts.pop("length_unit", None)
    draft.notes = [note for note in draft.notes if "set sensors" not in note]


def _positions(value: FilePath | Positions | None) -> Positions:
    return value if isinstance(value, Positions) else read_sensors(value or "")


def _expand(paths: FilePath | Sequence[FilePath]) -> list[FilePath]:
    def natural(name: str) -> list[int | str]:
        return [int(part) if part.isdecimal() else part for part in re.split(r"(\d+)", name)]

    files: list[FilePath] = []
    for path in [paths] if isinstance(paths, str | os.PathLike) else paths:
        matches = [] if Path(path).exists() else glob.glob(os.path.expanduser(path))
        files += sorted(matches, key=natural) or [path]
    if not files:
        raise ValueError("no file of traces is given")
    return files


def _check_joinable(first: Draft, other: Draft, name: FilePath) -> None:
    mine, theirs = ((d.samples.shape[1], d.sample_interval, d.start_time) for d in (other, first))
    if other is not first and mine != theirs:
        raise ValueError(
            f"its number of samples, sample interval and start time are {mine}, but those of "
            f"{name} are {theirs}; files that are read together must share a time axis"
        )


def _join(drafts: list[Draft]) -> Draft:
    first = drafts[0]
    if len(drafts) == 1:
        return first
    per_trace = COORDINATES + COMPONENT_FIELDS
    fields = {name: value for name, value in first.fields.items() if name not in per_trace}
    for name in per_trace:
        if all(name in draft.fields for draft in drafts):
            fields[name] = np.concatenate([draft.fields[name] for draft in drafts])
    return Draft(
        np.concatenate([draft.samples for draft in drafts]),
        first.sample_interval,
        first.start_time,
        fields,
        notes=list(dict.fromkeys(note for draft in drafts for note in draft.notes)),
        doubts={key: doubt for draft in drafts for key, doubt in draft.doubts.items()},
    )
