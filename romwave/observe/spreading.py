"""From the waves of point sources in 3-D to those of line sources, which a 2-D medium has.

Direct waves, surface waves among them, gain the root of the offset, and later ones that of their
path, which is taken to be straight. All are half-integrated.
"""

import numpy as np

from romwave.observe.timeline import Timeline, ramp, reach


def spreading(
    line: Timeline, offsets: np.ndarray, speed: float, wavelength: float, delay: float = 0.0
) -> np.ndarray:
    """The root of the path's length, by which a point source's waves fade faster than a line's.

    Args:
        offsets: [receiver, source], in metres.
        delay: The time of the fired pulse's centre.
    """
    times, length = line.times - delay, reach(line.pulse, 2)
    direct = np.maximum(offsets, wavelength / 2)
    late = ramp(times - direct / speed, length, 1.5 * length)
    return np.sqrt(direct + late * (speed * times - direct))


def half_derivative(line: Timeline) -> np.ndarray:
    """The filter by which a point source's wave is ahead of a line source's."""
    return np.sqrt(1j * line.omega)
