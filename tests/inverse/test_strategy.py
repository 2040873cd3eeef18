"""The adaptive strategy and its verdict, on a dipping sea floor with data from a finer grid."""

import dataclasses
import functools
import warnings

import jax
import miniature
import numpy as np
import optax
import pytest
from quick import quick_inversions  # noqa: F401

import romwave as rw
from romwave import io
from romwave.cases.summary import depth_profile
from romwave.grid.region import Region
from romwave.inverse.optimisers.step import Regulariser
from romwave.inverse.parameters.building import build_space
from romwave.inverse.priors.links import Anchor
from romwave.inverse.second_opinion import with_second_opinion
from romwave.inverse.state import Ending
from romwave.inverse.verdict import judge, with_bounds
from romwave.io.checkpoints import restore, write_checkpoint
from romwave.io.stored import read_stored
from romwave.observe.views import whitening

SCORED = {"z": (200, 400), "x": (100, 600)}
HYDROPHONES = rw.Sensors(x=np.linspace(50, 650, 7), z=50.0, quantity="pressure")
SURVEY = rw.Survey(HYDROPHONES, rw.RickerPulse(6.0), 14)
WIDE = rw.Survey(rw.Sensors(x=np.arange(30.0), z=0.0, quantity="pressure"), rw.RickerPulse(6.0), 40)


def sea(refinement=1):
    grid = rw.Grid((23 * refinement + 1, 28 * refinement + 1), 25.0 / refinement, order=4)
    z, x = grid.mesh()
    below = [np.clip((z - top) / grid.spacing + 0.5, 0, 1) for top in (212, 200 + 0.3 * x)]
    shares = np.array([1 - below[0], below[0] * (1 - below[1]), below[0] * below[1]])
    speeds, densities = np.array([1500.0, 1900, 2600]), np.array([1000.0, 2050, 2210])
    density, compliance = (np.tensordot(v, shares, 1) for v in (densities, speeds**-2 / densities))
    return rw.Acoustic(grid, (density * compliance) ** -0.5, density)


TRUTH = sea()
START = TRUTH.replace(speed=1500.0, density=1000.0)


@functools.cache
def data():
    return rw.simulate(sea(3), SURVEY)


def errors(medium):
    return rw.error_ratios(medium, TRUTH, START, SCORED)


@pytest.fixture(scope="module")
def run():
    inversion, states = rw.Inversion(data(), START), []
    return inversion, states, inversion.run(callback=states.append)


def test_the_defaults_beat_the_profile_and_the_schedule(run):
    result = run[2]
    with pytest.warns(UserWarning, match="does not explain the data"):
        short = rw.invert(data(), START, iterations=1)
    scheduled = rw.invert(data(), START, strategy=rw.Schedule())
    found = errors(result.medium)
    assert found["speed"] < errors(depth_profile(TRUTH, SCORED))["speed"]
    assert all(found[name] < ratio for name, ratio in errors(scheduled.medium).items())
    assert (result.fits, short.fits) == (True, False)


@pytest.mark.parametrize("seed", [1, 2])
def test_the_sketch_s_seed_does_not_pick_the_basin(seed):
    """The bottom's echo ends the first window. Fitted too soon, it becomes a slow layer."""
    result = rw.invert(data(), START, strategy=rw.Adaptive(iterations=16), seed=seed)
    assert max(errors(result.medium).values()) < 0.3


def test_the_defaults_beat_fwi_in_bands(run):
    rival = rw.invert(data(), START, objective="fwi")
    assert rival.settings["bands"]
    found = errors(run[2].medium)
    assert all(found[name] < ratio for name, ratio in errors(rival.medium).items())


def test_fwi_s_lowest_band_takes_the_echoes_in_the_order_of_their_depth():
    survey = rw.Survey(HYDROPHONES, rw.RickerPulse(6.0), 28)
    first = rw.Inversion(rw.simulate(TRUTH, survey), START, objective="fwi").init()
    stage, windows = first.stage, first.memory["windows"]
    assert stage.band == pytest.approx(survey.top_frequency / 4)
    assert survey.times[stage.num_steps - 1] < 2 / stage.band <= survey.times[stage.num_steps]
    assert windows == sorted(windows) and windows[0] < windows[-1] == survey.num_steps


