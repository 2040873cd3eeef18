"""A default inversion in 3-D: dipping beds and a lens, under a patch of 16 hydrophones.

Spacing, pulse and sides are those of the marine sections. With fewer nodes the cube stays the same,
and the frequency falls with them. The data come from a grid twice as fine.
"""

import itertools
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.harness import Result, Runner
from benchmarks.tables import Table, pair

NODES, SIDE, FREQUENCY, RECORD = 48, 1175.0, 6.0, 1.0
WALLS = {"top": "soft"} | dict.fromkeys(("bottom", "left", "right", "front", "back"), "open")
WATER, FLOOR = (1500.0, 1000.0), 200.0
# The depth of each bed's top under the middle, its slopes along y and x, and its speed.
BEDS = (
    (FLOOR, 0.0, 0.0, 1700.0),
    (335.0, 0.08, 0.18, 2000.0),
    (540.0, 0.12, 0.25, 2300.0),
    (740.0, 0.15, 0.30, 2650.0),
)
LENS_CENTRE, LENS_RADII, LENS_SPEED = (435.0, 560.0, 620.0), (70.0, 170.0, 210.0), 2600.0
LINE, DEPTH = SIDE / 2 + 200.0 * (np.arange(4) - 1.5), 50.0
SCORED = {"z": (225.0, 800.0), "y": (300.0, 875.0), "x": (300.0, 875.0)}
SAMPLES = 3  # along each side of a cell, over which the model is averaged


def _model(z: np.ndarray, y: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The speed, and a density that follows Gardner's rule."""
    speed = np.array(BEDS[0][3])
    for top, along_y, along_x, value in BEDS[1:]:
        below = z > top + along_y * (y - SIDE / 2) + along_x * (x - SIDE / 2)
        speed = np.where(below, value, speed)
    axes = zip((z, y, x), LENS_CENTRE, LENS_RADII, strict=True)
    lens = sum(((place - centre) / radius) ** 2 for place, centre, radius in axes) < 1
    speed = np.where(lens, LENS_SPEED, speed)
    return np.where(z < FLOOR, WATER[0], speed), np.where(z < FLOOR, WATER[1], 310 * speed**0.25)


def parameters(nodes: int) -> dict[str, np.ndarray]:
    """Each cell's mean density and mean compliance, as a speed and a density."""
    line, spacing = np.linspace(0, SIDE, nodes, retstep=True)
    compliance, density = np.zeros((2, nodes, nodes, nodes))
    offsets = spacing * (np.arange(SAMPLES) - (SAMPLES - 1) / 2) / SAMPLES
    for shifts in itertools.product(offsets, repeat=3):
        speed, mass = _model(*np.ix_(*(line + shift for shift in shifts)))
        compliance += 1 / (mass * speed**2) / SAMPLES**3
        density += mass / SAMPLES**3
    return {"speed": (compliance * density) ** -0.5, "density": density}


def experiment(nodes: int) -> tuple:
    """The true medium, the start and the survey."""
    import romwave as rw

    grid = rw.Grid((nodes,) * 3, SIDE / (nodes - 1))
    x, y = (places.ravel() for places in np.meshgrid(LINE, LINE))
    sensors = rw.Sensors(x=x, y=y, z=DEPTH, quantity="pressure")
    pulse = rw.RickerPulse(FREQUENCY * (nodes - 1) / (NODES - 1))
    survey = rw.Survey(sensors, pulse, round(RECORD / rw.Survey(sensors, pulse, 2).time_step))
    truth = rw.Acoustic(grid, walls=WALLS, **parameters(nodes))
    return truth, rw.Acoustic(grid, *WATER, walls=WALLS), survey


def observed(nodes: int, path: Path) -> Result:
    """Simulate the data, and save them."""
    import romwave as rw

    path.parent.mkdir(parents=True, exist_ok=True)
    rw.io.save(path, rw.simulate(experiment(2 * nodes - 1)[0], experiment(nodes)[2]))
    return {}


def inverted(nodes: int, path: Path, stem: Path) -> Result:
    """An inversion with no settings, and its scores beside those of the truth's own profile."""
    import romwave as rw
    from benchmarks import on_sections
    from romwave.grid.region import Region

    (truth, start, _), began = experiment(nodes), time.process_time()
    found, course = on_sections.logged(rw.io.load(path), start, {}, stem)
    course["processor"] = time.process_time() - began
    on_sections.keep(found, truth, SCORED, stem)
    means = truth.to_xarray().sel({axis: slice(*SCORED[axis]) for axis in "yx"}).mean(["y", "x"])
    profile = truth.replace(**{name: means[name].values[:, None, None] for name in truth.units})
    errors = [rw.error_ratios(medium, truth, start, SCORED) for medium in (found.medium, profile)]
    course |= on_sections.bounded(found, truth, "speed", Region.of(start.grid, SCORED).mask)
    return course | {"errors": errors[0], "profile": errors[1]}


def run(runner: Runner, _: Result) -> Iterator[Table]:
    """The scores. The data stay in the output folder, where a later run finds them."""
    nodes = runner.nodes or (12 if runner.quick else NODES)
    stem = runner.output / "volume" / f"nodes-{nodes}"
    path = Path(f"{stem}-data.nc")
    if not path.exists():
        runner("volume.observed", nodes, path)
    found = runner("volume.inverted", nodes, path, stem)
    row = {"errors": pair(found["errors"]), "profile's": pair(found["profile"])}
    row |= {name: found[name] for name in ("by", "finding", "held", "width", "iterations")}
    row |= {"s": found["seconds"], "processor s": found["processor"], "GB": found["memory"] / 1e9}
    notes = [
        "Errors are of speed, density. The profile is the truth's lateral mean.",
        f"Delete {path} to simulate the data again.",
    ]
    yield Table(f"Dipping beds and a lens, on {nodes}^3 nodes with 16 shots", [row], notes)
