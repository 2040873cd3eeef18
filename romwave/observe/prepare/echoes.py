"""The scattered part of a recording, as if the target pulse had been fired."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from romwave.observe.prepare.calibration import Calibration, echo_pulse, inverse_filter
from romwave.observe.prepare.fitting import Fit, robust_fit
from romwave.observe.prepare.layout import Layout
from romwave.observe.prepare.options import Options, outside_band
from romwave.observe.prepare.screening import Evidence, too_loud
from romwave.observe.prepare.surroundings import Surroundings
from romwave.observe.spreading import half_derivative, spreading
from romwave.observe.timeline import Timeline, ramp, reach

LATE_WEIGHT = 0.02  # in the calibration, of samples that may hold echoes
WORST_MISFIT = 0.85
LEAST_BAND = 0.9


@dataclass(frozen=True)
class Echoes:
    """Scattered traces [time, receiver, source], already weighted by their `trust`.

    Attributes:
        broken: [receiver, source], whether the calibration found a trace unfit for use.
    """

    traces: np.ndarray
    trust: np.ndarray
    broken: np.ndarray
    delay: float
    report: dict[str, Any]


def after_first_echo(line: Timeline, first_echo: np.ndarray) -> np.ndarray:
    """Zero until an echo can begin, and one from then on."""
    return ramp(line.times - first_echo, -reach(line.pulse, 4), -reach(line.pulse, 2))


def _advanced(
    line: Timeline, recorded: np.ndarray, trust: np.ndarray, delay: float
) -> tuple[np.ndarray, np.ndarray]:
    shift = round(delay / line.step)
    return line.filtered(recorded, np.exp(1j * line.omega * delay)), np.roll(trust, -shift, axis=0)


def _whole(line: Timeline, simulated: np.ndarray, trust: np.ndarray) -> np.ndarray:
    """For each trace, whether its strongest simulated wave in the record is there in one piece."""
    peak = np.abs(simulated * trust).argmax(axis=0)
    half = round(reach(line.pulse, 1) / line.step)
    around = (peak + np.arange(-half, half + 1)[:, None, None]) % line.size
    return np.take_along_axis(trust, around, axis=0).min(axis=0) > 0.9


@dataclass(frozen=True)
class Shaper:
    """Calibrates a recording, takes the background's waves out, and shapes the rest."""

    line: Timeline
    layout: Layout
    reference: Layout | None
    around: Surroundings
    options: Options

    def echoes(self, simulated: np.ndarray | None, valid: float) -> Echoes:
        """The scattered traces.

        Args:
            simulated: The background's traces up to the time `valid`. With None, the recording is
                taken to hold only echoes, and their size is left unknown.
        """
        line, layout, options, pulse = self.line, self.layout, self.options, self.line.pulse
        first_echo = self.around.first_echo(layout.receivers, layout.sources)
        known = layout.offsets, self.around.speeds[-1], self.around.wavelength
        fall = spreading(line, *known) if options.point_sources else 1.0
        record = self._read(layout)
        standard = record if self.reference is None else self._read(self.reference)
        delay, emitted = self._known()
        scales = layout.scales(self.around.background, options.amplitudes)
        fit = own = None
        if simulated is not None:
            fading = ramp(valid - line.times, 0.0, reach(pulse, 1) / 2)
            simulated = simulated / fall * fading
            weights = (line.times < valid - self.options.tail(pulse)) * np.ones(first_echo.shape)
            early = ramp(first_echo - line.times, reach(pulse, 1), reach(pulse, 3))
            early = weights * np.maximum(early, LATE_WEIGHT)
            weights = early if self.reference is None else weights
            fit, delay = self._calibrate(standard, simulated, weights, scales)
            if self.reference is not None:
                own = self._against_reference(record, standard, early, delay, fit)
        found = None if fit is None else fit.calibration
        factors = next(iter(scales.values())) if fit is None else fit.factors
        fits = [item for item in (fit, own) if item is not None]
        broken = np.any([np.zeros_like(layout.live), *(item.faults.mask for item in fits)], axis=0)

        residual, trust = _advanced(line, *record, delay)
        residual, trust = residual / factors / (own.factors if own else 1), trust * ~broken
        late, clear = after_first_echo(line, first_echo), 1.0
        if self.reference is not None:
            recorded, also = _advanced(line, *standard, delay)
            residual, trust = residual - recorded / factors, trust * also
        else:
            clear = np.where(self._beside, ramp(line.times, reach(pulse, 5), reach(pulse, 8)), 1.0)
            if options.point_sources:  # or shaping would draw their direct wave into a long tail
                trust, clear = trust * clear, 1.0
            if simulated is not None and found is not None:
                residual = residual - line.filtered(simulated, found.pulses)
                trust = trust * ramp(valid - line.times, 0.0, self.options.tail(pulse))
        if found is None:
            heard = residual * trust * late * clear
            if not np.any(heard):
                raise ValueError("nothing is recorded once an echo can arrive: check region")
            common = echo_pulse(line, heard) if emitted is None else emitted
            found = Calibration(common[:, None, None])
        inverse, share = inverse_filter(line, found)
        if share < LEAST_BAND:
            raise ValueError(outside_band(layout, pulse))
        traces = line.filtered(residual * trust, inverse) * fall * late * clear
        if fit is not None:
            fit = fit.without(too_loud(traces, trust, self._beside, self._opposite))
            broken = broken | fit.faults.mask
            traces, trust = traces * ~broken, trust * ~broken
        scale = scales[fit.convention] if fit else factors
        report = {"delay": delay, "band_share": share, "amplitudes": next(iter(scales))}
        fired, half = found.common.ravel() * np.exp(-1j * line.omega * delay), 2 * reach(pulse, 3)
        report["emitted"] = line.wavelet(fired, delay - half, delay + half)
        if fit is not None:
            report |= fit.report(own, options.calibration != "common")
        report["amplitude_range"] = float(np.max(scale) / np.min(scale))
        return Echoes(traces, trust * clear, np.asarray(broken), delay, report)

    @property
    def _beside(self) -> np.ndarray:
        """Pairs so close that their direct wave depends on the source's shape, and the grid's."""
        share = 1.0 if self.options.point_sources else 0.5
        return self.layout.offsets < share * self.around.wavelength

    @property
    def _opposite(self) -> np.ndarray | None:
        """For each source, the receiver at its place, if they stand together."""
        return None if self.layout.moved else self.layout.nearest

    def _read(self, layout: Layout) -> tuple[np.ndarray, np.ndarray]:
        window = self.options.window
        return self.line.recorded(layout, window), self.line.trust(layout, window)

    def _known(self) -> tuple[float, np.ndarray | None]:
        """The delay of the pulse's centre as far as it is given, and its spectrum about there."""
        delay, emitted, omega = self.options.delay or 0.0, self.options.emitted, self.line.omega
        if emitted is None:
            return delay, None
        centre = (emitted.extent.first[1] + emitted.extent.last[1]) / 2
        spectrum = self.line.transform(emitted) * np.exp(1j * omega * centre)
        return delay + centre, spectrum * (
            half_derivative(self.line) if self.options.point_sources else 1
        )

    def _calibrate(
        self,
        standard: tuple[np.ndarray, np.ndarray],
        simulated: np.ndarray,
        weights: np.ndarray,
        scales: dict[str, np.ndarray],
    ) -> tuple[Fit, float]:
        """The pulses, and their common delay."""
        line, options, length = self.line, self.options, 1.5 * reach(self.line.pulse, 3)
        guess, emitted = self._known()
        # In a record that starts late, a wide search could take an echo for the direct wave.
        begins = max((self.reference or self.layout).times[0], options.window[0] or 0.0)
        latest = guess + length * (4 if options.delay is None and begins <= 0 else 1)
        record = self.reference or self.layout
        intact = ~self._beside & ~record.clipped.any(axis=0) & (record.early | ~record.live)
        whole, delay = intact if intact.any() else ~self._beside, guess
        for _ in range(2):  # a wave that is cut biases the delay, which tells which waves are cut
            heard = (standard[0] * standard[1])[:, whole]
            if emitted is None and heard.any():
                delay = line.delay(heard, simulated[:, whole], (guess - length, latest))
            whole = ~self._beside & _whole(line, simulated, _advanced(line, *standard, delay)[1])
        recorded, trust = _advanced(line, *standard, delay)
        evidence = self._evidence(recorded, weights * (whole | self._beside) * trust**4, emitted)
        weights = evidence.weights * whole

        remedy = "Give a reference record, or set echo_level and delay to do without a calibration"
        seen = np.linalg.norm(simulated * (weights > 0.1 * LATE_WEIGHT))
        if seen < 1e-3 * np.linalg.norm(simulated) or not np.any(recorded * weights):
            raise ValueError(
                "the recording holds none of the background's waves to calibrate on: they are "
                f"clipped, missing, or over before the record starts. {remedy}"
            )
        fit = robust_fit(evidence, simulated, scales, options.calibration)
        if (misfit := fit.misfit) > WORST_MISFIT:
            raise ValueError(
                f"no pulse makes the background's waves match the recorded ones: {misfit:.0%} of "
                "them stays unexplained. Check the background's speed and walls, the sensors' "
                f"positions, component and delay, or try calibration='gains'. {remedy}"
            )
        return fit, delay

    def _against_reference(
        self,
        record: tuple[np.ndarray, np.ndarray],
        standard: tuple[np.ndarray, np.ndarray],
        weights: np.ndarray,
        delay: float,
        fit: Fit,
    ) -> Fit | None:
        """The channels that changed or broke between the reference and the recording."""
        (ours, trust), (theirs, also) = (
            _advanced(self.line, *x, delay) for x in (record, standard)
        )
        weights = weights * (trust * also) ** 4 * ~fit.faults.mask
        evidence = self._evidence(ours / fit.factors, weights, np.ones(len(self.line.omega)))
        if not np.any(evidence.recorded * weights * theirs * evidence.sound):
            return None
        scales = {fit.convention: np.ones(fit.factors.shape)}
        return robust_fit(evidence, theirs / fit.factors, scales, "common")

    def _evidence(
        self, recorded: np.ndarray, weights: np.ndarray, emitted: np.ndarray | None
    ) -> Evidence:
        line, tail = self.line, self.options.tail(self.line.pulse)
        return Evidence(line, recorded, weights, emitted, tail, ~self._beside, self._opposite)
