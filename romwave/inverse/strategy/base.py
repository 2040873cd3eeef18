"""What all strategies share."""

import abc
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from romwave.inverse.state import Stage, State
from romwave.inverse.task import Task


@dataclass(frozen=True)
class Decision:
    """What a strategy does next.

    Attributes:
        reason: Why, in words. It is logged, and kept in the result.
        stage: The stage to begin. By default the present one goes on.
        status: Ends the run; see `Result.status`.
        back_to: The number of an earlier stage, from whose last medium the new stage begins.
        correct: Whether to measure the grid's error anew, in the medium that the new stage begins
            with. For a recording it renews the calibration too. It is ignored if the inversion
            corrects nothing.
        memory: Plain values that replace the state's `memory`.
    """

    reason: str
    stage: Stage | None = None
    status: str | None = None
    back_to: int | None = None
    correct: bool = False
    memory: Mapping[str, Any] | None = None


class Strategy(abc.ABC):
    """Picks the stages of an inversion, and says when it ends.

    A subclass keeps nothing in itself. What it must remember goes into a decision's `memory`, so
    that a run continues exactly from any state.
    """

    @abc.abstractmethod
    def first(self, task: Task) -> Decision:
        """The decision that gives the first stage."""

    @abc.abstractmethod
    def next(self, task: Task, state: State) -> Decision | None:
        """The decision after an iteration, or None to go on with its stage."""

    def plan(self, task: Task, first: Decision) -> tuple[Stage, ...]:
        """The stage of each iteration, as far as that can be foreseen. Progress bars show it."""
        return () if first.stage is None else (first.stage,)

    def _check(self, task: Task) -> None:  # noqa: B027
        """Raise, before anything is simulated, if it does not suit the task."""


def ending(task: Task, state: State) -> str:
    """The status of a run whose steps gain nothing more."""
    failed = state.history[-1].get("step_length") == 0
    return "stalled" if failed and not task.is_exact(state) else "converged"
