"""A floor under the mass matrix's spectrum.

A floor of e adds e |D_0| I to D_0, of observed and simulated data alike. That adds the same to M,
and keeps its block Toeplitz structure and the ROM's causality.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from romwave._compilation import light_jit
from romwave.rom.factor import log_determinant
from romwave.rom.gramians import Matrices, symmetric_start


def floor_matrices(matrices: Matrices, floor: float | Float[Array, ""]) -> Matrices:
    """What a floor adds to the data matrices."""
    scale = jnp.max(jnp.abs(jnp.linalg.eigvalsh(symmetric_start(matrices)[0])))
    identity = jnp.eye(matrices.shape[1], dtype=matrices.dtype)
    return jnp.zeros_like(matrices).at[0].set((floor * scale).astype(matrices.dtype) * identity)


@light_jit
def is_positive(matrices: Matrices) -> jax.Array:
    """Whether the mass matrix is positive definite."""
    return jnp.isfinite(log_determinant(matrices))


def deficit(matrices: Matrices, least: float, lift: Matrices | None = None) -> float:
    """The smallest multiple of `lift` that makes M positive definite, to 5 %, or 0 if `least` does.

    By default `lift` is a floor of one, so that this is M's most negative eigenvalue over |D_0|.
    """
    lift = floor_matrices(matrices, 1.0) if lift is None else lift
    if is_positive(matrices + least * lift):
        return 0.0
    low, high = least, 1e6
    if not is_positive(matrices + high * lift):
        raise ValueError("the mass matrix cannot be factored with any floor: is D_0 zero?")
    while high > 1.05 * low:
        middle = float(np.sqrt(low * high))
        low, high = (low, middle) if is_positive(matrices + middle * lift) else (middle, high)
    return high


def rounding_floor(dtype: np.dtype) -> float:
    """The floor that covers the solver's rounding, with a wide margin."""
    return 1e-7 if dtype == np.float64 else 3e-5


def default_floor(matrices: Matrices, least: float = 0.0) -> float:
    """Twice M's most negative eigenvalue, or what rounding needs, or `least`: the greatest."""
    least = max(least, rounding_floor(matrices.dtype))
    return max(least, 2 * deficit(matrices, least / 2))


def not_factorable(matrices: Matrices, floor: float) -> ValueError:
    """The error for a mass matrix that a floor leaves indefinite."""
    needed = deficit(matrices, 1e-16) or 1e-16
    return ValueError(
        f"the mass matrix cannot be factored with floor={floor:g}: it is not positive definite, "
        f"with an eigenvalue of about {-needed:.1e} times |D_0|. Noise, sensors much closer than "
        f"half a wavelength or a very short time step do this; floor={2 * needed:.1e} would do"
    )
