"""What open sides cost: beside walls, beside padding, and beside Deepwave's absorbing layer."""

from collections.abc import Iterator

from benchmarks import yardstick
from benchmarks.harness import Result, Runner
from benchmarks.problems import difference
from benchmarks.tables import Table

ACCURACY = 1e-4  # of data with a layer, against those with padding


def run(runner: Runner, machine: Result) -> Iterator[Table]:
    """The tables of this part."""
    section = yardstick.miniature() if runner.quick else yardstick.overthrust(runner.public_data())
    repeats = 3 * runner.repeats
    padded = runner("on_sections.forward", section, 1, "padded")
    walls, layer = (runner("on_sections.forward", section, repeats, x) for x in ("soft", "open"))
    single = runner("on_sections.forward", section, repeats, "open", "float32")
    table, checks = Table("A forward solve with open sides"), Table("Accuracy of the layers")

    def add(measure: str, ours: Result, over: str, other: Result) -> None:
        times = {"s": ours["seconds"], "over": over, "its s": other["seconds"]}
        table.rows.append({"measure": measure} | times | {"ratio": times["s"] / times["its s"]})

    add("absorbing layer", layer, "walls", walls)
    add("padding", padded, "walls", walls)
    for name, found in (("float64", layer), ("float32", single)):
        checks.check(f"romwave in {name}", difference(found["data"], padded["data"]), ACCURACY)
    if "deepwave" in runner.peers:
        peer = runner("deepwave_layer.forward", section, padded["times"], ACCURACY, repeats)
        add("absorbing layer, float32", single, "Deepwave's, float32", peer)
        table.notes.append(
            f"Deepwave's narrowest layer within {ACCURACY:g} has {peer['width']} nodes. It takes "
            f"{peer['steps']} steps, at its limit of stability, on {peer['batch']} shots at a time."
        )
        checks.check("Deepwave in float32", peer["error"], ACCURACY)
        checks.check("the two padded solutions", difference(peer["data"], padded["data"]), 2e-3)
    yield table
    yield checks
