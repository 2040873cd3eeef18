import dataclasses
import logging

import equinox as eqx
import jax
import jax.numpy as jnp
import miniature
import numpy as np
import optax
import pytest
from miniature import START, TRUTH, inversion, ratios
from quick import long_autodiff, quick_inversions  # noqa: F401
from setups import relative

import romwave as rw

REGION = {"z": (200, None)}  # where the hats begin that hold the truth


@pytest.fixture(scope="module")
def result():
    return inversion(region=REGION).run()


def change(result):
    return np.array([result.medium.speed / 1500 - 1, result.medium.density / 1000 - 1])


def test_defaults_recover_both_parameters(result):
    assert max(ratios(result).values()) < 0.2
    early = len(result.history["objective"]) < result.settings["iterations"]
    assert (result.status, early) == ("finished", False)
    assert result.settings["jacobian"] == "reciprocity"
    assert np.all(np.diff(result.history["damping"][:5]) < 0)
    assert result.history["objective"][-1] == pytest.approx(
        float(rw.RomObjective(miniature.data())(result.medium)), rel=1e-5, abs=1e-8
    )
    assert result.to_xarray().speed.attrs["units"] == "m/s"


def test_nothing_changes_outside_the_region(result):
    above = miniature.GRID.coordinates("z") < result.settings["region"]["z"][0]
    assert above.sum() > 5
    assert not change(result)[:, above].any()


@pytest.mark.usefixtures("long_autodiff")
def test_autodiff_and_reciprocity_give_the_same_inversion():
    fast, plain = (
        inversion(iterations=4, optimiser=rw.GaussNewton(**options)).run()
        for options in (
            {},
            {"jacobian": "autodiff", "solver": "dense", "jacobian_dtype": "float64"},
        )
    )
    assert plain.settings["jacobian"] == "autodiff"
    assert max(ratios(plain).values()) < 0.7
    assert relative(change(fast), change(plain)) < 5e-3


@pytest.mark.usefixtures("long_autodiff")
def test_matrix_free_steps_converge_too():
    found = inversion(optimiser=rw.GaussNewton(solver="cg")).run()
    assert max(ratios(found).values()) < 0.3


def test_fwi_fits_the_data():
    history = inversion(objective="fwi").run().history
    assert history["objective"][-1] < 1e-2 * history["objective_before"][0]


def test_a_copied_state_continues_exactly(result):
    first = inversion(region=REGION)
    state = first.step(first.step(first.init()))
    copy = dataclasses.replace(state, unknowns=np.array(state.unknowns))
    assert np.array_equal(change(inversion(region=REGION).run(copy)), change(result))


def test_a_callback_can_stop_the_run():
    options = miniature.scheduled(basis=miniature.BASIS, layers=1)
    found = rw.invert(miniature.data(), START, callback=lambda s: s.iteration == 2, **options)
    assert (found.status, len(found.history["objective"])) == ("stopped", 2)


def test_a_perfect_start_is_kept():
    found = inversion(rw.simulate(START, miniature.SURVEY)).run()
    assert found.status == "converged"
    assert np.abs(change(found)).max() < 1e-6


def test_bounds_hold():
    found = inversion(bounds={"speed": (1480, 1600)}, iterations=5).run()
    assert found.medium.speed.max() == 1600
    assert found.medium.speed.min() >= 1480


def test_the_papers_algorithm_with_layers_and_a_fixed_parameter():
    truth = TRUTH.replace(density=1000.0)
    found = inversion(
        rw.simulate(truth, miniature.SURVEY),
        layers=[7, 10],
        iterations=6,
        fixed="density",
        logarithmic=False,
        penalty=rw.Tikhonov(),
        optimiser=rw.GaussNewton(damping=0),
    ).run()
    assert list(found.history["num_steps"]) == [7, 10, 10, 10, 10, 10]
    assert not change(found)[1].any()
    assert rw.error_ratios(found.medium, truth, START, miniature.SCORED)["speed"] < 0.6


