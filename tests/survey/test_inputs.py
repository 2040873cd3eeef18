"""Bad grids, sensors, pulses, surveys and data get errors that name the cause."""

import jax
import numpy as np
import pytest
import setups
from setups import GRID, PULSE

import romwave as rw

SENSORS = rw.Sensors(x=[10.0, 20.0], z=5.0)
SURVEY = rw.Survey(SENSORS, PULSE, 2)
ERRORS = {
    "order must be one of": lambda: rw.Grid((9, 9), 1.0, order=3),
    "shape must list the nodes": lambda: rw.Grid((9,), 1.0),
    "must be at least 7": lambda: rw.Grid((9, 6), 1.0),
    "must be a whole number": lambda: rw.Grid((9, 9.5), 1.0),
    "spacing must be positive": lambda: rw.Grid((9, 9), -1.0),
    "spacing must be one positive number": lambda: rw.Grid((9, 9), (1.0, 2.0)),
    "origin must be 2 finite": lambda: rw.Grid((9, 9), 1.0, origin=(0, np.nan)),
    "no 'y'": lambda: GRID.coordinates("y"),
    "vectors of one length": lambda: rw.Sensors(x=[1, 2], z=[1, 2, 3]),
    r"x has shape \(0,\)": lambda: rw.Sensors(x=[], z=1),
    "z of sensor 1 is not finite": lambda: rw.Sensors(x=1, z=[1, np.inf]),
    "x must be a real number": lambda: rw.Sensors(x="left", z=1),
    "one vector or 2": lambda: rw.Sensors(x=[1, 2], z=1, direction=np.ones((3, 2))),
    "finite and not zero": lambda: rw.Sensors(x=1, z=1, direction=[0, 0]),
    "width must be positive": lambda: rw.Sensors(x=1, z=1, width=-1),
    "frequency must be positive": lambda: rw.RickerPulse(0),
    "bandwidth must be positive": lambda: rw.GaussianPulse(6, np.nan),
    "delay must be finite": lambda: rw.RickerPulse(6, delay=np.inf),
    "must be known when it is built": lambda: jax.jit(rw.RickerPulse)(6.0),
    "a vector of two or more": lambda: rw.SampledPulse(np.ones((3, 3)), 0.1),
    "not all zero": lambda: rw.SampledPulse(np.zeros(9), 0.1),
    "sample_interval must be positive": lambda: rw.SampledPulse(np.ones(9), 0),
    "sensors must be Sensors": lambda: rw.Survey(PULSE, SENSORS, 2),
    "pulse must be a pulse": lambda: rw.Survey(SENSORS, 6.0, 2),
    "some sensors have a y": lambda: rw.Survey([SENSORS, rw.Sensors(x=1, y=1, z=1)], PULSE, 2),
    "num_steps must be at least 1": lambda: rw.Survey(SENSORS, PULSE, 0),
    "mixing must be a finite matrix": lambda: rw.Survey(SENSORS, PULSE, 2, mixing=[1, 2]),
    "has 2 time steps, fewer than 3": lambda: SURVEY.truncated(3),
    "survey must be a Survey": lambda: rw.Data(np.ones((3, 4, 4)), SENSORS),
    r"shape \[time, receiver, source\]": lambda: rw.Data(np.ones((4, 4, 3)), SURVEY),
    "needs the 3 matrices D_0 to D_2": lambda: rw.Data(np.ones((2, 4, 4)), SURVEY),
    "do not fit 2 sensors": lambda: rw.Data(np.ones((3, 3, 3)), SURVEY),
    "must be finite, but entry": lambda: rw.Data(np.full((3, 4, 4), np.nan), SURVEY),
    "matrices must be a real": lambda: rw.Data(np.ones((3, 4, 4), complex), SURVEY),
}


@pytest.mark.parametrize("message", ERRORS)
def test_errors(message):
    with pytest.raises(ValueError, match=message):
        ERRORS[message]()


@pytest.mark.filterwarnings("error")
def test_a_long_time_step_gets_a_warning_with_one_that_does():
    with pytest.warns(UserWarning, match=r"too long.* 0\.0435 s would do") as caught:
        rw.Survey(SENSORS, PULSE, 2, time_step=0.06)
    assert caught[0].filename == __file__
    assert rw.Survey(SENSORS, PULSE, 2, time_step=0.0435).times[-1] == 0.087


def test_truncated_data_keep_the_first_matrices_and_their_times():
    matrices = np.random.default_rng(0).normal(size=(6, 4, 4))
    labelled = rw.Data(matrices, setups.plain_survey()).truncated(2).to_xarray()
    np.testing.assert_array_equal(labelled, matrices[:3])
    np.testing.assert_allclose(labelled.time, np.arange(3) / 23)


def test_data_and_sensors_follow_the_labels_of_an_xarray():
    import xarray

    with pytest.warns(UserWarning, match="x: it is converted from 'mm'"):
        sensors = rw.Sensors(x=xarray.DataArray([10.0, 30.0], attrs={"units": "mm"}), z=0.0)
    assert np.allclose(sensors.x, [0.01, 0.03])
    data = rw.Data(np.arange(64.0).reshape(4, 4, 4), rw.Survey(sensors, rw.RickerPulse(1e5), 3))
    turned = data.to_xarray().transpose("source", "time", "receiver")
    assert np.array_equal(rw.Data(turned, data.survey).matrices, data.matrices)
    with pytest.warns(UserWarning, match="samples: its times start at 0 s"):
        rw.Traces(turned, data.survey, sample_interval=1.0)
