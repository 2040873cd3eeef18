"""A wave system's couplings as differences on a grid."""

import functools
from collections.abc import Collection
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np

from romwave.grid.stencil import Parity, difference, inner_difference, mirror
from romwave.physics.medium import SIDES, Medium

Fields = dict[str, jax.Array]


@dataclass(frozen=True)
class Field:
    """Where a field lives, and how it continues beyond the walls; one entry for each axis."""

    name: str
    primary: bool
    half: tuple[bool, ...]
    parity: tuple[Parity, ...]

    def shape(self, nodes: tuple[int, ...]) -> tuple[int, ...]:
        """The field's points on a grid of so many nodes."""
        return tuple(n - half for n, half in zip(nodes, self.half, strict=True))

    def weights(self, nodes: tuple[int, ...]) -> jax.Array:
        """Each point's share of a cell: a half on a wall, or zero if the wall holds it at zero."""
        lines = [np.ones(size) for size in self.shape(nodes)]
        for line, half, parity in zip(lines, self.half, self.parity, strict=True):
            if not half:
                line[[0, -1]] = (np.array(parity) > 0) / 2
        return functools.reduce(jnp.multiply, jnp.ix_(*map(jnp.asarray, lines)))


@dataclass(frozen=True)
class Term:
    """`factor` times the source's difference along an axis, in the target's equation."""

    target: str
    source: Field
    axis: int | None
    factor: float
    parity: Parity

    @property
    def kind(self) -> tuple:
        """All that decides how the source is differenced."""
        own = None if self.axis is None else self.source.parity[self.axis]
        return self.axis, self.source.half, self.parity, own


@dataclass(frozen=True)
class Operator:
    """A wave system's constant, skew-adjoint part: d field / dt = k * rates(fields) / spacing."""

    fields: tuple[Field, ...]
    terms: tuple[Term, ...]
    order: int
    spacing: float

    def field(self, name: str) -> Field:
        """The field of that name."""
        return next(field for field in self.fields if field.name == name)

    def ghosts(self, nodes: tuple[int, ...]) -> dict[str, Term]:
        """The dual fields that can carry their own mirror images, each with its only term.

        Updating the images too saves copying the field at every step.
        """
        own = {
            f.name: [t for t in self.terms if t.target == f.name]
            for f in self.fields
            if not f.primary
        }
        return {
            name: terms[0]
            for name, terms in own.items()
            if len(terms) == 1 and terms[0].axis is not None and nodes[terms[0].axis] > self.order
        }

    def rates(self, state: Fields, primary: bool, wide: Collection[str] = ()) -> Fields:
        """The summed terms of the primary or the dual fields. Arrays may have leading axes.

        Differences are the cost. So sources that a target differences alike are added first, and
        targets share the difference of one source.

        Args:
            wide: The fields that come with their mirror images, as `ghosts` allows.
        """
        groups: dict[tuple, list[Term]] = {}
        for term in (term for term in self.terms if term.source.primary != primary):
            alone = (term.source.name in wide or not term.factor) and term.source.name
            groups.setdefault((term.target, *term.kind, alone), []).append(term)
        rates: Fields = {}
        found: dict[tuple, jax.Array] = {}
        for first, *others in groups.values():
            shares = tuple((term.source.name, term.factor / first.factor) for term in others)
            key = (first.source.name, shares, *first.kind, first.target in wide)
            if key not in found:
                values = sum((x * state[name] for name, x in shares), state[first.source.name])
                found[key] = self.differenced(first, values, wide=wide)
            value = first.factor * found[key]
            rates[first.target] = rates[first.target] + value if first.target in rates else value
        return rates

    def differenced(
        self, term: Term, values: jax.Array, absolute: bool = False, wide: Collection[str] = ()
    ) -> jax.Array:
        """A term without its factor, for these values of its source."""
        if term.axis is None:
            return self.spacing * values
        half, axis = term.source.half[term.axis], values.ndim - len(term.source.half) + term.axis
        if term.target in wide:
            values = mirror(values, axis, self.order - 1, half, term.parity)
        if term.target in wide or term.source.name in wide:
            return inner_difference(values, axis, self.order)
        if not half and term.parity != term.source.parity[term.axis]:
            # The field is not zero on this wall, but this term sees its odd continuation.
            keep = np.ones(values.shape[axis], values.dtype)
            keep[[0, -1]] = np.array(term.parity) > 0
            values = values * keep.reshape([-1 if i == axis else 1 for i in range(values.ndim)])
        return difference(values, axis, self.order, half, term.parity, absolute)

    def majorant(self, state: Fields, coefficients: Fields) -> Fields:
        """Primary fields through the dual ones and back, with every weight counted as positive.

        Dual fields that link the same two differences are summed first. Their signs may cancel, as
        those of an elastic pressure and deviator do.
        """
        links: dict[tuple, tuple[Term, Term, jax.Array]] = {}
        for out in (term for term in self.terms if term.source.primary):
            for back in (term for term in self.terms if term.source.name == out.target):
                key = (out.source.name, *out.kind, back.target, *back.kind)
                link = out.factor * back.factor * coefficients[out.target]
                links[key] = (out, back, link + links[key][2] if key in links else link)
        image = {name: jnp.zeros_like(values) for name, values in state.items()}
        for out, back, link in links.values():
            middle = jnp.abs(link) * self.differenced(out, state[out.source.name], absolute=True)
            image[back.target] += self.differenced(back, middle, absolute=True)
        return image


