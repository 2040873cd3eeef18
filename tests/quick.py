"""Tests on tiny grids spend their time compiling, so they turn XLA's CPU optimiser off.

That code outlives a module and rounds differently, so do not use this with the command line's tiny
case, whose results are compared bit for bit between processes.
"""

import jax
import pytest
from jax._src import compiler

from romwave._compilation import WIDE, has_old_emitters

OPTIONS = {
    "xla_backend_optimization_level": 0,
    "xla_cpu_use_fusion_emitters": False,
    "xla_llvm_disable_expensive_passes": True,
    "xla_cpu_parallel_codegen_split_count": 1,
}


def _compiling(solver_level):
    """Unlike XLA_FLAGS, this also overrules the options that romwave gives its programs."""
    original = compiler.get_compile_options

    def unoptimised(*args, env_options_overrides=None, **kwargs):
        options = dict(env_options_overrides or {}) | OPTIONS
        if WIDE.keys() <= options.keys():
            options["xla_backend_optimization_level"] = solver_level
        return original(*args, env_options_overrides=options, **kwargs)

    with pytest.MonkeyPatch.context() as patch:
        if jax.default_backend() == "cpu" and has_old_emitters():
            patch.setattr(compiler, "get_compile_options", unoptimised)
        yield


@pytest.fixture(scope="module", autouse=True)
def quick_compilation():
    yield from _compiling(0)


@pytest.fixture(scope="module", autouse=True)
def quick_inversions():
    """For modules that run the same kernels many times, which are worth optimising a little."""
    yield from _compiling(1)


@pytest.fixture
def long_autodiff(monkeypatch):
    """For a test that takes hundreds of derivatives of the solver, each within a larger program."""
    monkeypatch.setitem(OPTIONS, "xla_backend_optimization_level", 1)
