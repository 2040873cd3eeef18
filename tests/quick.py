"""Tests on tiny grids spend their time compiling, so they turn XLA's CPU optimiser off.

That code outlives a module and rounds differently, so do not use this with the command line's tiny
case, whose results are compared bit for bit between processes.
"""

import jax
import pytest
from jax._src import compiler

from romwave._compilation import has_old_emitters

OPTIONS = {"xla_backend_optimization_level": 0, "xla_cpu_use_fusion_emitters": False}


@pytest.fixture(scope="module", autouse=True)
def quick_compilation():
    """For one module at a time: XLA_FLAGS would also slow down the tests that run long."""
    original = compiler.get_compile_options

    def unoptimised(*args, env_options_overrides=None, **kwargs):
        options = OPTIONS | dict(env_options_overrides or {})
        return original(*args, env_options_overrides=options, **kwargs)

    with pytest.MonkeyPatch.context() as patch:
        if jax.default_backend() == "cpu" and has_old_emitters():
            patch.setattr(compiler, "get_compile_options", unoptimised)
        yield
