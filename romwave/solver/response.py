"""The array's response in the Laplace domain, and its adjoint.

Lossless leapfrog can be run backwards, and is its own adjoint up to signs. So the pullback keeps no
history: it takes the last state and unwinds it beside the adjoint wave.
"""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from romwave._arrays import einsum, inverse_where_positive
from romwave.physics.operator import Fields
from romwave.solver.compute import CPU_BATCH_BYTES, Compute, batch_size, budget, map_batches
from romwave.solver.march import Clock, Scheme, march
from romwave.solver.reversible import with_pullback

WORKING_STATES = 12  # copies of the fields that the pullback holds at its peak


def _forward(fixed: Any, point: Any) -> tuple[Float[Array, "part_node sensor batch"], Fields]:
    scheme, clock = eqx.combine(point[0], fixed[0]), fixed[1]

    def observe(state: Fields) -> jax.Array:
        return jnp.concatenate([probe.sample(state[probe.field]) for probe in scheme.probes])

    return march(scheme, clock, scheme.launch(point[1]), observe)


def _pullback(fixed: Any, point: Any, last: Fields, cotangent: jax.Array) -> Any:
    scheme, clock = eqx.combine(point[0], fixed[0]), fixed[1]
    table, sources = clock.table(cotangent.dtype), scheme.sources()
    sign = {field.name: 1 if field.primary else -1 for field in scheme.operator.fields}
    cuts = np.cumsum([len(probe.weights) for probe in scheme.probes])[:-1]
    widened, wide = scheme.widened()

    # `adjoint` is the state's cotangent times sign * gain / weight, which obeys the same scheme.
    def step(k: jax.Array, carry: Any, forcing: jax.Array) -> Any:
        state, adjoint, products, readings = carry
        adjoint, readings, inner = dict(adjoint), list(readings), scheme.ghosted(state, "narrow")
        for i, (source, force) in enumerate(zip(sources, jnp.split(forcing[k], cuts), strict=True)):
            name = source.field
            adjoint[name] = source.inject(adjoint[name], sign[name] * force)
            readings[i] += einsum("sb,sb...->s...", force, source.windows(inner[name]))
        for primary in (False, True):
            change = lax.optimization_barrier(widened.increments(state, primary, wide))
            state = state | {name: state[name] - value for name, value in change.items()}
            change = scheme.ghosted(change, "narrow")
            products = products | {n: products[n] + adjoint[n] * v for n, v in change.items()}
            adjoint = scheme.advance(adjoint, not primary)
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
    _, through_start = jax.vjp(lambda p: eqx.combine(p[0], fixed[0]).launch(p[1]), point)
    ((total, amplitudes),) = through_start({k: unscale[k][None] * v for k, v in adjoint.items()})
    gains = {k: v + products[k].sum(0) * unscale[k] * inverse[k] for k, v in total.gains.items()}
    weights = [
        probe.weights + reading for probe, reading in zip(total.probes, readings, strict=True)
    ]
    total = eqx.tree_at(
        lambda s: [s.gains, *(p.weights for p in s.probes)], total, [gains, *weights]
    )
    return total, amplitudes


def state_bytes(scheme: Scheme) -> int:
    """The size of one excitation's fields."""
    return sum(gain.size * gain.dtype.itemsize for gain in scheme.gains.values())


def channel_batch(scheme: Scheme, compute: Compute, kept_states: int = 0) -> int:
    """How many channels to propagate at once, where each also keeps some copies of its fields."""
    size, channels = state_bytes(scheme), len(scheme.probes[0].mixing)
    cached = max(2, int(CPU_BATCH_BYTES / size))
    return batch_size(channels, (WORKING_STATES + kept_states) * size, compute, cached)


def response(
    scheme: Scheme, clock: Clock, primary: np.ndarray, compute: Compute
) -> Float[Array, "2 node receiver source"]:
    """Real and imaginary parts of j_a F_a^T (s + L)^-1 F_b, with j = 1 if `primary`, else -1."""
    varied, fixed = eqx.partition(scheme, eqx.is_inexact_array)

    def batch(amplitudes: list[jax.Array]) -> Float[Array, "batch part_node sensor"]:
        sums = with_pullback(_forward, _pullback, (fixed, clock), (varied, amplitudes))
        return jnp.moveaxis(sums, 2, 0)

    # Reverse mode keeps every channel's last state, or else computes it again.
    fits = len(primary) * state_bytes(scheme) < budget(compute) / 4
    mixing = [probe.mixing for probe in scheme.probes]
    sums = map_batches(
        batch if fits else jax.checkpoint(batch), mixing, channel_batch(scheme, compute), compute
    )
    sums = einsum("as,bfs->fab", jnp.concatenate(mixing, axis=1), sums)
    values = lax.complex(*jnp.split(sums, 2))

    # Reading a dual field and firing a primary one each add half a step to the travel time.
    volume = scheme.operator.spacing ** len(scheme.nodes)
    left = (
        clock.phase(~primary, 1)
        * (np.where(primary, 1, -1) + 0j)[None]
        * (clock.step / volume + 0j)
    )
    factor = left[:, :, None] * clock.phase(primary, 1)[:, None, :]
    values = values * factor.astype(values.dtype)
    return jnp.stack([values.real, values.imag])
