"""Sensors beside a sea floor, a void and a metal read their own side, and metal echoes rightly."""

import warnings

import closed_forms
import jax
import numpy as np
import pytest
from free_surfaces import traces
from scipy.constants import speed_of_light
from sea_floors import floor_response
from setups import PULSE, relative, texture

import romwave as rw
from romwave.observe.amplitudes import field_roots
from romwave.solver.plan import check_setup

SEA, SEDIMENT, LIMESTONE = (1500.0, 1000.0), (2400.0, 1200.0, 2000.0), (3800.0, 2000.0, 2500.0)
DEPTHS = np.array([-6.0, -2.0, 2.0, 6.0])  # below the floor, in a grid of 10 m
HEIGHT, OFFSET, FREQUENCY = 80.0, 100.0, 9.0


def sea_floor(grid, solid, sea, walls=None):
    values = (np.where(sea, *pair) for pair in zip((SEA[0], 0.0, SEA[1]), solid, strict=True))
    return rw.Elastic(grid, *values, walls=walls)


def floor_errors(medium, solid, place, components, scale=1.0):
    """As [depth, quantity], for pressure and then the velocity along and across the floor."""
    gun, where = rw.Sensors(**place(0.0, -HEIGHT), quantity="pressure"), place(OFFSET, DEPTHS)
    receivers = [rw.Sensors(**where, quantity="pressure"), rw.Sensors(**where)]
    survey = rw.Survey(gun, rw.RickerPulse(FREQUENCY), 4, receivers=receivers)
    with warnings.catch_warnings(action="ignore"):
        found = rw.simulate_traces(medium, survey, sample_interval=0.125 / FREQUENCY)
    pressure, motion = np.split(scale * np.asarray(found.samples)[..., 0], [len(DEPTHS)], axis=1)
    samples = np.dstack([pressure, motion.reshape(*pressure.shape, -1)[..., components]])
    forms = (floor_response(SEA, solid, HEIGHT, OFFSET, depth) for depth in DEPTHS)
    wanted = np.stack([traces(x, np.asarray(found.times), FREQUENCY) for x in forms], axis=1)
    return np.linalg.norm(samples - wanted, axis=0) / np.linalg.norm(wanted, axis=0)


@pytest.mark.parametrize("solid", [SEDIMENT, LIMESTONE])
def test_each_side_of_a_sea_floor_has_its_own_motion(solid):
    grid = rw.Grid((14, 13), 10.0, origin=(-95.0, -13.0))
    medium = sea_floor(grid, solid, grid.mesh()[0] < 0, "open")
    errors = floor_errors(medium, solid, lambda x, z: {"x": x, "z": z}, [0, 1])
    assert errors.max() < 0.1, errors.round(3)


def test_an_upright_contact_in_space():
    """Between two hard walls this close, a point's waves are those of a line."""
    grid = rw.Grid((7, 14, 13), 10.0, origin=(0.0, -95.0, -13.0))
    walls = dict.fromkeys(["left", "right", "front", "back"], "open") | {
        "top": "hard",
        "bottom": "hard",
    }
    medium = sea_floor(grid, SEDIMENT, grid.mesh()[1] < 0, walls)
    errors = floor_errors(medium, SEDIMENT, lambda x, y: {"x": x, "y": y, "z": 30.0}, [0, 1], 60.0)
    assert errors[:, 1:].max() < 0.1, errors.round(3)


def test_amplitudes_are_scaled_by_a_sensors_own_side():
    grid = rw.Grid((14, 13), 10.0, origin=(-95.0, -13.0))
    z = grid.mesh()[0]
    medium = sea_floor(grid, SEDIMENT, z < 0).replace(void=z < -60)
    positions = np.array([[-58.0, 40.0], [-2.0, 40.0], [0.0, 40.0], [2.0, 40.0]])
    found = field_roots(medium, ["velocity_z"] * 4, positions)
    np.testing.assert_allclose(found**-2, [1000, 1000, 2000, 2000])


