"""Pulses against their formulas."""

import tracemalloc

import numpy as np
import pytest
import setups
from setups import relative

import romwave as rw

TIMES = np.linspace(-0.5, 0.5, 401)
PULSES = {
    "gaussian": (lambda: rw.GaussianPulse(6, 4, delay=0.1), lambda t: setups.gaussian(t - 0.1)),
    "ricker": (lambda: rw.RickerPulse(6, delay=-0.05), lambda t: setups.ricker(t + 0.05)),
    "sampled": (lambda: setups.general_survey().pulses[2], setups.bump),
}


@pytest.mark.parametrize("name", PULSES)
def test_values_and_extent(name):
    pulse, signal = PULSES[name][0](), PULSES[name][1](TIMES)
    assert relative(pulse(TIMES), signal) < 1e-9
    above = TIMES[np.abs(signal) > 1e-4 * np.abs(signal).max()]
    assert pulse.extent.first[4] == pytest.approx(above[0], abs=0.01)
    assert pulse.extent.last[4] == pytest.approx(above[-1], abs=0.01)


def test_a_sampled_pulse_gets_the_time_step_of_its_original():
    sampled = rw.SampledPulse(setups.gaussian(TIMES), TIMES[1] - TIMES[0], start=TIMES[0])
    sensors = rw.Sensors(x=0, z=0)
    assert rw.Survey(sensors, setups.PULSE, 3).time_step == pytest.approx(1 / 23)
    assert rw.Survey(sensors, sampled, 3).time_step == pytest.approx(1 / 23, rel=0.02)
    assert relative(sampled(TIMES), setups.gaussian(TIMES)) < 1e-4


def test_a_long_noisy_pulse_takes_little_memory():
    samples = np.random.default_rng(0).normal(size=8000)
    tracemalloc.start()
    pulse = rw.SampledPulse(samples, 1e-3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    found = pulse.laplace(2j * np.pi * np.fft.rfftfreq(8000, 1e-3)[:500])
    assert relative(found, 1e-3 * np.fft.rfft(samples)[:500]) < 1e-3 and peak < 2e8
