"""Sensors in unknown ground, with the true defaults and data from a finer grid."""

import dataclasses

import jax
import numpy as np
import pytest
from setups import relative

import romwave as rw

FREE_TOP = {"top": "free", "bottom": "open", "left": "open", "right": "open"}


def both(shape, spacing, medium, **options):
    """A medium on a grid, and on one twice as fine."""
    fine = [2 * size - 1 for size in shape]
    grids = (
        rw.Grid(shape, spacing, order=4, **options),
        rw.Grid(fine, spacing / 2, order=4, **options),
    )
    return [medium(grid, *grid.mesh()) for grid in grids]


def recording(medium, survey, component=None, scatter=0.2):
    """Traces with 2 % of noise, from channels whose gains scatter."""
    traces, random = rw.simulate_traces(medium, survey), np.random.default_rng(0)
    samples, (fired, heard) = np.asarray(traces.samples), survey.arrays
    samples = samples * np.outer(
        *(np.exp(scatter * random.normal(size=len(x))) for x in (heard, fired))
    )
    samples += 0.02 * samples.std(axis=0) * random.normal(size=samples.shape)
    receiver, source = np.indices(samples.shape[1:]).reshape(2, -1)
    return rw.io.Recording(
        samples=samples[:, receiver, source].T,
        sample_interval=traces.sample_interval,
        start_time=traces.start,
        source_x=np.asarray(fired.x)[source],
        source_z=np.asarray(fired.z)[source],
        receiver_x=np.asarray(heard.x)[receiver],
        receiver_z=np.asarray(heard.z)[receiver],
        source_component=component,
        receiver_component=component,
    )


def test_land():
    def ground(grid, z, x):
        speed = 1700 + 0.5 * x + 600 * (1 + np.tanh((z - 90 - 0.15 * x) / 20))
        return rw.Acoustic(grid, speed, 1000.0, walls="open")

    truth, fine = both((18, 24), 15.0, ground)
    sensors = rw.Sensors(x=np.linspace(30, 315, 7), z=15.0, quantity="pressure")
    data, start = (
        rw.simulate(fine, rw.Survey(sensors, rw.RickerPulse(12.0), 10)),
        truth.replace(speed=1600.0),
    )
    result = rw.invert(data, start, fixed="density")
    assert result.fits and result.settings["objective"] == ["RomObjective", "FwiObjective"]
    assert rw.error_ratios(result.medium, truth, start, {"z": (0, 210)})["speed"] < 0.1
    assert relative(result.medium.speed[1], truth.speed[1]) < 0.01


def test_soil():
    def ground(grid, z, x):
        shear = 220 + 60 * np.tanh(z - 3 - 0.04 * (x - 12))
        return rw.Elastic(grid, 2.2 * shear, shear, 1800.0, walls=FREE_TOP)

    truth, fine = both((9, 25), 1.0, ground)
    fired, heard = (
        rw.Sensors(x=x, z=0.0, direction=[0.0, 1.0])
        for x in ([1.0, 12.0, 23.0], np.arange(0, 25, 3.0))
    )
    survey = rw.Survey(fired, rw.RickerPulse(14.0, delay=0.08), 14, receivers=heard)
    start = rw.Elastic(truth.grid, 440.0, 200.0, 1800.0, walls=FREE_TOP)
    result = rw.invert(recording(fine, survey, "z"), start, fixed="density")
    errors = rw.error_ratios(result.medium, truth, start, {"z": (0, 6)})
    assert result.fits and errors["s_speed"] < 0.3 and errors["p_speed"] < 0.5


@pytest.fixture(scope="module")
def radar():
    def ground(grid, z, x):
        return rw.Electromagnetic(grid, np.where(z < -0.01, 1, 5 + 3 * (z > 0.3)), walls="open")

    truth, fine = both((15, 21), 0.05, ground, origin=(-0.15, 0))
    fired, heard = (rw.Sensors(x=x, z=0.0) for x in ([0.1, 0.8], np.linspace(0.05, 0.95, 6)))
    survey = rw.Survey(fired, rw.RickerPulse(2e8, delay=6e-9), 10, receivers=heard)
    return recording(fine, survey), truth.replace(permittivity=np.minimum(truth.permittivity, 4.0))


def test_air_and_permeability_stay_unless_they_are_freed(radar):
    found, air = rw.invert(*radar, iterations=2).medium, radar[1].grid.mesh()[0] < -0.01
    assert (found.permeability == 1).all() and (found.permittivity[air] == 1).all()
    assert (found.permittivity[3] != 4).all()
    assert rw.Inversion(*radar, free="permeability").settings["inverted"][-1] == "permeability"


@pytest.mark.parametrize("solver", ["dense", "cg"])
def test_the_derivatives_of_recorded_traces_are_those_of_autodiff(radar, solver):
    optimiser = rw.GaussNewton(jacobian_dtype="float64", solver=solver)
    inversion = rw.Inversion(*radar, basis=rw.Hats(number={"z": 3, "x": 2}), optimiser=optimiser)
    state = inversion.init()
    stage = dataclasses.replace(state.stage, band=None, offset=None)
    problem = inversion._problem_at(dataclasses.replace(state, stage=stage))
    point = jax.numpy.asarray(np.repeat([0.2, 0.3, 0.7], 2))  # near the truth

    def residual(unknowns):
        return problem.objective.residual(problem.matrices(unknowns)).ravel()

    jacobian, solved = (
        np.asarray(jax.jit(jax.jacfwd(residual))(point)),
        optimiser.simulate(problem, point),
    )
    found = optimiser.normal(problem, point, solved, np.zeros(2, np.uint32))
    # Two receivers stand within three cells of a source, where reciprocity is not exact.
    assert relative(found.gradient, jacobian.T @ np.asarray(residual(point))) < 0.03
    assert relative(found.product(point), jacobian.T @ jacobian @ point) < 0.25
