"""The normal equations of a Gauss-Newton step: a dense matrix, or products with it.

Throughout, `gradient` is J^T r, half the misfit's gradient, and the matrix is J^T J.
"""

import copy
import math
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array, Float

from romwave._arrays import gram, matmul, power_of_two
from romwave._compilation import full_jit, light_jit, waves_jit
from romwave.inverse.jacobian.columns import PatchJacobian
from romwave.inverse.jacobian.encoding import Encoding, Share, Whitened
from romwave.inverse.jacobian.pairs import between_all, heard, whole_columns
from romwave.inverse.objectives.base import Objective
from romwave.inverse.parameters.space import Vector
from romwave.inverse.problem import Problem, Solved
from romwave.physics.medium import Medium
from romwave.rom.gramians import Matrices
from romwave.solver.compute import batch_size, budget, real_type
from romwave.solver.contour import is_reciprocal
from romwave.solver.plan import field_bytes
from romwave.solver.probes import primary_channels
from romwave.solver.reciprocity import Points, Sensitivity, relative_changes

FAR = 0.25  # O^ROM for each row of the factor, above which a few probes mislead the step
ENOUGH_PROBES = 32
DIAGONAL_PROBES = 8
MOST_SHARES = 32  # of a sketch's rows, each of which takes all products again


class Normal(eqx.Module):
    """The misfit's quadratic model.

    Attributes:
        diagonal: That of the matrix; an estimate where `matrix` is None.
        product: From a vector to the matrix times it.
    """

    gradient: Vector
    diagonal: Vector
    product: Callable[[Vector], Vector]
    matrix: Float[Array, "unknown unknown"] | None

    def eigenvalue(self, fraction: float) -> float:
        """The eigenvalue at a fraction of the spectrum; with no matrix, the diagonal stands in."""
        values = (
            jnp.sort(self.diagonal) if self.matrix is None else jnp.linalg.eigvalsh(self.matrix)
        )
        value = values[::-1][min(int(fraction * len(values)), len(values) - 1)]
        return float(jnp.maximum(value, 1e-6 * values[-1]))  # single precision resolves no less


def from_matrix(matrix: Float[Array, "unknown unknown"], gradient: Vector) -> Normal:
    """Dense normal equations."""
    return Normal(gradient, jnp.diagonal(matrix), Partial(matmul, matrix), matrix)


def _scale(misfit: float | jax.Array) -> jax.Array:
    """Whatever the units of the data, rows over this have squares that single precision holds."""
    xp: Any = jnp if isinstance(misfit, jax.Array) else np
    return xp.sqrt(xp.where(misfit > 0, misfit, 1.0))


_sketch = light_jit(lambda objective, *arguments: objective.sketch(*arguments))


def encoding_of(
    problem: Problem, matrices: Matrices, rows: int, dtype: np.dtype, key: np.ndarray
) -> Encoding:
    """The objective's own encoding, or else its sketch of whole columns."""
    objective: Objective = problem.objective
    own = objective._encoding(matrices, dtype, np.random.default_rng(key), problem.space.size)
    if own is not None:
        return own
    symmetric = is_reciprocal(problem.survey, primary_channels(problem.space.start, problem.survey))
    sketch = objective._shortened(_sketch(objective, matrices, rows, symmetric, dtype, key))
    return whole_columns(sketch, len(matrices), problem.space.start, problem.survey)


@full_jit
def _autodiff_rows(
    problem: Problem,
    unknowns: Vector,
    slope: Matrices,
    encoding: Encoding,
    scale: jax.Array,
    share: Share | None,
    dtype: np.dtype,
) -> tuple[Vector, jax.Array]:
    sketch = getattr(encoding.finish, "sketch", encoding)  # that of whole columns, if it has one

    def column(index: jax.Array) -> Matrices:
        direction = jax.nn.one_hot(index, len(unknowns), dtype=unknowns.dtype)
        return jax.jvp(problem.matrices, (unknowns,), (direction,))[1]

    def batch(indices: jax.Array) -> tuple[jax.Array, jax.Array]:
        columns = jax.lax.map(column, indices)
        rows = sketch((columns / scale.astype(columns.dtype)).astype(dtype))
        rows = rows if share is None else share(rows)
        return matmul(columns.reshape(len(columns), -1), slope.ravel()).astype(float), rows

    peak = 40 * slope.nbytes + field_bytes(problem.space.start, problem.sides, problem.compute)
    size = batch_size(len(unknowns), peak, problem.compute, 16)
    out = jax.lax.map(batch, jnp.arange(len(unknowns) + -len(unknowns) % size).reshape(-1, size))
    return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:])[: len(unknowns)], out)


