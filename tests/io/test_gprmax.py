"""Files laid out as gprMax's manual describes its output."""

import h5py
import numpy as np
import pytest

from romwave import io

WAVE = np.sin(np.arange(20, dtype="f4"))
SIZES = {"Ex": 1, "Ey": 2, "Ez": 3, "Hx": 4, "Hy": 5, "Hz": 6}


def write(path, cells, sources, receivers, sizes=SIZES, **source_attrs):
    """A field at receiver k is k times its size times `WAVE`."""
    with h5py.File(path, "w") as file:
        file.attrs.update(gprMax="3.1.7", Iterations=20, dt=4e-12, nrx=len(receivers))
        file.attrs.update(nx_ny_nz=cells, dx_dy_dz=(0.01,) * 3, nsrc=len(sources))
        for k, position in enumerate(sources, 1):
            attrs = {"Type": "HertzianDipole", "Position": position} | source_attrs
            file.create_group(f"srcs/src{k}").attrs.update(attrs)
        for k, position in enumerate(receivers, 1):
            group = file.create_group(f"rxs/rx{k}")
            group.attrs["Position"] = position
            group.update({name: k * size * WAVE for name, size in sizes.items()})
    return path


@pytest.mark.parametrize(
    ("cells", "field", "place"),
    [
        ((200, 100, 1), "Ez", lambda x: (x, 0.8, 0)),
        ((200, 1, 100), "Ey", lambda x: (x, 0, 0.8)),
        ((1, 200, 100), "Ex", lambda x: (0, x, 0.8)),
    ],
)
def test_a_plane_model_is_a_tm_section(tmp_path, cells, field, place):
    x, sizes = 0.1 * np.arange(1, 12), dict.fromkeys(SIZES, 0) | {field: 1}
    for run, source in zip((2, 10), x, strict=False):
        write(tmp_path / f"line{run}.out", cells, [place(source)], list(map(place, x)), sizes)
    found = io.read_traces(tmp_path / "line*.out")
    np.testing.assert_allclose(found.samples, np.outer(np.tile(np.arange(1, 12), 2), WAVE), 1e-6)
    np.testing.assert_allclose(
        [found.source_x, found.receiver_x], [x[:2].repeat(11), np.tile(x, 2)]
    )
    assert {*found.source_z, *found.receiver_z} == {0.2} and not found.receiver_y.any()
    assert {*found.source_component, *found.receiver_component} == {"y"}
    assert found.sample_interval == 4e-12 and "= 1 m" in found.notes[0]
    report = io.describe(tmp_path / "line*.out")
    assert (report["format"], report["num_files"], report["rom"]["possible"]) == ("gprmax", 2, True)


def test_a_volume_keeps_its_handedness(tmp_path):
    ends = [(0.1, 0.2, 0.3)], [(0.4, 0.5, 0.6)]
    path = write(tmp_path / "a.h5", (100, 80, 70), *ends, Polarisation="x")
    for vertical, place, fields in (
        (None, (0.4, 0.3, 0.1), {"x": 1, "y": -2, "z": -3}),
        ("y", (0.4, 0.6, 0.3), {"x": 1, "z": -2, "y": 3}),
        ("-z", (0.4, 0.5, 0.6), {"x": 1, "y": 2, "z": 3}),
    ):
        found = io.read_traces(path, vertical=vertical)
        # Each field lies half a cell along gprMax's own axis from the cell's corner.
        halves = [0.005 * np.sign(size) * np.eye(3)["xyz".index(a)] for a, size in fields.items()]
        heard = np.c_[found.receiver_x, found.receiver_y, found.receiver_z]
        np.testing.assert_allclose(heard, np.add(place, halves), rtol=1e-12)
        assert found.source_x[0] == 0.105
        assert found.receiver_component.tolist() == list(fields)
        np.testing.assert_allclose(found.samples, np.outer(list(fields.values()), WAVE))
    found = io.read_traces(write(path, (100, 80, 70), *ends), variable="Ey")
    assert found.source_component is None and found.receiver_component.tolist() == ["y"]
    np.testing.assert_allclose(found.samples, [-2 * WAVE])
    np.testing.assert_allclose(io.read_traces(path).samples, np.outer([1, -2, -3], WAVE))
    assert found.source_x[0] == 0.1 and "half a cell" in found.notes[-1]


