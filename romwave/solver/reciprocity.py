"""Derivatives of the data from the forward waves alone, by reciprocity.

Sources are receivers, so no further solve is needed. With psi_a the Laplace transform of channel
a's energy-scaled wave, a change dk of the energy's coefficients changes the response by

    sum over fields of j * integral of (dk / k) s S (psi_a - F_a / 2s) (psi_b - F_b / 2s),

where j is 1 for primary and -1 for dual fields, and S is the product of the layers' stretches; plus
a constant for pulses whose mean is not zero. The work goes node by node of the contour. Only the
primary fields are kept, and the dual ones follow from them. A physical sensor's F holds the root of
k, and its change cancels the F / 2s.

A field with the loss a h(s) adds the same integral of (a dk / k - da) h s S psi_a psi_b, on a
second set of its points. A change db of a blend's factor adds that of db s S (psi_a y_b +
y_a psi_b), where y is what a unit factor adds to psi. As two squares, that takes two more sets.

The friction of a layer that squeezes is held fixed, which changes only the derivative of its echo.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Complex, Float, Int

from romwave._arrays import einsum, inverse_where_positive, matmul
from romwave._compilation import stored
from romwave.grid.stencil import difference
from romwave.physics.blends import Factors, build_blends
from romwave.physics.medium import Medium
from romwave.physics.operator import (
    Field,
    Fields,
    Grips,
    Operator,
    blend_of,
    loss_of,
    wall_blends,
    wall_coefficients,
    wall_losses,
)
from romwave.solver.compute import Compute
from romwave.solver.response import Box
from romwave.solver.sharing import Own, added_up, num_parts

Points = Float[Array, " point"]  # a value for each point of each field in the box
NodeWaves = Float[Array, "point part_channel"]


def in_box(values: jax.Array, field: Field, box: Box) -> jax.Array:
    """A field's values, which may have leading axes, at its points within a box."""
    return values[..., *(slice(a, b - half) for (a, b), half in zip(box, field.half, strict=True))]


def box_shape(field: Field, box: Box) -> tuple[int, ...]:
    """A field's points within a box."""
    return field.shape(tuple(stop - start for start, stop in box))


def relative_changes(medium: Medium, tangent: Medium, operator: Operator, box: Box) -> Points:
    """For a change of a medium with no open side, each point's quadrature weight times dk / k."""
    values, slopes = jax.jvp(lambda m: wall_coefficients(m, operator), (medium,), (tangent,))
    ratios = {name: slopes[name] * inverse_where_positive(value) for name, value in values.items()}
    amounts, slopes = jax.jvp(lambda m: wall_losses(m, operator), (medium,), (tangent,))
    ratios |= {loss_of(k): amount * ratios[k] - slopes[k] for k, amount in amounts.items()}
    for pair, slope in jax.jvp(lambda m: wall_blends(m, operator), (medium,), (tangent,))[
        1
    ].items():
        ratios |= dict(zip(blend_of(pair), (slope / 2, -slope / 2), strict=True))
    nodes = medium.grid.shape
    return jnp.concatenate(
        [in_box(ratios[f.name] * f.weights(nodes), f, box).ravel() for f in operator.sensed]
    )


def real_form(matrix: Complex[Array, "... a b"], dtype: np.dtype) -> jax.Array:
    """The real matrix that acts on rows [real part, imaginary part] as a complex one does."""
    real, imag = matrix.real.astype(dtype), matrix.imag.astype(dtype)
    return jnp.concatenate(
        [jnp.concatenate([real, imag], -1), jnp.concatenate([-imag, real], -1)], -2
    )


class Spectra(eqx.Module):
    """Factors at each node: first for the constant that pulses with a mean add, then the contour's.

    With G the sum over points of the change times X X^T, where X is `Sensitivity.at`, the data
    change by the real part of the sum over nodes of later * A + earlier * A^T. Here A is
    diag(left) G diag(right), between channels.

    Attributes:
        scale, shift: Those of the wave and of the force in X, for primary and for dual fields. A
            third shift gives a dual field's psi itself.
        stretches: The root of the layers' stretch and its inverse, by axis and by whether points
            lie between nodes along it.
        losses: The h of each lossy field.
    """

    scale: Complex[Array, "node 2"]
    shift: Complex[Array, "node 3 channel"]
    stretches: dict[tuple[int, bool], Complex[Array, "node 2 point"]]
    losses: dict[str, Complex[Array, " node"]]
    left: Complex[Array, "node channel"]
    right: Complex[Array, "node channel"]
    later: Complex[Array, "node time"]
    earlier: Complex[Array, "node time"]


