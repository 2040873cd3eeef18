"""Linear maps on data: windows, bands, weights, and sums at a few frequencies."""

import abc

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, Int

from romwave._arrays import einsum
from romwave.survey.data import Data
from romwave.survey.survey import Survey

Changes = Float[Array, "... time receiver fired"]

TAPER = 1.5  # periods of a corner over which a window ends, or strong frequencies leak in
STEEPNESS = 8  # the power of the frequency by which a band falls off
LEAST_NOISE = 0.01  # of the noise's peak power, below which modelling error prevails
NOISE_MARGIN = 10.0  # a trace with less than so many times its noise's energy is not amplified


def pass_band(frequencies: np.ndarray, corner: float | None) -> np.ndarray:
    """The gain of a band at some frequencies."""
    return 1 / (1 + (frequencies / (corner or np.inf)) ** STEEPNESS)


def band_filter(size: int, interval: float, corner: float | None, even: bool) -> np.ndarray:
    """A band as a matrix on samples, which are zero before the first unless they are `even`."""
    if corner is None:
        return np.eye(size)
    steps, angles = np.arange(size), np.pi * (np.arange(8 * size) + 0.5) / (8 * size)
    gains = pass_band(angles / (2 * np.pi * interval), corner) / len(angles)
    taps = np.cos(np.outer(np.arange(2 * size), angles)) @ gains
    mirrored = taps[np.add.outer(steps, steps)] * (steps > 0) if even else 0
    return taps[np.abs(np.subtract.outer(steps, steps))] + mirrored


def window_taper(
    times: np.ndarray, survey: Survey, num_steps: int, band: float | None = None
) -> np.ndarray:
    """One within a window, and zero after it. Times run from the pulse's."""
    step, end = survey.time_step, num_steps * survey.time_step
    length = step if band is None else min(TAPER / band, 0.7 * end)
    return np.sin(np.pi / 2 * np.clip((end + step - times) / length, 0, 1)) ** 2


def window_gain(
    times: np.ndarray, survey: Survey, num_steps: int, band: float | None
) -> np.ndarray:
    """That, with a gain that undoes the spreading of echoes."""
    end, period = num_steps * survey.time_step, 1 / survey.top_frequency
    taper = window_taper(times, survey, num_steps, band)
    return taper * (np.maximum(times, 0) + period) / (end + period)


