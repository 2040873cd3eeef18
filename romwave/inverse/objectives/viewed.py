"""FWI on what a survey measured of the data matrices, balanced in time and in frequency."""

import abc
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float, Int

from romwave._arrays import einsum, matmul
from romwave._compilation import light_jit
from romwave.inverse.jacobian.encoding import Encoding, at_once
from romwave.inverse.objectives.base import FWI_SOURCES, Objective
from romwave.rom.gramians import Matrices
from romwave.survey.data import Data

Changes = Float[Array, "... time receiver fired"]

TAPER = (
    1.5  # periods of a corner over which a window ends, or strong frequencies leak into its band
)
STEEPNESS = 8  # the power of the frequency by which a band falls off
ROWS = 2.5  # of a folded sketch, for each unknown
LEAST_ROWS = 6000
FAINT = 3e-3  # changes of the pulse that a band sees less than this are not freed
LEAST_NOISE = 0.01  # of the noise's peak power, below which modelling error prevails


def pass_band(frequencies: np.ndarray, corner: float | None) -> np.ndarray:
    """The gain of a band at some frequencies."""
    return 1 / (1 + (frequencies / (corner or np.inf)) ** STEEPNESS)


class View(eqx.Module):
    """A linear map from changes of the data matrices to changes of what was measured.

    Attributes:
        fired: The columns that it looks at.
    """

    fired: Int[np.ndarray, " fired"]

    @abc.abstractmethod
    def __call__(self, changes: Changes) -> Float[Array, "... entry"]: ...

    @abc.abstractmethod
    def staged(self, data: Data, num_steps: int, band: float | None) -> "View":
        """The view of a window and a band."""

    def known(self, size: int) -> np.ndarray:
        """[receiver, source]: whether a pair's data say anything of the measurements."""
        return np.ones((size, size), bool)


class Pairs(View):
    """Some pairs of a receiver and a source, each a whole trace.

    Attributes:
        pairs: Flat indices into [receiver, fired].
        weights: One for each of them.
        times: What mixes the time steps.
    """

    pairs: Int[np.ndarray, " pair"]
    weights: Float[np.ndarray, " pair"]
    times: Float[np.ndarray, "time time"] | None = None

    @classmethod
    def of(cls, weights: np.ndarray) -> "Pairs":
        """From weights [receiver, source], which are zero where nothing was measured."""
        fired = np.flatnonzero(weights.any(axis=0))
        own = weights[:, fired].ravel().astype(float)
        return cls(fired, np.flatnonzero(own), own[own != 0])

    def __call__(self, changes: Changes) -> Float[Array, "... entry"]:
        traces = changes.reshape(*changes.shape[:-2], -1)[..., self.pairs]
        traces = traces * jnp.broadcast_to(self.weights.astype(traces.dtype), traces.shape)
        if self.times is not None:
            traces = einsum("jk,...kp->...jp", self.times.astype(traces.dtype), traces)
        return traces.reshape(*traces.shape[:-2], -1)

    def staged(self, data: Data, num_steps: int, band: float | None) -> "Pairs":
        return Pairs(self.fired, self.pairs, self.weights, time_weights(data, num_steps, band))

    def known(self, size: int) -> np.ndarray:
        known = np.zeros((size, size), bool)
        receivers, columns = np.divmod(self.pairs, len(self.fired))
        known[receivers, self.fired[columns]] = True
        return known


def time_weights(data: Data, num_steps: int, band: float | None) -> np.ndarray:
    """A window, a gain that undoes the spreading of echoes, and a band, as one matrix."""
    survey, steps = data.survey, np.arange(len(data.matrices))
    period = 1 / (survey.top_frequency * survey.time_step)
    weights = np.diag((steps <= num_steps) * (steps + period) / (num_steps + period))
    if band is None:
        return weights
    length = min(TAPER / (band * survey.time_step), 0.7 * num_steps)
    taper = np.sin(np.pi / 2 * np.clip((num_steps + 1 - steps) / length, 0, 1)) ** 2
    angles = np.pi * (np.arange(8 * len(steps)) + 0.5) / (8 * len(steps))
    cosines = np.cos(np.outer(steps, angles))
    gains = pass_band(angles / (2 * np.pi * survey.time_step), band) / len(angles)
    return (cosines * gains) @ cosines.T * np.where(steps, 2, 1) @ (weights * taper)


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

    def staged(self, data: Data, num_steps: int, band: float | None) -> "Frequencies":
        gains = pass_band(self.frequencies, band)[:, None, None]
        return eqx.tree_at(lambda view: view.weights, self, self.weights * gains)


