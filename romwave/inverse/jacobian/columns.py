"""The sketched columns of the data's Jacobian by reciprocity, and the exact gradient with them."""

import functools
import math
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Complex, Float, Int

from romwave._arrays import added_at, einsum, matmul
from romwave._compilation import light_jit, on_cpu, stored
from romwave.inverse.jacobian.encoding import Encoding, Share
from romwave.inverse.jacobian.pairs import between_all
from romwave.inverse.jacobian.patches import Patches, bounding_box, build_patches, patch_weights
from romwave.inverse.parameters.space import BasisSpace, Vector
from romwave.inverse.problem import Problem, Solved, medium_of
from romwave.physics.medium import with_fields
from romwave.physics.operator import build_operator
from romwave.physics.voids import without_voids
from romwave.rom.gramians import Matrices
from romwave.solver.compute import Compute, budget, num_devices, require_memory
from romwave.solver.contour import complex_type, is_reciprocal, sensitivity_contour
from romwave.solver.probes import primary_channels
from romwave.solver.reciprocity import Sensitivity, gradient_at, real_form
from romwave.solver.response import Keep
from romwave.solver.sensitivity import affected_fields, node_bytes, solve_and_keep, with_halo
from romwave.solver.sharing import added_up, summed
from romwave.solver.sides import Surround
from romwave.survey.survey import Survey, joined

BLOCK_BYTES = 1e6  # of waves that a CPU gathers at once, which stay in its cache
SLAB_BYTES = 3e8  # of products that a CPU holds at once; more would gain nothing
WIDE_SLAB_BYTES = 1e9  # in place of that, with receivers apart from the sources
ROUND_NODES = 8  # whose products a CPU stacks; fresh memory for more costs more than it saves
NODE_COPIES = 6  # of all fields at one node, while they are worked on


