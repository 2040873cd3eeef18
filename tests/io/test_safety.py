import gzip
import io
import struct
import subprocess
import sys
import tarfile

import h5py
import numpy as np
import pytest
import scipy.io
import xarray
from hypothesis import given, settings
from hypothesis import strategies as st

from romwave.io import (
    Model,
    Recording,
    describe,
    read_model,
    read_traces,
    write_model,
    write_traces,
)

VALUES = np.linspace(1500, 3000, 24, dtype="f4").reshape(4, 6)
MODELS = ["m.sgy", "m.rsf", "m.npy", "m.npz", "m.nc", "m.tar.gz", "m.sgy.gz"]
TRACES = ["t.sgy", "t.su", "t.mat", "z.mat"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """One small, sound file in each format."""
    folder = tmp_path_factory.mktemp("sound")
    for name in ("m.sgy", "m.rsf"):
        write_model(folder / name, Model(VALUES, 5), quantity="speed")
    np.save(folder / "m.npy", VALUES)
    np.savez_compressed(folder / "m.npz", vp=VALUES)
    xarray.Dataset({"vp": (("z", "x"), VALUES)}).to_netcdf(folder / "m.nc", engine="scipy")
    segy = (folder / "m.sgy").read_bytes()
    (folder / "m.sgy.gz").write_bytes(gzip.compress(segy, mtime=0))
    with tarfile.open(folder / "m.tar", "w") as archive:
        entry = tarfile.TarInfo("m.sgy")
        entry.size = len(segy)
        archive.addfile(entry, io.BytesIO(segy))
    (folder / "m.tar.gz").write_bytes(gzip.compress((folder / "m.tar").read_bytes(), mtime=0))
    places = {"source_x": 0, "source_z": 1, "receiver_x": range(4), "receiver_z": 1}
    for name in ("t.sgy", "t.nc"):
        write_traces(folder / name, Recording(samples=VALUES, sample_interval=1e-3, **places))
    (folder / "t.su").write_bytes((folder / "t.sgy").read_bytes()[3600:])
    capture = {"time_data": VALUES.T, "tx": [1, 1, 2, 2], "rx": [1, 2, 1, 2], "time": np.arange(6)}
    capture |= {"array": {"el_xc": [0.0, 1.0], "maker": "someone"}}
    for name in ("t.mat", "z.mat"):
        scipy.io.savemat(folder / name, {"exp_data": capture}, do_compression=name == "z.mat")
    return folder


def read(path):
    if path.name.startswith("m"):
        return read_model(path, quantity="speed", spacing=5).values
    return read_traces(path).samples


def rewritten(folder, name, data):
    path = folder / "changed" / name
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(data)
    return path


@pytest.mark.parametrize("name", [*MODELS, *TRACES, "t.nc"])
@settings(max_examples=15)
@given(st.data())
def test_a_truncated_file_is_refused(folder, name, data):
    whole = (folder / name).read_bytes()
    np.testing.assert_array_equal(read(folder / name), VALUES)
    size = data.draw(st.integers(0, len(whole) - 1))
    trace = {"m.sgy": 256, "t.sgy": 264, "t.su": 264}.get(name)
    if trace and (len(whole) - size) % trace == 0:
        size += 1  # A cut between two traces leaves a sound file.
    with pytest.raises(ValueError, match=name):
        read(rewritten(folder, name, whole[:size]))


@pytest.mark.parametrize("name", MODELS + TRACES)
@given(st.data())
def test_a_corrupted_file_gives_numbers_or_a_message(folder, name, data):
    content = bytearray((folder / name).read_bytes())
    start = 3200 if name.endswith(".sgy") else 0
    places = st.integers(start, min(start + 800, len(content) - 1))
    for place, byte in data.draw(st.lists(st.tuples(places, st.integers(0, 255)), max_size=6)):
        content[place] = byte
    try:
        assert np.isfinite(read(rewritten(folder, name, content))).all()
    except ValueError as error:
        assert name in str(error)


def test_a_model_cut_between_traces_is_refused(folder):
    path = rewritten(folder, "m.sgy", (folder / "m.sgy").read_bytes()[:-256])
    with pytest.raises(ValueError, match="truncated"):
        read_model(path, quantity="speed")


def test_absurd_sizes_are_refused(folder, tmp_path):
    (tmp_path / "m.rsf").write_text("n1=1000000 n2=1000000")
    with open(tmp_path / "m.npy", "wb") as file:
        header = {"descr": "<f4", "fortran_order": False, "shape": (10**6, 10**6)}
        np.lib.format.write_array_header_1_0(file, header)
    with h5py.File(tmp_path / "m.h5", "w") as file:
        file.create_dataset("vp", (10**6, 10**6), "f4", chunks=(10, 10))
    entry = tarfile.TarInfo("m.sgy")
    entry.size = 10**12
    (tmp_path / "m.tar.gz").write_bytes(gzip.compress(entry.tobuf(tarfile.GNU_FORMAT)))
    for path in tmp_path.iterdir():
        with pytest.raises(ValueError, match=r"above the limit.*ROMWAVE_MAX_BYTES"):
            read(path)
    content = bytearray((folder / "t.mat").read_bytes())
    struct.pack_into("=ii", content, 160, 10**6, 10**6)
    with pytest.raises(ValueError, match="claims 1000000000000 entries"):
        read(rewritten(folder, "t.mat", content))


def test_the_limit_can_be_set(folder, monkeypatch):
    monkeypatch.setenv("ROMWAVE_MAX_BYTES", "50 B")
    with pytest.raises(ValueError, match="limit of 50"):
        read(folder / "m.npy")


def test_pickles_are_never_loaded(tmp_path):
    class Trap:
        def __reduce__(self):
            return open, (str(tmp_path / "sprung"), "w")

    trap = np.full((2, 2), Trap())
    np.save(tmp_path / "m.npy", trap)
    np.savez(tmp_path / "t.npz", samples=VALUES, source_component=trap)
    for name, cause in (("m.npy", "not real numbers"), ("t.npz", "pickle")):
        with pytest.raises(ValueError, match=cause):
            read(tmp_path / name)
    assert describe(tmp_path / "m.npy")["variables"]["array"]["dtype"] == "object"
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize("named", ["../outside", "{outside}", "link", "cat ../outside |"])
def test_an_rsf_header_cannot_reach_outside_its_folder(tmp_path, named):
    outside, header = tmp_path / "outside", tmp_path / "inner" / "m.rsf"
    VALUES.T.tofile(outside)
    header.parent.mkdir()
    (header.parent / "link").symlink_to(outside)
    header.write_text(f'n1=4 n2=6 in="{named.format(outside=outside)}"')
    with pytest.raises(ValueError, match="set data_file"):
        read(header)
    found = read_model(header, quantity="speed", spacing=5, data_file=outside)
    np.testing.assert_array_equal(found.values, VALUES)


@pytest.mark.parametrize("way", ["link", "storage", "virtual"])
def test_hdf5_cannot_reach_other_files(tmp_path, way):
    other = str(tmp_path / "other.h5")
    with h5py.File(other, "w") as file:
        file["vp"] = VALUES
    with h5py.File(tmp_path / "m.h5", "w") as file:
        if way == "link":
            file["vp"] = h5py.ExternalLink(other, "vp")
        elif way == "storage":
            file.create_dataset("vp", (4, 6), "f4", external=[(other, 0, 96)])
        else:
            layout = h5py.VirtualLayout((4, 6), "f4")
            layout[:] = h5py.VirtualSource(other, "vp", (4, 6))
            file.create_virtual_dataset("vp", layout)
    with pytest.raises(ValueError, match="never followed"):
        read(tmp_path / "m.h5")


def test_files_are_described_without_jax(folder):
    code = "import sys, romwave.io as io; io.describe(sys.argv[1]); print('jax' in sys.modules)"
    run = subprocess.run([sys.executable, "-c", code, folder / "t.nc"], capture_output=True)
    assert run.stdout.strip() == b"False", run.stderr