def test_a_merged_scan_needs_positions(tmp_path):
    scan = np.arange(80.0).reshape(2, 20, 2)
    with h5py.File(tmp_path / "merged.out", "w") as file:
        file.attrs.update(gprMax="3.1.7", Iterations=20, dt=4e-12, nrx=2)
        for k in (1, 2):
            file.update({f"rxs/rx{k}/Ez": scan[k - 1], f"rxs/rx{k}/Ex": 0 * scan[0]})
    with pytest.raises(ValueError, match=r"merged.*set sensors"):
        io.read_traces(tmp_path / "merged.out")
    found = io.read_traces(tmp_path / "merged.out", pitch=0.1)
    np.testing.assert_array_equal(found.samples, scan.transpose(2, 0, 1).reshape(4, 20))
    assert found.receiver_component.tolist() == ["y"] * 4


@pytest.mark.parametrize(
    ("sources", "attrs", "settings", "cause"),
    [
        (2, {}, {}, "2 sources fire together"),
        (1, {"Type": "MagneticDipole"}, {}, "magnetic dipole"),
        (1, {}, {"variable": "Hx"}, "must be an electric field"),
        (1, {}, {"vertical": "depth"}, "axis that points up"),
    ],
)
def test_what_cannot_be_read_is_named(tmp_path, sources, attrs, settings, cause):
    path = write(tmp_path / "a.out", (9, 9, 1), [(0, 0, 0)] * sources, [(0, 0, 0)], **attrs)
    with pytest.raises(ValueError, match=cause):
        io.read_traces(path, **settings)


def merged(path, receivers, **attrs):
    """Three runs of a 2-D model. Receiver k hears 10 k plus the run's number."""
    with h5py.File(path, "w") as file:
        file.attrs.update(Iterations=20, dt=4e-12, nrx=receivers, **attrs)
        for k in range(1, receivers + 1):
            field = np.outer(WAVE, 10 * k + np.arange(3))
            file.update({f"rxs/rx{k}/E{axis}": field * (axis == "z") for axis in "xyz"})
    return path


@pytest.mark.parametrize("receivers", [1, 2])
@pytest.mark.parametrize("variable", [None, "ez"])
def test_tables_place_antennas_that_move_together(tmp_path, receivers, variable):
    fired = 0.1 * np.arange(1, 4)
    heard = (fired[:, None] + 0.03 * np.arange(1, receivers + 1)).ravel()
    for name, x in (("s.csv", fired), ("r.csv", heard)):
        np.savetxt(tmp_path / name, x, header="x")
    tables = {"sensors": tmp_path / "r.csv", "sources": tmp_path / "s.csv"}
    found = io.read_traces(merged(tmp_path / "a.out", receivers), variable=variable, **tables)
    np.testing.assert_allclose([found.source_x, found.receiver_x], [fired.repeat(receivers), heard])
    sizes = np.add.outer(np.arange(3), 10 * np.arange(1, receivers + 1))
    np.testing.assert_allclose(found.samples, np.outer(sizes, WAVE))
    assert {*found.source_component, *found.receiver_component} == {"y"}


def test_a_merged_file_of_version_4_places_itself(tmp_path):
    path = merged(tmp_path / "a.h5", 2, nx_ny_nz=(100, 50, 2), dx_dy_dz=(0.01,) * 3)
    fired = np.array([[0.1 * run, 0.4 - 0.01 * run, 0.01] for run in range(3)])
    with h5py.File(path, "r+") as file:
        for k, name in enumerate(("srcs/src1", "rxs/rx1", "rxs/rx2")):
            file[f"trace_metadata/{name}/Position"] = fired + np.array([0.02 * k, 0, 0])
        file["rxs/rx1/Ez"].attrs["TimeSampleOffset"] = 2e-12
        file.create_group("subgrids/fine")
    found = io.read_traces(path)
    np.testing.assert_allclose(found.receiver_x, [0.02, 0.04, 0.12, 0.14, 0.22, 0.24])
    np.testing.assert_allclose(found.source_z, np.repeat([0.1, 0.11, 0.12], 2))
    np.testing.assert_allclose(found.samples, np.outer([10, 20, 11, 21, 12, 22], WAVE))
    assert found.start_time == 2e-12 and any("subgrids" in note for note in found.notes)
