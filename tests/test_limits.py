"""The limits are those of the manual, and what is past them is refused before it is allocated."""

import json
import re
import tomllib
import tracemalloc
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import romwave as rw
from romwave import _limits
from romwave.cli import main
from romwave.inverse.strategy.schedule import build_schedule

ROOT = Path(__file__).parents[1]
HUGE = 10**12


def test_the_manual_states_every_limit():
    rows = re.findall(r"^\| ([\d,]+) \| ([^|]+) \|", (ROOT / "docs/limits.md").read_text(), re.M)
    limits = [item for item in vars(_limits).values() if isinstance(item, _limits.Limit)]
    assert sorted((int(most.replace(",", "")), of) for most, of in rows) == sorted(limits)


@pytest.fixture
def little_memory():
    """Fails a test in which Python and NumPy hold more than 100 MB."""
    tracemalloc.start()
    yield
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e8


def many(*shape):
    return np.broadcast_to(1.0, shape)


def survey(num_steps=4, **sensors):
    return rw.Survey(rw.Sensors(x=200, z=100, **sensors), rw.RickerPulse(4.0), num_steps)


def water():
    return rw.Acoustic(rw.Grid((20, 20), 20.0), 1500.0, 1000.0)


def recording(*shape):
    places = dict.fromkeys(("source_x", "source_z", "receiver_x", "receiver_z"), 0)
    return rw.io.Recording(samples=many(*shape), sample_interval=1, **places)


IN_PYTHON = [
    ("nodes", lambda: rw.Grid((10**6, 10**6), 1)),
    ("nodes", lambda: rw.Grid(np.array([2**22] * 3), 1)),  # the product overflows 64 bits
    ("nodes along one axis", lambda: rw.Grid((9, 10**7), 1)),
    ("sensors", lambda: rw.Sensors(x=many(10**9), z=0)),
    ("time steps", lambda: survey(HUGE)),
    ("cells in a width", lambda: rw.simulate(water(), survey(width=1e9))),
    ("samples in a trace", lambda: rw.simulate_traces(water(), survey(), sample_interval=1e-12)),
    ("samples in a trace", lambda: recording(1, HUGE)),
    ("traces", lambda: recording(10**9, 2)),
    ("samples in a pulse", lambda: rw.SampledPulse(many(10**9), 1)),
    ("cycles in a pulse", lambda: rw.GaussianPulse(5e9, 3.0)),
    ("iterations", lambda: rw.Adaptive(iterations=HUGE)),
    ("iterations", lambda: rw.GaussNewton(cg_steps=HUGE)),
    ("iterations", lambda: build_schedule(1, 8, 1, None, HUGE, 1)),
    ("layers or bands", lambda: build_schedule(1, 8, HUGE, None, 1, 1)),
    ("layers or bands", lambda: rw.Adaptive(bands=range(1, HUGE))),
    ("media in a map", lambda: rw.map_basins({"a": 0}, water, {"u": range(HUGE), "v": [1]})),
]


@pytest.mark.parametrize(("of", "call"), IN_PYTHON)
def test_python_is_refused(of, call, request):
    request.getfixturevalue("little_memory")
    with pytest.raises(ValueError, match=rf"{of}[\w ]*, above the limit of"):
        call()


