"""The normal equations, by every route, against `jax.jacfwd` of the residual."""

import dataclasses

import jax
import jax.numpy as jnp
import miniature
import numpy as np
import pytest
import setups
from quick import quick_compilation  # noqa: F401
from setups import relative

import romwave as rw
from romwave.inverse.jacobian import columns
from romwave.inverse.jacobian.normal import from_matrix
from romwave.inverse.optimisers.step import Regulariser, solve_step
from romwave.inverse.parameters.space import BasisSpace, Lattice
from romwave.solver.sides import closed

KEY = np.zeros(2, np.uint32)


def linearised(job):
    """A problem, a point in it, and the exact gradient and matrix there."""
    problem = job._problem_at(job.init())
    point = jnp.asarray(np.random.default_rng(0).normal(size=problem.space.size)) * 0.03

    def residual(unknowns):
        return problem.objective.residual(problem.matrices(unknowns)).ravel()

    jacobian = np.asarray(jax.jit(jax.jacfwd(residual))(point))
    return problem, point, jacobian.T @ np.asarray(residual(point)), jacobian.T @ jacobian


def normal(problem, point, **options):
    optimiser = rw.GaussNewton(jacobian_dtype="float64", **options)
    return optimiser.normal(problem, point, optimiser.route(problem).solve(problem, point), KEY)


@pytest.fixture(scope="module")
def rom():
    return linearised(miniature.inversion(basis=rw.Hats(number={"z": 4, "x": 3})))


@pytest.mark.parametrize("unit", [1e-45, 1.0, 1e45])
def test_a_step_in_single_precision_solves_the_equations_in_any_unit(rom, unit):
    problem, point, gradient, matrix = rom
    extra = Regulariser(problem.space, (), np.zeros(0), point, np.array(0.1), 0.0)
    equations = from_matrix(jnp.asarray(unit * matrix), jnp.asarray(unit * gradient))
    step, _ = solve_step(equations, extra, 1, None, np.dtype("float32"))
    damping = 0.1 * np.diagonal(matrix).mean() * np.eye(len(matrix))
    assert relative(step, -np.linalg.solve(matrix + damping, gradient)) < 1e-3


def test_the_sketch_keeps_the_gradient_and_nearly_the_matrix(rom):
    problem, point, gradient, matrix = rom
    found = normal(problem, point)
    assert relative(found.gradient, gradient) < 1e-4
    assert relative(found.matrix, matrix) < 0.15  # three random probes for each block row


@pytest.mark.parametrize("jacobian", ["reciprocity", "autodiff"])
def test_matrix_free_products_are_exact(rom, jacobian):
    problem, point, gradient, matrix = rom
    found = normal(problem, point, solver="cg", jacobian=jacobian)
    assert relative(found.gradient, gradient) < 1e-4
    assert relative(jax.jit(lambda v: found.product(v))(point), matrix @ point) < 1e-4


def test_open_sides_separate_bases_and_general_forces():
    walls = setups.WALLS | {"left": "open"}
    start = rw.Acoustic(setups.GRID, 1500.0, 1000.0, walls=walls)
    truth = rw.Acoustic(setups.GRID, 1400.0, 1100.0, walls=walls)
    job = rw.Inversion(
        rw.simulate(truth, setups.general_survey()),
        start,
        objective="fwi",
        basis={"speed": rw.Splines(spacing=160.0), "density": rw.Gaussians(spacing=110.0)},
        region={"z": (0, 300), "x": (0, 320)},
        strategy=rw.Schedule(layers=1),
    )
    problem, point, gradient, matrix = linearised(job)
    found = normal(problem, point)
    assert relative(found.gradient, gradient) < 1e-4
    assert relative(found.matrix, matrix) < 1e-4


@pytest.mark.parametrize("objective", ["rom", "fwi"])
def test_a_patch_may_be_encoded_before_or_after_its_products(objective, monkeypatch):
    job, matrices = (
        miniature.inversion(objective=objective, basis=rw.Hats(number={"z": 4, "x": 3})),
        [],
    )
    problem, products = job._problem_at(job.init()), columns._products
    for late in (False, True):
        monkeypatch.setattr(columns, "_mixes_late", lambda *_, late=late: late)
        monkeypatch.setattr(columns, "_products", lambda *args: products(*args))  # compiled anew
        matrices.append(normal(problem, jnp.full(problem.space.size, 0.02)).matrix)
    assert 0 < relative(*matrices) < 1e-9


