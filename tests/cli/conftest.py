import shutil
from pathlib import Path

import pytest

from romwave.cli import main

TINY = Path(__file__).with_name("tiny.toml")


@pytest.fixture
def cli(capsys):
    """Runs a command in this process, and gives its status, its output and its messages."""

    def call(*arguments):
        status = main([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return call


@pytest.fixture
def case(tmp_path):
    """Writes the tiny case, with some of its text replaced and more added."""

    def write(old="", new="", more="", name="case.toml"):
        text = TINY.read_text()
        assert old in text
        (tmp_path / name).write_text(text.replace(old, new) + more)
        return tmp_path / name

    return write


@pytest.fixture(scope="session")
def reference(tmp_path_factory):
    """The output of the tiny case, run without interruption."""
    folder = tmp_path_factory.mktemp("reference")
    assert main(["run", str(TINY), "-o", str(folder), "--quiet"]) == 0
    return folder


@pytest.fixture
def finished(reference, tmp_path):
    return shutil.copytree(reference, tmp_path / "finished")


@pytest.fixture
def quick_figure(monkeypatch):
    """Draws a blank figure, since the real one takes longer than the tiny inversions."""
    from matplotlib.figure import Figure

    monkeypatch.setattr("romwave.cases.summary.draw", lambda *_: Figure(figsize=(1, 1)))


@pytest.fixture(scope="session")
def assert_same_results():
    import numpy as np

    from romwave import io

    def check(folder, expected, names=("rom.nc", "fwi.nc")):
        for name in names:
            found, wanted = io.load(folder / name), io.load(expected / name)
            assert (found.status, list(found.history)) == (wanted.status, list(wanted.history))
            for key, values in wanted.medium.parameters.items():
                np.testing.assert_array_equal(found.medium.parameters[key], values)
            for key in wanted.history.keys() - {"seconds"}:
                np.testing.assert_array_equal(found.history[key], wanted.history[key])

    return check
