"""The inversion loop: an optimiser takes the steps, and a strategy picks their stages."""

import dataclasses
import functools
import json
import logging
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
import optax

from romwave._arrays import count
from romwave.grid.region import Ranges, RegionLike
from romwave.inverse.coverage import middle_gathers, seen_nodes
from romwave.inverse.idle import warn_of_idle_options
from romwave.inverse.inputs import as_observed
from romwave.inverse.measurements import Acquisition, Measurements
from romwave.inverse.objectives.base import Objective
from romwave.inverse.objectives.naming import ObjectiveLike
from romwave.inverse.objectives.rom import CholeskyObjective, Rank
from romwave.inverse.optimisers.base import Optimiser
from romwave.inverse.optimisers.first_order import as_optimiser
from romwave.inverse.optimisers.gauss_newton import GaussNewton
from romwave.inverse.parameters.basis import Basis
from romwave.inverse.parameters.building import build_space
from romwave.inverse.parameters.limits import Fixed
from romwave.inverse.parameters.penalties import (
    PenaltyLike,
    TotalVariation,
    as_penalties,
    described,
)
from romwave.inverse.parameters.space import BasisSpace, ModuleSpace
from romwave.inverse.problem import Problem
from romwave.inverse.resolution import resolution_maps
from romwave.inverse.result import Result
from romwave.inverse.state import Ending, State
from romwave.inverse.strategy.adaptive import Adaptive
from romwave.inverse.strategy.base import Decision, Strategy
from romwave.inverse.strategy.schedule import Schedule
from romwave.inverse.task import Task
from romwave.physics.medium import Medium
from romwave.solver.compute import Compute, on_chosen_device, real_type
from romwave.solver.memory import explaining_memory
from romwave.survey.data import Data

if TYPE_CHECKING:
    import xarray

    from romwave.survey.recording import Recording
    from romwave.survey.spectra import Spectra

