"""A dense Gauss-Newton matrix that serves several steps, since a gradient costs far less.

It is kept in the optimiser's state, so a checkpoint continues exactly.
"""

import jax
import jax.numpy as jnp
import numpy as np

from romwave._arrays import matmul
from romwave._compilation import light_jit
from romwave.inverse.jacobian.normal import Normal, from_matrix
from romwave.inverse.parameters.space import Vector

MOST_GAIN = 0.15  # a step that gains more has changed the medium too much for the old matrix
LEAST_CURVATURE = 0.2  # of the matrix's own along a step; Powell's guard for positivity

Kept = dict[str, jax.Array]


def nothing_kept() -> Kept:
    """The entries of a state whose next step needs a new matrix."""
    return dict.fromkeys(("matrix", "gradient", "step", "uses_left"), jnp.zeros(()))


def kept(normal: Normal | None, step: np.ndarray, uses_left: int, gain: float) -> Kept:
    """The entries of the state after a step that was taken from `normal`."""
    if normal is None or normal.matrix is None or uses_left < 1 or not 0 < gain < MOST_GAIN:
        return nothing_kept()
    return {
        "matrix": normal.matrix,
        "gradient": normal.gradient,
        "step": jnp.asarray(step),
        "uses_left": jnp.asarray(uses_left, float),
    }


def renewed(state: Kept, gradient: Vector) -> Normal:
    """The normal equations after the kept step, from the gradient there."""
    return from_matrix(
        _secant(state["matrix"], state["step"], gradient - state["gradient"]), gradient
    )


@light_jit
def _secant(matrix: jax.Array, step: Vector, change: Vector) -> jax.Array:
    """The BFGS update, after which the matrix maps the step to the gradient's change."""
    image = matmul(matrix, step)
    expected, found = jnp.sum(step * image), jnp.sum(step * change)
    share = jnp.where(
        found < LEAST_CURVATURE * expected, (1 - LEAST_CURVATURE) * expected / (expected - found), 1
    )
    change = share * change + (1 - share) * image
    update = jnp.outer(change, change) / jnp.sum(step * change) - jnp.outer(image, image) / expected
    return matrix + jnp.where(expected > 0, update, 0)
