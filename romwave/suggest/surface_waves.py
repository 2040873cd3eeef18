"""S speeds by depth, from the dispersion of the Rayleigh wave."""

import contextlib
from typing import NamedTuple

import numpy as np
from scipy import ndimage, optimize

from romwave._text import span
from romwave.observe.dispersion import dispersion_image
from romwave.suggest.decay import decay_rate
from romwave.suggest.first_arrivals import from_first_arrivals
from romwave.suggest.guess import Curve, Guess, hats
from romwave.suggest.rayleigh import DEPTHS, rayleigh_speeds
from romwave.suggest.spread import LEAST_GATHER, Spread

P_OVER_S = 2.0  # Poisson's ratio of a third. Rayleigh waves say little of it, and time steps much
LONGEST = 0.6  # of the spread's length: the longest wavelength whose speed it resolves
SHORTEST = 1.2  # receiver spacings: a wave that runs one way is aliased at one
SAMPLED = 2.0  # receiver spacings: the shortest wavelength that is worth a grid
FREQUENCY_STEP, WAVELENGTH_STEP = 0.04, 0.005  # of the image, in their logarithms
PHASE_OVER_GROUP = 0.7, 4.0  # the range of that ratio of speeds along a mode
COHERENT = 0.15  # of the traces' power, that a mode must hold
LEAST_PICKS = 8  # which span a third in frequency
SLOWER_MODE = 0.3  # of the clearest ridge's picks, from which a slower ridge is the fundamental
PICK_ERROR = 0.01  # relative
NEAR_FIELD = 0.2  # of the spread's length: the error of longer waves grows with their length
BEND = 0.15  # the usual second difference of the logarithm of the S speed, from knot to knot
FALL = 0.04  # the usual fall of that logarithm, since most ground stiffens with depth
KNOT_RATIO = 1.45  # of one knot's depth to the last one's
POOR_FIT, NO_FIT = 0.02, 0.12  # relative misfits of the phase speeds


class Mode(NamedTuple):
    """Picks along a ridge of the dispersion image, by rising frequency."""

    frequencies: np.ndarray
    wavelengths: np.ndarray

    @property
    def speeds(self) -> np.ndarray:
        """The phase speeds."""
        return self.frequencies * self.wavelengths


def from_surface_waves(spread: Spread) -> Guess:
    """The ground whose fundamental Rayleigh mode is the slowest clear ridge of all the gathers."""
    whole, spread = spread, spread.of(np.bincount(spread.gathers)[spread.gathers] >= LEAST_GATHER)
    spacing, length = _sampling(spread)
    mode = fundamental_mode(spread, spacing, length)
    s_speed, p_speed, misfit = _fitted(mode, length, None)
    of_p = f"The P speed is {P_OVER_S:g} times that, since a higher one would cost time steps"
    if misfit > POOR_FIT:
        with contextlib.suppress(ValueError):  # the first breaks may be unclear
            other = _fitted(mode, length, from_first_arrivals(whole, ground=None).speed)
            if other[2] < misfit / 2:
                of_p = f"The P speed is the first breaks', without which it is {misfit:.1%}"
                s_speed, p_speed, misfit = other
    found = (
        f"phase speeds of {mode.speeds[0]:.3g} to {mode.speeds[-1]:.3g} m/s from "
        f"{mode.frequencies[0]:.3g} to {mode.frequencies[-1]:.3g} Hz"
    )
    if misfit > NO_FIT:
        raise ValueError(
            f"the clearest wave has {found}, which the Rayleigh wave of no smooth ground fits "
            f"within {NO_FIT:.0%}: it may be a higher mode, or several"
        )
    low, high = np.interp(spread.strong, *mode)
    decay = _decay(spread, mode, s_speed, p_speed)
    return Guess(
        speed=p_speed,
        s_speed=s_speed,
        decay=decay,
        frequency=spread.frequency,
        wavelength=float(min(max(SAMPLED * spacing, high), low)),
        depth=float(mode.wavelengths.max() / 2),
        reason=(
            f"The slowest clear wave is taken as the fundamental Rayleigh mode: {found}, at "
            f"wavelengths of {span(mode.wavelengths.round(2))} m. This S speed fits them with a "
            f"misfit of {misfit:.1%}. {of_p}"
        ),
        loss_reason="the Rayleigh wave's amplitude falls "
        + ("by no sure amount beyond spreading" if decay is None else "so with offset"),
    )


