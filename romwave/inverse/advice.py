"""What the pattern of a poor fit among recorded traces says of its cause.

The advice is the first of these that applies:

- "The waves' times and forms are right": The median correlation is 0.8 or more. It goes on to name
  a wrong loss, or shots and receivers that fit far worse than the rest.
- "It fits its own traces far better": Those left out correlate less by 0.2.
- "Near traces fit": The far third does not. Its lags say whether the medium is too slow or too
  fast.
- "The lower frequencies fit": The upper ones do not.
- "The main waves are roughly right": The correlation is 0.5 or more.
- "Even the nearest traces do not fit": Suspect the survey's description before the medium.
"""

import dataclasses

import numpy as np

from romwave.observe.trace_fit import TraceFit
from romwave.observe.views import band_filter

GOOD, POOR = 0.8, 0.5  # median correlations
OVERFITTED = 0.2  # by which that of the traces left out falls short of the fitted ones'
FADING = 1.6  # the factor by which far traces are too strong or too weak, beside near ones
LEAST_TRACES = 6  # of a shot or a receiver, before it is blamed


def advice_on(fit: TraceFit) -> str:
    """The likeliest reason why some of the traces stay unexplained, and what to try."""
    heard, correlations = fit.heard, fit.correlations
    if heard.sum() < 3:
        return "Hardly a trace stands clear of its noise: stack more shots, or set a shorter window"
    usual, fitted = np.median(correlations[fit.judged]), fit.used
    near, far = _thirds(fit)
    if usual >= GOOD:
        rest = _of_loss(fit, near, far) or _of_channels(fit)
        return "The waves' times and forms are right. " + (
            rest or "What is left is spread over the traces, as detail and echoes from aside are"
        )
    if fitted.any() and np.median(correlations[fitted]) > usual + OVERFITTED:
        return (
            "It fits its own traces far better than those left out, so its detail is not real: "
            "give it a stronger penalty, a coarser basis or a lower max_frequency"
        )
    if skips_cycles(fit):
        way = "late, so try a faster" if np.median(fit.lags[far]) > 0 else "early, so try a slower"
        return (
            f"Near traces fit, and those beyond {fit.offsets[far].min():.3g} m do not. Those come "
            f"{way} start, or that of suggest_start; a deeper grid may be needed too"
        )
    if np.median(_in_lower_band(fit).correlations[fit.judged]) >= max(POOR, usual + OVERFITTED):
        return (
            "The lower frequencies fit, and the higher ones do not: trust only the larger "
            "features, and try a finer grid or a lower max_frequency"
        )
    if usual >= POOR:
        return "The main waves are roughly right, so trust only the larger features. " + (
            _of_loss(fit, near, far) or _of_channels(fit) or "A nearer start may do better"
        )
    return (
        "Even the nearest traces do not fit, so do not trust the medium: check the positions, the "
        "components, the time axis, time_zero and point_sources, and try the start of suggest_start"
    )


def skips_cycles(fit: TraceFit) -> bool:
    """Whether near traces fit and far ones do not, as in a medium whose speeds are wrong."""
    if fit.heard.sum() < 3 or np.median(fit.correlations[fit.judged]) >= GOOD:
        return False
    near, far = (np.median(fit.correlations[side]) for side in _thirds(fit))
    return bool(near >= max(POOR, far + OVERFITTED))


def _thirds(fit: TraceFit) -> tuple[np.ndarray, np.ndarray]:
    short, long = np.quantile(fit.offsets[fit.heard], [1 / 3, 2 / 3])
    return fit.heard & (fit.offsets <= short), fit.heard & (fit.offsets >= long)


def _of_loss(fit: TraceFit, near: np.ndarray, far: np.ndarray) -> str:
    sizes = np.linalg.norm(fit.simulated, axis=1)
    ratio = np.median(sizes[far]) / max(np.median(sizes[near]), 1e-30)
    if 1 / FADING < ratio < FADING:
        return ""
    return (
        f"Far traces come out {ratio:.2g} times as strong as they should beside near ones: give "
        f"the start {'more' if ratio > 1 else 'less'} loss, and check point_sources"
    )


def _of_channels(fit: TraceFit) -> str:
    for end, places in (("shots", fit.sources), ("receivers", fit.receivers)):
        places, owners = np.unique(places[fit.heard], axis=0, return_inverse=True)
        owners = owners.ravel()
        counts, poor = np.bincount(owners), np.bincount(owners, fit.correlations[fit.heard] < POOR)
        if 0 < np.sum(bad := (counts >= LEAST_TRACES) & (poor > 0.75 * counts)) <= len(counts) / 4:
            axis = int(np.ptp(places, axis=0).argmax())
            name = ("zx" if places.shape[1] == 2 else "zyx")[axis]
            listed = ", ".join(f"{value:.6g}" for value in places[bad, axis][:6])
            return f"The {end} at {name} = {listed} m fit far worse than the rest: check them"
    return ""


def _in_lower_band(fit: TraceFit) -> TraceFit:
    step = fit.times[1] - fit.times[0]
    power = np.mean(np.abs(np.fft.rfft(fit.recorded[fit.heard])) ** 2, axis=0)
    middle = np.average(np.fft.rfftfreq(len(fit.times), step), weights=power)
    matrix = band_filter(len(fit.times), step, 0.7 * middle, even=False)
    recorded, simulated = fit.recorded @ matrix, fit.simulated @ matrix
    norms = np.linalg.norm(recorded, axis=1, keepdims=True).clip(1e-30)
    return dataclasses.replace(fit, recorded=recorded / norms, simulated=simulated / norms)
