"""The phase-shift image, on waves whose speed at each frequency is known."""

import numpy as np
import pytest

from romwave.observe.dispersion import dispersion_image

TIMES, OFFSETS = np.arange(1000) * 1e-3, 4.0 + 2 * np.arange(24)
FREQUENCIES, SPEEDS = np.arange(10.0, 50.0, 5), np.arange(100.0, 400.0)


def law(frequencies):
    return 120 + 200 * np.exp(-frequencies / 20)


def shot(delay):
    f = np.fft.rfftfreq(len(TIMES), 1e-3)
    spectra = f**2 * np.exp(-((f / 30) ** 2) - 2j * np.pi * f * (delay + OFFSETS[:, None] / law(f)))
    return np.fft.irfft(spectra)


def test_shots_of_any_delay_and_gain_peak_at_the_phase_speed():
    traces = np.r_[shot(0.05), -3 * shot(0.113)] * np.linspace(1, 9, 48)[:, None]
    traces[5] = 0
    shots = np.repeat(["a", "b"], 24)
    image = dispersion_image(traces, np.tile(OFFSETS, 2), TIMES, FREQUENCIES, SPEEDS, shots)
    np.testing.assert_allclose(SPEEDS[image.argmax(axis=1)], law(FREQUENCIES), atol=0.6)
    np.testing.assert_allclose(image.max(axis=1), 1, atol=0.01)


def test_noise_gives_one_over_the_root_of_the_traces_and_silence_an_error():
    noise = np.random.default_rng(0).standard_normal((24, len(TIMES)))
    image = dispersion_image(noise, OFFSETS, TIMES, FREQUENCIES, SPEEDS)
    assert np.mean(image**2) == pytest.approx(1 / 24, rel=0.3)
    with pytest.raises(ValueError, match="all 24 traces are zero"):
        dispersion_image(0 * noise, OFFSETS, TIMES, FREQUENCIES, SPEEDS)
