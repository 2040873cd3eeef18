"""The Python examples of each page run, in order, and print what they say."""

import ast
import inspect
import io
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


def run_example(code, name, names):
    """Run it. A print must do as its comment `# prints ...` says, and show no NaN or address."""
    printed = {}

    def record(*values, **options):
        print(*values, **options, file=(text := io.StringIO()))
        printed[inspect.currentframe().f_back.f_lineno] = text.getvalue().strip()

    names["print"] = record
    exec(compile(code, name, "exec"), names)
    for number, line in enumerate(code.splitlines(), 1):
        if said := re.search(r"# prints (.+)", line):
            assert printed.get(number) == said[1], line
    assert [x for x in printed.values() if not x or re.search(r"\bnan\b| at 0x", x, re.I)] == []


@pytest.mark.parametrize(
    "code", ["print(1 + 1)  # prints 3", "print(float('nan'))", "print(print)"]
)
def test_an_example_that_prints_something_else_fails(code):
    with pytest.raises(AssertionError):
        run_example(code, "example", {})


@pytest.mark.parametrize(
    "page", [page for page in PAGES[1:] if examples(page)], ids=lambda p: p.name
)
def test_examples_run_and_print_what_they_say(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(adaptive, "ITERATIONS", 8)  # the stages then follow each other sooner
    names = {"__name__": "example"}
    for code in examples(page):
        run_example(code, page.name, names)


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []
