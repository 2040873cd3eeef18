"""The paper's remarks on time step, sensor spacing and aperture, on the two inclusions."""

import dataclasses
from typing import Any

from benchmarks.problems import TIME_STEP
from benchmarks.studies.trials import Trials
from benchmarks.tables import Table


def _variants(survey: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """Changes of one thing each. The record keeps its length, and the array its centre."""
    (line,), steps = survey["sensors"], survey["num_steps"]
    (first, last), number = line["x"], line["number"]

    def stepped(factor: float) -> dict[str, Any]:
        return {"time_step": factor * TIME_STEP, "num_steps": round(steps / factor)}

    def thinned(factor: int) -> dict[str, Any]:
        return {"sensors": [line | {"number": (number - 1) // factor + 1}]}

    cut = number // 4
    inset = cut * (last - first) / (number - 1)
    narrow = line | {"x": [first + inset, last - inset], "number": number - 2 * cut}
    return {
        "as in the demo": {},
        "time step x 0.7": stepped(0.7),
        "time step x 1.5": stepped(1.5),
        "time step x 2": stepped(2.0),
        "sensor spacing x 2": thinned(2),
        "half the aperture": {"sensors": [narrow]},
    }


def run(trials: Trials) -> Table:
    """The ROM under the fixed schedule on each survey."""
    table, trials = Table("Surveys over two inclusions"), dataclasses.replace(trials, only=())
    for name, changes in _variants(trials.builtin("demo")["survey"]).items():
        tables = trials.builtin(
            "demo", survey=changes, runs=[{"name": "ROM", "strategy": "schedule"}]
        )
        outcome = trials(f"sweep/{name.replace(' ', '-')}", tables)
        table.rows.append({"survey": name} | outcome.row("ROM"))
    return table
