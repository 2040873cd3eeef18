"""Steps that keep the Gauss-Newton matrix, against steps that form it anew."""

import jax
import jax.numpy as jnp
import miniature
import numpy as np
import pytest
from quick import quick_inversions  # noqa: F401
from setups import relative

import romwave as rw
from romwave.inverse.jacobian.normal import gradient_only
from romwave.inverse.jacobian.reuse import renewed
from romwave.inverse.optimisers import gauss_newton
from romwave.io.checkpoints import restore, write_checkpoint
from romwave.io.stored import read_stored

# Too coarse for the truth, so that the objective levels off, as it does on real data.
COARSE = rw.Hats(number={"z": 4, "x": 3})


def inversion(reuse, **options):
    options = {"basis": COARSE, "iterations": 10} | options
    return miniature.inversion(optimiser=rw.GaussNewton(reuse=reuse), **options)


@pytest.fixture
def formed(monkeypatch):
    """The number of time steps of each matrix that is formed."""
    calls, dense_normal = [], gauss_newton.dense_normal

    def counted(problem, *arguments):
        calls.append(int(problem.num_steps))
        return dense_normal(problem, *arguments)

    monkeypatch.setattr(gauss_newton, "dense_normal", counted)
    return calls


def test_fewer_matrices_reach_the_same_medium(formed):
    counts = []  # the result's bounds take one more
    kept = inversion(3).run(callback=lambda _: counts.append(len(formed)))
    assert len(counts) / 4 <= counts[-1] <= len(counts) - 3
    plain = inversion(0).run()
    assert kept.history["objective"][-1] == pytest.approx(plain.history["objective"][-1], rel=0.02)
    assert miniature.ratios(kept) == pytest.approx(miniature.ratios(plain), abs=0.03)


def test_a_checkpoint_continues_exactly_and_a_new_stage_drops_the_matrix(tmp_path):
    job = inversion(3)
    state = job.init()
    while not state.optimiser["uses_left"]:
        state = job.step(state)
        assert state.status is None
    write_checkpoint(tmp_path / "state.nc", job, state, {})
    other = inversion(3)
    resumed = other.step(restore(read_stored(tmp_path / "state.nc"), other))
    assert np.array_equal(resumed.unknowns, job.step(state).unknowns)
    assert not rw.GaussNewton(reuse=3).restart(state.unknowns, state.optimiser)["uses_left"]


def test_the_gradient_alone_is_that_of_autodiff():
    job = inversion(3)
    problem = job._problem_at(job.init())
    point = jnp.asarray(np.random.default_rng(0).normal(size=problem.space.size)) * 0.03
    exact = jax.jit(jax.grad(lambda x: problem.objective.misfit(problem.matrices(x)) / 2))(point)
    route = rw.GaussNewton().route(problem)
    found = gradient_only(problem, point, route.solve(problem, point), route.patches)
    assert route.patches is not None and relative(found, exact) < 1e-3


@pytest.mark.parametrize("curvature", [2.0, -1.0])
def test_the_update_fits_the_last_step_and_stays_positive(curvature):
    random = np.random.default_rng(0)
    root, (step, gradient, other) = random.normal(size=(6, 6)), random.normal(size=(3, 6))
    change = curvature * root @ root.T @ step + 0.1 * other
    state = {"matrix": root @ root.T, "step": step, "gradient": gradient}
    matrix = renewed(jax.tree.map(jnp.asarray, state), jnp.asarray(gradient + change)).matrix
    assert np.linalg.eigvalsh(matrix).min() > 0
    assert np.allclose(matrix @ step, change) == (curvature > 0)


def test_a_negative_count_is_refused():
    with pytest.raises(ValueError, match="reuse must be at least 0"):
        rw.GaussNewton(reuse=-1)
