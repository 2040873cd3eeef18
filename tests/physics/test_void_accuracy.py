"""Waves beside air at the default order, against closed forms. No warning may name the air."""

import free_surfaces
import numpy as np
import pytest
from free_surfaces import ROCK, WATER, under_air
from setups import relative

import romwave as rw
from romwave.physics.distance import depth_below

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

# A peak wavelength of the slowest wave is 12 cells.
FREQUENCY, WAVELENGTH = 12.5, 120.0
PLANE = rw.Grid((60, 72), 10.0, origin=(-260.0, -350.0))


def first_echo(medium, source, receiver):
    """From the edge of the grid, where a slope ends. Air lies above."""
    paths = []
    for index, axis in enumerate(medium.grid.axes):
        for wall in medium.grid.coordinates(axis)[[-1] if axis == "z" else [0, -1]]:
            image = np.array(source)
            image[index] = 2 * wall - image[index]
            paths.append(np.linalg.norm(image - receiver))
    return min(paths) / float(np.max(medium.speeds()[1]))


def errors(medium, points, responses, direction, frequency=FREQUENCY, end=np.inf, steps=6):
    """Of the traces from the first point to the second: pressure, and velocity if it is asked."""
    positions = dict(zip(medium.grid.axes, np.transpose(points), strict=True))
    sensors = [rw.Sensors(**positions, quantity="pressure")]
    if isinstance(medium, rw.Elastic):
        sensors.append(rw.Sensors(**positions, direction=direction))
    survey = rw.Survey(sensors, rw.RickerPulse(frequency), steps, time_step=0.3125 / frequency)
    found = rw.simulate_traces(medium, survey, sample_interval=0.125 / frequency)
    samples, times = np.asarray(found.samples), np.asarray(found.times)
    early = times < end
    assert times[early][-1] > np.linalg.norm(np.subtract(*points)) / 1500
    return [
        relative(
            samples[early, 2 * i + 1, 2 * i],
            free_surfaces.traces(response, times, frequency)[early],
        )
        for i, response in enumerate(responses)
    ]


def errors_under_a_plane(grid, material, normal, depth, offset=WAVELENGTH, **options):
    """The plane has a whole-number normal, and lies midway between two layers of nodes."""
    size, length = len(normal), np.linalg.norm(normal)
    air = sum(n * mesh for n, mesh in zip(normal, grid.mesh(), strict=True)) < 0
    down, along = np.array(normal) / length, np.zeros(size)
    along[[0, -1]] = np.array([-normal[-1], normal[0]]) / np.hypot(normal[0], normal[-1])
    middle = down * (depth - grid.spacing / 2 / length)
    points = [middle - along * offset / 2, middle + along * offset / 2]
    forms = [free_surfaces.plane_pressure, free_surfaces.plane_velocity][: 1 + (material[1] > 0)]
    responses = [form(material, offset, depth, depth, size) for form in forms]
    medium = under_air(grid, material, air, walls="open" if size == 2 else None)
    if size == 3:
        options["end"] = first_echo(medium, *points) - 0.8 / FREQUENCY
    elif any(normal[1:]):
        options.setdefault("end", first_echo(medium, *points) - 0.4 / FREQUENCY)
    return errors(medium, points, responses, down[::-1], **options)


def error_beside_a_hole(material, radius, centre=0j, **options):
    """The circle has the area and the centre of the empty nodes. Positions are x + i z."""
    z, x = np.broadcast_arrays(*PLANE.mesh())
    hole = abs(x + 1j * z - centre) < radius
    radius, centre = PLANE.spacing * np.sqrt(hole.sum() / np.pi), (x + 1j * z)[hole].mean()
    source, receiver = (radius + 80) * np.exp([0.3j, 1.2j])
    points = [(p.imag, p.real) for p in (centre + source, centre + receiver)]
    response = free_surfaces.hole_pressure(material, radius, source, receiver)
    medium = under_air(PLANE, material, hole, walls="open")
    return errors(medium, points, [response], [0.0, 1.0], **options)[0]


