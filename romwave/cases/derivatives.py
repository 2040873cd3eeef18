"""Four ways to an objective's derivative, timed and held against each other.

They take the whole record, and the unknowns, the floor and the rank of the case's first run.

- "reverse" gives the gradient: a solve, then the adjoint wave beside the wave run backwards, or
  from checkpoints.
- "reciprocity" gives the gradient: a solve for the data, and one that keeps the waves in the
  region.
- "forward" gives the derivative along one direction, by `jax.jvp`.
- "differences" gives that from two solves, a relative step of 1e-5 (3e-3 in float32) to each side.

Each entry of `results` has `seconds`, the best of the repeats, without compilation;
`gradient_seconds`, which is that times the unknowns where a call gives one direction; `memory`, the
bytes that XLA sets aside on a device for the method's largest compiled function; and the relative
`difference` from "reverse".
"""

import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax

from romwave.cases.experiment import Experiment
from romwave.inverse.inversion import Inversion
from romwave.inverse.jacobian.columns import PatchJacobian
from romwave.inverse.jacobian.normal import pulled
from romwave.inverse.jacobian.patches import bounding_box
from romwave.inverse.objectives.base import Objective
from romwave.inverse.parameters.space import BasisSpace, Vector
from romwave.inverse.problem import Problem
from romwave.inverse.strategy.schedule import Schedule
from romwave.rom.gramians import Matrices
from romwave.solver.compute import real_type, require_memory
from romwave.solver.response import Box
from romwave.solver.sensitivity import waves_in

# The options of a case's first run that decide the objective and its unknowns.
OPTIONS = ("basis", "region", "fixed", "free", "bounds", "floor", "rank")


class _Model(eqx.Module):
    """From unknowns to data. All objectives share it, and with it the solver's compiled code."""

    problem: Problem
    box: Box = eqx.field(static=True)

    def __call__(self, unknowns: Vector) -> Matrices:
        return self.problem.matrices(unknowns)


def _simulate(model: _Model, unknowns: Vector) -> Matrices:
    return model(unknowns)


def _push(model: _Model, unknowns: Vector, direction: Vector) -> tuple[Matrices, Matrices]:
    return jax.jvp(model, (unknowns,), (direction,))


def _record(model: _Model, unknowns: Vector) -> tuple[Matrices, Callable]:
    return jax.vjp(model, unknowns)


def _pull(pullback: Callable, slope: Matrices) -> Vector:
    return pullback(slope)[0]


def _pull_by_reciprocity(model: _Model, unknowns: Vector, slope: Matrices) -> Vector:
    problem = model.problem
    medium = problem.space.medium(unknowns)
    waves = waves_in(medium, problem.survey, problem.sides, model.box, problem.compute)
    return pulled(problem, unknowns, waves, slope)


def _value(objective: Objective, matrices: Matrices) -> jax.Array:
    return objective.misfit(matrices)


def _change(objective: Objective, matrices: Matrices, change: Matrices) -> jax.Array:
    return jax.jvp(objective.misfit, (matrices,), (change,))[1]


def _slope(objective: Objective, matrices: Matrices) -> Matrices:
    return jax.grad(objective.misfit)(matrices)


class _Meter:
    """Runs compiled functions, and notes the most memory that XLA set aside for one of them."""

    def __init__(self, repeats: int) -> None:
        self._repeats, self._peak = repeats, 0
        self._compiled: dict[Any, tuple[Callable, int]] = {}

    def __call__(self, function: Callable, *args: Any) -> Any:
        key = function, type(args[0])
        if key not in self._compiled:
            jitted: Any = eqx.filter_jit(function)
            compiled = jitted.lower(*args).compile()
            use = compiled.compiled.memory_analysis()
            size = use.argument_size_in_bytes + use.output_size_in_bytes + use.temp_size_in_bytes
            self._compiled[key] = compiled, size
        compiled, size = self._compiled[key]
        self._peak = max(self._peak, size)
        return compiled(*args)

    def measure(self, job: Callable[[], jax.Array]) -> tuple[np.ndarray, dict[str, float]]:
        """The job's value, its best time once it is compiled, and its memory."""
        self._peak, times = 0, []
        value = np.asarray(job(), float)
        for _ in range(self._repeats):
            began = time.perf_counter()
            jax.block_until_ready(job())
            times.append(time.perf_counter() - began)
        return value, {"seconds": min(times), "memory": self._peak}


