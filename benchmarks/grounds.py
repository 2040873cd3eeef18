"""Small surveys beyond the paper's setting: sensors in unknown ground, and strong contrasts.

A seed changes the medium. All data but OpenFWI's come from a grid twice as fine as the inversion's.
`openfwi` and `land` read the folder `openfwi` of the public data, and `gas` the folder `models`.
"""

import dataclasses
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy.ndimage import map_coordinates

import romwave as rw
from benchmarks import on_sections, yardstick
from benchmarks.harness import Result

Field = Callable[[np.ndarray, np.ndarray], np.ndarray]  # of z and x

TRACE_NOISE = 0.02  # over each trace's own standard deviation
MAP_SPACING = 10.0  # of OpenFWI's maps, and of its receivers


@dataclasses.dataclass(frozen=True)
class Ground:
    """What `rw.invert` is given, and what its result is held against.

    Attributes:
        parameter: The one that is scored.
        scored: The nodes at which it is.
        options: All that the inversion is told.
    """

    observed: rw.Data | rw.io.Recording
    start: rw.Medium
    truth: rw.Medium
    parameter: str
    scored: np.ndarray
    options: dict[str, Any] = dataclasses.field(default_factory=dict)

    @property
    def box(self) -> dict[str, tuple[float, float]]:
        """The ranges that hold the scored nodes, which a figure outlines and scores."""
        z, x = (mesh[self.scored] for mesh in self.truth.grid.mesh())
        return {"z": (z.min(), z.max()), "x": (x.min(), x.max())}

    def scores(self, estimate: rw.Medium) -> dict[str, float]:
        """The error ratio, that of the truth's mean at each depth, and the mean absolute error."""
        found, start, truth = (
            np.asarray(medium.parameters[self.parameter])
            for medium in (estimate, self.start, self.truth)
        )
        profile = np.ma.array(truth, mask=~self.scored).mean(axis=1, keepdims=True).filled(0)
        after, flat, before = ((values - truth)[self.scored] for values in (found, profile, start))
        return {
            "error": float(np.linalg.norm(after) / np.linalg.norm(before)),
            "profile": float(np.linalg.norm(flat) / np.linalg.norm(before)),
            "mean": float(np.abs(after).mean()),
        }

    def bounded(self, result: rw.Result) -> dict[str, float]:
        """What a result's bounds hold of the truth, and how wide they are."""
        return on_sections.bounded(result, self.truth, self.parameter, self.scored)


def cell_means(field: Field, grid: rw.Grid) -> np.ndarray:
    (z, x), parts = grid.mesh(), yardstick.SAMPLES
    offsets = grid.spacing * (np.arange(parts) - (parts - 1) / 2) / parts
    return np.mean([field(z + down, x + along) for down in offsets for along in offsets], axis=0)


def _cell_speeds(speed: Field, grid: rw.Grid) -> np.ndarray:
    """Those of each cell's mean compliance, where the density is constant."""
    return cell_means(lambda z, x: speed(z, x) ** -2.0, grid) ** -0.5


def refined(grid: rw.Grid) -> rw.Grid:
    shape = tuple(2 * size - 1 for size in grid.shape)
    return rw.Grid(shape, grid.spacing / 2, origin=tuple(grid.origin))


def _survey(
    sources: rw.Sensors, pulse: rw.RickerPulse, seconds: float, receivers: rw.Sensors | None = None
) -> rw.Survey:
    steps = round(seconds / rw.Survey(sources, pulse, 2).time_step)
    return rw.Survey(sources, pulse, steps, receivers=receivers)


def _surface_recording(
    medium: rw.Medium,
    pulse: rw.RickerPulse,
    seconds: float,
    shots: np.ndarray,
    receivers: np.ndarray,
    seed: int,
    *,
    vertical: bool = False,
    scatter: float = 0.0,
) -> rw.io.Recording:
    """Noisy traces along z = 0, which say nothing of their pulse.

    Args:
        shots, receivers: Their positions along x.
        vertical: Whether both act along z alone.
        scatter: The standard deviation of the logarithm of their gains.
    """
    direction, component = ([0.0, 1.0], "z") if vertical else (None, None)
    firing, listening = (rw.Sensors(x=x, z=0.0, direction=direction) for x in (shots, receivers))
    traces = rw.simulate_traces(medium, _survey(firing, pulse, seconds, listening))
    random = np.random.default_rng(seed)
    gains = [np.exp(scatter * random.normal(size=len(x))) for x in (receivers, shots)]
    samples = np.asarray(traces.samples) * np.outer(*gains)  # [time, receiver, shot]
    samples += TRACE_NOISE * samples.std(axis=0) * random.normal(size=samples.shape)
    return rw.io.Recording(
        samples=samples.reshape(len(samples), -1).T,
        sample_interval=traces.sample_interval,
        start_time=traces.start,
        source_x=np.tile(shots, len(receivers)),
        source_z=0.0,
        receiver_x=np.repeat(receivers, len(shots)),
        receiver_z=0.0,
        source_component=component,
        receiver_component=component,
    )