RUNS = "".join(f"[[runs]]\nname = 'r{i}'\n" for i in range(1001))
PLANE = f"kind = 'plane', x = [0, 1], z = [0, 1], number = {{ x = {10**5}, z = {10**5} }}"
IN_A_CASE = [
    ("[30, 40]", "[9000, 9000]", "grid: a simulation on 9000 x 9000 nodes needs about"),
    ("[30, 40]", f"[30, {10**400}]", "more than 1e18 nodes"),
    ("[score]", "[data]\nrefine = 200\n[score]", "data.refine: a simulation on"),
    ("[score]", f"[data]\nrefine = {10**400}\n[score]", "data.refine: it asks for"),
    ("[truth]", "[truth]\nsubcells = 400", "truth: painting its shapes needs about"),
    ("[truth]", f"[truth]\nsubcells = {HUGE}", "subcells asks for"),
    ("speed = 1500", "speed = { file = 'v.npy', spacing = 0.06, axes = 'zx' }", "averaging"),
    ("speed = 1500", f"speed = 1500\ncrop = {{ stride = {HUGE} }}", "start.crop.stride: it asks"),
    ('"4 Hz"', "1e300", "pulse: a value is too large"),
    ("shapes = [", "shapes = [" + "'box'," * 10_001, "shapes, above"),
    ("number = 4", f"number = {HUGE}", "number: it asks for 1,000,000,000,000 sensors"),
    ("number = 4", "number = 50_000", "GB of memory"),
    ('kind = "line", x = [150, 630], z = 110, number = 4', PLANE, "sensors, above"),
    ("num_steps = 8", f"num_steps = {HUGE}", "num_steps asks for"),
    ("num_steps = 8", "num_steps = 1_000_000", "GB of memory"),
    ("iterations = 2", f"iterations = '{HUGE}'", "inversion.iterations: it asks for"),
    ("layers = 1", f"layers = {HUGE}", "inversion.layers: it asks for"),
    ("layers = 1", f"optimiser = {{ kind = 'lbfgs', memory_size = {HUGE} }}", "remembered steps"),
    ("layers = 1", f"floor = {10**400}", "expected a finite number"),
    ("[score]", f"{RUNS}[score]", "1,001 runs"),
    ('"One box"', "[" * 5000 + "]" * 5000, "5,000 levels of nesting"),
    ('"One box"', "{a=" * 33 + "1" + "}" * 33, "33 levels of nesting"),
    ("title", "a." * 10**5 + "title", "levels of nesting"),
    ("title", "\n" * 2**22 + "title", "bytes in a case file"),
]


@pytest.mark.parametrize(("old", "new", "cause"), IN_A_CASE, ids=range(len(IN_A_CASE)))
def test_a_case_is_refused(old, new, cause, tmp_path, capsys, request):
    import romwave.cases.runner  # noqa: F401  (or its import would be traced)

    text = (ROOT / "tests/cli/tiny.toml").read_text()
    assert old in text
    (tmp_path / "case.toml").write_text(text.replace(old, new))
    np.save(tmp_path / "v.npy", np.full((30, 40), 1500.0))
    request.getfixturevalue("little_memory")
    assert main(["run", str(tmp_path / "case.toml"), "-o", str(tmp_path), "--memory=1GB"]) == 2
    assert cause in capsys.readouterr().err


@given(st.text("[]{}.\"'#\\\n a", max_size=60), st.integers(30, 35))
def test_only_brackets_outside_strings_and_comments_nest(noise, depth):
    literal, comment = noise.replace("'", ""), noise.replace("\n", "")
    inside = f"{json.dumps(noise)}, '''{literal}''', 1.5, 2.5 # {comment}\n"
    text = f"a = {'[' * depth}{inside}{']' * depth}"
    assert tomllib.loads(text)
    if depth > _limits.NESTING.most:
        with pytest.raises(ValueError, match=f"{depth} levels"):
            _limits.check_nesting(text)
    else:
        _limits.check_nesting(text)


def test_stored_files_that_nest_or_do_not_fit_are_named(tmp_path, monkeypatch):
    rw.io.save(path := tmp_path / "water.nc", water())
    with h5py.File(path, "r+") as file:
        file.attrs["medium"] = "[" * 10**5
    with pytest.raises(ValueError, match=r"water\.nc: .*levels of nesting"):
        rw.io.load(path)

    def run_out(*_):
        raise MemoryError("Unable to allocate 3.2 GiB")

    monkeypatch.setattr(h5py.Dataset, "__getitem__", run_out)
    with pytest.raises(ValueError, match=r"water\.nc: it is too large for the memory .*3\.2 GiB"):
        rw.io.load(path)


def test_no_array_of_a_crowded_file_is_dropped_in_silence(tmp_path):
    with zipfile.ZipFile(tmp_path / "many.npz", "w") as archive:
        for number in range(10_001):
            archive.writestr(f"{number}.npy", b"")
    with pytest.raises(ValueError, match="10,001 entries, above the limit"):
        rw.io.read_traces(tmp_path / "many.npz")
