import errno
import json
import os
import random
import subprocess
import sys
import time
from pathlib import Path

import h5py
import pytest

from romwave.cases.folder import Folder
from romwave.cli.progress import Display

pytestmark = pytest.mark.usefixtures("quick_figure")

RESULTS = {"data.nc", "truth.nc", "rom.nc", "fwi.nc", "summary.json", "figure.png"}
RESULTS |= {"rom-bounds.png", "fwi-bounds.png"}


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.suffix != ".lock"}


@pytest.fixture
def interrupted(cli, case, tmp_path, monkeypatch):
    """A folder whose run got Ctrl-C after its first iteration."""

    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Display, "advance", interrupt)
        status, _, err = cli("run", case(), "-o", tmp_path / "out")
    assert status == 130 and "resumes" in err
    return tmp_path / "out"


def test_a_run_killed_at_twenty_moments_resumes_exactly(
    cli, case, tmp_path, monkeypatch, assert_same_results
):
    """A kill leaves the folder as it is at that moment, so copies of it stand for kills."""
    path, out, moments = case("iterations = 2", "iterations = 3"), tmp_path / "whole", []

    def watched(function):
        def call(*arguments, **options):
            if out.exists() and (now := contents(out)) not in moments:
                moments.append(now)
            return function(*arguments, **options)

        return call

    with monkeypatch.context() as patch:
        for name in ("fsync", "link", "replace", "unlink"):
            patch.setattr(os, name, watched(getattr(os, name)))
        assert cli("run", path, "-o", out)[0] == 0
    chance, resumed = random.Random(0), 0
    for number, moment in enumerate(chance.sample(moments, 20)):
        (folder := tmp_path / str(number)).mkdir()
        for name, data in moment.items():
            cut = chance.randrange(len(data)) if ".partial" in name else None
            (folder / name).write_bytes(data[:cut])
        status, _, err = cli("run", path, "-o", folder)
        assert status == 0, err
        assert set(contents(folder)) == RESULTS
        assert_same_results(folder, out)
        resumed += "resumed after iteration" in err
    assert resumed >= 5


def test_a_killed_process_frees_the_folder_and_resumes(cli, case, tmp_path, assert_same_results):
    path, out = case("iterations = 2", "iterations = 6"), tmp_path / "out"
    # The process waits for its kill after the first iteration, which it has saved by then.
    code = (
        "import sys, time; from romwave.cli import main, progress; "
        "progress.Display.advance = lambda *_: time.sleep(600); main(sys.argv[1:])"
    )
    command = [sys.executable, "-c", code, "run", path, "-o", out, "--only", "fwi", "-q"]
    with subprocess.Popen(command) as process:
        try:
            deadline = time.monotonic() + 300
            while not (out / "fwi.checkpoint.nc").exists():
                assert process.poll() is None and time.monotonic() < deadline
                time.sleep(0.05)
            assert "another run is writing" in cli("run", path, "-o", out)[2]
        finally:
            process.kill()
    assert "FWI, resumed after iteration 1" in cli("run", path, "-o", out)[2]
    assert cli("run", path, "-o", tmp_path / "whole")[0] == 0
    assert_same_results(out, tmp_path / "whole")


def test_a_finished_case_is_reported_and_left_alone(cli, finished):
    before = contents(finished)
    status, out, err = cli("run", Path(__file__).with_name("tiny.toml"), "-o", finished)
    assert status == 0 and "ROM finished earlier" in err and "FWI" in out
    assert contents(finished) == before


@pytest.mark.parametrize(
    ("old", "new"), [("iterations = 2", "iterations = 3"), ("speed = 1800", "speed = 1700")]
)
def test_another_case_replaces_nothing_unasked(cli, case, finished, interrupted, old, new):
    for folder in (finished, interrupted):
        before = contents(folder)
        status, _, err = cli("run", case(old, new), "-o", folder)
        assert status == 2 and "another case" in err and "--overwrite" in err
        assert contents(folder) == before
    assert cli("run", case(old, new), "-o", finished, "--overwrite")[0] == 0
    assert "finished earlier" in cli("run", case(old, new), "-o", finished)[2]


