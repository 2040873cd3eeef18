"""One model and one set of traces, stored and labelled in many ways."""

import warnings

import h5py
import hdf5storage
import netCDF4
import numpy as np
import pytest
import xarray as xr

import romwave as rw
from romwave import io

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

GRID = rw.Grid((5, 5), 20.0, origin=(100, 40), order=2)
Z, X = map(GRID.coordinates, "zx")
SPEED = 1500 + 3 * Z[:, None] + X / 4
M, KM = {"units": "m"}, {"units": "km"}
PLAIN = xr.DataArray(SPEED, {"z": ("z", Z, M), "x": ("x", X, M)}, ("z", "x"), name="vp")
CUBE = np.random.default_rng(0).normal(size=(3, 3, 8)).astype("f4")


def vertical(name, values, **attrs):
    return PLAIN.rename(z=name).assign_coords({name: (name, values, M | attrs)})


FORMS = {
    "transposed": PLAIN.T,
    "x falls": PLAIN[:, ::-1],
    "depth falls": vertical("Depth", Z)[::-1],
    "positive up": vertical("z", -Z, positive="up")[::-1],
    "positive down": vertical("z", Z, positive="down")[::-1].T,
    "elevation": vertical("elevation", -Z)[::-1].T,
    "standard name": vertical("lev", -Z, standard_name="height")[::-1].T,
    "axis attribute": vertical("k", Z, axis="Z").rename(x="i").T,
    "one known name": PLAIN.rename(x="station").T,
    "a section along y": PLAIN.rename(x="y").T,
    "kilometres": (PLAIN / 1e3).assign_attrs(units="km s-1").assign_coords(x=("x", X / 1e3, KM)),
    "unit in the name": PLAIN.rename(z="depth_km").assign_coords(depth_km=Z / 1e3).T,
    "decorated letters": PLAIN.rename(z="zcoord", x="dim_x").T,
    "plurals": vertical("heights", -Z)[::-1].rename(x="xs").T,
    "camel case": PLAIN.rename(z="depthBelowSurface", x="range").T,
    "traces and samples": PLAIN.rename(z="samples", x="trace").T,
    "a lone time": PLAIN.T.expand_dims(time=[0.0]),
    "coordinates on other dimensions": PLAIN.swap_dims(z="k", x="i").T,
}


@pytest.mark.parametrize("form", FORMS)
def test_a_file_and_an_xarray_mean_the_same(tmp_path, form):
    array = FORMS[form].rename("vp")
    for engine in ("h5netcdf", "scipy"):
        array.to_netcdf(tmp_path / "c.nc", engine=engine)
        model = io.read_model(tmp_path / "c.nc", quantity="speed")
        np.testing.assert_allclose(model.values, SPEED)
        assert model.spacing + model.origin == pytest.approx((20, 20, 100, 40))
        assert model.notes == ()
    water = rw.Acoustic(GRID, array, 1000.0)
    for medium in (
        water,
        water.replace(speed=1.0).replace(speed=array),
        water.replace(speed=model),
    ):
        np.testing.assert_allclose(medium.speed, SPEED)
    model = io.Model(array.squeeze(), 20)
    np.testing.assert_allclose(model.values, SPEED)
    assert model.origin == pytest.approx((100, 40))


def test_labels_serve_every_physics_and_profiles():
    profile = xr.DataArray(2 + Z[::-1] / 1e3, {"depth": Z[::-1]}, attrs={"units": "g/cm3"})
    solid = rw.Elastic(GRID, PLAIN.T, PLAIN[::-1] / 2, profile)
    np.testing.assert_allclose([solid.p_speed, 2 * solid.s_speed], [SPEED, SPEED])
    np.testing.assert_allclose(solid.density, np.tile(2000 + Z[:, None], 5))
    absolute = (PLAIN.T * 8.8541878188e-15).assign_attrs(units="F/m")
    np.testing.assert_allclose(rw.Electromagnetic(GRID, absolute).permittivity, SPEED / 1e3)
    cube = rw.Acoustic(rw.Grid((5, 6, 5), 20.0, origin=(100, 0, 40), order=2), PLAIN.T, 1000.0)
    np.testing.assert_allclose(cube.speed[:, 3], SPEED)


