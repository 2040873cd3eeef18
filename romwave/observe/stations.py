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
MANY = 40  # sources or receivers, beyond which dense ones are thinned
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

    @property
    def weights(self) -> np.ndarray:
        """For FWI: a pair that is known in both directions counts once, with twice the energy."""
        both = self.known & self.known.T
        return np.where(both, np.triu(2**0.5 * both, 1) + np.diag(np.diag(both)), self.known)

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
    return sources.thinned(DENSE * wavelength / (2 if receivers_each <= 4 else 1))


def _kriged(known: Sites, wanted: Sites, wavelength: float) -> np.ndarray:
    """Weights [wanted, known] that interpolate a band-limited wave; zeros where they cannot."""

    def kernel(distances: np.ndarray) -> np.ndarray:
        phases = np.clip(2 * np.pi * BAND * distances / wavelength, 1e-6, 1e12)
        return 2 * j1(phases) / phases

    weights, distances = np.zeros((len(wanted), len(known))), wanted.distances(known)
    for row in np.flatnonzero(distances.min(axis=1) < wavelength):
        near = np.argsort(distances[row])[:NEIGHBOURS]
        between, towards = kernel(known[near].distances(known[near])), kernel(distances[row, near])
        found = np.linalg.solve(between + 1e-3 * np.eye(len(near)), towards)
        weights[row, near] = found if 1 - found @ towards < DOUBT else 0
    return weights


def _between(sites: Sites, shots: np.ndarray, receivers: Sites, wavelength: float) -> Stations:
    """For traces whose sources are the stations `shots`."""
    spread = scipy.sparse.lil_array((len(sites) ** 2, len(shots)))
    for shot in np.unique(shots):
        traces = np.flatnonzero(shots == shot)
        pairs = np.arange(len(sites)) * len(sites) + shot
        spread[np.ix_(pairs, traces)] = _kriged(receivers[traces], sites, wavelength)
    spread = scipy.sparse.csr_array(spread)
    return Stations(sites, spread, (abs(spread).sum(axis=1) > 0).reshape(len(sites), -1))


def lay_out(
    fired: Sites, shots: np.ndarray, receivers: Sites, wavelength: float, rom: bool | None
) -> tuple[Stations, str | None]:
    """Stations for some traces, and why no ROM is built on them, if none is.

    Args:
        shots, receivers: For each trace, which of `fired` is its source, and its receiver.
    """
    at_sources, obstacle = _between(fired, shots, receivers, wavelength), "it was not asked for"
    if rom is not False:
        obstacle = _obstacle(at_sources, wavelength, bool(rom))
    if obstacle is None:
        return at_sources, None
    if rom:
        raise ValueError(f"no ROM can be built, since {obstacle}: leave objective out, for FWI")
    heard, _ = receivers.distinct(wavelength / 10)
    dense = len(heard) > MANY and len(shots) > 4 * len(fired)
    served = fired[np.flatnonzero(_kriged(heard, fired, wavelength).any(axis=1))]
    more = (served + heard).thinned((DENSE if dense else 0.02) * wavelength, len(served))
    sites = fired + heard[more[len(served) :] - len(served)]
    return _between(sites, shots, receivers, wavelength), obstacle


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
        offsets = sites.distances(sites) / wavelength
        middles = (sites.positions[:, None] + sites.positions[None]) / (2 * wavelength)
        self._period, self._delays = wavelength / speed, offsets * wavelength / speed
        self._fills: list[tuple[tuple[int, int], np.ndarray, np.ndarray]] = []
        for pair in np.argwhere(np.triu(~known & (offsets <= NEAR_GAP))):
            a, b = map(int, pair)
            aside = np.linalg.norm(middles - middles[a, b], axis=-1)
            cost = (aside / 0.4) ** 2 + (offsets - offsets[a, b]) ** 2
            cost[~np.triu(known) | (sites.names != sites.names[a])] = np.inf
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
