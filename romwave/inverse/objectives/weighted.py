"""FWI with weights: on data matrices, on sums at a few frequencies, or on recorded traces."""

import math
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from romwave._arrays import AnyArray, added_at, concrete, einsum, matmul
from romwave._compilation import light_jit
from romwave.inverse.jacobian.encoding import Compressed, Encoding, at_once
from romwave.inverse.jacobian.sketch import Changes, Sketch
from romwave.inverse.objectives.base import FWI_SOURCES, Objective
from romwave.inverse.objectives.by_trace import TraceObjective
from romwave.observe.calibration import Calibrator, Source, Traces, Weights, convolved
from romwave.observe.gathers import Gathers
from romwave.observe.refinement import Refinement
from romwave.observe.views import Times, View, trace_weights
from romwave.rom.gramians import Matrices
from romwave.survey.data import Data

ROWS = 2.5  # of a folded sketch, for each unknown
LEAST_ROWS = 6000
SUMS = 3.0  # of all traces together, for each row of their sketch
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


def _summing(traces: int, times: int, rows: int) -> tuple[int, float]:
    """How many random sums each trace gets, and onto about how many rows they are folded."""
    wanted = max(LEAST_ROWS, ROWS * rows / 4)
    return min(times, math.ceil(SUMS * wanted / traces)), wanted


def _pulled_sums(
    residual: Callable[[Traces], jax.Array], traces: Traces, number: int, key: jax.Array
) -> Float[Array, "trace sum time"]:
    """`_random_sums` for the derivative of any residual that takes each trace alone."""
    values, pull = jax.vjp(residual, traces)
    signs = jax.random.rademacher(key, values.shape, values.dtype)
    folds = jnp.arange(len(values))[:, None] % number
    sums = jax.lax.map(lambda k: pull(jnp.where(folds == k, signs, 0))[0], jnp.arange(number))
    return sums.transpose(2, 0, 1)


class _Summed(eqx.Module):
    """A few random sums of each entry's samples, folded onto each other."""

    sums: Float[Array, "entry sum time"]
    signs: Float[Array, "fold row"]

    def __call__(self, changes: Changes) -> jax.Array:
        traces = changes.reshape(*changes.shape[:2], -1).transpose(2, 0, 1)
        sums = einsum("nut,nkt->unk", traces, self.sums.astype(traces.dtype))
        return _folded(sums.reshape(len(sums), -1), self.signs)


class ViewedTraces(Objective):
    """The data matrices as FWI views them, compared in the way of a `TraceObjective`."""

    view: Times
    kind: type[TraceObjective] = eqx.field(static=True)

    def __init__(
        self, data: Data, view: Times, noise: np.ndarray, kind: type[TraceObjective]
    ) -> None:
        if kind.normalises:
            seen = (np.tensordot(view.times, np.asarray(x), 1) for x in (data.matrices, noise))
            view = Times(view.fired, view.times, trace_weights(*seen))
        self.data, self.view, self.kind = data, view, kind

    def residual(self, matrices: Matrices) -> jax.Array:
        both = jnp.stack([matrices, jnp.asarray(self.data.matrices)])
        return self.kind.compare(*self.view(both).reshape(2, len(matrices), -1))

    def sketch_length(self, rows: int) -> int:
        return rows

    def sketch(
        self, matrices: Matrices, rows: int, symmetric: bool, dtype: np.dtype, key: jax.Array
    ) -> Sketch:
        traces, keys = matrices.reshape(len(matrices), -1), jax.random.split(key)
        number, wanted = _summing(traces.shape[1], len(traces), rows)
        sums = _pulled_sums(
            lambda x: self.residual(x.reshape(matrices.shape)), traces, number, keys[0]
        )
        signs = jax.random.rademacher(keys[1], _fold_shape(sums[..., 0].size, wanted), dtype)
        return _Summed(sums.astype(dtype), signs)


class _TraceSketch(eqx.Module):
    """Changes as the source makes and the weights count them, less what a new source explains.

    Attributes:
        sums: From each trace's samples to a few random sums of them, through all that filters it.
        free: Orthonormal columns that span the changes which another source would make, or zeros.
    """

    calibrator: Calibrator
    sums: Float[Array, "trace sum time"]
    signs: Float[Array, "fold row"]
    free: Float[Array, "row way"]

    def __call__(self, changes: Changes) -> jax.Array:
        traces = changes.transpose(2, 3, 0, 1)[self.calibrator.stations, self.calibrator.shots]
        sums = einsum("nut,nkt->unk", traces, self.sums.astype(traces.dtype))
        rows, free = _folded(sums.reshape(len(sums), -1), self.signs), self.free.astype(sums.dtype)
        return rows - matmul(matmul(rows, free), free.T)


