"""Traces beside a free plane and a circular hole, from formulas in NumPy and SciPy.

A material is its P and S speeds, and the second is zero in a fluid. Each response is a function of
the angular frequency, for waves that go as exp(i omega t), and reads energy-scaled fields.
"""

import numpy as np
from scipy.special import h2vp, hankel2, j0, jv, jvp

import romwave as rw

WATER, ROCK = (1500.0, 0.0), (2600.0, 1500.0)


def under_air(grid, material, air, walls=None):
    """Water or rock, beside air that is given by its values."""
    speed, density = np.where(air, 340.0, material[0]), np.where(air, 1.2, 2000.0)
    if material[1]:
        return rw.Elastic(grid, speed, np.where(air, 0.0, material[1]), density, walls=walls)
    return rw.Acoustic(grid, speed, density, walls=walls)


def traces(response, times, frequency):
    """A Ricker pulse through a response, which is sampled below the real axis, clear of poles."""
    period, a = 1.5 * (times[-1] - times[0]), np.pi * frequency
    omega = ((np.arange(int(4 * frequency * period)) + 0.5) * 2 * np.pi - 6j) / period
    pulse = np.sqrt(np.pi) / 2 * omega**2 / a**3 * np.exp(-((omega / a) ** 2) / 4)
    spectrum = np.array([response(w) for w in omega])
    return np.tensordot(np.exp(1j * np.outer(times, omega)) * pulse, spectrum, 1).real * 2 / period


def _green(k, r, size):
    """Helmholtz's fundamental solution, and its slope."""
    if size == 2:
        return hankel2(0, k * r) / 4j, -k * hankel2(1, k * r) / 4j
    value = np.exp(-1j * k * r) / (4 * np.pi * r)
    return value, -(1j * k + 1 / r) * value


def _pressure_scale(omega, material, size):
    p, s = material
    return 1j * omega / p**2 * (1 - (2 - 2 / size) * (s / p) ** 2)


def _wavenumbers(omega, material, depths):
    """Midpoints of steps that resolve the poles, up to where waves no longer reach the sensors."""
    step = -omega.imag / material[0] / 2
    return np.arange(step / 2, 1.2 * omega.real / (material[1] or material[0]) + 16 / depths, step)


def plane_pressure(material, offset, source, receiver, size=2):
    """Between two hydrophones at these depths below a plane, `offset` apart along it."""
    p, s = material

    def response(omega):
        direct = _green(omega / p, np.hypot(offset, source - receiver), size)[0]
        echo = -_green(omega / p, np.hypot(offset, source + receiver), size)[0]
        if s:
            k = _wavenumbers(omega, material, source + receiver)
            gamma, eta = (np.sqrt(k**2 - (omega / c) ** 2) for c in material)
            excess = -8 * k**2 * gamma * eta
            excess /= (2 * k**2 - (omega / s) ** 2) ** 2 - 4 * k**2 * gamma * eta
            wave = 2 * np.cos(k * offset) if size == 2 else k * j0(k * offset)
            waves = excess * np.exp(-gamma * (source + receiver)) / (2 * gamma) * wave
            echo += waves.sum() * k[0] / np.pi
        return _pressure_scale(omega, material, size) * (direct + echo)

    return response


def plane_velocity(material, offset, source, receiver, size=2):
    """The same in a solid, between geophones that point along the plane's normal."""
    p, s = material

    def response(omega):
        r = np.hypot(offset, source - receiver)
        cosine = ((source - receiver) / r) ** 2

        def curvature(k):
            value, slope = _green(k, r, size)
            return slope / r * (1 - size * cosine) - k**2 * value * cosine

        direct = (omega / s) ** 2 * _green(omega / s, r, size)[0]
        direct += curvature(omega / s) - curvature(omega / p)

        k = _wavenumbers(omega, material, source + receiver)
        gamma, eta = (np.sqrt(k**2 - (omega / c) ** 2) for c in material)
        even, odd = (2 * k**2 - (omega / s) ** 2), 4 * k**2 * gamma * eta
        (p0, p1), (s0, s1) = (np.exp(-np.outer([source, receiver], x)) for x in (gamma, eta))
        kept = -(even**2 + odd) * (gamma * p0 * p1 + k**2 / eta * s0 * s1)
        converted = 4 * k**2 * gamma * even * (p0 * s1 + s0 * p1)
        wave = 2 * np.cos(k * offset) if size == 2 else k * j0(k * offset)
        echo = np.sum((kept + converted) / (2 * (even**2 - odd)) * wave) * k[0] / np.pi
        return 1j / omega * (direct + echo)

    return response


