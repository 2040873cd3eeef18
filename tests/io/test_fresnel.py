"""Made-up files in the layouts of the Institut Fresnel, whole and damaged."""

import numpy as np
import pytest

from romwave import io

HEADER = "# Number of frequencies : 2\n# Number of views : 4\n# Number of receivers : 241\n"


def rows(views, places):
    return [
        f"{s + 1} {(s * places // views + r) % places + 1} {f} 1.5e-001 0.0e+000 2.5e-001 -7.5e-003"
        for s in range(views)
        for r in range(places // 6, 5 * places // 6 + 1)
        for f in (2, 3)
    ]


@pytest.mark.parametrize(
    ("header", "views", "places"), [(HEADER, 4, 360), ("", 4, 360), ("", 36, 72)]
)
def test_a_file_is_whole_or_refused(tmp_path, header, views, places):
    path, lines = tmp_path / "TEST_TM.exp", rows(views, places)
    path.write_text(text := header + "\n".join(lines))
    found = io.read_fresnel(path)
    assert found.polarisation == "TM" and (found.background == 0.25 - 0.0075j).all()
    turns = np.exp(2j * np.pi * np.arange(views) / views).repeat(len(lines) // views // 2)
    np.testing.assert_allclose(np.sign(found.source_x + 1j * found.source_z), turns, atol=1e-12)
    each = len(lines) // views
    cuts = [header + "\n".join(lines[:n]) + "\n" for n in (1, 20, each, each + 6, 3 * each, -2)]
    for cut in [*cuts, *(text[:-n] for n in range(1, 12))]:
        path.write_text(cut)
        with pytest.raises(ValueError, match="cut short"):
            io.read_fresnel(path)


@pytest.mark.parametrize("cell", ["nan", "#NV", "l.0"])
@pytest.mark.parametrize(("row", "column"), [(0, 0), (0, 1), (96, 0), (96, 4)])
def test_a_bad_cell_is_named(tmp_path, cell, row, column):
    lines = rows(4, 360)
    lines[row] = " ".join(cell if k == column else c for k, c in enumerate(lines[row].split()))
    (tmp_path / "a.exp").write_text(HEADER + "\n".join(lines))
    with pytest.raises(ValueError, match=f"line {row + 4},"):
        io.read_fresnel(tmp_path / "a.exp")
