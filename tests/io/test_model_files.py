import gzip
import tarfile
import zipfile

import numpy as np
import pytest
import segyio
import xarray
from hypothesis import given
from hypothesis import strategies as st

from romwave.io import Model, describe, read_model, write_model

SPEED = np.linspace(1500, 3000, 24, dtype="f4").reshape(4, 6)


@pytest.mark.filterwarnings("ignore:.*romwave reads it right")
@given(
    st.lists(st.integers(2, 5), min_size=2, max_size=3),
    st.floats(1e-5, 1e3),
    st.floats(-1e4, 1e4),
    st.sampled_from([".sgy", ".rsf"]),
)
def test_models_read_back(tmp_path_factory, shape, step, start, suffix):
    path = tmp_path_factory.mktemp("model") / f"air{suffix}"
    values = np.random.default_rng(0).uniform(1, 2, shape).astype("f4")
    ranks = 1 + np.arange(len(shape))
    model = Model(values, step * ranks, start / ranks)
    write_model(path, model, quantity="density")
    found = read_model(path, quantity="density")
    np.testing.assert_array_equal(found.values, values)
    assert (found.spacing, found.origin) == (model.spacing, model.origin)


def test_segyio_reads_a_written_model(tmp_path):
    write_model(tmp_path / "c.sgy", Model(SPEED, 12.5), quantity="speed")
    with segyio.open(tmp_path / "c.sgy", ignore_geometry=True) as file:
        np.testing.assert_array_equal(file.trace.raw[:].T, SPEED)
        assert file.bin[segyio.BinField.Interval] == 12500
    assert describe(tmp_path / "c.sgy")["shape"] == [4, 6]
    with pytest.raises(ValueError, match="not a unit of density"):
        read_model(tmp_path / "c.sgy", quantity="density")


def test_foreign_segy_needs_its_spacing_and_unit(tmp_path):
    path = tmp_path / "c.segy"
    segyio.tools.from_array2D(str(path), SPEED.T.copy() / 1000, dt=5000)
    with pytest.raises(ValueError, match=r"c\.segy.*set unit to 'km/s'"):
        read_model(path, quantity="speed")
    with pytest.raises(ValueError, match="5 m or 5000 m; set spacing"):
        read_model(path, quantity="speed", unit="km/s")
    found = read_model(path, quantity="speed", unit="km/s", spacing=("5 m", 10))
    np.testing.assert_allclose(found.values, SPEED, rtol=1e-6)
    assert found.spacing == (5, 10)


def test_archives_are_read_in_place(tmp_path):
    plain = tmp_path / "c.sgy"
    write_model(plain, Model(SPEED, 5), quantity="speed")
    folder = tmp_path / "archives"
    folder.mkdir()
    (folder / "c.sgy.gz").write_bytes(gzip.compress(plain.read_bytes()))
    with tarfile.open(folder / "c.tar.gz", "w:gz") as archive:
        archive.add(plain, "../escaped.sgy")
        archive.add(plain, "README")
    with zipfile.ZipFile(folder / "c.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(plain, "a/one.sgy")
        archive.write(plain, "a/two.sgy")
    before = set(tmp_path.rglob("*"))
    for name, member in (("c.sgy.gz", None), ("c.tar.gz", None), ("c.zip", "two.sgy")):
        found = read_model(folder / name, quantity="speed", member=member)
        np.testing.assert_array_equal(found.values, SPEED)
    with pytest.raises(ValueError, match=r"set member.*one\.sgy"):
        read_model(folder / "c.zip", quantity="speed")
    assert set(tmp_path.rglob("*")) == before


def test_raw_binary_asks_for_each_missing_setting(tmp_path):
    SPEED.T.astype(">f8").tofile(tmp_path / "c.bin")
    settings = {"quantity": "speed"}
    for name, value in {"shape": (6, 4), "dtype": ">f8", "axes": "xz", "spacing": 4}.items():
        with pytest.raises(ValueError, match=name):
            read_model(tmp_path / "c.bin", **settings)
        settings[name] = value
    np.testing.assert_array_equal(read_model(tmp_path / "c.bin", **settings).values, SPEED)


def test_upright_layers_are_queried(tmp_path):
    np.save(tmp_path / "c.npy", SPEED.T)
    with pytest.raises(ValueError, match="set axes to 'xz'"):
        read_model(tmp_path / "c.npy", quantity="speed", spacing=1)
    found = read_model(tmp_path / "c.npy", quantity="speed", spacing=1, axes="xz")
    np.testing.assert_array_equal(found.values, SPEED)


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
def test_netcdf_gives_its_own_axes_and_units(tmp_path, engine):
    xarray.Dataset(
        {"vp": (("x", "depth"), SPEED.T[::-1] / 1000, {"units": "km s-1"})},
        {
            "x": ("x", 1.5 - 0.1 * np.arange(6), {"units": "km"}),
            "depth": ("depth", 10.0 * np.arange(4), {"units": "ft"}),
        },
    ).to_netcdf(tmp_path / "c.nc", engine=engine)
    found = read_model(tmp_path / "c.nc", quantity="speed")
    np.testing.assert_allclose(found.values, SPEED, rtol=1e-6)
    assert found.spacing + found.origin == pytest.approx((3.048, 100, 0, 1000))
    with pytest.raises(ValueError, match="seems to hold speed"):
        read_model(tmp_path / "c.nc", quantity="s_speed")


def test_rsf_spacing_without_a_unit_is_queried(tmp_path):
    (tmp_path / "c.rsf").write_text('n1=9 n1=4 n2=6 d1=0.004 d2=0.01 o2=2 in="/gone/c.rsf@"')
    SPEED.T.tofile(tmp_path / "c.rsf@")
    with pytest.raises(ValueError, match="km or m; set length_unit"):
        read_model(tmp_path / "c.rsf", quantity="speed")
    found = read_model(tmp_path / "c.rsf", quantity="speed", length_unit="km")
    np.testing.assert_array_equal(found.values, SPEED)
    assert found.spacing + found.origin == (4, 10, 0, 2000)


def test_absolute_permittivity_becomes_relative(tmp_path):
    np.savez(tmp_path / "e.npz", eps=np.full((2, 2), 4 * 8.8541878188e-12), spacing=0.1)
    with pytest.raises(ValueError, match="F/m"):
        read_model(tmp_path / "e.npz", quantity="permittivity")
    found = read_model(tmp_path / "e.npz", quantity="permittivity", unit="F/m")
    np.testing.assert_allclose(found.values, 4)


@pytest.mark.parametrize("bad", [np.nan, -1, 0])
def test_impossible_values_are_refused(tmp_path, bad):
    np.save(tmp_path / "c.npy", np.where(SPEED > 2900, bad, SPEED))
    with pytest.raises(ValueError, match="which no speed does"):
        read_model(tmp_path / "c.npy", quantity="speed", spacing=1)
