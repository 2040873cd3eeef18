"""Reads and writes recordings, whatever their format."""

import glob
import os
import re
import warnings
from collections.abc import Sequence
from pathlib import Path

from romwave.io.arrays import CONTAINERS, open_container
from romwave.io.atomic import atomic_write
from romwave.io.csv_files import Positions
from romwave.io.formats.gprmax import is_gprmax, read_gprmax
from romwave.io.formats.rsf import read_rsf
from romwave.io.formats.seg2 import read_seg2
from romwave.io.formats.segy import read_segy
from romwave.io.guards import FilePath, naming
from romwave.io.source import Source, detect_format, open_source
from romwave.io.traces.arrays import draft_from_array, draft_from_container, netcdf_bytes
from romwave.io.traces.completion import complete
from romwave.io.traces.draft import Draft, TraceSettings, check_joinable, join
from romwave.io.traces.gprmax import draft_from_gprmax
from romwave.io.traces.matlab import draft_from_matlab
from romwave.io.traces.seg2 import draft_from_seg2
from romwave.io.traces.segy import draft_from_segy
from romwave.io.traces.segy_writing import write_segy_traces
from romwave.survey.recording import Recording

# The formats to which a setting applies, if not to all.
_ONLY_FOR = {
    "axes": ("rsf", *CONTAINERS),
    "coordinate_scalar": ("segy", "su"),
    "data_file": ("rsf",),
    "variable": ("matlab", "gprmax", *CONTAINERS),
}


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
    columns: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    member: str | None = None,
    format: str | None = None,
) -> Recording:
    """Read traces from SEG-Y, Seismic Unix, SEG-2, gprMax, MATLAB, netCDF, HDF5, NumPy or RSF.

    A setting overrides the file, and is needed only where the file is silent or ambiguous.

    Args:
        paths: A file, a pattern such as `shot_*.sgy`, or a list. Their traces are joined.
        sample_interval: Seconds between samples.
        start_time: Seconds from the firing of the source to the first sample.
        pitch: The distance between the elements of a linear array, centred on x = 0 at z = 0.
        sensors: A CSV file of positions, for traces that run source by source; or, for SEG-2 and
            SEG-Y, one with the shots' numbers in a column "shot".
        sources: Likewise, where the sources are not the `sensors`.
        length_unit: The unit of the positions, in the file or else in `sensors`.
        coordinate_scalar: Replaces the scalar of SEG-Y's x and y; -100 divides by 100.
        vertical: Whether their vertical coordinate is an "elevation" or a "depth". SEG-Y also takes
            "surface", and "y" or "-y" where y is a height or a depth. For gprMax it is the axis
            that points up, such as "y".
        axes: The stored order of an array, such as "time,source,receiver".
        variable: The array, struct or gprMax field to read, in a file that has several.
        data_file: Where the samples of an RSF header are, if not in its folder.
        columns, decimal, encoding: As for `read_sensors`; they apply to `sensors` and `sources`.
        member: The file to read, in an archive that has several.
        format: The format, where the file's name and first bytes do not give it.

    Returns:
        The traces with their geometry, and notes of what was assumed.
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
        columns=columns,
        decimal=decimal,
        encoding=encoding,
    )
    files = expand(paths)
    draft = read_drafts(files, settings, member, format)
    with naming(_together(files)):
        return draft.finish()


def write_traces(path: FilePath, recording: Recording, *, overwrite: bool = False) -> None:
    """Write SEG-Y (.sgy, .segy), in single precision, or netCDF (.nc), which keeps everything.

    A warning says what other programs will get wrong, if SEG-Y's fields cannot hold the times.

    Args:
        path: Its ending picks the format.
        recording: What is written.
        overwrite: Whether a file that exists may be replaced.
    """
    suffix = Path(path).suffix.lower()
    with naming(path):
        if suffix not in (".sgy", ".segy", ".nc"):
            raise ValueError("traces are written as SEG-Y or netCDF; end the name in .sgy or .nc")
        with atomic_write(path, overwrite=overwrite) as partial, partial.open("wb") as file:
            if suffix == ".nc":
                file.write(netcdf_bytes(recording))
                return
            limits = write_segy_traces(file, recording)
    if limits:
        message = f"{path}: {'; '.join(limits)}. romwave reads it right; netCDF (.nc) is exact"
        warnings.warn(message, stacklevel=2)


def trace_format(source: Source, setting: str | None, variable: str | None) -> str:
    """As `detect_format`, but HDF5 from gprMax is "gprmax" unless `variable` is an array's path."""
    format = detect_format(source, setting)
    if format == "hdf5" and setting is None and "/" not in (variable or ""):
        with open_container(source, format) as container:
            return "gprmax" if is_gprmax(container) else format
    return format


