"""The one time loop: leapfrog, read as a recurrence for the resolvent.

Leapfrog with step tau, started by an impulse F, has the z-transform (s + L)^-1 F exactly, at
s = (z^(-1/2) - z^(1/2)) / tau. So weighted sums of its states give the Laplace transform of the
wave with no error in time, and tau can sit at the limit of stability. The number of steps is a
traced value: it follows the medium, with no recompilation.
"""

from collections.abc import Callable
from typing import Any, Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Complex, Float

from romwave._arrays import einsum, inverse_where_positive
from romwave.grid.stencil import mirror, trimmed
from romwave.physics.medium import Medium
from romwave.physics.operator import Fields, Ghosts, Operator, build_operator, wall_coefficients
from romwave.solver.contour import Contour
from romwave.solver.probes import Probe, build_probes
from romwave.survey.survey import Survey

SEGMENT = 64  # steps whose observations are kept, then transformed by one matrix product


class Clock(eqx.Module):
    """The steps of one run, and the factors z of one step at the contour's nodes."""

    step: Float[Array, ""]
    count: jax.Array
    log_z: Complex[Array, " node"]

    def table(self, dtype: np.dtype) -> Callable[[jax.Array], Float[Array, "part_node step"]]:
        """A function from a segment to z^k at its steps: real parts above imaginary ones."""
        steps = jnp.arange(SEGMENT, dtype=jnp.int32)
        powers = jnp.exp(jnp.outer(self.log_z, steps.astype(self.log_z.dtype)))

        def segment(index: jax.Array) -> jax.Array:
            first = index * SEGMENT
            z = powers * jnp.exp(self.log_z * first.astype(self.log_z.dtype))[:, None]
            z = jnp.where((first + steps < self.count)[None], z, 0)
            return jnp.concatenate([z.real, z.imag]).astype(dtype)

        return segment

    @property
    def segments(self) -> jax.Array:
        """How many segments hold all steps."""
        return -(-self.count // SEGMENT)

    def length(self, index: jax.Array) -> jax.Array:
        """The steps in a segment."""
        return jnp.minimum(SEGMENT, self.count - index * SEGMENT)

    def phase(self, primary: np.ndarray, sign: int) -> Complex[Array, "node channel"]:
        """z^(sign/2) where `primary`, else 1: primary fields lead dual ones by half a step."""
        return jnp.exp(jnp.outer(self.log_z, jnp.asarray(sign / 2 * primary + 0j)))


class Scheme(eqx.Module):
    """Leapfrog in one medium, with its sensors.

    Attributes:
        gains: For each field, its coefficient k times the step over the spacing.
        probes: They read the energy-scaled fields, field / sqrt(gain).
    """

    operator: Operator = eqx.field(static=True)
    nodes: tuple[int, ...] = eqx.field(static=True)
    gains: Fields
    probes: list[Probe]

    def advance(self, state: Fields, primary: bool, wide: Ghosts | None = None) -> Fields:
        """Half a step: update the primary or the dual fields."""
        return state | {k: state[k] + v for k, v in self.increments(state, primary, wide).items()}

    def increments(self, state: Fields, primary: bool, wide: Ghosts | None = None) -> Fields:
        """What half a step adds."""
        rates = self.operator.rates(state, primary, wide=wide)
        return {name: self.gains[name][None] * rate for name, rate in rates.items()}

    def ghosted(self, fields: Fields, change: Literal["widen", "widen evenly", "narrow"]) -> Fields:
        """The fields, with the mirror images that `Operator.ghosts` allows added or removed."""
        fields = dict(fields)
        for name, sides in self.operator.ghosts(self.nodes).items():
            field = self.operator.field(name)
            for index, parity in sides if name in fields else ():
                values, width = fields[name], self.operator.ghost_width(field, index)
                axis = field.axis_of(values, index)
                if change == "narrow":
                    fields[name] = trimmed(values, axis, width)
                else:
                    signs = parity if change == "widen" else (1, 1)
                    fields[name] = mirror(values, axis, width, field.half[index], signs)
        return fields

    def widened(self) -> tuple["Scheme", Ghosts]:
        """The scheme for fields that carry their mirror images, and those fields."""
        gains = self.ghosted(self.gains, "widen evenly")
        return eqx.tree_at(lambda s: s.gains, self, gains), self.operator.ghosts(self.nodes)

    def weights(self, name: str) -> jax.Array:
        """The quadrature weights of a field, in cells."""
        return self.operator.field(name).weights(self.nodes).astype(self.gains[name].dtype)

    def sources(self) -> list[Probe]:
        """Probes whose `inject` adds the impulse F times the cell volume to the scaled fields."""
        return [
            p.scaled(self.gains[p.field] * inverse_where_positive(self.weights(p.field)))
            for p in self.probes
        ]

    def impulse(self, amplitudes: list[Float[Array, "batch sensor"]]) -> Fields:
        """The fields just after impulses of these amplitudes, one matrix for each probe."""
        batch = len(amplitudes[0])
        state = {k: jnp.zeros((batch, *gain.shape), gain.dtype) for k, gain in self.gains.items()}
        for source, amplitude in zip(self.sources(), amplitudes, strict=True):
            state[source.field] = source.inject(state[source.field], amplitude.T)
        return state

    def launch(self, amplitudes: list[Float[Array, "batch sensor"]]) -> Fields:
        """The state whose next step is state 0 of the waves that such impulses start."""
        state = self.impulse(amplitudes)
        return state | {k: state[k] - v for k, v in self.increments(state, True).items()}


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
    medium: Medium, survey: Survey, contour: Contour, dtype: np.dtype
) -> tuple[Scheme, Clock]:
    """Leapfrog for a medium with no open side, long enough for a contour."""
    operator = build_operator(medium)
    coefficients = wall_coefficients(medium, operator)
    # Results do not depend on the step, so no derivative goes through it.
    fastest = frequency_bound(operator, lax.stop_gradient(coefficients))
    step = 2 / jnp.maximum(1.005 * fastest, 1.05 * contour.nodes[-1].imag)
    steps = jnp.nan_to_num(contour.duration / step, posinf=0).astype(jnp.int32) + 4
    clock = Clock(step, steps, -2 * jnp.arcsinh(contour.nodes * (step / 2 + 0j)))

    gains = {name: value * (step / operator.spacing) for name, value in coefficients.items()}
    probes = [
        probe.scaled(inverse_where_positive(gains[probe.field], 0.5))
        for probe in build_probes(medium, survey, operator)
    ]
    scheme = Scheme(operator, medium.grid.shape, gains, probes)
    cast = jax.tree.map(lambda x: x.astype(dtype) if eqx.is_inexact_array(x) else x, scheme)
    return cast, clock


