"""Traces as a matrix between channels, and the sensors that a ROM can be built on."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.distance import cdist

from romwave.observe.sites import Sites, components, ends_of
from romwave.observe.timeline import Record
from romwave.physics.medium import Medium
from romwave.survey.pairing import pair_up
from romwave.survey.recording import Recording

# The powers of sqrt(k) at the receiver and at the source, for each meaning of a trace.
CONVENTIONS = {"physical": (1, 1), "injected": (1, -1), "scaled": (0, 0)}


@dataclass(frozen=True)
class Layout(Record):
    """A recording's useful traces, between the sources that are sensors and their receivers.

    Attributes:
        nearest: For each source, the receiver that stands at it or nearest to it.
        moved: The largest distance between the two, or zero if all stand at the same places.
        unused: How many sources have no receiver near them.
    """

    sources: Sites
    receivers: Sites
    nearest: np.ndarray
    moved: float
    unused: int

    @property
    def offsets(self) -> np.ndarray:
        """Distances [receiver, source], in metres."""
        return cdist(self.receivers.positions, self.sources.positions)

    @property
    def missing(self) -> np.ndarray:
        """[source, source], whether a pair of sensors was recorded in neither direction."""
        return ~(self.live[self.nearest] | self.live[self.nearest].T)

    def scales(self, medium: Medium, convention: str | None) -> dict[str, np.ndarray]:
        """Recorded over simulated amplitudes, near one, for a given convention or else for each."""
        roots = [ends.roots(medium) for ends in (self.receivers, self.sources)]
        receivers, sources = (values / np.median(roots[1]) for values in roots)
        return {
            name: np.outer(receivers**at_receiver, sources**at_source)
            for name, (at_receiver, at_source) in CONVENTIONS.items()
            if convention in (None, name)
        }


def _of_one_quantity(
    recording: Recording, medium: Medium, component: str | None
) -> tuple[Sites, Sites, np.ndarray]:
    """Each trace's source and receiver, and whether both have a component that the ROM uses."""
    known, given = components(medium), (recording.source_component, recording.receiver_component)
    stated = {str(name) for names in given if names is not None for name in np.unique(names)}
    # Receivers that are not described sense what the sources drive.
    only = min(stated) if len(stated) == 1 and given[0] is not None else None
    only = only if only in known else None
    if component and len(stated) == 1 and given[1] is None:
        # The setting outranks a header's one source type.
        recording = replace(recording, source_component=None)
    sources, receivers = ends_of(recording, medium, component or only)
    both = [name for name in known if name in sources.names and name in receivers.names]
    chosen = [name for name in both if component in (None, name)]
    used = np.isin(sources.names, chosen) & np.isin(receivers.names, chosen)
    if not used.any() and (sources + receivers).strains.any():
        raise ValueError(
            "the traces of a fibre or of moment tensors cannot be prepared once. Give invert the "
            "recording itself, or in a case set renew = true"
        )
    if not used.any():
        fired, sensed = (np.unique(ends.names).tolist() for ends in (sources, receivers))
        raise ValueError(
            f"a ROM needs traces with both ends of one component, among {component or list(known)}"
            f", but the sources are {fired} and the receivers are {sensed}"
        )
    if len(quantities := sorted({known[name][0] for name in chosen})) > 1:
        raise ValueError(
            f"the recording has both {' and '.join(quantities)}: set component to choose"
        )
    return sources, receivers, used


def arrange(recording: Recording, medium: Medium, component: str | None) -> Layout:
    """Sort the traces, or say why no ROM can be built from them."""
    *ends, used = _of_one_quantity(recording, medium, component)
    (sources, shot), (receivers, station) = (
        sites[used].distinct(medium.grid.spacing, by_place=True) for sites in ends
    )
    live, names = recording.live[used], (sources.names, receivers.names)
    pairs = shot[live], station[live]
    pairing, refusal = pair_up(sources.positions, receivers.positions, pairs, names)
    if pairing is None or refusal is not None:
        raise ValueError(refusal)
    near = pairing.near
    kept = np.unique(pairing.neighbours) if pairing.moved else pairing.neighbours[:, 0]

    row, column = np.full(len(receivers), -1), np.where(near, np.cumsum(near) - 1, -1)
    row[kept] = np.arange(len(kept))
    good = (row[station] >= 0) & near[shot] & live
    traces = recording.samples[np.flatnonzero(used)[good]].astype(float)
    shape = (len(kept), int(near.sum()), traces.shape[1])
    samples, clipped, copies = np.zeros(shape), np.zeros(shape, bool), np.zeros(shape[:2])
    absent, gaps = np.zeros(shape, bool), recording.absent[np.flatnonzero(used)[good]]
    for trace, gap, *pair in zip(traces, gaps, row[station[good]], column[shot[good]], strict=True):
        samples[*pair] += trace
        absent[*pair] |= gap
        clipped[*pair] |= np.abs(trace) >= (recording.clip_level or np.inf)
        copies[*pair] += 1
    return Layout(
        samples=np.moveaxis(samples / np.maximum(copies, 1)[..., None], -1, 0),
        clipped=np.moveaxis(clipped, -1, 0),
        live=copies > 0,
        times=recording.times,
        absent=np.moveaxis(absent, -1, 0),
        sources=sources[near],
        receivers=receivers[kept],
        nearest=row[pairing.neighbours[:, 0]],
        moved=pairing.moved,
        unused=int(np.count_nonzero(~near)),
    )


def matching(reference: Recording, layout: Layout, medium: Medium, component: str | None) -> Layout:
    """A reference's layout, which must have the recording's channels."""
    other, slack = arrange(reference, medium, component), 0.01 * medium.grid.spacing
    for ours, theirs in ((layout.sources, other.sources), (layout.receivers, other.receivers)):
        same = ours.fields(medium) == theirs.fields(medium)
        if not same or np.abs(ours.positions - theirs.positions).max() > slack:
            raise ValueError("the reference must have the recording's sources and receivers")
    return other
