"""A tiny experiment, recorded with a pulse that is not the target, for spoiling in known ways."""

import dataclasses
import functools

import jax
import numpy as np

import romwave as rw
from romwave import io

GRID = rw.Grid((27, 30), 25.0)
TARGET, FIRED = rw.GaussianPulse(6.0, 3.0), rw.RickerPulse(8.0, delay=0.17)
X, Z, VIRTUAL_Z = 150.0 + 70.0 * np.arange(7), 25.0, 150.0
REGION, STEPS, INTERVAL = {"z": (400.0, None)}, 18, 0.004
ARRAY, BETWEEN = np.arange(7), np.arange(7, 15)
ALL_X, ALL_Z = np.r_[X, X - 35, X[-1] + 35], np.repeat([Z, Z + 20], [7, 8])


def remembered(function):
    """A simulation that runs once for each medium and survey, however many tests ask for it."""
    results = {}

    def call(medium, survey, **options):
        leaves, structure = jax.tree.flatten((medium, survey))
        key = structure, *(np.asarray(leaf).tobytes() for leaf in leaves), *options.items()
        if key not in results:
            results[key] = function(medium, survey, **options)
        return results[key]

    return call


simulate, simulate_traces = remembered(rw.simulate), remembered(rw.simulate_traces)


def background():
    return rw.Acoustic(GRID, 1500.0, 1000.0, walls="open")


def truth():
    z, x = GRID.mesh()
    blob = np.exp(-(((z - 520) / 40) ** 2) - ((x - 390) / 70) ** 2)
    return background().replace(density=1000.0 * (1 + blob))


def pressure(x=X, z=Z):
    return rw.Sensors(x=x, z=z, quantity="pressure")


def from_cube(samples, sources, receivers, **fields):
    """A recording from samples [time, receiver, source], and from positions (x, z)."""
    receiver, source = np.indices(samples.shape[1:]).reshape(2, -1)
    return io.Recording(
        samples=samples.reshape(len(samples), -1).T,
        sample_interval=INTERVAL,
        source_x=sources[0][source],
        source_z=sources[1][source],
        receiver_x=receivers[0][receiver],
        receiver_z=receivers[1][receiver],
        **fields,
    )


def fire(medium, sensors):
    """Traces from time zero, in a unit of their own."""
    traces = rw.simulate_traces(medium, rw.Survey(sensors, FIRED, 26), sample_interval=INTERVAL)
    return 3e7 * np.asarray(traces.samples)[traces.times > -INTERVAL / 2]


@functools.cache
def _fired(medium):
    return fire(medium(), pressure(ALL_X, ALL_Z))


def record(medium=truth, receivers=ARRAY):
    samples = _fired(medium)[:, receivers[:, None], ARRAY]
    ends = [(ALL_X[index], ALL_Z[index]) for index in (ARRAY, receivers)]
    return from_cube(samples, *ends)


def changed(recording, samples=None, **fields):
    samples = recording.samples if samples is None else samples
    return dataclasses.replace(recording, samples=samples, **fields)


def subset(recording, keep):
    names = [f"{end}_{axis}" for end in ("source", "receiver") for axis in "xyz"]
    return changed(
        recording, recording.samples[keep], **{n: getattr(recording, n)[keep] for n in names}
    )


def prepare(recording, medium=None, **options):
    defaults = {"pulse": TARGET, "num_steps": STEPS, "region": REGION}
    return rw.prepare_data(recording, medium or background(), **defaults | options)


def echoes(data):
    """The data less the background's."""
    return np.array(data.matrices - simulate(background(), data.survey).matrices)


def error(prepared):
    """How far data are from the exact ones, relative to the echoes alone."""
    exact = simulate(truth(), prepared.data.survey)
    return np.linalg.norm(prepared.data.matrices - exact.matrices) / np.linalg.norm(echoes(exact))
