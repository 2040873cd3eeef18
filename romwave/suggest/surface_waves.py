"""S speeds by depth, from the dispersion of the Rayleigh wave.

The phase-shift image of the long gathers is searched for the slowest clear ridge, at wavelengths
from 1.2 receiver spacings to 0.6 of the spread. Where the clearest ridge drops at once to a slower
one, its first part is another mode, and the slower one is followed down instead. A smooth S speed
is fitted to it as the fundamental mode, by finite elements. Time zero is not needed.

The P speed of soil is twice its S speed, since the time step follows the highest speed. It is
raised to the first breaks' only if the dispersion asks for that: a wave faster than any S wave
outshines the mode, as in wet soil; or it halves a misfit of over 2 %.

Long waves near their source seem slow. Under 4 m of soil on ground twice as fast, a simulated
spread of 58 m gave phase speeds within 6 % up to wavelengths of 12 m, and 12 % low at 25 m.
"""

import contextlib

import numpy as np
from scipy import optimize

from romwave._text import span
from romwave.suggest.decay import decay_rate
from romwave.suggest.first_arrivals import from_first_arrivals
from romwave.suggest.guess import Curve, Guess, hats
from romwave.suggest.rayleigh import DEPTHS, rayleigh_speeds
from romwave.suggest.ridges import Image, Mode, fundamental_mode, long_gathers
from romwave.suggest.spread import Spread

P_OVER_S = 2.0  # Poisson's ratio of a third. Rayleigh waves say little of it, and time steps much
SAMPLED = 2.0  # receiver spacings: the shortest wavelength that is worth a grid
PICK_ERROR = 0.01  # relative
NEAR_FIELD = 0.2  # of the spread's length: the error of longer waves grows with their length
BEND = 0.15  # the usual second difference of the logarithm of the S speed, from knot to knot
FALL = 0.04  # the usual fall of that logarithm, since most ground stiffens with depth
KNOT_RATIO = 1.45  # of one knot's depth to the last one's
POOR_FIT, NO_FIT = 0.02, 0.12  # relative misfits of the phase speeds


def from_surface_waves(whole: Spread) -> Guess:
    """The ground whose fundamental Rayleigh mode is the slowest clear ridge of the long gathers."""
    spread = long_gathers(whole)
    image = Image.of(spread)
    mode = fundamental_mode(image)
    s_speed, p_speed, misfit = _fitted(mode, doubts := _doubts(mode, image), None)
    of_p = f"The P speed is {P_OVER_S:g} times that, since a higher one would cost time steps"
    leaking = image.outshining(mode, float(s_speed.values.max()))
    if (leaking or misfit > POOR_FIT) and (breaks := _faster_breaks(whole, p_speed)):
        other = _fitted(mode, doubts, breaks)
        if other[2] < (max(misfit, POOR_FIT) if leaking else misfit / 2):
            of_p = (
                f"The P speed is raised to the first breaks', {breaks.values.max():.4g} m/s, "
                + (
                    "since a wave that is faster than any S wave outshines the mode, as in wet soil"
                    if leaking
                    else f"without which the misfit is {misfit:.1%}"
                )
            )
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
    clear = image.clearest()
    strong = (clear.frequencies >= spread.strong[0]) & (clear.frequencies <= spread.strong[1])
    longest = clear.wavelengths[strong].max(initial=mode.wavelengths.max())
    decay = _decay(whole, mode, s_speed, p_speed)
    return Guess(
        speed=p_speed,
        s_speed=s_speed,
        decay=decay,
        frequency=spread.frequency,
        wavelength=float(min(max(SAMPLED * image.spacing, high), low)),
        depth=float(longest / 2),
        reason=(
            f"The slowest clear wave is taken as the fundamental Rayleigh mode: {found}, at "
            f"wavelengths of {span(mode.wavelengths.round(2))} m. This S speed fits them with a "
            f"misfit of {misfit:.1%}. {of_p}"
        ),
        loss_reason="the Rayleigh wave's amplitude falls "
        + ("by no sure amount beyond spreading" if decay is None else "so with offset"),
    )


def _faster_breaks(spread: Spread, tied: Curve) -> Curve | None:
    """The first breaks' speeds, if they are clear and far above the P speed that is assumed."""
    with contextlib.suppress(ValueError):
        speed = from_first_arrivals(spread, ground=None).speed
        if np.any(speed(tied.places) > 1.5 * tied.values):
            return speed
    return None


def _doubts(mode: Mode, image: Image) -> np.ndarray:
    """Each pick's error, over the usual one. A clearer wave beside a pick pushes it away."""
    clearest = image.power[np.searchsorted(image.frequencies, mode.frequencies)].max(axis=1)
    long = np.maximum(mode.wavelengths / (NEAR_FIELD * image.length), 1)
    return long * np.maximum(clearest / image.at(*mode), 1)


def _fitted(mode: Mode, doubts: np.ndarray, breaks: Curve | None) -> tuple[Curve, Curve, float]:
    """Smooth S and P speeds with this mode, and their misfit. The P speed is at least `breaks`."""
    top, bottom = mode.wavelengths.min() / 4, mode.wavelengths.max() / 2
    number = max(3, round(np.log(bottom / top) / np.log(KNOT_RATIO)) + 1)
    knots = np.r_[0, np.geomspace(top, bottom, number)]
    spreads = hats(knots, np.outer(mode.wavelengths, DEPTHS))
    steps = np.diff(np.eye(len(knots)), axis=0)
    bends = np.diff(steps, axis=0, prepend=0) / BEND  # no wave resolves a slope at the very top
    least = np.zeros(len(knots)) if breaks is None else breaks(knots)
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
    sizes = np.abs(spread.spectra(mode.frequencies)).T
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