def _sampling(spread: Spread) -> tuple[float, float]:
    """The usual step from one offset of a gather to the next, and the longest gather's length."""
    gathers = [np.unique(spread.distances[spread.gathers == g]) for g in np.unique(spread.gathers)]
    length = max((float(np.ptp(offsets)) for offsets in gathers), default=0.0)
    steps = np.concatenate([np.zeros(0), *map(np.diff, gathers)])
    steps = steps[steps > 1e-3 * length]
    if not steps.size or LONGEST * length < 2 * SHORTEST * np.median(steps):
        raise ValueError(
            "the gathers have too few offsets to show the speed of a surface wave: one needs at "
            "least six receivers in a row"
        )
    return float(np.median(steps)), length


def fundamental_mode(spread: Spread, spacing: float, length: float) -> Mode:
    """The slowest ridge of some length, where the gathers resolve it."""
    lowest = max(spread.band[0] / 2, 1 / np.ptp(spread.times))
    frequencies = np.exp(np.arange(np.log(lowest), np.log(spread.band[1]), FREQUENCY_STEP))
    ends = np.log([LONGEST * length, SHORTEST * spacing])
    wavelengths = np.exp(np.arange(ends[0], ends[1], -WAVELENGTH_STEP))
    offsets = (20 * spread.distances / spacing).round() * spacing / 20  # fewer distinct ones
    speeds = np.outer(frequencies, wavelengths)
    power = (
        dispersion_image(spread.samples, offsets, spread.times, frequencies, speeds, spread.gathers)
        ** 2
    )
    chance = len(np.unique(spread.gathers)) / len(offsets)
    least = max(COHERENT, chance * (1 + 3.5 / len(np.unique(spread.gathers)) ** 0.5))
    sizes = np.abs(_spectra(spread, frequencies))
    sizes = np.mean(sizes / np.linalg.norm(sizes, axis=1, keepdims=True).clip(1e-300), axis=0)
    # Sound in the air and refractions are coherent too, but weak.
    scores = (power - min(least, 0.7)) * np.sqrt(sizes / sizes.max())[:, None]
    peaks = (power > least) & (power == ndimage.maximum_filter1d(power, 5, axis=1))
    peaks[:, [0, -1]] = False
    mode, clearest = None, 0
    while True:
        found = _picks(peaks, *_best_ridge(scores))
        if len(found) < max(LEAST_PICKS, SLOWER_MODE * clearest):
            break
        mode = Mode(frequencies[found[:, 0]], wavelengths[found[:, 1]])
        clearest = clearest or len(found)
        slowest = np.interp(frequencies, mode.frequencies, mode.speeds)[:, None]
        faster = 1 / wavelengths < 1.1 * frequencies[:, None] / slowest + 1 / length
        # An alias of the ridge lies at short wavelengths, beyond the frequencies of its picks.
        scores = np.where(faster | (frequencies > mode.frequencies[-1])[:, None], -1.0, scores)
    if mode is None:
        raise ValueError(
            f"no surface wave crosses the receivers at wavelengths of {wavelengths[-1]:.3g} to "
            f"{wavelengths[0]:.3g} m, which they resolve: the traces may hold only noise, or their "
            "positions may be wrong or out of order"
        )
    return mode


