"""Radar files, built here from each maker's layout, and real ones."""

import gzip
import struct
import zipfile

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from romwave import io

COUNTS = (np.arange(6 * 40).reshape(6, 40) * 37) % 201 - 100
SWEEPS = "#First trace Last trace First pos Last pos Fixed pos\n0 2 1.0 2.0 1.5\n3 5 2.0 1.0 2.5\n"


def mala(folder, suffix=".rd3", sweeps=None, counts=COUNTS, **keys):
    header = {"SAMPLES": 40, "FREQUENCY": 2000, "FREQUENCY STEPS": 21, "TIMEWINDOW": 20}
    header |= {"DISTANCE FLAG": 1, "DISTANCE INTERVAL": 0.05, "START POSITION": 1}
    header |= {"ANTENNAS": "500 MHz shielded", "ANTENNA SEPARATION": 0.18, "LAST TRACE": 6}
    header |= {"SITE": "Mal\xe5"} | {key.replace("_", " "): value for key, value in keys.items()}
    text = "".join(f"{key}:{value}\r\n" for key, value in header.items())
    (folder / "a.RAD").write_bytes(text.encode("cp1252"))
    counts.astype("<i2" if suffix == ".rd3" else "<i4").tofile(folder / f"a{suffix}")
    if sweeps:
        (folder / "A.tlf").write_text(sweeps)
    return folder / f"a{suffix}"


def ekko(folder, dtype="<i2", **keys):
    header = {"NUMBER OF TRACES": 6, "NUMBER OF PTS/TRC": 40, "TIMEZERO AT POINT": 3.5}
    header |= {"TOTAL TIME WINDOW": 16, "POSITION UNITS": "ft", "NOMINAL FREQUENCY": 250}
    header |= {"ANTENNA SEPARATION": 2} | {k.replace("_", " "): v for k, v in keys.items()}
    text = "1234\r\r\n" + "".join(f"{key:<19}= {value} \r\r\n" for key, value in header.items())
    (folder / "b.hd").write_bytes(text.encode())
    with (folder / "b.DT1").open("wb") as file:
        for k, trace in enumerate(COUNTS.astype(dtype)):
            words = struct.pack("<6f", k + 1, 10 + k / 2, 40, 0, 0, trace.itemsize)
            file.write(words.ljust(128, b"\0") + trace.tobytes())
    return folder / "b.DT1"


def gssi(folder, bits=16, ranges=(20.0,), blocks=None, position=-2.0, per_metre=50.0):
    headers = b""
    for window in ranges:
        block = bytearray(1024)
        struct.pack_into("<4H", block, 0, 255, blocks or 1024, 40, bits)
        struct.pack_into("<4f", block, 14, per_metre, 0, position, window)
        struct.pack_into("<H", block, 52, len(ranges))
        block[98:104] = b"1.6GHz"
        headers += block
    dtype, zero = {8: ("u1", 128), 16: ("<u2", 32768), 32: ("<i4", 0)}[bits]
    stored = (COUNTS + zero).astype(dtype).tobytes()
    (folder / "c.DZT").write_bytes(headers.ljust(1024 * (blocks or 0), b"\0") + stored)
    return folder / "c.DZT"


@pytest.mark.parametrize(("suffix", "top"), [(".rd3", 2**15 - 1), (".rd7", 2**31 - 1)])
def test_a_mala_profile_by_any_of_its_names(tmp_path, suffix, top):
    mala(tmp_path, suffix, DISTANCE_INTERVAL="0,05")
    for name in (f"a{suffix}", "a.RAD", "a.*"):
        found = io.read_traces(tmp_path / name)
        assert_array_equal(found.samples, COUNTS)
    assert (found.sample_interval, found.centre_frequency, found.clip_level) == (5e-10, 5e8, top)
    assert_allclose(found.source_x, 0.91 + 0.05 * np.arange(6))
    assert_allclose(found.receiver_x - found.source_x, 0.18)
    assert {*found.source_component, *found.receiver_component} == {"y"}
    assert "start_time" in " ".join(found.notes)


def test_a_set_in_an_archive_or_compressed(tmp_path):
    path = mala(tmp_path)
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for folder in ("north", "south"):
            archive.write(path, f"{folder}/a.rd3")
            archive.write(tmp_path / "a.RAD", f"{folder}/a.RAD")
        archive.writestr("log.txt", "line 1\n")
    assert_array_equal(io.read_traces(tmp_path / "all.zip").file, np.repeat([1, 2], 6))
    assert_array_equal(io.read_traces(tmp_path / "all.zip", member="south/a.RAD").samples, COUNTS)
    (tmp_path / "a.rd3.gz").write_bytes(gzip.compress(path.read_bytes()))
    path.unlink()
    for name in ("a.rd3.gz", "a.RAD"):
        assert_array_equal(io.read_traces(tmp_path / name).samples, COUNTS)


