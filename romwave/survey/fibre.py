"""The channels of a fibre-optic cable (DAS)."""

import numpy as np
from jaxtyping import ArrayLike

from romwave._arrays import as_real, positive, tracers_in
from romwave._limits import SENSORS
from romwave.survey.sensors import Sensors

SLACK = 1e-9  # of the gauge length, by which rounding may put a gauge's end beyond a corner
STRAIGHT = 0.005  # of it, by which channels may stray from a line and still make no corner
ASTRAY = 0.25  # of it, by which they may lie beside the corners that are given
TURNED_BACK = -0.9  # the cosine of a turn that is more likely channels out of order


def fibre(
    *,
    x: ArrayLike,
    z: ArrayLike,
    y: ArrayLike | None = None,
    gauge_length: float,
    spacing: float | None = None,
    at: ArrayLike | None = None,
    width: float = 0.0,
) -> Sensors:
    """Sensors that each read a fibre's strain rate in 1/s, as the mean over a gauge length.

    The fibre is bonded to the medium, and stretching counts as positive. At 12 cells a wavelength,
    one in a trench is within 8 %; strain across the surface within 15 %, or 25 % under a slope.

    Args:
        x, z, y: Its corners in metres, from one end to the other; `y` in 3-D only. Scalars are
            shared. It runs straight between them.
        gauge_length: In metres.
        spacing: The metres of fibre between channels, of which the first gauge begins at the first
            corner. By default the gauge length.
        at: In place of that, the metres of fibre up to the middle of each gauge.
        width: As for `Sensors`.

    Returns:
        One sensor for each channel, at the middle of its gauge.
    """
    named = Sensors(x=x, z=z, y=y).positions
    axes, gauge = list(named)[::-1], positive(gauge_length, "gauge_length")
    corners = np.stack([_known(named[axis], axis) for axis in axes], axis=1)
    middles = _middles(lengths_along(corners)[-1], gauge, spacing, at)
    centres, gauges = gauges_at(corners, middles, gauge)
    places = dict(zip(axes, centres.T, strict=True))
    return Sensors(x=places["x"], z=places["z"], y=places.get("y"), gauge=gauges, width=width)


def lengths_along(corners: np.ndarray) -> np.ndarray:
    """The metres of a path up to each of its corners [corner, axis]."""
    return np.r_[0, np.cumsum(np.linalg.norm(np.diff(corners, axis=0), axis=1))]


def gauges_at(
    corners: np.ndarray, middles: np.ndarray, gauge: float
) -> tuple[np.ndarray, np.ndarray]:
    """The places so many metres along a path, and the corners of their gauges as seen from them."""
    along, middles = lengths_along(corners), middles[:, None]
    # Each gauge has the corners from that before its start to that after its end, cut off at both.
    reach = (0.5 - SLACK) * gauge
    first, last = (np.searchsorted(along, middles + way * reach) for way in (-1, 1))
    count = int((last - first).max()) + 2
    SENSORS.check(len(middles) * count, "the fibre, with the corners in each gauge,")
    stops = along[np.clip(first - 1 + np.arange(count), 0, len(along) - 1)]
    stops = np.clip(stops, middles - gauge / 2, middles + gauge / 2)
    centres, points = (
        np.stack([np.interp(lengths, along, line) for line in corners.T], axis=-1)
        for lengths in (middles, stops)
    )
    return centres[:, 0], points - centres


def gauges_through(places: np.ndarray, gauge: float) -> np.ndarray:
    """Those of successive channels, on a fibre that runs through them and straight on beyond."""
    if not np.ptp(places, axis=0).max() > 2 * STRAIGHT * gauge:
        raise ValueError("one place does not show which way a fibre runs: give its corners")
    kept = _corners_among(places, STRAIGHT * gauge)
    middles = np.interp(
        lengths_along(places), lengths_along(places)[kept], lengths_along(places[kept])
    )
    corners = places[kept].copy()
    ways = np.diff(corners, axis=0) / np.diff(lengths_along(corners))[:, None]
    if (back := np.sum(ways[1:] * ways[:-1], axis=1) < TURNED_BACK).any():
        raise ValueError(
            f"in the order of their numbers, the channels turn back at (x, y, z) = "
            f"{tuple(corners[1 + back.argmax()].tolist())}: give the fibre's corners"
        )
    corners[[0, -1]] += gauge * np.array([-ways[0], ways[-1]])
    return gauges_at(corners, middles + gauge, gauge)[1]