def _best_ridge(scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows and columns of the path, of any length, that may be a mode and sums highest."""
    fewest, most = (round(x * FREQUENCY_STEP / WAVELENGTH_STEP) for x in PHASE_OVER_GROUP)
    sums, columns = scores.copy(), np.arange(scores.shape[1])
    origins = np.full(scores.shape, -1)
    for row in range(1, len(scores)):
        before = np.r_[np.zeros(most), sums[row - 1]]
        reached = np.lib.stride_tricks.sliding_window_view(before, most - fewest + 1)[columns]
        gained = reached.max(axis=1)
        origins[row] = np.where(gained > 0, columns - most + reached.argmax(axis=1), -1)
        sums[row] += gained.clip(0)
    row, column = np.unravel_index(sums.argmax(), sums.shape)
    path = []
    while column >= 0:
        path.append((row, column))
        row, column = row - 1, origins[row, column]
    rows, columns = np.array(path[::-1]).T
    return rows, columns


def _picks(peaks: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """[pick, (row, column)]: the peaks within 4 % of a path."""
    found = []
    for row, column in zip(rows, columns, strict=True):
        gaps = np.flatnonzero(peaks[row]) - column
        if gaps.size and np.abs(gaps).min() * WAVELENGTH_STEP <= 0.04:
            found.append((row, column + gaps[np.abs(gaps).argmin()]))
    return np.array(found, int).reshape(-1, 2)


def _spectra(spread: Spread, frequencies: np.ndarray) -> np.ndarray:
    return spread.samples @ np.exp(-2j * np.pi * np.outer(spread.times, frequencies))


def _fitted(mode: Mode, length: float, breaks: Curve | None) -> tuple[Curve, Curve, float]:
    """Smooth S and P speeds with this mode, and their misfit. The P speed is at least `breaks`."""
    top, bottom = mode.wavelengths.min() / 4, mode.wavelengths.max() / 2
    number = max(3, round(np.log(bottom / top) / np.log(KNOT_RATIO)) + 1)
    knots = np.r_[0, np.geomspace(top, bottom, number)]
    spreads = hats(knots, np.outer(mode.wavelengths, DEPTHS))
    steps = np.diff(np.eye(len(knots)), axis=0)
    bends = np.diff(steps, axis=0, prepend=0) / BEND  # no wave resolves a slope at the very top
    least = np.zeros(len(knots)) if breaks is None else breaks(knots)
    doubts = np.maximum(mode.wavelengths / (NEAR_FIELD * length), 1)
    errors = PICK_ERROR * doubts * (len(spreads) / 10) ** 0.5  # neighbouring picks share theirs

    def roughness(logs: np.ndarray) -> np.ndarray:
        return np.r_[bends, steps * (steps @ logs < 0)[:, None] / FALL]

    def speeds(logs: np.ndarray) -> tuple[Curve, Curve]:
        s_speed = np.exp(logs)
        return Curve(knots, np.maximum(P_OVER_S * s_speed, least)), Curve(knots, s_speed)

    def misfits(logs: np.ndarray) -> np.ndarray:
        return np.log(rayleigh_speeds(mode.wavelengths, *speeds(logs))[0] / mode.speeds)

    def jacobian(logs: np.ndarray) -> np.ndarray:
        p, s = speeds(logs)
        _, by_p, by_s = rayleigh_speeds(mode.wavelengths, p, s)
        of_p, of_s = (
            np.einsum("wd,wdk->wk", by / (spreads @ curve.values), spreads) * curve.values
            for by, curve in ((by_p, p), (by_s, s))
        )
        return np.r_[(of_s + of_p * (p.values > least)) / errors[:, None], roughness(logs)]

    # A wave travels at about 0.93 times the S speed at a third of its wavelength.
    order = np.argsort(mode.wavelengths)
    first = np.log(np.interp(knots, mode.wavelengths[order] / 3, mode.speeds[order]) / 0.93)
    fit = optimize.least_squares(
        lambda logs: np.r_[misfits(logs) / errors, roughness(logs) @ logs],
        first,
        jacobian,  # pyright: ignore[reportArgumentType]
        bounds=(first - np.log(2), first + np.log(2)),
        loss="soft_l1",
        ftol=1e-3,
        max_nfev=25,
    )
    p_speed, s_speed = speeds(fit.x)
    return s_speed, p_speed, float(np.sqrt(np.average(misfits(fit.x) ** 2, weights=doubts**-2)))


def _decay(spread: Spread, mode: Mode, s_speed: Curve, p_speed: Curve) -> float | None:
    """1 / (2 Q), as the median over the mode's strong frequencies."""
    longer, shorter = (
        rayleigh_speeds(mode.wavelengths * x, p_speed, s_speed)[0] for x in (1.01, 1 / 1.01)
    )
    group = 1 - np.log(longer / shorter) / np.log(1.01**2)  # over the phase speed
    sizes = np.abs(_spectra(spread, mode.frequencies)).T
    sizes *= spread.distances ** (0.5 * spread.point_sources)
    strong = (mode.frequencies >= spread.strong[0]) & (mode.frequencies <= spread.strong[1])
    decays = []
    for index in np.flatnonzero(strong | ~strong.any()):
        wavelength = mode.wavelengths[index]
        # Nearer, the wave has not formed; farther, it may have sunk into the noise.
        far = spread.distances - spread.distances.min() > 8 * wavelength
        used = ~spread.clipped & (spread.distances > wavelength / 2) & ~far
        rate = decay_rate(sizes[index, used], spread.distances[used], spread.gathers[used])
        decays.append((rate or 0.0) * group[index] * wavelength / (2 * np.pi))
    return max(float(np.median(decays)), 0.0) or None