def _random_sums(weights: Weights, number: int, key: jax.Array) -> Float[Array, "trace sum time"]:
    """The weights of each trace, and then its samples with random signs, folded onto a few."""
    (times, traces), dtype = weights.samples.shape, weights.samples.dtype
    band = jnp.eye(times, dtype=dtype) if weights.band is None else weights.band.astype(dtype)
    band = jnp.pad(band, [(0, -times % number), (0, 0)]).reshape(-1, number, times)
    signs = jax.random.rademacher(key, (traces, *band.shape[:2]), dtype)
    return einsum("nfk,fkt->nkt", signs, band) * weights.samples.T[:, None]


class TraceFwi(Objective):
    """FWI on traces as they were recorded. The wavelet and the gains are solved for inside it.

    Its `data` only give the `RawSurvey` that is simulated.

    Attributes:
        independent: How many of a trace's samples are, in the band and the window of the weights.
        kind: The objective whose way to compare traces replaces their difference, if any.
    """

    recorded: Traces
    noise: Traces
    weights: Weights
    calibrator: Calibrator
    scale: Float[Array, ""]
    independent: np.ndarray
    refinement: Refinement | None
    kind: type[TraceObjective] | None = eqx.field(static=True)

    def __init__(
        self,
        gathers: Gathers,
        correction: np.ndarray | None,
        weights: Weights,
        independent: int,
        kind: type[TraceObjective] | None = None,
    ) -> None:
        self.independent, self.kind = np.array(independent), kind
        shape = (len(gathers.times), *gathers.calibrator.sizes[::-1])
        self.data = Data(np.zeros(shape), gathers.raw)
        self.refinement = jax.device_put(gathers.refinement(correction))
        arrays = gathers.recorded, gathers.noise, weights, np.array(gathers.scale)
        self.recorded, self.noise, self.weights, self.scale = jax.device_put(arrays)
        self.calibrator = gathers.calibrator

    def _fitted(self, matrices: Matrices) -> tuple[Traces, Source]:
        pairs = self.calibrator.stations, self.calibrator.shots
        simulated = self.scale * matrices[:, *pairs]
        simulated = simulated if self.refinement is None else self.refinement(simulated)
        return simulated, self.calibrator(simulated, self.recorded, self.weights)

    def residual(self, matrices: Matrices) -> jax.Array:
        return self._compared(self.calibrator.made(*self._fitted(matrices)))

    def _compared(self, made: Traces) -> jax.Array:
        if self.kind is None:
            return self.weights(made - self.recorded)
        return self.kind.compare(self.weights(made), self.weights(self.recorded))

    def _of_noise(self, noise: np.ndarray) -> float:
        return self._energy(self.noise) if self.kind is None else float(_with_more_noise(self))

    def of_silence(self) -> float:
        """The misfit of traces that explain nothing."""
        return self._energy(self.recorded)

    def _energy(self, traces: Traces) -> float:
        samples, band = map(np.asarray, self.weights)
        return float(np.sum((band @ (samples * np.asarray(traces))) ** 2))

    def sketch_length(self, rows: int) -> int:
        return rows

    def sketch(
        self, matrices: Matrices, rows: int, symmetric: bool, dtype: np.dtype, key: jax.Array
    ) -> Sketch:
        calibrator, (simulated, source) = self.calibrator, self._fitted(matrices)
        (times, traces), keys = simulated.shape, jax.random.split(key)
        each, wanted = _summing(traces, times, rows)
        made = calibrator.made(simulated, source)
        if self.kind is None:
            sums = _random_sums(self.weights, each, keys[0])
        else:
            sums = _pulled_sums(self._compared, made, each, keys[0])
        signs = jax.random.rademacher(keys[1], _fold_shape(sums[..., 0].size, wanted), dtype)
        factors = (calibrator.factors(source.gains) * source.sizes)[None]
        owners, number = calibrator.wavelets
        made = einsum("nkt,tn->nk", sums, made)
        along = made / jnp.linalg.norm(made, axis=1, keepdims=True).clip(
            float(jnp.finfo(dtype).tiny)
        )
        if self.kind is None or not self.kind.normalises:
            sums -= source.doubt * along[..., None] * einsum("nk,nkt->nt", along, sums)[:, None]

        def summed(traces: Traces) -> jax.Array:
            return einsum("nkt,tn->nk", sums, traces)

        def of_shape(shape: jax.Array) -> jax.Array:
            traces = convolved(simulated, shape[None].astype(simulated.dtype))
            return _of_each(summed(traces * factors), owners, number, signs)

        ends = zip((calibrator.shots, calibrator.stations), calibrator.sizes, strict=True)
        ways = [
            jax.lax.map(of_shape, calibrator.shapes.T),
            *(_of_each(made, index, size, signs)[None] for index, size in ends),
        ]
        free = jnp.concatenate([_normed(way).reshape(-1, signs.shape[1]) for way in ways])
        powers, turns = jnp.linalg.eigh(matmul(free, free.T))
        seen = powers > FAINT**2
        free = matmul(free.T, turns * jnp.where(seen, jnp.abs(powers) ** -0.5, 0)[None])
        # The transpose of a convolution is that of the reversed samples.
        taps = self.scale * source.taps[owners] * factors.T

        def pulled(weights: Traces) -> Traces:
            weights = convolved(weights[::-1], taps)[::-1]
            return weights if self.refinement is None else self.refinement.transposed(weights)

        fired = jax.vmap(lambda x: pulled(x.T).T, 1, 1)(sums)
        combinations, weights = _by_strength(fired, simulated)
        inner = _TraceSketch(calibrator, matmul(fired, weights).astype(dtype), signs, free)
        return Compressed(combinations.astype(dtype), inner)

    def _shortened(self, sketch: Sketch) -> Sketch:
        kept = slice(None if (known := concrete(self.independent)) is None else int(known))
        return eqx.tree_at(
            lambda x: (x.times, x.inner.sums), sketch, replace_fn=lambda x: x[..., kept]
        )


