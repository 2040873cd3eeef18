"""Arrays and references that do not fit the background or each other."""

from typing import TYPE_CHECKING

import numpy as np

from romwave.observe.layout import Channels, Layout, arrange
from romwave.observe.prepare.surroundings import Surroundings
from romwave.physics.medium import Medium

if TYPE_CHECKING:
    from romwave.survey.recording import Recording


def check_geometry(layout: Layout, channels: Channels, around: Surroundings, direct: bool) -> None:
    """Refuse an array that the background cannot hold.

    Args:
        channels: The ROM's, which are not the layout's if the array is redatumed.
        direct: Whether the background's waves are to be simulated for the real array.
    """
    grid = around.background.grid
    if channels is not layout.sources and around.clearance(channels).min() <= 0:
        raise ValueError("the virtual array must lie outside the region: move redatum or region")
    positions = layout.sources.joined(layout.receivers).positions
    nodes = (positions - grid.origin) / grid.spacing
    outside = ((nodes < -1e-5) | (nodes > np.array(grid.shape) - 1 + 1e-5)).any(axis=1)
    if direct and outside.any():
        place = dict(zip(grid.axes, positions[outside][0].tolist(), strict=True))
        raise ValueError(
            f"a sensor at {place} is outside the grid, so its direct wave cannot be simulated. "
            "Enlarge the grid, or set echo_level to do without a calibration"
        )


def matching(
    reference: "Recording", layout: Layout, background: Medium, component: str | None
) -> Layout:
    """A reference's layout, which must have the recording's channels."""
    other = arrange(reference, background, component)
    for ours, theirs in ((layout.sources, other.sources), (layout.receivers, other.receivers)):
        same = ours.quantity == theirs.quantity and np.array_equal(ours.fields, theirs.fields)
        slack = 0.01 * background.grid.spacing
        if not same or np.abs(ours.positions - theirs.positions).max() > slack:
            raise ValueError("the reference must have the recording's sources and receivers")
    return other
