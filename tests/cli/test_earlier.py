"""Output folders that 0.1.0 left. Never write those in tests/io anew.

Beside each folder of interrupted-0.1 lie its case, and the medium at which Ctrl-C stopped it.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from romwave import io
from romwave.cli.progress import Display
from romwave.io.stored import read_stored

pytestmark = [
    pytest.mark.usefixtures("quick_figure"),
    pytest.mark.filterwarnings("ignore:the shortest wavelength"),
]

FILES = Path(__file__).parents[1] / "io"


@pytest.fixture
def one_iteration(cli, monkeypatch):
    """Resumes a folder until Ctrl-C, and gives the inversion, its two states and the messages."""

    def run(folder, *flags):
        seen, begin = [], Display.begin

        def watch(display, name, inversion, state):
            seen.extend([inversion, state])
            begin(display, name, inversion, state)

        def interrupt(_, state):
            seen.append(state)
            raise KeyboardInterrupt

        with monkeypatch.context() as patch:
            patch.setattr(Display, "begin", watch)
            patch.setattr(Display, "advance", interrupt)
            status, _, err = cli(
                "run", folder / "case.toml", "-o", folder / "out", "--only=fwi", *flags
            )
        assert status == 130, err
        return *seen, err

    return run


def copied(name, tmp_path):
    return shutil.copytree(FILES / "interrupted-0.1" / name, tmp_path / name)


def assert_same(medium, wanted):
    for name, values in wanted.parameters.items():
        assert_allclose(medium.parameters[name], values, rtol=1e-13)


@pytest.mark.parametrize(
    ("name", "strategy"),
    [("noisy", "Adaptive"), ("radar", "Schedule"), ("wells", "Adaptive"), ("pairs", "Schedule")],
)
def test_a_checkpoint_keeps_its_medium_and_history_through_more_interruptions(
    one_iteration, tmp_path, name, strategy
):
    folder = copied(name, tmp_path)
    history = read_stored(folder / "out" / "fwi.checkpoint.nc").parsed("state")["history"]
    inversion, first, second, err = one_iteration(folder)
    assert f"resumed after iteration {len(history)}" in err
    assert inversion.settings["strategy"] == strategy and list(first.history) == history
    assert_same(inversion.medium(first), io.load(folder / "medium.nc"))
    assert second.history[-1]["objective"] < second.history[-1]["objective_before"]

    _, again, third, _ = one_iteration(folder)
    assert (again.stage, again.history) == (second.stage, second.history)
    assert_array_equal(third.unknowns, inversion.step(second).unknowns)


def test_overwrite_resumes_a_recording_that_was_prepared_once(one_iteration, tmp_path):
    folder = copied("pairs", tmp_path)
    inversion, first, _, _ = one_iteration(folder, "--overwrite")
    assert_same(inversion.medium(first), io.load(folder / "medium.nc"))
    assert one_iteration(folder, "--overwrite")[1].iteration == first.iteration + 1


def test_a_folder_is_finished_as_it_was_begun(cli, tmp_path):
    folder = copied("radar", tmp_path)
    command, rom = ("run", folder / "case.toml", "-o", folder / "out"), folder / "out" / "rom.nc"
    before = rom.read_bytes()
    status, _, err = cli(*command)
    assert status == 0 and "ROM finished earlier, by version 0.1.0;" in err
    result = io.load(folder / "out" / "fwi.nc")
    assert_array_equal(result.history["iteration"], [1, 2, 3, 4])
    assert "permeability" in result.settings["inverted"] and rom.read_bytes() == before
    _, out, err = cli(*command)
    assert "FWI finished earlier;" in err
    assert "ROM: made by romwave 0.1.0" in out and "FWI: begun by romwave 0.1.0" in out


def test_a_result_opens_whole():
    path = FILES / "interrupted-0.1" / "radar" / "out" / "rom.nc"
    result, stored = io.load(path), read_stored(path)
    assert result.settings == stored.parsed("settings") and len(result.history["objective"]) == 4
    for name, found in (("decisions", result.decisions), ("verdict", vars(result.verdict))):
        added = {"correlation": None, "left_out": 0, "finding": ""} if name == "verdict" else None
        held = stored.parsed(name)
        assert json.loads(json.dumps(found)) == (held | added if added else held)
    assert result.low is None is result.high and "no bounds" in repr(result)
    assert np.any(result.seen) and np.any(result.gathers)


def test_an_adaptive_run_is_not_taken_for_a_scheduled_one(cli, tmp_path):
    case = (folder := copied("noisy", tmp_path)) / "case.toml"
    case.write_text('inversion = { strategy = "schedule" }\n' + case.read_text())
    status, _, err = cli("run", case, "-o", folder / "out")
    assert status == 2 and "another case" in err


def test_a_checkpoint_without_stages_survives_a_second_interruption(one_iteration, cli, tmp_path):
    old, out = FILES / "format-1", tmp_path / "out"
    out.mkdir()
    shutil.copy(old / "case.toml", tmp_path)
    for name in ("data.nc", "fwi.checkpoint.nc"):
        shutil.copy(old / name, out)
    one_iteration(tmp_path)
    assert "resumed after iteration 2" in cli("run", tmp_path / "case.toml", "-o", out)[2]
    found, wanted = io.load(out / "fwi.nc"), io.load(old / "fwi.nc")
    assert found.history["objective"][0] == wanted.history["objective"][0]
    assert found.history["error_speed"][1] == pytest.approx(wanted.history["error_speed"][1], 0.05)