@pytest.fixture(scope="module")
def noisy_run():
    inversion, states = rw.Inversion(rw.add_noise(data(), 0.02), START), []
    return inversion, states, inversion.run(callback=states.append)


def test_under_noise_more_steps_clean_the_medium_and_do_not_fit_the_noise(noisy_run):
    _, states, result = noisy_run
    first = next(state for state in states if state.memory.get("cleaning"))
    assert first.iteration < states[-1].iteration and result.fits
    assert sum(result.verdict.unexplained) > 0.8 * sum(result.verdict.noise)
    assert errors(result.medium)["speed"] < errors(depth_profile(TRUTH, SCORED))["speed"]


def has_beds(stage):
    return any(isinstance(prior, rw.Bedding) for prior in stage.priors)


def test_under_noise_the_rom_leaves_the_detail_to_fwi(noisy_run):
    sizes = {kind: [] for kind in (0, "fwi")}
    for state in noisy_run[1]:
        sizes[state.stage.objective].append(len(state.unknowns))
    assert max(sizes[0]) == sizes["fwi"][0] < sizes["fwi"][-1]


def test_beds_are_followed_from_a_checkpoint_too(run, tmp_path):
    inversion, states, result = run
    assert "bedded (+" in result.prior and "unbedded" not in result.prior
    index = next(i for i, state in enumerate(states) if has_beds(state.stage))
    write_checkpoint(tmp_path / "c.nc", inversion, states[index], {})
    state = restore(read_stored(tmp_path / "c.nc"), inversion)
    np.testing.assert_array_equal(inversion.step(state).unknowns, states[index + 1].unknowns)


def test_the_bounds_hold_the_truth_and_are_drawn(run, noisy_run):
    inside, widths = Region.of(TRUTH.grid, SCORED).mask, []
    for result in (run[2], noisy_run[2]):
        low, high, true = (np.asarray(m.speed)[inside] for m in (result.low, result.high, TRUTH))
        assert np.mean((low <= true) & (true <= high)) > 0.7
        widths.append(np.mean(high - low))
    assert widths[0] < widths[1] < 0.5 * np.ptp(TRUTH.speed)
    assert len(rw.plot.bounds(run[2], truth=TRUTH, title="$a$").axes) == 10
    with pytest.raises(ValueError, match="has no bounds"):
        rw.plot.bounds(dataclasses.replace(run[2], low=None))


def test_a_result_with_wide_bounds_is_open(run):
    result = run[2]
    wide = [result.medium.replace(speed=factor * result.medium.speed) for factor in (0.7, 1.4)]
    media = START, result.medium, *wide
    found = with_bounds(result.verdict, media, result.seen)
    assert (result.verdict.finding, found.finding) == ("sound", "open")
    assert found.fits and "leave the medium open" in str(found)


def test_a_few_bad_traces_do_not_move_the_result(noisy_run):
    matrices = np.array(rw.add_noise(data(), 0.02).matrices)
    matrices[:, 1, 4], matrices[:, 5, 2] = 0, -matrices[:, 5, 2]
    matrices[:, 0, 6] = np.random.default_rng(0).normal(0, np.ptp(matrices[:, 0, 6]), 15)
    result = rw.invert(rw.Data(matrices, SURVEY), START)
    assert "3 traces contradict" in result.settings["measurements"][0]
    assert errors(result.medium)["speed"] < errors(noisy_run[2].medium)["speed"] + 0.03


