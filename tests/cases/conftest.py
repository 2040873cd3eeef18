import tomllib
from pathlib import Path

import pytest

from romwave.cases.experiment import build
from romwave.cases.reading import validated


@pytest.fixture(scope="session")
def text():
    return (Path(__file__).parents[1] / "cli" / "tiny.toml").read_text()


@pytest.fixture
def experiment(text, tmp_path):
    """Builds the tiny case with some tables replaced, after a trip through its own record."""

    def make(tables=""):
        table = tomllib.loads(text) | tomllib.loads(tables) | {"files": {"folder": str(tmp_path)}}
        case = validated({key: value for key, value in table.items() if value != "none"})
        assert validated(case.plain()) == case
        return build(case)

    return make
