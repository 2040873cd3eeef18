"""Whether a case's grids can fit the memory budget, told from their shapes before any is filled."""

import math
from collections.abc import Mapping

from romwave.cases.case import Case
from romwave.cases.models import parts_of_a_cell
from romwave.cases.values import within
from romwave.grid.grid import Grid
from romwave.io.model import Model
from romwave.solver.compute import Compute, real_type, require_memory
from romwave.solver.pullbacks import WORKING_STATES

_PAINTING = 3  # copies of each parameter that are held while shapes are painted and averaged


def check_room(case: Case, compute: Compute) -> None:
    """Refuse a grid on which even the least of wave systems would not fit, or its subcells."""
    for place, refine in (("grid", 1), ("data.refine", case.data.refine)):
        with within(place):
            shape = case.grid.build(refine).shape
            nodes, fields = math.prod(shape), 1 + len(shape)
            require_memory(
                WORKING_STATES * fields * nodes * real_type(compute).itemsize,
                compute,
                f"a simulation on {' x '.join(map(str, shape))} nodes",
                "Use a coarser grid, or float32",
            )
        for name, table in (("start", case.start if refine == 1 else None), ("truth", case.truth)):
            if table is not None and table.shapes:
                with within(name):
                    parts = math.prod(table.divided(case.grid.build(refine)).shape)
                    needed = _PAINTING * len(table.model_extra or ()) * parts * 8
                    require_memory(needed, compute, "painting its shapes", "Use fewer subcells")


def check_averaging(models: Mapping[str, Model], grid: Grid, compute: Compute) -> None:
    """Refuse models that are too fine to be averaged over the grid's cells."""
    if models:
        samples = math.prod(grid.shape) * math.prod(map(float, parts_of_a_cell(models, grid)))
        needed = samples * sum(model.values.itemsize for model in models.values())
        remedy = "Check their spacing, thin them with crop.stride"
        require_memory(needed, compute, "averaging these models", remedy)
