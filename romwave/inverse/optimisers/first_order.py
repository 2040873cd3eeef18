"""Optax optimisers, as optimisers of an inversion.

They minimise the logarithm of the objective, so step sizes do not depend on the data's units.
`optax.polyak_sgd` takes Polyak's step for the objective itself.
"""

import functools
from dataclasses import dataclass
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np
import optax

from romwave._compilation import full_jit
from romwave.inverse.optimisers.base import FailedStep, Optimiser, Update
from romwave.inverse.parameters.space import Vector
from romwave.inverse.priors.base import SMOOTHING, Fit, Penalty
from romwave.inverse.priors.bedding import Bedding
from romwave.inverse.priors.evidence import USUALLY_DECIDED, variance_of
from romwave.inverse.priors.known import Known
from romwave.inverse.priors.links import Anchor, Link
from romwave.inverse.priors.variation import Smoothness, TotalVariation
from romwave.inverse.problem import Problem, Solved


@dataclass(frozen=True)
class FirstOrder(Optimiser):
    """Minimises log(misfit + weighted penalties) + strength * log(total variation).

    The logarithm frees step sizes of the data's units. Its gradient weighs total variation by the
    current misfit, as Gauss-Newton does, yet it is one fixed function, as L-BFGS needs.
    """

    optimiser: optax.GradientTransformation

    def describe(self, problem: Problem) -> dict[str, Any]:
        """What was chosen, for the report."""
        _fixed_weights(problem)
        return {"optimiser": "Optax"}

    def init(self, unknowns: Vector) -> Any:
        """The state before the first iteration."""
        return jax.tree.map(
            lambda x: jnp.asarray(x, jnp.result_type(x)), self.optimiser.init(unknowns)
        )

    def step(
        self,
        problem: Problem,
        unknowns: Vector,
        state: Any,
        solved: Solved | None,
        key: np.ndarray,
    ) -> Update:
        """One iteration."""
        before = (solved or self.simulate(problem, unknowns)).misfit(problem)
        with jax.numpy_dtype_promotion("standard"):  # which Optax relies on
            sized = _steps_by_the_loss(self.optimiser, len(unknowns))
            moved = _step(self.optimiser, problem, _fixed_weights(problem), unknowns, state, sized)
        # Left on shared devices, they would recompile all that they reach.
        new, state = jax.device_get(moved)
        solved = self.simulate(problem, new) if np.isfinite(new).all() else None
        if solved is None or not np.isfinite(after := solved.misfit(problem)):
            raise FailedStep(
                "the optimiser stepped to where the objective is not finite: lower its learning "
                "rate, or raise a ROM objective's floor"
            )
        length = float(np.abs(new - np.asarray(unknowns)).max())
        record = {"objective": after, "objective_before": before, "step_length": length}
        return Update(new, state, record, solved)


def as_optimiser(given: Any) -> Optimiser:
    """An optimiser, or Optax's as one."""
    if isinstance(given, Optimiser):
        return given
    if not all(callable(getattr(given, name, None)) for name in ("init", "update")):
        raise ValueError(
            f"optimiser must be GaussNewton(...) or an Optax optimiser, not {given!r:.80}"
        )
    if isinstance(given, optax.MultiSteps):
        given = optax.GradientTransformationExtraArgs(given.init, cast(Any, given.update))
    return FirstOrder(given)


def _is_relative(penalty: Penalty) -> bool:
    fading = isinstance(penalty, TotalVariation) and penalty.weight is None
    return fading or isinstance(penalty, Link | Bedding | Smoothness)


def _fixed_weights(problem: Problem) -> np.ndarray:
    def eigenvalue(_: float) -> float:
        raise ValueError("Optax forms no Jacobian to adapt a weight to: pass Tikhonov(weight=)")

    fit = Fit(1.0, eigenvalue, variance=variance_of(1, 0, 1, USUALLY_DECIDED * problem.space.size))
    return np.array([penalty.weigh(fit, 1.0) for penalty in problem.penalties], float)


@functools.cache
def _steps_by_the_loss(optimiser: optax.GradientTransformation, size: int) -> bool:
    """Whether an optimiser scales its steps by the loss, which it takes to be zero at best."""
    searches = []

    def loss(point: Vector) -> jax.Array:
        searches.append(True)
        return jnp.sum(point)

    def moved(value: jax.Array) -> Vector:
        point, slope, update = (
            jnp.zeros(size),
            jnp.ones(size),
            optax.with_extra_args_support(optimiser).update,
        )
        state = optimiser.init(point)
        for _ in range(2):  # a schedule may begin with zero
            change, state = update(slope, state, point, value=value, grad=slope, value_fn=loss)
            point = point + jnp.asarray(change)
        return point

    traced = jax.jit(moved).trace(jnp.ones(()))
    if searches:
        return False
    run = traced.lower().compile()
    return not np.array_equal(run(jnp.ones(())), run(-jnp.ones(())))


@full_jit
def _step(
    optimiser: optax.GradientTransformation,
    problem: Problem,
    weights: np.ndarray,
    unknowns: Vector,
    state: Any,
    sized: bool,
) -> tuple[Vector, Any]:
    objective = problem.objective._within(problem.compute, True)

    def loss(point: Vector) -> jax.Array:
        total, relative = objective.misfit(problem.matrices(point)).astype(float), 0.0
        for weight, penalty in zip(weights, problem.penalties, strict=True):
            value = penalty.value(problem.space, point)
            if _is_relative(penalty):
                relative += weight * jnp.log(value + SMOOTHING**2)
            elif isinstance(penalty, Anchor | Known):  # their weights are shares of the misfit
                relative += weight * value
            else:
                total += weight * value
        return jnp.log(jnp.maximum(total, jnp.finfo(total.dtype).tiny)) + relative

    # A line search leaves the value and gradient at its last point in the state.
    remembers = (
        optax.tree.get(state, "value") is not None and optax.tree.get(state, "grad") is not None
    )
    if remembers:
        value, gradient = optax.value_and_grad_from_state(loss)(unknowns, state=state)
    else:
        value, gradient = jax.value_and_grad(loss)(unknowns)
    # Polyak's step f g / |g|^2 on the misfit itself is that on its logarithm, with one for f.
    value = jnp.ones_like(value) if sized else value
    updates, state = optax.with_extra_args_support(optimiser).update(
        gradient, state, unknowns, value=value, grad=gradient, value_fn=loss
    )
    return unknowns + jnp.asarray(updates), state
