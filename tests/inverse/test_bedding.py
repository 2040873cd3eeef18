"""The prior along beds, on media whose dips are known."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import romwave as rw
from romwave.inverse.optimisers.step import Regulariser
from romwave.inverse.parameters.building import build_space
from romwave.inverse.priors.base import SMOOTHING
from romwave.inverse.priors.bedding import FAULT, Bedding, has_cells

RADIUS = 120.0
HATS = rw.Hats(spacing={"z": 20.0, "y": 40.0, "x": 40.0})


def space_on(shape, basis=HATS):
    start = rw.Acoustic(rw.Grid(shape, 20.0, order=2), 1500.0, 1000.0)
    places = {"y": 60.0} if len(shape) == 3 else {}
    sensors = rw.Sensors(x=np.array([40.0, 160.0]), z=20.0, quantity="pressure", **places)
    survey = rw.Survey(sensors, rw.RickerPulse(6.0), 20)
    return build_space(start, survey, basis, {"z": (60, None)}, (), None)[0]


def unknowns_of(space, field):
    """The speed's coefficients are a function of their places, and the density's half of that."""
    (lattice,) = space.lattices
    places = (x * h for x, h in zip(np.indices(lattice.shape), lattice.spacings, strict=True))
    values = field(*places).ravel()
    return np.concatenate([values, values / 2])


def least(penalty):
    return 2 * FAULT * np.log1p(SMOOTHING / FAULT) * penalty.along[..., 0, 0].size


@pytest.mark.parametrize("slopes", [(0.0,), (0.4,), (-1.0,), (0.3, -0.2)])
def test_a_plane_s_dip_is_found_and_costs_nothing(slopes):
    space = space_on((25, 41) if len(slopes) == 1 else (19, 25, 25))
    normal = np.array([1.0, *slopes]) / np.linalg.norm([1.0, *slopes])
    ramp = unknowns_of(space, lambda *places: 1e-3 * np.tensordot(normal, places, 1))
    penalty = Bedding(RADIUS / 3)._at(space, ramp)
    middle = penalty.along[tuple(size // 2 for size in penalty.along.shape[:-2])]
    np.testing.assert_allclose(middle, np.eye(len(normal)) - np.outer(normal, normal), atol=5e-3)
    assert penalty.value(space, ramp) < 1.2 * least(penalty)
    across = unknowns_of(space, lambda *places: 1e-3 * places[-1])
    assert penalty.value(space, across) > 4 * least(penalty)


def test_it_carries_a_dipping_bed_on_where_total_variation_would_end_it():
    space = space_on((25, 41))

    def bed(end):
        def field(z, x):
            inside = np.clip((50 - np.abs(z - 90 - 0.3 * x)) / 20 + 0.5, 0, 1)
            return 0.2 * inside * (x < end)

        return unknowns_of(space, field)

    whole, ended = bed(np.inf), bed(500.0)
    penalty, plain = Bedding(RADIUS)._at(space, ended), rw.TotalVariation()
    assert plain.value(space, ended) < plain.value(space, whole)
    assert penalty.value(space, whole) < penalty.value(space, ended)


def test_a_uniform_medium_has_no_dips_and_a_finite_cost():
    space = space_on((25, 41))
    disc = unknowns_of(space, lambda z, x: 0.2 * (np.hypot(z - 200, x - 400) < 80))
    assert np.isfinite(Bedding(RADIUS)._at(space, 0 * disc).value(space, disc))


@pytest.mark.parametrize("shape", [(9, 11), (7, 7, 11)])
def test_its_gradient_and_its_matrix_are_those_of_autodiff(shape):
    space = space_on(shape)
    point, zero = 0.1 * np.random.default_rng(0).normal(size=space.size), jnp.zeros(space.size)
    penalty = Bedding(RADIUS)._at(space, point)
    regulariser = Regulariser(space, (penalty,), np.ones(1), point, np.array(0.0), 1.0)
    matrix, gradient = jax.jit(lambda: regulariser.added_to(jnp.diag(zero), zero))()
    jacobian = jax.jit(jax.jacfwd(lambda x: penalty.residual(space, x)))(point)
    slope = jax.jit(jax.grad(lambda x: penalty.value(space, x)))(point)
    assert np.abs(slope).max() > 1e-4
    np.testing.assert_allclose(matrix, jacobian.T @ jacobian, atol=1e-12)
    np.testing.assert_allclose(2 * gradient, slope, atol=1e-12)


def test_a_profile_or_a_basis_for_each_parameter_has_no_dips():
    assert has_cells(space_on((9, 11)))
    assert not has_cells(space_on((9, 11), rw.Hats(number={"x": 1})))
    assert not has_cells(space_on((9, 11), {"speed": HATS, "density": rw.Hats(spacing=60.0)}))
