"""Channels that are reversed, far too strong or weak, or broken, among many sound ones.

A fit by least squares follows the worst channel. So each trace is first matched on its own, and a
channel is judged by the vote of its strongest traces.

Under every calibration, each source and receiver is judged by its six strongest traces, and against
a reference too if there is one. It is turned round if they mostly have the wrong sign, and rescaled
if they have the right shape, and a size that is 10 % or more off and stands out. It is dead, with a
warning, if nearly all fit five times worse than usual, and differ from their opposite direction.

A single trace is left out if it fits five times worse than its opposite direction, or if its echoes
are five times as loud as that one's and as the usual ones, as after a burst of noise. If over a
third of the sources or receivers look broken, none is left out, and the fit counts as poor. Traces
within half a wavelength of their source reveal a reversal or gross noise, but not a gain. A channel
that is left out lacks its own echo, which `fill` can supply.
"""

from dataclasses import dataclass, replace

import numpy as np

from romwave.observe.prepare.calibration import Comparison, Ends

WITNESSES = 6  # a channel is judged by so many of its traces
ODD_GAIN = 1.1  # the least factor by which a channel's gain stands out
LEAST_FAULT = 0.1  # the least unexplained share of a broken channel's traces
OUTLIER = 5  # times the usual deviation
MOST_BROKEN = 0.34  # if more sources or receivers look broken, the background is at fault


@dataclass(frozen=True)
class Faults:
    """What cannot be used.

    Attributes:
        channels: Whether each receiver, and each source, is broken.
        traces: [receiver, source], whether a trace between sound channels is.
    """

    channels: Ends
    traces: np.ndarray

    @property
    def mask(self) -> np.ndarray:
        """[receiver, source], whether a trace is lost in either way."""
        return self.traces | self.channels[0][:, None] | self.channels[1]

    def __or__(self, other: "Faults") -> "Faults":
        channels = self.channels[0] | other.channels[0], self.channels[1] | other.channels[1]
        return Faults(channels, self.traces | other.traces)


def _norms(traces: np.ndarray) -> np.ndarray:
    return np.linalg.norm(traces, axis=0)