def test_fwi_doubts_a_pair_that_is_bad_alike_in_both_directions(noisy_run):
    last, observed = noisy_run[1][-1], noisy_run[0]._task.observations
    matrices = np.array(observed.uncorrected.matrices)
    matrices[:, [0, 6], [6, 0]] += np.ptp(matrices[:, 0, 6]) * np.cos(np.arange(15))[:, None]
    observed = dataclasses.replace(observed, uncorrected=rw.Data(matrices, SURVEY))
    task = rw.Inversion(observed, START)._task
    doubted = task.doubted(last.stage, last)
    assert {6, 42} <= dict(doubted).keys() and len(doubted) < 6
    misfits = [
        task.misfit(dataclasses.replace(last.stage, doubted=x), last)[0] for x in ((), doubted)
    ]
    assert misfits[1] < 1.1 * last.history[-1]["objective"] < misfits[0] / 2


def test_stated_noise_replaces_the_measured(noisy_run):
    measured = noisy_run[0]._task.observations
    for given in (measured, dataclasses.replace(measured, level=0.0)):
        stated = rw.Inversion(given, START, noise=0.1)._task.observations
        share = np.linalg.norm(stated.noise) / np.linalg.norm(data().matrices)
        assert stated.level == 0.1 and share == pytest.approx(0.1 / 2**0.5, rel=0.15)
    with pytest.raises(ValueError, match="a share of the data's norm"):
        rw.Inversion(measured, START, noise=5)


@pytest.mark.parametrize(("ratio", "status"), [(3.0, None), (1.1, "converged"), (0.9, "back")])
def test_a_round_is_judged_with_its_own_correction_and_the_better_one_is_kept(run, ratio, status):
    inversion, states, _ = run
    task, last = inversion._task, dataclasses.replace(states[-1], status=None)
    now = task.misfit(last.stage, task.renewed(last))[0]
    memory = {key: value for key, value in last.memory.items() if key != "lead"}
    last = dataclasses.replace(last, endings=(Ending(last.stage, last.unknowns),), memory=memory)
    record = {"stage": len(last.endings), "objective_before": ratio * now, "objective": 0.5 * now}
    state = dataclasses.replace(last, history=(record | {"step_length": 1.0},) * 5)
    decision = rw.Adaptive().next(task, state)
    assert ("back" if decision.back_to is not None else decision.status) == status


@pytest.mark.parametrize(("change", "back_to"), [(-0.1, 0), (0.1, None)])
def test_the_rom_s_medium_is_kept_if_both_objectives_prefer_it(run, change, back_to):
    """FWI's round has raised its own misfit. The ROM's was lower before that round, or higher."""
    inversion, states, _ = run
    handed = next(state for state in states if "lead" in state.memory)
    task, lead = inversion._task, handed.memory["lead"]
    lead = lead | {"ending": 0, "misfits": [lead["misfits"][0] + change, lead["misfits"][1]]}
    stage = dataclasses.replace(handed.stage, band=None)
    now = task.misfit(stage, task.renewed(handed))[0]
    record = {"stage": 1, "objective_before": 0.9 * now, "objective": 0.5 * now}
    state = dataclasses.replace(
        handed,
        stage=stage,
        endings=handed.endings[-1:],
        memory=handed.memory | {"lead": lead},
        history=(record | {"step_length": 1.0},) * 5,
    )
    assert rw.Adaptive()._at_the_top(task, state).back_to == back_to


@pytest.mark.parametrize(("top", "opens"), [(300, False), (180, True)])
def test_the_ground_at_the_sensors_opens_only_if_the_start_is_wrong_there(top, opens):
    """Either way, a wild estimate leaves the first samples unexplained."""
    truth = START.replace(density=np.where(START.grid.mesh()[0] > top, 1400.0, 1000.0))
    inversion = rw.Inversion(rw.simulate(truth, SURVEY), START)
    task, state = inversion._task, inversion.init()
    wild = dataclasses.replace(state, unknowns=state.unknowns - 1.0)
    assert task.layout.gap
    assert (rw.Ladder().opened(task, wild, 1) is not None) == opens


