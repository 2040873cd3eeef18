"""Objectives on the block Cholesky factor of the mass matrix."""

from typing import Any, ClassVar, Literal, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float

from romwave._arrays import is_traced, matmul
from romwave._compilation import light_jit
from romwave._remembering import remembered
from romwave.inverse.jacobian.encoding import Encoding, Whitened, no_filter
from romwave.inverse.jacobian.sketch import Sketch, factor_sketch
from romwave.inverse.objectives.base import Objective
from romwave.physics.medium import with_fields
from romwave.rom.blocks import symmetric_root
from romwave.rom.factor import (
    Blocks,
    Factor,
    block_cholesky,
    diagonal_blocks,
    schur_complements,
    toeplitz_cholesky,
    with_inverses,
)
from romwave.rom.floor import (
    default_floor,
    floor_matrices,
    is_positive,
    not_factorable,
    rounding_floor,
    whole_record,
)
from romwave.rom.gramians import Matrices, Window, identity_beyond, in_window, mass_matrix
from romwave.rom.model import check_colocated, checked_floor
from romwave.rom.projection import causal_projection, checked_rank, projected
from romwave.survey.data import Data

# O^ROM's matrix is sketched from so many random probes, or from more if those give too few rows.
LEAST_PROBES, MOST_PROBES, LEAST_ROWS = 4, 32, 2400

Rank = int | Literal["auto"] | None


class CholeskyObjective(Objective):
    """An objective that compares the factors of two mass matrices, regularised alike."""

    floor: Float[Array, ""]
    lift: Matrices
    projection: Float[Array, "n kept"] | None
    window: Window

    whitened: ClassVar[bool]

    def __init__(self, data: Data, *, floor: float | None = None, rank: Rank = None) -> None:
        check_colocated(data)
        matrices, known = data.matrices, not is_traced(data.matrices)
        if floor is None:
            adapts = known and rank is None
            floor = default_floor(matrices) if adapts else rounding_floor(matrices.dtype)
        floor = checked_floor(floor)
        self.projection, self.window = None, whole_record(matrices)
        if rank is not None:
            lifted = matrices + floor_matrices(matrices, floor)
            self.projection = causal_projection(
                lifted, checked_rank(lifted, rank) if known else rank
            )
        for name, value in self._derived(data, floor, self.window).items():
            setattr(self, name, value)

    def _derived(self, data: Data, floor: float, window: Window) -> dict[str, Any]:
        """The fields that follow from some data, a floor and a window, if they can be factored."""
        matrices, lift = data.matrices, floor_matrices(data.matrices, floor)
        checks = self.projection is None and not is_traced(matrices)
        if checks and not is_positive(matrices + lift, window):
            raise not_factorable(matrices, floor, window)
        floors = jax.device_put(np.asarray(floor, matrices.dtype))
        return {"data": data, "floor": floors, "lift": lift, "window": window}

    def _windowed(self, num_steps: int, data: Data | None = None) -> Objective:
        if self.projection is not None or not self._is_own:
            return super()._windowed(num_steps, data)
        window = np.array(num_steps, np.int32)
        return with_fields(self, **self._derived(data or self.data, float(self.floor), window))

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
            return toeplitz_cholesky(matrices + self.lift, self.window)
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
        factor = self.factor(matrices)
        return factor_sketch(
            factor, reference, self.projection, self.window, rows, symmetric, dtype, key
        )

    def __repr__(self) -> str:
        rank = "" if self.rank is None else f", rank={self.rank}"
        return f"{type(self).__name__}({self.data}, floor={self.floor:.2g}{rank})"


def with_floor(objective: Objective, floor: float | None) -> Objective:
    """An objective whose `with_data` and `_windowed` give another floor, if it has a floor."""
    if floor is None or not isinstance(objective, CholeskyObjective):
        return objective
    return eqx.tree_at(lambda item: item.floor, objective, np.asarray(floor))


class FactorObjective(CholeskyObjective):
    """The factor misfit |R(medium) - R|^2: how far the internal wave is from solving the equations.


    Args:
        data: The observed ones.
        floor, rank: How both mass matrices are regularised; see `RomObjective`.
    """

    whitened: ClassVar[bool] = False