def test_a_panel_adds_its_depths_to_the_places_of_its_holes(tmp_path):
    path = mala(tmp_path, sweeps=SWEEPS)
    with pytest.raises(ValueError, match=r"set sources.*receivers"):
        io.read_traces(path)
    assert io.describe(path)["num_traces"] == 6
    with pytest.raises(ValueError, match="set both sources and receivers"):
        io.read_traces(path, receivers=3)
    found = io.read_traces(tmp_path / "A.tlf", sources="x=3, z=0.25", receivers={"z": "50 cm"})
    assert_array_equal(found.source_z, [1.75] * 3 + [2.75] * 3)
    assert_array_equal(found.receiver_z, [1.5, 2, 2.5, 2.5, 2, 1.5])
    assert ({*found.source_x}, {*found.receiver_x}, {*found.source_component}) == ({3}, {0}, {"z"})
    assert (found.shot.tolist(), found.channel.tolist()) == ([1, 1, 1, 2, 2, 2], [1, 2, 3, 3, 2, 1])
    level = io.read_traces(path, sources="z=1:2", receivers="x=3, z=1:2")
    assert_array_equal([level.source_z, level.receiver_z], [[1, 3, 5, 7, 9, 11]] * 2)


@pytest.mark.parametrize(
    "sweeps", ["0 5 1 3.5 0", "".join(f"{k} {k} 0 0 {1 + k / 2}\n" for k in range(6))]
)
def test_a_calibration_in_air_has_its_positions_as_offsets_if_the_wave_agrees(tmp_path, sweeps):
    pulses = 1000 * (np.arange(40) == np.rint((1 + np.arange(6) / 2) / 0.15)[:, None])
    found = io.read_traces(mala(tmp_path, sweeps=sweeps, counts=pulses))
    assert_allclose(found.receiver_x - found.source_x, 1 + np.arange(6) / 2)
    assert "calibration in air" in found.notes[-1]
    path = mala(tmp_path, sweeps=sweeps, counts=pulses[[2] * 6])
    with pytest.raises(ValueError, match="stood still; set receivers"):
        io.read_traces(path)
    for sources in (None, 0):
        found = io.read_traces(path, sources=sources, receivers=2)
        assert {*found.receiver_x} == {2} and not (found.source_z.any() or found.receiver_z.any())


@pytest.mark.parametrize("dtype", ["<i2", "<f4"])
def test_a_pulseekko_profile_in_feet(tmp_path, dtype):
    ekko(tmp_path, dtype)
    found = io.read_traces(tmp_path / "b.hd")
    assert_array_equal(found.samples, COUNTS)
    assert (found.sample_interval, found.start_time) == pytest.approx((4e-10, -1e-9), abs=1e-20)
    assert (found.centre_frequency, found.clip_level) == (25e7, 32767 if dtype == "<i2" else None)
    assert_allclose(found.source_x, 0.3048 * (9 + np.arange(6) / 2))
    assert_allclose(found.receiver_x - found.source_x, 0.6096)
    assert "instrument's guess" in " ".join(found.notes)


def test_a_sounding_asks_where_the_antennas_stood(tmp_path):
    path = ekko(tmp_path, SURVEY_MODE="CMP/WARR")
    with pytest.raises(ValueError, match=r"10 to 12.5 ft.*set sources and receivers"):
        io.read_traces(path)
    found = io.read_traces(path, sources="-1:-0.5", receivers="1:0.5", start_time="-2 ns")
    assert_array_equal([-found.source_x, found.receiver_x], [1 + np.arange(6) / 2] * 2)
    assert found.start_time == -2e-9 and "guess" not in " ".join(found.notes)
    several = io.read_traces([path, mala(tmp_path, FREQUENCY=2500)], sources="1:4", receivers="2:1")
    assert_array_equal(several.source_x, np.repeat([1, 5], 6))
    assert_array_equal(several.receiver_x, np.tile(2 + np.arange(6), 2))


@pytest.mark.parametrize(("bits", "blocks"), [(8, None), (16, 1), (32, 128)])
def test_gssi_of_each_width_and_header(tmp_path, bits, blocks):
    found = io.read_traces(gssi(tmp_path, bits, blocks=blocks))
    assert_array_equal(found.samples[:, 2:], COUNTS[:, 2:])
    assert_array_equal(found.recorded, np.tile(np.arange(40) >= 2, (6, 1)))
    assert (found.sample_interval, found.start_time) == (5e-10, -2e-9)
    assert (found.centre_frequency, found.clip_level) == (16e8, 2 ** (bits - 1) - 1)
    assert_allclose([found.source_x, found.receiver_x], [np.arange(6) / 50] * 2)


def test_gssi_channels_take_turns(tmp_path):
    found = io.read_traces(gssi(tmp_path, ranges=(20, 20), position=99))
    assert_array_equal(found.select(channel=2).samples[:, 2:], COUNTS[1::2, 2:])
    assert found.start_time == 0 and found.source_x.max() == pytest.approx(0.04)
    path = gssi(tmp_path, ranges=(20, 80))
    with pytest.raises(ValueError, match=r"set variable.*80 ns"):
        io.read_traces(path)
    second = io.read_traces(path, variable="2")
    assert_array_equal(second.samples[:, 2:], COUNTS[1::2, 2:])
    assert second.sample_interval == 2e-9


