"""The gradient of shot gathers under the user's own `jit`, on the survey of OpenFWI's maps."""

import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from benchmarks.harness import Result, Runner, timed
from benchmarks.tables import Table

NODES, SPACING, FREQUENCY, TIME_STEP, SAMPLES = 70, 10.0, 15.0, 1e-3, 1000
SHOTS, ROW, DENSITY = (0, 17, 34, 52, 69), 1, 1000.0


def _speed() -> np.ndarray:
    z, x = np.indices((NODES, NODES))
    return np.float32(2000 + 500 * np.clip((z + 4 * np.sin(x / 9)) // 12, 0, 5))


def measured(gradient: Callable[[], Any], repeats: int) -> Result:
    """The best time of a gradient, its mean processor time, and its values."""
    values = np.asarray(gradient())
    began = time.process_time()
    seconds, _ = timed(gradient, repeats, warm_up=False)
    processor = (time.process_time() - began) / repeats
    return {"seconds": seconds, "processor": processor, "gradient": values}


def with_romwave(samples: int, repeats: int) -> Result:
    """Of the traces' energy, by the speed."""
    import jax

    import romwave as rw

    grid, compute = rw.Grid((NODES, NODES), SPACING, order=4), rw.Compute(dtype="float32")
    sources, receivers = (
        rw.Sensors(x=SPACING * np.array(nodes), z=SPACING * ROW, quantity="pressure")
        for nodes in (SHOTS, range(NODES))
    )
    pulse = rw.RickerPulse(FREQUENCY)
    steps = round(samples * TIME_STEP / rw.Survey(sources, pulse, 1).time_step)
    survey = rw.Survey(sources, pulse, steps, receivers=receivers)

    def energy(speed: jax.Array) -> jax.Array:
        medium = rw.Acoustic(grid, speed, DENSITY, walls="open")
        traces = rw.simulate_traces(medium, survey, sample_interval=TIME_STEP, compute=compute)
        return (traces.samples**2).sum()

    gradient, speed = jax.jit(jax.grad(energy)), _speed()
    return measured(lambda: np.asarray(gradient(speed)), repeats)


def with_deepwave(samples: int, repeats: int) -> Result:
    """The same, by the same equations."""
    import deepwave
    import torch

    def nodes(columns: Any) -> torch.Tensor:
        return torch.tensor([[ROW, column] for column in columns])

    pulse = deepwave.wavelets.ricker(FREQUENCY, samples, TIME_STEP, 1.2 / FREQUENCY)

    def gradient() -> torch.Tensor:
        speed = torch.tensor(_speed(), requires_grad=True)
        traces = deepwave.acoustic(
            speed,
            torch.full(speed.shape, DENSITY),
            SPACING,
            TIME_STEP,
            sources={"volume_rate": (pulse.repeat(len(SHOTS), 1, 1), nodes(SHOTS)[:, None])},
            receivers={"p": nodes(range(NODES)).repeat(len(SHOTS), 1, 1)},
            accuracy=4,
            pml_freq=FREQUENCY,
        ).receiver_amplitudes_p
        return torch.autograd.grad((traces**2).sum(), speed)[0]

    return measured(gradient, repeats)


def side_by_side(runner: Runner, module: str, samples: int) -> tuple[list[Result], list[Result]]:
    """The rows of a module's gradients by romwave and by Deepwave, and their measures."""
    samples = samples // 10 if runner.quick else samples
    names = ["romwave", *(peer for peer in runner.peers if peer == "deepwave")]
    found = {name: runner(f"{module}.with_{name}", samples, runner.repeats) for name in names}
    rows = [
        {"by": name, "seconds": result["seconds"], "processor seconds": result["processor"]}
        | {"ratio": found["romwave"]["processor"] / result["processor"]}
        for name, result in found.items()
    ]
    return rows, list(found.values())


def run(runner: Runner, _: Result) -> Iterator[Table]:
    """Both times, and their ratio."""
    rows = side_by_side(runner, "gathers", SAMPLES)[0]
    yield Table("The gradient of 5 gathers of 70 traces, at order 4 in float32", rows)
