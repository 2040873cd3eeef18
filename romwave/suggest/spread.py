"""A recording as the guesses read it: live traces, where they were made, and their signal."""

import dataclasses
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from romwave.observe.acquisition import Acquisition
from romwave.observe.arrivals import time_zero_of
from romwave.observe.band import RICKER_TOP, WIDEST, recorded_band
from romwave.observe.conditioning import condition
from romwave.observe.timeline import Record, ramp, recorded_span
from romwave.survey.recording import Recording

LEAST_TRACES = 6
LEAST_GATHER = 4  # traces, in which a wave's moveout shows
MOST_TRACES = 4000  # beyond which whole gathers are passed over
ONE_OFFSET = 0.05  # of their size: offsets that differ by less show no moveout
STEEPEST = 0.5  # the slope of a line of sensors that may still lie on the ground
LOUD = 10.0  # times the noise's power, from which a sample is signal
HELD = 0.99  # of the signal's energy, within the suggested window


@dataclass(frozen=True, kw_only=True)
class Spread:
    """Conditioned traces [trace, time], with their geometry.

    Attributes:
        analytic: The traces within `band`, as complex signals whose modulus is their envelope.
        clipped: For each trace, whether any of its samples is.
        distances: From each source to its receiver, along the level.
        z: [end, trace], of the source and the receiver.
        gathers: A number for each set of traces that run one way from one place.
        breaks: The time of each first break, or NaN.
        time_zero: When the source begins, if that is known.
        band: Where there is signal above the noise, in Hz.
        strong: Where the spectrum has half its peak.
        end: The time by which the signal has passed.
        point_sources: Whether the waves spread in three dimensions.
    """

    samples: np.ndarray
    analytic: np.ndarray
    clipped: np.ndarray
    times: np.ndarray
    distances: np.ndarray
    z: np.ndarray
    gathers: np.ndarray
    breaks: np.ndarray
    time_zero: float | None
    band: tuple[float, float]
    strong: tuple[float, float]
    end: float
    point_sources: bool

    @property
    def offsets(self) -> np.ndarray:
        """The straight distance from each source to its receiver."""
        return np.hypot(self.distances, self.z[0] - self.z[1])

    @property
    def frequency(self) -> float:
        """The middle of the strong band."""
        return float(np.sqrt(self.strong[0] * self.strong[1]))

    @property
    def top_frequency(self) -> float:
        """That of the pulse with which an inversion would filter the traces, on a fine grid."""
        return min(self.strong[1], RICKER_TOP * self.frequency)

    def spectra(self, frequencies: np.ndarray) -> np.ndarray:
        """[trace, frequency]."""
        return self.samples @ np.exp(-2j * np.pi * np.outer(self.times, frequencies))

    def of(self, chosen: np.ndarray) -> "Spread":
        """Some of the traces."""
        names = ("samples", "analytic", "clipped", "distances", "gathers", "breaks")
        changes = {name: getattr(self, name)[chosen] for name in names}
        return dataclasses.replace(self, z=self.z[:, chosen], **changes)


def places_of(recording: Recording) -> np.ndarray:
    """[end, trace, (x, y, z)]."""
    ends = ("source", "receiver")
    return np.array([[getattr(recording, f"{end}_{axis}") for axis in "xyz"] for end in ends]).mT


def on_ground(recording: Recording) -> bool:
    """Whether the sensors run along the ground or the water, and not down holes or round a body."""
    places = places_of(recording)
    apart = np.abs(places[0] - places[1])
    if np.median(apart[:, 2]) > STEEPEST * np.median(np.hypot(apart[:, 0], apart[:, 1])):
        return False
    extents = np.ptp(places, axis=1)
    return bool(np.all(extents[:, 2] <= STEEPEST * np.hypot(extents[:, 0], extents[:, 1])))


def in_holes_from_ground(recording: Recording) -> bool:
    """Whether sensors hang in holes that begin at z = 0, so near to it that the surface matters."""
    places = places_of(recording)
    distance = np.median(np.linalg.norm(places[0, :, :2] - places[1, :, :2], axis=1))

    def hang(end: np.ndarray) -> bool:
        upright = np.ptp(end[:, 2]) > 3 * np.linalg.norm(np.ptp(end[:, :2], axis=0))
        return upright or 4 * len(np.unique(end[:, :2], axis=0)) <= len(np.unique(end, axis=0))

    return any(map(hang, places)) and bool(0 <= places[..., 2].min() < distance / 2)


