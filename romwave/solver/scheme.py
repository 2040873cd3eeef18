"""One step of leapfrog in one medium, with its damping and its sensors."""

import dataclasses
import functools
from typing import Any, Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from romwave._arrays import inverse_where_positive
from romwave._compilation import stored
from romwave.grid.stencil import mirror, trimmed
from romwave.physics.blends import Blends, bounding, build_blends
from romwave.physics.contact import grips
from romwave.physics.medium import Medium
from romwave.physics.operator import (
    Fields,
    Ghosts,
    Grips,
    Operator,
    build_operator,
    wall_blends,
    wall_coefficients,
    wall_losses,
)
from romwave.physics.system import DAMPING
from romwave.solver.loss import DAMPED_STEP, Loss, build_loss, offset_of
from romwave.solver.probes import Probe, build_probes
from romwave.solver.sides import Surround, damping_line
from romwave.solver.squeeze import Friction, build_frictions, squeeze_line
from romwave.survey.survey import Survey

RUNGS = 32  # steps to choose from in each octave, where anything is damped


class Scheme(eqx.Module):
    """Leapfrog in one medium. A state holds the parts of the fields, as [batch, *point].

    Attributes:
        gains: For each field, its coefficient k times the step over the spacing.
        probes: They read the energy-scaled fields, field / sqrt(gain).
        retention: For each damped part, 1 / (1 + d / 2), where d is its damping in one step, by
            the trapezoidal rule. It broadcasts to the field's points.
        losses: For each lossy field. They add arrays of their own to a state.
        squeezes: For each field and each axis with a real stretch, one over that stretch. It
            broadcasts to the field's points.
        frictions: For each primary field, those of the layers that squeeze.
        grips: Those of the operator, where a fluid slips along a solid.
        blends: Those of an anisotropic medium.
        wide: Whether states carry the mirror images that `Operator.ghosts` allows.
    """

    operator: Operator = eqx.field(static=True)
    nodes: tuple[int, ...] = eqx.field(static=True)
    gains: Fields
    probes: list[Probe]
    retention: Fields
    losses: dict[str, Loss] = eqx.field(default_factory=dict)
    squeezes: dict[str, dict[int, jax.Array]] = eqx.field(default_factory=dict)
    frictions: dict[str, list[Friction]] = eqx.field(default_factory=dict)
    grips: Grips = eqx.field(default_factory=dict)
    blends: Blends | None = None
    wide: bool = eqx.field(static=True, default=False)

    @property
    def owners(self) -> dict[str, str]:
        """For each array of a state, its field."""
        parts = {p: f.name for f in self.operator.fields for p in self.operator.parts(f.name)}
        return parts | {key: name for name, loss in self.losses.items() for key in loss.keys(name)}

    @property
    def is_reversible(self) -> bool:
        """Whether a pullback can run it backwards."""
        return not (self.retention or self.losses or self.squeezes or self.blends)

    def whole(self, state: Fields, primary: bool, once: bool = True) -> Fields:
        """The primary or the dual fields, summed from their parts.

        Args:
            once: Whether each sum is made once, and not anew for each point of a stencil.
        """
        fields = {}
        for name in (field.name for field in self.operator.fields if field.primary == primary):
            own = self.losses[name].keys(name)[:1] if name in self.losses else None
            parts = [state[part] for part in own or self.operator.parts(name)]
            total = functools.reduce(jnp.add, parts)
            fields[name] = stored(total) if once and parts[1:] else total
        return fields

    def increments(self, fields: Fields, primary: bool) -> Fields:
        """What half a step adds to the primary or the dual parts, but for their damping."""
        ghosts, owners = self.operator.ghosts(self.nodes) if self.wide else None, self.owners
        fields = self.blends.returned(fields) if self.blends and primary else fields
        rates = self._rates(fields, primary, ghosts)
        rates = self.blends.taken(rates) if self.blends and not primary else rates
        return {part: self.gains[owners[part]][None] * rate for part, rate in rates.items()}

    def _rates(self, fields: Fields, primary: bool, ghosts: Ghosts | None) -> Fields:
        """The operator's rates, with the differences along each axis squeezed."""
        if not self.squeezes:
            return self.operator.rates(fields, primary, ghosts, self.grips)
        split = self.operator.split({axis for lines in self.squeezes.values() for axis in lines})
        rates = split.rates(fields, primary, ghosts, self.grips)
        for name, lines in self.squeezes.items():
            parts = [
                rates.pop(part) if axis is None else lines[axis][None] * rates.pop(part)
                for part, axis in split.parts(name).items()
                if part in rates
            ]
            if parts:
                rates[name] = functools.reduce(jnp.add, parts)
        return rates

    def advance(self, state: Fields, fields: Fields, primary: bool) -> Fields:
        """Half a step: update the primary or the dual parts from the other fields."""
        return self.changed(state, self.increments(fields, primary), primary)

    def changed(self, state: Fields, increments: Fields, primary: bool) -> Fields:
        """The state with some `increments` added, and with what half a step damps taken off."""
        state = dict(state)
        for part, change in increments.items():
            old, kept = state[part], self.retention.get(part)
            state[part] = old + change if kept is None else kept[None] * (2 * old + change) - old
            for friction in self.frictions.get(part, ()):
                state[part] = friction.applied(state[part])
        for name, loss in self.losses.items():
            if self.operator.field(name).primary == primary:
                parts = (state[part] for part in self.operator.parts(name))
                state |= loss.relaxed(name, state, functools.reduce(jnp.add, parts))
        return state

    def step(self, state: Fields) -> tuple[Fields, Fields]:
        """The state one step later, and its fields."""
        state = self.advance(state, self.whole(state, False), True)
        primary = self.whole(state, True)
        state = self.advance(state, primary, False)
        return state, primary | self.ghosted(self.whole(state, False, once=False), "narrow")

    def ghosted(self, arrays: Fields, change: Literal["widen", "widen evenly", "narrow"]) -> Fields:
        """Fields or their parts, with the images that `Operator.ghosts` allows added or removed."""
        arrays, ghosts, owners = dict(arrays), self.operator.ghosts(self.nodes), self.owners
        for key in arrays:
            field = self.operator.field(owners.get(key, key))
            for index, parity in ghosts.get(field.name, ()):
                values, width = arrays[key], self.operator.ghost_width(field, index)
                axis = field.axis_of(values, index)
                if change == "narrow":
                    arrays[key] = trimmed(values, axis, width)
                elif values.shape[axis] > 1:
                    signs = parity if change == "widen" else (1, 1)
                    arrays[key] = mirror(values, axis, width, field.half[index], signs)
        return arrays

    def widened(self) -> "Scheme":
        """The scheme for states that carry their mirror images."""
        if self.wide:
            return self
        gains, retention = (self.ghosted(x, "widen evenly") for x in (self.gains, self.retention))

        def widen(name: str, tree: Any) -> Any:
            return jax.tree.map(
                lambda x: self.ghosted({name: x}, "widen evenly")[name] if x.ndim > 1 else x, tree
            )

        losses, squeezes = (
            {name: widen(name, tree) for name, tree in trees.items()}
            for trees in (self.losses, self.squeezes)
        )
        return dataclasses.replace(
            self, gains=gains, retention=retention, losses=losses, squeezes=squeezes, wide=True
        )

    def weights(self, name: str) -> jax.Array:
        """The quadrature weights of a field, in cells."""
        return self.operator.field(name).weights(self.nodes).astype(self.gains[name].dtype)

    def sources(self) -> list[Probe]:
        """Probes whose `inject` adds the impulse F times the cell volume to the scaled fields."""
        return [
            p.scaled(self.gains[p.field] * inverse_where_positive(self.weights(p.field)))
            for p in self.probes
        ]

    def impulse(
        self, sources: list[Probe], amplitudes: list[Float[Array, "batch sensor"]]
    ) -> Fields:
        """The fields just after impulses of these amplitudes, one matrix for each source."""
        batch, dtype = len(amplitudes[0]), amplitudes[0].dtype
        fields = {
            field.name: jnp.zeros((batch, *field.shape(self.nodes)), dtype)
            for field in self.operator.fields
        }
        for source, amplitude in zip(sources, amplitudes, strict=True):
            fields[source.field] = source.inject(fields[source.field], amplitude.T)
        return fields

    def launch(
        self, sources: list[Probe], amplitudes: list[Float[Array, "batch sensor"]]
    ) -> Fields:
        """The state whose next step is state 0 of the waves that such impulses start."""
        fields, state = self.impulse(sources, amplitudes), {}
        for name, values in fields.items():
            first, *others = self.operator.parts(name)
            others += self.losses[name].keys(name) if name in self.losses else []
            state |= {first: values} | {part: jnp.zeros_like(values) for part in others}
        if all(self.operator.field(source.field).primary for source in sources):
            return state
        fields = self.whole(state, False, once=False)
        fields = self.ghosted(fields, "widen") if self.wide else fields
        return state | {k: state[k] - v for k, v in self.increments(fields, True).items()}


