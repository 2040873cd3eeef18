"""Stored work counts only while its inputs stand, and is named after the version that made it."""

import json
import os
import shutil

import h5py
import numpy as np
import pytest

import romwave as rw
from romwave.cases.experiment import build
from romwave.cases.folder import DATA, Folder
from romwave.cases.inventory import reusable
from romwave.cases.reading import read_case
from romwave.cases.versions import titled
from romwave.cli.progress import Display

pytestmark = pytest.mark.usefixtures("quick_figure")

TIMES = np.arange(0, 0.9, 0.008)
SIMULATED = """
grid = { shape = [15, 21], spacing = 25, order = 4 }
start = { speed = { file = "start.npy", spacing = 25, axes = "zx" }, density = 1000 }
truth = { speed = { file = "truth.npy", spacing = 25, axes = "zx" }, density = 1000 }
[survey]
num_steps = 4
sensors = { kind = "file", file = "sensors.csv" }
receivers = { kind = "file", file = "receivers.csv" }
pulse = { kind = "file", file = "wavelet.csv" }
"""
RECORDED = """
grid = { shape = [15, 21], spacing = 25, order = 4 }
start = { speed = 1500, density = 1000 }
inversion = { objective = "fwi", grid_correction = false }
recording = { file = "shots.nc", emitted = { kind = "file", file = "wavelet.csv" } }
"""


def write(path, change=0.0):
    """An input file of the cases above."""
    pulse = rw.RickerPulse(4 + change, delay=0.3)
    if path.suffix == ".npy":
        np.save(path, np.full((15, 21), 1500 + change))
    elif path.suffix == ".nc":
        x = np.arange(150.0, 401, 50)
        lags = TIMES - (x[:, None] - 50) / 1500
        traces = np.asarray(pulse(lags)) / x[:, None] ** 0.5
        places = {"source_x": 50, "source_z": 100, "receiver_x": x, "receiver_z": 100}
        recording = rw.io.Recording(samples=traces, sample_interval=0.008, **places)
        rw.io.write_traces(path, recording, overwrite=True)
    elif path.stem == "wavelet":
        rows = np.c_[TIMES, pulse(TIMES)]
        np.savetxt(path, rows, delimiter=",", header="time,amplitude", comments="")
    else:
        path.write_text(f"x,depth\n200,{100 + change}\n300,100\n")


def begun(tmp_path, text):
    """The case's input files, and a function that checks a folder which holds its data."""
    files = [tmp_path / name for name in text.split('"') if "." in name[1:] and " " not in name]
    for path in files:
        write(path)
    (tmp_path / "case.toml").write_text(text)
    experiment = build(read_case(tmp_path / "case.toml"))
    data = rw.Data(np.ones((2, 1, 1)), rw.Survey(rw.Sensors(x=0, z=0), rw.RickerPulse(4.0), 1))
    rw.io.save(tmp_path / "out" / DATA, data, record=experiment.data_record())

    def check():
        experiment = build(read_case(tmp_path / "case.toml"))
        return list(reusable(experiment, [], Folder(tmp_path / "out"), writes=False))

    return files, check


@pytest.mark.parametrize(("text", "number"), [(SIMULATED, 5), (RECORDED, 2)], ids=["made", "read"])
def test_every_input_file_counts_by_what_it_holds(tmp_path, text, number):
    files, check = begun(tmp_path, text)
    assert len(files) == number
    for path in files:
        if path.stem == "start":  # it decides the runs, and not the data
            before = build(read_case(tmp_path / "case.toml")).jobs()[0].fingerprint
            write(path, 0.25)
            assert build(read_case(tmp_path / "case.toml")).jobs()[0].fingerprint != before
            continue
        write(path, 0.25)
        with pytest.raises(ValueError, match=r"(other settings or inputs|wavelet.csv has changed)"):
            check()
        write(path)
    assert check() == [DATA]


def test_a_file_that_records_no_digests_goes_by_the_age_of_the_wavelet(tmp_path):
    _, check = begun(tmp_path, RECORDED)
    with h5py.File(data := tmp_path / "out" / DATA, "r+") as file:
        file.attrs["record"] = file.attrs["record"].replace('"digests"', '"other"')
    assert check() == [DATA]
    os.utime(tmp_path / "wavelet.csv", (0, data.stat().st_mtime + 5))
    with pytest.raises(ValueError, match=r"wavelet\.csv is newer than"):
        check()


def test_imported_code_counts(cli, case, tmp_path):
    command = ("--import", tmp_path / "own.py", "run", case(), "-o", tmp_path, "--only", "rom")
    for code, wanted in (
        (b"A = 1\n", "ROM  2/2"),
        (b"A = 1\r\n", "earlier"),
        (b"A = 2", "changed"),
    ):
        (tmp_path / "own.py").write_bytes(code)
        assert wanted in cli(*command)[2]


def aged(folder):
    """Makes a folder's files those of another version, whose data were twice as large."""
    for path in folder.glob("*.nc"):
        with h5py.File(path, "r+") as file:
            file.attrs["romwave_version"] = "0.0.7"
            file.attrs["record"] = file.attrs["record"].replace(f'"{rw.__version__}"', '"0.0.7"')
            if path.name == DATA:
                file["matrices"][...] *= 2


def test_results_of_another_version_are_named_wherever_they_are_shown(
    cli, case, finished, monkeypatch
):
    aged(finished)
    before = {path: path.read_bytes() for path in finished.glob("*.nc")}
    status, out, _ = cli("run", case(), "-o", finished, "--quiet")
    assert status == 0 and "ROM: made by romwave 0.0.7" in out and "FWI: made by" in out
    summary = json.loads((finished / "summary.json").read_text())
    assert summary["versions"]["romwave"] == summary["runs"]["ROM"]["romwave_version"] == "0.0.7"
    assert "0.0.7" in titled("ROM", summary["runs"]["ROM"])
    assert {path: path.read_bytes() for path in finished.glob("*.nc")} == before
    drawn = []
    monkeypatch.setattr("romwave.io.figures.write_figure", lambda *_, **__: None)
    monkeypatch.setattr("romwave.plot.convergence", drawn.extend)
    assert cli("plot", finished, "--kind", "convergence")[0] == 0
    assert ["0.0.7" in name for name in drawn] == [True, True]


def test_a_new_run_takes_no_data_of_another_version(
    cli, case, reference, tmp_path, monkeypatch, assert_same_results
):
    def interrupt(*_):
        raise KeyboardInterrupt

    out = shutil.copytree(reference, tmp_path / "out", ignore=shutil.ignore_patterns("fwi.nc"))
    aged(out)
    before = (out / DATA).read_bytes()
    with monkeypatch.context() as patch:
        patch.setattr(Display, "advance", interrupt)
        assert cli("run", case(), "-o", out)[0] == 130
    status, said, err = cli("run", case(), "-o", out)
    assert status == 0 and "Making the data" not in err and "FWI: made" not in said
    assert_same_results(out, reference, ["fwi.nc"])
    assert (out / DATA).read_bytes() == before
