"""Fields that carry their mirror images step exactly as fields that are mirrored at every step."""

import jax
import numpy as np
import pytest
from quick import quick_compilation  # noqa: F401

import romwave as rw
from romwave.physics.operator import build_operator, wall_coefficients
from romwave.solver.contour import data_contour
from romwave.solver.plan import plan
from romwave.solver.response import build_setup
from romwave.solver.scalar import Stepper, quickest
from romwave.solver.scheme import Scheme

MIXED = {"top": "soft", "bottom": "rigid", "left": "hard", "right": "rigid"}
EVEN, ODD = 1, -1

# The images of the normal and of the shear stresses, beyond (top, bottom) and (left, right). A
# stress is odd where it vanishes. On a free wall the normal stresses differ, and so carry none.
CASES = {
    "rigid": ("rigid", [(EVEN, EVEN)] * 2, [(EVEN, EVEN)] * 2),
    "hard": ("hard", [(EVEN, EVEN)] * 2, [(ODD, ODD)] * 2),
    "mixed": (MIXED, [(ODD, EVEN), (EVEN, EVEN)], [(EVEN, EVEN), (ODD, EVEN)]),
    "free": (MIXED | {"top": "free"}, None, [(ODD, EVEN), (ODD, EVEN)]),
}


@pytest.mark.parametrize("order", [2, 8])
@pytest.mark.parametrize("case", CASES)
def test_elastic_steps_do_not_change(order, case):
    walls, normal, shear = CASES[case]
    random, grid = np.random.default_rng(0), rw.Grid((11, 13), 20.0, order=order)
    s_speed, density = random.uniform(800, 1000, (2, *grid.shape))
    medium = rw.Elastic(grid, 1800.0, s_speed, density, walls=walls)
    operator = build_operator(medium)
    gains = {k: v / v.max() for k, v in wall_coefficients(medium, operator).items()}
    scheme = Scheme(operator, grid.shape, gains, [], {})
    start = {
        k: random.normal(size=(2, *v.shape)) * np.asarray(v > 0)[None] for k, v in gains.items()
    }
    widened, wide = scheme.widened(), operator.ghosts(grid.shape)
    # With no carrier, both sides below would be the same code.
    images = {"pressure": normal, "deviator": normal, "shear_xz": shear}
    assert wide == {name: tuple(enumerate(signs)) for name, signs in images.items() if signs}

    @jax.jit
    def both(plain):
        carried = scheme.ghosted(plain, "widen")
        for primary in (True, False, True, False):
            plain = scheme.advance(plain, plain, primary)
            carried = widened.advance(carried, carried, primary)
        return scheme.ghosted(plain, "widen"), carried

    wanted, found = both(start)
    assert found["shear_xz"].shape == (2, 10 + order, 12 + order)
    for name in wanted:
        assert np.allclose(found[name], wanted[name], rtol=0, atol=1e-10)


@pytest.mark.parametrize(
    ("shape", "order", "options"),
    [
        ((19, 21), 16, {"walls": {"top": "hard", "right": "hard"}}),
        ((11, 13), 8, {"walls": {"left": "hard", "right": "open"}, "quality": 20.0}),
        ((6, 7, 8), 2, {"walls": {"top": "hard", "bottom": "open", "left": "open"}}),
    ],
)
def test_the_quicker_step_of_a_scalar_wave_is_the_plain_one(shape, order, options):
    random, grid, dtype = (
        np.random.default_rng(0),
        rw.Grid(shape, 5.0, order=order),
        np.dtype(float),
    )
    medium = rw.Acoustic(grid, *random.uniform(1000, 1500, (2, *shape)), **options)
    sensors = rw.Sensors(**{axis: [12.0] for axis in grid.axes})
    survey = rw.Survey(sensors, rw.GaussianPulse(6.0, 4.0), 2)
    sides = plan(medium, survey, None, rw.Compute())
    setup = build_setup(medium, survey, sides, [data_contour(survey, dtype)], dtype)
    gains, scheme = setup.scheme.gains, setup.widened
    start = {k: random.normal(size=(2, *gains[name].shape)) for k, name in scheme.owners.items()}

    def steps(make, scheme, state):
        stepper = make(scheme)
        state = stepper.entered(scheme.ghosted(state, "widen"))
        state, fields = stepper.step(stepper.step(state)[0])
        return stepper.left(state), fields

    assert type(quickest(scheme)) is not Stepper
    found, wanted = (
        jax.jit(steps, static_argnums=0)(x, scheme, start) for x in (quickest, Stepper)
    )
    jax.tree.map(
        lambda a, b: np.testing.assert_allclose(a, b, atol=1e-12 * abs(b).max()), found, wanted
    )