def frequency_bound(operator: Operator, coefficients: Fields) -> Float[Array, ""]:
    """An upper bound on the operator's angular frequencies.

    The top speed is no such bound at high orders, where a density contrast can exceed it. For a
    matrix T >= 0 and any vector v > 0, max(T v / v) bounds the spectrum, and powers tighten it.
    """
    roots = {name: jnp.sqrt(value) for name, value in coefficients.items()}

    def refine(_: int, carry: tuple[Fields, jax.Array]) -> tuple[Fields, jax.Array]:
        image = operator.majorant({k: roots[k] * v for k, v in carry[0].items()}, coefficients)
        image = {name: roots[name] * value for name, value in image.items()}
        bound = jnp.max(jnp.stack([jnp.max(image[k] / v) for k, v in carry[0].items()]))
        return {name: value / bound + 1e-6 for name, value in image.items()}, bound

    start = {f.name: jnp.ones_like(roots[f.name]) for f in operator.fields if f.primary}
    _, bound = lax.fori_loop(0, 5, refine, (start, jnp.zeros((), jnp.result_type(*roots.values()))))
    return jnp.sqrt(bound) / operator.spacing


def build_scheme(
    medium: Medium, survey: Survey, sides: Surround, highest: jax.Array, dtype: np.dtype
) -> tuple[Scheme, Float[Array, ""]]:
    """Leapfrog for a medium with no open side, and its step in seconds.

    Args:
        sides: What the medium has been surrounded with.
        highest: The angular frequency that the step must resolve.
    """
    operator, nodes, layers = build_operator(medium), medium.grid.shape, sides.layers
    coefficients = wall_coefficients(medium, operator)
    amounts, kinds = wall_losses(medium, operator), dict(operator.losses)
    stiffest = {k: coefficients[k] / (1 - offset_of(kinds[k]) * v) for k, v in amounts.items()}
    # Results do not depend on the step, so no derivative goes through it.
    stiffest = bounding(operator, factors := wall_blends(medium, operator), coefficients | stiffest)
    fastest = frequency_bound(operator, lax.stop_gradient(stiffest))
    step = 2 / jnp.maximum(1.005 * fastest, 1.05 * highest)
    peak = survey.reference_frequency() if amounts else jnp.zeros(())
    if DAMPING in kinds.values():
        step = jnp.minimum(step, DAMPED_STEP / (2 * np.pi * lax.stop_gradient(peak)))
    damped = [axis for axis, widths in enumerate(layers) if any(widths)]
    if damped or amounts:
        # What is damped does depend on it, faintly. On a ladder, it has no derivative to lose.
        step = 2 ** (jnp.floor(RUNGS * jnp.log2(step)) / RUNGS)
    operator = operator if sides.squeezes else operator.split(damped)
    losses = {k: build_loss(kinds[k], v, step, peak) for k, v in amounts.items()}

    gains = {name: value * (step / operator.spacing) for name, value in coefficients.items()}
    probes = [
        probe.scaled(inverse_where_positive(gains[probe.field], 0.5))
        for probe in build_probes(sides.as_sensors_see(medium), survey, operator)
    ]

    def along(axis: int, line: np.ndarray) -> jax.Array:
        others = [other for other in range(len(nodes)) if other != axis]
        return jnp.asarray(np.expand_dims(line, others).astype(dtype))

    retention = {
        part: along(axis, 1 / (1 + damping_line(nodes[axis], field.half[axis], layers[axis]) / 2))
        for field in operator.fields
        for part, axis in operator.parts(field.name).items()
        if axis is not None
    }
    squeezes = {
        field.name: {a: along(a, squeeze_line(nodes[a], field.half[a], layers[a])) for a in damped}
        for field in operator.fields
        if sides.squeezes
    }
    frictions = {
        field.name: [
            friction
            for axis in damped
            for friction in build_frictions(operator, gains, field, axis, nodes, layers[axis])
        ]
        for field in operator.fields
        if sides.squeezes and field.primary
    }
    blends = build_blends(operator, factors, gains, squeezes)
    scheme = Scheme(
        operator,
        nodes,
        gains,
        probes,
        retention,
        losses,
        squeezes,
        frictions,
        grips(medium),
        blends,
    )
    return jax.tree.map(lambda x: x.astype(dtype) if eqx.is_inexact_array(x) else x, scheme), step
