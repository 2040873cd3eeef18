"""Data matrices from formulas, in NumPy and SciPy. Vectors and positions run x, (y,) z."""

import itertools

import numpy as np
from scipy.special import jv, spherical_jn


def power(omega, frequency=6.0, bandwidth=4.0):
    """The squared amplitude spectrum of the paper's pulse."""
    w, a = 2 * np.pi * frequency, 2 * np.pi * bandwidth
    lobes = np.exp(-((omega - w) ** 2) / (2 * a**2)) + np.exp(-((omega + w) ** 2) / (2 * a**2))
    return np.pi / 2 * (omega / a * lobes) ** 2


def _frequencies(frequency, bandwidth):
    """Nodes and weights that integrate over the pulse's band, times its power."""
    nodes, weights = np.polynomial.legendre.leggauss(300)
    half = np.pi * (frequency + 6 * bandwidth)
    omega = half * (nodes + 1)
    return omega, half * weights * power(omega, frequency, bandwidth)


def autocorrelation(times):
    omega, weights = _frequencies(6.0, 4.0)
    return np.cos(np.outer(times, omega)) @ weights / np.pi


def unbounded(positions, times, speed, pulse=(6.0, 4.0), width=0.0):
    """Waves of one speed in the whole plane or space, as sums of plane waves.

    Returns the response of a scalar field [time, a, b], those of longitudinal and of transverse
    vector fields [time, a, i, b, j], and that of a longitudinal one to its scalar [time, a, i, b].
    """
    size = positions.shape[1]
    omega, weights = _frequencies(*pulse)
    k = omega / speed
    weights = weights * np.exp(-((k * width) ** 2) / (8 * np.log(2))) * k ** (size - 1)
    weights = weights / (2 * np.pi ** (size - 1) * speed)
    offsets = positions[:, None] - positions[None]
    distance = np.linalg.norm(offsets, axis=2)
    unit = offsets / np.where(distance > 0, distance, 1)[..., None]

    def integral(order, wave):
        bessel = (jv if size == 2 else spherical_jn)(order, k * distance[..., None])
        return np.einsum("tk,abk->tab", wave(np.outer(times, omega)) * weights, bessel)

    zeroth, first, second = integral(0, np.cos), integral(1, np.sin), integral(2, np.cos)
    whole = np.einsum("tab,ij->taibj", zeroth, np.eye(size))
    longitudinal = np.einsum("tab,ij->taibj", (zeroth + second) / size, np.eye(size))
    longitudinal -= np.einsum("tab,abi,abj->taibj", second, unit, unit)
    return zeroth, longitudinal, whole - longitudinal, np.einsum("tab,abi->taib", first, unit)


def box(positions, times, speed, lengths, hard=False):
    """The first three of `unbounded`, in a box with a corner at the origin, as sums of its modes.

    On the walls the scalar and the tangential components vanish or, if `hard`, the normal one.
    """
    size, lengths = len(lengths), np.asarray(lengths, float)
    counts = [range(int(2 * 26.0 * length / speed) + 1) for length in lengths]
    k = np.pi * np.array(list(itertools.product(*counts))) / lengths
    norm, phase = np.sqrt(np.where(k > 0, 2, 1) / lengths), k * positions[:, None]
    across, along = norm * np.sin(phase), norm * np.cos(phase)
    if hard:
        across, along = along, across
    scalar = across.prod(axis=2)
    vector = np.stack([np.where(own, along, across).prod(axis=2) for own in np.eye(size) > 0], 1)
    magnitude = np.linalg.norm(k, axis=1)
    weights = power(speed * magnitude) * np.cos(np.outer(times, speed * magnitude))
    radial = vector * (k / np.where(magnitude > 0, magnitude, 1)[:, None]).T
    longitudinal = np.einsum("tm,aim,bjm->taibj", weights, radial, radial)
    whole = np.einsum("tm,aim,bim,ij->taibj", weights, vector, vector, np.eye(size))
    return np.einsum("tm,am,bm->tab", weights, scalar, scalar), longitudinal, whole - longitudinal


def along(response, directions):
    """A vector field's response, for sensors with these directions."""
    return np.einsum("taibj,ai,bj->tab", response, directions, directions)
