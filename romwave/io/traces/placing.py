"""Gives traces their positions from the settings: a pitch, tables, or places that are spelt out.

There is a source for each shot, in the order of the files, and a receiver for each channel. A step
leaves the place of a missing channel free. Coordinates that are not given are zero, and `step` runs
along the first of x, y and z that is given, as in "x=0.6, step=0.1". Two bare numbers are a first
place and a step; for exactly two shots they are refused, unless they are a tuple or the first is
zero.

Without `sources`, the `sensors` fire in turn. `sources` alone keeps the file's receivers. Where the
receivers move with the source, as in a B-scan, their table has a row for each trace. `length_unit`
and `vertical` apply to all forms.

In Python and in a case, a place may also be a mapping such as `{"x": 3, "z": "50 cm"}`.
"""

import dataclasses
import math
import os

import numpy as np

from romwave._text import span
from romwave.io.csv_files import Positions
from romwave.io.places import Places, Spread, names_table, parse_places
from romwave.io.stations import Stations, read_stations
from romwave.io.traces.draft import Draft, TraceSettings, is_square
from romwave.io.units import parse_positive
from romwave.survey.recording import numbered


def place(draft: Draft, settings: TraceSettings) -> None:
    """Take the positions from the settings."""
    given = [key for key in ("pitch", "sensors", "receivers") if getattr(settings, key) is not None]
    if len(given) > 1:
        raise ValueError(f"set one of {' and '.join(given)} to place the receivers, and not both")
    sources = None if settings.sources is None else _given("sources", settings.sources, settings)
    if not given:
        receivers = None
    elif given == ["pitch"]:
        receivers = _linear_array(draft, settings)
    else:
        receivers = _given(given[0], getattr(settings, given[0]), settings)
    tables = [end for end in (receivers, sources) if isinstance(end, Stations)]
    draft.notes += list(dict.fromkeys(note for table in tables for note in table.notes))
    if "scan" in draft.numbers:
        _place_scans(draft, sources, receivers)
    elif isinstance(receivers, Stations) and not isinstance(sources, Spread):
        _place_by_tables(draft, sources or receivers, receivers, settings)
    else:
        _place_shots(draft, sources, receivers)


def _place_shots(
    draft: Draft, sources: Stations | Spread | None, receivers: Stations | Spread | None
) -> None:
    """A source for each shot, and a receiver for each channel."""
    shot, channel = _shots_and_channels(draft, sources, receivers)
    if receivers is not None:
        _put(draft, "receiver", receivers, channel, "channels")
    elif not draft.placed or draft.doubts.keys() & {"length_unit", "vertical"}:
        raise ValueError("set receivers as well as sources, since the file does not place them")
    else:
        draft.notes += ["the receivers stand where the file says", *draft.position_notes]
    if sources is None:
        if receivers is None or shot.max() != channel.max():
            raise ValueError(f"set sources as well, to the places of the {shot.max() + 1} shots")
        draft.notes.append("each shot is put at the receiver of its number; set sources if not")
        sources = receivers
    if isinstance(sources, Stations):
        rows = _shot_rows(draft, sources, len(sources.shot) == shot.max() + 1, shared=False)
        if rows is not None:
            sources, shot = _rows(sources, rows), np.arange(len(rows))
    _put(draft, "source", sources, shot, "shots")


def _shots_and_channels(
    draft: Draft, sources: Stations | Spread | None, receivers: Stations | Spread | None
) -> tuple[np.ndarray, np.ndarray]:
    """For each trace, which shot and which receiver it has, counted from zero."""
    count, numbers = len(draft.samples), draft.numbers
    if draft.matrix:
        return np.divmod(np.arange(count), draft.matrix[1])
    keys = [numbers[key] for key in ("file", "shot") if key in numbers]
    keys += [draft.fields[f"source_{a}"] for a in "xyz" if draft.placed and "shot" not in numbers]
    shot = numbered(np.zeros(count), *keys) - 1
    if not shot.any() and len(np.unique(numbers.get("channel", []))) < count:
        # Nothing tells the shots apart, so a list says how many of them or of receivers there are.
        fired, heard = _listed(sources, "source"), _listed(receivers, "receiver")
        size = heard if heard > 1 else count // fired
        shot = np.arange(count) // size if size and count % size == 0 else shot
    kinds = np.unique(draft.fields.get("receiver_component", [""] * count), return_inverse=True)[1]
    channel = numbers.get("channel", np.zeros(count, int))
    group = numbered(shot, kinds)
    order = np.lexsort((channel, group))
    rank = np.empty(count, int)
    rank[order] = np.arange(count) - np.searchsorted(group[order], group[order])
    # A shot that lacks some channels keeps their places free, unless the numbers run on and on.
    distinct = numbered(shot, channel).max() == count and not kinds.any()
    shared = not shot.any() or len(np.unique(channel)) < count
    whole = _listed(receivers, "receiver") == rank.max() + 1 == np.bincount(shot).min()
    return shot, channel - channel.min() if distinct and shared and not whole else rank