def build_operator(medium: Medium) -> Operator:
    """The operator of a medium with no open side."""
    system, axes, walls = medium.system(), medium.grid.axes, dict(medium.walls)

    def parity(name: str, axis: str, flip: bool = False) -> Parity:
        odd = [((name, axis) in system.walls[walls[side]]) != flip for side in SIDES[axis]]
        return 1 - 2 * odd[0], 1 - 2 * odd[1]

    def continuation(name: str, axis: str) -> Parity:
        if name in system.primary:
            return parity(name, axis)
        # A dual field is odd only where all its terms are.
        options = [
            parity(u, axis, along == axis) for w, u, along, _ in system.couplings if w == name
        ]
        return max(low for low, _ in options), max(high for _, high in options)

    fields = {
        name: Field(
            name,
            primary=name in system.primary,
            half=tuple(axis in staggered for axis in axes),
            parity=tuple(continuation(name, axis) for axis in axes),
        )
        for name, staggered in system.staggering().items()
    }
    terms = []
    for dual, primary, axis, factor in system.couplings:
        if axis is None:
            terms.append(Term(dual, fields[primary], None, factor, (1, 1)))
            terms.append(Term(primary, fields[dual], None, -factor, (1, 1)))
        elif axis in tuple(axes):
            index = axes.index(axis)
            terms.append(Term(dual, fields[primary], index, factor, parity(primary, axis)))
            terms.append(Term(primary, fields[dual], index, factor, parity(primary, axis, True)))
        else:
            raise ValueError(f"a coupling differentiates along {axis!r}, but the grid has {axes!r}")
    return Operator(tuple(fields.values()), tuple(terms), medium.grid.order, medium.grid.spacing)


def wall_coefficients(medium: Medium, operator: Operator) -> Fields:
    """The medium's coefficients, zero wherever a wall holds the field at zero."""
    given, nodes, coefficients = medium.coefficients(), medium.grid.shape, {}
    for field in operator.fields:
        found = jnp.shape(given[field.name]) if field.name in given else None
        if found not in ((), field.shape(nodes)):
            raise ValueError(
                f"coefficients() must give {field.name!r} the shape {field.shape(nodes)} of its "
                f"points, not {found}; `between` averages nodes onto them"
            )
        coefficients[field.name] = jnp.where(field.weights(nodes) > 0, given[field.name], 0.0)
    return coefficients
