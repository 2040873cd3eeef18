"""How far a pulse reaches in time and in frequency."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from romwave._limits import CYCLES

DIGITS = 14


@dataclass(frozen=True)
class Extent:
    """Plain numbers that size the solver's arrays, also while the pulse itself is traced.

    Entry d of each table says where a curve falls for good below 10 ** -d of its peak.

    Attributes:
        top_frequency: The frequency that sets the default time step and the wavelength.
        peak_frequency: That of the spectrum's peak, or half the top frequency if that is more.
        cutoff: For the amplitude spectrum, in Hz.
        first: For the pulse, backwards in time.
        last: For the pulse, forwards in time.
        lag: For the pulse's autocorrelation.
    """

    top_frequency: float
    peak_frequency: float
    cutoff: tuple[float, ...]
    first: tuple[float, ...]
    last: tuple[float, ...]
    lag: tuple[float, ...]


def measure(
    laplace: Callable[[np.ndarray], np.ndarray],
    highest: float,
    first: float,
    last: float,
    top_frequency: float | None = None,
) -> Extent:
    """Measure a pulse that is negligible above `highest` and outside `first` to `last`."""
    CYCLES.check(highest * (last - first), "the pulse, whose band is too narrow for its frequency,")
    period = 2 * (last - first)
    frequencies = np.arange(int(highest * period) + 2) / period
    spectrum = laplace(2j * np.pi * frequencies) * np.exp(2j * np.pi * frequencies * first)
    size = 8 * len(frequencies)
    times = np.arange(size // 2) * period / size
    pulse = np.abs(np.fft.irfft(spectrum, size))[: size // 2]
    power = np.abs(spectrum) ** 2
    if top_frequency is None:
        # The paper's pulse has frequency + bandwidth this many deviations above its mean.
        mean = np.average(frequencies, weights=power)
        deviation = np.average((frequencies - mean) ** 2, weights=power) ** 0.5
        top_frequency = float(mean + 0.72 * deviation)
    near = np.abs(frequencies[power.argmax()] + np.linspace(-1, 1, 201) / period)
    peak = float(near[np.abs(laplace(2j * np.pi * near)).argmax()])

    def ends(axis: np.ndarray, curve: np.ndarray) -> tuple[float, ...]:
        peak, step = curve.max(), axis[1] - axis[0]
        return tuple(float(axis[curve >= peak * 0.1**d][-1] + step) for d in range(DIGITS + 1))

    return Extent(
        top_frequency=top_frequency,
        peak_frequency=max(peak, top_frequency / 2),
        cutoff=ends(frequencies, np.abs(spectrum)),
        first=ends(first + times[::-1], pulse[::-1]),
        last=ends(first + times, pulse),
        lag=ends(times, np.abs(np.fft.irfft(power, size))[: size // 2]),
    )
