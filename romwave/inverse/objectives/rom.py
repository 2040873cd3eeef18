"""Objectives on the block Cholesky factor of the mass matrix."""

from typing import Any, ClassVar, Literal, NamedTuple, Self, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float

from romwave._arrays import is_traced, matmul, namespace
from romwave._compilation import is_nested, light_jit
from romwave._remembering import remembered
from romwave.inverse.jacobian.encoding import Encoding, Whitened, no_filter
from romwave.inverse.jacobian.sketch import Sketch, factor_sketch
from romwave.inverse.objectives.base import Objective
from romwave.physics.medium import with_fields
from romwave.rom.blocks import each, symmetric_root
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
    floored,
    if_factored,
    is_positive,
    rounding_floor,
    whole_record,
)
from romwave.rom.gramians import Matrices, Window, identity_beyond, in_window, mass_matrix
from romwave.rom.model import check_colocated, checked_floor, floor_in_words
from romwave.rom.projection import causal_projection, checked_rank, projected
from romwave.solver.compute import Compute, budget, require_memory
from romwave.survey.data import Data

# O^ROM's matrix is sketched from so many random probes, or from more if those give too few rows.
LEAST_PROBES, MOST_PROBES, LEAST_ROWS = 4, 32, 2400
# What reverse mode holds: mass matrices for a dense factor, and block rows of one for each step of
# the Schur recursion that it keeps, and besides those.
DENSE_COPIES, KEPT_ROWS, LEAN_ROWS = 8, 3, 20

Rank = int | Literal["auto"] | None


class Reference(NamedTuple):
    """What follows from the observed data. Only O^ROM has the last three.

    Attributes:
        trace_weights: Those of D in tr(M(D) M^-1), which make the gradient vanish at the data.
        roots, inverse_roots: The diagonal blocks of the factor, and their inverses.
    """

    lift: Matrices
    projection: Float[Array, "n kept"] | None
    trace_weights: Any = None
    roots: Any = None
    inverse_roots: Any = None


