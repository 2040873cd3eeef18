"""Sensors that can record nothing, or lie outside the grid, are reported under every transform."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from setups import GRID, PULSE

import romwave as rw
from romwave.solver.plan import check_setup

WATER = rw.Acoustic(GRID, 1500.0, 1000.0)
ROCK = rw.Elastic(GRID, 2600.0, 1500.0, 2000.0, walls={"top": "free"})
GROUND = rw.Electromagnetic(GRID, 4.0)


def survey(medium, **sensors):
    scale = 1e5 if medium is GROUND else 1
    return rw.Survey(rw.Sensors(**sensors), rw.GaussianPulse(6 * scale, 4 * scale), 3)


@pytest.mark.parametrize(
    ("medium", "sensors", "wall"),
    [
        (WATER, {"x": [50.0, 90.0], "z": [40.0, 0.0], "quantity": "pressure"}, "soft top"),
        (WATER, {"x": 50.0, "z": 300.0, "direction": [1.0, 0.0]}, "soft bottom"),
        (ROCK, {"x": 320.0, "z": 50.0}, "rigid right"),
        (GROUND, {"x": 0.0, "z": 50.0}, "conducting left"),
    ],
)
def test_the_wall_that_silences_a_sensor_is_named(medium, sensors, wall):
    with pytest.warns(UserWarning, match=f"records nothing .* lies on the {wall} wall"):
        check_setup(medium, survey(medium, **sensors))


def test_sensors_that_hear_on_a_side_pass_in_silence(recwarn):
    on_top = {"x": 50.0, "z": 0.0}
    check_setup(WATER, survey(WATER, **on_top))
    check_setup(ROCK, survey(ROCK, **on_top))
    for kind in ("hard", "open", "padded"):
        medium = rw.Acoustic(GRID, 1500.0, 1000.0, walls=kind)
        check_setup(medium, survey(medium, quantity="pressure", **on_top))
    assert not recwarn


def test_a_sensor_in_a_mask_is_refused_and_one_in_air_hears_the_air():
    sky = GRID.mesh()[0] < 110
    array = survey(WATER, x=50.0, z=45.0, quantity="pressure")
    with pytest.raises(ValueError, match="sensor 0 is in a void"):
        rw.simulate(WATER.replace(void=sky), array)
    airy = WATER.replace(density=np.where(sky, 1.2, 1000.0))
    found, wanted = (
        rw.simulate(m, array).matrices for m in (airy, airy.replace(density=100 * airy.density))
    )
    assert np.any(found) and np.allclose(found, wanted, rtol=1e-9, atol=0)


def heard(depth):
    sensors = rw.Sensors(x=50.0, z=depth, quantity="pressure")
    return rw.simulate(WATER, rw.Survey(sensors, PULSE, 3)).matrices[0, 0, 0]


@pytest.mark.parametrize(
    "transform",
    [
        lambda f: lambda z: jax.vmap(f)(jnp.array([70.0, z]))[1],
        lambda f: jax.jit(jax.grad(f)),
    ],
    ids=["vmap", "jit-of-grad"],
)
def test_traced_sensors_are_checked_when_they_run(transform, refused):
    function = transform(heard)
    assert np.isfinite(value := function(50.0)) and value != 0
    for depth in (301.0, -40.0, 0.0, np.nan):
        refused("outside the grid, or on a wall", function, depth)
