"""Public field records, from their instruments' files by `romwave init` and `romwave run`.

The cases state facts of the surveys, and no tuning. What the authors found only scores the results.
"""

import json
import re
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import signal

from benchmarks.harness import MeasureError, Result, Runner
from benchmarks.tables import Table
from romwave import io
from romwave.observe.trace_fit import correlations_of

PICKED = [14.0, 12.9, 12.6, 12.2, 12.2, 11.9, 12.1]  # level rays' permittivity at 6 to 12 m
TOP_SOIL, ECHO = 0.101e9, 95e-9  # the ground wave's speed, and the time of the reflection
FREQUENCIES = np.array([24.0, 28, 32, 36, 40])
EVERY_FOURTH = "left_out.shot=" + ",".join(map(str, range(1003, 1025, 4)))

SURVEYS = {
    "crosshole": (
        *("--physics", "radar", "--traces", "{data}/field/crosshole/t0102.rd3"),
        *("--sources", "x=2.976, z=0.535", "--receivers", "x=0, z=0.665"),
        *("--time-zero", "{data}/field/crosshole/av0102.rd3", "--air-distance", "2.976"),
    ),
    "oysand": (
        *("--physics", "elastic", "--traces", "{data}/field/oysand/*_forward.dat"),
        *("--sources", "-10,-15,-20,-30", "--receivers", "0:2"),
    ),
    "line": (
        *("--physics", "elastic", "--traces", "{data}/seg2/first_24_shots.tar.xz"),
        *("--receivers", "{data}/seg2/geometry.csv"),
        *("--set", "select.channel=1-24", "--set", EVERY_FOURTH),
    ),
    "gather": (
        *("--physics", "radar", "--traces", "{data}/field/radar/XLINE00.DT1"),
        *("--sources", "0", "--receivers", "0.6:0.1"),
    ),
}


class Trial(NamedTuple):
    """A survey, with constants in place of the suggested start's profiles, or an objective."""

    survey: str
    constants: tuple[tuple[str, float], ...] = ()
    objective: str | None = None


UNIFORM = ("s_speed", 200.0), ("p_speed", 1000.0)
TRIALS = {name: Trial(name) for name in SURVEYS} | {
    "crosshole-8": Trial("crosshole", (("permittivity", 8.0),)),
    "crosshole-16": Trial("crosshole", (("permittivity", 16.0),)),
    "line-rom": Trial("line", objective="rom"),
    "line-constant": Trial("line", UNIFORM),
    "line-constant-rom": Trial("line", UNIFORM, "rom"),
}


def run(runner: Runner, machine: Result) -> Iterator[Table]:
    """Each trial, which resumes if it was interrupted."""
    data, table = runner.public_data("field"), Table("Field records, with no tuning")
    for name in runner.chosen(TRIALS, TRIALS):
        trial, folder = TRIALS[name], runner.output / f"field-{name}"
        case, result = folder / "case.toml", folder / "result"
        folder.mkdir(parents=True, exist_ok=True)
        facts = [word.replace("{data}", str(data)) for word in SURVEYS[trial.survey]]
        _romwave(runner, "init", str(case), "--overwrite", *facts)
        case.write_text(_changed(case.read_text(), trial, runner.quick))
        _romwave(runner, "run", str(case), "-o", str(result))
        (found,) = json.loads((result / "summary.json").read_text())["runs"].values()
        scores = runner("field.score", trial.survey, result / found["file"], data)
        del scores["memory"]
        table.rows.append({"record": name} | scores | {"s": found["seconds"]})
    yield table


def _romwave(runner: Runner, *words: str) -> None:
    command = [sys.executable, "-m", "romwave", *words]
    if subprocess.run(command, env=runner.environment(), stdout=sys.stderr).returncode:
        raise MeasureError(f"romwave {words[0]} failed on {words[1]}")


def _changed(case: str, trial: Trial, quick: bool) -> str:
    for name, value in trial.constants:
        profile = rf"^{name}( = .*|\.z = \[[^]]*\]\n{name}\.values = \[[^]]*\])"
        case = re.sub(profile, f"{name} = {value}", case, flags=re.MULTILINE)
    case += "\n[inversion]\n"
    if trial.objective:
        case += f'objective = "{trial.objective}"\n'
    return case + ("iterations = 1\n" if quick else "")


