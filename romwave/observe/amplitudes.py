"""From recorded amplitudes to those of the energy-scaled fields, on which the solver's sensors act.

A field u has the energy u ** 2 / (2 k), and a sensor reads u / sqrt(k). A source of volume, force
or current q enters as du/dt = ... + k q. So a physical trace is sqrt(k_receiver k_source) times
the simulated one.

An "injected" one, from a source that adds equally to u, is sqrt(k_receiver / k_source) times it. k
is the bulk modulus for pressure, 1 / density for velocity, and 1 / permittivity for the electric
field.
"""

import functools

import numpy as np

from romwave.physics.banks import own_coefficients
from romwave.physics.medium import Medium


def field_roots(medium: Medium, fields: list[str], positions: np.ndarray) -> np.ndarray:
    """sqrt(k) of a field at each position. Outside the grid it is that of the nearest point."""
    grid, staggering = medium.grid, medium.system().staggering()
    cells, inverse = (positions - grid.origin) / grid.spacing, np.zeros(len(fields))
    for name in set(fields):
        by_side, sides = own_coefficients(medium, name, cells)
        by_side = [np.divide(1, np.sqrt(x), out=np.zeros_like(x), where=x > 0) for x in by_side]
        half = np.array([axis in staggering[name] for axis in grid.axes])
        for index in np.flatnonzero(np.array(fields) == name):
            values, place = by_side[sides[index]], cells[index] - half / 2
            linear, read = (_read(values, place, reach) for reach in (1, grid.order // 2 + 1))
            # The sensor's own weights, unless they overshoot at a great contrast.
            inverse[index] = read if 0.5 * linear <= read <= 2 * linear else linear
    return 1 / np.where(inverse > 0, inverse, inverse.max() or 1.0)


def _read(values: np.ndarray, place: np.ndarray, reach: int) -> float:
    """Lagrange interpolation on `reach` points to either side; edge values run on outwards."""
    nodes = np.arange(1 - reach, reach + 1)
    others = np.array([np.delete(nodes, i) for i in range(len(nodes))])
    indices, weights = [], []
    for position, size in zip(place, values.shape, strict=True):
        cell, rest = divmod(position, 1)
        indices.append(np.clip(int(cell) + nodes, 0, size - 1))
        weights.append(np.prod((rest - others) / (nodes[:, None] - others), axis=1))
    return float(np.sum(values[np.ix_(*indices)] * functools.reduce(np.multiply.outer, weights)))
