"""The scores of one call with no tuning, on each section of the yardstick and on each ground."""

import itertools
import sys
from collections.abc import Iterator
from typing import Any

from benchmarks import yardstick
from benchmarks.harness import MeasureError, Result, Runner
from benchmarks.tables import Table, pair

# Each leads as the ROM does by default, and FWI finishes.
RIVALS = {
    name: {"objective": [name, "fwi"]} for name in ("transport", "awi", "correlation", "envelope")
}
TRIALS: dict[str, dict[str, Any]] = {
    "yardstick": {},
    "yardstick-fwi": {"objective": "fwi"},
    **{f"yardstick-{name}": options for name, options in RIVALS.items()},
    "yardstick-noisy": {"noise": 0.01},
    "yardstick-very-noisy": {"noise": 0.05},
    "yardstick-low-cut": {"low_cut": True},
    "yardstick-lossy": {"quality": 40.0, "start_quality": float("inf")},
    "yardstick-loss-ignored": {"quality": 40.0},
}
GROUND_TRIALS: dict[str, dict[str, Any]] = {
    "grounds": {},
    "grounds-fwi": {"objective": "fwi"},
    **{f"grounds-{name}": options for name, options in RIVALS.items()},
}
# The functions of `grounds`, which loads JAX, with the folder of public data that each reads.
GROUNDS = {
    "openfwi": "openfwi",
    "land": "openfwi",
    "soil": None,
    "radar": None,
    "skull": None,
    "gas": "models",
}
ONE_SEED, ONE_START = {"openfwi"}, {"openfwi", "gas"}


def _course(found: Result) -> dict[str, Any]:
    verdict = {name: found[name] for name in ("by", "finding", "held", "width")}
    return verdict | {"iterations": found["iterations"], "s": found["seconds"]}


def run(trial: str, runner: Runner, machine: Result) -> Iterator[Table]:
    """One of `TRIALS`. Results and figures go to the output folder."""
    table = Table(f"The {trial.replace('-', ', ', 1)}")
    known = yardstick.SECTIONS | yardstick.ASIDE
    for name in runner.chosen(known, yardstick.SECTIONS):
        section = yardstick.miniature() if runner.quick else known[name](runner.public_data())
        found = runner("on_sections.unaided", section, TRIALS[trial], runner.output / trial / name)
        table.rows.append(
            {"case": name, "errors": pair(found["errors"]), "profile's": pair(found["profile"])}
            | _course(found)
        )
        print(table.rows[-1], file=sys.stderr, flush=True)
    table.notes.append("Errors are of speed, density. The profile is the truth's lateral mean.")
    yield table


def variants(runner: Runner) -> Iterator[tuple[str, int, int]]:
    """Each chosen ground, with those of the chosen seeds and starts that it has."""
    names = runner.chosen(GROUNDS, GROUNDS)
    every = itertools.product(["miniature"] if runner.quick else names, runner.seeds, runner.off)
    for name, seed, off in every:
        if not (seed and name in ONE_SEED) and not (off and name in ONE_START):
            yield name, seed, off


def on_grounds(trial: str, runner: Runner, machine: Result) -> Iterator[Table]:
    """One of `GROUND_TRIALS`. Results and figures go to the output folder."""
    table, chosen = Table(f"The {trial.replace('-', ', ')}"), list(variants(runner))
    if not chosen:
        raise MeasureError("openfwi has no other seed, and neither it nor gas another start")
    data = {name: runner.public_data(GROUNDS[name]) for name, *_ in chosen if GROUNDS.get(name)}
    for name, seed, off in chosen:
        given = {"data": data.get(name), "seed": seed, "factor": off and 1 + off / 100}
        variant = {key: value for key, value in given.items() if value}
        stem = runner.output / trial / (f"{name}-{seed}" + (f"-off{off:+d}" if off else ""))
        row = {"case": name, "seed": seed, "start": f"{off:+d} %" if off else "usual"}
        try:
            found = runner("grounds.unaided", name, variant, GROUND_TRIALS[trial], stem)
        except MeasureError as error:  # the other grounds still run
            print(error, file=sys.stderr)
            table.failed.append(f"{trial}: {stem.name}")
            row["by"] = "FAILED"
        else:
            row |= {"of": found["parameter"], "error": f"{found['error']:.3f}"}
            row |= {"profile's": f"{found['profile']:.3f}", "mean error": found["mean"]}
            row |= _course(found)
        table.rows.append(row)
        print(row, file=sys.stderr, flush=True)
    table.notes.append("An error is over that of the run's own start. The mean error is absolute.")
    yield table
