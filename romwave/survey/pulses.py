"""The signals that sensors emit."""

import abc
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from romwave._arrays import HIGHEST, as_complex, as_real, concrete, positive
from romwave._limits import PULSE_SAMPLES
from romwave._text import span
from romwave.survey.extent import Extent, measure


class Pulse(eqx.Module):
    """A signal s(t), smooth and negligible outside a short interval. Call it to get its values."""

    extent: eqx.AbstractVar[Extent]

    @abc.abstractmethod
    def laplace(self, s: jax.Array) -> jax.Array:
        """The integral of s(t) exp(-s t) over all time, for a vector of complex s."""

    def __call__(self, times: ArrayLike) -> jax.Array:
        times = as_real(times, "times")
        first, last = self.extent.first[-1], self.extent.last[-1]
        period = 1.5 * (last - first)
        s = 2j * np.pi * (np.arange(int(self.extent.cutoff[-1] * period) + 1) + 0.5) / period
        waves = jnp.exp(jnp.outer(as_complex(times.ravel()), jnp.asarray(s)))
        values = jnp.matmul(waves, self.laplace(jnp.asarray(s)), precision=HIGHEST).real
        return jnp.where(
            (times < first) | (times > last), 0, values.reshape(times.shape) * 2 / period
        )


def _known(value: Any, name: str) -> np.ndarray:
    known = concrete(as_real(value, name)) if isinstance(value, jax.Array) else value
    if known is None:
        raise ValueError(
            f"a pulse sizes the solver's arrays, so its {name} must be known when it is built: "
            "build it outside jit and vmap, and pass it in or change it with equinox.tree_at"
        )
    return known


def _time(value: Any, name: str) -> float:
    time = float(_known(value, name))
    if not np.isfinite(time):
        raise ValueError(f"{name} must be finite, not {time}")
    return time


def _described(kind: str, delay: jax.Array, **frequencies: jax.Array) -> str:
    parts = [f"{name}={span(concrete(value))} Hz" for name, value in frequencies.items()]
    if (seconds := span(concrete(delay))) != "0":
        parts.append(f"delay={seconds} s")
    return f"{kind}({', '.join(parts)})"


def _gaussian(xp: Any, s: Any, frequency: Any, bandwidth: Any, delay: Any) -> Any:
    w, a = as_complex(2 * np.pi * frequency), as_complex(2 * np.pi * bandwidth)
    lobes = xp.exp((s - 1j * w) ** 2 / (2 * a**2)) + xp.exp((s + 1j * w) ** 2 / (2 * a**2))
    return s * (np.pi / 2) ** 0.5 / a * lobes * xp.exp(-s * as_complex(delay))


def _ricker(xp: Any, s: Any, frequency: Any, delay: Any) -> Any:
    a = as_complex(np.pi * frequency)
    return -((s / a) ** 2) * np.pi**0.5 / (2 * a) * xp.exp((s / a) ** 2 / 4 - s * as_complex(delay))


class GaussianPulse(Pulse):
    """The paper's pulse, d/dt [cos(2 pi nu t) exp(-(2 pi B t)^2 / 2)], not cut off.

    Args:
        frequency: The carrier nu, in Hz.
        bandwidth: B, in Hz.
        delay: The time of the pulse's centre, in seconds.
    """

    frequency: jax.Array
    bandwidth: jax.Array
    delay: jax.Array
    extent: Extent = eqx.field(static=True)

    def __init__(
        self, frequency: ArrayLike, bandwidth: ArrayLike, *, delay: ArrayLike = 0.0
    ) -> None:
        nu = positive(_known(frequency, "frequency"), "frequency")
        band = positive(_known(bandwidth, "bandwidth"), "bandwidth")
        centre, reach = _time(delay, "delay"), 1.5 / band
        self.frequency = as_real(frequency, "frequency")
        self.bandwidth = as_real(bandwidth, "bandwidth")
        self.delay = as_real(delay, "delay")
        self.extent = measure(
            lambda s: _gaussian(np, s, nu, band, centre),
            nu + 9 * band,
            centre - reach,
            centre + reach,
            top_frequency=nu + band,
        )

    def laplace(self, s: jax.Array) -> jax.Array:
        return _gaussian(jnp, s, self.frequency, self.bandwidth, self.delay)

    def __repr__(self) -> str:
        return _described(
            "GaussianPulse", self.delay, frequency=self.frequency, bandwidth=self.bandwidth
        )


