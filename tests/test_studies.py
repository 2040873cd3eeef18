"""The scores and the media of the studies in benchmarks/studies, and of the grounds."""

import inspect
import sys
from pathlib import Path

import numpy as np
import pytest

import romwave as rw
from romwave.rom.gramians import mass_matrix


@pytest.fixture(autouse=True)
def importable(monkeypatch):
    monkeypatch.setattr(sys, "path", [str(Path(__file__).parents[1]), *sys.path])


def test_cross_talk_is_the_false_contrast_inside_the_other_inclusion():
    from benchmarks.studies.paper import cross_talk

    start = rw.Acoustic(rw.Grid((10, 12), 1.0), 1000.0, 2000.0)
    z, x = start.grid.mesh()
    left, right = (z < 4) & (x < 4), (z < 4) & (x > 7)
    truth = start.replace(speed=1000.0 + 500 * left, density=2000.0 + 400 * right)
    ripple = (-1.0) ** x
    found = truth.replace(
        speed=truth.speed + 50 * ripple * right + 300.0 * (z > 6),
        density=truth.density - 8.0 * left,
    )
    assert cross_talk(found, truth, start) == pytest.approx({"speed": 0.1, "density": 0.02})


def test_random_media_are_seeded_and_have_the_stated_contrasts():
    from benchmarks import random_media, reliability

    z, x = np.meshgrid(np.linspace(0, 1, 40), np.linspace(0, 1, 40), indexing="ij")
    falling = related = 0
    for seed in reliability.SEEDS:
        rock, again, other = (
            random_media._rock(s, 0, 1, 1, (2e3, 2e3)) for s in (seed, seed, seed + 12)
        )
        speed = rock.speed(z, x)
        assert np.array_equal(speed, again.speed(z, x)) and not np.allclose(
            speed, other.speed(z, x)
        )
        assert speed.max() > 1.2 * speed.min()
        falling += speed[-1].mean() < speed[0].mean()
        related += np.allclose(rock.density(z, x), 310 * speed**0.25)
    assert (len(reliability.SEEDS), falling, related) == (60, 20, 32)


def test_treatments_of_noise_do_what_they_say():
    from benchmarks.studies import treatments

    start = rw.Acoustic(rw.Grid((24, 31), 20.0, order=4), 1500.0, 1000.0)
    survey = rw.Survey(rw.Sensors(x=np.linspace(60, 540, 5), z=80.0), rw.GaussianPulse(6, 4), 10)
    truth = start.replace(speed=1500.0 + 300 * (start.grid.mesh()[0] > 300))
    clean = rw.simulate(truth, survey)
    noisy = rw.add_noise(clean, 0.02)
    symmetric = rw.Data(treatments.halves(noisy)[0], survey)

    def error(data):
        return np.linalg.norm(data.matrices - clean.matrices)

    def lowest(data):
        return np.linalg.eigvalsh(mass_matrix(data.matrices))[0]

    assert error(treatments.denoised(noisy, rw.simulate(start, survey))) < 0.9 * error(symmetric)
    assert lowest(symmetric) < 10 * min(lowest(treatments.made_positive(noisy)), 0)
    shaped = treatments.ShapedFloor.of(noisy)
    assert lowest(shaped.inner.data) > 0
    assert shaped(truth) < shaped(start)


def test_a_ground_is_scored_on_its_own_nodes():
    from benchmarks.grounds import Ground

    start = rw.Acoustic(rw.Grid((10, 12), 1.0), 1000.0, 1000.0)
    z, x = start.grid.mesh()
    truth, scored = start.replace(speed=1000.0 + 200 * (x < 2)), (z < 5) & (x < 8)
    found = truth.replace(speed=truth.speed + np.where(scored, 10.0, 500.0))
    scores = Ground(None, start, truth, "speed", scored).scores(found)
    assert scores == pytest.approx({"error": 0.1, "profile": 0.75**0.5, "mean": 10})


def test_each_ground_is_asked_only_for_the_seeds_and_starts_that_it_has(tmp_path):
    from benchmarks import grounds, unaided
    from benchmarks.harness import Runner

    runner = Runner(False, 1, tmp_path, tmp_path, (), seeds=(0, 1), off=(0, 25))
    chosen = list(unaided.variants(runner))
    for name, folder in unaided.GROUNDS.items():
        takes = inspect.signature(grounds.MAKERS[name]).parameters
        assert ("data" in takes) == (folder is not None)
        assert ((name, 1, 0) in chosen) == ("seed" in takes)
        assert ((name, 0, 25) in chosen) == ("factor" in takes)
