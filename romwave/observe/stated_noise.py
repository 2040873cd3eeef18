"""Observations with the noise that the user states, in place of the measured one."""

from dataclasses import replace

import numpy as np

from romwave.observe.observations import Observations


def with_noise(observed: Observations, level: float) -> Observations:
    """With noise whose norm is `level` times the data's. It keeps the measured one's form."""
    if isinstance(level, bool) or not isinstance(level, float | int) or not 0 <= level < 1:
        raise ValueError(f"noise is a share of the data's norm, as 0.02 is, not {level!r:.80}")
    if observed.level:
        factor = level / observed.level
        gathers = observed.gathers and replace(
            observed.gathers, noise=factor * observed.gathers.noise
        )
        return replace(observed, noise=factor * observed.noise, level=level, gathers=gathers)
    gathers = observed.gathers and replace(
        observed.gathers, noise=_like(observed.gathers.recorded, level)
    )
    noise = _like(np.asarray(observed.data.matrices), level)
    if observed.survey.receivers is None:  # made symmetric, the data have half its energy
        noise = (noise + noise.mT) / 2
    return replace(observed, noise=noise, level=level, gathers=gathers)


def _like(values: np.ndarray, level: float) -> np.ndarray:
    """Random traces [time, ...] with the mean spectrum of some."""
    spectra = np.abs(np.fft.rfft(values.reshape(len(values), -1), axis=0))
    white = np.fft.rfft(np.random.default_rng(0).standard_normal(values.shape), axis=0)
    colour = np.sqrt(np.mean(spectra**2, axis=1))
    noise = np.fft.irfft((white.T * colour).T, len(values), axis=0)
    return (level * np.linalg.norm(values) / np.linalg.norm(noise) * noise).astype(values.dtype)
