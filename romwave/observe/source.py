"""The fired pulse, and each channel's gain and delay, from recorded and simulated traces.

Recorded traces d are filtered by the pulse p with which the traces g are simulated. Then
p * d = w * g, where w is the fired pulse, which is short. Traces are [time, trace] on a timeline.
"""

import copy
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, signal

from romwave.observe.timeline import Timeline, reach

LENGTH = 1.5  # times the working pulse's, to each side: a longer one would absorb echoes
LONG_TAIL = 2  # times as long after its centre, for a pulse that is seen to ring on
FAINT_TAIL = 3e-3  # of the traces' norm, below which a tail is not worth that risk
NEAR = 2.0  # periods after the first direct wave, within which the others can vouch for a tail
VOUCHING = 0.75  # the share of them that must; a third or fewer do for an echo
WITNESSES = 800  # traces, on which the pulse is fitted
ROUNDS = 4  # of reweighting, by which what the medium does not explain ceases to count
RIDGE, FALL = 0.03, 6.0  # how firmly a poor fit keeps the pulse small, the more so at its ends
WATER_LEVEL = 0.02  # of the fired spectrum's peak, below which it is not divided out


@dataclass(frozen=True)
class Source:
    """What turns simulated traces into recorded ones.

    Attributes:
        spectrum: That of the fired pulse.
        gains, delays: Those of the sources, and those of the receivers.
    """

    spectrum: np.ndarray
    gains: tuple[np.ndarray, np.ndarray]
    delays: tuple[np.ndarray, np.ndarray]


def find_delay(line: Timeline, recorded: np.ndarray, simulated: np.ndarray) -> float:
    """The time of the fired pulse's centre, by the envelope of the traces' correlation.

    Echoes may outweigh the direct wave, so the strongest traces and the first high peak decide.
    """
    ours, theirs = (np.linalg.norm(x, axis=0) for x in (simulated, recorded))
    weights = np.divide((ours / ours.max()) ** 3, theirs, out=np.zeros_like(ours), where=theirs > 0)
    spectra = line.spectra(recorded) * line.spectra(simulated).conj()
    envelope = np.abs(np.asarray(signal.hilbert(line.traces(spectra), axis=0))) @ weights
    envelope = np.roll(envelope, -line.first)
    peaks = signal.find_peaks(np.r_[0, envelope, 0], height=0.5 * envelope.max())[0]
    return float((peaks[0] - 1 + line.first) * line.step)


