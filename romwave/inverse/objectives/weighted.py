"""FWI with weights: on data matrices, on sums at a few frequencies, or on recorded traces."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from romwave._arrays import AnyArray, einsum, matmul
from romwave.inverse.jacobian.encoding import Encoding, at_once
from romwave.inverse.jacobian.sketch import Changes, Sketch
from romwave.inverse.objectives.base import FWI_SOURCES, Objective
from romwave.observe.calibration import Calibrator, Source, Traces, Weights, convolved
from romwave.observe.gathers import Gathers
from romwave.observe.views import Times, View
from romwave.rom.gramians import Matrices
from romwave.survey.data import Data

ROWS = 2.5  # of a folded sketch, for each unknown
LEAST_ROWS = 6000
FAINT = 3e-3  # changes of the wavelet that a band sees less than this are not freed


def _fold_shape(entries: int, rows: float) -> tuple[int, int]:
    folds = max(1, round(entries / max(LEAST_ROWS, rows)))
    return folds, -(-entries // folds)


def _folded(values: Float[Array, "unknown entry"], signs: Float[Array, "fold row"]) -> jax.Array:
    values = jnp.pad(values, [(0, 0), (0, signs.size - values.shape[1])])
    return jnp.sum(values.reshape(-1, *signs.shape) * signs[None].astype(values.dtype), axis=1)


class _FoldedView(eqx.Module):
    """A view of the fired columns, with random signs and folded onto itself."""

    view: View
    signs: Float[Array, "fold row"]

    def __call__(self, rows: Float[Array, "unknown fired time receiver"]) -> jax.Array:
        return _folded(self.view(jnp.moveaxis(rows, 1, 3)), self.signs)


class _Mixed(eqx.Module):
    """The responses to encoded sources, with their time steps mixed."""

    times: Float[np.ndarray, "time time"]

    def __call__(self, rows: Float[Array, "unknown probe time receiver"]) -> jax.Array:
        return einsum("jk,upka->upja", self.times.astype(rows.dtype), rows).reshape(len(rows), -1)


class ViewedFwi(Objective):
    """The sum of squares of a view of the data's change."""

    view: View

    def residual(self, matrices: Matrices) -> jax.Array:
        return self.view((matrices - self.data.matrices)[:, :, self.view.fired])

    def sketch_length(self, rows: int) -> int:
        return rows

    def _encoding(
        self, matrices: Matrices, dtype: np.dtype, random: np.random.Generator, unknowns: int
    ) -> Encoding | None:
        times, size, _ = matrices.shape
        if self.data.survey.receivers is not None:
            return None
        if size > 4 * FWI_SOURCES and isinstance(self.view, Times):
            sources = np.linalg.qr(random.standard_normal((size, 2 * FWI_SOURCES)))[0]
            scale = (size / sources.shape[1]) ** 0.5
            return at_once(sources, times, _Mixed(scale * np.asarray(self.view.times)))
        shape = _fold_shape(jax.eval_shape(self.residual, matrices).size, ROWS * unknowns)
        signs = jax.device_put(random.choice([-1, 1], shape).astype(dtype))
        return at_once(np.eye(size)[:, self.view.fired], times, _FoldedView(self.view, signs))


class _TraceSketch(eqx.Module):
    """Changes as the source makes and the weights count them, less what a new source explains.

    Attributes:
        filters: The wavelets, as matrices.
        free: Orthonormal columns that span the changes which another source would make, or zeros.
    """

    calibrator: Calibrator
    filters: Float[Array, "wavelet time time"]
    weights: Weights
    signs: Float[Array, "fold row"]
    free: Float[Array, "row way"]

    def __call__(self, changes: Changes) -> jax.Array:
        filters, calibrator = self.filters.astype(changes.dtype), self.calibrator
        if calibrator.each:
            changes = einsum("sjk,ukrs->ujrs", filters, changes)
        traces = changes[:, :, calibrator.stations, calibrator.shots]
        if not calibrator.each:
            traces = einsum("jk,ukn->ujn", filters[0], traces)
        rows = _folded(self.weights(traces).reshape(len(traces), -1), self.signs)
        free = self.free.astype(rows.dtype)
        return rows - matmul(matmul(rows, free), free.T)


