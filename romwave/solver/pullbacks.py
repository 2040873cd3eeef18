"""What the sensors read, as a function that reverse mode goes through in little memory.

Lossless leapfrog can be run backwards, and is its own adjoint up to signs. So its pullback keeps no
history: it takes the last state and unwinds it beside the adjoint wave. Damping cannot be undone.
There the pullback keeps a fixed number of states, and steps forward again from the nearest to each
chunk of steps, which it tapes and pulls back.
"""

import dataclasses
import math
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from romwave._arrays import einsum, inverse_where_positive
from romwave._compilation import stored
from romwave.physics.operator import Fields
from romwave.solver.compute import Compute, budget, require_memory
from romwave.solver.march import Clock, march
from romwave.solver.reversible import with_pullback
from romwave.solver.scheme import Scheme

WORKING_STATES = 12  # copies of the fields that each channel of a batch holds at its peak
# A pullback of one channel holds some more beside its checkpoints, as XLA's buffers have shown.
STATES_PER_ORDER, SQUEEZING_STATES = 0.75, 12
CHECKPOINTS, CHUNK = 64, 16  # each step is taken twice more in 1,000 steps, and thrice in 33,000
FEWEST_CHECKPOINTS = 5  # with these and chunks of one, eleven times more in 1,000 steps
TAPED_STATES = 2  # for each step of a chunk

Amplitudes = list[Float[Array, "batch sensor"]]


class Room(NamedTuple):
    """What a pullback may keep, and the bytes that it then needs. Only reverse mode needs them."""

    checkpoints: int
    chunk: int
    keeps_last: bool
    needed: float
    compute: Compute

    @property
    def states(self) -> int:
        """How many it keeps for each channel of a batch."""
        return self.checkpoints + TAPED_STATES * (self.chunk - 1)


def room_for(scheme: Scheme, size: int, channels: int, other: float, compute: Compute) -> Room:
    """The most that the budget allows, for states of some size, beside some other bytes."""
    working = WORKING_STATES + STATES_PER_ORDER * scheme.operator.order
    working += SQUEEZING_STATES if scheme.squeezes else 0
    spare = (budget(compute) - other) / size - working
    if scheme.is_reversible:
        keeps = channels <= min(budget(compute) / 4 / size, spare)
        return Room(0, 1, keeps, other + working * size, compute)
    chunk = int(np.clip(spare / 3 / TAPED_STATES, 1, CHUNK))
    taped = TAPED_STATES * (chunk - 1)
    number = int(np.clip(spare - taped, FEWEST_CHECKPOINTS, CHECKPOINTS))
    return Room(number, chunk, True, other + (working + number + taped) * size, compute)


def read(scheme: Scheme, fields: Fields) -> Float[Array, "sensor batch"]:
    """What all probes read."""
    return jnp.concatenate([probe.sample(fields[probe.field]) for probe in scheme.probes])


def differentiable_sums(
    scheme: Scheme, clock: Clock, amplitudes: Amplitudes, room: Room
) -> Float[Array, "part_node sensor batch"]:
    """The transform of the readings, with derivatives in the gains, the probes and the impulses."""
    varied, fixed = eqx.partition(dataclasses.replace(scheme, retention={}), eqx.is_inexact_array)
    reversible = scheme.is_reversible

    def pullback(*args: Any) -> Any:
        remedy = "Use a coarser grid, fewer sensors or time steps, or float32"
        require_memory(room.needed, room.compute, "this gradient", remedy)
        return _unwound(*args) if reversible else _from_checkpoints(room, *args)

    return with_pullback(_forward, pullback, (fixed, clock, scheme.retention), (varied, amplitudes))


def _scheme(fixed: Any, point: Any) -> Scheme:
    return dataclasses.replace(eqx.combine(point[0], fixed[0]), retention=fixed[2])


def _launched(fixed: Any, point: Any) -> Fields:
    scheme = _scheme(fixed, point)
    return scheme.launch(scheme.sources(), point[1])


def _forward(fixed: Any, point: Any) -> tuple[Float[Array, "part_node sensor batch"], Fields]:
    scheme = _scheme(fixed, point)
    (sums,), last = march(scheme, [fixed[1]], _launched(fixed, point), lambda x: [read(scheme, x)])
    return sums, last if scheme.is_reversible else {}


