"""Tests on tiny grids spend their time compiling, so they turn XLA's CPU optimiser off.

That code outlives a module and rounds differently, so do not use this with the command line's tiny
case, whose results are compared bit for bit between processes.
"""

import functools

import jax
import pytest
from jax._src import compiler

OPTIONS = {"xla_backend_optimization_level": 0, "xla_cpu_use_fusion_emitters": False}


@functools.cache
def _supported():
    try:
        jax.jit(lambda x: x + 1, compiler_options=OPTIONS)(1.0)
    except jax.errors.JaxRuntimeError:
        return False
    return jax.default_backend() == "cpu"


@pytest.fixture(scope="module", autouse=True)
def quick_compilation():
    """For one module at a time: XLA_FLAGS would also slow down the tests that run long."""
    original = compiler.get_compile_options

    def unoptimised(*args, env_options_overrides=None, **kwargs):
        options = OPTIONS | dict(env_options_overrides or {})
        return original(*args, env_options_overrides=options, **kwargs)

    with pytest.MonkeyPatch.context() as patch:
        if _supported():
            patch.setattr(compiler, "get_compile_options", unoptimised)
        yield
