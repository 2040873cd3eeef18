"""The machine's own limits: large matrix products, and streaming through memory."""

import functools
import importlib.metadata
import platform

import jax
import jax.numpy as jnp
import numpy as np

import romwave
from benchmarks.harness import Result, cores, timed


def _product_rate(size: int, dtype: str, repeats: int) -> float:
    """Operations a second; on a CPU, the better of XLA's and of NumPy's BLAS."""
    matrix = np.random.default_rng(0).standard_normal((size, size)).astype(dtype)
    product, placed = jax.jit(functools.partial(jnp.matmul, precision="highest")), jnp.array(matrix)
    seconds = timed(lambda: product(placed, placed).block_until_ready(), repeats)[0]
    if jax.default_backend() == "cpu":
        seconds = min(seconds, timed(lambda: matrix @ matrix, repeats)[0])
    return 2 * size**3 / seconds


def _bandwidth(size: int, repeats: int) -> float:
    """Bytes read and written a second, by an update in place."""
    update, held = jax.jit(lambda x: x + 1, donate_argnums=0), [jnp.zeros(size, jnp.float32)]
    seconds = timed(lambda: held.append(update(held.pop()).block_until_ready()), repeats)[0]
    return 2 * held[0].nbytes / seconds


def limits(quick: bool, repeats: int, peers: tuple[str, ...]) -> Result:
    """The limits, and what the machine is."""
    versions = {name: importlib.metadata.version(name) for name in ("jax", *peers)}
    size = 512 if quick else 2048 if jax.default_backend() == "cpu" else 8192
    return {
        "device": jax.devices()[0].device_kind,
        "platform": platform.platform(),
        "cores": cores(),
        "versions": {"romwave": romwave.__version__} | versions,
        "float32": _product_rate(size, "float32", repeats),
        "float64": _product_rate(size, "float64", repeats),
        "bandwidth": _bandwidth(2**22 if quick else 2**27, repeats),
    }
