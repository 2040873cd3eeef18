"""The mass and stiffness matrices. Data need not be symmetric."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

Matrices = Float[Array, "time excitation excitation"]
# The blocks of the mass matrix that count, or None for all. As an array, it does not recompile.
Window = np.ndarray | Array | None


def in_window(steps: int, window: Window) -> Bool[Array, " step"]:
    """For each of some time steps, whether it counts."""
    return jnp.arange(steps, dtype=jnp.int32) < (steps if window is None else window)


def identity_beyond(matrix: Float[Array, "n n"], size: int, window: Window) -> Float[Array, "n n"]:
    """A matrix of blocks of some size, as the identity beyond the window."""
    if window is None:
        return matrix
    inside = in_window(len(matrix), window * size)
    return jnp.where(
        inside[:, None] & inside[None], matrix, jnp.eye(len(matrix), dtype=matrix.dtype)
    )


def symmetric_start(matrices: Matrices) -> Matrices:
    """The matrices with D_0, a Gramian, made exactly symmetric."""
    return matrices.at[0].set((matrices[0] + matrices[0].T) / 2)


def _toeplitz(matrices: Matrices, blocks: int, shift: int) -> Float[Array, "n n"]:
    """Block (j, l) is D_(l - j + shift), where D_(-m) is the transpose of D_m."""
    matrices = symmetric_start(matrices)
    both = jnp.concatenate([matrices[:0:-1].mT, matrices])
    lags = np.arange(blocks)[None] - np.arange(blocks)[:, None] + shift
    return (
        both[lags + len(matrices) - 1].transpose(0, 2, 1, 3).reshape(blocks * matrices.shape[1], -1)
    )


def mass_matrix(matrices: Matrices) -> Float[Array, "n n"]:
    """M, of n_t blocks a side, from D_0 to D_(n_t)."""
    return _toeplitz(matrices, len(matrices) - 1, 0)


def stiffness_matrix(matrices: Matrices) -> Float[Array, "n n"]:
    """S, of n_t blocks a side, from D_0 to D_(n_t)."""
    return _toeplitz(matrices, len(matrices) - 1, 1)
