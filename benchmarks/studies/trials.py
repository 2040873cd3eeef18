"""A trial is a case, run into a folder of its own as `romwave run` does it."""

import contextlib
import dataclasses
from pathlib import Path
from typing import Any

import romwave as rw
from romwave.cases.experiment import Experiment, build
from romwave.cases.folder import Folder
from romwave.cases.reading import read_case, validated
from romwave.cases.runner import run_experiment
from romwave.cli.progress import Display

Tables = dict[str, Any]


@dataclasses.dataclass(frozen=True)
class Outcome:
    """A finished trial."""

    experiment: Experiment
    folder: Path
    summary: dict[str, Any]

    @property
    def runs(self) -> dict[str, dict[str, Any]]:
        """Each run's summary, by name."""
        return self.summary["runs"]

    def medium(self, run: str) -> rw.Medium:
        """What a run recovered."""
        return rw.io.load(self.folder / self.runs[run]["file"]).medium

    def row(self, run: str) -> dict[str, Any]:
        """A run's error ratios and cost."""
        found = self.runs[run]
        cost = {"iterations": found["iterations"], "minutes": found["seconds"] / 60}
        return {"run": run} | found["error_ratios"] | cost


@dataclasses.dataclass(frozen=True)
class Trials:
    """Where trials go.

    Attributes:
        only: The runs to do; all if empty. Those that finished earlier are reported too.
    """

    output: Path
    data: Path | None = None
    only: tuple[str, ...] = ()

    def builtin(self, name: str, **changes: Any) -> Tables:
        """The tables of a built-in case, changed key by key."""
        tables = read_case(name, self.data).plain()
        for key, value in changes.items():
            tables[key] = tables.get(key, {}) | value if isinstance(value, dict) else value
        return tables

    def __call__(self, name: str, tables: Tables) -> Outcome:
        """Do what the case's folder lacks."""
        experiment, folder = build(validated(tables)), self.output / name
        with contextlib.closing(Display(quiet=False)) as display:
            display.note(f"\n{folder}")
            summary = run_experiment(experiment, Folder(folder), display, self.only)
        return Outcome(experiment, folder, summary)
