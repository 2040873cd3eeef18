"""Which objective each iteration minimises: layers, bands and their defaults."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from romwave._arrays import count
from romwave.inverse.objectives.base import FunctionObjective, FwiObjective, Objective
from romwave.inverse.objectives.rivals import EnvelopeObjective, LowPassed
from romwave.inverse.objectives.rom import (
    CholeskyObjective,
    FactorObjective,
    Rank,
    RomObjective,
    with_floor,
)
from romwave.rom.gramians import Matrices
from romwave.survey.data import Data

OBJECTIVES: dict[str, Any] = {
    "rom": RomObjective,
    "factor": FactorObjective,
    "fwi": FwiObjective,
    "envelope": EnvelopeObjective,
}

ObjectiveLike = str | Objective | Callable[[Matrices, Matrices], Any]

# Below this O^ROM per row of the factor, the start is near enough to take the whole record at once.
NEAR = 0.05


@dataclass(frozen=True)
class Stage:
    """Iterations on one objective: number `objective` in the list, up to a time and a frequency."""

    objective: int
    num_steps: int
    band: float | None = None
    floor: float | None = None  # in place of a ROM objective's own

    def build(self, objectives: Sequence[Objective]) -> Objective:
        """This stage's objective."""
        objective = with_floor(objectives[self.objective], self.floor)
        if self.band is not None:
            return LowPassed(objective, self.band, self.num_steps)
        return objective._windowed(self.num_steps, None if self.floor is None else objective.data)


def build_objectives(
    given: ObjectiveLike | Sequence[ObjectiveLike], data: Data, floor: float | None, rank: Rank
) -> list[Objective]:
    """The objectives that `invert` was asked for, in turn."""

    def build(item: Any) -> Objective:
        if isinstance(item, Objective):
            if item.data.matrices.shape != data.matrices.shape:
                raise ValueError(f"the objective was built on other data: {item.data}")
            if floor is not None or rank is not None:
                raise ValueError("an objective passed as an object brings its own floor and rank")
            return item
        if isinstance(item, str) and item.lower() in OBJECTIVES:
            regularised = issubclass(OBJECTIVES[item.lower()], CholeskyObjective)
            return OBJECTIVES[item.lower()](
                data, **({"floor": floor, "rank": rank} if regularised else {})
            )
        if not callable(item):
            raise ValueError(
                f"objective must be one of {list(OBJECTIVES)}, an Objective, or a function "
                f"(simulated, observed) -> residual, not {item!r:.80}"
            )
        return FunctionObjective(data, cast(Any, item))

    items = list(given) if isinstance(given, list | tuple) else [given]
    if not items:
        raise ValueError("objective must name at least one objective")
    return [build(item) for item in items]


def default_layers(objectives: Sequence[Objective], data: Data, simulated: Matrices) -> int:
    """One layer if the start nearly explains the data, else one for every eight time steps or so.

    O^ROM judges that for every objective, so that all get the same layers.
    """
    judge = next(
        (item for item in objectives if isinstance(item, RomObjective) and item.rank is None), None
    )
    rows = data.survey.num_steps * simulated.shape[1]
    distance = float((judge or RomObjective(data))._value(simulated)) / rows
    return 1 if distance < NEAR else int(np.clip(data.survey.num_steps // 7, 1, 6))


def _layer_ends(layers: int | Sequence[int], num_steps: int) -> list[int]:
    if not isinstance(layers, Sequence | np.ndarray):
        number = count(layers, "layers")
        return sorted({max(1, round(num_steps * (i + 2) / (number + 1))) for i in range(number)})
    ends = [count(end, "each layer's last time step") for end in layers]
    if not ends or ends != sorted(ends) or ends[-1] > num_steps:
        raise ValueError(
            f"layers must be rising numbers of time steps, up to {num_steps}, not {ends}"
        )
    return ends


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
    layers = len(floors or [None]) if layers is None else layers
    ends, corners = _layer_ends(layers, num_steps), [*(() if bands is None else bands), None]
    if corners[:-1] != sorted(corners[:-1]):
        raise ValueError(f"bands must be rising frequencies, not {corners[:-1]}")
    if floors is not None and len(floors) != len(ends):
        raise ValueError(
            f"floor takes one number, or one for each of {len(ends)} layers, not {len(floors)}"
        )
    by_layer, number = floors or [None] * len(ends), max(len(ends), len(corners))
    stages = []
    for i in range(number):
        layer, band = i * len(ends) // number, corners[i * len(corners) // number]
        stages.append(Stage(0, ends[layer], band, by_layer[layer]))
    stages += [Stage(index, ends[-1], None, by_layer[-1]) for index in range(1, num_objectives)]
    total = (
        effort * max(12, 3 * len(stages) + 5)
        if iterations is None
        else count(iterations, "iterations", 0)
    )
    # The last stage gets over twice the share of the others; too few iterations skip early stages.
    shares = np.cumsum([0, *[3] * (len(stages) - 1), 8])
    counts = np.diff(np.floor(total * shares / shares[-1] + 1e-9)).astype(int)
    return tuple(stage for stage, n in zip(stages, counts, strict=True) for _ in range(n))
