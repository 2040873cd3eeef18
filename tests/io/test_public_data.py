import json

import numpy as np
import pytest
import scipy.io
import segyio

from romwave.io import describe, read_model, read_traces, resample

# Traces, samples, interval, start time, and the ranges of source x and receiver x.
F3 = (414, 75, 4e-3, 4e-3, (620181.9, 620622.1), (0, 0))
GATHERS = {
    "first_breaks/real_gather.sgy": (96, 1000, 25e-5, 0, (238e4, 238e4), (0, 95e4)),
    "judi/shot_record_250.0_0.0_20.0.segy": (99, 667, 75e-5, 0, (250, 250), (10, 990)),
    "judi/unit_test_shot_records_2.segy": (240, 501, 2e-3, 0, (100, 1100), (50, 1150)),
    "obspy/00001034.sgy_first_trace": (1, 2001, 2e-3, 0, (0, 0), (0, 0)),
    "obspy/1.sgy_first_trace": (1, 8000, 25e-5, -0.1, (0, 0), (3, 3)),
    "obspy/1.su_first_trace": (1, 8000, 25e-5, -0.1, (0, 0), (3, 3)),
    "obspy/ld0042_file_00018.sgy_first_trace": (1, 2050, 2e-3, 0, (501351,) * 2, (501325,) * 2),
    **{f"segyio/{name}.sgy": F3 for name in ("Format1lsb", "Format1msb", "f3")},
    **{f"segyio/{name}.sgy": F3 for name in ("Format5lsb", "Format5msb")},
    "segyio/delay-scalar.sgy": (1, 251, 4e-3, 1, (0, 0), (0, 0)),
    "segyio/shot-gather.sgy": (61, 25, 1e-3, 0, (0, 0), (0, 0)),
    "segyio/small.sgy": (25, 50, 4e-3, 0, (0, 0), (0, 0)),
    "segyio/small.su": (25, 50, None, 0, (0, 0), (0, 0)),
    "segyio/small-lsb.su": (25, 50, None, 0, (0, 0), (0, 0)),
    "swprocess/46m_2m_-10m.su": (24, 1500, 1e-3, 0, (0.05, 0.05), (10.05, 56.05)),
}


@pytest.mark.parametrize("name", GATHERS)
def test_gathers(shared_data, name):
    path = shared_data / "segy" / name
    report = describe(path)
    keys = ("num_traces", "num_samples", "sample_interval", "start_time")
    ranges = [(report[key][0], report[key][-1]) for key in ("source_x", "receiver_x")]
    assert (*(report[key] for key in keys), *ranges) == GATHERS[name]
    found = read_traces(path, sample_interval=None if report["sample_interval"] else 1)
    if name.startswith("obspy"):
        expected = np.load(path.with_name(path.name.replace(".su", ".sgy") + ".npy"))
    else:
        opener = segyio.su.open if name.endswith(".su") else segyio.open
        with opener(path, ignore_geometry=True, endian="little" if "lsb" in name else "big") as f:
            expected = f.trace.raw[:]
    np.testing.assert_array_equal(found.samples, expected)


def test_depths_in_the_elevation_fields(shared_data):
    path = shared_data / "segy/judi/unit_test_shot_records_2.segy"
    found = read_traces(path)
    assert (set(found.source_z), set(found.receiver_z)) == ({20}, {50})
    assert "vertical" in found.notes[0]
    assert set(read_traces(path, vertical="elevation").receiver_z) == {-50}


def test_rsf(shared_data):
    folder = shared_data / "segy/rsf"
    report = describe(folder / "seis.rsf")
    assert [report[k] for k in ("shape", "spacing", "origin")] == [[401, 357], [4, 25], [600, 0]]
    assert report["max"] == np.fromfile(folder / "seis.rsf@", "<f4").max()
    report = describe(folder / "image2d.rsf")
    assert [report[k] for k in ("num_traces", "num_samples", "sample_interval")] == [128, 512, 4e-3]
    assert report["max"] == np.fromfile(folder / "image2d.rsf", "<f4", offset=3585).max()


