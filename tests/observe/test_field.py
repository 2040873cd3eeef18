"""What field records need of the way in: clocks, point sources, and traces that judge a result."""

import dataclasses

import numpy as np
import pytest
from scipy import special
from setups import relative

import romwave as rw
from romwave.inverse.advice import advice_on
from romwave.observe.choosing import observe
from romwave.observe.leaving_out import at_random
from romwave.observe.refinement import Refinement
from romwave.observe.sites import Sites
from romwave.observe.spreading import half_derivative, spreading
from romwave.observe.timeline import Timeline

GRID = rw.Grid((17, 25), 10.0, order=4)
FIRED, HEARD = np.repeat([50.0, 80, 110], 5), np.tile(np.linspace(50, 110, 5), 3)


def between_holes(speed, delays=0.0):
    """Closed-form waves of line sources that begin at 0.1 s, along nearly level paths."""
    times, paths = 1e-3 * np.arange(420), np.hypot(180, FIRED - HEARD)[:, None]
    periods = 20 * (1e-3 * np.arange(2048) - 0.1).clip(0)
    rate = np.gradient(np.sin(2 * np.pi * periods) * periods**2 * np.exp(-4 * periods))
    omega = 2 * np.pi * np.fft.rfftfreq(2048, 1e-3) + 1e-9
    green = special.hankel2(0, omega * paths / speed) * np.exp(-1j * np.outer(delays, omega))
    samples = np.fft.irfft(np.fft.rfft(rate) * green * omega)[:, : len(times)]
    places = {"source_x": 30.0, "source_z": FIRED, "receiver_x": 210.0, "receiver_z": HEARD}
    return rw.io.Recording(samples=samples, sample_interval=1e-3, **places)


def test_with_time_zero_the_wavelet_does_not_take_up_the_travel_time():
    start = rw.Acoustic(GRID, 1750.0, 1000.0, walls="open")
    options = {"basis": rw.Hats(number={"z": 1, "x": 1}), "region": {"z": (0, 160), "x": (0, 240)}}
    options |= {"fixed": "density", "iterations": 6, "grid_correction": False, "bands": []}
    known = rw.Acquisition(time_zero=0.1, left_out=FIRED == 80)
    result = rw.invert(between_holes(2000.0), start, acquisition=known, **options)
    assert float(result.medium.speed[8, 12]) == pytest.approx(2000, rel=0.03)
    scores, notes = result.traces.scores(), " ".join(result.settings["measurements"])
    assert result.verdict.left_out == 5 and "begins at time zero" in notes
    assert result.verdict.correlation > 0.95 and scores["misfit"] < scores["start_misfit"] / 4

    notes = observe(between_holes(2000.0), start, refine=False).notes
    assert "the moveout decides the speeds, since time zero is not given" in notes


@pytest.mark.parametrize("speed", [1600.0, 2800.0])
def test_a_far_start_is_brought_to_the_first_breaks_where_it_may_change(speed):
    start = rw.Acoustic(GRID, speed, 1000.0, walls="open")
    options = {"region": {"z": (10, None)}, "fixed": "density", "grid_correction": False}
    known = rw.Acquisition(time_zero=0.1)
    inversion = rw.Inversion(between_holes(2000.0), start, acquisition=known, **options)
    found = np.asarray(inversion.medium(inversion.init()).speed)
    assert np.all(found[0] == speed) and found[1:] == pytest.approx(2000, rel=0.07)
    assert "to meet the first breaks" in inversion.settings["measurements"][0]


def test_traces_that_are_left_out_do_not_move_the_misfit_and_are_stored(tmp_path):
    start, sound = rw.Acoustic(GRID, 1900.0, 1000.0, walls="open"), between_holes(2000.0)
    unseen, found = FIRED == 80, []
    for sign in (1, -1):
        recording = dataclasses.replace(
            sound,
            samples=np.where(unseen, sign, 1)[:, None]
            * sound.samples
            * np.where(unseen & (HEARD > 80), sign, 1)[:, None],
        )
        options = {"acquisition": rw.Acquisition(left_out=unseen, skip="all"), "bands": []}
        inversion = rw.Inversion(recording, start, grid_correction=False, **options)
        found.append(inversion._task.misfit(inversion.init().stage)[0])
    assert found[0] == pytest.approx(found[1], rel=1e-6)
    result = inversion.result(inversion.init())
    rw.io.save(tmp_path / "result.nc", result)
    again = rw.io.load(tmp_path / "result.nc")
    assert again.verdict == result.verdict and np.array_equal(again.traces.left_out, unseen)
    assert np.array_equal(again.traces.simulated, result.traces.simulated)


