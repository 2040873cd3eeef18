"""Speeds by depth, from the times of the first breaks: between holes, or along the ground.

Rays through level layers, direct or refracted, are fitted to them. In holes, those steeper than 45
degrees are left out if enough remain. Along a line, the speed rises with depth. All breaks share
one time zero, and without `time_zero` their moveout decides.
"""

import numpy as np
from scipy import optimize, stats

from romwave.suggest.decay import decay_rate
from romwave.suggest.guess import Curve, Guess, hats
from romwave.suggest.rays import ray_lengths
from romwave.suggest.spread import LEAST_TRACES, ONE_OFFSET, Spread

MOST_RAYS, MOST_KNOTS, LAYERS = 1000, 24, 2  # the last for each knot
STEEPEST = 45.0  # degrees: along steeper rays, antennas in holes send and hear from their tips
PICK_ERROR = 0.05  # periods
INDEPENDENT = 100  # picks: more share their errors
STEP = 0.1  # the usual change of the speed's logarithm from knot to knot, between holes
RISE = 0.3  # its usual change over a wavelength under a line, where the speed may rise steeply
SCATTER = 0.5  # of the picks' own spread, beyond which what a fit leaves is no moveout


def from_first_arrivals(
    spread: Spread, ground: float | None, air_speed: float | None = None, dipoles: bool = False
) -> Guess:
    """The smooth profile whose quickest rays take the times of the first breaks.

    Args:
        ground: For sensors in holes, the z from which depths count. None for those on the ground.
        air_speed: That of the waves above the ground, if they run there.
        dipoles: Whether sources and receivers are upright dipoles, which favour level rays.
    """
    holes = ground is not None
    picked = spread.of(_usable(spread, holes))
    depths = picked.z - ground if holes else np.zeros(picked.z.shape)
    distances, period = picked.distances if holes else picked.offsets, 1 / spread.frequency
    usual = _usual_speed(picked)
    if holes:
        top, bottom = depths.min(), max(depths.max(), depths.min() + usual * period)
        number = np.clip(round((bottom - top) / (usual * period / 2)) + 1, 2, MOST_KNOTS)
        knots = np.linspace(top, bottom, number)
        first, rough = np.full(number, usual), np.diff(np.eye(number), axis=0) / STEP
    else:
        knots = distances.max() / 4 * np.linspace(0, 1, 8) ** 2
        first = usual * np.geomspace(0.7, 1.3, len(knots))  # rays must dive to feel the depths
        usual_steps = RISE * np.sqrt(np.diff(knots) / (usual * period))
        rough = np.diff(np.eye(len(knots)), axis=0) / usual_steps[:, None]
    edges = np.interp(np.arange(LAYERS * (len(knots) - 1) + 1) / LAYERS, range(len(knots)), knots)
    spreads, air = hats(knots, (edges[1:] + edges[:-1]) / 2), np.zeros(0)
    if air_speed is not None:
        edges, air = np.r_[min(edges[0], 0) - 1, 0, edges[1:].clip(0)], np.array([1 / air_speed])
    error = PICK_ERROR * period * max(len(distances) / INDEPENDENT, 1) ** 0.5
    free = float(spread.time_zero is None)

    def rays(unknowns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What the times miss the picks by, and its derivatives. The last unknown is time zero."""
        slownesses = np.r_[air, np.exp(-spreads @ unknowns[:-1])]
        times = ray_lengths(edges, slownesses, depths, distances) * slownesses
        zero = (spread.time_zero or 0.0) + free * period * unknowns[-1]
        by_speeds = -times[:, len(air) :] @ spreads
        return zero + times.sum(axis=1) - picked.breaks, np.c_[
            by_speeds, [free * period] * len(times)
        ]

    unknowns = np.r_[np.log(first), 0.0]
    unknowns[-1] = -free * np.median(rays(unknowns)[0]) / period
    rough = np.c_[rough, np.zeros(len(rough))]
    width = 2 * PICK_ERROR * period / error  # wrong picks count less, and a real step in full

    def loss(squares: np.ndarray) -> np.ndarray:
        soft = 1 / (1 + squares / width**2 * (np.arange(len(squares)) < len(distances)))
        return np.array([2 * squares / (1 + soft**-0.5), soft**0.5, np.zeros(len(soft))])

    unknowns = optimize.least_squares(
        lambda x: np.r_[rays(x)[0] / error, rough @ x],
        unknowns,
        lambda x: np.r_[rays(x)[1] / error, rough],  # pyright: ignore[reportArgumentType]
        loss=loss,  # pyright: ignore[reportArgumentType]
        ftol=1e-4,
        max_nfev=30,
    ).x
    left, speeds = rays(unknowns)[0], np.exp(unknowns[:-1])
    scatter = float(np.median(np.abs(left)))
    if scatter > max(SCATTER * stats.median_abs_deviation(picked.breaks), PICK_ERROR * period):
        raise ValueError(
            f"the first breaks scatter by {scatter:.2g} s round the times of any layered ground, "
            "which is as much as they vary: they may be noise, or the positions may be wrong"
        )
    speeds = speeds if holes else np.maximum.accumulate(speeds)  # no ray shows a slower bed below
    typical, decay = float(np.median(speeds)), None
    of_loss = "refracted waves fade by their paths as much as by loss, so they show none"
    if holes:
        rate = _decay_rate(picked.of(np.abs(left) < period / 4), dipoles)
        decay = rate and rate * typical * period / (2 * np.pi)
        of_loss = "the first arrivals' amplitudes fall " + (
            "so with their paths' lengths" if rate else "by no sure amount beyond spreading"
        )
    timing = "They count from the given time zero"
    if spread.time_zero is None:
        timing = (
            f"Time zero is not given, so their moveout alone decides, and puts it at "
            f"{period * unknowns[-1]:.3g} s; giving it would make the speeds surer"
        )
    reach = min(float(speeds.mean()) * (spread.end - picked.breaks.min()), distances.max()) / 2
    return Guess(
        speed=Curve(knots, speeds),
        decay=decay,
        frequency=spread.frequency,
        wavelength=float(speeds.min()) / spread.top_frequency,
        depth=None if holes else max(reach, knots[-1]),
        reason=(
            f"Rays through these speeds, {speeds.min():.4g} to {speeds.max():.4g} m/s, miss half "
            f"of {len(left)} first breaks by less than {scatter:.2g} s. {timing}"
        ),
        loss_reason=of_loss,
    )


def _usable(spread: Spread, holes: bool) -> np.ndarray:
    """The indices of the traces whose breaks are fitted."""
    usable = np.isfinite(spread.breaks)
    if usable.sum() < LEAST_TRACES:
        raise ValueError(
            f"only {usable.sum()} of {len(usable)} traces have a first break that stands out of "
            f"the noise, and a speed needs {LEAST_TRACES}"
        )
    level = usable & (spread.distances >= np.cos(np.radians(STEEPEST)) * spread.offsets)
    if holes and level.sum() >= max(LEAST_TRACES, usable.sum() / 4):
        usable = level
    found = np.flatnonzero(usable)
    return np.sort(np.random.default_rng(0).permutation(found)[:MOST_RAYS])


def _usual_speed(picked: Spread) -> float:
    """One speed for all the breaks."""
    offsets, breaks = picked.offsets, picked.breaks
    if picked.time_zero is not None:
        if (slowness := np.median((breaks - picked.time_zero) / offsets)) <= 0:
            raise ValueError(
                f"most first breaks come before time zero, {picked.time_zero:.3g} s: check that, "
                "and the time of the first sample"
            )
        return float(1 / slowness)
    if np.ptp(offsets) > ONE_OFFSET * offsets.max() and np.ptp(breaks):
        slope, _, least, _ = np.array(stats.theilslopes(breaks, offsets, alpha=0.999))
        if least > 0 and slope * np.ptp(offsets) > 2 * PICK_ERROR / picked.frequency:
            return float(1 / slope)
    raise ValueError(
        "the first breaks come no later at long offsets than at short ones, so they show no "
        "speed: the positions may be wrong or out of order, or the traces may hold only noise"
    )


def _decay_rate(picked: Spread, dipoles: bool) -> float | None:
    after = (picked.times - picked.breaks[:, None]) * picked.frequency
    sizes = np.max(np.abs(picked.analytic) * ((after > 0) & (after < 1.5)), axis=1, initial=0)
    sizes *= picked.offsets ** (1.0 if picked.point_sources else 0.5)
    if dipoles:
        sizes *= (picked.offsets / picked.distances.clip(1e-6 * picked.offsets)) ** 2
    return decay_rate(np.where(picked.clipped, 0, sizes), picked.offsets, picked.gathers)