@pytest.mark.parametrize("name", ["summary.json", "figure.png", "rom.nc"])
def test_a_strangers_file_is_kept(cli, case, tmp_path, name):
    (tmp_path / name).write_text("mine")
    assert cli("run", case(), "-o", tmp_path)[0] == 2
    assert (tmp_path / name).read_text() == "mine"


@pytest.mark.parametrize("name", ["rom.checkpoint.nc", "data.nc"])
def test_a_truncated_file_is_named(cli, case, interrupted, name):
    data = (interrupted / name).read_bytes()
    (interrupted / name).write_bytes(data[: len(data) // 2])
    before = contents(interrupted)
    status, _, err = cli("run", case(), "-o", interrupted)
    assert status == 2 and name in err and "truncated" in err
    assert contents(interrupted) == before


def test_a_checkpoint_with_other_defaults_is_refused(cli, case, interrupted):
    with h5py.File(interrupted / "rom.checkpoint.nc", "r+") as file:
        state = json.loads(file.attrs["state"])
        state["settings"]["unknowns"] += 1
        file.attrs["state"] = json.dumps(state)
    status, _, err = cli("run", case(), "-o", interrupted)
    assert status == 2 and "cannot be resumed" in err and "unknowns" in err


def test_a_newer_summary_is_refused(cli, case, finished):
    (finished / "summary.json").write_text('{"format_version": 2}')
    assert "upgrade romwave" in cli("run", case(), "-o", finished)[2]
    assert "upgrade romwave" in cli("plot", finished)[2]


def test_a_full_disk_harms_nothing(
    cli, case, interrupted, reference, monkeypatch, assert_same_results
):
    def fill(path, data):
        with path.open("wb") as file:
            file.write(data[:100])
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    before = contents(interrupted)
    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", fill)
        status, _, err = cli("run", case(), "-o", interrupted)
    assert status == 2 and "the disk is full" in err
    assert contents(interrupted) == before
    assert cli("run", case(), "-o", interrupted)[0] == 0
    assert_same_results(interrupted, reference)


def test_a_locked_folder_is_not_touched(cli, case, interrupted):
    before = contents(interrupted)
    with Folder(interrupted).locked():
        status, _, err = cli("run", case(), "-o", interrupted, "--overwrite")
    assert status == 2 and "another run" in err
    assert contents(interrupted) == before


@pytest.fixture
def overwriting(cli, case, monkeypatch):
    """Runs with --overwrite until Ctrl-C follows some iteration, and lists those that were done."""

    def run(folder, last=None, flags=("--overwrite",)):
        done = []

        def advance(display, state):
            done.append((display._name, state.iteration))
            if done[-1] == last:
                raise KeyboardInterrupt

        monkeypatch.setattr(Display, "advance", advance)
        status, _, err = cli("run", case(), "-o", folder, *flags)
        assert status == (130 if last else 0), err
        return done + ["data"] * ("Making the data" in err)

    return run


def test_an_interrupted_overwrite_does_each_iteration_once(
    overwriting, finished, reference, assert_same_results
):
    steps = [("ROM", 1), ("ROM", 2), ("FWI", 1), ("FWI", 2)]
    found = [overwriting(finished, step) for step in steps] + [overwriting(finished)]
    assert found == [[steps[0], "data"], *([step] for step in steps[1:]), []]
    assert set(contents(finished)) == RESULTS
    assert_same_results(finished, reference)
    assert overwriting(finished) == [*steps, "data"]


def test_an_interrupted_repetition_outlives_a_command_that_only_reports(overwriting, finished):
    overwriting(finished, ("ROM", 1))
    assert overwriting(finished, flags=()) == []
    assert overwriting(finished)[0] == ("ROM", 2)


def test_a_half_replaced_folder_is_not_drawn(cli, case, finished, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Display, "advance", interrupt)
    assert cli("run", case("1800", "1700"), "-o", finished, "--overwrite")[0] == 130
    assert "begun to replace" in cli("plot", finished)[2]


@pytest.mark.parametrize("name", ["...toml", "..toml"])
def test_a_case_named_by_dots_gets_a_folder_of_its_own(cli, case, tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    assert cli("simulate", case(name=name))[0] == 0
    assert list(tmp_path.rglob("data.nc")) == [tmp_path / "out" / name / "data.nc"]
