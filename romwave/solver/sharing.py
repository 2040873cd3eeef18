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

from romwave._compilation import ONE_CORE, WIDE, is_nested, jitted, on_cpu
from romwave.solver.compute import Compute, budget, num_devices

Kernel = Callable[[Any, Any], Any]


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


def in_parts(kernel: Kernel, fixed: Any, items: Any, compute: Compute) -> list[Any]:
    """`kernel(fixed, item)`, compiled, for each item along the leading axis: one for each part."""
    if compute.devices and (num_devices(compute) > 1 or is_nested((fixed, items))):
        return _on_devices(kernel, fixed, items, compute.devices)
    if compute.devices:
        arrays, rest = eqx.partition(fixed, eqx.is_array)
        fixed = eqx.combine(jax.device_put(arrays, compute.devices[0]), rest)
    number = len(jax.tree.leaves(items)[0])
    each = [jax.tree.map(lambda x, i=i: x[i], items) for i in range(number)]
    options = ONE_CORE if 2 * number > num_cores() else WIDE
    function = jitted(kernel, options, (fixed, items))
    if number == 1 or is_nested((fixed, items)):
        return [function(fixed, item) for item in each]
    # Settings such as the default device are the calling thread's, so it compiles and places all.
    fixed, each = jax.tree.map(lambda x: jnp.asarray(x) if eqx.is_array(x) else x, (fixed, each))
    compiled = function.lower(fixed, each[0]).compile()
    with ThreadPoolExecutor(number) as pool:
        return list(pool.map(lambda item: jax.block_until_ready(compiled(fixed, item)), each))


@eqx.filter_jit
def _on_devices(kernel: Kernel, fixed: Any, items: Any, devices: tuple[Any, ...]) -> list[Any]:
    # Arrays that the kernel closed over would keep the placement of an earlier call.
    arrays, rest = eqx.partition(fixed, eqx.is_array)

    def run(arrays: Any, local: Any) -> Any:
        out = kernel(eqx.combine(arrays, rest), jax.tree.map(lambda x: x[0], local))
        return jax.lax.all_gather(out, "work")

    mesh, whole = Mesh(np.array(devices), ("work",)), PartitionSpec()
    specs: dict[str, Any] = {"in_specs": (whole, PartitionSpec("work")), "out_specs": whole}
    out = jax.shard_map(run, mesh=mesh, check_vma=False, **specs)(arrays, items)
    return [jax.tree.map(lambda x, i=i: x[i], out) for i in range(len(devices))]


def summed(parts: list[Any]) -> Any:
    """The sum of the parts' results."""
    return jax.tree.map(lambda *values: functools.reduce(jnp.add, values), *parts)


def dealt(number: int, parts: int, size: int) -> np.ndarray:
    """The indices up to `number` as [part, batch, size], filled up with `number` itself."""
    batches = -(-number // (parts * size))
    return np.minimum(np.arange(parts * batches * size, dtype=np.int32), number).reshape(
        parts, batches, size
    )
