"""The time axis on which traces are filtered, and how far each sample on it can be trusted."""

import math
from collections.abc import Sized
from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from scipy import fft

from romwave.survey.data import Traces
from romwave.survey.pulses import Pulse

Window = tuple[float | None, float | None]


@dataclass(frozen=True)
class Record:
    """Traces as a matrix.

    Attributes:
        samples: [time, receiver, source]. Repeated traces are averaged, and absent ones are zero.
        clipped: Like `samples`.
        live: [receiver, source], whether the trace is there and holds any signal.
    """

    samples: np.ndarray
    clipped: np.ndarray
    live: np.ndarray
    times: np.ndarray


def ramp(values: np.ndarray, low: np.ndarray | float, high: np.ndarray | float) -> np.ndarray:
    """Zero up to `low`, rising smoothly to one at `high`."""
    return np.sin(np.pi / 2 * np.clip((values - low) / (high - low), 0, 1)) ** 2


def reach(pulse: Pulse, digits: int) -> float:
    """The time from zero beyond which a pulse is below 10 ** -digits of its peak."""
    return max(pulse.extent.last[digits], -pulse.extent.first[digits])


@dataclass(frozen=True)
class Timeline:
    """Periodic times `step * (first + i)`, which sample the target pulse without aliasing.

    Traces on it are [time, receiver, source]. `stride` samples make one time step of the ROM.
    """

    pulse: Pulse
    step: float
    stride: int
    first: int
    size: int

    @classmethod
    def covering(
        cls, pulse: Pulse, time_step: float, start: float, end: float, digits: int = 8
    ) -> "Timeline":
        """A timeline with room for filters before `start` and after `end`.

        Args:
            digits: To which the pulse's spectrum is free of aliases.
        """
        stride = math.ceil(2 * pulse.extent.cutoff[digits] * time_step)
        step, margin = time_step / stride, 4 * reach(pulse, 8)
        first = math.floor((min(start, 0) - margin) / step)
        size = fft.next_fast_len(math.ceil((end + margin) / step) - first, real=True)
        assert size is not None
        return cls(pulse, step, stride, first, size)

    @property
    def times(self) -> np.ndarray:
        """The times in seconds, as [time, 1, 1]."""
        return self.step * (self.first + np.arange(self.size))[:, None, None]

    @property
    def omega(self) -> np.ndarray:
        """The angular frequencies of `spectra`."""
        return 2 * np.pi * np.fft.rfftfreq(self.size, self.step)

    def transform(self, pulse: Pulse) -> np.ndarray:
        """A pulse's spectrum."""
        return np.asarray(pulse.laplace(jnp.asarray(1j * self.omega)))

    def spectra(self, traces: np.ndarray) -> np.ndarray:
        """The transform along time."""
        return np.asarray(fft.rfft(traces, axis=0))

    def traces(self, spectra: np.ndarray) -> np.ndarray:
        """The inverse of `spectra`."""
        return np.asarray(fft.irfft(spectra, self.size, axis=0))

    def filtered(self, traces: np.ndarray, response: np.ndarray) -> np.ndarray:
        """Traces through a filter, given as [frequency] or [frequency, receiver, source]."""
        response = response[:, None, None] if response.ndim == 1 else response
        return self.traces(self.spectra(traces) * response)

    def simulated(self, traces: Traces) -> np.ndarray:
        """Traces that were simulated with this step, and zeros after their end."""
        samples, offset = np.asarray(traces.samples), round(traces.start / self.step) - self.first
        samples = samples[: self.size - offset]
        return np.pad(samples, [(offset, self.size - offset - len(samples)), (0, 0), (0, 0)])

    def recorded(self, layout: Record, window: Window) -> np.ndarray:
        """The recorded traces, convolved with the target pulse and so limited to its band."""
        keep = _inside(layout.times, window)
        times, samples = layout.times[keep], layout.samples[keep]
        flat = (samples - np.median(samples, axis=0)).reshape(len(times), -1)  # amplifier offsets
        interval = layout.times[1] - layout.times[0]
        phases = np.outer(self.omega, times - self.first * self.step)
        spectra = np.cos(phases) @ flat - 1j * (np.sin(phases) @ flat)
        response = self.transform(self.pulse) * (self.omega < np.pi / interval) * interval
        return self.traces(spectra * response[:, None] / self.step).reshape(-1, *layout.live.shape)

    def trust(self, layout: Record, window: Window) -> np.ndarray:
        """One where `recorded` is sound; zero near dead, clipped and unrecorded samples."""
        kept, times = layout.times[_inside(layout.times, window)], self.times
        # A record that starts before the source fires has missed nothing.
        start = kept[0] if kept[0] > 0 else -np.inf
        bad = (times < start) | (times > kept[-1]) | ~layout.live
        sample, receiver, source = np.nonzero(layout.clipped)
        index = np.rint(layout.times[sample] / self.step).astype(int) - self.first
        within = (index >= 0) & (index < self.size)
        bad[index[within], receiver[within], source[within]] = True
        before = np.maximum.accumulate(np.where(bad, times, -np.inf), axis=0)
        after = np.minimum.accumulate(np.where(bad, times, np.inf)[::-1], axis=0)[::-1]
        distance = np.minimum(times - before, after - times)
        return ramp(distance, reach(self.pulse, 1), reach(self.pulse, 3))

    def matrices(
        self, traces: np.ndarray, num_steps: int, signs: np.ndarray | None = None
    ) -> np.ndarray:
        """D_j = A(t_j) + A(-t_j)^T, where A is the traces filtered by the time-reversed pulse.

        Args:
            signs: For receivers apart from the sources, what reciprocity multiplies each pair by.
        """
        response = self.filtered(traces, self.transform(self.pulse).conj())
        lags = self.stride * np.arange(num_steps + 1)
        later, earlier = response[lags - self.first], np.zeros((len(lags), *traces.shape[1:]))
        early = lags <= -self.first / 2  # A is zero well before the pulse
        earlier[early] = response[-lags[early] - self.first]
        return later + (earlier.mT if signs is None else earlier * signs)


def _inside(times: np.ndarray, window: Window) -> np.ndarray:
    start, end = window
    return (times >= (-np.inf if start is None else start)) & (
        times <= (np.inf if end is None else end)
    )


def recorded_span(layout: Record, window: Window) -> tuple[float, float]:
    """The first and the last recorded time in a window."""
    if not isinstance(window, Sized) or len(window) != 2:
        raise ValueError(f"window must be a pair of times (start, end), not {window!r:.80}")
    kept = layout.times[_inside(layout.times, window)]
    if len(kept) < 2:
        raise ValueError(
            f"window={window} leaves nothing of a record that runs from {layout.times[0]:g} to "
            f"{layout.times[-1]:g} s"
        )
    return float(kept[0]), float(kept[-1])
