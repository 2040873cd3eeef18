import dataclasses
import json
import struct

import h5py
import numpy as np
import pytest
import scipy.io
import segyio
import xarray
from hypothesis import given
from hypothesis import strategies as st

from romwave.io import Recording, describe, read_traces, write_traces

CUBE = np.random.default_rng(0).normal(size=(4, 4, 10)).astype("f4")
SOURCE, RECEIVER = np.divmod(np.arange(16), 4)
GEOMETRY = [f"{end}_{axis}" for end in ("source", "receiver") for axis in "xyz"]


def matrix(keep=slice(None), pitch=12.5, shift=0.0, **fields):
    return Recording(
        **{
            "samples": CUBE.reshape(16, 10)[keep].copy(),
            "sample_interval": 0.002,
            "source_x": pitch * SOURCE[keep] + shift,
            "source_z": 2 * pitch,
            "receiver_x": pitch * RECEIVER[keep],
            "receiver_z": 2 * pitch,
        }
        | fields
    )


def patched(tmp_path, *edits):
    """A SEG-Y file with (trace, byte, value) edits of short fields. Trace None is the file's."""
    path = tmp_path / "shots.sgy"
    write_traces(path, matrix())
    data = bytearray(path.read_bytes())
    for trace, byte, value in edits:
        struct.pack_into(">h", data, byte - 1 + (0 if trace is None else 3600 + 280 * trace), value)
    path.write_bytes(data)
    return path


@pytest.mark.filterwarnings("ignore:.*romwave reads it right")
@given(
    st.sampled_from([".sgy", ".nc"]),
    st.sampled_from([(12.5, 2e-3), (3e-4, 2e-8), (250.0, 0.1)]),
    st.integers(-20, 20),
    st.none() | st.lists(st.sampled_from(["x", "y", "z", "pressure"]), min_size=16, max_size=16),
)
def test_traces_read_back(tmp_path_factory, suffix, scale, delay, components):
    path = tmp_path_factory.mktemp("traces") / f"shots{suffix}"
    pitch, step = scale
    written = matrix(
        pitch=pitch,
        sample_interval=step,
        start_time=5 * delay * step,
        receiver_y=-pitch,
        source_component=components,
        receiver_component=components and components[::-1],
    )
    write_traces(path, written)
    found = read_traces(path)
    for name in ("samples", "source_component", "receiver_component"):
        np.testing.assert_array_equal(getattr(found, name), getattr(written, name))
    for name in (*GEOMETRY, "sample_interval", "start_time"):
        np.testing.assert_allclose(getattr(found, name), getattr(written, name), rtol=1e-12)


def test_netcdf_keeps_the_extras(tmp_path):
    extras = {"centre_frequency": 5e6, "medium_speed": 1480, "element_width": 2, "clip_level": 1}
    write_traces(tmp_path / "a.nc", matrix(drive_signal=np.arange(3.0), **extras))
    found = dataclasses.asdict(read_traces(tmp_path / "a.nc"))
    assert extras.items() <= found.items() and found["drive_signal"].tolist() == [0, 1, 2]
    assert describe(tmp_path / "a.nc")["format_version"] == 1
    with h5py.File(tmp_path / "a.nc", "r+") as file:
        file.attrs["format_version"] = 2
    with pytest.raises(ValueError, match="upgrade"):
        read_traces(tmp_path / "a.nc")


def test_segyio_reads_written_traces(tmp_path):
    with segyio.open(patched(tmp_path), ignore_geometry=True) as file:
        np.testing.assert_array_equal(file.trace.raw[:], CUBE.reshape(16, 10))
        su = segyio.su
        keys = (su.fldr, su.tracf, su.sx, su.gx, su.scalco, su.sdepth, su.gelev, su.dt)
        assert [file.header[6][key] for key in keys] == [2, 3, 125, 250, -10, 25, -25, 2000]


def test_segy_refuses_geometry_that_it_would_spoil(tmp_path):
    with pytest.raises(ValueError, match=r"too coarse.*netCDF"):
        write_traces(tmp_path / "a.sgy", matrix(pitch=6.3e-4))
    assert not list(tmp_path.iterdir())


