"""The survey check, against closed forms. Its times are measured, so only their logic is tested."""

import dataclasses
from pathlib import Path

import numpy as np
import optax
import pytest
from miniature import BASIS, GRID, START, SURVEY, data, inversion
from numpy.testing import assert_allclose

import romwave as rw
from romwave.diagnostics import cost
from romwave.inverse.parameters.space import BasisSpace, Lattice
from romwave.inverse.state import Stage
from romwave.inverse.strategy.ladder import FINEST, Ladder
from romwave.solver import sensitivity
from romwave.solver.travel import travel_times

STEP = 1 / 23  # the default time step of the miniature's pulse
DEEP = rw.Acoustic(rw.Grid((40, 31), 20.0, order=4), 1500.0, 1000.0)


@pytest.fixture
def unmeasured(monkeypatch):
    """A machine that makes a million cell updates a second, and multiplies in no time."""
    monkeypatch.setattr(cost, "measured_rates", lambda *_: cost.Rates(1e6, np.inf))


def survey(x=SURVEY.sensors.x, z=80.0, num_steps=10, **options):
    return rw.Survey(rw.Sensors(x=x, z=z), SURVEY.pulse, num_steps, **options)


@pytest.mark.parametrize("shape", [(40, 50), (250, 300), (14, 15, 16)])
def test_travel_times_follow_the_curved_rays_of_a_gradient(shape):
    grid = rw.Grid(shape, 1000 / shape[0], order=4)
    mesh, source, slope = np.array(grid.mesh()), np.full(len(shape), 130.0), 2.0
    speed = 1500 + slope * mesh[0]
    squares = np.sum((mesh.T - source).T ** 2, axis=0)
    exact = np.arccosh(1 + slope**2 * squares / (2 * speed * (1500 + slope * source[0]))) / slope
    found, far = travel_times(rw.Acoustic(grid, speed, 1000.0), source[None]), squares > 200**2
    assert_allclose(found[far], exact[far], rtol=0.05)


