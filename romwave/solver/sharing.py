"""Work in equal parts, one for each device or, on a CPU, for each core.

Cores get a thread each, and all threads run the same compiled code on JAX's one CPU device. So the
devices that a user's own code sees stay as they are.
"""

import functools
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from romwave._compilation import (
    ONE_CORE,
    PRODUCTS,
    WIDE,
    Options,
    full_jit,
    is_nested,
    jitted,
    on_cpu,
)
from romwave.solver.compute import Compute, budget, num_devices

Kernel = Callable[[Any, Any], Any]

AXIS = "work"


def num_cores() -> int:
    """The cores that this process may use, or `ROMWAVE_THREADS`."""
    if text := os.environ.get("ROMWAVE_THREADS"):
        if not text.isdigit() or int(text) < 1:
            raise ValueError(f"ROMWAVE_THREADS must be a whole number, 1 or more, not {text!r}")
        return int(text)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def num_parts(compute: Compute, items: int, peak: float) -> int:
    """Into how many parts to cut `items`, where the work on one needs `peak` bytes."""
    if num_devices(compute) > 1:
        return num_devices(compute)
    if not on_cpu() or is_nested(()):
        return 1
    return max(1, min(num_cores(), items, int(budget(compute) / 4 / peak)))


class Own(eqx.Module):
    """Arrays of which each device keeps its own, and which are never gathered.

    A kernel sees those of its device. Elsewhere they lie side by side along their first axis.
    """

    arrays: Any


def _is_own(tree: Any) -> bool:
    return isinstance(tree, Own)


def exchanged(values: jax.Array, axis: int) -> jax.Array:
    """In a kernel on several devices: entry i along an axis is swapped with device i."""
    return jax.lax.all_to_all(values, AXIS, axis, axis)


def added_up(kernel: Kernel, fixed: Any, items: Any, compute: Compute) -> Any:
    """The sum of `in_parts` for a kernel of matrix products. No device holds the others' terms."""
    if compute.devices and num_devices(compute) > 1:
        return _on_devices(kernel, fixed, items, compute.devices, True)[0]
    return summed(in_parts(kernel, fixed, items, compute, PRODUCTS))


def in_parts(
    kernel: Kernel, fixed: Any, items: Any, compute: Compute, options: Options | None = None
) -> list[Any]:
    """`kernel(fixed, item)`, compiled, for each item along the leading axis: one for each part.

    What a kernel returns as `Own` is the same object in all of them.
    """
    if compute.devices and (num_devices(compute) > 1 or is_nested((fixed, items))):
        found, own = _on_devices(kernel, fixed, items, compute.devices, False)
        return [eqx.combine(part, own, is_leaf=_is_own) for part in found]
    if compute.devices:
        arrays, rest = eqx.partition(fixed, eqx.is_array)
        fixed = eqx.combine(jax.device_put(arrays, compute.devices[0]), rest)
    number = len(each := _unstacked(items))
    options = {**(ONE_CORE if 2 * number > num_cores() else WIDE), **(options or {})}
    function = jitted(kernel, options, (fixed, items))
    if number == 1 or is_nested((fixed, items)):
        return [function(fixed, item) for item in each]
    # Settings such as the default device are the calling thread's, so it compiles and places all.
    fixed, each = jax.tree.map(lambda x: jnp.asarray(x) if eqx.is_array(x) else x, (fixed, each))
    compiled = function.lower(fixed, each[0]).compile()
    with ThreadPoolExecutor(number) as pool:
        return list(pool.map(lambda item: jax.block_until_ready(compiled(fixed, item)), each))


@full_jit
def _on_devices(
    kernel: Kernel, fixed: Any, items: Any, devices: tuple[Any, ...], add: bool
) -> tuple[Any, Any]:
    """The sum of the results, or a list of them; and apart from those, what is `Own`."""
    # Arrays that the kernel closed over would keep the placement of an earlier call.
    own, others = eqx.partition(fixed, _is_own, is_leaf=_is_own)
    arrays, rest = eqx.partition(others, eqx.is_array)

    def run(arrays: Any, own: Any, local: Any) -> Any:
        fixed = eqx.combine(eqx.combine(arrays, rest), own, is_leaf=_is_own)
        out = kernel(fixed, jax.tree.map(lambda x: x[0], local))
        own, out = eqx.partition(out, _is_own, is_leaf=_is_own)
        return (jax.lax.psum if add else jax.lax.all_gather)(out, AXIS), own

    mesh, whole, split = Mesh(np.array(devices), (AXIS,)), PartitionSpec(), PartitionSpec(AXIS)
    specs: dict[str, Any] = {"in_specs": (whole, split, split), "out_specs": (whole, split)}
    out, own = jax.shard_map(run, mesh=mesh, check_vma=False, **specs)(arrays, own, items)
    return (out if add else _unstacked(out)), own


def _unstacked(tree: Any) -> list[Any]:
    number = len(jax.tree.leaves(tree)[0])
    return [jax.tree.map(lambda x, i=i: x[i], tree) for i in range(number)]


def summed(parts: list[Any]) -> Any:
    """The sum of the parts' results."""
    return jax.tree.map(lambda *values: functools.reduce(jnp.add, values), *parts)


def dealt(number: int, parts: int, size: int) -> np.ndarray:
    """The indices up to `number` as [part, batch, size], filled up with `number` itself."""
    batches = -(-number // (parts * size))
    return np.minimum(np.arange(parts * batches * size, dtype=np.int32), number).reshape(
        parts, batches, size
    )
