"""A wave system's couplings as differences on a grid."""

import dataclasses
import functools
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from romwave.grid.stencil import Parity, difference, inner_difference, mirror, trimmed
from romwave.physics.medium import SIDES, Medium
from romwave.physics.system import Pair

K = TypeVar("K")

Fields = dict[str, jax.Array]
Sides = tuple[tuple[int, Parity], ...]  # the axes along which a field has images, with their parity
Ghosts = Mapping[str, Sides]
Grips = Mapping[tuple[str, str], jax.Array]  # factors on a primary field, in a dual one's coupling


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

    def axis_of(self, values: jax.Array, axis: int) -> int:
        """Where a grid's axis lies in values that may have leading axes."""
        return values.ndim - len(self.half) + axis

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
    apart: bool = False  # whether it drives a part of the target that is damped by itself

    @property
    def part(self) -> str:
        """The array that it drives: the target, or a part of it."""
        return f"{self.target}/{self.axis}" if self.apart else self.target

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
    losses: tuple[tuple[str, str], ...] = ()  # as in the wave system
    blends: tuple[Pair, ...] = ()  # likewise; `rates` leaves them out

    @property
    def sensed(self) -> tuple[Field, ...]:
        """The points at which a medium can change: the fields', and again for losses and blends."""
        names = [loss_of(name) for name, _ in self.losses]
        names += [name for pair in self.blends for name in blend_of(pair)]
        return *self.fields, *(dataclasses.replace(self.field(owner(k)), name=k) for k in names)

    @property
    def interpolated(self) -> list[Pair]:
        """The blends between fields that lie on different points."""
        return [(a, b) for a, b in self.blends if self.field(a).half != self.field(b).half]

    def field(self, name: str) -> Field:
        """The field of that name."""
        return next(field for field in self.fields if field.name == name)

    def split(self, axes: Collection[int]) -> "Operator":
        """The operator with a part of each field for its differences along each of some axes."""
        terms = (dataclasses.replace(term, apart=term.axis in axes) for term in self.terms)
        return dataclasses.replace(self, terms=tuple(terms))

    def parts(self, name: str) -> dict[str, int | None]:
        """The arrays that add up to a field, each with the axis that it is split off for."""
        terms = [term for term in self.terms if term.target == name]
        return {term.part: term.axis if term.apart else None for term in terms} or {name: None}

    def ghosts(self, nodes: tuple[int, ...]) -> Ghosts:
        """The dual fields that can carry their own mirror images, and how they are mirrored.

        Updating the images too saves copying the field at every step. In 3-D, images along several
        axes would add more points than that is worth. Blends copy the fields anyway.
        """
        found = {}
        for field in (field for field in self.fields if not field.primary and not self.blends):
            sides = {(t.axis, t.parity) for t in self.terms if t.source == field}
            sides = sorted((axis, parity) for axis, parity in sides if axis is not None)
            plain = all(field.half[axis] or parity == field.parity[axis] for axis, parity in sides)
            roomy = all(nodes[axis] > self.order for axis, _ in sides)
            if (
                plain
                and roomy
                and 0 < len(sides) == len(dict(sides)) <= (2 if len(nodes) == 2 else 1)
            ):
                found[field.name] = tuple(sides)
        return found

    def ghost_width(self, field: Field, axis: int) -> int:
        """How many images a difference needs beyond each wall."""
        return self.order // 2 - (not field.half[axis])

    def rates(
        self, state: Fields, primary: bool, wide: Ghosts | None = None, grips: Grips | None = None
    ) -> Fields:
        """The summed terms of the primary or the dual parts. Arrays may have leading axes.

        Differences and mirrored copies are the cost. So sources that a target differences alike are
        added first, and targets share the copy and the difference of one source.

        Args:
            wide: The fields that come with their mirror images, as `ghosts` allows.
            grips: By dual and primary field. Both ways take them, so it stays skew-adjoint.
        """
        wide, grips, state, groups = wide or {}, grips or {}, dict(state), {}
        for term in (term for term in self.terms if term.source.primary != primary):
            if (pair := (term.target, term.source.name)) in grips:
                source = dataclasses.replace(term.source, name="*".join(pair))
                state[source.name] = pointwise(state[term.source.name], grips[pair])
                term = dataclasses.replace(term, source=source)
            apart = term.target in wide or not term.factor or pair[::-1] in grips
            alone = apart and term.source.name
            key = (term.target, term.kind, wide.get(term.source.name), alone)
            groups.setdefault(key, []).append(term)

        @functools.cache
        def mirrored(source: Field, axes: tuple[int, ...]) -> jax.Array:
            values = state[source.name]
            for axis in axes:
                half, parity = source.half[axis], source.parity[axis]
                values = mirror(values, source.axis_of(values, axis), self.order - 1, half, parity)
            return values

        rates, found = {}, {}
        for term, *others in groups.values():
            shares = tuple((other.source.name, other.factor / term.factor) for other in others)
            sides = wide.get(term.target)
            if (key := (term.source.name, shares, term.kind, sides)) not in found:
                values = sum((x * state[name] for name, x in shares), state[term.source.name])
                if sides:
                    values = mirrored(term.source, tuple(axis for axis, _ in sides))
                    found[key] = self._onto_images(term, values, sides)
                elif term.source.name in wide:
                    found[key] = self._from_images(term, values, wide[term.source.name])
                else:
                    found[key] = self._differenced(term, values)
            value = term.factor * found[key]
            if (pair := (term.source.name, term.target)) in grips:
                value = pointwise(value, grips[pair])
            rates[term.part] = rates[term.part] + value if term.part in rates else value
        return rates

    def _inner(self, term: Term, values: jax.Array) -> jax.Array:
        if term.axis is None:
            return self.spacing * values
        return inner_difference(values, term.source.axis_of(values, term.axis), self.order)

    def _from_images(self, term: Term, values: jax.Array, sides: Sides) -> jax.Array:
        """A term without its factor, from a source that has its images."""
        for axis in (axis for axis, _ in sides if axis != term.axis):
            width = self.ghost_width(term.source, axis)
            values = trimmed(values, term.source.axis_of(values, axis), width)
        return self._inner(term, values)

    def _onto_images(self, term: Term, values: jax.Array, sides: Sides) -> jax.Array:
        """A term without its factor, with the target's images, from a widely mirrored source."""
        values, source = self._inner(term, values), term.source
        for axis, parity in (side for side in sides if side[0] != term.axis):
            width, along = self.ghost_width(source, axis), source.axis_of(values, axis)
            values = trimmed(values, along, self.order - 1 - width)
            if parity != source.parity[axis]:
                flips = np.multiply(parity, source.parity[axis])
                inside = np.ones(values.shape[along] - 2 * width)
                values = _scaled(values, np.pad(inside, width, constant_values=flips), along)
        return values

    def _differenced(self, term: Term, values: jax.Array, absolute: bool = False) -> jax.Array:
        """A term without its factor, for these values of its source."""
        if term.axis is None:
            return self.spacing * values
        half, axis = term.source.half[term.axis], term.source.axis_of(values, term.axis)
        if not half and term.parity != term.source.parity[term.axis]:
            # The field is not zero on this wall, but this term sees its odd continuation.
            keep = np.ones(values.shape[axis])
            keep[[0, -1]] = np.array(term.parity) > 0
            values = _scaled(values, keep, axis)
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
            middle = jnp.abs(link) * self._differenced(out, state[out.source.name], absolute=True)
            image[back.target] += self._differenced(back, middle, absolute=True)
        return image


