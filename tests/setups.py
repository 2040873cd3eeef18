"""Small media and surveys that tests share, and with them their compiled code."""

import numpy as np
from scipy.ndimage import gaussian_filter

import romwave as rw

GRID = rw.Grid((16, 17), 20.0, order=4)
WALLS = {"top": "soft", "bottom": "hard", "left": "hard", "right": "soft"}
PULSE = rw.GaussianPulse(6.0, 4.0)
BUMP_TIMES = np.arange(-30, 31) * 0.008


def relative(found, wanted):
    """The relative error in the Frobenius norm."""
    found, wanted = np.asarray(found), np.asarray(wanted)
    return np.linalg.norm(found - wanted) / np.linalg.norm(wanted)


def texture(shape, seed):
    """Smooth random values from 1 to 1.25."""
    values = gaussian_filter(np.random.default_rng(seed).normal(size=shape), 1.0)
    return 1 + 0.25 * (values - values.min()) / np.ptp(values)


def medium(seed=0):
    """A rough acoustic medium with both kinds of wall."""
    speed, density = 1450 * texture(GRID.shape, seed), 1000 * texture(GRID.shape, seed + 100) ** 3
    return rw.Acoustic(GRID, speed, density, walls=WALLS)


def plain_survey(x=(83.0, 214.0), z=(107.0, 171.0)):
    """Two velocity sensors and the paper's pulse."""
    return rw.Survey(rw.Sensors(x=x, z=z), PULSE, 5)


def gaussian(t, frequency=6.0, bandwidth=4.0):
    """The paper's pulse, written out."""
    w, a = 2 * np.pi * frequency, 2 * np.pi * bandwidth
    return -(w * np.sin(w * t) + a**2 * t * np.cos(w * t)) * np.exp(-((a * t) ** 2) / 2)


def ricker(t, frequency=6.0):
    return (1 - 2 * (np.pi * frequency * t) ** 2) * np.exp(-((np.pi * frequency * t) ** 2))


def bump(t):
    """A lopsided pulse whose mean is not zero."""
    return (1 + 20 * t) * np.exp(-((t / 0.04) ** 2))


GENERAL_SIGNALS = [gaussian, lambda t: ricker(t - 0.03), bump, lambda t: ricker(t + 0.02)]


def general_survey():
    """Both quantities, a pulse for each channel, and forces that do not separate."""
    sensors = [
        rw.Sensors(x=[83.0, 214.0], z=[107.0, 171.0], direction=[[0.6, 0.8], [-2.0, 1.0]]),
        rw.Sensors(x=[151.0, 95.0], z=[78.0, 203.0], quantity="pressure"),
    ]
    pulses = [
        PULSE,
        rw.RickerPulse(6.0, delay=0.03),
        rw.SampledPulse(bump(BUMP_TIMES), 0.008, start=BUMP_TIMES[0], max_frequency=40.0),
        rw.RickerPulse(6.0, delay=-0.02),
    ]
    # The paper's pulse is a derivative, and so much stronger than the others.
    mixing = np.random.default_rng(1).normal(size=(4, 3)) * [[0.03], [1], [1], [1]]
    return rw.Survey(sensors, pulses, 5, mixing=mixing)


def assert_theorem(data, snapshots, tolerance=1e-9):
    """Every part of the paper's theorem that one medium's data and snapshots can show."""
    rom, matrices = rw.build_rom(data, floor=0.0), np.asarray(data.matrices)
    steps, size = len(matrices) - 1, matrices.shape[1]
    vectors = np.asarray(snapshots.vectors())
    now, later = (x.reshape(steps * size, -1) for x in (vectors[:-1], vectors[1:]))
    assert relative(rom.mass, now @ now.T) < tolerance
    assert relative(rom.stiffness, now @ later.T) < tolerance

    factor, propagator = np.asarray(rom.factor), np.asarray(rom.propagator)
    block = np.arange(steps * size) // size
    assert relative(factor.T @ factor, rom.mass) < 1e-12
    assert np.abs(factor[block[:, None] > block]).max() < 1e-14 * np.abs(factor).max()

    states = np.asarray(rom.snapshots())
    assert relative(np.hstack(list(states)), factor) < tolerance
    assert relative(states[0].T @ states, matrices[:-1]) < tolerance
    assert relative(rom.step_back(states[-1]), states[-2]) < tolerance

    rounding = 1e-14 * np.linalg.cond(np.asarray(rom.mass))
    assert rounding < 1e-6
    assert np.abs(propagator[block[:, None] > block + 1]).max() < rounding
    leading = propagator[:, :-size]
    assert np.abs(leading.T @ leading - np.eye(leading.shape[1])).max() < rounding
    for j in range(steps - 1):
        below = propagator[np.ix_(block == j + 1, block == j)]
        assert np.linalg.svd(below, compute_uv=False).min() > 1e-4


def unexplained(observed, medium):
    """What a medium leaves of some observations, as data matrices; and its calibration."""
    survey = observed.data.survey
    simulated = rw.simulate(medium, survey).matrices
    correction, calibration = observed.renew(medium, survey, simulated)
    return np.asarray(observed.corrected(correction).matrices - simulated), calibration