@pytest.mark.parametrize("normal", [(1, 0), (10, 1), (4, 1), (2, 1), (4, 3), (1, 1), (1, 3)])
def test_water_under_air_has_an_image_source(normal):
    (error,) = errors_under_a_plane(PLANE, WATER, normal, 42.0)
    assert error < (0.005 if 0 in normal else 0.03)


@pytest.mark.parametrize(
    ("normal", "depth"),
    [((1, 0), 35.0), ((1, 1), 35.0), ((4, 1), 120.0), ((2, 1), 120.0), ((1, 3), 120.0)],
)
def test_rock_under_air_solves_lambs_problem(normal, depth):
    assert max(errors_under_a_plane(PLANE, ROCK, normal, depth)) < 0.03


@pytest.mark.parametrize("normal", [(1, 0), (10, 1), (4, 1), (2, 1), (4, 3), (1, 1), (1, 3)])
def test_sensors_half_a_cell_below_sloping_ground(normal):
    assert errors_under_a_plane(PLANE, WATER, normal, 5.0)[0] < 0.05
    pressure, velocity = errors_under_a_plane(PLANE, ROCK, normal, 5.0)
    assert velocity < 0.04
    assert pressure < 0.05


@pytest.mark.parametrize(
    ("material", "radius", "frequency"),
    [
        (WATER, 42.0, FREQUENCY),
        (WATER, 42.0, FREQUENCY / 2),
        (WATER, 95.0, FREQUENCY),
        (ROCK, 42.0, FREQUENCY),
        (ROCK, 42.0, FREQUENCY / 2),
        (ROCK, 95.0, FREQUENCY),
    ],
)
def test_a_circular_hole(material, radius, frequency):
    assert error_beside_a_hole(material, radius, frequency=frequency) < 0.03


def test_fairing_rounds_a_circle_and_leaves_a_box():
    z, x = np.broadcast_arrays(*PLANE.mesh())
    circle, box = np.hypot(z, x) / 10 - 4.26, np.maximum(abs(z), abs(x)) / 10 - 4.5
    for exact, part in ((circle, True), (box, np.minimum(abs(z), abs(x)) < 15)):
        found = np.asarray(depth_below(exact < -0.03, np.dtype(float))[0])
        assert abs(found - exact)[(abs(exact) < 0.6) & part].max() < 0.15


@pytest.mark.parametrize(("depth", "limit"), [(0.42, 0.03), (0.05, 0.05)])
@pytest.mark.parametrize("normal", [(1, 0), (10, 1), (4, 1), (2, 1), (4, 3), (1, 1), (1, 3)])
def test_radar_under_air_solves_sommerfelds_problem(normal, depth, limit):
    grid, frequency = rw.Grid((40, 48), 0.1, origin=(-1.6, -2.3)), 1e8 / 1.2
    (z, x), down = grid.mesh(), np.array(normal) / np.hypot(*normal)
    air = normal[0] * z + normal[1] * x < -1e-9
    medium = rw.Electromagnetic(grid, np.where(air, 1.0, 9.0), walls="open")
    middle = down * (depth - grid.spacing / 2 / np.hypot(*normal))
    z, x = middle[:, None] + np.outer([-down[1], down[0]], [-0.6, 0.6])
    survey = rw.Survey(
        rw.Sensors(x=x, z=z), rw.RickerPulse(frequency), 6, time_step=0.3 / frequency
    )
    found = rw.simulate_traces(medium, survey, sample_interval=0.125 / frequency)
    response = free_surfaces.ground_electric(9.0, 1.2, depth)
    wanted = free_surfaces.traces(response, np.asarray(found.times), frequency)
    assert relative(found.samples[:, 1, 0], wanted) < limit


def test_a_plane_in_space():
    grid = rw.Grid((30, 40, 42), 10.0, origin=(-60.0, -200.0, -210.0))
    assert errors_under_a_plane(grid, WATER, (5, 2, 1), 35.0, offset=60.0, steps=1)[0] < 0.03
