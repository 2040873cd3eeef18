"""Where an inversion stands."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from romwave.inverse.objectives.naming import BY_TRACE
from romwave.inverse.parameters.basis import Bases
from romwave.inverse.parameters.space import Vector
from romwave.inverse.priors.base import Penalty

FWI = "fwi"


@dataclass(frozen=True, kw_only=True)
class Stage:
    """What some iterations in a row minimise, and over which unknowns.

    Attributes:
        num_steps: The window: how many time steps of the record count.
        objective: Its place in the inversion's list of objectives; or "fwi", for FWI on the values
            as they were measured, with more weight on late echoes and a steep edge to its band.
            "envelope", "transport", "awi" and "correlation" compare those values in their own way.
        band: The corner frequency in Hz below which the data count. By default they all do.
        offset: The metres from its source up to which a recorded trace counts. By default all do.
        floor: In place of a ROM objective's own.
        basis: In place of the inversion's own, or one for each parameter by name. The medium is
            carried over by least squares.
        gap: The most metres between the sensors and the default region. With none, the ground at
            the sensors is inverted too. By default it is as the observations show.
        priors: In place of the inversion's penalties, any of which it may name by its place. They
            weigh little until the medium has gained on the start, which they would pull back to.
        noise_share: The share of the noise's misfit that they are weighed by, at the least.
        first_share: How much the priors count while the medium explains no more than the start.
        doubted: The traces that FWI weighs less, each as its number and a factor on its weight.
        smooth: If not, Gauss-Newton damps a step's values alone, which favours small features.
    """

    num_steps: int
    objective: int | str = 0
    band: float | None = None
    offset: float | None = None
    floor: float | None = None
    basis: Bases | None = None
    gap: float | None = None
    priors: tuple[Penalty | int, ...] | None = None
    noise_share: float = 0.0
    first_share: float = 0.02
    doubted: tuple[tuple[int, float], ...] = field(default=(), repr=False)
    smooth: bool = True

    def __post_init__(self) -> None:
        if isinstance(self.objective, str) and self.objective not in (names := [FWI, *BY_TRACE]):
            raise ValueError(
                f"a stage's objective is a number or one of {names}, not {self.objective!r}"
            )


class Ending(NamedTuple):
    """How a stage ended, so that a run can go back there."""

    stage: Stage
    unknowns: np.ndarray


@dataclass(frozen=True, kw_only=True, eq=False)
class State:
    """Where an inversion stands. Steps are deterministic, so a copy continues exactly.

    Attributes:
        iteration: How many are done.
        unknowns: The medium's coefficients in the stage's basis.
        optimiser: The optimiser's own state.
        stage: That of the next iteration.
        history: One record for each iteration; see `Result.history`.
        status: None while there is more to do; see `Result.status`.
        decisions: Each of the strategy's, as the iterations done before it and its reason.
        memory: What the strategy keeps for itself, as plain values.
        endings: One for each earlier stage.
        correction: The grid's error in a recent medium, once a strategy has asked for it.
            It is of what the stage simulates. In the data matrices of a recording, it also renews
            the calibration and what was not measured.
        calibration: The pulse and gains that were estimated with it, as plain values.
    """

    iteration: int
    unknowns: Vector
    optimiser: Any
    stage: Stage
    history: tuple[dict[str, float], ...] = ()
    status: str | None = None
    decisions: tuple[tuple[int, str], ...] = ()
    memory: Mapping[str, Any] = field(default_factory=dict)
    endings: tuple[Ending, ...] = ()
    correction: np.ndarray | None = None
    calibration: Mapping[str, Any] | None = None

    @property
    def in_stage(self) -> tuple[dict[str, float], ...]:
        """The records of the present stage."""
        return tuple(record for record in self.history if record["stage"] == len(self.endings))

    def __repr__(self) -> str:
        last = f", objective={self.history[-1]['objective']:.4g}" if self.history else ""
        return f"State(iteration={self.iteration}{last}, status={self.status})"
