"""The machine's own limits: large matrix products, and streaming through memory."""

import importlib.metadata
import platform

import jax
import numpy as np

import romwave
from benchmarks.harness import Result, cores, timed
from romwave.diagnostics.rates import copy_rate, product_rate


def _product_rate(size: int, dtype: str, repeats: int) -> float:
    """Operations a second; on a CPU, the better of XLA's and of NumPy's BLAS."""
    rate = product_rate(size, np.dtype(dtype))
    if jax.default_backend() != "cpu":
        return rate
    matrix = np.random.default_rng(0).standard_normal((size, size)).astype(dtype)
    return max(rate, 2 * size**3 / timed(lambda: matrix @ matrix, repeats)[0])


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
        "bandwidth": copy_rate(2**22 if quick else 2**27),
    }