@light_jit
def _assemble(gradient: Vector, rows: jax.Array, scale: jax.Array) -> Normal:
    matrix = gram(rows).astype(float) * scale.astype(float) ** 2
    return from_matrix(matrix, gradient)


def working_bytes(problem: Problem, patches: PatchJacobian | None) -> float:
    """What any step holds: the objective's factors, or the waves."""
    steps, channels, _ = problem.objective.data.matrices.shape
    factors = 6.0 * (steps * channels) ** 2 * real_type(problem.compute).itemsize
    return max(factors * problem.objective.has_factor, 0.0 if patches is None else patches.memory)


def matrix_bytes(unknowns: int) -> float:
    """What a dense step holds: its matrix, in four copies."""
    return 32.0 * unknowns**2


def dense_plan(
    problem: Problem, patches: PatchJacobian | None, rows: int, dtype: np.dtype
) -> tuple[int, float]:
    """In how many shares the sketch is made, and the bytes of a dense step."""
    size = problem.space.size
    fixed = working_bytes(problem, patches) + matrix_bytes(size)
    sketch = 3.0 * size * problem.objective.sketch_length(rows) * dtype.itemsize
    shares = math.ceil(sketch / max(budget(problem.compute) - fixed, 1.0))
    shares = min(max(shares, 1), MOST_SHARES)
    return shares, fixed + sketch / shares


def dense_normal(
    problem: Problem,
    unknowns: Vector,
    solved: Solved,
    patches: PatchJacobian | None,
    rows: int,
    dtype: np.dtype,
    key: np.ndarray,
) -> Normal:
    """The sketched matrix, from the Jacobian by reciprocity, or by autodiff with no `patches`."""
    slope, scale = problem.objective._slope(solved.matrices), _scale(solved.misfit(problem))

    def draw(key: np.ndarray) -> Encoding:
        return encoding_of(problem, solved.matrices, rows, dtype, key)

    def normal(encoding: Encoding, share: Share | None, solved: Solved) -> Normal:
        if patches is None:
            found = _autodiff_rows(problem, unknowns, slope, encoding, scale, share, dtype)
            return _assemble(*found, scale)
        gradient, sketch = patches.rows(problem, unknowns, solved, slope, encoding, scale, share)
        assert sketch is not None
        return _assemble(gradient, sketch, scale)

    # The budget decides the shares, and so only the time.
    first, number = draw(key), dense_plan(problem, patches, rows, dtype)[0]
    shares = [Share(np.array(i), number) for i in range(number)] if number > 1 else [None]
    draws = _draws(problem, solved, first, rows)
    if draws == number == 1:
        return normal(first, None, solved)
    total: Any = 0.0
    for index in (*range(1, draws), 0):
        encoding = draw(np.append(key, index)) if index else first
        for share in shares if index else shares[1:]:
            # A copy of `solved` hands out the waves without giving them up.
            total += normal(encoding, share, copy.copy(solved)).matrix
    last = normal(first, shares[0], solved)
    return from_matrix((total + last.matrix) / draws, last.gradient)


