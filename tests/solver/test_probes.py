"""A sensor's weights as it moves: accurate, and smooth."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.interpolate import BarycentricInterpolator

import romwave as rw
from romwave.grid.stencil import footprint
from romwave.physics.operator import build_operator
from romwave.solver.probes import build_probes


@pytest.mark.parametrize("order", [2, 8])
def test_weights_are_smooth_and_no_worse_than_lagranges(order):
    wave = np.cos(1.2 * np.arange(30) + 0.4), np.sin(1.2 * np.arange(30) + 0.4)

    def read(place):
        first, weights = footprint(place[None], 30, order, False, (1, 1), 0.0)
        return jax.lax.dynamic_slice_in_dim(jnp.asarray(wave), first[0], order + 3, 1) @ weights[0]

    places = np.linspace(14, 15, 21)
    nodes = 14 + np.arange(-order // 2, order // 2 + 2)
    lagrange = BarycentricInterpolator(nodes, np.transpose(wave)[nodes])(places)
    wanted = np.transpose([np.cos(1.2 * places + 0.4), np.sin(1.2 * places + 0.4)])
    found, plain = (
        np.linalg.norm(x - wanted, axis=1) for x in (jax.jit(jax.vmap(read))(places), lagrange)
    )
    assert (found <= plain + 1e-12).all()

    slopes = jax.jit(jax.vmap(jax.jacfwd(read)))(np.add.outer([14, 14.5], [-1e-9, 0, 1e-9]).ravel())
    assert np.ptp(np.reshape(slopes, (2, 3, 2)), axis=1).max() < 1e-7


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_sensor_moves_smoothly_beside_a_sea_floor(dtype):
    """It reads a wave in the rock, whatever the water does."""
    grid = rw.Grid((16, 17), 10.0)
    z, x = grid.mesh()
    medium = rw.Elastic(grid, 2600.0, np.where(z < 65, 0.0, 1400.0), 2000.0)
    medium = jax.tree.map(lambda values: values.astype(dtype), medium)
    field = np.where(z < 65, 7.0, np.cos(0.04 * z + 0.03 * (x + 5)))[None, :, :-1].astype(dtype)

    def read(place):
        survey = rw.Survey(rw.Sensors(z=place[0], x=place[1]), rw.RickerPulse(8.0), 2)
        return build_probes(medium, survey, build_operator(medium))[0].sample(field)[0, 0]

    shifts = np.array([[-1e-4], [1e-4]])
    places = np.concatenate([centre + shifts for centre in ([70, 85], [75, 80], [66, 83])])
    with jax.enable_x64(dtype == np.float64):
        values, slopes = jax.jit(jax.vmap(jax.value_and_grad(read)))(places.astype(dtype))
    np.testing.assert_allclose(values, np.cos(places @ [0.04, 0.03]), atol=5e-3)
    assert np.ptp(np.reshape(slopes, (3, 2, 2)), axis=1).max() < 2e-4
    np.testing.assert_allclose(
        slopes, -np.outer(np.sin(places @ [0.04, 0.03]), [0.04, 0.03]), atol=2e-3
    )
