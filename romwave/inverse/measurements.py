"""Measurements that are not data matrices, as an inversion sees them."""

import abc
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import ArrayLike

from romwave._arrays import positive
from romwave.grid.region import RegionLike
from romwave.inverse.objectives.projected import Projector
from romwave.inverse.objectives.viewed import Unsure, View
from romwave.physics.medium import Medium
from romwave.solver.compute import Compute
from romwave.survey.data import Data
from romwave.survey.pulses import Pulse


@dataclass(frozen=True, kw_only=True, eq=False)
class Acquisition:
    """What you know of how a recording was made, beyond what it says itself. None is needed.

    Args:
        pulse: The source wavelet, on the recording's clock, if it is known but for its size. By
            default it is estimated with the medium.
        gains: Whether to estimate a gain and a delay for each source and each receiver too.
        component: "pressure", "x", "y" or "z": that of the sources or receivers whose component
            the recording does not give. By default pressure.
        window: The first and the last recorded time to use, in seconds; either may be None.
        max_frequency: The top of the band to use, in Hz. By default what the recording and the
            grid allow.
        point_sources: Whether the sources are points in 3-D although the medium is 2-D.
        section: For a 2-D medium, two points (x, y) in the recording's coordinates: where the
            grid's x is zero, and one towards which it rises. By default the nearest plane.
        angles: For plane waves, each trace's steering angle in radians, positive towards rising x.
            All receivers then fire, the first at time zero, and the sources' positions are ignored.
    """

    pulse: Pulse | None = None
    gains: bool = False
    component: str | None = None
    window: tuple[float | None, float | None] = (None, None)
    max_frequency: float | None = None
    point_sources: bool = False
    section: Sequence[Sequence[float]] | None = None
    angles: ArrayLike | None = None

    def __post_init__(self) -> None:
        if self.pulse is not None and not isinstance(self.pulse, Pulse):
            raise ValueError(f"pulse must be a pulse, as SampledPulse is, not {self.pulse!r:.80}")
        if self.max_frequency is not None:
            positive(self.max_frequency, "max_frequency")


class Unexplained(NamedTuple):
    """What a medium leaves of the measurements.

    Attributes:
        matrices: That, as a change of the medium's data matrices.
        calibration: The pulse and the gains that were estimated in it, as plain values.
    """

    matrices: np.ndarray
    calibration: dict[str, Any]


class Measurements(abc.ABC):
    """Any survey, as data of an array of stations that all fire and record.

    The observed data are a medium's simulated ones plus what it leaves unexplained. So whatever was
    not measured comes from that medium, and is renewed as the medium improves.

    Attributes:
        data: Those of the start.
        calibration: That of the start.
        view: What FWI compares.
        projector: What a ROM objective compares, if much of its data is not measured.
        unsure: What another pulse would change.
        noise: Matrices like the noise in the data.
        complete: Whether every pair of stations was recorded, so that noise is the main error.
        region: In place of the one that the stations face.
        objective: "rom" or "fwi": what the stations were laid out for.
        notes: What was chosen and why, in words.
    """

    data: Data
    calibration: dict[str, Any]
    view: View
    projector: Projector | None = None
    unsure: Unsure | None = None
    noise: np.ndarray
    complete: bool = False
    region: RegionLike | None = None
    objective: str
    notes: list[str]

    @abc.abstractmethod
    def unexplained(self, medium: Medium) -> Unexplained:
        """Simulate the survey as it was, calibrate it, and take that from the measurements."""


class Request(NamedTuple):
    """What decides how measurements are laid out.

    Attributes:
        rom: Whether a ROM must be built from them. If None, it is wherever it can serve.
        refine: Whether to simulate them on a grid twice as fine as the start's.
    """

    start: Medium
    acquisition: Acquisition
    rom: bool | None
    refine: bool
    compute: Compute
