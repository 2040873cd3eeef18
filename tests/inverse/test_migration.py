"""Born modelling and its adjoint, and the images that they give."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray
from quick import quick_inversions  # noqa: F401
from setups import relative

import romwave as rw
from romwave.cli import main
from romwave.inverse.migration import Born, _least_squares, born

GRID = rw.Grid((24, 31), 20.0, order=4)
WATER = rw.Acoustic(GRID, 1500.0, 1000.0)
SURVEY = rw.Survey(rw.Sensors(x=np.linspace(60, 540, 5), z=80.0), rw.GaussianPulse(6.0, 4.0), 10)
NODE = 13, 17
POINT = 0.01 * np.all(np.indices(GRID.shape).T == NODE, axis=-1).T
CASE = """
grid = { shape = [24, 31], spacing = 20, order = 4 }
start = { speed = 1500, density = 1000 }
data = { file = "data.nc" }
inversion = { region = { z = [140, 460] }, grid_correction = false }
"""


def echoes(size=1.0):
    return rw.simulate(WATER.replace(speed=1500 * (1 + size * POINT)), SURVEY)


def peak(values):
    return np.unravel_index(np.argmax(values), GRID.shape)


def test_born_modelling_gives_weak_echoes_and_passes_the_dot_test():
    everywhere, random = np.ones(GRID.shape, bool), np.random.default_rng(0)
    operator = born(rw.FwiObjective(echoes()), WATER, ["speed"], everywhere, None, rw.Compute())
    assert relative(operator.forward(jnp.asarray(POINT[None])), operator.echoes) < 0.02
    image, traces = (random.normal(size=x) for x in ((1, *GRID.shape), operator.echoes.shape))
    there = np.vdot(operator.forward(jnp.asarray(image)), traces)
    assert there == pytest.approx(np.vdot(image, operator.adjoint(jnp.asarray(traces))), rel=1e-8)


def test_conjugate_gradients_reach_the_least_squares_solution():
    matrix, right = np.split(np.random.default_rng(0).normal(size=(9, 5)), [4], axis=1)
    operator = Born(jnp.asarray(right[:, 0]), lambda x: matrix @ x, lambda y: matrix.T @ y)
    wanted, left, *_ = np.linalg.lstsq(matrix, right[:, 0])
    image, share = _least_squares(operator, 4)
    assert relative(image, wanted) < 1e-9 and float(share) == pytest.approx(left / np.sum(right**2))


def test_a_point_is_imaged_in_its_place_under_jit_vmap_and_grad():
    plain, change = echoes(0.0).matrices, echoes().matrices - echoes(0.0).matrices

    def height(size):
        image = rw.migrate(rw.Data(plain + size * change, SURVEY), WATER, iterations=3)
        return image.values["speed"][NODE], image

    (heights, images), slopes = jax.jit(jax.vmap(jax.value_and_grad(height, has_aux=True)))(
        jnp.array([1.0, -2.0])
    )
    assert peak(images.values["speed"][0]) == NODE and float(images.left[0]) < 0.2
    np.testing.assert_allclose([heights[1] / -2, *slopes], heights[0], rtol=1e-6)


def test_the_command_writes_the_image_of_the_internal_wave(tmp_path, capsys):
    rw.io.save(tmp_path / "data.nc", echoes(10.0))
    (tmp_path / "case.toml").write_text(CASE)
    command = ["migrate", str(tmp_path / "case.toml"), "-o", str(tmp_path / "images.nc")]
    assert main([*command, "--objective", "factor", "--iterations", "1"]) == 0
    image = xarray.load_dataset(tmp_path / "images.nc").sel(objective="factor", iterations=1)
    assert peak(image["speed"].values) == NODE and not image["speed"].sel(z=slice(0, 120)).any()
    assert 0 < image["left"] < 1 and (tmp_path / "images.png").exists()
    assert main(command) == 2 and "--overwrite" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"objective": "awi"}, "objective must be one of"),
        ({"floor": 1e-3}, "only 'rom' and 'factor'"),
        ({"iterations": 0}, "at least 1"),
        ({"parameters": "s_speed"}, "some of"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        rw.migrate(echoes(), WATER, **options)


def test_a_parameter_is_imaged_where_it_is_zero():
    grid, node = rw.Grid((13, 14), 1.0, order=2), (7, 6)
    ground, bump = rw.Electromagnetic(grid, 4.0), np.zeros(grid.shape)
    bump[node] = 1e-5
    ring = 6.5 + 6j + 4.5 * np.exp(1j * np.arange(6))
    survey = rw.Survey(rw.Sensors(x=ring.real, z=ring.imag), rw.GaussianPulse(6e6, 3.9e6), 6)
    data = rw.simulate(ground.replace(conductivity=bump), survey)
    image = rw.migrate(data, ground, parameters="conductivity", region=bump > 0)
    assert relative(image.values["conductivity"], bump) < 0.01
    assert image.to_xarray()["conductivity"].units == "S/m"


def test_a_tilt_has_no_image_in_isotropic_rock():
    rock = rw.Elastic(GRID, 3000.0, 1500.0, 2000.0)
    with pytest.raises(ValueError, match="leaves no axis"):
        rw.migrate(rw.Data(np.ones((11, 10, 10)), SURVEY), rock, parameters="tilt")
