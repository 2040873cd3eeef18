"""Damped Gauss-Newton with a line search."""

import copy
import dataclasses
import functools
import logging
from typing import Any, ClassVar, Literal, NamedTuple, cast

import jax.numpy as jnp
import numpy as np

from romwave._arrays import count
from romwave._limits import ITERATIONS
from romwave._remembering import remembered
from romwave.inverse.jacobian.columns import PatchJacobian
from romwave.inverse.jacobian.normal import (
    Normal,
    dense_normal,
    dense_plan,
    free_normal,
    gradient_only,
    matrix_bytes,
    working_bytes,
)
from romwave.inverse.jacobian.reuse import kept, nothing_kept, renewed
from romwave.inverse.optimisers.base import FailedStep, Optimiser, Update
from romwave.inverse.optimisers.line_search import line_search
from romwave.inverse.optimisers.step import Regulariser, solve_step
from romwave.inverse.parameters.space import BasisSpace, Vector
from romwave.inverse.priors.base import Fit
from romwave.inverse.problem import Problem, Solved
from romwave.solver.compute import Compute, agreed, real_type, require_memory
from romwave.solver.sides import Surround
from romwave.survey.survey import Survey

log = logging.getLogger("romwave")

MOST_DENSE = 10_000  # unknowns, beyond which steps are matrix-free
MOST_DENSE_AUTODIFF = 100  # each column costs a solve; conjugate gradients take fewer
MOST_IN_DOUBLE = 2000  # unknowns, beyond which the matrix is factored in the Jacobian's precision
FALL = 2.0  # the damping falls by this after a good step, and rises by it after a poor one
GOOD, POOR = 0.48, 0.3  # their best lengths; a sketch alone halves that
LEAST_DAMPING = 1e-3  # of the first; below it, steps fit what the basis cannot represent
RISE = 0.04  # of the spectrum, by which an adaptive weight moves on for each such fall
SMALL_WAVES = 4e8  # bytes, up to which every trial of a line search keeps its waves


class Route(NamedTuple):
    """How the normal equations of a problem are formed, and in what precision they are factored."""

    patches: PatchJacobian | None
    dense: bool
    rows: int
    dtype: np.dtype
    memory: float
    factored: np.dtype

    def solve(self, problem: Problem, unknowns: Vector, kept: bool = True) -> Solved:
        """Simulate, and keep the waves if they serve."""
        patches = self.patches
        if patches is None or patches.apart or not (kept or patches.wave_bytes < SMALL_WAVES):
            return Solved(problem.matrices(unknowns))
        return patches.solve(problem, unknowns, kept=kept)


@remembered
def _patches(
    space: BasisSpace,
    survey: "_Same",
    sides: Surround,
    dtype: np.dtype,
    compute: Compute,
    reserved: float,
) -> PatchJacobian:
    return PatchJacobian(copy.copy(space), survey.item, sides, dtype, compute, reserved)


@dataclasses.dataclass(frozen=True, eq=False)
class _Same:
    """Equal to another that holds the very same survey."""

    item: Survey

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Same) and other.item is self.item


