"""Whether a case's grids can fit the memory budget, told from their shapes before any is filled."""

import math

from romwave.cases.case import Case
from romwave.cases.values import within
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
