"""Recordings whose sources are moment tensors, or whose receivers are a fibre's channels."""

import dataclasses

import numpy as np
import pytest
from recordings import from_cube
from setups import relative

import romwave as rw
from romwave.cases.files import Files
from romwave.cases.recording import TraceFiles, contents
from romwave.observe.choosing import observe
from romwave.observe.section import given_section
from romwave.observe.sites import carried_by, check_inside, ends_of
from romwave.observe.stations import at_sources, stand_ins

ROCK = rw.Elastic(rw.Grid((20, 24), 5.0), 2000.0, 1100.0, 2000.0, walls={"top": "free"})
CABLE = {"x": [10.0, 70.0, 70.0], "z": [2.0, 2.0, 62.0]}
LAID = rw.fibre(**CABLE, gauge_length=10.0, spacing=2.5)
MOMENTS = np.array([[[3.0, 0], [0, 3]], [[0, 1], [1, 0]]])


def plain(sources=([20.0, 40.0], [30.0, 30.0]), receivers=(LAID.x, LAID.z)):
    samples = np.random.default_rng(0).normal(size=(8, len(receivers[0]), len(sources[0])))
    return from_cube(samples, np.array(sources), np.array(receivers))


def strains(sensors):
    """What they read of a velocity that is cubic in the place, which tells any two gauges apart."""
    taps = np.asarray(sensors.taps())[..., ::-1]
    return np.sum(np.asarray(sensors.vectors()) * (taps @ [[1, 2], [-3, 1]]) ** 3, axis=(1, 2))


@pytest.mark.parametrize("corners", [{}, CABLE])
def test_channels_become_the_sensors_of_that_fibre(corners):
    recording = plain().on_fibre(10.0, **corners).with_moments(MOMENTS)
    sources, receivers = ends_of(recording.select(shot=2), ROCK, None)
    (cable,), (quakes,) = receivers.sensors(ROCK), sources.distinct(5.0)[0].sensors(ROCK)
    np.testing.assert_allclose(strains(cable), strains(LAID))
    np.testing.assert_allclose(quakes.moment * sources.roots(ROCK)[0], MOMENTS[1:])
    assert recording.receiver_gauge.shape[1] == 3


def test_only_sites_that_sense_alike_stand_for_each_other():
    recording = plain().on_fibre(10.0)
    fired, heard = (x.distinct(5.0)[0] for x in ends_of(recording, ROCK, "z"))
    few, spread = stand_ins(fired, heard, 60.0)

    def wave(sites):
        (sensors,) = sites.sensors(ROCK)
        phases = np.exp(1j * np.asarray(sensors.taps()) @ [0.06, 0.08])
        return np.einsum("st,stc,c->s", phases, sensors.vectors(), [1.0, -2.0])

    assert len(few) < 0.5 * len(heard) and np.abs(spread[:, :2]).max() < 1e-9
    np.testing.assert_allclose(spread[:, 2:] @ wave(few), wave(heard), atol=3e-3)


def test_a_rom_needs_receivers_that_sense_what_the_sources_drive():
    line = 20.0 + 10 * np.arange(6), np.full(6, 30.0)
    recording = plain(line, line).with_moments(MOMENTS[1])

    def obstacle(moment):
        both = dataclasses.replace(recording, receiver_moment=moment)
        sources, receivers = ends_of(both, ROCK, None)
        return at_sources(*sources.distinct(5.0), receivers, 30.0, False)[1]

    assert obstacle(7 * MOMENTS[1]) is None and "senses what that drives" in obstacle(MOMENTS[0])


def test_strains_turn_with_a_line_on_the_map():
    way, along = np.array([0.6, 0.8, 0.0]), 20.0 + 5 * np.arange(4)
    recording = plain(([50.0], [30.0]), (along, 0 * along + 2))
    places = {"receiver_x": 0.6 * along, "receiver_y": 0.8 * along, "source_x": 30, "source_y": 40}
    mapped = dataclasses.replace(recording, **places).with_moments(np.outer(way, way)).on_fibre(8.0)
    sources, receivers = ends_of(given_section([[0, 0], way[:2]]).projected(mapped), ROCK, None)
    np.testing.assert_allclose(sources.moment[0], np.diag([1, 0]), atol=1e-12)
    np.testing.assert_allclose(receivers.gauge[0], [[-4, 0], [4, 0]], atol=1e-12)
    across = given_section([[0, 0], [0.8, -0.6]]).projected(mapped)
    assert not any(set(x.names) & set(carried_by(ROCK)) for x in ends_of(across, ROCK, None))


