"""What an inversion was asked to do, and the problem that each stage makes of that."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np

from romwave.inverse.measurements import Measurements
from romwave.inverse.objectives.base import FwiObjective, Objective
from romwave.inverse.objectives.naming import ObjectiveLike, build_objectives
from romwave.inverse.objectives.projected import Projected
from romwave.inverse.objectives.rivals import LowPassed
from romwave.inverse.objectives.rom import CholeskyObjective, Rank, with_floor
from romwave.inverse.objectives.viewed import ViewedFwi
from romwave.inverse.optimisers.base import Optimiser
from romwave.inverse.parameters.basis import Basis
from romwave.inverse.parameters.penalties import Penalty
from romwave.inverse.parameters.space import BasisSpace, Space, Vector
from romwave.inverse.parameters.variation import lacks_trend
from romwave.inverse.problem import Problem, Solved, medium_of
from romwave.inverse.stage_penalties import bedding_of, link_of, variation_of
from romwave.inverse.state import Stage, State
from romwave.inverse.strategy.observed import observe
from romwave.inverse.verdict import Verdict, judge
from romwave.observe.aperture import Geometry, geometry
from romwave.observe.grid_error import CORRECTED_FLOOR, error_in
from romwave.physics.medium import Medium, with_fields
from romwave.rom.floor import default_floor, rounding_floor
from romwave.rom.gramians import Matrices
from romwave.rom.model import checked_floor
from romwave.solver.compute import Compute, agreed, real_type
from romwave.solver.contour import data_contour
from romwave.solver.plan import plan
from romwave.solver.sides import Surround, grown, surround
from romwave.solver.simulate import simulate_matrices
from romwave.survey.data import Data

Report = dict[str, Any]

STILL_GAINING = 0.1  # a run whose last step gains more than this share was cut short
ROM_STAKE = 0.4  # of FWI's penalty against noise: the floor already hides some of it


class Task:
    """An inversion's inputs, as a strategy sees them. `Inversion` makes it.

    Attributes:
        data: The observed ones, made symmetric if they should be, less the start's grid error.
        start: The medium that the inversion begins with.
        objectives: Those that a stage can name, on the whole record.
        optimiser: What takes the iterations.
        floors: One for each layer, if the user gave such a list.
    """

    def __init__(
        self,
        data: Data | Measurements,
        start: Medium,
        spaces: Callable[[Basis | None], tuple[Space, Report]],
        objective: ObjectiveLike | Sequence[ObjectiveLike],
        floor: float | Sequence[float] | None,
        rank: Rank,
        penalties: tuple[Penalty, ...],
        optimiser: Optimiser,
        compute: Compute,
    ) -> None:
        self.start, self.optimiser, self.compute = start, optimiser, compute
        self._measured = measured = data if isinstance(data, Measurements) else None
        data = data.data if isinstance(data, Measurements) else data
        self._sides = plan(start, data.survey, None, compute)
        self._build_space, self._spaces = spaces, [(cast(Basis | None, None), *spaces(None))]
        self._penalties, self._named = penalties, objective
        self._rank: Rank = rank
        self._floor, self.floors = _floors(floor)
        self._observed = observe(data, start, compute, measured and measured.noise)
        self._uncorrected = self.data = self._observed.data
        self.objectives = build_objectives(objective, self.data, self._floor, rank)
        self._built: tuple[Stage, np.ndarray | None, Objective, float] | None = None
        self._solved: tuple[Vector, tuple[int, Surround], Solved] | None = None
        self._of_start: Matrices | None = None
        self._basis_is_free = self._may_link = self._may_use_fwi = (
            False  # whether a strategy may choose them
        )
        self._limits_penalties = False
        self._start_misfit: tuple[Objective, np.ndarray] | None = None

    @functools.cached_property
    def _layout(self) -> Geometry:
        return geometry(self.start, self.data.survey)

    @functools.cached_property
    def _compacts(self) -> bool:
        """Whether sediments should be taken to grow faster with depth."""
        return self._layout.normal == 0 and lacks_trend(self.start)

    @property
    def _renews(self) -> bool:
        """Whether a decision's `correct` changes the data."""
        return bool(self._observed.correction) or self._measured is not None

    def _correct(self, always: bool) -> None:
        """Take the error of the start's grid out of the data, if they show it or `always`."""
        observed = self._observed.corrected(self.start, self.simulated(), self.compute, always)
        if observed.correction:
            self._observed, self.data, floor = observed, observed.data, self._floor
            if floor is None and self._rank is None:
                floor = default_floor(self.data.matrices, CORRECTED_FLOOR)
            self.objectives = build_objectives(self._named, self.data, floor, self._rank)

    def _entry(self, basis: Basis | None) -> tuple[Space, Report]:
        if not any(known == basis for known, *_ in self._spaces):
            self._spaces.append((basis, *self._build_space(basis)))
        return next((space, report) for known, space, report in self._spaces if known == basis)

    def space(self, stage: Stage) -> Space:
        """From a stage's unknowns to media."""
        return self._entry(stage.basis)[0]

    def medium(self, state: State) -> Medium:
        """The medium of a state."""
        return medium_of(self.space(state.stage), jnp.asarray(state.unknowns))

    def simulated(self, state: State | None = None) -> Matrices:
        """The whole record in a state's medium, or in the start, on the inversion's grid."""
        steps = self.data.survey.num_steps
        if state is not None:
            problem = self._problem(state.stage.basis, self.objectives[0], steps, state.unknowns)
            known = self._solved
            if known is None or known[0] is not state.unknowns or known[1][0] != steps:
                self._solved = None
                self._keep(
                    state.unknowns, problem, self.optimiser.simulate(problem, state.unknowns)
                )
            return cast(Any, self._solved)[2].matrices
        if self._of_start is None:
            space = self._entry(None)[0]
            if isinstance(space, BasisSpace):
                zeros = jax.device_put(np.zeros(space.size))
                problem = self._problem(None, self.objectives[0], steps, zeros)
                self._of_start = self.optimiser.simulate(problem, zeros).matrices
            else:
                survey = self.data.survey
                self._of_start = simulate_matrices(self.start, survey, self._sides, self.compute)
        return self._of_start

    def observed(self, correction: np.ndarray | None) -> Data:
        """The data, less a state's `correction` for the grid's error."""
        if correction is None:
            return self.data
        matrices = self._uncorrected.matrices
        less = jax.device_put((np.asarray(matrices) - correction).astype(matrices.dtype))
        return with_fields(self.data, matrices=less)

    def objective(self, stage: Stage, correction: np.ndarray | None) -> tuple[Objective, float]:
        """A stage's objective on the whole record's matrices, and the misfit that noise leaves."""
        known = self._built
        if known is None or known[0] != stage or known[1] is not correction:
            objective = self._staged(stage, correction)
            known = stage, correction, objective, self._observed.noise_misfit(objective)
            self._built = known
        return known[2:]

    def _staged(self, stage: Stage, correction: np.ndarray | None) -> Objective:
        objective, floor = self.objectives[stage.objective], stage.floor
        data = None if correction is None else self.observed(correction)
        if self._measured is not None:
            data = data or self.data
        if stage.balanced or (type(objective) is FwiObjective and self._measured is not None):
            view, unsure = (
                (self._measured.view, self._measured.unsure) if self._measured else (None, None)
            )
            noise = self._observed.noise if stage.noisy else None
            return ViewedFwi(data or self.data, stage.num_steps, stage.band, view, unsure, noise)
        if data is not None and isinstance(objective, CholeskyObjective) and self._rank is None:
            # The corrected data are no medium's, so their mass matrix may need more.
            least = float(objective.floor) if floor is None else floor
            floor = default_floor(data.matrices, least, np.array(stage.num_steps, np.int32))
            floor = agreed(floor, self.compute)
        objective = with_floor(objective, floor)
        if data is not None and self._measured is not None and self._measured.projector:
            inner = objective._windowed(stage.num_steps, data)
            return Projected(data, inner, self._measured.projector.below(stage.band))
        if stage.band is not None:
            objective = objective if data is None else with_fields(objective, data=data)
            return LowPassed(objective, stage.band, stage.num_steps)
        return objective._windowed(
            stage.num_steps, data or (None if floor is None else objective.data)
        )

    def problem(self, state: State) -> Problem:
        """What a state's stage minimises."""
        stage, (objective, noise) = state.stage, self.objective(state.stage, state.correction)
        problem = self._problem(stage.basis, objective, stage.num_steps, state.unknowns, noise)
        if self._limits_penalties:
            problem = dataclasses.replace(problem, at_start=self._at_start(problem))
        penalties = problem.penalties
        if self._may_link:
            penalties = variation_of(stage, stage.link == "gardner" and self._compacts)
            penalties += bedding_of(state, problem.space, self._layout.wavelength)
            if stage.noisy:
                share = self._fitted_share(stage) * (1.0 if stage.balanced else ROM_STAKE)
                problem = dataclasses.replace(problem, least_stake=np.array(noise * share))
        penalties = (*penalties, *link_of(stage))
        return dataclasses.replace(problem, penalties=penalties, smooth=stage.smooth)

    def _fitted_share(self, stage: Stage) -> float:
        """Twice the share of the noise that the unknowns could fit, and at most one."""
        size = self.data.matrices.shape[1]
        return min(1.0, 2 * self.space(stage).size / (stage.num_steps * size * (size + 1) / 2))

    def _at_start(self, problem: Problem) -> np.ndarray:
        if self._start_misfit is None or self._start_misfit[0] is not problem.objective:
            self._start_misfit = problem.objective, np.array(problem.misfit(self.simulated()))
        return self._start_misfit[1]

    def verdict(self, state: State, num_steps: int | None = None) -> Verdict:
        """How well a state's medium explains the record, or its first time steps."""
        times = self.data.survey.times[: None if num_steps is None else num_steps + 1]
        gaining = bool(state.history) and state.history[-1].get("gain", 1) > STILL_GAINING
        return judge(*self._compared(state), np.asarray(times), gaining)

    def _compared(self, state: State) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The observed data, the state's, the start's and noise, at the measured pairs."""
        observed = self.observed(state.correction).matrices
        known = 1.0 if self._measured is None else self._measured.view.known(observed.shape[1])
        matrices = observed, self.simulated(state), self.simulated(), self._observed.noise
        return cast(Any, tuple(agreed(np.asarray(x) * known, self.compute) for x in matrices))

    def is_exact(self, state: State) -> bool:
        """Whether a state's medium explains its window up to rounding."""
        window = slice(state.stage.num_steps + 1)
        observed = np.asarray(self.observed(state.correction).matrices)[window]
        left = np.linalg.norm(np.asarray(self.simulated(state))[window] - observed)
        share = agreed(float(left / np.linalg.norm(observed)), self.compute)
        return share < 10 * rounding_floor(observed.dtype)

    def _problem(
        self,
        basis: Basis | None,
        objective: Objective,
        num_steps: int,
        unknowns: Vector,
        noise: float = 0.0,
    ) -> Problem:
        space, survey, sides = self._entry(basis)[0], objective.data.survey, self._sides
        dtype = real_type(self.compute)
        if sides.follows_speed:
            needed = surround(medium_of(space, unknowns), survey, None, survey.times[-1], dtype)
            sides = grown(sides, needed)
        return Problem(
            space,
            objective,
            self._penalties,
            np.asarray(noise, float),
            np.asarray(num_steps),
            data_contour(survey, dtype, num_steps),
            sides,
            self.compute,
        )

    def _renewed(self, state: State) -> State:
        """The state with the correction of its own medium, if there is one to measure."""
        if not self._renews:
            return state
        medium, simulated = self.medium(state), self.simulated(state)
        if self._measured is None:
            found = error_in(medium, self.data.survey, simulated, self.compute)
            return state if found is None else dataclasses.replace(state, correction=found)
        left, calibration = self._measured.unexplained(medium)
        found = np.asarray(self._uncorrected.matrices) - np.asarray(simulated) - left
        found = agreed(found, self.compute)
        return dataclasses.replace(state, correction=found, calibration=calibration)

    def _keep(self, unknowns: Vector, problem: Problem, solved: Solved | None) -> None:
        """Remember one simulation, which the next step or the strategy may need."""
        self._solved = solved and (unknowns, (int(problem.num_steps), problem.sides), solved)

    def _take(self, unknowns: Vector, problem: Problem) -> Solved | None:
        known, self._solved = self._solved, None
        setup = int(problem.num_steps), problem.sides
        return known[2] if known and known[0] is unknowns and known[1] == setup else None


def _floors(given: Any) -> tuple[float | None, list[float] | None]:
    """The floor with which objectives are built and checked, and those of the layers, if given."""
    if not isinstance(given, list | tuple | np.ndarray) or np.ndim(given) != 1 or not len(given):
        return cast(float | None, given), None  # the objectives check it
    floors = [checked_floor(item) for item in given]
    return min(floors), floors
