"""The yardstick's scores: one call with no settings on each section."""

import sys
from collections.abc import Iterator
from typing import Any

from benchmarks import yardstick
from benchmarks.harness import Result, Runner
from benchmarks.tables import Table, pair

TRIALS: dict[str, dict[str, Any]] = {
    "yardstick": {},
    "yardstick-fwi": {"objective": "fwi"},
    "yardstick-noisy": {"noise": 0.01},
    "yardstick-very-noisy": {"noise": 0.05},
    "yardstick-low-cut": {"low_cut": True},
    "yardstick-lossy": {"quality": 40.0, "start_quality": float("inf")},
    "yardstick-loss-ignored": {"quality": 40.0},
}


def run(trial: str, runner: Runner, machine: Result) -> Iterator[Table]:
    """One of `TRIALS`. Results and figures go to the output folder."""
    table = Table(f"The {trial.replace('-', ', ', 1)}")
    for name in (runner.sections or list(yardstick.SECTIONS))[: 1 if runner.quick else None]:
        make = (yardstick.SECTIONS | yardstick.ASIDE)[name]
        section = yardstick.miniature() if runner.quick else make(runner.public_data())
        found = runner("on_sections.unaided", section, TRIALS[trial], runner.output / trial / name)
        table.rows.append(
            {"case": name, "errors": pair(found["errors"]), "profile's": pair(found["profile"])}
            | {"by": found["by"], "fits": "yes" if found["fits"] else "no"}
            | {"iterations": found["iterations"], "s": found["seconds"]}
        )
        print(table.rows[-1], file=sys.stderr, flush=True)
    table.notes.append("Errors are of speed, density. The profile is the truth's lateral mean.")
    yield table