def test_feet_stale_counts_and_dead_traces(tmp_path):
    found = read_traces(patched(tmp_path, (None, 3255, 2), (None, 3221, 999), (3, 29, 2)))
    np.testing.assert_allclose(found.receiver_x, 0.3048 * 12.5 * RECEIVER)
    np.testing.assert_allclose(found.source_z, 0.3048 * 25)
    assert found.samples.shape == (16, 10)
    assert np.flatnonzero(~found.samples.any(1)).tolist() == [3]


def test_unequal_delays_share_one_axis(tmp_path):
    found = read_traces(patched(tmp_path, (1, 109, -4)))
    assert found.start_time == -0.004
    np.testing.assert_array_equal(found.samples[:2], [[0, 0, *CUBE[0, 0]], [*CUBE[0, 1], 0, 0]])
    np.testing.assert_array_equal(found.recorded, found.samples != 0)


@pytest.mark.parametrize(
    ("edit", "setting", "value"),
    [
        ((2, 117, 1000), "sample_interval", "2 ms"),
        ((2, 89, 2), "length_unit", "m"),
        ((2, 109, 999), "start_time", 0),
    ],
)
def test_doubtful_headers_name_their_setting(tmp_path, edit, setting, value):
    path = patched(tmp_path, edit)
    with pytest.raises(ValueError, match=rf"shots\.sgy.*set {setting}"):
        read_traces(path)
    assert setting in describe(path)["ambiguous"][0]
    np.testing.assert_array_equal(read_traces(path, **{setting: value}).samples, matrix().samples)


@pytest.mark.parametrize("order", "<>")
def test_su_with_a_count_that_reads_the_same_both_ways(tmp_path, order):
    samples = np.sin(np.arange(1028.0)).astype(order + "f4")
    header = bytearray(240)
    struct.pack_into(order + "HH", header, 114, 1028, 500)
    (tmp_path / "a.su").write_bytes(2 * (header + samples.tobytes()))
    found = read_traces(tmp_path / "a.su")
    np.testing.assert_array_equal(found.samples, [samples, samples])
    assert found.sample_interval == 5e-4


def test_files_join_in_natural_order(tmp_path):
    for shot, number in enumerate([1, 2, 10, 11]):
        write_traces(tmp_path / f"shot{number}.sgy", matrix(shot == SOURCE))
    found = read_traces(tmp_path / "shot*.sgy")
    np.testing.assert_array_equal(found.samples, matrix().samples)
    np.testing.assert_array_equal(found.source_x, matrix().source_x)
    write_traces(tmp_path / "shot12.sgy", matrix(sample_interval=0.004))
    with pytest.raises(ValueError, match=r"shot12.*share a time axis"):
        read_traces(tmp_path / "shot*.sgy")


