"""Seeded random media, inverted from a constant start with default settings."""

from typing import Any

import numpy as np

from benchmarks.studies.trials import Tables, Trials
from benchmarks.tables import Table

NUMBER = 20
SUCCESS = 0.5  # a speed error ratio below this
SPEED, DENSITY, WIDTH = 1500.0, 1000.0, 1400.0
WAVELENGTH = 150.0  # in the start, at frequency + bandwidth
BANDS = ["3 Hz", "6 Hz"]

Shapes = list[dict[str, Any]]


def _material(random: np.random.Generator, may_be_slow: bool = False) -> dict[str, float]:
    """A speed and a density that are each 1.2 to 1.5 times the start's, or as much less."""
    speed, density = random.uniform(1.2, 1.5, 2) ** random.choice([1, 1, -1], 2)
    speed = speed if may_be_slow else max(speed, 1 / speed)
    return {"speed": float(SPEED * speed), "density": float(DENSITY * density)}


def _beds(random: np.random.Generator, x: list[float], relief: np.ndarray) -> Shapes:
    """A bed, and the half-space under it."""
    top = random.uniform(280, 380) + relief - relief.min()
    bottom = top + WAVELENGTH * random.uniform(1, 1.8)
    return [
        {"kind": "layer", "x": x, "top": depths.tolist()} | _material(random)
        for depths in (top, bottom)
    ]


def _layers(random: np.random.Generator) -> Shapes:
    return _beds(random, np.linspace(0, WIDTH, 4).tolist(), np.cumsum(random.uniform(-70, 70, 4)))


def _fault(random: np.random.Generator) -> Shapes:
    at, throw = random.uniform(450, 900), random.choice([-1, 1]) * random.uniform(60, 150)
    x = [0.0, at, at + random.uniform(20, 80), WIDTH]
    return _beds(random, x, np.array([0, 0, throw, throw]))


def _inclusions(random: np.random.Generator) -> Shapes:
    return [
        {
            "kind": "disc",
            "x": random.uniform(low, low + 200),
            "z": random.uniform(420, 600),
            "radius": WAVELENGTH * random.uniform(0.6, 1.1),
        }
        | _material(random, may_be_slow=True)
        for low in (330, 870)
    ]


def case(seed: int) -> Tables:
    """Layers, a fault and inclusions take turns."""
    kind = (_layers, _fault, _inclusions)[seed % 3]
    background = {"speed": SPEED, "density": DENSITY}
    return {
        "title": f"Random medium {seed}",
        "grid": {"shape": [57, 57], "spacing": WIDTH / 56},
        "truth": background | {"subcells": 4, "shapes": kind(np.random.default_rng(seed))},
        "start": background,
        "survey": {
            "num_steps": 24,
            "sensors": {"kind": "line", "x": [100, 1300], "z": 100, "number": 11},
            "pulse": {"kind": "gaussian", "frequency": 6, "bandwidth": 4},
        },
        "score": {"region": {"z": [225, 800], "x": [100, 1300]}},
        "runs": [
            {"name": "ROM"},
            {"name": "FWI"},
            {"name": "ROM in bands", "objective": "rom", "bands": BANDS},
            {"name": "FWI in bands", "objective": "fwi", "bands": BANDS},
            {"name": "Envelope", "objective": ["envelope", "fwi"]},
        ],
    }


def run(trials: Trials) -> Table:
    """Each objective's median error ratios, and its share of successes."""
    outcomes = [trials(f"random/{seed}", case(seed)) for seed in range(NUMBER)]
    table = Table(f"{NUMBER} random media")
    scores = {
        name: [item.runs[name]["error_ratios"] for item in outcomes]
        for name in outcomes[0].runs
        if all(name in item.runs for item in outcomes)
    }
    scores["best depth-only"] = [item.summary["depth_profile"]["error_ratios"] for item in outcomes]
    for name, ratios in scores.items():
        medians = {f"median {k}": float(np.median([r[k] for r in ratios])) for k in ratios[0]}
        successes = sum(ratio["speed"] < SUCCESS for ratio in ratios)
        table.rows.append({"run": name} | medians | {"successes": f"{successes} of {NUMBER}"})
    return table
