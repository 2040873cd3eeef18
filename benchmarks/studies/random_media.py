"""Seeded random media, with data from a finer grid and 1 % of noise, inverted with no settings.

They show how often the defaults succeed, and whether the verdict knows.
"""

import json
import warnings
from typing import Any

import numpy as np

import romwave as rw
from benchmarks.studies.trials import Outcome, Tables, Trials
from benchmarks.tables import Table

SEEDS = range(2000, 2040)  # the rules for noise were chosen on seeds below these
WRONG_PULSES = 8  # of the media are inverted again, with a pulse that is too high or too low
SPEED, DENSITY, FREQUENCY = 1500.0, 1000.0, 6.0
WIDTH, WAVELENGTH = 1100.0, 190.0  # the wavelength in the start, at the top frequency

Shapes = list[dict[str, Any]]


def _material(random: np.random.Generator, may_be_slow: bool = False) -> dict[str, float]:
    """A speed and a density that are each 1.15 to 1.45 times the start's, or as much less."""
    speed, density = random.uniform(1.15, 1.45, 2) ** random.choice([1, 1, -1], 2)
    speed = max(speed, 0.8) if may_be_slow else max(speed, 1 / speed)
    return {"speed": float(SPEED * speed), "density": float(DENSITY * density)}


def _beds(random: np.random.Generator, x: list[float], relief: np.ndarray) -> Shapes:
    """A bed, and the half-space under it."""
    top = random.uniform(230, 290) + relief - relief.min()
    bottom = top + WAVELENGTH * random.uniform(0.7, 1.1)
    return [
        {"kind": "layer", "x": x, "top": depths.tolist()} | _material(random)
        for depths in (top, bottom)
    ]


def _dipping(random: np.random.Generator) -> Shapes:
    dip = np.radians(random.choice([-1, 1]) * random.uniform(6, 15))
    return _beds(random, [0.0, WIDTH], np.array([0, WIDTH * np.tan(dip)]))


def _fault(random: np.random.Generator) -> Shapes:
    at, throw = random.uniform(350, 700), random.choice([-1, 1]) * random.uniform(60, 150)
    x = [0.0, at, at + random.uniform(20, 80), WIDTH]
    return _beds(random, x, np.array([0, 0, throw, throw]))


def _discs(random: np.random.Generator, xs: tuple[float, ...], z: float) -> Shapes:
    return [
        {
            "kind": "disc",
            "x": x + random.uniform(-40, 40),
            "z": z + random.uniform(-70, 70),
            "radius": WAVELENGTH * random.uniform(0.45, 0.7),
        }
        | _material(random, may_be_slow=True)
        for x in xs
    ]


KINDS = {
    "fault": _fault,
    "inclusions": lambda random: _discs(random, (350, 750), 440),
    "dipping": _dipping,
    "ring": lambda random: _discs(random, (430, 670), 550),
}


def case(seed: int) -> Tables:
    """The four kinds take turns."""
    kind, background = list(KINDS)[seed % 4], {"speed": SPEED, "density": DENSITY}
    sensors = {"kind": "line", "x": [75, WIDTH - 75], "z": 50, "number": 10}
    shape, region = [33, 45], {"z": [200, 650], "x": [150, WIDTH - 150]}
    if kind == "ring":
        sensors = {"kind": "ring", "x": 550, "z": 550, "radius": 500, "number": 14}
        shape, region = [45, 45], {"z": [250, 850], "x": [250, 850]}
    return {
        "title": f"Random medium {seed}: {kind}",
        "grid": {"shape": shape, "spacing": 25},
        "physics": {"walls": "open"},
        "truth": background | {"subcells": 4, "shapes": KINDS[kind](np.random.default_rng(seed))},
        "start": background,
        "survey": {
            "num_steps": 19,
            "sensors": sensors | {"quantity": "pressure"},
            "pulse": {"kind": "ricker", "frequency": FREQUENCY},
        },
        "data": {"refine": 2, "noise": 0.01, "seed": seed},
        "score": {"region": region},
        "runs": [{"name": "Default"}],
    }


def _scored(outcome: Outcome) -> dict[str, Any]:
    found, profile = outcome.runs["Default"], outcome.summary["depth_profile"]["error_ratios"]
    return found["error_ratios"] | {"profile": profile["speed"], "fits": found["fits"]}


def _with_a_wrong_pulse(outcome: Outcome, index: int) -> dict[str, Any]:
    """Its data, inverted as if their pulse were 15 % higher or lower."""
    path, experiment = outcome.folder / "wrong-pulse.json", outcome.experiment
    if not path.exists():
        data = rw.io.load(outcome.folder / "data.nc")
        old, truth, start = data.survey, experiment.truth, experiment.start
        pulse = rw.RickerPulse(FREQUENCY * (1.15, 0.87)[index // 4 % 2])
        survey = rw.Survey(old.sensors, pulse, old.num_steps, time_step=old.time_step)
        with warnings.catch_warnings(action="ignore"):
            result = rw.invert(rw.Data(data.matrices, survey), start)
        ratios = rw.error_ratios(result.medium, truth, start, experiment.case.score.region)
        path.write_text(json.dumps(_scored(outcome) | ratios | {"fits": result.fits}))
    return json.loads(path.read_text())


def run(trials: Trials) -> Table:
    """Successes beat the best depth-only profile in speed."""
    outcomes = [trials(f"random/{seed}", case(seed)) for seed in SEEDS]
    groups = {kind: list(map(_scored, outcomes[index::4])) for index, kind in enumerate(KINDS)}
    groups["all"] = list(map(_scored, outcomes))
    groups["wrong pulse"] = [_with_a_wrong_pulse(outcomes[i], i) for i in range(WRONG_PULSES)]
    table = Table(
        f"{len(SEEDS)} random media", notes=["Errors are medians. Flagged: does not fit."]
    )
    for name, scores in groups.items():
        row = {k: float(np.median([s[k] for s in scores])) for k in ("speed", "density", "profile")}
        for label, good in (("successes", True), ("failures", False)):
            some = [s for s in scores if (s["speed"] < s["profile"]) == good]
            row |= {label: len(some), f"{label} flagged": sum(not s["fits"] for s in some)}
        table.rows.append({"media": name} | row)
    return table
