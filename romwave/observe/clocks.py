"""When the sources fired, as their nearest traces show it beside the start's."""

import numpy as np

from romwave.observe.timeline import Timeline

SLIP = 0.25  # of a period, and of its travel time: by so much a wrong start may delay a shot
SLIPPED = 0.4  # the share of the shots that must differ by more, for each to have its own clock


def nearest_of(offsets: np.ndarray, usable: np.ndarray, wavelength: float) -> np.ndarray:
    """The usable traces whose times a wrong medium changes least."""
    return usable & (offsets <= offsets[usable].min() + wavelength)


def own_clocks(
    line: Timeline,
    traces: tuple[np.ndarray, np.ndarray],
    shots: np.ndarray,
    offsets: np.ndarray,
    wavelength: float,
) -> np.ndarray | None:
    """The samples by which each shot is recorded later than the earliest, unless all share a clock.

    They do not where a geophone triggers the recorder.

    Args:
        traces: [time, trace], the recorded ones and the start's.
    """
    top, delays, travels = line.pulse.extent.top_frequency, [], []
    usable = traces[0].any(axis=0)
    for shot in range(shots.max() + 1):
        if not (own := usable & (shots == shot)).any():
            return None
        own = nearest_of(offsets, own, wavelength)
        delays.append(line.delay(traces[0][:, own], traces[1][:, own]))
        travels.append(offsets[own].min() / wavelength)
    slips = np.abs(np.array(delays) - np.median(delays)) * top
    if np.mean(slips > SLIP * (1 + np.array(travels))) < SLIPPED:
        return None
    return np.rint((np.array(delays) - min(delays)) / line.step).astype(int)
