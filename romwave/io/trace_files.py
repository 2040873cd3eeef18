"""Reads and writes recordings, whatever their format."""

import glob
import os
import re
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path, PurePosixPath

from romwave.io.arrays import CONTAINERS, open_container
from romwave.io.atomic import atomic_write
from romwave.io.formats.gprmax import is_gprmax, read_gprmax
from romwave.io.formats.radar import read_gssi, read_mala, read_pulseekko
from romwave.io.formats.rsf import read_rsf
from romwave.io.formats.seg2 import read_seg2
from romwave.io.formats.segy import read_segy
from romwave.io.guards import FilePath, naming
from romwave.io.places import Places
from romwave.io.source import Source, detect_format, open_sources
from romwave.io.traces.arrays import draft_from_array, draft_from_container, netcdf_bytes
from romwave.io.traces.columns import draft_from_columns
from romwave.io.traces.completion import complete
from romwave.io.traces.draft import Draft, TraceSettings, check_joinable, join
from romwave.io.traces.gprmax import draft_from_gprmax
from romwave.io.traces.matlab import draft_from_matlab
from romwave.io.traces.radar import draft_from_gssi, draft_from_mala, draft_from_pulseekko
from romwave.io.traces.seg2 import draft_from_seg2
from romwave.io.traces.segy import draft_from_segy
from romwave.io.traces.segy_writing import write_segy_traces
from romwave.survey.recording import Recording

# The formats to which a setting applies, if not to all.
_ONLY_FOR = {
    "axes": ("rsf", *CONTAINERS),
    "coordinate_scalar": ("segy", "su"),
    "data_file": ("rsf",),
    "variable": ("matlab", "gprmax", "gssi", *CONTAINERS),
}
_SETS = ("mala", "pulseekko")  # the formats of which several files make one record


