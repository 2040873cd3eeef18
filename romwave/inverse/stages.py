"""What an inversion was asked to do, and the problem that each stage makes of that."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import jax.numpy as jnp
import numpy as np

from romwave._remembering import Latest
from romwave.inverse.objectives.base import Objective
from romwave.inverse.objectives.staging import staged, staged_fwi, staged_name
from romwave.inverse.optimisers.base import Optimiser
from romwave.inverse.parameters.basis import Bases
from romwave.inverse.parameters.space import Space, Vector
from romwave.inverse.priors.base import Penalty, for_step
from romwave.inverse.problem import Problem, Solved, medium_of
from romwave.inverse.state import Stage, State
from romwave.observe.aperture import Geometry
from romwave.observe.grid_error import quiet_plan
from romwave.observe.observations import Observations
from romwave.physics.medium import Medium
from romwave.rom.gramians import Matrices
from romwave.solver.compute import Compute, agreed, real_type
from romwave.solver.contour import data_contour
from romwave.solver.sides import Surround, grown, surround
from romwave.solver.simulate import simulate_matrices
from romwave.survey.data import Data
from romwave.survey.survey import Survey

Report = dict[str, Any]


@dataclass(frozen=True, kw_only=True, eq=False)
class Stages:
    """An inversion's inputs, and the problem and the simulation of any stage."""

    observations: Observations
    start: Medium
    layout: Geometry
    objectives: tuple[Objective, ...]
    penalties: tuple[Penalty, ...]
    prior: Mapping[str, str]
    optimiser: Optimiser
    compute: Compute
    pinned: frozenset[str]
    floors: tuple[float, ...] | None
    spaces: Callable[[Bases | None, float | None], tuple[Space, Report]]
    _latest: Latest = field(default_factory=Latest, repr=False)

    @property
    def data(self) -> Data:
        """The observed matrices, made symmetric if they should be, less the start's grid error."""
        return self.observations.data

    def space(self, stage: Stage) -> Space:
        """From a stage's unknowns to media."""
        return self.spaces(stage.basis, stage.gap)[0]

    def report(self, stage: Stage) -> Report:
        """A stage's `region`, `basis`, `unknowns` and what is `inverted`, as plain values."""
        return self.spaces(stage.basis, stage.gap)[1]

    def medium(self, state: State) -> Medium:
        """The medium of a state."""
        return medium_of(self.space(state.stage), jnp.asarray(state.unknowns))

    def is_fwi(self, stage: Stage) -> bool:
        """Whether a stage fits the values as they were measured, with weights."""
        if isinstance(stage.objective, str):
            return True
        measured = self.observations.calibration is not None  # their matrices are made up in part
        return measured and bool(staged_name(self.objectives[stage.objective], self.observations))

    def survey(self, stage: Stage | None = None) -> Survey:
        """What a stage simulates: that of the data matrices, unless it fits recorded traces."""
        gathers = self.observations.gathers
        return gathers.raw if gathers and stage and self.is_fwi(stage) else self.data.survey

    def simulated(self, state: State | None = None, stage: Stage | None = None) -> Matrices:
        """The whole record in a state's medium, or in the start, on the inversion's grid.

        Args:
            stage: Whose `survey` is simulated. By default that of the data matrices.
        """
        survey = self.survey(stage)
        if state is None:

            def of_start() -> Matrices:
                return simulate_matrices(self.start, survey, self._sides(survey), self.compute)

            return self._latest.get(("start", id(survey)), of_start, survey)
        stage = dataclasses.replace(
            stage or Stage(num_steps=0),
            num_steps=self.data.survey.num_steps,
            basis=state.stage.basis,
            gap=state.stage.gap,
        )
        known = self._taken(state.unknowns, survey, stage.num_steps)
        if known is None:
            blank = self._latest.get(
                ("blank", id(survey)), lambda: self._any_objective(stage), survey
            )
            problem = self._problem(stage, blank, state.unknowns)
            known = self.optimiser.simulate(problem, state.unknowns)
        self._keep(state.unknowns, survey, stage.num_steps, known)
        return known.matrices

    def _any_objective(self, stage: Stage) -> Objective:
        if self.survey(stage) is self.data.survey:
            return self.objectives[0]
        return staged_fwi(self.observations, stage, None, None)

    def observed(self, correction: np.ndarray | None) -> Data:
        """The data matrices, less a state's `correction` for the grid's error."""
        return self.observations.corrected(correction)

    def objective(
        self, stage: Stage, correction: np.ndarray | None, calibration: Any = None
    ) -> tuple[Objective, float]:
        """A stage's objective on the whole record, and the misfit that noise leaves."""
        observed, index = self.observations, stage.objective

        def build() -> tuple[Stage, Objective, float]:
            if isinstance(index, str):
                objective = staged_fwi(observed, stage, correction, calibration)
            elif self.is_fwi(stage):
                name = staged_name(self.objectives[index], observed)
                named = dataclasses.replace(stage, objective=name)
                objective = staged_fwi(observed, named, correction, calibration)
            else:
                objective = staged(
                    self.objectives[index], observed, stage, correction, self.compute
                )
            return stage, objective, objective._of_noise(observed.noise)

        known = self._latest.take("objective", correction, calibration)
        known = known if known and known[0] == stage else build()
        return self._latest.keep("objective", known, correction, calibration)[1:]

    def misfit(self, stage: Stage, state: State | None = None) -> tuple[float, float]:
        """A stage's misfit in a state's medium, or in the start, and the part that noise makes."""
        same = state is not None and self.survey(stage) is self.survey(state.stage)
        own = (state.correction, state.calibration) if state and same else (None, None)
        objective, noise = self.objective(stage, *own)
        value = float(objective._value(self.simulated(state, stage)))
        return agreed(value if np.isfinite(value) else np.inf, self.compute), noise

    def penalties_of(self, stage: Stage) -> tuple[Penalty, ...]:
        """A stage's own, or else the inversion's."""
        if stage.priors is None:
            return self.penalties
        return tuple(self.penalties[p] if isinstance(p, int) else p for p in stage.priors)

    def problem(self, state: State) -> Problem:
        """What a state's stage minimises."""
        stage = state.stage
        objective, noise = self.objective(stage, state.correction, state.calibration)
        problem = self._problem(stage, objective, state.unknowns)
        penalties, at_start = self.penalties_of(stage), np.inf
        if stage.priors is not None:
            at_start = self._latest.get(
                "at start", lambda: problem.misfit(self.simulated(None, stage)), objective
            )
        return dataclasses.replace(
            problem,
            penalties=tuple(for_step(item, problem.space, state.unknowns) for item in penalties),
            noise=np.asarray(noise, float),
            at_start=np.array(at_start),
            least_stake=np.array(noise * stage.noise_share),
            samples=np.array(self.observations.samples(stage.num_steps, stage.band), float),
            first_share=np.array(stage.first_share),
            smooth=stage.smooth,
        )

    def renewed(self, state: State) -> State:
        """The state with the correction and the calibration of its own medium."""
        if (renew := self.observations.renew) is None:
            return state
        survey = self.survey(state.stage)

        def make() -> dict[str, Any]:
            found = renew(self.medium(state), survey, self.simulated(state, state.stage))
            correction = (
                None if found.correction is None else agreed(found.correction, self.compute)
            )
            return {"correction": correction, "calibration": found.calibration}

        return dataclasses.replace(
            state, **self._latest.get("renewal", make, state.unknowns, survey)
        )

    def _sides(self, survey: Survey, medium: Medium | None = None) -> Surround:
        """The start's, widened if a medium is faster."""
        make = functools.partial(quiet_plan, self.start, survey, self.compute)
        sides = self._latest.get(("sides", id(survey)), make, survey)
        if medium is None or not sides.follows_speed:
            return sides
        needed = surround(medium, survey, None, survey.times[-1], real_type(self.compute))
        return grown(sides, needed)

    def _problem(self, stage: Stage, objective: Objective, unknowns: Vector) -> Problem:
        space, survey, dtype = self.space(stage), self.survey(stage), real_type(self.compute)
        steps, gathers = stage.num_steps, self.observations.gathers
        if gathers is not None and survey is gathers.raw:
            steps = gathers.samples(steps)
        if (sides := self._sides(survey)).follows_speed:
            sides = self._sides(survey, medium_of(space, unknowns))
        contour = data_contour(survey, dtype, steps)
        return Problem(
            space,
            objective,
            self.penalties,
            np.zeros(()),
            np.asarray(steps),
            contour,
            sides,
            self.compute,
        )

    def _keep(self, unknowns: Vector, survey: Survey, steps: int, solved: Solved | None) -> None:
        """Remember one simulation, which the next step or the strategy may need."""
        self._latest.keep("solved", (steps, solved), unknowns, survey)

    def _taken(self, unknowns: Vector, survey: Survey, steps: int) -> Solved | None:
        known = self._latest.take("solved", unknowns, survey)
        return known[1] if known and known[0] == steps else None