@pytest.mark.parametrize(
    ("array", "guess"),
    [
        (vertical("z", -Z)[::-1], "taken as height"),
        (PLAIN.rename(z="y").T, "along y is taken as z"),
        (PLAIN.assign_coords(x=X / 1e3), "taken as km"),
        (PLAIN.assign_coords(x=("x", X, KM)), "labelled 'km', and is taken as m"),
        (PLAIN.assign_coords(x=X + 7000), "starts at x = 7040 m"),
        (PLAIN.assign_attrs(units="km/s"), "too high for the unit"),
        (PLAIN.assign_attrs(units="kg/m3"), "taken as they are"),
    ],
)
def test_a_guess_about_an_xarray_is_a_warning(array, guess):
    with pytest.warns(UserWarning, match=f"speed: .*{guess}") as caught:
        np.testing.assert_allclose(rw.Acoustic(GRID, array, 1000.0).speed, SPEED)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (PLAIN.assign_coords(x=("x", 2 * X, M)), "40 m apart along x"),
        (PLAIN[[0, 2, 1, 3, 4]], "unevenly spaced"),
        (PLAIN.assign_coords(x=("x", X, {"units": "degrees_east"})), "not a length"),
        (PLAIN[0].rename(x="y"), "its axes are 'y'"),
        (PLAIN[:4], "has the shape"),
        (np.ma.masked_greater(SPEED, 2000), "finite"),
    ],
)
def test_an_array_that_does_not_fit_is_refused(array, cause):
    with pytest.raises(ValueError, match=f"speed.*{cause}"):
        rw.Acoustic(GRID, array, 1000.0)


@pytest.mark.parametrize(
    ("z", "answer", "top"),
    [(Z - 180, "elevation", 0), (Z[::-1], "depth", 100), (Z[::-1] - 120, "depth", -20)],
)
def test_an_unlabelled_vertical_is_queried(tmp_path, z, answer, top):
    PLAIN[::-1].assign_coords(z=("z", z, M)).to_netcdf(tmp_path / "c.nc", engine="scipy")
    with pytest.raises(ValueError, match="height or depth; set vertical"):
        io.read_model(tmp_path / "c.nc", quantity="speed")
    model = io.read_model(tmp_path / "c.nc", quantity="speed", vertical=answer)
    np.testing.assert_array_equal(model.values, SPEED)
    assert model.origin[0] == top


def test_a_stored_medium_above_zero_stays_upright(tmp_path):
    medium = rw.Acoustic(rw.Grid((5, 5), 20.0, origin=(-80, 0), order=2), SPEED, 1000.0)
    io.save(tmp_path / "m.nc", medium)
    model = io.read_model(tmp_path / "m.nc", quantity="speed")
    np.testing.assert_array_equal(model.values, SPEED)
    assert model.origin == (-80, 0)


def test_line_numbers_are_not_lengths(tmp_path):
    values = np.arange(2000.0, 2024).reshape(2, 3, 4)
    lines = {"iline": [10, 12], "xline": [8, 6, 4], "depth": ("depth", 5.0 * np.arange(4), M)}
    xr.DataArray(values, lines, list(lines)).to_netcdf(tmp_path / "c.nc", engine="h5netcdf")
    with pytest.raises(ValueError, match=r"'iline'.*set spacing"):
        io.read_model(tmp_path / "c.nc", quantity="speed")
    model = io.read_model(tmp_path / "c.nc", quantity="speed", spacing=(5, 25, 25))
    np.testing.assert_array_equal(model.values, values[:, ::-1].transpose(2, 0, 1))


@pytest.mark.parametrize("holder", ["model/vp", "model", "/"])
@pytest.mark.parametrize(
    "attrs",
    [
        {"spacing": [10.0, 20.0], "origin": [200.0, 3000.0]},
        {"spacing": [0.01, 0.02], "origin": [0.2, 3.0], "spacing_units": "km"},
        {"dz": 10, "dx": "0.02 km", "z0": 200, "ox": 3000, "origin": "a model of ours"},
    ],
)
def test_attributes_give_the_grid(tmp_path, holder, attrs):
    with h5py.File(tmp_path / "c.h5", "w", userblock_size=1024) as file:
        file["model/vp"] = SPEED
        file[holder].attrs.update(attrs)
    model = io.read_model(tmp_path / "c.h5", quantity="speed")
    assert model.spacing + model.origin == pytest.approx((10, 20, 200, 3000))


