import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from romwave.io import Model, resample


def test_crop_keeps_both_ends_and_moves_the_origin():
    model = Model(np.arange(80.0).reshape(8, 10), (0.1, 0.2), (0.0, 1.0))
    part = model.crop(z=(0.3, 0.7), x=(1.1, 2.0), stride=2)
    np.testing.assert_array_equal(part.values, model.values[3:8:2, 1:6:2])
    assert part.origin + part.spacing == pytest.approx((0.3, 1.2, 0.2, 0.4))
    with pytest.raises(ValueError, match=r"spans x = 1 to 2\.8 m"):
        model.crop(x=(0, 2))


def test_blocks_average_density_and_compliance():
    speed, density = np.random.default_rng(0).uniform(1000, 3000, (2, 8, 13))
    found = resample({"speed": Model(speed, 5), "density": Model(density, 5)}, 20)
    speed, density = (a[:, :12].reshape(2, 4, 3, 4) for a in (speed, density))
    bulk, mean = 1 / (1 / (density * speed**2)).mean((1, 3)), density.mean((1, 3))
    np.testing.assert_allclose(found["density"].values, mean)
    np.testing.assert_allclose(found["speed"].values, np.sqrt(bulk / mean))
    assert found["speed"].origin == (7.5, 7.5)


def test_only_cells_with_fluid_lose_their_shear_speed():
    shear = np.repeat([0.0, 900.0], [3, 6])[:, None] * np.ones(3)
    found = resample({"s_speed": Model(shear, 0.1)}, 0.1 * 3)["s_speed"]
    np.testing.assert_allclose(found.values[:, 0], [0, 900, 900])


@given(st.tuples(*[st.integers(1, 14)] * 3))
def test_any_grid_of_the_same_extent_keeps_the_mean(shape):
    values = np.random.default_rng(1).uniform(1, 9, (6, 6, 6))
    found = resample({"permittivity": Model(values, 1)}, [6 / n for n in shape])["permittivity"]
    assert found.values.shape == shape
    assert found.values.mean() == pytest.approx(values.mean())


def test_models_must_share_a_grid():
    with pytest.raises(ValueError, match="different grids"):
        resample({"speed": Model(np.ones((4, 4)), 1), "density": Model(np.ones((4, 4)), 2)}, 2)
