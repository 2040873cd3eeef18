"""Traces as a matrix between channels, and the sensors that a ROM can be built on."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from romwave.physics.medium import Medium
from romwave.survey.pairing import Sites, pair_up
from romwave.survey.sensors import Sensors

if TYPE_CHECKING:
    from romwave.survey.recording import Recording


@dataclass(frozen=True)
class Channels:
    """Places, as [channel, grid axis], and for each which of a quantity's fields it drives."""

    positions: np.ndarray
    fields: np.ndarray
    quantity: str

    def __len__(self) -> int:
        return len(self.fields)

    def __getitem__(self, index: np.ndarray) -> "Channels":
        return Channels(self.positions[index], self.fields[index], self.quantity)

    def joined(self, other: "Channels") -> "Channels":
        """These channels, then the other's."""
        positions = np.concatenate([self.positions, other.positions])
        return Channels(positions, np.concatenate([self.fields, other.fields]), self.quantity)

    def distances(self, points: np.ndarray) -> np.ndarray:
        """Distances [channel, point], in metres."""
        return np.linalg.norm(self.positions[:, None] - points[None], axis=-1)

    def at(self, places: np.ndarray) -> "Channels":
        """Every field of these channels, at each of some other places."""
        fields = np.unique(self.fields)
        positions = np.repeat(places, len(fields), axis=0)
        return Channels(positions, np.tile(fields, len(places)), self.quantity)

    def sensors(self, medium: Medium) -> Sensors:
        """Sensors with these channels in this order, and with directions only if they need them."""
        size = len(medium.system().quantities[self.quantity])
        places, direction = self.positions[::size], None
        whole = np.array_equal(self.fields, np.tile(np.arange(size), len(places)))
        if not whole or not np.array_equal(np.repeat(places, size, axis=0), self.positions):
            places, direction = self.positions, np.eye(size)[self.fields]
        axes = dict(zip(medium.grid.axes, places.T, strict=True))
        return Sensors(
            x=axes["x"], z=axes["z"], y=axes.get("y"), quantity=self.quantity, direction=direction
        )


@dataclass(frozen=True)
class Record:
    """Traces as a matrix.

    Attributes:
        samples: [time, receiver, source]. Repeated traces are averaged, and absent ones are zero.
        clipped: Like `samples`.
        live: [receiver, source], whether the trace is there and holds any signal.
    """

    samples: np.ndarray
    clipped: np.ndarray
    live: np.ndarray
    times: np.ndarray


@dataclass(frozen=True)
class Layout(Record):
    """A recording's useful traces, between the sources that are sensors and their receivers.

    Attributes:
        nearest: For each source, the receiver that stands at it or nearest to it.
        moved: The largest distance between the two, or zero if all stand at the same places.
        unused: How many sources have no receiver near them.
    """

    sources: Channels
    receivers: Channels
    nearest: np.ndarray
    moved: float
    unused: int

    @property
    def offsets(self) -> np.ndarray:
        """Distances [receiver, source], in metres."""
        return self.receivers.distances(self.sources.positions)

    @property
    def missing(self) -> np.ndarray:
        """[source, source], whether a pair of sensors was recorded in neither direction."""
        return ~(self.live[self.nearest] | self.live[self.nearest].T)


