"""Gives traces their positions from the settings: a pitch, or tables."""

import math

import numpy as np

from romwave.io.csv_files import Positions
from romwave.io.guards import FilePath
from romwave.io.stations import Stations, read_stations
from romwave.io.traces.draft import Draft, TraceSettings, is_square
from romwave.io.units import parse_positive


def place(draft: Draft, settings: TraceSettings) -> None:
    """Take the positions from the settings."""
    if (settings.pitch is None) == (settings.sensors is None):
        raise ValueError("set one of pitch and sensors to place the receivers, and not both")
    if settings.sensors is None:
        receivers = _linear_array(draft, settings)
    else:
        receivers = _stations(settings.sensors, settings)
    sources = receivers if settings.sources is None else _stations(settings.sources, settings)
    draft.notes += list(dict.fromkeys([*receivers.notes, *sources.notes]))
    geophones = np.flatnonzero(receivers.geophone)
    shape = len(sources.shot), len(geophones)
    fits = math.prod(shape) == len(draft.samples) and draft.matrix in (None, shape)
    shot = _shot_rows(draft, sources, fits, shared=sources is receivers)
    if shot is not None:
        channel = _geophones(draft, sources, shot, len(geophones))
    elif fits:
        shot, channel = np.divmod(np.arange(len(draft.samples)), shape[1])
        _check_time_axis(draft, settings)
    elif (shot := _moving(draft, *shape, shared=sources is receivers)) is not None:
        channel = np.arange(len(shot))
        draft.notes.append("the receivers move with the source: each trace has its own row")
    else:
        raise ValueError(
            f"{shape[0]} sources and {shape[1]} receivers do not make the file's "
            f"{draft.matrix or len(draft.samples)} traces; check sensors, sources and axes"
        )
    for end, table, row in (("source", sources, shot), ("receiver", receivers, geophones[channel])):
        places = table.positions
        y = np.zeros_like(places.x) if places.y is None else places.y
        for axis, values in zip("xyz", (places.x, y, places.z), strict=True):
            draft.fields[f"{end}_{axis}"] = values[row]
        if places.component is not None:
            draft.fields[f"{end}_component"] = places.component[row]


def _linear_array(draft: Draft, settings: TraceSettings) -> Stations:
    size = draft.matrix[1] if draft.matrix else math.isqrt(len(draft.samples))
    pitch = parse_positive(settings.pitch or 0, "length", "pitch")
    if "source_x" in draft.fields and np.ptp(draft.fields["source_x"]):
        raise ValueError("the file gives its own positions; leave pitch out")
    x = (np.arange(size) - (size - 1) / 2) * pitch
    return Stations.at(Positions(x.round(12), None, np.zeros(size)), [])


def _stations(value: FilePath | Positions, s: TraceSettings) -> Stations:
    if isinstance(value, Positions):
        return Stations.at(value, [])
    return read_stations(
        value,
        length_unit=s.length_unit,
        vertical="elevation" if s.vertical == "surface" else s.vertical,
        columns=s.columns,
        decimal=s.decimal,
        encoding=s.encoding,
    )


def _shot_rows(draft: Draft, table: Stations, fits: bool, *, shared: bool) -> np.ndarray | None:
    """The table's row for each trace's shot, or None if traces simply run source by source."""
    numbers = draft.numbers
    if (table.shot >= 0).any() and "shot" in numbers:
        rows = {number: row for row, number in enumerate(table.shot.tolist()) if number >= 0}
        for key in ("shot", "name"):
            told_apart = key in numbers and _tells_files_apart(draft, numbers[key])
            if told_apart and np.isin(numbers[key], list(rows)).all():
                if key == "name":
                    draft.notes.append("shots are found in the table by their files' numbers")
                return np.array([rows[number] for number in numbers[key].tolist()])
        if not fits:
            absent = np.setdiff1d(numbers["shot"], list(rows))
            cause = f"has no shot {absent[0]}" if absent.size else "cannot tell the files apart"
            raise ValueError(f"the table of positions {cause}; check its column shot")
    station = numbers.get("station")
    usable = shared and not fits and station is not None and _tells_files_apart(draft, station)
    if usable and station is not None and 0 < station.min() <= station.max() <= len(table.shot):
        draft.notes.append(
            "each source is put at the table's row that its station number gives; set sources if "
            "they stood elsewhere"
        )
        return station - 1
    return None


def _moving(draft: Draft, sources: int, receivers: int, *, shared: bool) -> np.ndarray | None:
    """Each trace's source, if there is a receiver for each trace, as in a scan along a line."""
    count, files = len(draft.samples), draft.numbers.get("file")
    if receivers != count:
        return None
    if draft.matrix and draft.matrix[0] == sources:
        return np.arange(count) // draft.matrix[1]
    if files is not None and files[-1] + 1 == sources:
        return files
    return np.arange(count) if sources == count and not shared else None


def _tells_files_apart(draft: Draft, numbers: np.ndarray) -> bool:
    """False where several files all bear one number, as when a recorder never advanced it."""
    return bool(np.ptp(numbers) or not draft.numbers.get("file", np.zeros(1)).any())


def _geophones(draft: Draft, table: Stations, shot: np.ndarray, count: int) -> np.ndarray:
    """Which receiver, counted from zero, recorded each trace."""
    channels, files = draft.numbers["channel"], draft.numbers.get("file", 0 * shot)
    found = np.empty(len(shot), int)
    for row, file in np.unique(np.stack([shot, files], 1), axis=0):
        own = np.flatnonzero((shot == row) & (files == file))
        first = max(table.first_geophone[row], 1) - 1
        size = table.num_geophones[row] if table.num_geophones[row] > 0 else count - first
        # A whole spread goes by order, since auxiliary channels may have taken some numbers.
        order = np.argsort(np.argsort(channels[own], kind="stable"))
        index = order if len(own) == size else channels[own] - 1
        if index.min() < 0 or index.max() >= size or first + size > count:
            raise ValueError(
                f"the shot in row {row + 1} of the table has {len(own)} traces, of channels "
                f"{channels[own].min()} to {channels[own].max()}, which do not fit {size} "
                f"geophones from number {first + 1} of {count}; check first_geophone and "
                "num_geophones"
            )
        found[own] = first + index
    return found


def _check_time_axis(draft: Draft, settings: TraceSettings) -> None:
    """Ask which axis is time, if the array would fit the sensors either way round."""
    count, other = len(draft.samples), draft.transposed
    free = settings.pitch is not None and settings.sources is None
    if not other or 1 in draft.samples.shape or not (other == count or (free and is_square(other))):
        return
    # Traces are sampled finely in time, so neighbours in time are the more alike.
    part = draft.samples[:2048, :2048].astype(float)
    across, along = (float(np.mean(np.diff(part, axis=k) ** 2)) for k in (0, 1))
    cause = "the array does not name its axes, and fits the sensors either way round"
    if across < along / 4 or (count > other and across < 2 * along):
        draft.doubts["axes"] = f"{cause}; set axes to 'time,trace' or to 'trace,time'"
    else:
        draft.notes.append(f"{cause}; time is taken as the last, unless axes is 'time,trace'")
