"""Measures, each in a process of its own, one after the other.

So a peak of memory belongs to one measure, a cold start is cold, and no two libraries' threads
compete. `python -m benchmarks.harness FILE` is that process.
"""

import dataclasses
import importlib
import importlib.util
import os
import pickle
import re
import resource
import subprocess
import sys
import time
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")
Result = dict[str, Any]
ROOT = Path(__file__).resolve().parents[1]


def timed(function: Callable[[], T], repeats: int, warm_up: bool = True) -> tuple[float, T]:
    """The best of some times, and the function's value."""
    best, value = float("inf"), None
    for index in range(repeats + warm_up):
        value = None  # or two values would count towards the peak of memory
        began = time.perf_counter()
        value = function()
        if index >= warm_up:
            best = min(best, time.perf_counter() - began)
    return best, value


def cores() -> int:
    """How many this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def peak_memory() -> int:
    """This process's peak in bytes: on the accelerator if JAX uses one, else resident."""
    if "jax" in sys.modules:
        stats = sys.modules["jax"].local_devices()[0].memory_stats() or {}
        if "peak_bytes_in_use" in stats:
            return stats["peak_bytes_in_use"]
    status = Path("/proc/self/status")  # Linux's ru_maxrss starts from the parent's peak
    if status.exists() and (found := re.search(r"VmHWM:\s*(\d+)", status.read_text())):
        return 1024 * int(found[1])
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak if sys.platform == "darwin" else 1024 * peak


class MeasureError(RuntimeError):
    """A measure's process failed."""


@dataclasses.dataclass(frozen=True)
class Runner:
    """The settings of one run of the suite.

    Attributes:
        scratch: A folder that lasts for the run.
        output: The folder for figures.
        peers: Those that take part.
        data: The folder of public data.
        sections: The sections and grounds that are scored, if not the usual ones.
        seeds: Those of the grounds.
        off: By how many per cent each start of a ground is off its usual one.
        nodes: Along each side of the volume, if not the usual number.
    """

    quick: bool
    repeats: int
    scratch: Path
    output: Path
    peers: tuple[str, ...]
    data: Path | None = None
    sections: tuple[str, ...] = ()
    seeds: tuple[int, ...] = (0,)
    off: tuple[int, ...] = (0,)
    nodes: int | None = None

    def public_data(self, folder: str = "models") -> Path:
        """The folder of public data, for a part that needs this folder in it."""
        if self.data is None or not (self.data / folder).is_dir():
            raise MeasureError(
                f"this part needs the public data: give the folder that holds {folder}/ with --data"
            )
        return self.data

    def chosen(self, known: Collection[str], usual: Collection[str]) -> list[str]:
        """The cases that a part runs, of those that it knows."""
        names = [name for name in self.sections or usual if name in known]
        if not names:
            raise MeasureError(f"--sections names none of this part's: {', '.join(known)}")
        return names[:1] if self.quick else names

    def environment(self, cache: str | None = None) -> dict[str, str]:
        """That of a measure's process.

        Args:
            cache: Names a compilation cache that is empty at its first use in this run.
        """
        environment = {
            "JAX_COMPILATION_CACHE_DIR": str(self.scratch / "shared"),
            "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
            **os.environ,
            "PYTHONPATH": str(ROOT),
        }
        if cache is not None:
            environment["JAX_COMPILATION_CACHE_DIR"] = str(self.scratch / cache)
        return environment

    def __call__(self, measure: str, *args: Any, cache: str | None = None, **kwargs: Any) -> Result:
        """Run `module.function`, and add the process's peak of memory to what it returns."""
        print(f"  {measure}", *map(str, args[:1]), file=sys.stderr, flush=True)
        path = self.scratch / "measure.pickle"
        path.write_bytes(pickle.dumps((measure, args, kwargs)))
        done = subprocess.run(
            [sys.executable, "-P", "-m", "benchmarks.harness", str(path)],
            env=self.environment(cache),
            capture_output=True,
            text=True,
        )
        if done.returncode:
            ending = "\n".join(done.stderr.splitlines()[-12:])
            raise MeasureError(f"{measure} ended with status {done.returncode}:\n{ending}")
        return pickle.loads(path.read_bytes())


def installed_peers() -> tuple[str, ...]:
    """The peers that can be imported."""
    return tuple(name for name in ("deepwave", "devito") if importlib.util.find_spec(name))


def _work(path: Path) -> None:
    measure, args, kwargs = pickle.loads(path.read_bytes())
    module, function = measure.split(".")
    result = getattr(importlib.import_module(f"benchmarks.{module}"), function)(*args, **kwargs)
    path.write_bytes(pickle.dumps({"memory": peak_memory()} | result))


if __name__ == "__main__":
    _work(Path(sys.argv[1]))
