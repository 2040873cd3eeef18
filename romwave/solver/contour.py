"""From the Laplace domain back to time.

The response is known at complex frequencies s on a line to the right of the imaginary axis. Pulses
are band-limited, so a short trapezoidal sum along that line inverts the transform.
"""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from romwave._arrays import AnyArray, as_complex, einsum, namespace
from romwave.survey.extent import Tails
from romwave.survey.survey import RawSurvey, Survey

NODE_MULTIPLE = 32  # data contours are filled up to this, so that similar records share code


class Contour(eqx.Module):
    """Nodes s = damping + 2 pi i (f + 1/2) / period, for waves that run for `duration`.

    Its values are arrays, so one compiled program serves every contour of its size. That of a
    shorter window is filled up with nodes of no weight.

    Attributes:
        weights: Those of the sum over nodes.
        later, earlier: exp(s t) and exp(-s t), as [time, node]; zero beyond the window.
        constant: 1, or 0 for a section that leaves terms with no node to the first section.
        gain: A factor on each pulse, if there is one.
    """

    duration: np.ndarray
    nodes: np.ndarray
    weights: np.ndarray
    later: np.ndarray
    earlier: np.ndarray
    constant: np.ndarray
    gain: np.ndarray | None = None

    @property
    def size(self) -> int:
        """The number of nodes, with the filling."""
        return len(self.nodes)

    @property
    def inverse(self) -> np.ndarray:
        """The matrix [time, node] whose product with a transform has the signal as real part."""
        return self.later * as_complex(self.weights)[None]

    def section(self, first: int, size: int) -> "Contour":
        """Some of the nodes, filled up to `size`."""
        picks = first + np.arange(size)
        weights, picks = (
            np.pad(self.weights, (0, first + size))[picks],
            picks.clip(0, self.size - 1),
        )
        tables = self.later[:, picks], self.earlier[:, picks]
        return Contour(
            self.duration, self.nodes[picks], weights, *tables, np.array(float(not first))
        )


def _contour(
    duration: float, cutoff: float, periods: float, growth: float, times: np.ndarray, kept: int
) -> Contour:
    """`growth` is the logarithm of the factor by which errors grow up to `duration`."""
    period, size = periods * duration, int(cutoff * periods * duration) + 1
    nodes = growth / duration + 2j * np.pi * (np.arange(size) + 0.5) / period
    later, earlier = (
        np.pad(np.exp(np.outer(t[:kept], nodes)), [(0, len(times) - kept), (0, 0)])
        for t in (times, -times)
    )
    weights = np.full(size, 2 / period)
    return Contour(np.array(duration), nodes, weights, later, earlier, np.array(1.0))


def _greatest(values: Sequence[Any]) -> Any:
    xp = namespace(values)
    return max(values) if xp is np else xp.max(xp.array(values))


def _overlap(survey: Survey, tails: Sequence[Tails], digits: int) -> Any:
    if isinstance(survey, RawSurvey):
        return _greatest([0.0, -tails[0].first[digits]]) + survey.time_step
    if len(tails) == 1:
        return tails[0].lag[digits]
    return _greatest([x.last[digits] for x in tails]) + _greatest([-x.first[digits] for x in tails])


def overlap(survey: Survey, digits: int) -> float:
    """The lag beyond which the pulses' correlations are below 10 ** -digits."""
    return _overlap(survey, [pulse.extent for pulse in survey.pulses], digits)


def _cutoff(survey: Survey, digits: int) -> float:
    return max(pulse.extent.cutoff[digits] for pulse in survey.pulses)


