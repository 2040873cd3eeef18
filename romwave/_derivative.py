"""Custom derivatives that last to any order.

When JAX linearises a loop, it inlines each `jax.custom_jvp` in the body and forgets its rule, so a
second derivative sees the function's insides. A primitive keeps its rule.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

Function = Callable[..., Sequence[jax.Array]]
Along = Callable[..., jax.Array]
Rule = Callable[[Sequence[jax.Array], Sequence[jax.Array], jax.Array], jax.Array]

call_p = Primitive("romwave_call")
call_p.multiple_results = True


def call_with_jvp(function: Function, rule: Rule, *args: jax.Array) -> list[jax.Array]:
    """`function(*args)`, whose first result is differentiable in the last argument.

    Args:
        function: Returns a list of arrays, and closes over none.
        rule: From `(args, results, change of the last argument)` to the first result's change.
    """
    return call_p.bind(*args, function=function, rule=rule)


def _evaluate(*args: jax.Array, function: Function, rule: Rule) -> Sequence[jax.Array]:
    return function(*args)


def _shapes(*args: Any, function: Function, rule: Rule) -> list[Any]:
    results = jax.eval_shape(function, *args)
    return [args[-1].update(shape=x.shape, dtype=x.dtype, weak_type=False) for x in results]


def _jvp(args: Any, changes: Any, *, function: Function, rule: Rule) -> tuple[Any, Any]:
    results = call_with_jvp(function, rule, *args)
    first = rule(args, results, ad.instantiate_zeros(changes[-1]))
    return results, [first, *map(jnp.zeros_like, results[1:])]


def _batch(args: Any, axes: Any, *, function: Function, rule: Rule) -> tuple[Any, list[int]]:
    def mapped_rule(args: Any, results: Any, change: jax.Array) -> jax.Array:
        return jax.vmap(rule, (tuple(axes), 0, axes[-1]))(tuple(args), results, change)

    results = call_with_jvp(jax.vmap(function, tuple(axes)), mapped_rule, *args)
    return results, [0] * len(results)


call_p.def_impl(_evaluate)
call_p.def_abstract_eval(_shapes)
ad.primitive_jvps[call_p] = _jvp
batching.primitive_batchers[call_p] = _batch
mlir.register_lowering(call_p, mlir.lower_fun(_evaluate, multiple_results=True))


def with_transpose(function: Along, transpose: Along) -> Along:
    """A linear `function(values, axis, *settings)`, for which reverse mode calls `transpose` alike.

    It is also traced as one operation.
    """
    primitive = Primitive(f"romwave{function.__name__}")

    def bind(values: jax.Array, axis: int, *settings: Any) -> jax.Array:
        return primitive.bind(values, settings=(axis % values.ndim, *settings))

    def evaluate(values: jax.Array, settings: tuple) -> jax.Array:
        return function(values, *settings)

    @functools.cache
    def shape(values: Any, settings: tuple) -> Any:
        return values.update(shape=jax.eval_shape(lambda x: evaluate(x, settings), values).shape)

    def batch(args: Any, axes: Any, settings: tuple) -> tuple[jax.Array, int]:
        return bind(jnp.moveaxis(args[0], axes[0], 0), settings[0] + 1, *settings[1:]), 0

    primitive.def_impl(evaluate)
    primitive.def_abstract_eval(shape)
    ad.deflinear2(primitive, lambda cotangent, _, settings: [transpose(cotangent, *settings)])
    batching.primitive_batchers[primitive] = batch
    mlir.register_lowering(primitive, mlir.lower_fun(evaluate, multiple_results=False))
    return bind
