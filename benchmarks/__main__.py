"""Time romwave beside Deepwave and Devito, and check that all computed the same thing.

Times are the best of a few repeats, memory is a process's peak, and a ratio is romwave's time over
the peer's. The exit status is 1 if a measure or a check fails.
"""

import argparse
import dataclasses
import functools
import json
import os
import sys
import tempfile
from pathlib import Path

from benchmarks import (
    absorbing,
    accuracy,
    elastic,
    field,
    gathers,
    growth,
    hammer,
    openfwi,
    outside,
    pixels,
    reference,
    reliability,
    surveys,
    unaided,
    volume,
)
from benchmarks.harness import MeasureError, Result, Runner, installed_peers
from benchmarks.tables import Table
from benchmarks.yardstick import ASIDE, SECTIONS

PARTS = {
    "reference": reference.run,
    "accuracy": accuracy.run,
    "gathers": gathers.run,
    "hammer": hammer.run,
    "growth": growth.run,
    "pixels": pixels.run,
    "elastic": elastic.run,
}
# These take long or need the public data, and run only when they are named.
NAMED = {
    "absorbing": absorbing.run,
    **{trial: functools.partial(unaided.run, trial) for trial in unaided.TRIALS},
    **{trial: functools.partial(unaided.on_grounds, trial) for trial in unaided.GROUND_TRIALS},
    "field": field.run,
    "openfwi": openfwi.run,
    "outside": outside.run,
    "random": reliability.run,
    "random-priors": reliability.against_single_priors,
    "surveys": surveys.run,
    "volume": volume.run,
}


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    add = parser.add_argument
    names = [*PARTS, *NAMED]
    add("--only", nargs="+", action="extend", choices=names, help="run these parts only")
    data = os.environ.get("ROMWAVE_DATA")
    add("--data", type=Path, default=data, metavar="DIR", help="the folder of public data")
    sections = [*SECTIONS, *ASIDE, *unaided.GROUNDS, *field.TRIALS, *surveys.NAMES]
    add("--sections", nargs="+", default=[], choices=sections, help="these sections or grounds")
    add("--seeds", nargs="+", type=int, default=[0], metavar="N", help="of the grounds' media")
    off = "start the grounds so far off their usual start, as in -25 25"
    add("--off", nargs="+", type=int, default=[0], metavar="PERCENT", help=off)
    add("--nodes", type=int, metavar="N", help="along each side of the volume; by default 48")
    add("--json", type=Path, metavar="FILE", help="also write the results there")
    add("--quick", action="store_true", help="tiny sizes, which only show that all works")
    add("--no-peers", action="store_true", help="run romwave alone")
    add("--repeats", type=int, metavar="N", help="by default 3, or 1 with --quick")
    add("-o", "--output", type=Path, default=Path("out/benchmarks"), help="the folder for figures")
    arguments = parser.parse_args()
    if arguments.repeats is not None and arguments.repeats < 1:
        parser.error("--repeats must be 1 or more")
    if min(arguments.seeds) < 0:
        parser.error("--seeds must be 0 or more")
    if min(arguments.off) <= -100:
        parser.error("--off must be above -100")
    if arguments.nodes is not None and arguments.nodes < 12:
        parser.error("--nodes must be 12 or more")
    return arguments


def _machine_table(machine: Result, peers: tuple[str, ...]) -> Table:
    rows = [
        {"limit": f"{dtype} matrix product, Gflop/s", "value": machine[dtype] / 1e9}
        for dtype in ("float64", "float32")
    ]
    rows.append({"limit": "streaming, GB/s", "value": machine["bandwidth"] / 1e9})
    notes = [", ".join(f"{name} {version}" for name, version in machine["versions"].items())]
    if not peers:
        notes.append("romwave runs alone. `make bench` installs its peers, Deepwave and Devito.")
    elif machine["device"] != "cpu":
        notes.append("The peers run on the CPU, so the ratios compare two kinds of hardware.")
    title = f"Machine: {machine['device']}, {machine['cores']} cores, {machine['platform']}"
    return Table(title, rows, notes)


def main() -> int:
    """Run the parts, and return the exit status."""
    arguments, failed = _arguments(), []
    peers = () if arguments.no_peers else installed_peers()
    repeats = arguments.repeats or (1 if arguments.quick else 3)
    with tempfile.TemporaryDirectory() as scratch:
        output, data = arguments.output.resolve(), arguments.data and arguments.data.resolve()
        runner = Runner(arguments.quick, repeats, Path(scratch).resolve(), output, peers, data)
        choices = {name: tuple(getattr(arguments, name)) for name in ("sections", "seeds", "off")}
        runner = dataclasses.replace(runner, nodes=arguments.nodes, **choices)
        machine = runner("machine.limits", quick=runner.quick, repeats=repeats, peers=peers)
        _machine_table(machine, peers).show()
        report = {"quick": runner.quick, "machine": machine, "parts": {}, "failed": failed}
        for name in dict.fromkeys(arguments.only or PARTS):
            tables = report["parts"][name] = []
            try:
                for table in (PARTS | NAMED)[name](runner, machine):
                    table.show()
                    tables.append(dataclasses.asdict(table))
                    failed += table.failed
            except MeasureError as error:
                print(error, file=sys.stderr)
                failed.append(name)
            if arguments.json:
                arguments.json.parent.mkdir(parents=True, exist_ok=True)
                arguments.json.write_text(json.dumps(report, indent=2) + "\n")
    if failed:
        print("failed:", "; ".join(failed), file=sys.stderr)
    return int(bool(failed))


if __name__ == "__main__":
    sys.exit(main())
