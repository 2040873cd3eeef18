"""The inversion loop: an optimiser takes the steps, and a strategy picks their stages."""

import dataclasses
import functools
import json
import logging
import time
import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
import optax

from romwave._arrays import count
from romwave.grid.region import Ranges, RegionLike
from romwave.inverse.bounding import bounded
from romwave.inverse.coverage import among_sensors, middle_gathers, seen_nodes
from romwave.inverse.objectives.naming import OBJECTIVES, ObjectiveLike, build_objectives, wants_rom
from romwave.inverse.objectives.rom import CholeskyObjective, Rank
from romwave.inverse.optimisers.base import FailedStep, Optimiser, Update
from romwave.inverse.optimisers.first_order import as_optimiser
from romwave.inverse.optimisers.gauss_newton import GaussNewton
from romwave.inverse.options import chosen_strategy, floors_of, refines, warn_of_idle_options
from romwave.inverse.parameters.basis import Bases, Basis
from romwave.inverse.parameters.building import build_space
from romwave.inverse.parameters.limits import Fixed
from romwave.inverse.parameters.space import BasisSpace, ModuleSpace, Space
from romwave.inverse.priors.base import (
    PenaltyLike,
    as_penalties,
    described,
)
from romwave.inverse.priors.choosing import PriorLike, stated
from romwave.inverse.priors.variation import TotalVariation
from romwave.inverse.problem import Problem
from romwave.inverse.resolution import resolution_maps
from romwave.inverse.result import Result
from romwave.inverse.retiming import in_phase
from romwave.inverse.second_opinion import with_second_opinion
from romwave.inverse.state import Ending, Stage, State
from romwave.inverse.strategy.adaptive import Adaptive
from romwave.inverse.strategy.base import Decision, Strategy
from romwave.inverse.strategy.ladder import Ladder
from romwave.inverse.strategy.schedule import Schedule
from romwave.inverse.task import Task
from romwave.inverse.verdict import holding_bounds, with_bounds
from romwave.observe.acquisition import Acquisition
from romwave.observe.aperture import geometry
from romwave.observe.choosing import observe
from romwave.observe.grid_error import CORRECTED_FLOOR
from romwave.observe.stated_noise import with_noise
from romwave.physics.medium import Medium
from romwave.rom.floor import default_floor
from romwave.solver.compute import Compute, on_chosen_device, real_type
from romwave.solver.memory import explaining_memory
from romwave.survey.data import Data

if TYPE_CHECKING:
    import xarray

    from romwave.observe.observations import Observations
    from romwave.survey.recording import Recording
    from romwave.survey.spectra import Spectra

log = logging.getLogger("romwave")

FAILED = "a step failed"
MOST_FAILURES = 3  # in a row, which end a run

F = TypeVar("F", bound=Callable[..., Any])


def _on_its_device(method: F) -> F:
    """A method of `Inversion` that works on the chosen device, and says if the memory runs out."""

    @functools.wraps(method)
    def call(self: "Inversion", *args: Any, **options: Any) -> Any:
        compute = options.get("compute") or getattr(self, "_compute", None) or Compute()
        with on_chosen_device(compute), explaining_memory():
            return method(self, *args, **options)

    return cast(F, call)


