"""Objectives on the block Cholesky factor of the mass matrix."""

from typing import ClassVar, Literal, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from romwave._arrays import is_traced
from romwave._compilation import light_jit
from romwave.inverse.objective import Objective
from romwave.inverse.sketch import Sketch, factor_sketch
from romwave.rom.blocks import inverse, symmetric_root
from romwave.rom.factor import (
    Blocks,
    Factor,
    block_cholesky,
    log_determinant,
    schur_complements,
    toeplitz_cholesky,
)
from romwave.rom.floor import (
    default_floor,
    floor_matrices,
    is_positive,
    not_factorable,
    rounding_floor,
)
from romwave.rom.gramians import Matrices, mass_matrix
from romwave.rom.model import checked_floor
from romwave.rom.projection import causal_projection, checked_rank, projected
from romwave.survey.data import Data

Rank = int | Literal["auto"] | None


class CholeskyObjective(Objective):
    """An objective that compares the factors of two mass matrices, regularised alike."""

    floor: Float[Array, ""]
    lift: Matrices
    projection: Float[Array, "n kept"] | None

    whitened: ClassVar[bool]

    def __init__(self, data: Data, *, floor: float | None = None, rank: Rank = None) -> None:
        matrices, known = data.matrices, not is_traced(data.matrices)
        if floor is None:
            adapts = known and rank is None
            floor = default_floor(matrices) if adapts else rounding_floor(matrices.dtype)
        floor = checked_floor(floor)
        self.data, self.floor = data, jnp.asarray(floor, matrices.dtype)
        self.lift, self.projection = floor_matrices(matrices, floor), None
        if rank is not None:
            rank = checked_rank(matrices + self.lift, rank) if known else rank
            self.projection = causal_projection(matrices + self.lift, rank)
        elif known and not is_positive(matrices + self.lift):
            raise not_factorable(matrices, floor)

    @property
    def has_factor(self) -> bool:
        return True

    def sketch_length(self, rows: int) -> int:
        return rows

    @property
    def rank(self) -> int | None:
        """The blocks that the projection keeps, if there is one."""
        size = self.data.matrices.shape[1]
        return None if self.projection is None else self.projection.shape[1] // size

    def with_data(self, data: Data) -> Self:
        # The projection's first columns draw on late data, so a shorter record needs a new one.
        share = data.survey.num_steps / self.data.survey.num_steps
        rank = None if self.rank is None else max(1, int(self.rank * share))
        return type(self)(data, floor=float(self.floor), rank=rank)

    def factor(self, matrices: Matrices) -> Factor:
        """The factor of the regularised mass matrix."""
        if self.projection is None:
            return toeplitz_cholesky(matrices + self.lift)
        mass = projected(mass_matrix(matrices + self.lift), self.projection)
        return block_cholesky(mass, matrices.shape[1])

    def residual(self, matrices: Matrices) -> jax.Array:
        observed = self.factor(self.data.matrices)
        difference = self.factor(matrices).dense() - observed.dense()
        return observed.divide(difference) if self.whitened else difference

    def sketch(
        self, matrices: Matrices, rows: int, symmetric: bool, dtype: np.dtype, key: jax.Array
    ) -> Sketch:
        reference = self.factor(self.data.matrices) if self.whitened else None
        return factor_sketch(
            self.factor(matrices), reference, self.projection, rows, symmetric, dtype, key
        )

    def __repr__(self) -> str:
        rank = "" if self.rank is None else f", rank={self.rank}"
        return f"{type(self).__name__}({self.data}, floor={self.floor:.2g}{rank})"


def with_floor(objective: CholeskyObjective, data: Data, floor: float) -> CholeskyObjective:
    """The same objective with another floor, for some data."""
    return eqx.tree_at(lambda item: item.floor, objective, jnp.asarray(floor)).with_data(data)


class FactorObjective(CholeskyObjective):
    """The factor misfit |R(medium) - R|^2: how far the internal wave is from solving the equations.

    It takes the arguments of `RomObjective`.
    """

    whitened: ClassVar[bool] = False


class RomObjective(CholeskyObjective):
    """O^ROM = |R(medium) R^-1 - I|^2, in which weak echoes count as much as strong ones.

    In float64 and without a rank, its value and gradient need no dense matrix.

    Args:
        floor: Adds `floor * |D_0|` to the eigenvalues of both mass matrices. By default 1e-7, or
            twice the observed mass matrix's most negative eigenvalue if that is more.
        rank: Project both mass matrices on so many blocks of the observed one's leading
            eigenvectors, as in the paper. "auto" keeps those that stand above the noise.
    """

    trace_weights: Matrices
    roots: Blocks

    whitened: ClassVar[bool] = True

    def __init__(self, data: Data, *, floor: float | None = None, rank: Rank = None) -> None:
        super().__init__(data, floor=floor, rank=rank)
        self.trace_weights, self.roots = _reference(data.matrices + self.lift, self.projection)

    def misfit(self, matrices: Matrices) -> Float[Array, ""]:
        if matrices.dtype != np.float64:  # the terms below cancel beyond single precision
            return jnp.sum(self.residual(matrices) ** 2)
        # O = tr((M(medium) - M) M^-1) - 2 sum_j tr((R_jj(medium) - R_jj) R_jj^-1)
        linear = jnp.sum(self.trace_weights * (matrices - self.data.matrices))
        change = _roots(matrices + self.lift, self.projection) - self.roots
        return linear - 2 * jnp.sum(change * jax.lax.map(inverse, self.roots))


def _roots(matrices: Matrices, projection: jax.Array | None) -> Blocks:
    if projection is None:
        return jax.lax.map(symmetric_root, schur_complements(matrices))
    return block_cholesky(projected(mass_matrix(matrices), projection), matrices.shape[1]).roots


@light_jit
def _reference(matrices: Matrices, projection: jax.Array | None) -> tuple[Matrices, Blocks]:
    """The weights of D in tr(M(D) M^-1), which are the gradient of log det M, and the R_jj."""

    def dense(matrices: Matrices) -> jax.Array:
        lower = jnp.linalg.cholesky(projected(mass_matrix(matrices), projection))
        return 2 * jnp.sum(jnp.log(jnp.diagonal(lower)))

    weights = jax.grad(log_determinant if projection is None else dense)(matrices)
    return weights, _roots(matrices, projection)