def read_traces(
    paths: FilePath | Sequence[FilePath],
    *,
    sample_interval: float | str | None = None,
    start_time: float | str | None = None,
    pitch: float | str | None = None,
    sensors: Places | None = None,
    sources: Places | None = None,
    receivers: Places | None = None,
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
    """Read traces from the files of seismographs, radars, ultrasonic arrays and simulators.

    These are SEG-Y, Seismic Unix, SEG-2, MALA, pulseEKKO, GSSI, gprMax, MATLAB, netCDF, HDF5,
    NumPy, RSF and columns of text.
    A setting overrides the file, and is needed only where the file is silent or ambiguous.

    A name is a pattern only if nothing has that name. Files that are read together must share a
    sample interval.

    Args:
        paths: A file, a pattern such as `shot_*.sgy`, or a list. Their traces are joined.
        sample_interval: Seconds between samples.
        start_time: Seconds from the firing of the source to the first sample.
        pitch: The distance between the elements of a linear array, centred on x = 0 at z = 0.
        sensors: A CSV file of positions, for traces that run source by source; or, for SEG-2 and
            SEG-Y, one with the shots' numbers in a column "shot".
        sources: Where the sources stand, if they are not the `sensors`: such a file; one place,
            as -10 or "x=3, z=0.5"; a first place and a step, as (0, 2) or "0:2"; or a list with
            one for each shot. For a borehole panel, the file's depths are added to one place.
        receivers: Likewise, with a place for each channel. It is another name for `sensors`.
        length_unit: The unit of the positions, in the file or else in `sensors`.
        coordinate_scalar: Replaces the scalar of SEG-Y's x and y; -100 divides by 100.
        vertical: Whether their vertical coordinate is an "elevation" or a "depth". SEG-Y also takes
            "surface", and "y" or "-y" where y is a height or a depth. For gprMax it is the axis
            that points up, such as "y".
        axes: The stored order of an array, such as "time,source,receiver".
        variable: The array, struct, gprMax field or GSSI channel to read, if there are several.
        data_file: Where the samples of an RSF header are, if not in its folder.
        columns, decimal, encoding: As for `read_sensors`; they apply to tables of positions, and
            the last two to columns of text as well.
        member: The file to read in an archive, or a pattern. By default all its traces are read.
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
        receivers=receivers,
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
    """As `detect_format`, but HDF5 from gprMax is "gprmax" unless `variable` is an array's path.

    Text is "csv", whatever its name.
    """
    format = detect_format(source, setting)
    if format == "raw" and setting is None and _is_text(source.read(0, 2**16)):
        return "csv"
    if format == "hdf5" and setting is None and "/" not in (variable or ""):
        with open_container(source, format) as container:
            return "gprmax" if is_gprmax(container) else format
    return format


def _is_text(head: bytes) -> bool:
    lines = re.search(rb"\d[ \t,;\"]*[\r\n]", head) and not re.search(rb"[\0-\x08\x0e-\x19]", head)
    return bool(lines) or bool(re.match(rb"\xff\xfe([\t-~]\0){8}|\xfe\xff(\0[\t-~]){8}", head))


def records_in(
    sources: Sequence[Source], format: str | None, variable: str | None
) -> list[tuple[Source, str]]:
    """The files of an archive that hold traces, with their format. Of a set, one stands for all."""
    ordered = sorted(sources, key=lambda source: natural(source.name))
    if len(ordered) == 1:
        return [(ordered[0], trace_format(ordered[0], format, variable))]
    found = [(source, trace_format(source, format, variable)) for source in ordered]
    # Beside an instrument's own files, text is a table of positions or a log.
    for others in (("raw", "csv"), ("raw",), ()):
        if kept := [record for record in found if record[1] not in others]:
            break
    if len({(kind, kind in _SETS or PurePosixPath(s.name).suffix.lower()) for s, kind in kept}) > 1:
        raise ValueError(
            "the archive holds files of several kinds; set member to a name or a pattern, from: "
            + ", ".join(source.name for source, _ in kept[:20])
        )
    return list({_identity(*record): record for record in reversed(kept)}.values())[::-1]


def _identity(source: Source, format: str) -> tuple[Path, str]:
    """What the files of one set have in common."""
    name = PurePosixPath(source.name)
    place = source.path.parent if source.members is None else source.path
    return place, str(name.with_suffix("")).lower() if format in _SETS else str(name)


def _each_draft(
    files: Sequence[FilePath], settings: TraceSettings, member: str | None, format: str | None
) -> Iterator[tuple[FilePath, Draft]]:
    sets = set()
    for path in files:
        with open_sources(path, member) as sources:
            records = records_in(sources, format, settings.variable)
            for source, found in records:
                if found in _SETS and _identity(source, found) in sets:
                    continue
                sets.add(_identity(source, found))
                name = path if len(records) == 1 else Path(path, source.name.lstrip("/"))
                with naming(name):
                    draft = read_draft(source, found, settings)
                if len(records) > 1:
                    draft.notes.append(
                        f"the archive's {len(records)} records are read together; member picks some"
                    )
                yield name, draft


def read_drafts(
    files: Sequence[FilePath], settings: TraceSettings, member: str | None, format: str | None
) -> Draft:
    """What several files and the settings say together."""
    drafts = list(_each_draft(files, settings, member, format))
    data = [(path, draft) for path, draft in drafts if not draft.auxiliary] or drafts
    for path, draft in data:
        with naming(path):
            check_joinable(data[0][1], draft, data[0][0])
    with naming(_together(files)):
        joined = join([draft for _, draft in data])
        if len(data) > 1:
            joined.fields["file_names"] = tuple(Path(path).name for path, _ in data)
        if len(data) < len(drafts):
            joined.notes.append(f"{len(drafts) - len(data)} files hold no data, and are left out")
        return complete(joined, settings)


def read_draft(source: Source, format: str, settings: TraceSettings) -> Draft:
    """What one file says."""
    if format in ("segy", "su"):
        draft = draft_from_segy(read_segy(source, seismic_unix=format == "su"), settings)
    elif format == "seg2":
        draft = draft_from_seg2(read_seg2(source), source.name, settings)
    elif format == "mala":
        draft = draft_from_mala(read_mala(source), settings)
    elif format == "pulseekko":
        draft = draft_from_pulseekko(read_pulseekko(source), settings)
    elif format == "gssi":
        draft = draft_from_gssi(read_gssi(source), settings)
    elif format == "csv":
        draft = draft_from_columns(source, settings)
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
    files: list[FilePath] = []
    for path in [paths] if isinstance(paths, str | os.PathLike) else paths:
        matches = [] if Path(path).exists() else _matches(Path(os.path.expanduser(path)))
        files += sorted(matches, key=natural) or [path]
    if not files:
        raise ValueError("no file of traces is given")
    return files


def natural(name: str) -> list[int | str]:
    """A key that sorts names with the numbers in them rising."""
    return [int(part) if part.isdecimal() else part for part in re.split(r"(\d+)", name)]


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
