"""What is compiled again, and what is not."""

import contextlib
import logging
import re

import jax
import miniature
import numpy as np
from quick import quick_inversions  # noqa: F401

import romwave as rw

WALLS = {"top": "soft", "bottom": "open", "left": "open", "right": "open"}
START = rw.Acoustic(miniature.GRID, 1500.0, 1000.0, walls=WALLS)
TRUTH = START.replace(speed=miniature.TRUTH.speed)


@contextlib.contextmanager
def compiled(caplog):
    """The names of the programs that are lowered meanwhile, whether or not the disk has them."""
    names = []
    caplog.clear()
    with jax.log_compiles(), caplog.at_level(logging.WARNING, "jax"):
        yield names
    names += re.findall(r"Compiling (?:jit\()?(\w+)", caplog.text)


def test_windows_bands_floors_and_speeds_share_their_code_and_bases_share_the_solver(caplog):
    data = rw.simulate(TRUTH, miniature.SURVEY)

    def invert(start=START, **options):
        usual = {"basis": miniature.BASIS, "iterations": 8, "grid_correction": False}
        usual["region"] = {"z": (200, None)}  # the default follows the start
        return rw.invert(data, start, **miniature.scheduled(**usual | options))

    invert(layers=[8, 10], bands=[6.0])
    with compiled(caplog) as names:
        invert(layers=[4, 7, 9], floor=[1e-5, 1e-4, 1e-3])
        invert(START.replace(speed=1900.0), layers=[9, 10], bands=[7.0])
    assert names == []

    with compiled(caplog) as names:
        invert(layers=1, basis=rw.Hats(number={"z": 3, "x": 4}))
    assert "_solve_step" in names and "_sweep" not in names


def test_cores_are_used_with_no_new_device_and_change_nothing(monkeypatch):
    found = []
    for threads in ("1", "3"):
        monkeypatch.setenv("ROMWAVE_THREADS", threads)
        found.append(np.asarray(rw.simulate(TRUTH, miniature.SURVEY).matrices))
    np.testing.assert_allclose(*found, rtol=0, atol=1e-12 * np.abs(found[0]).max())
    assert jax.device_count() == 1