def loss_of(name: str) -> str:
    """The name of a field's second set of points in `Operator.sensed`."""
    return f"{name}/loss"


def blend_of(pair: Pair) -> tuple[str, str]:
    """Those of a blend's two sets, for a sum and a difference whose squares give a product."""
    return "/plus ".join(pair), "/minus ".join(pair)


def owner(name: str) -> str:
    """The field whose points a set of `Operator.sensed` has."""
    return name.partition("/")[0]


def pointwise(values: jax.Array, factor: jax.Array) -> jax.Array:
    """Values, which may have leading axes, times a factor at each point."""
    return values * jnp.broadcast_to(factor, values.shape)


def _scaled(values: jax.Array, line: np.ndarray, axis: int) -> jax.Array:
    shape = [-1 if i == axis else 1 for i in range(values.ndim)]
    return values * line.astype(values.dtype).reshape(shape)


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
    grid, extras = medium.grid, (tuple(system.losses.items()), tuple(system.blends))
    return Operator(tuple(fields.values()), tuple(terms), grid.order, grid.spacing, *extras)


def wall_coefficients(medium: Medium, operator: Operator) -> Fields:
    """The medium's coefficients, zero wherever a wall holds the field at zero."""
    return _within_walls(medium, "coefficients", {f.name: f for f in operator.fields})


def wall_losses(medium: Medium, operator: Operator) -> Fields:
    """The same for its losses."""
    return _within_walls(medium, "losses", {k: operator.field(k) for k, _ in operator.losses})


def wall_blends(medium: Medium, operator: Operator) -> dict[Pair, jax.Array]:
    """The same for the factors of its blends."""
    return _within_walls(medium, "blends", {k: operator.field(k[0]) for k in operator.blends})


def _within_walls(medium: Medium, method: str, fields: Mapping[K, Field]) -> dict[K, jax.Array]:
    given, nodes, values = getattr(medium, method)() if fields else {}, medium.grid.shape, {}
    for key, field in fields.items():
        found = jnp.shape(given[key]) if key in given else None
        if found not in ((), field.shape(nodes)):
            raise ValueError(
                f"{method}() must give {key!r} the shape {field.shape(nodes)} of its "
                f"points, not {found}; `between` averages nodes onto them"
            )
        values[key] = jnp.where(field.weights(nodes) > 0, given[key], 0.0)
    return values
