"""Fields that carry their mirror images step exactly as fields that are mirrored at every step."""

import jax
import numpy as np
import pytest
from quick import quick_compilation  # noqa: F401

import romwave as rw
from romwave.physics.operator import build_operator, wall_coefficients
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
