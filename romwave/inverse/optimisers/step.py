"""The step that minimises the misfit's quadratic model, plus damping and penalties."""

from collections.abc import Callable
from typing import cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import cho_solve
from jaxtyping import Array, Float

from romwave._arrays import AnyArray
from romwave._compilation import light_jit, waves_jit
from romwave.inverse.jacobian.normal import Normal
from romwave.inverse.parameters.neighbours import neighbours
from romwave.inverse.parameters.space import BasisSpace, Space, Vector
from romwave.inverse.priors.base import Penalty
from romwave.inverse.priors.evidence import ROUNDING, slack

HOLD = 1e3  # times the largest diagonal entry: what keeps an unknown at its bound
REWEIGHTINGS = 3  # a dense step solves for penalties that are not quadratic so many times


def _diagonal(residual: Callable[[Vector], jax.Array], point: Vector) -> Vector:
    """An estimate of the diagonal of a cheap residual's Gauss-Newton matrix."""
    value, pull = jax.vjp(residual, point)

    def probe(key: jax.Array) -> Vector:
        return pull(jax.random.rademacher(key, value.shape, value.dtype))[0] ** 2

    return jnp.mean(jax.lax.map(probe, jax.random.split(jax.random.key(0), 16)), axis=0)


def _damped(space: Space, step: Vector, smoothness: float) -> jax.Array:
    """The residual whose square is damped: the step's differences and its values.

    Differences let an update run on into what the data do not see yet, as layers do.
    """
    if not isinstance(space, BasisSpace):
        return step
    cells, slopes = space.cells(), space.differences(step)
    differences = jnp.concatenate(
        [cells[name] ** 0.5 * x.ravel() for name in sorted(slopes) for x in slopes[name]]
    )
    # With no known medium at its edge, a parameter that the data hardly see could move as a whole.
    loose = [k for lattice in space.lattices if not np.any(lattice.tied) for k in lattice.names]
    edges = [cells[k] ** 0.5 * space.coefficients(step)[k][0].ravel() for k in loose]
    differences, values = jnp.concatenate([differences, *edges]), max(1 - smoothness, 1e-6)
    return jnp.concatenate([smoothness**0.5 * differences, values**0.5 * step])


class Regulariser(eqx.Module):
    """Damping and weighted penalties, as one residual of the step from some unknowns."""

    space: Space
    penalties: tuple[Penalty, ...]
    weights: Float[AnyArray, " penalty"]
    unknowns: Vector
    damping: Float[AnyArray, ""]
    smoothness: float

    def __call__(self, step: Vector) -> jax.Array:
        parts = [
            jnp.sqrt(self.weights[i]) * penalty.residual(self.space, self.unknowns + step).ravel()
            for i, penalty in enumerate(self.penalties)
        ]
        damped = jnp.sqrt(self.damping) * _damped(self.space, step, self.smoothness)
        return jnp.concatenate([damped, *parts])

    def relative_to(self, normal: Normal) -> "Regulariser":
        """With its damping read as a ratio of mean diagonals, its own over the misfit's."""
        own = 1.0
        if isinstance(self.space, BasisSpace):
            probes = neighbours(self.space)[0].astype(self.unknowns.dtype)
            probes = jax.lax.optimization_barrier(probes)  # or XLA folds all of it, slowly
            damped = jax.vmap(lambda step: _damped(self.space, step, self.smoothness))(probes)
            own = jnp.sum(damped**2) / self.space.size
        damping = self.damping * jnp.mean(normal.diagonal) / own
        return eqx.tree_at(lambda regulariser: regulariser.damping, self, damping)

    def linearised(self, step: Vector) -> tuple[Callable[[Vector], Vector], Vector]:
        """Linearised at a step: the product with its matrix, and its gradient at the zero step."""
        value, push = jax.linearize(lambda x: self(x), step)
        pull = jax.linear_transpose(push, step)
        return lambda v: pull(push(v))[0], pull(value - push(step))[0]

    def added_to(
        self, matrix: Float[Array, "unknown unknown"], step: Vector
    ) -> tuple[Float[Array, "unknown unknown"], Vector]:
        """`linearised`, with the matrix itself, added to another."""
        product, gradient = self.linearised(step)
        local = all(penalty._is_local(self.space) for penalty in self.penalties)
        if not (local and isinstance(self.space, BasisSpace)):
            columns = jax.lax.map(product, jnp.eye(len(step)), batch_size=min(64, len(step)))
            return matrix + columns.astype(matrix.dtype), gradient
        colours, others = neighbours(self.space)
        probes = jnp.asarray(colours, step.dtype)
        rows = np.broadcast_to(np.arange(len(step)), others.shape)
        return matrix.at[rows, others].add(jax.vmap(product)(probes).astype(matrix.dtype)), gradient


