"""The acoustic solver against closed forms."""

import closed_forms
import jax
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from setups import PULSE, relative

import romwave as rw
from romwave.physics.operator import build_operator, wall_coefficients
from romwave.solver.scheme import frequency_bound

POSITIONS = np.array([[353.0, 391.0], [447.5, 422.2], [401.0, 487.0]])


def plane_response(positions, times, speed, **options):
    """Of velocity sensors, followed by pressure sensors at the same places."""
    scalar, vector, _, cross = closed_forms.unbounded(positions, times, speed, **options)
    size = positions.size
    cross = cross.reshape(len(times), size, -1)
    return np.block([[vector.reshape(-1, size, size), cross], [-cross.mT, scalar]])


def both_quantities(positions, **options):
    x, z = positions.T
    return [rw.Sensors(x=x, z=z, quantity=q, **options) for q in ("velocity", "pressure")]


@pytest.mark.parametrize(
    ("length", "rate"), [(1.0, 1.0), (1e-5, 1e5)], ids=["seismic", "ultrasound"]
)
def test_closed_form_at_seven_points_per_wavelength(length, rate):
    medium = rw.Acoustic(rw.Grid((45, 43), 20.0 * length), 1400.0, 1000.0)
    pulse = (6.0 * rate, 4.0 * rate)
    survey = rw.Survey(both_quantities(length * POSITIONS), rw.GaussianPulse(*pulse), 4)
    found = np.asarray(rw.simulate(medium, survey).matrices)
    wanted = plane_response(length * POSITIONS, survey.times, 1400.0, pulse=pulse)
    assert relative(found, wanted) < 1e-3
    assert relative(found[:, :6, :6], wanted[:, :6, :6]) < 1e-3


def test_sensors_of_finite_width():
    medium = rw.Acoustic(rw.Grid((45, 43), 20.0), 1400.0, 1000.0)
    survey = rw.Survey(both_quantities(POSITIONS, width=50.0), PULSE, 4)
    wanted = plane_response(POSITIONS, survey.times, 1400.0, width=50.0)
    assert relative(rw.simulate(medium, survey).matrices, wanted) < 1e-3
    assert relative(plane_response(POSITIONS, survey.times, 1400.0), wanted) > 0.5


@pytest.mark.filterwarnings("ignore:the shortest wavelength")
@pytest.mark.parametrize("order", [2, 4, 6, 8])
def test_each_stencil_converges_at_its_order(order):
    """Doubling the speed and the distances is halving the spacing, and needs no new grid."""
    grid, errors = rw.Grid((41, 43), 20.0, order=order), []
    for scale in (2, 4):
        # Both sets of positions lie a third of a cell off the nodes.
        positions = 20.0 * scale * np.array([[4, 7], [14, 11]]) / 3
        sensors = rw.Sensors(x=positions[:, 0], z=positions[:, 1], quantity="pressure")
        survey, speed = rw.Survey(sensors, PULSE, 4), 1400.0 * scale
        found = rw.simulate(rw.Acoustic(grid, speed, 1000.0), survey).matrices
        errors.append(
            relative(found, closed_forms.box(positions, survey.times, speed, (840, 800))[0])
        )
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.3)


@pytest.mark.parametrize(("order", "limit"), [(12, 3e-3), (16, 1e-3)])
def test_the_highest_orders_meet_the_closed_form_at_five_points_per_wavelength(order, limit):
    medium = rw.Acoustic(rw.Grid((45, 43), 20.0, order=order), 1000.0, 1000.0)
    survey = rw.Survey(both_quantities(POSITIONS), PULSE, 4)
    wanted = plane_response(POSITIONS, survey.times, 1000.0)
    found = np.asarray(rw.simulate(medium, survey).matrices)
    assert relative(found[:, :6, :6], wanted[:, :6, :6]) < limit


@pytest.mark.filterwarnings("ignore:sensor 2 records nothing")  # the velocity in the corner
def test_hard_walls_with_sensors_on_and_beside_them():
    positions = np.array([[0.0, 47.0], [11.0, 293.0], [320.0, 0.0]])
    medium = rw.Acoustic(rw.Grid((16, 17), 20.0), 4000.0, 1000.0, walls="hard")
    survey = rw.Survey(both_quantities(positions), PULSE, 4)
    found = np.asarray(rw.simulate(medium, survey).matrices)
    scalar, vector, _ = closed_forms.box(positions, survey.times, 4000.0, (320, 300), hard=True)
    assert relative(found[:, :6, :6], vector.reshape(-1, 6, 6)) < 1e-5
    assert relative(found[:, 6:, 6:], scalar) < 1e-5


def test_open_sides_return_no_echo_and_a_soft_top_returns_its_image():
    walls = {"top": "soft", "bottom": "open", "left": "open", "right": "open"}
    medium = rw.Acoustic(rw.Grid((9, 10), 20.0, origin=(0, -90)), 2000.0, 1000.0, walls=walls)
    positions = np.array([[-77.0, 33.0], [90.0, 151.0]])
    sensors = rw.Sensors(x=positions[:, 0], z=positions[:, 1], quantity="pressure")
    survey = rw.Survey(sensors, PULSE, 12)
    images = np.concatenate([positions, positions * [1, -1]])
    free = closed_forms.unbounded(images, survey.times, 2000.0)[0]
    assert relative(rw.simulate(medium, survey).matrices, free[:, :2, :2] - free[:, :2, 2:]) < 1e-3


@pytest.mark.parametrize("walls", ["rigid", "free"])
def test_the_bound_on_elastic_frequencies_holds_and_is_tight(walls):
    s_speed = np.random.default_rng(0).uniform(900, 1000, (14, 15))
    medium = rw.Elastic(rw.Grid((14, 15), 20.0, order=4), 1800.0, s_speed, 1000.0, walls=walls)
    operator = build_operator(medium)
    gains = wall_coefficients(medium, operator)

    def half(state, primary):
        return {k: gains[k] * v / 20.0 for k, v in operator.rates(state, primary).items()}

    zero, unravel = ravel_pytree({f.name: 0 * gains[f.name] for f in operator.fields if f.primary})
    matrix = jax.jit(jax.jacfwd(lambda v: ravel_pytree(half(half(unravel(v), False), True))[0]))
    top = np.abs(np.linalg.eigvals(matrix(zero))).max() ** 0.5
    assert top <= jax.jit(frequency_bound, static_argnums=0)(operator, gains) <= 1.06 * top
