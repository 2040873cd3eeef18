"""The inversion loop: the paper's Algorithm 1, with its defaults."""

import dataclasses
import functools
import json
import logging
import time
from collections.abc import Callable, Collection, Sequence
from typing import TYPE_CHECKING, Any, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
import optax

from romwave._arrays import count
from romwave.inverse.idle import warn_of_idle_options
from romwave.inverse.objectives.base import Objective, check_data
from romwave.inverse.objectives.rom import CholeskyObjective, Rank
from romwave.inverse.optimisers.first_order import FirstOrder
from romwave.inverse.optimisers.gauss_newton import GaussNewton
from romwave.inverse.parameters.building import Ranges, build_space
from romwave.inverse.parameters.penalties import FunctionPenalty, Penalty, TotalVariation
from romwave.inverse.parameters.space import BasisSpace, ModuleSpace, Vector
from romwave.inverse.problem import Problem, Solved, medium_of
from romwave.inverse.resolution import resolution_maps
from romwave.inverse.result import Result
from romwave.inverse.strategy.grid_error import CORRECTED_FLOOR
from romwave.inverse.strategy.observed import observe
from romwave.inverse.strategy.schedule import (
    ObjectiveLike,
    Stage,
    build_objectives,
    build_schedule,
    default_layers,
)
from romwave.physics.medium import Medium
from romwave.rom.floor import default_floor
from romwave.rom.gramians import Matrices
from romwave.rom.model import checked_floor
from romwave.solver.compute import Compute, agreed, on_chosen_device, real_type
from romwave.solver.contour import data_contour
from romwave.solver.memory import explaining_memory
from romwave.solver.plan import plan
from romwave.solver.sides import grown, surround
from romwave.solver.simulate import simulate_matrices
from romwave.survey.data import Data

if TYPE_CHECKING:
    import xarray

log = logging.getLogger("romwave")

F = TypeVar("F", bound=Callable[..., Any])
PenaltyLike = Penalty | Callable[[Medium], jax.Array]

