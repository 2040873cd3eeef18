"""From the Laplace domain back to time.

The response is known at complex frequencies s on a line to the right of the imaginary axis. Pulses
are band-limited, so a short trapezoidal sum along that line inverts the transform.
"""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from romwave._arrays import einsum
from romwave.survey.survey import Survey


@dataclass(frozen=True)
class Contour:
    """Nodes s = damping + 2 pi i (f + 1/2) / period, for waves that run for `duration`."""

    duration: float
    period: float
    damping: float
    size: int

    @property
    def nodes(self) -> np.ndarray:
        """The complex frequencies."""
        return self.damping + 2j * np.pi * (np.arange(self.size) + 0.5) / self.period

    def inverse(self, times: np.ndarray) -> np.ndarray:
        """The matrix [time, node] whose product with a transform has the signal as real part."""
        return 2 / self.period * np.exp(np.outer(times, self.nodes))


def _contour(duration: float, cutoff: float, periods: float, growth: float) -> Contour:
    """`growth` is the logarithm of the factor by which errors grow up to `duration`."""
    period = periods * duration
    return Contour(duration, period, growth / duration, int(cutoff * period) + 1)


def overlap(survey: Survey, digits: int) -> float:
    """The lag beyond which the pulses' correlations are below 10 ** -digits."""
    extents = [pulse.extent for pulse in survey.pulses]
    if len(extents) == 1:
        return extents[0].lag[digits]
    return max(e.last[digits] for e in extents) - min(e.first[digits] for e in extents)


def _cutoff(survey: Survey, digits: int) -> float:
    return max(pulse.extent.cutoff[digits] for pulse in survey.pulses)


def data_contour(survey: Survey, dtype: np.dtype) -> Contour:
    """A contour that gives data matrices to rounding."""
    digits, growth = (14, 3.0) if dtype == np.float64 else (8, 1.0)
    duration = survey.times[-1] + overlap(survey, digits)
    return _contour(duration, _cutoff(survey, digits // 2), 3.0, growth)


def wave_contour(survey: Survey, end: float, dtype: np.dtype) -> Contour:
    """A contour that gives unfiltered waves to rounding, up to the time `end`."""
    digits, growth = (12, 3.0) if dtype == np.float64 else (7, 1.0)
    duration = end - min(pulse.extent.first[digits] for pulse in survey.pulses)
    return _contour(duration, _cutoff(survey, digits), 3.0, growth)


def sensitivity_contour(survey: Survey, dtype: np.dtype) -> Contour:
    """A contour of few nodes, on which products of two waves give the data's derivatives.

    Such a product lasts twice as long as the waves and wraps round; the damping suppresses that.
    It also amplifies rounding, so single precision gets less of it.
    """
    digits, periods, growth = (12, 1.25, 12.0) if dtype == np.float64 else (8, 1.15, 8.0)
    duration = survey.times[-1] + overlap(survey, digits)
    return _contour(duration, _cutoff(survey, digits // 2), periods, growth)


def pulse_spectra(survey: Survey, s: np.ndarray) -> Complex[Array, "node pulse"]:
    """The Laplace transform of every pulse."""
    return jnp.stack([pulse.laplace(jnp.asarray(s)) for pulse in survey.pulses], axis=1)


def complex_type(dtype: np.dtype) -> np.dtype:
    """The complex type with parts of a real type."""
    return np.result_type(dtype, np.complex64)


def synthesise(
    weights: Complex[Array, "time node"], parts: Float[Array, "... 2 node a b"]
) -> jax.Array:
    """The real part of the weighted sum over nodes, of values given as real and imaginary parts."""
    both = jnp.stack([weights.real, -weights.imag], axis=1).astype(parts.dtype)
    return einsum("jrf,...rfab->...jab", both, parts)


def data_matrices(
    response: Float[Array, "... 2 node channel channel"],
    survey: Survey,
    contour: Contour,
    primary: np.ndarray,
) -> Float[Array, "... time receiver source"]:
    """D_j = A(t_j) + A(-t_j)^T from the symmetric response j_a F_a^T (s + L)^-1 F_b.

    Here j is 1 for a channel on a primary field and -1 for one on a dual field. Only the symmetric
    part of `response` counts.
    """
    s, times = contour.nodes, survey.times
    emitted, matched = pulse_spectra(survey, s), pulse_spectra(survey, -s)
    later, earlier = contour.inverse(times), contour.inverse(-times)
    sign = np.where(primary, 1.0, -1.0)
    if is_reciprocal(survey, primary):
        matrices = synthesise((later + earlier) * (sign[0] / 2 * emitted * matched).T, response)
        matrices = matrices + matrices.mT
    else:
        factor = (matched * (sign + 0j)[None])[:, :, None] * emitted[:, None, :]
        response = (response + response.mT) / 2
        values = jax.lax.complex(response[..., 0, :, :, :], response[..., 1, :, :, :])
        values = values * jnp.broadcast_to(factor.astype(values.dtype), values.shape)
        parts = jnp.stack([values.real, values.imag], axis=-4)
        matrices = (
            synthesise(jnp.asarray(later), parts) + synthesise(jnp.asarray(earlier), parts).mT
        )
    return mixed(matrices, survey)


def mixed(matrices: Float[Array, "... channel channel"], survey: Survey) -> jax.Array:
    """Matrices between channels as matrices between excitations."""
    if survey.mixing is None:
        return matrices
    mixing = survey.mixing.astype(matrices.dtype)
    return einsum("...ab,ae,bg->...eg", matrices, mixing, mixing)


def is_reciprocal(survey: Survey, primary: np.ndarray) -> bool:
    """Whether the data are symmetric in every medium."""
    return len(survey.pulses) == 1 and len(set(primary)) == 1
