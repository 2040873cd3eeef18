"""The local minima of a map."""

import numpy as np
import scipy.ndimage


def local_minima(values: np.ndarray) -> list[tuple[int, int]]:
    """The finite points that none of up to eight neighbours is below. A flat floor counts once."""
    values = np.where(np.isfinite(values), values, np.inf)
    lowest = values == scipy.ndimage.minimum_filter(values, size=3, mode="nearest")
    labels = np.zeros(values.shape, int)
    scipy.ndimage.label(lowest & np.isfinite(values), np.ones((3, 3)), output=labels)
    floors = (np.argwhere(labels == number) for number in range(1, labels.max() + 1))
    return [tuple(floor[len(floor) // 2].tolist()) for floor in floors]
