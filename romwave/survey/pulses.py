"""The signals that sensors emit."""

import abc
import math
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from romwave._arrays import (
    HIGHEST,
    as_complex,
    as_real,
    concrete,
    is_traced,
    matmul,
    namespace,
    positive,
    tracers_in,
)
from romwave._checks import require, without_derivative
from romwave._limits import PULSE_SAMPLES
from romwave._text import span
from romwave.survey.extent import Extent, Tails, measure, traced_peak, traced_tails

LEFT_OUT = 1e-5  # of a sampled pulse's energy, which lies above its default band
WIDEST = 0.42  # of its sampling rate, which no band exceeds
OUTGROWN = (
    "under jit or vmap, arrays keep the sizes that suit the pulse as it was built, and it has "
    "changed too much for them, or is no longer valid: build a new pulse from its present values"
)


@dataclass(frozen=True)
class _Built:
    """The values that a pulse was built with, as the bytes of 64-bit floats, and their extent."""

    values: tuple[bytes, ...]
    extent: Extent

    @classmethod
    def of(cls, extent: Extent, *values: Any) -> "_Built":
        return cls(tuple(np.asarray(x, np.float64).tobytes() for x in values), extent)


class Pulse(eqx.Module):
    """A signal s(t), smooth and negligible outside a short interval. Call it to get its values.

    An optimiser may change its arrays. All that follows from them is then worked out anew, unless
    `jit` or `vmap` hides them: there, sizes stay as they were, and are checked against `tails`.
    """

    _built: _Built = eqx.field(static=True)

    _arrays: ClassVar[tuple[str, ...]]

    @abc.abstractmethod
    def laplace(self, s: jax.Array) -> jax.Array:
        """The integral of s(t) exp(-s t) over all time, for a vector of complex s."""

    @abc.abstractmethod
    def peak(self) -> jax.Array:
        """The extent's peak frequency, exact and with its derivatives."""

    @abc.abstractmethod
    def _limits(self) -> tuple[Any, Any, Any]:
        """The highest frequency, and the first and the last time, that count at all."""

    @abc.abstractmethod
    def _is_valid(self) -> jax.Array:
        """Whether a new pulse would take the present values, and mean the same by them."""

    def _settings(self) -> dict[str, Any]:
        """The arguments that it was built with, besides its arrays."""
        return {}

    def is_unchanged(self, *but: str) -> Any:
        """Whether its arrays, but for some, hold the values that it was built with."""
        xp, same = namespace(self), np.True_
        for name, built in zip(self._arrays, self._built.values, strict=True):
            now, then = xp.asarray(getattr(self, name)).ravel(), np.frombuffer(built)
            kind = np.result_type(now.dtype, np.float32)
            if name not in but:
                same &= now.size == then.size and xp.all(now.astype(kind) == then.astype(kind))
        return same

    def renewed(self) -> Self:
        """The pulse, built again if its values are known and have changed."""
        if is_traced(self) or jax.tree.map(concrete, self).is_unchanged():
            return self
        return type(self)(**{k: getattr(self, k) for k in self._arrays}, **self._settings())

    def held(self, reason: str, *but: str) -> Self:
        """The pulse, where a result depends on its extent: with no derivative, but by some arrays.

        Args:
            reason: The message of the error.
        """
        pulse, names = self.renewed(), [name for name in self._arrays if name not in but]
        if not tracers_in(pulse):
            return pulse
        arrays = [without_derivative(getattr(pulse, name), reason) for name in names]
        if is_traced(pulse):
            arrays = require(arrays, pulse.is_unchanged(*but), reason)
        return eqx.tree_at(lambda p: [getattr(p, name) for name in names], pulse, arrays)

    @property
    def extent(self) -> Extent:
        """How far it reaches. If it is traced, how far it did when it was built."""
        return self.renewed()._built.extent

    def tails(self) -> Tails:
        """How far it reaches, also if it is traced; NaN if it is then not valid."""
        if not is_traced(self):
            return self.extent
        pulse, built = jax.lax.stop_gradient(self), self._built.extent
        found = traced_tails(pulse.laplace, *pulse._limits(), 2 * built.bins)
        same, valid = pulse.is_unchanged(), pulse._is_valid()
        tables = {
            name: jnp.where(same, jnp.asarray(getattr(built, name)), jnp.where(valid, x, jnp.nan))
            for name, x in vars(found).items()
        }
        return Tails(**tables)

    def _time_unit(self) -> float:
        """A power of two near its period, in which derivatives stay within the range of float32."""
        return 2.0 ** -math.frexp(self._built.extent.top_frequency)[1]

    def __call__(self, times: ArrayLike) -> jax.Array:
        pulse, times = self.renewed(), as_real(times, "times")
        extent, now = pulse.extent, pulse.tails()
        first, last, cutoff = extent.first[-1], extent.last[-1], extent.cutoff[-1]
        fits = (now.first[4] >= first) & (now.last[4] <= last) & (now.cutoff[4] <= cutoff)
        pulse, period = require(pulse, fits, OUTGROWN), 1.5 * (last - first)
        s = 2j * np.pi * (np.arange(int(cutoff * period) + 1) + 0.5) / period
        waves = jnp.exp(jnp.outer(as_complex(times.ravel()), jnp.asarray(s)))
        values = jnp.matmul(waves, pulse.laplace(jnp.asarray(s)), precision=HIGHEST).real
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


