"""Radar speeds by depth from antennas on the ground: the ground wave, and then the echoes.

The ground wave's slant stack gives the top, and its decay the conductivity. Echoes with a clear
moveout give deeper beds, by Dix's rule. The air wave's speed is reported, as a check on the
positions. Time zero is not needed.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from romwave.physics.electromagnetic import LIGHT_SPEED
from romwave.suggest.decay import decay_rate
from romwave.suggest.guess import Curve, Guess
from romwave.suggest.spread import Spread

SPEEDS = LIGHT_SPEED / np.geomspace(9.5, 1.4, 240)  # from water's to that of dry snow
AIR_SPEEDS = LIGHT_SPEED * np.geomspace(0.85, 1.15, 41)
MOST_TRACES = 400
COHERENT = 0.3  # the semblance from which traces hold a wave, and not chance
CLEAR_ECHO = 0.6  # likewise, for an echo that may change the speeds
LEAST_TRACES = 8  # on an echo's hyperbola
WIDEST = 1.5  # offset over path at no offset: beyond it, echoes under layers are no hyperbolas
CONTRAST = 1.6  # the most by which an echo may change the speed from one bed to the next


class Event(NamedTuple):
    """A wave across the gather: its time at no offset, its speed, and its semblance."""

    time: float
    speed: float
    semblance: float


def from_ground_wave(spread: Spread) -> Guess:
    """The top's speed from the ground wave, and deeper ones from clear echoes' moveout."""
    order = np.argsort(spread.offsets)
    spread = spread.of(order[:: -(-len(order) // MOST_TRACES)])
    offsets, period = spread.offsets, 1 / spread.frequency
    traces = _balanced(spread)
    onset = _onset(spread)
    starts = onset + period * np.arange(-0.5, 1.5, 0.05)
    air = _straight(spread, traces, starts, AIR_SPEEDS)
    wave = _straight(spread, spread.analytic / _peaks(spread), starts, SPEEDS)
    moveout = np.ptp(offsets) * (1 / wave.speed - 1 / LIGHT_SPEED)
    if wave.semblance < _least(COHERENT, len(offsets)) or wave.speed in SPEEDS[[0, -1]]:
        raise ValueError(
            f"no ground wave crosses the gather at {SPEEDS[0] / 1e9:.2g} to {SPEEDS[-1] / 1e9:.2g} "
            "m/ns: the traces may hold only noise, or their positions may be wrong"
        )
    if moveout < period:
        raise ValueError(
            f"over offsets of {offsets.min():.3g} to {offsets.max():.3g} m, the ground wave falls "
            "less than a period behind the air wave, so its speed does not show"
        )
    reason = f"The ground wave travels at {wave.speed / 1e9:.3g} m/ns"
    if air.semblance > _least(COHERENT, len(offsets)):
        reason += (
            f", and the air wave at {air.speed / 1e9:.3g}, which is light's 0.300 if the positions "
            "are right"
        )
    speed, echoes = _layered(wave, _echoes(spread, traces, wave), period)
    for echo in echoes:
        reason += f". An echo at {echo.time * 1e9:.0f} ns moves out at {echo.speed / 1e9:.3g} m/ns"
    reason += "; Dix's rule gives the speeds between" if echoes else ". No echo's moveout is clear"
    rate, wavelength = _decay_rate(spread, wave, echoes), wave.speed * period
    reach = min(float(speed.values.mean()) * (spread.end - wave.time), offsets.max()) / 2
    deepest = max((echo.time * echo.speed / 2 for echo in echoes), default=0.0)
    return Guess(
        speed=speed,
        decay=rate and rate * wavelength / (2 * np.pi),
        frequency=spread.frequency,
        wavelength=float(speed.values.min()) / spread.top_frequency,
        depth=max(reach, deepest + wavelength),
        reason=reason,
        loss_reason="the ground wave's amplitude falls "
        + ("so with offset" if rate else "by no sure amount beyond spreading"),
    )


def _least(semblance: float, traces: np.ndarray | int) -> np.ndarray:
    """A semblance, or more where so few traces could reach it by chance."""
    return np.maximum(semblance, 1 - np.exp(-10 / np.maximum(traces, 1)))


def _onset(spread: Spread) -> float:
    """When the waves leave the source. At short offsets the air wave comes first."""
    if spread.time_zero is not None:
        return spread.time_zero
    starts = (spread.breaks - spread.offsets / LIGHT_SPEED)[np.isfinite(spread.breaks)]
    if not starts.size:
        raise ValueError("no trace has a first break that stands out of the noise")
    return float(np.median(starts[: max(3, len(starts) // 8)]))


def _peaks(spread: Spread) -> np.ndarray:
    return np.abs(spread.analytic).max(axis=1, keepdims=True)


def _balanced(spread: Spread) -> np.ndarray:
    """The traces with weak waves as loud as strong ones."""
    width = max(1, round(2 / spread.frequency / (spread.times[1] - spread.times[0])))
    sizes = ndimage.uniform_filter1d(np.abs(spread.analytic), width, axis=1)
    return spread.analytic / (sizes + 1e-3 * _peaks(spread))


def _at(spread: Spread, traces: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The traces' values at times [..., trace]; zero outside the record."""
    index = np.rint((times - spread.times[0]) / (spread.times[1] - spread.times[0])).astype(int)
    inside = (index >= 0) & (index < len(spread.times))
    return traces[np.arange(len(traces)), index * inside] * inside


