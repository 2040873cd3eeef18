"""The paper's acoustic system on the small grid, as dense matrices and a matrix exponential."""

import functools

import numpy as np
import setups
from scipy.interpolate import BarycentricInterpolator
from scipy.linalg import expm

SUBSTEPS = 10


def _difference(size, low, high):
    """Fourth-order differences from nodes to half points; walls mirror with these signs."""
    matrix = np.zeros((size - 1, size))
    for row in range(size - 1):
        for shift, weight in {-1: 1 / 24, 0: -9 / 8, 1: 9 / 8, 2: -1 / 24}.items():
            node = row + shift
            sign = low if node < 0 else high if node >= size else 1
            matrix[row, min(abs(node), 2 * size - 2 - node)] += sign * weight
    share = np.r_[(low > 0) / 2, np.ones(size - 2), (high > 0) / 2]
    return matrix / setups.GRID.spacing, share


def _interpolation(position, size):
    """Six-point Lagrange weights of the two cells at the nearest node, blended; in cells."""
    nearest, weights = round(position), np.zeros(size)
    later = np.polyval([6, -15, 10, 0, 0, 0], position - nearest + 0.5)
    for first, share in ((nearest - 3, 1 - later), (nearest - 2, later)):
        nodes = first + np.arange(6)
        weights[nodes] += share * BarycentricInterpolator(nodes, np.eye(6))(position)
    return weights


@functools.cache
def _propagator(step):
    """exp(-step L) on (v_x, v_z, p), scaled so that dot products are integrals."""
    medium, (nz, nx) = setups.medium(), setups.GRID.shape
    speed, density = np.asarray(medium.speed), np.asarray(medium.density)
    (dz, share_z), (dx, share_x) = _difference(nz, -1, 1), _difference(nx, 1, -1)
    share = np.outer(share_z, share_x)
    to_pressure = np.sqrt(density * speed**2 * (share > 0) / np.maximum(share, 0.25)).ravel()
    from_x = np.sqrt(share_z[:, None] * 2 / (density[:, 1:] + density[:, :-1])).ravel()
    from_z = np.sqrt(share_x[None] * 2 / (density[1:] + density[:-1])).ravel()
    gradient = to_pressure * np.vstack(
        [from_x[:, None] * np.kron(np.eye(nz), dx), from_z[:, None] * np.kron(dz, np.eye(nx))]
    )
    rows, columns = gradient.shape
    operator = np.block(
        [[np.zeros((rows, rows)), gradient], [-gradient.T, np.zeros((columns,) * 2)]]
    )
    return expm(-step * operator)


def _forces(survey):
    (nz, nx), h, forces = setups.GRID.shape, setups.GRID.spacing, []
    for sensors in survey.arrays:
        for index, (z, x) in enumerate(np.stack([sensors.z, sensors.x], axis=1) / h):
            line_z, line_x = _interpolation(z, nz), _interpolation(x, nx)
            parts = [
                np.kron(line_z, _interpolation(x - 0.5, nx - 1)),
                np.kron(_interpolation(z - 0.5, nz - 1), line_x),
                np.kron(line_z, line_x),
            ]
            if sensors.quantity == "pressure":
                channels = [[0, 0, 1]]
            elif sensors.direction is None:
                channels = [[1, 0, 0], [0, 1, 0]]
            else:
                channels = [[*np.asarray(sensors.direction)[index], 0]]
            for channel in channels:
                forces.append(np.concatenate([c * p for c, p in zip(channel, parts, strict=True)]))
    return np.array(forces).T / h


def solve(survey, signals):
    """Data matrices in `setups.medium()`, and raw traces with their times.

    The trapezoidal rule gives the wave exactly once the pulses have ended, and to second order
    while they last.
    """
    step, forces = survey.time_step / SUBSTEPS, _forces(survey)
    mixing = np.eye(forces.shape[1]) if survey.mixing is None else np.asarray(survey.mixing)
    lead = 8 * SUBSTEPS
    times = step * np.arange(-lead, lead + SUBSTEPS * survey.num_steps + 1)
    wave, waves = np.zeros_like(forces), []
    for time in times:
        kick = step / 2 * forces * np.array([signal(time) for signal in signals])
        waves.append((wave + kick) @ mixing)
        wave = _propagator(step) @ (wave + 2 * kick)
    snapshots = np.array(waves[2 * lead :: SUBSTEPS])
    return snapshots[0].T @ snapshots, times, (forces @ mixing).T @ np.array(waves)
