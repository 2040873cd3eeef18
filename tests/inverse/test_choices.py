"""Bases, regions, schedules, rival objectives, noise and scores."""

import dataclasses

import jax
import jax.numpy as jnp
import miniature
import numpy as np
import pytest
import scipy.sparse
import setups
from hypothesis import given
from hypothesis import strategies as st
from quick import quick_compilation  # noqa: F401
from setups import relative

import romwave as rw
from romwave.inverse.jacobian.patches import _cut
from romwave.inverse.objectives.rivals import LowPassed, low_pass
from romwave.inverse.optimisers.step import Regulariser
from romwave.inverse.parameters.building import build_space
from romwave.inverse.strategy.schedule import build_schedule
from romwave.solver.sides import Surround, grown


@given(st.sampled_from([rw.Hats, rw.Splines, rw.Gaussians]), st.integers(2, 40), st.floats(0.5, 12))
def test_bases_sum_to_one_and_patches_add_up_to_them(kind, size, spacing):
    basis, nodes = kind(spacing=spacing), np.arange(size, dtype=float)
    functions = basis.functions(basis.centres("z", nodes, 1.0, 1.0), nodes)
    assert np.allclose(functions.sum(axis=0), 1)
    rebuilt = np.zeros_like(functions)
    patches = _cut([scipy.sparse.csr_array(functions)], 0, np.zeros((len(functions), 2)))
    np.add.at(rebuilt, (patches.owners[:, None], patches.points), patches.shares[..., 0])
    assert np.array_equal(rebuilt, functions)


def region_of(x, z, basis=None):
    start = rw.Acoustic(rw.Grid((61, 61), 20.0), 1000.0, 1000.0)
    survey = rw.Survey(rw.Sensors(x=x, z=z), setups.PULSE, 20)
    return build_space(start, survey, basis, None, (), None)[1]


def test_the_default_region_is_what_the_array_faces():
    line, angles = np.linspace(200, 1000, 9), np.arange(12) * np.pi / 6
    assert region_of(line, 200.0)["region"] == {"z": (275, 1200), "x": (0, 1200)}
    assert region_of(line, 1100.0)["region"] == {"z": (0, 1025), "x": (0, 1200)}
    assert region_of(100.0, line)["region"] == {"z": (0, 1200), "x": (175, 1200)}
    ring = region_of(600 + 500 * np.cos(angles), 600 + 500 * np.sin(angles))["region"]
    assert ring["z"] == ring["x"] == pytest.approx((175, 1025))
    assert region_of(line, 200.0, rw.Pixels())["unknowns"] == 2 * 47 * 61


@given(st.integers(1, 3), st.integers(1, 60), st.integers(1, 8), st.integers(1, 80))
def test_a_schedule_has_its_iterations_and_ends_on_all_the_data(objectives, steps, layers, total):
    schedule = build_schedule(objectives, steps, layers, [2.0, 4.0], total, 1)
    assert len(schedule) == total
    ends = [stage.num_steps for stage in schedule]
    assert ends == sorted(ends)
    assert (schedule[-1].objective, ends[-1], schedule[-1].band) == (objectives - 1, steps, None)


def test_layers_are_stripped_only_from_a_far_start():
    survey = rw.Survey(miniature.SURVEY.sensors, setups.PULSE, 21)
    near, far = (
        rw.Inversion(
            rw.simulate(miniature.START.replace(speed=speed), survey),
            miniature.START,
            strategy=rw.Schedule(),
        )
        for speed in (1500.1, 1900.0)
    )
    assert near.settings["layers"] == [21]
    assert far.settings["layers"] == [10, 16, 21]


def test_each_layer_takes_its_own_floor():
    job = miniature.inversion(layers=[7, 10], floor=[1e-6, 1e-2], iterations=4)
    assert job.settings["floor"] == [1e-6, 1e-2]
    simulated = rw.simulate(miniature.START, miniature.SURVEY).matrices
    for iteration, steps, floor in ((0, 7, 1e-6), (3, 10, 1e-2)):
        state = dataclasses.replace(job.init(), iteration=iteration, stage=job.schedule[iteration])
        wanted = rw.RomObjective(miniature.data().truncated(steps), floor=floor)
        found = job._problem_at(state).misfit(simulated)
        assert found == pytest.approx(float(wanted.misfit(simulated[: steps + 1])), rel=1e-6)
    assert miniature.inversion(layers=None, floor=[1e-6, 1e-2]).settings["layers"] == [7, 10]


def test_a_step_costs_the_same_on_a_basis_that_is_coarser_along_it():
    fine, coarse = rw.Hats(number={"z": 5, "x": 8}), rw.Hats(number={"z": 5, "x": 2})
    space = miniature.inversion(basis={"speed": fine, "density": coarse})._task.spaces(None, None)[
        0
    ]
    penalty, speed = rw.TotalVariation(smoothing=1e-9), np.arange(space.size) < 40
    for step in (0.3 * speed, 0.3 * ~speed):
        assert penalty.value(space, step) == pytest.approx(2 * 0.3 * 8)
        damping = Regulariser(space, (), jnp.zeros(0), 0 * step, jnp.ones(()), 1.0)
        assert jnp.sum(damping(step) ** 2) == pytest.approx(0.3**2 * 8, rel=1e-4)
    point, penalty = jnp.sin(jnp.arange(space.size)), rw.TotalVariation()
    frozen = jax.grad(lambda x: jnp.sum(penalty.residual(space, x) ** 2))(point)
    assert relative(frozen, jax.grad(lambda x: penalty.value(space, x))(point)) < 1e-12


