"""What lies beyond open sides: an absorbing layer, or padding from which no echo returns.

With one wave speed, the layer is Berenger's. A field is the sum of one part for each axis of its
differences, and each part is damped across its own layers. That stretches the axis by a complex
factor, which reflects nothing and keeps the operator symmetric, so reciprocity holds. With several
speeds, the layer is that of `squeeze`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import jax
import numpy as np

from romwave._arrays import concrete, is_traced
from romwave.grid.grid import Grid
from romwave.physics.contact import has_contacts, without_contacts
from romwave.physics.medium import OPEN, SIDES, UNBOUNDED, Medium, padded, with_fields
from romwave.physics.voids import has_voids, without_voids
from romwave.solver.contour import overlap
from romwave.survey.extent import DIGITS
from romwave.survey.survey import Survey, sensor_positions

Padding = tuple[tuple[int, int], ...]  # for each axis, nodes before the first and after the last

LAYER_NODES = 16
THIN_LAYER_NODES = 12  # a scalar wave in a plane returns no more from it than float32 rounds
SQUEEZING_NODES = 28  # to which the profiles of `squeeze` are fitted
LAYER_POWER = 4  # of the depth, by which the damping grows
LAYER_DAMPING = 2.2  # in one step, at the far end
GRAZING = 3.0  # width x (width + gap) over the offset, all in nodes, that absorbs a grazing wave
ROW_MULTIPLE = 8  # of points along x, which a CPU's vector instructions then cover evenly


@dataclass(frozen=True)
class Surround:
    """The nodes that are added round a medium.

    Attributes:
        padding: All of them.
        layers: The outermost of them, which absorb.
        follows_speed: Whether any side is padded by as far as waves travel.
        voids: If not, the medium is known to need no void's surface, so none is compiled.
        contacts: The same for a fluid's contact with a solid.
        squeezes: Whether the layers stretch their axes by a real factor, and split no field.
        centred: Whether the sensors' positions have been counted from the medium's first node.
    """

    padding: Padding
    layers: Padding
    follows_speed: bool = False
    voids: bool = True
    contacts: bool = True
    squeezes: bool = False
    centred: bool = False

    @property
    def absorbs(self) -> bool:
        """Whether any side has a layer."""
        return any(map(any, self.layers))

    def around(self, medium: Medium) -> Medium:
        """The medium on the larger grid, which has walls all round."""
        medium = medium if self.contacts else without_contacts(medium)
        return padded(medium if self.voids else without_voids(medium), self.padding)

    def as_sensors_see(self, medium: Medium) -> Medium:
        """A medium on the larger grid, in the coordinates of the sensors' positions."""
        if not self.centred:
            return medium
        return at_origin(medium, [-low * medium.grid.spacing for low, _ in self.padding])

    def nodes(self, medium: Medium) -> tuple[int, ...]:
        """The shape of the larger grid."""
        return tuple(n + sum(x) for n, x in zip(medium.grid.shape, self.padding, strict=True))


def at_origin(medium: Medium, origin: Sequence[float] | None) -> Medium:
    """The medium with its first node elsewhere."""
    grid = medium.grid
    return with_fields(medium, grid=Grid(grid.shape, grid.spacing, origin=origin, order=grid.order))


def closed(medium: Medium) -> Surround:
    """No nodes at all: open sides become walls."""
    nothing = ((0, 0),) * len(medium.grid.shape)
    return Surround(nothing, nothing, voids=has_voids(medium), contacts=has_contacts(medium))


def damping_line(nodes: int, half: bool, layers: tuple[int, int]) -> np.ndarray:
    """The damping in one step, at a field's points along an axis of the larger grid."""
    position, line = np.arange(nodes - half) + half / 2, np.zeros(nodes - half)
    for distance, width in zip((position, nodes - 1 - position), layers, strict=True):
        if width:
            line += LAYER_DAMPING * np.maximum(1 - distance / width, 0) ** LAYER_POWER
    return line


def has_several_speeds(medium: Medium) -> bool:
    """Whether the system has waves of several kinds, whatever the medium's values."""
    if medium.system().blends:  # its speed depends on the direction
        return True
    if len(medium.system().primary) == 1:
        return False
    # Light has several primary fields, but one array of speeds. This needs no values.
    slow, fast = medium.speeds()
    return slow is not fast


