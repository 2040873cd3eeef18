"""The pulse that was fired, and each element's gain, delay and pulse.

A recorded trace is w * g, and the simulated one is s * g, with g the medium's response and s the
target pulse. So recorded * s = w * simulated, which is linear in a short filter w, and can be
fitted on just those samples that hold the background's waves.
"""

from dataclasses import dataclass

import numpy as np

from romwave.observe.timeline import Timeline, reach

KINDS = ("common", "gains", "pulses")
RIDGE, BREVITY = 1e-8, 1e-2
MOST_SWEEPS = 25
IN_STEP, ALIKE = 0.97, 0.7  # correlations of a channel with its model: surely right, and possibly
MOST_TRACES = 1000  # the strongest, which give the delay


@dataclass(frozen=True)
class Calibration:
    """Spectra whose product is the pulse w of each trace, less the common delay.

    Attributes:
        common: [frequency].
        receivers, sources: [frequency, channel], or [frequency, 1] where all are alike.
    """

    common: np.ndarray
    receivers: np.ndarray
    sources: np.ndarray

    @classmethod
    def uniform(cls, common: np.ndarray) -> "Calibration":
        """One pulse for all traces."""
        ones = np.ones((len(common), 1), complex)
        return cls(common, ones, ones)

    @property
    def pulses(self) -> np.ndarray:
        """[frequency, receiver, source]."""
        return self.common[:, None, None] * self.receivers[:, :, None] * self.sources[:, None, :]


def find_delay(
    line: Timeline, recorded: np.ndarray, simulated: np.ndarray, low: float, high: float
) -> float:
    """The lag between `low` and `high` at which the envelopes of the traces' correlations peak.

    Neither a trace's sign counts, nor a size far above that of the others.
    """
    ours, theirs = (_flat(line.spectra(traces)) for traces in (recorded, simulated))
    heard, sizes = np.linalg.norm(ours, axis=0), np.linalg.norm(theirs, axis=0)
    chosen = np.argsort(-sizes * (heard > 0), kind="stable")[:MOST_TRACES]
    chosen = chosen[(heard * sizes)[chosen] > 0]
    chosen = chosen[sizes[chosen] >= 1e-2 * sizes[chosen[:1]]]
    if not len(chosen):
        return (low + high) / 2
    gains = heard[chosen] / sizes[chosen]
    cross = ours[:, chosen] * theirs[:, chosen].conj() * np.minimum(1, 2 * np.median(gains) / gains)
    lags = np.arange(low, high, line.step / 4)
    return float(lags[np.abs(np.exp(1j * np.outer(lags, line.omega)) @ cross).sum(axis=1).argmax()])


def _taps(line: Timeline, half_length: float) -> np.ndarray:
    """Spectra [frequency, tap] of the delays that a short filter is made of."""
    spacing = 0.5 / line.pulse.extent.cutoff[3]
    number = int(np.ceil(half_length / spacing))
    return np.exp(-1j * np.outer(line.omega, spacing * np.arange(-number, number + 1)))


def _brevity(size: int) -> np.ndarray:
    """A ridge for each tap that rises towards the ends, where a filter could absorb echoes."""
    return RIDGE + BREVITY * np.linspace(-1, 1, size) ** 8 * (size > 1)


def _fit(
    line: Timeline,
    basis: np.ndarray,
    model: np.ndarray,
    wanted: np.ndarray,
    weights: np.ndarray,
    ridge: np.ndarray | float = RIDGE,
) -> np.ndarray:
    """Coefficients of the filter in a basis that best turns spectra `model` into traces `wanted`.

    The three arrays are [frequency or time, trace].
    """
    size = basis.shape[1]
    normal, right = np.zeros((size, size)), np.zeros(size)
    for i in np.flatnonzero(weights.any(axis=0)):
        columns = weights[:, i, None] * line.traces(basis * model[:, i, None])
        normal += columns.T @ columns
        right += columns.T @ (weights[:, i] * wanted[:, i])
    if not normal.any():
        return right
    return np.linalg.solve(normal + np.trace(normal) / size * np.eye(size) * ridge, right)


def _flat(values: np.ndarray) -> np.ndarray:
    return values.reshape(len(values), -1)


def fit_pulse(
    line: Timeline,
    recorded: np.ndarray,
    spectra: np.ndarray,
    weights: np.ndarray,
    emitted: np.ndarray | None,
    length: float,
) -> np.ndarray:
    """The spectrum of the one pulse that best turns simulated `spectra` into the recorded traces.

    The other arguments are those of `calibrate`.
    """
    basis = _taps(line, length) if emitted is None else emitted[:, None]
    parts = map(_flat, (spectra, recorded, weights))
    return basis @ _fit(line, basis, *parts, ridge=_brevity(basis.shape[1]))


