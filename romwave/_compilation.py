"""Compilation with the options of XLA that suit each kind of work and of device."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, TypeVar, cast

import equinox as eqx
import jax
from jax.core import Tracer

F = TypeVar("F", bound=Callable[..., Any])
T = TypeVar("T")
Options = Mapping[str, Any]

WITHOUT = "xla_disable_hlo_passes"
# XLA's older emitters compile several times faster. They make stencils twice as slow.
OLD_EMITTERS: Options = {"xla_cpu_use_fusion_emitters": False}
# Without YNNPACK, a large product in single precision is twice as fast.
LARGE_PRODUCTS: Options = {"xla_cpu_experimental_ynn_fusion_type": ""}
# XLA takes seconds to work on a large constant while it compiles, and prints an alarm about it.
UNFOLDED: Options = {WITHOUT: "constant_folding"}
PRODUCTS: Options = {**OLD_EMITTERS, "xla_backend_optimization_level": 1}
LIGHT: Options = {**PRODUCTS, **LARGE_PRODUCTS, **UNFOLDED}
UNOPTIMISED: Options = {
    **OLD_EMITTERS,
    **UNFOLDED,
    "xla_backend_optimization_level": 0,
    "xla_cpu_parallel_codegen_split_count": 1,
}
# In JAX 0.10, the pass that is left out here removes the barriers of `stored` before they act.
WIDE: Options = {"xla_cpu_prefer_vector_width": 512, WITHOUT: "cse_barrier_expander"}
# Where every core has its own work, sharing each small loop out again only costs time.
ONE_CORE: Options = {**WIDE, WITHOUT: f"{WIDE[WITHOUT]},cpu-parallel-task-assigner"}
# Kernels that are chosen by timing round differently from process to process. cuBLAS needs no such
# choice, and Triton's products are slow without it.
REPEATABLE: Options = {"xla_gpu_autotune_level": 0, "xla_gpu_enable_triton_gemm": False}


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


def stored(tree: T) -> T:
    """Arrays that a CPU makes once, as fusing them slows its loops. Accelerators gain by fusing."""
    return jax.lax.optimization_barrier(tree) if on_cpu() else tree


def is_nested(tree: Any) -> bool:
    """Whether a call with these arguments is under one of JAX's transformations."""
    # Inside `jit`, new arrays are traced too.
    return any(isinstance(x, Tracer) for x in jax.tree.leaves((tree, jax.lax.neg(1.0))))


def unfolded(tree: T) -> T:
    """Under `jit`, a tree whose known arrays XLA does not work on while it compiles."""

    def hidden(x: Any) -> Any:
        known = eqx.is_array(x) and not isinstance(x, Tracer)
        return jax.lax.optimization_barrier(x) if known else x

    return jax.tree.map(hidden, tree) if is_nested(()) else tree


@functools.cache
def _jitted(function: Callable[..., Any], options: tuple[tuple[str, Any], ...]) -> Any:
    known = {name: value for name, value in options if _knows(name, value)}
    return cast(Any, eqx.filter_jit)(function, compiler_options=known or None)


def jitted(function: Callable[..., Any], options: Options, args: Any) -> Any:
    """`eqx.filter_jit(function)` for some arguments. Only the outermost call may set options."""
    options = {} if is_nested(args) else options if on_cpu() else REPEATABLE
    return _jitted(function, tuple(options.items()))


def _decorator(options: Options) -> Callable[[F], F]:
    def decorate(function: F) -> F:
        @functools.wraps(function)
        def call(*args: Any) -> Any:
            return jitted(function, options, args)(*args)

        return cast(F, call)

    return decorate


# For functions that may hold a time loop.
full_jit = _decorator({})
# For those that go through kept waves, whose barriers must act.
waves_jit = _decorator(WIDE)
# For functions whose time goes to matrix products and factors.
light_jit = _decorator(LIGHT)
# For functions that visit the grid a few times, and would take far longer to optimise than to run.
brief_jit = _decorator(UNOPTIMISED)