class PatchJacobian:
    """The plan by which a basis's columns of the Jacobian are made, within memory.

    Args:
        reserved: Bytes of the budget that the step's matrices need.

    Attributes:
        passes: How many propagations it takes, each of which keeps some nodes of the contour.
        apart: Whether the survey has receivers of its own. They then fire too, for the waves alone.
    """

    def __init__(
        self,
        space: BasisSpace,
        survey: Survey,
        sides: Surround,
        dtype: np.dtype,
        compute: Compute,
        reserved: float = 0.0,
    ) -> None:
        self.apart, survey = survey.receivers is not None, joined(survey)
        self.space, self.survey, self.sides, self.compute = space, survey, sides, compute
        start, system = space.start, space.start.system()
        box = with_halo(bounding_box(space, sides), start, sides)
        self.keep, size = Keep(box, dtype), sensitivity_contour(survey, dtype).size
        field = node_bytes(start, survey, box, dtype)
        sensed = len(system.staggering()) + len(system.losses) + 2 * len(system.blends)
        kept, working = field * len(system.primary), NODE_COPIES * field * sensed
        room = min(budget(compute) / 2, 0.9 * budget(compute) - reserved)  # a tenth for a sketch
        # Devices share the nodes, and one more that holds no wave.
        devices, blank = num_devices(compute), int(num_devices(compute) > 1)
        most = max(1, max(1, int((room - working) / kept)) * devices - blank)
        self.passes = -(-size // most)
        self.nodes = -(-size // self.passes)
        self.wave_bytes = -(-(self.nodes + blank) // devices) * kept
        self.memory = self.wave_bytes + working
        self._spare = 0.9 * budget(compute) - reserved - self.memory
        remedy = "Use a smaller region, fewer sensors or GaussNewton(jacobian='autodiff')"
        require_memory(self.memory, compute, "keeping the waves for the Jacobian", remedy)
        self._arranged: dict[tuple[int, int], list[Patches]] = {}

    @functools.cached_property
    def groups(self) -> list[Patches]:
        """The patches of each parameter."""
        start = self.space.start
        operator = build_operator(eqx.filter_eval_shape(self.sides.around, start))
        affected = affected_fields(start if self.sides.voids else without_voids(start))
        return build_patches(self.space, self.sides, operator, self.keep.box, affected)

    def solve(
        self, problem: Problem, unknowns: Vector, index: int = 0, kept: bool = True
    ) -> Solved:
        """The data, and the waves of one pass. Without them, it is the same compiled code."""
        steps = int(problem.num_steps)
        contour = sensitivity_contour(self.survey, self.keep.dtype, steps)
        contour = contour.section(index * self.nodes, self.nodes)
        if not kept:
            contour = eqx.tree_at(lambda c: c.duration, contour, -contour.duration)
        medium = medium_of(self.space, unknowns)
        # Where the data come from another solve, this one needs only the Jacobian's precision.
        compute = (
            with_fields(self.compute, dtype=self.keep.dtype.name) if self.apart else self.compute
        )
        matrices, waves = solve_and_keep(
            medium, self.survey, self.sides, self.keep, contour, compute, steps
        )
        return Solved(problem.cast(matrices), waves if kept else None)

    def _slabs(self, probes: int, ways: int, times: int) -> tuple[list[Patches], int]:
        """The patches as [slab, block, size], and how many nodes one part takes at once."""
        channels = len(primary_channels(self.space.start, self.survey))
        itemsize, cpu = self.keep.dtype.itemsize, on_cpu()
        room = min(budget(self.compute) / 32, SLAB_BYTES if cpu else math.inf)
        if self.apart:  # each slab goes through the waves of the many receivers again
            room = max(room, min(self._spare / 10, WIDE_SLAB_BYTES))
        per_time = sum(len(group.owners) for group in self.groups) * probes * channels * itemsize
        slabs = math.ceil(per_time * times / room)
        if (key := (slabs, probes * ways)) not in self._arranged:
            self._arranged[key] = []
            for group in self.groups:
                gathered = group.points.shape[1] * (2 * channels + 4 * probes * ways) * itemsize
                number = -(-len(group.owners) // slabs)
                blocks = math.ceil(number * gathered / (BLOCK_BYTES if cpu else room))
                arranged = group.arranged(slabs, -(-number // blocks))
                with jax.ensure_compile_time_eval():
                    self._arranged[key].append(jax.tree.map(jax.device_put, arranged))
        most = max(1, int(room * slabs / (2 * ways * per_time)))
        return self._arranged[key], min(most, ROUND_NODES) if cpu else most

    def rows(
        self,
        problem: Problem,
        unknowns: Vector,
        solved: Solved,
        slope: Matrices,
        encoding: Encoding | None,
        scale: jax.Array,
        share: Share | None = None,
    ) -> tuple[Vector, Float[Array, "unknown row"] | None]:
        """The gradient of <slope, data>, and the sketch of each unknown over `scale`, if wanted."""
        alike = is_reciprocal(self.survey, primary_channels(self.space.start, self.survey))
        times, _, probes = (1, 1, 1) if encoding is None else encoding.probes.shape
        ways = 1 if encoding is None or (encoding.instant and alike) else 2
        if encoding is not None and encoding.times is not None:
            times = encoding.times.shape[1]
        groups, most = self._slabs(probes, ways, times)
        contour = sensitivity_contour(self.survey, self.keep.dtype, int(problem.num_steps))
        box, size = self.keep.box, len(unknowns)
        weights = patch_weights(
            self.space, unknowns, groups, self.survey, self.sides, box, contour.duration
        )
        slopes, rows, slope = [], None, between_all(slope, self.space.start, problem.survey)
        for index in range(-(-np.count_nonzero(contour.weights) // self.nodes)):
            waves = solved.take_waves() or self.solve(problem, unknowns, index).take_waves()
            assert waves is not None
            tables = eqx.tree_at(lambda w: w.waves, waves, [])
            forms, code = _codes(tables, slope, encoding, scale, alike)
            if encoding is None:
                slopes.append(waves.vjp(forms, self.compute))
                continue
            for slab in range(len(groups[0].owners)):
                fixed = waves, None if slab else forms, code, groups, weights, np.int32(slab)
                nodes = _rounds(waves.dealt(self.compute), most)
                by_point, total = added_up(_products, fixed, nodes, self.compute)
                slopes += [] if slab else [by_point]
                rows = _finished(total, groups, np.int32(slab), encoding, share, tables, size, rows)
                del fixed, total
            del waves
        return _gradient(summed(slopes), groups, weights, scale, size), rows


def _rounds(nodes: np.ndarray, most: int) -> Int[np.ndarray, "part round node"]:
    """The nodes of all parts, in equal rounds of at most `most`."""
    rounds = -(-nodes.shape[1] // most)
    nodes = np.pad(nodes, [(0, 0), (0, -nodes.shape[1] % rounds)], constant_values=nodes.size)
    return nodes.reshape(len(nodes), rounds, -1)


class _Code(NamedTuple):
    """An encoding at each node. Its two ways are the data's terms at later and at earlier times.

    Attributes:
        mixer: From the waves' parts and channels to the encoded waves, and to i times those.
        gains: For each way, what the receiving channels are multiplied by, unless they are alike.
        synthesis: From the ways and parts of the products, to times.
    """

    mixer: Float[Array, "node part_channel 2*way_part_probe"]
    gains: Complex[Array, "node way channel"] | None
    synthesis: Float[Array, "node way_part time"]


@light_jit
def _codes(
    waves: Sensitivity, slope: Matrices, encoding: Encoding | None, scale: jax.Array, alike: bool
) -> tuple[jax.Array, _Code | None]:
    """The forms that give the gradient over `scale` squared, and the code of the sketch."""
    forms, spectra = waves.forms(slope / scale.astype(slope.dtype) ** 2), waves.spectra
    if encoding is None:
        return forms, None
    times, exact = len(encoding.probes), spectra.later.dtype
    later, earlier = spectra.later[:, :times], spectra.earlier[:, :times]
    taps = encoding.taps.astype(exact)
    symbol = matmul((spectra.later + spectra.earlier)[:, : len(taps)], taps) / scale.astype(exact)
    probes = waves.channels(encoding.probes, 1).astype(exact)
    firing = jnp.stack([spectra.right, spectra.left], axis=1)
    norms = jnp.abs(firing).max(axis=2, keepdims=True)[:, ::-1].astype(exact)
    gains = firing[:, ::-1] / jnp.where(norms == 0, 1, norms)
    firing = firing * (norms * gains[:, :, :1] if alike else norms) * symbol[:, None, None]
    encoded = einsum("fwl,lck->fwck", jnp.stack([later, earlier], 1), probes) * firing[..., None]
    synthesis = jnp.stack([earlier, later], axis=1)
    if encoding.instant and alike:
        encoded, synthesis = encoded[:, :1], synthesis.sum(axis=1, keepdims=True)
    # As [node, way, times i or not, part and channel, part and probe].
    mixer = real_form(jnp.stack([encoded, 1j * encoded], axis=2), waves.dtype)
    mixer = mixer.transpose(0, 3, 2, 1, 4).reshape(len(mixer), mixer.shape[3], -1)
    synthesis = jnp.stack([synthesis.real, -synthesis.imag], axis=2).astype(waves.dtype)
    gains = None if alike else gains.astype(complex_type(waves.dtype))
    synthesis = synthesis.reshape(len(synthesis), -1, times)
    if encoding.times is not None:
        synthesis = matmul(synthesis, encoding.times.astype(synthesis.dtype))
    return forms, _Code(mixer, gains, synthesis)


def _mixes_late(patches: list[jax.Array], points: int, channels: int, encoded: int) -> bool:
    """Whether patches should multiply their waves with each other, and encode only the result.

    That spares the encoded waves at all points. With long patches and few channels, it takes fewer
    operations.
    """
    gathered, number = sum(x.size for x in patches), sum(x.size // x.shape[-1] for x in patches)
    return 2 * channels * (gathered + number * encoded) < encoded * (gathered + 2 * points)


def _products(fixed: tuple, rounds: jax.Array) -> tuple[jax.Array | None, list[jax.Array]]:
    """Some nodes' share of the gradient, and of the products [block, time, patch_probe_channel].

    The products of a round's nodes are stacked, and then turned into times together.
    """
    waves, forms, code, groups, weights, slab = fixed
    channels, (_, kinds, times) = waves.size[1], code.synthesis.shape
    probes = code.mixer.shape[2] // (2 * kinds)
    points = [group.points[slab] for group in groups]
    weights = [values[slab].astype(waves.dtype) for values in weights]
    live = [jnp.any(values != 0, axis=(1, 2)) for values in weights]
    # Blocks run from the top down, so those that are heard lie between two.
    ends = [(jnp.argmax(x), jnp.where(x.any(), len(x) - jnp.argmax(x[::-1]), 0)) for x in live]

    late = _mixes_late(points, waves.size[0], channels, kinds * probes)

    def node(place: jax.Array, index: jax.Array, carry: tuple) -> tuple:
        values, mixer = waves.at(index), code.mixer[index]
        encoded = values if late else matmul(values, mixer)

        def block(group: int, number: jax.Array, stack: jax.Array) -> jax.Array:
            where, size = points[group][number], points[group].shape[1]
            right = values.at[where].get(mode="promise_in_bounds")
            left = encoded.at[where].get(mode="promise_in_bounds")
            left, right = stored((left * weights[group][number][..., None], right))
            if late:
                right = einsum("bpc,bpa->bca", left, right).reshape(size, -1, channels)
                sums = einsum("ce,bca->bea", mixer.reshape(-1, kinds * probes), right)
            else:
                left = left.reshape(size, -1, kinds * probes)
                sums = einsum("bpe,bpa->bea", left, right.reshape(size, -1, channels))
            if code.gains is not None:
                sums = sums.reshape(size, -1, 2, probes, channels)
                sums = lax.complex(sums[:, :, 0], sums[:, :, 1]) * code.gains[index][None, :, None]
                sums = jnp.stack([sums.real, sums.imag], axis=2)
            sums = jnp.swapaxes(sums.reshape(size, kinds, -1), 0, 1).reshape(1, 1, kinds, -1)
            zero = jnp.int32(0)
            return lax.dynamic_update_slice(
                stack, sums, (number.astype(jnp.int32), place, zero, zero)
            )

        stacks = [
            lax.fori_loop(*ends[group], functools.partial(block, group), stack)
            for group, stack in enumerate(carry[1])
        ]
        return None if forms is None else carry[0] + gradient_at(values, forms[index]), stacks

    def one_round(index: jax.Array, carry: tuple) -> tuple:
        nodes = rounds[index]
        gradient, stacks = waves.over_nodes(nodes, node, carry[:2])
        # The places of nodes that do not count still hold the last round's products.
        synthesis = code.synthesis.at[nodes].get(mode="clip")
        synthesis = (
            jnp.where((nodes < waves.live)[:, None, None], synthesis, 0).reshape(-1, times).T
        )

        def add(stack: jax.Array, number: jax.Array, total: jax.Array) -> jax.Array:
            more = matmul(synthesis, stack[number].reshape(synthesis.shape[1], -1))
            return lax.dynamic_update_index_in_dim(total, total[number] + more, number, 0)

        totals = [
            lax.fori_loop(*heard, functools.partial(add, stack), total)
            for heard, stack, total in zip(ends, stacks, carry[2], strict=True)
        ]
        return gradient, stacks, totals

    def zeros(*middle: int) -> list[jax.Array]:
        shapes = [(len(x), *middle, x.shape[1] * probes * channels) for x in points]
        return [jnp.zeros(shape, waves.dtype) for shape in shapes]

    gradient = None if forms is None else jnp.zeros(waves.size[0], waves.dtype)
    start = gradient, zeros(rounds.shape[1], kinds), zeros(times)
    count = jnp.sum(rounds[:, 0] < waves.live, dtype=jnp.int32)
    gradient, _, totals = lax.fori_loop(jnp.int32(0), count, one_round, start)
    return gradient, totals


@light_jit
def _finished(
    products: list[jax.Array],
    groups: list[Patches],
    slab: np.int32,
    encoding: Encoding,
    share: Share | None,
    waves: Sensitivity,
    size: int,
    rows: jax.Array | None,
) -> Float[Array, "unknown row"]:
    """The rows so far, with those of one slab's patches added."""
    for values, group in zip(products, groups, strict=True):
        values = values.reshape(*values.shape[:2], -1, waves.size[1]).swapaxes(1, 2)
        values = values.reshape(group.owners[0].size, -1, *values.shape[2:])
        more = encoding.finish(waves.excitations(values, 3))
        more = more if share is None else share(more)
        rows = jnp.zeros((size, more.shape[1]), more.dtype) if rows is None else rows
        rows = added_at(rows, group.owners[slab].ravel(), more)
    assert rows is not None
    return rows


@light_jit
def _gradient(
    slope: jax.Array, groups: list[Patches], weights: list[jax.Array], scale: jax.Array, size: int
) -> Vector:
    by_point = slope.astype(float) * scale.astype(float) ** 2
    sums = [
        jnp.sum(by_point[g.points] * w, axis=-1).ravel()
        for g, w in zip(groups, weights, strict=True)
    ]
    owners = jnp.concatenate([group.owners.ravel() for group in groups])
    # In order of size, the sums do not depend on how the budget has arranged the patches.
    return added_at(jnp.zeros(size), *lax.sort((owners, jnp.concatenate(sums)), num_keys=2))
