"""The reference problem: forward data, gradient, matrix and iteration, at orders 2 and 8."""

import math
from collections.abc import Iterator

from benchmarks.harness import MeasureError, Result, Runner
from benchmarks.problems import Setup, difference, reference
from benchmarks.tables import Table, beside

CELL_BYTES = 48  # three float64 fields, read and written


def run(runner: Runner, machine: Result) -> Iterator[Table]:
    """The tables of this part."""
    for order in (2, 8):
        setup = reference(runner.quick).but(order=order)
        ours, peers, notes = _ours(runner, setup), *_peers(runner, setup)
        yield _times(setup, ours, peers, notes)
        yield _rates(setup, ours, peers, machine)
        yield _agreement(setup, ours, peers)


def _ours(runner: Runner, setup: Setup) -> dict[str, Result]:
    forward = runner("with_romwave.forward", setup, runner.repeats)
    data, few, cache = forward["data"], min(runner.repeats, 2), f"order-{setup.order}"
    check = "deepwave" in runner.peers
    return {
        "forward": forward,
        "gradient": runner("with_romwave.gradient", setup, data, few, check),
        "normal": runner("with_romwave.normal", setup, data, few),
        "cold": runner("with_romwave.iteration", setup, data, 0, cache=cache),
        "iteration": runner("with_romwave.iteration", setup, data, few, again=True, cache=cache),
    }


def _peers(runner: Runner, setup: Setup) -> tuple[dict[str, Result], list[str]]:
    found, notes = {}, []
    if "deepwave" in runner.peers:
        found["Deepwave"] = runner("with_deepwave.forward", setup, runner.repeats)
        found["gradient"] = runner("with_deepwave.gradient", setup, min(runner.repeats, 2))
        notes.append(
            f"Deepwave was fastest on {found['Deepwave']['batch']} shots at a time, and on "
            f"{found['gradient']['batch']} for its gradient."
        )
    if "devito" in runner.peers:
        try:
            found["Devito"] = runner("with_devito.forward", setup, runner.repeats)
        except MeasureError as error:
            notes.append(f"Devito, which needs a C compiler, does not run here. {error}")
    return found, notes


def _times(
    setup: Setup, ours: dict[str, Result], peers: dict[str, Result], notes: list[str]
) -> Table:
    table = Table(f"Reference: {setup}, {ours['normal']['unknowns']} unknowns", notes=notes)
    rows = [
        ("forward data", "forward", "Deepwave", "Deepwave forward"),
        ("forward data", "forward", "Devito", "Devito forward"),
        ("O^ROM and its gradient", "gradient", "gradient", "Deepwave gradient"),
        ("gradient and Gauss-Newton matrix", "normal", "gradient", "Deepwave gradient"),
        ("Gauss-Newton iteration", "iteration", "gradient", "Deepwave gradient"),
    ]
    for measure, key, rival, label in rows:
        if rival in peers:
            table.rows.append({"measure": measure, "peer": label} | beside(ours[key], peers[rival]))
        elif rival != "Devito":
            table.rows.append({"measure": measure} | beside(ours[key], None))
    for cache, key in (("empty", "cold"), ("warm", "iteration")):
        extra = {"seconds": ours[key]["first"] - ours["iteration"]["again"]}
        row = beside(ours[key] | extra, None)
        table.rows.append({"measure": f"compilation, {cache} cache"} | row)
    table.notes += [
        f"The iteration's line search chose a length of {ours['iteration']['step_length']:g}.",
        "Compilation is the extra time of the set-up and the first iteration, tracing included.",
    ]
    return table


def _rates(
    setup: Setup, ours: dict[str, Result], peers: dict[str, Result], machine: Result
) -> Table:
    table = Table(f"Rates at order {setup.order}, in billions a second")

    def add(name: str, rate: float, limit: float) -> None:
        table.rows.append(
            {"rate": name, "found": rate / 1e9, "machine": limit / 1e9, "share": rate / limit}
        )

    solves = {"romwave": ours["forward"]} | {k: v for k, v in peers.items() if k != "gradient"}
    for name, solve in solves.items():
        updates = math.prod(setup.shape) * 2 * setup.sensors * solve["steps"]
        label = f"cell updates, {name} ({solve['steps']} steps)"
        add(label, updates / solve["seconds"], machine["bandwidth"] / CELL_BYTES)
    table.notes.append(
        f"The limit on cell updates streams {CELL_BYTES} bytes each; fields in cache can beat it."
    )
    return table


def _agreement(setup: Setup, ours: dict[str, Result], peers: dict[str, Result]) -> Table:
    table, mask = Table(f"Agreement at order {setup.order}"), setup.before_echoes()
    table.check("gradient by reciprocity, against reverse mode", ours["normal"]["error"], 1e-2)
    for name in (name for name in ("Deepwave", "Devito") if name in peers):
        error = difference(peers[name]["data"], ours["forward"]["data"], mask)
        table.check(f"data matrices, {name}", error, 2e-3)
    if "gradient" in peers:
        # romwave's sensors are scaled by the density around them, and a peer's are not.
        below = round(setup.depth / setup.spacing) + setup.order // 2 + 2
        pairs = zip(peers["gradient"]["gradient"], ours["gradient"]["gradient"], strict=True)
        for name, (found, wanted) in zip(("speed", "density"), pairs, strict=True):
            error = difference(found[below:], wanted[below:])
            table.check(f"{name} gradient of a weighted sum of the data, Deepwave", error, 2e-2)
    if peers:
        table.notes.append(f"Compared on the {mask.mean():.0%} of the data that no wall touches.")
    return table