class Sensitivity(eqx.Module):
    """The waves in a box of one medium, and the derivatives of the data that follow from them.

    Attributes:
        waves: For each part of the channels, primary fields [batch, part * node, size, *point].
            Of several devices, each has only the nodes that `dealt` gives it.
        roots: What scales each field to its energy.
        forces: F / 2 for the fields that sensors drive, [*point, channel].
        amounts: The a of each lossy field.
        grips: Those of the operator.
        factors: Those of the blends.
        live: How many of the nodes count.
    """

    waves: list[Fields] | Own
    roots: Fields
    forces: Fields
    amounts: Fields
    grips: Grips
    factors: Factors
    spectra: Spectra
    live: Int[Array, ""]
    mixing: Float[Array, "channel excitation"] | None
    operator: Operator = eqx.field(static=True)
    box: Box = eqx.field(static=True)

    @property
    def dtype(self) -> np.dtype:
        """The float type of the waves."""
        return next(iter(self.roots.values())).dtype

    @property
    def size(self) -> tuple[int, int]:
        """The points of all fields in the box, and the channels."""
        points = sum(math.prod(box_shape(field, self.box)) for field in self.operator.sensed)
        return points, self.spectra.left.shape[1]

    def _primary(self, name: str, node: jax.Array) -> Float[Array, "*point 2 channel"]:
        if isinstance(self.waves, Own):
            parts, place = self.waves.arrays, node // len(self.waves.arrays)
        else:
            parts, place = self.waves, jnp.maximum(node - 1, 0)

        def cut(sums: jax.Array) -> jax.Array:
            sums = sums.reshape(len(sums), 2, -1, *sums.shape[2:])
            sums = lax.dynamic_index_in_dim(sums, place, 2, keepdims=False)
            return jnp.swapaxes(sums, 0, 1).reshape(2, -1, *sums.shape[3:])

        waves = jnp.concatenate([cut(part[name]) for part in parts], axis=1)[:, : self.size[1]]
        waves = jnp.moveaxis(stored(waves), (0, 1), (-2, -1))
        # Only a flat array is truly transposed. Else each of its readers would take long strides.
        return stored(waves.ravel()).reshape(waves.shape)

    def at(self, node: Int[Array, ""]) -> NodeWaves:
        """X, the root of j s S times psi - F / 2s, at all points of all fields."""
        return jnp.concatenate(self.by_field(node, lambda _, values: values))

    def by_field(
        self, node: Int[Array, ""], use: Callable[[slice, NodeWaves], jax.Array]
    ) -> list[jax.Array]:
        """`use(points, X there)` for each of `Operator.sensed`. One field's X is held at a time."""
        operator, found = self.operator, {}
        primary = {f.name: self._primary(f.name, node) for f in operator.fields if f.primary}
        ends = np.cumsum([0, *(math.prod(box_shape(f, self.box)) for f in operator.sensed)])
        points = {f.name: slice(*ends[i : i + 2]) for i, f in enumerate(operator.sensed)}
        for field in operator.fields:
            sets = stored(self._sets(field, node, primary))
            used = {k: use(points[k], x.reshape(-1, 2 * self.size[1])) for k, x in sets.items()}
            used, flat = stored((used, {k: x.ravel() for k, x in primary.items()}))
            found, primary = found | used, {k: flat[k].reshape(x.shape) for k, x in primary.items()}
        return [found[field.name] for field in operator.sensed]

    def _terms(
        self, field: Field, node: jax.Array, primary: Fields
    ) -> list[tuple[jax.Array, jax.Array]]:
        """The waves whose sum gives a field, each with its complex factor."""
        operator, spectra, axes = self.operator, self.spectra, range(len(self.box))

        def factor(along: int | None) -> jax.Array:
            """The root of j s S, over the stretch along an axis."""
            lines = [
                jnp.expand_dims(
                    spectra.stretches[axis, field.half[axis]][node, int(axis == along)],
                    [other for other in axes if other != axis],
                )
                for axis in axes
                if (axis, field.half[axis]) in spectra.stretches
            ]
            return functools.reduce(jnp.multiply, lines, spectra.scale[node, 1 - field.primary])

        if field.primary:
            return [(primary[field.name], factor(None))]
        terms = []
        for term in (term for term in operator.terms if term.target == field.name):
            waves = primary[term.source.name]
            if (pair := (field.name, term.source.name)) in self.grips:
                waves = waves * self.grips[pair][..., None, None]
            if term.axis is None:
                terms.append((waves, term.factor * operator.spacing * factor(None)))
            else:
                half = term.source.half[term.axis]
                rate = difference(waves, term.axis, operator.order, half, term.parity)
                terms.append((rate, term.factor * factor(term.axis)))
        return terms

    def _sets(self, field: Field, node: jax.Array, primary: Fields) -> Fields:
        """X on a field's own points, and on those of its loss and of the blends that it takes."""
        kind, root, found = 0 if field.primary else 1, self.roots[field.name], {}
        taken = {p: self._share(*p, node, primary) for p in self.factors if p[0] == field.name}
        parts = [_times(waves, gain, root) for waves, gain in self._terms(field, node, primary)]
        parts += [self.factors[pair][..., None, None] * x for pair, x in taken.items()]
        values = cast(jax.Array, sum(parts))
        force, fired = (self._force(field, node, shift) for shift in (kind, 2))
        if field.name in self.amounts:
            amount, loss = self.amounts[field.name], self.spectra.losses[field.name][node]
            ones = jnp.ones_like(amount)
            if not field.primary:  # so far it is what leapfrog integrates, less the force
                share = 1 / (1 + amount.astype(loss.dtype) * loss)
                values, force = _times(values + fired, share, ones), force - fired
            found[loss_of(field.name)] = _times(values, jnp.sqrt(loss), ones)
        found[field.name] = values + force if field.name in self.forces else values
        for pair, share in taken.items():
            whole = values if field.name in self.amounts else values + fired
            found |= dict(zip(blend_of(pair), (whole + share, whole - share), strict=True))
        return found

    def _force(self, field: Field, node: jax.Array, kind: int) -> jax.Array | float:
        """The force on a field times one kind of shift, or zero if no sensor drives it."""
        if field.name not in self.forces:
            return 0.0
        shift = self.spectra.shift[node, kind]
        shift = jnp.expand_dims(jnp.stack([shift.real, shift.imag]), tuple(range(len(self.box))))
        return self.forces[field.name][..., None, :] * shift

    def _share(self, taker: str, giver: str, node: jax.Array, primary: Fields) -> jax.Array:
        """What a unit factor of a blend adds to X. The terms hold the layers' stretch."""
        blends = build_blends(self.operator, self.factors, self.roots, {})
        assert blends is not None
        terms = self._terms(self.operator.field(giver), node, primary)
        ones = jnp.ones_like(self.roots[giver])
        rate = cast(jax.Array, sum(_times(*term, ones) for term in terms))
        rate = blends.carried(jnp.moveaxis(rate, (-2, -1), (0, 1)), giver, taker)
        return jnp.moveaxis(rate, (0, 1), (-2, -1)) * self.roots[taker][..., None, None]

    def channels(self, values: jax.Array, axis: int) -> jax.Array:
        """Values for each excitation along an axis, as the values that they give each channel."""
        if self.mixing is None:
            return values
        mixed = matmul(jnp.moveaxis(values, axis, -1), self.mixing.T.astype(values.dtype))
        return jnp.moveaxis(mixed, -1, axis)

    def excitations(self, values: jax.Array, axis: int) -> jax.Array:
        """The transpose of `channels`."""
        if self.mixing is None:
            return values
        mixed = matmul(jnp.moveaxis(values, axis, -1), self.mixing.astype(values.dtype))
        return jnp.moveaxis(mixed, -1, axis)

    def forms(self, cotangent: Float[Array, "time receiver source"]) -> jax.Array:
        """For each node, the matrix Q for which x^T Q x at a point is its gradient there."""
        spectra = self.spectra
        slope = self.channels(self.channels(cotangent, 1), 2).astype(spectra.later.real.dtype)

        def transform(weights: jax.Array) -> jax.Array:
            return lax.complex(
                *(einsum("fj,jab->fab", x, slope) for x in (weights.real, weights.imag))
            )

        form = transform(spectra.later) + transform(spectra.earlier).mT
        form = real_form(spectra.left[:, :, None] * form * spectra.right[:, None, :], self.dtype)
        return form * np.repeat([1, -1], self.size[1]).astype(self.dtype)[None, None]

    def dealt(self, compute: Compute) -> Int[np.ndarray, "part node"]:
        """The nodes, shared out in turn. Those beyond the last stand for none."""
        (points, channels), number = self.size, len(self.spectra.left)
        parts = num_parts(compute, number, 8.0 * points * channels * self.dtype.itemsize)
        return np.arange(number + -number % parts, dtype=np.int32).reshape(-1, parts).T

    def over_nodes(self, nodes: Int[Array, " node"], body: Any, start: Any) -> Any:
        """Carry a value through `body(place, node, value)`, for the rising nodes that count."""
        count = jnp.sum(nodes < self.live, dtype=jnp.int32)
        return lax.fori_loop(jnp.int32(0), count, lambda i, value: body(i, nodes[i], value), start)

    def jvp(self, changes: Points, compute: Compute) -> Float[Array, "time receiver source"]:
        """The change of the data, for `relative_changes` within the box."""
        return added_up(_push, (self, changes), self.dealt(compute), compute)

    def vjp(self, forms: jax.Array, compute: Compute) -> Points:
        """The transpose of `jvp`, for the `forms` of a cotangent."""
        return added_up(_pull, (self, forms), self.dealt(compute), compute)


def _times(waves: jax.Array, factor: jax.Array, real: jax.Array) -> jax.Array:
    """Waves [*point, part, channel] times a complex factor and a real one of every point."""
    same, other = (stored(x * real)[..., None, None] for x in (factor.real, factor.imag))
    signs = np.array([-1, 1], waves.dtype).reshape(*[1] * real.ndim, 2, 1)
    return same * waves + (other * signs) * jnp.flip(waves, -2)


def gradient_at(waves: NodeWaves, form: jax.Array) -> Points:
    """One node's share of `Sensitivity.vjp`."""
    return jnp.sum(matmul(waves, form) * waves, axis=1)


def _pull(fixed: tuple[Sensitivity, jax.Array], nodes: jax.Array) -> Points:
    waves, forms = fixed

    def add(_: jax.Array, node: jax.Array, total: Points) -> Points:
        parts = waves.by_field(node, lambda _, values: gradient_at(values, forms[node]))
        return total + jnp.concatenate(parts)

    return waves.over_nodes(nodes, add, jnp.zeros(waves.size[0], waves.dtype))


def _push(fixed: tuple[Sensitivity, Points], nodes: jax.Array) -> jax.Array:
    (waves, changes), size = fixed, fixed[0].size[1]

    def gram_at(points: slice, values: NodeWaves) -> jax.Array:
        return einsum("pa,pb->ab", values * changes[points].astype(waves.dtype)[:, None], values)

    def product(place: jax.Array, node: jax.Array, products: jax.Array) -> jax.Array:
        gram = functools.reduce(jnp.add, waves.by_field(node, gram_at))
        return lax.dynamic_update_index_in_dim(products, gram, place, 0)

    sums = waves.over_nodes(
        nodes, product, jnp.zeros((len(nodes), 2 * size, 2 * size), waves.dtype)
    )
    spectra = jax.tree.map(lambda x: x.at[nodes].get(mode="clip"), waves.spectra)
    sums = sums.astype(spectra.left.real.dtype).reshape(-1, 2, size, 2, size)
    sums = lax.complex(sums[:, 0, :, 0] - sums[:, 1, :, 1], sums[:, 0, :, 1] + sums[:, 1, :, 0])
    sums = spectra.left[:, :, None] * sums * spectra.right[:, None, :]
    ahead, behind = (einsum("fj,fab->jab", x, sums).real for x in (spectra.later, spectra.earlier))
    return waves.excitations(waves.excitations(ahead + behind.mT, 1), 2)
