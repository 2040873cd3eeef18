"""The pulse that was fired, and each element's gain, delay and pulse.

A recorded trace is w * g, and the simulated one is s * g, with g the medium's response and s the
target pulse. So recorded * s = w * simulated, which is linear in a short filter w, and can be
fitted on just those samples that hold the background's waves. Every fit is a `Calibrator`'s. They
alternate until they settle, since a small error in the direct wave would outweigh an echo.
"""

import math
from dataclasses import dataclass, field, replace

import jax
import numpy as np

from romwave._compilation import light_jit
from romwave.observe.calibration import Calibrator, Weights
from romwave.observe.estimates import delays_of
from romwave.observe.timeline import Timeline, reach

KINDS = ("common", "gains", "pulses")
MOST_SWEEPS = 25
RIDGE = 1e-8  # on every tap of a pulse
CHANGE_RIDGE = 1e-3  # on every tap of one sweep's change to a channel's filter
BREVITY = 2e-2  # more on the taps at the ends, where a filter could absorb echoes
PROGRESS = 0.98  # sweeps end once one leaves more than this share of the misfit

Ends = tuple[np.ndarray, np.ndarray]  # a value for each receiver, and one for each source

_best_source = light_jit(Calibrator.__call__)


@dataclass(frozen=True)
class Calibration:
    """The pulse w of each trace, less the common delay.

    Attributes:
        common: The spectrum that all have, as [frequency, 1, 1].
        own: What each one's channels multiply that by, their gains and delays included.
    """

    common: np.ndarray
    own: np.ndarray = field(default_factory=lambda: np.ones((1, 1, 1)))
    gains: Ends = (np.ones(1), np.ones(1))
    delays: Ends = (np.zeros(1), np.zeros(1))

    @property
    def pulses(self) -> np.ndarray:
        """[frequency, receiver, source]."""
        return self.common * self.own


