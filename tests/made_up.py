"""Field records in closed form: each wave is a pulse with a known delay and decay."""

import numpy as np

from romwave.suggest.rayleigh import rayleigh_speeds
from romwave.survey.recording import Recording

LIGHT = 299_792_458.0


def pairs(sources, receivers):
    """The geometry of each source with each receiver; both are (x, z)."""
    ends = [np.reshape(np.broadcast_arrays(*end), (2, -1)) for end in (sources, receivers)]
    x, z = np.repeat(ends[0], ends[1].shape[1], axis=1)
    u, w = np.tile(ends[1], ends[0].shape[1])
    return {"source_x": x, "source_z": z, "receiver_x": u, "receiver_z": w}


def offsets_of(places):
    return np.hypot(*(places[f"source_{a}"] - places[f"receiver_{a}"] for a in "xz"))


def recorded(places, response, peak, periods, seed=0, noise=0.002):
    """Traces of a source that begins at two periods, through `response(f)` as [trace, f]."""
    size, interval = 24 * periods, 1 / (24 * peak)
    f = np.fft.rfftfreq(2 * size, interval)
    t = (np.arange(2 * size) * interval * peak - 2).clip(0, 3)
    pulse = np.sin(2 * np.pi * t) * np.exp(-2 * t) * np.sin(np.pi * t / 3) ** 0.5
    spectrum = np.fft.rfft(pulse) * 1j * f / (1j * f + peak / 2)  # a source leaves no offset
    samples = np.fft.irfft(spectrum * response(f))[:, :size]
    hiss = np.random.default_rng(seed).standard_normal(samples.shape)
    samples += noise * np.median(np.abs(samples).max(axis=1)) * hiss
    return Recording(samples=samples, sample_interval=interval, **places)


def wave(f, times, sizes):
    return sizes[:, None] * np.exp(-2j * np.pi * f * times[:, None])


def hammered(s_speed, quality=25.0, seed=0, higher=0.0, places=None, peak=25.0):
    """Rayleigh waves of point sources, and so much of a wave that is 1.7 times as fast."""
    places = places or pairs(([-6.0, 52.0], 0.0), (2.0 * np.arange(24), 0.0))
    offsets, lengths = offsets_of(places)[:, None], np.geomspace(300, 0.5, 50)
    speeds = rayleigh_speeds(lengths, lambda z: 2 * s_speed(z), s_speed)[0]

    def response(f):
        turns = np.interp(f, np.r_[0, speeds / lengths], np.r_[0, 2 * np.pi / lengths]) * offsets
        slowness = np.gradient(turns, f, axis=1) * f  # by the group speed
        modes = np.exp(-1j * turns) + higher * np.exp(-1j * turns / 1.7)
        return modes * np.exp(-slowness / (2 * quality)) / offsets**0.5

    return recorded(places, response, peak, 30, seed)


def between_holes(permittivity, conductivity=0.004, seed=0, top=6.0):
    """Radar along straight rays between upright dipoles 4 m apart; `permittivity` is by depth."""
    places = pairs((0.0, top + np.arange(9.0)), (4.0, top + np.arange(0, 8.1, 0.5)))
    offsets = offsets_of(places)
    roots = permittivity(np.linspace(places["source_z"], places["receiver_z"], 40)) ** 0.5
    sizes = (4 / offsets) ** 2 / offsets * np.exp(-188.4 * conductivity * offsets / roots.mean(0))
    times = offsets * roots.mean(axis=0) / LIGHT
    return recorded(places, lambda f: wave(f, times, sizes), 1e8, 20, seed)


def on_the_ground(speed, below, seed=0, offsets=None):
    """Radar's air wave, its ground wave, and echoes from under two beds that take 50 ns each."""
    offsets = np.arange(0.5, 10, 0.15) if offsets is None else offsets
    stacked = np.sqrt((speed**2 + below**2) / 2)

    def response(f):
        direct = wave(f, offsets / LIGHT, 0.5 / offsets**2)
        direct += wave(f, offsets / speed, np.exp(-0.15 * offsets) / offsets**2)
        times = np.hypot(50e-9, offsets / speed), np.hypot(100e-9, offsets / stacked)
        return direct + sum(wave(f, t, 0.05 / (t * speed)) for t in times)

    return recorded(pairs((0.0, 0.0), (offsets, 0.0)), response, 1e8, 28, seed, noise=0.001)
