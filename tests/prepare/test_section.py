"""Lines at any azimuth and in map coordinates, projected on a 2-D background."""

import json

import numpy as np
import pytest
from recordings import (
    GRID,
    TARGET,
    X,
    background,
    changed,
    error,
    from_cube,
    prepare,
    record,
    truth,
)

import romwave as rw
from romwave.observe.prepare.options import Options
from romwave.observe.prepare.pipeline import Preparation
from romwave.observe.section import ENDS, along_section, given_section

UTM = (512_345.0, 6_712_345.0)


def on_map(recording, azimuth, origin=UTM, aside=lambda x: 0.0):
    """With x laid out from an origin, at degrees clockwise from north, and `aside` to its left."""
    east, north, fields = np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth)), {}
    for end in ("source", "receiver"):
        x = getattr(recording, f"{end}_x")
        fields[f"{end}_x"] = origin[0] + east * x - north * aside(x)
        fields[f"{end}_y"] = origin[1] + north * x + east * aside(x)
    return changed(recording, **fields)


def placed(recording, medium=None, **options):
    """Where the sensors are put, with nothing simulated."""
    options = Options(pulse=rw.GaussianPulse(6.0, 3.0), **options)
    return np.asarray(Preparation(recording, medium or background(), options).survey.sensors.x)


@pytest.mark.parametrize("azimuth", [0, 37, 90, 180, 301])
def test_a_line_in_a_given_section_has_the_data_of_one_along_x(azimuth):
    towards = np.add(UTM, (np.sin(np.radians(azimuth)) * 1e3, np.cos(np.radians(azimuth)) * 1e3))
    prepared = prepare(on_map(record(), azimuth), section=(UTM, towards))
    np.testing.assert_allclose(prepared.data.survey.sensors.x, X, atol=1e-6)
    assert error(prepared) < 0.01


@pytest.mark.parametrize("azimuth", [0, 37, 80, 90, 135, 180, 301])
def test_a_line_on_the_map_is_centred_in_the_grid(azimuth):
    np.testing.assert_allclose(placed(on_map(record(), azimuth)), X + 2.5, atol=1e-6)


@pytest.mark.parametrize(
    ("azimuth", "origin"), [(0, (300, 0)), (90, (0, 7e6)), (30, (0, 0)), (100, (0, 0))]
)
def test_a_line_keeps_its_own_coordinate_if_the_grid_holds_that(azimuth, origin):
    np.testing.assert_allclose(placed(on_map(record(), azimuth, origin)), X, atol=1e-6)


def test_the_report_leads_back_to_the_map_and_says_how_far_the_line_strays():
    def bend(x):
        return 8 * ((x - X[3]) / 210) ** 2

    crooked = on_map(record(), 37, aside=bend)
    prepared = prepare(crooked, reference=on_map(record(background), 37, aside=bend))
    section = json.loads(json.dumps(prepared.report))["section"]
    assert section["azimuth"] == pytest.approx(37) and section["stray"] == pytest.approx(4)
    assert any("stray by up to 4 m" in note for note in prepared.notes)
    east = section["origin"][0] + prepared.data.survey.sensors.x * np.sin(np.radians(37))
    assert np.abs(east - crooked.source_x[:7]).max() < 4
    assert prepare(record()).report["section"] is None


def test_a_crooked_line_and_a_guess_that_matters_are_warned_of():
    with pytest.warns(UserWarning, match="shortens their offsets"):
        placed(on_map(record(), 37, aside=lambda x: 25 * np.cos(np.pi * (x - X[0]) / 70)))
    with pytest.warns(UserWarning, match="varies along x.*Set section"):
        placed(on_map(record(), 37), truth())


@pytest.mark.parametrize(
    ("options", "aside", "message"),
    [
        ({}, lambda x: 70 * np.cos(np.pi * (x - X[0]) / 70), "across their line.*3-D grid"),
        ({"section": UTM}, np.zeros_like, "section must be two different points"),
        ({"medium": rw.Acoustic(rw.Grid((27, 12), 25.0), 1500, 1000)}, np.zeros_like, "420 m long"),
    ],
)
def test_a_line_that_does_not_fit_is_refused(options, aside, message):
    with pytest.raises(ValueError, match=message):
        placed(on_map(record(), 37, aside=aside), **options)


def three_components(tensor):
    """Two sensors with the response `tensor` [time, receiver's component, source's]."""
    ends = np.repeat(X[:2], 3), np.zeros(6)
    receiver, source = np.array(list("xyz"))[np.indices((6, 6)).reshape(2, -1) % 3]
    names = {"source_component": source, "receiver_component": receiver}
    return from_cube(np.tile(tensor, (1, 2, 2)), ends, ends, **names)


@pytest.mark.parametrize("direction", [(0.6, 0.8), (0.0, 1.0), (-0.8, 0.6)])
def test_horizontal_components_follow_the_line(direction):
    (c, s), section = direction, given_section([(0, 0), direction])
    tensor = np.random.default_rng(0).normal(size=(9, 3, 3)) * [[1, 0, 1], [0, 1, 0], [1, 0, 1]]
    to_map, wanted = np.array([[c, -s, 0], [s, c, 0], [0, 0, 1]]), three_components(tensor)
    for recording in (three_components(to_map @ tensor @ to_map.T), wanted):
        found, _ = along_section(recording, section, background())
        np.testing.assert_allclose(found.samples, wanted.samples, atol=1e-12)


def test_antennas_across_a_line_along_y_are_normal_to_the_grid():
    antennas = changed(record(), source_component="x", receiver_component="x")
    radar = rw.Electromagnetic(GRID, (299_792_458 / 1500) ** 2)
    np.testing.assert_allclose(placed(on_map(antennas, 0, (300, 0)), radar), X, atol=1e-6)


def test_two_wells_on_the_map_keep_their_distance_and_depths():
    x, z = np.repeat([0.0, 500.0], 3), np.tile([100.0, 200.0, 300.0], 2)
    samples = record().samples.T.reshape(-1, 7, 7)[:, :6, :6]
    options = Options(pulse=TARGET)
    wells = on_map(from_cube(samples, (x, z), (x, z)), 118)
    sensors = Preparation(wells, background(), options).survey.sensors
    np.testing.assert_allclose([sensors.x - sensors.x[0], sensors.z], [x, z], atol=1e-6)


def test_a_line_on_the_map_that_is_rounded_to_metres_and_slopes():
    line = on_map(record(), 233)
    fields = {f"{e}_{a}": getattr(line, f"{e}_{a}").round() for e in ENDS for a in "xy"}
    fields |= {f"{e}_z": 0.3 * getattr(record(), f"{e}_x") for e in ENDS}
    options = Options(pulse=TARGET)
    sensors = Preparation(changed(line, **fields), background(), options).survey.sensors
    np.testing.assert_allclose(np.diff(sensors.x), 70, atol=1)
    np.testing.assert_allclose(sensors.z, 0.3 * X[::-1])  # x rises eastwards


def test_a_grid_in_three_dimensions_takes_map_coordinates():
    grid = rw.Grid((27, 24, 20), 25.0, origin=(0.0, UTM[1], UTM[0]))
    line, medium = on_map(record(), 37), rw.Acoustic(grid, 1500.0, 1000.0)
    sensors = Preparation(line, medium, Options(pulse=TARGET)).survey.sensors
    np.testing.assert_allclose(np.hypot(sensors.x - UTM[0], sensors.y - UTM[1]), X, atol=1e-6)
