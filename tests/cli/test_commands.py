import inspect
import json
import subprocess
import sys

import numpy as np
import pytest
import xarray

import romwave as rw
from romwave.cases import builtin_cases
from romwave.cases.experiment import build
from romwave.cases.reading import read_case
from romwave.cli.info import info
from romwave.cli.progress import time_left


def test_a_run_writes_labelled_results_a_summary_and_a_figure(reference):
    summary = json.loads((reference / "summary.json").read_text())
    truth, result = rw.io.load(reference / "truth.nc"), rw.io.load(reference / "rom.nc")
    ratios = rw.error_ratios(result.medium, truth, result.start, {"z": (200, 420)})
    assert list(summary["runs"]) == ["ROM", "FWI"]
    assert summary["runs"]["ROM"]["error_ratios"] == ratios
    assert result.history["error_speed"][-1] == ratios["speed"] < 0.95
    assert summary["runs"]["FWI"]["settings"]["objective"] == ["FwiObjective"]
    # The box spans a quarter of each row, and the row's mean leaves 3/4 of its squared error.
    assert summary["depth_profile"]["error_ratios"]["speed"] == pytest.approx(0.75**0.5)
    assert summary["format_version"] == 1
    assert (reference / "figure.png").read_bytes().startswith(b"\x89PNG")
    with xarray.open_dataset(reference / "rom.nc", engine="h5netcdf") as dataset:
        assert (dataset.speed.dims, dataset.speed.units) == (("z", "x"), "m/s")
        record = json.loads(dataset.record)
    assert record["versions"]["romwave"] == rw.__version__
    assert record["seeds"] == {"data": 0, "ROM": 0, "FWI": 0}


def test_a_result_runs_again(cli, reference, tmp_path, assert_same_results, quick_figure):
    status, out, err = cli("run", reference / "rom.nc", "-o", tmp_path)
    assert status == 0
    assert "ROM  1/2" in err and "left" in err and "unknowns" in err and "\x1b" not in err
    assert "best depth-only profile" in out
    assert_same_results(tmp_path, reference)


def test_simulate_and_then_invert_is_run(cli, case, reference, tmp_path, quick_figure):
    assert cli("simulate", case(), "-o", tmp_path / "d.nc")[0] == 0
    assert "exists already" in cli("simulate", case(), "-o", tmp_path / "d.nc")[2]
    blind = case(name="blind.toml")
    text = blind.read_text()
    blind.write_text(text[: text.index("[truth]")] + text[text.index("[start]") :])
    assert cli("invert", blind, tmp_path / "d.nc", "-o", tmp_path / "out")[0] == 0
    found, wanted = (rw.io.load(folder / "rom.nc") for folder in (tmp_path / "out", reference))
    np.testing.assert_array_equal(found.medium.speed, wanted.medium.speed)
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert summary["runs"]["ROM"]["error_ratios"] is None


def test_simulate_writes_shot_gathers_in_si_units(cli, case, tmp_path):
    assert cli("simulate", case(), "--shots", "10 ms", "-o", tmp_path)[0] == 0
    found, truth = rw.io.load(tmp_path / "shots.nc"), build(read_case(str(case()))).truth
    sensors = rw.Sensors(x=np.linspace(150, 630, 4), z=110)
    wanted = rw.simulate_shots(truth, sensors, rw.GaussianPulse(6, 4), sensors, np.arange(35) / 100)
    np.testing.assert_allclose(found.samples, wanted.samples, rtol=1e-9)
    assert "--shots" in cli("simulate", case(), "--shots", "0", "-o", tmp_path / "none.nc")[2]


def test_runs_may_be_done_one_at_a_time(
    cli, case, reference, tmp_path, assert_same_results, quick_figure
):
    out = tmp_path / "out"
    assert cli("run", case(), "-o", out, "--only", "fwi")[0] == 0
    assert not (out / "rom.nc").exists()
    assert cli("run", case(), "-o", out, "--only", "ROM")[0] == 0
    assert list(json.loads((out / "summary.json").read_text())["runs"]) == ["ROM", "FWI"]
    assert_same_results(out, reference)