def _leap(line: Timeline, model: np.ndarray, wanted: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """A sign and a delay for a channel so far off that small steps could settle on a wrong cycle.

    The arguments are those of `_fit`. The result is a spectrum, which is one for other channels.
    """
    wanted = weights * wanted

    def agreement(spectrum: np.ndarray) -> float:
        traces = weights * line.traces(spectrum[:, None] * model)
        size = np.linalg.norm(traces) * np.linalg.norm(wanted)
        return float(np.vdot(traces, wanted) / size) if size else 0.0

    none = np.ones(len(line.omega), complex)
    if (now := agreement(none)) > IN_STEP:
        return none
    delays = np.exp(-1j * np.outer(np.linspace(-1, 1, 41) * reach(line.pulse, 1), line.omega))
    scores = np.array([agreement(delay) for delay in delays])
    best = np.abs(scores).argmax()
    better = abs(scores[best]) > max(ALIKE, (1 + now) / 2)
    return np.sign(scores[best]) * delays[best] if better else none


def calibrate(
    line: Timeline,
    recorded: np.ndarray,
    simulated: np.ndarray,
    weights: np.ndarray,
    kind: str,
    emitted: np.ndarray | None,
    length: float,
) -> Calibration:
    """Fit the pulses.

    Args:
        recorded: Convolved with the target pulse, and with the common delay taken out.
        weights: How much each sample counts.
        emitted: The common pulse's spectrum, if only its size is unknown.
        length: How far the pulse may reach to either side of its delay.
    """
    spectra = line.spectra(simulated)

    def fit_common(model: np.ndarray) -> np.ndarray:
        return fit_pulse(line, recorded, model, weights, emitted, length)

    common = fit_common(spectra)
    found = Calibration.uniform(common)

    def misfit() -> float:
        residual = recorded - line.traces(found.pulses * spectra)
        return float(np.linalg.norm(weights * residual) / np.linalg.norm(weights * recorded))

    if kind == "common":
        return found
    ones = [np.ones((len(common), n), complex) for n in recorded.shape[1:]]
    found, last = Calibration(common, *ones), np.inf
    turn = np.column_stack([np.ones(len(common)), -1j * line.omega / line.omega.mean()])
    for axis, filters in ((1, found.receivers), (2, found.sources)):
        arrays = found.pulses * spectra, recorded, weights
        for i in range(filters.shape[1]):
            filters[:, i] = _leap(line, *(np.take(x, i, axis) for x in arrays))
    # Gains and delays settle first, so that the freer filters have only the rest to explain.
    for taps in (None, _taps(line, length / 2))[: KINDS.index(kind)]:
        for _ in range(MOST_SWEEPS):
            for axis, filters in ((1, found.receivers), (2, found.sources)):
                model = found.pulses * spectra
                residual = recorded - line.traces(model)
                for i in range(filters.shape[1]):
                    parts = [np.take(x, i, axis) for x in (model, residual, weights)]
                    if taps is not None:
                        filters[:, i] *= 1 + taps @ _fit(
                            line, taps, *parts, ridge=1e-3 + _brevity(taps.shape[1])
                        )
                        continue
                    change, lag = _fit(line, turn, *parts)
                    size = np.copysign(np.hypot(1 + change, lag / 4), 1 + change)
                    filters[:, i] *= size * np.exp(turn[:, 1] * lag / size)
            if emitted is None:
                common[:] = fit_common(
                    found.receivers[..., None] * found.sources[:, None] * spectra
                )
            last, before = misfit(), last
            if last > 0.98 * before:
                break
    return found


def echo_pulse(line: Timeline, echoes: np.ndarray) -> np.ndarray:
    """A pulse of zero phase with the smoothed spectrum of echoes that were convolved with s."""
    target = np.abs(line.transform(line.pulse))
    band = target > 0.01 * target.max()
    amplitude = np.sqrt(np.mean(np.abs(line.spectra(echoes)[band]) ** 2, axis=(1, 2)))
    omega = line.omega[band]
    curve = np.polynomial.Polynomial.fit(omega, np.log(amplitude / target[band]), 3, w=target[band])
    return np.exp(curve(np.clip(line.omega, omega[0], omega[-1]))) + 0j


def inverse_filter(line: Timeline, found: Calibration) -> tuple[np.ndarray, float]:
    """1 / w wherever w is strong enough, and the share of the target pulse's power that passes."""
    power = np.abs(line.transform(line.pulse)) ** 2
    pulses, weights = found.pulses, power / power.sum()
    strength = np.abs(pulses) ** 2
    level = np.tensordot(weights, strength, 1)
    # The second term keeps an element that is all but dead from filling its traces with noise.
    inverse = pulses.conj() / (strength + 1e-4 * level + 1e-5 * np.median(level))
    return inverse, float(np.median(np.tensordot(weights, np.abs(inverse * pulses), 1)))


def gains_and_delays(line: Timeline, filters: np.ndarray) -> tuple[list[float], list[float]]:
    """The gain and the delay that come nearest to each element's filter, relative to the median."""
    power = np.abs(line.transform(line.pulse)) ** 2
    lags = np.linspace(-1, 1, 801) * reach(line.pulse, 1)
    match = np.real(np.exp(1j * np.outer(lags, line.omega)) @ (filters * power[:, None]))
    best = np.abs(match).argmax(axis=0)
    gains, delays = match[best, np.arange(len(best))], lags[best]
    usual, size = np.median(gains), np.median(np.abs(gains))
    usual = usual if abs(usual) > 0.5 * size else size  # half of them may be reversed
    return (gains / usual).tolist(), (delays - np.median(delays)).tolist()


def waveform(line: Timeline, common: np.ndarray, delay: float) -> dict[str, object]:
    """The part of the common pulse that lies in the target's band, with a peak of one."""
    power = np.abs(line.transform(line.pulse)) ** 2
    half = round(2 * reach(line.pulse, 3) / line.step)
    samples = np.roll(line.traces(common * power / (power + 1e-4 * power.max())), half)
    samples = samples[: 2 * half + 1]
    return {
        "start": delay - half * line.step,
        "sample_interval": line.step,
        "samples": (samples / np.abs(samples).max()).tolist(),
    }
