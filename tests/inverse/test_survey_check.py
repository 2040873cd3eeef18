"""The survey check, against closed forms. Its times are measured, so only their logic is tested."""

import numpy as np
import pytest
from miniature import BASIS, GRID, START, SURVEY, data, inversion
from numpy.testing import assert_allclose

import romwave as rw
from romwave.diagnostics import cost
from romwave.solver.travel import travel_times

STEP = 1 / 23  # the default time step of the miniature's pulse
DEEP = rw.Acoustic(rw.Grid((40, 31), 20.0, order=4), 1500.0, 1000.0)


@pytest.fixture
def unmeasured(monkeypatch):
    """A machine that simulates in one second, and multiplies in no time."""
    monkeypatch.setattr(cost, "_simulation_seconds", lambda *_: 1.0)
    monkeypatch.setattr(cost, "product_rate", lambda *_: np.inf)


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
    values = rw.check_survey(START, SURVEY, iterations=11, layers=[5, 10]).values
    assert values["inversion_seconds"] == pytest.approx((3 / 2 + 8) * values["iteration_seconds"])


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
    ],
)
def test_bad_input_is_named(arguments, options, cause):
    with pytest.raises(ValueError, match=cause):
        rw.check_survey(*arguments(), **options)
