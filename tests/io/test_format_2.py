"""Every later release must read the checkpoint in format-2. Never write it anew."""

import types
from pathlib import Path

import h5py
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import romwave as rw
from romwave.inverse.priors.bedding import Bedding
from romwave.inverse.priors.links import Anchor
from romwave.inverse.priors.variation import Compaction
from romwave.inverse.state import Ending
from romwave.io.checkpoints import restore, write_checkpoint
from romwave.io.stored import read_stored

PRIORS = (
    rw.TotalVariation(strength=0.65 * 0.6, clear=0.03),
    Compaction(weight=2.0, joint=False),
    1,
    Bedding(100 / 3),
    Anchor(),
    rw.Link("tissue", strength=0.3, tolerance=0.01),
    rw.Link({"s_speed": 1, "p_speed": -1}),
)
FIRST = rw.Stage(num_steps=3, floor=1e-5, priors=(), smooth=False)
HATS = rw.Hats(spacing={"x": 40.0, "z": 20.0}, number={"z": 4})
LAST = rw.Stage(
    num_steps=8,
    objective="fwi",
    band=10 / 3,
    offset=250.0,
    basis=HATS,
    gap=0.0,
    priors=PRIORS,
    noise_share=0.1,
)
FRESH = rw.State(iteration=0, unknowns=jnp.zeros(2), optimiser={"damping": 1.0}, stage=FIRST)
INVERSION = types.SimpleNamespace(settings={"unknowns": 2}, init=lambda: FRESH)
STATE = rw.State(
    iteration=1,
    unknowns=jnp.arange(5) / 7,
    optimiser={"damping": 0.25},
    stage=LAST,
    history=({"iteration": 1, "stage": 0, "objective": 1 / 3},),
    decisions=((0, "begin"), (1, "go on")),
    memory={"level": 1, "windows": [3, 8], "window": 1, "turn": 1},
    endings=(Ending(FIRST, np.ones(2)), Ending(rw.Stage(num_steps=8), np.ones(2))),
    correction=np.arange(6.0).reshape(3, 2, 1),
    calibration={"gains": [1.0, 0.5]},
)


@pytest.mark.parametrize("stored", [True, False])
def test_a_checkpoint_holds_a_stage_with_every_prior(stored, tmp_path):
    path = Path(__file__).with_name("format-2") / "checkpoint.nc" if stored else tmp_path / "c.nc"
    if not stored:
        write_checkpoint(path, INVERSION, STATE, {})
    found = restore(read_stored(path), INVERSION)
    for name in ("optimiser", "stage", "history", "decisions", "memory", "calibration"):
        assert getattr(found, name) == getattr(STATE, name)
    assert [item.stage for item in found.endings] == [item.stage for item in STATE.endings]
    assert_array_equal(found.unknowns, STATE.unknowns)
    assert_array_equal(found.correction, STATE.correction)


def test_a_newer_checkpoint_is_refused(tmp_path):
    write_checkpoint(tmp_path / "c.nc", INVERSION, STATE, {})
    with h5py.File(tmp_path / "c.nc", "r+") as file:
        assert file.attrs["format_version"] == 2
        file.attrs["format_version"] = 3
    with pytest.raises(ValueError, match="reads up to 2; upgrade romwave"):
        read_stored(tmp_path / "c.nc")
