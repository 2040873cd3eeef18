"""The Python examples of each page run, in order, and print what they say."""

import ast
import inspect
import io
import re
from pathlib import Path

import pytest
from quick import quick_inversions  # noqa: F401

from romwave.inverse import verdict
from romwave.inverse.priors.choosing import ASPECTS
from romwave.inverse.strategy import adaptive

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    return re.findall(r"^```py\w*\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


def test_the_readme_s_example_prints_what_it_says(capsys):
    (code,) = examples(PAGES[0])
    exec(compile(code, "README.md", "exec"), {})
    fits, ratios = capsys.readouterr().out.split(" ", 1)
    said = re.search(r"# True, and a speed within (\S+)", code)
    assert fits == "True" and ast.literal_eval(ratios)["speed"] < float(said[1]) <= 0.35


def run_example(code, name, names):
    """Run it. Each print must show what follows `# prints` on its line; `...` is any text."""
    printed = {}

    def record(*values, **options):
        print(*values, **options, file=(text := io.StringIO()))
        printed[inspect.currentframe().f_back.f_lineno] = text.getvalue().strip()

    names["print"] = record
    exec(compile(code, name, "exec"), names)
    for number, line in enumerate(code.splitlines(), 1):
        said = re.search(r"\bprint\(.*# prints (.+)", line)
        assert bool(said) == (number in printed), line
        if said:
            pattern = ".*".join(map(re.escape, said[1].split("...")))
            assert re.fullmatch(pattern, printed[number], re.S), line
    assert [x for x in printed.values() if not x or re.search(r"\bnan\b| at 0x", x, re.I)] == []


@pytest.mark.parametrize(
    "code",
    [
        "print(1 + 1)  # prints 3",
        "print(1 + 1)",
        "print('a b c')  # prints a ... d",
        "if False: print(2)  # prints 2",
        "print(float('nan'))  # prints ...",
        "print(print)  # prints ...",
    ],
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


def anchors(page):
    prose = re.sub(r"^```.*?^```", "", page.read_text(encoding="utf-8"), flags=re.S | re.M)
    headings = re.findall(r"^#+ (.+)", prose.lower(), re.M)
    return {re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings}


def test_links_lead_to_a_file_and_a_heading():
    notebooks = ROOT / "notebooks"
    pages = {*PAGES, *ROOT.glob("*.md"), *notebooks.glob("*.md"), *notebooks.glob("*.ipynb")}
    links = [
        (page.parent / (name or page.name), anchor, page.name)
        for page in pages
        for name, anchor in re.findall(
            r"\]\((?!https?:)([\w./-]*)#?([\w-]*)\)", page.read_text(encoding="utf-8")
        )
    ]
    assert len(links) > len(pages)
    assert [link for link in links if not link[0].exists()] == []
    assert [link for link in links if link[1] and link[1] not in anchors(link[0])] == []


def test_the_glossary_has_every_finding_and_every_word_of_a_prior():
    glossary = (ROOT / "docs" / "concepts.md").read_text(encoding="utf-8").split("## Glossary")[1]
    findings = verdict.SOUND, verdict.OPEN, verdict.WRONG_BASIN, verdict.POOR_FIT
    assert [word for word in findings if f"**{word}**" not in glossary] == []
    words = {word for known in ASPECTS.values() for word in known}
    assert words - set(re.findall(r"\w+", glossary)) == set()
