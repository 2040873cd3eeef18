"""Whether the pairs of sources and receivers in a set of traces are enough for a ROM."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

SAME_PLACE, NEAR = 0.01, 1.0  # from a source to the nearest receiver, in receiver spacings
MOST_MISSING = 0.25
NEIGHBOURS = 6  # receivers that serve a sensor which stands between them


@dataclass(frozen=True)
class Pairing:
    """The sensors: those sources that have a receiver of their own component near them.

    Attributes:
        near: For each source, whether it is a sensor.
        neighbours: [sensor, rank]: its nearest receivers, the last repeated if there are too few.
        spacing: That of the receivers, in metres.
        moved: The farthest that a sensor is from its receiver, or zero if all are at their places.
        recorded: [sensor that fires, sensor that records], whether a live trace joins the two.
        missing: How many pairs of sensors have none in either direction.
    """

    near: np.ndarray
    neighbours: np.ndarray
    spacing: float
    moved: float
    recorded: csr_array
    missing: int


def pair_up(
    sources: np.ndarray,
    receivers: np.ndarray,
    live: tuple[np.ndarray, np.ndarray],
    names: tuple[np.ndarray, np.ndarray] | None = None,
) -> tuple[Pairing | None, str | None]:
    """The sensors, if there are any, and the reason why no ROM can be built, if there is one.

    A ROM needs the response between every two sensors in at least one direction, since
    reciprocity gives the other.

    Args:
        sources, receivers: The positions [site, axis] of the distinct ones.
        live: The source and the receiver of each trace that holds any signal.
        names: The component of each source and of each receiver, unless all are alike.
    """
    shots, places = (np.unique(sites, axis=0) for sites in (sources, receivers))
    if min(len(shots), len(places)) < 2:
        return None, (
            "a ROM needs sources and receivers at two places or more, and the recording has "
            f"sources at {len(shots)} and receivers at {len(places)}. Read all its shots together"
        )
    spacing = float(np.median(np.asarray(KDTree(places).query(places, 2)[0])[:, 1]))
    names = names or (np.zeros(len(sources)), np.zeros(len(receivers)))
    neighbours, distances = _nearest(sources, receivers, *names)
    near = distances <= NEAR * spacing * (1 + 1e-6)
    if len(np.unique(sources[near], axis=0)) < 2:
        return None, (
            f"sources lie {distances.min():g} m or more from the receivers, which are {spacing:g} "
            "m apart; a ROM needs two sources within one such spacing of a receiver"
        )
    # Each trace serves every sensor for which its receiver is the nearest.
    count, used = int(near.sum()), near[live[0]]
    ends = (np.cumsum(near) - 1)[live[0][used]], live[1][used]
    recorded = csr_array((np.ones(used.sum()), ends), shape=(count, len(receivers)))
    recorded = csr_array(recorded[:, neighbours[near, 0]].astype(bool))
    missing, moved = count**2 - int((recorded + recorded.T).nnz), float(distances[near].max())
    moved = moved if moved > SAME_PLACE * spacing else 0.0
    refusal = (
        f"{missing} of {count**2} pairs of sensors are missing or dead in both directions, and at "
        "most a quarter can be filled in. Keep only the shots that share their receivers"
    )
    pairing = Pairing(near, neighbours[near], spacing, moved, recorded, missing)
    return pairing, refusal if missing > MOST_MISSING * count**2 else None


def _nearest(
    sources: np.ndarray, receivers: np.ndarray, fired: np.ndarray, sensed: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each source's nearest receivers of its own component, and the distance to the first."""
    neighbours, least = np.zeros((len(sources), NEIGHBOURS), int), np.full(len(sources), np.inf)
    for name in np.intersect1d(fired, sensed):
        ours, theirs = fired == name, np.flatnonzero(sensed == name)
        count = min(2 * NEIGHBOURS, len(theirs))
        tree = KDTree(receivers[theirs])
        distances, found = (np.reshape(x, (-1, count)) for x in tree.query(sources[ours], count))
        order = np.lexsort((found, distances))  # of two that are as near, the first
        order = order[:, np.minimum(np.arange(NEIGHBOURS), count - 1)]
        neighbours[ours], least[ours] = theirs[np.take_along_axis(found, order, 1)], distances[:, 0]
    return neighbours, least
