"""Traces in physical units, in backgrounds that differ from sensor to sensor."""

import functools

import numpy as np
import pytest
from recordings import FIRED, GRID, INTERVAL, TARGET, X, from_cube, pressure, simulate
from scipy.ndimage import correlate1d
from setups import relative

import romwave as rw
from romwave.observe.prepare.surroundings import Surroundings
from romwave.observe.sites import Sites

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
Z_MESH, X_MESH = GRID.mesh()
WELL = 100 + 75 * np.arange(7.0)


def gradient(z):
    return 1500 + 1.5 * z


def with_blob(z, x):
    return gradient(z) * (1 + 0.15 * np.exp(-((z - 325) ** 2 + (x - 500) ** 2) / 60**2))


@functools.cache
def pascals():
    """From equal volume sources in a well, by leapfrog on p_tt = c^2 (lap p + rho q_t)."""
    h, dt, pad = 25.0, INTERVAL / 4, 50
    z, x = np.meshgrid(*(h * np.arange(-pad, n + pad) for n in GRID.shape), indexing="ij")
    squares = (with_blob(np.clip(z, 0, 650), np.clip(x, 0, 725)) * dt / h) ** 2
    rows, column = np.rint(WELL / h).astype(int) + pad, 2 + pad
    half = np.array([-1 / 560, 8 / 315, -1 / 5, 8 / 5])
    stencil, now, before, samples = (
        np.r_[half, -205 / 72, half[::-1]],
        np.zeros((7, *z.shape)),
        0,
        [],
    )
    for rate in np.gradient(np.asarray(FIRED(dt * np.arange(1100))), dt):
        samples.append(now[:, rows, column].T)
        change = correlate1d(now, stencil, 1) + correlate1d(now, stencil, 2)
        change[np.arange(7), rows, column] += rate
        now, before = 2 * now - before + squares * change, now
    return np.array(samples)[::4]


def error(prepared, truth, background):
    exact, known = (simulate(m, prepared.data.survey).matrices for m in (truth, background))
    return relative(prepared.data.matrices - known, exact - known)


@pytest.mark.parametrize(
    ("name", "powers"), [("physical", (0, 0)), ("injected", (0, -2)), ("scaled", (-1, -1))]
)
def test_pressure_in_a_gradient(name, powers):
    known = rw.Acoustic(GRID, gradient(Z_MESH), 1000.0, walls="open")
    samples = pascals() * np.outer(*(gradient(WELL) ** power for power in powers))
    well = (np.full(7, 50.0), WELL)
    options = {"pulse": TARGET, "num_steps": 11, "region": {"x": (375, None)}}
    prepared = rw.prepare_data(from_cube(samples, well, well), known, **options)
    assert prepared.report["amplitudes"] == name
    truth = known.replace(speed=with_blob(Z_MESH, X_MESH))
    assert error(prepared, truth, known) < 0.06  # mostly the leapfrog's own
    with pytest.warns(UserWarning, match="fits poorly"):
        other = "scaled" if name == "physical" else "physical"
        rw.prepare_data(from_cube(samples, well, well), known, amplitudes=other, **options)


@pytest.mark.parametrize("physics", ["elastic", "electromagnetic"])
def test_velocities_and_fields_with_a_reversed_channel(physics):
    """Sensors read sqrt(rho) v or sqrt(eps) E, and a force or a current acts over the same root."""
    grid = rw.Grid((26, 19), 25.0)
    z, x = grid.mesh()
    inertia, blob = 1 + x / 300, 1 + np.exp(-((z - 525) ** 2 + (x - 225) ** 2) / 45**2)
    xs = 75 + 100 * np.arange(4.0)
    if physics == "elastic":
        known = rw.Elastic(grid, 2600.0, 1700.0, 1000 * inertia)
        truth, places = known.replace(density=known.density * blob), np.repeat(xs, 2)
        receiver, source = np.array(["x", "z"])[np.indices((8, 8)).reshape(2, -1) % 2]
        labels = {"source_component": source, "receiver_component": receiver}
    else:
        known = rw.Electromagnetic(grid, (299_792_458 / 2500) ** 2 * inertia)
        truth, places, labels = known.replace(permittivity=known.permittivity * blob), xs, {}
    fired = rw.Survey(rw.Sensors(x=xs, z=75.0), FIRED, 28)
    traces = rw.simulate_traces(truth, fired, sample_interval=INTERVAL)
    roots, signs = (1 + places / 300) ** -0.5, np.where(np.arange(len(places)) == 2, -1, 1)
    ends = (places, np.full(len(places), 75.0))
    samples = np.asarray(traces.samples) * np.outer(roots, roots * signs)
    recording = from_cube(samples, ends, ends, start_time=traces.start, **labels)
    options = {"pulse": TARGET, "num_steps": 18, "region": {"z": (425, None)}}
    # The first echo overlaps the direct wave, so the pulse's shape is given.
    prepared = rw.prepare_data(recording, known, emitted=FIRED, **options)
    assert (prepared.report["amplitudes"], prepared.report["reversed_sources"]) == ("physical", [2])
    assert error(prepared, truth, known) < 0.05
    with pytest.warns(UserWarning, match="fits poorly"):
        unscaled = rw.prepare_data(recording, known, emitted=FIRED, amplitudes="scaled", **options)
    assert error(unscaled, truth, known) > 0.2


def test_echoes_come_sooner_through_a_fast_layer():
    layered = rw.Acoustic(GRID, np.where(Z_MESH > 110, 4500.0, 1500.0), 1000.0)
    around = Surroundings.of(layered, rw.Survey(pressure(), TARGET, 1), {"z": (500, None)}, None)
    sensor = Sites(np.array([[25.0, X[0]]]), np.array(["pressure"]))
    exact = 2 * ((112.5 - 25) / 1500 + (500 - 112.5) / 4500)
    assert 0.9 * exact < around.first_echo(sensor, sensor)[0, 0] <= exact
