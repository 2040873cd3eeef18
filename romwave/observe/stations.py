"""Stations that stand for a survey's sources and receivers, and the traces between them."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse
from scipy.interpolate import CubicSpline
from scipy.special import j1

from romwave.observe.sites import Sites
from romwave.observe.timeline import ramp

# Lengths are in wavelengths at the top frequency.
DENSE = 0.45  # sites closer than this say little more than their neighbours do
SPARSE = 1.25  # a ROM on sources farther apart would leave out most of what the receivers heard
BAND = 1.3  # times the top frequency's wavenumber, up to which gathers are interpolated
NEAR_GAP = 1.6  # missing offsets up to this follow from longer ones
STAND_IN_BAND = 1.8  # times that band, for waves in ground that may be slower than the start
KNOWN_BAND = 1.1  # in place of that, where the start is right round the sensors
STAND_IN_DOUBT = 1e-3  # the share of such a wave's energy that stand-ins may miss
MANY = 40  # sources, beyond which dense ones are thinned
MOST_RECEIVERS = 1000  # places, beyond which traces are moved to fewer
NEIGHBOURS = 12  # receivers, from which one station's trace is interpolated
DOUBT = 0.02  # the share of a trace's energy that its interpolation may miss
LEAST_SOURCES = 6  # for a ROM
ROM_SHARE, LEAST_SHARE = 0.5, 0.2  # of the pairs, for a ROM by default and on request


@dataclass(frozen=True)
class Stations:
    """An array whose pairs get traces from the recorded ones.

    Attributes:
        spread: [pair, trace], the weights of that interpolation. Pairs run receiver by receiver.
        known: [receiver, source], the pairs that get one.
    """

    sites: Sites
    spread: scipy.sparse.csr_array
    known: np.ndarray

    @property
    def share(self) -> float:
        """Of the pairs, that are known in either direction."""
        return float(np.mean(self.known | self.known.T))

    def placed(self, traces: np.ndarray, signs: np.ndarray) -> np.ndarray:
        """[time, receiver, source] from [time, trace], completed by reciprocity.

        Args:
            signs: For each station, 1 on a primary field and -1 on a dual one.
        """
        found = (self.spread @ traces.T).T.reshape(-1, *self.known.shape)
        copies = np.maximum(self.known.astype(int) + self.known.T, 1)
        return (found + found.mT * np.outer(signs, signs)) / copies


def shots_to_use(sources: Sites, receivers_each: float, wavelength: float) -> np.ndarray:
    """The indices of the sources that are simulated."""
    if len(sources) <= MANY:
        return np.arange(len(sources))
    # With a few receivers, as at one offset, only the sources sample the medium.
    return np.unique(sources.thinned(DENSE * wavelength / (2 if receivers_each <= 4 else 1)))


def shared_receivers(
    receivers: Sites, shots: np.ndarray, wavelength: float
) -> tuple[Sites, np.ndarray, scipy.sparse.csr_array]:
    """Few places for receivers that have very many, as those of a navigated streamer have.

    Returns:
        The receiver and the shot of each trace there, and its weights on the given traces. One
        that cannot be interpolated stays where it was.
    """
    gap = wavelength / 256
    while len(np.unique(owners := receivers.thinned(gap))) > MOST_RECEIVERS:
        if (gap := 2 * gap) > DENSE * wavelength / 2:
            break
    places, blocks, order = [], [], np.argsort(shots, kind="stable")
    for own in np.split(order, np.flatnonzero(np.diff(shots[order])) + 1):
        wanted = np.unique(owners[own])
        weights = scipy.sparse.csr_array(_kriged(receivers[own], receivers[wanted], wavelength))
        found = np.flatnonzero(np.diff(weights.indptr))
        stay = np.flatnonzero(~np.isin(owners[own], wanted[found]))
        places.append(np.r_[wanted[found], own[stay]])
        kept = scipy.sparse.csr_array(scipy.sparse.eye_array(len(own)))[stay]
        blocks.append(scipy.sparse.vstack([weights[found], kept]))
    weights = scipy.sparse.csr_array(scipy.sparse.block_diag(blocks))[:, np.argsort(order)]
    owners = np.repeat(np.unique(shots), [len(own) for own in places])
    return receivers[np.concatenate(places)], owners, weights


def _kernel(distances: np.ndarray, wavelength: float) -> np.ndarray:
    """How alike a band-limited wave is at places so far apart."""
    phases = np.clip(2 * np.pi * BAND * distances / wavelength, 1e-6, 1e12)
    return 2 * j1(phases) / phases


def _kriged(known: Sites, wanted: Sites, wavelength: float) -> np.ndarray:
    """Weights [wanted, known] that interpolate a band-limited wave; zeros where they cannot."""
    weights, distances = np.zeros((len(wanted), len(known))), wanted.distances(known)
    for row in np.flatnonzero(distances.min(axis=1) < wavelength):
        near = np.argsort(distances[row])[:NEIGHBOURS]
        between = _kernel(known[near].distances(known[near]), wavelength)
        towards = _kernel(distances[row, near], wavelength)
        found = np.linalg.solve(between + 1e-3 * np.eye(len(near)), towards)
        weights[row, near] = found if 1 - found @ towards < DOUBT else 0
    return weights


def _between(sites: Sites, shots: np.ndarray, receivers: Sites, wavelength: float) -> Stations:
    """For traces whose sources are the stations `shots`."""
    spread = scipy.sparse.lil_array((len(sites) ** 2, len(shots)))
    for shot in np.unique(shots[shots >= 0]):
        traces = np.flatnonzero(shots == shot)
        pairs = np.arange(len(sites)) * len(sites) + shot
        spread[np.ix_(pairs, traces)] = _kriged(receivers[traces], sites, wavelength)
    spread = scipy.sparse.csr_array(spread)
    return Stations(sites, spread, (abs(spread).sum(axis=1) > 0).reshape(len(sites), -1))


def at_sources(
    fired: Sites, shots: np.ndarray, receivers: Sites, wavelength: float, asked: bool
) -> tuple[Stations, str | None]:
    """Stations at the sources of some traces, and why no ROM can be built on them, if so.

    Args:
        shots, receivers: For each trace, which of `fired` is its source, or -1 if it must not be
            used; and its receiver.
        asked: Whether the user has asked for a ROM, which may then be a poor one.
    """
    stations = _between(fired, shots, receivers, wavelength)
    return stations, _obstacle(stations, wavelength, asked)


def stand_ins(
    fired: Sites, heard: Sites, wavelength: float, band: float = STAND_IN_BAND
) -> tuple[Sites, np.ndarray]:
    """The fewest receivers from which, with the sources, any wave follows at all receivers.

    Returns:
        Those, and the weights [receiver, source and then stand-in] of that interpolation.
    """
    both, shortest = fired + heard, wavelength / band
    doubts, chosen, columns = np.ones(len(both)), [], np.zeros((len(both), 0))
    while len(chosen) < len(fired) or doubts.max() > STAND_IN_DOUBT:  # Cholesky, with pivoting
        chosen.append(len(chosen) if len(chosen) < len(fired) else int(doubts.argmax()))
        column = _kernel(both.distances(both[np.array(chosen[-1:])])[:, 0], shortest)
        column = (column - columns @ columns[chosen[-1]]) / (doubts[chosen[-1]] + 1e-6) ** 0.5
        doubts, columns = (doubts - column**2).clip(0), np.c_[columns, column]
    sites = both[np.sort(chosen)]
    among, towards = (_kernel(sites.distances(x), shortest) for x in (sites, heard))
    weights = np.linalg.solve(among + 1e-6 * np.eye(len(sites)), towards).T
    return sites[np.arange(len(fired), len(sites))], weights


def _obstacle(stations: Stations, wavelength: float, asked: bool) -> str | None:
    if stations.share < (LEAST_SHARE if asked else ROM_SHARE):
        return (
            f"only {stations.share:.0%} of the pairs of sources have a receiver at one of the two"
            if stations.share
            else "no receiver stands at a source and senses what that drives"
        )
    if not asked and len(stations.sites) < LEAST_SOURCES:
        return f"there are fewer than {LEAST_SOURCES} sources"
    if not asked and (apart := stations.sites.spacing / wavelength) > SPARSE:
        return f"the sources stand {apart:.2g} wavelengths apart"
    return None


class NearOffsets:
    """Fills the missing short offsets from longer ones with nearly the same midpoint.

    Their moveout is taken to be that of the speed at the sensors, as the strongest echoes' is.
    """

    def __init__(self, stations: Stations, wavelength: float, speed: float) -> None:
        sites, known = stations.sites, stations.known | stations.known.T
        offsets, alike = sites.distances(sites) / wavelength, sites.alike(sites)
        middles = (sites.positions[:, None] + sites.positions[None]) / (2 * wavelength)
        self._period, self._delays = wavelength / speed, offsets * wavelength / speed
        self._fills: list[tuple[tuple[int, int], np.ndarray, np.ndarray]] = []
        for pair in np.argwhere(np.triu(~known & (offsets <= NEAR_GAP))):
            a, b = map(int, pair)
            aside = np.linalg.norm(middles - middles[a, b], axis=-1)
            cost = (aside / 0.4) ** 2 + (offsets - offsets[a, b]) ** 2
            cost[~np.triu(known) | ~alike[a]] = np.inf
            if cost.min() < NEAR_GAP**2 + 1:
                others = np.argwhere(cost < cost.min() + 1)
                weights = np.exp(-cost[*others.T])
                self._fills.append(((a, b), others, weights / weights.sum()))

    def __len__(self) -> int:
        return len(self._fills)

    def filled(self, traces: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Traces [time, receiver, source] with those pairs."""
        traces = traces.copy()
        for (a, b), others, weights in self._fills:
            own, total = self._delays[a, b], np.zeros(len(times))
            for (c, d), weight in zip(others, weights, strict=True):
                moved = np.sqrt(np.maximum(times**2 + self._delays[c, d] ** 2 - own**2, 0))
                total += weight * CubicSpline(times, traces[:, c, d])(moved.clip(max=times[-1]))
            after_direct = ramp(times, own + 0.25 * self._period, own + 1.25 * self._period)
            traces[:, a, b] = traces[:, b, a] = total * after_direct
        return traces