def _gaussian_limits(frequency: Any, bandwidth: Any, delay: Any) -> tuple[Any, Any, Any]:
    return frequency + 9 * bandwidth, delay - 1.5 / bandwidth, delay + 1.5 / bandwidth


def _ricker_limits(frequency: Any, delay: Any) -> tuple[Any, Any, Any]:
    return 7 * frequency, delay - 2.2 / frequency, delay + 2.2 / frequency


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

    _arrays: ClassVar[tuple[str, ...]] = ("frequency", "bandwidth", "delay")

    def __init__(
        self, frequency: ArrayLike, bandwidth: ArrayLike, *, delay: ArrayLike = 0.0
    ) -> None:
        nu = positive(_known(frequency, "frequency"), "frequency")
        band = positive(_known(bandwidth, "bandwidth"), "bandwidth")
        centre = _time(delay, "delay")
        self.frequency = as_real(frequency, "frequency")
        self.bandwidth = as_real(bandwidth, "bandwidth")
        self.delay = as_real(delay, "delay")
        extent = measure(
            lambda s: _gaussian(np, s, nu, band, centre),
            *_gaussian_limits(nu, band, centre),
            top_frequency=nu + band,
        )
        self._built = _Built.of(extent, nu, band, centre)

    def laplace(self, s: jax.Array) -> jax.Array:
        unit = self._time_unit()
        frequencies = self.frequency * unit, self.bandwidth * unit
        return _gaussian(jnp, s * unit, *frequencies, self.delay / unit)

    def peak(self) -> jax.Array:
        unit = self._time_unit()
        ratio = (self.frequency * unit) / (self.bandwidth * unit)

        def nearer(_: int, x: jax.Array) -> jax.Array:
            """The spectrum goes as x exp(-x^2 / 2) cosh(ratio x), at x bandwidths."""
            pull = ratio * jnp.tanh(ratio * x) / 2
            return pull + jnp.sqrt(pull**2 + 1)

        return self.bandwidth * jax.lax.fori_loop(0, 24, nearer, jnp.maximum(ratio, 1))

    def _limits(self) -> tuple[Any, Any, Any]:
        return _gaussian_limits(self.frequency, self.bandwidth, self.delay)

    def _is_valid(self) -> jax.Array:
        return (self.frequency > 0) & (self.bandwidth > 0)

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

    _arrays: ClassVar[tuple[str, ...]] = ("frequency", "delay")

    def __init__(self, frequency: ArrayLike, *, delay: ArrayLike = 0.0) -> None:
        peak, centre = positive(_known(frequency, "frequency"), "frequency"), _time(delay, "delay")
        self.frequency = as_real(frequency, "frequency")
        self.delay = as_real(delay, "delay")
        extent = measure(lambda s: _ricker(np, s, peak, centre), *_ricker_limits(peak, centre))
        self._built = _Built.of(extent, peak, centre)

    def laplace(self, s: jax.Array) -> jax.Array:
        unit = self._time_unit()
        return unit * _ricker(jnp, s * unit, self.frequency * unit, self.delay / unit)

    def peak(self) -> jax.Array:
        return self.frequency

    def _limits(self) -> tuple[Any, Any, Any]:
        return _ricker_limits(self.frequency, self.delay)

    def _is_valid(self) -> jax.Array:
        return self.frequency > 0

    def __repr__(self) -> str:
        return _described("RickerPulse", self.delay, frequency=self.frequency)