def test_the_array_layouts_agree(tmp_path):
    x = np.arange(4) - 1.5
    np.savez(tmp_path / "a.npz", samples=CUBE, sample_interval=2e-3, source_x=x, receiver_x=x)
    np.save(tmp_path / "a.npy", CUBE.transpose(2, 0, 1))
    (tmp_path / "a.csv").write_text("x (cm)\n-150\n-50\n50\n150\n")
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["run/p"] = CUBE.reshape(16, 10)
        file["run/source_x"], file["run/receiver_x"] = x[SOURCE], x[RECEIVER]
        file.attrs["sample_interval"] = "2 ms"
    xarray.Dataset(
        {"data": (("time", "receiver", "shot"), CUBE.T)},
        {
            "time": ("time", 2.0 * np.arange(10), {"units": "ms"}),
            "source_x": ("shot", 1e3 * x, {"units": "mm"}),
            "receiver_x": ("receiver", x),
        },
    ).to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    cell = np.empty((4, 1), object)
    cell[:, 0] = [shot.T for shot in CUBE]
    scipy.io.savemat(tmp_path / "a.mat", {"data": cell, "fs": 5e-4, "remark": "text"})
    with h5py.File(tmp_path / "b.mat", "w", userblock_size=512) as file:
        shots = [file.create_dataset(f"#refs#/{k}", data=shot).ref for k, shot in enumerate(CUBE)]
        file.create_dataset("data", data=[shots], dtype=h5py.ref_dtype)
        file["fs"] = [[5e-4]]
    with open(tmp_path / "b.mat", "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    bare = {"sample_interval": 2e-3, "sensors": tmp_path / "a.csv"}
    with pytest.raises(ValueError, match="set axes"):
        read_traces(tmp_path / "a.npy", **bare)
    for name, settings in {
        "a.npz": {},
        "a.h5": {},
        "a.nc": {},
        "a.npy": bare | {"axes": "time,source,receiver"},
        "a.mat": {"pitch": "100 cm"},
        "b.mat": {"pitch": 1},
    }.items():
        found = read_traces(tmp_path / name, **settings)
        np.testing.assert_array_equal(found.samples, CUBE.reshape(16, 10))
        np.testing.assert_allclose([found.source_x, found.receiver_x], [x[SOURCE], x[RECEIVER]])
        assert found.sample_interval == pytest.approx(2e-3)


@pytest.mark.parametrize(
    ("recording", "expected"),
    [
        (matrix(), {"possible": True, "matrix": "full", "needs_interpolation": False}),
        (matrix(SOURCE <= RECEIVER), {"possible": True, "matrix": "half", "reciprocal_pairs": 6}),
        (matrix(SOURCE * RECEIVER != 6), {"possible": True, "missing_pairs": 2}),
        (matrix(SOURCE == RECEIVER), {"possible": False, "missing_pairs": 12}),
        (matrix(shift=5), {"possible": True, "needs_interpolation": True}),
        (matrix(source_z=100), {"possible": False}),
        (matrix(SOURCE == 0), {"possible": False, "num_sources": 1}),
        (
            matrix(samples=CUBE.reshape(16, 10) * (RECEIVER != 2)[:, None]),
            {"possible": True, "dead_channels": 1, "dead_traces": 4, "missing_pairs": 1},
        ),
    ],
)
def test_the_verdict_on_a_rom(tmp_path, recording, expected):
    write_traces(tmp_path / "a.sgy", recording)
    report = json.loads(json.dumps(describe(tmp_path / "a.sgy")))
    assert expected.items() <= report["rom"].items() and report["rom"]["reasons"]
    assert report["receiver_x"] == [0, 12.5, 25, 37.5]


def test_stored_files_are_listed(tmp_path):
    attrs = {"romwave_kind": "result", "format_version": 3}
    dataset = xarray.Dataset({"speed": (("z", "x"), CUBE[0])}, attrs=attrs)
    dataset.to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    report = describe(tmp_path / "a.nc")
    assert (report["kind"], report["format_version"]) == ("result", 3)
    assert (report["dimensions"], list(report["variables"])) == ({"z": 4, "x": 10}, ["speed"])
    with pytest.raises(ValueError, match="try 'pitch'"):
        describe(tmp_path / "a.nc", pich=1)


@pytest.mark.parametrize("odd", ["[1]", "?", "*"])
def test_a_name_is_never_a_pattern(tmp_path, monkeypatch, odd):
    monkeypatch.chdir(tmp_path)
    for shift, (folder, name) in enumerate([(odd, odd), (odd, "1"), ("1", "1")]):
        write_traces(f"line{folder}/shot{name}.sgy", matrix(SOURCE == 0, shift=shift))
    assert set(read_traces(f"line{odd}/shot{odd}.sgy").source_x) == {0}
    assert set(read_traces(f"line{odd}/*.sgy").source_x) == {0, 1}
    assert set(read_traces(f"l*/shot{odd}.sgy").source_x) == {0, 2}
    (tmp_path / "line1/shot1.sgy").rename("~old shot.sgy")
    assert set(read_traces("~old shot.sgy").source_x) == {2}
