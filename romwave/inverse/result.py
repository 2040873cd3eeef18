"""What an inversion gives, and how to score it."""

import json
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from romwave.grid.region import Region, RegionLike
from romwave.inverse.priors.choosing import Choice
from romwave.inverse.verdict import Verdict
from romwave.observe.trace_fit import TraceFit
from romwave.physics.medium import Medium
from romwave.survey.pulses import SampledPulse
from romwave.survey.survey import Survey

if TYPE_CHECKING:
    import xarray


@dataclass(frozen=True, kw_only=True, eq=False)
class Result:
    """The outcome of an inversion.

    Attributes:
        medium: The estimate.
        low, high: Media between which the truth lies at about nine nodes in ten, if the result is
            in the right basin. They are None for a module, and in a file that holds none.
        start: The medium that it began with.
        survey: That of the data; for a recording, the stations that stood for it.
        history: One value for each iteration, by name: `objective` (after the step, without
            penalties), `objective_before`, `num_steps`, `stage`, `step_length`, `seconds`, and for
            Gauss-Newton `damping` (over the window's share of the record) and `gain` (the relative
            fall, with penalties).
        status: Why it stopped: "finished" (all iterations ran), "converged" (steps gained nothing
            more), "stalled" (the line search found no better medium), "stopped" (by the callback)
            or "unfinished".
        settings: Everything that was chosen, as plain values.
        module: The trained module, if the basis was one.
        verdict: How well it explains the data; None if it comes from a file that holds none.
        decisions: Each of the strategy's, as the iterations done before it and its reason.
        seen: Whether an echo from each node can return within the record.
        gathers: The observed and the simulated echoes of a middle source, [2, time, receiver].
        traces: For a recording, each trace beside the result's and the start's.
    """

    medium: Medium
    start: Medium
    survey: Survey
    history: dict[str, np.ndarray]
    status: str
    settings: dict[str, Any]
    low: Medium | None = None
    high: Medium | None = None
    module: Any = None
    verdict: Verdict | None = None
    decisions: tuple[tuple[int, str], ...] = ()
    seen: np.ndarray | None = None
    gathers: np.ndarray | None = None
    traces: TraceFit | None = None

    @property
    def fits(self) -> bool | None:
        """Whether it explains the data as well as their noise and the modelling error allow."""
        return self.verdict and self.verdict.fits

    @property
    def prior(self) -> str | None:
        """The chosen one in words, each with the logarithm of its odds against its best rival."""
        return str(Choice(**self.settings.get("prior", {}))) or None

    @property
    def pulse(self) -> SampledPulse | None:
        """The fired pulse as estimated from a recording: in the band used, with a peak of one."""
        found = self.settings.get("calibration", {}).get("pulse")
        return found and SampledPulse(**found)

    def to_xarray(self) -> "xarray.Dataset":
        """The estimate, the history, and as `start_speed`, `low_speed` and so on the others."""
        history = {name: ("iteration", values) for name, values in self.history.items()}
        dataset = self.medium.to_xarray().assign(history)
        for key in ("start", "low", "high"):
            if (other := getattr(self, key)) is not None:
                names = {name: f"{key}_{name}" for name in other.units}
                dataset = dataset.merge(other.to_xarray().rename(names))
        if self.seen is not None:
            dataset["seen"] = (tuple(self.medium.grid.axes), self.seen.astype(np.int8))
        if self.gathers is not None:
            dataset["gathers"] = (("observed_simulated", "time_step", "receiver"), self.gathers)
        if self.traces is not None:
            dataset = dataset.assign(self.traces.variables())
        plain = {"settings": self.settings, "decisions": self.decisions}
        plain |= {"verdict": asdict(self.verdict)} if self.verdict else {}
        texts = {name: json.dumps(value) for name, value in plain.items()}
        return dataset.assign_attrs(status=self.status, **texts)

    def __repr__(self) -> str:
        values = self.history.get("objective", [])
        last = f", objective {values[-1]:.4g}" if len(values) else ""
        last += ", does not fit" if self.fits is False else ""
        last += ", no bounds" if self.low is None else ""
        return f"Result({self.status} after {len(values)} iterations{last}, {self.medium})"


def error_ratios(
    estimate: Medium,
    truth: Medium,
    start: Medium,
    region: RegionLike | None = None,
) -> dict[str, float]:
    """|estimate - truth| / |start - truth|, for each parameter that the start has wrong.

    That of `quality` is taken of 1 / Q.

    Args:
        estimate: What is scored.
        truth: The right answer, on the same grid.
        start: What the inversion began with.
        region: Ranges in metres by axis, ends included, as in `{"z": (600, 1200)}`, whose ends may
            be horizons; or a boolean mask. By default the whole grid.

    Returns:
        The ratios by parameter: 1 is no progress, and 0 is perfect.
    """
    grid = truth.grid
    if not estimate.grid.shape == start.grid.shape == grid.shape:
        shapes = ", ".join(str(medium.grid.shape) for medium in (estimate, truth, start))
        raise ValueError(f"the three media must share a grid, but have the shapes {shapes}")
    inside = Region.of(grid, region).mask

    def error(medium: Medium, name: str) -> float:
        ours, true = (np.asarray(item.parameters[name])[inside] for item in (medium, truth))
        return float(np.linalg.norm(1 / ours - 1 / true if name == "quality" else ours - true))

    return {
        name: error(estimate, name) / error(start, name)
        for name in truth.units
        if name in estimate.units and name in start.units and error(start, name)
    }
