"""No option is silently ignored, and Optax's less usual optimisers work."""

import miniature
import numpy as np
import optax
import pytest
from quick import quick_compilation  # noqa: F401

import romwave as rw
from romwave.cases.experiment import build
from romwave.cases.reading import read_case, validated

IDLE = {
    "floor": {"objective": "fwi", "floor": 1e-3},
    "rank": {"objective": ["envelope", "fwi"], "rank": 3},
    "bounds for density": {"fixed": "density", "bounds": {"density": (900, 1100)}},
    "basis for speed": {"fixed": "speed", "basis": {"speed": rw.Splines()}},
    "prior='linked'": {"fixed": "density", "prior": "linked"},
    "prior='rising'": {"strategy": rw.Schedule(), "prior": "rising"},
    "seed": {"optimiser": optax.sgd(1.0), "seed": 3},
    r"GaussNewton\(cg_steps=\)": {"optimiser": rw.GaussNewton(cg_steps=3)},
    r"GaussNewton\(reuse=\)": {"optimiser": rw.GaussNewton(solver="cg", reuse=2)},
    r"GaussNewton\(smoothness=\)": {"optimiser": rw.GaussNewton(damping=0, smoothness=0.5)},
}


@pytest.mark.parametrize("option", IDLE)
def test_an_idle_option_gets_a_warning(option):
    with pytest.warns(UserWarning, match=f"{option} has no effect") as caught:
        miniature.inversion(grid_correction=False, **IDLE[option])
    assert [item.filename for item in caught] == [miniature.__file__]


def test_a_fixed_weight_overrules_the_rule_for_it():
    with pytest.warns(UserWarning, match="strength has no effect"):
        rw.TotalVariation(strength=1.0, weight=2.0)
    with pytest.warns(UserWarning, match="fraction has no effect"):
        rw.Tikhonov(fraction=0.5, weight=2.0)


def test_a_floor_that_any_objective_uses_is_not_idle(recwarn):
    miniature.inversion(objective=["rom", "fwi"], floor=1e-3, grid_correction=False)
    assert not recwarn


def test_a_cases_shared_floor_goes_only_to_the_runs_that_build_a_rom():
    tables = read_case("demo", None).plain() | {"inversion": {"floor": [1e-4, 1e-3]}}
    rom, fwi = build(validated(tables)).jobs()
    assert rom.options["floor"] == [1e-4, 1e-3]
    assert (fwi.options["floor"], fwi.options["layers"]) == (None, 2)


def descent(optimiser, iterations):
    options = {"objective": "fwi", "penalty": [], "grid_correction": False}
    return miniature.inversion(optimiser=optimiser, iterations=iterations, **options).run().history


def test_polyaks_step_descends_on_a_misfit_below_one():
    history = descent(optax.polyak_sgd(), 5)
    assert history["objective_before"][0] < 1
    assert history["objective"][0] < 0.7 * history["objective_before"][0]


def test_steps_can_be_gathered():
    history = descent(optax.MultiSteps(optax.adam(0.003), 2), 4)
    assert np.array_equal(history["step_length"] > 0, [False, True, False, True])
    assert history["objective"][-1] < history["objective_before"][0]
