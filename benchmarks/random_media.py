"""Small seeded media under four kinds of survey, with noisy data from a grid twice as fine.

A seed fixes all: the kinds take turns, every third medium slows with depth, and the density of
every second one of a kind is unrelated to its speed.
"""

import dataclasses
import time
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import romwave as rw
from benchmarks.grounds import Field, Ground, cell_means, refined
from benchmarks.harness import Result

SPACING, NOISE = 25.0, (0.003, 0.05)
WATER = 1500.0, 1000.0


class Rock(NamedTuple):
    """Functions of z and x, in metres."""

    speed: Field
    density: Field


def _rock(seed: int, top: float, depth: float, width: float, speeds: tuple[float, float]) -> Rock:
    """Three dipping beds with sharp or gradual bounds, and perhaps a fold, a fault and a lens.

    Args:
        speeds: About those of the first bed, if the speed rises with depth and if it falls.
    """
    random, falls, related = np.random.default_rng(seed), seed % 3 == 0, seed // 4 % 2 == 0
    dip = random.choice([-1, 1]) * random.uniform(0.1, 0.3)
    fold, throw = random.uniform([0.04, 0.1], [0.1, 0.25]) * (random.random(2) < 0.5)
    phase, fault = random.uniform([0, 0.35], [2 * np.pi, 0.65])
    bounds = random.uniform([0.25, 0.6], [0.4, 0.75])
    blur = 0.12 if random.random() < 0.3 else 1e-6
    lens = random.uniform([0.3, 0.3, 0.12, 0.1], [0.6, 0.7, 0.2, 0.2])
    has_lens = random.random() < 0.5

    def logarithm(steps: np.ndarray, body: float) -> Field:
        def field(z: np.ndarray, x: np.ndarray) -> np.ndarray:
            down, along = (z - top) / depth, x / width
            level = down + dip * (along - 0.5) + fold * np.sin(7 * along + phase)
            level = level + throw * ((along > fault + 0.1 * down) - 0.5)
            beds = (1 + np.tanh((level[..., None] - bounds) / blur)) / 2 @ steps
            radius = np.hypot((down - lens[0]) / lens[2], (along - lens[1]) / lens[3])
            return beds + has_lens * body * (1 + np.tanh((1 - radius) / (4 * blur))) / 2

        return field

    steps = random.uniform(0.12, 0.24, 2) * (-1 if falls else 1)
    rise = logarithm(steps, random.choice([-1, 1]) * random.uniform(0.18, 0.26))
    own = logarithm(random.uniform(-0.2, 0.2, 2), random.uniform(-0.2, 0.2))
    first, mass = speeds[falls] * random.uniform(0.95, 1.05), random.uniform(1700, 2400)

    def speed(z: np.ndarray, x: np.ndarray) -> np.ndarray:
        return first * np.exp(rise(z, x))

    def density(z: np.ndarray, x: np.ndarray) -> np.ndarray:
        return 310 * speed(z, x) ** 0.25 if related else mass * np.exp(own(z, x))

    return Rock(speed, density)


