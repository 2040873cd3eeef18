"""Choosing traces, in Python and in a case file."""

import dataclasses
import tomllib

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from romwave import io
from romwave.cases.case import plain
from romwave.cases.files import Files
from romwave.cases.recording import TraceFiles, contents


def every_pair(sources, receivers, **fields):
    """A recording whose samples are the traces' indices. Places are rows (x, y, z)."""
    ends = np.repeat(sources, len(receivers), 0), np.tile(receivers, (len(sources), 1))
    for name, places in zip(("source", "receiver"), ends, strict=True):
        fields |= {f"{name}_{axis}": values for axis, values in zip("xyz", places.T, strict=True)}
    samples = np.arange(len(ends[0]))[:, None] * [1.0, 0.0]
    return io.Recording(samples=samples, sample_interval=0.001, **fields)


def on_map(points):
    return np.column_stack([np.real(points), np.imag(points), np.zeros(len(points))])


PANEL = every_pair([[0, 0, 6], [0, 0, 3]], [[3, 0, z] for z in (0, 3, 6, 10)])


@pytest.mark.parametrize(
    ("choice", "kept"),
    [
        ({}, range(8)),
        ({"shot": 2}, [4, 5, 6, 7]),
        ({"shot": [1], "channel": "1\N{EN DASH}2, 4"}, [0, 1, 3]),
        ({"channel": range(1, 9, 2), "file": 1}, [0, 2, 4, 6]),
        ({"channel": [1, "3-"], "source_z": (None, 4)}, [4, 6, 7]),
        ({"channel": np.array([2])}, [1, 5]),
        ({"z": (3, 6)}, [1, 2, 5, 6]),
        ({"receiver_z": (7, np.inf)}, [3, 7]),
        ({"offset": (3.1, 5)}, [1, 3, 4, 6]),
        ({"angle": (0, 45)}, [1, 2, 4, 5, 6]),
        ({"angle": (-45, 45), "line": 1}, [1, 2, 4, 5, 6]),
        ({"angle": (60, None)}, [0, 7]),
    ],
)
def test_each_key(choice, kept):
    assert_array_equal(np.flatnonzero(PANEL.chosen(**choice)), kept)
    found = PANEL.select(**choice)
    assert_array_equal(found.samples[:, 0], kept)
    assert_array_equal([found.shot - 1, found.channel - 1], np.divmod(kept, 4))


@pytest.mark.parametrize(
    ("choice", "cause"),
    [
        ({"shot": 7}, "shot = 7 leaves no trace; there are shots 1-2"),
        ({"shot": 1, "offset": (7, 9)}, r"offset = .* chosen by shot have values of 3\.\.6\.7"),
        ({"line": 2}, r"there are line 1 \(0 m, channels 1-4, shots 1-2\)"),
        ({"file": "a.sg2"}, "files 1, with no names"),
        ({"shots": 1}, "did you mean 'shot'"),
        ({"channel": "4-2"}, "rising ranges"),
        ({"channel": 1.5}, "whole numbers"),
        ({"offset": 4}, "must be a range"),
        ({"x": (2, 1)}, "must be a range"),
        ({"angle": (-10, 45)}, "has no sign"),
    ],
)
def test_an_empty_or_faulty_choice(choice, cause):
    with pytest.raises(ValueError, match=cause):
        PANEL.select(**choice)


def test_an_index_takes_all_that_belongs_to_a_trace():
    recorded = np.arange(16).reshape(8, 2) != 7
    whole = dataclasses.replace(PANEL, recorded=recorded, receiver_component=["x", "z"] * 4)
    part = whole[whole.receiver_z > 9]
    assert part.recorded.tolist() == [[True, False], [True, True]]
    assert part.receiver_component.tolist() == ["z", "z"] and whole[:2].recorded is None
    with pytest.raises(ValueError, match="no trace"):
        whole[np.zeros(8, bool)]
    with pytest.raises(ValueError, match="shot must be"):
        dataclasses.replace(PANEL, shot=[1, 2, 3])


def test_replacing_the_traces_numbers_them_anew():
    names = [name for name in vars(PANEL) if name[-2:] in ("_x", "_y", "_z") or name == "samples"]
    part = dataclasses.replace(PANEL, **{name: getattr(PANEL, name)[6:] for name in names})
    assert (part.shot.tolist(), part.channel.tolist()) == ([1, 1], [1, 2])