class TraceFwi(Objective):
    """FWI on traces as they were recorded. The wavelet and the gains are solved for inside it.

    Its `data` are those of a `RawSurvey`, and hold minus what the grid's simulation lacks.
    """

    recorded: Traces
    noise: Traces
    weights: Weights
    calibrator: Calibrator
    scale: Float[Array, ""]

    def __init__(self, gathers: Gathers, correction: np.ndarray | None, weights: Weights) -> None:
        shape = (len(gathers.times), *gathers.calibrator.sizes[::-1])
        self.data = Data(np.zeros(shape) if correction is None else -correction, gathers.raw)
        arrays = gathers.recorded, gathers.noise, weights, np.array(gathers.scale)
        self.recorded, self.noise, self.weights, self.scale = jax.device_put(arrays)
        self.calibrator = gathers.calibrator

    def _fitted(self, matrices: Matrices) -> tuple[Traces, Source]:
        pairs = self.calibrator.stations, self.calibrator.shots
        simulated = self.scale * (matrices - self.data.matrices)[:, *pairs]
        return simulated, self.calibrator(simulated, self.recorded, self.weights)

    def residual(self, matrices: Matrices) -> jax.Array:
        return self.weights(self.calibrator.made(*self._fitted(matrices)) - self.recorded)

    def _of_noise(self, noise: np.ndarray) -> float:
        samples, band = map(np.asarray, self.weights)
        return float(np.sum((band @ (samples * np.asarray(self.noise))) ** 2))

    def sketch_length(self, rows: int) -> int:
        return rows

    def sketch(
        self, matrices: Matrices, rows: int, symmetric: bool, dtype: np.dtype, key: jax.Array
    ) -> Sketch:
        calibrator, (simulated, source) = self.calibrator, self._fitted(matrices)
        signs = jax.random.rademacher(key, _fold_shape(simulated.size, ROWS * rows / 4), dtype)
        factors, (owners, number) = calibrator.factors(source.gains)[None], calibrator.wavelets
        made = self.weights(calibrator.made(simulated, source))

        def of_shape(shape: jax.Array) -> jax.Array:
            traces = convolved(simulated, shape[None].astype(simulated.dtype))
            return _of_each(self.weights(traces * factors), owners, number, signs)

        ends = zip((calibrator.shots, calibrator.stations), calibrator.sizes, strict=True)
        ways = [
            jax.lax.map(of_shape, calibrator.shapes.T),
            *(_of_each(made, index, size, signs)[None] for index, size in ends),
        ]
        free = jnp.concatenate([_normed(way).reshape(-1, signs.shape[1]) for way in ways])
        powers, turns = jnp.linalg.eigh(matmul(free, free.T))
        seen = powers > FAINT**2
        free = matmul(free.T, turns * jnp.where(seen, jnp.abs(powers) ** -0.5, 0)[None])
        lags = np.subtract.outer(*[np.arange(len(simulated))] * 2)
        filters = source.taps.at[:, np.where(lags < 0, lags.size, lags)].get(
            mode="fill", fill_value=0
        )
        weights = Weights(self.weights.samples * factors, self.weights.band)
        return _TraceSketch(calibrator, self.scale * filters, weights, signs, free)


def _of_each(
    traces: Traces, owners: AnyArray, number: int, signs: jax.Array
) -> Float[Array, "owner row"]:
    """A change of the traces, folded for each owner alone."""
    rows = jnp.arange(traces.size).reshape(traces.shape) % signs.shape[1]
    signed = traces * signs.ravel()[: traces.size].reshape(traces.shape).astype(traces.dtype)
    return jnp.zeros((number, signs.shape[1]), traces.dtype).at[owners[None], rows].add(signed)


def _normed(ways: Float[Array, "way owner row"]) -> jax.Array:
    """With a norm of one for each owner."""
    norms = jnp.sqrt(jnp.sum(ways**2, axis=(0, 2), keepdims=True))
    return ways / jnp.maximum(norms, jnp.finfo(ways.dtype).tiny)
