"""What files give towards a recording, and how the parts are put together."""

import dataclasses
import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from romwave.io.guards import FilePath, check_size
from romwave.io.places import Places
from romwave.io.units import parse_positive
from romwave.survey.recording import COMPONENT_FIELDS, COORDINATES, LABELS, STRAIN_FIELDS, Recording
from romwave.survey.strains import stacked_tables

_PER_TRACE = COORDINATES + COMPONENT_FIELDS + STRAIN_FIELDS + LABELS


@dataclasses.dataclass(frozen=True, kw_only=True)
class TraceSettings:
    """The settings of `read_traces`, which describes them."""

    sample_interval: float | str | None = None
    start_time: float | str | None = None
    pitch: float | str | None = None
    sensors: Places | None = None
    sources: Places | None = None
    receivers: Places | None = None
    length_unit: str | None = None
    coordinate_scalar: int | None = None
    vertical: str | None = None
    axes: str | None = None
    variable: str | None = None
    data_file: FilePath | None = None
    columns: str | None = None
    decimal: str | None = None
    encoding: str | None = None

    @property
    def interval(self) -> float | None:
        """`sample_interval` in seconds."""
        value = self.sample_interval
        return None if value is None else parse_positive(value, "time", "sample_interval")

    @property
    def places(self) -> bool:
        """Whether the settings give the positions of the receivers, and so replace the file's."""
        return any(value is not None for value in (self.pitch, self.sensors, self.receivers))


@dataclasses.dataclass
class Draft:
    """What a file gives towards a `Recording`, which may be too little.

    Attributes:
        start_time: One for all traces, or one for each until they are put on one axis.
        fields: Further fields of the recording. A component is "" where a trace has none.
        matrix: The number of sources and of receivers, where traces run source by source.
        doubts: Why a setting is needed, by its name.
        position_notes: Notes that lapse if the settings give the positions.
        numbers: Each trace's "shot", "channel" and so on, by which the settings can place it. A
            radar's have their "scan", and in holes their "source_depth" and "receiver_depth".
        transposed: How many traces there would be if time came first, where nothing rules it out.
        auxiliary: Whether the file holds only traces that are not data.
    """

    samples: np.ndarray
    sample_interval: float | None = None
    start_time: float | np.ndarray = 0.0
    fields: dict[str, Any] = dataclasses.field(default_factory=dict)
    matrix: tuple[int, int] | None = None
    notes: list[str] = dataclasses.field(default_factory=list)
    doubts: dict[str, str] = dataclasses.field(default_factory=dict)
    position_notes: list[str] = dataclasses.field(default_factory=list)
    numbers: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)
    transposed: int | None = None
    auxiliary: bool = False
    recorded: np.ndarray | None = None

    @property
    def placed(self) -> bool:
        """Whether every coordinate is known."""
        return self.fields.keys() >= set(COORDINATES)

    @property
    def starts(self) -> np.ndarray:
        """The time of each trace's first sample."""
        return np.broadcast_to(self.start_time, len(self.samples))

    def keep(self, chosen: np.ndarray) -> None:
        """Leave out the other traces."""
        self.start_time = self.starts[chosen] if np.ndim(self.start_time) else self.start_time
        self.samples, self.matrix = self.samples[chosen], None
        self.recorded = None if self.recorded is None else self.recorded[chosen]
        self.numbers = {name: values[chosen] for name, values in self.numbers.items()}
        self.fields |= {
            name: self.fields[name][chosen] for name in _PER_TRACE if name in self.fields
        }

    def mute(self, absent: np.ndarray) -> None:
        """Mark samples [trace, time] as padding."""
        if absent.any():
            self.samples[absent] = 0
            self.recorded = ~absent if self.recorded is None else self.recorded & ~absent

    def finish(self) -> Recording:
        """The recording, or an error that lists every doubt."""
        if self.doubts or self.sample_interval is None:
            raise ValueError(". Also, ".join(self.doubts.values()))
        return Recording(
            samples=self.samples,
            sample_interval=self.sample_interval,
            recorded=self.recorded,
            start_time=float(self.start_time),
            notes=tuple(self.notes),
            **self.fields,
        )


def check_joinable(first: Draft, other: Draft, name: FilePath) -> None:
    """Refuse a draft that is not sampled as the `first` is, which came from `name`."""
    if other is not first and other.sample_interval != first.sample_interval:
        raise ValueError(
            f"its sample interval is {other.sample_interval} s, but that of {name} is "
            f"{first.sample_interval} s; files that are read together must share a time axis"
        )


def join(drafts: Sequence[Draft]) -> Draft:
    """The traces of several files, one after the other."""
    first = drafts[0]
    if len(drafts) == 1:
        return first
    fields = {name: value for name, value in first.fields.items() if name not in _PER_TRACE}
    for name in _PER_TRACE:
        given = [name in draft.fields for draft in drafts]
        if name in STRAIN_FIELDS and any(given):
            counts = [len(draft.samples) for draft in drafts]
            fields[name] = stacked_tables([draft.fields.get(name) for draft in drafts], counts)
        elif name != "file" and (all(given) or (any(given) and name in COMPONENT_FIELDS)):
            parts = [d.fields.get(name, np.full(len(d.samples), "")) for d in drafts]
            fields[name] = np.concatenate(parts)
    shared = [name for name in first.numbers if all(name in draft.numbers for draft in drafts)]
    numbers = {name: np.concatenate([d.numbers[name] for d in drafts]) for name in shared}
    numbers["file"] = np.repeat(np.arange(len(drafts)), [len(d.samples) for d in drafts])
    samples, recorded = stacked([draft.samples for draft in drafts])
    for draft, end in zip(drafts, np.cumsum([len(d.samples) for d in drafts]), strict=True):
        if draft.recorded is not None:
            recorded[end - len(draft.samples) : end, : draft.samples.shape[1]] = draft.recorded
    return Draft(
        samples,
        first.sample_interval,
        np.concatenate([draft.starts for draft in drafts]),
        fields,
        notes=list(dict.fromkeys(note for draft in drafts for note in draft.notes)),
        doubts={key: doubt for draft in drafts for key, doubt in draft.doubts.items()},
        position_notes=list(dict.fromkeys(n for draft in drafts for n in draft.position_notes)),
        numbers=numbers,
        transposed=first.transposed and first.transposed * len(drafts),
        recorded=None if recorded.all() else recorded,
    )


def stacked(blocks: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Blocks [trace, time] of any length as one that is padded with zeros, and which are data."""
    counts, lengths = np.array([block.shape for block in blocks]).T
    dtype = np.result_type(*{block.dtype for block in blocks})
    check_size([counts.sum(), lengths.max()], dtype.itemsize, "the set of traces")
    samples = np.zeros((counts.sum(), lengths.max()), dtype)
    for block, end in zip(blocks, np.cumsum(counts), strict=True):
        samples[end - len(block) : end, : block.shape[1]] = block
    return samples, np.arange(lengths.max()) < np.repeat(lengths, counts)[:, None]


def last_number(text: str) -> int:
    """The last whole number in a name, or -1."""
    return int([-1, *re.findall(r"\d{1,15}", re.sub(r"\.0*$", "", text))][-1])


def is_square(count: int) -> bool:
    """Whether so many traces can be every pair of one array's elements."""
    return math.isqrt(count) ** 2 == count
