"""Traces as columns of text, and the places that settings spell out for them."""

import io as streams
import tarfile

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from romwave import io

VALUES = np.sin(np.arange(40)[:, None] * [0.9, 1.3, 2.1]).round(4)
PLACES = {"sources": -1, "receivers": "0:2"}


def text(title="dt = 2 ms", separator="\t", first=None, decimal="."):
    rows = VALUES if first is None else np.column_stack([first, VALUES])
    body = "".join(separator.join(f"{value:g}" for value in row) + "\n" for row in rows)
    return f"{title}\n{body.replace('.', decimal)}"


def read(tmp_path, content, encoding="utf-8", **settings):
    (tmp_path / "shot.dat").write_text(content, encoding)
    return io.read_traces(tmp_path / "shot.dat", **PLACES | settings)


@pytest.fixture
def shots(tmp_path):
    for number in (1, 2, 10):
        (tmp_path / f"shot{number}.txt").write_text(text())
    return tmp_path / "shot*.txt"


@pytest.mark.parametrize(
    "content",
    [
        text(
            "Site 4\nRecording time (s): 2.2 | Measurement frequency (Hz): 500\n \nCh 1\tCh 2\tCh 3"
        ),
        text("# Sampling rate: 0.5 kHz", "  "),
        text("2018-06-06 12:22\nSample interval;2,0 ms;\n;;\n1;2;3", ";", decimal=","),
        text("SAMPLE_RATE_HZ,500,\na,b,c", ","),
        text("sampled at 500 sps", " ", decimal=","),
        text("Sample rate 2000 usec", ", ") + "\n# end\n",
        text("Time (ms),1,2,3", ",", 2 * np.arange(40)),
        text("t a b c\nms V V V", " ", 2 * np.arange(40)),
        text("", "|", 0.002 * np.arange(40)),
        text("fs = 500 Hz\n,a,b,c", ",", np.arange(40)),
        text("fs = 500 Hz\nSample\ta\tb\tc", "\t", np.arange(40) + 1),
    ],
)
def test_the_ways_in_which_columns_are_saved(tmp_path, content):
    found = read(tmp_path, content)
    assert_array_equal(found.samples, VALUES.T)
    assert (found.sample_interval, found.start_time) == (0.002, 0)
    assert io.describe(tmp_path / "shot.dat")["num_traces"] == 3


def test_time_in_the_last_column(tmp_path):
    found = read(tmp_path, "a,b,Time (s)\n" + "".join(f"{k % 2},{k % 3},{k}\n" for k in range(9)))
    assert found.sample_interval == 1 and found.samples.max(axis=1).tolist() == [1, 2]


def test_times_before_the_blow_in_utf_16(tmp_path):
    found = read(tmp_path, text("time_us\ta\tb\tc", first=50 * np.arange(40) - 100), "utf-16")
    assert (found.sample_interval, found.start_time) == (5e-5, -1e-4)


@pytest.mark.parametrize(
    "title",
    [
        "Geophone frequency (Hz): 4.5",
        "Sampling rate: 500",
        "Sampling rate: 1,000 Hz",
        "Sampling rate: 500 Hz, dt = 1 ms",
    ],
)
def test_an_unclear_title_asks_for_the_interval(tmp_path, title):
    with pytest.raises(ValueError, match="set sample_interval"):
        read(tmp_path, text(title))
    assert read(tmp_path, text(title), sample_interval="1 ms").sample_interval == 0.001


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (text() + "0.1\t0.", "line 42 has 2 values"),
        (text() + "0.1\t#NV\t0.2\n", "line 42, column 2"),
        (text().replace("0\t0\t0", "#NV\t0\t0"), "line 2, column 1"),
        (text().replace("0\t0\t0", "0\t\t0"), "line 2, column 2"),
        (text().replace("0\t0\t0", "\t0\t0"), "line 2, column 1"),
        (text().replace("0\t0\t0", "0\t0,5\t0"), "one decimal mark"),
        (text("t (s)\ta\tb\tc", first=np.arange(40) ** 1.1), "even steps"),
        (text("t\ta\tb\tc", first=np.arange(40)).replace("0\t0\t0\t0", "ca. 0\t0\t0\t0"), "line 2"),
        ("t,a,b\n,0.5,0.7\n" + "".join(f"{k},5,2\n" for k in range(9)), "line 2, column 1"),
        ("dt = 1 ms\n1,5\n2,25\n-1,0\n", "set decimal"),
        ("A title\nand no more 1\n", "no rows of numbers"),
    ],
)
def test_faulty_columns(tmp_path, content, cause):
    with pytest.raises(ValueError, match=f"shot.dat: .*{cause}"):
        read(tmp_path, content)


@pytest.mark.parametrize(
    "receivers",
    [
        *("0.5,2", "0.5:2", "0.5 m, 2 m", "50cm 2m", "(0.5, 2)", "0.5; 2", "X = 0.5, Step = 2"),
        *("x=0.5 dx=2", "0.5, step=2", "x=0.5:2, z=0", "x: 0.5, step: 2", "0.5,2.5,4.5"),
        *((0.5, 2), [0.5, "2 m"], np.array([0.5, 2.5, 4.5]), {"x": 0.5, "step": 2}),
    ],
)
def test_the_spellings_of_a_spread(shots, receivers):
    found = io.read_traces(shots, sources="\N{MINUS SIGN}10,-5", receivers=receivers)
    assert_array_equal(found.receiver_x, [0.5, 2.5, 4.5] * 3)
    assert_array_equal(found.source_x, np.repeat([-10, -15, -20], 3))
    assert not found.receiver_z.any() and found.file_names[-1] == "shot10.txt"


