"""A function with its own pullback that keeps forward mode and higher derivatives.

`jax.custom_vjp` loses forward mode, and JAX cannot transpose a loop of traced length. But all
derivatives of f, of any order and in any mode, are one of two multilinear forms,

    push(x, v_1 .. v_k)    = D^k f(x) [v_1 .. v_k]
    pull(x, c, v_1 .. v_k) = D^k pullback(x, c) [v_1 .. v_k],

which forward mode computes. One primitive holds both; its derivatives and transposes are again
such forms.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import Primitive
from jax.flatten_util import ravel_pytree
from jax.interpreters import ad, batching, mlir

from romwave._derivative import call_with_jvp
from romwave._precision import in_present_precision


@dataclass(frozen=True, eq=False)
class _Rules:
    """The function on flat vectors. `constants` are the fixed leaves, then the saved ones."""

    forward: Callable[[list[jax.Array], jax.Array], tuple[jax.Array, Any]]
    pullback: Callable[[list[jax.Array], jax.Array, Any, jax.Array], jax.Array]
    fixed: int
    saved: Any
    output: Any

    @property
    def constants(self) -> int:
        return self.fixed + self.saved.num_leaves


form_p = Primitive("romwave_derivative")


def _evaluate(*args: jax.Array, rules: _Rules, pull: bool) -> jax.Array:
    fixed, (x, *vectors) = list(args[: rules.fixed]), args[rules.constants :]
    cotangent = vectors.pop(0) if pull else None
    if cotangent is not None and not vectors:
        saved = jax.tree.unflatten(rules.saved, args[rules.fixed : rules.constants])
        return rules.pullback(fixed, x, saved, cotangent)

    def derivative(x: jax.Array, order: int) -> jax.Array:
        if order:
            return jax.jvp(lambda y: derivative(y, order - 1), (x,), (vectors[order - 1],))[1]
        out, saved = rules.forward(fixed, x)
        return out if cotangent is None else rules.pullback(fixed, x, saved, cotangent)

    return derivative(x, len(vectors))


def _shape(*args: Any, rules: _Rules, pull: bool) -> Any:
    like = args[rules.constants] if pull else rules.output
    return args[rules.constants].update(shape=like.shape, dtype=like.dtype, weak_type=False)


def _jvp(primals: Any, tangents: Any, *, rules: _Rules, pull: bool) -> tuple[jax.Array, Any]:
    bind = functools.partial(form_p.bind, rules=rules, pull=pull)
    out = bind(*primals)
    terms = [
        bind(*primals, tangent)
        if i == rules.constants
        else bind(*primals[:i], tangent, *primals[i + 1 :])
        for i, tangent in enumerate(tangents)
        if i >= rules.constants and not isinstance(tangent, ad.Zero)
    ]
    return out, functools.reduce(jnp.add, terms) if terms else jnp.zeros_like(out)


def _transpose(cotangent: Any, *args: Any, rules: _Rules, pull: bool) -> list[Any]:
    (slot,) = (i for i, arg in enumerate(args) if ad.is_undefined_primal(arg))
    result: list[Any] = [None] * len(args)
    if not isinstance(cotangent, ad.Zero):
        first = rules.constants + 1
        head, rest = args[:first], [*args[first:slot], *args[slot + 1 :]]
        if pull:
            result[slot] = form_p.bind(*head, *rest, cotangent, rules=rules, pull=slot != first)
        else:
            result[slot] = form_p.bind(*head, cotangent, *rest, rules=rules, pull=True)
    return result


def _batch(args: Any, axes: Any, *, rules: _Rules, pull: bool) -> tuple[jax.Array, int]:
    mapped = {i: jnp.moveaxis(args[i], axis, 0) for i, axis in enumerate(axes) if axis is not None}

    def one(items: dict[int, jax.Array]) -> jax.Array:
        return form_p.bind(
            *(items.get(i, arg) for i, arg in enumerate(args)), rules=rules, pull=pull
        )

    return jax.lax.map(one, mapped), 0


form_p.def_impl(_evaluate)
form_p.def_abstract_eval(_shape)
ad.primitive_jvps[form_p] = _jvp
ad.primitive_transposes[form_p] = _transpose
batching.primitive_batchers[form_p] = _batch
mlir.register_lowering(form_p, mlir.lower_fun(_evaluate, multiple_results=False))


def with_pullback(
    forward: Callable[[Any, Any], tuple[jax.Array, Any]],
    pullback: Callable[[Any, Any, Any, jax.Array], Any],
    fixed: Any,
    point: Any,
) -> jax.Array:
    """`forward(fixed, point)[0]`, differentiable in `point` to any order.

    Args:
        forward: Returns an array, and values to save for the pullback. It closes over no array.
        pullback: From `(fixed, point, saved, cotangent)` to the cotangent of `point`.
        fixed: A tree of arrays that no derivative goes through.
        point: A tree of float arrays of one type.
    """
    leaves, tree = jax.tree.flatten(fixed)
    flat, unravel = ravel_pytree(point)

    @in_present_precision
    @jax.jit  # traced once, however many rules call it
    def flat_forward(leaves: list[jax.Array], x: jax.Array) -> tuple[jax.Array, Any]:
        return forward(jax.tree.unflatten(tree, leaves), unravel(x))

    @in_present_precision
    def flat_pullback(leaves: list[jax.Array], x: jax.Array, saved: Any, c: jax.Array) -> jax.Array:
        return ravel_pytree(pullback(jax.tree.unflatten(tree, leaves), unravel(x), saved, c))[0]

    output, saved = jax.eval_shape(flat_forward, leaves, flat)
    rules = _Rules(flat_forward, flat_pullback, len(leaves), jax.tree.structure(saved), output)

    def run(*args: jax.Array) -> list[jax.Array]:
        return jax.tree.leaves(flat_forward(list(args[:-1]), args[-1]))

    def push(args: Any, results: Any, change: jax.Array) -> jax.Array:
        return form_p.bind(*args[:-1], *results[1:], args[-1], change, rules=rules, pull=False)

    return call_with_jvp(run, push, *leaves, flat)[0]
