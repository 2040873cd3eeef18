"""Shows how a run goes: a bar on a terminal, and plain lines in a log."""

import statistics
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from rich import box
from rich.progress import BarColumn, MofNCompleteColumn, Progress, SpinnerColumn, TextColumn
from rich.table import Column, Table

from romwave.cases.versions import remark
from romwave.cli.console import brief, duration, plain_console

if TYPE_CHECKING:
    from romwave.inverse.inversion import Inversion
    from romwave.inverse.state import State


def time_left(history: Sequence[dict[str, float]], steps: Sequence[int]) -> float:
    """Seconds until a schedule of these record lengths ends, at the pace of recent iterations.

    The low median leaves out the iterations that compiled code.
    """
    pace = statistics.median_low(row["seconds"] / row["num_steps"] for row in history[-6:])
    return pace * sum(steps[len(history) :])


class Display:
    """The listener of `run_experiment`."""

    def __init__(self, quiet: bool) -> None:
        self._console = plain_console(stderr=True, quiet=quiet)
        self._bar: Progress | None = None
        self._name, self._steps, self._bound = "", [], ""

    def note(self, text: str) -> None:
        """Print a line."""
        self._console.print(text, soft_wrap=True)

    def begin(self, name: str, inversion: "Inversion", state: "State") -> None:
        """Report a run's settings, and start its bar."""
        self._name, self._steps = name, [stage.num_steps for stage in inversion.schedule]
        self._bound = "" if inversion.settings["strategy"] == "Schedule" else "up to "
        resumed = f", resumed after iteration {state.iteration}" if state.iteration else ""
        self.note(f"\n{name}{resumed}")
        for key, value in inversion.settings.items():
            text = f"{value / 1e9:.2g} GB" if key == "memory" else brief(value)
            for line in value if key == "measurements" else [text] * (key != "calibration"):
                self.note(f"  {key:<11} {line}")
        if self._console.is_terminal and not self._console.quiet and state.status is None:
            self._bar = Progress(
                SpinnerColumn(),
                BarColumn(bar_width=16),
                MofNCompleteColumn(),
                TextColumn("{task.description}", markup=False),
                console=self._console,
                refresh_per_second=2,
            )
            self._bar.add_task("compiling", total=len(self._steps), completed=state.iteration)
            self._bar.start()

    def advance(self, state: "State") -> None:
        """Report an iteration."""
        last, (done, reason) = state.history[-1], state.decisions[-1]
        errors = [f"{value:.3f}" for key, value in last.items() if key.startswith("error_")]
        parts = [f"objective {last['objective']:.3e}"]
        parts += [f"errors {' '.join(errors)}"] if errors else []
        left = f"{self._bound}{duration(time_left(state.history, self._steps))} left"
        parts += [state.status or left]
        if self._bar is None:
            count = f"{state.iteration}/{len(self._steps)}"
            took = f"{last['num_steps']} steps in {last['seconds']:.1f} s"
            self.note("  ".join([self._name, count, took, *parts]))
            if done == state.iteration and not state.status:
                self.note(f"  {reason}")
            return
        task = self._bar.task_ids[0]
        self._bar.update(task, completed=state.iteration, description="  ".join(parts))
        if state.status:
            self.close()

    def close(self) -> None:
        """Give the terminal back."""
        if self._bar is not None:
            self._bar.stop()
            self._bar = None


def print_summary(summary: dict[str, Any]) -> None:
    """Print the table of runs."""
    profile = (summary["depth_profile"] or {}).get("error_ratios") or {}
    table = Table(Column("", overflow="fold"), box=box.SIMPLE_HEAD)
    for heading in (*(f"{name}\nerror\nratio" for name in profile), "iterations", "time", "fits"):
        table.add_column(heading, justify="right", no_wrap=True)
    for name, run in summary["runs"].items():
        ratios = [f"{run['error_ratios'][key]:.3f}" for key in profile]
        fits = {True: "yes", False: "no", None: ""}[run["fits"]]
        table.add_row(name, *ratios, str(run["iterations"]), duration(run["seconds"]), fits)
    if profile:
        table.add_row("best depth-only profile", *(f"{ratio:.3f}" for ratio in profile.values()))
    console = plain_console()
    console.print(table)
    for name, run in summary["runs"].items():
        if said := remark(run):
            console.print(f"{name}: {said}; --overwrite runs it again.", soft_wrap=True)
        if "misfit" in (traces := run.get("traces", {})):
            console.print(f"{name}: {_scores_in_words(traces)}.", soft_wrap=True)
        if run.get("prior"):
            console.print(f"{name}: the prior is {run['prior']}.", soft_wrap=True)
        if "bounds" not in run:
            console.print(f"{name}: this result has no bounds.", soft_wrap=True)
        if run["fits"] is False or run.get("finding") == "open":
            console.print(f"{name}: {run['verdict']}.", soft_wrap=True)


def _scores_in_words(traces: dict[str, Any]) -> str:
    return (
        f"on {traces['judged']} traces that it {'left out' if traces['left_out'] else 'fitted'}, "
        f"the misfit is {traces['misfit']:.3f} (start {traces['start_misfit']:.3f}) and the median "
        f"correlation {traces['correlation']:.2f} (start {traces['start_correlation']:.2f})"
    )