def check_moveout(recording: Recording, known: Acquisition) -> None:
    """Refuse a survey in which no arrival's time could tell a speed."""
    live = recording.live
    if live.sum() < LEAST_TRACES:
        raise ValueError(
            f"{live.sum()} live traces are too few to show a speed; {LEAST_TRACES} are needed"
        )
    offsets = recording.offsets[live]
    if np.ptp(offsets) > ONE_OFFSET * offsets.max():
        return
    finding = f"all traces have one offset, {np.median(offsets):.3g} m, and one offset cannot fix a"
    if on_ground(recording):
        raise ValueError(
            f"{finding} speed: a deep echo in fast ground comes when a shallow one in slow ground "
            "does. Record a gather in which the offset changes (CMP or WARR), or check the "
            "positions of the sources and receivers"
        )
    if known.time_zero is None:
        raise ValueError(
            f"{finding} speed while time zero is unknown: give time_zero, as a time or as a "
            "calibration in air"
        )


def spread_of(recording: Recording, known: Acquisition, wanted: np.ndarray) -> Spread:
    """That of the traces that are `wanted`, within the window that the user gives."""
    conditioned = condition(recording, known.skip)
    clean, places = conditioned.recording, places_of(recording)
    apart = places[1] - places[0]
    used = np.flatnonzero(wanted & clean.live & apart.any(axis=1))
    if len(used) < LEAST_TRACES:
        raise ValueError(
            f"only {len(used)} traces hold a signal at some distance from their source, which is "
            f"too few to show a speed; {LEAST_TRACES} are needed"
        )
    gathers = _gathers(places[:, used])
    kept = gathers % -(-len(used) // MOST_TRACES) == 0
    used, gathers = used[kept], gathers[kept]
    samples, absent = np.asarray(clean.samples[used], float), clean.absent[used]
    record = Record(
        samples.T[..., None],
        np.zeros((*samples.T.shape, 1), bool),
        np.ones((len(used), 1), bool),
        clean.times,
        absent.T[..., None],
    )
    first, last = recorded_span(record, known.window)
    inside = (clean.times >= first) & (clean.times <= last)
    (low, high), times = conditioned.band, clean.times[inside]
    strong = np.clip(recorded_band(record, 0.5), low, high)
    strong[0] = max(strong[0], strong[1] / WIDEST)
    analytic = _analytic(samples[:, inside], clean.sample_interval, (low, high))
    period = 1 / np.sqrt(strong.prod())
    end = min(_signal_end(analytic, times) + 2 * period, conditioned.end or last, last)
    breaks = conditioned.breaks[used]
    return Spread(
        samples=samples[:, inside] * ramp(end + period - times, 0.0, period),
        analytic=analytic,
        clipped=np.any(conditioned.unsound[used] & (clean.times > breaks[:, None]), axis=1),
        times=times,
        distances=np.hypot(apart[used, 0], apart[used, 1]),
        z=places[:, used, 2],
        gathers=gathers,
        breaks=np.where((breaks >= first) & (breaks <= last), breaks, np.nan),
        time_zero=time_zero_of(known.time_zero),
        band=(low, high),
        strong=(float(strong[0]), float(strong[1])),
        end=end,
        point_sources=known.point_sources is not False,
    )


def _gathers(places: np.ndarray) -> np.ndarray:
    """By source and side; by receiver, if only the source moved; and one, if both did."""
    apart = (places[1] - places[0])[:, :2]
    sides = apart @ np.linalg.eigh(apart.T @ apart)[1][:, -1] > 0
    for keys in (np.c_[places[0], sides], np.c_[places[1], sides]):
        gathers = np.unique(keys.round(6), axis=0, return_inverse=True)[1].ravel()
        if np.median(np.bincount(gathers)[gathers]) >= LEAST_GATHER:
            return gathers
    return np.zeros(len(sides), int)


def _analytic(samples: np.ndarray, interval: float, band: tuple[float, float]) -> np.ndarray:
    size = fft.next_fast_len(3 * samples.shape[1] // 2)
    assert size is not None
    frequencies, (low, high) = np.fft.rfftfreq(size, interval), band
    gain = (
        2 * ramp(frequencies, 0.0, max(low, frequencies[1])) * ramp(-frequencies, -2 * high, -high)
    )
    return np.fft.ifft(np.fft.rfft(samples, size) * gain, size)[:, : samples.shape[1]]


def _signal_end(analytic: np.ndarray, times: np.ndarray) -> float:
    """When the energy above the noise has passed, with all traces that have some counting alike."""
    power = np.abs(analytic) ** 2
    power = ndimage.uniform_filter1d(power, max(1, len(times) // 100), axis=1)
    noise = np.quantile(power, 0.25, axis=1, keepdims=True)
    loud = np.where(power > LOUD * noise, power, 0) / power.sum(axis=1, keepdims=True).clip(1e-300)
    passed = np.cumsum(loud.sum(axis=0))
    return float(times[np.searchsorted(passed, HELD * passed[-1])] if passed[-1] else times[-1])
