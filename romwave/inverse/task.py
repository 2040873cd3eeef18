"""What an inversion was asked to do, and the problem that each stage makes of that."""

import copy
import dataclasses
import functools
import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from romwave._remembering import Latest
from romwave.inverse.objectives.base import Objective
from romwave.inverse.objectives.staging import staged, staged_fwi, staged_name
from romwave.inverse.optimisers.base import Optimiser
from romwave.inverse.optimisers.gauss_newton import MOST_DENSE, GaussNewton
from romwave.inverse.parameters.basis import Bases
from romwave.inverse.parameters.space import BasisSpace, Space, Vector
from romwave.inverse.priors.base import Penalty, for_step
from romwave.inverse.priors.evidence import Linearised
from romwave.inverse.problem import Problem, Solved, medium_of
from romwave.inverse.state import FWI, Stage, State
from romwave.inverse.verdict import (
    ROUNDING,
    Compared,
    Verdict,
    blurred,
    echoless,
    holding_bounds,
    judge,
)
from romwave.observe.aperture import Geometry
from romwave.observe.estimates import beside_recorded, calibrated, trace_fit
from romwave.observe.gathers import Gathers
from romwave.observe.grid_error import quiet_plan
from romwave.observe.observations import Observations
from romwave.observe.outliers import doubted_traces, factors_of
from romwave.observe.trace_fit import TraceFit
from romwave.observe.views import Times
from romwave.physics.medium import Medium
from romwave.rom.floor import rounding_floor
from romwave.rom.gramians import Matrices
from romwave.solver.compute import Compute, agreed, real_type
from romwave.solver.contour import data_contour
from romwave.solver.sides import Surround, grown, surround
from romwave.solver.simulate import simulate_matrices
from romwave.survey.data import Data
from romwave.survey.survey import Survey

log = logging.getLogger("romwave")

Report = dict[str, Any]
STILL_GAINING = 0.1  # a run whose last step gains more than this share was cut short
CALIBRATED = 0.01  # of the data: what an estimated pulse and gains leave in the true medium
CORRECTED = 0.5  # of the grid's error: what a grid twice as fine may still have, or overshoot by


