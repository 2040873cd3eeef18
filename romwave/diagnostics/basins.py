"""Objectives over a family of media, to show their basins."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from romwave._limits import MEDIA
from romwave.diagnostics.minima import local_minima
from romwave.inverse.objectives.base import Objective, check_data
from romwave.physics.medium import Medium
from romwave.solver.compute import Compute
from romwave.solver.simulate import simulate

if TYPE_CHECKING:
    import xarray


def map_basins(
    objectives: Mapping[str, Objective],
    medium: Callable[[float, float], Medium],
    axes: Mapping[str, Sequence[float]],
    *,
    compute: Compute | None = None,
) -> "xarray.Dataset":
    """Objectives over a family of media with two parameters. They share each simulation.

    Args:
        objectives: By name. All are of one survey, or of its first time steps.
        medium: Makes a medium from the two parameters.
        axes: The values of each parameter by name, in the order of `medium`'s arguments.
        compute: Precision, memory and devices.

    Returns:
        One variable for each objective. Its attribute `local_minima` counts the points that no
        neighbour is below, of up to eight.
    """
    import xarray

    if len(axes) != 2 or not objectives:
        raise ValueError("a map of basins needs two axes and at least one objective")
    MEDIA.check(math.prod(map(len, axes.values())), "axes")
    first, second = ([float(value) for value in values] for values in axes.values())
    survey = max((item.data.survey for item in objectives.values()), key=lambda s: s.num_steps)
    for item in objectives.values():
        check_data(item.data, medium(first[0], second[0]))
    maps = {name: np.empty((len(first), len(second))) for name in objectives}
    for i, j in np.ndindex(len(first), len(second)):
        matrices = simulate(medium(first[i], second[j]), survey, compute=compute).matrices
        for name, item in objectives.items():
            value = float(item._value(matrices[: len(item.data.matrices)]))
            maps[name][i, j] = value if np.isfinite(value) else np.inf

    return xarray.Dataset(
        {
            name: (tuple(axes), values, {"local_minima": len(local_minima(values))})
            for name, values in maps.items()
        },
        coords=dict(zip(axes, (first, second), strict=True)),
    )
