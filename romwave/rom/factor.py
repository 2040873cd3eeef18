"""Block Cholesky factors, of dense matrices and of block Toeplitz ones."""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float

from romwave._arrays import einsum, matmul
from romwave._compilation import light_jit
from romwave.rom.blocks import each, inverse, solve, symmetric_root
from romwave.rom.gramians import Matrices, Window, identity_beyond, in_window, symmetric_start

Blocks = Float[Array, "block excitation excitation"]

# Reverse mode keeps every step of the Schur recursion below this size, and recomputes above it.
KEPT_BYTES = 5e8


def _by_block_rows(blocks: Blocks, matrix: Float[Array, "n m"]) -> Float[Array, "n m"]:
    rows = matrix.reshape(*blocks.shape[:2], -1)
    return einsum("jab,jbm->jam", blocks, rows).reshape(matrix.shape)


class Factor(eqx.Module):
    """R = diag(roots) @ unit, with R^T R the factored matrix.

    Its diagonal blocks are symmetric positive definite, so objectives do not depend on the order of
    the sensors. Such an R is not triangular entry by entry, but `unit` is.
    """

    roots: Blocks
    unit: Float[Array, "n n"]

    def dense(self) -> Float[Array, "n n"]:
        """R."""
        return _by_block_rows(self.roots, self.unit)

    def solve(self, right: Float[Array, "n m"]) -> Float[Array, "n m"]:
        """R^-1 @ right."""
        scaled = _by_block_rows(each(inverse, self.roots), right)
        return solve_triangular(self.unit, scaled, unit_diagonal=True)

    def divide(self, left: Float[Array, "m n"]) -> Float[Array, "m n"]:
        """left @ R^-1."""
        solved = solve_triangular(self.unit, left.T, trans="T", unit_diagonal=True)
        return _by_block_rows(each(inverse, self.roots), solved).T


def block_cholesky(matrix: Float[Array, "n n"], block_size: int) -> Factor:
    """The factor of a dense matrix; NaN if it is not positive definite."""
    blocks = len(matrix) // block_size
    upper = jnp.linalg.cholesky(matrix).T.reshape(blocks, block_size, blocks, block_size)
    diagonal = upper[jnp.arange(blocks), :, jnp.arange(blocks)]
    unit = each(solve_triangular, diagonal, upper.reshape(blocks, block_size, -1))
    roots = each(symmetric_root, matmul(diagonal.mT, diagonal))
    return Factor(roots, unit.reshape(matrix.shape))


def _schur(matrices: Matrices, rows: bool, window: Window, lean: bool) -> jax.Array:
    """Block row j of S_j^(1/2) R for each j, moved left to start at its diagonal; or S_j alone.

    S_j is the Gramian of snapshot j less its projection on the earlier ones. The recursion updates
    the correlations of that residual (`ahead`) and of its time reverse (`behind`) with all later
    snapshots, in O(n_t^2 n_E^3) operations and with no dense mass matrix. Beyond a window of
    time steps, the mass matrix counts as the identity. If `lean`, reverse mode recomputes steps.
    """
    matrices = symmetric_start(matrices)[:-1]
    steps, size = matrices.shape[:2]
    inside, identity = in_window(steps, window), jnp.eye(size, dtype=matrices.dtype)
    matrices = jnp.where(inside[:, None, None], matrices, 0)

    def shift(row: jax.Array) -> jax.Array:
        return jnp.pad(row[:, size:], [(0, 0), (0, size)])

    def step(carry: tuple, counts: jax.Array) -> tuple[tuple, jax.Array]:
        ahead, behind, reverse = carry
        forward, reverse = (jnp.where(counts, x, identity) for x in (ahead[:, :size], reverse))
        cross = jnp.where(counts, behind[:, :size], 0)
        left, right = solve(reverse, cross).T, solve(forward, cross.T).T
        new = (
            ahead - matmul(left, behind),
            shift(behind - matmul(right, ahead)),
            reverse - matmul(right, cross.T),
        )
        return new, ahead.at[:, :size].set(forward) if rows else forward

    def run(carry: tuple, counts: jax.Array) -> tuple[tuple, jax.Array]:
        return lax.scan(step, carry, counts)

    first = matrices.transpose(1, 0, 2).reshape(size, -1)
    carry = (first, shift(first), matrices[0])
    if not lean and 2 * steps * first.size * first.dtype.itemsize < KEPT_BYTES:
        return run(carry, inside)[1]
    inner = math.isqrt(steps)
    most = steps - steps % inner
    carry, out = lax.scan(jax.checkpoint(run), carry, inside[:most].reshape(-1, inner))
    return jnp.concatenate([out.reshape(-1, *out.shape[2:]), run(carry, inside[most:])[1]])


def schur_complements(matrices: Matrices, window: Window = None, lean: bool = False) -> Blocks:
    """The squares of the diagonal blocks of the mass matrix's factor."""
    blocks = _schur(matrices, False, window, lean)
    return (blocks + blocks.mT) / 2


@light_jit
def diagonal_blocks(matrices: Matrices, window: Window, lean: bool) -> tuple[Blocks, Blocks]:
    """The diagonal blocks of the mass matrix's factor and their inverses; NaN if it has none."""
    return with_inverses(each(symmetric_root, schur_complements(matrices, window, lean)))


def with_inverses(blocks: Blocks) -> tuple[Blocks, Blocks]:
    """Positive definite blocks, and their inverses."""
    return blocks, each(inverse, blocks)


def toeplitz_cholesky(matrices: Matrices, window: Window = None, lean: bool = False) -> Factor:
    """The factor of the mass matrix, straight from D_0 to D_(n_t); NaN if there is none."""
    rows = _schur(matrices, True, window, lean)
    steps, size, total = rows.shape
    diagonal = (rows[:, :, :size] + rows[:, :, :size].mT) / 2
    rows = each(solve, diagonal, rows)

    def place(row: jax.Array, start: jax.Array) -> jax.Array:
        return lax.dynamic_slice_in_dim(jnp.pad(row, [(0, 0), (total, 0)]), start, total, axis=1)

    unit = jax.vmap(place)(rows, total - size * jnp.arange(steps)).reshape(total, total)
    return Factor(each(symmetric_root, diagonal), identity_beyond(unit, size, window))


def log_determinant(matrices: Matrices) -> Float[Array, ""]:
    """log det M; NaN if M is not positive definite."""
    roots = each(jnp.linalg.cholesky, schur_complements(matrices))
    return 2 * jnp.sum(jnp.log(jnp.diagonal(roots, axis1=1, axis2=2)))
