"""Forward data at equal accuracy: each side on the cheapest grid that meets the closed form."""

import importlib
import itertools
from collections.abc import Iterator

from benchmarks.harness import Result, Runner
from benchmarks.problems import Setup, closed_form, difference, reference
from benchmarks.tables import Table

TOLERANCE = 1e-3
COARSEST, RUNG = 24.56, 0.95  # the spacings that are tried: COARSEST * RUNG ** n
FEW = 5  # sensors in the search
MOST_RUNGS = 28
HIGHER_ORDERS = (12, 16)  # Deepwave's highest is 8


def _on_rung(base: Setup, order: int, rung: int) -> Setup:
    """The same section and sensors on another grid, with a row of nodes through the sensors."""
    spacing = COARSEST * RUNG**rung
    height, width = (round(length / spacing) for length in base.size)
    return base.but(
        shape=(height + 1, width + 1),
        spacing=spacing,
        order=order,
        depth=spacing * round(base.depth / spacing),
        margin=base.margin + (spacing * width - base.size[1]) / 2,
    )


def _error(setup: Setup, data: object) -> float:
    return difference(data, closed_form(setup), setup.before_echoes())


def search(base: Setup, side: str) -> Result:
    """On a few sensors, the rung of each order that could be the cheapest."""
    solve = importlib.import_module(f"benchmarks.with_{side}").data
    if base.sensors > FEW:
        base = base.but(sensors=FEW, margin=base.size[1] / 3)

    def passes(order: int, rung: int) -> bool:
        setup = _on_rung(base, order, rung)
        return _error(setup, solve(setup)) <= TOLERANCE

    def first(order: int, high: int) -> int:
        low = -1
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if passes(order, middle) else (middle, high)
        return high

    rungs = {8: first(8, 16)}
    for order in HIGHER_ORDERS if side == "romwave" else ():
        rungs[order] = first(order, min(rungs.values()))
    for order in (6, 4, 2):
        # Work grows as spacing ** -3, and falls with the order at best in proportion to it.
        last = rungs[8] + max(n for n in range(MOST_RUNGS) if RUNG ** (3 * n) >= order / 8)
        if not passes(order, last):
            break
        rungs[order] = first(order, last)
    return {"rungs": rungs}


def _cheapest(runner: Runner, base: Setup, side: str) -> Result:
    """The fastest of the search's grids, each refined until all sensors meet the tolerance."""
    options, found = {"longest_step": True} if side == "deepwave" else {}, []
    for order, start in runner("accuracy.search", base, side)["rungs"].items():
        for rung in itertools.count(start):
            setup = _on_rung(base, order, rung)
            result = runner(f"with_{side}.forward", setup, runner.repeats, **options)
            result |= {"setup": setup, "error": _error(setup, result["data"])}
            if result["error"] <= TOLERANCE or rung >= MOST_RUNGS:
                break
        found.append(result)
    return min(found, key=lambda result: (result["error"] > TOLERANCE, result["seconds"]))


def run(runner: Runner, machine: Result) -> Iterator[Table]:
    """The table of this part."""
    base = reference(runner.quick).but(contrast=1.0, digits=4)
    table = Table(f"Forward data within {TOLERANCE:g} of the homogeneous plane's closed form")
    for side in ("romwave", *(peer for peer in runner.peers if peer == "deepwave")):
        best = _cheapest(runner, base, side)
        row = {"side": side, "grid": str(best["setup"]), "solver steps": best["steps"]}
        row |= {"error": best["error"], "s": best["seconds"], "GB": best["memory"] / 1e9}
        if side != "romwave":
            row["romwave over it"] = table.rows[0]["s"] / best["seconds"]
            table.notes.append(
                "Deepwave steps at its stability limit; its time dispersion is removed, untimed."
            )
        table.rows.append(row)
        if not best["error"] <= TOLERANCE:
            table.failed.append(f"{side} meets the closed form")
    yield table
