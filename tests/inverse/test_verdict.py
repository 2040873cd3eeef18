"""A verdict is about the result: not about the start, and not blind to the bounds."""

import dataclasses

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from quick import quick_inversions  # noqa: F401

import romwave as rw
from romwave.inverse.verdict import echoless
from romwave.observe.aperture import geometry

GRID = rw.Grid((18, 20), 20.0, order=4)
Z, X = GRID.mesh()
START = rw.Acoustic(GRID, 1500.0, 1000.0)
BUMP = np.exp(-((Z - 250) ** 2 + (X - 200) ** 2) / 40**2) * (Z > 170)
SURVEY = rw.Survey(rw.Sensors(x=np.linspace(50, 330, 4), z=50.0), rw.GaussianPulse(6.0, 4.0), 9)


def bump(size):
    return START.replace(speed=1500 + size * BUMP)


def verdict(start, medium, **options):
    """That on a medium, in an inversion from some start."""
    options |= {"fixed": "density", "region": {"z": (160, None)}, "basis": rw.Hats(spacing=20.0)}
    inversion = rw.Inversion(rw.simulate(bump(250), SURVEY), start, **options)
    state = inversion.init()
    changes = np.log(np.asarray(medium.speed / start.speed)).ravel()
    lattice = inversion._task.space(state.stage).lattices[0]
    unknowns = np.linalg.lstsq(np.kron(*lattice.lines).T, changes)[0]
    return inversion.result(dataclasses.replace(state, unknowns=jnp.asarray(unknowns))).verdict


@pytest.mark.parametrize(("size", "fits"), [(245, True), (100, False)])
def test_the_start_does_not_count(size, fits):
    far, same = (verdict(start, bump(size)) for start in (START, bump(size)))
    assert far.fits == same.fits == fits and far.times == same.times
    np.testing.assert_allclose(far.unexplained, same.unexplained, rtol=1e-6)


def test_a_bound_that_holds_the_medium_is_named():
    held = verdict(START, bump(250), bounds={"speed": (None, 1560.0)})
    assert "speed at its upper bound of 1560" in str(held) and not held.fits
    assert not verdict(START, bump(250), bounds={"speed": (1500.0, 1800.0)}).advice


def test_the_direct_waves_are_those_of_what_surrounds_the_sensors():
    layers = START.replace(speed=np.where(Z < 50, 1200, np.where(Z < 200, 1500, 2500.0)))
    found = echoless(layers.replace(void=Z > 320), geometry(layers, SURVEY))
    np.testing.assert_array_equal(found.speed[Z <= 320], np.minimum(layers.speed, 1500)[Z <= 320])
    assert np.all(np.asarray(found.density)[Z > 320] < 1)


def test_a_module_that_begins_outside_the_bounds_is_refused():
    class Uniform(eqx.Module):
        speed: jnp.ndarray

        def __call__(self, start):
            return start.replace(speed=self.speed)

    with pytest.raises(ValueError, match="outside its bounds of 375 to 7500: is it in SI units"):
        options = {"basis": Uniform(jnp.array(1.5)), "optimiser": optax.adam(0.1)}
        rw.Inversion(rw.simulate(START, SURVEY), START, **options)


@pytest.mark.parametrize(
    ("left", "allowed", "words"), [(0.014, 0.006, ("1.4%", "0.6%")), (0.31, 0.12, ("31%", "12%"))]
)
def test_a_verdict_prints_enough_digits_to_show_why_it_fails(left, allowed, words):
    shares = {"unexplained": (left,), "noise": (0.0,), "allowed": (allowed,)}
    text = str(rw.Verdict(fits=False, times=(1.0,), **shares))
    assert f"leaves {words[0]} of" in text and text.endswith(f"allow {words[1]}")
