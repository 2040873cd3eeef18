"""JAX's default device, timed on made-up media and held against the same host's CPU.

The report has these parts for each precision, in seconds and bytes. One that fails leaves its
message there.

- `limits`: the rates of a large matrix product and of a copy.
- `derivatives`: data and a gradient on a section of 65 x 113 nodes, with their times and their
  differences from the CPU's in float64.
- `volume`, `plane`: cell updates a second at order 8, on 256^3 nodes and on 1,000 x 3,000, and
  their share of the copy's rate.
- `inversion`, `cpu inversion`: that section's default inversion with compilation and again
  without, its error, and whether it repeats bit for bit.
"""

import functools
import importlib.metadata
import math
import platform
import time
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np

from romwave import __version__
from romwave.diagnostics.rates import best_time, copy_rate, product_rate
from romwave.grid.grid import Grid
from romwave.inverse.objectives.base import FwiObjective
from romwave.inverse.one_call import invert
from romwave.inverse.result import error_ratios
from romwave.physics.acoustic import Acoustic
from romwave.solver.compute import Compute, real_type
from romwave.solver.contour import data_contour
from romwave.solver.plan import plan
from romwave.solver.response import build_setup, propagate, state_bytes
from romwave.solver.sharing import num_cores
from romwave.solver.simulate import simulate
from romwave.survey.data import Data
from romwave.survey.pulses import RickerPulse
from romwave.survey.sensors import Sensors
from romwave.survey.survey import Survey

Figures = dict[str, Any]

SPACING, FREQUENCY, WATER = 25.0, 6.0, (1500.0, 1000.0)
SEA = {"top": "soft", "bottom": "open", "left": "open", "right": "open"}


class Size(NamedTuple):
    """A grid, with the shots and the time steps of its survey."""

    shape: tuple[int, ...]
    shots: int
    num_steps: int


class Sizes(NamedTuple):
    """Those of the inverted section, of two bare time loops, and of a product and a copy."""

    section: Size
    volume: Size
    plane: Size
    matrix: int
    copied: int
    iterations: int | None = None


FULL = Sizes(
    Size((65, 113), 24, 29), Size((256,) * 3, 2, 160), Size((1000, 3000), 32, 160), 8192, 2**28
)
TINY = Sizes(Size((24, 30), 3, 10), Size((12,) * 3, 1, 2), Size((24, 30), 3, 2), 64, 2**12, 1)


def _survey(size: Size) -> Survey:
    """A line of hydrophones below the top."""
    x = SPACING * np.linspace(4, size.shape[-1] - 5, size.shots)
    y = SPACING * size.shape[1] / 2 if len(size.shape) == 3 else None
    sensors = Sensors(x=x, y=y, z=2 * SPACING, quantity="pressure")
    return Survey(sensors, RickerPulse(FREQUENCY), size.num_steps)


def _beds(size: Size, refinement: int = 1) -> Acoustic:
    """Dipping beds and a slow lens, under water."""
    grid = Grid([refinement * (n - 1) + 1 for n in size.shape], SPACING / refinement)
    z, x = grid.mesh()
    across, below = x / x.max(), z - 10 * SPACING
    depth = below - 150 * across
    speed = 1700 + 0.7 * below + 120 * np.tanh(3 * np.sin(depth / 45))
    speed -= 250 * np.exp(-(((below - 350) / 70) ** 2) - ((across - 0.6) / 0.1) ** 2)
    rock = (1 + np.tanh(below / SPACING)) / 2
    values = (a + rock * (b - a) for a, b in zip(WATER, (speed, 310 * speed**0.25), strict=True))
    return Acoustic(grid, *values, walls=SEA)


def _difference(found: Any, wanted: Any) -> float:
    return float(np.linalg.norm(found - wanted) / np.linalg.norm(wanted))


