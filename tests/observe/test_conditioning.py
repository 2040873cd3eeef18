"""Faults that are put into a made-up record are found, and a sound one is left as it is."""

import dataclasses

import numpy as np
import pytest
from setups import relative

import romwave as rw
from romwave.observe.arrivals import time_zero_of

TIMES = 1e-3 * np.arange(1500)
SHOTS, CHANNELS = np.indices((3, 24)).reshape(2, -1)
OFFSETS = 10 + 2.0 * CHANNELS + 4 * SHOTS
ARRIVALS = 0.15 + OFFSETS / 400
HISS = np.random.default_rng(0).normal(size=(72, 1500))


def wave(times):
    periods = 25 * times.clip(0)
    return np.sin(2 * np.pi * periods) * periods * np.exp(-2 * periods) / 0.15


CLEAN = wave(TIMES - ARRIVALS[:, None]) * 10 / OFFSETS[:, None]
NOISY = CLEAN + 1e-3 * HISS


def conditioned(samples, skip=()):
    places = {"source_x": -4.0 * SHOTS, "receiver_x": 10 + 2.0 * CHANNELS}
    made = rw.io.Recording(
        samples=samples, sample_interval=1e-3, source_z=0, receiver_z=0, **places
    )
    return rw.condition(made, skip)


def test_a_sound_record_keeps_its_samples():
    found = conditioned(CLEAN + 3.0)
    assert relative(found.recording.samples, CLEAN) < 1e-6
    assert not found.unsound.any() and not found.wow
    assert np.abs(found.breaks - ARRIVALS).max() < 0.004
    assert found.band[0] < 12 and 50 < found.band[1] < 400


def test_wow_is_taken_out():
    wow = 2 * np.exp(-TIMES / 0.5) * 10 / OFFSETS[:, None]
    assert relative(conditioned(NOISY + wow, "wow").recording.samples, CLEAN) > 3
    found = conditioned(NOISY + wow)
    assert 0 < found.wow < 8 and relative(found.recording.samples[:, 150:], CLEAN[:, 150:]) < 0.2


def test_clipping_is_found_without_its_level():
    cut = np.abs(NOISY) >= 0.4
    found = conditioned(NOISY.clip(-0.4, 0.4)).unsound
    assert found[cut.sum(axis=1) > 8].any(axis=1).all()
    assert np.abs(NOISY[found]).min() > 0.38
    assert not conditioned(NOISY.clip(-0.4, 0.4), "clipped").unsound.any()
    assert not conditioned(NOISY / np.abs(NOISY).max(axis=1, keepdims=True)).unsound.any()


def test_a_channel_of_hiss_is_dead_and_a_reversed_one_is_turned():
    faulty = np.where(CHANNELS[:, None] == 5, 0.3 * HISS, NOISY)
    faulty[CHANNELS == 14] *= -1
    found = conditioned(faulty)
    assert np.array_equal(found.recording.live, CHANNELS != 5)
    assert relative(found.recording.samples[CHANNELS != 5], CLEAN[CHANNELS != 5]) < 0.05
    assert any("x = 38 m are reversed" in note for note in found.notes)
    kept = conditioned(faulty, ["dead", "Reversed"]).recording
    assert kept.live.all() and relative(kept.samples, faulty) < 0.05


def test_noise_before_and_after_the_waves_does_not_count():
    crosstalk = NOISY + 0.4 * np.abs(CLEAN).max(axis=1, keepdims=True) * wave(4 * TIMES - 0.02)
    crosstalk = np.where(CHANNELS[:, None] % 6 == 0, crosstalk, NOISY)
    found = conditioned(crosstalk)
    assert not (found.unsound & (np.abs(CLEAN) > 0)).any()
    assert ARRIVALS.max() + 0.08 < found.end < ARRIVALS.max() + 0.4
    assert conditioned(NOISY, "late").end is None


def test_noise_within_the_band_is_measured_before_the_first_breaks():
    hum = np.fft.irfft(np.fft.rfft(HISS[::-1]) * (np.fft.rfftfreq(1500, 1e-3) < 60))
    assert np.median(conditioned(NOISY).noise) == pytest.approx(1e-3, rel=0.6)
    found = conditioned(NOISY + 0.02 * hum)
    assert np.median(found.noise) == pytest.approx(0.02, rel=0.4)


def test_a_step_must_exist():
    with pytest.raises(ValueError, match=r"skip takes wow, .* and not 'dewow'"):
        rw.Acquisition(skip="dewow")


def test_traces_through_air_give_time_zero():
    apart, times = np.linspace(1, 4, 7), 2e-10 * np.arange(400)
    samples = wave(4e6 * (times - 12e-9 - apart[:, None] / 299_792_458)).clip(-0.5, 0.5) + 7
    places = {"source_x": 0, "source_z": 0, "receiver_x": apart, "receiver_z": 0}
    air = rw.io.Recording(samples=samples, sample_interval=2e-10, **places)
    assert time_zero_of(air) == pytest.approx(12e-9, abs=5e-10)
    with pytest.raises(ValueError, match="give their true positions"):
        rw.Acquisition(time_zero=dataclasses.replace(air, receiver_x=2.0))