def test_total_variation_of_a_step_and_its_gradient():
    job = miniature.inversion()
    space = job._problem_at(job.init()).space
    penalty, shape = rw.TotalVariation(smoothing=1e-9), space.lattices[0].shape
    step = jnp.concatenate([jnp.full(shape, 0.3).ravel(), jnp.full(shape, 0.4).ravel()])
    assert penalty.value(space, step) == pytest.approx(2 * 0.5 * shape[1])
    point, penalty = jnp.sin(jnp.arange(space.size)), rw.TotalVariation()
    frozen = jax.grad(lambda x: jnp.sum(penalty.residual(space, x) ** 2))(point)
    assert relative(frozen, jax.grad(lambda x: penalty.value(space, x))(point)) < 1e-12


def test_low_passed_data_are_those_of_a_smoothed_pulse():
    step, corner = miniature.SURVEY.time_step, 4.0
    left = low_pass(miniature.data(), corner, 10)[2]
    filtered = LowPassed(rw.FwiObjective(miniature.data()), corner).inner.data.truncated(left)
    delays = step * np.arange(-2, 3)
    taps = np.exp(-((2 * np.pi * corner * delays) ** 2) / (2 * np.log(2)))
    times = np.arange(-100, 101) * 0.005
    samples = sum(
        tap * setups.gaussian(times - t) for tap, t in zip(taps / taps.sum(), delays, strict=True)
    )
    pulse = rw.SampledPulse(samples, 0.005, start=times[0], max_frequency=30.0)
    survey = rw.Survey(miniature.SURVEY.sensors, pulse, filtered.survey.num_steps, time_step=step)
    assert relative(filtered.matrices, rw.simulate(miniature.TRUTH, survey).matrices) < 1e-4


def test_a_band_raises_the_floor_only_if_its_noise_needs_that():
    clean = rw.RomObjective(miniature.data())
    assert LowPassed(clean, 3.0).inner.floor == clean.floor
    noisy = rw.RomObjective(rw.add_noise(miniature.data(), 0.01))
    band = LowPassed(noisy, 3.0)
    assert band.inner.floor > 2 * noisy.floor
    assert band.misfit(miniature.data().matrices) < band.misfit(
        rw.simulate(miniature.START, miniature.SURVEY).matrices
    )


def test_the_envelope_ignores_phase():
    survey = rw.Survey(rw.Sensors(x=0.0, z=0.0, quantity="pressure"), setups.PULSE, 60)
    lags = np.arange(61.0)[:, None, None]
    bump = np.exp(-(((lags - 30) / 8) ** 2))
    objective = rw.EnvelopeObjective(rw.Data(bump * np.cos(1.5 * lags), survey))
    shifted, halved = (
        objective.misfit(jnp.asarray(x))
        for x in (bump * np.sin(1.5 * lags), bump * np.cos(1.5 * lags) / 2)
    )
    assert halved == pytest.approx(np.sum(bump**2) / 4, rel=0.02)
    assert shifted < 1e-6 * halved


def test_noise_has_its_level():
    data = miniature.data()
    assert relative(rw.add_noise(data, 0.02).matrices, data.matrices) == pytest.approx(0.02)
    traces = rw.simulate_traces(miniature.TRUTH, miniature.SURVEY)
    noise = rw.add_trace_noise(data, traces, 0.03, seed=1).matrices - data.matrices
    counted = traces.samples[(traces.times >= 0) & (traces.times <= data.survey.times[-2])]
    filter_norm = traces.sample_interval * np.linalg.norm(setups.gaussian(traces.times))
    assert np.std(noise) == pytest.approx(
        0.03 * np.sqrt(np.mean(counted**2)) * filter_norm, rel=0.06
    )


def test_basins_have_their_minimum_at_the_truth():
    def medium(speed, density):
        return miniature.START.replace(
            speed=speed, density=np.where(miniature.GRID.mesh()[0] > 250, density, 1000)
        )

    data = rw.simulate(medium(1500.0, 1500.0), miniature.SURVEY)
    objectives = {"rom": rw.RomObjective(data), "fwi": rw.FwiObjective(data)}
    axes = {"speed": [1490.0, 1500.0, 1510.0], "density": [1200.0, 1500.0, 1800.0]}
    maps = rw.map_basins(objectives, medium, axes)
    for name, objective in objectives.items():
        assert np.argmin(maps[name].values) == 4
        assert maps[name].attrs["local_minima"] == 1
        assert maps[name].values[0, 2] == pytest.approx(objective(medium(1490.0, 1800.0)))


def test_padding_grows_seldom_and_always_suffices():
    def beyond(nodes):
        return Surround(((0, nodes),), ((0, 0),))

    found = [grown(beyond(40), beyond(needed)).padding[0] for needed in range(8, 129, 8)]
    assert all(high >= needed for (_, high), needed in zip(found, range(8, 129, 8), strict=True))
    assert set(found) == {(0, 40), (0, 60), (0, 90), (0, 135)}


def test_error_ratios():
    start, truth = miniature.START, miniature.START.replace(speed=1600.0)
    estimate = start.replace(speed=np.where(miniature.GRID.mesh()[0] <= 200, 1575.0, 1000.0))
    assert rw.error_ratios(estimate, truth, start, {"z": (None, 200)}) == {"speed": 0.25}


def test_the_adaptive_weight_is_the_eigenvalue_at_its_share_of_the_window():
    optimiser = rw.GaussNewton(fraction=0.2)
    inversion = miniature.inversion(optimiser=optimiser, layers=[5, 10], penalty=[])
    state = inversion.init()
    problem, key = inversion._problem_at(state), inversion._key(0)
    matrix, _ = optimiser.matrices(problem, state.unknowns, state.optimiser, key)
    wanted = np.linalg.eigvalsh(matrix)[::-1][len(matrix) // 10] / np.diag(matrix).mean()
    assert inversion.step(state).history[0]["damping"] == pytest.approx(wanted, rel=1e-3)