class RickerPulse(Pulse):
    """The Ricker pulse, (1 - 2 (pi f t)^2) exp(-(pi f t)^2).

    Args:
        frequency: The peak f of its spectrum, in Hz.
        delay: The time of the pulse's centre, in seconds.
    """

    frequency: jax.Array
    delay: jax.Array
    extent: Extent = eqx.field(static=True)

    def __init__(self, frequency: ArrayLike, *, delay: ArrayLike = 0.0) -> None:
        peak, centre = positive(_known(frequency, "frequency"), "frequency"), _time(delay, "delay")
        self.frequency = as_real(frequency, "frequency")
        self.delay = as_real(delay, "delay")
        self.extent = measure(
            lambda s: _ricker(np, s, peak, centre),
            7 * peak,
            centre - 2.2 / peak,
            centre + 2.2 / peak,
        )

    def laplace(self, s: jax.Array) -> jax.Array:
        return _ricker(jnp, s, self.frequency, self.delay)

    def __repr__(self) -> str:
        return _described("RickerPulse", self.delay, frequency=self.frequency)


def _sampled(xp: Any, s: Any, samples: Any, interval: float, start: float, band: float) -> Any:
    """The samples' transform, times a low-pass that is flat up to `band`, with a Gaussian edge."""
    edge = _edge(interval, band)
    corner, sigma, step = band + 4 * edge, 1 / (2 * np.pi * edge), 1 / (3 * band + 24 * edge)
    lags = step * np.arange(-int(8.5 * sigma / step), int(8.5 * sigma / step) + 1)
    taps = 2 * corner * step * np.sinc(2 * corner * lags) * np.exp(-((lags / sigma) ** 2) / 2)

    def transform(values: Any, times: np.ndarray) -> Any:
        return xp.sum(xp.exp(-xp.outer(s, as_complex(times))) * as_complex(values)[None], axis=1)

    low_pass = xp.where(xp.abs(s.imag) < 2 * np.pi * (band + 13 * edge), transform(taps, lags), 0)
    return interval * transform(samples, start + interval * np.arange(len(samples))) * low_pass


def _edge(interval: float, band: float) -> float:
    return min(band / 8, (1 / interval - 2 * band) / 10)


class SampledPulse(Pulse):
    """Any pulse, from samples: their band-limited interpolation.

    Args:
        samples: The values at `start`, `start + sample_interval`, and so on.
        sample_interval: In seconds.
        start: The time of the first sample, in seconds.
        max_frequency: The spectrum is kept up to here, and rolled off smoothly up to about twice
            this. By default it holds all but 1e-5 of the energy. Set it for a noisy pulse, since
            the solver's work grows with it.
    """

    samples: jax.Array
    sample_interval: float = eqx.field(static=True)
    start: float = eqx.field(static=True)
    max_frequency: float = eqx.field(static=True)
    extent: Extent = eqx.field(static=True)

    def __init__(
        self,
        samples: ArrayLike,
        sample_interval: float,
        *,
        start: float = 0.0,
        max_frequency: float | None = None,
    ) -> None:
        PULSE_SAMPLES.check(np.size(samples), "samples")
        self.samples = as_real(samples, "samples")
        values = np.asarray(_known(self.samples, "samples"), float)
        if values.ndim != 1 or len(values) < 2:
            raise ValueError(
                f"samples must be a vector of two or more, not of shape {values.shape}"
            )
        if not np.isfinite(values).all() or not values.any():
            raise ValueError("a pulse's samples must be finite, and not all zero")
        interval = self.sample_interval = positive(sample_interval, "sample_interval")
        start = self.start = _time(start, "start")
        if max_frequency is None:
            energy = np.cumsum(np.abs(np.fft.rfft(values, 8 * len(values))) ** 2)
            bins = np.searchsorted(energy, (1 - 1e-5) * energy[-1]) + 1
            max_frequency = float(bins / (8 * len(values) * interval))
        band = self.max_frequency = min(positive(max_frequency, "max_frequency"), 0.42 / interval)
        edge = _edge(interval, band)
        self.extent = measure(
            lambda s: _sampled(np, s, values, interval, start, band),
            band + 13 * edge,
            start - 1.4 / edge,
            start + len(values) * interval + 1.4 / edge,
        )

    def laplace(self, s: jax.Array) -> jax.Array:
        return _sampled(jnp, s, self.samples, self.sample_interval, self.start, self.max_frequency)

    def __repr__(self) -> str:
        return (
            f"SampledPulse({len(self.samples)} samples {self.sample_interval:g} s apart, "
            f"up to {self.max_frequency:.3g} Hz)"
        )
