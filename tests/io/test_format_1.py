"""Every later release must open the files in format-1, which 0.1.0 wrote. Never write them anew.

A new format gets a folder and a test of its own.
"""

import json
from pathlib import Path

import equinox as eqx
import numpy as np
import pytest
from miniature import START, SURVEY
from numpy.testing import assert_allclose, assert_array_equal

import romwave as rw
from romwave import io
from romwave.cases.earlier import resume
from romwave.cases.experiment import build
from romwave.cases.reading import read_case
from romwave.cli import main
from romwave.io.stored import read_stored

FOLDER = Path(__file__).with_name("format-1")
Z, X = START.grid.mesh()
TRUTH = START.replace(speed=np.where((abs(Z - 270) < 40) & (abs(X - 300) < 90), 1600.0, 1500.0))


def error_ratio(medium):
    return np.linalg.norm(medium.speed - TRUTH.speed) / np.linalg.norm(START.speed - TRUTH.speed)


@pytest.mark.parametrize("name", ["case.toml", "fwi.nc"])
def test_a_case_and_the_record_of_it(name):
    experiment = build(read_case(FOLDER / name))
    found = experiment.truth, experiment.start, experiment.observation.survey
    assert eqx.tree_equal(found, (TRUTH, START, SURVEY))
    assert [job.options["iterations"] for job in experiment.jobs()] == [2]


def test_a_medium():
    assert eqx.tree_equal(io.load(FOLDER / "truth.nc"), TRUTH)


def test_data():
    found, wanted = io.load(FOLDER / "data.nc"), rw.simulate(TRUTH, SURVEY).matrices
    assert eqx.tree_equal(found.survey, SURVEY)
    assert_allclose(found.matrices, wanted, rtol=0, atol=1e-6 * np.abs(wanted).max())


def test_a_result_and_its_summary(tmp_path):
    result = io.load(FOLDER / "fwi.nc")
    assert eqx.tree_equal((result.start, result.survey), (START, SURVEY))
    assert (result.status, result.settings["unknowns"]) == ("finished", 2 * 6 * 7)
    assert_array_equal(result.history["iteration"], [1, 2])
    (run,) = json.loads((FOLDER / "summary.json").read_text())["runs"].values()
    assert error_ratio(result.medium) == pytest.approx(run["error_ratios"]["speed"])
    assert main(["plot", str(FOLDER), "--kind", "convergence", "-o", str(tmp_path / "c.svg")]) == 0


def test_a_checkpoint():
    experiment = build(read_case(FOLDER / "case.toml"))
    (job,), stored = experiment.jobs(), read_stored(FOLDER / "fwi.checkpoint.nc")
    inversion, state, _ = resume(experiment, job, io.load(FOLDER / "data.nc"), stored)
    assert inversion.settings["strategy"] == "Schedule"  # which its case does not name
    history = io.load(FOLDER / "fwi.nc").history
    assert (state.iteration, state.status) == (1, None)
    assert state.history == ({name: values[0] for name, values in history.items()},)
    assert state.optimiser["damping"] == history["damping"][1]
    assert error_ratio(inversion.medium(state)) == pytest.approx(history["error_speed"][0])


def test_the_traces_of_a_survey_with_every_kind_of_sensor_and_pulse():
    sensors = [
        rw.Sensors(x=[1, 2], y=0.5, z=3, direction=(0, 0.6, 0.8), width=0.2),
        rw.Sensors(x=1, y=2, z=3, quantity="pressure"),
    ]
    pulses = [
        rw.RickerPulse(5.0, delay=0.1),
        rw.SampledPulse([0, 1, 3, 1, -1, -3, -1, 0], 0.02, start=-0.07, max_frequency=15),
        rw.GaussianPulse(6.0, 4.0),
    ]
    survey = rw.Survey(sensors, pulses, 3, time_step=0.01, mixing=[[1, 0], [0, 1], [0.5, -0.5]])
    wanted = rw.Traces(np.arange(20).reshape(5, 2, 2), survey, sample_interval=0.002, start=-0.1)
    assert eqx.tree_equal(io.load(FOLDER / "survey-traces.nc"), wanted)


@pytest.mark.parametrize("name", ["traces.nc", "traces.sgy"])
def test_a_recording(name):
    wanted = {
        "samples": np.arange(40).reshape(4, 10),
        "sample_interval": 0.002,
        "start_time": 0.01,
        "source_x": [0, 0, 50, 50],
        "source_y": 2,
        "source_z": 10,
        "receiver_x": [0, 50, 0, 50],
        "receiver_y": 3,
        "receiver_z": 12.5,
        "source_component": "z",
        "receiver_component": "pressure",
    }
    if name.endswith(".nc"):
        wanted |= {"centre_frequency": 30, "drive_signal": [0, 1, -1], "medium_speed": 1500}
        wanted |= {"element_width": 0.5, "clip_level": 100}
    recording = io.read_traces(FOLDER / name)
    for field, value in wanted.items():
        assert_array_equal(getattr(recording, field), value, err_msg=field)


@pytest.mark.parametrize("name", ["model.sgy", "model.rsf"])
def test_a_model(name):
    model = io.read_model(FOLDER / name, quantity="speed")
    assert_array_equal(model.values, 1500 + np.add.outer(10 * np.arange(4), np.arange(6)))
    assert (model.spacing, model.origin) == ((2.5, 5), (100, -10))
