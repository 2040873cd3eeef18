"""Compare `simulate_shots` with Deepwave's scalar and elastic traces, with no factor fitted.

    python benchmarks/deepwave_traces.py

Both get the same grid, eighth-order differences and absorbing sides. Deepwave's time step is short
enough for its error not to count. It needs `pip install deepwave`.
"""

import sys

import deepwave
import numpy as np
import torch

import romwave as rw

SPACING, SHAPE, STEP, KEPT = 10.0, (70, 90), 2.5e-4, 16
TIMES, TARGET = STEP * np.arange(3200), 0.01
FREQUENCY, DELAY = 10.0, 0.15
SOURCE = np.array([[12, 20]])  # nodes, as [z, x]
RECEIVERS = np.array([[z, x] for z in (8, 55) for x in range(10, 85, 12)])
GRID, CELL = rw.Grid(SHAPE, SPACING), SPACING**2
OPTIONS = {"grid_spacing": SPACING, "dt": STEP, "accuracy": 8, "pml_width": 30}
OPTIONS |= {"pml_freq": FREQUENCY}


def structure() -> np.ndarray:
    """From 0 to about 1: a dipping interface, and a lens above it."""
    z, x = GRID.mesh()
    lens = np.exp(-((z - 250) ** 2 + (x - 560) ** 2) / 70**2)
    return (1 + np.tanh((z - 400 - 40 * np.tanh((x - 450) / 120)) / 15)) / 2 + 0.6 * lens


def sensors(nodes: np.ndarray, axis: str | None) -> rw.Sensors:
    """Of pressure, or of a velocity, which Deepwave keeps half a cell on along its own axis."""
    z, x = SPACING * (nodes + np.array([axis == "z", axis == "x"]) / 2).T
    if axis is None:
        return rw.Sensors(x=x, z=z, quantity="pressure")
    return rw.Sensors(x=x, z=z, direction=np.eye(2)["xz".index(axis)])


def scalar() -> tuple[np.ndarray, np.ndarray]:
    """Deepwave's source f, in one cell, is a rate of volume of minus the integral of f over rho."""
    speed, density, pulse = 2000 + 800 * structure(), 1000.0, rw.RickerPulse(FREQUENCY, delay=DELAY)
    phase = np.pi * FREQUENCY * (TIMES - DELAY)
    slope = np.pi * FREQUENCY * phase * (4 * phase**2 - 6) * np.exp(-(phase**2))
    fired = torch.tensor(-density * slope / CELL)[None, None], torch.tensor(SOURCE)[None]
    theirs = deepwave.scalar(
        torch.tensor(speed),
        sources={"u": fired},
        receivers={"u": torch.tensor(RECEIVERS)[None]},
        **OPTIONS,
    )
    medium = rw.Acoustic(GRID, speed, density, walls="open")
    ours = rw.simulate_shots(
        medium, sensors(SOURCE, None), pulse, sensors(RECEIVERS, None), TIMES[::KEPT]
    )
    return np.asarray(ours.samples)[..., 0], theirs.receivers["u"][0].numpy().T[::KEPT]


def elastic() -> tuple[np.ndarray, np.ndarray]:
    """Its force is per volume of one cell, and its velocities are half a step early."""
    shape, pulse = structure(), rw.RickerPulse(FREQUENCY, delay=DELAY)
    rock = 3000 + 900 * shape, 1700 + 600 * shape, 2000 + 400 * shape
    fired = torch.tensor(np.array(pulse(TIMES)) / CELL)[None, None], torch.tensor(SOURCE)[None]
    theirs = deepwave.elastic(
        *deepwave.vpvsrho_to_lambmubuoyancy(*map(torch.tensor, rock)),
        sources={"y": fired},
        receivers=dict.fromkeys("xy", torch.tensor(RECEIVERS)[None]),
        **OPTIONS,
    )
    medium, heard = rw.Elastic(GRID, *rock, walls="open"), [sensors(RECEIVERS, a) for a in "xz"]
    ours = rw.simulate_shots(medium, sensors(SOURCE, "z"), pulse, heard, TIMES[::KEPT] - STEP / 2)
    samples = torch.cat([theirs.receivers[axis][0] for axis in "xy"]).numpy().T
    return np.asarray(ours.samples)[..., 0], samples[::KEPT]


def main() -> int:
    """Print the relative differences, and return 0 if every trace meets the target."""
    worst = 0.0
    for compare in (scalar, elastic):
        ours, theirs = compare()
        errors = np.linalg.norm(ours - theirs, axis=0) / np.linalg.norm(theirs, axis=0)
        whole, worst = np.linalg.norm(ours - theirs) / np.linalg.norm(theirs), max(worst, *errors)
        print(f"{compare.__name__}: {whole:.3%} in all, and {errors.max():.3%} in the worst trace")
    return int(worst > TARGET)


if __name__ == "__main__":
    sys.exit(main())
