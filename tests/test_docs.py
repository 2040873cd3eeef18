"""The Python examples of each page run, in order."""

import ast
import re
from pathlib import Path

import pytest
from quick import quick_inversions  # noqa: F401

from romwave.inverse.strategy import adaptive

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


def test_the_readme_s_example_prints_what_it_says(capsys):
    (code,) = examples(PAGES[0])
    exec(compile(code, "README.md", "exec"), {})
    fits, ratios = capsys.readouterr().out.split(" ", 1)
    said = re.search(r"# True, and a speed within (\S+)", code)
    assert fits == "True" and ast.literal_eval(ratios)["speed"] < float(said[1]) <= 0.35


@pytest.mark.parametrize(
    "page", [page for page in PAGES[1:] if examples(page)], ids=lambda p: p.name
)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(adaptive, "ITERATIONS", 8)  # the stages then follow each other sooner
    names = {"__name__": "example"}
    for code in examples(page):
        exec(compile(code, page.name, "exec"), names)
    assert len(names) > 2


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []
