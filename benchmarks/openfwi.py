"""OpenFWI's published traces, from a file to a figure by `romwave run`, with no tuning.

The data are by Deng et al. (2022), under CC BY-NC-SA 4.0, so what this writes is too.
"""

import json
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.harness import MeasureError, Result, Runner
from benchmarks.tables import Table, pair
from romwave import io

CASE = """\
title = "OpenFWI's CurveFault, from its published traces"
grid = { shape = [70, 70], spacing = "10 m" }
physics = { walls = "open" }
start = { speed = "2000 m/s", density = 1000 }
recording = { file = "shots.nc" }
inversion = { fixed = "density" }
truth = { speed = { file = "speed.rsf" }, density = 1000 }  # to score
"""


def write(data: Path, folder: Path) -> Result:
    """Write the traces with the geometry that their own file lacks, and the true map."""
    from benchmarks import grounds  # it loads JAX

    ground = grounds.openfwi(data)
    model = io.Model(np.asarray(ground.truth.speed), (grounds.MAP_SPACING,) * 2)
    folder.mkdir(parents=True, exist_ok=True)
    io.write_model(folder / "speed.rsf", model, quantity="speed", overwrite=True)
    io.write_traces(folder / "shots.nc", ground.observed, overwrite=True)
    return {}


def run(runner: Runner, machine: Result) -> Iterator[Table]:
    """The case, which resumes if it was interrupted. `--quick` cuts it to one iteration."""
    folder = runner.output / ("openfwi-quick" if runner.quick else "openfwi")
    runner("openfwi.write", runner.public_data("openfwi"), folder)
    case = CASE.replace('"density" }', '"density", iterations = 1 }') if runner.quick else CASE
    (folder / "case.toml").write_text(case)
    result = folder / "result"
    command = [sys.executable, "-m", "romwave", "run", str(folder / "case.toml"), "-o", str(result)]
    if subprocess.run(command, env=runner.environment(), stdout=sys.stderr).returncode:
        raise MeasureError("romwave run failed on OpenFWI's traces")
    summary = json.loads((result / "summary.json").read_text())
    table = Table("OpenFWI's traces, by a case file", notes=[f"The figure is in {result}."])
    for name, found in summary["runs"].items():
        table.rows.append(
            {"run": name, "error": pair(found["error_ratios"])}
            | {"profile's": pair(summary["depth_profile"]["error_ratios"])}
            | {"mean error, m/s": runner("openfwi.score", result / found["file"])["mean"]}
            | {"fits": "yes" if found["fits"] else "no"}
            | {"iterations": found["iterations"], "s": found["seconds"]}
        )
    yield table


def score(path: Path) -> Result:
    """The mean absolute error of a stored result, against the truth beside it."""
    found, truth = io.load(path).medium, io.load(path.with_name("truth.nc"))
    return {"mean": float(np.abs(found.speed - truth.speed).mean())}