def _semblance(values: np.ndarray, counts: np.ndarray | int) -> np.ndarray:
    power = counts * np.sum(np.abs(values) ** 2, axis=-1)
    return np.abs(values.sum(axis=-1)) ** 2 / np.where(power > 0, power, np.inf)


def _straight(spread: Spread, traces: np.ndarray, starts: np.ndarray, speeds: np.ndarray) -> Event:
    """The strongest wave that leaves the source at one of some times and speeds."""
    values = _at(spread, traces, starts[:, None, None] + spread.offsets / speeds[:, None])
    row, column = np.unravel_index(np.abs(values.sum(axis=-1)).argmax(), values.shape[:2])
    semblance = _semblance(values[row, column], len(traces))
    return Event(float(starts[row]), float(speeds[column]), float(semblance))


def _echoes(spread: Spread, traces: np.ndarray, wave: Event) -> list[Event]:
    """The clear hyperbolas, by their time after the ground wave's own at no offset."""
    period, offsets = 1 / spread.frequency, spread.offsets
    delays = np.arange(2 * period, spread.end - wave.time, period / 8)[:800]
    speeds = SPEEDS[np.abs(np.log(SPEEDS / wave.speed)) < np.log(CONTRAST)]
    image = np.zeros((len(delays), len(speeds)))
    for row, delay in enumerate(delays):
        times = np.hypot(delay, offsets / speeds[:, None])
        used = (offsets < WIDEST * delay * wave.speed) & (times > offsets / wave.speed + period)
        counts, moveout = used.sum(axis=1), np.max(times * used, axis=1) - delay
        semblance = _semblance(_at(spread, traces, wave.time + times) * used, counts)
        sure = (counts >= LEAST_TRACES) & (moveout > period) & (semblance > _least(0, counts))
        image[row] = semblance * sure
    if not image.size:
        return []
    image = ndimage.uniform_filter1d(image, 3, axis=0)
    peaks = image == ndimage.maximum_filter(image, (33, 2 * len(speeds)))  # two periods each way
    peaks[:, [0, -1]] = False
    found = np.argwhere(peaks & (image > CLEAR_ECHO))
    return [Event(float(delays[i]), float(speeds[j]), float(image[i, j])) for i, j in found]


def _layered(wave: Event, echoes: list[Event], period: float) -> tuple[Curve, list[Event]]:
    """A speed at the middle of each bed between echoes, and the echoes that gave a likely one."""
    depths, speeds, kept = [0.0], [wave.speed], [Event(0.0, wave.speed, 1.0)]
    top = 0.0
    for echo in echoes:
        last, lapse = kept[-1], echo.time - kept[-1].time
        speed = (max(echo.speed**2 * echo.time - last.speed**2 * last.time, 0) / lapse) ** 0.5
        likely = speeds[-1] / CONTRAST < speed < min(CONTRAST * speeds[-1], SPEEDS[-1])
        if likely and lapse > max(2 * period, echo.time / 4):  # a thin bed magnifies the errors
            depths.append(top + speed * lapse / 4)
            speeds.append(speed)
            kept.append(echo)
            top += speed * lapse / 2
    return Curve(np.array(depths), np.array(speeds)), kept[1:]


def _decay_rate(spread: Spread, wave: Event, echoes: list[Event]) -> float | None:
    """Of the ground wave, which falls by one power of the offset more than a body wave."""
    offsets, period = spread.offsets, 1 / spread.frequency
    sizes = np.abs(_at(spread, spread.analytic, wave.time + offsets / wave.speed))
    apart = offsets * (1 / wave.speed - 1 / LIGHT_SPEED) > period
    for echo in echoes:
        apart &= np.hypot(echo.time, offsets / echo.speed) > offsets / wave.speed + period
    used = apart & ~spread.clipped & (sizes > 0.1 * _peaks(spread)[:, 0])
    sizes = sizes * offsets ** (2.0 if spread.point_sources else 1.5)
    return decay_rate(sizes[used], offsets[used], spread.gathers[used])
