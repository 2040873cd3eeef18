"""The wavelets that a recording may have been fired with: any short one, or one that is known.

With no time zero the wavelet is free, and a note says so. Shots whose clocks differ by more than a
wrong start explains, as when a geophone triggers, are each brought to one.

With a time zero, the wavelet is the mean of the nearest first arrivals, placed so that their first
breaks give the travel times. It keeps that form, time and sign. A start that misses those times by
0.15 periods has its speeds scaled to meet them. Traces through air give time zero as their first
breaks, less the time that light takes. A given pulse overrules it.

The wavelet stays free where receivers are within a wavelength of the sources, since there is little
travel time to take up; and where a first break is not the main wave's, and so does not time it.
"""

import warnings

import numpy as np
from scipy import signal

from romwave.observe.timeline import Timeline, reach
from romwave.survey.pulses import Pulse

FALL = 6.0  # the logarithm of how much more a poor fit holds a wavelet's ends down than its centre
# Shares of the energy that the best short wavelet explains of the direct waves:
MARGIN = 0.03  # by which another convention must beat the pulse as it is given
FOREIGN, DOUBTFUL = 0.75, 0.95  # below which a pulse is refused, or named as a poor one
CLEAR = 0.6  # of the traces, that the best wavelet must explain before it can tell
LEAST_TRACES = 4  # any wavelet explains fewer, with their echoes
SOONER, LATER = 0.75, 1.0  # of the start's travel time, by which the true one may differ
IN_PHASE = 0.15  # periods by which a start may miss the first breaks
PRECURSOR = 0.15  # of an envelope's peak, from which an earlier wave counts as the first
WATER_LEVEL = 1e-3  # of the simulated traces' greatest power, below which they are not divided out
# Orders of the time derivative that other conventions put between a wavelet and romwave's pulse.
CONVENTIONS = {
    -1.0: "its time integral, as those of the equation u_tt = c^2 lap u + w do",
    0.5: "half its time derivative, as those of point sources do (see point_sources)",
    1.0: "its time derivative, as those of accelerometers or of a ghost do",
}


def free_wavelet(half: int, tail: bool) -> tuple[np.ndarray, np.ndarray]:
    """The `shapes` and the `prior` of a wavelet that is not known. It has no mean."""
    lags = np.arange(-half, 2 * half + 1)
    ends = lags / np.where(lags > 0, (1 + tail) * half, half)
    doubts = np.diag(np.exp(FALL * np.minimum(ends**2, 1)))
    return np.diag(1.0 * (ends <= 1)), doubts + 30 * np.outer(ends <= 1, ends <= 1)


def from_time_zero(
    line: Timeline, recorded: np.ndarray, simulated: np.ndarray, travels: np.ndarray
) -> tuple[np.ndarray, float, float] | None:
    """The spectrum and the centre of the wavelet with which waves take the times that they show.

    Its form is that of the strongest arrivals. It is None unless those are the first ones, since
    a first break says nothing of a later wave. Third comes the factor on the start's speeds that
    would bring it in phase, or one if it is.

    Args:
        recorded, simulated: Traces [time, trace] near their sources, and the start's.
        travels: From time zero to the first break of each.
    """
    times, pulse = line.times.ravel(), line.pulse
    theirs, ours = (np.abs(np.asarray(signal.hilbert(x, axis=0))) for x in (recorded, simulated))
    arrivals = [_peak_times(envelopes, times) for envelopes in (theirs, ours)]
    onsets = times[np.argmax(ours > PRECURSOR * ours.max(axis=0), axis=0)]
    centres = arrivals[0] - travels
    if not (plain := np.isfinite(centres) & (arrivals[1] - onsets < reach(pulse, 2))).any():
        return None
    centre = float(np.median(centres[plain]))
    plain &= np.abs(centres - centre) < 0.25 / pulse.extent.top_frequency
    if plain.mean() < 1 / 3:
        return None
    theirs, ours = (
        line.spectra(x[:, plain] / np.linalg.norm(x[:, plain], axis=0))
        * np.exp(1j * np.outer(line.omega, peaks[plain]))
        for x, peaks in zip((recorded, simulated), arrivals, strict=True)
    )
    power = np.sum(np.abs(ours) ** 2, axis=1)
    spectrum = np.sum(theirs * ours.conj(), axis=1) / (power + WATER_LEVEL * power.max())
    taken, wanted = (np.median(x[plain]) for x in (arrivals[1], travels))
    apart = abs(taken - wanted) * pulse.extent.top_frequency > IN_PHASE and min(taken, wanted) > 0
    factor = float(taken / wanted) if apart else 1.0
    return spectrum * np.exp(-1j * line.omega * centre), centre, factor


