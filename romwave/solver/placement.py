"""Sensors that lie outside the grid, or where they can record nothing."""

import functools
import warnings

import jax
import jax.numpy as jnp
import numpy as np

from romwave._arrays import AnyArray, concrete
from romwave.grid.grid import Grid
from romwave.physics.clearance import check_contacts, in_void
from romwave.physics.medium import SIDES, UNBOUNDED, Medium, with_fields
from romwave.physics.operator import build_operator
from romwave.solver.probes import driven_fields
from romwave.survey.sensors import Sensors
from romwave.survey.survey import Survey, sensor_positions

SLACK = 1e-5  # in grid spacings: a sensor this near to a side is on it


def check_sensors(medium: Medium, survey: Survey) -> None:
    """Refuse sensors outside the grid and warn of deaf ones, as far as positions are known."""
    grid = medium.grid
    if (survey.arrays[0].y is None) != (len(grid.shape) == 2):
        need = "have a y, but the grid is 2-D" if len(grid.shape) == 2 else "need a y in a 3-D grid"
        raise ValueError(f"the sensors {need}")
    if (positions := sensor_positions(survey)) is None:
        return
    if (outside := ~_inside(grid, positions)).any():
        sensor, axis = np.argwhere(outside)[0]
        swapped = f". Are x and z swapped? A grid's shape is [{', '.join(grid.axes)}]"
        low, high = grid.coordinates(grid.axes[axis])[[0, -1]]
        raise ValueError(
            f"sensor {sensor} is outside the grid: its {grid.axes[axis]} is "
            f"{positions[sensor, axis]:g} m, and the grid spans {low:g} to {high:g} m"
            + swapped
            * bool(_inside(grid, positions[:, ::-1]).all())
        )
    first = 0
    for sensors in survey.arrays:
        taps = concrete(sensors.taps())
        if taps is not None and (outside := ~_inside(grid, taps)).any():
            sensor = first + np.argwhere(outside)[0, 0]
            raise ValueError(f"the gauge of sensor {sensor} runs out of the grid")
        own = positions[first : first + len(sensors)]
        deaf, walls = _deaf(medium, sensors, own, concrete(sensors.direction))
        if deaf.any():
            sensor = int(np.argmax(deaf))
            names = [
                f"the {dict(medium.walls)[side]} {side} wall"
                for side in walls
                if walls[side][sensor]
            ]
            warnings.warn(
                f"sensor {first + sensor} records nothing ({deaf.sum()} in all): it "
                f"lies on {' and '.join(names)}, where what it measures is zero. Move it inside, "
                "or give that side another kind of wall",
                stacklevel=5,
            )
        first += len(sensors)
    check_contacts(medium, survey)


def well_placed(medium: Medium, survey: Survey) -> jax.Array:
    """Whether all sensors, which may be traced, are inside the grid and can record something."""
    good = ~jnp.any(in_void(medium, survey))
    for sensors in survey.arrays:
        positions = jnp.stack(list(sensors.positions.values()), axis=1)
        deaf, _ = _deaf(medium, sensors, positions, sensors.direction)
        taps = jnp.asarray(sensors.taps()).reshape(-1, positions.shape[1])
        good &= jnp.all(_inside(medium.grid, taps)) & ~jnp.any(deaf)
    return good


def _inside(grid: Grid, positions: AnyArray) -> AnyArray:
    low = np.array(grid.origin)[None]
    high, slack = low + grid.spacing * (np.array(grid.shape) - 1), SLACK * grid.spacing
    return (positions >= low - slack) & (positions <= high + slack)


def _deaf(
    medium: Medium, sensors: Sensors, positions: AnyArray, direction: AnyArray | None
) -> tuple[AnyArray, dict[str, AnyArray]]:
    """Whether walls hold all of each sensor's fields at zero; and by wall, the sensors on it."""
    grid, kinds, default = medium.grid, dict(medium.walls), next(iter(medium.system().walls))
    closed = tuple((side, default if kind in UNBOUNDED else kind) for side, kind in medium.walls)
    operator, walls = build_operator(with_fields(medium, walls=closed)), {}
    deaf: AnyArray = np.full(len(sensors), not sensors.reads_strain)
    for component, name in enumerate(driven_fields(medium, sensors)):
        zero = np.zeros(len(sensors), bool) if direction is None else direction[:, component] == 0
        for axis, end in np.ndindex(len(grid.shape), 2):
            side = SIDES[grid.axes[axis]][end]
            if kinds[side] not in UNBOUNDED and operator.field(name).parity[axis][end] < 0:
                wall = float(grid.coordinates(grid.axes[axis])[-end])
                walls[side] = abs(positions[:, axis] - wall) <= SLACK * grid.spacing
                zero = zero | walls[side]
        deaf = deaf & zero
    return deaf & functools.reduce(lambda a, b: a | b, walls.values(), False), walls
