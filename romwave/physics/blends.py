"""Dual fields that take in each other's rates, as the stresses of an anisotropic solid do.

A stiffness matrix is T^T diag(k) T, with T triangular and ones on its diagonal. The dual fields are
driven through T, and drive the primary ones through its transpose. So the energy stays a sum of
squares for any factors in T, also where a rate has to be interpolated to another field's points.
"""

import functools
from collections.abc import Mapping

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax

from romwave.grid.stencil import coefficients, mirror
from romwave.physics.operator import Field, Fields, Operator, pointwise
from romwave.physics.system import Pair

Factors = Mapping[Pair, jax.Array]  # by the field that takes and the one that gives


class Blends(eqx.Module):
    """The matrix T of one medium. The arrays that it acts on may have leading axes.

    Attributes:
        before, after: For fields that meet on different points, factors on either side of the
            interpolation. They are zero where a field does not exist, as a shear stress in a fluid,
            and elsewhere make it symmetric in a stretched layer.
    """

    operator: Operator = eqx.field(static=True)
    factors: Factors
    before: Fields
    after: Fields

    def carried(self, values: jax.Array, source: str, target: str) -> jax.Array:
        """Values on one field's points, on those of another."""
        ends = self.operator.field(source), self.operator.field(target)
        if ends[0].half == ends[1].half:
            return values
        values = _interpolated(pointwise(values, self.before[source]), *ends, self.operator.order)
        return pointwise(values, self.after[target])

    def taken(self, rates: Fields) -> Fields:
        """T times the rates of the dual fields."""
        found = dict(rates)
        for (taker, giver), factor in self.factors.items():
            found[taker] += pointwise(self.carried(rates[giver], giver, taker), factor)
        return found

    def returned(self, fields: Fields) -> Fields:
        """The transpose of `taken`: what the dual fields drive the primary ones with."""
        found, shares = dict(fields), {}
        for (taker, giver), factor in self.factors.items():
            group = shares.setdefault((giver, self.operator.field(taker).half), (taker, []))
            group[1].append(pointwise(fields[taker], factor))
        for (giver, _), (taker, parts) in shares.items():
            found[giver] += self.carried(functools.reduce(jnp.add, parts), taker, giver)
        return found


def build_blends(
    operator: Operator,
    factors: Factors,
    gains: Fields,
    squeezes: Mapping[str, Mapping[int, jax.Array]],
) -> Blends | None:
    """Those of a medium whose fields exist where their gains are positive; None if it has none."""
    before, after = {}, {}
    for name in {name for pair in operator.interpolated for name in pair}:
        lines = squeezes.get(name, {}).values()
        root = jnp.sqrt(functools.reduce(jnp.multiply, lines, jnp.ones_like(gains[name])))
        before[name], after[name] = (jnp.where(gains[name] > 0, x, 0) for x in (1 / root, root))
    return Blends(operator, dict(factors), before, after) if factors else None


def bounding(operator: Operator, factors: Factors, given: Fields) -> Fields:
    """Coefficients that hold at least as much energy with no blends, by Cauchy and Schwarz."""

    def moved(values: jax.Array, source: str, target: str) -> jax.Array:
        ends = operator.field(source), operator.field(target)
        return _interpolated(values, *ends, operator.order, absolute=True)

    found = dict(given)
    for taker in dict.fromkeys(taker for taker, _ in factors):
        sizes = {giver: jnp.abs(x) for (name, giver), x in factors.items() if name == taker}
        total = 1 + sum(x * moved(jnp.ones_like(given[k]), k, taker) for k, x in sizes.items())
        found[taker] += given[taker] * (total - 1)
        for giver, size in sizes.items():
            found[giver] += moved(given[taker] * total * size, taker, giver)
    return found


def _interpolated(
    values: jax.Array, source: Field, target: Field, order: int, absolute: bool = False
) -> jax.Array:
    """At the order of the differences. Mirrored evenly, the two ways are each other's adjoints."""
    reach = order // 2
    for index, half in enumerate(source.half):
        if half == target.half[index]:
            continue
        axis = source.axis_of(values, index)
        wide = mirror(values, axis, reach if half else reach - 1, half, (1, 1))
        size, terms = wide.shape[axis] - order + 1, []
        for i, weight in enumerate(coefficients(order)):
            ahead, behind = (
                lax.slice_in_dim(wide, first, first + size, axis=axis)
                for first in (reach + i, reach - 1 - i)
            )
            terms.append((i + 0.5) * (abs(weight) if absolute else weight) * (ahead + behind))
        values = functools.reduce(jnp.add, terms)
    return values
