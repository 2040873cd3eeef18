"""The strategy whose stages are fixed beforehand: layers, bands and their defaults."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from romwave._arrays import count, positive
from romwave._limits import ITERATIONS, STAGES
from romwave.inverse.objectives.rom import RomObjective
from romwave.inverse.state import Stage, State
from romwave.inverse.strategy.base import Decision, Strategy, ending
from romwave.inverse.task import Task
from romwave.solver.compute import agreed

# Below this O^ROM per row of the factor, the start is near enough to take the whole record at once.
NEAR = 0.05
LEAST_GAIN = 1e-3  # two steps in a row that gain less than this share end the last stage


@dataclass(frozen=True, kw_only=True)
class Schedule(Strategy):
    """Stages that are fixed beforehand, all in one basis, as in the paper's Algorithm 1.

    The default basis is of hats, 0.25 wavelengths apart away from a flat array and 0.75 along it,
    and else 0.4. They end at 1.15 times the depth that the record reaches in the start, and are
    coarser if they would be over 6,000. The start is near if its O^ROM is under 0.05 for each row
    of the factor; all objectives get the same layers. Corrected data have a floor of at least 1e-6.
    The penalty leaves out the part of the misfit that noise explains.

    It has converged when two steps in a row of its last stage each gain under 0.1 %. It has stalled
    if the line search then found no better medium. With Optax it takes five times as many
    iterations.

    Args:
        layers: For layer stripping: how many, or the last time step of each. By default one if the
            start nearly explains the data, and else one for every seven time steps, up to six.
        bands: For frequency continuation: rising corner frequencies in Hz, before the full band.
        iterations: In all, shared between the stages. By default three for each stage and eight
            for the last, and at least 12.
    """

    layers: int | Sequence[int] | None = None
    bands: Sequence[float] | None = None
    iterations: int | None = None

    def _stages(self, task: Task, memory: Mapping[str, Any]) -> tuple[Stage, ...]:
        return build_schedule(
            len(task.objectives),
            task.data.survey.num_steps,
            memory.get("layers", self.layers),
            self.bands,
            self.iterations,
            task.optimiser.effort,
            task.floors,
        )

    def _check(self, task: Task) -> None:
        self._stages(task, {})

    def first(self, task: Task) -> Decision:
        memory = (
            {"layers": _default_layers(task)} if self.layers is None and not task.floors else {}
        )
        stages = self._stages(task, memory)
        for stage in {stage for stage in stages if stage.band is not None}:
            task.objective(stage, None)  # raises now if the band does not fit its layer
        if not stages:
            whole = Stage(num_steps=task.data.survey.num_steps)
            return Decision("no iterations were asked for", whole, status="finished")
        return Decision(_scheduled(stages[0]), stages[0], memory=memory)

    def plan(self, task: Task, first: Decision) -> tuple[Stage, ...]:
        return self._stages(task, first.memory or {})

    def next(self, task: Task, state: State) -> Decision | None:
        stages = self._stages(task, state.memory)
        if state.iteration >= len(stages):
            return Decision(f"all {len(stages)} iterations have run", status="finished")
        if (stage := stages[state.iteration]) != state.stage:
            return Decision(
                _scheduled(stage), stage, correct=task.observations.calibration is not None
            )
        idle = [record.get("gain", 1) < LEAST_GAIN for record in state.in_stage[-2:]]
        if stage == stages[-1] and sum(idle) == 2:
            return Decision("two steps in a row gained next to nothing", status=ending(task, state))
        return None


def _scheduled(stage: Stage) -> str:
    band = f" below {stage.band:g} Hz" if stage.band else ""
    return f"the schedule takes {stage.num_steps} time steps{band}"


def is_near(task: Task) -> bool:
    """Whether the start nearly explains the data. O^ROM judges, for every objective."""
    if (
        task.observations.calibration is not None or task.data.survey.receivers is not None
    ):  # no sound ROM
        return False
    own = (item for item in task.objectives if isinstance(item, RomObjective) and item.rank is None)
    judge = next(own, None) or RomObjective(task.data)  # pyright: ignore[reportCallIssue]
    simulated = task.simulated()
    rows = task.data.survey.num_steps * simulated.shape[1]
    # In 3-D an echo loses more of its energy on its way, so the same error of the start shows less.
    spreading = max(1.0, task.layout.reach / task.layout.wavelength) ** (
        len(task.start.grid.shape) - 2
    )
    return agreed(float(judge.misfit(simulated)), task.compute) * spreading / rows < NEAR


def _default_layers(task: Task) -> int:
    return 1 if is_near(task) else int(np.clip(task.data.survey.num_steps // 7, 1, 6))


def layer_ends(
    layers: int | Sequence[int] | None, num_steps: int, floors: Sequence[float] | None
) -> list[int]:
    """The last time step of each layer. By default there is one for each floor, or else one."""
    layers = len(floors or [None]) if layers is None else layers
    if isinstance(layers, Sequence | np.ndarray):
        STAGES.check(len(layers), "layers")
        ends = [count(end, "each layer's last time step") for end in layers]
    else:
        number = STAGES.check(count(layers, "layers"), "layers")
        ends = sorted({max(1, round(num_steps * (i + 2) / (number + 1))) for i in range(number)})
    if not ends or ends != sorted(ends) or ends[-1] > num_steps:
        raise ValueError(
            f"layers must be rising numbers of time steps, up to {num_steps}, not {ends}"
        )
    if floors is not None and len(floors) != len(ends):
        raise ValueError(
            f"floor takes one number, or one for each of {len(ends)} layers, not {len(floors)}"
        )
    return ends


def checked_bands(bands: Sequence[float] | None) -> list[float]:
    """Corner frequencies, which must rise."""
    STAGES.check(0 if bands is None else len(bands), "bands")
    corners = [positive(item, "a band's frequency") for item in (() if bands is None else bands)]
    if corners != sorted(corners):
        raise ValueError(f"bands must be rising frequencies, not {corners}")
    return corners


def build_schedule(
    num_objectives: int,
    num_steps: int,
    layers: int | Sequence[int] | None,
    bands: Sequence[float] | None,
    iterations: int | None,
    effort: int,
    floors: Sequence[float] | None = None,
) -> tuple[Stage, ...]:
    """The stage of each iteration. Bands rise beside the layers, and the last stage has them all.

    Args:
        layers: By default one for each floor, or else one.
        effort: How many iterations of this optimiser do the work of one Gauss-Newton step.
        floors: One for each layer.
    """
    ends, corners = layer_ends(layers, num_steps, floors), [*checked_bands(bands), None]
    by_layer, number = floors or [None] * len(ends), max(len(ends), len(corners))
    stages = []
    for i in range(number):
        layer, band = i * len(ends) // number, corners[i * len(corners) // number]
        stages.append(Stage(num_steps=ends[layer], band=band, floor=by_layer[layer]))
    stages += [
        Stage(num_steps=ends[-1], objective=index, floor=by_layer[-1])
        for index in range(1, num_objectives)
    ]
    total = (
        effort * max(12, 3 * len(stages) + 5)
        if iterations is None
        else ITERATIONS.check(count(iterations, "iterations", 0), "iterations")
    )
    # The last stage gets over twice the share of the others; too few iterations skip early stages.
    shares = np.cumsum([0, *[3] * (len(stages) - 1), 8])
    counts = np.diff(np.floor(total * shares / shares[-1] + 1e-9)).astype(int)
    return tuple(stage for stage, n in zip(stages, counts, strict=True) for _ in range(n))
