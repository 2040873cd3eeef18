"""Single precision throughout, for devices that have no other."""

import contextlib
import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import equinox as eqx
import jax
import numpy as np
from jax.core import Tracer

T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., Any])

_NARROWER = {np.dtype(np.float64): np.float32, np.dtype(np.complex128): np.complex64}


def narrowed(tree: T) -> T:
    """A tree with no 64-bit float. Known values are rounded on the host, not by the program."""

    def narrow(x: Any) -> Any:
        if not eqx.is_inexact_array(x) or x.dtype not in _NARROWER:
            return x
        return (x if isinstance(x, Tracer) else np.asarray(x)).astype(_NARROWER[x.dtype])

    return jax.tree.map(narrow, tree)


def working_in(dtype: np.dtype) -> contextlib.AbstractContextManager:
    """For float32, a context in which JAX's default types have 32 bits too."""
    return jax.enable_x64(False) if dtype == np.float32 else contextlib.nullcontext()


def in_present_precision(function: F) -> F:
    """A function that JAX may trace later, but then with the default types of now."""
    wide = jax.config.values["jax_enable_x64"]

    @functools.wraps(function)
    def call(*args: Any) -> Any:
        with jax.enable_x64(wide):
            return function(*args)

    return cast(F, call)
