"""The normal equations of a Gauss-Newton step: a dense matrix, or products with it.

Throughout, `gradient` is J^T r, half the misfit's gradient, and the matrix is J^T J.
"""

import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array, Float

from romwave._arrays import matmul
from romwave._compilation import light_jit
from romwave.inverse.objective import Objective
from romwave.inverse.patches import PatchJacobian
from romwave.inverse.problem import Problem, medium_of
from romwave.inverse.sketch import Changes, Sketch
from romwave.inverse.space import Vector
from romwave.physics.medium import Medium, padded
from romwave.rom.gramians import Matrices
from romwave.solver.compute import batch_size, map_batches
from romwave.solver.contour import is_reciprocal
from romwave.solver.plan import field_bytes
from romwave.solver.probes import primary_channels
from romwave.solver.reciprocity import Box, Sensitivity
from romwave.solver.sensitivity import sensitivity

DIAGONAL_PROBES = 8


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


class _Consumer(eqx.Module):
    """From columns of the data's Jacobian to their sketches and their entries of the gradient."""

    sketch: Sketch
    slope: Matrices
    scale: Float[Array, ""]

    def __call__(self, changes: Changes) -> tuple[jax.Array, jax.Array]:
        rows = self.sketch(changes) / self.scale.astype(changes.dtype)
        return rows, matmul(
            changes.reshape(len(changes), -1), self.slope.ravel().astype(changes.dtype)
        )


@light_jit
def _consumer(
    objective: Objective,
    matrices: Matrices,
    rows: int,
    symmetric: bool,
    dtype: np.dtype,
    key: jax.Array,
) -> _Consumer:
    value, slope = jax.value_and_grad(objective.misfit)(matrices)
    # Whatever the units of the data, rows of this scale have squares that single precision holds.
    scale = jnp.sqrt(jnp.where(value > 0, value, 1))
    return _Consumer(objective.sketch(matrices, rows, symmetric, dtype, key), slope / 2, scale)


@eqx.filter_jit
def _autodiff_columns(
    problem: Problem, unknowns: Vector, consume: _Consumer, dtype: np.dtype
) -> Any:
    def column(index: jax.Array) -> Matrices:
        direction = jax.nn.one_hot(index, len(unknowns), dtype=unknowns.dtype)
        return jax.jvp(problem.matrices, (unknowns,), (direction,))[1].astype(dtype)

    def batch(indices: jax.Array) -> Any:
        return consume(jax.lax.map(column, indices))

    # The solver shares each column between the devices already.
    alone = type(problem.compute)(memory=problem.compute.memory)
    peak = 40 * problem.objective.data.matrices.nbytes + field_bytes(
        problem.space.start, problem.padding, alone
    )
    return map_batches(
        batch, jnp.arange(len(unknowns)), batch_size(len(unknowns), peak, alone, 16), alone
    )


@functools.partial(jax.jit, static_argnames="size")
def _assemble(parts: list, scale: jax.Array, size: int) -> tuple[jax.Array, jax.Array]:
    rows, gradient = (
        sum(jax.ops.segment_sum(out[i], owners, size) for owners, out in parts) for i in range(2)
    )
    matrix = matmul(rows, jnp.transpose(rows)).astype(float) * scale.astype(float) ** 2
    return matrix, jnp.asarray(gradient, float)


def dense_normal(
    problem: Problem,
    unknowns: Vector,
    matrices: Matrices,
    patches: PatchJacobian | None,
    rows: int,
    dtype: np.dtype,
    key: jax.Array,
) -> Normal:
    """The sketched matrix, from the Jacobian by reciprocity, or by autodiff with no `patches`."""
    symmetric = is_reciprocal(problem.survey, primary_channels(problem.space.start, problem.survey))
    consume = _consumer(problem.objective, matrices, rows, symmetric, dtype, key)
    if patches is None:
        parts = [(np.arange(len(unknowns)), _autodiff_columns(problem, unknowns, consume, dtype))]
    else:
        parts = list(patches.columns(unknowns, problem.survey, consume))
    return from_matrix(*_assemble(parts, consume.scale, len(unknowns)))


