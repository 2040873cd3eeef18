"""A matrix-free inversion with one unknown for each node and parameter."""

from collections.abc import Iterator

from benchmarks.harness import Result, Runner
from benchmarks.problems import Setup
from benchmarks.tables import Table


def run(runner: Runner, machine: Result) -> Iterator[Table]:
    """The table of this part."""
    setup = Setup((156, 201), 6.0, order=2, sensors=8, depth=102.0, margin=120.0, num_steps=18)
    setup, iterations, cg_steps = setup.but(contrast=1.2, gap=153.0, thickness=96.0), 6, 12
    if runner.quick:
        setup = setup.but(shape=(24, 24), spacing=20.0, order=4, sensors=2, num_steps=10)
        iterations, cg_steps = 2, 4
    figure = runner.output / "pixels.png"
    found = runner("with_romwave.pixels", setup, iterations, cg_steps, figure)
    row = {name: found[name] for name in ("unknowns", "iterations")}
    row |= {"s": found["seconds"], "GB": found["memory"] / 1e9, "O^ROM over start": found["fall"]}
    row |= {f"{name} error ratio": ratio for name, ratio in found["errors"].items()}
    notes = [f"The time includes compilation. The figure is {figure}."]
    yield Table(f"Pixels: {setup}, {cg_steps} conjugate-gradient steps", [row], notes)
