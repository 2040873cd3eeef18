"""Deepwave on a marine section: float32, its own absorbing layer, and all cores."""

import functools
import warnings
from collections.abc import Callable
from typing import Any

import deepwave
import numpy as np
import torch

from benchmarks.harness import Result, cores, timed
from benchmarks.leapfrog import Record, critical_courant, lagrange
from benchmarks.problems import difference
from benchmarks.yardstick import Section

ORDER = 8
WIDTHS = (6, 8, 10, 12, 14, 16, 20, 24, 32, 48)
REACH = 1.2  # periods from the centre of Ricker's pulse, beyond which it is below 2e-5

torch.set_num_threads(cores())
torch.set_flush_denormal(True)
warnings.simplefilter("ignore")


def _ricker(peak: float, omega: np.ndarray) -> np.ndarray:
    ratio = omega / (2 * np.pi * peak)
    return 2 / (np.pi**0.5 * peak) * ratio**2 * np.exp(-(ratio**2))


def _solver(section: Section, width: int, padding: int, dtype: torch.dtype) -> Callable[..., Any]:
    models = [
        torch.tensor(np.pad(values, [(0, padding), (padding, padding)], "edge"), dtype=dtype)
        for values in section.parameters().values()
    ]
    return functools.partial(
        deepwave.acoustic,
        *models,
        grid_spacing=section.spacing,
        accuracy=ORDER,
        pml_width=[0, width, width, width],
        boundary=["free", "pml", "pml", "pml"],
        pml_freq=section.frequency,
        courant_number=0.999 * critical_courant(ORDER),
        check_output_finite=False,
    )


def _record(section: Section, end: float) -> Record:
    """The shortest record that yields the data, at Deepwave's own limit of stability."""
    source = torch.zeros(1, 1, 1), torch.ones(1, 1, 2, dtype=torch.long)
    info = _solver(section, 6, 0, torch.float32)(dt=1e-9, sources={"volume_rate": source}).info
    step = 0.99 * critical_courant(ORDER) * section.spacing / (2**0.5 * info.max_vel)
    reach = REACH / section.frequency
    count = int(np.ceil((end + 2 * reach) / step))
    return Record(step, -reach, count, functools.partial(_ricker, section.frequency))


def _job(
    section: Section, axis: Record, width: int, padding: int, dtype: torch.dtype
) -> tuple[Callable[[int], torch.Tensor], np.ndarray]:
    """From a number of shots at a time to the pressures, and each sensor's weights on these."""
    size, solver = section.shape[1] + 2 * padding, _solver(section, width, padding, dtype)
    along = np.linspace(*section.line) / section.spacing + padding
    weights = np.array([lagrange(x, size, ORDER) for x in along])
    row, used = round(section.depth / section.spacing), np.flatnonzero(weights.any(axis=0))
    own = np.argsort(weights == 0, axis=1, kind="stable")[:, : ORDER + 2]
    rates = np.take_along_axis(weights, own, 1)[..., None] * axis.pulse() / section.spacing**2
    sources = torch.tensor(rates, dtype=dtype), torch.tensor(np.stack([0 * own + row, own], -1))
    receivers = torch.tensor(np.stack([0 * used + row, used], -1)).repeat(len(along), 1, 1)

    def run(batch: int) -> torch.Tensor:
        found = []
        for shots in (slice(first, first + batch) for first in range(0, len(along), batch)):
            output = solver(
                dt=axis.step,
                sources={"volume_rate": tuple(x[shots] for x in sources)},
                receivers={"p": receivers[shots]},
            )
            if output.info.step_ratio != 1:
                raise ValueError("Deepwave divided the time step, which would slow it unfairly")
            found.append(output.receivers["p"])
        return torch.cat(found)

    return run, weights[:, used]


def forward(section: Section, times: np.ndarray, accuracy: float, repeats: int) -> Result:
    """The time with the narrowest layer that is accurate enough. Making data matrices is free."""
    axis, shots = _record(section, times[-1]), section.line[2]
    modulus = section.fluid[1] * section.fluid[0] ** 2

    def data(run: Callable[[int], torch.Tensor], weights: np.ndarray) -> np.ndarray:
        return axis.data((weights @ run(shots).double().numpy()).T / modulus, times)

    reach = section.parameters()["speed"].max() * axis.step * axis.count / section.spacing
    wanted = data(*_job(section, axis, 20, int(reach / 2), torch.float64))
    for width in WIDTHS:
        run, weights = _job(section, axis, width, 0, torch.float32)
        if (error := difference(data(run, weights), wanted)) <= accuracy:
            break
    sizes = {min(shots, size) for size in (2 * cores(), 6 * cores(), shots)}
    seconds, batch = min((timed(functools.partial(run, n), repeats)[0], n) for n in sizes)
    found = {"seconds": seconds, "batch": batch, "width": width, "steps": axis.count}
    return found | {"error": error, "data": wanted}