def _in_water(rock: Rock, inside: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> Rock:
    def wet(field: Field, water: float) -> Field:
        return lambda z, x: np.where(inside(z, x), field(z, x), water)

    return Rock(*map(wet, rock, WATER))


def _ground(
    seed: int, rock: Rock, start: rw.Acoustic, survey: rw.Survey, scored: np.ndarray
) -> Ground:
    def medium(grid: rw.Grid) -> rw.Medium:
        mass = cell_means(rock.density, grid)
        give = cell_means(lambda z, x: 1 / (rock.density(z, x) * rock.speed(z, x) ** 2), grid)
        return rw.Acoustic(grid, (give * mass) ** -0.5, mass, walls="open")

    level = float(np.exp(np.random.default_rng([seed, 1]).uniform(*np.log(NOISE))))
    observed = rw.add_noise(rw.simulate(medium(refined(start.grid)), survey), level, seed=seed)
    return Ground(observed, start, medium(start.grid), "speed", scored)


def _uniform(shape: tuple[int, int], speed: float, density: float) -> rw.Acoustic:
    return rw.Acoustic(rw.Grid(shape, SPACING), speed, density, walls="open")


def _line(frequency: float, steps: int) -> rw.Survey:
    sensors = rw.Sensors(x=np.linspace(50, 825, 9), z=25.0, quantity="pressure")
    return rw.Survey(sensors, rw.RickerPulse(frequency), steps)


def marine(seed: int) -> Ground:
    """Nine hydrophones over a sea floor. The start is water."""
    start = _uniform((27, 36), *WATER)
    rock = _in_water(_rock(seed, 190, 380, 875, (1800, 2500)), lambda z, x: z > 190)
    z, x = start.grid.mesh()
    scored = (z >= 200) & (z <= 550) & (x >= 100) & (x <= 775)
    return _ground(seed, rock, start, _line(6.0, 17), scored)


def land(seed: int) -> Ground:
    """Nine sensors in the ground. The start has the ground's values in the middle of the line."""
    rock, middle = _rock(seed, 0, 420, 875, (1900, 2400)), (np.array(25.0), np.array(437.0))
    start = _uniform((21, 36), *(float(np.round(field(*middle), -2)) for field in rock))
    z, x = start.grid.mesh()
    return _ground(seed, rock, start, _line(7.0, 15), (z <= 400) & (x >= 100) & (x <= 775))


def ring(seed: int) -> Ground:
    """Twelve elements in water, round a body."""
    start, angles = _uniform((33, 33), *WATER), np.linspace(0, 2 * np.pi, 12, endpoint=False)
    rock = _rock(seed, 200, 400, 800, (1450, 2050))
    rock = _in_water(rock, lambda z, x: np.hypot(z - 400, x - 400) < 200)
    x, z = 400 + 375 * np.cos(angles), 400 + 375 * np.sin(angles)
    survey = rw.Survey(rw.Sensors(x=x, z=z, quantity="pressure"), rw.RickerPulse(6.0), 15)
    z, x = start.grid.mesh()
    return _ground(seed, rock, start, survey, np.hypot(z - 400, x - 400) <= 225)


def crosshole(seed: int) -> Ground:
    """Seven sources in one well, and twelve receivers in another."""
    start, rock = _uniform((29, 23), 2100.0, 2100.0), _rock(seed, 0, 700, 550, (1750, 2500))
    fired, heard = (
        rw.Sensors(x=x, z=np.linspace(50, 650, number), quantity="pressure")
        for x, number in ((50.0, 7), (500.0, 12))
    )
    survey = rw.Survey(fired, rw.RickerPulse(7.0), 13, receivers=heard)
    z, x = start.grid.mesh()
    scored = (z >= 75) & (z <= 625) & (x >= 50) & (x <= 500)
    return _ground(seed, rock, start, survey, scored)


KINDS = marine, land, ring, crosshole


def case(seed: int) -> Ground:
    """The medium and the survey of a seed."""
    return KINDS[seed % len(KINDS)](seed)


def scored(seeds: Sequence[int], options: dict[str, Any], folder: Path) -> Result:
    """Each medium's scores, as `media`. Its result goes to the folder."""
    folder.mkdir(parents=True, exist_ok=True)
    rows = []
    for seed in seeds:
        ground, began = case(seed), time.process_time()
        with warnings.catch_warnings(action="ignore"):
            found = rw.invert(ground.observed, ground.start, **options)
        row = {"seed": seed, "kind": KINDS[seed % len(KINDS)].__name__, "prior": found.prior}
        row |= {"seconds": time.process_time() - began, "finding": found.verdict.finding}
        rw.io.save(folder / f"{seed}.nc", found, overwrite=True)
        of_density = dataclasses.replace(ground, parameter="density").bounded(found)
        row |= {f"density {key}": value for key, value in of_density.items()}
        rows.append(row | ground.scores(found.medium) | ground.bounded(found))
    return {"media": rows}
