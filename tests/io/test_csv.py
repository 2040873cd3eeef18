import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from romwave.io import describe, read_pulse, read_sensors
from romwave.io.text import read_text

CLEAN = "x,z\n-1.5,0.25\n1250.5,2\n"


@pytest.fixture(scope="module")
def save(tmp_path_factory):
    path = tmp_path_factory.mktemp("csv") / "table.csv"

    def save(text, encoding="utf-8"):
        path.write_bytes(text.encode(encoding))
        return path

    return save


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32"])
def test_unicode_is_recognised(save, encoding):
    assert read_text(save("café\r\nx,z\r", encoding)) == "café\nx,z\n"


def test_a_code_page_is_not_guessed_silently(save):
    with pytest.warns(UnicodeWarning, match="table.csv.*Windows-1252"):
        assert read_text(save("x (µm),z\n1,2\ncafé", "cp1252")) == "x (µm),z\n1,2\ncafé"
    assert read_text(save("Łódź", "cp1250"), encoding="cp1250") == "Łódź"
    with pytest.raises(ValueError, match="set encoding"):
        read_text(save("x,z\n1,2\nŤažký\n.", "cp1250"))


@pytest.mark.filterwarnings("error")
@given(st.text("µ°²½±€éßŁΔП测 \xa0\u202fa", min_size=1, max_size=6))
def test_utf_8_is_never_taken_for_a_code_page(save, word):
    text = f'title = "{word}"\n'
    assert read_text(save(text)) == text


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        "X;Z\n-1,5;0,25\n1.250,5;2\n",
        "sep=;\nx;z\n-1.5;0.25\n1250.5;2",
        "Survey of x, z\n\nid\tDepth\tx\n1\t0.25\t-1.5\n\t\t\n2\t2\t1250.5\n",
        'x,z,\n"-1,5","0,25",\n"1 250,5",2,\n',
        "x (mm),z [km]\n-1500,0.00025\n1250500,0.002\n",
        "x_cm,elevation_m\n-150,-0.25\n125050,-2\n",
        "x,z\ncm,m\n-150,0.25\n125050,2\n",
        "x,z,component\n-,-,-\n-1.5,0.25,\n1250.5,2,\n",
        "x,z\n-150 cm,0.25\n1.2505 km,2\n",
        "# x (m)  z (m)\n-1.5e+00  0.25\n# a remark\n1250.5 2\n",
    ],
)
def test_positions_as_people_save_them(save, text):
    found = read_sensors(save(text))
    assert (found.x.tolist(), found.y, found.z.tolist()) == ([-1.5, 1250.5], None, [0.25, 2])


@pytest.mark.parametrize(
    ("text", "cause", "settings", "x"),
    [
        ("x;z\n1,250;2\n", "line 2.*decimal", {"decimal": ","}, 1.25),
        ("x;z\n1.250;2\n", "line 2.*decimal", {"decimal": ","}, 1250),
        ("1,2\n3,4\n", "set columns", {"columns": "z,x"}, 2),
        ("x,y\n1,2\n", "'y' may be it", {"columns": "x,z"}, 1),
        ("x,Tiefe\n1,2\n", "'Tiefe' may be it", {"columns": "x,z"}, 1),
        ("Positions in mm\nx,z\n1,2\n", "length_unit", {"length_unit": "mm"}, 1e-3),
        ("x (mm),z\n1,2\n", "column z has no unit", {"length_unit": "m"}, 1e-3),
    ],
)
def test_an_ambiguous_table_names_its_setting(save, text, cause, settings, x):
    with pytest.raises(ValueError, match=f"table.csv.*{cause}"):
        read_sensors(save(text))
    assert read_sensors(save(text), **settings).x[0] == x


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x,z\n1,5,0,25\n", "line 2 has 4 values"),
        ("x,z\n1,2\n3,\n", "line 3, column z: the value is missing"),
        ("x,z\n1,nan\n", "line 2.*not a number"),
        ("x;z\n1.5;2,5\n", "one decimal mark"),
        ("x,X\n1,2\n", "two columns give x"),
        ("x (s),z\n1,2\n", "not a unit of length"),
        ("x,z\n", "no rows"),
        ("x,z\n1,2\n#DIV/0!,3\n", "line 3.*not a number"),
        ("name,x,z\na,1,2\nTotal,1,2\n", "line 3 is a summary"),
        ("x,z\n1\0,2\n", "binary"),
    ],
)
def test_a_faulty_table_names_the_cause(save, text, cause):
    with pytest.raises(ValueError, match=cause):
        read_sensors(save(text))