class RomObjective(CholeskyObjective):
    """O^ROM = |R(medium) R^-1 - I|^2, in which weak echoes count as much as strong ones.

    In float64 and without a rank, its value and gradient need no dense matrix.

    Args:
        data: The observed ones.
        floor: Adds `floor * |D_0|` to the eigenvalues of both mass matrices. By default 1e-7, or
            twice the observed mass matrix's most negative eigenvalue if that is more.
        rank: Project both mass matrices on so many blocks of the observed one's leading
            eigenvectors, as in the paper. "auto" keeps those that stand above the noise.
    """

    trace_weights: Matrices
    roots: Blocks
    inverse_roots: Blocks

    whitened: ClassVar[bool] = True

    def __init__(self, data: Data, *, floor: float | None = None, rank: Rank = None) -> None:
        super().__init__(data, floor=floor, rank=rank)

    def _derived(self, data: Data, floor: float, window: Window) -> dict[str, Any]:
        fields = super()._derived(data, floor, window)
        lifted = data.matrices + fields["lift"]
        roots, inverses = _roots(lifted, self.projection, window)
        # The weights of D in tr(M(D) M^-1), which make the misfit's gradient vanish at the data.
        weights = 2 * _roots_slope(lifted, self.projection, window, inverses)
        return fields | {"trace_weights": weights, "roots": roots, "inverse_roots": inverses}

    def misfit(self, matrices: Matrices) -> Float[Array, ""]:
        if matrices.dtype != np.float64:  # the terms below cancel beyond single precision
            return jnp.sum(self.residual(matrices) ** 2)
        return _cheap_misfit(
            self, matrices, _roots(matrices + self.lift, self.projection, self.window)[0]
        )

    # These two call the programs that built the objective, and so have next to nothing to compile.

    def _value(self, matrices: Matrices) -> Float[Array, ""]:
        return self.misfit(matrices) if self._is_cheap(matrices) else super()._value(matrices)

    def _slope(self, matrices: Matrices) -> Matrices:
        if not self._is_cheap(matrices):
            return super()._slope(matrices)
        slope = _roots_slope(matrices + self.lift, self.projection, self.window, self.inverse_roots)
        return 0.5 * self.trace_weights - slope

    def _is_cheap(self, matrices: Matrices) -> bool:
        return self._is_own and matrices.dtype == self.data.matrices.dtype == np.float64

    def _encoding(
        self, matrices: Matrices, dtype: np.dtype, random: np.random.Generator, unknowns: int
    ) -> Encoding | None:
        """The rows a^T R(medium)^-T dM R^-1 / sqrt(2 k), for k vectors a of random signs.

        The residual changes by the upper triangle of R(medium)^-T dM R(medium)^-1, times
        R(medium) R^-1. Near the solution, that has the same expected norm.
        """
        if not self._is_own:
            return None
        whitener, size = _whitener(self, dtype), matrices.shape[1]
        rows = max(LEAST_ROWS, 1.25 * unknowns)
        number = int(np.clip(rows // whitener.shape[1], LEAST_PROBES, MOST_PROBES))
        signs = random.choice([-1, 1], (whitener.shape[1], number)) / (2 * number) ** 0.5
        shape = (len(matrices) - 1, size, number)
        lifted, signs = matrices + self.lift, signs.astype(matrices.dtype)
        probes = _divided(lifted, self.projection, self.window, signs, shape, matrices.dtype)
        return Encoding(
            probes,
            no_filter(len(matrices)),
            Whitened(whitener, self.projection is None),
            instant=False,
        )


@light_jit
def _cheap_misfit(objective: RomObjective, matrices: Matrices, roots: Blocks) -> Float[Array, ""]:
    """tr((M(medium) - M) M^-1) - 2 sum_j tr((R_jj(medium) - R_jj) R_jj^-1)."""
    linear = jnp.sum(objective.trace_weights * (matrices - objective.data.matrices))
    return linear - 2 * jnp.sum((roots - objective.roots) * objective.inverse_roots)


def _roots(
    matrices: Matrices, projection: jax.Array | None, window: Window
) -> tuple[Blocks, Blocks]:
    if projection is None:
        return diagonal_blocks(matrices, window)
    return _projected_roots(matrices, projection)


@light_jit
def _projected_roots(matrices: Matrices, projection: jax.Array) -> tuple[Blocks, Blocks]:
    mass = projected(mass_matrix(matrices), projection)
    return with_inverses(block_cholesky(mass, matrices.shape[1]).roots)


@light_jit
def _roots_slope(
    matrices: Matrices, projection: jax.Array | None, window: Window, weights: Blocks
) -> Matrices:
    """The gradient of the weighted sum of the factor's diagonal blocks."""

    def roots(matrices: Matrices) -> Blocks:
        if projection is None:
            return jax.lax.map(symmetric_root, schur_complements(matrices, window))
        return _projected_roots(matrices, projection)[0]

    return jax.vjp(roots, matrices)[1](weights)[0]


@light_jit
def _divided(
    matrices: Matrices,
    projection: jax.Array | None,
    window: Window,
    right: jax.Array | None,
    shape: tuple[int, ...],
    dtype: np.dtype,
) -> jax.Array:
    """The mass matrix's inverse Cholesky factor, in the window, times `right` if it is given."""
    size = matrices.shape[1]
    mass = identity_beyond(mass_matrix(matrices), size, window)
    lower = jax.lax.linalg.cholesky(projected(mass, projection), symmetrize_input=False)
    right = jnp.eye(len(lower), dtype=lower.dtype) if right is None else right
    right = jnp.where(in_window(len(lower), window * size)[:, None], right, 0)  # pyright: ignore[reportOptionalOperand]
    solved = solve_triangular(lower, right, trans="T", lower=True)
    return (
        (solved if projection is None else matmul(projection, solved)).astype(dtype).reshape(shape)
    )


@remembered
def _whitener(objective: RomObjective, dtype: np.dtype) -> Float[Array, "n kept"]:
    lifted = objective.data.matrices + objective.lift
    shape = ((len(lifted) - 1) * lifted.shape[1], -1)
    return _divided(lifted, objective.projection, objective.window, None, shape, dtype)
