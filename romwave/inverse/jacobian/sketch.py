"""Short linear images of changes of the data, whose dot products give the Gauss-Newton matrix.

A sketch maps changes dD, as [unknown, time, receiver, source], to rows whose expected squared norm
is that of the residual's change. The gradient stays exact, so a sketch moves no minimum.
"""

from collections.abc import Callable
from typing import Protocol

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from romwave._arrays import einsum, matmul
from romwave.rom.blocks import each
from romwave.rom.factor import Factor
from romwave.rom.gramians import Window, in_window

Changes = Float[Array, "unknown time receiver source"]

PROBE_RATIO = 100  # right columns for each left probe, which costs about as much as they do


class Sketch(Protocol):
    def __call__(self, changes: Changes, /) -> Float[Array, "unknown row"]: ...


class FoldedSketch(eqx.Module):
    """The residual's own derivative; if too long, with random signs and folded onto itself."""

    residual: Callable[[jax.Array], jax.Array]
    matrices: Float[Array, "time receiver source"]
    signs: Float[Array, "fold row"] | None

    def __call__(self, changes: Changes) -> Float[Array, "unknown row"]:
        # Linearised here: a derivative that was traced outside cannot run on one device's share.
        _, derivative = jax.linearize(self.residual, self.matrices)
        rows = jax.vmap(derivative)(changes.astype(self.matrices.dtype)).reshape(len(changes), -1)
        if self.signs is not None:
            rows = jnp.pad(rows, [(0, 0), (0, self.signs.size - rows.shape[1])])
            rows = jnp.sum(rows.reshape(-1, *self.signs.shape) * self.signs[None], axis=1)
        return rows.astype(changes.dtype)


class FactorSketch(eqx.Module):
    """A sketch of dE = U(R^-T dM R^-1) E, where E = R W for a fixed block triangular W.

    U keeps the blocks above the diagonal, and here just halves those on it. Block row j is probed
    by a few random vectors a on the left, and by a random matrix on the right. The products a^T dM
    are convolutions, done by a real Fourier transform over the lags.
    """

    left: Float[Array, "angle part_probe excitation"]
    right: Float[Array, "block column n"]
    symmetric: bool = eqx.field(static=True)

    def __call__(self, changes: Changes) -> Float[Array, "unknown row"]:
        lags, (unknowns, _, size, _) = len(self.left), changes.shape
        phases = _phases(lags)
        cosine, sine = np.cos(phases).astype(changes.dtype), np.sin(phases).astype(changes.dtype)
        changes, double = changes[:, :lags], np.where(np.arange(lags), 2, 1).astype(changes.dtype)

        def product(weights: np.ndarray, left: jax.Array, changes: jax.Array) -> jax.Array:
            symbol = einsum("tm,umba->tuba", weights * double, changes)
            return einsum("tpa,tqa->tpq", left, symbol.reshape(lags, -1, size))

        if self.symmetric:
            spectrum = product(cosine, self.left, changes)
        else:
            real, imag = jnp.split(self.left, 2, axis=1)
            spectrum = product(cosine, self.left, (changes + changes.mT) / 2)
            spectrum += product(sine, jnp.concatenate([-imag, real], 1), (changes - changes.mT) / 2)
        inverse = np.stack([cosine, -sine], axis=1).reshape(2 * lags, lags).T / lags
        rows = matmul(inverse, spectrum.reshape(2 * lags, -1))
        rows = rows.reshape(lags, len(self.right), -1, size).transpose(1, 2, 0, 3)
        # With the large operand first, a CPU streams it once, which is three times as fast.
        rows = einsum("jcn,jpn->jcp", self.right, rows.reshape(*rows.shape[:2], -1))
        return rows.reshape(-1, unknowns).T


def _phases(lags: int) -> np.ndarray:
    return np.outer(np.arange(lags) + 0.5, np.arange(lags)) * np.pi / lags


def _orthogonal_probes(key: jax.Array, shape: tuple[int, ...], dtype: np.dtype) -> jax.Array:
    """Random matrices with orthogonal columns, scaled so that the mean of P P^T is the identity."""
    normal = jax.random.normal(key, shape, jnp.float32).astype(dtype).reshape(-1, *shape[-2:])
    probes = each(lambda x: jnp.linalg.qr(x)[0], normal)
    return probes.reshape(shape) * (shape[-2] / shape[-1]) ** 0.5


def factor_sketch(
    factor: Factor,
    reference: Factor | None,
    projection: jax.Array | None,
    window: Window,
    rows: int,
    symmetric: bool,
    dtype: np.dtype,
    key: jax.Array,
) -> FactorSketch:
    """About `rows` rows for the residual R W - const, where W is the reference's inverse or I."""
    (blocks, size, _), total, exact = factor.roots.shape, len(factor.unit), factor.unit.dtype
    probes = int(np.clip(round((rows / blocks / PROBE_RATIO) ** 0.5), 1, size))
    columns = int(np.clip(-(-rows // (blocks * probes)), 1, total))
    left_key, right_key = jax.random.split(key)

    counts = jnp.repeat(in_window(blocks, window), size)
    inverse = factor.solve(jnp.diag(counts.astype(exact)))
    inverse = inverse if projection is None else matmul(projection, inverse)
    inverse = inverse.reshape(-1, blocks, size).swapaxes(0, 1)

    left = matmul(inverse, _orthogonal_probes(left_key, (blocks, size, probes), exact))
    left = left.reshape(blocks, -1, size, probes)
    phases = _phases(left.shape[1])
    left = einsum(
        "rti,jiap->trjpa", np.stack([np.cos(phases), -np.sin(phases)]).astype(exact), left
    )

    image = _orthogonal_probes(right_key, (total, columns), exact)
    image = matmul(factor.dense(), image if reference is None else reference.solve(image))

    def gather(tail: jax.Array, block: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        own = matmul(*block)
        return tail + own, (tail + own / 2).T.astype(dtype)

    start = jnp.zeros((inverse.shape[1], columns), exact)
    _, right = jax.lax.scan(gather, start, (inverse, image.reshape(blocks, size, -1)), reverse=True)
    return FactorSketch(left.reshape(len(left), -1, size).astype(dtype), right, symmetric)