def holds_pulses(contour: Contour, survey: Survey, dtype: np.dtype, end: float | None) -> Any:
    """Whether a contour still gives half of its digits, for pulses that are traced.

    Args:
        end: The last time of a `wave_contour`, or None for a `data_contour`.
    """
    digits, tails = 6 if dtype == np.float64 else 4, [pulse.tails() for pulse in survey.pulses]
    once = end is not None or isinstance(survey, RawSurvey)
    cutoff = _greatest([x.cutoff[digits if once else digits // 2] for x in tails])
    if end is None:
        duration = float(survey.times[-1]) + _overlap(survey, tails, digits)
    else:
        duration = end + _greatest([-x.first[digits] for x in tails])
    highest = float(contour.nodes[-1].imag / (2 * np.pi) + contour.weights[0] / 4)
    return (cutoff <= highest) & (duration <= float(contour.duration))


def normalised(
    contour: Contour, survey: Survey, volume: float, filtered: bool
) -> tuple[Contour, float]:
    """A contour whose results are near one in any units, and the factor that they then lack.

    Args:
        volume: That of a cell.
        filtered: Whether the pulses act twice, as in data matrices.
    """
    height, times = max(pulse.extent.height for pulse in survey.pulses), 2 if filtered else 1
    gain = 2.0 ** round(math.log2(volume) / times - math.log2(height))
    return dataclasses.replace(contour, gain=np.array(gain)), gain**-times


def _of_record(
    survey: Survey, num_steps: int | None, digits: int, periods: float, growth: float, multiple: int
) -> Contour:
    """The contour of the first time steps, with the size of the whole record's."""
    # Two pulses filter the data matrices, and each takes off half of the digits.
    cutoff = _cutoff(survey, digits - 2 if isinstance(survey, RawSurvey) else digits // 2)
    times, lag = survey.times, overlap(survey, digits)
    last = survey.num_steps if num_steps is None else num_steps
    size = int(cutoff * periods * (times[-1] + lag)) + 1
    contour = _contour(times[last] + lag, cutoff, periods, growth, times, last + 1)
    return contour.section(0, size + -size % multiple)


def data_contour(survey: Survey, dtype: np.dtype, num_steps: int | None = None) -> Contour:
    """A contour that gives data matrices to rounding, up to a time step or for all."""
    digits, growth = (14, 3.0) if dtype == np.float64 else (8, 1.0)
    return _of_record(survey, num_steps, digits, 3.0, growth, NODE_MULTIPLE)


def data_bytes(survey: Survey, dtype: np.dtype, channels: int) -> float:
    """About the memory that the spectra of the data take, with their way back to time."""
    nodes = 3.0 * _cutoff(survey, 7) * (survey.times[-1] + overlap(survey, 14))
    return nodes * (8 * channels**2 * dtype.itemsize + 64 * len(survey.times))


def wave_contour(survey: Survey, times: np.ndarray, dtype: np.dtype) -> Contour:
    """A contour that gives unfiltered waves to rounding, at some times."""
    digits, growth = (12, 3.0) if dtype == np.float64 else (7, 1.0)
    duration = times[-1] - min(pulse.extent.first[digits] for pulse in survey.pulses)
    return _contour(duration, _cutoff(survey, digits), 3.0, growth, times, len(times))


def sensitivity_contour(survey: Survey, dtype: np.dtype, num_steps: int | None = None) -> Contour:
    """A contour of few nodes, on which products of two waves give the data's derivatives.

    Such a product lasts twice as long as the waves and wraps round; the damping suppresses that.
    It also amplifies rounding, so single precision gets less of it.
    """
    digits, periods, growth = (12, 1.25, 12.0) if dtype == np.float64 else (8, 1.15, 8.0)
    return _of_record(survey, num_steps, digits, periods, growth, 1)


def pulse_spectra(
    survey: Survey, s: AnyArray, gain: AnyArray | None = None
) -> Complex[Array, "node pulse"]:
    """The Laplace transform of every pulse, times a contour's gain."""
    spectra = jnp.stack([pulse.laplace(jnp.asarray(s)) for pulse in survey.pulses], axis=1)
    # XLA would gather the constant factors of a product, and multiply by them last.
    return spectra if gain is None else jax.lax.optimization_barrier(spectra * as_complex(gain))


def matched_spectra(
    survey: Survey, s: AnyArray, gain: AnyArray | None = None
) -> Complex[Array, "node pulse"]:
    """That of the filter at each receiver: the time-reversed pulse, or none for raw traces."""
    spectra = pulse_spectra(survey, -s, gain)
    return jnp.ones_like(spectra) if isinstance(survey, RawSurvey) else spectra


def channel_spectra(
    survey: Survey, s: AnyArray, channels: int, gain: AnyArray | None = None
) -> tuple[Complex[Array, "node pulse"], Complex[Array, "node pulse"]]:
    """The factors of each channel as a source and as a receiver, or of all alike.

    Where only the sources have pulses, each carries its filter with it and the others have none. So
    a source's data at a receiver stay reciprocal, which the Jacobian relies on.
    """
    emitted, matched = (f(survey, s, gain) for f in (pulse_spectra, matched_spectra))
    if len(survey.pulses) in (1, channels):
        return emitted, matched
    widths = [(0, 0), (0, channels - len(survey.pulses))]
    power = jnp.pad(emitted * matched, widths, constant_values=1)
    return power, power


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
    s, weights = contour.nodes, as_complex(contour.weights)[None]
    emitted, matched = channel_spectra(survey, s, len(primary), contour.gain)
    later, earlier = contour.later * weights, contour.earlier * weights
    sign = np.where(primary, 1 + 0j, -1)
    if survey.receivers is not None:
        fired = response.shape[-1]
        own = emitted * matched if len(survey.pulses) == 1 else emitted[:, :fired]
        response, power = by_source(response, own)
        ahead = apart(response, survey, s, sign[fired:, None])
        behind = apart(response, survey, -s, sign[None, :fired])
        return synthesise(later * power, ahead) + synthesise(earlier * power, behind)
    if is_reciprocal(survey, primary):
        matrices = synthesise((later + earlier) * (sign[0] / 2 * emitted * matched).T, response)
        matrices = matrices + matrices.mT
    else:
        factor = (matched * sign[None])[:, :, None] * emitted[:, None, :]
        response = (response + response.mT) / 2
        values = jax.lax.complex(response[..., 0, :, :, :], response[..., 1, :, :, :])
        values = values * jnp.broadcast_to(factor.astype(values.dtype), values.shape)
        parts = jnp.stack([values.real, values.imag], axis=-4)
        matrices = (
            synthesise(jnp.asarray(later), parts) + synthesise(jnp.asarray(earlier), parts).mT
        )
    return mixed(matrices, survey)


def by_source(
    response: Float[Array, "2 node channel fired"], spectra: Complex[Array, "node pulse"]
) -> tuple[Float[Array, "2 node channel fired"], Complex[Array, "1 node"]]:
    """The response times each source's own spectrum, and a factor that is left for all of them."""
    if spectra.shape[1] == 1:
        return response, spectra.T
    values = jax.lax.complex(*response)
    values = values * spectra[:, None].astype(values.dtype)
    return jnp.stack([values.real, values.imag]), jnp.ones_like(spectra.T[:1])


def apart(
    response: Float[Array, "2 node channel fired"], survey: Survey, s: AnyArray, signs: np.ndarray
) -> Float[Array, "2 node receiver excitation"]:
    """The response at a survey's own receivers, times some signs, to each of its excitations."""
    values = jax.lax.complex(*response[:, :, response.shape[-1] :])
    values = values * signs[None].astype(values.dtype)
    if survey.mixing is not None:
        delays = jnp.zeros_like(survey.mixing) if survey.delays is None else survey.delays
        shifts = jnp.exp(-s[:, None, None] * as_complex(delays)[None])
        firing = (as_complex(survey.mixing)[None] * shifts).astype(values.dtype)
        values = einsum("frc,fce->fre", values, firing)
    return jnp.stack([values.real, values.imag])


def mixed(matrices: Float[Array, "... channel channel"], survey: Survey) -> jax.Array:
    """Matrices between channels as matrices between excitations."""
    if survey.mixing is None:
        return matrices
    mixing = survey.mixing.astype(matrices.dtype)
    return einsum("...ab,ae,bg->...eg", matrices, mixing, mixing)


def is_reciprocal(survey: Survey, primary: np.ndarray) -> bool:
    """Whether the data are symmetric in every medium."""
    return survey.receivers is None and len(survey.pulses) == 1 and len(set(primary)) == 1
