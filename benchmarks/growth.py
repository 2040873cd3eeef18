"""How time and memory grow with each size, and a long record."""

from collections.abc import Iterator

from benchmarks.harness import Result, Runner
from benchmarks.problems import Setup
from benchmarks.tables import Table

MEASURES = ("forward data", "O^ROM and its gradient", "Gauss-Newton iteration")

# For each measure, the powers of a size in its operations: those of its slowest and its fastest
# growing term. docs/clusters.md derives them.
POWERS = {
    "cells": ((1, 1), (1, 1), (0, 1)),
    "sensors": ((1, 2), (1, 3), (1, 3)),
    "time steps": ((1, 2), (1, 2), (1, 3)),
    "unknowns": ((0, 0), (0, 0), (0, 3)),
}


def _grown(base: Setup, factor: int) -> dict[str, Setup]:
    shape = tuple(round(size * factor**0.5) for size in base.shape)
    down = 2 if factor % 2 == 0 else 1
    return {
        "cells": base.but(shape=shape),
        "sensors": base.but(sensors=factor * base.sensors),
        "time steps": base.but(num_steps=factor * base.num_steps),
        "unknowns": base.but(hats=(down * base.hats[0], factor // down * base.hats[1])),
    }


def _measure(runner: Runner, setup: Setup) -> list[Result]:
    forward, few = runner("with_romwave.forward", setup, runner.repeats), min(runner.repeats, 2)
    gradient = runner("with_romwave.gradient", setup, forward["data"], runner.repeats)
    return [forward, gradient, runner("with_romwave.iteration", setup, forward["data"], few)]


def run(runner: Runner, machine: Result) -> Iterator[Table]:
    """The tables of this part."""
    base = Setup((48, 64), sensors=4, depth=140.0, num_steps=16, gap=150.0, hats=(8, 12))
    base, factor = base.but(contrast=1.2, thickness=100.0), 10
    if runner.quick:
        base, factor = base.but(shape=(24, 24), order=4, sensors=2, num_steps=8, hats=(3, 3)), 2
    before = _measure(runner, base)
    table = Table(f"Growth from {base}, {before[2]['unknowns']} unknowns")
    for name, result in zip(MEASURES, before, strict=True):
        row = {"size": "base", "measure": name}
        table.rows.append(row | {"s": result["seconds"], "GB": result["memory"] / 1e9})
    for size, setup in _grown(base, factor).items():
        after = _measure(runner, setup)
        for name, old, new, powers in zip(MEASURES, before, after, POWERS[size], strict=True):
            table.rows.append(
                {
                    "size": f"{factor} x {size}",
                    "measure": name,
                    "s": new["seconds"],
                    "GB": new["memory"] / 1e9,
                    "time grew": new["seconds"] / old["seconds"],
                    "operations grow": " to ".join(str(factor**n) for n in sorted(set(powers))),
                    "memory grew": new["memory"] / old["memory"],
                }
            )
    table.notes.append("Operations are a sum of terms: the range runs from one to the other end.")
    yield table

    long = base.but(num_steps=40) if runner.quick else base.but(shape=(61, 81), sensors=16)
    long = long if runner.quick else long.but(num_steps=500)
    forward = runner("with_romwave.forward", long, 1)
    results = (forward, runner("with_romwave.gradient", long, forward["data"], 1))
    rows = [
        {"measure": name, "s": result["seconds"], "GB": result["memory"] / 1e9}
        for name, result in zip(MEASURES, results, strict=False)
    ]
    dense = 8 * (2 * long.sensors * long.num_steps) ** 2 / 1e9
    yield Table(f"A long record: {long}", rows, [f"One dense mass matrix takes {dense:.2g} GB."])
