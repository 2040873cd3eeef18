"""A name is never a pattern, a formula or markup."""

import shlex

import numpy as np
import pytest
import xarray
from matplotlib import pyplot
from matplotlib.text import Text

import romwave as rw
from romwave.cases.files import Files
from romwave.cases.reading import read_case
from romwave.cases.recording import TraceFiles
from romwave.cli.progress import Display

AWKWARD = "_a$x^$ [bold]:smile: {0} 100%s"


def shot(path, depth):
    places = {"source_x": 0, "source_z": 0, "receiver_x": [10, 20], "receiver_z": depth}
    rw.io.write_traces(path, rw.io.Recording(samples=np.eye(2, 9), sample_interval=0.1, **places))


def depths(folder, name, **options):
    files = Files(folder=str(folder), **options)
    return set(TraceFiles().read([name], files).receiver_z)


@pytest.mark.parametrize("name", ["day [1]", "day ?", "d*"])
def test_only_what_names_nothing_is_a_pattern(tmp_path, name):
    shot(tmp_path / "day 1" / "s1.nc", 1)
    with pytest.raises(ValueError, match="is not in"):
        depths(tmp_path / name, "s*.nc")
    shot(tmp_path / name / "s1.nc", 2)
    shot(tmp_path / name / "s2.nc", 3)
    assert depths(tmp_path / name, "s*.nc") == depths(tmp_path, f"{name}/s[12].nc") == {2, 3}
    assert set(rw.io.read_traces(tmp_path / name / "s?.nc").receiver_z) == {2, 3}
    shot(tmp_path / name / "below" / "S[1].nc", 4)
    assert depths(tmp_path / name, "s[1].nc", search=True) == {4}


def test_a_tilde_that_names_no_home_is_a_letter(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shot(tmp_path / "~$shot.nc", 5)
    assert depths(".", "~$shot.nc") == {5}


def test_mending_a_case_files_typography_spares_its_strings(case):
    title = "Line 3 \N{EN DASH} \N{LEFT DOUBLE QUOTATION MARK}north"
    assert read_case(case('= "One box"', f'=\N{NO-BREAK SPACE}"{title}"')).title == title


def test_messages_keep_a_name(capsys):
    Display(quiet=False).note(AWKWARD)
    assert capsys.readouterr().err == f"{AWKWARD}\n"


@pytest.mark.parametrize("name", ["my $HOME; it's.toml", "-o.toml"])
def test_the_command_that_init_prints_can_be_pasted(cli, tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    _, _, word = shlex.split(cli("init", "--", name)[1].partition("then: ")[2])
    assert word.removeprefix("./") == name and not word.startswith("-")


def test_figures_draw_names_as_they_are_typed(reference):
    result, data = rw.io.load(reference / "rom.nc"), rw.io.load(reference / "data.nc")
    basin = xarray.Dataset({AWKWARD: (("$a^$", "b"), [[1.0, 2], [3, 4]])})
    figures = [
        (rw.plot.comparison({AWKWARD: result, "Start": result}, title=AWKWARD), 5),
        (rw.plot.convergence({f"{AWKWARD}{i}": result for i in range(4)}), 4),
        (rw.plot.spectrum({AWKWARD: data}), 1),
        (rw.plot.factor({AWKWARD: rw.build_rom(data)}), 1),
        (rw.plot.basins(basin), 1),
    ]
    for figure, number in figures:
        figure.set_layout_engine("none")
        figure.draw_without_rendering()  # as a formula, the name is an error
        assert sum(AWKWARD in text.get_text() for text in figure.findobj(Text)) >= number
        pyplot.close(figure)