@pytest.mark.parametrize(
    ("dip", "sensors", "message"),
    [
        (0.0, {"z": -3.0}, "in the fluid, at most 3 m from the solid"),
        (0.0, {"z": 5.0, "quantity": "pressure"}, "will read the solid's pressure"),
        (0.2, {"z": -90.0, "quantity": "pressure"}, r"some 2\d % wrong"),
        (0.0, {"z": 0.0}, None),
        (0.0, {"z": 0.0, "quantity": "pressure"}, None),
    ],
)
def test_sensors_that_miss_a_floor_or_stand_at_its_steps_are_named(dip, sensors, message):
    grid = rw.Grid((14, 13), 10.0, origin=(-95.0, -13.0))
    z, x = grid.mesh()
    survey = rw.Survey(rw.Sensors(x=40.0, **sensors), rw.RickerPulse(FREQUENCY), 4)
    with pytest.warns(match=message) if message else warnings.catch_warnings(action="error"):
        check_setup(sea_floor(grid, SEDIMENT, z < dip * x), survey)


SLOW = 1400.0
PERMITTIVITY = (speed_of_light / SLOW) ** 2


def behind_a_mirror(name, grid, mirror, permeability=1.0):
    """A medium with one speed, whose mirror is a void or a metal."""
    if name == "sound":
        return rw.Acoustic(grid, SLOW, 1000.0, void=mirror)
    values = np.where(mirror, 1.0, PERMITTIVITY), np.where(mirror, permeability, 1.0)
    polarisation = name if len(grid.shape) == 2 else None
    return rw.Electromagnetic(grid, *values, conductivity=1e10 * mirror, polarisation=polarisation)


def mirror_error(name, grid, normal, permeability=1.0, steps=3):
    """Between sensors 0.6 and 1.3 cells from a plane, against their images."""
    size, down = len(normal), np.array(normal[::-1]) / np.linalg.norm(normal)
    mirror = sum(n * mesh for n, mesh in zip(normal, grid.mesh(), strict=True)) < -1e-6
    along = np.zeros(size)
    along[[0, -1]] = down[-1], -down[0]
    surface = -down * grid.spacing / 2 / np.linalg.norm(normal)
    heights = grid.spacing * np.outer([0.6, 1.3], down)
    feet = surface + np.outer([-31.0, 44.0], along / np.linalg.norm(along))
    directions = np.array([[0.5, -0.4, 0.8], [0.9, 0.7, -0.3]])[:, :size]
    named = dict(zip(grid.axes[::-1], (feet + heights).T, strict=True))
    survey = rw.Survey(
        rw.Sensors(**named, direction=None if name == "TM" else directions), PULSE, steps
    )
    found = rw.simulate(behind_a_mirror(name, grid, mirror, permeability), survey).matrices

    positions = np.concatenate([feet + heights, feet - heights])
    scalar, longitudinal, transverse, _ = closed_forms.unbounded(positions, survey.times, SLOW)
    turned = np.concatenate([directions, directions - 2 * np.outer(directions @ down, down)])
    vector = closed_forms.along(longitudinal if name == "sound" else transverse, turned)
    both = scalar if name == "TM" else vector
    return relative(found, both[:, :2, :2] - both[:, :2, 2:])


PLANE = rw.Grid((41, 42), 20.0, origin=(-400.0, -400.0))


@pytest.mark.parametrize("normal", [(1, 0), (5, 1), (3, 2), (-1, 0), (0, 1)])
@pytest.mark.parametrize("name", ["sound", "TM", "TE"])
def test_a_void_or_a_metal_is_a_mirror(name, normal):
    assert mirror_error(name, PLANE, normal, permeability=300.0) < 0.05


@pytest.mark.parametrize("name", ["sound", "light"])
def test_a_mirror_in_space(name):
    grid = rw.Grid((21, 24, 26), 20.0, origin=(-140.0, -240.0, -260.0))
    assert mirror_error(name, grid, (4, 1, 2), permeability=300.0, steps=2) < 0.05


@pytest.mark.parametrize("name", ["sound", "TE"])
def test_a_sensor_reads_nothing_from_behind_a_sheet(name):
    """The windows reach through a sheet of three nodes, and so would the waves but for it."""
    medium = behind_a_mirror(name, PLANE, abs(PLANE.mesh()[0]) < 30)
    sensors = rw.Sensors(x=[-31.0, 44.0], z=[-37.0, 37.0], direction=[0.6, 0.8])
    with pytest.warns(match="narrow void"):
        found = np.asarray(rw.simulate(medium, rw.Survey(sensors, PULSE, 3)).matrices)
    assert abs(found[:, 0, 1]).max() < 2e-3 * found[0, 0, 0]


