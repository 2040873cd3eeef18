"""Frequencies from an array far outside the grid, against the exact series for a cylinder."""

import dataclasses
import functools

import numpy as np
import pytest
from scipy.special import h2vp, hankel2, jv, jvp
from setups import unexplained

import romwave as rw
from romwave import io
from romwave.observe.choosing import observe
from romwave.physics.electromagnetic import LIGHT_SPEED

GRID = rw.Grid((31, 31), 4e-3, origin=(-0.06, -0.06))
FREQUENCIES = 1e9 * np.arange(2, 7)
CENTRE, RADIUS, PERMITTIVITY = 0.012 - 0.008j, 0.02, 2.0  # as x + i z


@functools.cache
def cylinder(polarisation):
    shots, places = np.meshgrid(np.arange(6) / 6, np.arange(3, 16) / 18)
    sources = 0.7 * np.exp(2j * np.pi * shots.ravel())
    receivers = 0.8 * np.exp(2j * np.pi * (shots + places).ravel())
    k, n = 2 * np.pi * FREQUENCIES / LIGHT_SPEED, np.arange(-15, 16)[:, None, None]
    index = PERMITTIVITY**0.5
    ratio, outer, inner = (
        index ** (1 if polarisation == "TM" else -1),
        k * RADIUS,
        index * k * RADIUS,
    )
    slope = ratio * jvp(n, inner) / jv(n, inner)
    series = -(jvp(n, outer) - slope * jv(n, outer)) / (h2vp(n, outer) - slope * hankel2(n, outer))
    out, back = (x[:, None] - CENTRE for x in (sources, receivers))
    waves = (
        hankel2(n, k * abs(out)) * hankel2(n, k * abs(back)) * np.exp(1j * n * np.angle(back / out))
    )
    direct, gain = hankel2(0, k * abs(out - back)), (2 + 1j) * np.exp(1j * np.arange(5))
    return io.Spectra(
        frequencies=FREQUENCIES,
        values=gain * (direct + np.sum(series * waves, axis=0)),
        background=gain * direct,
        source_x=sources.real,
        source_z=sources.imag,
        receiver_x=receivers.real,
        receiver_z=receivers.imag,
    )


def distances():
    z, x = GRID.mesh()
    return abs(x + 1j * z - CENTRE)


@pytest.mark.parametrize("polarisation", ["TM", "TE"])
def test_the_ring_stands_in_for_the_far_array(polarisation):
    start = rw.Electromagnetic(GRID, 1.0, polarisation=polarisation, walls="open")
    share = np.clip((RADIUS - distances()) / GRID.spacing + 0.5, 0, 1)
    truth = start.replace(permittivity=1 + (PERMITTIVITY - 1) * share)
    measured = observe(cylinder(polarisation), start)
    left = [np.linalg.norm(unexplained(measured, m)[0]) for m in (truth, start)]
    assert left[0] < 0.07 * left[1]


@pytest.mark.parametrize("objective", ["fwi", "rom"])
def test_the_permittivity_is_measured(objective):
    start = rw.Electromagnetic(GRID, 1.0, walls="open")
    result = rw.invert(cylinder("TM"), start, objective=objective)
    found = np.asarray(result.medium.permittivity)
    assert found[distances() < RADIUS - 4e-3].mean() == pytest.approx(PERMITTIVITY, rel=0.05)
    assert np.abs(found[distances() > RADIUS + 8e-3] - 1).max() < 0.1


def test_a_far_array_needs_open_sides():
    with pytest.raises(ValueError, match="outside the grid, which works with open sides"):
        rw.invert(cylinder("TM"), rw.Electromagnetic(GRID, 1.0))


@pytest.mark.parametrize(
    ("name", "polarisation", "sources", "traces", "radius"),
    [("FoamDielExtTE.exp", "TE", 8, 241, 1.67), ("dielTM_dec8f.txt", "TM", 36, 49, 0.76)],
)
def test_fresnel_s_files(shared_data, name, polarisation, sources, traces, radius):
    spectra = io.read_fresnel(shared_data / "fresnel" / name)
    assert (spectra.polarisation, len(spectra.values)) == (polarisation, sources * traces)
    fired = spectra.source_x + 1j * spectra.source_z
    heard = spectra.receiver_x + 1j * spectra.receiver_z
    assert np.allclose(abs(heard), radius)
    assert np.degrees(np.abs(np.angle(heard / fired))).min() == pytest.approx(60)


def test_a_fresnel_file_that_is_cut_short_or_of_another_kind(shared_data, tmp_path):
    lines = (shared_data / "fresnel" / "FoamDielExtTM.exp").read_text().splitlines()
    for text, message in (("\n".join(lines[:5000]), "cut short"), ("1 2 3", "no file of the")):
        (tmp_path / "file.exp").write_text(text)
        with pytest.raises(ValueError, match=message):
            io.read_fresnel(tmp_path / "file.exp")


def test_the_noise_is_what_no_response_explains():
    start, clean = rw.Electromagnetic(GRID, 1.0, walls="open"), cylinder("TM")
    size = 0.05 * np.abs(clean.values - clean.background).std()
    noise = np.random.default_rng(1).normal(size=(*clean.values.shape, 2)) @ [size, 1j * size]
    quiet, noisy = (
        observe(dataclasses.replace(clean, values=clean.values + x), start, refine=False)
        for x in (0, noise)
    )
    added = np.linalg.norm(noisy.uncorrected.matrices - quiet.uncorrected.matrices)
    assert np.linalg.norm(noisy.noise) == pytest.approx(added, rel=0.35)
    assert np.linalg.norm(quiet.noise) < 0.25 * added