def _peak_times(envelopes: np.ndarray, times: np.ndarray) -> np.ndarray:
    index = envelopes[1:-1].argmax(axis=0) + 1
    before, top, after = (envelopes[index + i, np.arange(len(index))] for i in (-1, 0, 1))
    bend = np.maximum(4 * top - 2 * (before + after), np.finfo(float).tiny)
    return times[index] + (times[1] - times[0]) * np.clip((after - before) / bend, -1, 1)


def as_fired(
    given: Pulse, line: Timeline, recorded: np.ndarray, simulated: np.ndarray, travel: float
) -> tuple[np.ndarray, float]:
    """A given pulse's spectrum in the convention of some traces, and how much later they come.

    Args:
        recorded, simulated: Traces [time, trace] near their sources, and the start's.
        travel: The time that their direct waves take in the start.
    """
    theirs, ours = (
        line.spectra(x / np.linalg.norm(x, axis=0).clip(np.finfo(float).tiny))
        for x in (recorded, simulated)
    )
    cross, power = np.sum(theirs * ours.conj(), axis=1), np.sum(np.abs(ours) ** 2, axis=1)
    centre, slack = line.delay(recorded, simulated), 0.05 / line.pulse.extent.top_frequency
    # Echoes that all the traces share would pass for the tail of a longer wavelet.
    length = max(reach(line.pulse, 2), given.extent.last[1] - given.extent.first[1])
    taps = np.exp(1j * np.outer(centre + np.arange(-length, length, line.step), line.omega))
    among, towards = np.real(taps * power @ taps.conj().T), np.real(taps @ cross)
    best = towards @ np.linalg.solve(among + 1e-4 * power.sum() * np.eye(len(taps)), towards)
    lags = np.arange(-SOONER * travel - slack, LATER * travel + slack, slack / 2)
    slope, turns = 1j * line.omega[1:], np.exp(1j * np.outer(lags, line.omega))

    def tried(order: float) -> tuple[float, np.ndarray, float]:
        spectrum = line.transform(given) * np.r_[order == 0, slope**order]
        size = np.sum(power * np.abs(spectrum) ** 2) * best
        shares = np.real(turns @ (cross * spectrum.conj())) ** 2 / (size or np.inf)
        return float(shares.max()), spectrum, float(lags[shares.argmax()])

    order = max((0.0, *CONVENTIONS), key=lambda order: tried(order)[0] - MARGIN * bool(order))
    share, spectrum, lag = tried(order)
    clear = recorded.shape[1] >= LEAST_TRACES and best > CLEAR * np.sum(np.abs(theirs) ** 2)
    doubt = (
        f"the given pulse leaves {max(1 - share, 0) ** 0.5:.0%} of the direct waves, which show a "
        f"wavelet with its centre at {centre:.3g} s. Check the pulse's frequency and its delay on "
        "the recording's clock, and the start's loss; or leave pulse out, to have it estimated"
    )
    if clear and share < FOREIGN:
        raise ValueError(doubt)
    if order:
        found = f"the traces do not show the given pulse, but {CONVENTIONS[order]}. That is used"
        warnings.warn(found, stacklevel=8)
    if clear and share < DOUBTFUL:
        warnings.warn(doubt, stacklevel=8)
    return spectrum, lag
