"""The wavelet and the gains, against traces that NumPy has convolved and scaled."""

import jax
import numpy as np
import pytest
from setups import relative

from romwave.observe.calibration import Calibrator, Weights
from romwave.observe.sites import Sites
from romwave.observe.stations import stand_ins
from romwave.observe.views import trace_weights

SHOTS, STATIONS = np.indices((4, 9)).reshape(2, -1)
RANDOM = np.random.default_rng(0)
SIMULATED = RANDOM.normal(size=(60, 36))


def fit(taps, gains, each=False):
    made = [np.convolve(u, taps[s])[:60] for u, s in zip(SIMULATED.T, SHOTS, strict=True)]
    recorded = np.stack(made, axis=1) * gains[STATIONS]
    weights = Weights(np.ones((60, 1)) * trace_weights(recorded, 0 * recorded), np.eye(60))
    calibrator = Calibrator(SHOTS, STATIONS, np.eye(5), np.eye(5), (4, 9), each)
    source = jax.jit(lambda: calibrator(SIMULATED, recorded, weights))()
    return source, relative(weights(calibrator.made(SIMULATED, source)), weights(recorded))


@pytest.mark.parametrize("odd", [1.3, -1.0, 100.0, 0.01])
def test_one_wavelet_and_a_loud_faint_or_reversed_channel(odd):
    wavelet, gains = np.array([0.2, -1, 2, -1, -0.2]), np.array([1, 0.8, odd, 1, 1.2, 1, 1, 1, 1])
    source, left = fit([wavelet] * 4, gains)
    assert left < 1e-3
    np.testing.assert_allclose(source.gains[1] / source.gains[1][0], gains, rtol=1e-2)
    np.testing.assert_allclose(source.taps[0] / source.taps[0][2], wavelet / 2, atol=1e-3)


def test_a_wavelet_for_each_shot():
    taps = np.random.default_rng(1).normal(size=(4, 5))
    assert fit(taps, np.ones(9))[1] > 0.3
    assert fit(taps, np.ones(9), each=True)[1] < 1e-3


def test_stand_ins_follow_the_wavelength_and_not_the_number_of_receivers():
    def line(x):
        return Sites(np.c_[np.zeros(len(x)), x], np.full(len(x), "pressure"))

    fired, sizes = line(np.array([0.0, 333.0])), []
    for number in (200, 2000):
        heard = line(np.linspace(0, 1000, number))
        few, weights = stand_ins(fired, heard, 200.0)
        wave = np.cos(2 * np.pi * (fired + few).positions[:, 1] / 130)
        assert relative(weights @ wave, np.cos(2 * np.pi * heard.positions[:, 1] / 130)) < 0.03
        sizes.append(len(few))
    assert max(sizes) < 35 and abs(sizes[0] - sizes[1]) < 4
