"""Sketches that need only a few encoded waves, and never a whole column of the data's Jacobian."""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from romwave._arrays import AnyArray, einsum, matmul, times_upper
from romwave.inverse.jacobian.sketch import Changes, Sketch

Rows = Float[Array, "unknown probe time excitation"]


class Encoding(eqx.Module):
    """A sketch that is a function of the products sum_l dD_(l - j) u_l, for a few probes u.

    Attributes:
        probes: The u_l. There are as many times j as lags l.
        taps: A symmetric filter that acts on dD first: half its centre, then one side.
        finish: A linear map from the products to the rows of the sketch.
        instant: Whether the probes are zero after their first lag, which halves the work.
        times: The combinations of the times j that `finish` takes, if not each time alone.
    """

    probes: Float[Array, "lag excitation probe"]
    taps: Float[AnyArray, " lag"]
    finish: Callable[[Rows], Float[Array, "unknown row"]]
    instant: bool = eqx.field(static=True)
    times: Float[Array, "time kept"] | None = None

    def __call__(self, changes: Changes) -> Float[Array, "unknown row"]:
        """The sketch of whole columns."""
        times, taps = len(self.probes), jnp.asarray(self.taps)[: changes.shape[1]]
        lags = np.arange(1 - len(taps), len(taps))
        # The probes, filtered, at lag j + m for each time j and each lag m of the data.
        apart = np.abs((np.arange(times)[:, None] + lags)[:, :, None] - np.arange(times))
        filters = taps.at[apart].get(mode="fill", fill_value=0) * (1.0 + (apart == 0))
        probes = einsum("jml,lbk->jmbk", filters, self.probes).astype(changes.dtype)
        both = jnp.concatenate([changes[:, len(taps) - 1 : 0 : -1].mT, changes[:, : len(taps)]], 1)
        rows = einsum("umab,jmbk->ukja", both, probes)
        if self.times is not None:
            rows = einsum("ukja,jc->ukca", rows, self.times.astype(rows.dtype))
        return self.finish(rows)


class Share(eqx.Module):
    """One of some equal ranges of a sketch's rows. Their Gramians add up to that of all."""

    index: np.ndarray
    of: int = eqx.field(static=True)

    def __call__(self, rows: Float[Array, "unknown row"]) -> Float[Array, "unknown shared"]:
        rows = jnp.pad(rows, [(0, 0), (0, -rows.shape[1] % self.of)])
        return rows.reshape(len(rows), self.of, -1)[:, self.index]


def no_filter(lags: int) -> np.ndarray:
    """The taps that change nothing."""
    return 0.5 * (np.arange(lags) == 0)


def at_once(
    sources: np.ndarray | jax.Array, times: int, finish: Callable, kept: jax.Array | None = None
) -> Encoding:
    """The products dD_j^T a, for the columns a of `sources`."""
    probes = np.pad(np.asarray(sources)[None], [(0, times - 1), (0, 0), (0, 0)])
    return Encoding(probes, no_filter(times), finish, instant=True, times=kept)  # pyright: ignore[reportArgumentType]


class Weighted(eqx.Module):
    """The products themselves, times a weight for each time."""

    weights: Float[Array, " time"]

    def __call__(self, rows: Rows) -> Float[Array, "unknown row"]:
        return (rows * self.weights.astype(rows.dtype)[None, None, :, None]).reshape(len(rows), -1)


class Whitened(eqx.Module):
    """Each probe's product, as a row, times a matrix."""

    matrix: Float[Array, "n kept"]
    triangular: bool = eqx.field(static=True)

    def __call__(self, rows: Rows) -> Float[Array, "unknown row"]:
        flat = rows.reshape(-1, len(self.matrix))
        product = times_upper if self.triangular else matmul
        return product(flat, self.matrix.astype(rows.dtype)).reshape(len(rows), -1)


class Compressed(eqx.Module):
    """A sketch that needs only some combinations of the times, so that no others are made."""

    times: Float[Array, "time kept"]
    inner: Sketch

    def __call__(self, changes: Changes) -> Float[Array, "unknown row"]:
        return self.inner(einsum("ujab,jc->ucab", changes, self.times.astype(changes.dtype)))


class Whole(eqx.Module):
    """Any sketch, where the probes are all the excitations and the products are whole columns."""

    sketch: Sketch

    def __call__(self, rows: Rows) -> Float[Array, "unknown row"]:
        return self.sketch(jnp.swapaxes(rows, 1, 2))