RADAR = rw.Grid((14, 15), 0.004)
PLATE = RADAR.mesh()[0] > 0.034


def plate(conductivity, permeability):
    values = np.where(PLATE, permeability, 1.0)
    return rw.Electromagnetic(RADAR, 6.0, values, conductivity=conductivity * PLATE)


def antenna(z=0.02):
    return rw.Survey(rw.Sensors(x=0.03, z=z), rw.RickerPulse(7e8), 3)


def test_conductors_that_the_grid_cannot_hold_are_named():
    with warnings.catch_warnings(action="error"):
        for harmless in ((1.4e6, 1000.0), (300.0, 1.0), (0.01, 4.0)):
            check_setup(plate(*harmless), antenna())
    with pytest.warns(match=r"would echo \d+ % wrongly"):
        check_setup(plate(1e6, 1e4), antenna())
    with pytest.raises(ValueError, match=r"300 S/m, permeability 100\).* A spacing of 5.5e-05 m"):
        check_setup(plate(300.0, 100.0), antenna())
    with pytest.raises(ValueError, match="sensor 0 is in metal"):
        check_setup(plate(1e6, 1.0), antenna(0.045))
    slow = rw.Survey(rw.Sensors(x=0.03, z=0.02), rw.RickerPulse(7e6), 3)
    with pytest.raises(ValueError, match="would echo 100 % wrongly"):  # its skin is 7 mm
        check_setup(plate(700.0, 1.0), slow)


def test_metal_under_jit(refused):
    simulate = jax.jit(lambda medium: rw.simulate(medium, antenna(0.031)).matrices)
    wanted = rw.simulate(plate(1.4e6, 1.0), antenna(0.031)).matrices
    assert relative(simulate(plate(1.4e6, 100.0)), wanted) < 1e-9
    refused("a conductor would echo wrongly", simulate, plate(300.0, 100.0))
    buried = plate(0.0, 1.0).replace(conductivity=1e6 * (RADAR.mesh()[0] > 0.02))
    refused("a sensor is in a void or in metal", simulate, buried)


def shore():
    """A lossy hillside that runs down into a lake, with sensors beside both surfaces."""
    grid = rw.Grid((16, 17), 10.0, order=4)
    z, x = grid.mesh()
    lake = (z < 85) & (x > 95)
    medium = rw.Elastic(
        grid,
        p_speed=2000 * texture(grid.shape, 0),
        s_speed=np.where(lake, 0, 1100 * texture(grid.shape, 1)),
        density=np.where(lake, 1000, 2000 * texture(grid.shape, 2)),
        quality=30.0,
        void=z < np.minimum(18 + 0.4 * x, 55),
    )
    sensors = [
        rw.Sensors(x=[42.0, 131.0], z=[37.0, 87.0], direction=[0.6, 0.8]),
        rw.Sensors(x=124.0, z=68.0, quantity="pressure"),
    ]
    return medium, rw.Survey(sensors, rw.GaussianPulse(6.0, 4.0), 4)


def test_the_fast_jacobian_beside_voids_and_contacts():
    start, survey = shore()
    truth = start.replace(density=start.density * texture(start.grid.shape, 3) ** 0.2)
    data = rw.simulate(truth, survey)
    options = {"objective": "fwi", "basis": rw.Hats(number={"z": 4, "x": 4}), "fixed": "quality"}
    inversion = rw.Inversion(
        data, start, region={"z": (0, None)}, strategy=rw.Schedule(), **options
    )
    state, optimiser = inversion.init(), rw.GaussNewton()
    problem = inversion._problem_at(state)
    solved = optimiser.route(problem).solve(problem, state.unknowns)
    fast = optimiser.normal(problem, state.unknowns, solved, inversion._key(0)).gradient
    for direction in np.random.default_rng(0).normal(size=(2, len(fast))):
        ahead, behind = (problem.value(state.unknowns + h * direction) for h in (1e-5, -1e-5))
        assert relative(2 * fast @ direction, (ahead - behind) / 2e-5) < 2e-3
