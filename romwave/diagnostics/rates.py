"""What the default device does at best: large matrix products, and streaming through memory."""

import time
from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from romwave._arrays import matmul

T = TypeVar("T")


def best_time(work: Callable[[], T]) -> tuple[float, T]:
    """The seconds of the shortest of some calls, and the value. The first call compiles."""
    times: list[float] = []
    while True:
        began = time.perf_counter()
        value = jax.block_until_ready(work())
        times.append(time.perf_counter() - began)
        if sum(times[1:]) > 0.2:
            return min(times), value


def product_rate(size: int, dtype: np.dtype) -> float:
    """Operations a second in the product of two square matrices."""
    matrix, product = jnp.ones((size, size), dtype), jax.jit(matmul)
    return 2 * size**3 / best_time(lambda: product(matrix, matrix))[0]


def copy_rate(size: int) -> float:
    """Bytes read and written a second, by an update in place of so many numbers."""
    update, held = jax.jit(lambda x: x + 1, donate_argnums=0), [jnp.zeros(size, jnp.float32)]

    def work() -> None:
        held.append(update(held.pop()).block_until_ready())

    return 2 * held[0].nbytes / best_time(work)[0]
