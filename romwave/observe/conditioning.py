"""What a recording itself calls for before it is fitted. No medium is needed.

A record that shows none of these faults keeps its samples, but for their offset.
"""

import dataclasses
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from romwave.observe.arrivals import first_breaks
from romwave.observe.channels import clipped_samples, like_the_rest, reversed_traces
from romwave.observe.timeline import ramp, taper, without_offsets
from romwave.observe.views import pass_band
from romwave.survey.recording import Recording

STEPS = ("wow", "band", "clipped", "dead", "reversed", "early", "late")
SAMPLE = 1000  # traces that show the band, the noise and the signal's end
ABOVE = 2.0  # times the noise's amplitude, from which a spectrum holds signal
CLEAR = 10.0  # times that, from which a trace shows its form
ENOUGH = 0.25  # the share of clear traces with which a record can do without those of noise
TROUGH = 0.3  # of the spectrum's peak, below which a dip parts the signal from slower drift
SLOW = 2.5  # periods in a record, with fewer of which its loudest part may be drift
UNDER = 4.0  # times the corner of a drift's filter, at least, lies the signal's peak
STRONG = 0.3  # of that peak, for the band in which traces are compared
BEFORE = 2.0  # periods before a first break, up to which noise is muted
DISTURBING = 0.02  # the share of a trace's energy from which noise before it is worth muting
FADED = 1.5  # times the noise's power, below which the traces together have ended
WORTH_CUTTING = 0.25  # of a record


@dataclass(frozen=True, kw_only=True, eq=False)
class Conditioned:
    """A recording as it is fitted.

    Attributes:
        recording: With no offset or wow, with dead traces at zero, and with reversed ones turned.
        unsound: [trace, time], the samples that are clipped, or noise before the first arrival.
            They count in neither the recorded nor the simulated traces.
        band: The frequencies between which the traces hold signal, in Hz.
        wow: The corner below which drift is taken out, or zero.
        turned: Whether each trace was reversed.
        clear: Whether each trace is among those that best show the band.
        breaks: Each trace's first, in seconds; NaN where it shows none.
        end: The time after which there is only noise, if that is much of the record.
        noise: For each trace, the size of a white noise that is as strong within the band as its
            own: as that above the band, or before the first breaks if that is more.
        notes: Each step that was taken, in words.
    """

    recording: Recording
    unsound: np.ndarray
    band: tuple[float, float]
    wow: float
    turned: np.ndarray
    clear: np.ndarray
    breaks: np.ndarray
    end: float | None
    noise: np.ndarray
    notes: tuple[str, ...]


