"""What a strategy sees: the stages of an inversion, and how well a state explains the data."""

import copy
import dataclasses
import logging
from collections.abc import Callable
from dataclasses import dataclass

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from romwave.inverse.objectives.base import Objective
from romwave.inverse.optimisers.gauss_newton import MOST_DENSE, GaussNewton
from romwave.inverse.parameters.space import BasisSpace
from romwave.inverse.priors.evidence import Linearised
from romwave.inverse.stages import Stages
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
from romwave.observe.estimates import beside_recorded, calibrated, trace_fit
from romwave.observe.gathers import Gathers
from romwave.observe.outliers import doubted_traces, factors_of
from romwave.observe.trace_fit import TraceFit
from romwave.observe.views import Times
from romwave.rom.floor import rounding_floor
from romwave.rom.gramians import Matrices
from romwave.solver.compute import agreed
from romwave.solver.simulate import simulate_matrices

log = logging.getLogger("romwave")

STILL_GAINING = 0.1  # a run whose last step gains more than this share was cut short
CALIBRATED = 0.01  # of the data: what an estimated pulse and gains leave in the true medium
CORRECTED = 0.5  # of the grid's error: what a grid twice as fine may still have, or overshoot by


@dataclass(frozen=True, kw_only=True, eq=False)
class Task(Stages):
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
        point = np.asarray(unknowns)
        return Linearised(point, misfit, matrix, gradient, noise, samples, route.factored)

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

    def blurred(self, state: State, stage: Stage | None = None) -> Matrices:
        """What `simulated` gives, for a state's medium without its finest detail."""
        survey = self.survey(stage)

        def make() -> Matrices:
            moved = dataclasses.replace(state, unknowns=np.asarray(state.unknowns) + 1e-3)
            medium = blurred(self.medium(state), self.medium(moved), self.layout.wavelength)
            return simulate_matrices(medium, survey, self._sides(survey, medium), self.compute)

        return self._latest.get("blurred", make, state.unknowns, self.space(state.stage), survey)

    def verdict(self, state: State, num_steps: int | None = None) -> Verdict:
        """How well a state's medium explains the record, or its first time steps."""
        *values, times = self._beside(state, self._direct, self.blurred)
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