def test_pulses(save):
    path = save("Time (\N{MICRO SIGN}s);Voltage (V)\n-0,02;0\n0;1,5\n0,02;-1\n")
    pulse = read_pulse(path)
    assert pulse.samples.tolist() == [0, 1.5, -1]
    assert (pulse.start_time, pulse.sample_interval) == (-2e-8, 2e-8)
    assert describe(path)["kind"] == "pulse"
    with pytest.raises(ValueError, match="set sample_interval"):
        read_pulse(save("amplitude\n0\n1\n"))
    assert read_pulse(save("amplitude\n0\n1\n"), sample_interval="2 ms").sample_interval == 2e-3
    with pytest.raises(ValueError, match=r"2 s is followed by 4 s"):
        read_pulse(save("t,amplitude\n0,0\n1,1\n2,1\n4,0\n"))
    with pytest.raises(ValueError, match="line 2"):
        read_pulse(save("t,amplitude\n0,1x\n1,1\n"))


@given(
    st.lists(st.tuples(*[st.floats(-1e7, 1e7)] * 2), min_size=1, max_size=5),
    st.sampled_from([",.", ";,", "\t,", "\t.", " ."]),
)
def test_positions_survive_any_dialect(save, rows, dialect):
    delimiter, decimal = dialect
    lines = [delimiter.join(f"{value:.17e}" for value in row) for row in rows]
    found = read_sensors(save("\n".join([f"x{delimiter}z", *lines]).replace(".", decimal)))
    np.testing.assert_array_equal(np.c_[found.x, found.z], rows)


@given(st.integers(0, len(CLEAN)), st.text('xz,;.e-"#( \n\t019m', max_size=6))
def test_a_mangled_table_gives_numbers_or_a_message(save, place, junk):
    with contextlib.suppress(ValueError):
        found = read_sensors(save(CLEAN[:place] + junk + CLEAN[place:]))
        assert np.isfinite([found.x, found.z]).all()


BAD_CELLS = ["", "n/a", "-", "nan", "l0", "1..5", "#N/A", "#NV", "#¡DIV/0!", "#Н/Д", "#Num!", "###"]  # noqa: RUF001


@pytest.mark.parametrize("cell", BAD_CELLS)
@pytest.mark.parametrize("header", [["x;z"], []])
def test_a_bad_cell_is_refused_wherever_it_stands(save, header, cell):
    for row, column in np.ndindex(3, 2):
        cells = [["10", "5"], ["20", "6"], ["30", "7"]]
        cells[row][column] = cell
        path = save("\n".join([*header, *map(";".join, cells)]))
        with pytest.raises(ValueError, match=rf"line {len(header) + row + 1}\b"):
            read_sensors(path, columns=None if header else "x,z")


@pytest.mark.parametrize("cell", ["NaN", "#NV", "0.O1"])
def test_a_pulse_keeps_its_first_sample(save, cell):
    with pytest.raises(ValueError, match="line 1"):
        read_pulse(save(f"{cell}\n1\n0\n"), columns="amplitude", sample_interval=1)


@pytest.mark.parametrize("line", ["# 5,5", "#5,5", "#END", "#moved, see log", "#s3,5,5", "#X,Z"])
def test_comments_are_still_comments(save, line):
    assert read_sensors(save(f"X,Z\n1,2\n{line}\n3,4\n")).x.tolist() == [1, 3]
    assert read_sensors(save(f"{line}\n1,2\n3,4\n"), columns="x,z").x.tolist() == [1, 3]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1,2\nx,z\n3,4\n", "line 1.*above the header"),
        ("x z gain\n1 2 9\n4 9\n", "line 3 has 2 values"),
        ("name,x,z\na,1,2\n#NV,3,4\n", "line 3.*error"),
        ("x,z,component\n1,2,z\n3,4,v\n", "line 3, column component"),
    ],
)
def test_no_row_is_lost_or_shifted(save, text, cause):
    with pytest.raises(ValueError, match=cause):
        read_sensors(save(text))