def openfwi(data: Path) -> Ground:
    """The published traces of one of OpenFWI's CurveFault maps (Deng et al., 2022)."""
    with np.load(data / "openfwi" / "curvefault_0.npz") as file:
        traces, speed = file["traces"], file["speed"].astype(float)
    shots, length, receivers = traces.shape
    columns = np.round(np.linspace(0, receivers - 1, shots))
    recording = rw.io.Recording(
        samples=traces.swapaxes(1, 2).reshape(-1, length),
        sample_interval=1e-3,
        source_x=np.repeat(MAP_SPACING * columns, receivers),
        source_z=MAP_SPACING,
        receiver_x=np.tile(MAP_SPACING * np.arange(receivers), shots),
        receiver_z=MAP_SPACING,
    )
    start = rw.Acoustic(rw.Grid(speed.shape, MAP_SPACING), 2000.0, 1000.0, walls="open")
    truth, everywhere = start.replace(speed=speed), np.ones(speed.shape, bool)
    return Ground(recording, start, truth, "speed", everywhere, {"fixed": "density"})


def land(data: Path, seed: int = 0, factor: float = 1.0) -> Ground:
    """Fourteen sensors within one of five CurveFault maps. The start has its speed at the top."""
    with np.load(data / "openfwi" / "curvefault_maps.npz") as file:
        chosen = file["speed"][(seed + 3) % 5].astype(float)

    def speed(z: np.ndarray, x: np.ndarray) -> np.ndarray:
        return map_coordinates(chosen, [z / MAP_SPACING, x / MAP_SPACING], order=1, mode="nearest")

    def medium(grid: rw.Grid) -> rw.Medium:
        return rw.Acoustic(grid, _cell_speeds(speed, grid), 1000.0, walls="open")

    grid = rw.Grid((48, 48), 15.0)
    sensors = rw.Sensors(x=np.linspace(30, 675, 14), z=15.0, quantity="pressure")
    observed = rw.simulate(medium(refined(grid)), _survey(sensors, rw.RickerPulse(12.0), 0.6))
    start = rw.Acoustic(grid, factor * float(np.median(chosen[0])), 1000.0, walls="open")
    z, _ = grid.mesh()
    return Ground(observed, start, medium(grid), "speed", z <= 600, {"fixed": "density"})


def soil(seed: int = 0, factor: float = 1.0) -> Ground:
    """A hammer and geophones on a soft layer, over ground that stiffens and has a soft pocket.

    `factor` scales both speeds of the start, so that Poisson's ratio stays.
    """
    dip, pocket_z, pocket_x = np.random.default_rng(seed).uniform([-0.05, 3.5, 14], [0.05, 5, 32])
    walls = {"top": "free", "bottom": "open", "left": "open", "right": "open"}

    def s_speed(z: np.ndarray, x: np.ndarray) -> np.ndarray:
        beds = np.where(z < 3 + dip * (x - 23), 160, 250 + 8 * z)
        pocket = np.exp(-(((z - pocket_z) / 1.8) ** 2) - ((x - pocket_x) / 5) ** 2)
        return beds * (1 - 0.3 * pocket)

    def medium(grid: rw.Grid, shear: np.ndarray | float) -> rw.Medium:
        return rw.Elastic(grid, 11 * shear / 5, shear, 1800.0, walls=walls)

    grid = rw.Grid((17, 53), 1.0, origin=(0, -3))
    truth, fine = (medium(g, _cell_speeds(s_speed, g)) for g in (grid, refined(grid)))
    pulse = rw.RickerPulse(19.0, delay=0.06)
    shots, geophones = np.arange(1.0, 46, 4), np.arange(0.0, 47, 2)
    observed = _surface_recording(
        fine, pulse, 0.5, shots, geophones, seed, vertical=True, scatter=0.2
    )
    z, x = grid.mesh()
    start, scored = medium(grid, factor * 200.0), (z <= 8) & (x >= 4) & (x <= 42)
    return Ground(observed, start, truth, "s_speed", scored, {"fixed": "density"})


def radar(seed: int = 0, factor: float = 1.0) -> Ground:
    """Antennas on soil with a dry lens and a wet bed. The start has the air, whatever `factor`."""
    dip, lens_z, lens_x = np.random.default_rng(seed).uniform([-0.1, 0.3, 0.7], [0.1, 0.45, 1.7])

    def permittivity(z: np.ndarray, x: np.ndarray) -> np.ndarray:
        beds = np.where(z < 0.7 + dip * (x - 1.2), 5.0 + z, 9.0)
        return np.where(np.hypot((z - lens_z) / 0.1, (x - lens_x) / 0.25) < 1, 3.5, beds)

    def under_air(grid: rw.Grid, below: Field) -> rw.Medium:
        values = cell_means(lambda z, x: np.where(z < 0, 1.0, below(z, x)), grid)
        return rw.Electromagnetic(grid, values, walls="open")

    grid = rw.Grid((29, 49), 0.05, origin=(-0.2, 0))
    truth, fine = (under_air(g, permittivity) for g in (grid, refined(grid)))
    shots, antennas = np.linspace(0.15, 2.25, 8), np.linspace(0.1, 2.3, 23)
    pulse = rw.RickerPulse(250e6, delay=5e-9)
    observed = _surface_recording(fine, pulse, 32e-9, shots, antennas, seed)
    start = under_air(grid, lambda z, x: np.full_like(z, factor * 4.5))
    z, x = grid.mesh()
    return Ground(observed, start, truth, "permittivity", (z > 0) & (z < 1) & (abs(x - 1.2) < 1))