def _medium(problem: Problem, unknowns: Vector) -> Medium:
    return padded(problem.space.medium(unknowns), problem.padding)


def _waves(
    problem: Problem, unknowns: Vector, box: Box | None, dtype: np.dtype
) -> Sensitivity | None:
    if box is None:
        return None
    medium = padded(medium_of(problem.space, unknowns), problem.padding)
    return sensitivity(medium, problem.survey, box, dtype, problem.compute)


@eqx.filter_jit
def _pulled(
    problem: Problem, unknowns: Vector, waves: Sensitivity | None, slope: Matrices
) -> Vector:
    """The gradient of <slope, data>, from stored waves, or by autodiff if there are none."""
    if waves is None:
        return jax.vjp(problem.matrices, unknowns)[1](slope)[0]
    _, pull = jax.vjp(functools.partial(_medium, problem), unknowns)
    return pull(waves.vjp(slope, problem.compute))[0]


@light_jit
def _slope(objective: Objective, matrices: Matrices) -> Matrices:
    return jax.grad(objective.misfit)(matrices) / 2


def gradient_only(
    problem: Problem, unknowns: Vector, matrices: Matrices, box: Box | None, dtype: np.dtype
) -> Vector:
    """J^T r, by reciprocity from the waves in a box, or by autodiff if that is None."""
    waves = _waves(problem, unknowns, box, dtype)
    return _pulled(problem, unknowns, waves, _slope(problem.objective, matrices))


class _Product(eqx.Module):
    """J^T J v, with the data's derivative from stored waves, or by autodiff if there are none."""

    problem: Problem
    unknowns: Vector
    waves: Sensitivity | None
    residual: Callable[[Matrices], jax.Array]

    def push(self, direction: Vector) -> jax.Array:
        if self.waves is None:
            return self.residual(jax.jvp(self.problem.matrices, (self.unknowns,), (direction,))[1])
        medium = functools.partial(_medium, self.problem)
        change = self.waves.jvp(
            jax.jvp(medium, (self.unknowns,), (direction,))[1], self.problem.compute
        )
        return self.residual(change.astype(self.problem.objective.data.matrices.dtype))

    def pull(self, cotangent: jax.Array) -> Vector:
        (slope,) = jax.linear_transpose(self.residual, self.problem.objective.data.matrices)(
            cotangent
        )
        return _pulled(self.problem, self.unknowns, self.waves, slope)

    def __call__(self, direction: Vector) -> Vector:
        return self.pull(self.push(direction))


@eqx.filter_jit
def _free(
    problem: Problem,
    unknowns: Vector,
    matrices: Matrices,
    waves: Sensitivity | None,
    key: jax.Array,
) -> tuple[Vector, Vector, Callable[[Matrices], jax.Array]]:
    residual, derivative = jax.linearize(problem.objective.residual, matrices)
    product = _Product(problem, unknowns, waves, derivative)

    def pull(index: jax.Array) -> Vector:
        signs = jax.random.rademacher(
            jax.random.fold_in(key, index), residual.shape, residual.dtype
        )
        return product.pull(jnp.where(index == 0, residual, signs))

    pulled = jax.lax.map(pull, jnp.arange(DIAGONAL_PROBES + 1))
    return pulled[0], jnp.mean(pulled[1:] ** 2, axis=0), derivative


def free_normal(
    problem: Problem,
    unknowns: Vector,
    matrices: Matrices,
    box: Box | None,
    dtype: np.dtype,
    key: jax.Array,
) -> Normal:
    """Exact products by reciprocity from the waves in a box, or by autodiff if that is None."""
    waves = _waves(problem, unknowns, box, dtype)
    gradient, diagonal, derivative = _free(problem, unknowns, matrices, waves, key)
    return Normal(gradient, diagonal, _Product(problem, unknowns, waves, derivative), None)