@dataclass(frozen=True, kw_only=True, eq=False)
class Task:
    """An inversion's inputs, as a strategy sees them. `Inversion` makes it, and it never changes.

    Attributes:
        observations: What is fitted. Its `survey`, `noise`, `noisy` and `notes` describe the input.
        start: The medium that the inversion begins with.
        layout: The array's `positions`, `wavelength` and `normal`, and the `gap` to the region.
        objectives: Those that a stage can name by their place, on the whole record.
        penalties: Those of a stage that has none of its own.
        prior: The words that the user has stated of the medium, by aspect.
        optimiser: What takes the iterations.
        compute: Precision, memory and devices.
        pinned: Which of "basis", "floor", "rank" and "bounds" the user has set.
        floors: One for each layer, if the user gave such a list.
        spaces: From a stage's basis and gap to its space and a report on that.
    """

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

    def linearised(self, state: State) -> Linearised | None:
        """A state's misfit with its Gauss-Newton matrix, if that can be formed."""
        problem, unknowns, stage = self.problem(state), jnp.asarray(state.unknowns), state.stage
        newton = self.optimiser if isinstance(self.optimiser, GaussNewton) else GaussNewton()
        newton = dataclasses.replace(newton, solver="dense", jacobian="reciprocity")
        if not isinstance(problem.space, BasisSpace) or problem.space.size > MOST_DENSE:
            return None
        if type(problem.objective).residual is Objective.residual:
            return None
        try:
            route = newton.route(problem)
        except ValueError as error:
            log.info("no prior is chosen and no bounds are given, since %s", error)
            return None
        solved = self._taken(state.unknowns, self.survey(stage), stage.num_steps)
        if solved is None or solved.waves is None or problem.sides.follows_speed:
            solved = route.solve(problem, unknowns)
        self._keep(state.unknowns, self.survey(stage), stage.num_steps, solved)
        key = np.random.SeedSequence(state.iteration).generate_state(2)
        normal = newton.normal(problem, unknowns, copy.copy(solved), key)
        matrix, gradient = (
            agreed(np.asarray(x, float), self.compute) for x in (normal.matrix, normal.gradient)
        )
        misfit, noise, samples = (
            solved.misfit(problem),
            float(problem.noise),
            float(problem.samples),
        )
        if not (np.isfinite([misfit, matrix.sum(), gradient.sum()]).all() and matrix.any()):
            return None
        return Linearised(np.asarray(unknowns), misfit, matrix, gradient, noise, samples)

    def doubted(self, stage: Stage, state: State | None) -> tuple[tuple[int, float], ...]:
        """The `doubted` traces of a stage: those that a medium fits far worse than their like."""
        observed = self.observations
        if not self.is_fwi(stage) or observed.frequencies is not None:
            return ()
        if observed.gathers is not None:
            fit = self.traces(state)
            assert fit is not None
            counted = fit.recorded.any(axis=1) & ~fit.left_out
            usual = np.median(fit.misfits[counted]) + np.finfo(np.float32).eps
            left, likeness = counted * fit.misfits / (usual + fit.noise**2), fit.offsets
        else:
            data = self.observed(None if state is None else state.correction)
            view = Times.of(data, observed.noise, stage.num_steps, stage.band)
            simulated = np.asarray(self.simulated(state))
            left, likeness = map(view.energies, (simulated - np.asarray(data.matrices), simulated))
        return doubted_traces(*(agreed(x, self.compute) for x in (left, likeness)))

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

    def compared(self, state: State) -> Compared:
        """The measured values beside a state's, and beside its direct waves."""
        return Compared(*self._beside(state, self._direct))

    def _beside(self, state: State, *others: Callable[..., Matrices]) -> list[np.ndarray]:
        """The measured values, a state's, what some functions make of it, noise, and the times."""
        observed = self.observations
        if observed.gathers is None:
            matrices, times = self.observed(state.correction).matrices, self.data.survey.times
            simulated = self.simulated(state), *(other(state, None) for other in others)
            values = matrices, *simulated, observed.noise
        else:
            state, gathers = self._by_traces(state)
            stage = dataclasses.replace(state.stage, objective=FWI)
            simulated = self.simulated(state, stage), *(other(state, stage) for other in others)
            values = beside_recorded(gathers, [(x, state.correction) for x in simulated])
            times = gathers.shown.times
        return [*(agreed(np.asarray(x), self.compute) for x in values), times]

    def traces(self, state: State | None = None) -> TraceFit | None:
        """The recorded traces beside a state's and the start's, if the input had any."""
        if (gathers := self.observations.gathers) is None:
            return None
        stage = Stage(num_steps=self.data.survey.num_steps, objective=FWI)

        def make() -> TraceFit:
            first = gathers.picked(self.simulated(None, stage))
            if state is None:
                return trace_fit(calibrated(gathers, self.observations.calibration), first, first)
            own, fitted = self._by_traces(state)
            return trace_fit(
                fitted, fitted.picked(self.simulated(own, stage), own.correction), first
            )

        return self._latest.get("traces", make, state)

    def _by_traces(self, state: State) -> tuple[State, Gathers]:
        """A state with the correction that FWI would give it, and its calibrated gathers."""
        if not self.is_fwi(state.stage):
            stage = dataclasses.replace(state.stage, objective=FWI)
            state = self.renewed(dataclasses.replace(state, stage=stage))
        observed = self.observations
        assert observed.gathers is not None
        return state, calibrated(observed.gathers, state.calibration or observed.calibration)

    def _direct(self, state: State, stage: Stage | None) -> Matrices:
        """The data of a state's `echoless` medium, which is often the start."""
        plain, survey = echoless(self.medium(state), self.layout), self.survey(stage)
        if eqx.tree_equal(plain.parameters, self.start.parameters):
            return self.simulated(None, stage)
        known = self._latest.take("direct", survey)
        if known is None or not eqx.tree_equal(plain.parameters, known[0]):
            sides = self._sides(survey, plain)
            known = plain.parameters, simulate_matrices(plain, survey, sides, self.compute)
        return self._latest.keep("direct", known, survey)[1]

    def _blurred(self, state: State, stage: Stage | None) -> Matrices:
        moved = self.medium(dataclasses.replace(state, unknowns=np.asarray(state.unknowns) + 1e-3))
        medium = blurred(self.medium(state), moved, self.layout.wavelength)
        sides = self._sides(survey := self.survey(stage), medium)
        return simulate_matrices(medium, survey, sides, self.compute)

    def verdict(self, state: State, num_steps: int | None = None) -> Verdict:
        """How well a state's medium explains the record, or its first time steps."""
        *values, times = self._beside(state, self._direct, self._blurred)
        if num_steps is not None:
            times = times[times <= (num_steps + 1e-6) * self.data.survey.time_step]
        gaining = bool(state.history) and state.history[-1].get("gain", 1) > STILL_GAINING
        held = holding_bounds(self.medium(state), self.space(state.stage))
        precision = ROUNDING if self.observations.calibration is None else CALIBRATED
        precision = max(precision, CORRECTED * self.observations.grid_error)
        if (gathers := self.observations.gathers) is None:
            counted = factors_of(state.stage.doubted, values[0][0].size).reshape(values[0][0].shape)
        else:
            each = factors_of(state.stage.doubted, len(gathers.offsets))
            each = gathers.left_out if gathers.left_out.any() else each
            counted = gathers.as_matrices(np.broadcast_to(each, gathers.trust.shape))
        observed, simulated, direct, smooth, noise = (x * counted for x in values)
        given = observed, simulated, direct, noise, times, simulated - smooth
        return judge(*given, gaining, held, precision, self.traces(state))

    def is_exact(self, state: State) -> bool:
        """Whether a state's medium explains its window of given matrices up to rounding."""
        if self.observations.calibration is not None:
            return False
        window = slice(state.stage.num_steps + 1)
        observed = np.asarray(self.observed(state.correction).matrices)[window]
        left = np.linalg.norm(np.asarray(self.simulated(state))[window] - observed)
        share = agreed(float(left / np.linalg.norm(observed)), self.compute)
        return share < 10 * rounding_floor(observed.dtype)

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
