"""Fibres and moment tensors within a cell of a free surface."""

import jax
import numpy as np
import pytest
from free_surfaces import ROCK, plane_readings, traces
from setups import relative

import romwave as rw
from romwave.physics.contact import without_contacts
from romwave.physics.operator import build_operator
from romwave.physics.voids import without_voids
from romwave.solver.probes import build_probes

WALLS = {"top": "free"}


def test_traces_under_a_free_wall_are_those_of_a_half_space():
    """At 12 cells a wavelength. Mere interpolation leaves 13 % in the trench, and up to 100 %."""
    grid, times = rw.Grid((44, 72), 10.0, origin=(0, -280), order=4), 0.008 * np.arange(-12, 24)
    force, steps = np.array([0.6, 0.8]), 0.01 * np.r_[np.eye(2), -np.eye(2)]
    gauges = np.array([[[-10.0, 0], [10, 0]], [[0, -5], [0, 5]]])
    moments = np.array([np.eye(2), np.diag([0, 1.0]), [[0.3, 1], [1, 0]]])
    places = np.array([[130, 5], [130, 5], [123, 2.5], [130, 2.5], [126, 1]])
    receivers = [
        rw.Sensors(x=places[:2, 0], z=places[:2, 1], gauge=gauges),
        rw.Sensors(x=places[2:, 0], z=places[2:, 1], moment=moments),
    ]
    medium, source = (
        rw.Elastic(grid, *ROCK, 1.0e3, walls=WALLS),
        rw.Sensors(x=0, z=45, direction=force),
    )
    found = rw.simulate_shots(medium, source, rw.RickerPulse(12.5), receivers, times).samples
    ends = np.tile(gauges, (1, 2, 1))
    points = places[:, None] + np.r_[ends, [steps] * 3]
    vectors = np.r_[ends / np.sum(ends**2, (1, 2), keepdims=True), steps @ moments.mT / 2e-4]
    wanted = traces(plane_readings(ROCK, 45.0, force, points, vectors), times, 12.5) / 1e3
    errors = list(map(relative, np.asarray(found)[..., 0].T, wanted.T))
    assert max(errors) < 0.12 and errors[0] < 0.07


def pressed(medium, moments, place):
    """What moment tensors read of a velocity that no traction-free surface allows."""
    sensors = rw.Sensors(**{a: [x] * len(moments) for a, x in place.items()}, moment=moments)

    @jax.jit
    def read(medium):
        survey, total = rw.Survey(sensors, rw.RickerPulse(5.0), 2), 0
        for index, probe in enumerate(build_probes(medium, survey, build_operator(medium))):
            scale = medium.coefficients()[probe.field]
            phases = np.tensordot([0.5, 0.4, 0.3][: scale.ndim], np.indices(scale.shape), 1)
            field = np.sin(phases + 2 * index) / jax.numpy.where(scale > 0, scale, np.inf) ** 0.5
            total += probe.mixing @ probe.sample(field[None])[:, 0]
        return total

    return np.abs(read(without_contacts(medium)))


def stress(c11, c13, c55, turn, normal, way):
    """The moment tensor that reads a traction along some way, in a turned solid."""
    strain = turn.T @ (np.outer(normal, way) + np.outer(way, normal)) @ turn / 2
    own = 2 * c55 * strain
    own[[0, -1], [0, -1]] = [[c11, c13], [c13, 1]] @ strain[[0, -1], [0, -1]]
    return turn @ own @ turn.T


@pytest.mark.parametrize("case", ["tilted", "3-D", "void"])
def test_no_sensor_on_a_free_surface_reads_a_traction(case):
    """P speed is twice S speed, and delta is zero: c13 is a half of c33, and c55 a quarter."""
    plane, values = rw.Grid((12, 13), 1.0, order=2), (2000.0, 1000.0, 2000.0)
    if case == "3-D":
        medium = rw.Elastic(rw.Grid((6, 7, 8), 1.0, order=2), *values, epsilon=0.2, walls=WALLS)
        shears = [np.outer(a, [0, 0, 1]) + np.outer([0, 0, 1], a) for a in np.eye(3)[:2]]
        moments, place = [np.diag([0.5, 0.5, 1]), *shears], {"x": 3.3, "y": 3.1, "z": 0.0}
    elif case == "tilted":
        medium = rw.Elastic(plane, *values, epsilon=0.2, tilt=0.6, walls={"right": "free"})
        turn = np.array([[np.cos(0.6), np.sin(0.6)], [-np.sin(0.6), np.cos(0.6)]])
        moments = [stress(1.4, 0.5, 0.25, turn, [1, 0], way) for way in np.eye(2)]
        place = {"x": 12.0, "z": 5.2}
    else:
        medium, place = rw.Elastic(plane, *values, void=plane.mesh()[0] < 4.5), {"x": 6.2, "z": 4.5}
        moments = [stress(1, 0.5, 0.25, np.eye(2), [0, 1], way) for way in np.eye(2)]
    medium = medium if case == "void" else without_voids(medium)
    *tractions, strain = pressed(medium, np.array([*moments, np.eye(len(place))]), place)
    assert max(tractions) < 0.003 and strain > 0.01  # the field's slopes reach 0.5
