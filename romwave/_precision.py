"""Single precision throughout, for devices that have no other."""

import contextlib
import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.core import Tracer

from romwave._arrays import tracers_in
from romwave._compilation import is_nested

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


def widened(tree: T) -> T:
    """A tree whose traced float32 has JAX's default type, as it would if it were known."""
    if all(x.dtype != np.float32 for x in tracers_in(tree)):
        return tree
    return jax.tree.map(
        lambda x: x.astype(float) if isinstance(x, Tracer) and x.dtype == np.float32 else x, tree
    )


def stays_narrow(tree: Any) -> bool:
    """Whether a program in float32 that takes this tree is to hold no 64-bit float at all.

    It is if it has been given none. Otherwise results are widened, as they are outside a program.
    """
    wide = any(x.dtype in _NARROWER for x in tracers_in(tree))
    return jnp.result_type(float) == np.float32 or (is_nested(tree) and not wide)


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