def test_shots_with_clocks_of_their_own_are_brought_to_one():
    start, late = rw.Acoustic(GRID, 2000.0, 1000.0, walls="open"), (FIRED - 50) / 30 * 0.06
    gathers = observe(between_holes(2000.0, late - 0.06), start, refine=False).gathers
    assert gathers.clocks == pytest.approx([0, 0.06, 0.12], abs=0.01)
    assert observe(between_holes(1700.0), start, refine=False).gathers.clocks is None


def test_reciprocal_traces_are_left_out_together():
    fired, heard = np.indices((12, 12)).reshape(2, -1)
    ends = (Sites(np.c_[0 * x, 2.0 * x], np.full(144, "z")) for x in (fired, heard))
    mask = at_random(None, *ends, 1.0).reshape(12, 12)
    assert np.array_equal(mask, mask.T) and 0.05 < mask.mean() < 0.15
    for wrong in (0.8, "some", [1, 2], np.ones(4, bool)):
        with pytest.raises(ValueError, match="left_out must be a share"):
            rw.Acquisition(left_out=wrong)


def test_a_point_source_s_surface_wave_becomes_a_line_source_s():
    """The first spreads as a Hankel function, and the second not at all."""
    line, speed = Timeline.covering(rw.RickerPulse(25.0), 0.012, 0.0, 0.6, digits=2), 180.0
    offsets, omega = np.array([8.0, 20, 45])[:, None], line.omega[1:, None, None]
    pulse = line.transform(line.pulse)[1:, None, None] * np.exp(1j * omega * line.times[0])
    pulse = pulse * omega / speed  # of a force on a half space
    point = pulse * special.hankel2(0, omega * offsets / speed)
    point, plane = (
        line.traces(np.concatenate([0 * x[:1], x]))
        for x in (point, pulse * speed / omega * np.exp(-1j * omega * offsets / speed))
    )
    behind = np.r_[0, 1 / half_derivative(line)[1:]]
    made = line.filtered(point * spreading(line, offsets, speed, speed / 33), behind)
    assert relative(made * np.sum(made * plane) / np.sum(made**2), plane) < 0.05


def test_a_grid_s_delay_follows_the_traces_as_they_move():
    def wave(delay):
        phases = (np.arange(120.0)[:, None] - 60 - delay) / 3
        return (1 - 2 * phases**2) * np.exp(-(phases**2))

    refined = Refinement.of(np.stack([wave(0), wave(1.5) - wave(0)]), 6)
    assert relative(refined(wave(0)), wave(1.5)) < 1e-12
    assert relative(refined(wave(3)), wave(4.5)) < 0.05
    a, b = np.random.default_rng(0).normal(size=(2, 120, 1))
    assert np.sum(a * (refined(b) - refined(0 * b))) == pytest.approx(
        np.sum(b * refined.transposed(a))
    )


def test_each_kind_of_failure_gets_its_own_advice():
    times, offsets = 2e-3 * np.arange(300), np.tile(np.linspace(4, 50, 20), 4)
    unseen = np.arange(80) % 7 == 0

    def waves(delays, frequency=25):
        phases = np.pi * frequency * (times - 0.1 - (offsets / 200 + delays)[:, None])
        found = (1 - 2 * phases**2) * np.exp(-(phases**2))
        return found / np.linalg.norm(found, axis=1, keepdims=True)

    def advice(simulated):
        places = np.c_[0 * offsets, offsets]
        given = {"times": times, "recorded": waves(0), "simulated": simulated, "start": simulated}
        given |= {"sources": 0 * places, "receivers": places, "left_out": unseen}
        given |= {"noise": 0 * offsets, "wavelets": np.ones((1, 2)), "wavelet_times": times[:2]}
        return advice_on(rw.TraceFit(**given))

    assert "times and forms are right. What is left" in advice(waves(0.002))
    assert "give the start more loss" in advice(waves(0) * np.exp(offsets / 30)[:, None])
    assert "come late, so try a faster" in advice(waves(offsets**2 / 1e5))
    assert "come early, so try a slower" in advice(waves(-(offsets**2) / 1e5))
    assert "its detail is not real" in advice(waves(0.01 * unseen))
    assert "Even the nearest traces do not fit" in advice(-waves(0))
