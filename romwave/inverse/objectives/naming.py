"""Objectives from what a user passes: names, functions or objects."""

from collections.abc import Callable, Sequence
from typing import Any, cast

from romwave.inverse.objectives.base import FunctionObjective, FwiObjective, Objective
from romwave.inverse.objectives.by_trace import (
    AwiObjective,
    CorrelationObjective,
    EnvelopeObjective,
    TraceObjective,
    TransportObjective,
)
from romwave.inverse.objectives.rom import CholeskyObjective, FactorObjective, Rank, RomObjective
from romwave.rom.gramians import Matrices
from romwave.survey.data import Data

BY_TRACE: dict[str, type[TraceObjective]] = {
    "envelope": EnvelopeObjective,
    "transport": TransportObjective,
    "awi": AwiObjective,
    "correlation": CorrelationObjective,
}
OBJECTIVES: dict[str, Any] = {
    "rom": RomObjective,
    "factor": FactorObjective,
    "fwi": FwiObjective,
    **BY_TRACE,
}

ObjectiveLike = str | Objective | Callable[[Matrices, Matrices], Any]


def wants_rom(given: Any) -> bool | None:
    """Whether some objectives need data of which a ROM can be built; None if none was given."""
    items = given if isinstance(given, list | tuple) else [given]
    named = any(isinstance(item, str) and item.lower() in ("rom", "factor") for item in items)
    return None if given is None else named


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