def condition(recording: Recording, skip: str | Collection[str] = ()) -> Conditioned:
    """Take the steps that a recording calls for. `invert` does so itself.

    Args:
        recording: Any, as it was read.
        skip: Steps that are not to be taken: "wow", "band", "clipped", "dead", "reversed", "early"
            (noise before the first arrival), "late" (noise after the last), or "all".

    Returns:
        The recording as it is fitted, with what was found and done.
    """
    wanted, times, notes = wanted_steps(skip), recording.times, []
    if not (live := recording.live).any():
        raise ValueError(
            f"the recording has no live trace: all {len(live)} are constant or not finite"
        )
    raw, absent = np.where(live[:, None], recording.samples, 0.0), recording.absent
    shots, channels = _layout(recording)
    unsound = np.abs(raw) >= (recording.clip_level or np.inf)
    if "clipped" in wanted:
        unsound |= clipped_samples(raw, shots) & ~absent
    if unsound.any():
        notes.append(f"{unsound.any(axis=1).sum()} traces are clipped, and are not fitted there")
    samples = without_offsets(raw.T, absent.T).T
    del raw
    few = np.flatnonzero(live)[:: max(1, int(live.sum()) // SAMPLE)]
    spectrum = _Spectrum.of_the_clearest(samples[few], absent[few], recording.sample_interval)
    wow, slowest = spectrum.wow, SLOW / np.ptp(times)
    if spectrum.peak < slowest:  # loud drift, unless nothing quicker stands out without it
        quick = _high_passed(samples[few], recording.sample_interval, slowest)
        other = _Spectrum.of_the_clearest(quick, absent[few], recording.sample_interval)
        if other.peak > UNDER * slowest:
            spectrum, wow = other, other.peak / UNDER
    if wow := wow if "wow" in wanted else 0.0:
        samples = _high_passed(samples, recording.sample_interval, wow) * ~absent
        notes.append(f"drift below {wow:.3g} Hz is taken out")
    band = spectrum.band if "band" in wanted else (0.0, 0.5 / recording.sample_interval)
    notes.append(f"the traces hold signal from {band[0]:.3g} to {band[1]:.3g} Hz")

    strong, hiss, clarity = spectrum.split(samples, absent)
    heard, clear = clarity > ABOVE, np.flatnonzero(clarity > CLEAR / 2)
    if "dead" in wanted and np.mean(clarity[live] > CLEAR) > ENOUGH:
        live &= heard
    if not live.all():
        samples[~live] = 0
        notes.append(f"{np.sum(~live)} traces are dead or hold only noise, and are left out")
    turned = np.zeros(len(samples), bool)
    if "reversed" in wanted:
        turned = clear[reversed_traces(strong[clear], shots[clear], channels[clear])]
        if (turned := np.isin(channels, channels[turned])).any():
            samples[turned] *= -1
            notes.append(f"the receivers {_places(recording, turned)} are reversed, and are turned")

    period = 1 / spectrum.peak
    breaks = np.where(heard, _breaks(samples, times, spectrum.band[1]), np.nan)
    few, noise, end = few[heard[few]], hiss, None
    if "early" in wanted:
        early = times < _earliest(breaks, recording.offsets)[:, None] - BEFORE * period
        noisy = np.sum(samples**2, axis=1, where=early) > DISTURBING * np.sum(samples**2, axis=1)
        unsound |= early & noisy[:, None]
        if noisy.any():
            notes.append(f"noise before the first arrival is muted in {noisy.sum()} traces")
        noise = spectrum.noise(samples, hiss, few, (early & ~absent).sum(axis=1))
    if "late" in wanted and len(few) and not absent.any():
        end = spectrum.end(samples[few], noise[few], times)
    if end is not None:
        notes.append(f"there is only noise after {end:.3g} s, where the record is cut")
    return Conditioned(
        recording=dataclasses.replace(recording, samples=samples, clip_level=None),
        unsound=unsound,
        band=band,
        wow=wow,
        turned=turned,
        clear=live & _clearest(np.where(live, clarity, np.nan)),
        breaks=breaks,
        end=end,
        noise=noise,
        notes=tuple(notes),
    )


def wanted_steps(skip: str | Collection[str]) -> set[str]:
    """Those that are not skipped."""
    names = {str(name).lower() for name in ([skip] if isinstance(skip, str) else skip)}
    if unknown := names - {*STEPS, "all"}:
        raise ValueError(f"skip takes {', '.join(STEPS)} or all, and not {min(unknown)!r:.80}")
    return set() if "all" in names else set(STEPS) - names


def _layout(recording: Recording) -> tuple[np.ndarray, np.ndarray]:
    """For each trace, a number for its shot and components, and one for its channel."""
    ends = [
        np.column_stack([getattr(recording, f"{end}_{axis}") for axis in "xyz"])
        for end in ("source", "receiver")
    ]
    given = (recording.source_component, recording.receiver_component)
    kinds = [np.unique(names, return_inverse=True)[1] for names in given if names is not None]
    shots, channels = (
        np.unique(np.column_stack([places, *kinds]), axis=0, return_inverse=True)[1].ravel()
        for places in ends
    )
    return shots, channels


def _clearest(clarity: np.ndarray) -> np.ndarray:
    return clarity >= min(CLEAR, np.nanquantile(clarity, 0.75))


def _earliest(breaks: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """The first break at each trace's offset or beyond, since a pick may miss a weak wave."""
    order, found = np.argsort(-offsets, kind="stable"), np.full(len(breaks), np.nan)
    order = order[np.isfinite(breaks[order])]
    found[order] = np.minimum.accumulate(ndimage.median_filter(breaks[order], 3, mode="mirror"))
    return np.minimum(found, breaks)


def _places(recording: Recording, traces: np.ndarray) -> str:
    axis = max("xyz", key=lambda axis: np.ptp(getattr(recording, f"receiver_{axis}")))
    values = np.unique(getattr(recording, f"receiver_{axis}")[traces])
    listed = ", ".join(f"{value:.8g}" for value in values[:6]) + ", ..." * (len(values) > 6)
    return f"at {axis} = {listed} m"


def _high_passed(samples: np.ndarray, interval: float, corner: float) -> np.ndarray:
    """The cosine transform mirrors the ends, so a drift leaves no step there."""
    frequencies = np.arange(samples.shape[1]) / (2 * samples.shape[1] * interval)
    return np.asarray(fft.idct(fft.dct(samples) * (1 - pass_band(frequencies, corner))))


def _breaks(samples: np.ndarray, times: np.ndarray, top: float) -> np.ndarray:
    """Those of traces without their hiss. The filter is short, and has no ripples."""
    width = 0.05 / (top * (times[1] - times[0]))
    blocks = np.array_split(samples, -(-samples.size // 2**21))
    return np.concatenate(
        [first_breaks(ndimage.gaussian_filter1d(x, width), times) for x in blocks]
    )


@dataclass(frozen=True)
class _Spectrum:
    """The mean amplitude spectrum of traces of one size, with a value of one at the signal's peak.

    Attributes:
        top: The index of that peak.
    """

    frequencies: np.ndarray
    amplitudes: np.ndarray
    top: int

    @classmethod
    def of(cls, samples: np.ndarray, interval: float) -> "_Spectrum":
        spectra = np.abs(_transformed(samples))[:, 1:]
        frequencies = np.fft.rfftfreq(samples.shape[1], interval)[1:]
        spectra = spectra / np.linalg.norm(spectra, axis=1, keepdims=True).clip(1e-300)
        # Drift may be louder than the waves, but it does not span as many frequencies.
        mean = ndimage.uniform_filter1d(spectra[like_the_rest(spectra)].mean(axis=0), 3)
        above = (mean - np.quantile(mean, 0.25)).clip(0) * np.sqrt(frequencies)
        top = int(np.argmax(ndimage.gaussian_filter1d(above, 1.0)))
        return cls(frequencies, mean / (mean[top] or 1), top)

    @classmethod
    def of_the_clearest(
        cls, samples: np.ndarray, absent: np.ndarray, interval: float
    ) -> "_Spectrum":
        """Traces that hold little but noise would hide the band of the others."""
        clarity = cls.of(samples, interval).split(samples, absent)[2]
        return cls.of(samples[_clearest(clarity)], interval)

    @property
    def peak(self) -> float:
        return float(self.frequencies[self.top])

    @property
    def _trough(self) -> int | None:
        index = int(np.argmin(self.amplitudes[: self.top + 1]))
        return index if self.amplitudes[index] < TROUGH else None

    @property
    def wow(self) -> float:
        """The trough under the signal, if the spectrum rises again below it."""
        if (index := self._trough) is None:
            return 0.0
        rises = self.amplitudes[: index + 1].max() > max(ABOVE * self.amplitudes[index], 0.1)
        return min(float(self.frequencies[index]), self.peak / UNDER) if rises else 0.0

    @property
    def band(self) -> tuple[float, float]:
        values, top, low = self.amplitudes, self.top, 0.0
        if (index := self._trough) is not None:
            low = self.frequencies[np.flatnonzero(values[:top] <= ABOVE * values[index])[-1]]
        floor = min(max(ABOVE * np.quantile(values[top:], 0.25), 0.01), STRONG)
        return float(low), float(self.frequencies[np.flatnonzero(values >= floor)[-1]])

    @property
    def _strong(self) -> np.ndarray:
        low, high = self.band
        return (self.amplitudes >= STRONG) & (self.frequencies >= low) & (self.frequencies <= high)

    def split(
        self, samples: np.ndarray, absent: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each trace's spectrum where signals are strong, its hiss, and their ratio."""
        strong, beyond = self._strong, self.frequencies > self.band[1]
        beyond &= self.frequencies < 3 * self.band[1]
        # A jump of the offset shows below the band, and falls into it as 1 / frequency.
        below, parts = self.frequencies < self.band[0], []
        jumps = below * np.mean(self.frequencies[strong] ** -2.0) * self.frequencies**2
        jumps /= max(1, below.sum())
        for rows in np.array_split(np.arange(len(samples)), -(-samples.size // 2**21)):
            window, hiss = taper(absent[rows].T, 0.5).T, np.zeros(len(rows))
            if beyond.any():
                power = np.abs(np.fft.rfft(samples[rows] * window)[:, 1:][:, beyond]) ** 2
                hiss = np.median(power, axis=1) / np.log(2) / np.sum(window**2, axis=1).clip(1)
            spectra = _transformed(samples[rows])[:, 1:]
            parts.append((spectra[:, strong], hiss, np.abs(spectra) ** 2 @ jumps))
        spectra, hiss, drift = map(np.concatenate, zip(*parts, strict=True))
        lengths = np.sum(~absent, axis=1).clip(1)
        power, others = np.mean(np.abs(spectra) ** 2, axis=1) / lengths, hiss + drift / lengths
        return spectra, np.sqrt(hiss), np.sqrt(power / (others + 1e-20 * power).clip(1e-300))

    def noise(
        self, samples: np.ndarray, hiss: np.ndarray, few: np.ndarray, quiet: np.ndarray
    ) -> np.ndarray:
        """The hiss, raised to what some traces have at the peak in their first `quiet` samples."""
        length = round(4 * len(self.frequencies) / (self.top + 1))  # two periods
        if len(usable := few[(quiet[few] >= length) & (hiss[few] > 0)]) < max(5, len(few) / 10):
            return hiss
        window = np.hanning(length)
        wave = window * np.exp(4j * np.pi * np.arange(length) / length) / np.linalg.norm(window)
        levels = np.abs(samples[usable, :length] @ wave) / np.log(2) ** 0.5
        if (colour := np.median(levels / hiss[usable])) < FADED:
            return hiss
        # Above the band, a loud trace has more of its own signal than of noise.
        return np.maximum(hiss, np.minimum(colour * hiss, ABOVE * np.median(levels)))

    def end(self, samples: np.ndarray, noise: np.ndarray, times: np.ndarray) -> float | None:
        """When the traces together have faded into a steady noise."""
        period, tail = 1 / (self.peak * (times[1] - times[0])), round(WORTH_CUTTING * len(times))

        def smoothed(traces: np.ndarray) -> np.ndarray:
            narrow, wide = (ndimage.gaussian_filter1d(traces, period * x) for x in (0.08, 0.25))
            return narrow - wide

        power = ndimage.gaussian_filter1d(smoothed(samples) ** 2, period / 2)
        floors = np.median(power[:, -max(1, tail) :], axis=1)
        expected = noise**2 * np.sum(smoothed(1.0 * (times == times[len(times) // 2])) ** 2)
        if not np.all(floors > 0) or np.median(floors - ABOVE**4 * expected) > 0:
            return None  # its end still holds waves
        pooled = np.quantile(power / floors[:, None], [0.5, 0.9], axis=0)
        usual = np.median(pooled[:, -max(1, tail) :], axis=1, keepdims=True)
        loud = np.flatnonzero((pooled > FADED * ABOVE * usual).any(axis=0))
        if not len(loud) or (last := loud[-1] + 3 * period) > len(times) - tail:
            return None
        return float(times[round(last)])


def _transformed(samples: np.ndarray) -> np.ndarray:
    """The spectra of traces whose ends are tapered."""
    places = np.linspace(0, 1, samples.shape[1])
    return np.fft.rfft(samples * ramp(np.minimum(places, 1 - places), 0.0, 0.01))
