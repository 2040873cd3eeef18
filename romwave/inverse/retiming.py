"""A start whose first arrivals come at the recorded times.

Where time zero fixes the wavelet, a start that is a quarter of a period off explains nothing, and
no step leads from there. The first breaks say by what factor its speeds are wrong.
"""

from collections.abc import Collection
from dataclasses import replace

import jax
import numpy as np

from romwave.grid.region import Ranges, RegionLike
from romwave.inverse.parameters.building import build_space
from romwave.inverse.parameters.limits import Fixed
from romwave.inverse.priors.variation import SPEEDS
from romwave.observe.aperture import geometry
from romwave.observe.observations import Observations
from romwave.physics.medium import Medium, with_fields

OTHER = 2.0  # times the speed at the sensors, from which a material is another one, as air is


def in_phase(
    start: Medium,
    observed: Observations,
    region: RegionLike | None,
    fixed: Fixed,
    bounds: Ranges | None,
    free: str | Collection[str],
) -> tuple[Medium, Observations]:
    """The start with that factor, as far as the options of `invert` allow, and its observations."""
    if observed.gathers is None or observed.again is None or observed.gathers.faster == 1:
        return start, observed
    factor, layout = observed.gathers.faster, geometry(start, observed.survey, 0.0)
    space = build_space(start, observed.survey, None, region, fixed, bounds, True, layout, free)[0]
    speeds, moved = np.asarray(start.speeds()[0]), space.medium(jax.numpy.ones(space.size))
    alike, values = speeds < OTHER * np.median(speeds[layout.nodes]), {}
    for name in SPEEDS.keys() & space.bounds.keys():
        old, power = np.asarray(start.parameters[name]), 1 if SPEEDS[name] > 0 else -2
        new = np.clip(old * factor**power, *map(np.asarray, space.bounds[name]))
        inverted = np.asarray(moved.parameters[name]) != old
        values[name] = np.where(alike & inverted, new, old).astype(old.dtype)
    if not values:
        return start, observed
    start = with_fields(start, **jax.device_put(values)).constrained()
    observed = observed.again(start)
    note = f"the start's speeds are taken {factor:.3g} times, to meet the first breaks"
    return start, replace(observed, notes=(note, *observed.notes))
