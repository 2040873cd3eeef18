"""A quicker step for a scalar wave on a CPU, which gives the same values.

`Scheme.step` copies the primary field with its images once for each axis. Here it is written once,
with room for all images. And rows are filled up to whole vectors, so that loops have no remainder,
and differences across rows load no vector from two cache lines. The filling has no gain, and so
stays zero. The transpose of all this would be slow, so reverse mode tapes the plain step.
"""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from romwave._compilation import on_cpu, stored
from romwave.grid.stencil import inner_difference
from romwave.physics.operator import Fields
from romwave.solver.scheme import Scheme
from romwave.solver.sides import ROW_MULTIPLE


class Stepper:
    """The steps of a widened scheme, on states of the stepper's own."""

    def __init__(self, scheme: Scheme) -> None:
        self.scheme = scheme

    def entered(self, state: Fields) -> Fields:
        """Its own form of the scheme's state."""
        return state

    def left(self, state: Fields) -> Fields:
        """The inverse of `entered`."""
        return state

    def step(self, state: Fields) -> tuple[Fields, Fields]:
        """`Scheme.step`."""
        return self.scheme.step(state)


def quickest(scheme: Scheme) -> Stepper:
    """The stepper for a widened scheme on this device."""
    return _Scalar(scheme) if on_cpu() and _is_scalar(scheme) else Stepper(scheme)


def _is_scalar(scheme: Scheme) -> bool:
    """Whether one field is primary, and each other is one difference of it and carries images."""
    operator, ghosts = scheme.operator, scheme.operator.ghosts(scheme.nodes)
    duals = [field.name for field in operator.fields if not field.primary]
    single = len(operator.fields) == len(duals) + 1 and len(operator.terms) == 2 * len(duals)
    return single and set(duals) == set(ghosts) and not (scheme.grips or scheme.squeezes)


def _rounded_up(size: int) -> int:
    return size + -size % ROW_MULTIPLE


class _Scalar(Stepper):
    """Its states have filled rows, as has the scheme `full`."""

    def __init__(self, scheme: Scheme) -> None:
        super().__init__(scheme)
        operator, last = scheme.operator, len(scheme.nodes) - 1
        (self.field,), self.width = (f for f in operator.fields if f.primary), operator.order - 1
        self.shape, margin = self.field.shape(scheme.nodes), _rounded_up(self.width)
        self.corner, row = (*[self.width] * last, margin), _rounded_up(self.shape[-1])
        longer = {t.target for t in operator.terms if t.source.primary and t.axis == last}
        self.rows = {name: row + margin * (name in longer) for name in scheme.gains}
        tables = {k: self.entered(getattr(scheme, k)) for k in ("gains", "retention", "losses")}
        self.full = dataclasses.replace(scheme, **tables)

    def entered(self, state: dict[str, Any]) -> dict[str, Any]:
        def filled(key: str, values: jax.Array) -> jax.Array:
            if values.ndim <= 1 or values.shape[-1] == 1:
                return values
            more = self.rows[self.scheme.owners.get(key, key)] - values.shape[-1]
            return jnp.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, more)])

        return {key: jax.tree.map(functools.partial(filled, key), x) for key, x in state.items()}

    def left(self, state: Fields) -> Fields:
        gains, owners = self.scheme.gains, self.scheme.owners
        return {key: x[..., : gains[owners.get(key, key)].shape[-1]] for key, x in state.items()}

    def step(self, state: Fields) -> tuple[Fields, Fields]:
        name, state = self.field.name, self._advance(state, None)
        wide = self._with_images(self.full.whole(state, True, once=False)[name])
        state = self._advance(state, wide)
        fields = {name: self._inside(wide)} | self.full.whole(state, False, once=False)
        return state, self.scheme.ghosted(self.left(fields), "narrow")

    def _advance(self, state: Fields, wide: jax.Array | None) -> Fields:
        """Half a step: of the dual fields if the primary one is given, and else of that."""
        operator, primary, rates = self.scheme.operator, wide is None, {}
        duals = self.full.whole(state, False)
        for term in (term for term in operator.terms if term.source.primary != primary):
            assert term.axis is not None
            source = duals[term.source.name] if wide is None else self._inside(wide, term.axis)
            rate = term.factor * inner_difference(source, term.axis + 1, operator.order)
            rate = rate[..., : self.rows[term.target]]
            rates[term.part] = rates[term.part] + rate if term.part in rates else rate
        gains, owners = self.full.gains, self.scheme.owners
        increments = {part: gains[owners[part]][None] * rate for part, rate in rates.items()}
        return self.full.changed(state, increments, primary)

    def _inside(self, wide: jax.Array, along: int | None = None) -> jax.Array:
        """The primary field in filled rows, with its images along one axis or none."""
        sizes = *self.shape[:-1], self.rows[self.field.name]
        cuts = [slice(first, first + size) for first, size in zip(self.corner, sizes, strict=True)]
        if along is not None:
            cuts[along] = slice(self.corner[along] - self.width, None)
        return wide[:, *cuts]

    def _with_images(self, values: jax.Array) -> jax.Array:
        """The primary field with images beyond every wall, and zeros in the corners between."""
        wide, width = stored(jnp.pad(values, [(0, 0), *((n, n) for n in self.corner)])), self.width
        for axis, (half, signs) in enumerate(zip(self.field.half, self.field.parity, strict=True)):
            first, stop, skip = self.corner[axis], self.corner[axis] + self.shape[axis], not half
            points, images = (first + skip, stop - skip - width), (first - width, stop)
            for point, image, sign in zip(points, images, signs, strict=True):
                starts, sizes = [0, *self.corner], list(values.shape)
                starts[axis + 1], sizes[axis + 1] = point, width
                shown = wide[*(slice(a, a + n) for a, n in zip(starts, sizes, strict=True))]
                starts[axis + 1], shown = image, stored(sign * jnp.flip(shown, axis + 1))
                wide = lax.dynamic_update_slice(wide, shown, starts)
        return stored(wide)