def read_drafts(
    files: Sequence[FilePath], settings: TraceSettings, member: str | None, format: str | None
) -> Draft:
    """What several files and the settings say together."""
    drafts = []
    for path in files:
        with open_source(path, member) as source:
            found = trace_format(source, format, settings.variable)
            drafts.append((path, read_draft(source, found, settings)))
    data = [(path, draft) for path, draft in drafts if not draft.auxiliary] or drafts
    for path, draft in data:
        with naming(path):
            check_joinable(data[0][1], draft, data[0][0])
    with naming(_together(files)):
        joined = join([draft for _, draft in data])
        if len(data) < len(drafts):
            joined.notes.append(f"{len(drafts) - len(data)} files hold no data, and are left out")
        return complete(joined, settings)


def read_draft(source: Source, format: str, settings: TraceSettings) -> Draft:
    """What one file says."""
    if format in ("segy", "su"):
        draft = draft_from_segy(read_segy(source, seismic_unix=format == "su"), settings)
    elif format == "seg2":
        draft = draft_from_seg2(read_seg2(source), source.name, settings)
    elif format == "matlab":
        draft = draft_from_matlab(source, settings)
    elif format == "rsf":
        draft = draft_from_array(read_rsf(source, settings.data_file), settings)[0]
    elif format == "gprmax":
        with open_container(source, "hdf5") as container:
            if not is_gprmax(container):
                raise ValueError("the file has no group rxs/rx1, as gprMax's output has")
            draft = draft_from_gprmax(read_gprmax(container), settings)
    elif format in CONTAINERS:
        with open_container(source, format) as container:
            draft = draft_from_container(container, settings)
    else:
        raise ValueError(
            "this is not a known format of traces; if it is SEG-Y or Seismic Unix under another "
            "name, set format to 'segy' or 'su'"
        )
    for name, formats in _ONLY_FOR.items():
        if getattr(settings, name) is not None and format not in formats:
            draft.notes.append(f"the setting {name} has no effect on {format} files")
    return draft


def expand(paths: FilePath | Sequence[FilePath]) -> list[FilePath]:
    """The files that names and patterns stand for, with the numbers in their names rising."""

    def natural(name: str) -> list[int | str]:
        return [int(part) if part.isdecimal() else part for part in re.split(r"(\d+)", name)]

    files: list[FilePath] = []
    for path in [paths] if isinstance(paths, str | os.PathLike) else paths:
        matches = [] if Path(path).exists() else _matches(Path(os.path.expanduser(path)))
        files += sorted(matches, key=natural) or [path]
    if not files:
        raise ValueError("no file of traces is given")
    return files


def _matches(pattern: Path) -> list[str]:
    """A part of the path that names a file or a folder is taken as it is, and not as a pattern."""
    found = [Path()]
    for part in pattern.parts:
        found = [
            folder / name
            for folder in found
            for name in (
                [part] if os.path.exists(folder / part) else glob.glob(part, root_dir=folder)
            )
        ]
    return list(map(str, found))


def _together(files: Sequence[FilePath]) -> FilePath:
    return files[0] if len(files) == 1 else f"{files[0]} and {len(files) - 1} more"