def test_places_in_three_dimensions_and_beside_tables(shots, tmp_path):
    found = io.read_traces(shots, sources="x=1,2,4, y=7, z=0.5", receivers="z=1, step=0.25")
    assert_array_equal(found.source_x[::3], [1, 2, 4])
    assert ({*found.source_y}, {*found.source_z}, {*found.receiver_x}) == ({7}, {0.5}, {0})
    assert_array_equal(found.receiver_z[:3], [1, 1.25, 1.5])
    found = io.read_traces(
        shots, sources="z=1", sensors="0:1 m", length_unit="ft", vertical="elevation"
    )
    assert (found.source_z[0], found.receiver_x[1]) == (-0.3048, 1)
    (tmp_path / "1.csv").write_text("x,shot\n7,10\n5,1\n6,2\n8,3\n")
    found = io.read_traces(shots, sources=tmp_path / "1.csv", receivers="0:2")
    assert (found.source_x[::3].tolist(), found.shot[::3].tolist()) == ([5, 6, 7], [1, 2, 10])
    (tmp_path / "2.csv").write_text("x\n3\n4\n9\n")
    found = io.read_traces(shots, sources="0:1", receivers=str(tmp_path / "2.csv"))
    assert (found.source_x[::3].tolist(), found.receiver_x[:3].tolist()) == ([0, 1, 2], [3, 4, 9])


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"sources": "1,2,3,4"}, "4 places, but there are 3 shots"),
        ({"receivers": 0}, "one place, but there are 3 channels"),
        ({"receivers": "0:2:4"}, "leave it out"),
        ({"receivers": "0,5; 1,5"}, "has a comma"),
        ({"receivers": "0,5, 1,5"}, "has a comma"),
        ({"receivers": "x=0,5, step=2"}, "go with no step"),
        ({"receivers": "x=0, step=0,5"}, "needs one number"),
        ({"receivers": "x=0, stp=2"}, "'stp' is not one of"),
        ({"receivers": "0 s, 2 s"}, "not a unit of length"),
        ({"receivers": (0, np.nan)}, "not a quantity"),
        ({"receivers": None}, "set receivers"),
        ({"pitch": 1}, "not both"),
    ],
)
def test_faulty_places(shots, settings, cause):
    with pytest.raises(ValueError, match=cause):
        io.read_traces(shots, **PLACES | settings)


def test_two_numbers_for_two_shots(shots, tmp_path):
    two = tmp_path / "shot?.txt"
    with pytest.raises(ValueError, match=r"'x=-10,-15' for the places, or '-10:-15'"):
        io.read_traces(two, sources="-10,-15", receivers="0,2")
    for sources in ("x=-10,-15", "-10:-5", (-10, -5)):
        assert {*io.read_traces(two, sources=sources, receivers="0,2").source_x} == {-10, -15}


def test_a_step_leaves_room_for_a_missing_channel_and_sources_alone_keep_receivers(tmp_path):
    places = {"source_x": [0] * 3 + [1] * 2, "receiver_x": [5, 6, 7, 5, 7]}
    made = io.Recording(samples=np.eye(5), sample_interval=1, source_z=0, receiver_z=0, **places)
    io.write_traces(tmp_path / "a.nc", made)
    found = io.read_traces(tmp_path / "a.nc", sources="x=-1,-2", receivers="10:2")
    assert_array_equal(found.receiver_x, [10, 12, 14, 10, 14])
    found = io.read_traces(tmp_path / "a.nc", sources="x=-1,-2")
    assert_array_equal([found.source_x, found.receiver_x], [[-1] * 3 + [-2] * 2, made.receiver_x])


@pytest.mark.parametrize("packing", ["xz", "bz2"])
def test_all_the_records_of_an_archive(tmp_path, packing):
    path = tmp_path / f"all.tar.{packing}"
    with tarfile.open(path, f"w:{packing}") as archive:
        for name in ("./s10.dat", "./s9.dat", "./README"):
            entry, content = tarfile.TarInfo(name), text().encode()
            entry.size = len(content)
            archive.addfile(entry, streams.BytesIO(content))
    assert io.read_traces(path, **PLACES).file_names == ("s9.dat", "s10.dat")
    assert len(io.read_traces(path, member="s1*", **PLACES).samples) == 3
    assert io.describe(path)["num_files"] == 2
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(ValueError, match="truncated or damaged"):
        io.read_traces(path, **PLACES)


def test_four_real_blows(shared_data):
    folder = shared_data / "field/oysand"
    found = io.read_traces(folder / "*forward.dat", sources=[-10, -15, -20, -30], receivers=(0, 2))
    last = found.select(file="*30m*")
    wanted = np.loadtxt(folder / "Oysand_dx_2m_x1_30m_forward.dat", skiprows=5)
    assert_array_equal(last.samples, wanted.T)
    assert_allclose(last.receiver_x - last.source_x, np.arange(30, 78, 2))
    assert found.times[-1] == pytest.approx(2.2)