def test_the_rom_finishes_if_fwi_has_spoiled_its_medium(run):
    inversion, states, _ = run
    index, handed = next((i, state) for i, state in enumerate(states) if "lead" in state.memory)
    record = {"stage": len(handed.endings), "objective_before": 2.0, "objective": 1.0}
    spoiled = dataclasses.replace(handed, unknowns=0.8 * handed.unknowns, history=(record,) * 10)
    after = inversion._decided(spoiled, rw.Adaptive().next(inversion._task, spoiled))
    assert after.stage == states[index - 1].stage
    result = inversion.run(after)
    assert not any("FWI" in reason for _, reason in result.decisions[len(after.decisions) :])
    assert errors(result.medium)["speed"] < 1.1 * errors(inversion.medium(handed))["speed"]


def test_texture_finer_than_the_grid_gets_fwi_but_not_its_highest_bands():
    fine = rw.Grid((43, 53), 12.5, order=4)
    rough = np.random.default_rng(0).normal(size=fine.shape)
    medium = rw.Acoustic(fine, np.where(fine.mesh()[0] > 200, 1650 * np.exp(rough / 5), 1500), 1e3)
    sensors = rw.Sensors(x=np.linspace(50, 600, 7), z=50.0, quantity="pressure")
    observed = rw.simulate(medium, rw.Survey(sensors, rw.RickerPulse(6.0), 12))
    inversion = rw.Inversion(observed, rw.Acoustic(rw.Grid((22, 27), 25.0, order=4), 1500.0, 1e3))
    states = []
    with pytest.warns(UserWarning, match="does not explain the data"):
        result = inversion.run(callback=states.append)
    assert result.settings["objective"] == ["RomObjective", "FwiObjective"]
    assert "the band below" in result.decisions[-1][1]
    below = states[result.decisions[-2][0] - 1]
    assert states[-1].stage.band < (below.stage.band or np.inf)
    np.testing.assert_array_equal(result.medium.speed, inversion.medium(below).speed)


def test_a_basis_that_is_too_small_for_the_data_gives_way_to_every_node(monkeypatch):
    monkeypatch.setattr("romwave.inverse.strategy.ladder.MOST_UNKNOWNS", 60)
    for module in ("optimisers.gauss_newton", "task", "bounding"):
        monkeypatch.setattr(f"romwave.inverse.{module}.MOST_DENSE", 200)
    inversion, states = rw.Inversion(data(), START), []
    result = inversion.run(callback=states.append)
    dense = [state for state in states if len(state.unknowns) <= 60][-1]
    assert max(result.verdict.unexplained) < max(inversion._task.verdict(dense).unexplained) / 2
    assert any("at every node" in reason for _, reason in result.decisions)
    assert errors(result.medium)["speed"] < 0.8 * errors(inversion.medium(dense))["speed"]
    scored = Region.of(START.grid, SCORED).mask
    held = (result.low.speed <= TRUTH.speed) & (TRUTH.speed <= result.high.speed)
    assert np.mean(held[scored]) > 0.7


def test_the_rom_gives_its_opinion_of_a_medium_that_fwi_has_fitted(run):
    task = rw.Inversion(run[0]._task.observations, START, objective="fwi")._task
    last, fitted = run[1][-1], run[2].verdict
    assert with_second_opinion(fitted, task, last).fits
    other = dataclasses.replace(last, unknowns=0.7 * last.unknowns)
    found = with_second_opinion(fitted, task, other)
    assert (found.fits, found.finding) == (False, "wrong basin") and "main waves" in str(found)
    assert with_second_opinion(fitted, run[0]._task, other) is fitted


def course(**options):
    """The stages that the strategy gives if every step gains nothing, with no step taken."""

    class Still(rw.Optimiser):
        effort = 1

        def step(self, problem, unknowns, state, solved, key):
            return rw.Update(unknowns, None, {"objective": 1.0, "objective_before": 1.0})

    inversion = rw.Inversion(data(), START, optimiser=Still(), grid_correction=False, **options)
    state = inversion.init()
    while state.status is None:
        state = inversion.step(state)
    assert inversion.settings["strategy"] == "Adaptive"
    return [item.stage for item in state.endings]


