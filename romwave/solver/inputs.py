"""A user's medium and survey, as the solver takes them."""

import dataclasses

import equinox as eqx
import jax
import numpy as np

from romwave._arrays import namespace
from romwave.physics.medium import Medium, with_fields
from romwave.solver.compute import Compute, real_type
from romwave.solver.plan import guarded
from romwave.solver.sides import Surround, at_origin
from romwave.survey.sensors import Sensors
from romwave.survey.survey import Survey


def checked_survey(survey: Survey) -> Survey:
    """`Survey.checked`. Anything else is left for `plan` to refuse."""
    return survey.checked() if isinstance(survey, Survey) else survey


def centred(
    medium: Medium, survey: Survey, sides: Surround, compute: Compute
) -> tuple[Survey, Surround]:
    """For float32, with positions counted from the first node before they are rounded."""
    origin = dict(zip(medium.grid.axes, medium.grid.origin, strict=True))
    if real_type(compute) != np.float32 or not any(origin.values()):
        return survey, sides

    def moved(sensors: Sensors) -> Sensors:
        places = [namespace(x).asarray(x) - origin[axis] for axis, x in sensors.positions.items()]
        return eqx.tree_at(lambda s: list(s.positions.values()), sensors, places)

    sets = jax.tree.map(
        moved, (survey.sensors, survey.receivers), is_leaf=lambda x: isinstance(x, Sensors)
    )
    survey = with_fields(survey, sensors=sets[0], receivers=sets[1])
    return survey, dataclasses.replace(sides, centred=True)


def checked_medium(
    medium: Medium, survey: Survey, sides: Surround, max_speed: float | None
) -> Medium:
    """`guarded`, for a survey that may have been centred."""
    seen = at_origin(medium, None) if sides.centred else medium
    return with_fields(guarded(seen, survey, max_speed), grid=medium.grid)
