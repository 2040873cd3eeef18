"""The array's response in the Laplace domain: every channel is propagated once."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from romwave._arrays import as_complex, einsum
from romwave._compilation import brief_jit, is_nested
from romwave.physics.medium import Medium
from romwave.physics.operator import Fields
from romwave.solver.compute import Compute, batch_size, num_devices
from romwave.solver.contour import Contour
from romwave.solver.march import SEGMENT, Clock, build_clock, march
from romwave.solver.probes import Probe, fired_channels
from romwave.solver.pullbacks import WORKING_STATES, Room, differentiable_sums, read, room_for
from romwave.solver.scheme import Scheme, build_scheme
from romwave.solver.sharing import Own, dealt, exchanged, in_parts, num_parts
from romwave.solver.sides import Surround
from romwave.survey.survey import Survey

# A core works fastest on batches that stay in its own cache; accelerators want all that fits.
CPU_BATCH_BYTES = 3e5
SPECTRA_COPIES = 4  # of all readings, on their way to the data and back

Box = tuple[tuple[int, int], ...]  # for each axis, the first node and the one after the last


class Setup(eqx.Module):
    """All that the time loop needs. Its shapes depend on neither the medium nor the window.

    Attributes:
        widened: The scheme for states that carry their mirror images.
        sources: Those of the channels that fire.
        clocks: One for each contour.
    """

    scheme: Scheme
    widened: Scheme
    sources: list[Probe]
    clocks: list[Clock]

    def amplitudes(self, channels: Int[Array, " batch"]) -> list[Float[Array, "batch sensor"]]:
        """For each source, the impulses that fire some channels. One beyond the last is silent."""
        return [
            source.mixing.at[channels].get(mode="fill", fill_value=0) for source in self.sources
        ]

    def march(self, channels: Int[Array, " batch"], observe: Callable[[Fields], list]) -> list[Any]:
        """The sums of `march.march` for the waves of some channels."""
        state = self.widened.launch(self.sources, self.amplitudes(channels))
        return march(self.widened, self.clocks, state, observe)[0]

    def batches(self, compute: Compute, kept_states: float = 0) -> np.ndarray:
        """The channels as [part, batch, size], where each also keeps some copies of its fields."""
        channels, size = len(self.sources[0].mixing), state_bytes(self.scheme)
        peak = (WORKING_STATES + kept_states) * size
        parts = num_parts(compute, channels, peak)
        # Under a transformation, XLA shares a batch between the cores.
        cached = max(2, int(4e6 / size)) if is_nested(self) else int(CPU_BATCH_BYTES / size)
        return dealt(channels, parts, batch_size(-(-channels // parts), peak, compute, cached))


@brief_jit
def build_setup(
    medium: Medium, survey: Survey, sides: Surround, contours: list[Contour], dtype: np.dtype
) -> Setup:
    """The scheme of a medium in its surround, with a clock for each contour."""
    highest = jnp.max(jnp.stack([contour.nodes[-1].imag for contour in contours]))
    scheme, step = build_scheme(sides.around(medium), survey, sides, highest, dtype)
    clocks = [build_clock(step, contour) for contour in contours]
    fired = fired_channels(medium, survey)
    sources = [eqx.tree_at(lambda p: p.mixing, p, p.mixing[:fired]) for p in scheme.sources()]
    return Setup(scheme, scheme.widened(), sources, clocks)


def state_bytes(scheme: Scheme) -> int:
    """The size of one excitation's state."""
    return sum(scheme.gains[name].nbytes for name in scheme.owners.values())


class Keep(NamedTuple):
    """Which waves to keep: the primary fields in a box of the larger grid, on the second clock."""

    box: Box
    dtype: np.dtype


