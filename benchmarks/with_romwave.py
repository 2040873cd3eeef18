"""romwave's side of every measure."""

import time
from pathlib import Path
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

import romwave as rw
from benchmarks.harness import Result, peak_memory, timed
from benchmarks.problems import BANDWIDTH, FREQUENCY, Setup, difference
from romwave.solver.compute import real_type
from romwave.solver.contour import data_contour
from romwave.solver.response import build_setup
from romwave.solver.sides import closed


def medium(setup: Setup) -> rw.Medium:
    """The true medium."""
    grid = rw.Grid(setup.shape, setup.spacing, order=setup.order)
    return (rw.Elastic if setup.elastic else rw.Acoustic)(grid, **setup.parameters())


def survey(setup: Setup) -> rw.Survey:
    """The sensors and the pulse."""
    pulse = rw.GaussianPulse(FREQUENCY, BANDWIDTH)
    return rw.Survey(rw.Sensors(x=setup.x, z=setup.depth), pulse, setup.num_steps)


def _inversion(setup: Setup, matrices: np.ndarray) -> rw.Inversion:
    basis = rw.Hats(number=dict(zip("zx", setup.hats, strict=True)))
    start = medium(setup.but(contrast=1.0))
    observed = rw.Data(matrices, survey(setup))
    return rw.Inversion(observed, start, basis=basis, strategy=rw.Schedule(layers=1))


def data(setup: Setup) -> np.ndarray:
    """The data matrices."""
    return np.asarray(rw.simulate(medium(setup), survey(setup)).matrices)


def forward(setup: Setup, repeats: int, traces_until: float | None = None) -> Result:
    """The data matrices; with `traces_until`, also the raw traces up to that time."""
    truth, array, dtype = medium(setup), survey(setup), real_type(rw.Compute())
    seconds, matrices = timed(lambda: np.asarray(rw.simulate(truth, array).matrices), repeats)
    result = {"seconds": seconds, "memory": peak_memory(), "data": matrices}
    (clock,) = build_setup(truth, array, closed(truth), [data_contour(array, dtype)], dtype).clocks
    if traces_until is not None:
        traces = rw.simulate_traces(truth, array)
        keep = traces.times <= traces_until
        result |= {"traces": np.asarray(traces.samples)[keep], "times": traces.times[keep]}
    return result | {"steps": int(clock.count)}


def gradient(setup: Setup, matrices: np.ndarray, repeats: int, check: bool = False) -> Result:
    """O^ROM and its gradient on every pixel, in a medium as fast as the true one.

    With `check`, also the gradient of the weighted sum of the data that a peer differentiates.
    """
    array, point = survey(setup), medium(setup.but(gap=setup.gap + setup.spacing))
    objective = rw.RomObjective(rw.Data(matrices, array))
    both = eqx.filter_jit(eqx.filter_value_and_grad(lambda point, objective: objective(point)))
    seconds, found = timed(lambda: jax.block_until_ready(both(point, objective)), repeats)
    if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(found)):
        raise ValueError("O^ROM or its gradient is not finite")
    result = {"seconds": seconds, "memory": peak_memory()}
    if check:
        weighted = jax.grad(lambda m, weights: jnp.vdot(weights, rw.simulate(m, array).matrices))
        slopes = jax.jit(weighted)(medium(setup), setup.cotangent())
        result["gradient"] = np.stack([slopes.speed, slopes.density])
    return result


def normal(setup: Setup, matrices: np.ndarray, repeats: int) -> Result:
    """One propagation, and from its waves the gradient and the Gauss-Newton matrix."""
    inversion, optimiser = _inversion(setup, matrices), rw.GaussNewton()
    problem, key = inversion._problem_at(inversion.init()), np.zeros(2, np.uint32)
    route, random = optimiser.route(problem), np.random.default_rng(0)
    if route.patches is None:
        raise ValueError("Gauss-Newton does not take this Jacobian by reciprocity")
    # Up to the true contrast, so that the waves take as many steps as in the other measures.
    unknowns = jnp.asarray(random.uniform(0, np.log(setup.contrast), problem.space.size))

    def form() -> Any:
        solved = route.solve(problem, unknowns)
        return jax.block_until_ready(optimiser.normal(problem, unknowns, solved, key))

    seconds, found = timed(form, repeats)
    memory = peak_memory()
    wanted = jax.jit(jax.grad(lambda x: problem.objective.misfit(problem.matrices(x)) / 2))(
        unknowns
    )
    return {
        "seconds": seconds,
        "memory": memory,
        "unknowns": len(unknowns),
        "error": difference(np.asarray(found.gradient), np.asarray(wanted)),
    }


def iteration(setup: Setup, matrices: np.ndarray, repeats: int, again: bool = False) -> Result:
    """Set up a ROM inversion and take its first step, then time the steps that follow.

    Args:
        again: Also time the set-up and the first step once more, now with nothing to compile.
    """

    def begin() -> tuple[rw.Inversion, Any]:
        inversion = _inversion(setup, matrices)
        return inversion, jax.block_until_ready(inversion.step(inversion.init()))

    result = {}
    for name in ("first", "again")[: 1 + again]:
        result[name], (inversion, state) = timed(begin, 1, warm_up=False)
    steps = []
    for _ in range(repeats):
        began, state = time.perf_counter(), inversion.step(state)
        jax.block_until_ready(state.unknowns)
        steps.append((time.perf_counter() - began, state.history[-1]["step_length"]))
    if steps:
        result["seconds"], result["step_length"] = min(steps)
    return result | {"unknowns": inversion.settings["unknowns"]}


def pixels(setup: Setup, iterations: int, cg_steps: int, figure: Path) -> Result:
    """A matrix-free inversion for every node below the sensors, and its figure."""
    truth, start, array = medium(setup), medium(setup.but(contrast=1.0)), survey(setup)
    observed, optimiser = rw.simulate(truth, array), rw.GaussNewton(solver="cg", cg_steps=cg_steps)
    schedule = rw.Schedule(layers=1, iterations=iterations)
    options = {"basis": rw.Pixels(), "optimiser": optimiser, "strategy": schedule}
    seconds, found = timed(lambda: rw.invert(observed, start, **options), 1, warm_up=False)
    memory = peak_memory()
    figure.parent.mkdir(parents=True, exist_ok=True)
    rw.plot.media({"truth": truth, "estimate": found.medium}, survey=array).savefig(figure, dpi=150)
    return {
        "seconds": seconds,
        "memory": memory,
        "unknowns": found.settings["unknowns"],
        "iterations": len(found.history["objective"]),
        "fall": float(found.history["objective"][-1] / found.history["objective_before"][0]),
        "errors": rw.error_ratios(found.medium, truth, start),
    }
