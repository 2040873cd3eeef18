"""Quicker compilation for functions whose time goes to matrix products and factors."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import equinox as eqx
import jax
from jax.core import Tracer

F = TypeVar("F", bound=Callable[..., Any])

# XLA's older CPU emitters compile several times faster. They make stencils twice as slow.
_OPTIONS = {"xla_cpu_use_fusion_emitters": False}


@functools.cache
def has_old_emitters() -> bool:
    """Whether this XLA still knows the option."""
    try:
        jax.jit(jax.lax.neg, compiler_options=_OPTIONS).lower(1.0).compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True


def light_jit(function: F) -> F:
    """`eqx.filter_jit`, with less effort spent on elementwise code where it is the outermost."""
    plain = eqx.filter_jit(function)
    light = cast(Any, eqx.filter_jit)(function, compiler_options=_OPTIONS)

    @functools.wraps(function)
    def call(*args: Any) -> Any:
        # Only the outermost function may set options. Inside another, new arrays are traced too.
        nested = any(isinstance(x, Tracer) for x in jax.tree.leaves((args, jax.lax.neg(1.0))))
        cpu = jax.default_backend() == "cpu"
        return (light if not nested and cpu and has_old_emitters() else plain)(*args)

    return cast(F, call)
