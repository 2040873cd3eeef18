"""Transversely isotropic solids: their waves, their open sides, and the values that are refused."""

import jax
import numpy as np
import pytest
from quick import quick_compilation  # noqa: F401

import romwave as rw
from romwave.inverse.parameters.limits import free_nodes
from romwave.observe.grid_error import refined

ROCK = {"p_speed": 2400.0, "s_speed": 1400.0, "density": 2100.0}
PLANE = rw.Grid((12, 13), 20.0)


def christoffel(wavevector, epsilon, delta, gamma=0.0, tilt=0.0):
    """Phase speeds and motions [mode, component] of the rock, for a vector (x, y, z)."""
    c33, c55 = ROCK["p_speed"] ** 2, ROCK["s_speed"] ** 2
    c11, c66 = c33 * (1 + 2 * epsilon), c55 * (1 + 2 * gamma)
    c13 = np.sqrt(2 * delta * c33 * (c33 - c55) + (c33 - c55) ** 2) - c55
    voigt = np.diag([c11, c11, c33, c55, c55, c66])
    voigt[0, 1] = voigt[1, 0] = c11 - 2 * c66
    voigt[:2, 2] = voigt[2, :2] = c13
    index = np.array([[0, 5, 4], [5, 1, 3], [4, 3, 2]])
    axes = np.array([[np.cos(tilt), 0, -np.sin(tilt)], [0, 1, 0], [np.sin(tilt), 0, np.cos(tilt)]])
    n = axes @ wavevector / np.linalg.norm(wavevector)
    squares, motions = np.linalg.eigh(
        np.einsum("ijkl,j,l", voigt[index[..., None, None], index], n, n)
    )
    return np.sqrt(squares), motions.T @ axes


def speed_errors(medium, place, wavevectors, wave, **thomsen):
    """Each plane wave in the snapshots turns by its frequency, which three of them give."""
    grid, axes = medium.grid, medium.grid.axes[::-1]
    pulse = rw.RickerPulse(10.0 if len(axes) == 2 else 7.0)
    sensor = rw.Sensors(**place, direction=[0.5, 0.6, 0.7][: len(axes)])
    survey = rw.Survey(sensor, pulse, 2, time_step=0.02)  # no wave turns by half a cycle in it
    snapshots, errors = rw.simulate_snapshots(medium, survey), []
    for k in wavevectors:
        amplitudes = np.zeros((3, 3), complex)
        for component in axes:
            values = np.asarray(snapshots.fields[f"velocity_{component}"])[:, 0]
            for axis in axes:
                line = snapshots.grid.coordinates(axis)
                line = line[1:] - grid.spacing / 2 if axis == component else line
                values = values @ wave(k["xyz".index(axis)] * line, axis == component)
            amplitudes[:, "xyz".index(component)] = values
        for speed, motion in zip(*christoffel(k, **thomsen), strict=True):
            if len(axes) == 3 or abs(motion[1]) < 0.5:
                before, now, after = amplitudes @ motion
                turn = np.arccos(((before + after) / (2 * now)).real)
                errors.append(turn / survey.time_step / np.linalg.norm(k) / speed - 1)
    return np.abs(errors)


def test_phase_speeds_under_a_tilted_axis():
    thomsen = {"epsilon": 0.25, "delta": -0.1, "tilt": 0.5}
    medium = rw.Elastic(rw.Grid((104, 105), 20.0), **ROCK, **thomsen)  # no wave reaches a wall
    angles = np.radians(np.arange(0, 180, 15))
    ks = 2 * np.pi / 260 * np.stack([np.sin(angles), 0 * angles, np.cos(angles)], 1)
    errors = speed_errors(
        medium, {"x": 1033.0, "z": 1027.0}, ks, lambda x, _: np.exp(1j * x), **thomsen
    )
    assert len(errors) == 24 and errors.max() < 1e-4


def test_phase_speeds_in_space():
    """Between soft walls, plane waves stand."""
    thomsen = {"epsilon": 0.2, "delta": 0.3, "gamma": 0.15}
    medium = rw.Elastic(rw.Grid((21, 21, 21), 20.0, order=4), **ROCK, **thomsen, walls="soft")
    ks = np.pi / 400 * np.array([[1, 1, 3], [1, 2, 2], [2, 1, 1], [3, 1, 1]])

    def wave(phase, along):
        return np.cos(phase) if along else np.sin(phase)

    errors = speed_errors(medium, {"x": 63.0, "y": 47.0, "z": 85.0}, ks, wave, **thomsen)
    assert len(errors) == 12 and errors.max() < 1e-3


