"""Invert another solver's shot gathers from the command line, and print the speed error ratio.

    python benchmarks/deepwave_gathers.py [FOLDER]

Deepwave makes the gathers, on a grid twice as fine as romwave's, with absorbing sides, a pulse that
romwave is not told, and white noise. An interrupted run resumes. It needs `pip install deepwave`.
"""

import argparse
import json
import subprocess
import sys
from pathlib import Path

import numpy as np

from romwave import io

SPACING, SHAPE = 10.0, (101, 161)
SENSOR_X, SENSOR_Z = np.arange(200.0, 1401.0, 80.0), 40.0
TIME_STEP, DURATION, DECIMATION = 0.001, 2.0, 4
DENSITY, NOISE, TARGET = 1000.0, 0.01, 0.5

CASE = """\
title = "Shot gathers from Deepwave"

[grid]
shape = [51, 81]
spacing = "20 m"

[physics]
walls = "open"

[start]
speed = "1500 m/s"
density = "1000 kg/m3"

[recording]
file = "shots.sgy"
renew = true

[inversion]
fixed = "density"

[truth]  # for the score only
speed = { file = "speed.sgy" }
density = "1000 kg/m3"

[score]
region = { z = [340, 900], x = [300, 1300] }
show_depth_profile = true
"""


def true_speed() -> np.ndarray:
    """Water, with a fast lens and a slow one above a dipping floor."""
    z, x = SPACING * np.indices(SHAPE)
    speed = np.where(z > 700 + 0.15 * (x - 800), 1800.0, 1500.0)
    speed[np.hypot((x - 580) / 160, (z - 470) / 60) < 1] = 1750.0
    speed[np.hypot((x - 1050) / 130, (z - 540) / 55) < 1] = 1320.0
    return speed


def berlage_pulse(times: np.ndarray) -> np.ndarray:
    """A causal, ringing pulse of no mean, which starts late."""
    t = np.maximum(times - 0.04, 0)
    return np.gradient(t**3 * np.exp(-38 * t) * np.sin(2 * np.pi * 5.5 * t), times)


def shot_gathers(speed: np.ndarray) -> io.Recording:
    """Every sensor injects volume in turn, while all record pressure."""
    import deepwave
    import torch

    number = len(SENSOR_X)
    nodes = torch.tensor([[round(SENSOR_Z / SPACING), round(x / SPACING)] for x in SENSOR_X])
    pulse = berlage_pulse(np.arange(0, DURATION, TIME_STEP))
    pulse = torch.tensor(pulse / np.abs(pulse).max(), dtype=torch.float32)
    output = deepwave.acoustic(
        torch.tensor(speed, dtype=torch.float32),
        torch.full(SHAPE, DENSITY),
        SPACING,
        TIME_STEP,
        sources={"volume_rate": (pulse.repeat(number, 1, 1), nodes[:, None])},
        receivers={"p": nodes.repeat(number, 1, 1)},
        accuracy=8,
        pml_width=30,
        pml_freq=7.0,
    )
    samples = output.receiver_amplitudes_p.numpy().reshape(number**2, -1)[:, ::DECIMATION]
    noise = np.random.default_rng(0).standard_normal(samples.shape)
    return io.Recording(
        samples=samples + NOISE * np.linalg.norm(samples) / np.linalg.norm(noise) * noise,
        sample_interval=DECIMATION * TIME_STEP,
        source_x=np.repeat(SENSOR_X, number),
        source_z=np.array(SENSOR_Z),
        receiver_x=np.tile(SENSOR_X, number),
        receiver_z=np.array(SENSOR_Z),
    )


def main() -> int:
    """Make what the folder lacks, invert, and return 0 if the target is met."""
    parser = argparse.ArgumentParser(description=(__doc__ or "").splitlines()[0])
    parser.add_argument("folder", nargs="?", type=Path, default=Path("out/deepwave-gathers"))
    folder = parser.parse_args().folder
    folder.mkdir(parents=True, exist_ok=True)
    if not (folder / "shots.sgy").exists():
        model = io.Model(true_speed(), (SPACING, SPACING))
        io.write_model(folder / "speed.sgy", model, quantity="speed", overwrite=True)
        io.write_traces(folder / "shots.sgy", shot_gathers(model.values))
    (folder / "case.toml").write_text(CASE)

    command = ["run", str(folder / "case.toml"), "-o", str(folder / "result")]
    subprocess.run([sys.executable, "-m", "romwave", *command], check=True)
    summary = json.loads((folder / "result" / "summary.json").read_text())
    ratios = {name: run["error_ratios"]["speed"] for name, run in summary["runs"].items()}
    ratios["best depth-only profile"] = summary["depth_profile"]["error_ratios"]["speed"]
    for name, ratio in ratios.items():
        print(f"speed error ratio, {name}: {ratio:.2f}")
    return int(next(iter(ratios.values())) > TARGET)


if __name__ == "__main__":
    sys.exit(main())
