"""The command `bench`."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from romwave._limits import ITERATIONS
from romwave.cli.console import AsJson, brief, plain_console
from romwave.cli.devices import Devices, Dtype, Memory, start_devices
from romwave.cli.run import Inputs, Overwrite, prepare

USUAL = "rom", "factor", "fwi", "envelope"
SMALL_CASE = {
    "grid": {"shape": [40, 50], "spacing": 20},
    "truth": {
        "speed": 1000,
        "density": 1000,
        "shapes": [
            {"kind": "box", "z": [330, 430], "x": [210, 430], "speed": 1200},
            {"kind": "box", "z": [330, 430], "x": [550, 770], "density": 1200},
        ],
    },
    "start": {"speed": 1000, "density": 1000},
    "survey": {
        "num_steps": 16,
        "sensors": {"kind": "line", "x": [140, 840], "z": 140, "number": 6},
        "pulse": {"kind": "gaussian", "frequency": 6, "bandwidth": 4},
    },
}


def bench(
    case: Annotated[
        str | None,
        typer.Argument(
            metavar="[CASE]", help="A built-in case or a TOML file. By default a small one."
        ),
    ] = None,
    objective: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="In place of rom, factor, fwi and envelope; may be repeated."
        ),
    ] = None,
    repeats: Annotated[int, typer.Option(min=1, metavar="N", help="Take the best of so many.")] = 3,
    as_json: AsJson = False,
    data: Inputs = None,
    dtype: Dtype = None,
    memory: Memory = None,
    devices: Devices = None,
    accelerator: Annotated[
        Path | None,
        typer.Option(metavar="FILE.json", help="Measure the default device, into this file."),
    ] = None,
    tiny: Annotated[
        bool, typer.Option("--tiny", help="Give --accelerator sizes that a CPU soon ends.")
    ] = False,
    overwrite: Overwrite = False,
) -> None:
    """Time four ways to each objective's derivative, or measure an accelerator.

    The ways are reverse mode, reciprocity, forward mode and finite differences, at the case's
    start. An accelerator is timed on made-up media, and checked against this host's CPU.
    """
    if accelerator is not None:
        if case or objective or data or devices or as_json:
            raise ValueError(
                "--accelerator measures one device on media of its own, so it takes no CASE, "
                "--objective, --data, --devices or --json"
            )
        return _measure_device(accelerator, tiny, dtype, memory, overwrite)
    if tiny or overwrite:
        raise ValueError("--tiny and --overwrite go with --accelerator")
    ITERATIONS.check(repeats, "--repeats")
    shared = start_devices(devices)

    from romwave.cases.derivatives import compare_derivatives
    from romwave.cases.experiment import build
    from romwave.cases.reading import validated
    from romwave.cases.values import unknown
    from romwave.inverse.objectives.naming import OBJECTIVES

    names = list(dict.fromkeys(name.lower() for name in objective or USUAL))
    for name in names:
        if name not in OBJECTIVES:
            raise unknown("objective", name, OBJECTIVES)
    if case is not None:
        experiment = prepare(case, data, dtype=dtype, memory=memory, devices=shared)
    elif data is not None:
        raise ValueError("--data names the folder of a case's files, so give that case too")
    else:
        compute = {key: value for key, value in (("dtype", dtype), ("memory", memory)) if value}
        experiment = build(validated(SMALL_CASE | {"compute": compute}), shared)
    report = {"case": case} | compare_derivatives(experiment, names, repeats)
    if as_json:
        print(json.dumps(report))
    else:
        _print_table(report)


def _measure_device(
    path: Path, tiny: bool, dtype: str | None, memory: str | None, overwrite: bool
) -> None:
    """The file is written after each part, and a part that fails costs only its own figures."""
    from romwave.cases.accelerator import FULL, TINY, Trial
    from romwave.io.atomic import atomic_write
    from romwave.io.units import parse_positive

    budget = None if memory is None else parse_positive(memory, "bytes", "--memory")
    parts = Trial(TINY if tiny else FULL, budget).parts(
        [dtype] if dtype else ["float64", "float32"]
    )
    report: dict[str, Any] = {}
    for name, measure in parts.items():
        try:
            report[name] = measure()
        except (ValueError, RuntimeError, MemoryError) as error:
            report[name] = {"failed": str(error)}
        with atomic_write(path, overwrite=overwrite or len(report) > 1) as partial:
            partial.write_text(json.dumps(report, indent=2) + "\n")
        print(f"{name}: {brief(report[name])}", flush=True)
    if any("failed" in figures for figures in report.values()):
        raise typer.Exit(1)


def _print_table(report: dict[str, Any]) -> None:
    from rich import box
    from rich.table import Table

    table = Table("objective", "method", box=box.SIMPLE_HEAD)
    for heading in ("one call\nms", "gradient\nms", "memory\nMB", "difference\nfrom reverse"):
        table.add_column(heading, justify="right")
    for row in report["results"]:
        table.add_row(
            row["objective"],
            row["method"],
            f"{1e3 * row['seconds']:,.1f}",
            f"{1e3 * row['gradient_seconds']:,.1f}",
            f"{row['memory'] / 1e6:,.1f}",
            "" if row["difference"] is None else f"{row['difference']:.1e}",
        )
    print(
        f"{' x '.join(map(str, report['shape']))} nodes, {report['excitations']} excitations, "
        f"{report['num_steps']} time steps, {report['unknowns']} unknowns, in {report['dtype']} "
        f"on {len(report['devices'])} x {report['devices'][0]}"
    )
    plain_console().print(table)
    print(
        "Forward mode and differences give one direction a call; a gradient takes one an unknown."
    )
