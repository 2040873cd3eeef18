"""What all optimisers share."""

import abc
from typing import Any, ClassVar, NamedTuple

import numpy as np

from romwave.inverse.parameters.space import Vector
from romwave.inverse.problem import Problem, Solved
from romwave.solver.compute import Compute


class FailedStep(ValueError):
    """An iteration led to no finite medium or objective. The run goes on from where it stood."""


class Update(NamedTuple):
    """What one iteration of an optimiser gives.

    Attributes:
        unknowns: The new ones.
        state: The optimiser's own.
        record: Numbers for the history. The objective before and after is added if it is missing.
        solved: The simulation of the new unknowns, if the optimiser has it.
    """

    unknowns: Vector
    state: Any = None
    record: dict[str, float] | None = None
    solved: Solved | None = None


class Optimiser(abc.ABC):
    """Takes the iterations of an inversion. A subclass needs only a `step`.

    Attributes:
        effort: How many of its iterations do the work of one Gauss-Newton step.
    """

    effort: ClassVar[int] = 5

    def init(self, unknowns: Vector) -> Any:
        """The state before the first iteration: a tree of arrays."""
        return None

    def restart(self, unknowns: Vector, state: Any) -> Any:
        """The state for a new stage: what was learnt of the last objective no longer holds."""
        return self.init(unknowns)

    @abc.abstractmethod
    def step(
        self, problem: Problem, unknowns: Vector, state: Any, solved: Solved | None, key: np.ndarray
    ) -> Update:
        """One iteration.

        Args:
            solved: The simulation of these unknowns, if there is one. It may be ignored.
            key: For `jax.random`; each iteration has its own.
        """

    def simulate(self, problem: Problem, unknowns: Vector) -> Solved:
        """The data of some unknowns."""
        return Solved(problem.matrices(unknowns))

    def check_size(self, unknowns: int, compute: Compute) -> None:  # noqa: B027
        """Raise if a later stage with so many coefficients of a basis would not fit in memory."""

    def describe(self, problem: Problem) -> dict[str, Any]:
        """Plain values for the inversion's settings. It may refuse the problem."""
        return {"optimiser": type(self).__name__}