def _by_node(sums: Float[Array, "part_node size *point"], devices: int) -> list[jax.Array]:
    """For the waves of one device's channels, those of each device's at this one's nodes.

    Nodes are dealt in turn, after one with no wave, as `Sensitivity` counts them.
    """
    sums, shape = sums.reshape(2, len(sums) // 2, -1), sums.shape[1:]
    sums = jnp.pad(sums, [(0, 0), (1, -(sums.shape[1] + 1) % devices), (0, 0)])
    return list(jnp.unstack(exchanged(sums.reshape(-1, devices, *shape), 1), axis=1))


def _sweep(fixed: tuple[Setup, Keep | None, int], channels: Int[Array, "batch size"]) -> list[Any]:
    setup, keep, devices = fixed

    def observe(fields: Fields) -> list[Any]:
        if keep is None:
            return [read(setup.scheme, fields)]
        kept = {
            field.name: fields[field.name][
                :, *(slice(a, b - half) for (a, b), half in zip(keep.box, field.half, strict=True))
            ].astype(keep.dtype)
            for field in setup.scheme.operator.fields
            if field.primary
        }
        return [read(setup.scheme, fields), kept]

    def batch(channels: jax.Array) -> list[Any]:
        sums = setup.march(channels, observe)
        if keep is None or devices == 1:
            return sums
        parts = {name: _by_node(values, devices) for name, values in sums[1].items()}
        return [sums[0], Own([{k: x[i] for k, x in parts.items()} for i in range(devices)])]

    return lax.map(batch, channels)


def _differentiable_sweep(fixed: tuple[Setup, Room], channels: Int[Array, "batch size"]) -> list:
    setup, room = fixed

    def batch(channels: jax.Array) -> jax.Array:
        return differentiable_sums(setup.scheme, setup.clocks[0], setup.amplitudes(channels), room)

    return [lax.map(batch if room.keeps_last else jax.checkpoint(batch), channels)]


def propagate(setup: Setup, keep: Keep | None, compute: Compute) -> list[Any]:
    """For each clock and each part of the channels, sums as [batch, part * node, ..., size, ...].

    The first are the sensors' readings, and the second the waves that are kept. Several devices
    each keep some nodes of those, for all parts of the channels, as their `Own`.
    """
    if keep is None and is_nested(setup):
        # Reverse mode keeps every channel's last state, or else computes it again.
        channels, size = len(setup.sources[0].mixing), state_bytes(setup.widened)
        heard = sum(len(probe.weights) for probe in setup.scheme.probes)
        spectra = (
            2 * len(setup.clocks[0].log_z) * heard * channels * setup.sources[0].mixing.itemsize
        )
        room = room_for(setup.scheme, size, channels, SPECTRA_COPIES * spectra, compute)
        batches = setup.batches(compute, room.states)
        parts = in_parts(_differentiable_sweep, (setup, room), batches, compute)
    else:
        copies = 0 if keep is None else (4 * len(setup.clocks[1].log_z) + SEGMENT) / 2
        fixed = setup, keep, num_devices(compute)
        parts = in_parts(_sweep, fixed, setup.batches(compute, copies), compute)
    return [x[0] if isinstance(x[0], Own) else list(x) for x in zip(*parts, strict=True)]


def response(
    setup: Setup, readings: list[Float[Array, "batch part_node sensor size"]], primary: np.ndarray
) -> Float[Array, "2 node receiver source"]:
    """Real and imaginary parts of j_a F_a^T (s + L)^-1 F_b, with j = 1 if `primary`, else -1.

    All channels are receivers, and those that fire are sources.
    """
    scheme, clock, fired = setup.scheme, setup.clocks[0], len(setup.sources[0].mixing)
    sums = jnp.moveaxis(jnp.concatenate(readings), 0, 2)
    sums = sums.reshape(*sums.shape[:2], -1)[..., :fired]
    mixing = jnp.concatenate([probe.mixing for probe in scheme.probes], axis=1)
    values = lax.complex(*jnp.split(einsum("as,fsb->fab", mixing, sums), 2))

    # Reading a dual field and firing a primary one each add half a step to the travel time.
    volume = scheme.operator.spacing ** len(scheme.nodes)
    left = (
        clock.phase(~primary, 1)
        * (np.where(primary, 1, -1) + 0j)[None]
        * as_complex(clock.step / volume)
    )
    factor = left[:, :, None] * clock.phase(primary[:fired], 1)[:, None, :]
    values = values * factor.astype(values.dtype)
    return jnp.stack([values.real, values.imag])