def test_an_origin_that_does_not_fit_is_noted(tmp_path):
    np.savez(tmp_path / "c.npz", vp=SPEED, spacing=10, origin=[1, 2, 3])
    model = io.read_model(tmp_path / "c.npz", quantity="speed")
    assert model.origin == (0, 0) and "origin has 3 values" in model.notes[0]


def test_coordinates_beside_a_nameless_array(tmp_path):
    np.savez(tmp_path / "c.npz", vp=SPEED[::-1, :4].T, x=X[:4], elevation=-Z[::-1])
    model = io.read_model(tmp_path / "c.npz", quantity="speed")
    np.testing.assert_array_equal(model.values, SPEED[:, :4])
    assert model.origin == (100, 40) and "taken as metres" in model.notes[0]
    np.savez(tmp_path / "square.npz", vp=SPEED.T, x=X, z=Z)
    with pytest.raises(ValueError, match="set axes"):
        io.read_model(tmp_path / "square.npz", quantity="speed")


def test_rsf_labels(tmp_path):
    header = 'n1=5 d1=.02 o1=.04 label1="X (km)" n2=5 d2=20 o2=-180 label2=Elevation unit2=m in=c@'
    (tmp_path / "c.rsf").write_text(header)
    SPEED[::-1].astype("<f4").tofile(tmp_path / "c@")
    model = io.read_model(tmp_path / "c.rsf", quantity="speed")
    np.testing.assert_array_equal(model.values, SPEED)
    assert model.spacing + model.origin == (20, 20, 100, 40)
    assert io.describe(tmp_path / "c.rsf")["origin"] == [100, 40]


@pytest.mark.parametrize("kind", ["f4", "i2"])
@pytest.mark.parametrize(
    "format", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA", "NETCDF4"]
)
def test_netcdf_traces_agree_with_the_library(tmp_path, format, kind):
    with netCDF4.Dataset(tmp_path / "a.nc", "w", format=format) as file:
        for name, size in (("shot", None), ("t", 7), ("rx", 3)):
            file.createDimension(name, size)
        samples = file.createVariable("samples", kind, ("shot", "t", "rx"))
        samples.setncatts({"scale_factor": 0.01, "add_offset": 0.5} if kind == "i2" else {})
        samples[:2], samples[2, :, :2] = CUBE[:2, :, :7].transpose(0, 2, 1), CUBE[2, :2, :7].T
        for name, dim, values, attrs in (
            ("t", "t", 2 * np.arange(7) - 4, {"units": "milliseconds"}),
            ("source_x", "shot", [1, 2, 3], KM),
            ("receiver_x", "rx", [4, 5, 6], M),
            ("receiver_z", "rx", [-7, -8, -9], M | {"positive": "up"}),
        ):
            line = file.createVariable(name, "i2", (dim,))
            line.setncatts(attrs)
            line[:] = values
        file.source_depth = 2.5
        expected = samples[:].filled(0).transpose(0, 2, 1).reshape(9, 7)
    found = io.read_traces(tmp_path / "a.nc")
    np.testing.assert_allclose(found.samples, expected, atol=1e-6)
    assert not expected[8].any() and "dead" in found.notes[0]
    assert (found.start_time, found.sample_interval) == (-0.004, 0.002)
    ends = [found.source_x, found.source_z, found.receiver_x, found.receiver_z]
    assert [end[5] for end in ends] == [2000, 2.5, 6, 9]


def test_values_outside_the_valid_range_are_gaps(tmp_path):
    PLAIN.assign_attrs(valid_range=[0.0, 2000.0]).to_netcdf(tmp_path / "c.nc", engine="scipy")
    with pytest.raises(ValueError, match="gaps"):
        io.read_model(tmp_path / "c.nc", quantity="speed")


def test_positions_by_pair_turn_with_the_samples(tmp_path):
    x = np.arange(9.0).reshape(3, 3)
    arrays = {"samples": CUBE.T, "receiver_x": x.T, "source_x": [1, 2, 3], "dt": 1e-3, "t0": 0.5}
    np.savez(tmp_path / "a.npz", **arrays)
    found = io.read_traces(tmp_path / "a.npz", axes="time,rx,tx")
    np.testing.assert_array_equal(found.samples, CUBE.reshape(9, 8))
    assert (found.receiver_x.tolist(), found.start_time) == (list(range(9)), 0.5)


