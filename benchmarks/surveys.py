"""Surveys whose receivers are not at their sources, made by Deepwave and inverted from SEG-Y.

The traces come from a grid twice as fine, with a pulse that romwave is not told, and 1 % of noise.
"""

import json
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks import yardstick
from benchmarks.harness import MeasureError, Result, Runner
from benchmarks.tables import Table, pair
from romwave import io

NOISE, TIME_STEP, DECIMATION, DELAY = 0.01, 0.001, 4, 0.2
NAMES = ("streamer-marmousi-east", "streamer-fault", "wells")

CASE = """\
grid = {{ shape = {shape}, spacing = {spacing} }}
physics = {{ walls = {walls} }}
start = {{ speed = {speed}, density = {density} }}
recording = {{ file = "shots.sgy" }}
truth = {{ speed = {{ file = "speed.rsf" }}, density = {{ file = "density.rsf" }} }}  # to score
score = {{ region = {{ z = {z}, x = {x} }} }}
"""


def wells() -> yardstick.Section:
    """A fast bed and a slow body between two wells."""
    z, x = 2.5 * np.indices((481, 361))
    speed = np.where(np.abs(z - 400 - 0.1 * (x - 450)) < 75, 2400.0, 2000.0)
    speed[np.hypot((x - 470) / 170, (z - 780) / 120) < 1] = 1700.0
    return yardstick.Section(
        yardstick.Rock(speed, np.full(speed.shape, 2000.0), (2.5, 2.5)),
        record=0.9,
        shape=(61, 46),
        spacing=20.0,
        fluid=(2000.0, 2000.0),
        floor=0.0,
        frequency=10.0,
        walls="open",
        scored=((100.0, 1100.0), (100.0, 800.0)),
    )


def streamer() -> np.ndarray:
    """[shot, its source and then its receivers, (z, x)]. Those beyond the section are left out."""
    offsets = np.r_[0, np.arange(100.0, 2001.0, 25.0)]
    x = np.arange(200.0, 2701.0, 100.0)[:, None] - offsets
    return np.stack([np.full(x.shape, 50.0), np.where(x >= 100, x, np.nan)], axis=-1)


def crosshole() -> np.ndarray:
    """The same for sources in one well and receivers in the other."""
    receivers = [(z, 840.0) for z in np.arange(60.0, 1141.0, 30.0)]
    return np.array([[(z, 60.0), *receivers] for z in np.arange(60.0, 1141.0, 90.0)])


def fired(times: np.ndarray, peak: float) -> np.ndarray:
    """Ricker's pulse, late, and with a weaker copy after it."""
    phases = (np.pi * (peak * (times - DELAY) - lag) for lag in (0.0, 0.25))
    first, second = ((1 - 2 * x**2) * np.exp(-(x**2)) for x in phases)
    return first + 0.4 * second


def record(section: yardstick.Section, places: np.ndarray, folder: Path) -> Result:
    """Write the traces, the truth and the case."""
    import deepwave
    import torch

    live, spacing = np.isfinite(places[:, 1:, 1]), section.spacing / 2
    nodes = torch.tensor(np.rint(np.nan_to_num(places, nan=100.0) / spacing).astype(int))
    heard = np.unique(nodes[:, 1:].reshape(-1, 2), axis=0, return_inverse=True)
    pulse = fired(np.arange(0, section.record + 2 * DELAY, TIME_STEP), section.frequency)
    top = "pml" if section.walls == "open" else "free"
    output = deepwave.acoustic(
        *(torch.tensor(x, dtype=torch.float32) for x in section.parameters(2).values()),
        spacing,
        TIME_STEP,
        sources={
            "volume_rate": (torch.tensor(pulse).float().repeat(len(nodes), 1, 1), nodes[:, :1])
        },
        receivers={"p": torch.tensor(heard[0]).repeat(len(nodes), 1, 1)},
        accuracy=8,
        pml_width=[20 * (top == "pml"), 20, 20, 20],
        boundary=[top, "pml", "pml", "pml"],
        pml_freq=section.frequency,
    )
    shots = np.nonzero(live)[0]
    samples = output.receivers["p"].numpy()[shots, heard[1].reshape(live.shape)[live], ::DECIMATION]
    noise = np.random.default_rng(0).standard_normal(samples.shape)
    recording = io.Recording(
        samples=samples + NOISE * np.linalg.norm(samples) / np.linalg.norm(noise) * noise,
        sample_interval=DECIMATION * TIME_STEP,
        source_z=places[shots, 0, 0],
        source_x=places[shots, 0, 1],
        receiver_z=places[:, 1:, 0][live],
        receiver_x=places[:, 1:, 1][live],
    )
    folder.mkdir(parents=True, exist_ok=True)
    for name, values in section.parameters().items():
        model = io.Model(values, (section.spacing,) * 2)
        io.write_model(folder / f"{name}.rsf", model, quantity=name, overwrite=True)
    sea = '{ top = "soft", bottom = "open", left = "open", right = "open" }'
    values = {"shape": list(section.shape), "spacing": section.spacing}
    values |= {"walls": '"open"' if top == "pml" else sea}
    values |= dict(zip(("speed", "density"), section.fluid, strict=True))
    values |= {axis: list(ends) for axis, ends in section.region.items()}
    (folder / "case.toml").write_text(CASE.format(**values))
    io.write_traces(folder / "shots.sgy", recording)
    return {}


def run(runner: Runner, machine: Result) -> Iterator[Table]:
    """Each survey by `romwave run`, with no settings. An interrupted run resumes."""
    data, table = runner.public_data(), Table("Deepwave's surveys, with no settings")
    surveys = {
        "streamer-marmousi-east": (yardstick.marmousi(data), streamer()),
        "streamer-fault": (yardstick.fault(data), streamer()),
        "wells": (wells(), crosshole()),
    }
    for name in runner.chosen(NAMES, NAMES):
        section, places = surveys[name]
        if not ((folder := runner.output / name) / "shots.sgy").exists():
            runner("surveys.record", section, places, folder)
        command = ["romwave", "run", str(folder / "case.toml"), "-o", str(folder / "result")]
        if subprocess.run([sys.executable, "-m", *command], stdout=sys.stderr).returncode:
            raise MeasureError(f"romwave run failed on {name}")
        summary = json.loads((folder / "result" / "summary.json").read_text())
        for objective, found in summary["runs"].items():
            table.rows.append(
                {"survey": name, "by": objective, "errors": pair(found["error_ratios"])}
                | {"profile's": pair(summary["depth_profile"]["error_ratios"])}
                | {"fits": "yes" if found["fits"] else "no", "s": found["seconds"]}
            )
    yield table
