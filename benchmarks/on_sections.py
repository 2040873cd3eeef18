"""romwave on the yardstick's sections."""

import dataclasses
import logging
from pathlib import Path
from typing import Any

import numpy as np

import romwave as rw
from benchmarks.harness import Result, timed
from benchmarks.yardstick import Section
from romwave.grid.region import Ranges, Region


def medium(section: Section, refinement: int = 1) -> rw.Medium:
    """The true medium."""
    values = section.parameters(refinement)
    grid = rw.Grid(values["speed"].shape, section.spacing / refinement)
    return rw.Acoustic(grid, walls=section.walls, **values)


def start(section: Section) -> rw.Medium:
    """Fluid everywhere."""
    return rw.Acoustic(rw.Grid(section.shape, section.spacing), *section.fluid, walls=section.walls)


def survey(section: Section) -> rw.Survey:
    """The sensors, the pulse and the record."""
    sensors = rw.Sensors(x=np.linspace(*section.line), z=section.depth, quantity="pressure")
    pulse = rw.RickerPulse(section.frequency)
    return rw.Survey(sensors, pulse, round(section.record / rw.Survey(sensors, pulse, 2).time_step))


def low_cut(section: Section) -> rw.Survey:
    """The survey with a pulse that has nothing below half its peak frequency."""
    usual, step = survey(section), 1 / (12 * section.frequency)
    shares = np.fft.rfftfreq(96, step) / section.frequency
    spectrum = shares**2 * np.exp(-(shares**2)) * np.sin(np.pi * np.clip(shares - 0.5, 0, 0.5)) ** 2
    samples = np.fft.fftshift(np.fft.irfft(spectrum)) * np.hanning(97)[:-1] ** 0.5
    pulse = rw.SampledPulse(samples, step, start=-48 * step, max_frequency=3 * section.frequency)
    return rw.Survey(usual.sensors, pulse, usual.num_steps, time_step=usual.time_step)


def logged(
    observed: rw.Data | rw.io.Recording, first: rw.Medium, options: dict[str, Any], stem: Path
) -> tuple[rw.Result, Result]:
    """An inversion that logs to `stem`.log: its result, and what it took."""
    stem.parent.mkdir(parents=True, exist_ok=True)
    logging.getLogger("romwave").setLevel(logging.INFO)
    logging.getLogger("romwave").addHandler(logging.FileHandler(f"{stem}.log", "w"))
    seconds, found = timed(lambda: rw.invert(observed, first, **options), 1, warm_up=False)
    names = (name.removesuffix("Objective").upper() for name in found.settings["objective"])
    course = {"by": " then ".join(names), "finding": found.verdict.finding}
    return found, course | {"iterations": len(found.history["objective"]), "seconds": seconds}


def bounded(found: rw.Result, truth: rw.Medium, name: str, nodes: np.ndarray) -> dict[str, float]:
    """The share of some nodes that the bounds hold, and their mean width over the rms error."""
    media = found.low, found.high, found.medium, truth
    low, high, estimate, true = (np.asarray(item.parameters[name])[nodes] for item in media)
    width = np.mean(high - low) / np.sqrt(np.mean((estimate - true) ** 2))
    return {"held": float(np.mean((low <= true) & (true <= high))), "width": float(width)}


def keep(found: rw.Result, truth: rw.Medium, region: Ranges, stem: Path) -> None:
    """Save a result as `stem`.nc, and draw it beside the truth in `stem`.png."""
    rw.io.save(f"{stem}.nc", found, overwrite=True)
    rw.plot.comparison(found, truth=truth, region=region).savefig(f"{stem}.png")


def unaided(section: Section, trial: dict[str, Any], stem: Path) -> Result:
    """An inversion with no settings, and its scores beside those of the truth's own profile.

    Args:
        trial: How it departs from the usual one: `noise`, `objective`, `low_cut`, the rock's
            `quality`, and the `start_quality` from which that is inverted.
        stem: Of the result's file, its figure and its log.
    """
    fine, truth, first = medium(section, 2), medium(section), start(section)
    if "quality" in trial:
        fine, truth = (
            m.replace(quality=np.where(m.grid.mesh()[0] < section.floor, np.inf, trial["quality"]))
            for m in (fine, truth)
        )
    if "start_quality" in trial:
        first = first.replace(quality=trial["start_quality"])
    data = rw.simulate(fine, (low_cut if "low_cut" in trial else survey)(section))
    data = rw.add_noise(data, trial["noise"], seed=3) if "noise" in trial else data
    found, course = logged(data, first, {"objective": trial.get("objective")}, stem)
    keep(found, truth, section.region, stem)
    inside = slice(*section.region["x"])
    means = truth.to_xarray().sel(x=inside).mean("x")
    profile = truth.replace(**{name: means[name].values[:, None] for name in ("speed", "density")})
    errors = [rw.error_ratios(m, truth, first, section.region) for m in (found.medium, profile)]
    course |= bounded(found, truth, "speed", Region.of(first.grid, section.region).mask)
    return course | {"errors": errors[0], "profile": errors[1]}


def forward(section: Section, repeats: int, sides: str = "open", dtype: str = "float64") -> Result:
    """The data on the inversion's grid, with another kind of side in place of the open ones."""
    walls = {side: sides if kind == "open" else kind for side, kind in medium(section).walls}
    truth, array = medium(dataclasses.replace(section, walls=walls)), survey(section)
    compute = rw.Compute(dtype=dtype)
    seconds, matrices = timed(
        lambda: np.asarray(rw.simulate(truth, array, compute=compute).matrices), repeats
    )
    return {"seconds": seconds, "data": matrices, "times": array.times}
