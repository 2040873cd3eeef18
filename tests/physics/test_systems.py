"""One suite for every wave system and dimension."""

import numpy as np
import pytest
from setups import assert_theorem, texture

import romwave as rw
from romwave.diagnostics.checks import default_survey

PLANE = rw.Grid((12, 13), 10.0, order=4)
SPACE = rw.Grid((6, 6, 6), 10.0, order=2)


def acoustic(grid):
    speed, density = 1500 * texture(grid.shape, 0), 1000 * texture(grid.shape, 1) ** 3
    return rw.Acoustic(grid, speed, density, walls={"top": "hard", "left": "hard"})


def electromagnetic(grid, polarisation=None):
    values = 4 * texture(grid.shape, 0) ** 2, texture(grid.shape, 1)
    return rw.Electromagnetic(grid, *values, polarisation=polarisation)


def elastic(grid):
    """With a pocket of fluid that touches a free wall, and all kinds of wall."""
    s_speed = 1000 * texture(grid.shape, 2)
    s_speed[:2, ..., -3:] = 0
    p_speed, density = 1700 * texture(grid.shape, 0), 2000 * texture(grid.shape, 1)
    walls = {"top": "free", "left": "free", "bottom": "rigid", "right": "hard"}
    walls |= {"front": "free", "back": "soft"} if "y" in grid.axes else {}
    return rw.Elastic(grid, p_speed, s_speed, density, walls=walls)


def attenuating(medium):
    return medium.replace(quality=10 * texture(medium.grid.shape, 3) ** 4)


def conducting(medium):
    return medium.replace(conductivity=2e-5 * texture(medium.grid.shape, 3) ** 4)


SYSTEMS = {
    "acoustic-2d": lambda: acoustic(PLANE),
    "acoustic-3d": lambda: acoustic(SPACE),
    "electromagnetic-tm": lambda: electromagnetic(PLANE, "TM"),
    "electromagnetic-te": lambda: electromagnetic(PLANE, "TE"),
    "electromagnetic-3d": lambda: electromagnetic(SPACE),
    "elastic-2d": lambda: elastic(PLANE),
    "elastic-3d": lambda: elastic(SPACE),
    "acoustic-lossy": lambda: attenuating(acoustic(PLANE)),
    "electromagnetic-lossy": lambda: conducting(electromagnetic(PLANE, "TE")),
    "elastic-lossy": lambda: attenuating(elastic(PLANE)),
}


@pytest.fixture(scope="module", params=SYSTEMS)
def case(request):
    """A medium, and a survey with enough of the box's few modes in its band for a ROM."""
    medium = SYSTEMS[request.param]()
    survey = default_survey(medium)
    if "y" in medium.grid.axes:
        top = 3 * survey.top_frequency
        survey = rw.Survey(survey.sensors, rw.GaussianPulse(0.6 * top, 0.4 * top), 4)
    return medium, survey


pytestmark = pytest.mark.filterwarnings(
    "ignore:the shortest wavelength", "ignore:.*a step in a fluid's contact"
)


def test_operator_energy_and_derivatives(case):
    report = rw.check_system(*case)
    assert report, report
    assert len(report.errors) == 7
    assert report.errors["reciprocity derivative"] < 1e-3


def test_theorem(case):
    data = rw.simulate(*case)
    assert np.abs(np.asarray(data.matrices)[1, 0, 2]) > 0
    snapshots = rw.simulate_snapshots(*case)
    if not case[0].system().losses:
        assert_theorem(data, snapshots)
        return
    # With loss the mass matrix stays positive, but is no longer the snapshots' Gramian.
    mass = np.asarray(rw.build_rom(data, floor=0.0).mass)
    vectors = np.asarray(snapshots.vectors())[:-1].reshape(len(mass), -1)
    assert np.linalg.eigvalsh(mass).min() > 0
    assert np.trace(vectors @ vectors.T) < 0.9 * np.trace(mass)
