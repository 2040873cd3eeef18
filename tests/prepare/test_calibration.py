"""Unknown pulses, gains and delays, and direct waves that are clipped or were never recorded."""

import json

import numpy as np
import pytest
from recordings import (
    FIRED,
    INTERVAL,
    STEPS,
    TARGET,
    X,
    background,
    changed,
    echoes,
    error,
    fire,
    from_cube,
    prepare,
    record,
    truth,
)
from scipy.special import hankel2
from setups import relative

import romwave as rw

RANDOM = np.random.default_rng(0)
GAINS = RANDOM.uniform(0.6, 1.5, (2, 7)) * [[1, 1, -1, 1, 1, 1, 1], [1] * 7]
DELAYS, RINGING = RANDOM.uniform(-0.012, 0.012, (2, 7)), RANDOM.uniform(-0.3, 0.3, (2, 7))


def through_elements(recording, ringing=0.0):
    """With a filter for each receiver (row 0 of the tables) and each source (row 1)."""
    s = 2j * np.pi * np.fft.rfftfreq(1024, INTERVAL)
    filters = GAINS[..., None] * np.exp(-s * DELAYS[..., None])
    filters = filters * (1 + ringing * RINGING[..., None] * np.exp(-0.05 * s))
    both = (filters[0][:, None] * filters[1][None]).reshape(49, -1)
    samples = np.fft.irfft(np.fft.rfft(recording.samples, 1024) * both)
    return changed(recording, samples[:, : recording.samples.shape[1]])


def poor_fit():
    return pytest.warns(UserWarning, match="calibration fits poorly")


def correlation(a, b):
    return np.vdot(a, b) / np.linalg.norm(a) / np.linalg.norm(b)


def test_an_unknown_pulse_is_found_and_replaced():
    prepared = prepare(record())
    assert error(prepared) < 0.01
    assert prepared.data.survey.pulse is TARGET and len(prepared.data.matrices) == STEPS + 1
    report = json.loads(json.dumps(prepared.report))
    assert report["delay"] == pytest.approx(0.17, abs=0.003)
    found = report["emitted"]
    times = found["start"] + found["sample_interval"] * np.arange(len(found["samples"]))
    assert correlation(found["samples"], np.asarray(FIRED(times))) > 0.97


def test_a_pulse_that_rings_for_long_needs_room():
    samples = record(background).samples
    ringing = changed(record(), samples + 0.02 * np.pad(samples, [(0, 0), (110, 0)])[:, :-110])
    short, long = (np.abs(echoes(prepare(ringing, ringing=t).data)).max() for t in (None, 0.9))
    assert long < 0.2 * short


def test_a_known_pulse_needs_only_its_size():
    assert error(prepare(record(), emitted=FIRED)) < 1e-3


def test_a_recording_of_the_background_gives_its_data_to_rounding_in_the_mass_matrix():
    data = prepare(record(background), reference=record(background)).data
    assert np.abs(echoes(data)).max() < 2e-8 * np.abs(data.matrices).max()


def test_gains_polarity_and_delays_of_elements():
    spoilt = through_elements(record())
    prepared = prepare(spoilt, calibration="gains")
    assert error(prepared) < 0.01
    with poor_fit():
        assert error(prepare(spoilt)) > 0.5
    for end, gains, delays in zip(("receiver", "source"), GAINS, DELAYS, strict=True):
        report = prepared.report
        assert report[f"{end}_gains"] == pytest.approx(gains / np.median(gains), rel=0.01)
        assert report[f"{end}_delays"] == pytest.approx(delays - np.median(delays), abs=5e-4)


def test_a_pulse_for_each_element():
    spoilt = through_elements(record(), ringing=1.0)
    with poor_fit():
        assert error(prepare(spoilt, calibration="gains")) > 0.1
    assert error(prepare(spoilt, calibration="pulses")) < 0.05


def test_a_reference_also_removes_what_no_simulation_has():
    def spoilt(medium):
        recording = through_elements(record(medium), ringing=1.0)
        echo_of_the_rig = np.asarray(FIRED(recording.times - 0.7))
        return changed(
            recording, recording.samples + 5e-3 * record().samples.max() * echo_of_the_rig
        )

    assert error(prepare(spoilt(truth), calibration="pulses")) > 0.3
    assert error(prepare(spoilt(truth), calibration="pulses", reference=spoilt(background))) < 0.02


