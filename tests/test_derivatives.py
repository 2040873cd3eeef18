"""JAX's transformations through `simulate` and the objectives, and the reciprocity derivative."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import setups
from quick import quick_compilation  # noqa: F401
from setups import relative

import romwave as rw
from romwave.diagnostics.checks import whitened_error
from romwave.rom.gramians import mass_matrix
from romwave.solver.reciprocity import relative_changes
from romwave.solver.sensitivity import waves_in
from romwave.solver.sides import closed


@pytest.fixture(scope="module")
def data():
    return rw.simulate(setups.medium(1), setups.plain_survey())


def family(amounts):
    """Media that depend on two numbers."""
    start, shape = setups.medium(), setups.texture(setups.GRID.shape, 5) - 1
    speed, density = (
        start.speed * (1 + amounts[0] * shape),
        start.density * (1 + amounts[1] * shape),
    )
    return start.replace(speed=speed, density=density)


@pytest.mark.parametrize("kind", ["RomObjective", "FactorObjective", "FwiObjective"])
def test_objectives_pass_dot_and_taylor_tests(kind, data):
    objective = getattr(rw, kind)(data)
    report = rw.check_derivatives(objective, setups.medium())
    assert report, report
    assert abs(objective(setups.medium(1))) < 1e-10 * objective(setups.medium())


def test_a_mass_matrix_with_no_factor_gets_an_error(data):
    """Two sensors in one place record the same in any medium, unlike in these data."""
    data = rw.Data(data.matrices, setups.plain_survey(x=(83.0, 83.0), z=(107.0, 107.0)))
    with pytest.raises(ValueError, match="cannot be factored: raise the floor"):
        rw.RomObjective(data, floor=0)(setups.medium())
    with pytest.raises(ValueError, match="guessed medium's mass matrix cannot be factored"):
        rw.internal_wave(rw.build_rom(data), setups.medium())


def test_derivatives_to_pulses_positions_directions_and_mixing():
    survey = setups.general_survey()
    random = np.random.default_rng(0)
    leaves, tree = jax.tree.flatten(survey)

    # One number for each leaf, so that each derivative is tested on its own scale.
    changes = [0.1 * np.abs(x).max() * random.uniform(0.2, 1, x.shape) for x in leaves]

    @jax.jit
    def value(amounts):
        moved = [x + a * c for x, a, c in zip(leaves, amounts, changes, strict=True)]
        return jnp.sum(jnp.sin(weights) * rw.simulate(medium, tree.unflatten(moved)).matrices)

    medium, weights, zero = setups.medium(), random.normal(size=(6, 3, 3)), np.zeros(len(leaves))
    gradient = np.asarray(jax.jit(jax.grad(value))(zero))
    wanted = [(value(step) - value(-step)) / 2e-5 for step in 1e-5 * np.eye(len(leaves))]
    moving = np.array([change.any() for change in changes])
    assert moving.sum() >= 12
    assert gradient[moving].all()
    np.testing.assert_allclose(gradient, wanted, rtol=1e-5)


def test_gradient_of_a_vmap(data):
    objective, amounts = rw.FwiObjective(data), np.array([[0.0, 0.0], [3.0, -1.0]])
    found = jax.jit(jax.grad(lambda x: jax.vmap(lambda y: objective(family(y)))(x).sum()))(amounts)
    for gradient, point in zip(np.asarray(found), amounts, strict=True):
        ahead, behind = (float(objective(family(point + h))) for h in (1e-5, -1e-5))
        assert gradient.sum() == pytest.approx((ahead - behind) / 2e-5, rel=1e-6)


def test_jit_and_vmap_over_media(data):
    amounts = np.array([[0.0, 0.0], [3.0, -1.0], [-0.2, 2.0]])
    found = jax.jit(jax.vmap(lambda x: rw.simulate(family(x), data.survey).matrices))(amounts)
    for matrices, point in zip(np.asarray(found), amounts, strict=True):
        assert relative(matrices, rw.simulate(family(point), data.survey).matrices) < 1e-11


@pytest.mark.parametrize(
    "second", [jax.hessian, lambda f: jax.jacrev(jax.grad(f))], ids=["hessian", "grad-of-grad"]
)
def test_second_derivatives(second, data):
    objective, point, h = rw.RomObjective(data), np.array([0.1, 0.2]), 1e-3
    found = jax.jit(second(lambda x: objective(family(x))))(point)

    def difference(a, b):
        corners = [(s * t, point + s * a + t * b) for s in (1, -1) for t in (1, -1)]
        return sum(sign * float(objective(family(x))) for sign, x in corners) / (4 * h**2)

    assert (
        relative(found, [[difference(a, b) for a in h * np.eye(2)] for b in h * np.eye(2)]) < 1e-4
    )


@pytest.mark.parametrize(
    ("survey", "box"),
    [(setups.plain_survey, ((6, 16), (0, 9))), (setups.general_survey, ((0, 16), (0, 17)))],
    ids=["corner", "everywhere"],
)
def test_reciprocity_derivative_in_the_whitened_norm(survey, box):
    """Both changes overlap sensors and walls; in the second, a pulse's mean is not zero."""
    medium, survey, compute = setups.medium(), survey(), rw.Compute()
    random, inside = np.random.default_rng(0), np.zeros(setups.GRID.shape)
    inside[tuple(slice(*ends) for ends in box)] = 1
    change = jax.tree.map(lambda x: x * inside * random.normal(size=x.shape), medium)
    matrices, wanted = jax.jvp(lambda m: rw.simulate(m, survey).matrices, (medium,), (change,))

    weights = random.normal(size=matrices.shape)
    waves = waves_in(medium, survey, closed(medium), box, compute)
    changes = eqx.filter_jit(relative_changes)(medium, change, waves.operator, waves.box)
    found, gradient = waves.jvp(changes, compute), waves.vjp(waves.forms(weights), compute)
    assert whitened_error(matrices, found, wanted) < 1e-3
    assert np.vdot(gradient, changes) == pytest.approx(np.vdot(weights, found), rel=1e-8)


def test_reciprocity_derivative_in_an_ill_conditioned_rom():
    """Close sensors and a long record, so that the floor is what bounds the whitening."""
    grid = rw.Grid((30, 36), 20.0)
    medium = rw.Acoustic(grid, 1000 * setups.texture(grid.shape, 0), 1000.0)
    survey = rw.Survey(rw.Sensors(x=np.linspace(200, 500, 7), z=63.0), setups.PULSE, 18)
    change = jax.tree.map(lambda x: x * (setups.texture(grid.shape, 1) - 1.1), medium)
    matrices, wanted = jax.jvp(lambda m: rw.simulate(m, survey).matrices, (medium,), (change,))
    assert np.linalg.cond(np.asarray(jax.jit(mass_matrix)(matrices))) > 1e7
    waves = waves_in(medium, survey, closed(medium), ((0, 30), (0, 36)), rw.Compute())
    changes = eqx.filter_jit(relative_changes)(medium, change, waves.operator, waves.box)
    found = waves.jvp(changes, rw.Compute())
    assert whitened_error(matrices, found, wanted) < 1e-3
