"""`suggest_start` on made-up records, whose ground is known, and on the public ones."""

import dataclasses
import logging

import numpy as np
import pytest
from made_up import LIGHT, between_holes, hammered, offsets_of, on_the_ground, pairs, recorded, wave

import romwave as rw
from romwave.observe.band import carried_frequency
from romwave.observe.section import section_for
from romwave.observe.sites import ends_of, outside
from romwave.physics.clearance import in_void
from romwave.suggest.rayleigh import rayleigh_speeds

FIELD = rw.Acquisition(point_sources=True, component="z")


def by_depth(start, name):
    column = np.asarray(start.parameters[name])[:, start.grid.shape[1] // 2]
    return lambda z: np.interp(z, start.grid.coordinates("z"), column)


def mode_of(start, lengths):
    return rayleigh_speeds(lengths, by_depth(start, "p_speed"), by_depth(start, "s_speed"))[0]


def soil(z):
    return np.interp(z, [0, 10], [140, 300])


@pytest.mark.parametrize("seed", range(4))
def test_random_soils_are_found_from_their_fundamental_mode(seed):
    rng = np.random.default_rng(seed)
    speeds, quality = np.cumprod([rng.uniform(110, 200), *rng.uniform(1, 1.5, 3)]), 15 + 10 * seed

    def truth(z):
        return np.interp(z, [0, 2, 5, 11], speeds)

    start = rw.suggest_start(hammered(truth, quality, seed), rw.Elastic, FIELD)
    depths = np.array([1.0, 2, 4, 7])
    np.testing.assert_allclose(by_depth(start, "s_speed")(depths), truth(depths), rtol=0.08)
    assert float(start.quality[0, 0]) == pytest.approx(quality, rel=0.15)
    assert dict(start.walls) == {"top": "free", "bottom": "open", "left": "open", "right": "open"}
    assert start.grid.origin[0] == 0 and 20 < carried_frequency(start) < 50


def test_a_stronger_higher_mode_is_not_taken_for_the_fundamental():
    start = rw.suggest_start(hammered(soil, higher=1.15), "ELASTIC", FIELD)
    assert by_depth(start, "s_speed")(2.0) == pytest.approx(soil(2.0), rel=0.1)


def test_a_leaking_wave_is_passed_over_and_calls_for_the_first_breaks_p_speed():
    def truth(z):
        return np.interp(z, [0, 3], [130, 260])

    dry, places = hammered(truth), pairs(([-6.0, 52.0], 0.0), (2.0 * np.arange(24), 0.0))
    offsets = offsets_of(places)[:, None]

    def faster(f):
        below = 3 / (1 + np.exp(np.minimum(f - 21, 50))) * np.exp(-2j * np.pi * f * offsets / 420)
        return (below + 0.03 * np.exp(-2j * np.pi * f * offsets / 1600)) / offsets**0.5

    # Its sharp band rings ahead of it, which no real wave does.
    added = recorded(places, faster, 25.0, 30, noise=0).samples * (
        dry.times > 0.08 + offsets / 1600
    )
    wet = dataclasses.replace(dry, samples=dry.samples + added)
    start = rw.suggest_start(wet, "elastic", FIELD)
    np.testing.assert_allclose(by_depth(start, "s_speed")([1, 6]), truth([1, 6]), rtol=0.15)
    assert by_depth(start, "p_speed")(6.0) == pytest.approx(1600, rel=0.15)
    assert rw.suggest_start(dry, "elastic", FIELD).p_speed.max() < 600


@pytest.mark.parametrize(("azimuth", "origin"), [(40, (5e5, 5e6)), (100, (20, 3)), (0, (7, -9))])
def test_the_grid_holds_a_line_on_the_map_as_an_inversion_places_it(azimuth, origin):
    recording, angle = hammered(soil), np.radians(azimuth)
    turned = {
        f"{end}_{axis}": at + part * getattr(recording, f"{end}_x")
        for end in ("source", "receiver")
        for axis, at, part in zip("xy", origin, (np.sin(angle), np.cos(angle)), strict=True)
    }
    recording = dataclasses.replace(recording, **turned)
    start = rw.suggest_start(recording, "elastic", FIELD)
    along = section_for(recording, start, None, True, False).places(recording)[..., 0]
    left, right = start.grid.coordinates("x")[[0, -1]]
    assert 2 < along.min() - left < 5 and 2 < right - along.max() < 5


def test_uneven_ground_lies_just_above_the_sensors():
    recording = hammered(soil)
    heights = {
        f"{end}_z": -300 + 2 * np.sin(getattr(recording, f"{end}_x") / 9)
        for end in ("source", "receiver")
    }
    recording = dataclasses.replace(recording, **heights)
    start = rw.suggest_start(recording, "elastic", FIELD)
    sites = ends_of(recording, start, "z")[1][:24]

    def empty(rise):
        z, x = sites.positions.T
        sensors = rw.Sensors(x=x, z=z - rise * start.grid.spacing)
        return np.asarray(in_void(start, rw.Survey(sensors, rw.RickerPulse(20.0), 1)))

    assert not outside(sites, start).any() and not empty(0).any() and empty(2).all()


def test_a_component_that_invert_would_not_take_is_named():
    with pytest.warns(UserWarning, match=r"Acquisition\(component='z'\)"):
        rw.suggest_start(between_holes(lambda z: 0 * z + 9), "radar")


@pytest.mark.parametrize("time_zero", [2e-8, None])
@pytest.mark.parametrize("seed", range(3))
def test_radar_between_holes_gives_permittivity_and_conductivity(seed, time_zero, caplog):
    rng = np.random.default_rng(seed)
    top, slope = rng.uniform(6, 20), rng.uniform(-0.02, 0.02)

    def truth(z):
        return top * (1 + slope * (z - 6))

    known = dataclasses.replace(FIELD, time_zero=time_zero)
    with caplog.at_level(logging.INFO, "romwave"):
        start = rw.suggest_start(between_holes(truth, seed=seed), rw.Electromagnetic, known)
    depths = np.arange(7.0, 14)
    np.testing.assert_allclose(by_depth(start, "permittivity")(depths), truth(depths), rtol=0.05)
    assert float(start.conductivity[0, 0]) == pytest.approx(0.004, rel=0.25)
    assert start.polarisation == "TE" and start.permittivity.min() > 4
    assert ("moveout alone decides" in caplog.text) == (time_zero is None)


def test_holes_from_the_surface_have_air_above_them():
    start = rw.suggest_start(between_holes(lambda z: 0 * z + 9, top=1.5), "radar", FIELD)
    above = start.grid.coordinates("z") < 0
    assert above.sum() >= 3 and (start.permittivity[above] == 1).all()
    assert (start.conductivity[above] == 0).all() and (start.permittivity[~above] > 6).all()


@pytest.mark.parametrize(("speed", "below"), [(1.2e8, 0.9e8), (0.7e8, 0.7e8), (0.9e8, 1.1e8)])
def test_surface_radar_takes_the_ground_wave_and_then_the_echoes(speed, below):
    known = rw.Acquisition(point_sources=True, component="y")
    start = rw.suggest_start(on_the_ground(speed, below), "Radar", known)
    found = LIGHT / by_depth(start, "permittivity")([0.3, 25e-9 * (speed + below / 2)]) ** 0.5
    assert found[0] == pytest.approx(speed, rel=0.02) and found[1] == pytest.approx(below, rel=0.08)
    z = start.grid.coordinates("z")
    assert start.polarisation == "TM" and z[z < 0][-1] == pytest.approx(-z[z > 0][0])
    assert float(start.conductivity[-1, 0]) == pytest.approx(0.15 * LIGHT / speed / 188.4, rel=0.3)


def test_diving_waves_under_a_streamer_give_the_gradient():
    places = pairs(([0.0], 10.0), (100 + 50.0 * np.arange(50), 10.0))
    offsets = offsets_of(places)
    times = 2 / 1.2 * np.arcsinh(1.2 * offsets / (2 * 1500))
    recording = recorded(places, lambda f: wave(f, times, 1 / offsets), 12.0, 30)
    start = rw.suggest_start(recording, rw.Acoustic, rw.Acquisition(time_zero=2 / 12))
    depths = np.array([50.0, 200, 400])
    np.testing.assert_allclose(by_depth(start, "speed")(depths), 1488 + 1.2 * depths, rtol=0.04)
    assert dict(start.walls)["top"] == "soft" and start.grid.origin[0] == 0


def test_first_breaks_between_wells_are_p_waves():
    places = pairs((0.0, [500.0, 560]), (100.0, 480 + 15.0 * np.arange(8)))
    offsets = offsets_of(places)
    recording = recorded(places, lambda f: wave(f, offsets / 3000, 1 / offsets), 80.0, 14)
    start = rw.suggest_start(recording, "elastic", dataclasses.replace(FIELD, time_zero=0.025))
    np.testing.assert_allclose(start.p_speed, 3000, rtol=0.03)
    np.testing.assert_allclose(start.s_speed, 1500, rtol=0.03)
    assert set(dict(start.walls).values()) == {"open"} and start.quality is None


def spoiled(recording, how):
    rng = np.random.default_rng(1)
    samples = {
        "noise": rng.standard_normal(recording.samples.shape),
        "no moveout": np.tile(recording.samples[5], (len(recording.samples), 1)),
        "out of order": rng.permutation(recording.samples),
    }
    return dataclasses.replace(recording, samples=samples[how])


@pytest.mark.parametrize("how", ["noise", "no moveout", "out of order"])
@pytest.mark.parametrize(
    ("make", "physics"),
    [
        (lambda: hammered(soil), "elastic"),
        (lambda: hammered(soil), "acoustic"),
        (lambda: between_holes(lambda z: 0 * z + 9), "radar"),
        (lambda: on_the_ground(1e8, 1e8), "radar"),
    ],
)
def test_traces_that_show_no_speed_are_refused(make, physics, how):
    with pytest.raises(ValueError, match=r"noise|positions may be wrong|too few"):
        rw.suggest_start(spoiled(make(), how), physics)


def test_surveys_that_cannot_tell_are_refused():
    gather, panel = on_the_ground(1e8, 1e8), between_holes(lambda z: 0 * z + 9)
    profile = dataclasses.replace(gather, source_x=gather.receiver_x - 0.5)
    level = panel[panel.source_z == panel.receiver_z]
    for recording, physics, message in [
        (profile, "radar", "one offset, 0.5 m, and one offset cannot fix a speed"),
        (level, "radar", "while time zero is unknown"),
        (gather[:4], "radar", "4 live traces are too few"),
        (gather[:7], "radar", "less than a period behind|no ground wave"),
        (dataclasses.replace(gather, receiver_component="y"), "elastic", "receivers sense y"),
        (panel, "acoustic", "which no acoustic wave does"),
        (gather, "sonar", "physics must be one of acoustic, elastic"),
        (gather.samples, "radar", "expected a Recording"),
    ]:
        with pytest.raises(ValueError, match=message):
            rw.suggest_start(recording, physics)
    timed = rw.suggest_start(level, "radar", dataclasses.replace(FIELD, time_zero=2e-8))
    np.testing.assert_allclose(timed.permittivity, 9, rtol=0.05)


def test_oysand_s_start_has_the_authors_curve(shared_data):
    folder = shared_data / "field" / "oysand"
    places = {"sources": [-10, -15, -20, -30], "receivers": (0, 2)}
    start = rw.suggest_start(rw.io.read_traces(folder / "*forward.dat", **places), "elastic", FIELD)
    lengths, speeds = np.loadtxt(folder / "Oysand_dc.txt", skiprows=1)[8:28, :2].T
    np.testing.assert_allclose(mode_of(start, lengths), speeds, rtol=0.03)


def test_the_land_line_s_start_has_its_phase_speeds_and_is_wet(shared_data):
    folder = shared_data / "seg2"
    both = rw.io.read_traces(folder / "Shot_0100?.sg2", receivers=folder / "geometry.csv")
    with pytest.raises(ValueError, match="select a line"):
        rw.suggest_start(both, "elastic", FIELD)
    line = rw.io.read_traces(folder / "first_24_shots.tar.xz", receivers=folder / "geometry.csv")
    start = rw.suggest_start(line.select(channel="1-24"), "elastic", FIELD)
    speeds = np.array([225, 199, 174, 160, 150])
    np.testing.assert_allclose(mode_of(start, speeds / [24, 28, 32, 36, 40]), speeds, rtol=0.05)
    np.testing.assert_allclose(start.p_speed, 1710, rtol=0.12)


def test_the_radar_records_starts_have_the_picks_and_the_top_soil(shared_data):
    folder = shared_data / "field"
    air = rw.io.read_traces(folder / "crosshole" / "av0102.rd3", receivers=2.976)
    places = {"sources": "x=2.976, z=0.535", "receivers": "x=0, z=0.665"}
    panel = rw.io.read_traces(folder / "crosshole" / "t0102.rd3", **places)
    start = rw.suggest_start(panel, "radar", dataclasses.replace(FIELD, time_zero=air))
    picks = [14.0, 12.9, 12.6, 12.2, 12.2, 11.9, 12.1]
    np.testing.assert_allclose(by_depth(start, "permittivity")(np.arange(6, 13)), picks, rtol=0.07)
    gather = rw.io.read_traces(folder / "radar" / "XLINE00.DT1", sources=0, receivers=(0.6, 0.1))
    top = by_depth(rw.suggest_start(gather, "radar"), "permittivity")(0.5)
    assert LIGHT / top**0.5 == pytest.approx(0.101e9, rel=0.05)
