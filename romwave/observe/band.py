"""A record's band, and the pulse within it that simulations use."""

import numpy as np

from romwave.observe.channels import like_the_rest
from romwave.observe.timeline import Record, without_offsets
from romwave.physics.medium import Medium
from romwave.solver.plan import POINTS_PER_WAVELENGTH
from romwave.survey.pulses import GaussianPulse, Pulse, RickerPulse

BROAD = 2.0  # a band whose edges are at least this ratio apart gets Ricker's pulse
WIDEST = 9.0  # a ratio beyond which lower frequencies do not move that pulse
RICKER_TOP = 1.31  # its top frequency over its peak


def recorded_band(record: Record, share: float, least: float = 0.0) -> tuple[float, float]:
    """Where the mean amplitude spectrum, above `least` Hz, exceeds a share of its peak."""
    pairs = np.argwhere(record.live)
    record = record.of_traces(*pairs[:: max(1, len(pairs) // 500)].T)
    traces = without_offsets(record.samples, record.absent)[..., 0]
    traces = traces / np.linalg.norm(traces, axis=0)
    taper = record.taper(0.01)[..., 0]
    spectra = np.abs(np.fft.rfft(traces * taper, 4 * len(traces), axis=0))
    amplitude = spectra[:, like_the_rest(spectra.T)].mean(axis=1)
    frequencies = np.fft.rfftfreq(4 * len(traces), record.times[1] - record.times[0])
    amplitude = amplitude * (frequencies >= least)
    strong = frequencies[amplitude >= share * amplitude.max()]
    return float(strong[0]), float(strong[-1] + frequencies[1])


def carried_frequency(background: Medium) -> float:
    """The top frequency that suits a grid. A fifth is left for slower media than the background."""
    grid, slowest = background.grid, float(np.min(background.speeds()[0]))
    return 0.8 * slowest / (grid.spacing * POINTS_PER_WAVELENGTH[grid.order])


def pulse_for(
    low: float, high: float, start: Medium, most: float | None, broad: bool | None = None
) -> Pulse:
    """A smooth pulse within a band, which the grid can carry.

    Args:
        broad: Whether it is Ricker's, and not a Gaussian one. By default the band's edges decide.
    """
    limit = min(carried_frequency(start), most or np.inf)
    if limit < low:
        remedy = "Raise max_frequency"
        if limit != most:
            remedy = f"Use a spacing of {start.grid.spacing * limit / high:.3g} m"
        raise ValueError(
            f"the measurements are strong from {low:.3g} to {high:.3g} Hz, but only "
            f"{limit:.3g} Hz can be used. {remedy}, or check that all values are in SI units"
        )
    if broad or (broad is None and high >= BROAD * low):
        return RickerPulse(
            _rounded(min((max(low, high / WIDEST) * high) ** 0.5, limit / RICKER_TOP))
        )
    top = min(high, limit)
    bandwidth = min(max((top - low) / 2, 0.15 * top), 0.4 * top)
    return GaussianPulse(_rounded(top - bandwidth), _rounded(bandwidth))


def _rounded(frequency: float) -> float:
    return float(f"{frequency:.2g}")


def working_pulse(record: Record, start: Medium, most: float | None, least: float) -> Pulse:
    """`pulse_for` the band in which a record is strong. A resonance may hide how broad it is."""
    low, high = recorded_band(record, 0.1, least)
    return pulse_for(
        *recorded_band(record, 0.5, least), start, most, high >= BROAD**2 * low or None
    )