def march(
    scheme: Scheme, clock: Clock, state: Fields, observe: Callable[[Fields], Any]
) -> tuple[Any, Fields]:
    """The sum of z^k observe(state_k) as [part * node, ...], and the last state.

    State k holds the primary fields at step k and the dual ones at step k + 1/2. Each is observed
    just after it is made, which lets XLA update the fields in place.
    """
    shapes = jax.eval_shape(observe, state)
    table = clock.table(jax.tree.leaves(shapes)[0].dtype)
    widened, wide = scheme.widened()

    def step(k: jax.Array, carry: tuple[Fields, Any]) -> tuple[Fields, Any]:
        state = widened.advance(widened.advance(carry[0], True, wide), False, wide)
        seen = observe(scheme.ghosted(state, "narrow"))
        return state, jax.tree.map(
            lambda h, x: lax.dynamic_update_index_in_dim(h, x, k, 0), carry[1], seen
        )

    def segment(index: jax.Array, carry: tuple[Fields, Any, Any]) -> tuple[Fields, Any, Any]:
        state, history = lax.fori_loop(jnp.int32(0), clock.length(index), step, carry[:2])
        z = table(index)
        sums = jax.tree.map(lambda s, h: s + einsum("fk,k...->f...", z, h), carry[2], history)
        return state, history, sums

    def zeros(rows: int) -> Any:
        return jax.tree.map(lambda x: jnp.zeros((rows, *x.shape), x.dtype), shapes)

    start = (scheme.ghosted(state, "widen"), zeros(SEGMENT), zeros(2 * len(clock.log_z)))
    state, _, sums = lax.fori_loop(jnp.int32(0), clock.segments, segment, start)
    return sums, scheme.ghosted(state, "narrow")
