"""Staggered differences and interpolation between mirror walls.

Along an axis of n nodes a field lives on the nodes or on the n - 1 half points between them.
Beyond a wall it continues as its mirror image, even (parity 1) or odd (parity -1). A difference
swaps both the points and the parity, so that the two differences are each other's negative
adjoints at any order, in the inner product that gives wall nodes half weight.
"""

import functools
import math
from collections.abc import Iterable
from fractions import Fraction

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from scipy.special import ndtr

from romwave._arrays import einsum
from romwave._compilation import stored
from romwave._derivative import with_transpose
from romwave._limits import CELLS

Parity = tuple[int, int]

FULL_WIDTH = 2.3548  # of a Gaussian at half its maximum, in standard deviations


@functools.cache
def coefficients(order: int) -> tuple[float, ...]:
    """The weights of the differences across 1, 3, 5 and more spacings."""
    spans = range(1, order, 2)
    return tuple(
        float(math.prod(Fraction(m**2, m**2 - n**2) for m in spans if m != n) / n) for n in spans
    )


def mirror(field: jax.Array, axis: int, width: int, half: bool, parity: Parity) -> jax.Array:
    """The field with `width` mirrored points beyond both walls of an axis."""
    return _with_images(field, axis, width, half, tuple(parity)) if width else field


def _mirrored(field: jax.Array, axis: int, width: int, half: bool, parity: Parity) -> jax.Array:
    size, skip = field.shape[axis], 0 if half else 1
    low = lax.slice_in_dim(field, skip, skip + width, axis=axis)
    high = lax.slice_in_dim(field, size - skip - width, size - skip, axis=axis)
    parts = [parity[0] * jnp.flip(low, axis), field, parity[1] * jnp.flip(high, axis)]
    # Fused into the difference, the branches of this concatenation would stop vectorisation.
    return stored(jnp.concatenate(parts, axis))


def _folded(field: jax.Array, axis: int, width: int, half: bool, parity: Parity) -> jax.Array:
    """The transpose of `_mirrored`: images are added to the points that they show."""
    inner, skip = stored(trimmed(field, axis, width)), 0 if half else 1
    size = inner.shape[axis]
    ends = zip((skip, size - skip - width), (0, size + width), parity, strict=True)
    for point, image, sign in ends:
        own = lax.slice_in_dim(inner, point, point + width, axis=axis)
        more = jnp.flip(lax.slice_in_dim(field, image, image + width, axis=axis), axis)
        inner = lax.dynamic_update_slice_in_dim(inner, stored(own + sign * more), point, axis)
    return inner


# JAX would transpose each slice to a padding, and XLA vectorises no sum of those.
_with_images = with_transpose(_mirrored, _folded)


def trimmed(field: jax.Array, axis: int, width: int) -> jax.Array:
    """The field without `width` points at both ends of an axis."""
    return lax.slice_in_dim(field, width, field.shape[axis] - width, axis=axis)


def difference(
    field: jax.Array, axis: int, order: int, half: bool, parity: Parity, absolute: bool = False
) -> jax.Array:
    """Spacing times the derivative, from nodes to half points or back.

    With `absolute`, every weight counts as positive, which bounds the operator's norm.
    """
    reach = order // 2
    field = mirror(field, axis, reach if half else reach - 1, half, (1, 1) if absolute else parity)
    return inner_difference(field, axis, order, absolute)


def inner_difference(field: jax.Array, axis: int, order: int, absolute: bool = False) -> jax.Array:
    """The difference wherever the whole stencil fits, which leaves `order - 1` fewer points."""
    return _stencil(field, axis, order, absolute)


def _differenced(field: jax.Array, axis: int, order: int, absolute: bool) -> jax.Array:
    reach, size = order // 2, field.shape[axis] - order + 1
    total = None
    for i, weight in enumerate(coefficients(order)):
        ahead = lax.slice_in_dim(field, reach + i, reach + i + size, axis=axis)
        behind = lax.slice_in_dim(field, reach - 1 - i, reach - 1 - i + size, axis=axis)
        term = abs(weight) * (ahead + behind) if absolute else weight * (ahead - behind)
        total = term if total is None else total + term
    assert total is not None
    return total


def _spread(field: jax.Array, axis: int, order: int, absolute: bool) -> jax.Array:
    """The transpose of `_differenced`."""
    widths = [(order - 1, order - 1) if i == axis else (0, 0) for i in range(field.ndim)]
    values = inner_difference(stored(jnp.pad(field, widths)), axis, order, absolute)
    return values if absolute else -values


_stencil = with_transpose(_differenced, _spread)


def midpoints(field: jax.Array, axis: int) -> jax.Array:
    """The mean of neighbouring nodes, on the half points between them."""
    return (
        lax.slice_in_dim(field, 1, None, axis=axis) + lax.slice_in_dim(field, 0, -1, axis=axis)
    ) / 2


