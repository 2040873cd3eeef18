"""Data matrices that cannot belong to their survey."""

import numpy as np
import pytest

import romwave as rw
from romwave.observe.choosing import observe

START = rw.Acoustic(rw.Grid((20, 26), 20.0, order=4), 1500.0, 1000.0, walls="open")
X = np.array([90.0, 130, 260, 300, 410])


def survey(x=X, z=100.0, frequency=7.0):
    return rw.Survey(rw.Sensors(x=x, z=z, quantity="pressure"), rw.RickerPulse(frequency), 6)


def matrices(speed=1500.0, **options):
    return np.array(rw.simulate(START.replace(speed=speed), survey(**options)).matrices)


def observed(values, start=START, **options):
    return observe(rw.Data(values, survey(**options)), start, refine=False)


@pytest.mark.parametrize("speed", [1500.0, 2300.0])
def test_a_far_start_is_no_mistake(speed):
    assert observed(matrices(speed)).objective == "rom"


@pytest.mark.parametrize("factor", [-1.0, 1e-6, 400.0])
def test_another_sign_or_scale(factor):
    with pytest.raises(ValueError, match="times the start's, which no medium explains"):
        observed(factor * matrices())


def test_a_dead_sensor():
    alive = np.arange(5) != 3
    with pytest.raises(ValueError, match=r"channels \[3\] are zero"):
        observed(matrices() * np.outer(alive, alive))


def test_positions_in_km():
    with pytest.raises(ValueError, match="positions in km"):
        observed(matrices(), x=X / 1000, z=0.1)


def test_another_pulse():
    with pytest.warns(UserWarning, match="survey's pulse that of the data"):
        observed(matrices(), frequency=3.0)


def test_a_scale_that_only_a_very_far_start_would_explain():
    with pytest.warns(UserWarning, match="as if the speed round them were 0.5 times"):
        observed(4 * matrices())


def test_sensors_in_another_order():
    with pytest.warns(UserWarning, match="in the order of the matrices"):
        observed(matrices(), x=X[[0, 3, 1, 4, 2]])


def test_two_sensors_at_one_place():
    with pytest.warns(UserWarning, match="channels 1 and 2 are one sensor"):
        observed(matrices(x=X[[0, 1, 1, 3, 4]]), x=X[[0, 1, 1, 3, 4]])


def test_a_density_in_grams():
    with pytest.warns(UserWarning, match="g/cm3"):
        observed(matrices(), START.replace(density=1.03))