def _direct(
    normal: Normal, regulariser: Regulariser, least: Vector | None, dtype: np.dtype
) -> Vector:
    # Whatever the units of the data, single precision holds the equations over this.
    unit, places = jnp.max(normal.diagonal), np.diag_indices(len(normal.diagonal))
    matrix = (cast(jax.Array, normal.matrix) / unit).astype(dtype)
    regulariser = eqx.tree_at(
        lambda r: (r.weights, r.damping), regulariser, replace_fn=lambda x: x / unit
    )
    ridge = ROUNDING * normal.diagonal / unit + 1e-12

    def reweigh(_: int, before: tuple[Vector, jax.Array]) -> tuple[Vector, jax.Array]:
        (step, held), diagonal, gradient = before, ridge, normal.gradient / unit
        if least is not None:  # clipped afterwards, the step would no longer suit the others
            held |= step < least
            stiff = jnp.where(held, HOLD, 0)
            diagonal, gradient = ridge + stiff, gradient - stiff * jnp.where(held, least, 0)
        total, added = regulariser.added_to(matrix, step)
        total = total.at[places].add(diagonal.astype(dtype) + slack(dtype) * total[places])
        # LAPACK's order is the transposed one, so this spares a copy of the symmetric matrix.
        lower = jax.lax.linalg.cholesky(total.T, symmetrize_input=False)
        return -cho_solve((lower, True), (gradient + added).astype(dtype)).astype(step.dtype), held

    rounds = REWEIGHTINGS if regulariser.penalties or least is not None else 1
    zero = jnp.zeros_like(normal.gradient)
    return jax.lax.fori_loop(0, rounds, reweigh, (zero, zero > 0))[0]


def _iterative(normal: Normal, regulariser: Regulariser, cg_steps: int) -> Vector:
    import lineax  # slow to load, and seldom needed

    zero = jnp.zeros_like(normal.gradient)
    product, gradient = regulariser.linearised(zero)
    diagonal = normal.diagonal + _diagonal(lambda step: regulariser(step), zero)
    # Scaling both sides by the diagonal preconditions, and frees the tolerance of units.
    scale = 1 / jnp.sqrt(diagonal + 1e-3 * jnp.mean(diagonal))
    right = -scale * (normal.gradient + gradient)
    norm = jnp.maximum(jnp.max(jnp.abs(right)), jnp.finfo(right.dtype).tiny)
    operator = lineax.FunctionLinearOperator(
        lambda v: scale * (normal.product(scale * v) + product(scale * v)),
        jax.eval_shape(lambda: zero),
        lineax.positive_semidefinite_tag,
    )
    solver = lineax.CG(rtol=1e-3, atol=1e-3, max_steps=cg_steps, stabilise_every=None)
    return scale * norm * lineax.linear_solve(operator, right / norm, solver, throw=False).value


def solve_step(
    normal: Normal,
    regulariser: Regulariser,
    cg_steps: int,
    least: Vector | None = None,
    dtype: np.dtype | None = None,
) -> tuple[Vector, Float[Array, ""]]:
    """The step, and the fall of the misfit that the model predicts. The damping is relative.

    Args:
        least: The lowest step of each unknown, which a dense step nearly keeps to.
        dtype: That in which a dense matrix is factored, if not its own.
    """
    compiled = waves_jit if normal.matrix is None else light_jit
    return compiled(_solve_step)(normal, regulariser, cg_steps, least, dtype)


def _solve_step(
    normal: Normal,
    regulariser: Regulariser,
    cg_steps: int,
    least: Vector | None,
    dtype: np.dtype | None,
) -> tuple[Vector, Float[Array, ""]]:
    regulariser = regulariser.relative_to(normal)
    if normal.matrix is None:
        step = _iterative(normal, regulariser, cg_steps)
    else:
        step = _direct(normal, regulariser, least, normal.matrix.dtype if dtype is None else dtype)
    return step, -jnp.sum((2 * normal.gradient + normal.product(step)) * step)