class SourceFit:
    """Fits a `Source` to one recording, in any medium's traces.

    Args:
        trust: How much each recorded sample counts.
        channels: For each trace, its source and its receiver.
        known: The fired spectrum, but for its size. If not, it is sought round `delay`.
        each: Whether channels have gains and delays of their own.
    """

    def __init__(
        self,
        line: Timeline,
        recorded: np.ndarray,
        trust: np.ndarray,
        channels: tuple[np.ndarray, np.ndarray],
        delay: float,
        known: np.ndarray | None,
        each: bool,
    ) -> None:
        self._line, self._recorded, self._trust = line, recorded, trust
        self._channels, self._each = channels, each
        self._delay, self._known = delay, known
        self._lay_taps(1)

    def _lay_taps(self, tail: int) -> None:
        """Set the times of the pulse's samples, to `tail` times as far after its centre."""
        line, known = self._line, self._known
        half = round(LENGTH * reach(line.pulse, 2) / line.step)
        lags = np.arange(-half, tail * half + 1)
        self.taps = taps = self._delay + line.step * lags
        ends = lags / np.where(lags > 0, tail * half, half)
        self._doubts = np.exp(FALL * ends**2) if known is None else [0.0]
        self._shapes = np.exp(-1j * np.outer(line.omega, taps)) if known is None else known[:, None]

    def with_tail(self, simulated: np.ndarray) -> "SourceFit":
        """A fit of a longer pulse if the traces show its tail, and else this one.

        A tail follows the direct wave at every offset. An echo that one trace takes for a tail
        comes at another lag in the others.
        """
        periods = self._line.step * self._line.pulse.extent.top_frequency
        arrivals = periods * np.argmax(np.abs(simulated), axis=0)
        near = arrivals < arrivals.min() + NEAR
        if self._known is not None or np.std(arrivals[near]) < NEAR / 8:
            return self
        longer = copy.copy(self)
        longer._lay_taps(LONG_TAIL)
        left, rest = (fit.residual(simulated, fit(simulated)) for fit in (self, longer))
        left, tails, whole = (
            (traces * self._trust)[:, near] for traces in (left, left - rest, self._recorded)
        )
        made, found = np.sum(tails**2, axis=0), np.sum(left * tails, axis=0)
        vouched = np.mean(np.abs(found - made) < made / 2) > VOUCHING
        return longer if vouched and made.sum() > FAINT_TAIL**2 * np.sum(whole**2) else self

    def __call__(self, simulated: np.ndarray) -> Source:
        line, sizes = self._line, [index.max() + 1 for index in self._channels]
        ones, zeros = (tuple(np.full(n, value) for n in sizes) for value in (1.0, 0.0))
        spectra, weights = line.spectra(simulated), self._trust**2
        found = Source(np.zeros(len(line.omega)), ones, zeros)  # pyright: ignore[reportArgumentType]
        early, share = self._first_arrivals(simulated), 0.1
        for _ in range(ROUNDS * (1 + self._each)):
            pulse = self._pulse(spectra, found, weights * early, share)
            found = Source(pulse, found.gains, found.delays)
            for end in range(2 * self._each):
                found = self._channel_fit(spectra, found, weights, end)
            left = (self._recorded - line.traces(spectra * self._filters(found))) * self._trust
            energies = weights * early * self._recorded**2
            share = float(np.sum(weights * early * left**2) / energies.sum())
            local = ndimage.gaussian_filter1d(left**2, reach(line.pulse, 1) / line.step, axis=0)
            weights = self._trust**2 / (
                1 + local / (0.1 * np.average(local, weights=energies) or 1)
            )
        return found

    def _first_arrivals(self, simulated: np.ndarray) -> np.ndarray:
        """Weights for what a wrong medium changes least: the onsets of the strongest traces."""
        line, sizes = self._line, np.sum(simulated**2, axis=0)
        energy = np.roll(simulated, round(self._delay / line.step), axis=0) ** 2
        energy = ndimage.gaussian_filter1d(energy, reach(line.pulse, 1) / line.step / 2, axis=0)
        passed = np.cumsum(energy, axis=0) / np.where(sizes > 0, sizes, 1)
        return ((1 - passed) ** 2 + 1e-3) * sizes / sizes.max()

    def _of_channels(self, source: Source) -> np.ndarray:
        (shot, station), gains, delays = self._channels, source.gains, source.delays
        shifts = np.exp(-1j * np.outer(self._line.omega, delays[0][shot] + delays[1][station]))
        return gains[0][shot] * gains[1][station] * shifts

    def _filters(self, source: Source) -> np.ndarray:
        return source.spectrum[:, None] * self._of_channels(source)

    def _pulse(
        self, spectra: np.ndarray, source: Source, weights: np.ndarray, share: float
    ) -> np.ndarray:
        """The best spectrum, where a share of the recorded energy is not explained."""
        some = np.argsort(-np.sum(weights * self._recorded**2, axis=0))[:WITNESSES]
        spectra, roots = (spectra * self._of_channels(source))[:, some], np.sqrt(weights[:, some])
        columns = self._line.traces(spectra[:, :, None] * self._shapes[:, None]) * roots[..., None]
        columns = columns.reshape(-1, self._shapes.shape[1])
        matrix = columns.T @ columns
        prior = (1e-7 + RIDGE * share) * np.diag(self._doubts)
        matrix += np.mean(np.diag(matrix)) * (prior + share * (len(prior) > 1))  # and of no mean
        right = columns.T @ (self._recorded[:, some] * roots).ravel()
        return self._shapes @ np.linalg.solve(matrix, right)

    def _channel_fit(
        self, spectra: np.ndarray, source: Source, weights: np.ndarray, end: int
    ) -> Source:
        """One Gauss-Newton step on the gains and delays of the sources or of the receivers."""
        line, index, spectra = self._line, self._channels[end], spectra * self._filters(source)
        made, slope = line.traces(spectra), line.traces(-1j * line.omega[:, None] * spectra)

        def share(shape: np.ndarray) -> np.ndarray:
            along, size = (
                np.bincount(index, np.sum(weights * shape * x, 0)) for x in (self._recorded, shape)
            )
            return along / np.where(size > 0, size, 1)

        gain, late, most = share(made), share(slope), 0.15 / line.pulse.extent.top_frequency
        gain = np.where(np.abs(gain) > 0.05, gain, 1.0)  # a quarter period off, it only moves
        gains, delays = list(source.gains), list(source.delays)
        gains[end], delays[end] = gains[end] * gain, delays[end] + np.clip(late / gain, -most, most)
        size = np.median(np.abs(gains[end])) * (np.sign(np.median(gains[end])) or 1.0)
        lag = np.median(delays[end])
        gains[end], delays[end] = gains[end] / size, delays[end] - lag
        spectrum = source.spectrum * size * np.exp(-1j * line.omega * lag)
        return Source(spectrum, (gains[0], gains[1]), (delays[0], delays[1]))

    def residual(self, simulated: np.ndarray, source: Source) -> np.ndarray:
        """What the simulated traces leave of the recorded ones."""
        made = self._line.traces(self._line.spectra(simulated) * self._filters(source))
        return self._recorded - made

    def shaped(self, traces: np.ndarray, source: Source) -> np.ndarray:
        """Traces like the recorded ones, as the working pulse alone would have given them."""
        line, filters = self._line, self._filters(source)
        working = np.abs(line.transform(line.pulse))
        level = WATER_LEVEL * np.abs(source.spectrum)[working > 0.3 * working.max()].max()
        inverse = filters.conj() / (np.abs(filters) ** 2 + level**2)
        return line.traces(line.spectra(_tapered(traces, self._trust)) * inverse)


def _tapered(traces: np.ndarray, trust: np.ndarray) -> np.ndarray:
    """Traces times their trust, with the mean and the slope that this makes taken out at the cuts.

    No pulse holds those, so dividing by one would spread them along the trace. There they would
    outweigh the echoes of FWI's lowest band.
    """
    powers = np.linspace(-1, 1, len(traces))[:, None] ** np.arange(2)
    cuts, kept = trust * (1 - trust), traces * trust
    matrices = np.einsum("ti,tj,tn->nij", powers, powers, cuts)
    sizes = np.linalg.pinv(matrices, hermitian=True) @ (kept.T @ powers)[..., None]
    return kept - cuts * (powers @ sizes[..., 0].T)
