"""Data matrices between sources and receivers that stand apart."""

import numpy as np

from romwave.inverse.measurements import Measurements, Request, Unexplained
from romwave.inverse.objectives.base import check_data
from romwave.inverse.objectives.viewed import Pairs
from romwave.observe.aperture import region_between
from romwave.observe.grid_error import refined_if_sound
from romwave.physics.medium import Medium, with_fields
from romwave.solver.probes import primary_channels
from romwave.solver.simulate import simulate
from romwave.survey.data import Data
from romwave.survey.survey import joined, sensor_positions

NO_ROM = "a ROM needs receivers at the sources, and this survey has receivers of its own"


class Apart(Measurements):
    """They are one block of the matrices between all sensors."""

    def __init__(self, data: Data, request: Request) -> None:
        start, survey = request.start, data.survey
        check_data(data, start)
        if request.rom:
            raise ValueError(f"{NO_ROM}: leave objective out")
        if survey.mixing is not None:
            raise ValueError(
                "these data mix their sources, so invert their traces: as a Recording, with "
                "Acquisition(angles=...) for plane waves"
            )
        self._given, self._request, fired = data, request, data.matrices.shape[2]
        self._signs = np.where(primary_channels(start, survey), 1.0, -1.0)
        weights = np.zeros((len(self._signs),) * 2)
        weights[fired:, :fired] = 1
        self.view, self.objective, self.notes = Pairs.of(weights), "fwi", [f"FWI, since {NO_ROM}"]
        positions = np.asarray(sensor_positions(survey))
        sources = sum(map(len, with_fields(survey, receivers=None).arrays))
        self.region = region_between(start, survey, positions[:sources], positions[sources:])

        # Data that the start's own grid made match it to rounding before the first echo.
        simulated = np.asarray(simulate(start, joined(survey), compute=request.compute).matrices)
        gaps = np.abs(np.asarray(data.matrices) - simulated[:, fired:, :fired]).max(axis=(1, 2))
        self._refine = request.refine and gaps[0] > 1e-7 * np.abs(data.matrices).max()
        left, self.calibration = self.unexplained(start)
        self.data, self.noise = Data(simulated + left, joined(survey)), np.zeros_like(left)

    def unexplained(self, medium: Medium) -> Unexplained:
        survey, compute = self._given.survey, self._request.compute
        medium = refined_if_sound(medium, survey, compute) if self._refine else medium
        block = np.asarray(
            self._given.matrices - simulate(medium, survey, compute=compute).matrices
        )
        left, fired = np.zeros((len(block), *[len(self._signs)] * 2)), block.shape[2]
        left[:, fired:, :fired] = block
        return Unexplained(left + left.mT * np.outer(self._signs, self._signs), {})