log = logging.getLogger("romwave")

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

    Args:
        data, start, objective, acquisition, strategy, iterations, layers, bands: See `invert`.
        basis, region, fixed, bounds, logarithmic, floor, rank, grid_correction: See `invert`.
        penalty, optimiser, compute, seed: See `invert`.

    Attributes:
        settings: All that was chosen, as plain values.
        schedule: The stage of each iteration, as far as the strategy can foresee it.
    """

    @_on_its_device
    def __init__(
        self,
        data: "Data | Recording | Spectra",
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
        bounds: Ranges | None = None,
        logarithmic: bool = True,
        floor: float | Sequence[float] | None = None,
        rank: Rank = None,
        grid_correction: bool | None = None,
        penalty: PenaltyLike | Sequence[PenaltyLike] | None = None,
        optimiser: Optimiser | optax.GradientTransformation | None = None,
        compute: Compute | None = None,
        seed: int = 0,
    ) -> None:
        self._compute, self._seed = compute or Compute(), count(seed, "seed", least=0)
        optimiser = GaussNewton() if optimiser is None else as_optimiser(optimiser)
        penalties = as_penalties(TotalVariation() if penalty is None else penalty)
        by_hand = any(option is not None for option in (basis, floor, rank))
        alone = objective[0] if isinstance(objective, list) and len(objective) == 1 else objective
        by_hand |= not isinstance(alone, str | None) or not isinstance(optimiser, GaussNewton)
        scheduled = {"layers": layers, "bands": bands, "iterations": iterations}
        self._strategy = _strategy(strategy, scheduled, by_hand)
        corrects = _corrects(grid_correction, objective)
        given = as_observed(data, start, objective, acquisition, corrects, self._compute)
        measured = given if isinstance(given, Measurements) else None
        survey = given.data.survey if isinstance(given, Measurements) else given.survey
        if unnamed := objective is None:
            objective = "rom" if measured is None else measured.objective
        if measured is not None and region is None and isinstance(basis, Basis | Mapping | None):
            region = measured.region

        def spaces(other: Any) -> Any:
            chosen = basis if other is None else other
            return build_space(start, survey, chosen, region, fixed, bounds, logarithmic)

        task = Task(
            given, start, spaces, objective, floor, rank, penalties, optimiser, self._compute
        )
        task._basis_is_free, task._may_link = basis is None, penalty is None
        task._may_use_fwi = unnamed
        task._limits_penalties = not isinstance(self._strategy, Schedule)
        space, report = task._entry(None)
        zeros = jax.device_put(np.zeros(space.size))
        whole = task._problem(None, task.objectives[0], survey.num_steps, zeros)
        report = report | optimiser.describe(whole) | {"dtype": real_type(self._compute).name}
        self._strategy._check(task)
        for item in penalties:
            item._is_local(space)  # a link raises if the medium lacks its parameters
        options = {"floor": floor, "rank": rank, "basis": basis, "bounds": bounds, "seed": seed}
        options |= {"logarithmic": logarithmic, "optimiser": optimiser}
        warn_of_idle_options(options, task.objectives, report)
        if measured is not None:
            report |= {"measurements": measured.notes, "calibration": measured.calibration}
        elif corrects:
            task._correct(always=bool(grid_correction))

        self._task, self._first = task, self._strategy.first(task)
        self.schedule = self._strategy.plan(task, self._first)
        settings = {
            "objective": [type(item).__name__ for item in task.objectives],
            "strategy": type(self._strategy).__name__,
            "iterations": len(self.schedule),
            "layers": sorted({stage.num_steps for stage in self.schedule}),
            "bands": sorted({float(stage.band) for stage in self.schedule if stage.band}),
            "penalty": [described(item) for item in penalties],
            "noise": task._observed.level,
            "grid_correction": task._observed.correction,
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
        began, task, optimiser = time.perf_counter(), self._task, self._task.optimiser
        problem, unknowns, inner = task.problem(state), jnp.asarray(state.unknowns), state.optimiser
        if state.history and not state.in_stage:
            inner = optimiser.restart(unknowns, inner)
        key = self._key(state.iteration)
        update = optimiser.step(problem, unknowns, inner, task._take(state.unknowns, problem), key)
        new, record = jnp.asarray(update.unknowns), dict(update.record or {})
        for name, point in (("objective", new), ("objective_before", unknowns)):
            if name not in record:
                record[name] = optimiser.simulate(problem, point).misfit(problem)
        if not np.isfinite(record["objective"]):
            raise ValueError("the optimiser stepped to where the objective is not finite")
        task._keep(new, problem, update.solved)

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
        if (decision := self._strategy.next(task, after)) is not None:
            after = self._decided(after, decision)
        return dataclasses.replace(after, history=timed())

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
        return task._renewed(state) if decision.correct else state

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
        if result.fits is False and state.history and state.status != "stopped":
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
        names, space = state.history[0] if state.history else (), self._task.space(state.stage)
        medium = self.medium(state)
        return Result(
            medium=medium,
            start=space.start,
            survey=self._task.data.survey,
            history={name: np.array([record[name] for record in state.history]) for name in names},
            status=state.status or "unfinished",
            settings=self.settings | self._chosen(state),
            module=space.trained(state.unknowns) if isinstance(space, ModuleSpace) else None,
            verdict=self._task.verdict(state),
            decisions=state.decisions,
            seen=seen_nodes(medium, self._task.data.survey),
            gathers=middle_gathers(*self._task._compared(state)[:3]),
        )

    def _chosen(self, state: State) -> dict[str, Any]:
        """The settings that a strategy has settled as it ran."""
        calibration = {"calibration": state.calibration} if state.calibration else {}
        if isinstance(self._strategy, Schedule):
            return calibration
        stages, task = [*(item.stage for item in state.endings), state.stage], self._task
        chosen = task._entry(state.stage.basis)[1] | {
            "layers": sorted({stage.num_steps for stage in stages}),
            "bands": sorted({stage.band for stage in stages if stage.band}),
            "penalty": [described(item) for item in task.problem(state).penalties],
        }
        if state.stage.balanced and self.settings["objective"] != ["FwiObjective"]:
            chosen["objective"] = [*self.settings["objective"], "FwiObjective"]
        if isinstance(last := task.problem(state).objective, CholeskyObjective):
            chosen["floor"] = float(last.floor)
        return json.loads(json.dumps(chosen | calibration))

    def __repr__(self) -> str:
        shown = (f"  {k}: {v}\n" for k, v in self.settings.items() if k != "calibration")
        return "Inversion(\n" + "".join(shown) + ")"


def _strategy(given: Strategy | None, scheduled: dict[str, Any], by_hand: bool) -> Strategy:
    if given is None:
        fixed = by_hand or any(value is not None for value in scheduled.values())
        return Schedule(**scheduled) if fixed else Adaptive()
    if not isinstance(given, Strategy):
        raise ValueError(f"strategy must be a Strategy, such as Adaptive(), not {given!r:.80}")
    if names := [name for name, value in scheduled.items() if value is not None]:
        raise ValueError(f"give {names[0]} to the strategy, as in Schedule({names[0]}=...)")
    return given


def _corrects(wanted: bool | None, objective: Any) -> bool:
    """Whether the grid's error may be taken out of the data."""
    if wanted not in (None, True, False):
        raise ValueError(f"grid_correction must be True, False or None, not {wanted!r:.80}")
    items = objective if isinstance(objective, list | tuple) else [objective]
    own_data = any(isinstance(item, Objective) for item in items)
    if wanted and own_data:
        raise ValueError("an objective passed as an object keeps its data: name it to correct them")
    return not own_data if wanted is None else bool(wanted)
