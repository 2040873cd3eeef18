"""Recordings with so many traces that nothing may grow faster than their number."""

import tracemalloc

import jax
import numpy as np
from setups import relative

from romwave.observe import calibration
from romwave.observe.calibration import Calibrator, Weights, sample_of
from romwave.observe.sites import Sites
from romwave.observe.stations import MOST_RECEIVERS, shared_receivers

WAVELENGTH = 100.0


def streamer(shots, each, length):
    random = np.random.default_rng(0)
    x = np.tile(np.linspace(0, length, each), shots) + random.uniform(-2, 2, shots * each)
    places = np.c_[10 + random.uniform(-0.5, 0.5, len(x)), x]
    order = random.permutation(len(x))
    return Sites(places[order], np.full(len(x), "pressure")), order // each


def wave(receivers, shots):
    z, x = receivers.positions.T
    return np.cos(2 * np.pi * (0.8 * x + 0.6 * z) / WAVELENGTH + shots)


def test_navigated_receivers_share_places():
    receivers, shots = streamer(60, 200, 3000.0)
    tracemalloc.start()
    moved, owners, weights = shared_receivers(receivers, shots, WAVELENGTH)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(moved.distinct(1.0)[0]) <= MOST_RECEIVERS and len(moved) == len(shots)
    assert relative(weights @ wave(receivers, shots), wave(moved, owners)) < 0.02
    assert peak < 0.02 * 8 * len(shots) ** 2


def test_a_trace_that_cannot_be_moved_stays():
    x = np.r_[np.arange(1100) * 200.0, 12.0]
    receivers = Sites(np.c_[0 * x, x], np.full(len(x), "pressure"))
    shots = np.r_[np.zeros(1100, int), 1]
    moved, owners, weights = shared_receivers(receivers, shots, WAVELENGTH)
    assert (moved.positions[-1, 1], owners[-1], weights[-1, -1]) == (12.0, 1, 1.0)


def test_a_sample_of_the_traces_calibrates_every_channel(monkeypatch):
    monkeypatch.setattr(calibration, "MOST_ENTRIES", 25 * 150)
    random, (shots, stations) = np.random.default_rng(0), np.indices((20, 30)).reshape(2, -1)
    sample, wavelet = sample_of(shots, stations, 5), np.array([0.2, -1, 2, -1, -0.2])
    assert len(sample) < len(shots) / 3
    simulated, gains = random.normal(size=(40, 600)), np.exp(0.3 * random.normal(size=30))
    recorded = np.stack([np.convolve(u, wavelet)[:40] for u in simulated.T], 1) * gains[stations]
    fitter = Calibrator(shots, stations, np.eye(5), np.eye(5), (20, 30), sample=sample)
    source = jax.jit(lambda: fitter(simulated, recorded, Weights(np.ones((40, 600)))))()
    assert relative(fitter.made(simulated, source), recorded) < 2e-3
