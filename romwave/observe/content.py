"""What traces hold: in which band, over how much noise, and for how long."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from romwave.observe.channels import like_the_rest
from romwave.observe.timeline import ramp, taper

ABOVE = 2.0  # times the noise's amplitude, from which a spectrum holds signal
CLEAR = 10.0  # times that, from which a trace shows its form
TROUGH = 0.3  # of the spectrum's peak, below which a dip parts the signal from slower drift
UNDER = 4.0  # times the corner of a drift's filter, at least, lies the signal's peak
STRONG = 0.3  # of that peak, for the band in which traces are compared
FADED = 1.5  # times the noise's power, below which the traces together have ended
WORTH_CUTTING = 0.25  # of a record


@dataclass(frozen=True)
class Content:
    """The mean amplitude spectrum of traces of one size, with a value of one at the signal's peak.

    Attributes:
        top: The index of that peak.
    """

    frequencies: np.ndarray
    amplitudes: np.ndarray
    top: int

    @classmethod
    def of(cls, samples: np.ndarray, interval: float) -> "Content":
        spectra = np.abs(_transformed(samples))[:, 1:]
        frequencies = np.fft.rfftfreq(samples.shape[1], interval)[1:]
        spectra = spectra / np.linalg.norm(spectra, axis=1, keepdims=True).clip(1e-300)
        # Drift may be louder than the waves, but it does not span as many frequencies.
        mean = ndimage.uniform_filter1d(spectra[like_the_rest(spectra)].mean(axis=0), 3)
        above = (mean - np.quantile(mean, 0.25)).clip(0) * np.sqrt(frequencies)
        top = int(np.argmax(ndimage.gaussian_filter1d(above, 1.0)))
        return cls(frequencies, mean / (mean[top] or 1), top)

    @classmethod
    def of_the_clearest(cls, samples: np.ndarray, absent: np.ndarray, interval: float) -> "Content":
        """Traces that hold little but noise would hide the band of the others."""
        clarity = cls.of(samples, interval).split(samples, absent)[2]
        return cls.of(samples[clearest(clarity)], interval)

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


def clearest(clarity: np.ndarray) -> np.ndarray:
    """Whether each trace is among those that best show the band."""
    return clarity >= min(CLEAR, np.nanquantile(clarity, 0.75))
