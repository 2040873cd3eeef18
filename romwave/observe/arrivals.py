"""When the first wave begins in a trace, and with that, when the source did."""

import math

import numpy as np

from romwave.physics.electromagnetic import LIGHT_SPEED
from romwave.survey.recording import Recording

RISEN = 0.5  # of a trace's peak: its first break comes before it gets so far
FAINT = 0.01  # of that peak, below which a wave has not begun
FAINTEST = 0.003  # of that peak, below which an earlier wave is no arrival
CLEAR = 8.0  # times the noise, that an earlier wave must reach
QUIET = 12  # samples, that show that noise
PRECURSORS = 2  # the most waves that are sought before the strong one
AIR_SCATTER = 0.5  # of the time from a first break to the first peak, by which a calibration varies


def first_breaks(samples: np.ndarray, times: np.ndarray) -> np.ndarray:
    """When each of some traces [trace, time] leaves its noise; NaN for one that begins loud.

    A weak wave may lead a strong one, as a refraction does, so what precedes a break is searched
    again. It counts if it swings out and back, far above the noise before it.
    """
    breaks, peaks = _leaving(samples, times), np.abs(samples).max(axis=1)
    rows = np.flatnonzero(np.isfinite(breaks))
    for _ in range(PRECURSORS):
        if not rows.size:
            break
        before = times < breaks[rows, None]
        part = samples[rows] * before
        earlier = _leaving(part, times)
        quiet = times < earlier[:, None]
        counts, sizes = quiet.sum(axis=1), np.abs(part)
        noise = np.sqrt(np.sum(part**2, axis=1, where=quiet) / counts.clip(1))
        size, top = sizes.max(axis=1), sizes.argmax(axis=1)[:, None]
        after = before & (times > times[top])
        back = np.any(after & (part * np.take_along_axis(part, top, axis=1) < 0), axis=1)
        clear = (size > CLEAR * noise) & (size > FAINTEST * peaks[rows]) & (counts >= QUIET)
        rows, earlier = rows[back & clear], earlier[back & clear]
        breaks[rows] = earlier
    return breaks


def _leaving(samples: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Akaike's measure parts a quiet stretch from a loud one. A break is where that swing began."""
    peaks = np.abs(samples).max(axis=1, keepdims=True)
    samples = samples / np.where(peaks > 0, peaks, 1)
    ends = np.argmax(np.abs(samples) >= RISEN, axis=1)[:, None] + 2
    index = np.arange(1, samples.shape[1] + 1)
    sums = np.cumsum((samples**2 + FAINT**2) * (index <= ends), axis=1)
    after = np.maximum(ends - index, 1)
    loud = (sums[:, -1:] - sums).clip(FAINT**2) / after
    costs = np.where(index < ends, index * np.log(sums / index) + after * np.log(loud), np.inf)
    best = np.minimum(costs.argmin(axis=1, keepdims=True) + 1, samples.shape[1] - 1)
    noise = np.sqrt(np.take_along_axis(sums, best - 1, axis=1) / best)
    level = np.sum(samples * (index <= best), axis=1, keepdims=True) / best
    swing = (samples - level) * np.sign(np.take_along_axis(samples - level, best, axis=1))
    still = (swing <= np.sqrt(np.maximum(noise**2 - level**2, FAINT**2))) & (index <= best)
    breaks = times[np.argmax(index * still, axis=1)] + (times[1] - times[0]) / 2
    return np.where((noise[:, 0] < RISEN / 3) & (ends[:, 0] > 3), breaks, np.nan)


def time_zero_of(given: float | Recording | None) -> float | None:
    """A time as it is, or the one that radar traces through air show."""
    if not isinstance(given, Recording):
        if given is not None and not (isinstance(given, float | int) and math.isfinite(given)):
            raise ValueError(
                f"time_zero must be in seconds, or a Recording made in air, not {given!r:.80}"
            )
        return given
    samples = np.asarray(given.samples, float)[given.live]
    if not len(samples):
        raise ValueError("the calibration in air has no live trace")
    # Such a wave is loud and often clipped, so only what comes before it shows the offset.
    samples = samples - np.median(samples[:, : max(3, samples.shape[1] // 100)], axis=1)[:, None]
    breaks, offsets = first_breaks(samples, given.times), given.offsets[given.live]
    if not (found := np.isfinite(breaks)).any():
        raise ValueError("the calibration in air shows no first break: its traces begin too late")
    if not offsets.any():
        raise ValueError("the calibration in air does not say how far apart its antennas stood")
    zeros = (breaks - offsets / LIGHT_SPEED)[found]
    rises = given.times[np.abs(samples).argmax(axis=1)][found] - breaks[found]
    scatter = float(np.subtract(*np.quantile(zeros, [0.9, 0.1])))
    if scatter > max(AIR_SCATTER * np.quantile(rises, 0.1), 3 * given.sample_interval):
        raise ValueError(
            f"the first breaks of the calibration in air vary by {np.ptp(breaks[found]):.2g} s, "
            f"which does not go with antennas {offsets.min():.3g} to {offsets.max():.3g} m apart: "
            "give their true positions"
        )
    return float(np.median(zeros))
