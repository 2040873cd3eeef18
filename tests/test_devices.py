"""The kernels lower for accelerators, and several devices give what one gives.

Run as a script, this file is the process that has several devices.
"""

import os
import re
import subprocess
import sys

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from quick import quick_compilation  # noqa: F401
from setups import relative, texture

import romwave as rw
from romwave._arrays import added_at
from romwave.inverse.optimisers.step import Regulariser, solve_step
from romwave.inverse.problem import Solved
from romwave.rom.factor import block_cholesky, toeplitz_cholesky
from romwave.rom.gramians import mass_matrix, stiffness_matrix
from romwave.solver.march import SEGMENT
from romwave.solver.sensitivity import waves_in
from romwave.solver.sides import closed

DEVICES = 3  # which divides neither 4 excitations nor 8 hats
KEY = np.zeros(2, np.uint32)
RUNS = {"dense": ("dense", "rom"), "cg": ("cg", "rom"), "fwi": ("dense", "fwi")}


def experiment():
    grid = rw.Grid((16, 19), 20.0, order=2)
    truth = rw.Acoustic(grid, 3100 * texture(grid.shape, 0) ** 0.2, 1000.0)
    survey = rw.Survey(rw.Sensors(x=[83.0, 214.0], z=[47.0, 51.0]), rw.GaussianPulse(6.0, 4.0), 4)
    return truth, rw.Acoustic(grid, 3100.0, 1000.0), survey


def inversion(data, start, compute, optimiser, iterations=1, **more):
    options = {"basis": rw.Hats(number={"z": 2, "x": 4}), "region": {"z": (120, 260)}}
    options |= {"floor": 1e-3, "penalty": [rw.TotalVariation()]}
    options["strategy"] = rw.Schedule(layers=1, iterations=iterations)
    return rw.Inversion(data, start, optimiser=optimiser, compute=compute, **(options | more))


def kernels(compute):
    """Every kernel of an inversion, as a function and its arguments."""
    _, start, survey = experiment()
    data = rw.simulate(start, survey, compute=compute)
    made = inversion(data, start, compute, None)
    problem, unknowns = made._problem_at(made.init()), made.init().unknowns
    matrices = problem.objective.data.matrices

    def gradient(medium):
        return jax.value_and_grad(lambda m: problem.objective(m, compute=compute))(medium)

    def gramians_and_factors(matrices):
        mass = mass_matrix(matrices)
        return stiffness_matrix(matrices), block_cholesky(mass, 4), toeplitz_cholesky(matrices)

    def step(solver):
        optimiser = rw.GaussNewton(solver=solver)
        route = optimiser.route(problem)
        assert route.patches.groups

        def run(unknowns, matrices):
            with pytest.MonkeyPatch.context() as patch:  # the plan needs values, and is made once
                patch.setattr(rw.GaussNewton, "route", lambda *_: route)
                normal = optimiser.normal(problem, unknowns, Solved(matrices), KEY)
            weights, damping = jnp.ones(1), jnp.ones(())
            extra = Regulariser(problem.space, problem.penalties, weights, unknowns, damping, 0.9)
            return solve_step(normal, extra, 3)

        return run, (unknowns, matrices)

    return {
        "forward": (lambda medium: rw.simulate(medium, survey, compute=compute).matrices, (start,)),
        "gradient": (gradient, (start,)),
        "Gramians and factors": (gramians_and_factors, (matrices,)),
        "Jacobian, normal equations and dense step": step("dense"),
        "Jacobian products and matrix-free step": step("cg"),
    }


def lowered(function, arguments, platform):
    leaves, tree = jax.tree.flatten(arguments)
    flat = jax.jit(lambda *leaves: jax.tree.leaves(function(*jax.tree.unflatten(tree, leaves))))
    return jax.export.export(flat, platforms=[platform])(*leaves).mlir_module()


@pytest.mark.parametrize(("platform", "dtype"), [("cuda", "float64"), ("tpu", "float32")])
def test_kernels_lower_for_accelerators(platform, dtype, monkeypatch):
    with jax.enable_x64(dtype == "float64"):
        found = kernels(rw.Compute(dtype=dtype, memory=16e9))
        monkeypatch.setattr(jax, "default_backend", lambda: platform)  # for its batch sizes
        for name, (function, arguments) in found.items():
            module = lowered(function, arguments, platform)
            assert "stablehlo.dot_general" in module, name
            assert not re.search(
                r"callback|lapack|stablehlo\.(send|recv|infeed|outfeed)", module
            ), name
            if dtype == "float32":
                assert not re.search(r"[<x]f64>", module), name
                products = re.findall(r"stablehlo\.dot_general .*<\d+x\d+x.*", module)
                assert products, name
                assert [line for line in products if "HIGHEST" not in line] == [], name


