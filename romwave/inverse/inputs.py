"""What a user passes as data, as what an inversion fits."""

import logging
from typing import Any

from romwave.inverse.apart import Apart
from romwave.inverse.measurements import Acquisition, Measurements, Request
from romwave.inverse.objectives.base import check_data
from romwave.physics.medium import Medium
from romwave.solver.compute import Compute
from romwave.survey.data import Data

log = logging.getLogger("romwave")


def as_observed(
    given: Any,
    start: Medium,
    objective: Any,
    acquisition: Acquisition | None,
    corrects: bool,
    compute: Compute,
) -> Data | Measurements:
    """A co-located array's data as they are, and anything else laid out for the objective."""
    if not isinstance(acquisition, Acquisition | None):
        raise ValueError(f"acquisition must be an Acquisition, not {acquisition!r:.80}")
    if isinstance(given, Measurements):
        return given
    if not hasattr(given, "_measurements") or not isinstance(start, Medium):
        check_data(given, start)
        if acquisition is not None:
            raise ValueError("acquisition describes a Recording or Spectra, and Data need none")
        if given.survey.receivers is None:
            return given
    items = objective if isinstance(objective, list | tuple) else [objective]
    rom = any(isinstance(item, str) and item.lower() in ("rom", "factor") for item in items)
    # In 3-D a grid twice as fine costs sixteen solves.
    refine = corrects and len(start.grid.shape) == 2
    asked = None if objective is None else rom
    request = Request(start, acquisition or Acquisition(), asked, refine, compute)
    found = Apart(given, request) if isinstance(given, Data) else given._measurements(request)
    for note in found.notes:
        log.info("%s", note)
    return found
