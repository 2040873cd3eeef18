"""Compilation with the options of XLA's CPU backend that suit each kind of work."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, TypeVar, cast

import equinox as eqx
import jax
from jax.core import Tracer

F = TypeVar("F", bound=Callable[..., Any])
Options = Mapping[str, Any]

# XLA's older emitters compile several times faster. They make stencils twice as slow.
OLD_EMITTERS: Options = {"xla_cpu_use_fusion_emitters": False}
# Without YNNPACK, a large product in single precision is twice as fast.
LARGE_PRODUCTS: Options = {"xla_cpu_experimental_ynn_fusion_type": ""}
LIGHT: Options = {**OLD_EMITTERS, **LARGE_PRODUCTS, "xla_backend_optimization_level": 1}
UNOPTIMISED: Options = {**OLD_EMITTERS, "xla_backend_optimization_level": 0}
WIDE: Options = {"xla_cpu_prefer_vector_width": 512}
# Where every core has its own work, sharing each small loop out again only costs time.
ONE_CORE: Options = {**WIDE, "xla_disable_hlo_passes": "cpu-parallel-task-assigner"}


@functools.cache
def _knows(name: str, value: Any) -> bool:
    try:
        jax.jit(lambda: (), compiler_options={name: value}).lower().compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True


def has_old_emitters() -> bool:
    """Whether this XLA still knows the option."""
    return all(_knows(*item) for item in OLD_EMITTERS.items())


def on_cpu() -> bool:
    """Whether work goes to a CPU, as `jax.default_device` has it do beside an accelerator too."""
    device = jax.config.values["jax_default_device"] or jax.default_backend()
    return getattr(device, "platform", device) == "cpu"


def is_nested(tree: Any) -> bool:
    """Whether a call with these arguments is under one of JAX's transformations."""
    # Inside `jit`, new arrays are traced too.
    return any(isinstance(x, Tracer) for x in jax.tree.leaves((tree, jax.lax.neg(1.0))))


@functools.cache
def _jitted(function: Callable[..., Any], options: tuple[tuple[str, Any], ...]) -> Any:
    known = {name: value for name, value in options if _knows(name, value)}
    return cast(Any, eqx.filter_jit)(function, compiler_options=known or None)


def jitted(function: Callable[..., Any], options: Options, args: Any) -> Any:
    """`eqx.filter_jit(function)` for some arguments. Only the outermost call may set options."""
    tuned = on_cpu() and not is_nested(args)
    return _jitted(function, tuple(options.items()) if tuned else ())


def _decorator(options: Options) -> Callable[[F], F]:
    def decorate(function: F) -> F:
        @functools.wraps(function)
        def call(*args: Any) -> Any:
            return jitted(function, options, args)(*args)

        return cast(F, call)

    return decorate


# For functions whose time goes to matrix products and factors.
light_jit = _decorator(LIGHT)
# For functions that visit the grid a few times, and would take far longer to optimise than to run.
brief_jit = _decorator(UNOPTIMISED)
