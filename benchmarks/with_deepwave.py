"""Deepwave's side: float64, no absorbing layer, no checks of its output, and all cores."""

import functools
import warnings
from collections.abc import Callable
from typing import Any

import deepwave
import numpy as np
import torch

from benchmarks.harness import Result, cores, peak_memory, timed
from benchmarks.leapfrog import Record, channel_traces, critical_courant, points, record
from benchmarks.problems import DENSITY, Setup

# The history is kept at 46 Hz; a product of two waves holds up to about 40 Hz, and would alias.
GRADIENT_INTERVAL = 5
CHANNELS = {"x": "x", "z": "y"}  # Deepwave calls the slow axis of a plane y

torch.set_num_threads(cores())
torch.set_flush_denormal(True)
warnings.simplefilter("ignore")


def _models(setup: Setup) -> list[torch.Tensor]:
    values = {name: torch.tensor(value) for name, value in setup.parameters().items()}
    if not setup.elastic:
        return [values["speed"], values["density"]]
    density = values["density"]
    mu = density * values["s_speed"] ** 2
    return [density * values["p_speed"] ** 2 - 2 * mu, mu, 1 / density]


def _solver(setup: Setup) -> Callable[..., Any]:
    return functools.partial(
        deepwave.elastic if setup.elastic else deepwave.acoustic,
        grid_spacing=setup.spacing,
        accuracy=setup.order,
        pml_width=0,
        courant_number=0.999 * critical_courant(setup.order),
        check_output_finite=False,
    )


def _speed_bound(setup: Setup) -> float:
    """Deepwave's own, which can exceed the top speed. It refuses a lower one."""
    source = torch.zeros(1, 1, 1, dtype=torch.float64), torch.ones(1, 1, 2, dtype=torch.long)
    return _solver(setup)(*_models(setup), dt=1e-6, sources={"x": source}).info.max_vel


def _propagator(setup: Setup, axis: Record) -> Callable[..., dict[str, torch.Tensor]]:
    """From models and a slice of the excitations to velocities [source, point, sample]."""
    pulse, shots, sources, receivers = axis.pulse(), 2 * setup.sensors, {}, {}
    for offset, (name, where) in enumerate(points(setup).items()):
        indices, forces = where.sources(setup.spacing)
        amplitudes = np.zeros((shots, forces.shape[1], axis.count))
        locations = np.full((shots, *indices.shape[1:]), deepwave.IGNORE_LOCATION)
        amplitudes[offset::2], locations[offset::2] = forces[..., None] * pulse, indices
        sources[CHANNELS[name]] = torch.tensor(amplitudes), torch.tensor(locations)
        receivers[CHANNELS[name]] = torch.tensor(where.indices).repeat(shots, 1, 1)

    def run(models: list[torch.Tensor], batch: slice, **options: Any) -> dict[str, torch.Tensor]:
        output = _solver(setup)(
            *models,
            dt=axis.step,
            sources={key: (a[batch], at[batch]) for key, (a, at) in sources.items()},
            receivers={key: at[batch] for key, at in receivers.items()},
            **options,
        )
        if output.info.step_ratio != 1:
            raise ValueError("Deepwave divided the time step, which would slow it unfairly")
        return {name: output.receivers[key] for name, key in CHANNELS.items()}

    return run


def _batches(setup: Setup) -> list[list[slice]]:
    """Ways to split the shots: small batches reuse their memory, and large ones save calls."""
    shots = 2 * setup.sensors
    sizes = sorted({min(shots, size) for size in (2 * cores(), 7 * cores(), shots)})
    return [[slice(first, first + size) for first in range(0, shots, size)] for size in sizes]


def _fastest(job: Callable[[list[slice]], Any], setup: Setup, repeats: int) -> tuple[Result, Any]:
    """The job at its best batch size. Sizes rise, so each one's peak of memory is its own."""
    ways, trials = _batches(setup), []
    job(ways[0][:1])
    for batches in ways:
        seconds = timed(functools.partial(job, batches), 1, warm_up=False)[0]
        trials.append((seconds, peak_memory(), batches))
    first, memory, batches = min(trials, key=lambda trial: trial[0])
    seconds, value = timed(functools.partial(job, batches), max(repeats - 1, 1), warm_up=False)
    return {"seconds": min(first, seconds), "memory": memory, "batch": batches[0].stop}, value


def _traces(setup: Setup, outputs: list[dict[str, torch.Tensor]]) -> np.ndarray:
    samples = {name: torch.cat([out[name] for out in outputs]).numpy() for name in CHANNELS}
    return channel_traces(samples, points(setup))


def data(setup: Setup) -> np.ndarray:
    """The data matrices, at the longest stable step."""
    axis = record(setup, _speed_bound(setup), longest_step=True)
    output = _propagator(setup, axis)(_models(setup), slice(None))
    return axis.data(_traces(setup, [output]), setup.times)


def forward(
    setup: Setup, repeats: int, longest_step: bool = False, times: np.ndarray | None = None
) -> Result:
    """The traces of all shots. Turning them into data matrices is not timed."""
    axis, models = record(setup, _speed_bound(setup), longest_step), _models(setup)
    run = _propagator(setup, axis)
    result, outputs = _fastest(lambda batches: [run(models, b) for b in batches], setup, repeats)
    traces = _traces(setup, outputs)
    if times is not None:
        result["traces"] = np.tensordot(axis.weights(times, matched=False), traces, 1)
    return result | {"data": axis.data(traces, setup.times), "steps": axis.count}


def gradient(setup: Setup, repeats: int) -> Result:
    """The gradient of a weighted sum of the traces, for speed and density on every pixel."""
    axis = record(setup, _speed_bound(setup), multiple=GRADIENT_INTERVAL)
    run, models = _propagator(setup, axis), [m.requires_grad_() for m in _models(setup)]
    weights = DENSITY * axis.data_transposed(setup.cotangent(), setup.times).T
    cotangents = [
        torch.tensor(where.weights.T @ weights[:, offset::2])
        for offset, where in enumerate(points(setup).values())
    ]

    def job(batches: list[slice]) -> np.ndarray:
        for model in models:
            model.grad = None
        for batch in batches:
            output = run(
                models, batch, storage="device", model_gradient_sampling_interval=GRADIENT_INTERVAL
            )
            torch.autograd.backward(list(output.values()), [c[batch] for c in cotangents])
        return np.stack([model.grad.numpy() for model in models])

    result, slopes = _fastest(job, setup, repeats)
    return result | {"gradient": slopes}
