"""Precision, memory and devices."""

import contextlib
import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeVar, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental import multihost_utils

from romwave._arrays import positive
from romwave._compilation import on_cpu
from romwave._precision import narrowed, working_in
from romwave.solver.memory import explaining_memory, host_memory

T = TypeVar("T")


@dataclass(frozen=True, init=False)
class Compute:
    """How the work is done. Results do not depend on `memory` or `devices`.

    The budget decides how the work is cut up:

    - A batch of excitations or patches takes a quarter of it, and on a CPU what stays in cache.
    - Reverse mode keeps each excitation's last state if all fit in a quarter, and else solves
      again. With open sides or loss it keeps from 94 states down to 5; fewer take more steps. It
      keeps the steps of the ROM's factor if they fit in half.
    - A dense Jacobian is made in passes, each for the frequencies whose waves fit in half. Its
      sketch is made in as few shares as fit beside the matrices.
    - Matrix-free products come from kept waves if all fit in half, and else each takes solves.

    Devices share the shots while waves propagate, and the frequencies of the kept waves after that.
    Those take eight bytes for each inverted node, shot, frequency and primary field. Each device
    repeats the ROM's factor and the step, and holds the transform of the shot in hand, the fields
    at one frequency, and the basis's tables. So by XLA's analysis of 16 shots on 48^3 nodes, each
    of eight needs 0.29 of one device's memory for a gradient or a matrix-free step, and 0.47 for a
    dense matrix.

    No count needs to divide by the number of devices. Inside your own `jax.jit` or `jax.grad`, XLA
    shares out a CPU's work by itself, which gains less than the threads. On a GPU, autotuning is
    off and sums have a fixed order, so that a resumed run repeats itself. In Gauss-Newton all
    processes follow the first one's misfits and steps, and so decide alike however they round.
    For reverse mode to repeat itself bit for bit, set `XLA_FLAGS=--xla_gpu_deterministic_ops=true`.

    In float32, matrix products ask for full precision, not TF32 or bfloat16, and O^ROM is summed
    from the dense factor, since its Toeplitz form cancels too much. A simulation, an objective and
    their derivatives then hold no 64-bit value, if the arguments of your `jit` hold none.

    Args:
        memory: Bytes that romwave may use on each device. By default 95 % of JAX's pool on an
            accelerator, and on a CPU three quarters of what the machine, a container or a Slurm job
            allows. Processes agree on the least.
        dtype: "float64" or "float32". By default JAX's default float.
        devices: Devices to share the work between, such as `jax.devices()` or "all". After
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
        devices: Sequence[Any] | Literal["all"] | None = None,
    ) -> None:
        if dtype is not None and dtype not in ("float32", "float64", np.float32, np.float64):
            raise ValueError(f"dtype must be 'float32' or 'float64', not {dtype!r}")
        name = None if dtype is None else np.dtype(dtype).name
        if name == "float64" and jnp.result_type(float) != np.float64:
            raise ValueError("dtype='float64' needs JAX's 64-bit floats: set JAX_ENABLE_X64=1")
        memory, chosen = None if memory is None else positive(memory, "memory"), _chosen(devices)
        if _spans_processes(chosen):  # the budget sets the batches, which must be alike in all
            memory = float(_from_all(_own_budget(memory, chosen)).min())
        for field, value in (("memory", memory), ("dtype", name), ("devices", chosen)):
            object.__setattr__(self, field, value)


def _chosen(devices: Any) -> tuple[Any, ...] | None:
    """The devices as a tuple, or None for JAX's default device alone."""
    if devices is None:
        return None
    chosen = tuple(jax.devices()) if isinstance(devices, str) and devices == "all" else devices
    chosen = tuple(chosen) if isinstance(chosen, Sequence | np.ndarray) else (chosen,)
    if not all(isinstance(x, jax.Device) for x in chosen) or len(set(chosen)) < len(chosen):
        raise ValueError(
            f"devices must be 'all' or distinct devices from jax.devices(), not {devices!r:.80}"
        )
    return None if chosen in ((), (_default_device(),)) else chosen


def _default_device() -> Any:
    device = jax.config.values["jax_default_device"]  # or the name of a platform, or None
    return device if isinstance(device, jax.Device) else jax.local_devices(backend=device)[0]


def real_type(compute: Compute) -> np.dtype:
    """The float type of the waves and of the ROM."""
    return np.dtype(compute.dtype or jnp.result_type(float))


def num_devices(compute: Compute) -> int:
    """How many devices share the work."""
    return len(compute.devices) if compute.devices else 1


def budget(compute: Compute) -> float:
    """The bytes that may be used on each device."""
    return _own_budget(compute.memory, compute.devices)


@functools.cache
def _default_budget(device: Any) -> float:
    pool = (device.memory_stats() or {}).get("bytes_limit")  # which leaves room on the card already
    return 0.95 * pool if pool else 0.75 * host_memory()


def _own_budget(memory: float | None, devices: Sequence[Any] | None) -> float:
    local = [device for device in devices or () if device.process_index == jax.process_index()]
    return memory or min(map(_default_budget, local or [_default_device()]))


def _spans_processes(devices: Sequence[Any] | None) -> bool:
    return len({device.process_index for device in devices or ()}) > 1


def _from_all(values: Any) -> np.ndarray:
    """Each process's floats, exactly, whatever JAX's default types are."""
    bits = np.array(values, np.float64, ndmin=1).view(np.uint32)
    found = np.ascontiguousarray(multihost_utils.process_allgather(bits)).view(np.float64)
    return found.reshape(-1, *np.shape(values))


def agreed(values: T, compute: Compute) -> T:
    """The first process's value of a float or an array, so that all decide alike by it.

    Hosts may round differently, and one that took another branch would wait for ever.
    """
    if not _spans_processes(compute.devices):
        return values
    first = _from_all(values)[0]
    return cast(T, first.astype(values.dtype) if isinstance(values, np.ndarray) else float(first))


def on_chosen_device(compute: Compute) -> contextlib.AbstractContextManager:
    """A context in which work that is not shared goes to the first of the chosen devices."""
    local = [d for d in compute.devices or () if d.process_index == jax.process_index()]
    return jax.default_device(local[0]) if local else contextlib.nullcontext()


@contextlib.contextmanager
def working(compute: Compute) -> Iterator[None]:
    """The context of a simulation: its device, its precision, and a clear word on memory."""
    with on_chosen_device(compute), working_in(real_type(compute)), explaining_memory():
        yield


def in_working_type(tree: T, compute: Compute) -> T:
    """The inputs of a simulation, with no more precision than it works in."""
    if real_type(compute) == np.float32:
        return narrowed(tree)
    return jax.tree.map(
        lambda x: x.astype(float) if eqx.is_inexact_array(x) and x.dtype == np.float32 else x, tree
    )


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
    if cached is not None and on_cpu():
        most = min(most, max(cached, 1))
    # Among sizes near the best one, waste the least padding.
    return min(range(most, (most - 1) // 2, -1), key=lambda size: -(-share // size) * (size + 0.5))