def _fields(
    recording: "Recording", medium: Medium, component: str | None
) -> tuple[str, np.ndarray, np.ndarray]:
    """The quantity, and each trace's field at the source and at the receiver; -1 leaves it out."""
    quantities = medium.system().quantities
    vector = next(iter(quantities))
    known = {name[-1]: (vector, i) for i, name in enumerate(quantities[vector])}
    known |= {"pressure": ("pressure", 0)} if "pressure" in quantities else {}
    kind = type(medium).__name__
    if component is not None and component not in known:
        raise ValueError(f"component must be one of {list(known)} in this {kind} medium")
    given = [recording.source_component, recording.receiver_component]
    if component and given[1] is None and given[0] is not None and len(set(given[0])) == 1:
        given[0] = None  # the setting outranks a header's one source type
    stated = [names for names in given if names is not None]
    common = {str(name) for names in stated for name in np.unique(names)}
    assumed = component or (common.pop() if len(common) == 1 else None)
    usual = "pressure" if "pressure" in known else next(iter(known)) if len(known) == 1 else None
    assumed = assumed or (None if stated else usual)
    if len(stated) < 2 and assumed is None:
        raise ValueError(
            "the recording does not say what both its sources and its receivers sense: "
            f"set component to one of {list(known)}"
        )
    ends = [np.full(len(recording.samples), assumed) if n is None else n for n in given]
    both = [name for name in known if all(name in names for names in ends)]
    chosen = [name for name in both if component in (None, name)]
    if not chosen:
        sources, receivers = (np.unique(names).tolist() for names in ends)
        raise ValueError(
            f"a ROM needs sources and receivers of one component, among {component or list(known)}"
            f", but the sources are {sources} and the receivers are {receivers}"
        )
    if len({known[name][0] for name in chosen}) > 1:
        raise ValueError(f"the recording has both pressure and {vector}: set component to choose")
    fields = [
        np.select([names == name for name in chosen], [known[name][1] for name in chosen], -1)
        for names in ends
    ]
    return known[chosen[0]][0], fields[0], fields[1]


def _sites(
    recording: "Recording", end: str, fields: np.ndarray, used: np.ndarray, axes: str
) -> Sites:
    """Those of the used traces, by x, then y, z and field."""
    columns = [getattr(recording, f"{end}_{axis}")[used] for axis in axes[::-1]]
    return Sites.of(np.column_stack(columns), fields[used])


def arrange(recording: "Recording", medium: Medium, component: str | None) -> Layout:
    """Sort the traces, or say why no ROM can be built from them."""
    quantity, fired, sensed = _fields(recording, medium, component)
    used, axes = (fired >= 0) & (sensed >= 0), medium.grid.axes
    if not used.any():
        raise ValueError("no trace has a source and a receiver of the chosen component")
    shots = _sites(recording, "source", fired, used, axes)
    stations = _sites(recording, "receiver", sensed, used, axes)
    traces = np.asarray(recording.samples)[used]
    live = np.isfinite(traces).all(axis=1) & (traces != traces[:, :1]).any(axis=1)
    pairing, refusal = pair_up(shots, stations, live)
    if pairing is None or refusal is not None:
        raise ValueError(refusal)
    sources, receivers = (
        Channels(sites.positions[:, ::-1], sites.fields, quantity) for sites in (shots, stations)
    )
    near, shot, station = pairing.near, shots.of_trace, stations.of_trace
    kept = np.unique(pairing.neighbours) if pairing.moved else pairing.neighbours[:, 0]

    row, column = np.full(len(receivers), -1), np.where(near, np.cumsum(near) - 1, -1)
    row[kept] = np.arange(len(kept))
    good = (row[station] >= 0) & near[shot] & live
    where, traces = (row[station[good]], column[shot[good]]), traces[good].astype(float)
    shape = (len(kept), int(near.sum()), traces.shape[1])
    samples, clipped, copies = np.zeros(shape), np.zeros(shape, bool), np.zeros(shape[:2])
    for trace, pair in zip(traces, zip(*where, strict=True), strict=True):
        samples[pair] += trace
        clipped[pair] |= np.abs(trace) >= (recording.clip_level or np.inf)
        copies[pair] += 1
    return Layout(
        samples=np.moveaxis(samples / np.maximum(copies, 1)[..., None], -1, 0),
        clipped=np.moveaxis(clipped, -1, 0),
        live=copies > 0,
        times=recording.times,
        sources=sources[near],
        receivers=receivers[kept],
        nearest=row[pairing.neighbours[:, 0]],
        moved=pairing.moved,
        unused=int(np.count_nonzero(~near)),
    )