@pytest.mark.parametrize(
    ("make", "settings", "cause"),
    [
        (mala, {"SAMPLES": 10**12}, "above the limit"),
        (mala, {"SAMPLES": -4}, "SAMPLES in a.RAD is -4"),
        (mala, {"SAMPLES": "many"}, "not a number"),
        (mala, {"LAST_TRACE": 7}, "6 of the header's 7"),
        (mala, {"FREQUENCY": "", "TIMEWINDOW": 0}, "set sample_interval"),
        (mala, {"DISTANCE_FLAG": 0}, "not triggered by distance"),
        (mala, {"ANTENNAS": "BH100 MHz"}, "no .tlf"),
        (mala, {"sweeps": "0 2 1 2 1\n"}, "traces 0 to 5"),
        (mala, {"sweeps": SWEEPS[:-8]}, "line 3 of A.tlf"),
        (ekko, {"NUMBER_OF_PTS/TRC": 144, "NUMBER_OF_TRACES": 3}, "belongs to another"),
        (ekko, {"TOTAL_TIME_WINDOW": -1}, "set sample_interval"),
        (gssi, {"blocks": 1, "per_metre": 0}, "not triggered by distance"),
        (gssi, {"ranges": [np.nan]}, "set sample_interval"),
    ],
)
def test_faulty_headers(tmp_path, make, settings, cause):
    with pytest.raises(ValueError, match=cause):
        io.read_traces(make(tmp_path, **settings))


@pytest.mark.parametrize("make", [mala, ekko, gssi])
def test_cut_large_lonely_and_damaged_files(tmp_path, monkeypatch, make):
    path = make(tmp_path)
    whole = path.read_bytes()
    for size in (1, 101, len(whole) - 1):
        path.write_bytes(whole[:size])
        with pytest.raises(ValueError, match=f"{path.name}.*truncated"):
            io.read_traces(path)
    random = np.random.default_rng(0)
    for _ in range(100):
        damaged = np.frombuffer(whole, "u1").copy()
        damaged[random.integers(0, 60, 3)] = random.choice([0, 127, 255, 64], 3)
        damaged.tofile(path)
        try:
            assert np.isfinite(io.read_traces(path).samples).all()
        except ValueError as error:
            assert path.name in str(error)
    path.write_bytes(whole)
    monkeypatch.setenv("ROMWAVE_MAX_BYTES", "1500")
    with pytest.raises(ValueError, match="above the limit"):
        io.read_traces(path)
    for header in set(tmp_path.iterdir()) - {path}:
        header.unlink()
        with pytest.raises(ValueError, match=f"{header.name.lower()} is not beside it"):
            io.read_traces(path)


def test_a_real_panel_stands_where_its_authors_picked_it(shared_data):
    folder = shared_data / "field/crosshole"
    found = io.read_traces(folder / "t0102.rd3", sources="x=2.976, z=0.535", receivers="z=0.665")
    picks = np.loadtxt(folder / "t0102_tt.dat")
    depths = np.column_stack([found.source_z, found.receiver_z])
    apart = np.abs(depths + picks[:, None, [2, 5]]).max(axis=2)
    assert apart.min(axis=1).max() < 0.011
    # Taken as made between the holes' tops, the calibration nearly gives the picks' time zero.
    with pytest.raises(ValueError, match="stood still"):
        io.read_traces(folder / "av0102.rad")
    air = io.read_traces(folder / "av0102.rad", receivers=2.976)
    zero = np.median(onsets(air, 0.1)) - 2.976 / 2.998e8
    level = (np.abs(picks[:, 2] - picks[:, 5]) < 2) & (np.abs(picks[:, 2] + 9) < 3)
    late = onsets(found[apart.argmin(axis=1)[level]], 0.1) - zero - 1e-9 * picks[level, 6]
    assert np.median(np.abs(late)) < 3e-9


def onsets(recording, level):
    size = np.abs(recording.samples - np.median(recording.samples, axis=1, keepdims=True))
    return recording.times[(size > level * size.max(axis=1, keepdims=True)).argmax(axis=1)]


def test_a_real_air_wave_travels_at_the_speed_of_light(shared_data):
    path = shared_data / "field/radar/XLINE00.DT1"
    gather = io.read_traces(path, sources=0, receivers="0.6:0.1").select(offset=(2, 8))
    speed = 1 / np.polyfit(gather.receiver_x, onsets(gather, 0.1), 1)[0]
    assert speed == pytest.approx(3e8, rel=0.05)


def test_a_real_gssi_profile(shared_data):
    report = io.describe(shared_data / "field/radar/FILE____032.DZT")
    keys = ("num_traces", "num_samples", "sample_interval", "centre_frequency", "ambiguous")
    assert [report[key] for key in keys] == [1040, 512, 48e-9 / 512, 4e8, []]
    assert (report["source_x"][-1], report["min"]) == (20.78, 3332 - 32768)