def _unwound(fixed: Any, point: Any, last: Fields, cotangent: jax.Array) -> Any:
    scheme, clock = _scheme(fixed, point), fixed[1]
    table, sources = clock.table(cotangent.dtype), scheme.sources()
    sign = {field.name: 1 if field.primary else -1 for field in scheme.operator.fields}
    cuts = np.cumsum([len(probe.weights) for probe in scheme.probes])[:-1]
    widened = scheme.widened()

    # `adjoint` is the state's cotangent times sign * gain / weight, which obeys the same scheme.
    def step(k: jax.Array, carry: Any, forcing: jax.Array) -> Any:
        state, adjoint, products, readings = carry
        adjoint, readings, inner = dict(adjoint), list(readings), scheme.ghosted(state, "narrow")
        for i, (source, force) in enumerate(zip(sources, jnp.split(forcing[k], cuts), strict=True)):
            name = source.field
            adjoint[name] = source.inject(adjoint[name], sign[name] * force)
            readings[i] += einsum("sb,sb...->s...", force, source.windows(inner[name]))
        for primary in (False, True):
            change = stored(widened.increments(state, primary))
            state = state | {name: state[name] - value for name, value in change.items()}
            change = scheme.ghosted(change, "narrow")
            products = products | {n: products[n] + adjoint[n] * v for n, v in change.items()}
            adjoint = scheme.advance(adjoint, adjoint, not primary)
        return state, adjoint, products, readings

    def segment(done: jax.Array, carry: Any) -> Any:
        index = clock.segments - 1 - done
        forcing, length = einsum("fk,fsb->ksb", table(index), cotangent), clock.length(index)
        return lax.fori_loop(
            jnp.int32(0), length, lambda k, c: step(length - 1 - k, c, forcing), carry
        )

    zeros = jax.tree.map(jnp.zeros_like, last)
    unread = [jnp.zeros_like(probe.weights) for probe in scheme.probes]
    start = (scheme.ghosted(last, "widen"), zeros, zeros, unread)
    _, adjoint, products, readings = lax.fori_loop(jnp.int32(0), clock.segments, segment, start)

    inverse = {name: inverse_where_positive(gain) for name, gain in scheme.gains.items()}
    unscale = {name: sign[name] * scheme.weights(name) * inverse[name] for name in inverse}
    _, through_start = jax.vjp(lambda p: _launched(fixed, p), point)
    ((total, amplitudes),) = through_start({k: unscale[k][None] * v for k, v in adjoint.items()})
    gains = {k: v + products[k].sum(0) * unscale[k] * inverse[k] for k, v in total.gains.items()}
    weights = [
        probe.weights + reading for probe, reading in zip(total.probes, readings, strict=True)
    ]
    total = eqx.tree_at(
        lambda s: [s.gains, *(p.weights for p in s.probes)], total, [gains, *weights]
    )
    return total, amplitudes


def _stride(distance: jax.Array, free: jax.Array) -> jax.Array:
    """How far to go before the next checkpoint, by Griewank's binomial rule."""
    most = np.iinfo(np.int32).max
    reach = [[min(math.comb(f + t, t), most) for t in range(64)] for f in range(CHECKPOINTS)]
    sweeps = jnp.sum(jnp.asarray(reach, jnp.int32)[free] <= distance, dtype=jnp.int32)
    return jnp.where(free > 1, jnp.maximum(distance * sweeps // (free + sweeps), 1), distance)


def _from_checkpoints(room: Room, fixed: Any, point: Any, _: Fields, cotangent: jax.Array) -> Any:
    clock, slots = fixed[1], room.checkpoints
    table, chunks = clock.table(cotangent.dtype, room.chunk), -(-clock.count // room.chunk)

    def prepared(point: Any) -> tuple[Any, Fields]:
        scheme = _scheme(fixed, point).widened()
        weights = [probe.weights for probe in scheme.probes]
        own = {name: getattr(scheme, name) for name in ("gains", "losses", "frictions", "blends")}
        return (weights, own), scheme.ghosted(_launched(fixed, point), "widen")

    widened = _scheme(fixed, point).widened()
    (coefficients, first), through_start = jax.vjp(prepared, point)

    def chunk(coefficients: Any, state: Fields) -> tuple[Fields, jax.Array]:
        weights, own = coefficients
        scheme = eqx.tree_at(lambda s: [p.weights for p in s.probes], widened, weights)
        scheme = dataclasses.replace(scheme, **own)

        def step(state: Fields, _: None) -> tuple[Fields, jax.Array]:
            state, fields = scheme.step(state)
            return state, read(scheme, fields)

        return lax.scan(step, state, length=room.chunk)

    # The checkpoints are a stack, up to the slot `top`; `places` holds the chunks that follow.
    def push(goal: jax.Array, carry: Any) -> Any:
        stack, places, top = carry
        stride = _stride(goal - places[top], slots - 1 - top)
        state = jax.tree.map(lambda x: x[top], stack)
        state = lax.fori_loop(jnp.int32(0), stride, lambda _, x: chunk(coefficients, x)[0], state)
        stack = jax.tree.map(
            lambda x, y: lax.dynamic_update_index_in_dim(x, y, top + 1, 0), stack, state
        )
        return stack, places.at[top + 1].set(places[top] + stride), top + 1

    def back(done: jax.Array, carry: Any) -> Any:
        goal = chunks - 1 - done
        stack, places, top = lax.while_loop(
            lambda c: c[1][c[2]] < goal, lambda c: push(goal, c), carry[0]
        )
        _, pull = jax.vjp(chunk, coefficients, jax.tree.map(lambda x: x[top], stack))
        more, adjoint = pull((carry[2], einsum("fk,fsb->ksb", table(goal), cotangent)))
        return (stack, places, top - 1), jax.tree.map(jnp.add, carry[1], more), adjoint

    stack = jax.tree.map(lambda x: jnp.broadcast_to(x, (slots, *x.shape)), first)
    zeros = jax.tree.map(jnp.zeros_like, (coefficients, first))
    start = ((stack, jnp.zeros(slots, jnp.int32), jnp.int32(0)), *zeros)
    return through_start(lax.fori_loop(jnp.int32(0), chunks, back, start)[1:])[0]
