"""A calibration that a few bad channels do not spoil: screen, fit, leave out, and fit again."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from romwave.observe.prepare.calibration import Calibration, Ends
from romwave.observe.prepare.screening import Evidence, Faults

MOST_FITS = 3  # with suspects, before one without the faults
DOUBT = 0.01  # the weight of a suspect trace: enough to fit its channel, and too little to harm


@dataclass(frozen=True)
class Fit:
    """Recorded traces over `factors` are the simulated ones, filtered by the `calibration`.

    Attributes:
        convention: Which of the ways to scale amplitudes was chosen.
        gains: Of the channels that stand out by sign or size; one for the others.
        factors: [receiver, source]: that scale, times the gains.
        misfit: The share of the sound traces that stays unexplained.
    """

    calibration: Calibration
    convention: str
    gains: Ends
    factors: np.ndarray
    faults: Faults
    misfit: float

    def without(self, traces: np.ndarray) -> "Fit":
        """With more traces [receiver, source] among its faults."""
        return replace(self, faults=self.faults | Faults(self.faults.channels, traces))

    def report(self, later: "Fit | None", each: bool) -> dict[str, Any]:
        """Plain values.

        Args:
            later: The fit of a recording to its reference, if this is the reference's.
            each: Whether every channel has been fitted.
        """
        faults = self.faults | later.faults if later else self.faults
        report = {
            "calibration_misfit": self.misfit,
            "amplitudes": self.convention,
            "broken_traces": np.argwhere(faults.traces).tolist(),
        }
        for index, end in enumerate(("receiver", "source")):
            broken = faults.channels[index]
            odd = np.where(broken, 1, self.gains[index] * (later.gains[index] if later else 1))
            gains = np.where(broken, 1, self.calibration.gains[index] * odd)
            delays = np.where(broken, 0, self.calibration.delays[index])
            usual, size = np.median(gains), np.median(np.abs(gains))
            gains = gains / (usual if abs(usual) > 0.5 * size else size)  # half may be reversed
            report[f"broken_{end}s"] = np.flatnonzero(broken).tolist()
            report[f"reversed_{end}s"] = np.flatnonzero((gains < 0) & ~broken).tolist()
            if each or np.any(odd != 1):
                report[f"{end}_gains"] = gains.tolist()
                report[f"{end}_delays"] = (delays - np.median(delays)).tolist()
        return report


def robust_fit(
    evidence: Evidence, simulated: np.ndarray, scales: dict[str, np.ndarray], kind: str
) -> Fit:
    """A calibration of some kind on the sound channels.

    Args:
        scales: The ways in which amplitudes may be scaled, the likeliest first.
    """
    line, expected = evidence.line, evidence.expected(simulated)
    convention = evidence.convention(expected, scales)
    scaled = replace(evidence, recorded=evidence.recorded / scales[convention])
    gains, common = scaled.odd_gains(expected)
    factors, expected = scales[convention] * np.outer(*gains), common * expected
    evidence = replace(evidence, recorded=evidence.recorded / factors)
    recorded, weights = evidence.recorded, evidence.weights * evidence.sound

    heard, wanted = (np.linalg.norm(weights * traces, axis=0) for traces in (recorded, expected))
    doubt = DOUBT * wanted / np.maximum(np.maximum(heard, wanted), np.finfo(float).tiny)

    def fitted(counted: np.ndarray) -> tuple[Calibration, np.ndarray]:
        found = replace(evidence, weights=weights * counted).calibration(simulated, kind)
        return found, line.filtered(simulated, found.pulses)

    suspect, fits = evidence.faults(expected, expected).mask, 0
    while True:
        found, model = fitted(np.where(suspect, doubt, 1))
        faults, fits = evidence.faults(expected, model), fits + 1
        if fits == MOST_FITS or np.array_equal(faults.mask, suspect):
            break
        suspect = faults.mask
    if faults.mask.any():
        found, model = fitted(~faults.mask)
    weights = weights * ~faults.mask
    misfit = np.linalg.norm(weights * (recorded - model)) / np.linalg.norm(weights * recorded)
    return Fit(found, convention, gains, factors, faults, float(misfit))
