"""The time axis on which traces are filtered, and how far each sample on it can be trusted."""

import math
from collections.abc import Sized
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from scipy import fft, signal, sparse

from romwave.survey.pulses import Pulse

Window = tuple[float | None, float | None]


class Marks(NamedTuple):
    """What `Conditioned` says of each trace, and whether it is left out."""

    clear: np.ndarray
    breaks: np.ndarray
    noise: np.ndarray
    turned: np.ndarray
    left_out: np.ndarray


@dataclass(frozen=True)
class Record:
    """Traces as a matrix.

    Attributes:
        samples: [time, receiver, source]. Repeated traces are averaged, and absent ones are zero.
        clipped: Like `samples`: those that are spoilt, and must not be fitted.
        live: [receiver, source], whether the trace is there and holds any signal.
        absent: Like `samples`: those that were not recorded, and are only padding.
    """

    samples: np.ndarray
    clipped: np.ndarray
    live: np.ndarray
    times: np.ndarray
    absent: np.ndarray
    marks: Marks | None = field(default=None, kw_only=True)

    @property
    def early(self) -> np.ndarray:
        """[receiver, source], the live traces that miss no more of the first waves than any."""
        starts = np.where(self.live, self.times[self.absent.argmin(axis=0)], np.inf)
        return starts < max(starts.min(), 0) + 1.5 * (self.times[1] - self.times[0])

    def of_traces(self, receivers: np.ndarray, sources: np.ndarray) -> "Record":
        """The traces of some pairs, as [time, trace, 1]."""
        pairs = receivers[:, None], sources[:, None]
        samples, clipped, absent = (x[:, *pairs] for x in (self.samples, self.clipped, self.absent))
        marks = self.marks and Marks(*(x[pairs] for x in self.marks))
        return Record(samples, clipped, self.live[pairs], self.times, absent, marks=marks)

    def mixed(self, weights: sparse.csr_array) -> "Record":
        """Sums of traces [time, trace, 1], whose samples are sound if all of their terms are."""
        samples = (weights @ self.samples[..., 0].T).T[..., None]
        clipped, absent = (
            (abs(weights) @ x[..., 0].T > 0.01).T[..., None] for x in (self.clipped, self.absent)
        )
        marks = self.marks and Marks(
            weights @ self.marks.clear > 0.5,
            weights @ self.marks.breaks,
            np.sqrt(weights.power(2) @ self.marks.noise**2),
            weights @ self.marks.turned > 0.5,
            abs(weights) @ self.marks.left_out > 0.01,
        )
        return Record(
            samples, clipped, np.ones(samples.shape[1:], bool), self.times, absent, marks=marks
        )

    def taper(self, share: float) -> np.ndarray:
        """Like `samples`: it rises from the ends of each recorded stretch, over a share of it."""
        return taper(self.absent, share)


def taper(absent: np.ndarray, share: float) -> np.ndarray:
    """[time, ...]: it rises from the ends of each recorded stretch, over a share of it."""
    index = np.arange(len(absent)).reshape(-1, *[1] * (absent.ndim - 1))
    first, last = 0, len(absent) - 1
    if absent.any():
        first = np.maximum.accumulate(np.where(absent, index + 1, 0), axis=0)
        last = np.minimum.accumulate(np.where(absent, index - 1, last)[::-1], axis=0)[::-1]
    inside = np.minimum(index - first, last - index) / np.maximum(last - first, 1)
    return ramp(inside, 0.0, share)


def ramp(values: np.ndarray, low: np.ndarray | float, high: np.ndarray | float) -> np.ndarray:
    """Zero up to `low`, rising smoothly to one at `high`."""
    return np.sin(np.pi / 2 * np.clip((values - low) / (high - low), 0, 1)) ** 2


def without_offsets(samples: np.ndarray, absent: np.ndarray) -> np.ndarray:
    """Traces [time, ...] less their amplifiers' offsets. What was not recorded stays zero."""
    if not absent.any():
        return samples - np.median(samples, axis=0)
    offsets = np.ma.median(np.ma.array(samples, mask=absent), axis=0).filled(0)
    return np.where(absent, 0, samples - offsets)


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

    def advanced(self, traces: np.ndarray, delays: np.ndarray) -> np.ndarray:
        """Traces [time, trace] of any length, each with its delay taken out."""
        size = 2 * len(traces)
        turns = np.exp(2j * np.pi * np.outer(np.fft.rfftfreq(size, self.step), delays))
        return np.fft.irfft(np.fft.rfft(traces, size, axis=0) * turns, axis=0)[: len(traces)]

    def delay(
        self, recorded: np.ndarray, simulated: np.ndarray, window: Window = (None, None)
    ) -> float:
        """The time of the fired pulse's centre, by the envelope of the traces' correlation.

        Traces are [time, trace]. Echoes may outweigh the direct wave, so the strongest traces and
        the first high peak within the window decide.
        """
        ours, theirs = (np.linalg.norm(x, axis=0) for x in (simulated, recorded))
        weights = (ours / ours.max()) ** 3 / np.where(theirs > 0, theirs, np.inf)
        spectra, times = self.spectra(recorded) * self.spectra(simulated).conj(), self.times.ravel()
        envelope = np.abs(np.asarray(signal.hilbert(self.traces(spectra), axis=0))) @ weights
        envelope = np.r_[0, np.roll(envelope, -self.first) * _inside(times, window), 0]
        if not envelope.max() > 0:
            raise ValueError(
                "no simulated wave meets a recorded one: check the delay and the times"
            )
        peak = signal.find_peaks(envelope, height=0.5 * envelope.max())[0][0]
        before, top, after = envelope[peak - 1 : peak + 2]
        return float(
            times[peak - 1] + self.step * (after - before) / (4 * top - 2 * (before + after))
        )

    def wavelet(self, spectrum: np.ndarray, start: float, end: float) -> dict[str, Any]:
        """A `SampledPulse`'s arguments for a wavelet's part in this band, with a peak of one."""
        times, power = np.arange(start, end, self.step / 4), np.abs(self.transform(self.pulse)) ** 2
        spectrum = spectrum * (power / (power + (2e-3) ** 2 * power.max()))
        samples = np.real(np.exp(1j * np.outer(times, self.omega)) @ spectrum)
        samples = (samples / (np.abs(samples).max() or 1)).tolist()
        return {"samples": samples, "start": float(times[0]), "sample_interval": self.step / 4}

    def placed(self, traces: np.ndarray, first: int) -> np.ndarray:
        """Traces whose first sample is the timeline's number `first`, on all of it."""
        offset, found = first - self.first, np.zeros((self.size, *traces.shape[1:]), traces.dtype)
        found[offset : offset + len(traces)] = traces[: self.size - offset]
        return found

    def recorded(self, layout: Record, window: Window) -> np.ndarray:
        """The recorded traces, convolved with the target pulse and so limited to its band."""
        keep = _inside(layout.times, window)
        times, samples = layout.times[keep], layout.samples[keep]
        flat = without_offsets(samples, layout.absent[keep]).reshape(len(times), -1)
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
        missed = layout.absent & (layout.times > 0)[:, None, None]
        sample, receiver, source = np.nonzero(layout.clipped | missed)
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
