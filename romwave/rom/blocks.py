"""Linear algebra on one symmetric positive definite block.

jaxlib's batched LAPACK calls wait for the thread pool that they run in, so two at once deadlock a
machine of two cores. Hence a CPU takes a stack block by block, in `each` and under `vmap`. An
accelerator takes it at once.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_batching import sequential_vmap
from jax.scipy.linalg import cho_solve
from jaxtyping import Array, Float

from romwave._arrays import matmul
from romwave._compilation import on_cpu
from romwave._derivative import call_with_jvp

Block = Float[Array, "m m"]


def each(function: Callable[..., Any], *stacks: jax.Array) -> Any:
    """`jax.vmap(function)(*stacks)`."""
    return lax.map(lambda x: function(*x), stacks) if on_cpu() else jax.vmap(function)(*stacks)


def _unbatched(function: Callable[..., Any]) -> Callable[..., Any]:
    in_turn = sequential_vmap(function)
    return lambda *blocks: (in_turn if on_cpu() else function)(*blocks)


eigh = _unbatched(lambda matrix: tuple(jnp.linalg.eigh(matrix)))
_cholesky = _unbatched(lambda matrix: jnp.linalg.cholesky(matrix))
_cho_solve = _unbatched(lambda lower, right: cho_solve((lower, True), right))


def solve(matrix: Block, right: Float[Array, "m k"]) -> Float[Array, "m k"]:
    """matrix^-1 @ right; NaN if the matrix is not positive definite."""
    matrix = (matrix + matrix.T) / 2
    lower = _cholesky(lax.stop_gradient(matrix))
    return lax.custom_linear_solve(
        lambda x: matmul(matrix, x), right, lambda _, b: _cho_solve(lower, b), symmetric=True
    )


def inverse(matrix: Block) -> Block:
    """matrix^-1."""
    return solve(matrix, jnp.eye(len(matrix), dtype=matrix.dtype))


def symmetric_root(matrix: Block) -> Block:
    """The symmetric positive definite square root, differentiable at repeated eigenvalues."""
    return call_with_jvp(_root, _root_change, matrix)[0]


def _root(matrix: Block) -> list[jax.Array]:
    values, vectors = eigh(matrix)
    return [matmul(vectors * jnp.sqrt(values)[None], vectors.T), jnp.sqrt(values), vectors]


def _root_change(_: object, results: Sequence[jax.Array], change: Block) -> Block:
    root, values, vectors = results

    def sylvester(_: object, right: jax.Array) -> jax.Array:
        inner = matmul(matmul(vectors.T, right), vectors) / (values[:, None] + values[None])
        return matmul(matmul(vectors, inner), vectors.T)

    change = (change + change.T) / 2
    return lax.custom_linear_solve(
        lambda x: matmul(root, x) + matmul(x, root), change, sylvester, symmetric=True
    )
