"""Traces that an instrument has spoilt: clipped, reversed, or hum alone. They are [trace, ...]."""

import numpy as np

FLAT, SHOULDER = 0.98, 0.8  # of a trace's extreme
STEEP = 1.6  # the time above the shoulder over that at the top; 3.2 for a round peak
LEAST_RUN = 3  # samples at the top
ALIKE = 0.6  # of the usual likeness of a trace's spectrum to the others', below which it is hum
OPPOSED = 0.5  # the correlation of moveouts that tells a reversed channel from its neighbours


def clipped_samples(samples: np.ndarray, shots: np.ndarray) -> np.ndarray:
    """Those at a level that cuts the loudest traces of a shot off flat."""
    samples = samples - np.median(samples, axis=1, keepdims=True)
    sizes = np.abs(samples)
    peaks, loudest = sizes.max(axis=1), np.zeros(shots.max() + 1)
    np.maximum.at(loudest, shots, peaks)
    found = np.zeros(samples.shape, bool)
    for trace in np.flatnonzero((peaks > 0) & (peaks >= SHOULDER * loudest[shots])):
        for signed in (samples[trace], -samples[trace]):
            if (level := signed.max()) >= SHOULDER * peaks[trace] and _is_cut(signed / level):
                found[trace] |= sizes[trace] >= FLAT * level
    return found


def _is_cut(trace: np.ndarray) -> bool:
    humps = np.cumsum(trace < SHOULDER)[trace >= SHOULDER]
    tops = np.bincount(humps, trace[trace >= SHOULDER] >= FLAT)
    return bool(np.any((tops >= LEAST_RUN) & (np.bincount(humps) <= STEEP * tops)))


def like_the_rest(amplitudes: np.ndarray) -> np.ndarray:
    """Whether each amplitude spectrum has the usual shape, and is not hum or hiss alone."""
    amplitudes = amplitudes / np.linalg.norm(amplitudes, axis=1, keepdims=True).clip(1e-300)
    alike = amplitudes @ np.median(amplitudes, axis=0)
    return alike >= ALIKE * np.median(alike)


def reversed_traces(spectra: np.ndarray, shots: np.ndarray, channels: np.ndarray) -> np.ndarray:
    """Those of channels whose sign breaks the moveout of both neighbours, in most shots.

    The traces of a shot must run along its spread.
    """
    order = np.argsort(shots, kind="stable")
    if len(order) < 5:
        return np.zeros(len(shots), bool)
    steps = spectra[order[1:]] * spectra[order[:-1]].conj()
    steps /= np.linalg.norm(steps, axis=1, keepdims=True).clip(1e-300)
    alike = np.real(np.sum(steps[1:] * steps[:-1].conj(), axis=1))  # centred on each trace
    inside = shots[order[4:]] == shots[order[:-4]]
    if not inside.any() or np.median(alike[1:-1][inside]) < OPPOSED:
        return np.zeros(len(shots), bool)
    opposed = (np.maximum(alike[:-2], alike[2:]) < -OPPOSED) & (alike[1:-1] > OPPOSED)
    owners, size = channels[order[2:-2]][inside], channels.max() + 1
    votes = np.bincount(owners, opposed[inside], size)
    enough = votes >= min(2, len(np.unique(shots)))
    return (enough & (votes > np.bincount(owners, minlength=size) / 2))[channels]