def values(stages, name):
    return list(dict.fromkeys(getattr(stage, name) for stage in stages))


def test_an_option_pins_its_own_part_and_nothing_else():
    usual = course()
    assert course(penalty=rw.TotalVariation()) == usual == course(iterations=200)
    assert len({str(stage.basis) for stage in usual}) > 2 < len(values(usual, "num_steps"))

    pinned = course(basis=rw.Hats(number={"z": 6, "x": 4}))
    assert {stage.basis for stage in pinned} == {None} and len(values(pinned, "num_steps")) > 1
    assert values(pinned, "band") == values(usual, "band")

    pinned = course(layers=[5, 9, 14], floor=[1e-5, 1e-4, 1e-3])
    assert values(pinned, "num_steps") == [5, 9, 14] and values(pinned, "floor")[2] == 1e-3
    assert pinned[-1].basis == usual[-1].basis and pinned[-1].objective == "fwi"

    pinned = course(bands=[3.0, 5.0], objective="fwi")
    assert values(pinned, "band") == [3.0, 5.0, None] and pinned[-1].basis == usual[-1].basis
    assert values(course(objective=["envelope", "fwi"]), "objective") == ["envelope", "fwi"]


def test_an_optax_optimiser_climbs_the_ladder_too():
    inversion = rw.Inversion(data(), START, optimiser=optax.adam(0.01), grid_correction=False)
    assert inversion.settings["strategy"] == "Adaptive" and len(inversion.settings["layers"]) > 1


def test_a_task_cannot_be_changed(run):
    with pytest.raises(dataclasses.FrozenInstanceError):
        run[0]._task.start = TRUTH


@pytest.mark.parametrize("failing", [{2}, set(range(2, 99))])
def test_a_failed_step_costs_that_step_and_not_the_run(failing):
    class Unsound(rw.GaussNewton):
        def step(self, problem, unknowns, state, solved, key):
            calls.append(1)
            update = super().step(problem, unknowns, state, solved, key)
            return (
                update._replace(unknowns=update.unknowns * np.nan)
                if len(calls) in failing
                else update
            )

    calls, states = [], []
    inversion = miniature.inversion(optimiser=Unsound(), iterations=5)
    with warnings.catch_warnings(record=True, action="always") as caught:
        result = inversion.run(callback=states.append)
    np.testing.assert_array_equal(states[1].unknowns, states[0].unknowns)
    assert "not finite" in result.decisions[1][1] and np.isfinite(result.medium.speed).all()
    first, last = result.history["objective"][[0, -1]]
    if len(failing) == 1:
        assert result.status == "finished" and last < 0.5 * first
    else:
        assert (result.status, len(states), last) == ("stalled", 4, pytest.approx(first))
        assert "the last sound medium is kept" in str(caught[-1].message)


