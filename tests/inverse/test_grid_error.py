"""The correction for the error of the inversion's grid."""

import functools

import miniature
import numpy as np
import pytest
from miniature import GRID, START, SURVEY
from quick import quick_compilation  # noqa: F401

import romwave as rw
from romwave.observe.grid_error import first_error, refined, without_gains


def on_grid(factor, contrast=0.2):
    shape = [factor * (n - 1) + 1 for n in GRID.shape]
    grid = rw.Grid(shape, GRID.spacing / factor, order=GRID.order)
    z, x = grid.mesh()
    blob = np.exp(-((z - 280) ** 2 + (x - 300) ** 2) / 60**2)
    return rw.Acoustic(grid, 1500 * (1 + contrast * blob), 1000.0)


@functools.cache
def fine_data():
    return rw.simulate(on_grid(3), SURVEY)


def objective_of(inversion):
    return inversion._problem_at(inversion.init()).objective


def test_refining_keeps_a_linear_medium_and_the_walls():
    def ramp(grid):
        z, x = grid.mesh()
        return 1500 + z + 0.5 * x

    fine = refined(rw.Acoustic(GRID, 1500.0, ramp(GRID), walls={"top": "hard"}))
    assert fine.grid.spacing == GRID.spacing / 2 and dict(fine.walls)["top"] == "hard"
    assert np.allclose(fine.density[2:-2, 2:-2], ramp(fine.grid)[2:-2, 2:-2])


@pytest.mark.parametrize("depth", [200.0, 203.0, 208.5, 210.0, 217.0])
def test_refining_finds_an_interface_anywhere_in_a_cell(depth):
    def averaged(grid):
        rock = np.clip((grid.mesh()[0] - depth) / grid.spacing + 0.5, 0, 1)
        density, compliance = 1000 + 1200 * rock, (1 - rock) / 2.25e9 + rock / 2e10
        return rw.Acoustic(grid, (density * compliance) ** -0.5, density)

    fine = refined(averaged(GRID))
    for name, wanted in averaged(fine.grid).parameters.items():
        np.testing.assert_allclose(fine.parameters[name], wanted, rtol=1e-12)


def test_data_from_a_finer_grid_are_corrected_unasked():
    corrected = miniature.inversion(fine_data())
    plain = miniature.inversion(fine_data(), grid_correction=False, floor=1e-6)
    assert corrected.settings["grid_correction"] > 0 == plain.settings["grid_correction"]
    assert corrected.settings["floor"] >= 1e-6
    wanted = rw.simulate(on_grid(1), SURVEY).matrices
    left, before = (
        np.linalg.norm(objective_of(item).data.matrices - wanted) for item in (corrected, plain)
    )
    assert left < 0.2 * before
    assert objective_of(corrected)(on_grid(1)) < 0.2 * objective_of(plain)(on_grid(1))


@pytest.mark.parametrize("noise", [None, 1e-3])
def test_data_from_the_same_grid_are_left_alone(noise):
    data = rw.add_noise(miniature.data(), noise) if noise else miniature.data()
    assert miniature.inversion(data).settings["grid_correction"] == 0
    assert miniature.inversion(data, grid_correction=True).settings["grid_correction"] > 0


@pytest.mark.parametrize("seed", range(6))
def test_noise_that_hides_the_grid_s_error_does_not_turn_the_correction_off(seed):
    noisy, simulated = rw.add_noise(fine_data(), 3.0, seed=seed), rw.simulate(START, SURVEY)
    assert first_error(noisy, START, simulated.matrices, rw.Compute(), always=False) is not None


def test_an_objective_passed_as_an_object_keeps_its_data():
    objective = rw.FwiObjective(fine_data())
    assert miniature.inversion(fine_data(), objective=objective).settings["grid_correction"] == 0
    with pytest.raises(ValueError, match="keeps its data"):
        miniature.inversion(fine_data(), objective=objective, grid_correction=True)
    with pytest.raises(ValueError, match="True, False or None"):
        rw.Inversion(fine_data(), START, grid_correction="auto")


def test_gains_are_taken_out_of_an_error():
    random = np.random.default_rng(0)
    simulated, gains = random.normal(size=(50, 6, 6)), np.exp(0.1 * random.normal(size=6))
    simulated, rest = simulated + simulated.mT, 0.01 * np.roll(simulated + simulated.mT, 1, axis=0)
    found = without_gains((simulated + rest) * np.outer(gains, gains) - simulated, simulated)
    assert np.linalg.norm(found - rest) < 0.15 * np.linalg.norm(rest)
    np.testing.assert_allclose(found, found.mT, atol=1e-12)