def test_a_small_budget_splits_the_work_and_changes_nothing():
    normals, passes = [], []
    for memory in (None, 1.5e6):
        job = miniature.inversion(
            objective="fwi",
            compute=rw.Compute(memory=memory),
            basis=rw.Hats(number={"z": 7, "x": 2}),
        )
        problem, optimiser = job._problem_at(job.init()), rw.GaussNewton(solver="dense")
        point = jnp.full(problem.space.size, 0.02)
        passes.append(optimiser.route(problem).patches.passes)
        normals.append(
            optimiser.normal(problem, point, optimiser.route(problem).solve(problem, point), KEY)
        )
    assert passes[0] == 1 < passes[1]
    assert relative(normals[1].gradient, normals[0].gradient) < 1e-4
    assert relative(normals[1].matrix, normals[0].matrix) < 1e-4


def test_the_manuals_large_section_takes_the_passes_that_it_says(monkeypatch):
    start = rw.Acoustic(rw.Grid((500, 1000), 20.0), 1500.0, 1000.0)
    sensors = rw.Sensors(x=np.linspace(100, 19000, 200), z=100.0, quantity="pressure")
    survey, lines = rw.Survey(sensors, rw.GaussianPulse(6.0, 4.0), 100), (500, 1000)
    lattice = Lattice(("speed",), tuple(np.ones((1, n)) for n in lines), (), ())
    space, card = BasisSpace(start, {}, {}, (lattice,), True), rw.Compute(memory=0.71 * 80 * 2**30)

    def planned():
        return columns.PatchJacobian(space, survey, closed(start), np.dtype(np.float32), card)

    assert planned().passes == 7
    monkeypatch.setattr(columns, "num_devices", lambda _: 8)
    assert planned().passes == 1 and planned().wave_bytes == pytest.approx(107e9 / 8, rel=0.02)


def test_a_budget_that_the_sketch_exceeds_leaves_the_solver_and_the_matrix(rom):
    problem, point, *_ = rom
    optimiser = rw.GaussNewton(jacobian_dtype="float64")
    route = optimiser.route(problem)
    sketch = 3 * problem.space.size * route.rows * route.dtype.itemsize
    tight = dataclasses.replace(problem, compute=rw.Compute(memory=route.memory - 0.6 * sketch))
    assert optimiser.route(tight).dense
    assert optimiser.route(tight).memory <= tight.compute.memory
    found, wanted = normal(tight, point), normal(problem, point)
    assert relative(found.matrix, wanted.matrix) < 1e-10
    assert relative(found.gradient, wanted.gradient) < 1e-10


@pytest.mark.parametrize(("rank", "cut"), [(None, 0), (3, 0), (None, 2)])
@pytest.mark.parametrize("kind", [rw.RomObjective, rw.FactorObjective])
def test_sketches_keep_norms_for_unsymmetric_data(kind, rank, cut):
    survey = setups.general_survey()
    observed, guess, near = (rw.simulate(setups.medium(seed), survey) for seed in range(3))
    objective, change = kind(observed, rank=rank), near.matrices - guess.matrices
    objective = objective._windowed(survey.num_steps - cut) if cut else objective
    exact = jnp.sum(
        jax.jit(lambda d: jax.jvp(objective.residual, (guess.matrices,), (d,))[1])(change) ** 2
    )
    sketch = jax.jit(lambda d: objective.sketch(guess.matrices, 8000, False, d.dtype, KEY)(d[None]))
    assert jnp.sum(sketch(change) ** 2) == pytest.approx(float(exact), rel=0.15)


def test_patches_beyond_the_record_are_skipped_and_nothing_is_lost():
    grid = rw.Grid((110, 9), 20.0, order=4)
    start = rw.Acoustic(grid, 1500.0, 1000.0, walls="hard")
    survey = rw.Survey(rw.Sensors(x=[50.0, 110.0], z=60.0), setups.PULSE, 6)
    data = rw.simulate(start.replace(speed=1600.0), survey)
    options = {"basis": rw.Hats(number={"z": 40, "x": 2}), "region": {"z": (200, 2180)}}
    job = rw.Inversion(
        data,
        start,
        objective="fwi",
        strategy=rw.Schedule(layers=1),
        grid_correction=False,
        **options,
    )
    problem, point, gradient, matrix = linearised(job)
    found = normal(problem, point)
    assert relative(found.gradient, gradient) < 1e-4
    assert relative(found.matrix, matrix) < 1e-4
    skipped = np.asarray(found.diagonal) == 0
    assert skipped.mean() > 0.3 and np.diag(matrix)[skipped].max() < 1e-20 * matrix.max()
