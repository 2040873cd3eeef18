"""The times of first arrivals through level layers, direct or refracted."""

import numpy as np


def ray_lengths(
    edges: np.ndarray, slownesses: np.ndarray, depths: np.ndarray, distances: np.ndarray
) -> np.ndarray:
    """How far the quickest ray runs in each layer, as [ray, layer]. Times slownesses, its time.

    Args:
        edges: The depths of the layers' tops, and of the last one's bottom.
        depths: Of each ray's two ends, as [end, ray], within the layers.
        distances: Between the ends, along the level.
    """

    def above(z: np.ndarray) -> np.ndarray:
        return np.clip(z[..., None] - edges[:-1], 0, np.diff(edges))

    ends = above(depths)
    best = _direct(np.abs(ends[0] - ends[1]), slownesses, distances)
    times = np.where(best.any(axis=1), best @ slownesses, np.inf)
    for layer, slowness in enumerate(slownesses):  # the wave that runs along this layer
        crossed = np.abs(ends - above(depths[0].clip(*edges[layer : layer + 2]))).sum(axis=0)
        slower = slownesses > slowness
        sines = np.where(slower, slowness / slownesses, 0)
        lengths = crossed / np.sqrt(1 - sines**2)
        lengths[:, layer] = distances - lengths @ sines
        arrival = lengths @ slownesses
        wins = ~crossed[:, ~slower].any(axis=1) & (lengths[:, layer] >= 0) & (arrival < times)
        best[wins], times[wins] = lengths[wins], arrival[wins]
    return best


def _direct(crossed: np.ndarray, slownesses: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """The lengths of rays that cross so much of each layer, by Snell's law."""
    touched = np.where(crossed > 0, slownesses, np.inf)
    ratios = np.where(crossed > 0, touched.min(axis=1, initial=1e30)[:, None] / touched, 0)
    # The distance is concave in the tangent in the fastest layer, so Newton never overshoots.
    tangents = np.zeros((len(crossed), 1))
    for _ in range(12):
        bent = 1 / np.sqrt(1 + tangents**2 * (1 - ratios**2))
        missing = distances - np.sum(crossed * ratios * tangents * bent, axis=1)
        slopes = np.sum(crossed * ratios * bent**3, axis=1)
        tangents[:, 0] += missing / np.where(slopes > 0, slopes, np.inf)
    return crossed * np.sqrt((1 + tangents**2) / (1 + tangents**2 * (1 - ratios**2)))