def gauges_beside(places: np.ndarray, corners: np.ndarray, gauge: float) -> np.ndarray:
    """Those of channels at their nearest points of a fibre."""
    along, gaps, middles = (
        lengths_along(corners),
        np.full(len(places), np.inf),
        np.zeros(len(places)),
    )
    for index in np.flatnonzero(np.diff(along)):
        shares, apart = _onto(places, corners[index], corners[index + 1])
        nearer = apart < gaps
        middles[nearer] = along[index] + shares[nearer] * (along[index + 1] - along[index])
        gaps[nearer] = apart[nearer]
    ends = np.minimum(middles, along[-1] - middles)
    for wrong, cause in (
        (gaps > ASTRAY * gauge, f"lies {gaps.max():.3g} m from the fibre: check its corners"),
        (ends < (0.5 - STRAIGHT) * gauge, "is within half a gauge of the fibre's end: lengthen it"),
    ):
        if wrong.any():
            worst = places[np.argmax(np.where(wrong, gaps, -1))]
            raise ValueError(f"the channel at (x, y, z) = {tuple(worst.tolist())} {cause}")
    return gauges_at(corners, middles, gauge)[1]


def _onto(places: np.ndarray, start: np.ndarray, end: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The nearest points of a straight piece, as shares of it, and the distances from them."""
    piece = end - start
    shares = np.clip((places - start) @ piece / (piece @ piece or 1), 0, 1)
    return shares, np.linalg.norm(places - start - np.outer(shares, piece), axis=1)


def _corners_among(places: np.ndarray, slack: float) -> list[int]:
    """Those that a path needs, to pass all of them within some slack: Douglas and Peucker's."""
    kept, pieces = [0], [(0, len(places) - 1)]
    while pieces:
        first, last = pieces.pop()
        gaps = _onto(places[first : last + 1], places[first], places[last])[1]
        if gaps.max() > slack:
            pieces += [(middle := first + int(gaps.argmax()), last), (first, middle)]
        else:
            kept.append(last)
    return kept


def _known(value: ArrayLike, name: str) -> np.ndarray:
    if tracers_in(value):
        raise ValueError(
            f"a fibre's {name} sizes its arrays, so build it outside jit, vmap and grad; these go "
            "through the positions and the gauges of the sensors that it returns"
        )
    return np.asarray(value, float)


def _middles(
    length: float, gauge: float, spacing: float | None, at: ArrayLike | None
) -> np.ndarray:
    if spacing is not None and at is not None:
        raise ValueError("give a fibre's channels by spacing or by at, and not by both")
    room = length - gauge + SLACK * gauge
    if room < 0:
        raise ValueError(
            f"the fibre is {length:g} m long, less than its gauge_length of {gauge:g} m"
        )
    if at is None:
        step = gauge if spacing is None else positive(spacing, "spacing")
        SENSORS.check(room / step, "the fibre's spacing")
        return gauge / 2 + step * np.arange(int(room / step) + 1)
    middles = np.atleast_1d(_known(as_real(at, "at"), "at"))
    if middles.ndim != 1 or not middles.size:
        raise ValueError(f"at must be one length or a vector of them, not of shape {middles.shape}")
    if (beyond := ~(np.abs(middles - length / 2) <= room / 2 + SLACK * gauge)).any():
        raise ValueError(
            f"the gauge at {middles[beyond][0]:g} m runs beyond an end of the fibre: at must lie "
            f"between {gauge / 2:g} and {length - gauge / 2:g} m"
        )
    return middles
