"""A pullback that stays within the range of float32, whatever the scale of the loss."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.core import ShapedArray, Tracer
from jax.custom_derivatives import SymbolicZero
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from romwave._checks import require

SINGLE_RANGE = -35.5, 38  # powers of ten; below, what is flushed to zero spoils an array
BEYOND = (
    "in the units of these data, float32 cannot hold the gradient: scale the loss or the pulse, or "
    "differentiate by arrays of float64, with JAX_ENABLE_X64=1"
)

linear_p = Primitive("romwave_linear")


def with_scaled_pullback(
    function: Callable[[Any], jax.Array], tree: Any, factor: float
) -> jax.Array:
    """`factor * function(tree)`, whose pullback works on numbers near one, and scales its results.

    However small or large a loss is, only those results then have to be within their type's range,
    and it is an error if they are not. The function closes over no traced array.
    """
    leaves, structure = jax.tree.flatten(tree)
    traced = {i: x for i, x in enumerate(leaves) if isinstance(x, Tracer)}
    known = [None if i in traced else x for i, x in enumerate(leaves)]

    def plain(values: dict[int, Any]) -> jax.Array:
        return function(structure.unflatten(values.get(i, x) for i, x in enumerate(known)))

    def rule(primals: Any, tangents: Any) -> tuple[jax.Array, jax.Array]:
        changes = {i: x for i, x in tangents[0].items() if not isinstance(x, SymbolicZero)}
        point = {i: primals[0][i] for i in changes}
        result, derivative = jax.linearize(lambda moved: plain(primals[0] | moved), point)
        arrays, layout = jax.tree.flatten((derivative, changes))

        def apply(*arrays: jax.Array) -> jax.Array:
            derivative, changes = layout.unflatten(arrays)
            return derivative(changes)

        return _times(result, factor), linear_p.bind(*arrays, function=apply, factor=factor)

    scaled = jax.custom_jvp(lambda values: _times(plain(values), factor))
    scaled.defjvp(rule, symbolic_zeros=True)
    return scaled(traced) if traced else _times(function(tree), factor)


def _times(values: jax.Array, factor: float) -> jax.Array:
    return jax.lax.optimization_barrier(values) * values.dtype.type(factor)


def _apply(*args: jax.Array, function: Callable[..., jax.Array], factor: float) -> jax.Array:
    return _times(function(*args), factor)


def _linear_shape(*args: Any, function: Callable[..., jax.Array], factor: float) -> ShapedArray:
    result = jax.eval_shape(function, *args)
    return args[-1].update(shape=result.shape, dtype=result.dtype, weak_type=False)


def _of_some(function: Callable[..., jax.Array], args: Any, places: list[int]) -> Callable:
    """A function of the arguments in some places, with the others fixed."""

    def partial(*values: jax.Array) -> jax.Array:
        given = dict(zip(places, values, strict=True))
        return function(*(given.get(i, arg) for i, arg in enumerate(args)))

    return partial


def _linear_jvp(args: Any, changes: Any, **params: Any) -> Any:
    places = [i for i, change in enumerate(changes) if not isinstance(change, ad.Zero)]
    point, direction = ([values[i] for i in places] for values in (args, changes))
    return jax.jvp(_of_some(functools.partial(_apply, **params), args, places), point, direction)


def _scaled_transpose(
    cotangent: Any, *args: Any, function: Callable[..., jax.Array], factor: float
) -> list[Any]:
    if isinstance(cotangent, ad.Zero):
        return [None] * len(args)
    places = [i for i, arg in enumerate(args) if ad.is_undefined_primal(arg)]
    shapes = [jax.ShapeDtypeStruct(args[i].aval.shape, args[i].aval.dtype) for i in places]
    size = jax.lax.stop_gradient(jnp.abs(cotangent).max())
    size = jnp.where(size > 0, size, 1)
    pull = jax.linear_transpose(_of_some(function, args, places), *shapes)
    found = jax.lax.optimization_barrier(pull(jax.lax.optimization_barrier(cotangent / size)))

    def scaled(values: jax.Array) -> jax.Array:
        result = _times(values.astype(size.dtype) * size, factor).astype(values.dtype)
        if values.dtype != np.float32:
            return result
        largest = jax.lax.stop_gradient(jnp.abs(values).max()).astype(size.dtype)
        power = jnp.log10(largest) + jnp.log10(size) + math.log10(factor)
        beyond = (largest > 0) & ((power < SINGLE_RANGE[0]) | (power > SINGLE_RANGE[1]))
        return require(result, ~beyond, BEYOND)

    results = dict(zip(places, map(scaled, found), strict=True))
    return [results.get(i) for i in range(len(args))]


def _linear_batch(
    args: Any, axes: Any, *, function: Callable[..., jax.Array], factor: float
) -> tuple[Any, int]:
    return linear_p.bind(*args, function=jax.vmap(function, tuple(axes)), factor=factor), 0


linear_p.def_impl(_apply)
linear_p.def_abstract_eval(_linear_shape)
ad.primitive_jvps[linear_p] = _linear_jvp
ad.primitive_transposes[linear_p] = _scaled_transpose
batching.primitive_batchers[linear_p] = _linear_batch
mlir.register_lowering(linear_p, mlir.lower_fun(_apply, multiple_results=False))