def _place_scans(
    draft: Draft, sources: Stations | Spread | None, receivers: Stations | Spread | None
) -> None:
    """A radar fires once for each trace, and either antenna may move."""
    if sources is None and "source_x" in draft.fields and not draft.placed:
        sources = Spread("sources", np.zeros((1, 3)))  # Only the distance apart was unknown.
    if sources is None or receivers is None:
        raise ValueError(
            "set both sources and receivers for a radar, each to one place or to a first and a "
            "step, as in 0 and '0.6:0.1'"
        )
    scan, count = draft.numbers["scan"], len(draft.samples)
    files = draft.numbers.get("file", 0 * scan)
    ends = {"source": sources, "receiver": receivers}
    stepped = any(isinstance(end, Spread) and end.step is not None for end in ends.values())
    for end, places in ends.items():
        listed, depths = _listed(places, end), draft.numbers.get(f"{end}_depth")
        if listed == count > 1:
            _put(draft, end, places, np.arange(count), "traces")
        elif depths is not None and not stepped:
            _put(draft, end, places, files, "files", depths)
        elif files.any() and (end == "source" or listed == files.max() + 1):
            _put(draft, end, places, files, "files")
        else:
            _put(draft, end, places, scan, "traces")


def _listed(places: Stations | Spread | None, end: str) -> int:
    """How many places are given one by one."""
    if isinstance(places, Stations):
        return int(places.geophone.sum()) if end == "receiver" else len(places.shot)
    return 1 if places is None else len(places.points)


def _rows(table: Stations, rows: np.ndarray) -> Stations:
    fields = {k: v if v is None else v[rows] for k, v in vars(table.positions).items()}
    return Stations.at(dataclasses.replace(table.positions, **fields), [])


def _put(
    draft: Draft,
    end: str,
    places: Stations | Spread,
    index: np.ndarray,
    what: str,
    depths: np.ndarray | None = None,
) -> None:
    """Put one end of each trace at the place of its `index`, or so many `depths` below it."""
    spread = places
    if isinstance(spread, Stations):
        table = _rows(spread, spread.geophone).positions if end == "receiver" else spread.positions
        y = np.zeros_like(table.x) if table.y is None else table.y
        spread = Spread(f"{end}s", np.column_stack([table.x, y, table.z]))
        if table.component is not None and len(table.x):
            draft.fields[f"{end}_component"] = table.component[index % len(table.x)]
    points = dict(zip("xyz", spread.at(index, what).T, strict=True))
    if what == "channels" and index.any() and len(spread.points) == 1 and spread.step is None:
        raise ValueError(
            f"{spread.setting} gives one place, but there are {index.max() + 1} channels; add a "
            "step, as in '0:2'"
        )
    points["z"] = points["z"] if depths is None else (points["z"] + depths).round(9)
    draft.fields |= {f"{end}_{axis}": values for axis, values in points.items()}
    if spread is places:
        ranges = [f"{a}={span(v)} m" for a, v in points.items() if a == "x" or v.any()]
        added = ", with the file's depths added" * (depths is not None)
        draft.notes.append(f"the {end}s are put at {', '.join(ranges)}{added}")


def _place_by_tables(
    draft: Draft, sources: Stations, receivers: Stations, settings: TraceSettings
) -> None:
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
    each = np.arange(len(shot))
    _put(draft, "source", _rows(sources, shot), each, "traces")
    _put(draft, "receiver", _rows(receivers, geophones[channel]), each, "traces")


def _linear_array(draft: Draft, settings: TraceSettings) -> Stations:
    size = draft.matrix[1] if draft.matrix else math.isqrt(len(draft.samples))
    pitch = parse_positive(settings.pitch or 0, "length", "pitch")
    if "source_x" in draft.fields and np.ptp(draft.fields["source_x"]):
        raise ValueError("the file gives its own positions; leave pitch out")
    x = (np.arange(size) - (size - 1) / 2) * pitch
    return Stations.at(Positions(x.round(12), None, np.zeros(size)), [])


def _given(setting: str, value: Places, s: TraceSettings) -> Stations | Spread:
    if isinstance(value, Positions):
        return Stations.at(value, [])
    vertical = "elevation" if s.vertical == "surface" else s.vertical
    if not (isinstance(value, str | os.PathLike) and (names_table(value) or os.path.isfile(value))):
        spread = parse_places(value, setting, s.length_unit)
        if (vertical or "").lower() != "elevation":
            return spread
        step = None if spread.step is None else spread.step * (1, 1, -1)
        return dataclasses.replace(spread, points=spread.points * (1, 1, -1) + 0.0, step=step)
    return read_stations(
        value,
        length_unit=s.length_unit,
        vertical=vertical,
        columns=s.columns,
        decimal=s.decimal,
        encoding=s.encoding,
    )


def _shot_rows(draft: Draft, table: Stations, fits: bool, *, shared: bool) -> np.ndarray | None:
    """The table's row for each trace's shot, or None if traces simply run source by source."""
    numbers = draft.numbers
    if (table.shot >= 0).any() and numbers.keys() & {"shot", "name"}:
        rows = {number: row for row, number in enumerate(table.shot.tolist()) if number >= 0}
        for key in ("shot", "name"):
            told_apart = key in numbers and _tells_files_apart(draft, numbers[key])
            if told_apart and np.isin(numbers[key], list(rows)).all():
                if key == "name":
                    draft.notes.append("shots are found in the table by their files' numbers")
                draft.fields["shot"] = numbers[key]
                return np.array([rows[number] for number in numbers[key].tolist()])
        if not fits:
            absent = np.setdiff1d(numbers.get("shot", numbers.get("name", [])), list(rows))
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
