"""From recorded amplitudes to those of the energy-scaled fields, on which the solver's sensors act.

A field u has the energy u ** 2 / (2 k), and a sensor reads u / sqrt(k). A source of volume, force
or current q enters as du/dt = ... + k q. So a physical trace is sqrt(k_receiver k_source) times
the simulated one.
"""

import functools

import numpy as np

from romwave.observe.layout import Channels, Layout
from romwave.physics.medium import Medium

# The powers of sqrt(k) at the receiver and at the source, for each meaning of a trace.
CONVENTIONS = {"physical": (1, 1), "injected": (1, -1), "scaled": (0, 0)}


def trace_scales(layout: Layout, medium: Medium, convention: str | None) -> dict[str, np.ndarray]:
    """Factors [receiver, source] near one, for a given convention or else for each."""
    roots = [channel_roots(ends, medium) for ends in (layout.receivers, layout.sources)]
    receivers, sources = (values / np.median(roots[1]) for values in roots)
    return {
        name: np.outer(receivers**at_receiver, sources**at_source)
        for name, (at_receiver, at_source) in CONVENTIONS.items()
        if convention in (None, name)
    }


def channel_roots(channels: Channels, medium: Medium) -> np.ndarray:
    """sqrt(k) at each channel. Outside the grid it is that of the nearest point."""
    grid, system, coefficients = medium.grid, medium.system(), medium.coefficients()
    names, staggering = system.quantities[channels.quantity], system.staggering()
    inverse = np.zeros(len(channels))
    for index in map(int, np.unique(channels.fields)):
        values = np.asarray(coefficients[names[index]], float)
        values = np.divide(1, np.sqrt(values), out=np.zeros_like(values), where=values > 0)
        half = np.array([axis in staggering[names[index]] for axis in grid.axes])
        for channel in np.flatnonzero(channels.fields == index):
            place = (channels.positions[channel] - grid.origin) / grid.spacing - half / 2
            linear, read = (_read(values, place, reach) for reach in (1, grid.order // 2 + 1))
            # The sensor's own weights, unless they overshoot at a great contrast.
            inverse[channel] = read if 0.5 * linear <= read <= 2 * linear else linear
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