class CholeskyObjective(Objective):
    """An objective that compares the factors of two mass matrices, regularised alike.

    It holds nothing that follows from its data, which an optimiser may change. Only the copies
    that `_prepared` makes for one call or one stage do.

    Attributes:
        rank: The blocks that the projection keeps, if there is one.
    """

    given_floor: Float[Array, ""] | None
    rank: int | None = eqx.field(static=True)
    _window: Window
    _reference: Reference | None
    _lean: bool = eqx.field(static=True)

    whitened: ClassVar[bool]

    def __init__(self, data: Data, *, floor: float | None = None, rank: Rank = None) -> None:
        check_colocated(data)
        self.data, self._window, self._reference, self._lean = data, None, None, False
        self.given_floor = None if floor is None else _as_floor(checked_floor(floor), data)
        least = rounding_floor(data.matrices.dtype) if floor is None else self.floor
        self.rank = None if rank is None else checked_rank(floored(data.matrices, least), rank)
        if not is_nested((data, self.given_floor)):
            _reference_of(self)

    @property
    def floor(self) -> Float[Array, ""]:
        """What is added to the mass matrices' eigenvalues, relative to |D_0|."""
        return _default_floor(self) if self.given_floor is None else self.given_floor

    @property
    def projection(self) -> Float[Array, "n kept"] | None:
        """The paper's Pi, if there is a rank."""
        return None if self.rank is None else self._parts().projection

    @property
    def window(self) -> Window:
        """The time steps that count."""
        return whole_record(self.data.matrices) if self._window is None else self._window

    def _parts(self) -> Reference:
        return self._reference or _reference_of(self)

    def _derived(self) -> Reference:
        """What follows from its data, floor and window, if they can be factored."""
        matrices, floor, window = self.data.matrices, self.floor, self.window
        lift = floor_matrices(matrices, floor)
        if self.rank is None:
            good = is_positive(matrices + lift, window)
            return Reference(if_factored(lift, good, matrices, floor, window), None)
        projection = causal_projection(matrices + lift, self.rank)
        good = namespace(projection).isfinite(projection).all()
        return Reference(lift, if_factored(projection, good, matrices, floor))

    def _prepared(self) -> Self:
        if self._reference is not None:
            return self
        given = {"given_floor": self.floor, "_window": self.window}
        known = self if not is_traced(given) else with_fields(self, **given)
        return with_fields(self, **given, _reference=_reference_of(known))

    def _within(self, compute: Compute, differentiated: bool) -> Self:
        steps, size, _ = self.data.matrices.shape
        row, cheap = steps * size**2 * self.data.matrices.dtype.itemsize, self._needs_no_factor()
        dense = 0 if cheap else DENSE_COPIES * steps * row
        if dense + KEPT_ROWS * steps * row <= budget(compute) / 2 or not differentiated:
            return self
        remedy = "Use fewer sensors or time steps"
        needed = dense + (LEAN_ROWS + 2 * KEPT_ROWS * steps**0.5) * row
        require_memory(needed / 0.75, compute, f"the gradient of {type(self).__name__}", remedy)
        return with_fields(self, _lean=True)

    def _needs_no_factor(self) -> bool:
        return False

    def _windowed(self, num_steps: int, data: Data | None = None) -> Objective:
        if self.rank is not None or not self._is_own:
            return super()._windowed(num_steps, data)
        data, window = data or self.data, np.array(num_steps, np.int32)
        floor = _as_floor(float(self.floor), data)
        fields = {"data": data, "given_floor": floor, "_window": window, "_reference": None}
        return with_fields(self, **fields)._prepared()

    @property
    def has_factor(self) -> bool:
        return True

    def sketch_length(self, rows: int) -> int:
        return rows

    def with_data(self, data: Data) -> Self:
        # The projection's first columns draw on late data, so a shorter record needs a new one.
        share = data.survey.num_steps / self.data.survey.num_steps
        rank = None if self.rank is None else max(1, int(self.rank * share))
        return type(self)(data, floor=cast(float, self.floor), rank=rank)

    def factor(self, matrices: Matrices) -> Factor:
        """The factor of the regularised mass matrix."""
        lift, projection, *_ = self._parts()
        if projection is None:
            return toeplitz_cholesky(matrices + lift, self.window, self._lean)
        return block_cholesky(
            projected(mass_matrix(matrices + lift), projection), matrices.shape[1]
        )

    def residual(self, matrices: Matrices) -> jax.Array:
        prepared = self._prepared()
        observed = prepared.factor(self.data.matrices)
        difference = prepared.factor(matrices).dense() - observed.dense()
        return observed.divide(difference) if self.whitened else difference

    def sketch(
        self, matrices: Matrices, rows: int, symmetric: bool, dtype: np.dtype, key: jax.Array
    ) -> Sketch:
        prepared = self._prepared()
        reference = prepared.factor(self.data.matrices) if self.whitened else None
        factor = prepared.factor(matrices)
        return factor_sketch(
            factor, reference, prepared.projection, self.window, rows, symmetric, dtype, key
        )

    def __repr__(self) -> str:
        rank = "" if self.rank is None else f", rank={self.rank}"
        return f"{type(self).__name__}({self.data}, floor={floor_in_words(self.floor)}{rank})"


def _as_floor(floor: Any, data: Data) -> Float[Array, ""]:
    with jax.ensure_compile_time_eval():
        return jax.device_put(namespace(floor).asarray(floor, data.matrices.dtype))


@remembered
def _default_floor(objective: CholeskyObjective) -> Float[Array, ""]:
    matrices = objective.data.matrices
    floor = default_floor(matrices) if objective.rank is None else rounding_floor(matrices.dtype)
    return _as_floor(floor, objective.data)


@remembered
def _reference_of(objective: CholeskyObjective) -> Reference:
    return objective._derived()


def with_floor(objective: Objective, floor: float | None) -> Objective:
    """An objective with another floor, if it has a floor."""
    if floor is None or not isinstance(objective, CholeskyObjective):
        return objective
    return with_fields(objective, given_floor=_as_floor(floor, objective.data), _reference=None)


class FactorObjective(CholeskyObjective):
    """The factor misfit |R(medium) - R|^2: how far the internal wave is from solving the equations.

    Args:
        data: The observed ones.
        floor, rank: How both mass matrices are regularised; see `RomObjective`.
    """

    whitened: ClassVar[bool] = False