@pytest.mark.filterwarnings("ignore:Duplicate variable name")
@pytest.mark.parametrize(
    ("name", "start", "drive", "clipped"),
    [("ArraySteelPins", 40e-6, 6, False), ("ArrayCuBlockStationary", 28e-6, 44, True)],
)
def test_full_matrices(shared_data, name, start, drive, clipped):
    path = shared_data / f"fmc/synaptus/{name}.mat"
    with pytest.raises(ValueError, match="set pitch"):
        read_traces(path)
    found = read_traces(path, pitch="1 mm")
    shots = scipy.io.loadmat(path, variable_names=["data"])["data"]
    np.testing.assert_array_equal(found.samples[3 * 32 + 5], shots[3, 0][:, 5])
    assert (found.source_x[3 * 32 + 5], found.receiver_x[3 * 32 + 5]) == (-0.0125, -0.0105)
    assert (found.sample_interval, found.start_time, found.medium_speed) == (2e-8, start, 1480)
    assert len(found.drive_signal) == drive and found.drive_signal.any()
    assert (found.clip_level is not None) == clipped


@pytest.mark.parametrize(
    ("name", "length", "start", "pitch", "width"),
    [("contact_notch_aluminium", 750, 0, 3e-4, 2e-4), ("exp_data.mat7", 300, 5e-6, 63e-5, 53e-5)],
)
def test_half_matrices(shared_data, name, length, start, pitch, width):
    report = describe(shared_data / f"fmc/arim/{name}.mat")
    keys = ("num_samples", "sample_interval", "start_time", "element_width", "medium_speed")
    assert [report[key] for key in keys] == pytest.approx([length, 4e-8, start, width, 6300])
    np.testing.assert_allclose(report["source_x"], (np.arange(64) - 31.5) * pitch)
    assert (report["rom"]["matrix"], report["rom"]["possible"]) == ("half", True)


def test_both_matlab_versions_agree(shared_data):
    old, new = (read_traces(shared_data / f"fmc/arim/exp_data.mat{v}.mat") for v in (7, 73))
    np.testing.assert_equal(vars(old), vars(new))
    assert np.mean(abs(new.samples) >= new.clip_level) == pytest.approx(0.008, abs=5e-4)


def test_marmousi2(shared_data):
    folder = shared_data / "marmousi2"
    window, models = np.s_[39 : 39 + 420, 1520 : 1520 + 560], {}
    for quantity, name, unit in (
        ("speed", "P-WAVE_VELOCITY", None),
        ("density", "DENSITY", "g/cc"),
    ):
        path = folder / f"original/MODEL_{name}_1.25m.segy.tar.gz"
        model = read_model(path, quantity=quantity, unit=unit)
        coarse = read_model(folder / "marmousi2_5m.npz", quantity=quantity)
        assert (model.spacing, coarse.spacing) == ((1.25, 1.25), (5, 5))
        np.testing.assert_array_equal(model.crop(stride=4).values, coarse.values)
        models[quantity] = model.crop(z=(195, 2290), x=(7600, 10395), stride=4)
        np.testing.assert_array_equal(models[quantity].values, coarse.values[window])
    assert resample(models, 20)["speed"].values.shape == (105, 140)


def test_every_file_is_described(shared_data):
    folders = [shared_data / name for name in ("fmc", "segy", "marmousi2")]
    paths = [path for folder in folders for path in folder.rglob("*") if path.is_file()]
    # The three Marmousi2 archives are alike, and one is enough.
    for path in (path for path in paths if "VELOCITY" not in path.name):
        report = json.loads(json.dumps(describe(path), allow_nan=False))
        assert report["kind"] in ("traces", "model") or report["ambiguous"]
