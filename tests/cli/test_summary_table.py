"""The table that ends a run."""

import pytest

from romwave import __version__
from romwave.cli.progress import print_summary


@pytest.mark.parametrize("names", [("speed", "density"), ("p_speed", "s_speed", "density")])
def test_no_heading_or_figure_is_broken_in_eighty_columns(names, monkeypatch, capsys):
    monkeypatch.setenv("COLUMNS", "80")
    ratios = {"error_ratios": dict.fromkeys(names, 0.156)}
    run = {"romwave_version": __version__, "begun_by": __version__, "bounds": {}, "fits": True}
    run |= ratios | {"iterations": 23, "seconds": 279.0}
    print_summary({"depth_profile": ratios, "runs": {"ROM": run}})
    out = capsys.readouterr().out
    assert all(text in out for text in (*names, "iterations", "4 min 39 s"))
    assert max(map(len, out.splitlines())) <= 80
