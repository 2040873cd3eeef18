"""Whether a medium explains the data as well as their noise and the modelling error allow."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import numpy as np
from scipy import ndimage

from romwave.inverse.advice import GOOD, advice_on
from romwave.inverse.parameters.space import Space
from romwave.observe.aperture import Geometry
from romwave.observe.observations import LEAST_GAP, energies, first_echo
from romwave.observe.trace_fit import TraceFit
from romwave.physics.medium import Medium, with_fields
from romwave.physics.voids import void_mask

PARTS = 3  # of the record, judged one by one, since late echoes are weak
NOISE_MARGIN = 1.3  # on the noise's norm, which is known from one sample
MODELLING_ERROR = 0.25  # the share of the echoes that detail finer than the grid may leave
FAINT = 0.1  # a part's echoes count as at least this share of the strongest part's
ROUNDING = 1e-4  # of the data's norm: what absorbing sides and single precision leave
WRONG_PULSE = 0.03  # of D_0, which no echo has reached yet
HELD = 0.01  # of the changed nodes, at which a bound holds a medium and not just a few outliers
CUT_SHORT = "The run was still gaining when it ended, so give it more iterations or time"


@dataclass(frozen=True, kw_only=True)
class Verdict:
    """How well a result explains the data, whatever the start was.

    Echoes are the data less the direct waves, which the result has where the sensors stand.
    A good fit does not prove the medium right: the data may not see all of it.

    Attributes:
        fits: Whether `unexplained` is within `allowed` throughout the record.
        times: The seconds at which each part of the record ends.
        unexplained: For each part, the norm of the residual over that of the echoes.
        noise: That of the noise, likewise.
        allowed: What noise and modelling error may leave, likewise.
        advice: A bound that holds the medium, or else the likely cause of a poor fit, and what to
            try. It is empty if there is neither.
        left_out: How many traces the inversion did not use. If any, the verdict rests on them.
        correlation: For a recording, the median of its traces' with the simulated ones.
    """

    fits: bool
    times: tuple[float, ...]
    unexplained: tuple[float, ...]
    noise: tuple[float, ...]
    allowed: tuple[float, ...]
    advice: str = ""
    left_out: int = 0
    correlation: float | None = None

    @property
    def fits_main_waves(self) -> bool:
        """Whether recorded traces correlate well, as a useful result of field records does."""
        return (self.correlation or 0) >= GOOD

    def __str__(self) -> str:
        how = "explains the main waves, but not all" if self.fits_main_waves else "does not explain"
        worst = int(np.argmax(np.divide(self.unexplained, self.allowed)))
        traces = (
            f"the {self.left_out} traces that it did not use" if self.left_out else "its traces"
        )
        alike = f"It has a median correlation of {self.correlation or 0:.2f} with {traces}"
        return (
            f"the result {'explains' if self.fits else how} the data: it leaves "
            f"{self.unexplained[worst]:.0%} of the echoes from {(0, *self.times)[worst]:.3g} to "
            f"{self.times[worst]:.3g} s, where noise and modelling error allow "
            f"{self.allowed[worst]:.0%}"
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
    cut_short: bool = False,
    held: str = "",
    precision: float = ROUNDING,
    traces: TraceFit | None = None,
) -> Verdict:
    """The verdict on simulated matrices, up to the last of `times`.

    Args:
        noise: A sample like that of the observed ones.
        cut_short: Whether the run ended while its steps still gained.
        held: What `holding_bounds` says, which goes before other advice.
        precision: The share of the data that no medium can explain, even if it has no echoes.
        traces: Those of a recording, whose pattern gives the advice.
    """
    observed, simulated, direct, noise = (
        np.asarray(x, float)[: len(times)] for x in (observed, simulated, direct, noise)
    )
    first = first_echo(observed - direct, noise)
    ends = np.unique(np.linspace(first, len(times), PARTS + 1)[1:].round().astype(int).clip(1))

    def norms(matrices: np.ndarray) -> np.ndarray:
        return np.sqrt(np.add.reduceat(energies(matrices), [0, *ends[:-1]]))

    echoes, least = norms(observed - direct), precision * np.linalg.norm(observed)
    echoes = np.maximum(echoes, max(FAINT * echoes.max(), least / MODELLING_ERROR))
    left, noisy = norms(observed - simulated) / echoes, norms(noise) / echoes
    allowed = np.hypot(NOISE_MARGIN * noisy, MODELLING_ERROR)
    at_once = np.linalg.norm((observed - simulated)[0]) - NOISE_MARGIN * np.linalg.norm(noise[0])
    fits = bool((left <= allowed).all())
    wrong_pulse = bool(at_once > WRONG_PULSE * np.linalg.norm(observed[0]))
    advice = held if held or fits else _advice(wrong_pulse, left[0] > allowed[0], cut_short)
    if traces is not None and not fits:
        advice = ". ".join(filter(None, (advice_on(traces), held, CUT_SHORT if cut_short else "")))
    return Verdict(
        fits=fits,
        times=tuple(np.asarray(times, float)[ends - 1].tolist()),
        unexplained=tuple(left.tolist()),
        noise=tuple(noisy.tolist()),
        allowed=tuple(allowed.tolist()),
        advice=advice,
        left_out=0 if traces is None else int(traces.left_out.sum()),
        correlation=None if traces is None else traces.scores().get("correlation"),
    )


def _advice(wrong_pulse: bool, early: bool, cut_short: bool) -> str:
    if wrong_pulse:
        return (
            "Even the direct waves differ, so check the pulse, the sensors' gains and positions, "
            "and the start's values at the sensors"
        )
    if cut_short:
        return CUT_SHORT
    if early:
        return (
            "Even the first echoes differ, so check that the region holds the nearest interface, "
            "and that the walls are right; a finer grid or basis may also be needed"
        )
    return (
        "The first echoes fit and later ones do not, so the deep part is probably in a wrong "
        "basin or outside the grid: try a nearer start, bounds, a deeper grid or a shorter record"
    )