class Inversion:
    """An inversion, checked and ready to `run`, or to `step` by hand from `init`.

    Making one simulates the start, on its own grid and on a finer one, which takes some seconds.

    A step that is not finite is left out, and the optimiser begins afresh. After three in a row the
    run ends as "stalled", with the last sound medium and a warning that gives the reason. An option
    that the others leave with no effect, such as `floor` with FWI, gets a warning too.

    Args:
        data, start, objective, acquisition, strategy, iterations, layers, bands: See `invert`.
        basis, region, fixed, free, bounds, logarithmic, floor, rank, grid_correction: See `invert`.
        penalty, prior, noise, optimiser, compute, seed: See `invert`.

    Attributes:
        settings: All that was chosen, as plain values.
        schedule: The stage of each iteration, as far as the strategy can foresee it.
    """

    @_on_its_device
    def __init__(
        self,
        data: "Data | Recording | Spectra | Observations",
        start: Medium,
        *,
        objective: ObjectiveLike | Sequence[ObjectiveLike] | None = None,
        acquisition: Acquisition | None = None,
        strategy: Strategy | None = None,
        iterations: int | None = None,
        layers: int | Sequence[int] | None = None,
        bands: Sequence[float] | None = None,
        basis: Any = None,
        region: RegionLike | None = None,
        fixed: Fixed = (),
        free: str | Collection[str] = (),
        bounds: Ranges | None = None,
        logarithmic: bool = True,
        floor: float | Sequence[float] | None = None,
        rank: Rank = None,
        grid_correction: bool | None = None,
        penalty: PenaltyLike | Sequence[PenaltyLike] | None = None,
        prior: PriorLike = None,
        noise: float | None = None,
        optimiser: Optimiser | optax.GradientTransformation | None = None,
        compute: Compute | None = None,
        seed: int = 0,
    ) -> None:
        self._compute, self._seed = compute or Compute(), count(seed, "seed", least=0)
        optimiser = GaussNewton() if optimiser is None else as_optimiser(optimiser)
        penalties = as_penalties(TotalVariation() if penalty is None else penalty)
        words, known_penalties = stated(prior)
        penalties += known_penalties
        scheduled = {"layers": layers, "bands": bands, "iterations": iterations}
        self._strategy = chosen_strategy(strategy, scheduled)
        wanted = wants_rom(objective), refines(grid_correction, objective)
        observed = observe(data, start, acquisition, *wanted, self._compute)
        if isinstance(basis, Basis | Mapping | None):
            start, observed = in_phase(start, observed, region, fixed, bounds, free)
        observed = observed if noise is None else with_noise(observed, noise)
        if objective is None:
            objective = ["rom", "fwi"] if observed.objective == "rom" else "fwi"
            objective = observed.objective if isinstance(self._strategy, Schedule) else objective
        if region is None and isinstance(basis, Basis | Mapping | None):
            region = observed.region
        layout, known = geometry(start, observed.survey, observed.clearance), []

        def spaces(other: Bases | None, gap: float | None) -> tuple[Space, dict[str, Any]]:
            if not any(key == (other, gap) for key, _ in known):
                options = basis if other is None else other, region, fixed, bounds, logarithmic
                own = layout if gap is None else geometry(start, observed.survey, gap)
                known.append(
                    ((other, gap), build_space(start, observed.survey, *options, own, free))
                )
            return next(found for key, found in known if key == (other, gap))

        least, floors = floors_of(floor)
        if (
            least is None
            and rank is None
            and observed.correction is not None
            and observed.objective == "rom"
        ):
            least = default_floor(observed.data.matrices, CORRECTED_FLOOR)
        given = {"floor": floor, "rank": rank, "basis": basis, "bounds": bounds}
        self._task = task = Task(
            observations=observed,
            start=start,
            layout=layout,
            objectives=tuple(build_objectives(objective, observed.data, least, rank)),
            penalties=penalties,
            prior=words,
            optimiser=optimiser,
            compute=self._compute,
            pinned=frozenset(name for name, value in given.items() if value is not None),
            floors=floors,
            spaces=spaces,
        )
        (space, report), whole = spaces(None, None), Stage(num_steps=observed.survey.num_steps)
        zeros = jax.device_put(np.zeros(space.size))
        problem = task._problem(whole, task.objective(whole, None)[0], zeros)
        report = report | optimiser.describe(problem) | {"dtype": real_type(self._compute).name}
        self._strategy._check(task)
        for item in penalties:
            item._is_local(space)  # a link raises if the medium lacks its parameters
            item._at(space, zeros)
        given |= {"seed": seed, "logarithmic": logarithmic, "optimiser": optimiser}
        given |= {"prior": words, "varies": any(type(x) is TotalVariation for x in penalties)}
        warn_of_idle_options(given | {"strategy": self._strategy}, task.objectives, report)
        if observed.notes:
            report |= {"measurements": observed.notes, "calibration": observed.calibration or {}}
        self._first = self._strategy.first(task)
        self.schedule = self._strategy.plan(task, self._first)
        settings = {
            "objective": [type(item).__name__ for item in task.objectives],
            "strategy": type(self._strategy).__name__,
            "iterations": len(self.schedule),
            "layers": sorted({stage.num_steps for stage in self.schedule}),
            "bands": sorted({float(stage.band) for stage in self.schedule if stage.band}),
            "penalty": [described(item) for item in penalties],
            "noise": observed.level,
            "grid_correction": observed.grid_error,
            "seed": self._seed,
        }
        if isinstance(first := task.objectives[0], CholeskyObjective):
            settings |= {"floor": task.floors or float(first.floor), "rank": first.rank}
        self.settings: dict[str, Any] = json.loads(json.dumps(settings | report))
        log.info("settings: %s", self.settings)

    def _problem_at(self, state: State) -> Problem:
        """What the next iteration minimises, or the last one did."""
        return self._task.problem(state)

    def _key(self, iteration: int) -> np.ndarray:
        """The seed of an iteration's sketch, which is also a key for `jax.random`."""
        return np.random.SeedSequence([self._seed, iteration]).generate_state(2)

    @_on_its_device
    def init(self) -> State:
        """The state at the start medium."""
        first, stage = self._first, self._first.stage
        if stage is None:
            raise ValueError("a strategy's first decision must give a stage")
        unknowns = jax.device_put(np.zeros(self._task.space(stage).size))
        return State(
            iteration=0,
            unknowns=unknowns,
            optimiser=self._task.optimiser.init(unknowns),
            stage=stage,
            decisions=((0, first.reason),),
            memory=first.memory or {},
        )

    @_on_its_device
    def step(self, state: State) -> State:
        """The state after one more iteration, and after what the strategy makes of it."""
        if self._first.status or state.status == "finished":
            return dataclasses.replace(state, status=state.status or self._first.status)
        began, task = time.perf_counter(), self._task
        try:
            update, failure = self._update(state), None
        except FailedStep as error:
            update, failure = self._in_place(state), error
        new, record = jnp.asarray(update.unknowns), update.record or {}
        task._keep(new, task.survey(state.stage), state.stage.num_steps, update.solved)
        done = state.iteration + 1
        head = {"iteration": done, "stage": len(state.endings), "num_steps": state.stage.num_steps}

        def timed() -> tuple[dict[str, float], ...]:
            return *state.history, head | record | {"seconds": time.perf_counter() - began}

        after = dataclasses.replace(
            state,
            iteration=done,
            unknowns=new,
            optimiser=update.state,
            history=timed(),
            status=None,
        )
        del update  # and with it the waves, if the strategy moves on
        log.info("iteration %d: %s", done, after.history[-1])
        if failure is not None:
            after = self._decided(after, _after_failure(after, failure))
        if after.status is None and (decision := self._strategy.next(task, after)) is not None:
            after = self._decided(after, decision)
        return dataclasses.replace(after, history=timed())

    def _update(self, state: State) -> Update:
        """The optimiser's step, with the objective before and after it."""
        task, optimiser, stage = self._task, self._task.optimiser, state.stage
        problem, unknowns, inner = task.problem(state), jnp.asarray(state.unknowns), state.optimiser
        if state.history and not state.in_stage:
            inner = optimiser.restart(unknowns, inner)
        solved = task._taken(state.unknowns, task.survey(stage), stage.num_steps)
        solved = None if problem.sides.follows_speed else solved  # its padding may have grown since
        update = optimiser.step(problem, unknowns, inner, solved, self._key(state.iteration))
        if not np.isfinite(update.unknowns).all():
            raise FailedStep("the optimiser stepped to unknowns that are not finite")
        record = dict(update.record or {})
        for name, point in (("objective", update.unknowns), ("objective_before", unknowns)):
            if name not in record:
                record[name] = optimiser.simulate(problem, jnp.asarray(point)).misfit(problem)
        if not np.isfinite(record["objective"]):
            raise FailedStep("the optimiser stepped to where the objective is not finite")
        return update._replace(record=record)

    def _in_place(self, state: State) -> Update:
        """In place of a failed step: no step, and an optimiser that begins afresh."""
        misfit, unknowns = self._task.misfit(state.stage, state)[0], jnp.asarray(state.unknowns)
        record = {"objective": misfit, "objective_before": misfit, "step_length": 0.0}
        return Update(unknowns, self._task.optimiser.init(unknowns), record)

    def _decided(self, state: State, decision: Decision) -> State:
        log.info("after iteration %d: %s", state.iteration, decision.reason)
        task, back = self._task, decision.back_to
        state = dataclasses.replace(
            state,
            status=decision.status,
            decisions=(*state.decisions, (state.iteration, decision.reason)),
            memory=state.memory if decision.memory is None else decision.memory,
        )
        if decision.stage is None and back is None and not decision.correct:
            return state
        endings = (*state.endings, Ending(state.stage, np.asarray(state.unknowns)))
        source = state.stage if back is None else endings[back].stage
        unknowns = state.unknowns if back is None else jnp.asarray(endings[back].unknowns)
        stage = decision.stage or source
        old, new = task.space(source), task.space(stage)
        if new is not old:
            if not isinstance(old, BasisSpace) or not isinstance(new, BasisSpace):
                raise ValueError("a stage cannot replace a module by a basis")
            unknowns = jax.device_put(new.carried(old, unknowns))
        state = dataclasses.replace(state, stage=stage, unknowns=unknowns, endings=endings)
        other = task.survey(stage) is not task.survey(endings[-1].stage)
        return task.renewed(state) if decision.correct or other else state

    def run(
        self, state: State | None = None, callback: Callable[[State], Any] | None = None
    ) -> Result:
        """Iterate to the end, from the start or from a state.

        Args:
            callback: Called with the state after each iteration. If it returns True, the run stops.
        """
        state = state or self.init()
        while state.status is None:
            state = self.step(state)
            if callback is not None and callback(state) is True:
                state = dataclasses.replace(state, status=state.status or "stopped")
        result = self.result(state)
        # A bound of the user's own is meant to hold the medium.
        pinned = "bounds" in self._task.pinned
        held = not pinned and holding_bounds(result.medium, self._task.space(state.stage))
        if state.status == "stalled" and state.decisions[-1][1].startswith(FAILED):
            warnings.warn(state.decisions[-1][1], stacklevel=2)
        elif (held or not result.fits) and state.history and state.status != "stopped":
            warnings.warn(str(result.verdict), stacklevel=2)
        return result

    @_on_its_device
    def medium(self, state: State) -> Medium:
        """The medium of a state."""
        return self._task.medium(state)

    @_on_its_device
    def resolution(self, state: State) -> "xarray.Dataset":
        """How far a state can be trusted, from its Gauss-Newton matrix.

        `speed_resolution` (and so on) is the share of a change of one coefficient that the data
        would recover there: near 1 the data decide, near 0 the penalty and damping do.
        `speed_density_correlation` (and so on) is the correlation of two parameters' errors: near
        -1 or 1 the data see only a combination, such as the impedance.
        """
        optimiser, space = self._task.optimiser, self._task.space(state.stage)
        if not isinstance(optimiser, GaussNewton) or not isinstance(space, BasisSpace):
            raise ValueError("a map of resolution needs Gauss-Newton and a basis")
        unknowns, key = jnp.asarray(state.unknowns), self._key(0)
        matrices = optimiser.matrices(self._problem_at(state), unknowns, state.optimiser, key)
        return resolution_maps(space, *matrices)

    @_on_its_device
    def result(self, state: State) -> Result:
        """The result so far, with the verdict on it."""
        names = dict.fromkeys(name for record in state.history for name in record)
        space, observed = self._task.space(state.stage), self._task.observations
        medium, survey = (
            self.medium(state),
            observed.gathers.shown if observed.gathers else observed.survey,
        )
        seen, compared = seen_nodes(medium, survey), self._task.compared(state)
        verdict = with_second_opinion(self._task.verdict(state), self._task, state)
        ladder = self._strategy.ladder if isinstance(self._strategy, Adaptive) else Ladder()
        if (bounds := bounded(self._task, state, ladder)) is not None:
            shown = seen & among_sensors(medium, survey)
            verdict = with_bounds(verdict, (space.start, medium, *bounds), shown)
        low, high = bounds or (None, None)
        return Result(
            medium=medium,
            low=low,
            high=high,
            start=space.start,
            survey=survey,
            history={
                name: np.array([record.get(name, 0.0) for record in state.history])
                for name in names
            },
            status=state.status or "unfinished",
            settings=self.settings | self._chosen(state),
            module=space.trained(state.unknowns) if isinstance(space, ModuleSpace) else None,
            verdict=verdict,
            decisions=state.decisions,
            seen=seen,
            gathers=middle_gathers(*compared[:3]),
            traces=self._task.traces(state),
        )

    def _chosen(self, state: State) -> dict[str, Any]:
        """The settings that a strategy has settled as it ran."""
        calibration = {"calibration": state.calibration} if state.calibration else {}
        if isinstance(self._strategy, Schedule):
            return calibration
        stages, task = [*(item.stage for item in state.endings), state.stage], self._task
        chosen = task.report(state.stage) | {
            "layers": sorted({stage.num_steps for stage in stages}),
            "bands": sorted({stage.band for stage in stages if stage.band}),
            "penalty": [described(item) for item in task.penalties_of(state.stage)],
        }
        if "prior" in state.memory:
            chosen["prior"] = state.memory["prior"]
        used = (
            OBJECTIVES[i] if isinstance(i := s.objective, str) else type(task.objectives[i])
            for s in stages
        )
        chosen["objective"] = [kind.__name__ for kind in dict.fromkeys(used)]
        if isinstance(last := task.problem(state).objective, CholeskyObjective):
            chosen["floor"] = float(last.floor)
        return json.loads(json.dumps(chosen | calibration))

    def __repr__(self) -> str:
        shown = (f"  {k}: {v}\n" for k, v in self.settings.items() if k != "calibration")
        return "Inversion(\n" + "".join(shown) + ")"


def _after_failure(state: State, error: FailedStep) -> Decision:
    failed = {done for done, reason in state.decisions if reason.startswith(FAILED)}
    if failed >= set(range(state.iteration - MOST_FAILURES + 1, state.iteration)):
        reason = (
            f"{FAILED} {MOST_FAILURES} times in a row, so the last sound medium is kept: {error}"
        )
        return Decision(reason, status="stalled")
    return Decision(f"{FAILED}, and is left out: {error}")