def _transform(xp: Any, s: Any, values: Any, first: float, step: float) -> Any:
    """That of evenly spaced values. They are summed in rows, to need no matrix of all phases."""
    width = math.isqrt(len(values)) + 1
    rows = xp.pad(as_complex(values), (0, -len(values) % width)).reshape(-1, width)
    within, starts = step * np.arange(width), first + step * width * np.arange(len(rows))
    inner, outer = (xp.exp(-xp.outer(s, as_complex(times))) for times in (within, starts))
    return xp.sum((np.matmul if xp is np else matmul)(inner, rows.T) * outer, axis=1)


def _low_pass(xp: Any, s: Any, interval: float, band: float) -> Any:
    """Flat up to `band`, with a Gaussian edge."""
    edge = _edge(interval, band)
    corner, sigma, step = band + 4 * edge, 1 / (2 * np.pi * edge), 1 / (3 * band + 24 * edge)
    lags = step * np.arange(-int(8.5 * sigma / step), int(8.5 * sigma / step) + 1)
    taps = 2 * corner * step * np.sinc(2 * corner * lags) * np.exp(-((lags / sigma) ** 2) / 2)
    passed = xp.abs(s.imag) < 2 * np.pi * (band + 13 * edge)
    return xp.where(passed, _transform(xp, s, taps, lags[0], step), 0)


def _sampled(xp: Any, s: Any, samples: Any, interval: float, start: float, band: float) -> Any:
    spectrum = _transform(xp, s, samples, start, interval)
    return interval * spectrum * _low_pass(xp, s, interval, band)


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
    _band: float = eqx.field(static=True)
    _band_is_fixed: bool = eqx.field(static=True)

    _arrays: ClassVar[tuple[str, ...]] = ("samples",)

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
        fixed = "a sampled pulse has no derivative by its start: delay it by Survey(delays=)"
        start = self.start = _time(without_derivative(start, fixed), "start")
        self._band_is_fixed = max_frequency is not None
        if max_frequency is None:
            energy = np.cumsum(np.abs(np.fft.rfft(values, 8 * len(values))) ** 2)
            bins = np.searchsorted(energy, (1 - LEFT_OUT) * energy[-1]) + 1
            max_frequency = float(bins / (8 * len(values) * interval))
        band = self._band = min(positive(max_frequency, "max_frequency"), WIDEST / interval)
        extent = measure(lambda s: _sampled(np, s, values, interval, start, band), *self._limits())
        self._built = _Built.of(extent, values)

    @property
    def max_frequency(self) -> float:
        """Up to where the spectrum is kept, in Hz."""
        return self.renewed()._band

    def laplace(self, s: jax.Array) -> jax.Array:
        return _sampled(jnp, s, self.samples, self.sample_interval, self.start, self.max_frequency)

    def peak(self) -> jax.Array:
        pulse = self.renewed()
        return traced_peak(pulse.laplace, *pulse._limits()[1:], pulse.extent)

    def _limits(self) -> tuple[Any, Any, Any]:
        start, interval = self.start, self.sample_interval
        edge, end = _edge(interval, self._band), start + len(self.samples) * interval
        return self._band + 13 * edge, start - 1.4 / edge, end + 1.4 / edge

    def _is_valid(self) -> jax.Array:
        interval, size = self.sample_interval, 2 * len(self.samples)
        if self._band_is_fixed or self._band == WIDEST / interval:
            return jnp.any(self.samples != 0)
        s = 2j * np.pi * np.fft.rfftfreq(size, interval)
        stopped = np.abs(1 - _low_pass(np, s, interval, self._band)) ** 2
        power = jnp.abs(jnp.fft.rfft(self.samples / jnp.abs(self.samples).max(), size)) ** 2
        return jnp.sum(power * stopped.astype(power.dtype)) <= LEFT_OUT * jnp.sum(power)

    def _settings(self) -> dict[str, Any]:
        band = self._band if self._band_is_fixed else None
        return {"sample_interval": self.sample_interval, "start": self.start, "max_frequency": band}

    def __repr__(self) -> str:
        return (
            f"SampledPulse({len(self.samples)} samples {self.sample_interval:g} s apart, "
            f"up to {self._band:.3g} Hz)"
        )