def test_clipped_direct_waves_are_replaced():
    clean = record()
    level = 1.02 * np.abs(clean.samples[4]).max()
    clipped = changed(clean, np.clip(clean.samples, -level, level))
    prepared = prepare(changed(clipped, clip_level=level))
    assert error(prepared) < 0.08
    unaware = prepare(clipped).report["calibration_misfit"]
    assert prepared.report["calibration_misfit"] < 0.003 and unaware > 0.03
    assert prepared.report["clipped_traces"] == np.sum(np.abs(clean.samples).max(axis=1) > level)


def test_a_late_start_is_calibrated_on_the_far_traces():
    late = changed(record(), record().samples[:, 20:] + 5.0, start_time=20 * INTERVAL)
    prepared = prepare(late, emitted=FIRED)
    assert error(prepared) < 0.01
    assert any("starts at 0.08 s" in note for note in prepared.notes)
    assert error(prepare(late)) < 0.2


def test_echoes_alone_need_a_level_and_a_delay():
    exact, scattered = (
        prepare(record(), emitted=FIRED),
        record().samples - record(background).samples,
    )
    late = changed(record(), scattered[:, 90:], start_time=90 * INTERVAL)
    with pytest.raises(ValueError, match="echo_level"):
        prepare(record(), window=(0.45, None))
    level = exact.report["echo_level"]
    assert error(prepare(late, echo_level=level, emitted=FIRED)) < 0.03
    blind = prepare(late, echo_level=-level, delay=0.17)
    assert correlation(echoes(blind.data), echoes(exact.data)) < -0.9
    assert any("not measured" in note for note in blind.notes)


def test_noise_stays_in_the_band_and_shows_as_asymmetry():
    clean = record()
    noise = 0.01 * clean.samples.std() * RANDOM.normal(size=clean.samples.shape)
    prepared = prepare(changed(clean, clean.samples + noise))
    scattered = echoes(prepared.data)
    shown = np.linalg.norm(scattered - scattered.mT) / np.sqrt(2) / np.linalg.norm(scattered)
    assert 0.7 * error(prepared) < shown < 1.3 * error(prepared) < 0.1


def test_point_sources_become_line_sources():
    """A change of density alone reflects a fixed share at every angle, from an image source."""
    z, offsets = np.full(7, 25.0), np.abs(X[:, None] - X)
    omega = 2 * np.pi * np.fft.rfftfreq(2048, INTERVAL)[1:]
    pulse, k = np.asarray(FIRED.laplace(1j * omega))[:, None, None], omega[:, None, None] / 1500

    def recording(wave):
        spectra = pulse * k * (wave(np.maximum(offsets, 5.0)) + 0.05 * wave(np.hypot(offsets, 1e3)))
        samples = np.fft.irfft(np.pad(spectra, [(1, 0), (0, 0), (0, 0)]), axis=0)
        return from_cube(samples[:360], (X, z), (X, z))

    points = recording(lambda r: 1j * np.exp(-1j * k * r) / r)
    wanted = echoes(prepare(recording(lambda r: hankel2(0, k * r))).data)

    def distance(**options):
        return relative(echoes(prepare(points, **options).data), wanted)

    assert distance(point_sources=True) < 0.15
    assert distance(point_sources=True, emitted=FIRED) < 0.15
    with poor_fit():
        assert distance() > 0.4


def test_two_components_with_the_default_pulse_and_length():
    x, z = np.repeat(X[::2], 2), np.full(8, 25.0)
    samples = fire(truth(), rw.Sensors(x=X[::2], z=25.0))
    receiver, source = np.array(["x", "z"])[np.indices((8, 8)).reshape(2, -1) % 2]
    recording = from_cube(
        samples, (x, z), (x, z), source_component=source, receiver_component=receiver
    )
    prepared = prepare(recording, pulse=None, num_steps=None)
    survey = prepared.data.survey
    assert survey.sensors.direction is None and len(survey.sensors) == 4
    assert 8 < survey.top_frequency < 1500 / (4.5 * 25) and survey.times[-1] > 0.85
    assert error(prepared) < 0.03
