"""Waves at the level contact of a fluid and a solid, by integration over the wavenumber.

Depths count from the contact, and the fluid lies above it. Waves go as exp(i omega t), and
responses are between energy-scaled fields, as in `free_surfaces`.
"""

import numpy as np
from free_surfaces import _green


def floor_response(fluid, solid, height, offset, depth):
    """From a hydrophone at some height in the fluid to pressure, v_x and v_z at some depth.

    Args:
        fluid: Its speed and density.
        solid: Its P speed, S speed and density.
        depth: Negative in the fluid.
    """
    (c, light), (p, s, heavy) = fluid, solid
    mu = heavy * s**2

    def response(omega):
        step = -omega.imag / p / 2
        k = np.arange(step / 2, 1.5 * omega.real / min(c, s) + 16 / height, step)
        alpha, gamma, eta = (np.sqrt(k**2 - (omega / v) ** 2) for v in (c, p, s))
        even = 2 * k**2 - (omega / s) ** 2
        # For a P potential of one: the S potential that leaves no shear stress, and then the
        # normal displacement and the pressure on the contact.
        turned = -2 * gamma / even
        sink, load = -gamma - k**2 * turned, -mu * (even + 2 * k**2 * eta * turned)
        incident = 1j * omega * light**0.5 / c * np.exp(-alpha * height) / (2 * alpha)
        potential = 2 * incident / (load - light * omega**2 * sink / alpha)
        cosine, sine = 2 * np.cos(k * offset), 2 * np.sin(k * offset)
        waves = np.array([cosine, -k * sine, cosine]) * step / (2 * np.pi)
        if depth > 0:
            first, second = potential * np.exp(-gamma * depth), potential * np.exp(-eta * depth)
            bulk = heavy * p**2 - mu
            fields = [
                bulk**0.5 * (omega / p) ** 2 * first,
                1j * omega * heavy**0.5 * (first + eta * turned * second),
                1j * omega * heavy**0.5 * (-gamma * first - k**2 * turned * second),
            ]
            return np.sum(fields * waves, axis=1)
        echo = (potential * load - incident) * np.exp(alpha * depth)
        distance = np.hypot(offset, depth + height)
        value, slope = 1j * omega * light**0.5 / c * np.array(_green(omega / c, distance, 2))
        direct = [value, slope * offset / distance, slope * (depth + height) / distance]
        total = direct + np.sum([echo, echo, alpha * echo] * waves, axis=1)
        return total * [1 / c, 1j / omega, 1j / omega] / light**0.5

    return response
