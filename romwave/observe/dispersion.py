"""The speeds at which each frequency crosses a spread of receivers."""

import numpy as np
from scipy import sparse


def dispersion_image(
    traces: np.ndarray,
    offsets: np.ndarray,
    times: np.ndarray,
    frequencies: np.ndarray,
    speeds: np.ndarray,
    shots: np.ndarray | None = None,
) -> np.ndarray:
    """How well the traces' phases fit a wave that leaves the source, as [frequency, speed].

    This is the phase-shift method. Only differences of phase within a shot count, so neither the
    wavelet, time zero nor the gains matter. One wave alone gives 1 at its phase speed, and noise
    gives about one over the root of the number of a shot's traces.

    Args:
        traces: [trace, time]. Those that are all zero are passed over.
        offsets: Each trace's distance from its source, in metres.
        times: Of the samples, in seconds.
        frequencies: In Hz.
        speeds: The phase speeds to try, in m/s: the same for all, or as [frequency, speed].
        shots: A label for each trace. The image is the root mean square of each shot's own,
            weighted by the number of its traces. By default all are of one shot.
    """
    traces, frequencies = np.asarray(traces, float), np.asarray(frequencies, float)
    live = traces.any(axis=1)
    if not live.any():
        raise ValueError(f"all {len(traces)} traces are zero, so they show no dispersion")
    labels = np.zeros(len(traces)) if shots is None else np.asarray(shots)
    shot = np.unique(labels[live], return_inverse=True)[1]
    distances, distance = np.unique(np.asarray(offsets, float)[live], return_inverse=True)
    turns = 2 * np.pi * np.outer(times, frequencies)
    spectra = traces[live] @ np.cos(turns) - 1j * (traces[live] @ np.sin(turns))
    phases = spectra / np.abs(spectra).clip(np.finfo(float).tiny)
    counts = np.bincount(shot)
    slownesses = 1 / np.broadcast_to(speeds, (len(frequencies), np.shape(speeds)[-1]))
    image = np.empty(slownesses.shape)
    for row, frequency in enumerate(frequencies):
        gathers = sparse.csr_array((phases[:, row], (shot, distance)))
        stacks = gathers @ np.exp(2j * np.pi * frequency * np.outer(distances, slownesses[row]))
        image[row] = (1 / counts) @ np.abs(stacks) ** 2 / counts.sum()
    return np.sqrt(image)