LEAST_GAIN = 1e-3  # two steps in a row that gain less than this share end the last stage


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class State:
    """Where an inversion stands. Steps are deterministic, so a copy continues exactly.

    Attributes:
        iteration: How many are done.
        optimiser: The optimiser's own state.
        history: One record for each iteration; see `Result.history`.
        status: None while there is more to do; see `Result.status`.
    """

    iteration: int
    unknowns: Vector
    optimiser: Any
    history: tuple[dict[str, float], ...] = ()
    status: str | None = None

    def __repr__(self) -> str:
        last = f", objective={self.history[-1]['objective']:.4g}" if self.history else ""
        return f"State(iteration={self.iteration}{last}, status={self.status})"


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

    Every default follows from the survey, the data and the start, and is reported in `settings`.

    Args:
        objective: "rom", "factor", "fwi" or "envelope"; an `Objective`; or a function from
            (simulated, observed) matrices to a residual. Those of a list take turns.
        iterations: In all, shared between the stages.
        layers: For layer stripping: how many, or the last time step of each.
        bands: For frequency continuation: rising corner frequencies in Hz, before the full band.
        basis: A `Basis`, one for each parameter by name, or an Equinox module that maps the start
            to a medium.
        region: Where the medium may change: ranges in metres by axis, as in `{"z": (600, None)}`.
        fixed: Parameters that keep their start values.
        bounds: Ranges by parameter. By default from a quarter of the start to five times it.
        logarithmic: Whether a basis expands the logarithm of each parameter's ratio to the start,
            or, as in the paper, its difference. The first converges from farther away.
        floor, rank: How the ROM is regularised; see `RomObjective`. A list of floors has one for
            each layer: modelling error grows along the record, and they can rise with it.
        grid_correction: Whether to take out of the data the error that the start's grid makes, as
            one simulation on a finer grid measures it. By default, if the data show that error.
        penalty: A `Penalty`, a function from a medium to a residual, or a list of these, which may
            be empty. By default `TotalVariation()`.
        optimiser: `GaussNewton()`, the default, or any Optax optimiser.
        compute: Precision, memory and devices.
        seed: For the random sketches of Gauss-Newton.
    """

    @_on_its_device
    def __init__(
        self,
        data: Data,
        start: Medium,
        *,
        objective: ObjectiveLike | Sequence[ObjectiveLike] = "rom",
        iterations: int | None = None,
        layers: int | Sequence[int] | None = None,
        bands: Sequence[float] | None = None,
        basis: Any = None,
        region: Ranges | None = None,
        fixed: Collection[str] = (),
        bounds: Ranges | None = None,
        logarithmic: bool = True,
        floor: float | Sequence[float] | None = None,
        rank: Rank = None,
        grid_correction: bool | None = None,
        penalty: PenaltyLike | Sequence[PenaltyLike] | None = None,
        optimiser: GaussNewton | optax.GradientTransformation | None = None,
        compute: Compute | None = None,
        seed: int = 0,
    ) -> None:
        check_data(data, start)
        self._compute, self._seed = compute or Compute(), count(seed, "seed", least=0)
        given = {"floor": floor, "rank": rank, "basis": basis, "bounds": bounds, "seed": seed}
        given |= {"logarithmic": logarithmic, "optimiser": optimiser or GaussNewton()}
        self._sides = plan(start, data.survey, None, self._compute)
        self._space, report = build_space(
            start, data.survey, basis, region, fixed, bounds, logarithmic
        )
        self._penalties, self._optimiser = _penalties(penalty), _optimiser(optimiser)
        floor, floors = _floors(floor)
        observed = observe(data, start, self._compute)
        self._objectives = build_objectives(objective, observed.data, floor, rank)
        self._built: tuple[Stage, Objective, float] | None = None
        self._simulated: tuple[Vector, Any, Solved] | None = None

        zeros = self.init().unknowns
        whole = self._problem(self._objectives[0], data.survey.num_steps, zeros)
        report |= self._optimiser.describe(whole)
        effort = 1 if isinstance(self._optimiser, GaussNewton) else 5
        schedule = functools.partial(
            build_schedule,
            len(self._objectives),
            data.survey.num_steps,
            bands=bands,
            iterations=iterations,
            effort=effort,
            floors=floors,
        )
        schedule(layers)  # raises before anything is simulated
        report["dtype"] = real_type(self._compute).name
        warn_of_idle_options(given, self._objectives, report)
        corrects = _corrects(grid_correction, objective)

        def simulate_start() -> Matrices:
            if isinstance(self._space, BasisSpace):
                return self._optimiser.simulate(whole, zeros).matrices
            return simulate_matrices(start, data.survey, self._sides, self._compute)

        simulated = functools.cache(simulate_start)
        if corrects:
            observed = observed.corrected(start, simulated(), self._compute, bool(grid_correction))
        if observed.correction:
            if floor is None and rank is None:
                floor = default_floor(observed.data.matrices, CORRECTED_FLOOR)
            self._objectives = build_objectives(objective, observed.data, floor, rank)
        if layers is None and not floors:
            layers = default_layers(self._objectives, observed.data, simulated())
            layers = int(agreed(float(layers), self._compute))
        self._observed, self.schedule = observed, schedule(layers)
        for stage in {stage for stage in self.schedule if stage.band is not None}:
            stage.build(self._objectives)  # raises now if the band does not fit its layer

        settings = {
            "objective": [type(item).__name__ for item in self._objectives],
            "iterations": len(self.schedule),
            "layers": sorted({stage.num_steps for stage in self.schedule}),
            "bands": sorted({float(stage.band) for stage in self.schedule if stage.band}),
            "penalty": [_described(item) for item in self._penalties],
            "noise": observed.level,
            "grid_correction": observed.correction,
            "seed": self._seed,
        }
        if isinstance(first := self._objectives[0], CholeskyObjective):
            settings |= {"floor": floors or float(first.floor), "rank": first.rank}
        self.settings: dict[str, Any] = json.loads(json.dumps(settings | report))
        log.info("settings: %s", self.settings)

    def _problem(
        self, objective: Objective, num_steps: int, unknowns: Vector, noise: float = 0.0
    ) -> Problem:
        survey, sides = objective.data.survey, self._sides
        if sides.follows_speed:
            medium = medium_of(self._space, unknowns)
            needed = surround(medium, survey, None, survey.times[-1], real_type(self._compute))
            sides = grown(sides, needed)
        return Problem(
            self._space,
            objective,
            self._penalties,
            np.asarray(noise, float),
            np.asarray(num_steps),
            data_contour(survey, real_type(self._compute), num_steps),
            sides,
            self._compute,
        )

    def _problem_at(self, state: State) -> Problem:
        """What the next iteration minimises, or the last one did."""
        if not self.schedule:
            first = self._objectives[0]
            return self._problem(first, first.data.survey.num_steps, state.unknowns)
        stage = self.schedule[min(state.iteration, len(self.schedule) - 1)]
        if self._built is None or self._built[0] != stage:
            objective = stage.build(self._objectives)
            self._built = stage, objective, self._observed.noise_misfit(objective)
        return self._problem(self._built[1], stage.num_steps, state.unknowns, self._built[2])

    def _key(self, iteration: int) -> np.ndarray:
        """The seed of an iteration's sketch, which is also a key for `jax.random`."""
        return np.random.SeedSequence([self._seed, iteration]).generate_state(2)

    @_on_its_device
    def init(self) -> State:
        """The state at the start medium."""
        unknowns = jax.device_put(np.zeros(self._space.size))
        return State(iteration=0, unknowns=unknowns, optimiser=self._optimiser.init(unknowns))

    @_on_its_device
    def step(self, state: State) -> State:
        """The state after one more iteration."""
        if state.iteration >= len(self.schedule):
            return dataclasses.replace(state, status="finished")
        began, index, problem = time.perf_counter(), state.iteration, self._problem_at(state)
        stage, unknowns, inner = self.schedule[index], jnp.asarray(state.unknowns), state.optimiser
        if index and stage != self.schedule[index - 1]:
            inner = self._optimiser.restart(unknowns, inner)
        setup, memo, self._simulated = (stage.num_steps, problem.sides), self._simulated, None
        solved = memo[2] if memo and memo[0] is state.unknowns and memo[1] == setup else None
        del memo
        update = self._optimiser.step(problem, unknowns, inner, solved, self._key(index))

        number = list(dict.fromkeys(self.schedule)).index(stage)
        record = {
            "iteration": index + 1,
            "stage": number,
            "num_steps": stage.num_steps,
            **update.record,
        }
        history = (*state.history, record | {"seconds": time.perf_counter() - began})
        idle = [
            item["stage"] == number and item.get("gain", 1) < LEAST_GAIN for item in history[-2:]
        ]
        status = "converged" if stage == self.schedule[-1] and sum(idle) == 2 else None
        status = "finished" if index + 1 == len(self.schedule) else status
        new = jnp.asarray(update.unknowns)
        self._simulated = None if status else (new, setup, update.solved)
        log.info("iteration %d of %d: %s", index + 1, len(self.schedule), history[-1])
        return State(
            iteration=index + 1,
            unknowns=new,
            optimiser=update.state,
            history=history,
            status=status,
        )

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
        return self.result(state)

    @_on_its_device
    def medium(self, state: State) -> Medium:
        """The medium of a state."""
        return medium_of(self._space, jnp.asarray(state.unknowns))

    @_on_its_device
    def resolution(self, state: State) -> "xarray.Dataset":
        """How far a state can be trusted, from its Gauss-Newton matrix.

        `speed_resolution` (and so on) is the share of a change of one coefficient that the data
        would recover there: near 1 the data decide, near 0 the penalty and damping do.
        `speed_density_correlation` (and so on) is the correlation of two parameters' errors: near
        -1 or 1 the data see only a combination, such as the impedance.
        """
        if not isinstance(self._optimiser, GaussNewton) or not isinstance(self._space, BasisSpace):
            raise ValueError("a map of resolution needs Gauss-Newton and a basis")
        unknowns, key = jnp.asarray(state.unknowns), self._key(0)
        matrices = self._optimiser.matrices(self._problem_at(state), unknowns, state.optimiser, key)
        return resolution_maps(self._space, *matrices)

    def result(self, state: State) -> Result:
        """The result so far."""
        names = state.history[0] if state.history else ()
        return Result(
            medium=self.medium(state),
            start=self._space.start,
            survey=self._observed.data.survey,
            history={name: np.array([record[name] for record in state.history]) for name in names},
            status=state.status or "unfinished",
            settings=self.settings,
            module=self._space.trained(state.unknowns)
            if isinstance(self._space, ModuleSpace)
            else None,
        )

    def __repr__(self) -> str:
        return "Inversion(\n" + "".join(f"  {k}: {v}\n" for k, v in self.settings.items()) + ")"


