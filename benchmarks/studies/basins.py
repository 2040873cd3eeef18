"""Objectives over the depth and the contrast of a slanted interface, clean and with noise."""

import numpy as np

import romwave as rw
from benchmarks.studies.trials import Trials
from benchmarks.tables import Table
from romwave.io.figures import write_figure

GRID = rw.Grid((81, 57), 25.0)
SLOPE, NOISE = 0.15, 0.01
TRUTH = {"depth": 550.0, "contrast": 1.4}
AXES = {"depth": np.linspace(300, 800, 41), "contrast": np.linspace(1.05, 1.75, 15)}
KINDS = {
    "ROM": rw.RomObjective,
    "FWI": rw.FwiObjective,
    "Envelope": rw.EnvelopeObjective,
    "Transport": rw.TransportObjective,
    "AWI": rw.AwiObjective,
    "Correlation": rw.CorrelationObjective,
}


def medium(depth: float, contrast: float) -> rw.Medium:
    """Water over a faster half-space, whose top lies at this depth under the array's centre."""
    z, x = GRID.mesh()
    below = np.clip((z - depth - SLOPE * (x - x.mean())) / GRID.spacing + 0.5, 0, 1)
    return rw.Acoustic(GRID, 1500 * (1 + (contrast - 1) * below), 1000.0)


def run(trials: Trials) -> Table:
    """The figure, and the counts of local minima."""
    sensors = rw.Sensors(x=np.linspace(100, 1300, 11), z=100.0)
    clean = rw.simulate(medium(**TRUTH), rw.Survey(sensors, rw.GaussianPulse(6.0, 4.0), 28))
    noisy = rw.add_noise(clean, NOISE).matrices
    observed = {"clean": clean, "1 % noise": rw.Data((noisy + noisy.mT) / 2, clean.survey)}
    objectives = {
        f"{a} {b}": make(data) for b, data in observed.items() for a, make in KINDS.items()
    }
    found = rw.map_basins(objectives, medium, AXES)
    found["depth"].attrs["units"] = "m"
    maps = {b: found.rename({f"{a} {b}": a for a in KINDS})[list(KINDS)] for b in observed}
    path = trials.output / "basins.png"
    write_figure(path, rw.plot.basins(maps, truth=TRUTH), overwrite=True)
    rows = [{"data": b} | {a: maps[b][a].attrs["local_minima"] for a in KINDS} for b in maps]
    return Table("Local minima over a slanted interface", rows, [f"The figure is {path}."])