class Unsure(NamedTuple):
    """Changes of the data that another pulse would make.

    Attributes:
        ways: As [way, time, receiver, source]. The first is that of the pulse's size.
        whole: Whether they are made from the whole traces, and not from their direct waves.
    """

    ways: np.ndarray
    whole: bool


def _without(values: jax.Array, free: np.ndarray | None) -> jax.Array:
    """Values less their part along some orthonormal columns."""
    if free is None:
        return values
    free = free.astype(values.dtype)
    return values - matmul(matmul(values, free), free.T)


class _Folded(eqx.Module):
    """A view of the fired columns, with random signs and folded onto itself."""

    view: View
    free: Float[np.ndarray, "entry way"] | None
    signs: Float[Array, "fold row"]

    def __call__(self, rows: Float[Array, "unknown fired time receiver"]) -> jax.Array:
        values = _without(self.view(jnp.moveaxis(rows, 1, 3)), self.free)
        values = jnp.pad(values, [(0, 0), (0, self.signs.size - values.shape[1])])
        return jnp.sum(values.reshape(-1, *self.signs.shape) * self.signs[None], axis=1)


class _Mixed(eqx.Module):
    """The responses to encoded sources, with their time steps mixed."""

    times: Float[np.ndarray, "time time"]

    def __call__(self, rows: Float[Array, "unknown probe time receiver"]) -> jax.Array:
        return einsum("jk,upka->upja", self.times.astype(rows.dtype), rows).reshape(len(rows), -1)


_viewed = light_jit(lambda view, changes: view(changes))


class ViewedFwi(Objective):
    """The sum of squares of a view of the data's change.

    Args:
        view: By default all pairs count.
        unsure: Changes of the data that cost nothing, since another pulse would make them. So the
            medium does not make up for a wrong one.
        noise: A sample of it. The whole record, in all bands, is then weighted to make it white.
    """

    view: View
    free: Float[np.ndarray, "entry way"] | None
    size: Float[np.ndarray, " entry"] | None
    is_whole: bool = eqx.field(static=True)

    def __init__(
        self,
        data: Data,
        num_steps: int,
        band: float | None,
        view: View | None = None,
        unsure: Unsure | None = None,
        noise: np.ndarray | None = None,
    ) -> None:
        self.data, self.is_whole, self.free, self.size = data, view is None, None, None
        view = view or Pairs.of(np.ones(data.matrices.shape[1:]))
        self.view = view.staged(data, num_steps, band)
        whole = band is None and num_steps == data.survey.num_steps
        if whole and noise is not None and isinstance(view, Pairs):
            self.view = Pairs(view.fired, view.pairs, view.weights, whitening(noise))
        if unsure is not None:
            changes = np.asarray(_viewed(self.view, unsure.ways[..., view.fired]), float)
            ways, sizes, _ = np.linalg.svd(changes.T / np.abs(changes).max(), full_matrices=False)
            self.free = (ways * (sizes > FAINT * sizes[0])).astype(data.matrices.dtype)
            if unsure.whole:
                self.size = (changes[0] / np.sum(changes[0] ** 2)).astype(data.matrices.dtype)

    def residual(self, matrices: Matrices) -> jax.Array:
        change = self.view((matrices - self.data.matrices)[:, :, self.view.fired])
        if self.size is None:
            return _without(change, self.free)
        # With their size free, fainter waves would fit better, so the residual is relative to it.
        return _without(change, self.free) / jnp.maximum(1 + jnp.sum(self.size * change), 0.1)

    def sketch_length(self, rows: int) -> int:
        return rows

    def _encoding(
        self, matrices: Matrices, dtype: np.dtype, random: np.random.Generator, unknowns: int
    ) -> Encoding:
        times, size, _ = matrices.shape
        if self.is_whole and size > 4 * FWI_SOURCES and isinstance(self.view, Pairs):
            sources = np.linalg.qr(random.standard_normal((size, 2 * FWI_SOURCES)))[0]
            scale = (size / sources.shape[1]) ** 0.5
            return at_once(sources, times, _Mixed(scale * np.asarray(self.view.times)))
        entries = jax.eval_shape(self.residual, matrices).size
        folds = max(1, round(entries / max(LEAST_ROWS, ROWS * unknowns)))
        signs = random.choice([-1, 1], (folds, -(-entries // folds))).astype(dtype)
        sources = np.eye(size)[:, self.view.fired]
        return at_once(sources, times, _Folded(self.view, self.free, jax.device_put(signs)))
