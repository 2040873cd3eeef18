"""Small array helpers that every layer shares."""

import operator
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax.core import Tracer

from romwave._compilation import on_cpu

AnyArray = jax.Array | np.ndarray  # NumPy works on small values with nothing to compile

HIGHEST = jax.lax.Precision.HIGHEST


def concrete(value: Any) -> np.ndarray | None:
    """The value as a NumPy array, or None where `jit` or `vmap` hides it."""
    if isinstance(value, Tracer):
        value = value.to_concrete_value()
    return None if value is None else np.asarray(value)


def is_traced(tree: Any) -> bool:
    """Whether `jit` or `vmap` hides any leaf."""
    leaves = jax.tree.leaves(tree)
    return any(isinstance(x, Tracer) and x.to_concrete_value() is None for x in leaves)


def tracers_in(tree: Any) -> list[jax.Array]:
    """The leaves that any transformation acts on, `grad` and `jvp` included."""
    return [cast(jax.Array, x) for x in jax.tree.leaves(tree) if isinstance(x, Tracer)]


def namespace(tree: Any) -> Any:
    """NumPy, whose results stay known under `jit`; or JAX's, where a leaf is transformed."""
    return jnp if tracers_in(tree) else np


def as_real(value: Any, name: str) -> jax.Array:
    """The value as an array of JAX's default float type. A traced float32 is not widened."""
    if isinstance(value, Tracer) and value.dtype == np.float32:
        return cast(jax.Array, value)
    try:
        if not any(isinstance(x, jax.Array) for x in jax.tree.leaves(value)):
            value = np.asarray(value)
            value = value.astype(value.dtype.newbyteorder("="), copy=False)
        if not jnp.iscomplexobj(value):
            with jax.ensure_compile_time_eval():
                return jnp.asarray(value, dtype=float)
    except (TypeError, ValueError):
        pass
    raise ValueError(f"{name} must be a real number or an array of them, not {value!r:.80}")


def as_complex(value: Any) -> Any:
    """A number or an array with a zero imaginary part, which strict promotion does not add."""
    if not isinstance(value, jax.Array | np.ndarray):
        return complex(value)
    return value.astype(np.result_type(value.dtype, np.complex64))


def positive(value: Any, name: str) -> float:
    """The value as a float, which must be finite and above zero."""
    if isinstance(value, Tracer):
        raise ValueError(f"{name} is a setting, which jit, vmap, grad and jvp cannot act on")
    try:
        number = float(value)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be one positive number, not {value!r:.80}") from None
    if not 0 < number < np.inf:
        raise ValueError(f"{name} must be positive and finite, not {number:g}")
    return number


def count(value: Any, name: str, least: int = 1) -> int:
    """The value as an int, which must be whole and at least `least`."""
    try:
        number = operator.index(value)
    except TypeError:
        raise ValueError(f"{name} must be a whole number, not {value!r:.80}") from None
    if number < least:
        raise ValueError(f"{name} must be at least {least}, not {number}")
    return number


def power_of_two(values: Any) -> Any:
    """The next above their greatest size, or one. To divide by it is exact, and gives about one."""
    xp = namespace(values)
    return xp.ldexp(xp.ones((), values.dtype), xp.frexp(xp.abs(xp.asarray(values)).max())[1])


def einsum(subscripts: str, *operands: Any) -> jax.Array:
    """`jnp.einsum` at full precision, which GPUs and TPUs do not use unasked."""
    return jnp.einsum(subscripts, *operands, precision=HIGHEST)


def matmul(a: Any, b: Any) -> jax.Array:
    """`a @ b` at full precision."""
    return jnp.matmul(a, b, precision=HIGHEST)


def added_at(total: jax.Array, indices: AnyArray, values: jax.Array) -> jax.Array:
    """`total.at[indices].add(values)`, which rounds alike at every call.

    A CPU adds one after another. A GPU's scatter has no order, so it gets one sum for each index.
    """
    if on_cpu():
        return total.at[indices].add(values, mode="promise_in_bounds")

    def running(before: tuple, after: tuple) -> tuple:
        same = jnp.expand_dims(before[0] == after[0], range(1, values.ndim))
        return after[0], jnp.where(same, before[1] + after[1], after[1])

    order = jnp.argsort(indices)
    indices, sums = jax.lax.associative_scan(running, (jnp.asarray(indices)[order], values[order]))
    last = jnp.append(indices[1:] != indices[:-1], True)
    return total.at[jnp.where(last, indices, len(total))].add(sums, mode="drop")


def _strips(size: int) -> list[tuple[int, int]]:
    """Up to eight equal ranges. Products that skip one triangle of these do 9/16 of the work."""
    width = max(-(-size // 8), 256)
    return [(first, min(first + width, size)) for first in range(0, size, width)]


def gram(rows: jax.Array) -> jax.Array:
    """`rows @ rows.T`, from its upper triangle."""
    strips = [
        jnp.pad(matmul(rows[a:b], rows[a:].T), [(0, 0), (a, 0)]) for a, b in _strips(len(rows))
    ]
    upper = jnp.triu(jnp.concatenate(strips))
    return upper + jnp.triu(upper, 1).T


def times_upper(rows: jax.Array, upper: jax.Array) -> jax.Array:
    """`rows @ upper`, for an upper triangular matrix."""
    return jnp.concatenate([matmul(rows[:, :b], upper[:b, a:b]) for a, b in _strips(len(upper))], 1)


def inverse_where_positive(x: jax.Array, power: float = 1.0) -> jax.Array:
    """x ** -power, and zero (with a zero derivative) where x is zero."""
    return jnp.where(x > 0, jnp.where(x > 0, x, 1) ** -power, 0)