def _draws(problem: Problem, solved: Solved, encoding: Encoding, rows: int) -> int:
    """How many sketches to average. More probes in one sketch would have to be compiled."""
    misfit, (times, size, probes) = solved.misfit(problem), encoding.probes.shape
    if not isinstance(encoding.finish, Whitened) or isinstance(misfit, jax.Array):
        return 1
    if problem.explicable(misfit) <= FAR * int(problem.num_steps) * size:
        return 1
    return max(1, min(2 * rows // (times * size), ENOUGH_PROBES) // probes)


def gradient_only(
    problem: Problem, unknowns: Vector, solved: Solved, patches: PatchJacobian | None
) -> Vector:
    """J^T r, by reciprocity, or by autodiff with no `patches`."""
    slope = problem.objective._slope(solved.matrices)
    if patches is None:
        return pulled(problem, unknowns, None, slope)
    return patches.rows(problem, unknowns, solved, slope, None, _scale(solved.misfit(problem)))[0]


def changes_of(
    problem: Problem, unknowns: Vector, waves: Sensitivity
) -> Callable[[Vector], Points]:
    """The linear map from a change of the unknowns to what `Sensitivity.jvp` takes."""

    def medium(unknowns: Vector) -> Medium:
        return problem.sides.around(problem.space.medium(unknowns))

    def changes(direction: Vector) -> Points:
        point, tangent = jax.jvp(medium, (unknowns,), (direction,))
        return relative_changes(point, tangent, waves.operator, waves.box)

    return changes


@waves_jit
def pulled(
    problem: Problem, unknowns: Vector, waves: Sensitivity | None, slope: Matrices
) -> Vector:
    """The gradient of <slope, data>, from stored waves, or by autodiff if there are none."""
    if waves is None:
        return jax.vjp(problem.matrices, unknowns)[1](slope)[0]
    slope = between_all(slope, problem.space.start, problem.survey)
    # Whatever the units of the data, single precision holds the products of a slope near one.
    unit = power_of_two(slope)
    by_point = waves.vjp(waves.forms(slope / unit), problem.compute).astype(unknowns.dtype)
    by_point = by_point * unit.astype(unknowns.dtype)
    return jax.vjp(changes_of(problem, unknowns, waves), unknowns)[1](by_point)[0]


class _Product(eqx.Module):
    """J^T J v, with the data's derivative from stored waves, or by autodiff if there are none."""

    problem: Problem
    unknowns: Vector
    waves: Sensitivity | None
    residual: Callable[[Matrices], jax.Array]

    def push(self, direction: Vector) -> jax.Array:
        if self.waves is None:
            return self.residual(jax.jvp(self.problem.matrices, (self.unknowns,), (direction,))[1])
        changes = changes_of(self.problem, self.unknowns, self.waves)(direction)
        problem = self.problem
        square = self.waves.jvp(changes, problem.compute)
        return self.residual(problem.cast(heard(square, problem.space.start, problem.survey)))

    def pull(self, cotangent: jax.Array) -> Vector:
        (slope,) = jax.linear_transpose(self.residual, self.problem.objective.data.matrices)(
            cotangent
        )
        return pulled(self.problem, self.unknowns, self.waves, slope)

    def __call__(self, direction: Vector) -> Vector:
        return self.pull(self.push(direction))


@waves_jit
def _free(
    problem: Problem,
    unknowns: Vector,
    matrices: Matrices,
    waves: Sensitivity | None,
    key: np.ndarray,
) -> tuple[Vector, Vector, Callable[[Matrices], jax.Array]]:
    residual, derivative = jax.linearize(problem.objective.residual, matrices)
    product = _Product(problem, unknowns, waves, derivative)

    def pull(index: jax.Array) -> Vector:
        signs = jax.random.rademacher(
            jax.random.fold_in(key, index), residual.shape, residual.dtype
        )
        return product.pull(jnp.where(index == 0, residual, signs))

    found = jax.lax.map(pull, jnp.arange(DIAGONAL_PROBES + 1))
    return found[0], jnp.mean(found[1:] ** 2, axis=0), derivative


def free_normal(
    problem: Problem,
    unknowns: Vector,
    solved: Solved,
    patches: PatchJacobian | None,
    key: np.ndarray,
) -> Normal:
    """Exact products by reciprocity from one pass of waves, or by autodiff with no `patches`."""
    waves = patches and (solved.take_waves() or patches.solve(problem, unknowns).take_waves())
    gradient, diagonal, derivative = _free(problem, unknowns, solved.matrices, waves, key)
    return Normal(gradient, diagonal, _Product(problem, unknowns, waves, derivative), None)