@pytest.mark.parametrize(
    ("header", "settings"),
    [
        ("d1=0.004 o1=-0.2", {}),
        ("d1=4 o1=-200 unit1=msec", {}),
        ("d1=4 o1=-200", {"sample_interval": "4 ms"}),
        ("d1=0.004 o1=-0.2 unit1=s", {"axes": "source,receiver,time"}),
    ],
)
def test_rsf_keeps_its_start_time(tmp_path, header, settings):
    (tmp_path / "a.rsf").write_text(f"n1=8 n2=3 n3=3 {header} in=a@")
    CUBE.tofile(tmp_path / "a@")
    found = io.read_traces(tmp_path / "a.rsf", pitch=10, **settings)
    assert (found.start_time, found.sample_interval) == (-0.2, 0.004)


@pytest.mark.parametrize(("length", "files"), [(1024, 1), (36, 1), (32, 8)])
def test_a_time_first_array_is_queried(tmp_path, length, files):
    traces = np.sin(0.2 * np.arange(length) + np.random.default_rng(0).uniform(0, 6, (64, 1)))
    for number, part in enumerate(np.split(traces, files)):
        np.save(tmp_path / f"first{number}.npy", part.T)
        np.save(tmp_path / f"last{number}.npy", part)
    settings = {"sample_interval": "20 ns", "pitch": "0.5 mm"}
    with pytest.raises(ValueError, match="set axes to 'time,trace'"):
        io.read_traces(tmp_path / "first*", **settings)
    for name, axes in (("first*", "time,trace"), ("last*", None)):
        found = io.read_traces(tmp_path / name, axes=axes, **settings)
        np.testing.assert_array_equal(found.samples, traces)


def test_a_recording_follows_labels():
    samples = xr.DataArray(CUBE[0].T, dims=("time", "channel"))
    x = xr.DataArray([1.0, 2, 3], attrs={"units": "mm"})
    with pytest.warns(UserWarning, match="receiver_x: it is converted from 'mm'"):
        found = io.Recording(
            samples=samples, sample_interval=1, source_x=0, source_z=0, receiver_x=x, receiver_z=0
        )
    np.testing.assert_array_equal(found.samples, CUBE[0])
    assert found.receiver_x.tolist() == [0.001, 0.002, 0.003]


def test_matlab_positions_take_the_settings(tmp_path):
    capture = {"time_data": CUBE[0, :2].T, "tx": np.ones(2), "rx": np.array([1.0, 2])}
    capture |= {"time": np.arange(8.0), "array": {"el_xc": np.arange(2.0), "el_zc": np.ones(2)}}
    with warnings.catch_warnings(action="ignore"):
        hdf5storage.savemat(str(tmp_path / "a.mat"), {"exp_data": capture})
    found = io.read_traces(tmp_path / "a.mat", length_unit="mm", vertical="elevation", axes="x")
    assert (found.receiver_x.tolist(), found.receiver_z.tolist()) == ([0, 1e-3], [-1e-3] * 2)
    assert found.notes == ("the setting axes has no effect on matlab files",)


@pytest.mark.parametrize(
    ("text", "settings", "z"),
    [
        ("x (mm),width (mm),height (mm)\n0,0.4,10\n1,0.4,10", {}, [0, 0]),
        ("x,z,width,height\n0,2,0.4,10\n1,3,0.4,10", {}, [2, 3]),
        ("x,height\n0,10\n1,12", {}, [-10, -12]),
        ("x,height\n0,10\n1,10", {"vertical": "elevation"}, [-10, -10]),
        ("x,height\n0,10\n1,10", {"columns": "x,size"}, [0, 0]),
        ("x,width,elevation\n0,0.4,10\n1,0.4,10", {"columns": "x,width,size"}, [0, 0]),
    ],
)
def test_an_elements_height_is_not_its_depth(tmp_path, text, settings, z):
    (tmp_path / "a.csv").write_text(text)
    if settings:
        with pytest.raises(ValueError, match=r"size or its place.*vertical.*columns"):
            io.read_sensors(tmp_path / "a.csv")
    assert io.read_sensors(tmp_path / "a.csv", **settings).z.tolist() == z


def test_z_on_a_map_may_be_a_height(tmp_path):
    (tmp_path / "a.csv").write_text("Easting,Northing,Z\n5,6,310\n")
    with pytest.raises(ValueError, match="set vertical"):
        io.read_sensors(tmp_path / "a.csv")
    assert io.read_sensors(tmp_path / "a.csv", vertical="depth").z == 310
    assert io.read_sensors(tmp_path / "a.csv", vertical="elevation").z == -310


