"""The paper's regularisation: project on M's leading eigenvectors, then restore causality."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from romwave._arrays import count, matmul
from romwave.rom.gramians import Matrices, mass_matrix, stiffness_matrix


def block_arnoldi(matrix: Float[Array, "n n"], start: Float[Array, "n m"]) -> Float[Array, "n n"]:
    """The orthogonal Q that begins with `start`'s span and makes Q^T X Q block upper Hessenberg."""
    size = start.shape[1]

    def step(index: jax.Array, carry: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        basis, block = carry
        for _ in range(2):  # once is not enough in floating point
            block = block - matmul(basis, matmul(basis.T, block))
            left, _, right = jnp.linalg.svd(block, full_matrices=False)
            block = matmul(left, right)  # w (w^T w)^(-1/2)
        return lax.dynamic_update_slice_in_dim(basis, block, index * size, 1), matmul(matrix, block)

    return lax.fori_loop(0, len(matrix) // size, step, (jnp.zeros_like(matrix), start))[0]


@functools.partial(jax.jit, static_argnames="rank")
def causal_projection(matrices: Matrices, rank: int) -> Float[Array, "n kept"]:
    """Pi = Z Q, which keeps `rank` blocks; NaN if one of the kept eigenvalues is negative."""
    size = matrices.shape[1]
    values, vectors = jnp.linalg.eigh(mass_matrix(matrices))
    roots, vectors = jnp.sqrt(values[-rank * size :]), vectors[:, -rank * size :]
    stiffness = matmul(matmul(vectors.T, stiffness_matrix(matrices)), vectors)
    start = roots[:, None] * vectors[:size].T
    return matmul(vectors, block_arnoldi(stiffness / jnp.outer(roots, roots), start))


def projected(matrix: Float[Array, "n n"], projection: Float[Array, "n kept"] | None) -> jax.Array:
    """Pi^T X Pi, or X where there is no projection."""
    return matrix if projection is None else matmul(matmul(projection.T, matrix), projection)


def checked_rank(matrices: Matrices, rank: int | str) -> int:
    """A rank that the data allow. "auto" keeps eigenvalues above twice the most negative one."""
    values, size = np.asarray(jnp.linalg.eigvalsh(mass_matrix(matrices))), matrices.shape[1]
    rounding = 1e3 * np.finfo(values.dtype).eps * values[-1]
    if rank == "auto":
        return max(1, int(np.sum(values > max(-2 * values[0], rounding))) // size)
    rank, most = count(rank, "rank"), int(np.sum(values > 0)) // size
    if rank > most:
        raise ValueError(
            f"rank={rank} is more than the mass matrix has: its positive eigenvalues fill {most} "
            f"of its {len(matrices) - 1} blocks, so rank={most} or rank='auto' would do"
        )
    return rank