def test_a_sound_survey_passes_with_the_figures_of_a_uniform_medium(unmeasured):
    report = rw.check_survey(DEEP, SURVEY)
    assert report and "WARN" not in repr(report)
    values = report.values
    assert values["points_per_wavelength"] == pytest.approx(150 / 20)
    assert values["sensor_spacing_ratio"] == pytest.approx(120 / 150)
    assert values["time_step_ratio"] == pytest.approx(1)
    assert values["depth"] == 20 * ((80 + 1500 * 10 * STEP / 2) // 20)
    distances = {"top": 80, "bottom": 700, "left": 60, "right": 60}
    assert values["wall_echoes"] == pytest.approx({k: 2 * v / 1500 for k, v in distances.items()})
    assert "bottom" not in report.findings["walls"] and "top at step 3" in report.findings["walls"]


@pytest.mark.parametrize(
    ("medium", "changes", "options", "topic", "advice"),
    [
        (DEEP.replace(speed=1300.0), {}, {}, "grid", "spacing of 18.6 m"),
        (DEEP, {"time_step": STEP / 2}, {}, "time step", "singular: time_step=0.0435"),
        (DEEP, {"x": [200, 240, 280]}, {}, "sensors", "singular: about 120 m"),
        (DEEP, {"x": [40, 300, 560]}, {}, "sensors", "aliased: about 120 m"),
        (DEEP, {}, {"region": {"z": (200, 600)}}, "depth", "num_steps=16 "),
        (START, {"num_steps": 12}, {}, "walls", "bottom wall"),
        (START, {"num_steps": 12, "z": 380.0}, {}, "walls", "top wall"),
        (DEEP, {}, {"compute": rw.Compute(memory=1e6)}, "memory", "budget is 0.001 GB"),
    ],
)
def test_each_flaw_gets_its_own_advice(unmeasured, medium, changes, options, topic, advice):
    report = rw.check_survey(medium, survey(**changes), **options)
    assert not report and list(report.advice) == [topic]
    assert advice in report.advice[topic] and advice in repr(report)


def test_the_advice_cures_what_it_is_about(unmeasured):
    assert rw.check_survey(DEEP, survey(num_steps=16), region={"z": (200, 600)})
    for kind in ("open", "padded"):
        opened = rw.Acoustic(GRID, 1500.0, 1000.0, walls={"bottom": kind})
        assert rw.check_survey(opened, survey(num_steps=12))


def test_a_ring_has_no_depth_but_must_reach_its_centre(unmeasured):
    angles = np.linspace(0, 2 * np.pi, 12, endpoint=False)
    ring = {"x": 300 + 240 * np.cos(angles), "z": 300 + 240 * np.sin(angles)}
    short, long = (rw.check_survey(DEEP, survey(num_steps=n, **ring)) for n in (5, 8))
    assert short.values["depth"] is None and "num_steps=8 " in short.advice["depth"]
    assert long and long.values["region_reached"] == 1


def test_the_time_counts_each_iteration_by_its_layer(unmeasured):
    values = rw.check_survey(
        START, SURVEY, strategy=rw.Schedule(iterations=11, layers=[5, 10])
    ).values
    assert values["inversion_seconds"] == pytest.approx((3 / 2 + 8) * values["iteration_seconds"])


def test_the_default_is_costed_on_its_finest_basis_and_within_its_budget(unmeasured):
    job = rw.Inversion(data(), START)
    task, clearance = job._task, job.settings["region"]["z"][0] - SURVEY.sensors.z[0]
    whole = Stage(num_steps=SURVEY.num_steps)
    finest = dataclasses.replace(whole, basis=Ladder().basis(task, whole, FINEST, None))
    usual, brief, ample = (
        rw.check_survey(START, SURVEY, clearance=float(clearance), iterations=n).values
        for n in (None, 2, 500)
    )
    assert usual["unknowns"] == task.space(finest).size > 2 * job.settings["unknowns"]
    assert 5 * brief["inversion_seconds"] < usual["inversion_seconds"] == ample["inversion_seconds"]


def test_the_counts_of_steps_and_solves_are_those_of_the_code(monkeypatch):
    compute, optimiser, taken = rw.Compute(memory=3.5e6), rw.GaussNewton(), []
    job = inversion(compute=compute, basis=rw.Hats(number={"z": 7, "x": 2}), floor=0.03)
    problem, propagate = job._problem_at(job.init()), sensitivity.propagate
    point, route = np.zeros(problem.space.size), optimiser.route(problem)

    def counted(setup, *rest):
        taken.append(int(setup.clocks[0].count))
        return propagate(setup, *rest)

    monkeypatch.setattr(sensitivity, "propagate", counted)
    optimiser.normal(problem, point, route.solve(problem, point), np.zeros(2, np.uint32))
    found = cost.estimate_cost(problem.space, SURVEY, optimiser, compute, cost.Rates(1.0, 1.0))
    assert found.solves == len(taken) > route.patches.passes > 1  # the sketch has several shares
    assert found.simulation == pytest.approx(24 * 31 * 10 * taken[0], rel=0.06)


def test_the_manuals_plan_for_a_large_survey_is_the_models(monkeypatch):
    walls = dict.fromkeys(("bottom", "left", "right", "front", "back"), "open")
    start = rw.Acoustic(rw.Grid((256,) * 3, 25.0), 4500.0, 2000.0, walls=walls)
    x, y = (places.ravel() for places in np.meshgrid(*[np.linspace(500, 5900, 8)] * 2))
    patch = rw.Survey(rw.Sensors(x=x, y=y, z=50.0, quantity="pressure"), rw.RickerPulse(6.0), 72)
    space = BasisSpace(start, {}, {}, (Lattice(("speed",), (np.eye(256),) * 3, (), ()),), True)
    card, rates = rw.Compute(memory=0.71 * 80 * 2**30, dtype="float32"), cost.Rates(40e9, 30e12)
    with pytest.raises(ValueError, match="jacobian='autodiff'"):
        cost.estimate_cost(space, patch, rw.GaussNewton(), card, rates)
    optimiser = rw.GaussNewton(jacobian="autodiff")
    one = cost.estimate_cost(space, patch, optimiser, card, rates)
    monkeypatch.setattr(cost, "num_devices", lambda _: 8)
    eight = cost.estimate_cost(space, patch, optimiser, card, rates)
    manual = (Path(__file__).parents[2] / "docs" / "clusters.md").read_text()
    hours, minutes = one.solves * one.simulation / 3600, eight.solves * eight.simulation / 60
    assert f"| {one.simulation:.0f} s | {eight.simulation:.1f} s |" in manual
    assert f"of {one.solves:.0f} solves | {hours:.1f} h | {minutes:.0f} min |" in manual
    assert f"budget of {eight.memory / 1e9:.0f} GB" in manual


def test_sizes_are_those_of_the_inversion_and_the_machine_is_measured():
    settings = inversion().settings
    clearance = settings["region"]["z"][0] - SURVEY.sensors.z[0]  # which only data can show
    values = rw.check_survey(START, SURVEY, basis=BASIS, clearance=float(clearance)).values
    assert (values["unknowns"], values["memory"]) == (settings["unknowns"], settings["memory"])
    assert 0 < values["simulation_seconds"] < values["iteration_seconds"] < np.inf


@pytest.mark.parametrize(
    ("arguments", "options", "cause"),
    [
        (lambda: (SURVEY, START), {}, "a medium and then a Survey"),
        (lambda: (START, data()), {}, "a medium and then a Survey"),
        (lambda: (START, survey(z=900.0)), {}, "outside the grid"),
        (lambda: (START, SURVEY), {"basis": lambda start: start}, "with a Basis"),
        (lambda: (START, SURVEY), {"layers": 0}, "layers must be at least 1"),
        (lambda: (START, SURVEY), {"optimiser": optax.adam(0.1)}, "with GaussNewton"),
    ],
)
def test_bad_input_is_named(arguments, options, cause):
    with pytest.raises(ValueError, match=cause):
        rw.check_survey(*arguments(), **options)