@light_jit
def _with_more_noise(objective: TraceFwi) -> Float[Array, ""]:
    return jnp.sum(objective._compared(objective.recorded + objective.noise) ** 2)


def _by_strength(sums: Float[Array, "trace sum time"], like: Traces) -> tuple[jax.Array, jax.Array]:
    """Combinations of the times, in the order in which the sums of traces `like` some need them.

    Returns:
        Those, and what turns the sums' weights on the times into weights on them.
    """
    size, tiny = len(like), float(jnp.finfo(like.dtype).tiny) ** 0.5
    power = jnp.abs(jnp.fft.rfft(like, 2 * size, axis=0)) ** 2
    power = jnp.mean(power / power.sum(axis=0, keepdims=True).clip(tiny), axis=1)
    colour = jnp.fft.irfft(jnp.sqrt(power / power.max().clip(tiny) + FAINT**2))
    colour = colour[np.abs(np.subtract.outer(*[np.arange(size)] * 2))]
    # A loud trace has small weights, and must count as much as any.
    flat = (sums * jnp.linalg.norm(like, axis=0)[:, None, None]).reshape(-1, size)
    among = matmul(flat.T, flat)
    among = among / jnp.trace(among).clip(tiny)
    powers, turns = jnp.linalg.eigh(matmul(colour, matmul(among, colour)))
    seen = powers > 100 * float(jnp.finfo(like.dtype).eps) * powers[-1]
    weights = matmul(colour, turns * jnp.where(seen, jnp.abs(powers) ** -0.5, 0)[None])[:, ::-1]
    return matmul(among, weights), weights


def _of_each(
    sums: Float[Array, "trace sum"], owners: AnyArray, number: int, signs: jax.Array
) -> Float[Array, "owner row"]:
    """A change of the traces, folded for each owner alone."""
    rows = jnp.arange(sums.size).reshape(sums.shape) % signs.shape[1]
    signed = sums * signs.ravel()[: sums.size].reshape(sums.shape).astype(sums.dtype)
    cells, zeros = (
        owners[:, None] * signs.shape[1] + rows,
        jnp.zeros(number * signs.shape[1], sums.dtype),
    )
    return added_at(zeros, cells.ravel(), signed.ravel()).reshape(number, -1)


def _normed(ways: Float[Array, "way owner row"]) -> jax.Array:
    """With a norm of one for each owner."""
    norms = jnp.sqrt(jnp.sum(ways**2, axis=(0, 2), keepdims=True))
    return ways / jnp.maximum(norms, jnp.finfo(ways.dtype).tiny)
