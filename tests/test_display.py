"""How objects print and convert, as in a notebook."""

import equinox as eqx
import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import romwave as rw
from romwave import io

GRID = rw.Grid((30, 40), 20.0, order=4)
WATER = rw.Acoustic(GRID, 1500 + GRID.mesh()[0], 1000.0)
SENSORS = rw.Sensors(x=[100.0, 300.0], z=80.0)
SURVEY = rw.Survey(SENSORS, rw.GaussianPulse(6.0, 4.0), 3)
MODEL = io.Model(np.arange(600.0).reshape(20, 30), (5.0, 10.0), (100.0, 0.0))
RECORDING = io.Recording(
    samples=np.arange(600.0).reshape(6, 100),
    sample_interval=0.01,
    source_x=np.repeat([0.0, 50.0], 3),
    source_z=10.0,
    receiver_x=np.tile([0.0, 25.0, 50.0], 2),
    receiver_z=0.0,
)


@pytest.mark.parametrize(
    ("item", "text"),
    [
        (WATER, f"Acoustic({GRID}, speed=1500..2080 m/s, density=1000 kg/m3)"),
        (rw.Acoustic(GRID, 1.0, 1.0, walls="open"), "walls='open')"),
        (rw.Acoustic(GRID, 1.0, 1.0, walls={"top": "hard"}), "walls={'top': 'hard'})"),
        (rw.Electromagnetic(GRID, 4.0, polarisation="TE"), "permeability=1, polarisation='TE')"),
        (rw.Sensors(x=1, z=2, width=0.5), "Sensors(1, x=1 m, z=2 m, width=0.5 m)"),
        (rw.RickerPulse(3.5e6, delay=1e-6), "RickerPulse(frequency=3.5e+06 Hz, delay=1e-06 s)"),
        (SURVEY, "GaussianPulse(frequency=6 Hz, bandwidth=4 Hz), 3 steps of 0.0435 s)"),
        (rw.Data(np.zeros((4, 4, 4)), SURVEY), "Data(4 x 4 x 4, Survey(Sensors(2, x=100..300 m"),
        (MODEL, "Model(20 x 30, values=0..599, spacing=(5.0, 10.0) m, origin=(100.0, 0.0) m)"),
        (RECORDING, "6 traces of 100 samples, 0..0.99 s; 2 sources at x=0..50 m, z=10 m; 3 rec"),
    ],
    ids=lambda value: "" if isinstance(value, str) else type(value).__name__,
)
def test_objects_print_one_useful_line(item, text):
    assert text in repr(item)
    assert len(repr(item)) < 170 and "\n" not in repr(item)


def test_what_csv_files_hold_prints_briefly(tmp_path):
    (tmp_path / "s.csv").write_text("x,z\n" + "".join(f"{x},5\n" for x in range(200)))
    assert repr(io.read_sensors(tmp_path / "s.csv")) == "Positions(200, x=0..199 m, z=5 m)"
    (tmp_path / "p.csv").write_text("time,amplitude\n" + "".join(f"{t},1\n" for t in range(200)))
    assert repr(io.read_pulse(tmp_path / "p.csv")) == "Waveform(200 samples 1 s apart, from 0 s)"


def test_traced_and_filtered_objects_print():
    seen = []
    jax.eval_shape(lambda *items: seen.extend(map(repr, items)), WATER, SURVEY)
    assert "speed=traced" in seen[0] and "x=traced" in seen[1]
    assert repr(eqx.filter(WATER, False)) == f"Acoustic({GRID})"


def test_objects_convert_to_xarray_with_coordinates():
    assert WATER.to_xarray().speed.sel(z=40, x=100) == 1540
    assert MODEL.to_xarray().sel(z=105, x=20) == 32
    assert_array_equal(SURVEY.to_xarray().sensor_x, [100, 300])
    samples = RECORDING.to_xarray().samples
    assert_array_equal(samples[samples.receiver_x == 25, 0], [100, 400])
    assert_allclose(samples.time[-1], 0.99)
