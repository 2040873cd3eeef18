"""An objective on the window, the band and the offsets of a stage.

But for the adaptive strategy's FWI and its rivals, a band filters the data matrices, which are
sampled at the ROM's time step. It shortens the record by its reach, and cannot remove what is
aliased from above 1 / (2 time step). A ROM's floor rises in a band where noise requires it.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from romwave.inverse.objectives.base import FwiObjective, Objective
from romwave.inverse.objectives.naming import BY_TRACE
from romwave.inverse.objectives.projected import Projected
from romwave.inverse.objectives.rivals import LowPassed
from romwave.inverse.objectives.rom import CholeskyObjective, with_floor
from romwave.inverse.objectives.weighted import TraceFwi, ViewedFwi, ViewedTraces
from romwave.inverse.state import FWI, Stage
from romwave.observe.estimates import calibrated
from romwave.observe.observations import Observations
from romwave.observe.outliers import factors_of
from romwave.observe.views import Times, whitening
from romwave.physics.medium import with_fields
from romwave.rom.floor import default_floor
from romwave.solver.compute import Compute, agreed


def staged_name(objective: Objective, observed: Observations) -> str | None:
    """The name under which `staged_fwi` stands in for an objective, if it does."""
    kinds = {FWI: FwiObjective} | (BY_TRACE if observed.frequencies is None else {})
    return next((name for name, kind in kinds.items() if type(objective) is kind), None)


def staged_fwi(
    observed: Observations,
    stage: Stage,
    correction: np.ndarray | None,
    calibration: Mapping[str, Any] | None,
) -> Objective:
    """FWI on the values as they were measured, with a gain in time and a steep band.

    A stage that names another way to compare traces gets that in place of their difference.
    """
    kind = BY_TRACE.get(str(stage.objective))
    if observed.gathers is not None:
        gathers = calibrated(observed.gathers, calibration or observed.calibration)
        weights = gathers.weights(stage.num_steps, stage.band, stage.offset)
        factors = factors_of(stage.doubted, len(gathers.offsets))
        weights = weights._replace(samples=weights.samples * factors)
        return TraceFwi(gathers, correction, weights, gathers.independent(stage.band), kind)
    data = observed.corrected(correction)
    if observed.frequencies is not None:
        if kind is not None:
            raise ValueError(f"{stage.objective!r} compares traces, and these data are spectra")
        return ViewedFwi(data, observed.frequencies.below(stage.band))
    view = Times.of(data, observed.noise, stage.num_steps, stage.band)
    if stage.doubted:
        shape = data.matrices.shape[1:]
        factors = factors_of(stage.doubted, shape[0] * shape[1]).reshape(shape)
        view = Times(
            view.fired, view.times, factors * (1 if view.weights is None else view.weights)
        )
    if kind is not None:
        return ViewedTraces(data, view, observed.noise, kind)
    if observed.noisy and stage.band is None and stage.num_steps == data.survey.num_steps:
        view = Times(view.fired, whitening(observed.noise), view.weights)
    return ViewedFwi(data, view)


def staged(
    objective: Objective,
    observed: Observations,
    stage: Stage,
    correction: np.ndarray | None,
    compute: Compute,
) -> Objective:
    """Any objective on the data matrices. It takes those of the whole record."""
    floor, renewed = stage.floor, correction is not None or observed.calibration is not None
    data = observed.corrected(correction) if renewed else None
    if data is not None and isinstance(objective, CholeskyObjective) and objective.rank is None:
        # The corrected data are no medium's, so their mass matrix may need more.
        least = float(objective.floor) if floor is None else floor
        floor = default_floor(data.matrices, least, np.array(stage.num_steps, np.int32))
        floor = agreed(floor, compute)
    objective = with_floor(objective, floor)
    if data is not None and observed.projector is not None:
        inner = objective._windowed(stage.num_steps, data)
        return Projected(data, inner, observed.projector.below(stage.band))
    if stage.band is not None:
        objective = objective if data is None else with_fields(objective, data=data)
        return LowPassed(objective, stage.band, stage.num_steps)
    return objective._windowed(stage.num_steps, data or (None if floor is None else objective.data))