def between(field: jax.Array, axes: Iterable[int]) -> jax.Array:
    """The mean of the nodes round each point that lies between them along some axes."""
    return functools.reduce(midpoints, axes, field)


def blurred(field: jax.Array, axis: int, width: float, boxes: bool = False) -> jax.Array:
    """The field under a Gaussian of this standard deviation, with its edge values continued.

    With `boxes`, each value fills its cell, and is not a sample of something smooth.
    """
    reach, size = math.ceil(5 * width), field.shape[axis]
    places = np.arange(-reach, reach + 1) / width
    taps = np.exp(-(places**2) / 2)
    if boxes:
        taps = ndtr(places + 0.5 / width) - ndtr(places - 0.5 / width)
    taps = jnp.asarray(taps / taps.sum(), field.dtype)
    wide = jnp.take(field, np.arange(-reach, size + reach).clip(0, size - 1), axis, mode="clip")

    def add(tap: jax.Array, total: jax.Array) -> jax.Array:
        return total + taps[tap] * lax.dynamic_slice_in_dim(wide, tap, size, axis)

    return lax.fori_loop(0, len(taps), add, jnp.zeros_like(field))


def largest_near(field: jax.Array, reach: int, axis: int | None = None) -> jax.Array:
    """The largest value, and at least -1, within so many points along one axis or along all."""
    sizes = [2 * reach + 1 if axis in (None, i) else 1 for i in range(field.ndim)]
    return lax.reduce_window(field, field.dtype.type(-1), lax.max, sizes, [1] * field.ndim, "SAME")


def window_reach(order: int, width: float) -> int:
    """The points to either side of the nearest that `footprint` gives weights."""
    return order // 2 + 1 + math.ceil(4 * width / FULL_WIDTH)


def footprint(
    position: jax.Array,
    size: int,
    order: int,
    half: bool,
    parity: Parity,
    width: float,
    spare: int = 0,
) -> tuple[jax.Array, jax.Array]:
    """First index and weights of the windows that sample a field along one axis.

    The weights are those of Lagrange interpolation on `order + 2` points, so they sum to one and
    converge faster than the differences. Those of the two cells that meet at a point are blended
    round it, which gives them two continuous derivatives. What falls beyond a wall is folded back.

    Args:
        position: Where to sample, in spacings from the first node.
        size: The field's points along the axis.
        width: Full width at half maximum of a Gaussian aperture, in spacings; 0 for a point.
        spare: Points with no weight that the windows get in addition.
    """
    CELLS.check(width, "a sensor's width")
    reach, sigma = order // 2 + 1, width / FULL_WIDTH
    spread = window_reach(order, width) - reach
    offsets = np.linspace(-4, 4, 2 * max(8, 2 * spread) + 1) if spread else np.zeros(1)
    aperture = np.exp(-(offsets**2) / 2) / np.exp(-(offsets**2) / 2).sum()

    centre = position - 0.5 * half
    points = centre[:, None] + sigma * offsets[None]
    nearest = jnp.floor(points + 0.5).astype(jnp.int32)
    nodes = np.arange(-reach, reach + 1, dtype=np.int32)
    weights = _blended(points - nearest.astype(points.dtype), reach)

    index = nearest[..., None] + nodes[None, None]
    below, above = index < 0, index > size - 1
    weights = weights * jnp.where(below, float(parity[0]), jnp.where(above, float(parity[1]), 1.0))
    index = jnp.where(
        below, -index - int(half), jnp.where(above, 2 * size - 2 + half - index, index)
    )

    window = min(2 * (reach + spread) + 1 + spare, size)
    first = jnp.clip(jnp.floor(centre + 0.5).astype(jnp.int32) - reach - spread, 0, size - window)
    slots = jax.nn.one_hot(index - first[:, None, None], window, dtype=weights.dtype)
    return first, einsum("o,son,sonw->sw", aperture, weights, slots)


def _blended(offset: jax.Array, reach: int) -> jax.Array:
    """The weights of points from -reach to reach, at offsets of up to a half from the middle."""
    nodes = np.arange(-reach, reach + 1.0)
    others = np.array([np.delete(nodes, i) for i in range(len(nodes))])
    factors = (offset[..., None, None] - others[None, None]) / (nodes[:, None] - others)[None, None]
    # The two cells' polynomials differ from that through all points by multiples of its top term.
    top = jnp.prod(offset[..., None] - nodes[None, None, 1:-1], axis=-1)
    share = offset * (15 / 4 - 10 * offset**2 + 12 * offset**4)  # from -1 to 1, with flat ends
    leading = 1 / np.prod(nodes[:, None] - others, axis=1)
    return jnp.prod(factors, -1) + (top * (reach * share - offset))[..., None] * leading[None, None]
