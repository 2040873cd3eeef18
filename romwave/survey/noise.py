"""Noise to add to simulated data."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from romwave._arrays import count, namespace, positive, power_of_two, tracers_in
from romwave.survey.data import Data, Traces
from romwave.survey.survey import Survey

REDRAWN = (
    "noise is drawn anew for another pulse, so it has no derivative by the pulse, and under jit or "
    "vmap it needs the pulse as that was built"
)


def _matched_filters(survey: Survey, step: float) -> Any:
    """Weights [pulse, data time, sample] that filter samples `step` apart by the reversed pulse."""
    first = min(pulse.extent.first[6] for pulse in survey.pulses)
    last = max(pulse.extent.last[6] for pulse in survey.pulses)
    times = np.arange(first, survey.times[-1] + last + step, step)
    lags = times[None] - survey.times[:, None]
    if tracers_in(survey.pulses):
        return step * jnp.stack([jax.lax.map(pulse, lags) for pulse in survey.pulses])
    with jax.ensure_compile_time_eval():
        return step * np.array([[pulse(row) for row in lags] for pulse in survey.pulses])


def _filtered_noise(data: Data, step: float, seed: int) -> Any:
    """White noise of unit variance in samples `step` apart, filtered as the data are."""
    filters = _matched_filters(data.survey.held(REDRAWN), step)
    _, size, sources = data.matrices.shape
    by_source = data.survey.receivers is not None and len(filters) > 1
    if by_source:
        size, sources = sources, size
    if len(filters) not in (1, size) or (by_source and data.survey.mixing is not None):
        raise ValueError(
            "noise cannot be filtered by a receiver's pulse where excitations mix several"
        )
    random = np.random.default_rng(count(seed, "seed", least=0))
    rows = [
        filters[a % len(filters)] @ random.standard_normal((filters.shape[2], sources))
        for a in range(size)
    ]
    return namespace(filters).stack(rows, axis=2 if by_source else 1)


def _norm(values: Any) -> Any:
    """The Frobenius norm, whose square may be beyond the range of float32."""
    xp, unit = namespace(values), power_of_two(values)
    return unit * xp.linalg.norm(xp.asarray(values) / unit)


def _plus(data: Data, noise: Any) -> Data:
    return Data(data.matrices + noise.astype(data.matrices.dtype), data.survey)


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
    wanted = positive(level, "level") * _norm(data.matrices).astype(noise.dtype)
    return _plus(data, wanted / _norm(noise) * noise)


def add_trace_noise(data: Data, traces: Traces, level: float, *, seed: int = 0) -> Data:
    """The paper's noise: white on the raw traces, then filtered by the pulse.

    Unlike in the paper, D_(n_t) gets noise too, since the stiffness matrix needs it.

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
    inside = (traces.times >= 0) & (traces.times <= data.survey.times[-2])
    counted = namespace(traces.samples).asarray(traces.samples)[inside]
    noise = _filtered_noise(data, traces.sample_interval, seed)
    deviation = positive(level, "level") * _norm(counted).astype(noise.dtype) / counted.size**0.5
    return _plus(data, deviation * noise)