def skull(seed: int = 0, factor: float = 1.0) -> Ground:
    """A ring of 32 elements in water, round 7 mm of bone and a brain with two lesions.

    `factor` scales the start within the scored disc, and leaves the water at the ring.
    """
    half_z, half_x = np.random.default_rng(seed).uniform([0.052, 0.044], [0.058, 0.050])

    def head(z: np.ndarray, x: np.ndarray, brain: Any, bone: float, water: float) -> np.ndarray:
        within = [np.hypot(z / (half_z + more), x / (half_x + more)) < 1 for more in (0, 0.007)]
        return np.select(within, [brain, bone], water)

    def density(z: np.ndarray, x: np.ndarray) -> np.ndarray:
        return head(z, x, 1040.0, 1850.0, 1000.0)

    def compliance(z: np.ndarray, x: np.ndarray) -> np.ndarray:
        fast, slow = np.hypot(z - 0.015, x + 0.012) < 0.012, np.hypot(z + 0.02, x - 0.012) < 0.01
        speed = head(z, x, 1540.0 + 80 * fast - 60 * slow, 2800.0, 1500.0)
        return 1 / (density(z, x) * speed**2)

    def medium(grid: rw.Grid) -> rw.Medium:
        mass = cell_means(density, grid)
        return rw.Acoustic(grid, (cell_means(compliance, grid) * mass) ** -0.5, mass, walls="open")

    grid = rw.Grid((57, 57), 3.5e-3, origin=(-0.098, -0.098))
    angles = np.linspace(0, 2 * np.pi, 32, endpoint=False)
    ring = rw.Sensors(x=0.09 * np.cos(angles), z=0.09 * np.sin(angles), quantity="pressure")
    survey = rw.Survey(ring, rw.GaussianPulse(48e3, 32e3), 30)
    scored = np.hypot(*grid.mesh()) < 0.08
    start = rw.Acoustic(grid, 1500 * np.where(scored, factor, 1.0), 1000.0, walls="open")
    return Ground(rw.simulate(medium(refined(grid)), survey), start, medium(grid), "speed", scored)


def gas(data: Path, seed: int = 0) -> Ground:
    """A marine section with slow pockets and 1 % of noise. Its density ignores its speed."""
    with np.load(data / "models" / "bp_gas.npz") as file:
        speed, spacing = file["speed"] * 1500.0 / 2800, tuple(file["spacing"])
    density = 1950 + 120 * np.sin(np.indices(speed.shape)[0] / 7)
    rock = yardstick.Rock(speed, density, spacing, (260.0, 600.0 - 150 * (seed % 4)))
    return _marine(yardstick.Section(rock, record=1.7))


def miniature(seed: int = 0, factor: float = 1.0) -> Ground:
    """A tiny section. It needs no files, and only shows that all works."""
    ground = _marine(yardstick.miniature(), seed)
    start = ground.start.replace(speed=ground.start.speed * np.where(ground.scored, factor, 1.0))
    return dataclasses.replace(ground, start=start)


def _marine(section: yardstick.Section, noise_seed: int = 3) -> Ground:
    clean = rw.simulate(on_sections.medium(section, 2), on_sections.survey(section))
    start, truth = on_sections.start(section), on_sections.medium(section)
    (z, x), ((top, bottom), (left, right)) = start.grid.mesh(), section.scored
    scored = (z >= top) & (z <= bottom) & (x >= left) & (x <= right)
    return Ground(rw.add_noise(clean, 0.01, seed=noise_seed), start, truth, "speed", scored)


MAKERS: dict[str, Callable[..., Ground]] = {
    make.__name__: make for make in (openfwi, land, soil, radar, skull, gas, miniature)
}


def unaided(name: str, variant: dict[str, Any], trial: dict[str, Any], stem: Path) -> Result:
    """An inversion with a ground's own options, and its scores.

    Args:
        variant: The arguments of the ground's function. A `factor` scales the start.
        trial: Further options of `rw.invert`.
        stem: Of the result's file, its figure and its log.
    """
    ground = MAKERS[name](**variant)
    found, course = on_sections.logged(ground.observed, ground.start, ground.options | trial, stem)
    on_sections.keep(found, ground.truth, ground.box, stem)
    return (
        course
        | ground.scores(found.medium)
        | ground.bounded(found)
        | {"parameter": ground.parameter}
    )
