"""From echoes at the receivers to a full matrix between sensors."""

import numpy as np

from romwave.observe.prepare.layout import Layout
from romwave.observe.prepare.surroundings import Surroundings
from romwave.observe.sites import Sites
from romwave.observe.timeline import Timeline

LEAST_NOISE = 1e-3  # the share of the recorded power that continuation always treats as noise


def _band(line: Timeline) -> np.ndarray:
    power = np.abs(line.transform(line.pulse))
    return (power > 1e-4 * power.max()) & (line.omega > 0)


def _continuation(among: np.ndarray, between: np.ndarray, noise: float) -> np.ndarray:
    """Matrices [frequency, wanted, given]: the best linear estimate under these covariances."""
    return np.linalg.solve(among.mT + noise * np.eye(among.shape[1]), between.mT).mT


def _noise(among: np.ndarray, spectra: np.ndarray) -> float:
    """The likeliest ratio of noise to echoes in power, from what no wave in the medium explains."""
    values, vectors = np.linalg.eigh(among)
    power = np.sum(np.abs(vectors.conj().mT @ spectra) ** 2, axis=2)
    ratios = np.geomspace(1e-6, 1, 25)
    expected = np.maximum(values, 0) + ratios[:, None, None]
    costs = np.log(np.mean(power / expected, axis=2) + 1e-300) + np.log(expected).mean(axis=2)
    return float(ratios[np.argmin(costs @ power.sum(axis=1))])


def at_sources(
    line: Timeline, around: Surroundings, layout: Layout, traces: np.ndarray
) -> np.ndarray:
    """Echoes with the receivers moved to the sources' places, by way of each shot's live ones."""
    if not layout.moved:
        return traces[:, layout.nearest]
    band, spectra = _band(line), line.spectra(traces)
    among, between = around.covariances(layout.receivers, layout.sources, line.omega[band])
    moved = np.zeros((len(spectra), len(layout.sources), len(layout.sources)), complex)
    for live in np.unique(layout.live.T, axis=0):
        shots = np.flatnonzero((live == layout.live.T).all(axis=1))
        matrices = _continuation(among[:, live][:, :, live], between[:, :, live], LEAST_NOISE)
        moved[np.ix_(band, np.arange(moved.shape[1]), shots)] = (
            matrices @ spectra[np.ix_(band, live, shots)]
        )
    return line.traces(moved) * layout.live[layout.nearest]


def by_reciprocity(traces: np.ndarray, trust: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Echoes and their trust, with gaps taken from the opposite direction.

    Pairs that were recorded both ways stay as they are, since their difference shows the noise.
    """
    taken = np.maximum(trust.mT - trust, 0)
    share = taken / np.where(taken > 0, trust.mT, 1)
    return traces + share * traces.mT, trust + taken


def redatumed(
    line: Timeline,
    around: Surroundings,
    layout: Layout,
    traces: np.ndarray,
    virtual: Sites,
    width: float,
) -> np.ndarray:
    """Echoes between elements of some width, as a virtual array of points would have had them."""
    band, alive = _band(line), np.flatnonzero(~layout.missing.all(axis=1))
    spectra = line.spectra(traces)[np.ix_(band, alive, alive)]
    among, between = around.covariances(layout.sources[alive], virtual, line.omega[band], width)
    # The matrices act on both sides, so each takes the root of the noise's share.
    matrices = _continuation(among, between, max(_noise(among, spectra) ** 0.5, LEAST_NOISE))
    moved = np.zeros((len(band), len(virtual), len(virtual)), complex)
    moved[band] = matrices @ spectra @ matrices.mT
    return line.traces(moved)
