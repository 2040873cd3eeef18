"""Every public function shows its real arguments, and its docstring says what each is."""

import inspect
import re
from pathlib import Path

import pytest

import romwave as rw

PUBLIC = [(module, name) for module in (rw, rw.io, rw.plot) for name in module.__all__]
MADE_FOR_YOU = {"Task", "Strategy", "Optimiser", "Penalty"}


@pytest.mark.parametrize(("module", "name"), PUBLIC, ids=[name for _, name in PUBLIC])
def test_arguments_and_results_are_documented(module, name):
    item = getattr(module, name)
    text = inspect.getdoc(item)
    named = set(re.findall(r"\w+", " ".join(re.findall(r"^    ([\w, ]+):", text, re.M))))
    if name in MADE_FOR_YOU:
        assert text
        return
    callable_ = item.__init__ if inspect.isclass(item) and not issubclass(item, tuple) else item
    signature = inspect.signature(callable_)
    assert set(signature.parameters) - named <= {"self"}
    if inspect.isfunction(item):
        assert all(p.kind is not p.VAR_KEYWORD for p in signature.parameters.values())
        assert ("Returns:" in text) == (signature.return_annotation is not None)


def test_invert_has_the_options_of_an_inversion():
    ours, theirs = (dict(inspect.signature(x).parameters) for x in (rw.invert, rw.Inversion))
    del ours["callback"]
    assert ours == theirs


def test_the_reference_lists_every_public_name():
    text = (Path(__file__).resolve().parents[1] / "docs" / "reference.rst").read_text()
    assert sorted(re.findall(r"auto\w+:: (\w+)", text)) == sorted(name for _, name in PUBLIC)