def trace_weights(traces: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """What gives traces [time, ...] one size. Those that hold little but noise stay smaller."""
    energies = np.sum(traces**2 + NOISE_MARGIN * noise**2, axis=0)
    return (energies + 1e-3 * np.median(energies[energies > 0])) ** -0.5


class View(eqx.Module):
    """A linear map from changes of the data matrices to what FWI compares.

    Attributes:
        fired: The columns that it looks at.
    """

    fired: Int[np.ndarray, " fired"]

    @abc.abstractmethod
    def __call__(self, changes: Changes) -> Float[Array, "... entry"]: ...


class Times(View):
    """Whole traces, whose time steps a matrix mixes, each with a weight unless all are alike."""

    times: Float[np.ndarray, "time time"]
    weights: Float[np.ndarray, "receiver source"] | None = None

    @classmethod
    def of(cls, data: Data, noise: np.ndarray, num_steps: int, band: float | None) -> "Times":
        """For a window and a band. Receivers apart from their sources get `trace_weights`."""
        survey, matrices = data.survey, np.asarray(data.matrices)
        times = band_filter(len(matrices), survey.time_step, band, even=True)
        times = times * window_gain(survey.times, survey, num_steps, band)
        weights = None
        if survey.receivers is not None:
            weights = trace_weights(*(np.tensordot(times, x, 1) for x in (matrices, noise)))
        return cls(np.arange(matrices.shape[2]), times, weights)

    def __call__(self, changes: Changes) -> Float[Array, "... entry"]:
        traces = einsum("jk,...kab->...jab", self.times.astype(changes.dtype), changes)
        if self.weights is not None:
            traces = traces * jnp.broadcast_to(self.weights.astype(traces.dtype), traces.shape)
        return traces.reshape(*traces.shape[:-3], -1)

    def energies(self, changes: np.ndarray) -> np.ndarray:
        """That of each trace of a change, as it views them."""
        squares = np.sum(np.tensordot(self.times, changes, 1) ** 2, axis=0)
        return (squares if self.weights is None else squares * self.weights**2).ravel()


def whitening(noise: np.ndarray) -> np.ndarray:
    """The weights on the time steps that flatten the spectrum of some noise, up to its peak.

    Above that, the grid's error outweighs the noise.
    """
    steps = np.arange(len(noise)) + 0.5
    cosines = np.cos(np.pi * np.outer(steps - 0.5, steps) / len(steps))
    cosines /= np.linalg.norm(cosines, axis=1, keepdims=True)
    power = np.mean((cosines @ np.asarray(noise, float).reshape(len(noise), -1)) ** 2, axis=1)
    return cosines / np.sqrt(np.maximum.accumulate(power) / power.max() + LEAST_NOISE)[:, None]


class Frequencies(View):
    """Sums over receivers and over sources, at a few frequencies.

    Attributes:
        transform: From the time steps to the frequencies.
        left, right: The sums.
        weights: Zero where nothing was measured.
    """

    frequencies: Float[np.ndarray, " frequency"]
    transform: Complex[np.ndarray, "frequency time"]
    left: Complex[np.ndarray, "frequency heard receiver"]
    right: Complex[np.ndarray, "frequency fired shot"]
    weights: Float[np.ndarray, "frequency heard shot"]

    def __call__(self, changes: Changes) -> Float[Array, "... entry"]:
        kind = np.result_type(changes.dtype, np.complex64)
        parts = (
            einsum("fj,...jab->...fab", x.astype(changes.dtype), changes)
            for x in (np.real(self.transform), np.imag(self.transform))
        )
        values = einsum("...fab,fbs->...fas", jax.lax.complex(*parts), self.right.astype(kind))
        values = einsum("fra,...fas->...frs", self.left.astype(kind), values)
        values = values * jnp.broadcast_to(self.weights.astype(kind), values.shape)
        return jnp.stack([values.real, values.imag], -4).reshape(*values.shape[:-3], -1)

    def below(self, band: float | None) -> "Frequencies":
        """For the frequencies up to a corner."""
        gains = pass_band(self.frequencies, band)[:, None, None]
        return eqx.tree_at(lambda view: view.weights, self, self.weights * gains)


class Projector(eqx.Module):
    """The projection of a change of the data on what was measured of it at some frequencies.

    Attributes:
        transform: From the time steps to the real and the imaginary part at each frequency.
        inverse: A right inverse of that.
        modes: Orthonormal columns that span what was measured, or zeros.
    """

    frequencies: Float[np.ndarray, " frequency"]
    transform: Float[np.ndarray, "2 frequency time"]
    inverse: Float[np.ndarray, "time 2 frequency"]
    modes: Complex[np.ndarray, "frequency pair mode"]

    def below(self, corner: float | None) -> "Projector":
        """For the frequencies up to a corner."""
        kept = self.frequencies <= (corner or np.inf)
        return eqx.tree_at(lambda item: item.inverse, self, self.inverse * kept)

    def __call__(self, changes: Float[Array, "... time receiver source"]) -> jax.Array:
        flat, real = changes.reshape(*changes.shape[:-2], -1), changes.dtype
        values = jax.lax.complex(*einsum("rfj,...jp->r...fp", self.transform.astype(real), flat))
        modes = jnp.asarray(self.modes, values.dtype)
        values = einsum("...fm,fpm->...fp", einsum("...fp,fpm->...fm", values, modes.conj()), modes)
        parts = jnp.stack([values.real, values.imag])
        return einsum("jrf,r...fp->...jp", self.inverse.astype(real), parts).reshape(changes.shape)
