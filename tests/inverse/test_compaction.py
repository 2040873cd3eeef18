"""Total variation for sediments, in which the speed mostly rises with depth."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from miniature import START, SURVEY

import romwave as rw
from romwave.inverse.optimisers.step import Regulariser
from romwave.inverse.parameters.building import build_space

SPACE = build_space(START, SURVEY, rw.Hats(number={"z": 4, "x": 3}), None, (), None)[0]


@pytest.mark.parametrize(("name", "factor"), [("speed", 2), ("density", 1)])
def test_a_fall_of_the_speed_costs_twice_its_rise(name, factor):
    step = np.repeat([0, 0, 0.2, 0.2], 3)
    both = (np.concatenate([step, 0 * step]), np.concatenate([0 * step, step]))
    rise = next(x for x in both if np.ptp(SPACE.medium(x).parameters[name]) > 1)
    penalty = rw.Compaction(smoothing=1e-9)
    plain = rw.TotalVariation(smoothing=1e-9)
    cost = float(plain.value(SPACE, rise))
    found = [penalty.value(SPACE, x) for x in (rise, -rise)]
    np.testing.assert_allclose(found, cost * np.array([2, 2 * factor]) / (1 + factor), rtol=1e-5)


@pytest.mark.parametrize("clear", [None, 0.1])
def test_its_gradient_and_its_matrix_are_those_of_autodiff(clear):
    penalty = rw.Compaction(clear=clear)
    point, zero = 0.3 * np.random.default_rng(0).normal(size=24), jnp.zeros(24)
    regulariser = Regulariser(SPACE, (penalty,), np.ones(1), point, np.array(0.0), 1.0)
    matrix, gradient = jax.jit(lambda: regulariser.added_to(jnp.zeros((24, 24)), zero))()
    jacobian = jax.jit(jax.jacfwd(lambda x: penalty.residual(SPACE, x)))(point)
    slope = jax.jit(jax.grad(lambda x: penalty.value(SPACE, x)))(point)
    np.testing.assert_allclose(matrix, jacobian.T @ jacobian, atol=1e-10)
    np.testing.assert_allclose(2 * gradient, slope, atol=1e-10)
