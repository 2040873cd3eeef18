"""The public checks catch what is broken."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import setups

import romwave as rw

GRID = rw.Grid((8, 9), 10.0, order=2)


class Smeared(rw.Acoustic):
    """Its modulus depends on a node two away, and its derivative ignores half of the speed."""

    def coefficients(self):
        modulus = jnp.roll(self.density, 2, 1) * self.speed * jax.lax.stop_gradient(self.speed)
        return super().coefficients() | {"pressure": modulus}


class Negative(rw.Acoustic):
    def coefficients(self):
        return super().coefficients() | {"pressure": self.speed - 2000}


class Unstaggered(rw.Acoustic):
    def coefficients(self):
        return super().coefficients() | {"velocity_x": 1 / self.density}


class Sideways(rw.Acoustic):
    def system(self):
        return rw.WaveSystem({"p": ""}, [("v", "p", "y", 1.0)], {"hard": []}, {"p": ["p"]})


def test_a_broken_system_fails_the_right_checks():
    report = rw.check_system(Smeared(GRID, 1500.0, 1000.0, walls="open"))
    assert not report
    assert {"locality", "Taylor test"} <= set(report.failed)
    assert not {"skew-adjointness", "energy conservation", "dot test"} & set(report.failed)
    assert "FAIL  locality" in str(report)
    assert "ok    dot test" in str(report)


def test_negative_and_misplaced_coefficients():
    assert rw.check_system(Negative(GRID, 1500.0, 1000.0)).failed == ["coefficients"]
    with pytest.raises(ValueError, match=r"'velocity_x' the shape \(8, 8\)"):
        rw.check_system(Unstaggered(GRID, 1500.0, 1000.0))
    with pytest.raises(ValueError, match="along 'y', but the grid has 'zx'"):
        rw.check_system(Sideways(GRID, 1500.0, 1000.0))


def test_right_derivatives_pass_on_any_pytree_and_at_a_minimum():
    def function(point):
        return {"large": 1e9 * jnp.sin(point["a"]), "small": point["b"] ** point["n"], "n": 3}

    assert rw.check_derivatives(function, {"a": np.arange(3.0), "b": 0.5, "n": 3})
    assert rw.check_derivatives(lambda x: jnp.sum((x - 1) ** 2), np.ones(3))
    assert rw.check_derivatives(jnp.sin, np.arange(3, dtype=np.float32))


def test_a_slightly_wrong_derivative_fails_even_beside_a_large_right_one():
    sine = jax.custom_jvp(lambda x: jnp.sin(x))
    sine.defjvp(lambda x, v: (jnp.sin(x[0]), 1.001 * jnp.cos(x[0]) * v[0]))
    report = rw.check_derivatives(lambda x: (1e9 * x, sine(x)), np.arange(3.0))
    assert report.failed == ["Taylor test"]
    assert report.errors["Taylor test"] == pytest.approx(1e-3, rel=0.05)


def test_a_wrong_transpose_fails_the_dot_test():
    matrix = jnp.array([[2.0, 1.0], [0.0, 1.0]])

    def solve(right):
        inverse = jnp.array([[0.5, -0.5], [0.0, 1.0]])
        return jax.lax.custom_linear_solve(
            lambda x: matrix @ x, right, lambda _, b: inverse @ b, symmetric=True
        )

    assert "dot test" in rw.check_derivatives(solve, np.array([1.0, 2.0])).failed


def test_a_nan_derivative_fails():
    assert not rw.check_derivatives(lambda x: jnp.sqrt(jnp.sum(x**2)), np.zeros(3))


def test_errors():
    with pytest.raises(ValueError, match="takes a medium"):
        rw.check_system(setups.plain_survey())
    with pytest.raises(ValueError, match="no floats to differentiate by"):
        rw.check_derivatives(jnp.sin, np.arange(3))
    with pytest.raises(ValueError, match="returns no floats"):
        rw.check_derivatives(lambda x: None, 1.0)
