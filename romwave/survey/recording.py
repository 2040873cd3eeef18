"""Recorded traces with their geometry."""

import dataclasses
import math
from typing import TYPE_CHECKING

import numpy as np

from romwave._limits import SAMPLES, TRACES
from romwave._text import span
from romwave.labels.array import length_labels
from romwave.labels.given import as_positions, as_traces, check_clock, first_time

if TYPE_CHECKING:
    import xarray

COMPONENTS = ("x", "y", "z", "pressure")
COORDINATES = tuple(f"{end}_{axis}" for end in ("source", "receiver") for axis in "xyz")
COMPONENT_FIELDS = ("source_component", "receiver_component")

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
            not say.
        centre_frequency: The nominal frequency of the source.
        drive_signal: What drove the source, sampled every `sample_interval` from time zero.
        medium_speed: The nominal wave speed at the sensors.
        element_width: The width of an array element along x.
        clip_level: Samples of this magnitude or more are clipped.
        notes: What the reader repaired or assumed, for showing to the user.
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
    centre_frequency: float | None = None
    drive_signal: np.ndarray | None = None
    medium_speed: float | None = None
    element_width: float | None = None
    clip_level: float | None = None
    notes: tuple[str, ...] = ()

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
                value = component_names(value)
            if value.shape not in ((), (1,), (len(samples),)):
                raise ValueError(f"{name} has shape {value.shape}, for {len(samples)} traces")
            if name in COORDINATES and not np.isfinite(value).all():
                raise ValueError(f"{name} has values that are not finite")
            object.__setattr__(self, name, np.broadcast_to(value, len(samples)).copy())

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


def places_in_words(traces: object) -> str:
    """How many sources and receivers some traces have, and where."""
    parts = []
    for end in ("source", "receiver"):
        places = np.array([getattr(traces, f"{end}_{axis}") for axis in "xyz"])
        ranges = [f"{a}={span(v)} m" for a, v in zip("xyz", places, strict=True) if v.any()]
        number = np.unique(places, axis=1).shape[1]
        parts.append(f"{number} {end}{'s' * (number > 1)} at {', '.join(ranges) or 'zero'}")
    return "; ".join(parts)


def component_names(values: object) -> np.ndarray:
    """An array of names from `COMPONENTS`, whatever their letter case."""
    array = np.asarray(values)
    names = [(v.decode() if isinstance(v, bytes) else str(v)).lower() for v in array.ravel()]
    if unknown := sorted(set(names) - set(COMPONENTS)):
        raise ValueError(f"{unknown[0]!r} is not a component; use {', '.join(COMPONENTS)}")
    return np.array(names, str).reshape(array.shape)
