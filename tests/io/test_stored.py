import dataclasses
import types

import equinox as eqx
import h5py
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import romwave as rw
from romwave import io
from romwave.inverse.state import State
from romwave.io.checkpoints import restore, write_checkpoint
from romwave.io.stored import read_stored

RANDOM = np.random.default_rng(0)
GRID = rw.Grid((8, 9), 0.1, origin=(-0.3, 1 / 3), order=4)
VALUES = 1 + RANDOM.random(GRID.shape)
SURVEY = rw.Survey(rw.Sensors(x=[0.4, 0.7], z=0.1), rw.GaussianPulse(6.0, 4.0, delay=0.1), 3)
DATA = rw.Data(RANDOM.random((4, 4, 4)), SURVEY)


def mixed_data():
    sensors = [
        rw.Sensors(x=[1, 2], y=1 / 7, z=3, direction=(0, 0.6, 0.8), width=0.2),
        rw.Sensors(x=1, y=2, z=3, quantity="pressure"),
    ]
    sampled = rw.SampledPulse(np.hanning(20) * np.sin(np.arange(20)), 0.02, start=-0.2)
    pulses = [rw.RickerPulse(5.0), sampled, rw.GaussianPulse(6.0, 4.0)]
    survey = rw.Survey(sensors, pulses, 3, time_step=0.01, mixing=RANDOM.random((3, 2)))
    return rw.Data(RANDOM.random((4, 2, 2)), survey)


@pytest.mark.parametrize(
    "make",
    [
        lambda: DATA,
        mixed_data,
        lambda: rw.Traces(RANDOM.random((9, 4, 4)), SURVEY, sample_interval=1 / 300, start=-0.1),
        lambda: rw.Acoustic(GRID, VALUES, 2 * VALUES, walls={"top": "hard", "left": "open"}),
        lambda: rw.Elastic(rw.Grid((7, 8, 9), 2.0), 3000.0, 0.0, 2000.0, walls={"top": "free"}),
        lambda: rw.Electromagnetic(GRID, VALUES, polarisation="TE"),
    ],
)
def test_objects_come_back_exactly(tmp_path, make):
    item = make()
    io.save(tmp_path / "item.nc", item)
    assert eqx.tree_equal(io.load(tmp_path / "item.nc"), item)


@pytest.mark.parametrize("history", [{}, {"iteration": np.array([1, 2]), "gain": np.ones(2) / 3}])
def test_results_come_back_exactly(tmp_path, history):
    medium, start = rw.Acoustic(GRID, 1500 * VALUES, 1000.0), rw.Acoustic(GRID, 1500.0, 900.0)
    settings = {"layers": [2, 3], "rank": None}
    result = rw.Result(
        medium=medium,
        start=start,
        survey=SURVEY,
        history=history,
        status="stopped",
        settings=settings,
    )
    io.save(tmp_path / "result.nc", result)
    found = io.load(tmp_path / "result.nc")
    assert eqx.tree_equal((found.medium, found.start, found.survey), (medium, start, SURVEY))
    assert (found.status, found.settings) == ("stopped", settings)
    np.testing.assert_equal(found.history, history)
    model = io.read_model(tmp_path / "result.nc", quantity="speed")
    np.testing.assert_array_equal(model.values, medium.speed)


def test_an_optax_state_comes_back_exactly(tmp_path):
    fresh = State(
        iteration=0,
        unknowns=jnp.zeros(5),
        optimiser=(optax.lbfgs().init(jnp.zeros(5)), 1),
        stage=rw.Stage(num_steps=3),
    )
    inner = jax.tree.map(lambda x: x + 1, fresh.optimiser)
    history = ({"iteration": 1, "objective": 1 / 3, "gain": np.float32(0.5)},)
    state = dataclasses.replace(
        fresh, iteration=1, unknowns=jnp.arange(5) / 7, optimiser=inner, history=history
    )
    inversion = types.SimpleNamespace(settings={"unknowns": 5}, init=lambda: fresh)
    write_checkpoint(tmp_path / "c.nc", inversion, state, {})
    found = restore(read_stored(tmp_path / "c.nc"), inversion)
    assert eqx.tree_equal((found.unknowns, found.optimiser), (state.unknowns, inner))
    assert (found.iteration, found.history, found.status) == (1, history, None)


@pytest.fixture
def stored(tmp_path):
    io.save(tmp_path / "data.nc", DATA)
    return tmp_path / "data.nc"


def test_nothing_is_overwritten_unasked(stored):
    with pytest.raises(FileExistsError):
        io.save(stored, rw.Acoustic(GRID, 1.0, 1.0))
    assert isinstance(io.load(stored), rw.Data)
    io.save(stored, rw.Acoustic(GRID, 1.0, 1.0), overwrite=True)
    assert io.describe(stored)["kind"] == "medium"


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("format_version", 2, "format_version 2.*upgrade romwave"),
        ("romwave_kind", "traces", "read_traces"),
        ("romwave_kind", None, "did not write"),
        ("survey", None, "incomplete"),
        ("survey", '{"sensors": 3}', "incomplete"),
    ],
)
def test_other_files_are_refused_by_name(stored, name, value, cause):
    with h5py.File(stored, "r+") as file:
        del file.attrs[name]
        if value is not None:
            file.attrs[name] = value
    with pytest.raises(ValueError, match=f"data.nc.*{cause}"):
        io.load(stored)


def test_cut_files_and_changed_values_are_refused(stored):
    whole = stored.read_bytes()
    place = whole.index(np.asarray(DATA.matrices).tobytes()[:16])
    flipped = whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :]
    for damaged in (whole[:4], whole[:100], whole[:-1], flipped):
        stored.write_bytes(damaged)
        with pytest.raises(ValueError, match=r"data\.nc.*(truncated|damaged)"):
            io.load(stored)


def test_a_class_that_a_file_could_not_name_is_not_stored(tmp_path):
    class Acoustic(rw.Acoustic):
        pass

    with pytest.raises(ValueError, match="name"):
        io.save(tmp_path / "m.nc", Acoustic(GRID, 1.0, 1.0))
    assert not list(tmp_path.iterdir())
