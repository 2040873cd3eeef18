import gzip
import json
import struct
import warnings
from pathlib import Path

import numpy as np
import pytest

from romwave import io
from romwave.cases.files import Files
from romwave.cases.recording import TraceFiles

with warnings.catch_warnings(action="ignore"):
    import obspy

SAMPLES = np.arange(1, 25).reshape(3, 8)
CODES = {"i2": 1, "i4": 2, "f4": 4, "f8": 5}


def write(path, keywords, shared=(), dtype="<f4", samples=SAMPLES):
    """Three traces, each with its keywords."""

    def strings(words):
        texts = [word.encode() + b"\0" for word in words]
        block = b"".join(struct.pack(order + "H", len(text) + 2) + text for text in texts)
        return block + bytes(4 - len(block) % 2)

    order, blocks = dtype[0], []
    for row, words in zip(samples.astype(dtype), keywords, strict=True):
        text = strings(["SAMPLE_INTERVAL 0.001", *words])
        sizes = (32 + len(text), row.nbytes, len(row), CODES[dtype[1:]])
        blocks.append(struct.pack(order + "HHIIB19x", 0x4422, *sizes) + text + row.tobytes())
    text = strings(shared)
    starts = 44 + len(text) + np.cumsum([0, *map(len, blocks[:-1])])
    head = struct.pack(order + "4HB2sB2s18x3I", 0x3A55, 1, 12, 3, 1, b"", 1, b"\n", *starts)
    path.write_bytes(head + text + b"".join(blocks))
    return path


def by_obspy(path):
    with warnings.catch_warnings(action="ignore"):
        stream = obspy.read(path, format="SEG2")
    return np.array([t.data * t.stats.calib / int(t.stats.seg2.get("STACK", 1)) for t in stream])


@pytest.mark.parametrize("dtype", ["<i2", ">i4", ">f4", "<f8"])
def test_the_keywords(tmp_path, dtype):
    keywords = [
        [f"RECEIVER_LOCATION {10 * k} 0 5", f"DESCALING_FACTOR {k + 1}", "DELAY -0.002"]
        for k in range(3)
    ]
    shared = ["UNITS FEET", "SOURCE_LOCATION -10", "RECEIVER VERTICAL_GEOPHONE 1"]
    path = write(tmp_path / "1.dat", keywords, shared, dtype)
    found = io.read_traces(path)
    np.testing.assert_array_equal(found.samples, by_obspy(path))
    np.testing.assert_allclose(found.receiver_x, [0, 3.048, 6.096])
    assert (found.source_x[0], found.receiver_z[0]) == pytest.approx((-3.048, -1.524))
    assert (found.start_time, found.sample_interval) == (-0.002, 0.001)
    assert set(found.receiver_component) == {"z"} and io.describe(path)["format"] == "seg2"


@pytest.mark.parametrize("name", ["20180307_031245000.0.seg2", "20130107_103041000.CET.3c*seg2.gz"])
def test_the_field_files_that_obspy_ships(tmp_path, name):
    path = next((Path(obspy.__file__).parent / "io/seg2/tests/data").glob(name))
    data = path.read_bytes()
    (tmp_path / "a").write_bytes(gzip.decompress(data) if path.suffix == ".gz" else data)
    expected = by_obspy(tmp_path / "a")
    (tmp_path / "r.csv").write_text("x\n" + "0\n" * len(expected))
    (tmp_path / "s.csv").write_text("x\n0\n")
    found = io.read_traces(path, sensors=tmp_path / "r.csv", sources=tmp_path / "s.csv")
    np.testing.assert_allclose(found.samples, expected, rtol=1e-6)


@pytest.fixture
def shots(tmp_path):
    """Shots 8 and 7, each of an uphole trace and two geophones."""
    for name, number in (("a.sg2", 8), ("b.sg2", 7)):
        keywords = [["TRACE_TYPE UPHOLE"], ["CHANNEL_NUMBER 2"], ["CHANNEL_NUMBER 3"]]
        write(tmp_path / name, keywords, [f"SHOT_SEQUENCE_NUMBER {number}"])
    return tmp_path / "*.sg2"


@pytest.mark.parametrize(
    "table",
    [
        "0,0,5,1,7,1,2\n2,0,6,1,-1,-1,-1\n3,0,7,0,8,2,2\n4,0,8,1,-1,-1,-1\n",
        'Line 4\n"0";0;5,0;1;7;1;2;\n;;;\n2;0;6;1;-1;-1;-1;\n3;0;7;0;8;2;2;\n4;0;8;1;-1;-1;-1;\n',
        "Shot;X;Elevation;Geophone;First geophone;Num geophones\n"
        "7;0;5;yes;1;2\n;2;6;yes;;\n8;3;7;no;2;2\n;4;8;yes;;\n",
    ],
)
def test_a_table_places_a_rolling_spread(tmp_path, shots, table):
    (tmp_path / "g.csv").write_text(table)
    with pytest.raises(ValueError, match="set sensors"):
        io.read_traces(shots)
    found = TraceFiles(file="*.sg2", sensors="g.csv").read(["*.sg2"], Files(folder=str(tmp_path)))
    np.testing.assert_array_equal(found.samples, np.tile(SAMPLES[1:], (2, 1)))
    assert (found.source_x.tolist(), found.receiver_x.tolist()) == ([3, 3, 0, 0], [2, 4, 0, 2])
    assert found.receiver_z.tolist() == [-6, -8, -5, -6] and "1 UPHOLE" in found.notes[0]


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("x,shot\n0,7\n1,9\n2,\n", "has no shot 8"),
        ("x,shot\n0,7\n1,7\n", "shot 7 is in more than one row"),
        ("x,shot,geophone\n0,7,1\n1,8,0\n", "do not fit 1 geophones"),
        ("NaN,0,0,1,6,1,2\n0,0,0,1,7,1,2\n1,0,0,1,8,1,2\n", "line 1, 'NaN"),
        ("0,0,0,1,6,1,2\n0,0,O,1,7,1,2\n1,0,0,1,8,1,2\n", "line 2, column z"),
        ("0,0,0,1,6,1,2\n0,0,0,1,7,1,2\n1,0,0,11,8,1,2\n", "line 3, column geophone"),
        ("0,0,0,1,6,1,2\n0,0,0,1,7,1,2\n1,0,0,1,8\n", "line 3 has 5 values"),
        ("a,b,c,d,e,f,g\n0,0,0,1,7,1,2\n1,0,0,1,8,1,2\n", "set columns"),
        ("x,shot\n0,7\n1,8a\n", "line 3, column shot"),
    ],
)
def test_a_table_that_does_not_fit(tmp_path, shots, table, cause):
    (tmp_path / "g.csv").write_text(table)
    with pytest.raises(ValueError, match=cause):
        io.read_traces(shots, sensors=tmp_path / "g.csv")


