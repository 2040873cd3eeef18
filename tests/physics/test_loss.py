"""Lossy media, against closed forms."""

import jax
import numpy as np
import pytest
from scipy.special import hankel2
from setups import relative, texture

import romwave as rw
from romwave.physics.electromagnetic import LIGHT_SPEED, VACUUM_PERMITTIVITY

GRID = rw.Grid((12, 41), 20.0)
PULSE = rw.RickerPulse(6.0)


def trace(medium, quantity, pulse, distance, **options):
    x, z = 4 * medium.grid.spacing, 5.5 * medium.grid.spacing
    sensors = rw.Sensors(x=[x, x + distance], z=z, quantity=quantity, **options)
    traces = rw.simulate_traces(medium, rw.Survey(sensors, pulse, 12))
    return traces.times, np.asarray(traces.samples)[:, 1, 0]


def line_source(times, pulse, speed, distance, compliance):
    """The scalar wave in a plane whose compliance is scaled by a function of the frequency."""
    omega = np.linspace(0, 12 * np.pi * pulse.extent.peak_frequency, 4001)[1:]
    green = omega / (4 * speed**2) * hankel2(0, omega * distance / speed * compliance(omega) ** 0.5)
    spectrum = np.asarray(pulse.laplace(1j * omega)) * green
    return (np.exp(1j * np.outer(times, omega)) @ spectrum).real * omega[0] / np.pi


def kjartansson(quality):
    """Exactly constant Q, with the phase speed given at the pulse's peak."""
    power = np.arctan(1 / quality) / np.pi
    return lambda w: (1j * w / (12 * np.pi)) ** (-2 * power) / np.cos(np.pi * power / 2) ** 2


@pytest.mark.parametrize("kind", ["acoustic", "elastic"])
def test_quality_gives_the_decay_and_dispersion_of_constant_q(kind):
    medium = rw.Acoustic(GRID, 1500.0, 1000.0, quality=20.0, walls="open")
    if kind == "elastic":
        medium = rw.Elastic(GRID, 1500.0, 0.0, 1000.0, quality=20.0, walls="open")
    times, found = trace(medium, "pressure", PULSE, 620.0)
    assert relative(found, line_source(times, PULSE, 1500.0, 620.0, kjartansson(20.0))) < 0.012
    assert relative(found, line_source(times, PULSE, 1500.0, 620.0, np.ones_like)) > 0.3


def test_conductivity_gives_the_telegraph_equation():
    pulse, grid = rw.RickerPulse(3e8), rw.Grid((12, 41), 0.04)
    medium = rw.Electromagnetic(grid, 4.0, conductivity=0.01, walls="open")
    times, found = trace(medium, "electric", pulse, 1.24)
    rate = 0.01 / (4 * VACUUM_PERMITTIVITY)
    wanted = line_source(times, pulse, LIGHT_SPEED / 2, 1.24, lambda w: 1 + rate / (1j * w))
    assert relative(found, wanted) < 0.006


def test_infinite_quality_loses_nothing():
    medium = rw.Acoustic(GRID, 1500.0, 1000.0, walls="open")
    found = trace(medium.replace(quality=np.inf), "pressure", PULSE, 620.0)[1]
    assert relative(found, trace(medium, "pressure", PULSE, 620.0)[1]) < 1e-4
    assert list(medium.units) == list(rw.Acoustic.units) == ["speed", "density"]


def test_the_fast_gradient_is_autodiff_s_with_open_sides_and_a_lossless_start():
    grid = rw.Grid((14, 16), 25.0, order=4)
    start = rw.Acoustic(grid, 1500.0, 1000.0, quality=np.inf, walls="open")
    truth = start.replace(speed=1500 * texture(grid.shape, 0) ** 0.01, quality=30.0)
    survey = rw.Survey(rw.Sensors(x=[60.0, 300.0], z=50.0, quantity="pressure"), PULSE, 6)
    options = {"objective": "fwi", "basis": rw.Hats(number={"z": 2, "x": 2})}
    options["strategy"] = rw.Schedule(iterations=5)  # the damping holds a uniform change too
    inversion = rw.Inversion(rw.simulate(truth, survey), start, region={"z": (0, None)}, **options)
    state = inversion.step(inversion.init())
    problem, optimiser = inversion._problem_at(state), rw.GaussNewton()
    solved = optimiser.route(problem).solve(problem, state.unknowns)
    fast = optimiser.normal(problem, state.unknowns, solved, inversion._key(0)).gradient
    assert relative(2 * fast, jax.grad(problem.value)(state.unknowns)) < 2e-3
    assert np.median(inversion.run(state).medium.quality) == pytest.approx(30, rel=0.2)


@pytest.mark.parametrize("quality", [0.0, -5.0, 1.0, np.nan])
def test_a_quality_that_no_medium_has_is_refused(quality):
    with pytest.raises(ValueError, match="quality must be at least 3"):
        rw.Acoustic(GRID, 1500.0, 1000.0, quality=quality)


def test_a_negative_conductivity_is_refused():
    with pytest.raises(ValueError, match="conductivity must be finite and not negative"):
        rw.Electromagnetic(GRID, 4.0, conductivity=-1.0)


def test_loss_is_stored(tmp_path):
    void = np.arange(12)[:, None] < 2
    media = [
        rw.Elastic(GRID, 2000.0, 900.0, 2000.0, quality=40.0, void=void),
        rw.Electromagnetic(GRID, 4.0, conductivity=0.0),
    ]
    for index, medium in enumerate(media):
        rw.io.save(tmp_path / f"{index}.nc", medium)
        loaded = rw.io.load(tmp_path / f"{index}.nc")
        assert loaded.units == medium.units != type(medium).units
        assert all(np.array_equal(v, medium.parameters[k]) for k, v in loaded.parameters.items())