def test_an_anchored_speed_is_held_near_the_start_s_and_its_density_is_not():
    sensors = rw.Sensors(x=1e-4 * np.linspace(50, 650, 7), z=50e-4, quantity="pressure")
    observed = rw.Data(data().matrices, rw.Survey(sensors, rw.RickerPulse(6e4), 14))
    water = rw.Acoustic(rw.Grid(START.grid.shape, 25e-4, order=4), 1500.0, 1000.0)
    inversion = rw.Inversion(observed, water, grid_correction=False, prior="anchored")
    problem = inversion._problem_at(inversion.init())
    (anchor,) = (penalty for penalty in problem.penalties if isinstance(penalty, Anchor))
    slower, lighter = np.repeat(-0.1 * np.eye(2), problem.space.size // 2, axis=1)
    assert problem.space.medium(slower).speed.min() == pytest.approx(1500 * np.exp(-0.1))
    assert anchor.value(problem.space, slower) == pytest.approx((0.1 / 0.05) ** 2)
    assert anchor.value(problem.space, lighter) == 0
    assert anchor.weigh(rw.Fit(2.0, float, moved=False), 0.0) > 0  # the first step goes farthest


def test_whitening_flattens_noise_below_its_peak():
    noise = np.asarray(rw.add_noise(wide := rw.Data(np.ones((41, 30, 30)), WIDE), 1).matrices)
    noise = (noise - wide.matrices).reshape(41, -1)
    power = np.mean((whitening(noise) @ noise) ** 2, axis=1)
    assert power[8:25].min() > 0.6 * power.max()
    assert np.linalg.cond(whitening(noise)) > 4


def test_sharp_variation_has_the_gradient_of_its_residual_and_spares_clear_jumps():
    space = space_of(rw.Hats(number={"z": 4, "x": 3}))
    point, sharp = 0.3 * np.random.default_rng(0).normal(size=24), rw.TotalVariation(clear=0.1)
    wanted = jax.grad(lambda x: sharp.value(space, x))(point)
    found = jax.grad(lambda x: (sharp.residual(space, x) ** 2).sum())(point)
    np.testing.assert_allclose(found, wanted, rtol=1e-9)
    assert sharp.value(space, point) < 0.6 * rw.TotalVariation().value(space, point)


def test_it_climbs_from_a_profile_on_the_first_echoes(run):
    _, states, result = run
    sizes = [len(state.unknowns) for state in states]
    assert sizes[0] < 2 * TRUTH.grid.shape[0] < sizes[-1] == result.settings["unknowns"]
    assert result.history["num_steps"][0] < result.history["num_steps"][-1] == SURVEY.num_steps
    assert not np.array_equal(states[-1].correction, run[0]._task.observations.correction)
    assert states[-1].correction is not None
    assert result.settings["objective"] == ["RomObjective", "FwiObjective"]
    assert any(item.startswith("Link") for item in result.settings["penalty"])


def test_a_checkpoint_continues_exactly(run, tmp_path):
    inversion, states, _ = run
    index = next(i for i, state in enumerate(states) if len(state.endings) == 2)
    write_checkpoint(tmp_path / "c.nc", inversion, states[index], {})
    state = restore(read_stored(tmp_path / "c.nc"), inversion)
    assert (state.stage, state.decisions) == (states[index].stage, states[index].decisions)
    np.testing.assert_array_equal(inversion.step(state).unknowns, states[index + 1].unknowns)


def test_a_stored_result_keeps_its_verdict_and_decisions(run, tmp_path):
    io.save(tmp_path / "r.nc", run[2])
    found = io.load(tmp_path / "r.nc")
    assert (found.verdict, found.decisions) == (run[2].verdict, run[2].decisions)
    for ours, theirs in ((found.low, run[2].low), (found.high, run[2].high)):
        np.testing.assert_array_equal(ours.density, theirs.density)
    assert found.prior == run[2].prior


def test_a_budget_of_seconds_ends_the_run():
    result = rw.invert(data(), START, strategy=rw.Adaptive(seconds=1e-3))
    assert (result.status, len(result.history["objective"]), result.fits) == ("finished", 1, False)


@pytest.mark.parametrize(
    ("spoilt", "advice"), [(None, ""), (0, "pulse"), (3, "wrong place"), (11, "wrong place")]
)
def test_the_verdict_allows_for_noise_and_names_where_the_fit_fails(spoilt, advice):
    echoes, noise, sample = np.random.default_rng(0).normal(size=(3, 12, 9, 9))
    start, echoes[:2] = np.zeros_like(echoes), 0
    start[0] = 30
    simulated = start + echoes
    if spoilt is not None:
        simulated[spoilt] *= -1
    observed = start + echoes + 0.4 * noise
    verdict = judge(observed, simulated, start, 0.4 * sample, np.arange(12.0), 0 * sample)
    assert verdict.fits == (spoilt is None) and advice in verdict.advice
    assert verdict.finding == {None: "sound", 0: "poor fit"}.get(spoilt, "wrong basin")
    silent = judge(observed, simulated, start, 0 * sample, np.arange(12.0), 0 * sample)
    assert not silent.fits and (spoilt is not None or silent.finding == "poor fit")
    modelled = judge(observed, simulated, start, 0 * sample, np.arange(12.0), 0.5 * sample)
    assert modelled.fits == verdict.fits


def space_of(basis):
    return build_space(START, SURVEY, basis, None, (), None)[0]


def test_a_finer_basis_takes_over_the_medium():
    coarse, fine = (space_of(rw.Hats(spacing={"z": z, "x": 2 * z})) for z in (50.0, 25.0))
    unknowns = 0.1 * np.random.default_rng(0).normal(size=coarse.size)
    found = fine.medium(fine.carried(coarse, unknowns))
    for name, wanted in coarse.medium(unknowns).parameters.items():
        np.testing.assert_allclose(found.parameters[name], wanted, rtol=1e-12)


def test_a_link_is_least_on_its_rule_and_its_matrix_is_that_of_autodiff():
    space = space_of(rw.Hats(number={"z": 4, "x": 3}))
    speed = 0.1 * np.random.default_rng(0).normal(size=12)
    obeys, breaks = np.r_[speed, speed / 4], np.r_[speed, speed]
    for link in (rw.Link(), rw.Link(lambda m: jax.numpy.log(m.density / m.speed**0.25))):
        least = float(link.value(space, 0 * obeys))
        assert float(link.value(space, obeys)) == pytest.approx(least)
        assert link.value(space, breaks) > 1.5 * least
    regulariser = Regulariser(space, (rw.Link(),), np.ones(1), breaks, np.ones(()), 1.0)
    slopes = jax.jacfwd(lambda step: regulariser(step))(0 * breaks)
    matrix, _ = regulariser.added_to(jax.numpy.zeros((24, 24)), 0 * breaks)
    np.testing.assert_allclose(matrix, slopes.T @ slopes, atol=1e-9)


class Descent(rw.Optimiser):
    def step(self, problem, unknowns, state, solved, key):
        slope = jax.grad(problem.value)(unknowns)
        return rw.Update(unknowns - 0.01 * slope / abs(slope).max())


class ThereAndBack(rw.Strategy):
    def first(self, task):
        return rw.Decision("begin", rw.Stage(num_steps=task.data.survey.num_steps))

    def next(self, task, state):
        if state.iteration == 1:
            return rw.Decision("on", dataclasses.replace(state.stage))
        return rw.Decision("back", back_to=0, status="finished")


def test_a_users_own_optimiser_and_strategy():
    options = {"strategy": ThereAndBack(), "optimiser": Descent(), "objective": "fwi"}
    inversion, states = miniature.inversion(**options), []
    result = inversion.run(callback=states.append)
    assert result.decisions == ((0, "begin"), (1, "on"), (2, "back"))
    assert (result.history["objective"] < result.history["objective_before"]).all()
    np.testing.assert_array_equal(states[1].unknowns, states[0].unknowns)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"strategy": "adaptive"}, "must be a Strategy"),
        ({"strategy": rw.Adaptive(), "layers": 2}, r"Adaptive\(layers"),
        ({"layers": 3, "floor": [1e-5, 1e-4]}, "one for each of 3 layers"),
        ({"bands": [4.0, 2.0]}, "rising frequencies"),
        ({"free": "density", "fixed": "density"}, "both fixed and free"),
        ({"penalty": rw.Link({"s_speed": 1})}, "needs .'s_speed'"),
    ],
)
def test_options_that_do_not_go_together_are_refused(options, cause):
    with pytest.raises(ValueError, match=cause):
        rw.Inversion(data(), START, **options)


def test_a_budget_that_the_finest_basis_would_exceed_is_refused_at_once(run):
    most = 32 * max(len(state.unknowns) for state in run[1]) ** 2
    with pytest.raises(ValueError, match="on the finest basis"):
        rw.Inversion(data(), START, compute=rw.Compute(memory=0.9 * most))