def test_labels_are_stored_and_change_no_fingerprint(tmp_path):
    labels = {"file": [1] * 4 + [2] * 4, "shot": PANEL.shot + 100, "channel": 9 - PANEL.channel}
    named = dataclasses.replace(PANEL, **labels, file_names=("Nord [1].sg2", "S\xfcd.sg2"))
    io.write_traces(tmp_path / "a.nc", named)
    found = io.read_traces(tmp_path / "a.nc")
    assert_array_equal([getattr(found, name) for name in labels], list(labels.values()))
    for name, shot in (("nord [1].SG2", 101), ("s?d*", 102), ("field/S\xfcd", 102)):
        assert {*found.select(file=name).shot} == {shot}
    released = """samples sample_interval start_time source_x source_y source_z receiver_x
    receiver_y receiver_z source_component receiver_component centre_frequency drive_signal
    medium_speed element_width clip_level notes"""
    assert set(contents(found)) == set(released.split())


@pytest.mark.parametrize("degrees", [25, 90])
@pytest.mark.parametrize("interleaved", [False, True])
def test_two_lines_that_cross_on_a_map(degrees, interleaved):
    along, origin = 2 * np.arange(24) - 23.0, 5e5 + 6e6j
    ways = np.exp(0.7j), np.exp(0.7j + 1j * np.radians(degrees))
    random = np.random.default_rng(1)
    points = np.outer(ways, along) + 0.03 * random.normal(size=(2, 24, 2)) @ [1, 1j]
    shots = [
        points[0, 11],
        points[1, 12],
        ways[0] * (-60 + 0.5j),
        ways[1] * (20 + 1j),
        80j * ways[0] + 30,
    ]
    receivers = (points.T if interleaved else points).ravel()
    recording = every_pair(on_map(origin + np.array(shots)), on_map(origin + receivers))
    channels = np.arange(1, 49).reshape(24, 2).T if interleaved else np.arange(1, 49).reshape(2, 24)
    assert [line.channels.tolist() for line in recording.lines] == channels.tolist()
    assert [line.shots.tolist() for line in recording.lines] == [[1, 3], [2, 4]]
    assert len(recording.select(line=2).samples) == 2 * 24


def test_the_rows_of_a_grid_and_a_crooked_line():
    grid = (np.arange(5) + 1j * np.arange(9)[:, None]).ravel()
    lines = every_pair(on_map([0]), on_map(grid)).lines
    assert [line.channels.tolist() for line in lines] == np.arange(1, 46).reshape(9, 5).tolist()
    for seed in range(5):
        crooked = np.arange(48) + 0.3j * np.random.default_rng(seed).normal(size=48)
        (line,) = every_pair(on_map([-5]), on_map(crooked)).lines
        assert line.traces.all()


def table(text):
    return TraceFiles.model_validate(tomllib.loads(text))


def test_a_case_file_places_and_chooses(tmp_path):
    for name in "abc":
        np.savetxt(tmp_path / f"{name}.txt", np.eye(9, 4), header="dt = 1 ms")
    files, given = (
        Files(folder=str(tmp_path)),
        table("""
        file = "*.txt"
        sources = [-1, -2, -4]
        receivers = {x = 0, step = "200 cm"}
        [select]
        File = ["a.txt", 3]
        channel = "2-4"
        offset = [-inf, "600 cm"]
        angle = [0, "10 deg"]
    """),
    )
    assert TraceFiles.model_validate(plain(given)) == given and given.select.angle == (0, 10)
    found = given.read(given.names(files), files)
    assert (found.source_x.tolist(), found.receiver_x.tolist()) == ([-1, -1, -4], [2, 4, 2])
    with pytest.raises(ValueError, match="needs one number"):
        table("receivers = 'x=0, step=0,5'")
    with pytest.raises(ValueError, match="did you mean 'channel'"):
        table("select = {channels = 1}")


def test_one_line_of_a_real_survey(shared_data):
    files = Files(folder=str(shared_data / "seg2"))
    given = table("file = 'first_24_shots.tar.xz'\nreceivers = 'geometry.csv'\nselect.line = 1")
    found = given.read(given.names(files), files)
    assert_array_equal(found.shot, np.repeat(np.arange(1001, 1025), 48))
    assert_array_equal(found.channel, np.tile(np.arange(1, 49), 24))
    # Each blow is at a geophone, whose trace is the strongest.
    energy = (found.samples**2).sum(axis=1).reshape(24, 48)
    assert np.mean(energy.argmax(axis=1) == np.arange(24)) > 0.9
    assert_array_equal(found.select(offset=(0, 0.1)).channel, np.arange(1, 25))
