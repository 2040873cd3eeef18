"""A floor under the mass matrix's spectrum.

A floor of e adds e |D_0| I to D_0, of observed and simulated data alike. That adds the same to M,
and keeps its block Toeplitz structure and the ROM's causality.
"""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from romwave._arrays import concrete, is_traced, namespace
from romwave._checks import require
from romwave._compilation import is_nested
from romwave.rom.factor import diagonal_blocks
from romwave.rom.gramians import Matrices, Window

T = TypeVar("T")

HIGHEST = 1e6  # of the floors that are tried


def floor_matrices(matrices: Matrices, floor: float | Float[Array, ""]) -> Matrices:
    """What a floor adds to the data matrices."""
    xp = namespace((matrices, floor))  # NumPy has nothing to compile
    first = xp.asarray(matrices)[0]
    scale = xp.max(xp.abs(xp.linalg.eigvalsh((first + first.T) / 2)))
    lift = (xp.asarray(floor) * scale).astype(first.dtype) * xp.eye(len(first), dtype=first.dtype)
    with jax.ensure_compile_time_eval():
        return jax.device_put(xp.pad(lift[None], [(0, len(matrices) - 1), (0, 0), (0, 0)]))


def floored(matrices: Matrices, floor: float | Float[Array, ""]) -> Matrices:
    """The matrices with a floor. Known ones stay known under `jit`."""
    with jax.ensure_compile_time_eval():
        return matrices + floor_matrices(matrices, floor)


def whole_record(matrices: Matrices) -> np.ndarray:
    """The window of all time steps."""
    return np.array(len(matrices) - 1, np.int32)


def is_positive(matrices: Matrices, window: Window = None) -> Any:
    """Whether the mass matrix is positive definite."""
    window = whole_record(matrices) if window is None else window
    blocks = diagonal_blocks(lax.stop_gradient(matrices), window, False)
    xp = namespace(blocks)
    return xp.isfinite(xp.asarray(blocks)).all()


def deficit(
    matrices: Matrices, least: float, lift: Matrices | None = None, window: Window = None
) -> Any:
    """The smallest multiple of `lift` that makes M positive definite, to 5 %, or 0 if `least` does.

    By default `lift` is a floor of one, so that this is M's most negative eigenvalue over |D_0|.
    It changes in steps, so it has no derivative. It is a float, unless the matrices are traced.
    """
    if is_traced((matrices, lift)):
        matrices, lift = lax.stop_gradient((matrices, lift))
        return _bisected(jnp, lax.while_loop, matrices, lift, least, window)
    matrices, lift = jax.tree.map(concrete, (matrices, lift))
    with jax.ensure_compile_time_eval() if is_nested(()) else contextlib.nullcontext():
        return float(_bisected(np, _loop, matrices, lift, least, window))


def _loop(goes_on: Callable[[Any], Any], step: Callable[[Any], Any], state: Any) -> Any:
    while goes_on(state):
        state = step(state)
    return state


def _bisected(
    xp: Any, loop: Callable, matrices: Any, lift: Any, least: float, window: Window
) -> Any:
    unit = xp.asarray(floor_matrices(matrices, 1.0) if lift is None else lift)
    low, high = (xp.asarray(x, np.float64 if xp is np else unit.dtype) for x in (least, HIGHEST))

    def narrow(state: tuple) -> tuple:
        """The first trial is the lowest multiple, and the second the highest."""
        trial, low, high, _ = state
        enough = is_positive(jax.device_put(matrices + trial.astype(unit.dtype) * unit), window)
        low, high = xp.where(enough, low, trial), xp.where(enough, trial, high)
        return xp.where(trial == least, high, xp.sqrt(low * high)), low, high, enough

    _, low, high, enough = loop(lambda x: x[2] > 1.05 * x[1], narrow, (low, low, high, np.False_))
    message = "the mass matrix cannot be factored with any floor: is D_0 zero?"
    return require(xp.where(high == least, 0, high), enough | (high < HIGHEST), message)


def rounding_floor(dtype: np.dtype) -> float:
    """The floor that covers the solver's rounding, with a wide margin."""
    return 1e-7 if dtype == np.float64 else 3e-5


def default_floor(matrices: Matrices, least: float = 0.0, window: Window = None) -> Any:
    """Twice M's most negative eigenvalue, or what rounding needs, or `least`: the greatest."""
    least = max(least, rounding_floor(matrices.dtype))
    needed = 2 * deficit(matrices, least / 2, window=window)
    return jnp.maximum(least, needed) if is_traced(needed) else max(least, needed)


def if_factored(tree: T, good: Any, matrices: Matrices, floor: Any, window: Window = None) -> T:
    """`require` that a floor has left the mass matrix positive definite."""
    if is_traced((good, matrices, floor)):
        message = "the mass matrix cannot be factored: raise the floor, or lower the rank"
        return require(tree, good, message)
    if concrete(good):
        return tree
    needed = deficit(matrices, 1e-16, window=window) or 1e-16
    raise ValueError(
        f"the mass matrix cannot be factored with floor={concrete(floor):g}: it is not positive "
        f"definite, with an eigenvalue of about {-needed:.1e} times |D_0|. Noise, sensors much "
        "closer than half a wavelength or a very short time step do this; "
        f"floor={2 * needed:.1e} would do"
    )