@pytest.mark.parametrize("number", ["1001", "1,001", "1.001", "1 001", "1001.000"])
def test_a_shots_number_may_have_a_thousands_mark(tmp_path, number):
    path = write(tmp_path / "a.sg2", [[]] * 3, ["SHOT_SEQUENCE_NUMBER 1001"])
    (tmp_path / "g.csv").write_text(f"x;shot;geophone\n0.5;1;\n2;{number};\n4;;\n")
    found = io.read_traces(path, sensors=tmp_path / "g.csv")
    assert (found.source_x.tolist(), found.receiver_x.tolist()) == ([2] * 3, [0.5, 2, 4])


def test_a_truncated_file_is_refused(tmp_path):
    data = write(tmp_path / "a.sg2", [[]] * 3).read_bytes()
    for size in range(1, len(data), 7):
        (tmp_path / "a.sg2").write_bytes(data[:size])
        with pytest.raises(ValueError, match=r"a\.sg2.*truncated"):
            io.read_traces(tmp_path / "a.sg2")


def test_the_soda_lakes_shots(shared_data):
    folder = shared_data / "seg2"
    found = io.read_traces(folder / "Shot_*.sg2", sensors=folder / "geometry.csv")
    expected = np.concatenate([by_obspy(folder / f"Shot_0100{k}.sg2") for k in (1, 2)])
    np.testing.assert_array_equal(found.samples, expected)
    assert (found.sample_interval, found.start_time) == (25e-5, -0.01)
    table = np.loadtxt(folder / "geometry.csv", delimiter=",")[:, :2]
    np.testing.assert_array_equal(np.c_[found.source_x, found.source_y], table[:2].repeat(96, 0))
    np.testing.assert_array_equal(np.c_[found.receiver_x, found.receiver_y][96:], table[:96])
    report = json.loads(json.dumps(io.describe(folder / "Shot_01002.sg2")))
    assert report["num_traces"] == 96 and "set sensors" in report["ambiguous"][0]
    assert io.describe(folder / "geometry.csv")["num_sensors"] == 96


def placed(*words):
    return [[f"RECEIVER_LOCATION {k + 1} 0 2", "SOURCE_LOCATION 0", *words] for k in range(3)]


def test_stacks_and_datums(tmp_path):
    for stack, datum in ((1, 0), (6, 50)):
        keywords = placed(f"STACK {stack}", f"DATUM {datum}", "DESCALING_FACTOR 0.25")
        write(tmp_path / f"{stack}.sg2", keywords, ["UNITS FEET"], samples=stack * SAMPLES)
    found = io.read_traces(tmp_path / "*.sg2")
    np.testing.assert_allclose(found.samples, np.tile(SAMPLES, (2, 1)) / 4)
    np.testing.assert_allclose(found.receiver_z[::3], -0.3048 * np.array([2, 52]))
    np.testing.assert_allclose(found.source_z[::3], -0.3048 * np.array([0, 50]))
    buried = io.read_traces(tmp_path / "6.sg2", vertical="depth")
    assert buried.receiver_z[0] == pytest.approx(0.3048 * (2 - 50))


def test_skews_are_taken_out(tmp_path):
    for number, skews in enumerate(([0, 3e-4, 6e-4], [-2e-4] * 3)):
        times = -0.01 + np.array(skews)[:, None] + 1e-3 * np.arange(50)
        keywords = [[*words, f"SKEW {s}"] for words, s in zip(placed(), skews, strict=True)]
        write(tmp_path / f"{number}.sg2", keywords, ["DELAY -0.01"], samples=np.sin(600 * times))
    found = io.read_traces(tmp_path / "*.sg2")
    assert found.start_time == pytest.approx(-0.0102) and found.recorded[:, 1:].all()
    np.testing.assert_allclose(found.samples, np.sin(600 * found.times) * found.recorded, atol=1e-3)


@pytest.mark.parametrize(
    "word",
    [
        "AMPLITUDE_RECOVERY AGC 0.2",
        "STATIC_CORRECTIONS 0.004 0 0.004",
        "FIXED_GAIN 24",
        "LOW_CUT_FILTER 15 18",
    ],
)
def test_a_keyword_that_is_not_applied_is_named(tmp_path, word):
    key = word.split()[0]
    for text, named in ((word, True), (f"{key} 0 0", False), (f"{key} NONE", False)):
        notes = io.read_traces(write(tmp_path / "a.sg2", placed(text))).notes
        assert any(key in note for note in notes) == named
