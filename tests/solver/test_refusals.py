"""What cannot be simulated is refused before any long work, with a message that names the cause."""

import equinox as eqx
import jax
import numpy as np
import pytest
import setups
from setups import GRID, PULSE

import romwave as rw
from romwave.solver.plan import check_setup

WATER = rw.Acoustic(GRID, 1500.0, 1000.0)
PADDED = rw.Acoustic(GRID, 1500.0, 1000.0, walls="padded")
SURVEY = setups.plain_survey()


def run(medium=WATER, pulse=PULSE, num_steps=5, mixing=None, **sensors):
    sensors = rw.Sensors(**({"x": 50.0, "z": 50.0} | sensors))
    return rw.simulate(medium, rw.Survey(sensors, pulse, num_steps, mixing=mixing))


ERRORS = {
    "a medium and then a Survey": lambda: rw.simulate(SURVEY, WATER),
    "sensor 1 is outside the grid: its x is -3 m": lambda: run(x=[5.0, -3.0]),
    "Are x and z swapped": lambda: run(z=310.0),
    "times the grid. Is a frequency in kHz": lambda: run(pulse=rw.RickerPulse(0.006)),
    "have a y, but the grid is 2-D": lambda: run(y=1.0),
    "need a y": lambda: run(rw.Acoustic(rw.Grid((7, 7, 7), 20.0), 1500.0, 1000.0)),
    "record one of .* not 'electric'": lambda: run(quantity="electric"),
    "a direction needs one entry for each": lambda: run(direction=[1, 0, 0]),
    "2 channels need one pulse or as many": lambda: run(pulse=[PULSE] * 3),
    "mixing needs a row for each of 2": lambda: run(mixing=np.eye(3)),
    "would do. Are all values in SI units": lambda: run(WATER.replace(speed=1.5)),
    "over ten million steps": lambda: run(WATER.replace(speed=1e10)),
    "speed must be finite and positive": lambda: run(eqx.tree_at(lambda m: m.speed, WATER, -1.0)),
    "reaches 1500 m/s, above max_speed=1400": lambda: rw.simulate(WATER, SURVEY, max_speed=1400),
    "max_speed must be positive": lambda: rw.simulate(WATER, SURVEY, max_speed=0),
    "pass max_speed=": lambda: jax.jit(rw.simulate)(PADDED, SURVEY),
    "this simulation needs about .* GB": lambda: run(PADDED, num_steps=100_000),
    "keeping all snapshots needs": lambda: rw.simulate_snapshots(
        WATER, SURVEY, compute=rw.Compute(memory=1e6)
    ),
    "sample_interval must be": lambda: rw.simulate_traces(WATER, SURVEY, sample_interval=0),
    "dtype must be": lambda: rw.Compute(dtype="float16"),
    "memory must be positive": lambda: rw.Compute(memory=-1),
    "is their quantity right": lambda: rw.FwiObjective(rw.Data(np.ones((6, 2, 2)), SURVEY))(WATER),
    "expected Data and a medium": lambda: rw.FwiObjective(np.ones((6, 4, 4)))(WATER),
}


@pytest.mark.parametrize("message", ERRORS)
def test_errors(message):
    with pytest.raises(ValueError, match=message):
        ERRORS[message]()


def test_a_coarse_grid_gets_a_warning_with_a_spacing_that_does(recwarn):
    slow = setups.medium().replace(speed=700.0)
    with pytest.warns(UserWarning, match="3.5 points per wavelength.* 10 m would do") as caught:
        rw.simulate(slow, SURVEY)
    assert caught[0].filename == __file__
    check_setup(rw.Acoustic(rw.Grid((31, 33), 10.0, order=4), 700.0, 1000.0), SURVEY)
    assert not recwarn


def test_a_traced_medium_is_checked_when_it_runs(refused):
    @jax.jit
    def matrices(speed):
        medium = rw.Acoustic(GRID, speed, 1000.0, walls={"bottom": "open"})
        return rw.simulate(medium, SURVEY, max_speed=2000.0).matrices

    assert np.isfinite(matrices(1500.0)).all()
    for speed in (2001.0, -1500.0, np.nan):
        refused(r"not finite and positive.*above max_speed=2000", matrices, speed)
