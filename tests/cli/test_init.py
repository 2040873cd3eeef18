"""`romwave init --traces`: the case holds the start that Python gives, and finds its files."""

import dataclasses
import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
from made_up import LIGHT, between_holes, hammered, on_the_ground, pairs, recorded, wave

import romwave as rw
from romwave.cases.experiment import build
from romwave.cases.reading import read_case


def soil(z):
    return np.interp(z, [0, 10], [140, 300])


def contents(path):
    """A case's start, its recording and its acquisition."""
    case = read_case(path)
    table, start = case.recording, case.start.build(case.physics, case.grid.build(), {})
    recording = table.read(table.file, case.files)
    return start, recording, table.acquisition(case.files, recording)


def assert_same(found, wanted):
    assert repr(found) == repr(wanted) and found.grid == wanted.grid
    for name, values in wanted.parameters.items():
        np.testing.assert_array_equal(found.parameters[name], values)


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_shell_s_list_of_awkward_files_gives_a_case_that_finds_them(cli):
    folder, places = (
        Path('day [1] "a"\n#'),
        pairs(([-4.0, -8, -12], 0.0), (2.0 * np.arange(24), 0.0)),
    )
    made = hammered(soil, places=places)
    folder.mkdir()
    Path("cases").mkdir()
    for number, shot in zip((8, 9, 10), np.split(made.samples, 3), strict=True):
        np.savetxt(folder / f"s*{number}.txt", shot.T)
    flags = ["--sources", "-4:-4", "--receivers", "0:2", "--sample-interval", made.sample_interval]
    files = sorted(folder.iterdir())
    status, out, err = cli(
        "init", "cases/a.toml", "--physics", "Elastic", "--traces", *files, *flags
    )
    assert status == 0 and "romwave run cases/a.toml" in out and "order of their numbers" in err
    start, recording, known = contents("cases/a.toml")
    np.testing.assert_allclose(recording.samples, made.samples)
    assert known.point_sources and known.component == "z" and 0.5 < known.window[1] < 1
    assert_same(
        start, rw.suggest_start(made, "elastic", dataclasses.replace(known, window=(None,) * 2))
    )
    assert "fundamental Rayleigh mode" in Path("cases/a.toml").read_text().replace("\n# ", " ")


def test_the_fuller_of_two_lines_on_a_hill_is_chosen_and_laid_on_its_section(cli):
    made = hammered(soil)
    changes = {}
    for end in ("source", "receiver"):
        x = getattr(made, f"{end}_x")
        changes |= {f"{end}_x": 5e5 + 0.6 * x, f"{end}_y": 4e6 + 0.8 * x, f"{end}_z": -x / 10}
    line = dataclasses.replace(made, **changes)
    both = line[np.r_[:48, :8]]
    both.receiver_x[48:], both.receiver_y[48:] = 5e5 + 40 + 2 * np.arange(8), 4e6
    both.channel[48:] += 24
    rw.io.write_traces("lines.nc", both)
    assert cli("init", "--traces", "lines.nc", "--physics", "elastic")[0] == 0
    start, recording, known = contents("case.toml")
    assert len(recording.samples) == 48 and np.ptp(known.section, axis=0) == pytest.approx([60, 80])
    known = rw.Acquisition(point_sources=True, component="z")
    assert_same(start, rw.suggest_start(line, "elastic", known))
    assert start.density.min() < 1


def test_a_calibration_in_air_and_further_keys_reach_the_case(cli):
    rw.io.write_traces("panel.nc", between_holes(lambda z: 0 * z + 9, top=1.5))
    times = np.full(4, 3 / LIGHT)
    air = recorded(pairs((0.0, 0.0), ([3.0] * 4, 0.0)), lambda f: wave(f, times, times), 1e8, 20)
    rw.io.write_traces("1.nc", air)
    flags = ["--time-zero", "1.nc", "--set", "Select.angle=[0, 50]"]
    status, _, err = cli("init", "holes", "--traces", "p*.nc", "--physics", "radar", *flags)
    assert status == 0, err
    start, recording, known = contents("holes")
    assert tomllib.loads(Path("holes").read_text())["recording"]["file"] == "p*.nc"
    assert known.time_zero == pytest.approx(2e-8, abs=5e-10) and len(recording.samples) < 153
    assert_same(
        start, rw.suggest_start(recording, "radar", dataclasses.replace(known, window=(None,) * 2))
    )


def test_the_case_has_one_run_with_the_defaults(cli):
    places = pairs((0.0, [500.0, 560]), (100.0, 480 + 15.0 * np.arange(8)))
    offsets = np.hypot(100, places["source_z"] - places["receiver_z"])
    made = recorded(places, lambda f: wave(f, offsets / 2000, 1 / offsets), 40.0, 14)
    rw.io.write_traces("wells.nc", made)
    assert (
        cli("init", "--traces", "wells.nc", "--physics", "acoustic", "--time-zero", "50 ms")[0] == 0
    )
    experiment = build(read_case("case.toml"))
    assert [job.options for job in experiment.jobs()] == [{}]
    np.testing.assert_allclose(experiment.start.speed, 2000, rtol=0.03)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--traces b.nc --physics radar", "cannot fix a speed.*romwave plot b.nc"),
        ("--traces a.nc", "--traces needs --physics"),
        ("--physics radar", "name their files with --traces"),
        ("--traces a.nc --physics sonar", "physics must be one of"),
        ("--traces a.nc --physics radar --set windw=1", "did you mean 'window'"),
        ("--traces a.nc --physics radar --set window", "KEY=VALUE"),
        ("--traces a.nc --physics radar --line 1 --set select.line=2", "given twice"),
        ("--traces a.nc --physics radar --air-distance 3", "name its file with --time-zero"),
        ("--traces a.nc --physics radar --time-zero air.rd3", "air.rd3 is not in"),
        ("--traces a.nc missing.nc --physics radar", "missing.nc is not in"),
        ("x.toml y.toml --traces a.nc --physics radar", "writes one case"),
    ],
)
def test_what_is_refused_writes_no_case(cli, flags, message):
    gather = on_the_ground(1e8, 1e8)
    rw.io.write_traces("a.nc", gather)
    rw.io.write_traces("b.nc", dataclasses.replace(gather, source_x=gather.receiver_x - 1))
    status, _, err = cli("init", "--overwrite", *flags.split())
    assert status == 2 and re.search(message, err)
    assert sorted(path.name for path in Path().iterdir()) == ["a.nc", "b.nc"]


def test_a_calibration_that_stood_still_takes_its_distance(cli, shared_data):
    folder = shared_data / "field" / "crosshole"
    flags = ["--traces", folder / "t0102.rd3", "--time-zero", folder / "av0102.rd3"]
    flags += ["--sources", "x=2.976, z=0.535", "--receivers", "x=0, z=0.665", "--physics", "radar"]
    assert cli("init", *flags, "--air-distance", "297.6 cm")[0] == 0
    assert abs(contents("case.toml")[2].time_zero) < 2e-9
