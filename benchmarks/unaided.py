"""The yardstick's scores: one call with no settings on each section."""

import sys
from collections.abc import Iterator

from benchmarks import yardstick
from benchmarks.harness import Result, Runner
from benchmarks.release import pair
from benchmarks.tables import Table


def rom(runner: Runner, machine: Result) -> Iterator[Table]:
    """`rw.invert(data, start)`."""
    yield _scores(runner, "rom", 0.0)


def noisy(runner: Runner, machine: Result) -> Iterator[Table]:
    """The same with 1 % of noise."""
    yield _scores(runner, "rom", 0.01)


def fwi(runner: Runner, machine: Result) -> Iterator[Table]:
    """FWI under the same strategy."""
    yield _scores(runner, "fwi", 0.0)


def _scores(runner: Runner, objective: str, noise: float) -> Table:
    table = Table(f"The yardstick: {objective.upper()}, {noise:.0%} noise")
    for name, make in list(yardstick.SECTIONS.items())[: 1 if runner.quick else None]:
        section = yardstick.miniature() if runner.quick else make(runner.public_data())
        data = runner("on_sections.observed", section)["data"]
        found = runner("on_sections.unaided", section, data, noise, objective)
        table.rows.append(
            {"case": name, "errors": pair(found["errors"]), "profile's": pair(found["profile"])}
            | {"fits": "yes" if found["fits"] else "no", "s": found["seconds"]}
        )
        print(table.rows[-1], file=sys.stderr, flush=True)
    table.notes.append("Errors are of speed, density. The profile is the truth's lateral mean.")
    return table
