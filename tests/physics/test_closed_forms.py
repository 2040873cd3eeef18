"""Each system against formulas: in open space, in a cavity, at an interface and at a surface."""

import closed_forms
import numpy as np
import pytest
from scipy.constants import speed_of_light
from scipy.optimize import brentq
from setups import PULSE, relative

import romwave as rw

SPACING, SLOW, RATIO = 20.0, 1400.0, 1.5  # seven points per shortest wavelength; P over S speed
OFFSETS = np.array([[-33.0, 12.0, -21.0], [29.0, -17.0, 26.0]])
DIRECTIONS = np.array([[0.5, -0.4, 0.8], [0.9, 0.7, -0.3]])
CASES = {
    "acoustic-2d": (41, 42),
    "acoustic-3d": (27, 26, 28),
    "tm": (41, 42),
    "te": (41, 42),
    "electromagnetic-3d": (27, 26, 28),
    "elastic-2d": (41, 42),
    "elastic-3d": (35, 34, 36),
}


def homogeneous(name, grid, slow):
    if name.startswith("acoustic"):
        return rw.Acoustic(grid, slow, 1200.0)
    if name.startswith("elastic"):
        return rw.Elastic(grid, RATIO * slow, slow, 2100.0, walls="soft")
    polarisation = name.upper() if len(grid.shape) == 2 else None
    return rw.Electromagnetic(grid, (speed_of_light / slow) ** 2 / 2, 2, polarisation=polarisation)


def error(name, slow, centre, formula):
    """Of two sensors round a centre, against a formula for waves of one speed."""
    grid = rw.Grid(CASES[name], SPACING)
    size = len(grid.shape)
    lengths = SPACING * (np.array(grid.shape[::-1]) - 1)
    positions, directions = centre * lengths + OFFSETS[:, :size], DIRECTIONS[:, :size]
    named = dict(zip(grid.axes[::-1], positions.T, strict=True))
    survey = rw.Survey(
        rw.Sensors(**named, direction=None if name == "tm" else directions), PULSE, 3
    )

    scalar, longitudinal, transverse = formula(positions, survey.times, slow, lengths)
    if name.startswith("elastic"):
        vector = transverse + formula(positions, survey.times, RATIO * slow, lengths)[1]
    else:
        vector = longitudinal if name.startswith("acoustic") else transverse
    wanted = scalar if name == "tm" else closed_forms.along(vector, directions)
    found = np.asarray(rw.simulate(homogeneous(name, grid, slow), survey).matrices)
    return max(relative(found, wanted), relative(found[:, 0, 1], wanted[:, 0, 1]))


@pytest.mark.parametrize("name", CASES)
def test_homogeneous_response(name):
    found = error(name, SLOW, 0.5, lambda *args: closed_forms.unbounded(*args[:3])[:3])
    assert found < 2e-3


@pytest.mark.parametrize("name", CASES)
def test_cavity_modes(name):
    """Near a corner, and so fast that the waves meet several walls."""
    found = error(name, 2.5 * SLOW, 0.09, closed_forms.box)
    assert found < 1e-5


def strip(name, grid, contrast):
    """A guide of plane waves at 1000 m/s: the medium, their direction, and the top wall's echo.

    Below the interface the speed is 1.5 times as high, and the density or permittivity 3 times.
    """
    speed, mass = 1000 * 1.5**contrast, 3.0**contrast
    sides = dict.fromkeys(["left", "right"], "soft" if name == "elastic-s" else "hard")
    if name == "acoustic":
        return rw.Acoustic(grid, speed, 1000 * mass, walls=sides), [0, 1], 1
    if name == "elastic-p":
        walls = sides | {"top": "free"}
        return rw.Elastic(grid, speed, 0.8 * speed, 1000 * mass, walls=walls), [0, 1], 1
    if name == "sea-floor":
        medium = rw.Elastic(grid, speed, 900 * contrast, 1000 * mass, walls=sides | {"top": "soft"})
        return medium, [0, 1], 1
    if name == "elastic-s":
        return rw.Elastic(grid, 1.8 * speed, speed, 1000 * mass, walls=sides), [1, 0], -1
    permeability = (speed_of_light / speed) ** 2 / mass
    return rw.Electromagnetic(grid, mass, permeability, polarisation="TE"), [1, 0], -1


@pytest.mark.parametrize(
    "name", ["acoustic", "electromagnetic", "elastic-p", "elastic-s", "sea-floor"]
)
def test_reflection_coefficient(name):
    grid, depth, interface = rw.Grid((361, 5), 2.0, order=4), 151.3, 401.0
    medium, direction, wall = strip(name, grid, 1.0 * (grid.mesh()[0] > interface))
    survey = rw.Survey(rw.Sensors(x=4.0, z=depth, direction=direction), PULSE, 14)
    found = np.asarray(rw.simulate(medium, survey).matrices)[:, 0, 0]

    def arrival(path):
        pair = (closed_forms.autocorrelation(survey.times + s * path / 1000) for s in (1, -1))
        return sum(pair) / (2 * 8.0 * 1000)

    reflection = (1 - 1.5 * 3) / (1 + 1.5 * 3)
    echo = reflection * (arrival(2 * (interface - depth)) + 2 * wall * arrival(2 * interface))
    assert relative(found - arrival(0) - wall * arrival(2 * depth), echo) < 2e-3


@pytest.mark.parametrize("grid", [rw.Grid((61, 11), 8.0), rw.Grid((61, 4, 11), 8.0, order=2)])
def test_rayleigh_speed(grid):
    """Hard sides half a wavelength apart make a standing wave, which rings at c / wavelength."""
    wavelength, p_speed, s_speed = 160.0, 2200.0, 1250.0
    walls = dict.fromkeys(["left", "right"] + ["front", "back"] * ("y" in grid.axes), "hard")
    medium = rw.Elastic(grid, p_speed, s_speed, 2000.0, walls=walls | {"top": "free"})
    place = {"y": 12.0, "direction": [1, 0, 0]} if "y" in grid.axes else {"direction": [1, 0]}
    survey = rw.Survey(rw.Sensors(x=40.0, z=0.0, **place), rw.GaussianPulse(7.0, 1.0), 120)
    record = np.asarray(rw.simulate(medium, survey).matrices)[:, 0, 0]
    trial = np.arange(6.0, 9.0, 1e-3)
    taper = np.cos(np.pi / 2 * survey.times / survey.times[-1]) ** 2
    taper[0] /= 2
    peak = trial[np.argmax(np.cos(2 * np.pi * np.outer(trial, survey.times)) @ (taper * record))]

    def rayleigh(c):
        s, p = (c / s_speed) ** 2, (c / p_speed) ** 2
        return (2 - s) ** 2 - 4 * np.sqrt((1 - s) * (1 - p))

    assert peak * wavelength == pytest.approx(brentq(rayleigh, 0.5 * s_speed, s_speed), rel=3e-3)
