"""How much memory a process has, and what is said when it runs out."""

import contextlib
import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path

import jax

UNKNOWN = 8e9  # bytes that a machine is taken to have, if it does not say


class OutOfMemoryError(MemoryError, RuntimeError):
    """A device could not hold an array."""


def host_memory(root: Path = Path("/"), environment: Mapping[str, str] = os.environ) -> float:
    """The bytes of the machine, or less if a container or a job allows this process less."""
    known = "SC_PHYS_PAGES" in getattr(os, "sysconf_names", {})
    total = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") if known else UNKNOWN
    return min([total, *_group_limits(root), *_slurm_limits(environment)])


def _group_limits(root: Path) -> Iterator[int]:
    """Those of this process's control group and of all groups above it."""
    groups = {Path(".")}
    with contextlib.suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers or "memory" in controllers.split(","):
                groups |= {Path(group.lstrip("/")), *Path(group.lstrip("/")).parents}
    for group in groups:
        for path in (group / "memory.max", "memory" / group / "memory.limit_in_bytes"):
            with contextlib.suppress(OSError, ValueError):  # no limit is written as "max"
                yield int((root / "sys/fs/cgroup" / path).read_text())


def _slurm_limits(environment: Mapping[str, str]) -> Iterator[float]:
    """This task's share of what Slurm gave the job on this node."""

    def number(name: str) -> int:
        return int(text) if (text := environment.get(f"SLURM_{name}", "")).isdigit() else 0

    tasks = tasks_on_node(environment)
    if megabytes := number("MEM_PER_NODE"):
        yield 2**20 * megabytes / tasks
    elif megabytes := number("MEM_PER_CPU"):
        share = number("CPUS_ON_NODE") / tasks or number("CPUS_PER_TASK") or 1
        yield 2**20 * megabytes * share


def tasks_on_node(environment: Mapping[str, str] = os.environ) -> int:
    """The most tasks that `srun` started on one node. A script that it did not start is alone."""
    counts = re.findall(r"(?:^|,)(\d+)", environment.get("SLURM_STEP_TASKS_PER_NODE", ""))
    return max([1, *map(int, counts)])


@contextlib.contextmanager
def explaining_memory() -> Iterator[None]:
    """Turn XLA's report of a failed allocation into one that says what to do."""
    try:
        yield
    except (jax.errors.JaxRuntimeError, ValueError) as error:
        if not (found := re.search(r"(?:RESOURCE_EXHAUSTED: |Out of memory).*", str(error))):
            raise
        raise OutOfMemoryError(
            f"the memory ran out ({found[0].removeprefix('RESOURCE_EXHAUSTED: '):.100}). Set a "
            "lower budget (Compute(memory=), or --memory), so that the work is done in smaller "
            "parts; or use float32, a coarser grid, or fewer sensors or unknowns"
        ) from None