class RomObjective(CholeskyObjective):
    """O^ROM = |R(medium) R^-1 - I|^2, in which weak echoes count as much as strong ones.

    In float64 and without a rank, its value and gradient need no dense matrix. It equals
    `tr(M(eta) M^-1) - 2 sum_j tr(R_jj(eta) R_jj^-1) + n_t n_E`, and a block Schur recursion gives
    those diagonal blocks, and the first term's weights, in O(n_t^2 n_E^3) operations.

    In float32 the least default floor is 3e-5. A rank of "auto" keeps the eigenvalues above twice
    the most negative one.

    Args:
        data: The observed ones.
        floor: Adds `floor * |D_0|` to the eigenvalues of both mass matrices. By default 1e-7, or
            twice the observed mass matrix's most negative eigenvalue if that is more.
        rank: Project both mass matrices on so many blocks of the observed one's leading
            eigenvectors, as in the paper. "auto" keeps those that stand above the noise.
    """

    whitened: ClassVar[bool] = True

    def _derived(self) -> Reference:
        lift, projection, *_ = super()._derived()
        lifted, window, lean = self.data.matrices + lift, self.window, self._lean
        roots, inverses = _roots(lifted, projection, window, lean)
        weights = 2 * _roots_slope(lifted, projection, window, lean, inverses)
        return Reference(lift, projection, weights, roots, inverses)

    def misfit(self, matrices: Matrices) -> Float[Array, ""]:
        if matrices.dtype != np.float64:  # the terms below cancel beyond single precision
            return super().misfit(matrices)
        parts = self._parts()
        roots, _ = _roots(matrices + parts.lift, parts.projection, self.window, self._lean)
        return _cheap_misfit(parts, self.data.matrices, matrices, roots)

    # These two call the programs that built the objective, and so have next to nothing to compile.

    def _value(self, matrices: Matrices) -> Float[Array, ""]:
        return self.misfit(matrices) if self._is_cheap(matrices) else super()._value(matrices)

    def _slope(self, matrices: Matrices) -> Matrices:
        if not self._is_cheap(matrices):
            return super()._slope(matrices)
        lift, projection, weights, _, inverses = self._parts()
        slope = _roots_slope(matrices + lift, projection, self.window, self._lean, inverses)
        return 0.5 * weights - slope

    def _is_cheap(self, matrices: Matrices) -> bool:
        return self._is_own and matrices.dtype == self.data.matrices.dtype == np.float64

    def _needs_no_factor(self) -> bool:
        return self.rank is None and self._is_cheap(self.data.matrices)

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
        number = num_probes(unknowns, whitener.shape[1])
        signs = random.choice([-1, 1], (whitener.shape[1], number)) / (2 * number) ** 0.5
        shape = (len(matrices) - 1, size, number)
        lifted, signs = matrices + self._parts().lift, signs.astype(matrices.dtype)
        probes = _divided(lifted, self.projection, self.window, signs, shape, matrices.dtype)
        return Encoding(
            probes,
            no_filter(len(matrices)),
            Whitened(whitener, self.projection is None),
            instant=False,
        )


def num_probes(unknowns: int, order: int) -> int:
    """Those of O^ROM's sketch, where each gives as many rows as the mass matrix has."""
    return int(np.clip(max(LEAST_ROWS, 1.25 * unknowns) // order, LEAST_PROBES, MOST_PROBES))


@light_jit
def _cheap_misfit(
    parts: Reference, observed: Matrices, matrices: Matrices, roots: Blocks
) -> Float[Array, ""]:
    """tr((M(medium) - M) M^-1) - 2 sum_j tr((R_jj(medium) - R_jj) R_jj^-1)."""
    linear = jnp.sum(parts.trace_weights * (matrices - observed))
    return linear - 2 * jnp.sum((roots - parts.roots) * parts.inverse_roots)


def _roots(
    matrices: Matrices, projection: jax.Array | None, window: Window, lean: bool
) -> tuple[Blocks, Blocks]:
    if projection is None:
        return diagonal_blocks(matrices, window, lean)
    return _projected_roots(matrices, projection)


@light_jit
def _projected_roots(matrices: Matrices, projection: jax.Array) -> tuple[Blocks, Blocks]:
    mass = projected(mass_matrix(matrices), projection)
    return with_inverses(block_cholesky(mass, matrices.shape[1]).roots)


@light_jit
def _roots_slope(
    matrices: Matrices, projection: jax.Array | None, window: Window, lean: bool, weights: Blocks
) -> Matrices:
    """The gradient of the weighted sum of the factor's diagonal blocks."""

    def roots(matrices: Matrices) -> Blocks:
        if projection is None:
            return each(symmetric_root, schur_complements(matrices, window, lean))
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
    lifted = objective.data.matrices + objective._parts().lift
    shape = ((len(lifted) - 1) * lifted.shape[1], -1)
    return _divided(lifted, objective.projection, objective.window, None, shape, dtype)