class Trial:
    """The measures of one device. Each gives plain values, in seconds and bytes."""

    def __init__(self, sizes: Sizes, memory: float | None) -> None:
        self._sizes, self._memory = sizes, memory
        self._survey = _survey(sizes.section)

    def parts(self, dtypes: list[str]) -> dict[str, Callable[[], Figures]]:
        """The measures by name, the quickest first."""
        kinds = self.limits, self.derivatives, self.volume, self.plane, self.inversion
        measures = {
            f"{kind.__name__} {dtype}": functools.partial(
                kind, Compute(dtype=dtype, memory=self._memory)
            )
            for kind in kinds
            for dtype in dtypes
        }
        return {"machine": self.machine, **measures, "cpu inversion": self.cpu_inversion}

    def machine(self) -> Figures:
        """What is measured."""
        device = jax.devices()[0]
        return {
            "device": device.device_kind,
            "backend": " ".join(device.client.platform_version.split()),
            "host": platform.platform(),
            "cores": num_cores(),
            "romwave": __version__,
            "jax": importlib.metadata.version("jax"),
        }

    def limits(self, compute: Compute) -> Figures:
        """What the device does at best."""
        rate = product_rate(self._sizes.matrix, real_type(compute))
        return {"operations_per_second": rate, "copied_bytes_per_second": self._bandwidth}

    def derivatives(self, compute: Compute) -> Figures:
        """The section's data, and a gradient under `jit`, beside the CPU's in float64."""
        found, figures = self._derivatives(compute), {}
        for name, (seconds, value) in found.items():
            cpu_seconds, wanted = self._cpu_derivatives[name]
            figures |= {
                f"{name}_seconds": seconds,
                f"{name}_cpu_seconds": cpu_seconds,
                f"{name}_difference": _difference(value, wanted),
            }
        return figures

    def volume(self, compute: Compute) -> Figures:
        """The time loop in 3-D."""
        return self._time_loop(self._sizes.volume, compute)

    def plane(self, compute: Compute) -> Figures:
        """The time loop in 2-D."""
        return self._time_loop(self._sizes.plane, compute)

    def inversion(self, compute: Compute) -> Figures:
        """A default inversion, first with its compilation and then again."""
        (first, before), (figures, speed) = self._inverted(compute), self._inverted(compute)
        return figures | {
            "first_seconds": first["seconds"],
            "repeats": np.array_equal(before, speed),
        }

    def cpu_inversion(self) -> Figures:
        """The same in float64, once."""
        with jax.default_device(jax.devices("cpu")[0]):
            return self._inverted(Compute(memory=self._memory))[0]

    @functools.cached_property
    def _bandwidth(self) -> float:
        return copy_rate(self._sizes.copied)

    @functools.cached_property
    def _observed(self) -> np.ndarray:
        return np.asarray(simulate(_beds(self._sizes.section, 2), self._survey).matrices)

    def _derivatives(self, compute: Compute) -> dict[str, tuple[float, np.ndarray]]:
        medium, shots = _beds(self._sizes.section), self._sizes.section.shots
        silence = np.zeros((self._survey.num_steps + 1, shots, shots))
        objective = FwiObjective(Data(silence, self._survey))
        slope = eqx.filter_jit(jax.grad(lambda medium: objective(medium, compute=compute)))
        jobs = {
            "data": lambda: simulate(medium, self._survey, compute=compute).matrices,
            "gradient": lambda: slope(medium).speed,
        }
        return {name: best_time(lambda job=job: np.asarray(job())) for name, job in jobs.items()}

    def _inverted(self, compute: Compute) -> tuple[Figures, np.ndarray]:
        start = Acoustic(Grid(self._sizes.section.shape, SPACING), *WATER, walls=SEA)
        data = Data(self._observed, self._survey)
        began = time.perf_counter()
        with warnings.catch_warnings(action="ignore"):  # `fits` says the same
            result = invert(data, start, iterations=self._sizes.iterations, compute=compute)
        seconds = time.perf_counter() - began
        error = error_ratios(result.medium, _beds(self._sizes.section), start)["speed"]
        course = {"iterations": len(result.history["objective"]), "fits": bool(result.fits)}
        speed = np.asarray(result.medium.parameters["speed"])
        return {"seconds": seconds, "error": error} | course, speed

    @functools.cached_property
    def _cpu_derivatives(self) -> dict[str, tuple[float, np.ndarray]]:
        with jax.default_device(jax.devices("cpu")[0]):
            return self._derivatives(Compute())

    def _time_loop(self, size: Size, compute: Compute) -> Figures:
        """Between walls, at order 8. The bound is to read and write each field once a step."""
        medium, survey = Acoustic(Grid(size.shape, SPACING), *WATER), _survey(size)
        dtype, sides = real_type(compute), plan(medium, survey, None, compute)
        setup = build_setup(medium, survey, sides, [data_contour(survey, dtype)], dtype)
        seconds, _ = best_time(lambda: propagate(setup, None, compute))
        rate = int(setup.clocks[0].count) * size.shots / seconds
        return {
            "shape": list(size.shape),
            "shots": size.shots,
            "seconds": seconds,
            "cell_updates_per_second": rate * math.prod(size.shape),
            "share_of_bandwidth": rate * 2 * state_bytes(setup.scheme) / self._bandwidth,
        }