def _rows(meter: _Meter, model: _Model, objective: Objective) -> Iterator[dict[str, Any]]:
    point = jnp.zeros(model.problem.space.size)

    def reverse() -> Vector:
        matrices, pullback = meter(_record, model, point)
        return meter(_pull, pullback, meter(_slope, objective, matrices))

    def reciprocity() -> Vector:
        slope = meter(_slope, objective, meter(_simulate, model, point))
        return meter(_pull_by_reciprocity, model, point, slope)

    gradient, cost = meter.measure(reverse)
    if not (np.isfinite(gradient).all() and gradient.any()):
        raise ValueError(
            f"the gradient of {type(objective).__name__} is zero or not finite at the start, so "
            "there is nothing to compare: does the start differ from the truth?"
        )
    # Random sizes with the gradient's signs: no cancellation inflates a relative difference.
    sizes = np.random.default_rng(0).uniform(size=len(point))
    direction = jnp.asarray(np.sign(gradient) * sizes, point.dtype)
    wanted = gradient @ np.asarray(direction)
    step = 1e-5 if real_type(model.problem.compute) == np.float64 else 3e-3

    def forward() -> jax.Array:
        return meter(_change, objective, *meter(_push, model, point, direction))

    def differences() -> jax.Array:
        ahead, behind = (
            meter(_value, objective, meter(_simulate, model, point + length * direction))
            for length in (step, -step)
        )
        return (ahead - behind) / (2 * step)

    def row(method: str, value: np.ndarray, cost: dict[str, float]) -> dict[str, Any]:
        reference = gradient if value.ndim else wanted
        error = float(np.linalg.norm(value - reference) / np.linalg.norm(reference))
        return {
            "method": method,
            "gives": "gradient" if value.ndim else "direction",
            **cost,
            "gradient_seconds": cost["seconds"] * (1 if value.ndim else len(point)),
            "difference": None if value is gradient else error,
        }

    yield row("reverse", gradient, cost)
    yield row("reciprocity", *meter.measure(reciprocity))
    yield row("forward", *meter.measure(forward))
    yield row("differences", *meter.measure(differences))


def compare_derivatives(
    experiment: Experiment, objectives: Sequence[str], repeats: int
) -> dict[str, Any]:
    """Time, memory and agreement of each method, for each objective, at the case's start."""
    options = {k: v for k, v in experiment.jobs()[0].options.items() if k in OPTIONS}
    start, compute, survey = experiment.start, experiment.compute, experiment.observation.survey
    assert start is not None
    data, meter, rows, unknowns = experiment.observation.make(), _Meter(repeats), [], 0
    model: _Model | None = None
    # An optimiser of first order asks for none of Gauss-Newton's memory.
    options |= {"strategy": Schedule(layers=1), "optimiser": optax.sgd(1.0), "compute": compute}
    for name in objectives:
        inversion = Inversion(data, start, objective=name, **options)
        problem = inversion._problem_at(inversion.init())
        space = problem.space
        assert isinstance(space, BasisSpace)
        patches = PatchJacobian(space, survey, problem.sides, real_type(compute), compute)
        require_memory(
            patches.passes * patches.wave_bytes,
            compute,
            "the gradient by reciprocity",
            "Use a smaller region or fewer sensors",
        )
        model = model or _Model(problem, bounding_box(space, problem.sides))
        unknowns = space.size
        rows += [{"objective": name} | row for row in _rows(meter, model, problem.objective)]
    return {
        "shape": list(start.grid.shape),
        "excitations": data.matrices.shape[1],
        "num_steps": survey.num_steps,
        "unknowns": unknowns,
        "dtype": real_type(compute).name,
        "devices": [device.device_kind for device in compute.devices or jax.devices()[:1]],
        "results": rows,
    }
