"""Air and masks: what counts as a void, its coefficients, and sensors near one."""

import functools
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import setups
from free_surfaces import ROCK, WATER, under_air
from setups import relative

import romwave as rw
from romwave import io
from romwave.physics.clearance import check_voids, in_void, with_air_for_sensors
from romwave.physics.distance import depth_below
from romwave.physics.operator import build_operator, wall_coefficients
from romwave.physics.relief import relief
from romwave.physics.voids import lenders, void_mask, without_voids
from romwave.solver.scheme import frequency_bound

SMALL = rw.Grid((16, 17), 10.0)
Z, X = SMALL.mesh()
LEVEL, HILLSIDE = Z < 35, Z < 15 + 0.3 * X
CRACK = abs(Z - 25) < 10
coefficients = jax.jit(lambda medium: medium.coefficients())


@pytest.fixture(autouse=True)
def strict():
    with jax.numpy_dtype_promotion("strict"), jax.numpy_rank_promotion("raise"):
        yield


def same(found, wanted):
    return all(np.allclose(found[name], wanted[name], rtol=1e-12, atol=0) for name in wanted)


def test_a_gentle_hill_is_found_between_its_terraces():
    x, y = np.meshgrid(np.arange(60.0), np.arange(40.0))
    for ground in (9.2 + 3 * np.sin(x[0] / 10), 9.2 + 3 * np.sin(x / 10) + 0.1 * y):
        found = np.ceil(ground) - 0.5 - np.asarray(jax.jit(relief)(np.ceil(ground), ground > 0))
        assert np.std(found - ground) < 0.1  # the terraces themselves are 0.29 out
    cliffs = np.where(abs(x[0] - 30) < 9, 4.0, 9.0)
    assert not np.asarray(jax.jit(relief)(cliffs, cliffs > 0)).any()


def test_the_distance_from_a_plane_is_found_at_any_slope():
    (z, x), random = np.indices((70, 70)) - 34.5, np.random.default_rng(0)
    errors = []
    for angle in random.uniform(0.1, 1.3, 12):
        wanted = np.cos(angle) * z + np.sin(angle) * x + random.random()
        found = np.asarray(depth_below(wanted < 0, np.dtype(float))[0])
        errors.append((found - wanted)[(abs(wanted) < 1) & (np.hypot(z, x) < 15)])
    assert np.sqrt(np.mean(np.concatenate(errors) ** 2)) < 0.04


@pytest.mark.parametrize("material", [WATER, ROCK])
def test_air_needs_no_shorter_step_and_no_finer_grid(material):
    @jax.jit
    def bound(medium):
        operator = build_operator(medium)
        return frequency_bound(operator, wall_coefficients(medium, operator))

    plain = float(bound(under_air(SMALL, material, Z < 0)))
    assert bound(under_air(SMALL, material, LEVEL)) < 1.01 * plain
    assert bound(under_air(SMALL, material, HILLSIDE)) < 1.1 * plain
    slow, fast = map(np.asarray, under_air(SMALL, material, HILLSIDE).speeds())
    assert (slow.min(), fast.max()) == (1500, material[0])


def test_a_mask_is_air_whatever_lies_under_it():
    blank = np.where(HILLSIDE, np.nan, 1.0)
    masked = rw.Elastic(SMALL, 2600 * blank, 1500.0, 2000 * blank, void=HILLSIDE)
    assert same(coefficients(masked), coefficients(under_air(SMALL, ROCK, HILLSIDE)))
    traced = jax.jit(lambda void: rw.Acoustic(SMALL, 1500.0, 2000.0, void=void))(HILLSIDE)
    assert same(coefficients(traced), coefficients(under_air(SMALL, WATER, HILLSIDE)))


def test_a_mask_outlives_replace_and_files(tmp_path):
    medium = rw.Acoustic(SMALL, 340.0, 1.2, void=HILLSIDE)
    io.save(tmp_path / "medium.nc", medium)
    for kept in (medium, medium.replace(density=900.0), io.load(tmp_path / "medium.nc")):
        np.testing.assert_array_equal(void_mask(kept), HILLSIDE)
    assert not np.any(void_mask(under_air(SMALL, WATER, LEVEL).replace(density=900.0)))


def test_replace_takes_a_mask_and_blanks_under_one():
    masked = rw.Acoustic(SMALL, 1500.0, 1000.0).replace(void=HILLSIDE)
    blank = np.where(HILLSIDE, np.nan, 1.0)
    np.testing.assert_array_equal(void_mask(masked.replace(speed=1600 * blank)), HILLSIDE)
    np.testing.assert_array_equal(void_mask(masked.replace(void=LEVEL)), HILLSIDE | LEVEL)
    np.testing.assert_array_equal(void_mask(masked.replace(void=LEVEL, density=900.0)), LEVEL)


@pytest.mark.parametrize("blank", [0.0, np.nan])
def test_blanks_with_no_mask_ask_for_one(blank):
    with pytest.raises(ValueError, match=r"density must be finite.*pass their mask as void="):
        rw.Acoustic(SMALL, 1500.0, np.where(LEVEL, blank, 1000.0))


@pytest.mark.parametrize(
    ("air", "bottom"), [(HILLSIDE, "rigid"), (LEVEL | (Z > 115), "open")], ids=["wall", "voids"]
)
def test_waves_leave_a_plate_that_voids_bound(air, bottom):
    walls = {"top": "open", "left": "open", "right": "open", "bottom": bottom}
    survey = rw.Survey(rw.Sensors(x=80.0, z=85.0), rw.RickerPulse(10.0), 400)
    found = np.abs(np.asarray(rw.simulate(under_air(SMALL, ROCK, air, walls), survey).matrices))
    assert found[-100:].max() < min(found[100:200].max(), 0.1 * found.max())


