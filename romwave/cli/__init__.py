"""The command line. A command imports JAX inside its function, so that the others start at once."""

import contextlib
import hashlib
import os
import runpy
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from romwave import __version__
from romwave.cli.bench import bench
from romwave.cli.check import check
from romwave.cli.console import complain, tidy_warnings
from romwave.cli.info import info
from romwave.cli.init import init
from romwave.cli.interrupts import INTERRUPTED, ending_at_ctrl_c, say_interrupted
from romwave.cli.migrate import migrate
from romwave.cli.plot import plot
from romwave.cli.run import invert, run, simulate

__all__ = ["main"]

# Each command is a function. Its name is the command's, and its docstring is the help.
COMMANDS = (run, check, simulate, invert, migrate, plot, info, init, bench)

_IMPORTED: list[dict] = []  # keeps the classes of imported files alive


def _version(wanted: bool) -> None:
    if wanted:
        print(f"romwave {__version__}")
        raise typer.Exit


def _root(
    context: typer.Context,
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
    modules: Annotated[
        list[Path] | None,
        typer.Option(
            "--import", metavar="FILE.py", help="Run this first, for a medium of your own."
        ),
    ] = None,
) -> None:
    """Waveform inversion with data-driven reduced order models. Try: romwave run demo

    Results go to standard output, and progress and warnings to standard error. ROMWAVE_TRACEBACK=1
    shows where an error arose. python -m romwave is the same program.
    """
    context.obj = {}
    for path in modules or ():
        if not path.is_file():
            raise ValueError(f"there is no file {path} to import")
        # Line ends do not count, so that a folder may go to another system.
        context.obj[path] = hashlib.sha256(b"\n".join(path.read_bytes().splitlines())).hexdigest()
        _IMPORTED.append(runpy.run_path(str(path), run_name=path.stem))


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status: 2 for bad input, 130 if interrupted."""
    with contextlib.suppress(KeyboardInterrupt), ending_at_ctrl_c(arguments is None) as pressed:
        try:
            status = _command(arguments, pressed)
        except Exception:
            if not pressed.is_set():
                raise
        else:
            if status != INTERRUPTED and not pressed.is_set():
                return status
    say_interrupted()
    return INTERRUPTED


def _command(arguments: Sequence[str] | None, pressed: threading.Event) -> int:
    app = typer.Typer(
        callback=_root,
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    for command in COMMANDS:
        app.command()(command)
    try:
        with tidy_warnings():
            app(args=arguments, prog_name="romwave")
    except SystemExit as stop:
        return int(stop.code or 0)
    except (ValueError, OSError, MemoryError, RuntimeError) as error:
        known = isinstance(error, ValueError | OSError) or _is_out_of_memory(error)
        if os.environ.get("ROMWAVE_TRACEBACK") or pressed.is_set() or not known:
            raise
        complain("error", _cause(error))
        return 2
    return 0


def _is_out_of_memory(error: Exception) -> bool:
    return isinstance(error, MemoryError) or "RESOURCE_EXHAUSTED" in str(error)


def _cause(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror and error.filename:
        return f"{error.filename}: {error.strerror}"
    if _is_out_of_memory(error):
        return "the memory ran out; use a smaller case, or set a lower --memory"
    return str(error).strip()