def test_a_users_objective_and_penalty_are_one_function_each():
    def residual(simulated, observed):
        return (simulated - observed) / jnp.linalg.norm(observed)

    def same_density(medium):
        return medium.density / 1000 - 1

    found = inversion(objective=residual, penalty=same_density, iterations=4).run()
    assert found.history["objective"][-1] < 0.3 * found.history["objective_before"][0]
    speed, density = np.abs(change(found)).max(axis=(1, 2))
    assert density < 0.01 * speed


class Blob(eqx.Module):
    depth: jax.Array
    contrast: jax.Array

    def __call__(self, start):
        z, x = start.grid.mesh()
        shape = jnp.exp(-((z - 1000 * self.depth) ** 2 + (x - 300) ** 2) / 60**2)
        return start.replace(speed=start.speed * (1 + self.contrast * shape))


@pytest.mark.parametrize("optimiser", [None, optax.lbfgs()], ids=["gauss-newton", "lbfgs"])
def test_a_module_is_a_parameterisation(optimiser, caplog):
    observed = rw.simulate(Blob(jnp.array(0.27), jnp.array(0.2))(START), miniature.SURVEY)
    guess = Blob(jnp.array(0.25), jnp.array(0.1))
    with caplog.at_level(logging.WARNING, "romwave"):
        found = inversion(
            observed, basis=guess, penalty=[], optimiser=optimiser, iterations=15
        ).run()
    assert (found.module.depth, found.module.contrast) == pytest.approx((0.27, 0.2), rel=0.02)
    assert ("autodiff" in caplog.text) == (optimiser is None)


def test_adam_lowers_the_error():
    found = inversion(optimiser=optax.adam(0.01), iterations=40).run()
    assert ratios(found)["speed"] < 0.8


def test_single_precision_costs_little(result):
    found = inversion(region=REGION, compute=rw.Compute(dtype="float32")).run()
    assert found.settings["floor"] > 100 * result.settings["floor"]
    for name, ratio in ratios(found).items():
        assert ratio < ratios(result)[name] + 0.1


def test_noise_is_measured_and_raises_the_floor():
    settings = inversion(rw.add_noise(miniature.data(), 0.01, seed=3)).settings
    assert settings["noise"] == pytest.approx(0.01, rel=0.2)
    assert settings["floor"] > 1e-3


def test_resolution_falls_with_depth_and_correlations_are_bounded():
    job = inversion(iterations=4)
    state = job.init()
    while state.status is None:
        state = job.step(state)
    maps = job.resolution(state)
    resolution = maps.speed_resolution.mean("x")
    assert np.isnan(resolution.sel(z=80))
    assert 1.05 > resolution.sel(z=240) > resolution.sel(z=460) > 0
    assert np.nanmax(np.abs(maps.speed_density_correlation)) <= 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"objective": "roms"}, "objective must be one of"),
        ({"fixed": ["velocity"]}, "fixed names"),
        ({"fixed": ["speed", "density"]}, "nothing to invert"),
        ({"bounds": {"speed": (1600, 2000)}}, "outside its bounds"),
        ({"bounds": {"speed": (0, 2000)}}, "must be positive"),
        ({"region": {"z": (900, 1000)}}, "holds no node"),
        ({"region": {"y": (0, 100)}}, "no 'y'"),
        ({"layers": [8, 4]}, "rising"),
        ({"bands": [0.5]}, "choose a higher frequency"),
        ({"iterations": 2.5}, "whole number"),
        ({"floor": [1e-6, 1e-3]}, "one for each of 1 layers"),
        ({"floor": [-1.0]}, "zero or more"),
        ({"basis": "hats"}, "basis must be"),
        ({"penalty": 3}, "penalty must be"),
        ({"optimiser": "adam"}, "optimiser must be"),
        ({"optimiser": optax.adam(0.1), "penalty": rw.Tikhonov()}, r"Tikhonov\(weight=\)"),
        ({"compute": rw.Compute(memory=1e5)}, "GB of memory"),
    ],
)
def test_bad_options_are_refused_at_once(options, message):
    with pytest.raises(ValueError, match=message):
        inversion(**options)


def test_a_floor_too_low_for_the_noise_is_refused():
    with pytest.raises(ValueError, match=r"cannot be factored.*would do"):
        inversion(rw.add_noise(miniature.data(), 0.05), floor=1e-9)
