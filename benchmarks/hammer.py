"""The gradient of hammer shots on soil with a free surface, under the user's own `jit`.

Grid and survey are those of the ground `soil`. Each code has its own default absorbing layers.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks.gathers import measured, side_by_side
from benchmarks.harness import Result, Runner
from benchmarks.problems import difference
from benchmarks.tables import Table

SHAPE, SPACING, ORDER, DENSITY = (17, 53), 1.0, 8, 1800.0
FREQUENCY, DELAY, TIME_STEP, SAMPLES = 19.0, 0.06, 5e-4, 1000
SHOTS, GEOPHONES = range(4, 49, 4), range(3, 50, 2)


def _speeds() -> np.ndarray:
    """Those of P and of S waves: a soft layer, over ground that stiffens."""
    z, x = SPACING * np.indices(SHAPE)
    shear = np.where(z < 3 + 0.04 * (x - 26), 160, 250 + 8 * z)
    return np.float32([2.2 * shear, shear])


def with_romwave(samples: int, repeats: int) -> Result:
    """Of the traces' energy, by both speeds."""
    import jax

    import romwave as rw

    grid, compute = rw.Grid(SHAPE, SPACING, order=ORDER), rw.Compute(dtype="float32")
    walls = {"top": "free", "bottom": "open", "left": "open", "right": "open"}
    sources, receivers = (
        rw.Sensors(x=SPACING * np.array(nodes), z=0.0, direction=[0.0, 1.0])
        for nodes in (SHOTS, GEOPHONES)
    )
    pulse, times = rw.RickerPulse(FREQUENCY, delay=DELAY), TIME_STEP * np.arange(samples)

    def energy(speeds: jax.Array) -> jax.Array:
        medium = rw.Elastic(grid, *speeds, DENSITY, walls=walls)
        traces = rw.simulate_shots(medium, sources, pulse, receivers, times, compute=compute)
        return jax.numpy.log(((1e6 * traces.samples) ** 2).sum())

    gradient, speeds = jax.jit(jax.grad(energy)), _speeds()
    return measured(lambda: np.asarray(gradient(speeds)), repeats)


def with_deepwave(samples: int, repeats: int) -> Result:
    """The same, under a row of vacuum."""
    import deepwave
    import torch

    def nodes(columns: Any) -> torch.Tensor:
        return torch.tensor([[0, column] for column in columns])

    pulse = deepwave.wavelets.ricker(FREQUENCY, samples, TIME_STEP, DELAY)

    def gradient() -> torch.Tensor:
        speeds = torch.tensor(_speeds(), requires_grad=True)
        values = torch.cat([speeds, torch.full((1, *SHAPE), DENSITY)])
        traces = deepwave.elastic(
            *deepwave.vpvsrho_to_lambmubuoyancy(*torch.nn.functional.pad(values, (0, 0, 1, 0))),
            SPACING,
            TIME_STEP,
            sources={"y": (pulse.repeat(len(SHOTS), 1, 1), nodes(SHOTS)[:, None])},
            receivers={"y": nodes(GEOPHONES).repeat(len(SHOTS), 1, 1)},
            accuracy=ORDER,
            pml_width=[0, 20, 20, 20],
            pml_freq=FREQUENCY,
        ).receiver_amplitudes_y
        return torch.autograd.grad(((1e6 * traces) ** 2).sum().log(), speeds)[0]

    return measured(gradient, repeats)


def run(runner: Runner, _: Result) -> Iterator[Table]:
    """Both times, and their ratio."""
    rows, found = side_by_side(runner, "hammer", SAMPLES)
    yield Table("The gradient of 12 hammer shots on soil, at order 8 in float32", rows)
    if len(found) > 1 and not runner.quick:
        # Deepwave's surface lies half a cell higher, so the two differ node by node.
        ours, theirs = (np.sum(result["gradient"] * _speeds()) for result in found)
        checks = Table("Agreement on soil")
        checks.check("the slope as all speeds grow alike", difference(theirs, ours), 0.05)
        yield checks
