"""`run` and `plot` on recorded traces."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from made_up import on_the_ground
from matplotlib.figure import Figure

import romwave as rw

CASE = """
grid = { shape = [15, 21], spacing = 25, order = 4 }
start = { speed = 1500, density = 1000 }
inversion = { objective = "fwi", grid_correction = false, strategy = "schedule", iterations = 1 }
recording = { file = "shots.nc", skip = "late", window = [-inf, 1.1] }
"""


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def drawn(monkeypatch, quick_figure):
    """What the two figures are asked to draw. They stay blank, to be quick."""
    calls = []

    def draw(item, **options):
        calls.append((item, options))
        return Figure(figsize=(1, 1))

    for name in ("recording", "fit"):
        monkeypatch.setattr(f"romwave.plot.{name}", draw)
    return calls


def test_a_run_draws_its_recording_first_and_scores_its_traces(cli, drawn, monkeypatch):
    x, times = np.arange(150.0, 401, 50), 0.008 * np.arange(150)
    samples = np.asarray(rw.RickerPulse(4.0, delay=0.3)(times - (x[:, None] - 50) / 1560))
    places = {"source_x": 50, "source_z": 100, "receiver_x": x, "receiver_z": 100}
    samples = samples * (x != 300)[:, None]
    rw.io.write_traces(
        "shots.nc", rw.io.Recording(samples=samples, sample_interval=0.008, **places)
    )
    Path("case.toml").write_text(CASE)
    Path("out").mkdir()
    Path("out/recording.png").write_text("mine")
    assert "recording.png exists" in cli("run", "case.toml", "-o", "out")[2]
    Path("out/recording.png").unlink()

    def fail(*_):
        raise ValueError("it failed")

    with monkeypatch.context() as patch:
        patch.setattr("romwave.inverse.inversion.Inversion.step", fail)
        assert "it failed" in cli("run", "case.toml", "-o", "out")[2]
    assert [path.name for path in Path("out").glob("*.png")] == ["recording.png"]
    assert (drawn[0][1]["skip"], drawn[0][1]["window"]) == (["late"], (None, 1.1))

    status, out, err = cli("run", "case.toml", "-o", "out")
    assert status == 0 and "figure.png, recording.png, fwi-fit.png" in out, err
    summary, scores = json.loads(Path("out/summary.json").read_text()), drawn[-1][0].traces.scores()
    told, counts = summary["runs"]["FWI"]["traces"], {"count": 5, "judged": 5, "left_out": False}
    assert told == pytest.approx(counts | scores, abs=1e-4)
    assert f"on 5 traces that it fitted, the misfit is {told['misfit']:.3f}" in out
    assert any("1 traces are dead" in note for note in summary["conditioning"]["notes"])
    assert 0 < drawn[-1][0].traces.wavelet_times.mean() < 0.7

    drawn.clear()
    assert cli("run", "case.toml", "-o", "out")[0] == 0 and not drawn
    Path("out/fwi-fit.png").unlink()
    assert cli("run", "case.toml", "-o", "out")[0] == 0 and Path("out/fwi-fit.png").exists()
    assert cli("plot", "out", "--kind", "fit", "--shot", 1)[0] == 0
    assert (
        drawn[-1][0].traces.scores() == pytest.approx(scores, abs=1e-6)
        and drawn[-1][1]["shot"] == 1
    )
    assert cli("plot", "case.toml")[1] == "Wrote case-recording.png\n"
    assert drawn[-1][1]["window"] == (None, 1.1)


def test_files_without_positions_are_drawn_in_the_order_of_their_numbers(cli, drawn):
    shots = np.split(on_the_ground(1e8, 1e8).samples[:12], 3)
    for number, shot in zip((8, 9, 10), shots, strict=True):
        np.savetxt(f"s{number}.txt", shot.T)
    flags = ["--sources", "-1,-2,-3", "--receivers", "0:2", "--sample-interval", "1ms"]
    for files, name in ((["s*.txt"], "s"), (["s10.txt", "s8.txt", "s9.txt"], "s10")):
        status, out, _ = cli("plot", *files, *flags, "--set", "Start-Time=-5ms")
        assert (status, out) == (0, f"Wrote {name}-recording.png\n")
        recording = drawn[-1][0]
        np.testing.assert_allclose(recording.samples, np.concatenate(shots))
        assert recording.source_x[::4].tolist() == [-1, -2, -3] and recording.start_time == -0.005


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("a.nc --shot 7", "shot must be one of 1"),
        ("a.nc --source 0", "takes --shot"),
        ("a.nc --kind gathers --shot 1", "--shot is for"),
        ("a.nc --kind fit", "one of recording, gathers"),
        ("a.nc --set membr=x", "did you mean 'member'"),
        ("a.nc --set member", "KEY=VALUE"),
        ("a.nc --line 2", "line"),
        ("missing.sgy", "missing.sgy"),
        ("{} --kind fit", "name the file of one of ROM, FWI"),
        ("{}/rom.nc --kind fit", "holds no traces"),
        ("{} --receivers 0:2", "takes no flag for recorded traces"),
        ("{}/rom.nc missing.nc", "missing.nc"),
    ],
)
def test_what_cannot_be_drawn_is_refused(cli, reference, flags, message):
    rw.io.write_traces("a.nc", on_the_ground(1e8, 1e8))
    status, _, err = cli("plot", *(word.format(reference) for word in flags.split()))
    assert status == 2 and re.search(message, err) and not list(Path().glob("*.png"))


def test_the_gssi_profile_is_drawn_with_no_flag(cli, shared_data):
    path = shared_data / "field/radar/FILE____032.DZT"
    assert cli("plot", path, "-o", "profile.svg")[0] == 0
    assert "As recorded: profile at an offset of 0 m" in Path("profile.svg").read_text()
