"""The paper's regularisation: project on M's leading eigenvectors, then restore causality."""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from romwave._arrays import concrete, count, matmul
from romwave._derivative import call_with_jvp
from romwave.rom.blocks import eigh, solve, symmetric_root
from romwave.rom.gramians import Matrices, mass_matrix, stiffness_matrix


def _polar(block: jax.Array) -> list[jax.Array]:
    left, _, right = jnp.linalg.svd(block, full_matrices=False)
    return [matmul(left, right)]


def _polar_change(args: Sequence[jax.Array], _: object, change: jax.Array) -> jax.Array:
    """That of w (w^T w)^(-1/2). The SVD has none where singular values repeat, as they do here."""

    def polar(block: jax.Array) -> jax.Array:
        return solve(symmetric_root(matmul(block.T, block)), block.T).T

    return jax.jvp(polar, (args[0],), (change,))[1]


def _leading(matrix: Float[Array, "n n"], kept: int) -> Float[Array, "n kept"]:
    """The leading eigenvectors, with the derivative of their span: eigenvalues may repeat."""

    def vectors(matrix: jax.Array) -> list[jax.Array]:
        values, vectors = eigh(matrix)
        return [vectors[:, -kept:], values, vectors]

    def rule(args: Any, results: Sequence[jax.Array], change: jax.Array) -> jax.Array:
        (matrix,), (basis, values, vectors) = args, results
        others, gaps = vectors[:, :-kept], values[None, -kept:] - values[:-kept, None]

        def along(x: jax.Array) -> jax.Array:
            return matmul(basis, matmul(basis.T, x))

        def sylvester(x: jax.Array) -> jax.Array:
            across = x - along(x)
            image = matmul(across, projected(matrix, basis)) - matmul(matrix, across)
            return image - along(image) + along(x)

        def solved(_: object, right: jax.Array) -> jax.Array:
            return matmul(others, matmul(others.T, right) / gaps) + along(right)

        right = matmul((change + change.T) / 2, basis)
        return lax.custom_linear_solve(sylvester, right - along(right), solved, symmetric=True)

    return call_with_jvp(vectors, rule, matrix)[0]


def block_arnoldi(matrix: Float[Array, "n n"], start: Float[Array, "n m"]) -> Float[Array, "n n"]:
    """The orthogonal Q that begins with `start`'s span and makes Q^T X Q block upper Hessenberg."""
    size = start.shape[1]

    def step(index: jax.Array, carry: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        basis, block = carry
        for _ in range(2):  # once is not enough in floating point
            block = block - matmul(basis, matmul(basis.T, block))
            (block,) = call_with_jvp(_polar, _polar_change, block)
        return lax.dynamic_update_slice_in_dim(basis, block, index * size, 1), matmul(matrix, block)

    return lax.fori_loop(0, len(matrix) // size, step, (jnp.zeros_like(matrix), start))[0]


@functools.partial(jax.jit, static_argnames="rank")
def causal_projection(matrices: Matrices, rank: int) -> Float[Array, "n kept"]:
    """Pi = Z Q, which keeps `rank` blocks; NaN if one of the kept eigenvalues is negative."""
    size, mass = matrices.shape[1], mass_matrix(matrices)
    vectors = _leading(mass, rank * size)
    root = symmetric_root(projected(mass, vectors))
    stiffness = projected(stiffness_matrix(matrices), vectors)
    propagator = solve(root, solve(root, stiffness).T).T
    return matmul(vectors, block_arnoldi(propagator, matmul(root, vectors[:size].T)))


def projected(matrix: Float[Array, "n n"], projection: Float[Array, "n kept"] | None) -> jax.Array:
    """Pi^T X Pi, or X where there is no projection."""
    return matrix if projection is None else matmul(matmul(projection.T, matrix), projection)


def checked_rank(matrices: Matrices, rank: int | str) -> int:
    """A rank that the data allow. "auto" keeps eigenvalues above twice the most negative one."""
    if (known := concrete(matrices)) is None:
        if isinstance(rank, str):
            raise ValueError(f"traced data cannot choose a rank: pass a number, not {rank!r}")
        if count(rank, "rank") >= len(matrices):
            raise ValueError(
                f"rank={rank} is more than the mass matrix's {len(matrices) - 1} blocks"
            )
        return rank
    with jax.ensure_compile_time_eval():
        mass = mass_matrix(jnp.asarray(known))
        values, size = np.asarray(jnp.linalg.eigvalsh(mass)), matrices.shape[1]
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