def surround(
    medium: Medium,
    survey: Survey,
    max_speed: float | None,
    end: float,
    dtype: np.dtype,
    absorbing: bool = True,
) -> Surround:
    """What a medium's open sides need, for waves that are recorded until the time `end`.

    Args:
        absorbing: If not, every open side is padded.
    """
    grid, walls, positions = medium.grid, dict(medium.walls), sensor_positions(survey)
    (padding, layers), follows_speed = np.zeros((2, len(grid.shape), 2), int), False
    reach = grid.order / 2 + 1 + 1.7 * max(item.width for item in survey.arrays) / grid.spacing
    thin = dtype == np.float32 and len(grid.shape) == 2 and len(medium.system().primary) == 1
    squeezes = absorbing and OPEN in walls.values() and has_several_speeds(medium)
    least = SQUEEZING_NODES if squeezes else THIN_LAYER_NODES if thin else LAYER_NODES
    for axis, side in np.ndindex(padding.shape):
        kind, wall = walls[SIDES[grid.axes[axis]][side]], grid.coordinates(grid.axes[axis])[-side]
        gap = 0.0 if positions is None else float(np.abs(positions[:, axis] - wall).min())
        if kind == OPEN and absorbing:
            # The layer begins beyond the windows on which sensors read the fields.
            margin = max(0, math.ceil(reach - 1 - gap / grid.spacing))
            along = (
                np.array(grid.shape) if positions is None else np.ptp(positions, 0) / grid.spacing
            )
            offset = float(np.linalg.norm(np.delete(along, axis)))
            layers[axis, side] = max(least, _grazing_nodes(offset, margin + gap / grid.spacing))
            padding[axis, side] = layers[axis, side] + margin
        elif kind in UNBOUNDED:
            digits = DIGITS if is_traced(survey.pulses) else 6  # they may have grown longer
            time, follows_speed = (end + overlap(survey, digits)) / 2, True
            padding[axis, side] = _out_of_earshot(medium, max_speed, axis, side, time, gap)
    if layers[-1].any():
        # A scalar wave's rows of nodes are filled up as it runs, and a volume pays for each byte.
        rest = 0 if len(grid.shape) == 3 and len(medium.system().primary) == 1 else 1
        spare = (rest - grid.shape[-1] - padding[-1].sum()) % ROW_MULTIPLE
        sides = np.flatnonzero(layers[-1])
        for nodes in (padding, layers):
            np.add.at(nodes[-1], sides[np.arange(spare) % len(sides)], 1)
    added, absorbing_nodes = (tuple((a, b) for a, b in x.tolist()) for x in (padding, layers))
    # A traced sensor may stand in the air, which is then a fluid.
    contacts = has_contacts(without_voids(medium) if positions is None else medium)
    return Surround(added, absorbing_nodes, follows_speed, contacts=contacts, squeezes=squeezes)


def _grazing_nodes(offset: float, gap: float) -> int:
    """A layer's least width, for sensors up to `offset` nodes apart that stand `gap` nodes from it.

    A wave is damped by the cosine of its angle, so a long array close to a side needs more.
    """
    needed = math.sqrt(gap**2 / 4 + GRAZING * offset) - gap / 2
    return 4 * math.ceil(needed / 4)


def _out_of_earshot(
    medium: Medium, max_speed: float | None, axis: int, side: int, time: float, gap: float
) -> int:
    """The nodes beyond a side that a wave crosses in some time, from sensors `gap` metres away."""
    grid = medium.grid
    with jax.ensure_compile_time_eval():
        speed = concrete(
            medium.speeds()[1] if max_speed is None else np.full(grid.shape, max_speed)
        )
    if speed is None:
        raise ValueError(
            f"the {SIDES[grid.axes[axis]][side]} side is padded by as far as waves travel, which a "
            "traced medium cannot tell: pass max_speed="
        )
    time -= gap / speed.max()
    needed = time * np.take(speed, -side, axis).max() / grid.spacing + grid.order / 2
    return 8 * max(0, math.ceil(needed / 8))  # in steps, so that similar media share code


def grown(first: Surround, needed: Surround) -> Surround:
    """`first`, grown in long strides until it holds `needed`, since each new padding compiles."""

    def stride(nodes: int, least: int) -> int:
        return nodes if nodes >= least else stride(nodes + max(16, nodes // 2), least)

    pairs = zip(first.padding, needed.padding, strict=True)
    padding = tuple((stride(a[0], b[0]), stride(a[1], b[1])) for a, b in pairs)
    return replace(first, padding=padding)
