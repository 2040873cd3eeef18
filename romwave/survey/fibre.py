"""The channels of a fibre-optic cable (DAS)."""

import numpy as np
from jaxtyping import ArrayLike

from romwave._arrays import as_real, positive, tracers_in
from romwave._limits import SENSORS
from romwave.survey.sensors import Sensors

SLACK = 1e-9  # of the gauge length, by which rounding may put a gauge's end beyond a corner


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

    The fibre is bonded to the medium, and stretching counts as positive.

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
    along = np.r_[0, np.cumsum(np.linalg.norm(np.diff(corners, axis=0), axis=1))]
    middles = _middles(along[-1], gauge, spacing, at)[:, None]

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
    places = dict(zip(axes, centres[:, 0].T, strict=True))
    return Sensors(
        x=places["x"], z=places["z"], y=places.get("y"), gauge=points - centres, width=width
    )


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
