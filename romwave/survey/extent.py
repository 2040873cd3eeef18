"""How far a pulse reaches in time and in frequency."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from romwave._arrays import as_complex
from romwave._limits import CYCLES

DIGITS = 14


@dataclass(frozen=True)
class Tails:
    """Tables whose entry d says where a curve falls for good below 10 ** -d of its peak.

    Attributes:
        cutoff: For the amplitude spectrum, in Hz.
        first: For the pulse, backwards in time.
        last: For the pulse, forwards in time.
        lag: For the pulse's autocorrelation.
    """

    cutoff: Any
    first: Any
    last: Any
    lag: Any


@dataclass(frozen=True)
class Extent(Tails):
    """Plain numbers that size the solver's arrays, also while the pulse itself is traced.

    Attributes:
        top_frequency: The frequency that sets the default time step and the wavelength.
        peak_frequency: About that of the spectrum's peak, or half the top one if that is more.
        height: That of the amplitude spectrum.
        bins: How many frequencies it was measured at.
    """

    top_frequency: float
    peak_frequency: float
    height: float
    bins: int


def _spectrum(
    xp: Any, laplace: Callable[[Any], Any], first: Any, last: Any, bins: int
) -> tuple[Any, Any]:
    """Frequencies, and there the transform of the pulse as if it began at time zero."""
    frequencies = xp.arange(bins, dtype=float) / (2 * (last - first))
    s = 2j * np.pi * as_complex(frequencies)
    return frequencies, laplace(s) * xp.exp(s * as_complex(first))


def _tails(xp: Any, frequencies: Any, spectrum: Any, first: Any, last: Any) -> list[Any]:
    size = 8 * len(frequencies)
    times = xp.arange(size // 2, dtype=float) * (2 * (last - first)) / size
    pulse, lags = (
        xp.abs(xp.fft.irfft(x, size))[: size // 2] for x in (spectrum, xp.abs(spectrum) ** 2)
    )

    def ends(axis: Any, curve: Any) -> Any:
        levels = curve.max() * xp.asarray([0.1**d for d in range(DIGITS + 1)])
        return axis[::-1][xp.argmax(curve[None, ::-1] >= levels[:, None], 1)] + (axis[1] - axis[0])

    return [
        ends(frequencies, xp.abs(spectrum)),
        ends(first + times[::-1], pulse[::-1]),
        ends(first + times, pulse),
        ends(times, lags),
    ]


def _top(xp: Any, frequencies: Any, power: Any) -> Any:
    """The paper's pulse has frequency + bandwidth 0.72 deviations above its mean frequency."""
    mean = xp.average(frequencies, weights=power)
    return mean + 0.72 * xp.average((frequencies - mean) ** 2, weights=power) ** 0.5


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
    frequencies, spectrum = _spectrum(np, laplace, first, last, int(highest * period) + 2)
    power = np.abs(spectrum) ** 2
    top_frequency = top_frequency or float(_top(np, frequencies, power))
    near = np.abs(frequencies[power.argmax()] + np.linspace(-1, 1, 201) / period)
    peak = float(near[np.abs(laplace(2j * np.pi * near)).argmax()])
    return Extent(
        *(tuple(table.tolist()) for table in _tails(np, frequencies, spectrum, first, last)),
        top_frequency=top_frequency,
        peak_frequency=max(peak, top_frequency / 2),
        height=float(np.abs(spectrum).max()),
        bins=len(frequencies),
    )


def traced_tails(
    laplace: Callable[[jax.Array], jax.Array], highest: Any, first: Any, last: Any, bins: int
) -> Tails:
    """Those of a traced pulse, from a fixed number of frequencies; NaN if that is too few."""
    frequencies, spectrum = _spectrum(jnp, laplace, first, last, bins)
    spectrum = spectrum / as_complex(jnp.abs(spectrum).max())
    sound = (highest <= frequencies[-1]) & jnp.isfinite(spectrum).all()
    tables = _tails(jnp, frequencies, spectrum, first, last)
    return Tails(*(jnp.where(sound, table, jnp.nan) for table in tables))


def traced_peak(
    laplace: Callable[[jax.Array], jax.Array], first: float, last: float, extent: Extent
) -> jax.Array:
    """The peak frequency of a pulse that lies within fixed times, to rounding and smoothly."""
    period, bins = 2 * (last - first), jnp.arange(extent.bins, dtype=float)

    def power(bins: jax.Array) -> jax.Array:
        values = laplace(2j * np.pi / period * as_complex(bins)) / extent.height
        return values.real**2 + values.imag**2

    def newton(_: int, peak: jax.Array) -> jax.Array:
        slope, bend = jax.jvp(jax.grad(lambda x: power(x[None])[0]), (peak,), (jnp.ones(()),))
        return peak + jnp.clip(slope / jnp.maximum(-bend, 1e-6), -0.01, 0.01)

    powers = power(bins)
    near = jnp.abs(bins[powers.argmax()] + jnp.linspace(-1, 1, 201))
    peak = jax.lax.fori_loop(0, 3, newton, near[power(near).argmax()])
    return jnp.maximum(peak, _top(jnp, bins, powers) / 2) / period
