"""Recorded traces beside those of a result and of its start."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import signal

HEARD = 0.5  # of a trace's norm, above which its noise hides how well it is fitted
FINER = 8  # lags are sought on samples so many times as dense
DIMENSIONS = {
    "times": ("sample",),
    **dict.fromkeys(("recorded", "simulated", "start"), ("trace", "sample")),
    **dict.fromkeys(("sources", "receivers"), ("trace", "axis")),
    **dict.fromkeys(("left_out", "noise"), ("trace",)),
    "wavelets": ("wavelet", "wavelet_sample"),
    "wavelet_times": ("wavelet_sample",),
}


def correlations_of(ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
    """Of each pair of traces [trace, time]; zero where one is silent."""
    norms = np.linalg.norm(ours, axis=1) * np.linalg.norm(theirs, axis=1)
    return np.sum(ours * theirs, axis=1) / np.where(norms > 0, norms, 1)


@dataclass(frozen=True, kw_only=True, eq=False)
class TraceFit:
    """The traces of an inversion: conditioned, in its band, and zero where they did not count.

    Attributes:
        times: Of the samples, on the recording's clock.
        recorded: [trace, time], each with a norm of one.
        simulated, start: Those of the result and of its start, on the same scale, each with the
            wavelets and the gains that suit it best.
        sources, receivers: [trace, axis], in metres along the grid's axes.
        left_out: For each trace, whether the inversion did not use it.
        noise: Its norm in each trace, with that of a direct wave that no grid models.
        wavelets: [wavelet, time], one for all shots or one for each, with a peak of one.
        wavelet_times: Their times, on the recording's clock.
    """

    times: np.ndarray
    recorded: np.ndarray
    simulated: np.ndarray
    start: np.ndarray
    sources: np.ndarray
    receivers: np.ndarray
    left_out: np.ndarray
    noise: np.ndarray
    wavelets: np.ndarray
    wavelet_times: np.ndarray

    @property
    def offsets(self) -> np.ndarray:
        """From each trace's source to its receiver, in metres."""
        return np.linalg.norm(self.receivers - self.sources, axis=1)

    @property
    def heard(self) -> np.ndarray:
        """Whether each trace stands clear of its noise."""
        return (self.noise < HEARD) & self.recorded.any(axis=1)

    @property
    def used(self) -> np.ndarray:
        """The heard traces that the inversion fitted."""
        return self.heard & ~self.left_out

    @property
    def judged(self) -> np.ndarray:
        """The heard traces that were left out; or if there are none, all the heard ones."""
        unseen = self.heard & self.left_out
        return unseen if unseen.any() else self.heard

    @property
    def misfits(self) -> np.ndarray:
        """The squared norm of each trace's residual: zero is perfect, and silence has one."""
        return np.sum((self.simulated - self.recorded) ** 2, axis=1)

    @property
    def correlations(self) -> np.ndarray:
        """Of each simulated trace with the recorded one."""
        return correlations_of(self.simulated, self.recorded)

    @property
    def phases(self) -> np.ndarray:
        """Those correlations where the simulated traces are loud, whatever else was recorded."""
        loud = np.abs(np.asarray(signal.hilbert(self.simulated)))
        return correlations_of(self.simulated * loud, self.recorded * loud)

    @property
    def lags(self) -> np.ndarray:
        """The seconds by which each simulated trace comes late, where it correlates best."""
        size, step = 2 * len(self.times), self.times[1] - self.times[0]
        cross = np.fft.rfft(self.simulated, size) * np.fft.rfft(self.recorded, size).conj()
        best = np.array([np.fft.irfft(row, FINER * size).argmax() for row in cross]) / FINER
        return step * np.where(best > size / 2, best - size, best)

    def at_start(self) -> "TraceFit":
        """With the start's traces as the simulated ones."""
        return dataclasses.replace(self, simulated=self.start)

    def scores(self) -> dict[str, float]:
        """The mean misfit and the median correlation of the `judged` traces, and the start's."""
        found = {}
        for prefix, fit in (("", self), ("start_", self.at_start())) if self.judged.any() else ():
            found[f"{prefix}misfit"] = float(np.mean(fit.misfits[self.judged]))
            found[f"{prefix}correlation"] = float(np.median(fit.correlations[self.judged]))
        return found

    def variables(self) -> dict[str, Any]:
        """Those of a dataset that stores it."""
        arrays = vars(self) | {"left_out": self.left_out.astype(np.int8)}
        return {
            f"fit_{name}": (dimensions, arrays[name]) for name, dimensions in DIMENSIONS.items()
        }

    @classmethod
    def stored(cls, arrays: Mapping[str, np.ndarray]) -> "TraceFit | None":
        """The inverse of `variables`, if the arrays hold those."""
        if "fit_times" not in arrays:
            return None
        found = {name: arrays[f"fit_{name}"] for name in DIMENSIONS}
        return cls(**found | {"left_out": found["left_out"] > 0})

    def __repr__(self) -> str:
        scores = "".join(f", {name} {value:.3g}" for name, value in self.scores().items())
        return f"TraceFit({len(self.recorded)} traces, {self.left_out.sum()} left out{scores})"
