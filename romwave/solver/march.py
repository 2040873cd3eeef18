"""The one time loop: leapfrog, read as a recurrence for the resolvent.

Leapfrog with step tau, started by an impulse F, has the z-transform (s + L)^-1 F exactly, at
s = (z^(-1/2) - z^(1/2)) / tau. So weighted sums of its states give the Laplace transform of the
wave with no error in time, and tau can sit at the limit of stability. The number of steps is a
traced value: it follows the medium, with no recompilation. An accelerator would ask the host at
each turn of such a loop whether to go on, so it takes whole segments, whose length is a constant.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Complex, Float

from romwave._arrays import as_complex, einsum
from romwave._compilation import on_cpu
from romwave.physics.operator import Fields
from romwave.solver.contour import Contour
from romwave.solver.scalar import quickest
from romwave.solver.scheme import Scheme

SEGMENT = 64  # steps whose observations are kept, then transformed by one matrix product


class Clock(eqx.Module):
    """The steps of one run, and the factors z of one step at the contour's nodes."""

    step: Float[Array, ""]
    count: jax.Array
    log_z: Complex[Array, " node"]

    def table(
        self, dtype: np.dtype, length: int = SEGMENT
    ) -> Callable[[jax.Array], Float[Array, "part_node step"]]:
        """A function from a segment to z^k at its steps: real parts above imaginary ones."""
        steps = jnp.arange(length, dtype=jnp.int32)
        powers = jnp.exp(jnp.outer(self.log_z, steps.astype(self.log_z.dtype)))

        def segment(index: jax.Array) -> jax.Array:
            first = index * length
            z = powers * jnp.exp(self.log_z * first.astype(self.log_z.dtype))[:, None]
            z = jnp.where((first + steps < self.count)[None], z, 0)
            return jnp.concatenate([z.real, z.imag]).astype(dtype)

        return segment

    @property
    def segments(self) -> jax.Array:
        """How many segments hold all steps."""
        return -(-self.count // SEGMENT)

    def length(self, index: jax.Array) -> jax.Array:
        """The steps that are taken in a segment. Those beyond the count have no weight."""
        return (
            jnp.minimum(SEGMENT, self.count - index * SEGMENT) if on_cpu() else jnp.int32(SEGMENT)
        )

    def phase(self, primary: np.ndarray, sign: int) -> Complex[Array, "node channel"]:
        """z^(sign/2) where `primary`, else 1: primary fields lead dual ones by half a step."""
        return jnp.exp(jnp.outer(self.log_z, jnp.asarray(sign / 2 * primary + 0j)))


def build_clock(step: Float[Array, ""], contour: Contour) -> Clock:
    """The steps that last for a contour's duration; none, and NaN, if they cannot be counted."""
    step = jnp.where(contour.duration < 2.0**30 * step, step, jnp.nan)
    count = jnp.nan_to_num(contour.duration / step, posinf=0).astype(jnp.int32) + 4
    return Clock(step, count, -2 * jnp.arcsinh(contour.nodes * as_complex(step / 2)))


def march(
    scheme: Scheme,
    clocks: Sequence[Clock],
    state: Fields,
    observe: Callable[[Fields], Sequence[Any]],
) -> tuple[list[Any], Fields]:
    """For each clock, the sum of z^k observe(state_k) as [part * node, ...]; and the last state.

    State k holds the primary fields at step k and the dual ones at step k + 1/2. Each is observed
    just after it is made, which lets XLA update the fields in place.

    Args:
        clocks: The first is the longest.
        observe: From the fields to a tree of arrays for each clock.
    """
    widened = scheme.widened()
    stepper = quickest(widened)
    state = stepper.entered(widened.ghosted(state, "widen"))
    shapes = list(jax.eval_shape(lambda state: observe(stepper.step(state)[1]), state))
    tables = [c.table(jax.tree.leaves(x)[0].dtype) for c, x in zip(clocks, shapes, strict=True)]

    def step(k: jax.Array, carry: tuple[Fields, Any]) -> tuple[Fields, Any]:
        state, fields = stepper.step(carry[0])
        return state, jax.tree.map(
            lambda h, x: lax.dynamic_update_index_in_dim(h, x, k, 0),
            carry[1],
            list(observe(fields)),
        )

    def add(z: jax.Array, history: Any, _: jax.Array, sums: Any) -> Any:
        return jax.tree.map(lambda s, h: s + einsum("fk,k...->f...", z, h), sums, history)

    def segment(index: jax.Array, carry: tuple[Fields, Any, Any]) -> tuple[Fields, Any, Any]:
        state, history = lax.fori_loop(jnp.int32(0), clocks[0].length(index), step, carry[:2])
        sums = []
        for clock, table, seen, total in zip(clocks, tables, history, carry[2], strict=True):
            more = functools.partial(add, table(index), seen)
            # A loop of one turn or none, since a conditional would copy the sums.
            turns = (index < clock.segments).astype(jnp.int32)
            shorter = clock is not clocks[0]
            sums.append(lax.fori_loop(0, turns, more, total) if shorter else more(index, total))
        return state, history, sums

    def zeros(rows: int, shapes: Any) -> Any:
        return jax.tree.map(lambda x: jnp.zeros((rows, *x.shape), x.dtype), shapes)

    sums = [zeros(2 * len(clock.log_z), x) for clock, x in zip(clocks, shapes, strict=True)]
    start = (state, zeros(SEGMENT, shapes), sums)
    state, _, sums = lax.fori_loop(jnp.int32(0), clocks[0].segments, segment, start)
    return sums, widened.ghosted(stepper.left(state), "narrow")
