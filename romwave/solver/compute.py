"""Precision, memory and devices."""

import functools
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np

from romwave._arrays import positive


@dataclass(frozen=True, init=False)
class Compute:
    """How the work is done. Results do not depend on `memory` or `devices`.

    Args:
        memory: Bytes that romwave may use on each device. By default three quarters of what the
            device has.
        dtype: "float64" or "float32". By default JAX's default float.
        devices: Devices to share the work between, such as `jax.devices()`. After
            `jax.distributed.initialize` they may belong to several hosts, which all make the
            same calls. By default JAX's default device works alone; if that is a CPU, with a
            thread for each core.
    """

    memory: float | None
    dtype: str | None
    devices: tuple[Any, ...] | None

    def __init__(
        self,
        *,
        memory: float | None = None,
        dtype: Literal["float32", "float64"] | str | None = None,
        devices: Sequence[Any] | None = None,
    ) -> None:
        if dtype is not None and dtype not in ("float32", "float64", np.float32, np.float64):
            raise ValueError(f"dtype must be 'float32' or 'float64', not {dtype!r}")
        name = None if dtype is None else np.dtype(dtype).name
        if name == "float64" and jnp.result_type(float) != np.float64:
            raise ValueError("dtype='float64' needs JAX's 64-bit floats: set JAX_ENABLE_X64=1")
        object.__setattr__(self, "memory", None if memory is None else positive(memory, "memory"))
        object.__setattr__(self, "dtype", name)
        alone = not devices or list(devices) == jax.devices()[:1]
        object.__setattr__(self, "devices", None if alone else tuple(devices or ()))


def real_type(compute: Compute) -> np.dtype:
    """The float type of the waves and of the ROM."""
    return np.dtype(compute.dtype or jnp.result_type(float))


def num_devices(compute: Compute) -> int:
    """How many devices share the work."""
    return len(compute.devices) if compute.devices else 1


def budget(compute: Compute) -> float:
    """The bytes that may be used on each device."""
    return compute.memory or 0.75 * _device_memory()


@functools.cache
def _device_memory() -> float:
    if limit := (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit"):
        return limit
    known = "SC_PHYS_PAGES" in getattr(os, "sysconf_names", {})
    total = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") if known else 8e9
    for name in ("memory.max", "memory/memory.limit_in_bytes"):  # a container's or a job's limit
        path = Path("/sys/fs/cgroup") / name
        if os.access(path, os.R_OK) and (text := path.read_text().strip()).isdigit():
            total = min(total, int(text))
    return total


def require_memory(needed: float, compute: Compute, job: str, remedy: str) -> None:
    """Refuse a job that cannot fit, before it starts."""
    if needed > budget(compute):
        raise ValueError(
            f"{job} needs about {needed / 1e9:.3g} GB of memory, but the budget is "
            f"{budget(compute) / 1e9:.3g} GB. {remedy}, or raise the budget (memory=)"
        )


def batch_size(share: int, peak: float, compute: Compute, cached: int | None = None) -> int:
    """How many of one device's or core's items to take at once, where each needs `peak` bytes.

    Args:
        cached: How many a CPU should take, if memory allows.
    """
    most = max(1, min(share, int(budget(compute) / 4 / peak)))
    if cached is not None and jax.default_backend() == "cpu":
        most = min(most, max(cached, 1))
    # Among sizes near the best one, waste the least padding.
    return min(range(most, (most - 1) // 2, -1), key=lambda size: -(-share // size) * (size + 0.5))
