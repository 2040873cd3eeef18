"""The Rayleigh mode, the rays and the first breaks, against closed forms and a peer."""

import numpy as np
import pytest

from romwave.observe.arrivals import first_breaks
from romwave.suggest.rayleigh import DEPTHS, rayleigh_speeds
from romwave.suggest.rays import ray_lengths


@pytest.mark.parametrize("ratio", [1.5, 3**0.5, 3.0, 12.0])
def test_a_half_space_has_the_root_of_rayleigh_s_cubic(ratio):
    roots = np.roots([1, -8, 24 - 16 / ratio**2, -16 * (1 - ratio**-2)])
    wanted = 200 * np.sqrt(roots[(abs(roots.imag) < 1e-9) & (roots.real < 1)].real)
    found = rayleigh_speeds(
        np.array([0.1, 50]), lambda z: 0 * z + 200 * ratio, lambda z: 0 * z + 200
    )
    np.testing.assert_allclose(found[0], wanted[0], rtol=1e-4)


def soil(z):
    return np.interp(z, [0, 3, 10], [120, 180, 420])


@pytest.mark.parametrize(
    ("p_speed", "wanted"),
    [  # by disba 0.7.0, with 160 layers
        (lambda z: 2 * soil(z), [126.68, 134.96, 154.27, 225.75, 326.2]),
        (lambda z: np.interp(z, [0, 2], [300, 1600]), [130.57, 140.75, 166.5, 275.06, 366.69]),
    ],
)
def test_dry_and_wet_soil_have_disba_s_mode(p_speed, wanted):
    lengths = wanted / np.array([60, 40, 25, 15, 8])
    speeds, by_p, by_s = rayleigh_speeds(lengths, p_speed, soil)
    np.testing.assert_allclose(speeds, wanted, rtol=5e-4)
    changed = rayleigh_speeds(
        lengths, lambda z: p_speed(z) * (1 + 2e-5 * np.cos(z)), lambda z: soil(z) * (1 + 1e-6 * z)
    )[0]
    z = np.outer(lengths, DEPTHS)
    linear = np.sum(2e-5 * np.cos(z) * by_p + 1e-6 * z * by_s, axis=1)
    np.testing.assert_allclose(changed / speeds - 1, linear, rtol=2e-3)


def test_rays_give_the_direct_wave_the_head_wave_and_snell_s_law():
    edges, slow, x = np.array([0.0, 2, 5, 20]), 1 / np.array([400.0, 400, 1500]), np.arange(1.0, 60)
    times = ray_lengths(edges, slow, np.zeros((2, len(x))), x) @ slow
    head = x / 1500 + 10 * np.sqrt(400.0**-2 - 1500.0**-2)
    np.testing.assert_allclose(times, np.minimum(x / 400, head))
    x = np.array([0.0, 3, 30])
    times = ray_lengths(edges, slow, np.tile([[1.0], [9.0]], 3), x) @ slow
    crossing = np.linspace(0, 1, 20001)[:, None] * x
    fermat = np.hypot(crossing, 4) / 400 + np.hypot(x - crossing, 4) / 1500
    np.testing.assert_allclose(times, fermat.min(axis=0), rtol=1e-6)


@pytest.mark.parametrize(("size", "wanted"), [(0.008, 0.1), (0.0, 0.3)])
def test_a_weak_wave_before_a_strong_one_is_the_first_break(size, wanted):
    times = np.arange(600) * 1e-3
    weak, strong = (np.sin(150 * t) * np.exp(-30 * t) for t in (times - [[0.1], [0.3]]).clip(0))
    traces = size * weak + strong + 1e-4 * np.random.default_rng(0).standard_normal((20, 600))
    np.testing.assert_allclose(first_breaks(traces, times), wanted, atol=3e-3)
