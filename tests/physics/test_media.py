"""Building media, their limits, and the systems that must agree with acoustics."""

import equinox as eqx
import jax
import numpy as np
import pytest
import setups
from scipy.constants import epsilon_0, mu_0, speed_of_light
from setups import GRID, PULSE, relative

import romwave as rw

CUBE = rw.Grid((7, 7, 7), 1.0)


def spoiled(value):
    values = np.full(GRID.shape, 1000.0)
    values[3, 4] = value
    return values


def system(**changes):
    table = {"primary": {"u": ""}, "couplings": [("w", "u", "x", 1.0)], "walls": {"fixed": []}}
    return rw.WaveSystem(**(table | {"quantities": {"u": ["u"]}} | changes))


ERRORS = {
    "grid must be a Grid": lambda: rw.Electromagnetic((9, 9), 1.0),
    r"speed must be finite and positive, but is 0 at node \(3, 4\)": lambda: rw.Acoustic(
        GRID, spoiled(0), 1e3
    ),
    "density must be finite and positive, but is nan": lambda: rw.Acoustic(GRID, 1e3, np.nan),
    "axes look swapped": lambda: rw.Acoustic(GRID, spoiled(1).T, 1e3),
    r"has the shape \(17,\), but the grid": lambda: rw.Acoustic(GRID, np.ones(17), 1e3),
    "'front' is not one": lambda: rw.Acoustic(GRID, 1e3, 1e3, walls={"front": "soft"}),
    "one of .*'conducting', 'open'": lambda: rw.Electromagnetic(GRID, 1.0, walls="soft"),
    r"not \['velocity'\]": lambda: setups.medium().replace(velocity=1.0),
    "permittivity must be finite and positive": lambda: rw.Electromagnetic(GRID, spoiled(-2)),
    "permittivity must be a real": lambda: rw.Electromagnetic(GRID, 4 + 0.1j),
    "polarisation must be 'TM'": lambda: rw.Electromagnetic(GRID, 1.0, polarisation="s"),
    "carries both polarisations": lambda: rw.Electromagnetic(CUBE, 1.0, polarisation="TE"),
    "s_speed must be finite and not negative": lambda: rw.Elastic(GRID, 2e3, spoiled(-1), 2e3),
    r"too high for p_speed.*\(3, 4\).*1720 m/s": lambda: rw.Elastic(GRID, 2e3, spoiled(1800), 2e3),
    "s_speed is too high": lambda: rw.Elastic(GRID, 2e3, 1e3, 2e3).replace(p_speed=1.1e3),
    "names unknown fields": lambda: system(quantities={"v": ["v"]}),
    "primary or dual fields, not both": lambda: system(quantities={"all": ["u", "w"]}),
    "which are not primary": lambda: system(walls={"fixed": [("w", "x")]}),
    "at least one kind of wall": lambda: system(walls={}),
    "a dual and then a primary": lambda: system(couplings=[("u", "w", "x", 1.0)]),
    "on different points": lambda: system(couplings=[("w", "u", a, 1.0) for a in "xz"]),
}


@pytest.mark.parametrize("message", ERRORS)
def test_errors(message):
    with pytest.raises(ValueError, match=message):
        ERRORS[message]()


def test_constrained_caps_the_s_speed_and_changes_nothing_else():
    valid = rw.Elastic(GRID, 2000 * setups.texture(GRID.shape, 0), spoiled(0), 2000.0)
    assert eqx.tree_equal(valid.constrained(), valid)
    capped = jax.jit(lambda s: valid.replace(s_speed=s).constrained())(spoiled(9000))
    capped.validate()
    assert eqx.tree_equal(capped.constrained(), capped)
    wanted = spoiled(0.86 * float(valid.p_speed[3, 4]))
    np.testing.assert_allclose(capped.s_speed, wanted, rtol=1e-5)


def test_speeds():
    slow, fast = rw.Elastic(GRID, 1500.0, spoiled(0), 2000.0).speeds()
    np.testing.assert_array_equal(slow, spoiled(1500))
    np.testing.assert_array_equal(fast, 1500)
    np.testing.assert_allclose(rw.Electromagnetic(GRID, 8.0, 2.0).speeds(), speed_of_light / 4)


@pytest.mark.parametrize("grid", [GRID, CUBE])
def test_free_walls_keep_the_energy_positive_up_to_the_limit(grid):
    def lowest(ratio):
        found = rw.Elastic(grid, 1.0, ratio, 1.0, walls="free").coefficients()
        values = jax.numpy.concatenate([value.ravel() for value in found.values()])
        return values[values.argmin()]  # the slope of `min` is NaN if XLA rounds it twice

    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(lowest)))(np.linspace(0, 0.86, 44))
    assert values[0] == 0
    assert (np.asarray(values)[1:] > 0).all()
    assert np.isfinite(slopes).all()


def test_an_elastic_fluid_is_acoustic():
    fluid, survey = setups.medium(), setups.general_survey()
    elastic = rw.Elastic(GRID, fluid.speed, 0.0, fluid.density, walls=setups.WALLS)
    wanted = rw.simulate(fluid, survey).matrices
    assert relative(rw.simulate(elastic, survey).matrices, wanted) < 1e-10


def test_tm_waves_are_acoustic():
    """E_y is p, and (H_z, -H_x) is v."""
    speed, density = (np.asarray(x) for x in setups.medium().parameters.values())
    maxwell = rw.Electromagnetic(GRID, 1 / (epsilon_0 * density * speed**2), density / mu_0)

    def matrices(medium, scalar, vector, direction):
        sensors = [
            rw.Sensors(x=83.0, z=17.0, quantity=scalar),
            rw.Sensors(x=141.0, z=95.0, quantity=vector, direction=direction),
        ]
        return rw.simulate(medium, rw.Survey(sensors, PULSE, 5)).matrices

    wanted = matrices(rw.Acoustic(GRID, speed, density), "pressure", "velocity", [0.6, 0.8])
    assert relative(matrices(maxwell, "electric", "magnetic", [-0.8, 0.6]), wanted) < 1e-8