@dataclass(frozen=True)
class Comparison:
    """Traces [time, receiver, source] that simulated ones are to be turned into.

    Attributes:
        recorded: Convolved with the target pulse, and with the common delay taken out.
        weights: How much each sample counts.
        emitted: The common pulse's spectrum, if only its size is unknown.
        length: How far the pulse may reach to either side of its delay.
    """

    line: Timeline
    recorded: np.ndarray
    weights: np.ndarray
    emitted: np.ndarray | None
    length: float

    def pulse(self, simulated: np.ndarray) -> np.ndarray:
        """The spectrum [frequency, 1, 1] of the one pulse that does it best."""
        known = np.ones(len(self.line.omega)) if self.emitted is None else self.emitted
        calibrator = self._calibrator(self.length if self.emitted is None else 0)
        pulse, _ = self._fitted(calibrator, self.line.filtered(simulated, known), self.recorded)
        return (known[:, None] * pulse)[..., None]

    def calibration(self, simulated: np.ndarray, kind: str) -> Calibration:
        """The pulses of one of the `KINDS`."""
        found = Calibration(self.pulse(simulated))
        # Gains and delays settle first, so that the freer filters have only the rest to explain.
        for sweep in (self._with_gains, self._with_filters)[: KINDS.index(kind)]:
            last = np.inf
            for _ in range(MOST_SWEEPS):
                found = sweep(simulated, found)
                found = replace(found, common=self.pulse(self.line.filtered(simulated, found.own)))
                left = self.recorded - self.line.filtered(simulated, found.pulses)
                last, before = np.linalg.norm(self.weights * left), last
                if last > PROGRESS * before:
                    break
        return found

    def _with_gains(self, simulated: np.ndarray, found: Calibration) -> Calibration:
        """With each channel's delay, and then its gain, fitted anew."""
        line, sizer = self.line, replace(self._calibrator(0), alike=False)
        lags = np.linspace(-1, 1, 401) ** 3 * reach(line.pulse, 1)  # finest near zero
        model, weights = line.filtered(simulated, found.pulses), Weights(_flat(self.weights))  # pyright: ignore[reportArgumentType]
        traces = _in_own_unit(model)[0], _in_own_unit(self.recorded)[0]
        sources, receivers = delays_of(sizer, *traces, weights, line, lags)
        delays = found.delays[0] + receivers, found.delays[1] + sources
        late = np.exp(-1j * np.multiply.outer(line.omega, np.add.outer(*delays)))
        model = line.filtered(simulated, found.common * late * np.outer(*found.gains))
        _, changes = self._fitted(sizer, model, self.recorded)
        # A channel with nothing to calibrate on is taken to be like the others.
        heard = self.weights.any(axis=(0, 2)), self.weights.any(axis=(0, 1))
        receivers, sources = (
            np.where(some, old * change / np.median(np.abs(old * change)[some]), 1)
            for old, change, some in zip(found.gains, changes, heard, strict=True)
        )
        gains = receivers, sources
        return Calibration(found.common, late * np.outer(*gains), gains, delays)

    def _with_filters(self, simulated: np.ndarray, found: Calibration) -> Calibration:
        """With a change to each receiver's filter, and then to each source's."""
        each = replace(self._calibrator(self.length / 2, CHANGE_RIDGE), each=True)
        turned = replace(each, shots=each.stations, stations=each.shots, sizes=each.sizes[::-1])
        for calibrator, other in ((turned, 2), (each, 1)):
            model = self.line.filtered(simulated, found.pulses)
            changes, _ = self._fitted(calibrator, model, self.recorded - model)
            found = replace(found, own=found.own * (1 + np.expand_dims(changes, other)))
        return found

    def _calibrator(self, length: float, ridge: float = RIDGE) -> Calibrator:
        """For a pulse that reaches so far to either side."""
        half, shape = math.ceil(length / self.line.step), self.recorded.shape[1:]
        ridge = max(ridge, 10 * float(np.finfo(jax.dtypes.canonicalize_dtype(float)).eps))
        prior = np.diag(ridge + BREVITY * (np.arange(-half, half + 1) / max(half, 1)) ** 8)
        stations, shots = np.indices(shape).reshape(2, -1)
        return Calibrator(
            shots, stations, np.eye(len(prior)), prior, (shape[1], shape[0]), alike=True, firmness=1
        )

    def _fitted(
        self, calibrator: Calibrator, model: np.ndarray, wanted: np.ndarray
    ) -> tuple[np.ndarray, Ends]:
        """The spectra [frequency, wavelet] and the gains that best turn some traces into others."""
        half = len(calibrator.shapes) // 2
        (model, unit), (wanted, size) = _in_own_unit(model), _in_own_unit(wanted)
        wanted, weights = (np.roll(x, half, axis=0) for x in (wanted, _flat(self.weights)))
        source = _best_source(calibrator, model, wanted, Weights(weights))  # pyright: ignore[reportArgumentType]
        taps, (sources, receivers), *_ = jax.tree.map(np.asarray, source)
        waves = np.exp(-1j * np.outer(self.line.omega, self.line.step * np.arange(-half, half + 1)))
        return waves @ taps.T * (size / unit), (receivers, sources)


def _flat(values: np.ndarray) -> np.ndarray:
    return values.reshape(len(values), -1)


def _in_own_unit(traces: np.ndarray) -> tuple[np.ndarray, float]:
    """Traces [time, trace] of a size whose powers single precision holds, and their unit."""
    unit = float(np.abs(traces).max()) or 1.0
    return _flat(traces) / unit, unit


def echo_pulse(line: Timeline, echoes: np.ndarray) -> np.ndarray:
    """A pulse of zero phase with the smoothed spectrum of echoes that were convolved with s."""
    target = np.abs(line.transform(line.pulse))
    band = target > 0.01 * target.max()
    amplitude = np.sqrt(np.mean(np.abs(line.spectra(echoes)[band]) ** 2, axis=(1, 2)))
    omega = line.omega[band]
    curve = np.polynomial.Polynomial.fit(omega, np.log(amplitude / target[band]), 3, w=target[band])
    return np.exp(curve(np.clip(line.omega, omega[0], omega[-1])))


def inverse_filter(line: Timeline, found: Calibration) -> tuple[np.ndarray, float]:
    """1 / w wherever w is strong enough, and the share of the target pulse's power that passes."""
    power = np.abs(line.transform(line.pulse)) ** 2
    pulses, weights = found.pulses, power / power.sum()
    strength = np.abs(pulses) ** 2
    level = np.tensordot(weights, strength, 1)
    # The second term keeps an element that is all but dead from filling its traces with noise.
    inverse = pulses.conj() / (strength + 1e-4 * level + 1e-5 * np.median(level))
    return inverse, float(np.median(np.tensordot(weights, np.abs(inverse * pulses), 1)))
