"""The target pulse: a smooth pulse inside the recorded band, which the grid can carry."""

import numpy as np

from romwave.observe.timeline import Record, ramp, reach
from romwave.physics.medium import Medium
from romwave.solver.plan import POINTS_PER_WAVELENGTH
from romwave.survey.pulses import GaussianPulse, Pulse


def recorded_band(layout: Record, share: float) -> tuple[float, float]:
    """Where the mean amplitude spectrum first and last exceeds a share of its peak, in Hz."""
    traces = layout.samples[:, layout.live]
    traces = traces[:, :: max(1, traces.shape[1] // 500)]
    traces = traces - np.median(traces, axis=0)
    traces = traces / np.linalg.norm(traces, axis=0)
    taper = ramp(1 - np.abs(np.linspace(-1, 1, len(traces))), 0.0, 0.02)[:, None]
    spectra = np.abs(np.fft.rfft(traces * taper, 4 * len(traces), axis=0))
    alike = np.median(spectra, axis=1) @ spectra / np.linalg.norm(spectra, axis=0)
    amplitude = spectra[:, alike >= 0.6 * np.median(alike)].mean(axis=1)  # not hum or hiss alone
    frequencies = np.fft.rfftfreq(4 * len(traces), layout.times[1] - layout.times[0])
    strong = frequencies[amplitude >= share * amplitude.max()]
    return float(strong[0]), float(strong[-1] + frequencies[1])


def carried_frequency(background: Medium) -> float:
    """The top frequency that suits a grid. A fifth is left for slower media than the background."""
    grid, slowest = background.grid, float(np.min(background.speeds()[0]))
    return 0.8 * slowest / (grid.spacing * POINTS_PER_WAVELENGTH[grid.order])


def target_pulse(given: Pulse | None, layout: Record, background: Medium) -> Pulse:
    """The given pulse, checked, or a Gaussian pulse as wide as the record and the grid allow."""
    if given is not None:
        if not isinstance(given, Pulse):
            raise ValueError(f"pulse must be a pulse, such as a GaussianPulse, not {given!r:.80}")
        if reach(given, 1) > 0.7 * (given.extent.last[1] - given.extent.first[1]):
            raise ValueError(
                "the target pulse must be centred on time zero, so give it no delay; "
                "the pulse that the sources fired goes in emitted="
            )
        low, high = recorded_band(layout, 1e-3)
        nyquist = 0.5 / (layout.times[1] - layout.times[0])
        if not low < given.extent.top_frequency < min(1.5 * high, nyquist):
            raise ValueError(outside_band(layout, given))
        return given
    low, high = recorded_band(layout, 0.5)
    grid, limit = background.grid, carried_frequency(background)
    top = min(high, limit)
    if top < 1.1 * low:
        raise ValueError(
            f"the recording is strong from {low:.3g} to {high:.3g} Hz, and the grid carries "
            f"{limit:.3g} Hz at most. Set a spacing of {grid.spacing * limit / high:.3g} m, or set "
            "pulse to a lower band"
        )
    bandwidth = min(0.4 * top, (top - low) / 2)
    return GaussianPulse(float(f"{top - bandwidth:.2g}"), float(f"{bandwidth:.2g}"))


def outside_band(layout: Record, pulse: Pulse) -> str:
    """The message for a target pulse that the recording cannot supply."""
    low, high = recorded_band(layout, 0.1)
    return (
        f"the target {pulse} lies outside the recorded band, which is within 20 dB of its peak "
        f"from {low:.3g} to {high:.3g} Hz. Set pulse inside that band, or leave it out"
    )
