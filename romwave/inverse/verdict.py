"""Whether a medium explains the data as well as their noise and the modelling error allow.

Echoes are the data less the direct waves: those of a medium in which the result's values round the
sensors go on without end. So the verdict does not depend on the start.

From the first echo on, the record is cut in three. Each part may keep 1.3 times its noise, and its
modelling error, added in squares. That error is what the data change by when the result is blurred
by half a cell, or a sixteenth of a wavelength. It is at least half the grid's error, and for a
recording or spectra 1 % of the data.

A result that fits is open if the median deviation of its speed is more than that speed's variation
along each depth, and more than a tenth of its change. One that does not fit is in a wrong basin if
its direct waves fit and half of some part's echoes do not, or if near traces fit and far ones do
not. If a limit in `bounds` holds over 1 % of the inverted nodes, the verdict names it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import numpy as np
from scipy import ndimage

from romwave.inverse.advice import GOOD, advice_on, skips_cycles
from romwave.inverse.bounds import REACH
from romwave.inverse.parameters.space import Space
from romwave.inverse.priors.variation import SPEEDS
from romwave.observe.aperture import Geometry
from romwave.observe.observations import LEAST_GAP, energies, first_echo
from romwave.observe.trace_fit import TraceFit
from romwave.physics.medium import Medium, with_fields
from romwave.physics.voids import void_mask

PARTS = 3  # of the record, judged one by one, since late echoes are weak
NOISE_MARGIN = 1.3  # on the noise's norm, which is known from one sample
BLUR = 0.5, 1 / 16  # cells, or wavelengths if that is more: detail that no result can place
MISSED = 0.5  # of the echoes; a medium that leaves more has whole arrivals in the wrong place
SLIGHT = 0.1  # of what a result has changed; narrower bounds leave nothing open
FAINT = 0.1  # a part's echoes count as at least this share of the strongest part's
ROUNDING = 1e-4  # of the data's norm: what absorbing sides and single precision leave
WRONG_PULSE = 0.03  # of D_0, which no echo has reached yet
HELD = 0.01  # of the changed nodes, at which a bound holds a medium and not just a few outliers
SOUND, OPEN, WRONG_BASIN, POOR_FIT = "sound", "open", "wrong basin", "poor fit"
LEFT_OPEN = (
    "But the data leave the medium open, since its bounds are wider than its detail: trust little "
    "more than its profile. More iterations will not help; lower frequencies, longer offsets, less "
    "noise or what you know, as prior, would"
)
CUT_SHORT = "The run was still gaining when it ended, so give it more iterations or time"


@dataclass(frozen=True, kw_only=True)
class Verdict:
    """How well a result explains the data, whatever the start was.

    Echoes are the data less the direct waves, which the result has where the sensors stand.
    A good fit does not prove the medium right: see `finding`, and the result's bounds.

    Attributes:
        fits: Whether `unexplained` is within `allowed` throughout the record, and a ROM that was
            not fitted agrees.
        finding: "sound"; "open", if it fits but other media would too; "wrong basin", if the first
            waves fit and later ones are out of place; or "poor fit". Older results have none.
        times: The seconds at which each part of the record ends.
        unexplained: For each part, the norm of the residual over that of the echoes.
        noise: That of the noise, likewise.
        allowed: What noise and modelling error may leave, likewise.
        advice: A bound that holds the medium, the likely cause of the finding, and what to try.
        left_out: How many traces the inversion did not use. If any, the verdict rests on them.
        correlation: For a recording, the median of its traces' with the simulated ones.
    """

    fits: bool
    times: tuple[float, ...]
    unexplained: tuple[float, ...]
    noise: tuple[float, ...]
    allowed: tuple[float, ...]
    finding: str = ""
    advice: str = ""
    left_out: int = 0
    correlation: float | None = None

    @property
    def fits_main_waves(self) -> bool:
        """Whether recorded traces correlate well, as a useful result of field records does."""
        return (self.correlation or 0) >= GOOD

    def __str__(self) -> str:
        main = self.fits_main_waves or np.all(np.less_equal(self.unexplained, self.allowed))
        how = "explains the main waves, but not all" if main else "does not explain"
        worst = int(np.argmax(np.divide(self.unexplained, self.allowed)))
        traces = (
            f"the {self.left_out} traces that it did not use" if self.left_out else "its traces"
        )
        shares = self.unexplained[worst], self.allowed[worst]
        places = next((n for n in range(4) if len({f"{x:.{n}%}" for x in shares}) > 1), 0)
        left, allowed = (f"{x:.{places}%}" for x in shares)
        alike = f"It has a median correlation of {self.correlation or 0:.2f} with {traces}"
        return (
            (f"{self.finding}: " if self.finding else "")
            + f"the result {'explains' if self.fits else how} the data: it leaves "
            f"{left} of the echoes from {(0, *self.times)[worst]:.3g} to "
            f"{self.times[worst]:.3g} s, where noise and modelling error allow {allowed}"
            + ("" if self.correlation is None else f". {alike}")
            + (f". {self.advice}" if self.advice else "")
        )


class Compared(NamedTuple):
    """Values [time, receiver, source]: those observed, simulated, `echoless`, and like noise."""

    observed: np.ndarray
    simulated: np.ndarray
    direct: np.ndarray
    noise: np.ndarray
    times: np.ndarray


def echoless(medium: Medium, layout: Geometry) -> Medium:
    """The medium in which what lies round the sensors goes on without end. Voids stay."""
    away, void = np.ones(medium.grid.shape, bool), np.asarray(void_mask(medium))
    away[layout.nodes] = False
    cells = max(1.5, LEAST_GAP * layout.wavelength / medium.grid.spacing)
    away = void | (np.asarray(ndimage.distance_transform_edt(away)) > cells)
    nearest = ndimage.distance_transform_edt(away, return_distances=False, return_indices=True)
    nodes = tuple(np.where(void, np.indices(void.shape), np.asarray(nearest)))
    values = {name: np.asarray(value)[nodes] for name, value in medium.parameters.items()}
    return with_fields(medium, **jax.device_put(values))


def blurred(medium: Medium, other: Medium, wavelength: float) -> Medium:
    """A medium without its finest detail, at the nodes where another differs from it."""
    cells = max(BLUR[0], BLUR[1] * wavelength / medium.grid.spacing)
    values = {}
    for name in medium.parameters.keys() - medium._optional.keys():
        ours = np.asarray(medium.parameters[name])
        free = ours != np.asarray(other.parameters[name])
        sums, shares = (ndimage.gaussian_filter(x, cells) for x in (ours * free, 1.0 * free))
        values[name] = np.where(free, sums / np.where(free, shares, 1), ours).astype(ours.dtype)
    return with_fields(medium, **jax.device_put(values))


def with_bounds(verdict: Verdict, media: Sequence[Medium], nodes: np.ndarray) -> Verdict:
    """The verdict on a result whose bounds may be wider than what it shows beyond a profile.

    Args:
        media: The start, the result, and its low and high bound.
        nodes: Those that the survey is meant to show.
    """
    for name in (name for name in SPEEDS if verdict.fits and name in media[0].parameters):
        start, found, low, high = (np.asarray(item.parameters[name]) for item in media)
        if not (judged := nodes & (high > low) & (low > 0)).any():
            continue
        values = np.ma.log(np.ma.array(found, mask=~judged))
        detail = values - values.mean(axis=tuple(range(1, values.ndim)), keepdims=True)
        least = max(_size(detail[judged]), SLIGHT * _size(np.log(found[judged] / start[judged])))
        if np.median(np.log(high[judged] / low[judged])) / (2 * REACH) > least:
            advice = ". ".join(filter(None, (verdict.advice, LEFT_OPEN)))
            return replace(verdict, finding=OPEN, advice=advice)
        break  # the first speed is the one that the data see best
    return verdict


def _size(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))


def holding_bounds(medium: Medium, space: Space) -> str:
    """Advice that names the bounds against which a medium has run, if there are any."""
    found = []
    for name, ends in space.bounds.items():
        values = np.asarray(medium.parameters[name])
        changed = ~np.isclose(values, space.start.parameters[name], rtol=1e-6, atol=0)
        for which, end in zip(("lower", "upper"), map(np.asarray, ends), strict=True):
            held = changed & np.isclose(values, end, rtol=1e-6, atol=0)
            lossless = (name, which) in (("quality", "upper"), ("conductivity", "lower"))
            if held.sum() > HELD * changed.sum() and not lossless:
                found.append(
                    f"{name} at its {which} bound of {np.median(values[held]):.4g} at "
                    f"{held.sum() / changed.sum():.0%} of the inverted nodes"
                )
    remedy = "Widen bounds if that is plausible, and else check the units, the pulse and the start"
    return f"The medium has {', and '.join(found)}. {remedy}" if found else ""


def judge(
    observed: np.ndarray,
    simulated: np.ndarray,
    direct: np.ndarray,
    noise: np.ndarray,
    times: np.ndarray,
    modelling: np.ndarray,
    cut_short: bool = False,
    held: str = "",
    precision: float = ROUNDING,
    traces: TraceFit | None = None,
) -> Verdict:
    """The verdict on simulated matrices, up to the last of `times`.

    Args:
        noise: A sample like that of the observed ones.
        modelling: One like their modelling error.
        cut_short: Whether the run ended while its steps still gained.
        held: What `holding_bounds` says, which goes before other advice.
        precision: The share of the data that no medium can explain, even if it has no echoes.
        traces: Those of a recording, whose pattern gives the advice.
    """
    observed, simulated, direct, noise, modelling = (
        np.asarray(x, float)[: len(times)] for x in (observed, simulated, direct, noise, modelling)
    )
    first = first_echo(observed - direct, noise)
    ends = np.unique(np.linspace(first, len(times), PARTS + 1)[1:].round().astype(int).clip(1))

    def norms(matrices: np.ndarray) -> np.ndarray:
        return np.sqrt(np.add.reduceat(energies(matrices), [0, *ends[:-1]]))

    echoes, least = norms(observed - direct), precision * np.linalg.norm(observed)
    echoes = np.maximum(echoes, max(FAINT * echoes.max(), least))
    left, noisy = norms(observed - simulated) / echoes, norms(noise) / echoes
    modelled = np.maximum(norms(modelling), least) / echoes
    allowed = np.hypot(NOISE_MARGIN * noisy, modelled)
    at_once = np.linalg.norm((observed - simulated)[0]) - NOISE_MARGIN * np.linalg.norm(noise[0])
    fits = bool((left <= allowed).all())
    wrong_pulse = bool(at_once > WRONG_PULSE * np.linalg.norm(observed[0]))
    skipped = not (wrong_pulse or cut_short) and bool(np.any(left**2 - allowed**2 > MISSED**2))
    advice = held if held or fits else _advice(wrong_pulse, skipped, cut_short)
    if traces is not None and not fits:
        skipped = skips_cycles(traces)
        advice = ". ".join(filter(None, (advice_on(traces), held, CUT_SHORT if cut_short else "")))
    return Verdict(
        fits=fits,
        times=tuple(np.asarray(times, float)[ends - 1].tolist()),
        unexplained=tuple(left.tolist()),
        noise=tuple(noisy.tolist()),
        allowed=tuple(allowed.tolist()),
        finding=SOUND if fits else WRONG_BASIN if skipped else POOR_FIT,
        advice=advice,
        left_out=0 if traces is None else int(traces.left_out.sum()),
        correlation=None if traces is None else traces.scores().get("correlation"),
    )


def _advice(wrong_pulse: bool, skipped: bool, cut_short: bool) -> str:
    if wrong_pulse:
        return (
            "Even the direct waves differ, so check the pulse, the sensors' gains and positions, "
            "and the start's values at the sensors"
        )
    if skipped:
        return (
            "The direct waves fit and whole echoes do not, so their causes are probably in the "
            "wrong place or outside the region: try a nearer start, bounds, a deeper grid or a "
            "shorter record"
        )
    if cut_short:
        return CUT_SHORT
    return (
        "The echoes are in place but not in form, so check the walls and the loss; a finer grid or "
        "basis may also be needed"
    )
