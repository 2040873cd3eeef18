"""The estimate of a fired pulse takes in a long tail, but no early echo."""

import numpy as np
import pytest
from setups import relative

import romwave as rw
from romwave import io
from romwave.observe.choosing import observe

GRID = rw.Grid((25, 29), 25.0, order=4)
START = rw.Acoustic(GRID, 1500.0, 1000.0, walls="open")
SENSORS = rw.Sensors(x=np.arange(50, 651, 100), z=50.0, quantity="pressure")
WAVELET = rw.RickerPulse(5.0, delay=0.25)
LAG = 0.25  # of a weak copy of the wavelet, as from an air gun's bubble
TIMES = np.linspace(0.05, 0.7, 100)


def estimated(truth, bubble):
    traces = rw.simulate_traces(truth, rw.Survey(SENSORS, WAVELET, 24))
    samples = np.asarray(traces.samples).reshape(len(traces.samples), -1).T
    shift = round(LAG / traces.sample_interval)
    samples = samples + bubble * np.pad(samples, [(0, 0), (shift, 0)])[:, :-shift]
    heard, fired = np.meshgrid(SENSORS.x, SENSORS.x, indexing="ij")
    recording = io.Recording(
        samples=samples,
        sample_interval=traces.sample_interval,
        start_time=traces.start,
        source_x=fired.ravel(),
        source_z=50.0,
        receiver_x=heard.ravel(),
        receiver_z=50.0,
    )
    measured = observe(recording, START, refine=False)
    pulse = measured.calibration["pulse"]
    times = pulse["start"] + pulse["sample_interval"] * np.arange(len(pulse["samples"]))
    fired = WAVELET(TIMES) + bubble * WAVELET(TIMES - shift * traces.sample_interval)
    return np.interp(TIMES, times, pulse["samples"], right=0), fired / np.abs(fired).max()


def test_a_bubble_is_part_of_the_pulse():
    found, fired = estimated(START, bubble=0.2)
    assert relative(found, fired) < 0.08


@pytest.mark.parametrize("depth", [230.0, 280.0])
def test_an_echo_as_early_as_that_is_not(depth):
    floor = START.replace(density=np.where(GRID.mesh()[0] > depth, 2500.0, 1000.0))
    found, fired = estimated(floor, bubble=0.0)
    assert np.abs(found - fired)[TIMES > 0.5].max() < 0.01
