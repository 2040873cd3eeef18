"""The fundamental mode, picked from a dispersion image."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from romwave.observe.dispersion import dispersion_image
from romwave.suggest.spread import LEAST_GATHER, Spread

LONG = 0.7  # of the long gathers' length: shorter ones would blur two modes into one
LONGEST = 0.6  # of that length: the longest wavelength whose speed they resolve
SHORTEST = 1.2  # receiver spacings: a wave that runs one way is aliased at one
FREQUENCY_STEP, WAVELENGTH_STEP = 0.04, 0.005  # of the image, in their logarithms
PHASE_OVER_GROUP = 0.7, 4.0  # the range of that ratio of speeds along a mode
COHERENT = 0.15  # of the traces' power, that the clearest ridge must hold
SIDE_LOBE = 0.07  # of that power, above chance, that a slower one must: more than a side lobe has
FAINT = 0.04  # likewise, for a mode that is followed from where it is clear
JUMP = 0.12  # of the wavenumber: a ridge that changes by more at once has changed its mode
LEAST_PICKS = 8  # which span a third in frequency
SLOWER_MODE = 0.25  # of the clearest ridge's picks, from which a slower ridge is the fundamental


class Mode(NamedTuple):
    """Picks along a ridge, by rising frequency."""

    frequencies: np.ndarray
    wavelengths: np.ndarray

    @property
    def speeds(self) -> np.ndarray:
        """The phase speeds."""
        return self.frequencies * self.wavelengths

    def of(self, chosen: np.ndarray) -> "Mode":
        """Some of the picks."""
        return Mode(self.frequencies[chosen], self.wavelengths[chosen])


def long_gathers(spread: Spread) -> Spread:
    """The traces of the gathers that resolve wavelengths best."""
    gathers = np.unique(spread.gathers, return_inverse=True)[1]
    counts = np.bincount(gathers)
    lengths = np.array([np.ptp(spread.distances[gathers == g]) for g in range(len(counts))])
    lengths = np.where(counts >= LEAST_GATHER, lengths, 0)[gathers]
    return spread.of(lengths >= LONG * np.quantile(lengths, 0.9))


@dataclass(frozen=True)
class Image:
    """The share of the traces' power that each wave holds, as [frequency, wavelength].

    Attributes:
        spacing: The usual step from one offset of a gather to the next.
        length: That of the longest gather.
    """

    spread: Spread
    frequencies: np.ndarray
    wavelengths: np.ndarray
    power: np.ndarray
    spacing: float
    length: float

    @classmethod
    def of(cls, spread: Spread) -> "Image":
        """Where the gathers resolve it, with wavelengths falling."""
        rows = [np.unique(spread.distances[spread.gathers == g]) for g in np.unique(spread.gathers)]
        length, steps = max(float(np.ptp(x)) for x in rows), np.concatenate([*map(np.diff, rows)])
        steps = steps[steps > 1e-3 * length]
        if not steps.size or LONGEST * length < 2 * SHORTEST * np.median(steps):
            raise ValueError(
                "the gathers have too few offsets to show the speed of a surface wave: one needs "
                "at least six receivers in a row"
            )
        spacing, lowest = float(np.median(steps)), max(spread.band[0] / 2, 1 / np.ptp(spread.times))
        frequencies = np.exp(np.arange(np.log(lowest), np.log(spread.band[1]), FREQUENCY_STEP))
        logs = np.arange(np.log(LONGEST * length), np.log(SHORTEST * spacing), -WAVELENGTH_STEP)
        power = _power(spread, spacing, frequencies, np.exp(logs))
        return cls(spread, frequencies, np.exp(logs), power, spacing, length)

    def at(self, frequencies: np.ndarray, wavelengths: np.ndarray) -> np.ndarray:
        """The power of one wave at each of some frequencies."""
        return _power(self.spread, self.spacing, frequencies, wavelengths[:, None])[:, 0]

    def peaks(self, least: float) -> np.ndarray:
        """Where the power is above some level, and above that of the wavelengths beside it."""
        found = (self.power > least) & (self.power == ndimage.maximum_filter1d(self.power, 5))
        found[:, [0, -1]] = False
        return found

    def clearest(self) -> Mode:
        """The wave that holds much of the power, at each frequency that has one."""
        best = self.power.argmax(axis=1)
        clear = self.peaks(2 * COHERENT)[np.arange(len(best)), best]
        return Mode(self.frequencies, self.wavelengths[best]).of(clear)

    def outshining(self, mode: Mode, speed: float) -> bool:
        """Whether the clearest wave is above some speed, over a fifth of the useful frequencies."""
        found, top = self.clearest(), min(mode.frequencies[-1], self.spread.strong[1])
        return bool(np.sum((found.frequencies <= top) & (found.speeds > speed)) >= 5)


def _power(
    spread: Spread, spacing: float, frequencies: np.ndarray, wavelengths: np.ndarray
) -> np.ndarray:
    offsets = (20 * spread.distances / spacing).round() * spacing / 20  # fewer distinct ones
    speeds = frequencies[:, None] * wavelengths
    samples, times = spread.samples, spread.times
    return dispersion_image(samples, offsets, times, frequencies, speeds, spread.gathers) ** 2


def fundamental_mode(image: Image) -> Mode:
    """The clearest ridge, and in its place a slower one wherever that shows."""
    number = len(np.unique(image.spread.gathers))
    chance = number / len(image.spread.gathers)
    sure = min(chance * (1 + 3.5 / number**0.5), 0.7)
    mode = _ridge(image, max(COHERENT, sure), np.ones(image.power.shape, bool))
    if len(mode.frequencies) < LEAST_PICKS:
        raise ValueError(
            f"no surface wave crosses the receivers at wavelengths of {image.wavelengths[-1]:.3g} "
            f"to {image.wavelengths[0]:.3g} m, which they resolve: the traces may hold only noise, "
            "or their positions may be wrong or out of order"
        )
    enough = max(LEAST_PICKS, SLOWER_MODE * len(mode.frequencies))
    while len((slower := _slower(image, mode, max(chance + SIDE_LOBE, sure))).speeds) >= enough:
        # The clearest ridge may have come down to the slower one, and then continues it.
        beyond = (mode.frequencies > slower.frequencies[-1]) & (mode.speeds < slower.speeds[-1])
        mode = Mode(*map(np.concatenate, zip(slower, mode.of(beyond), strict=True)))
    if first := _after_jump(mode, image.length):
        return _followed_down(image, mode.of(np.arange(first, len(mode.speeds))), chance + FAINT)
    return mode


def _after_jump(mode: Mode, length: float) -> int:
    """The pick at which a ridge drops to a slower one, or zero. No mode does, so it was two."""
    numbers, steps = 1 / mode.wavelengths, np.diff(mode.frequencies)
    slopes = np.diff(numbers) / steps
    for gap in range(len(slopes) - LEAST_PICKS + 1):
        usual = max(np.median(x) for x in (slopes[:gap][-3:], slopes[gap + 1 :][:3]) if x.size)
        if (slopes[gap] - usual) * steps[gap] > max(0.5 / length, JUMP * numbers[gap + 1]):
            return gap + 1
    return 0


def _followed_down(image: Image, mode: Mode, least: float) -> Mode:
    """A mode with the faint peaks that continue it to lower frequencies."""
    peaks, picks = image.peaks(least), list(zip(*mode, strict=True))
    for row in np.flatnonzero(image.frequencies < mode.frequencies[0])[::-1]:
        frequency, (last, wavelength) = image.frequencies[row], picks[0]
        found = image.wavelengths[peaks[row]]
        ratios = np.log(found / wavelength) / np.log(last / frequency)
        likely = (ratios > PHASE_OVER_GROUP[0]) & (ratios < 2.5) & (found < 1.25 * wavelength)
        if likely.any():
            picks.insert(
                0, (frequency, found[likely][image.power[row, peaks[row]][likely].argmax()])
            )
    return Mode(*np.array(picks).T)


def _slower(image: Image, mode: Mode, least: float) -> Mode:
    """The clearest ridge that the gathers resolve from a mode, on its slow side."""
    frequencies = image.frequencies[:, None]
    numbers = frequencies / np.interp(frequencies, mode.frequencies, mode.speeds)
    # Beyond the mode's frequencies, its alias lies there.
    within = (frequencies >= mode.frequencies[0]) & (frequencies <= mode.frequencies[-1])
    allowed = within & (1 / image.wavelengths > numbers + 1 / image.length)
    found = _ridge(image, least, allowed)
    if not found.frequencies.size:
        return found
    # In an image of phases, a weak wave has a fainter ghost on the other side of a strong one.
    strong = found.frequencies / np.interp(found.frequencies, mode.frequencies, mode.speeds)
    with np.errstate(divide="ignore"):
        mirrored = image.at(found.frequencies, 1 / (2 * strong - 1 / found.wavelengths))
    return found.of(image.at(*found) > mirrored)


def _ridge(image: Image, least: float, allowed: np.ndarray) -> Mode:
    """The peaks above some power, within 4 % of the best path through a part of the image."""
    sizes, power = np.abs(image.spread.spectra(image.frequencies)), image.power
    sizes = np.mean(sizes / np.linalg.norm(sizes, axis=1, keepdims=True).clip(1e-300), axis=0)
    # Sound in the air and refractions are coherent too, but weak.
    scores = np.where(allowed, (power - least) * np.sqrt(sizes / sizes.max())[:, None], -1.0)
    peaks, found = allowed & image.peaks(least), []
    for row, column in _best_path(scores):
        gaps = np.flatnonzero(peaks[row]) - column
        if gaps.size and np.abs(gaps).min() * WAVELENGTH_STEP <= 0.04:
            found.append((row, column + gaps[np.abs(gaps).argmin()]))
    rows, columns = np.array(found, int).reshape(-1, 2).T
    return Mode(image.frequencies[rows], image.wavelengths[columns])


def _best_path(scores: np.ndarray) -> list[tuple[int, int]]:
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
    row, column = divmod(int(sums.argmax()), sums.shape[1])
    path = []
    while column >= 0:
        path.append((row, column))
        row, column = row - 1, int(origins[row, column])
    return path[::-1]