def invert(
    data: Data, start: Medium, *, callback: Callable[[State], Any] | None = None, **options: Any
) -> Result:
    """Recover a medium from data. The options are those of `Inversion`, and none is needed.

    Args:
        callback: Called with the state after each iteration. If it returns True, the run stops.
    """
    return Inversion(data, start, **options).run(callback=callback)


def _floors(given: Any) -> tuple[float | None, list[float] | None]:
    """The floor with which objectives are built and checked, and those of the layers, if given."""
    if not isinstance(given, list | tuple | np.ndarray) or np.ndim(given) != 1 or not len(given):
        return cast(float | None, given), None  # the objectives check it
    floors = [checked_floor(item) for item in given]
    return min(floors), floors


def _corrects(wanted: bool | None, objective: Any) -> bool:
    """Whether the grid's error may be taken out of the data."""
    if wanted not in (None, True, False):
        raise ValueError(f"grid_correction must be True, False or None, not {wanted!r:.80}")
    items = objective if isinstance(objective, list | tuple) else [objective]
    own_data = any(isinstance(item, Objective) for item in items)
    if wanted and own_data:
        raise ValueError("an objective passed as an object keeps its data: name it to correct them")
    return not own_data if wanted is None else bool(wanted)


def _penalties(given: Any) -> tuple[Penalty, ...]:
    items = (
        [TotalVariation()]
        if given is None
        else given
        if isinstance(given, list | tuple)
        else [given]
    )
    for item in items:
        if not isinstance(item, Penalty) and not callable(item):
            raise ValueError(
                f"penalty must be a Penalty, a function of the medium or a list, not {item!r:.80}"
            )
    return tuple(item if isinstance(item, Penalty) else FunctionPenalty(item) for item in items)


def _optimiser(given: Any) -> GaussNewton | FirstOrder:
    if given is None or isinstance(given, GaussNewton):
        return given or GaussNewton()
    if not all(callable(getattr(given, name, None)) for name in ("init", "update")):
        raise ValueError(
            f"optimiser must be GaussNewton(...) or an Optax optimiser, not {given!r:.80}"
        )
    if isinstance(given, optax.MultiSteps):
        given = optax.GradientTransformationExtraArgs(given.init, given.update)
    return FirstOrder(given)


def _described(penalty: Penalty) -> str:
    values = {k: v for k, v in vars(penalty).items() if isinstance(v, bool | int | float)}
    return f"{type(penalty).__name__}({', '.join(f'{k}={v}' for k, v in values.items())})"