def _ratio(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.divide(a, b, out=np.zeros_like(a), where=b != 0)


def _usual(deviations: np.ndarray) -> float:
    """Their standard deviation if they are normal, even though more than half be outliers."""
    return 2.6 * float(np.quantile(deviations, 0.3))


def _culprits(flagged: np.ndarray, judged: np.ndarray, share: float) -> Ends:
    """The channels of whose judged traces more than a share is flagged.

    Those with the most are taken first, and their traces then count against no other.
    """
    judged, found = judged.copy(), np.zeros(sum(judged.shape), bool)
    while True:
        against, total = (np.r_[x.sum(axis=1), x.sum(axis=0)] for x in (flagged & judged, judged))
        lead = np.where(against > share * total, 2 * against - total, 0)
        if not lead.any():
            return found[: len(judged)], found[len(judged) :]
        found[lead.argmax()] = True
        judged &= ~found[: len(judged), None] & ~found[len(judged) :]


@dataclass(frozen=True)
class Evidence(Comparison):
    """Recorded traces, to be judged beside what they should be.

    Attributes:
        sound: [receiver, source], whether more than the sign of the expected trace holds.
        opposite: For each source, the receiver at its place; None if they stand apart.
    """

    sound: np.ndarray
    opposite: np.ndarray | None

    def _witnesses(self, expected: np.ndarray) -> np.ndarray:
        """[receiver, source], whether a trace is among the strongest of either of its channels."""
        sizes = _norms(self.weights * expected) * self.sound
        ranks = [np.argsort(np.argsort(-sizes, axis), axis) for axis in (0, 1)]
        heard = _norms(self.weights * self.recorded) > 0
        return (np.minimum(*ranks) < WITNESSES) & (sizes > 1e-3 * sizes.max()) & heard

    def _matches(self, expected: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each trace's complex gain over the expected one, and their complex correlation."""
        ours, theirs = (self.line.spectra(self.weights * x) for x in (self.recorded, expected))
        gains = _ratio(np.sum(ours * theirs.conj(), axis=0), _norms(theirs) ** 2)
        return gains, _ratio(gains * _norms(theirs), _norms(ours))

    def expected(self, simulated: np.ndarray) -> np.ndarray:
        """The simulated traces with the pulse that most of the recorded ones show."""
        line, emitted, chosen = self.line, self.emitted, self._witnesses(simulated)
        model = simulated if emitted is None else line.filtered(simulated, emitted)
        gains, alike = (values[chosen] for values in self._matches(model))
        signs = np.where((alike * np.exp(-0.5j * np.angle(np.sum(alike**2)))).real < 0, -1, 1)
        recorded = _ratio(self.recorded[:, chosen], np.abs(gains) * signs)
        recorded, model, weights = (
            x[..., None] for x in (recorded, simulated[:, chosen], self.weights[:, chosen])
        )
        belief = np.abs(alike[:, None]) ** 4
        for _ in range(2):
            pulse = replace(self, recorded=recorded, weights=weights * belief).pulse(model)
            left = weights * (recorded - line.filtered(model, pulse))
            errors = _ratio(_norms(left), _norms(weights * recorded))
            belief = 1 / np.maximum(1, errors / max(_usual(errors), 0.01)) ** 2
        pulse = replace(self, recorded=recorded, weights=weights * belief).pulse(model)
        return line.filtered(simulated, pulse)

    def convention(self, expected: np.ndarray, scales: dict[str, np.ndarray]) -> str:
        """The first of some ways to scale the traces, unless another explains them far better."""
        chosen, sizes = self._witnesses(expected), np.abs(self._matches(expected)[0])
        spreads = {}
        for name, scale in scales.items():
            logarithms = np.log(np.maximum(sizes / scale, 1e-300)[chosen])
            spreads[name] = np.quantile(np.abs(logarithms - np.median(logarithms)), 0.6)
        first, best = next(iter(scales)), min(spreads, key=lambda name: spreads[name])
        return best if spreads[best] < 0.5 * spreads[first] - 1e-9 else first

    def odd_gains(self, expected: np.ndarray) -> tuple[Ends, float]:
        """The gains of channels that stand out, with one for the others; and the common gain."""
        chosen, (gains, alike) = self._witnesses(expected), self._matches(expected)
        agreement = np.real(alike)
        sign = -1.0 if np.sum(agreement[chosen]) < 0 else 1.0
        near = ~self.sound & (np.abs(agreement) > 0.8)
        flipped = _culprits(sign * agreement < -0.5, chosen | near, 0.5)
        signs = np.where(flipped[0], -1.0, 1.0), np.where(flipped[1], -1.0, 1.0)

        common = float(np.median(np.abs(gains[chosen])))
        deviations = np.log(np.maximum(np.abs(gains) / common, 1e-300))
        errors = np.sqrt(np.maximum(1 - np.abs(alike) ** 2, 0))
        limit = max(np.log(ODD_GAIN), OUTLIER * _usual(np.abs(deviations[chosen])))
        # Echoes and noise change a trace's shape as much as its size.
        clean = errors < np.maximum(0.3 * np.minimum(np.abs(deviations), 1), _usual(errors[chosen]))
        odd = _culprits((np.abs(deviations) > limit) & clean, chosen, 0.5)
        power = _norms(self.weights * expected) ** 2 * chosen
        usual = power * ~odd[0][:, None] * ~odd[1]
        if usual.any():
            common = float(np.exp(_median(deviations, usual))) * common
        sizes = np.abs(gains) / common
        for end, (values, weights) in enumerate(((sizes, power), (sizes.T, power.T))):
            for channel in np.flatnonzero(odd[end]):
                if (counted := weights[channel] * ~odd[1 - end]).any():
                    signs[end][channel] *= _median(values[channel], counted)
        return signs, sign * common

    def faults(self, expected: np.ndarray, model: np.ndarray) -> Faults:
        """The channels and traces that a model explains far worse than the others.

        Args:
            model: The expected traces, or a closer fit.
        """
        chosen, sizes = self._witnesses(expected), _norms(self.weights * model)
        residual = _norms(self.weights * (self.recorded - model))
        errors = _ratio(residual, sizes)
        limit = max(LEAST_FAULT, OUTLIER * float(np.quantile(errors[chosen], 0.3)))
        # Echoes are the same in both directions, and faults are not.
        back, both = _mirrored(residual, self.opposite), _mirrored(sizes, self.opposite) > 0
        mutual = _norms(self.weights * self._asymmetry(model)) < 0.5 * errors
        flagged = np.where(both, (errors > limit) & ~mutual, errors > max(limit, 3 * LEAST_FAULT))
        channels = _culprits(flagged, chosen, 0.8)
        if max(np.mean(broken) for broken in channels) > MOST_BROKEN:
            channels = np.zeros_like(channels[0]), np.zeros_like(channels[1])
        alone = flagged & both & (residual > OUTLIER * back)
        alone &= residual > 1e-3 * np.median(sizes[chosen])
        return Faults(channels, alone & ~channels[0][:, None] & ~channels[1])

    def _asymmetry(self, model: np.ndarray) -> np.ndarray:
        """The relative residual, less that of the opposite direction."""
        relative = _ratio(self.recorded - model, _norms(self.weights * model))
        return relative - _mirrored(relative, self.opposite)


def _mirrored(values: np.ndarray, opposite: np.ndarray | None) -> np.ndarray:
    """Values [..., receiver, source] of the opposite direction; zero where there is none."""
    found = np.zeros_like(values)
    if opposite is not None:
        found[..., opposite, :] = values[..., opposite, :].mT
    return found


def too_loud(
    echoes: np.ndarray, trust: np.ndarray, near: np.ndarray, opposite: np.ndarray | None
) -> np.ndarray:
    """Traces [receiver, source] with noise that the calibration does not see, as a late burst.

    They are far louder than their opposite direction or, if `near` their source, than any echo.

    Args:
        echoes: Weighted by their `trust`.
    """
    sizes = _norms(echoes)
    if not sizes.any():
        return np.zeros_like(near)
    shared = _norms(echoes * _mirrored(trust, opposite))
    loud = shared > OUTLIER * np.maximum(_mirrored(shared, opposite), np.median(sizes[sizes > 0]))
    far = sizes[~near & ~loud]
    if not (sizes[near].any() and far.any()):
        return loud
    usual = np.median(sizes[near & (sizes > 0)])
    return loud | (near & (sizes > 2 * OUTLIER * max(far.max(), usual)))


def _median(values: np.ndarray, weights: np.ndarray) -> float:
    return float(np.quantile(values.ravel(), 0.5, weights=weights.ravel(), method="inverted_cdf"))
