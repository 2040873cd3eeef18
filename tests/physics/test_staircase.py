"""Data that the steps of a sloping sea floor spoil are refused, and the others are about right."""

import re
import warnings

import numpy as np
import pytest
from free_surfaces import traces
from sea_floors import floor_response
from setups import relative

import romwave as rw
from romwave.observe.grid_error import quiet_plan
from romwave.physics.clearance import any_steps
from romwave.solver.plan import check_setup

SEA, ROCK = (1500.0, 1000.0), (2600.0, 1300.0, 2100.0)
FREQUENCY, OFFSET, DIP = 12.5, 150.0, np.radians(20)
DOWN, ALONG = np.array([np.cos(DIP), np.sin(DIP)]), np.array([-np.sin(DIP), np.cos(DIP)])
REFUSED = "staircase, on which it cannot slip"

pytestmark = pytest.mark.filterwarnings("ignore:.*% wrong", "ignore:.*and so will read")


def flooded(grid, sea):
    values = (np.where(sea, *pair) for pair in zip((SEA[0], 0.0, SEA[1]), ROCK, strict=True))
    return rw.Elastic(grid, *values, walls="open")


def slope(spacing=10.0):
    grid = rw.Grid((round(440 / spacing), round(480 / spacing)), spacing, origin=(-275.0, -240.0))
    z, x = grid.mesh()
    return flooded(grid, DOWN[0] * z + DOWN[1] * x < 0)


def shot(height, depth, quantity):
    """A gun above the slope, and one receiver further along it."""
    ends = (-height * DOWN - OFFSET / 2 * ALONG, depth * DOWN + OFFSET / 2 * ALONG)
    gun, receiver = (
        rw.Sensors(z=z, x=x, quantity=name)
        for (z, x), name in zip(ends, ("pressure", quantity), strict=True)
    )
    return rw.Survey(
        gun, rw.RickerPulse(FREQUENCY), 7, time_step=0.3125 / FREQUENCY, receivers=receiver
    )


def error(medium, height, depth, quantity):
    """Against the level floor's closed form, turned."""
    survey = shot(height, depth, quantity)
    found = rw.simulate_traces(medium, survey, sample_interval=0.125 / FREQUENCY)
    response = floor_response(SEA, ROCK, height, OFFSET, depth)
    exact = traces(response, np.asarray(found.times), FREQUENCY)
    wanted = exact[:, :1] if quantity == "pressure" else exact[:, 1:] @ [ALONG[::-1], DOWN[::-1]]
    return relative(np.asarray(found.samples)[..., 0], wanted)


def test_a_geophone_on_a_slope_is_refused_and_the_remedy_works():
    setup = 100.0, 1.0, "velocity"
    with pytest.raises(ValueError, match=REFUSED) as refusal:
        error(slope(), *setup)
    with any_steps():
        assert error(slope(), *setup) > 0.4
    spacing = float(re.findall(r"a spacing of ([\d.]+) m", str(refusal.value))[0])
    assert error(slope(spacing), *setup) < 0.25


def test_hydrophones_well_up_in_the_water_are_about_right():
    assert error(slope(), 200.0, -150.0, "pressure") < 0.15


@pytest.mark.parametrize(("depth", "quantity"), [(-1.0, "velocity"), (1.0, "pressure")])
def test_no_grid_mends_what_ripples_round_the_steps(depth, quantity):
    with pytest.raises(ValueError, match=r"(?i)keep sensors .* 3 cells from the contact"):
        check_setup(slope(), shot(200.0, depth, quantity))
    check_setup(slope(2.5), shot(200.0, 7.5 * depth, quantity))


def test_the_spacing_that_a_refusal_names_is_accepted():
    random, refused = np.random.default_rng(0), 0
    for height, depth in random.uniform([1, 1], [100, 120], (6, 2)):
        survey = shot(height, *((depth, "velocity") if depth > 60 else (-depth, "pressure")))
        try:
            check_setup(slope(), survey)
        except ValueError as refusal:
            refused += 1
            spacing = float(re.findall(r"a spacing of ([\d.]+) m", str(refusal))[0])
            check_setup(slope(max(x for x in (2.0, 5.0) if x <= spacing)), survey)
    assert refused > 3


def test_true_corners_and_far_steps_pass():
    grid = slope().grid
    z, x = grid.mesh()
    sensors = rw.Sensors(x=[100.0, 180.0], z=90.0)
    survey = rw.Survey(sensors, rw.RickerPulse(FREQUENCY), 4)
    with warnings.catch_warnings(action="error"):
        check_setup(flooded(grid, (z < 70) & (x < 110)), survey)
        check_setup(flooded(grid, np.hypot(z + 275, x + 240) < 60), survey)
    with pytest.raises(ValueError, match=REFUSED):
        check_setup(flooded(grid, z < 70 + 0.1 * (x - 140)), survey)


@pytest.mark.parametrize("axes", [(0, 1), (0, 2), (1, 2)])
def test_steps_in_space(axes):
    grid = rw.Grid((12, 12, 12), 10.0, origin=(-55.0, -55.0, -55.0))
    first, second = (grid.mesh()[axis] for axis in axes)
    survey = rw.Survey(rw.Sensors(x=9.0, y=9.0, z=9.0), rw.RickerPulse(FREQUENCY), 4)
    with pytest.raises(ValueError, match=REFUSED):
        check_setup(flooded(grid, np.broadcast_to(first < 0.3 * second, grid.shape)), survey)


def test_an_inversions_own_media_are_not_judged_again():
    survey = shot(100.0, 1.0, "velocity")
    assert quiet_plan(slope(), survey, rw.Compute()).contacts
    with pytest.raises(ValueError, match=REFUSED):
        check_setup(slope(), survey)
