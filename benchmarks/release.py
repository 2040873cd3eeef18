"""Whole runs beside those of an earlier release, each with no compiled code on disk."""

import dataclasses
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks import yardstick
from benchmarks.harness import ROOT, MeasureError, Result, Runner
from benchmarks.tables import Table

RELEASE = "d666e7e"
PATIENCE = 4.0  # the release's Marmousi is ended at this many times the working tree's time


def _installed(runner: Runner) -> Runner:
    """A runner for the release, which shares this environment's dependencies."""
    target, archive = runner.scratch / RELEASE, runner.scratch / f"{RELEASE}.tar"
    pip = [sys.executable, "-m", "pip", "install", "--no-deps", "--target", target, archive]
    for command in (["git", "archive", "--prefix=romwave/", "-o", archive, RELEASE], pip):
        if target.exists():
            break
        done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
        if done.returncode:
            raise MeasureError(f"commit {RELEASE} could not be installed:\n{done.stderr[-600:]}")
    return dataclasses.replace(runner, package=target)


def sections(runner: Runner, machine: Result) -> Iterator[Table]:
    """An inversion of each section of the yardstick, by the schedule that both sides have."""
    old, table = _installed(runner), Table(f"Whole inversions, beside {RELEASE}")
    for name, make in list(yardstick.SECTIONS.items())[: 1 if runner.quick else None]:
        section = yardstick.miniature() if runner.quick else make(runner.public_data())
        data = runner("on_sections.observed", section)["data"]
        ours = runner("on_sections.inversion", section, data, 2, cache=f"new {name}")
        theirs = old("on_sections.inversion", section, data, 1, cache=f"old {name}")
        if theirs["from"].parent != old.package or ours["from"].parent != ROOT:
            raise MeasureError(f"the two sides ran {ours['from']} and {theirs['from']}")
        (first, second), (before,) = ours["seconds"], theirs["seconds"]
        table.rows.append(
            {"case": name, "s": first, "release s": before, "ratio": first / before}
            | {"compiling": 1 - second / first, "cores": ours["cores"][1]}
            | {"errors": pair(ours["errors"]), "release's": pair(theirs["errors"])}
        )
        print(table.rows[-1], file=sys.stderr, flush=True)
    table.notes.append("Compiling is the share that a second run in the same process saves.")
    table.notes.append("Cores are those busy in that second run. Errors are of speed, density.")
    yield table


def demo(runner: Runner, machine: Result) -> Iterator[Table]:
    """What `make demo` runs."""
    yield _beside(runner, ["demo"], ["demo"], None)


def marmousi(runner: Runner, machine: Result) -> Iterator[Table]:
    """The paper's largest case, with the settings that the release's run "ROM" has."""
    folder = runner.public_data() / "marmousi2" / "original"
    case = ["marmousi", "--data", str(folder), "--only"]
    yield _beside(runner, [*case, "ROM tuned"], [*case, "ROM"], PATIENCE)


def pair(errors: dict[str, float]) -> str:
    """Error ratios, as a table's entry."""
    return ", ".join(f"{value:.3f}" for value in errors.values())


def _beside(runner: Runner, arguments: list[str], old: list[str], patience: float | None) -> Table:
    ours = _command(runner, arguments, None)
    theirs = _command(_installed(runner), old, patience and patience * ours["s"])
    table = Table(f"romwave run {arguments[0]}, beside {RELEASE}")
    table.rows += [{"side": "working tree"} | ours | {"ratio": ours["s"] / theirs["s"]}]
    table.rows += [{"side": RELEASE} | theirs]
    if "ROM" not in theirs:
        table.notes.append("The release was ended before its result, so the true ratio is lower.")
    return table


def _command(runner: Runner, arguments: list[str], limit: float | None) -> Result:
    """Seconds, memory and error ratios of `romwave run`."""
    folder = Path(tempfile.mkdtemp(dir=runner.scratch))
    command = [sys.executable, "-P", "-m", "romwave", "run", *arguments, "-o", folder / "out"]
    print("  romwave run", arguments[0], file=sys.stderr, flush=True)
    with (folder / "log").open("w") as log:
        began, environment = time.perf_counter(), runner.environment(folder.name + " cache")
        process = subprocess.Popen(command, env=environment, stdout=log, stderr=log)
        while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
            if late := limit is not None and time.perf_counter() - began > limit:
                process.kill()
            time.sleep(1 if late else 0.05)
    process.returncode, seconds = os.waitstatus_to_exitcode(ended[1]), time.perf_counter() - began
    peak = ended[2].ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    found, lines = {"s": seconds, "GB": peak / 1e9}, (folder / "log").read_text().splitlines()
    if process.returncode and limit is not None and seconds > limit:
        return found | {"last words": " ".join(lines[-1:])[:60]}
    if process.returncode:
        raise MeasureError(f"romwave run {arguments[0]} failed:\n" + "\n".join(lines[-12:]))
    runs = json.loads((folder / "out" / "summary.json").read_text())["runs"]
    return found | {name: pair(run["error_ratios"]) for name, run in runs.items()}