@pytest.mark.parametrize(
    ("old", "new", "flags", "cause"),
    [
        ("z = 110", "z = 9000", [], "sensor 0 is outside the grid"),
        ("speed = 1500", "speed = -1", [], "start: speed must be finite and positive"),
        ("layers = 1", "layers = [4, 99]", [], "run ROM: layers must be rising"),
        ("layers = 1", "bounds = { speed = [1600, inf] }", [], "outside its bounds"),
        ("layers = 1", "fixed = 'densty'", [], "did you mean 'density'"),
        ("[30, 40]", "[300000, 400000]", [], "above the limit"),
        ("", "", ["--memory", "1 kB"], "GB of memory"),
        ("", "", ["--memory", "much"], "compute.memory"),
        ("", "", ["--dtype", "float16"], "compute.dtype"),
        ("", "", ["--only", "fwx"], "did you mean 'fwi'"),
        ("", "", ["--process-id", "1"], "together"),
        ("", "", ["--data", "nowhere"], "does not exist"),
    ],
)
def test_bad_input_gives_one_message_before_any_work(cli, case, tmp_path, old, new, flags, cause):
    status, out, err = cli("run", case(old, new), "-o", tmp_path / "out", *flags)
    assert (status, out) == (2, "")
    assert err.startswith("error: ") and err.count("\n") == 1 and cause in err
    assert not (tmp_path / "out").exists()


def test_unknown_cases_and_missing_models_say_what_to_do(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert "did you mean 'marmousi-small'" in cli("run", "marmousi-smal")[2]
    for arguments in ([], [tmp_path], ["--data", tmp_path]):
        status, _, err = cli("run", "marmousi-small", *arguments)
        assert status == 2 and "SEG Open Data" in err and "--data" in err


@pytest.mark.filterwarnings("always")
def test_warnings_take_one_line_and_show_once(cli, case, tmp_path):
    slow = case("speed = 1500", "speed = 500", "[[runs]]\nname = 'late'\nlayers = [99]\n")
    warning, error = cli("run", slow, "-o", tmp_path / "out")[2].splitlines()
    assert warning.startswith("warning: the shortest wavelength") and error.startswith("error: ")


def test_init_writes_a_builtin_case_and_keeps_an_existing_file(cli, tmp_path):
    path = tmp_path / "mine.toml"
    assert cli("init", path)[0] == 0
    assert path.read_text() == builtin_cases()["demo"].read_text()
    assert "format_version = 1" in path.read_text()
    assert cli("init", path, "--from", "marmousi-small")[0] == 2
    assert cli("init", path, "--from", "marmousi-small", "--overwrite")[0] == 0
    assert "Marmousi2" in path.read_text()


def test_info_reads_with_its_flags(cli, reference, tmp_path):
    np.full((6, 4), 1.5, "<f4").tofile(tmp_path / "v.bin")
    flags = ["--quantity", "speed", "--shape", "6,4", "--axes", "xz", "--spacing", "5m,1 km"]
    assert "km/s" in cli("info", tmp_path / "v.bin", *flags)[2]
    report = json.loads(cli("info", tmp_path / "v.bin", *flags, "--unit", "km/s", "--json")[1])
    assert (report["shape"], report["spacing"], report["max"]) == ([4, 6], [5, 1000], 1500)
    assert "result" in cli("info", reference / "rom.nc")[1]
    assert cli("info", tmp_path / "absent.sgy")[0] == 2


def test_info_has_a_flag_for_every_setting_of_the_readers():
    flags = set(inspect.signature(info).parameters)
    for reader in (rw.io.read_model, rw.io.read_traces, rw.io.read_sensors, rw.io.read_pulse):
        assert set(list(inspect.signature(reader).parameters)[1:]) <= flags


def test_help_info_and_init_start_without_jax(reference, tmp_path):
    code = (
        "import sys; from romwave.cli import main; "
        "calls = ['--help'], ['run', '-h'], ['info', sys.argv[1]], ['init', sys.argv[2]]; "
        "print([main(call) for call in calls], 'jax' in sys.modules)"
    )
    command = [sys.executable, "-c", code, reference / "rom.nc", tmp_path]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert done.stdout.splitlines()[-1] == "[0, 0, 0, 0] False", done.stderr


def test_plot_draws_folders_and_files(cli, finished):
    assert cli("plot", finished)[0] == 0
    assert cli("plot", finished / "data.nc", "--kind", "spectrum")[0] == 0
    assert cli("plot", finished / "truth.nc", "-o", finished / "t.svg")[0] == 0
    assert {"comparison.png", "data-spectrum.png", "t.svg"} <= {p.name for p in finished.iterdir()}
    assert "exists already" in cli("plot", finished)[2]
    assert "gathers, spectrum" in cli("plot", finished / "data.nc", "--kind", "media")[2]


def test_time_left_weighs_iterations_by_their_length_and_skips_compilation():
    history = [{"seconds": 30.0, "num_steps": 10}, {"seconds": 1.0, "num_steps": 10}]
    assert time_left(history, [10, 10, 20, 40]) == pytest.approx(6.0)
