"""Matrices from a few encoded waves: against whole columns by autodiff, and the exact matrix."""

import jax
import jax.numpy as jnp
import miniature
import numpy as np
import pytest
import setups
from miniature import scheduled
from quick import quick_inversions  # noqa: F401
from setups import relative

import romwave as rw
from romwave.inverse.jacobian import columns

BASIS = rw.Hats(number={"z": 3, "x": 2})
WALLS = {"top": "soft", "bottom": "open", "left": "open", "right": "hard"}


def at_sea(**options):
    """Fourteen excitations, which FWI encodes too, and a basis that runs on into two layers."""
    start, truth = (
        rw.Acoustic(miniature.GRID, m.speed, m.density, walls=WALLS)
        for m in (miniature.START, miniature.TRUTH)
    )
    survey = rw.Survey(rw.Sensors(x=np.linspace(60, 540, 7), z=80.0), setups.PULSE, 10)
    options = {"basis": BASIS, "layers": 1, "grid_correction": False, "floor": None} | options
    return rw.Inversion(rw.simulate(truth, survey), start, **scheduled(**options))


def unsymmetric(**options):
    data = rw.simulate(setups.medium(1), setups.general_survey())
    where = {"basis": BASIS, "region": {"z": (0, 300), "x": (0, 320)}, "grid_correction": False}
    return rw.Inversion(data, setups.medium(), **scheduled(layers=1, **where, **options))


def normal(job, seed=0, scale=0.02, **options):
    problem, optimiser = job._problem_at(job.init()), rw.GaussNewton(solver="dense", **options)
    point = jnp.asarray(scale * np.random.default_rng(0).normal(size=problem.space.size))
    solved = optimiser.route(problem).solve(problem, point)
    return optimiser.normal(problem, point, solved, np.array([0, seed], np.uint32))


JOBS = {
    "ROM, a window": lambda: at_sea(layers=[7]),
    "ROM, a band": lambda: at_sea(bands=[5.0]),
    "FWI, a window": lambda: at_sea(objective="fwi", layers=[7]),
    "ROM, general forces": unsymmetric,
    "ROM, a rank": lambda: unsymmetric(rank=3),
}


@pytest.mark.parametrize("name", JOBS)
def test_encoded_waves_give_what_whole_columns_give_in_both_precisions(name):
    job = JOBS[name]()
    wanted = normal(job, jacobian="autodiff", jacobian_dtype="float64")
    for dtype, limit in (("float64", 1e-3), ("float32", 2e-2)):
        found = normal(job, jacobian_dtype=dtype)
        assert relative(found.gradient, wanted.gradient) < limit
        assert relative(found.matrix, wanted.matrix) < limit


@pytest.mark.parametrize("objective", ["rom", "fwi"])
def test_at_the_solution_the_mean_sketch_is_nearly_the_exact_matrix(objective):
    """They differ in the weight of the diagonal: of each D_j for FWI, and of R for the ROM."""
    job = at_sea(objective=objective)
    problem = job._problem_at(job.init())
    zeros = jnp.zeros(problem.space.size)
    data = rw.Data(problem.matrices(zeros), problem.survey)
    job = rw.Inversion(
        data, problem.space.start, **scheduled(objective=objective, basis=BASIS, layers=1)
    )
    problem = job._problem_at(job.init())
    slopes = jax.jit(jax.jacfwd(lambda x: problem.objective.residual(problem.matrices(x))))(zeros)
    slopes = np.asarray(slopes).reshape(-1, len(zeros))
    mean = np.mean([normal(job, seed, 0.0).matrix for seed in range(8)], axis=0)
    assert relative(mean, slopes.T @ slopes) < 0.15


def test_slabs_of_patches_change_nothing(monkeypatch):
    wanted = normal(at_sea(layers=[7]))
    monkeypatch.setattr(columns, "SLAB_BYTES", 5e4)
    job = at_sea(layers=[7])
    found = normal(job)
    (slabs, _), *_ = rw.GaussNewton().route(job._problem_at(job.init())).patches._arranged
    assert slabs > 1
    assert relative(found.gradient, wanted.gradient) < 1e-4
    assert relative(found.matrix, wanted.matrix) < 1e-4
