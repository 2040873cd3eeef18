"""A floor under the mass matrix's spectrum.

A floor of e adds e |D_0| I to D_0, of observed and simulated data alike. That adds the same to M,
and keeps its block Toeplitz structure and the ROM's causality.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from romwave._compilation import is_nested
from romwave.rom.factor import diagonal_blocks
from romwave.rom.gramians import Matrices, Window


def floor_matrices(matrices: Matrices, floor: float | Float[Array, ""]) -> Matrices:
    """What a floor adds to the data matrices."""
    xp = jnp if is_nested((matrices, floor)) else np  # NumPy has nothing to compile
    first = xp.asarray(matrices)[0]
    scale = xp.max(xp.abs(xp.linalg.eigvalsh((first + first.T) / 2)))
    lift = (xp.asarray(floor) * scale).astype(first.dtype) * xp.eye(len(first), dtype=first.dtype)
    return jax.device_put(xp.pad(lift[None], [(0, len(matrices) - 1), (0, 0), (0, 0)]))


def whole_record(matrices: Matrices) -> np.ndarray:
    """The window of all time steps."""
    return np.array(len(matrices) - 1, np.int32)


def is_positive(matrices: Matrices, window: Window = None) -> bool:
    """Whether the mass matrix is positive definite."""
    window = whole_record(matrices) if window is None else window
    return bool(np.isfinite(diagonal_blocks(matrices, window)).all())


def deficit(
    matrices: Matrices, least: float, lift: Matrices | None = None, window: Window = None
) -> float:
    """The smallest multiple of `lift` that makes M positive definite, to 5 %, or 0 if `least` does.

    By default `lift` is a floor of one, so that this is M's most negative eigenvalue over |D_0|.
    """
    unit = np.asarray(floor_matrices(matrices, 1.0) if lift is None else lift)

    def suffices(multiple: float) -> bool:
        return is_positive(jax.device_put(np.asarray(matrices) + multiple * unit), window)

    if suffices(least):
        return 0.0
    low, high = least, 1e6
    if not suffices(high):
        raise ValueError("the mass matrix cannot be factored with any floor: is D_0 zero?")
    while high > 1.05 * low:
        middle = float(np.sqrt(low * high))
        low, high = (low, middle) if suffices(middle) else (middle, high)
    return high


def rounding_floor(dtype: np.dtype) -> float:
    """The floor that covers the solver's rounding, with a wide margin."""
    return 1e-7 if dtype == np.float64 else 3e-5


def default_floor(matrices: Matrices, least: float = 0.0, window: Window = None) -> float:
    """Twice M's most negative eigenvalue, or what rounding needs, or `least`: the greatest."""
    least = max(least, rounding_floor(matrices.dtype))
    return max(least, 2 * deficit(matrices, least / 2, window=window))


def not_factorable(matrices: Matrices, floor: float, window: Window = None) -> ValueError:
    """The error for a mass matrix that a floor leaves indefinite."""
    needed = deficit(matrices, 1e-16, window=window) or 1e-16
    return ValueError(
        f"the mass matrix cannot be factored with floor={floor:g}: it is not positive definite, "
        f"with an eigenvalue of about {-needed:.1e} times |D_0|. Noise, sensors much closer than "
        f"half a wavelength or a very short time step do this; floor={2 * needed:.1e} would do"
    )
