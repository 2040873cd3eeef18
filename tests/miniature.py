"""A miniature of the two-inclusion model, shared so that tests share their compiled code."""

import functools

import numpy as np

import romwave as rw

GRID = rw.Grid((24, 31), 20.0, order=4)
SCORED = {"z": (200, 400)}
BASIS = rw.Hats(spacing={"z": 40, "x": 100})
START = rw.Acoustic(GRID, 1500.0, 1000.0)
SURVEY = rw.Survey(rw.Sensors(x=np.linspace(60, 540, 5), z=80.0), rw.GaussianPulse(6.0, 4.0), 10)


def _truth():
    z, x = GRID.mesh()
    depth = np.interp(z, [200, 240, 280, 320], [0, 1, 1, 0])
    fast, dense = (depth * np.interp(x, [c - 100, c, c + 100], [0, 1, 0]) for c in (200, 400))
    return rw.Acoustic(GRID, 1500 * 1.3**fast, 1000 * 1.3**dense)


TRUTH = _truth()


@functools.cache
def data():
    return rw.simulate(TRUTH, SURVEY)


def scheduled(**options):
    """The options of an inversion, with those of its stages in a fixed schedule."""
    own = {name: options.pop(name) for name in ("layers", "bands", "iterations") if name in options}
    return {"strategy": rw.Schedule(**own)} | options


def inversion(observed=None, **options):
    """An inversion of the miniature, in one layer of a fixed schedule."""
    options = scheduled(**{"basis": BASIS, "layers": 1} | options)
    return rw.Inversion(observed or data(), START, **options)


def ratios(result):
    return rw.error_ratios(result.medium, TRUTH, START, SCORED)
