"""Noise to add to simulated data."""

import numpy as np

from romwave._arrays import count, positive
from romwave.survey.data import Data, Traces
from romwave.survey.survey import Survey


def _matched_filters(survey: Survey, step: float) -> np.ndarray:
    """Weights [pulse, data time, sample] that filter samples `step` apart by the reversed pulse."""
    first = min(pulse.extent.first[6] for pulse in survey.pulses)
    last = max(pulse.extent.last[6] for pulse in survey.pulses)
    times = np.arange(first, survey.times[-1] + last + step, step)
    lags = times[None] - survey.times[:, None]
    return step * np.stack([np.stack([np.asarray(p(row)) for row in lags]) for p in survey.pulses])


def _filtered_noise(data: Data, step: float, seed: int) -> np.ndarray:
    """White noise of unit variance in samples `step` apart, filtered by each receiver's pulse."""
    filters, (_, size, sources) = _matched_filters(data.survey, step), data.matrices.shape
    if len(filters) not in (1, size):
        raise ValueError(
            "noise cannot be filtered by a receiver's pulse where excitations mix several"
        )
    random = np.random.default_rng(count(seed, "seed", least=0))
    rows = [
        filters[a % len(filters)] @ random.standard_normal((filters.shape[2], sources))
        for a in range(size)
    ]
    return np.stack(rows, axis=1)


def add_noise(data: Data, level: float, *, seed: int = 0) -> Data:
    """The data plus pulse-filtered white noise whose norm is `level` times theirs.

    Args:
        data: Clean data.
        level: Such as 0.01 for 1 %.
        seed: Of the noise.

    Returns:
        The noisy data.
    """
    noise = _filtered_noise(data, data.survey.time_step / 10, seed)
    scale = positive(level, "level") * np.linalg.norm(data.matrices) / np.linalg.norm(noise)
    return Data(data.matrices + scale * noise, data.survey)


def add_trace_noise(data: Data, traces: Traces, level: float, *, seed: int = 0) -> Data:
    """The paper's noise: white on the raw traces, then filtered by the pulse.

    Args:
        data: Clean data.
        traces: The raw traces of the same medium and survey.
        level: The paper's b: the noise's norm over that of the traces, from time 0 to the record's
            end. A point sensor's own trace grows as the grid is refined, and dominates that norm,
            so give the sensors a width to compare levels between grids.
        seed: Of the noise.

    Returns:
        The noisy data.
    """
    if traces.samples.shape[1:] != data.matrices.shape[1:]:
        raise ValueError(f"{traces} and {data} are not of one survey")
    counted = np.asarray(traces.samples)[
        (traces.times >= 0) & (traces.times <= data.survey.times[-2])
    ]
    deviation = positive(level, "level") * np.sqrt(np.mean(counted**2))
    return Data(
        data.matrices + deviation * _filtered_noise(data, traces.sample_interval, seed), data.survey
    )