def hole_pressure(material, radius, source, receiver):
    """Between two hydrophones beside a circular hole, at complex positions from its centre."""
    p, s = material
    n = np.arange(30)

    def response(omega):
        k, x = omega / p, omega / p * radius
        if s:
            y = omega / s * radius
            shear, slope = hankel2(n, y), y * h2vp(n, y)
            normal, tangential = 2 * n * (slope - shear), (y**2 - 2 * n**2) * shear + 2 * slope

            def traction(value, slope):
                """What is left of it when an S wave has cancelled one component."""
                first = (2 * n**2 - y**2) * value - 2 * x * slope
                return first * tangential - 2 * n * (value - x * slope) * normal

            ratio = traction(jv(n, x), jvp(n, x)) / traction(hankel2(n, x), h2vp(n, x))
        else:
            ratio = jv(n, x) / hankel2(n, x)
        modes = np.where(n > 0, 2, 1) * np.cos(n * np.angle(receiver / source))
        echo = -np.sum(modes * ratio * hankel2(n, k * abs(source)) * hankel2(n, k * abs(receiver)))
        direct = _green(k, abs(source - receiver), 2)[0]
        return _pressure_scale(omega, material, 2) * (direct + echo / 4j)

    return response


def ground_electric(permittivity, offset, depth):
    """Between two antennas along y at one depth in a ground under air, by Sommerfeld's integral."""
    light = 299792458.0
    speed = light / permittivity**0.5

    def response(omega):
        k = _wavenumbers(omega, (speed, 0.0), 2 * depth)
        below, above = (np.sqrt(k**2 - (omega / c) ** 2) for c in (speed, light))
        waves = (below - above) / (below + above) * np.exp(-2 * below * depth) / below
        echo = np.sum(waves * np.cos(k * offset)) * k[0] / np.pi
        return 1j * omega / speed**2 * (_green(omega / speed, offset, 2)[0] + echo)

    return response


def plane_readings(material, source, force, points, vectors):
    """In a solid plane, from a force at one depth to sums of vectors times velocities above it.

    Args:
        points, vectors: [reading, point, (along, down)], with the force at zero along the surface.
    """
    p, s = material

    def response(omega):
        k = _wavenumbers(omega, material, source - points[..., 1].max())
        k = np.r_[-k[::-1], k]
        gamma, eta = (np.sqrt(k**2 - (omega / c) ** 2) for c in material)
        ways = np.array([[-1j * k, q] for q in (gamma, eta, -gamma, -eta)])  # P and S; up, down
        along = np.einsum("wik,i->wk", ways, force)
        moves = np.array(
            [
                -ways[0] * along[0] * np.exp(-gamma * source) / gamma,
                ((omega / s) ** 2 * force[:, None] + ways[1] * along[1])
                * np.exp(-eta * source)
                / eta,
                ways[2],
                [-eta, 1j * k],
            ]
        )
        tractions = s**2 * (ways[:, 1:] * moves + ways * moves[:, 1:])
        tractions[:, 1] += (p**2 - 2 * s**2) * np.sum(ways * moves, axis=1)
        echoes = np.linalg.solve(tractions[2:].T, -tractions[:2].sum(axis=0).T[..., None])
        moves[2:] *= echoes.T[0][:, None]
        waves = np.exp(np.einsum("rpi,wik->rpwk", points, ways))
        total = np.einsum("rpwk,rpi,wik->r", waves, vectors, moves, optimize=True)
        return 1j / omega * total * (k[1] - k[0]) / (4 * np.pi)

    return response