@dataclasses.dataclass(frozen=True, kw_only=True)
class GaussNewton(Optimiser):
    """Gauss-Newton steps with falling damping and a line search.

    The damping halves after each good step, down to a thousandth of the first. With thousands of
    unknowns, forming the matrix is most of a step. One that reuses it costs about half as much, but
    the line search often shortens it, and a gain of over 15 % drops the matrix. Checkpoints then
    hold it too, at 8 bytes times the unknowns squared.

    Args:
        jacobian: "reciprocity" takes the Jacobian from the forward waves. "autodiff" takes a solve
            for each column or product; it is the reference, and works for any parameterisation.
        solver: "dense" forms a sketch of the normal equations, and "cg" only applies them, in
            preconditioned conjugate gradients. "auto" is dense up to 10,000 unknowns.
        damping: The first weight on the step, relative to the mean diagonal of the normal
            equations, and over the window's share of the record. It falls after every good step.
            Zero turns it off.
        smoothness: The share of the damping that acts on the step's differences, not its values.
        jacobian_dtype: The Jacobian's precision. Waves and objectives keep that of `Compute`.
        cg_steps: The most conjugate-gradient steps in one iteration.
        reuse: How many more steps a dense matrix may serve, with a new gradient and a BFGS update.
            It is formed anew after a large gain, and in each stage. It pays only where steps change
            the waves little.
        fraction: If given, the damping is the paper's adaptive weight: the matrix's eigenvalue at
            this fraction of its spectrum, largest first. The fraction rises after every good step,
            and is scaled by the window's share of the record, which sees that share of the medium.
    """

    jacobian: Literal["reciprocity", "autodiff"] = "reciprocity"
    solver: Literal["auto", "dense", "cg"] = "auto"
    damping: float = 1.0
    smoothness: float = 1.0
    jacobian_dtype: Literal["float32", "float64"] = "float32"
    cg_steps: int = 25
    reuse: int = 0
    fraction: float | None = None

    effort: ClassVar[int] = 1

    def __post_init__(self) -> None:
        for name, choices in (
            ("jacobian", ("reciprocity", "autodiff")),
            ("solver", ("auto", "dense", "cg")),
            ("jacobian_dtype", ("float32", "float64")),
        ):
            if getattr(self, name) not in choices:
                raise ValueError(f"{name} must be one of {choices}, not {getattr(self, name)!r}")
        if not 0 <= self.damping < np.inf:
            raise ValueError(f"damping must be zero or more, not {self.damping}")
        if not 0 <= self.smoothness <= 1:
            raise ValueError(f"smoothness must lie between 0 and 1, not {self.smoothness}")
        if self.fraction is not None and not (0 <= self.fraction <= 1 and self.damping):
            raise ValueError(
                f"fraction must lie between 0 and 1, with damping, not {self.fraction}"
            )
        ITERATIONS.check(count(self.cg_steps, "cg_steps"), "cg_steps")
        count(self.reuse, "reuse", least=0)

    def route(self, problem: Problem) -> Route:
        """Choose the Jacobian and the solver, or refuse a problem that cannot fit in memory."""
        space, compute, size = problem.space, problem.compute, problem.space.size
        dtype = min(np.dtype(self.jacobian_dtype), real_type(compute))
        rows, patches = max(4 * size, 8000), None
        by_reciprocity = self.jacobian == "reciprocity" and isinstance(space, BasisSpace)
        most = MOST_DENSE if by_reciprocity else MOST_DENSE_AUTODIFF
        dense = self.solver == "dense" or (self.solver == "auto" and size <= most)
        if by_reciprocity:
            reserved = matrix_bytes(size) if dense else 0.0
            patches = _patches(
                cast(BasisSpace, space),
                _Same(problem.survey),
                problem.sides,
                dtype,
                compute,
                reserved,
            )
        if not dense and patches is not None and patches.passes > 1:
            patches = None
        memory = (
            dense_plan(problem, patches, rows, dtype)[1]
            if dense
            else working_bytes(problem, patches)
        )
        remedy = "Use fewer unknowns, sensors or time steps" + (", or solver='cg'" if dense else "")
        require_memory(memory, compute, f"a Gauss-Newton step on {size} unknowns", remedy)
        factored = dtype if size > MOST_IN_DOUBLE else np.dtype(jnp.result_type(float))
        return Route(patches, dense, rows, dtype, memory, factored)

    def check_size(self, unknowns: int, compute: Compute) -> None:
        if self.solver == "dense" or (self.solver == "auto" and self.jacobian == "reciprocity"):
            job = f"a Gauss-Newton step on the finest basis, of {unknowns} unknowns,"
            require_memory(matrix_bytes(unknowns), compute, job, "Set a basis, or solver='cg'")

    def describe(self, problem: Problem) -> dict[str, Any]:
        """What `route` chooses, for the report."""
        route = self.route(problem)
        if self.jacobian == "reciprocity" and route.patches is None:
            basis = isinstance(problem.space, BasisSpace)
            cause = (
                "the waves do not fit in memory"
                if basis
                else "the unknowns are not those of a basis"
            )
            log.warning("Jacobians come from autodiff, not from reciprocity, because %s", cause)
        return {
            "optimiser": "Gauss-Newton",
            "jacobian": "autodiff" if route.patches is None else "reciprocity",
            "solver": "dense" if route.dense else "cg",
            "damping": self.damping,
            "smoothness": self.smoothness,
            "reuse": self.reuse if route.dense else 0,
            "memory": route.memory,
        }

    def normal(self, problem: Problem, unknowns: Vector, solved: Solved, key: np.ndarray) -> Normal:
        """The normal equations at some unknowns, whose simulation is given."""
        route = self.route(problem)
        if route.dense:
            return dense_normal(
                problem, unknowns, solved, route.patches, route.rows, route.dtype, key
            )
        return free_normal(problem, unknowns, solved, route.patches, key)

    def simulate(self, problem: Problem, unknowns: Vector) -> Solved:
        """The data of some unknowns, by the compiled code that the steps will need anyway."""
        return self.route(problem).solve(problem, unknowns, kept=False)

    def init(self, unknowns: Vector) -> dict[str, Any]:
        """The state before the first iteration."""
        state = {"damping": np.asarray(self.damping, float), "length": np.ones(())}
        return state | nothing_kept() if self.reuse else state

    def restart(self, unknowns: Vector, state: dict[str, Any]) -> dict[str, Any]:
        """The state for a new stage, whose new data the last model knew nothing of."""
        return self.init(unknowns) | {
            "damping": np.minimum(self.damping, FALL * np.asarray(state["damping"])),
            "length": state["length"],
        }

    def _model(
        self, problem: Problem, unknowns: Vector, state: dict, solved: Solved, key: np.ndarray
    ) -> tuple[float, Normal, Regulariser]:
        """The misfit, its quadratic model, and the damping and penalties that go with them."""
        misfit, values = solved.misfit(problem), problem.penalty_values(unknowns)
        if not np.isfinite(misfit):
            raise FailedStep(
                "the objective is not finite in the current medium. For a ROM objective, that "
                "means that its mass matrix cannot be factored: raise the floor"
            )
        if self.reuse and state["uses_left"]:
            patches = self.route(problem).patches
            normal = renewed(state, gradient_only(problem, unknowns, solved, patches))
        else:
            normal = self.normal(problem, unknowns, solved, key)
        moved = bool(np.asarray(unknowns).any())
        fit = Fit(problem.stake(misfit), normal.eigenvalue, moved, problem.variance(misfit))
        weights = [p.weigh(fit, value) for p, value in zip(problem.penalties, values, strict=True)]
        weights = agreed(np.asarray(weights, float), problem.compute)
        damping = np.asarray(state["damping"], float)
        share = float(problem.num_steps / problem.survey.num_steps)
        if self.fraction is not None:
            fraction = max(0.0, self.fraction + RISE * float(np.log2(self.damping / damping)))
            relative = normal.eigenvalue(share * fraction) / float(jnp.mean(normal.diagonal))
            damping = np.asarray(agreed(relative, problem.compute))
        else:
            # Unknowns beyond the window lower the mean diagonal. With too little damping, the
            # first step from a poor start leaves slow pockets that later steps cannot remove.
            damping = np.asarray(damping / share)
        regulariser = Regulariser(
            problem.space,
            problem.penalties,
            weights,
            unknowns,
            damping,
            self.smoothness * problem.smooth,
        )
        return misfit, normal, regulariser

    def matrices(
        self, problem: Problem, unknowns: Vector, state: dict, key: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The dense Gauss-Newton matrices of the misfit, and of the damping and penalties."""
        dense = dataclasses.replace(self, solver="dense", reuse=0)
        solved = dense.route(problem).solve(problem, unknowns)
        _, normal, regulariser = dense._model(problem, unknowns, state, solved, key)
        zeros = jnp.zeros((len(unknowns),) * 2)
        extra, _ = regulariser.relative_to(normal).added_to(zeros, zeros[0])
        return np.asarray(normal.matrix), np.asarray(extra)

    def step(
        self,
        problem: Problem,
        unknowns: Vector,
        state: dict,
        solved: Solved | None,
        key: np.ndarray,
    ) -> Update:
        """One iteration."""
        route, unknowns = self.route(problem), cast(Vector, np.asarray(unknowns))
        if solved is None or (solved.waves is None and route.patches and not route.patches.apart):
            solved = route.solve(problem, unknowns)
        misfit, normal, regulariser = self._model(problem, unknowns, state, solved, key)
        lowest = problem.space._feasible(np.full_like(unknowns, -np.inf))
        least = cast(Vector, lowest - unknowns) if np.isfinite(lowest).any() else None
        step, fall = solve_step(normal, regulariser, self.cg_steps, least, route.factored)
        # Left on shared devices, the step would recompile all that it reaches.
        step, fall = agreed(np.asarray(step), problem.compute), agreed(float(fall), problem.compute)
        if not np.isfinite(step).all():
            raise FailedStep(
                "the Gauss-Newton step is not finite: the residual or a penalty has no finite "
                "derivative here, or the data do not see the inverted region"
            )
        slope = agreed(-2 * float(np.asarray(normal.gradient) @ step), problem.compute)
        matrix = normal if self.reuse and normal.matrix is not None else None
        del normal  # and with it the waves of matrix-free products
        trials, first = {0.0: solved}, float(state["length"])
        small = route.patches is None or route.patches.wave_bytes < SMALL_WAVES

        def moved(length: float) -> Vector:
            return cast(Vector, problem.space._feasible(np.asarray(unknowns + length * step)))

        @functools.cache
        def penalty(length: float) -> float:
            return float(np.asarray(regulariser.weights) @ problem.penalty_values(moved(length)))

        def merit(length: float) -> float:
            if length not in trials:
                # The next iteration needs the waves of the chosen length, usually the first.
                trials[length] = route.solve(problem, moved(length), small or length == first)
            return trials[length].misfit(problem) + penalty(length)

        def expected(length: float) -> float:
            return slope * length + (fall - slope) * length**2 + penalty(0.0) - penalty(length)

        length, best = line_search(merit, expected, first) if misfit > 0 else (0.0, 1.0)
        record = {
            "objective": trials[length].misfit(problem),
            "objective_before": misfit,
            "gain": (merit(0.0) - merit(length)) / problem.explicable(misfit) if length else 0.0,
            "step_length": length,
            "damping": float(regulariser.damping),
        }
        factor = FALL**3 if not length else FALL if best < POOR else 1 if best < GOOD else 1 / FALL
        damping = np.maximum(
            np.asarray(state["damping"], float) * factor, LEAST_DAMPING * self.damping
        )
        after = {"damping": damping, "length": np.asarray(max(best, GOOD) if length else 1.0)}
        if self.reuse:
            uses_left = int(state["uses_left"]) - 1 if state["uses_left"] else self.reuse
            after |= kept(matrix, length * step, uses_left, record["gain"])
        return Update(moved(length), after, record, trials[length])
