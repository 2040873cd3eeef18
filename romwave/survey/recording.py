"""Recorded traces with their geometry."""

import dataclasses
import math
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from romwave._limits import SAMPLES, TRACES
from romwave._text import span
from romwave.labels.array import length_labels
from romwave.labels.given import as_positions, as_traces, check_clock, first_time
from romwave.survey.lines import Line, find_lines
from romwave.survey.selection import Choice, choose
from romwave.survey.strains import STRAINS, checked_tables, in_space, stacked_tables

if TYPE_CHECKING:
    import xarray

COMPONENTS = ("x", "y", "z", "pressure")
COORDINATES = tuple(f"{end}_{axis}" for end in ("source", "receiver") for axis in "xyz")
COMPONENT_FIELDS = ("source_component", "receiver_component")
STRAIN_FIELDS = tuple(f"{end}_{table}" for end in ("source", "receiver") for table in STRAINS)
LABELS = ("file", "shot", "channel")

# The single numbers that a file may add, and the kind of quantity that each is.
EXTRAS = {
    "centre_frequency": "frequency",
    "medium_speed": "speed",
    "element_width": "length",
    "clip_level": None,
}


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Recording:
    """Traces on one time axis, in SI units, with z downward.

    Each coordinate and component has one entry a trace; a single value stands for all of them.
    An xarray follows its labels.

    Attributes:
        samples: [trace, time], in the file's own amplitude unit. A dead trace is all zeros.
        recorded: [trace, time], False where a sample is padding or was muted. Such a sample is
            zero, and no inversion fits it. None if all are data.
        sample_interval: Seconds between samples.
        start_time: Seconds from the firing of the source to the first sample. By default the
            first time of an xarray, and else zero.
        source_x, source_y, source_z: Where each trace's source stands, in metres.
        receiver_x, receiver_y, receiver_z: Where its receiver stands.
        source_component, receiver_component: "x", "y", "z" or "pressure"; None if the file does
            not say. A trace that has one of the next gets "moment" or "fibre".
        source_moment, receiver_moment: Moment tensors, as for `Sensors`: one for all traces or one
            for each, which is zero for another component. They are 3 x 3, or else 2 x 2 in the
            plane of a 2-D grid. `with_moments` gives them by shot.
        source_gauge, receiver_gauge: Likewise the corners [corner, component] of a piece of fibre,
            counted from the channel's position. `on_fibre` works them out.
        centre_frequency: The nominal frequency of the source.
        drive_signal: What drove the source, sampled every `sample_interval` from time zero.
        medium_speed: The nominal wave speed at the sensors.
        element_width: The width of an array element along x.
        clip_level: Samples of this magnitude or more are clipped.
        file, shot, channel: Each trace's numbers, as the instrument counts them. By default there
            is one file, and shots and channels count the places of sources and receivers from 1.
        file_names: Those of files 1, 2 and so on, if several were read together.
        notes: What the reader repaired or assumed, for showing to the user.
        _numbered: Not to be given. It lets `dataclasses.replace` number other traces anew.
    """

    samples: np.ndarray
    recorded: np.ndarray | None = None
    sample_interval: float
    start_time: float = None  # pyright: ignore[reportAssignmentType]
    source_x: np.ndarray
    source_y: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros(1))
    source_z: np.ndarray
    receiver_x: np.ndarray
    receiver_y: np.ndarray = dataclasses.field(default_factory=lambda: np.zeros(1))
    receiver_z: np.ndarray
    source_component: np.ndarray | None = None
    receiver_component: np.ndarray | None = None
    source_moment: np.ndarray | None = None
    receiver_moment: np.ndarray | None = None
    source_gauge: np.ndarray | None = None
    receiver_gauge: np.ndarray | None = None
    centre_frequency: float | None = None
    drive_signal: np.ndarray | None = None
    medium_speed: float | None = None
    element_width: float | None = None
    clip_level: float | None = None
    file: np.ndarray = None  # pyright: ignore[reportAssignmentType]
    shot: np.ndarray = None  # pyright: ignore[reportAssignmentType]
    channel: np.ndarray = None  # pyright: ignore[reportAssignmentType]
    file_names: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    _numbered: int | None = dataclasses.field(default=None, repr=False)

    __iter__ = None

    def __post_init__(self) -> None:
        samples = np.asarray(as_traces(self.samples, "samples", ("trace", "time")))
        if samples.ndim != 2 or samples.size == 0:
            raise ValueError(f"samples must be [trace, time], not of shape {samples.shape}")
        TRACES.check(len(samples), "the recording")
        SAMPLES.check(samples.shape[1], "the recording")
        if self.start_time is None:
            object.__setattr__(self, "start_time", first_time(self.samples, self.sample_interval))
        if not (0 < self.sample_interval < math.inf and math.isfinite(self.start_time)):
            raise ValueError("sample_interval must be positive, and start_time finite")
        check_clock(self.samples, "samples", self.start_time, self.sample_interval)
        labelled = getattr(self.samples, "coords", {}).get("recorded")
        recorded = _mask(labelled if self.recorded is None else self.recorded, samples.shape)
        object.__setattr__(self, "recorded", recorded)
        samples = samples if recorded is None else np.where(recorded, samples, 0)
        object.__setattr__(self, "samples", samples)
        for name in COORDINATES + COMPONENT_FIELDS:
            value = getattr(self, name)
            if value is None and name in COMPONENT_FIELDS:
                continue
            if name in COORDINATES:
                value = np.asarray(as_positions(value, name), float)
            else:
                value = component_names(value, strains=True)
            if value.shape not in ((), (1,), (len(samples),)):
                raise ValueError(f"{name} has shape {value.shape}, for {len(samples)} traces")
            if name in COORDINATES and not np.isfinite(value).all():
                raise ValueError(f"{name} has values that are not finite")
            object.__setattr__(self, name, np.broadcast_to(value, len(samples)).copy())
        for end in ("source", "receiver"):
            self._name_strains(end)
        for name in LABELS:
            object.__setattr__(self, name, self._numbers(name))
        object.__setattr__(self, "_numbered", len(samples))

    def _name_strains(self, end: str) -> None:
        """Check the moments and the gauges at one end, and give their traces that component."""
        count, names = len(self.samples), getattr(self, f"{end}_component")
        taken = np.zeros(count, bool)
        for table, component in STRAINS.items():
            tables = checked_tables(getattr(self, field := f"{end}_{table}"), field, count)
            object.__setattr__(self, field, tables)
            own = np.zeros(count, bool) if tables is None else tables.any(axis=(1, 2))
            if (own & taken).any():
                raise ValueError(
                    f"the {end} of trace {np.argmax(own & taken)} has a moment and a gauge"
                )
            taken |= own
            names = np.where(own, component, "" if names is None else names) if own.any() else names
        if names is None:
            return
        if (bare := ~taken & ~np.isin(names, COMPONENTS)).any():
            raise ValueError(
                f"the {end} of trace {np.argmax(bare)} has no {end}_moment and no {end}_gauge, so "
                f"its {end}_component must be one of {', '.join(COMPONENTS)}"
            )
        object.__setattr__(self, f"{end}_component", names)

    def with_moments(self, moments: ArrayLike | list) -> "Recording":
        """The recording, with sources that are moment tensors.

        Args:
            moments: One for all shots, or one for each, by rising number; see `source_moment`.
                Their sizes need not be known, since each source's gain is estimated.
        """
        shots, which = np.unique(self.shot, return_inverse=True)
        tables = checked_tables(moments, "moment", len(shots), "shots")
        if tables is None or not tables.any(axis=(1, 2)).all():
            raise ValueError("every moment must be finite and not zero")
        return dataclasses.replace(self, source_moment=tables[which], source_gauge=None)

    def on_fibre(
        self,
        gauge_length: float,
        *,
        x: ArrayLike | None = None,
        z: ArrayLike | None = None,
        y: ArrayLike = 0.0,
        traces: ArrayLike | None = None,
        others: str | None = None,
    ) -> "Recording":
        """The recording, with receivers that are a fibre's channels (DAS).

        Each reads the strain rate over a gauge round its place. If all traces are strains instead,
        the estimated wavelet takes that up.

        Args:
            gauge_length: In metres.
            x, z, y: The fibre's corners, as for `fibre`. By default it runs through the receivers
                in the order of their `channel`, and straight on at both ends.
            traces: Those that are on it, as `chosen` gives them. By default all.
            others: The component of the other receivers, if the recording gives none.
        """
        # These load JAX, which reading a file does without.
        from romwave._arrays import positive
        from romwave.survey.fibre import gauges_beside, gauges_through

        gauge, count = positive(gauge_length, "gauge_length"), len(self.samples)
        ours = np.arange(count)[slice(None) if traces is None else np.asarray(traces)]
        places = np.column_stack([getattr(self, f"receiver_{axis}")[ours] for axis in "xyz"])
        rows = np.c_[self.channel[ours], places.round(9) + 0.0]
        rows, which = np.unique(rows, axis=0, return_inverse=True)
        if x is not None and z is not None:
            lines = (np.atleast_1d(as_positions(*item)) for item in ((x, "x"), (y, "y"), (z, "z")))
            corners = np.column_stack(np.broadcast_arrays(*lines)).astype(float)
            if not np.isfinite(corners).all() or not np.ptp(corners, axis=0).any():
                raise ValueError("a fibre needs two different corners or more, all finite")
            gauges = gauges_beside(rows[:, 1:], corners, gauge)
        elif x is not None or z is not None:
            raise ValueError("a fibre's corners need both x and z")
        elif (twice := np.diff(rows[:, 0]) == 0).any():
            raise ValueError(
                f"channel {rows[np.argmax(twice), 0]:g} stands at several places, so the channels "
                "do not show how the fibre runs: give its corners"
            )
        else:
            gauges = gauges_through(rows[:, 1:], gauge)
        index, old = np.arange(count), self.receiver_gauge
        index[ours] = count + which.ravel()
        tables = stacked_tables([old if old is None else in_space(old), gauges], [count, len(rows)])
        names = others if self.receiver_component is None else self.receiver_component
        if names is None and (index < count).any():
            raise ValueError("the receivers off the fibre have no component: set others, as to 'z'")
        assert tables is not None
        changes: dict[str, Any] = {"receiver_gauge": tables[index], "receiver_component": names}
        return dataclasses.replace(self, **changes)

    def _strains(self, end: str) -> np.ndarray:
        """For each trace, a number for the moment or the gauge of its "source" or "receiver"."""
        tables = (getattr(self, f"{end}_{table}") for table in STRAINS)
        rows = [x.reshape(len(x), -1) for x in tables if x is not None]
        return numbered(*rows) if rows else np.ones(len(self.samples), int)

    def _numbers(self, name: str) -> np.ndarray:
        value, count = getattr(self, name), len(self.samples)
        if value is None or (np.shape(value) == (self._numbered,) != (count,)):
            if name == "file":
                return np.ones(count, int)
            end = "source" if name == "shot" else "receiver"
            return numbered(*(getattr(self, f"{end}_{axis}") for axis in "xyz"), self._strains(end))
        value = np.asarray(value)
        if value.shape not in ((), (1,), (count,)) or not is_whole(value):
            raise ValueError(f"{name} must be one whole number, or one for each of {count} traces")
        return np.broadcast_to(value, count).astype(int)

    def select(self, **choice: Unpack[Choice]) -> "Recording":
        """The traces that meet every key. If none does, the error says which key left none.

        Numbers are one, a list, a `range`, or a text such as "1-24, 30". A range of places or
        angles is (low, high) with both ends included, and None for an open end.

        Args:
            **choice: `file` takes numbers from 1, names or patterns; `shot` and `channel` take
                numbers; `line` is the number of one of `lines`. `source_x` to `receiver_z` take
                ranges in metres, and `x`, `y` and `z` hold for both ends. `offset` is the
                distance from source to receiver, and `angle` that line's degrees from the
                horizontal, up or down.
        """
        return self[self.chosen(**choice)]

    def chosen(self, **choice: Unpack[Choice]) -> np.ndarray:
        """For each trace, whether `select` keeps it.

        Args:
            **choice: As for `select`.
        """
        return choose(self, choice)

    def __getitem__(self, traces: Any) -> "Recording":
        """The traces that a mask, their indices or a slice picks."""
        index = np.atleast_1d(np.arange(len(self.samples))[traces])
        if not index.size:
            raise ValueError("the index leaves no trace")
        names = ("samples", "recorded", *COORDINATES, *COMPONENT_FIELDS, *STRAIN_FIELDS, *LABELS)
        fields = {name: getattr(self, name) for name in names}
        return dataclasses.replace(
            self, **{k: v[index] for k, v in fields.items() if v is not None}
        )

    @property
    def lines(self) -> tuple[Line, ...]:
        """The straight lines of receivers on the map, each with the shots that lie on it."""
        sources = np.column_stack([self.source_x, self.source_y])
        receivers = np.column_stack([self.receiver_x, self.receiver_y])
        return find_lines(sources, receivers, self.shot, self.channel)

    @property
    def times(self) -> np.ndarray:
        """The time of each sample."""
        return self.start_time + self.sample_interval * np.arange(self.samples.shape[1])

    @property
    def live(self) -> np.ndarray:
        """For each trace, whether it is finite and holds any signal."""
        samples, recorded = self.samples, self.recorded
        first = 0 if recorded is None else recorded.argmax(axis=1)
        changed = samples != samples[np.arange(len(samples)), first][:, None]
        changed = changed if recorded is None else changed & recorded
        return np.isfinite(samples).all(axis=1) & np.asarray(changed.any(axis=1))

    @property
    def offsets(self) -> np.ndarray:
        """From each trace's source to its receiver, in metres."""
        apart = [getattr(self, f"receiver_{a}") - getattr(self, f"source_{a}") for a in "xyz"]
        return np.linalg.norm(apart, axis=0)

    @property
    def absent(self) -> np.ndarray:
        """[trace, time], whether a sample was not recorded."""
        return np.zeros(self.samples.shape, bool) if self.recorded is None else ~self.recorded

    def to_xarray(self) -> "xarray.Dataset":
        """Every field but the notes: `samples` has the geometry as its coordinates."""
        import xarray

        dataset = xarray.Dataset(
            {"samples": (("trace", "time"), self.samples)},
            coords={"time": ("time", self.times, {"units": "s"})}
            | {name: ("trace", getattr(self, name), length_labels(name)) for name in COORDINATES},
        )
        for name in ("sample_interval", "start_time", *EXTRAS):
            if getattr(self, name) is not None:
                dataset.attrs[name] = float(getattr(self, name))
        for name in COMPONENT_FIELDS:
            if getattr(self, name) is not None:
                dataset.coords[name] = ("trace", getattr(self, name))
        for name in (name for name in STRAIN_FIELDS if getattr(self, name) is not None):
            unit = {"units": "m"} if name.endswith("gauge") else {}
            dataset[name] = (("trace", f"{name}_row", f"{name}_axis"), getattr(self, name), unit)
        dataset.coords.update({name: ("trace", getattr(self, name)) for name in LABELS})
        if self.file_names:
            dataset.attrs["file_names"] = "\n".join(self.file_names)
        if self.recorded is not None:
            dataset.coords["recorded"] = (("trace", "time"), self.recorded)
        if self.drive_signal is not None:
            dataset["drive_signal"] = ("drive_sample", self.drive_signal)
        return dataset

    def __repr__(self) -> str:
        traces, samples = self.samples.shape
        head = f"{traces} traces of {samples} samples, {span(self.times)} s"
        return f"Recording({head}; {places_in_words(self)})"