def test_single_precision_leaves_no_wide_number_in_a_program_for_a_tpu():
    """With 64-bit floats turned on, as importing romwave leaves them."""
    (truth, _, survey), compute = experiment(), rw.Compute(dtype="float32")
    data = rw.Data(np.eye(4) * (np.arange(5) == 0)[:, None, None], survey)
    objectives, speed = (rw.RomObjective(data), rw.FwiObjective(data)), np.float32(truth.speed)

    def medium(speed, walls="open"):
        return rw.Acoustic(truth.grid, speed, 1000.0, walls=walls)

    def total(speed):
        return objectives[0](medium(speed), compute=compute) + objectives[1](
            medium(speed, "soft"), compute=compute
        )

    programs = {
        "data": lambda speed: rw.simulate(medium(speed), survey, compute=compute).matrices,
        "traces": lambda speed: rw.simulate_traces(medium(speed), survey, compute=compute).samples,
        "gradients": jax.value_and_grad(total),
    }
    for name, program in programs.items():
        module = lowered(program, (speed,), "tpu")
        assert "stablehlo.while" in module, name
        assert not re.search(r"[<x]f64>", module), name


def test_whole_segments_change_no_gradient_and_need_no_word_from_the_host(monkeypatch):
    truth, _, survey = experiment()

    def compiled(compute):
        def energy(medium):
            return jnp.sum(rw.simulate(medium, survey, compute=compute).matrices ** 2)

        return jax.jit(jax.value_and_grad(energy)).lower(truth).compile()

    wanted = compiled(None)(truth)
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")  # it still runs here
    program = compiled(rw.Compute(memory=15e9))  # for which nothing has been traced
    found = program(truth)
    assert relative(found[0], wanted[0]) < 1e-12
    assert relative(found[1].speed, wanted[1].speed) < 1e-10
    assert program.as_text().count(f'"known_trip_count":{{"n":"{SEGMENT}"}}') == 2


def test_a_gpu_scatters_one_sum_to_each_place(monkeypatch):
    random, places, scatter = np.random.default_rng(0), [], jax.lax.scatter_add_p.bind
    indices, values = random.integers(0, 5, 23), random.standard_normal((23, 2))
    wanted = np.ones((6, 2))
    np.add.at(wanted, indices, values)
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")

    def watched(*arguments, **options):
        jax.debug.callback(places.extend, arguments[1].ravel())
        return scatter(*arguments, **options)

    monkeypatch.setattr(jax.lax.scatter_add_p, "bind", watched)
    np.testing.assert_allclose(jax.jit(added_at)(np.ones((6, 2)), indices, values), wanted)
    jax.effects_barrier()
    assert sorted(int(x) for x in places if x < 6) == [0, 1, 2, 3, 4]


def results(compute):
    """Names and values: the data, a gradient, and what each solver's inversion changes."""
    truth, start, survey = experiment()
    data = rw.simulate(truth, survey, compute=compute)
    yield "data", data.matrices
    objective = rw.FwiObjective(data)
    slope = eqx.filter_jit(jax.grad(lambda medium: objective(medium, compute=compute)))
    moved = jax.tree.map(jnp.subtract, start, slope(start))  # which now lies on all devices
    yield "gradient", slope(moved).speed
    for name, (solver, objective) in RUNS.items():
        optimiser = rw.GaussNewton(
            solver=solver, jacobian_dtype="float64", cg_steps=4 if solver == "cg" else 25
        )
        floor = {"floor": None} if objective == "fwi" else {}
        medium = (
            inversion(data, start, compute, optimiser, objective=objective, **floor).run().medium
        )
        yield name, np.stack([medium.speed / start.speed, medium.density / start.density]) - 1
    options = {"objective": "fwi", "iterations": 2, "floor": None}
    yield (
        "optax",
        inversion(data, start, compute, optax.adam(0.01), **options).run().medium.speed - 3100,
    )


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    """The folder of several devices' results, and one device's, which are made meanwhile."""
    folder = tmp_path_factory.mktemp("devices")
    environment = os.environ | {
        "JAX_PLATFORMS": "cpu",
        "JAX_NUM_CPU_DEVICES": str(DEVICES),
        "XLA_FLAGS": f"--xla_backend_optimization_level=0 {os.environ.get('XLA_FLAGS', '')}",
    }
    with (folder / "errors").open("w") as errors:
        process = subprocess.Popen(
            [sys.executable, __file__, folder], env=environment, stderr=errors
        )
        try:
            wanted = dict(results(rw.Compute()))
            process.wait(timeout=600)
        finally:
            process.kill()
    return folder, wanted


@pytest.mark.parametrize("name", ["data", "gradient", *RUNS, "optax"])
def test_several_devices_give_what_one_gives(outcomes, name):
    folder, wanted = outcomes
    path = folder / f"{name}.npy"
    assert path.exists(), (folder / "errors").read_text()
    assert np.any(wanted[name])
    assert relative(np.load(path), wanted[name]) < (1e-12 if name == "data" else 1e-7)


if __name__ == "__main__":
    assert jax.device_count() == DEVICES
    truth, _, survey = experiment()
    second = jax.devices()[1]
    assert rw.simulate(truth, survey, compute=rw.Compute(devices=[second])).matrices.devices() == {
        second
    }
    box, compute = ((0, 16), (0, 19)), rw.Compute(devices="all")
    for waves in jax.tree.leaves(waves_in(truth, survey, closed(truth), box, compute).waves):
        assert waves.addressable_shards[0].data.nbytes == waves.nbytes / DEVICES
    for name, values in results(compute):
        np.save(os.path.join(sys.argv[1], name), values)
