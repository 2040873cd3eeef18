"""Treatments of noise, on the two inclusions with noise of 1 % of the data's norm."""

import dataclasses
from collections.abc import Callable

import jax.numpy as jnp

import romwave as rw
from benchmarks.studies.treatments import ShapedFloor, denoised, halves, made_positive
from benchmarks.studies.trials import Trials
from benchmarks.tables import Table
from romwave.rom.floor import default_floor

BANDS = ["3 Hz", "6 Hz"]
RUNS = [
    {"name": "ROM"},
    {"name": "FWI"},
    {"name": "ROM projected", "objective": "rom", "rank": "auto"},
    {"name": "ROM in bands", "objective": "rom", "bands": BANDS},
    {"name": "ROM then FWI", "objective": ["rom", "fwi"]},
    {"name": "FWI in bands", "objective": "fwi", "bands": BANDS},
    {"name": "Envelope", "objective": ["envelope", "fwi"]},
    {"name": "ROM unweighted", "objective": "factor"},
    {
        "name": "ROM falling floor",
        "objective": "rom",
        "floor": [0.2, 0.04, 0.008],  # the last is the default
        "layers": [34, 34, 34],
        "iterations": 12,
    },
]


def _invert_cleaned(raw: rw.Data, cleaned: rw.Data, start: rw.Medium) -> rw.Result:
    """With the raw data's floor and their sample of noise: cleaned data hide how wrong they are."""
    signal, noise = halves(raw)
    data, floor = rw.Data(cleaned.matrices + noise, raw.survey), default_floor(jnp.asarray(signal))
    return rw.invert(data, start, strategy=rw.Schedule(), floor=floor, grid_correction=False)


TREATED: dict[str, Callable[[rw.Data, rw.Medium], rw.Result]] = {
    "ROM shaped floor": lambda data, start: rw.invert(
        data, start, objective=ShapedFloor.of(data), strategy=rw.Schedule()
    ),
    "ROM made positive": lambda data, start: _invert_cleaned(data, made_positive(data), start),
    "ROM denoised": lambda data, start: _invert_cleaned(
        data, denoised(data, rw.simulate(start, data.survey)), start
    ),
}


def run(trials: Trials) -> Table:
    """Every treatment on the same noise, under a fixed schedule."""
    only = tuple(name for name in trials.only if name not in TREATED)
    if trials.only and not only:
        only = ("ROM",)  # one run of the case makes the data; an empty choice would do them all
    cased = dataclasses.replace(trials, only=only)
    tables = trials.builtin("demo-noisy", inversion={"strategy": "schedule"}, runs=RUNS)
    outcome = cased("noise", tables)
    rows, experiment = list(map(outcome.row, outcome.runs)), outcome.experiment
    truth, start, region = experiment.truth, experiment.start, experiment.case.score.region
    for name, invert in TREATED.items():
        path = trials.output / "noise-treated" / f"{name.lower().replace(' ', '-')}.nc"
        if not path.exists() and name in (trials.only or TREATED):
            path.parent.mkdir(exist_ok=True)
            rw.io.save(path, invert(rw.io.load(outcome.folder / "data.nc"), start))
        if path.exists():
            result = rw.io.load(path)
            seconds = result.history["seconds"]
            cost = {"iterations": len(seconds), "minutes": seconds.sum() / 60}
            rows.append({"run": name} | rw.error_ratios(result.medium, truth, start, region) | cost)
    return Table("Two inclusions with 1 % noise", rows)