def _mask(recorded: object, shape: tuple[int, ...]) -> np.ndarray | None:
    """The field `recorded`, checked."""
    if recorded is None:
        return None
    mask = np.asarray(as_traces(recorded, "recorded", ("trace", "time")))
    if mask.shape != shape or mask.dtype != bool:
        raise ValueError(
            f"recorded must be True or False for each of the samples, {shape}, but it is "
            f"{mask.dtype} of shape {mask.shape}; cut it as you cut the samples"
        )
    return None if mask.all() else mask


def numbered(*keys: np.ndarray) -> np.ndarray:
    """A number from 1 for each distinct set of values, in the order in which they first occur."""
    rows = np.column_stack(keys).round(9) + 0.0
    _, first, which = np.unique(rows, axis=0, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[which.ravel()] + 1


def is_whole(values: np.ndarray) -> bool:
    """Whether an array holds only whole numbers."""
    return values.dtype.kind in "fiu" and bool(
        ((abs(values) < 2**53) & (values == values.round())).all()
    )


def places_in_words(traces: object) -> str:
    """How many sources and receivers some traces have, and where."""
    parts = []
    for end in ("source", "receiver"):
        places = np.array([getattr(traces, f"{end}_{axis}") for axis in "xyz"])
        ranges = [f"{a}={span(v)} m" for a, v in zip("xyz", places, strict=True) if v.any()]
        number = np.unique(places, axis=1).shape[1]
        parts.append(f"{number} {end}{'s' * (number > 1)} at {', '.join(ranges) or 'zero'}")
    return "; ".join(parts)


def component_names(values: object, strains: bool = False) -> np.ndarray:
    """An array of names from `COMPONENTS`, and perhaps `STRAINS`, whatever their letter case."""
    array = np.asarray(values)
    names = [(v.decode() if isinstance(v, bytes) else str(v)).lower() for v in array.ravel()]
    if unknown := sorted(set(names) - {*COMPONENTS, *(STRAINS.values() if strains else ())}):
        raise ValueError(f"{unknown[0]!r} is not a component; use {', '.join(COMPONENTS)}")
    return np.array(names, str).reshape(array.shape)
