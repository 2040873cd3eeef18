"""The commands `run`, `invert` and `simulate`."""

import contextlib
import dataclasses
import functools
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from romwave.cli.console import duration
from romwave.cli.devices import (
    Coordinator,
    Devices,
    Distributed,
    Dtype,
    Memory,
    NumProcesses,
    ProcessId,
    start_devices,
)

if TYPE_CHECKING:
    from romwave.cases.experiment import Experiment

CaseName = Annotated[
    str,
    typer.Argument(
        metavar="CASE", help="A built-in case such as demo, a TOML file, or a result to run again."
    ),
]
Inputs = Annotated[
    Path | None,
    typer.Option(
        "--data",
        metavar="DIR",
        help="The folder of the case's input files. It is searched up to four folders down.",
    ),
]
InputsArgument = Annotated[
    Path | None, typer.Argument(metavar="DATA_DIR", help="The same as --data.")
]
Output = Annotated[
    Path | None, typer.Option("-o", "--output", metavar="DIR", help="By default out/CASE.")
]
Only = Annotated[
    list[str] | None, typer.Option(metavar="RUN", help="Do this run only; may be repeated.")
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace what is there already.")]
Quiet = Annotated[bool, typer.Option("-q", "--quiet", help="Show no progress.")]


def run(
    context: typer.Context,
    case: CaseName,
    folder: InputsArgument = None,
    output: Output = None,
    data: Inputs = None,
    only: Only = None,
    overwrite: Overwrite = False,
    quiet: Quiet = False,
    dtype: Dtype = None,
    memory: Memory = None,
    devices: Devices = None,
    distributed: Distributed = False,
    coordinator: Coordinator = None,
    num_processes: NumProcesses = None,
    process_id: ProcessId = None,
) -> None:
    """Make a case's data and invert them.

    It writes results, a summary and figures. The same command resumes an interrupted run.

    The progress shows an upper bound on the iterations, and its first estimate of the time left
    includes compilation. A result holds no copy of its case's input files, so to run it again, name
    their folder with --data.
    """
    began, inputs = time.perf_counter(), _one_folder(folder, data)
    shared = start_devices(devices, distributed, coordinator, num_processes, process_id)
    experiment = prepare(case, inputs, dtype=dtype, memory=memory, devices=shared, code=context.obj)
    _run(experiment, output or default_folder(case), only, overwrite, quiet, began)


def invert(
    context: typer.Context,
    case: CaseName,
    file: Annotated[
        Path, typer.Argument(metavar="DATA", help="Data matrices, as simulate writes.")
    ],
    output: Output = None,
    data: Inputs = None,
    only: Only = None,
    overwrite: Overwrite = False,
    quiet: Quiet = False,
    dtype: Dtype = None,
    memory: Memory = None,
    devices: Devices = None,
    distributed: Distributed = False,
    coordinator: Coordinator = None,
    num_processes: NumProcesses = None,
    process_id: ProcessId = None,
) -> None:
    """Invert stored data with a case's start and options.

    It is run, with the file in place of the case's survey and data.
    """
    began = time.perf_counter()
    if not file.is_file():
        raise ValueError(f"there is no file {file}")
    shared = start_devices(devices, distributed, coordinator, num_processes, process_id)
    experiment = prepare(
        case, data, dtype=dtype, memory=memory, devices=shared, stored=file, code=context.obj
    )
    _run(experiment, output or default_folder(case), only, overwrite, quiet, began)


def simulate(
    context: typer.Context,
    case: CaseName,
    folder: InputsArgument = None,
    output: Annotated[
        Path | None,
        typer.Option("-o", "--output", metavar="PATH", help="A .nc file, or a folder for data.nc."),
    ] = None,
    shots: Annotated[
        str | None,
        typer.Option(
            metavar="INTERVAL",
            help="Write shot gathers instead, with samples so far apart, such as 2ms. They are in "
            "SI units from time zero, with no noise.",
        ),
    ] = None,
    data: Inputs = None,
    overwrite: Overwrite = False,
    dtype: Dtype = None,
    memory: Memory = None,
    devices: Devices = None,
    distributed: Distributed = False,
    coordinator: Coordinator = None,
    num_processes: NumProcesses = None,
    process_id: ProcessId = None,
) -> None:
    """Write a case's data matrices. By default they go to out/CASE/data.nc."""
    inputs, path = _one_folder(folder, data), output or default_folder(case)
    path = path if path.suffix.lower() == ".nc" else path / ("shots.nc" if shots else "data.nc")
    check_free(path, overwrite)
    shared = start_devices(devices, distributed, coordinator, num_processes, process_id)
    experiment = prepare(case, inputs, dtype=dtype, memory=memory, devices=shared, code=context.obj)

    import jax

    from romwave.io.results import save
    from romwave.io.units import parse_positive

    make = experiment.observation.make
    if shots:
        if (fire := experiment.observation.shots) is None:
            raise ValueError("--shots needs a case with [truth] and [survey], and no stored data")
        make = functools.partial(fire, parse_positive(shots, "time", "--shots"))
    if jax.process_index() == 0:
        path.parent.mkdir(parents=True, exist_ok=True)
    began, made = time.perf_counter(), jax.block_until_ready(make())
    if jax.process_index() == 0:
        record = experiment.data_record()
        record["seconds"] = time.perf_counter() - began
        record["recording"] = experiment.observation.report or None
        save(path, made, overwrite=overwrite, record=record)
        print(f"Wrote {path}: {made}")


def prepare(
    source: str,
    inputs: Path | None = None,
    *,
    dtype: str | None = None,
    memory: str | None = None,
    devices: list[Any] | None = None,
    stored: Path | None = None,
    code: dict[Path, str] | None = None,
) -> "Experiment":
    """Read and build a case, with what the flags change in it."""
    from romwave.cases.experiment import build
    from romwave.cases.reading import read_case, validated
    from romwave.cases.values import within

    table = read_case(source, inputs).plain()
    table["compute"] |= {k: v for k, v in {"dtype": dtype, "memory": memory}.items() if v}
    if stored is not None:
        table |= {"survey": None, "recording": None, "data": {"file": str(stored.resolve())}}
    case = validated(table)
    with within(source):
        return dataclasses.replace(build(case, devices), code=code or {})


def _run(
    experiment: "Experiment",
    output: Path,
    only: list[str] | None,
    overwrite: bool,
    quiet: bool,
    began: float,
) -> None:
    import jax
    import matplotlib

    from romwave.cases.folder import FIGURE, SUMMARY, Folder
    from romwave.cases.runner import run_experiment
    from romwave.cli.progress import Display, print_summary

    matplotlib.use("agg")
    speaks = jax.process_index() == 0
    with contextlib.closing(Display(quiet or not speaks)) as display:
        summary = run_experiment(experiment, Folder(output, overwrite), display, only or ())
    if speaks:
        print_summary(summary)
        runs = summary["runs"].values()
        parts = summary.get("conditioning", {}), *runs
        drawn = [part[key] for part in parts for key in ("figure", "bounds") if key in part]
        files = ", ".join([*(item["file"] for item in runs), SUMMARY, FIGURE, *drawn])
        print(f"In {output}, after {duration(time.perf_counter() - began)}: {files}")


def check_free(output: Path, overwrite: bool) -> None:
    """Refuse an output that is there already, before any work is spent on it."""
    if output.exists() and not overwrite:
        raise ValueError(f"{output} exists already; choose another with -o, or pass --overwrite")


def _one_folder(argument: Path | None, flag: Path | None) -> Path | None:
    if argument and flag and argument != flag:
        raise ValueError(f"two data folders are given, {argument} and {flag}; the output takes -o")
    return argument or flag


def default_folder(case: str) -> Path:
    path = Path(case)
    return Path("out") / (path.stem if path.stem.strip(". ") else path.name)