def test_open_sides_absorb_waves_that_carry_energy_against_their_phase():
    """With delta far above epsilon, S waves do, and a perfectly matched layer would blow up."""
    walls = dict.fromkeys(["bottom", "left", "right"], "open") | {"top": "free"}
    sea = PLANE.mesh()[1] > 190
    rock = ROCK | {"s_speed": np.where(sea, 0.0, ROCK["s_speed"])}
    medium = rw.Elastic(PLANE, **rock, epsilon=0.05, delta=0.3, tilt=0.7, walls=walls)
    survey = rw.Survey(rw.Sensors(x=83.0, z=107.0, direction=[0.6, 0.8]), rw.RickerPulse(4.0), 120)
    found = np.abs(np.asarray(rw.simulate(medium, survey).matrices))
    assert found[-30:].max() < 1e-3 * found.max()


def test_the_extreme_speeds_are_those_of_any_direction():
    angles = np.linspace(0, np.pi / 2, 91)
    speeds = np.array([christoffel([np.sin(a), 0, np.cos(a)], 0.0, 0.3)[0] for a in angles])
    slow, fast = rw.Elastic(PLANE, **ROCK, delta=0.3).speeds()
    assert (slow.min(), fast.max()) == pytest.approx((speeds.min(), speeds.max()), rel=2e-3)


@pytest.mark.parametrize(
    ("shape", "name", "value", "message"),
    [
        ((12, 13), "epsilon", -0.46, r"epsilon is too low.*-0.46 at node \(3, 4\).*least -0.447"),
        ((12, 13), "delta", 1.2, r"epsilon is too low.* 0 at node \(3, 4\)"),
        ((12, 13), "delta", -0.4, r"delta is too low.*node \(3, 4\)"),
        ((12, 13), "tilt", 30.0, r"node \(3, 4\).*radians"),
        ((12, 13), "epsilon", np.nan, r"epsilon must be finite, but is nan at node \(3, 4\)"),
        ((12, 13), "gamma", 0.1, "2-D medium does not carry"),
        ((9, 9, 9), "gamma", -0.5, r"gamma is too low.*node \(3, 4, 0\)"),
        ((9, 9, 9), "gamma", 0.9, r"epsilon is too low.*node \(3, 4, 0\)"),
        ((9, 9, 9), "tilt", 0.1, "tilt is for 2-D"),
    ],
)
def test_values_that_no_solid_has_are_refused(shape, name, value, message):
    values = np.zeros(shape)
    values[3, 4] = value
    with pytest.raises(ValueError, match=message):
        rw.Elastic(rw.Grid(shape, 20.0), **ROCK, **{name: values})


def test_a_fluid_is_isotropic():
    with pytest.raises(ValueError, match="a fluid is isotropic"):
        rw.Elastic(PLANE, 1500.0, 0.0, 1000.0, epsilon=0.1)


def test_anisotropy_stays_fixed_unless_it_is_freed():
    medium = rw.Elastic(PLANE, **ROCK, tilt=0.2)
    assert list(free_nodes(medium, ())) == list(ROCK)
    assert list(free_nodes(medium, (), "epsilon")) == [*ROCK, "epsilon"]
    with pytest.raises(ValueError, match="Give the start its epsilon"):
        free_nodes(rw.Elastic(PLANE, **ROCK), (), "epsilon")


def test_a_medium_is_constrained_refined_and_stored_with_negative_values(tmp_path):
    medium = rw.Elastic(PLANE, **ROCK).replace(delta=-0.1, tilt=-0.3)
    assert list(medium.units) == [*ROCK, "epsilon", "delta", "tilt"]
    wild = jax.tree.map(lambda x: np.where(abs(x) < 1, x - 0.6, x), medium)
    wild.constrained().validate()
    np.testing.assert_allclose(refined(medium).delta, -0.1)
    rw.io.save(tmp_path / "medium.nc", medium)
    again = rw.io.load(tmp_path / "medium.nc")
    assert repr(again) == repr(medium) and "tilt=-0.3 rad" in repr(again)