def score(survey: str, path: Path, data: Path) -> Result:
    """A stored result and its start against the reference, and on the traces left out."""
    result = io.load(path)
    measure = {"crosshole": _picks, "oysand": _curve, "line": _line, "gather": _gather}[survey]
    both = (result.start, result.traces.at_start()), (result.medium, result.traces)
    start, found = (measure(medium, traces, data) for medium, traces in both)
    scores = result.traces.scores()
    return {"start": start, "result": found} | {
        f"{key}, left out": f"{scores[f'start_{key}']:.2f} to {scores[key]:.2f}"
        for key in ("misfit", "correlation")
    }


def _worst(found: Any, wanted: Any) -> str:
    errors = np.divide(found, wanted) - 1
    return f"{errors.min():+.1%} to {errors.max():+.1%}"


def _profile(medium: Any, name: str, left: float, right: float) -> np.ndarray:
    x = medium.grid.coordinates("x")
    return np.asarray(medium.parameters[name])[:, (x >= left) & (x <= right)].mean(axis=1)


def _picks(medium: Any, traces: Any, data: Path) -> str:
    z, profile = medium.grid.coordinates("z"), _profile(medium, "permittivity", 0, 2.976)
    return _worst([profile[np.abs(z - depth) <= 0.5].mean() for depth in range(6, 13)], PICKED)


def _curve(medium: Any, traces: Any, data: Path) -> str:
    """The fundamental mode of the mean profile under the spread, by disba."""
    import disba

    lengths, speeds = np.loadtxt(data / "field/oysand/Oysand_dc.txt", skiprows=1)[:, :2].T
    scored, layers = (lengths >= 4) & (lengths <= 25), np.ones(medium.grid.shape[0])
    layers[0] = 0.5
    profiles = [_profile(medium, name, 0, 46) / 1e3 for name in ("p_speed", "s_speed", "density")]
    solver = disba.PhaseDispersion(layers * medium.grid.spacing / 1e3, *profiles)
    mode = solver(np.geomspace(1 / 50, 1 / 4, 60), mode=0)
    found = np.interp(lengths[scored], 1e3 * mode.velocity * mode.period, 1e3 * mode.velocity)
    return _worst(found, speeds[scored])


def _line(medium: Any, traces: Any, data: Path) -> str:
    """Phase speeds as from the real shots, and the correlation of the shots left out."""
    from romwave.observe.dispersion import dispersion_image

    far, (sources, receivers) = traces.offsets > 3.99, (traces.sources, traces.receivers)
    sides = 2 * np.unique(sources[:, 1], return_inverse=True)[1] + (receivers > sources)[:, 1]
    speeds = np.arange(100.0, 260.0)  # below the leaking wave of the wet soil

    def ridge(samples: np.ndarray) -> np.ndarray:
        given = samples[far], traces.offsets[far], traces.times, FREQUENCIES, speeds, sides[far]
        return speeds[dispersion_image(*given).argmax(axis=1)]

    unseen = far & (np.bincount(sides // 2, ~traces.left_out) == 0)[sides // 2]
    band = signal.butter(4, [20, 40], "band", fs=1 / np.diff(traces.times)[0], output="sos")
    ours, theirs = (
        signal.sosfiltfilt(band, x[unseen]) for x in (traces.simulated, traces.recorded)
    )
    alike = np.median(correlations_of(ours, theirs)[theirs.any(axis=1)])
    return f"{_worst(ridge(traces.simulated), ridge(traces.recorded))}; correlation {alike:.2f}"


def _gather(medium: Any, traces: Any, data: Path) -> str:
    """The speed of the top metre, and the correlation along the reflection within 5 m."""
    z, profile = medium.grid.coordinates("z"), _profile(medium, "permittivity", 0, 8)
    speed = 299_792_458 / np.sqrt(profile[(z > 0) & (z < 1)].mean())
    centre = traces.wavelet_times[np.abs(signal.hilbert(traces.wavelets[0])).argmax()]
    near = traces.offsets < 5
    due = centre + np.hypot(ECHO, traces.offsets[near] / TOP_SOIL)
    along = np.abs(traces.times - due[:, None]) < 15e-9
    ours, theirs = (x[near] * along for x in (traces.simulated, traces.recorded))
    alike = np.median(correlations_of(ours, theirs)[theirs.any(axis=1)])
    size = np.std(ours) / np.std(theirs)
    return f"{speed / TOP_SOIL - 1:+.1%}; echo's correlation {alike:.2f}, size {size:.2f}"