def test_files_keep_them_and_a_case_gives_them(tmp_path):
    bare = plain()
    near = bare.chosen(channel="1-30")
    recording = bare.with_moments(MOMENTS).on_fibre(10.0, traces=near, others="z")
    assert set(recording[~near].receiver_component) == {"z"}
    assert recording[~near].receiver_gauge is None and "source_moment" not in contents(bare)
    for name, part in (("a.nc", recording[:60]), ("b.nc", recording[60:]), ("bare.nc", bare)):
        rw.io.write_traces(tmp_path / name, part)
    fibre = {"gauge_length": "10 m", "traces": {"channel": "1-30"}, "others": "z"}
    table = TraceFiles.model_validate(
        {"file": "bare.nc", "moment": MOMENTS.tolist(), "fibre": fibre}
    )
    stored = rw.io.read_traces([tmp_path / "a.nc", tmp_path / "b.nc"])
    for found in (stored, table.read([str(tmp_path / "bare.nc")], Files())):
        np.testing.assert_equal(contents(found), contents(recording))
    with pytest.raises(ValueError, match="write netCDF"):
        rw.io.write_traces(tmp_path / "a.sgy", recording)


REFUSED = {
    "one for each of 2 shots": lambda: plain().with_moments([np.eye(2)] * 3),
    "finite and not zero": lambda: plain().with_moments([np.eye(2), np.zeros((2, 2))]),
    "no receiver_gauge": lambda: dataclasses.replace(plain(), receiver_component="fibre"),
    "set others": lambda: plain().on_fibre(10.0, traces=np.arange(10)),
    "lies 5 m from the fibre": lambda: plain()[:20].on_fibre(10.0, x=[0, 100], z=7),
    "half a gauge": lambda: plain()[:20].on_fibre(10.0, x=[12, 100], z=2),
    "turn back": lambda: plain(receivers=([10, 30, 20], [2, 2, 2])).on_fibre(10.0),
    "which way a fibre runs": lambda: plain()[:2].on_fibre(10.0),
    "what its sources drive": lambda: ends_of(plain().on_fibre(10.0), ROCK, None),
    "gauge of the receiver": lambda: check_inside(*ends_of(plain().on_fibre(40), ROCK, "z"), ROCK),
    "prepared once": lambda: rw.prepare_data(
        plain().on_fibre(10.0).with_moments(MOMENTS), ROCK, pulse=rw.RickerPulse(20.0), num_steps=4
    ),
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals(message):
    with pytest.raises(ValueError, match=message):
        REFUSED[message]()


def test_a_fibre_among_loud_geophones_gives_the_rom_its_data():
    start = rw.Elastic(rw.Grid((22, 30), 3.0, order=4), 600.0, 350.0, 1800.0)
    z, x = start.grid.mesh()
    truth = start.replace(density=1800 + 900 * np.exp(-((x - 40) ** 2 + (z - 48) ** 2) / 50))
    cable, pulse = (
        rw.fibre(x=[20.0, 70.0], z=15.0, gauge_length=5.0, spacing=9.0),
        rw.RickerPulse(9.0, delay=0.14),
    )
    geophones = rw.Sensors(x=np.linspace(20, 70, 8), z=20.0, direction=[0, 1])
    shots = rw.simulate_shots(truth, cable, pulse, [cable, geophones], 0.004 * np.arange(140))
    places = np.c_[[cable.x, cable.z], [geophones.x, geophones.z]]
    samples = np.asarray(shots.samples) * np.r_[[1] * 6, [1e5] * 8][:, None]
    recording = from_cube(samples, places[:, :6], places, source_gauge=cable.gauge[0])
    recording = recording.on_fibre(5.0, traces=recording.chosen(channel="1-6"), others="z")
    found = observe(recording, start, rw.Acquisition(pulse=pulse), rom=True, refine=False)
    exact, plain = (rw.simulate(m, found.data.survey).matrices for m in (truth, start))
    print(relative(found.data.matrices - plain, exact - plain))
    assert relative(found.data.matrices - plain, exact - plain) < 0.3
    gains = found.calibration["receiver_gains"]
    np.testing.assert_allclose(gains, np.r_[[1e-5] * 6, [1] * 8], rtol=0.05)