def test_what_is_given_beside_an_xarray_wins_with_a_warning():
    assert io.Model(PLAIN, 20, 0.0).origin == (0, 0)
    with pytest.warns(UserWarning, match="20 m apart, but spacing is 10"):
        assert io.Model(PLAIN, 10).spacing == (10, 10)
    times = {"time": ("time", 2.0 * np.arange(8) - 4, {"units": "ms"})}
    given = dict.fromkeys(("source_x", "source_z", "receiver_x", "receiver_z"), 0.0)
    given |= {"samples": xr.DataArray(CUBE[0], times, ("trace", "time")), "sample_interval": 0.002}
    assert io.Recording(**given, start_time=-0.004).start_time == -0.004
    with pytest.warns(UserWarning, match="start at -0.004 s"):
        assert io.Recording(**given, start_time=0.0).start_time == 0


@pytest.mark.parametrize("stated", ["xz", "x, depth", ["X", "Z"], np.array([b"x", b"z"])])
def test_an_attribute_names_the_axes(tmp_path, stated):
    speed = 2000 + CUBE[0]
    with h5py.File(tmp_path / "c.h5", "w") as file:
        file.create_dataset("vp", data=speed.T).attrs.update(axes=stated, dx="20", dz=5)
    np.savez(tmp_path / "c.npz", vp=speed.T, dims=np.array(stated, str), spacing=[20, 5])
    for name in ("c.h5", "c.npz"):
        model = io.read_model(tmp_path / name, quantity="speed")
        np.testing.assert_array_equal(model.values, speed)
        assert model.spacing == (5, 20)


@pytest.mark.parametrize("attrs", [{"spacing": 0.02, "length_unit": "km"}, {"spacing": "20 m"}])
def test_a_length_unit_counts_once(tmp_path, attrs):
    with h5py.File(tmp_path / "c.h5", "w") as file:
        file.create_dataset("vp", data=SPEED).attrs.update(attrs)
    model = io.read_model(tmp_path / "c.h5", quantity="speed", length_unit="km")
    assert model.spacing == pytest.approx((20, 20))


@pytest.mark.parametrize(
    ("attrs", "coords"),
    [
        ({"dt": 2, "dt_units": "ms", "t0": -4, "t0_units": "ms"}, {}),
        ({"Sample_Interval": 2, "start_time": -4, "time_unit": "ms"}, {}),
        ({"time_units": "ms"}, {"time": 2.0 * np.arange(8) - 4}),
    ],
)
def test_units_beside_the_traces(tmp_path, attrs, coords):
    places = {f"{end}_x": (end, [0, 1, 2.0]) for end in ("source", "receiver")}
    places |= {"source_depth": 5.0, "receiver_height": -5.0}
    dims, attrs = ("source", "receiver", "time"), attrs | {"length_unit": "mm"}
    xr.DataArray(CUBE, places | coords, dims, "samples", attrs).to_netcdf(tmp_path / "a.nc")
    found = io.read_traces(tmp_path / "a.nc")
    assert (found.start_time, found.sample_interval) == pytest.approx((-0.004, 0.002))
    np.testing.assert_allclose(found.receiver_x, [0, 0.001, 0.002] * 3)
    np.testing.assert_allclose([found.source_z, found.receiver_z], 0.005)


def test_coordinates_with_a_value_at_each_node(tmp_path):
    x, depth = np.meshgrid(X, Z[::-1], indexing="ij")
    meshes = {"X": (("i", "j"), x, M), "depth": (("i", "j"), depth, M)}
    array = xr.DataArray(SPEED[::-1].T, meshes, ("i", "j"), "vp")
    array.to_netcdf(tmp_path / "c.nc")
    np.savez(tmp_path / "c.npz", vp=array.values, X=x, depth=depth)
    for name in ("c.nc", "c.npz"):
        model = io.read_model(tmp_path / name, quantity="speed")
        np.testing.assert_array_equal(model.values, SPEED)
        assert model.spacing + model.origin == (20, 20, 100, 40)
    np.testing.assert_array_equal(rw.Acoustic(GRID, array, 1000.0).speed, SPEED)
    array.assign_coords(depth=array.depth + x / 10).to_netcdf(tmp_path / "d.nc")
    with pytest.raises(ValueError, match="'depth' varies sideways"):
        io.read_model(tmp_path / "d.nc", quantity="speed", spacing=20)
