"""The fundamental Rayleigh mode of ground that varies with depth alone, by finite elements.

At one wavenumber the displacements are (u sin kx, w cos kx). The least ratio of their strain energy
to their mass is the mode's angular frequency squared.
"""

from collections.abc import Callable

import numpy as np
from scipy import linalg

# The elements' edges in wavelengths. They thicken downwards, to a rigid floor that no mode reaches.
EDGES = 3 * np.expm1(np.linspace(0, 4, 19)) / np.expm1(4)
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(3)
DEPTHS = (EDGES[:-1, None] + np.diff(EDGES)[:, None] * (1 + _POINTS) / 2).ravel()
_VOLUMES = (np.diff(EDGES)[:, None] * _WEIGHTS / 2).ravel()


def _quadratic_elements() -> tuple[np.ndarray, np.ndarray]:
    """What takes the nodes' values to those at `DEPTHS`, and to their slopes over k."""
    x, size = _POINTS[:, None], len(EDGES) - 1
    values, slopes = np.zeros((2, size, 3, 2 * size + 1))
    for element, thickness in enumerate(np.diff(EDGES)):
        nodes = slice(2 * element, 2 * element + 3)
        values[element, :, nodes] = np.c_[x * (x - 1) / 2, 1 - x**2, x * (x + 1) / 2]
        slopes[element, :, nodes] = np.c_[x - 0.5, -2 * x, x + 0.5] / (np.pi * thickness)
    return values.reshape(3 * size, -1)[:, :-1], slopes.reshape(3 * size, -1)[:, :-1]


_VALUES, _SLOPES = _quadratic_elements()
_DILATATION = np.c_[_VALUES, _SLOPES]
_DEVIATOR, _SHEAR = np.c_[_VALUES, -_SLOPES], np.c_[_SLOPES, -_VALUES]
_MASS = linalg.block_diag(*[_VALUES.T * _VOLUMES @ _VALUES] * 2)

Speeds = Callable[[np.ndarray], np.ndarray]


def rayleigh_speeds(
    wavelengths: np.ndarray, p_speed: Speeds, s_speed: Speeds
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The phase speed at each wavelength, in ground of one density.

    Args:
        p_speed, s_speed: From depths to the speeds there.

    Returns:
        The speeds; and the derivatives of their logarithms by those of the P speed and of the S
        speed, as [wavelength, depth], at the depths `DEPTHS` times each wavelength.
    """
    depths = np.outer(wavelengths, DEPTHS)
    longitudinal, shear = _VOLUMES * p_speed(depths) ** 2, _VOLUMES * s_speed(depths) ** 2
    squares, modes = np.empty(len(depths)), np.empty((len(depths), _SHEAR.shape[1]))
    for row, (p, s) in enumerate(zip(longitudinal, shear, strict=True)):
        stiffness = _DILATATION.T * (p - s) @ _DILATATION
        stiffness += _DEVIATOR.T * s @ _DEVIATOR + _SHEAR.T * s @ _SHEAR
        value, vector = linalg.eigh(stiffness, _MASS, subset_by_index=(0, 0))
        squares[row], modes[row] = value[0], vector[:, 0]
    dilatation, deviator, sheared = ((modes @ x.T) ** 2 for x in (_DILATATION, _DEVIATOR, _SHEAR))
    by_p, by_s = longitudinal * dilatation, shear * (deviator + sheared - dilatation)
    return np.sqrt(squares), by_p / squares[:, None], by_s / squares[:, None]
