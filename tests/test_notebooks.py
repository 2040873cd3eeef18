"""The notebooks run, in a smaller form, and are stored with their outputs.

Their cells run in this process, where they share compiled code. `make notebooks` runs them at full
size in a kernel.
"""

import ast
import dataclasses
import json
import re
from pathlib import Path

import jax
import numpy as np
import pytest
from matplotlib import pyplot
from quick import quick_inversions  # noqa: F401

import romwave as rw

NOTEBOOKS = sorted((Path(__file__).resolve().parents[1] / "notebooks").glob("*.ipynb"))

FEWER = {"np.linspace(60, 940, 12)": "np.linspace(240, 760, 9)", "num_steps=20": "num_steps=10"}
# By a notebook's number: the text to replace in it. Every inversion is also cut to one iteration.
SMALLER = {
    "1": FEWER,
    "2": {
        "(66, 41)": "(36, 51)",
        "np.linspace(80, 720, 9), z=500.0": "np.linspace(240, 760, 9), z=80.0",
        "z - 840": "z - 320",
        "num_steps=24": "num_steps=10",
        "still(15)": "still(9)",
        "time=15": "time=9",
        "dpi=45": "dpi=10",
    },
    "3": FEWER | {"420, 17": "420, 3", "2000, 11": "2000, 3"},
    "4": FEWER,
    "5": FEWER | {"repeat=3": "repeat=1"},
    "6": {"num_steps=14": "num_steps=8", "steps = 300": "steps = 1"},
    "7": {
        "(118, 145)": "(56, 40)",
        "-16.56 * mm": "6 * mm",
        '54 * mm), "x": (-15.5 * mm, 15.5 * mm)': '40 * mm), "x": (7 * mm, 14 * mm)',
        "np.linspace(-15, 15, 24)": "np.linspace(8, 13, 5)",
        "echo_level=": "num_steps=44, echo_level=",
    },
}


def cells(path, kind):
    notebook = json.loads(path.read_text(encoding="utf-8"))
    return [cell for cell in notebook["cells"] if cell["cell_type"] == kind]


def run_cell(code, names):
    """Run it as a kernel does, and return the number of figures that it would show."""
    tree, value = ast.parse(code), None
    last = tree.body.pop() if isinstance(tree.body[-1], ast.Expr) else None
    exec(compile(tree, "<cell>", "exec"), names)
    if last is not None:
        value = eval(compile(ast.Expression(last.value), "<cell>", "eval"), names)
    figures = [pyplot.figure(number) for number in pyplot.get_fignums()]
    if not code.endswith(";") and isinstance(value, pyplot.Figure):
        figures.append(value)
    repr(value)
    for figure in figures:
        figure.draw_without_rendering()
    pyplot.close("all")
    return len(figures)


@pytest.fixture
def one_iteration(monkeypatch):
    """Stops every inversion after the first step of its own strategy, and collects the states."""
    step, states = rw.Inversion.step, []

    def recorded(self, state):
        states.append(dataclasses.replace(step(self, state), status="stopped"))
        return states[-1]

    monkeypatch.setattr(rw.Inversion, "step", recorded)
    return states


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_smaller_form_runs_and_draws_the_same_figures(
    path, one_iteration, request, tmp_path, monkeypatch
):
    stored = cells(path, "code")
    sources = ["".join(cell["source"]) for cell in stored]
    for old, new in SMALLER[path.name[0]].items():
        assert any(old in code for code in sources), f"the notebook no longer has {old!r}"
        sources = [code.replace(old, new) for code in sources]
    if any("ROMWAVE_DATA" in code for code in sources):
        monkeypatch.setenv("ROMWAVE_DATA", str(request.getfixturevalue("shared_data").resolve()))
    monkeypatch.chdir(tmp_path)
    pyplot.switch_backend("agg")
    pyplot.close("all")

    names = {"__name__": "notebook"}
    for code, cell in zip(sources, stored, strict=True):
        pictures = sum("image/png" in output.get("data", ()) for output in cell["outputs"])
        with jax.numpy_dtype_promotion("standard"):  # which a loop with Optax needs
            assert run_cell(code, names) == pictures, code
    for (record,) in (state.history for state in one_iteration):
        assert record["objective"] < record["objective_before"] < np.inf


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_it_is_stored_as_run_from_top_to_bottom_with_no_warning(path):
    stored = cells(path, "code")
    assert [cell["execution_count"] for cell in stored] == list(range(1, len(stored) + 1))
    outputs = [output for cell in stored for output in cell["outputs"]]
    assert any("image/png" in output.get("data", ()) for output in outputs)
    assert [o for o in outputs if o["output_type"] == "error" or o.get("name") == "stderr"] == []
    text = "".join(line for cell in cells(path, "markdown") for line in cell["source"])
    links = re.findall(r"\]\((?!https?:)([^)#]+)", text)
    assert [link for link in links if not (path.parent / link).exists()] == []


def test_none_is_missing():
    assert [path.name[0] for path in NOTEBOOKS] == list(SMALLER)