@pytest.mark.parametrize(
    ("void", "message"),
    [(0.5 * LEVEL, "True or False.*not 0.5"), (True, "leaves no medium"), (LEVEL.T, "void has")],
)
def test_bad_masks(void, message):
    with pytest.raises(ValueError, match=message):
        rw.Acoustic(SMALL, 1500.0, 1000.0, void=void)


@pytest.mark.parametrize("densities", [(1.2, 1.2), (1.2, 0.17), (1.2, 60.0), (30.0, 7800.0)])
def test_gases_alone_and_light_matter_are_ordinary(densities):
    density = np.where(HILLSIDE, *densities)
    found = coefficients(rw.Acoustic(SMALL, 340.0, density))
    wanted = {"pressure": density * 340**2, "velocity_z": 2 / (density[1:] + density[:-1])}
    assert same(found, wanted)


def test_the_weights_leave_a_medium_with_no_void_alone():
    s_speed = np.where(LEVEL, 0.0, 1200 * setups.texture(SMALL.shape, 0))
    medium = rw.Elastic(SMALL, 2600.0, s_speed, 2000 * setups.texture(SMALL.shape, 1), walls="free")
    assert same(coefficients(medium), coefficients(without_voids(medium)))
    program = str(jax.make_jaxpr(coefficients)(without_voids(medium)))
    assert "surface_of" in str(jax.make_jaxpr(coefficients)(medium))
    assert "surface_of" not in program


def test_an_elastic_fluid_has_the_surface_of_an_acoustic_one():
    found = coefficients(rw.Elastic(SMALL, 1500.0, 0.0, 2000.0, void=HILLSIDE))
    assert same(found, coefficients(under_air(SMALL, WATER, HILLSIDE)))
    assert not np.any(found["shear_xz"])


@pytest.mark.parametrize("material", [WATER, ROCK])
def test_derivatives_are_local_and_match_differences(material):
    medium = under_air(SMALL, material, HILLSIDE)
    slopes = jax.jit(lambda change: jax.jvp(coefficients, (medium,), (change,))[1])
    lent = lenders(medium)
    random, staggering = np.random.default_rng(0), medium.system().staggering()
    for first in ([0, 0], [1, 2], [2, 1]):
        marks = np.zeros(SMALL.shape)
        marks[first[0] :: 3, first[1] :: 3] = 1
        change = jax.tree.map(lambda x, m=marks: m * x * random.normal(size=x.shape), medium)
        ahead, behind = (
            coefficients(jax.tree.map(lambda x, d, h=h: x + h * d, medium, change))
            for h in (1e-6, -1e-6)
        )
        for name, slope in slopes(change).items():
            assert relative(slope, (ahead[name] - behind[name]) / 2e-6) < 1e-6
            near = medium.between(jnp.asarray(marks * ~HILLSIDE), "".join(staggering[name]))
            assert not np.asarray(slope)[np.asarray(near).ravel()[lent[name]] == 0].any()


def survey_at(z, quantity="pressure"):
    return rw.Survey(rw.Sensors(x=80.0, z=z, quantity=quantity), rw.RickerPulse(25.0), 4)


@pytest.mark.parametrize(
    ("material", "air", "survey", "message"),
    [
        (WATER, CRACK, survey_at([90.0, 45.0]), "sensor 1 is within 1.5 cells of a narrow void"),
        (ROCK, Z < 5, survey_at([5.0, 15.0], "velocity"), "sensor 0 and 1 more are within"),
        (WATER, LEVEL, survey_at([90.0, 20.0]), "sensor 1 is in the air"),
    ],
)
def test_sensors_that_a_void_makes_inaccurate_are_named(material, air, survey, message):
    with pytest.warns(UserWarning, match=message):
        assert check_voids(under_air(SMALL, material, air), survey) == ("air" not in message)


def test_sensors_on_the_ground_and_clear_of_cracks_pass():
    with warnings.catch_warnings(action="error"):
        assert check_voids(under_air(SMALL, WATER, LEVEL), survey_at(40.0))
        assert check_voids(under_air(SMALL, WATER, CRACK), survey_at(50.0))
        assert check_voids(under_air(SMALL, ROCK, LEVEL), survey_at(35.0))
        assert check_voids(under_air(SMALL, ROCK, Z < 5, "open"), survey_at(5.0))
        assert check_voids(under_air(SMALL, ROCK, HILLSIDE), survey_at(39.0))
        assert not check_voids(under_air(SMALL, ROCK, Z < 0), survey_at(0.0))
        assert not check_voids(rw.Electromagnetic(SMALL, 1.0), survey_at(0.0))


def test_a_sensor_in_a_mask_is_refused():
    with pytest.raises(ValueError, match="sensor 1 is in a void"):
        check_voids(rw.Acoustic(SMALL, 1500.0, 1000.0, void=LEVEL), survey_at([90.0, 20.0]))


def test_air_with_a_sensor_in_it_is_a_medium():
    medium, survey = under_air(SMALL, WATER, LEVEL), survey_at([0.0, 30.0, 31.0, 90.0])
    np.testing.assert_array_equal(jax.jit(in_void)(medium, survey), [True, True, False, False])
    assert not check_voids(medium, survey_at(20.0))
    assert coefficients(without_voids(medium))["pressure"][0, 0] == pytest.approx(1.2 * 340**2)

    traced = functools.partial(jax.jit(with_air_for_sensors), medium)
    assert not np.any(void_mask(traced(survey)))
    assert np.ptp(np.asarray(traced(survey).density / medium.density)) == 0
    np.testing.assert_array_equal(traced(survey_at(90.0)).density, medium.density)
