"""How often the defaults succeed on random media, and whether bounds and verdict know it."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from benchmarks.harness import Result, Runner
from benchmarks.tables import Table

SEEDS = range(3000, 3060)  # rules are chosen on seeds below these
KINDS = 4
COMPARED = 8  # the first media, which are inverted with each single prior too
PLAIN = "level", "unbedded", "unlinked", "free"
SINGLE = {
    "smooth": ("smooth", *PLAIN),
    "blocky": ("blocky", *PLAIN),
    "bedded": ("blocky", "level", "bedded", "unlinked", "free"),
    "rising and linked": ("blocky", "rising", "unbedded", "linked", "free"),
}


def _scores(runner: Runner, seeds: Sequence[int], name: str, **options: Any) -> list[Result]:
    """One process for each kind, whose media share compiled code."""
    if runner.quick:
        seeds, options = seeds[:1], options | {"iterations": 1}
    groups = [some for kind in range(KINDS) if (some := list(seeds[kind::KINDS]))]
    found = (runner("random_media.scored", some, options, runner.output / name) for some in groups)
    return sorted((row for each in found for row in each["media"]), key=lambda row: row["seed"])


def _succeeds(row: Result) -> bool:
    return row["error"] < max(row["profile"], 0.1)


def run(runner: Runner, machine: Result) -> Iterator[Table]:
    """Each medium, and then each kind."""
    rows = _scores(runner, SEEDS, "random")
    shown = "seed", "kind", "error", "profile", "held", "width", "finding", "seconds"
    yield Table("Each random medium", [{key: row[key] for key in shown} for row in rows])
    groups = {kind: [r for r in rows if r["kind"] == kind] for kind in (r["kind"] for r in rows)}
    table = Table("Random media")
    for kind, some in (groups | {"all": rows}).items():
        line = {"media": kind, "median error": float(np.median([row["error"] for row in some]))}
        for label, good in (("successes", True), ("failures", False)):
            findings = [row["finding"] for row in some if _succeeds(row) == good]
            line[f"{label}, flagged"] = f"{len(findings)}, {sum(x != 'sound' for x in findings)}"
        for key in ("held", "width", "density held"):
            line[key] = float(np.mean([row[key] for row in some]))
        table.rows.append(line | {"held over 0.6": sum(row["held"] > 0.6 for row in some)})
    table.notes.append("A success beats the truth's profile in speed, or has an error under 0.1.")
    yield table


def against_single_priors(runner: Runner, machine: Result) -> Iterator[Table]:
    """The default's error over that of the best stated prior, with the truth in view."""
    priors = {"default": None} | SINGLE
    errors = {
        name: [
            row["error"] for row in _scores(runner, SEEDS[:COMPARED], f"random-{i}", prior=words)
        ]
        for i, (name, words) in enumerate(priors.items())
    }
    ratios = errors["default"] / np.min([errors[name] for name in SINGLE], axis=0)
    rows = [
        {"seed": seed} | {name: errors[name][i] for name in priors} | {"ratio": float(ratio)}
        for i, (seed, ratio) in enumerate(zip(SEEDS, ratios, strict=False))
    ]
    yield Table("Stated priors", rows, [f"The median ratio is {np.median(ratios):.2f}."])
