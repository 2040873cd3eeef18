"""The loss that shows in amplitudes, once spreading is taken out of them."""

import numpy as np

SURE = 3.0  # standard errors, by which a decay must exceed zero
LEAST_TRACES = 6


def decay_rate(amplitudes: np.ndarray, distances: np.ndarray, gathers: np.ndarray) -> float | None:
    """In nepers a metre, where each gather has its own gain. None if no decay is sure."""
    known = np.isfinite(amplitudes) & (amplitudes > 0)
    if known.sum() < LEAST_TRACES:
        return None
    gather = np.unique(gathers[known], return_inverse=True)[1]
    x, y = (
        values - (np.bincount(gather, values) / np.bincount(gather))[gather]
        for values in (distances[known], np.log(amplitudes[known]))
    )
    spare = len(x) - gather.max() - 2
    if spare < 2 or np.ptp(x) < 1e-3 * distances.max():
        return None
    rate = -float(x @ y / (x @ x))
    error = np.sqrt(np.sum((y + rate * x) ** 2) / spare / (x @ x))
    return rate if rate > SURE * error else None
