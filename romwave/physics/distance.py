"""The distance to the smooth surface that a mask of nodes stands for."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float
from scipy.special import erf

from romwave.grid.stencil import blurred, largest_near
from romwave.physics.relief import relief

FAR = 4.0  # cells: distances end here
WIDTH = 1.2  # cells: the Gaussian's standard deviation
BAND = 1.5  # cells to either side of a surface, over which its curvature is measured
FAIRING = 3.0  # square cells: how far a surface moves for each unit of its curvature's ripple
TRESPASS = 0.05  # cells by which that may carry it past a node


@functools.partial(jax.jit, static_argnums=1)
def depth_below(
    mask: Bool[Array, "*nodes"], dtype: np.dtype
) -> tuple[Float[Array, "*nodes"], Float[Array, "*nodes"]]:
    """The distance from the mask in cells, negative within it; and the mask's share round a node.

    Under a Gaussian, a half-space's share is the error function of the distance. Curvature adds to
    that in step with the Gaussian's variance, so two widths cancel it.
    """
    share = blurred(mask.astype(dtype), 0, WIDTH, boxes=True)
    lifted = jax.vmap(lambda x: _lifted(x, dtype))(jnp.stack([mask, mask[::-1]]))
    share += lifted[0] + lifted[1, ::-1]
    for axis in range(1, mask.ndim):
        share = blurred(share, axis, WIDTH)
    wider = share
    for axis in range(mask.ndim):
        wider = blurred(wider, axis, WIDTH)

    scales = np.array([2**0.5 * WIDTH, 2 * WIDTH], dtype).reshape(2, *[1] * mask.ndim)
    most = erf(FAR / scales)
    near, far = scales * lax.erf_inv(jnp.clip(1 - 2 * jnp.stack([share, wider]), -most, most))
    depth = 2 * near - far
    depth += _fairing(depth, mask)
    return jnp.where(mask, jnp.minimum(depth, 0), jnp.maximum(depth, 0)), share


def _fairing(depth: Float[Array, "*nodes"], mask: Bool[Array, "*nodes"]) -> Float[Array, "*nodes"]:
    """The change of depth that evens out the ripple which steps leave in the curvature.

    Planes, circles and spheres stay as they are, and so does the ground, which `relief` smooths.
    So does a true corner, whose rounding would put nodes on the wrong side.
    """
    slopes = jnp.stack(jnp.gradient(depth))
    bends = jnp.stack(jnp.gradient(slopes, axis=tuple(range(1, slopes.ndim))))
    steepness = jnp.sum(slopes**2, axis=0)
    curvature = steepness * jnp.trace(bends) - jnp.sum(
        slopes[None] * slopes[:, None] * bends, (0, 1)
    )

    levels = lax.broadcasted_iota(jnp.int32, mask.shape, 0)
    above, below = (lax.argmin(x, 0, jnp.int32)[None] for x in (mask, mask[::-1]))
    enclosed = mask & (levels >= above) & (levels < len(mask) - below)
    band = (
        largest_near(enclosed.astype(depth.dtype), 2) * jnp.maximum(1 - (depth / BAND) ** 2, 0) ** 2
    )
    near = far = band[None] * jnp.stack([curvature, steepness])
    for axis in range(1, slopes.ndim):
        near, far = blurred(near, axis, WIDTH / 2**0.5), blurred(far, axis, WIDTH * 2**0.5)
    change = FAIRING * (near[0] - near[1] * far[0] / (far[1] + 1e-6)) / (near[1] + 1e-3)

    trespass = largest_near(jnp.maximum(jnp.where(mask, depth + change, -depth - change), 0), 3)
    for axis in range(mask.ndim):
        trespass = blurred(trespass, axis, 1.0)
    return change * jnp.exp(-((trespass / TRESPASS) ** 2))


def _lifted(mask: Bool[Array, "*nodes"], dtype: np.dtype) -> Float[Array, "*nodes"]:
    """The change of the share along z, as the steps below a mask at the top become smooth."""
    count = lax.argmin(mask, 0, jnp.int32)
    below = lax.broadcasted_iota(dtype, mask.shape, 0) + 0.5 - count.astype(dtype)[None]
    lift = relief(count.astype(dtype), count > 0)
    # Steep ground is blurred further, or the columns would sample it too coarsely. A cliff is not.
    variance, height = jnp.full_like(lift, WIDTH**2), count.astype(dtype) - lift
    for axis, size in enumerate(lift.shape):
        steps = jnp.diff(height, axis=axis)
        lines = ((np.arange(size) - side).clip(0, size - 2) for side in (0, 1))
        ahead, behind = (jnp.take(steps, line, axis, mode="clip") for line in lines)
        lesser = jnp.where(ahead * behind > 0, jnp.minimum(ahead**2, behind**2), 0)
        variance += jnp.maximum(lesser - 1, 0) / 12
    smooth = lax.erf((below + lift[None]) * lax.rsqrt(2 * variance)[None])
    return (lax.erf(below / (2**0.5 * WIDTH)) - smooth) / 2
