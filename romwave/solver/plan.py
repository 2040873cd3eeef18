"""Checks on a medium and a survey, and the padding of open sides."""

import math
import warnings

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from romwave._arrays import concrete, is_traced, positive
from romwave.physics.medium import OPEN, SIDES, Medium
from romwave.solver.compute import Compute, real_type, require_memory
from romwave.solver.contour import data_contour, overlap
from romwave.solver.probes import primary_channels
from romwave.solver.response import WORKING_STATES
from romwave.survey.survey import Survey, sensor_positions

Padding = tuple[tuple[int, int], ...]

# Points per wavelength, at the survey's top frequency, below which waves are visibly dispersed.
POINTS_PER_WAVELENGTH = {2: 15.0, 4: 7.0, 6: 5.5, 8: 4.5, 12: 3.9, 16: 3.6}


def speed_range(medium: Medium) -> tuple[float, float] | None:
    """The slowest and the fastest speed anywhere, or None in a traced medium."""
    slow, fast = map(concrete, medium.speeds())
    return None if slow is None or fast is None else (float(slow.min()), float(fast.max()))


def check_setup(medium: Medium, survey: Survey, max_speed: float | None = None) -> None:
    """Raise or warn about what is wrong with a medium and a survey, as far as values are known."""
    if not isinstance(medium, Medium) or not isinstance(survey, Survey):
        kinds = f"{type(medium).__name__} and {type(survey).__name__}"
        raise ValueError(f"expected a medium and then a Survey, not {kinds}")
    medium.validate()
    _check_sensors(medium, survey)
    channels = len(primary_channels(medium, survey))
    if len(survey.pulses) not in (1, channels):
        raise ValueError(f"{channels} channels need one pulse or as many, not {len(survey.pulses)}")
    if survey.mixing is not None and len(survey.mixing) != channels:
        raise ValueError(
            f"mixing needs a row for each of {channels} channels, not {len(survey.mixing)}"
        )
    if max_speed is not None:
        positive(max_speed, "max_speed")
    if (speeds := speed_range(medium)) is None:
        return
    if max_speed is not None and speeds[1] > max_speed:
        raise ValueError(
            f"the medium's speed reaches {speeds[1]:g} m/s, above max_speed={max_speed:g}; "
            "raise that bound or leave it out"
        )
    grid = medium.grid
    wavelength, wanted = speeds[0] / survey.top_frequency, POINTS_PER_WAVELENGTH[grid.order]
    message = (
        f"the shortest wavelength ({wavelength:.3g} m, at {speeds[0]:.4g} m/s and "
        f"{survey.top_frequency:.3g} Hz) has {wavelength / grid.spacing:.2g} points per "
        f"wavelength, and order {grid.order} needs {wanted:g}; a spacing of "
        f"{wavelength / wanted:.3g} m would do"
    )
    if wavelength / grid.spacing < 0.5:
        raise ValueError(f"{message}. Are all values in SI units (m, m/s, Hz)?")
    if wavelength / grid.spacing < wanted:
        warnings.warn(message, stacklevel=4)
    if survey.times[-1] * speeds[1] / grid.spacing > 1e7:
        raise ValueError(
            f"a record of {survey.times[-1]:.3g} s at {speeds[1]:.4g} m/s and a spacing of "
            f"{grid.spacing:g} m takes over ten million steps. Are all values in SI units?"
        )


def _check_sensors(medium: Medium, survey: Survey) -> None:
    grid = medium.grid
    if (survey.arrays[0].y is None) != (len(grid.shape) == 2):
        need = "have a y, but the grid is 2-D" if len(grid.shape) == 2 else "need a y in a 3-D grid"
        raise ValueError(f"the sensors {need}")
    if (positions := sensor_positions(survey)) is None:
        return
    low = np.array(grid.origin)
    high = low + grid.spacing * (np.array(grid.shape) - 1)

    def outside(points: np.ndarray) -> np.ndarray:
        slack = 1e-5 * grid.spacing
        return ~((points >= low - slack) & (points <= high + slack))

    if outside(positions).any():
        sensor, axis = np.argwhere(outside(positions))[0]
        hint = (
            ""
            if outside(positions[:, ::-1]).any()
            else (f". Are x and z swapped? A grid's shape is [{', '.join(grid.axes)}]")
        )
        raise ValueError(
            f"sensor {sensor} is outside the grid: its {grid.axes[axis]} is "
            f"{positions[sensor, axis]:g} m, and the grid spans "
            f"{low[axis]:g} to {high[axis]:g} m{hint}"
        )


def open_padding(medium: Medium, survey: Survey, max_speed: float | None, end: float) -> Padding:
    """Nodes to add beyond open sides, so that no echo is back at a sensor by the time `end`.

    An absorbing layer would be cheaper, but the ROM needs a skew-adjoint operator.
    """
    grid, walls, positions = medium.grid, dict(medium.walls), sensor_positions(survey)
    if OPEN not in walls.values():
        return ((0, 0),) * len(grid.shape)
    speed = concrete(medium.speeds()[1]) if max_speed is None else np.full(grid.shape, max_speed)
    if speed is None:
        raise ValueError(
            "open sides are padded by as far as waves travel, which a traced medium cannot tell: "
            "pass max_speed="
        )

    def nodes(axis: int, side: int) -> int:
        if walls[SIDES[grid.axes[axis]][side]] != OPEN:
            return 0
        wall = grid.coordinates(grid.axes[axis])[-side]
        gap = 0.0 if positions is None else np.abs(positions[:, axis] - wall).min()
        time = (end + overlap(survey, 6)) / 2 - gap / speed.max()
        needed = time * np.take(speed, -side, axis).max() / grid.spacing + grid.order / 2
        return 8 * max(0, math.ceil(needed / 8))  # in steps, so that similar media share code

    return tuple((nodes(axis, 0), nodes(axis, 1)) for axis in range(len(grid.shape)))


def grown_padding(first: Padding, needed: Padding) -> Padding:
    """`first`, grown in long strides until it holds `needed`, since each new padding compiles."""

    def grown(nodes: int, least: int) -> int:
        return nodes if nodes >= least else grown(nodes + max(16, nodes // 2), least)

    pairs = zip(first, needed, strict=True)
    return tuple((grown(a[0], b[0]), grown(a[1], b[1])) for a, b in pairs)


def field_bytes(medium: Medium, padding: Padding, compute: Compute) -> float:
    """The size of one excitation's fields on the padded grid."""
    nodes = math.prod(n + sum(extra) for n, extra in zip(medium.grid.shape, padding, strict=True))
    return float(nodes) * len(medium.system().staggering()) * real_type(compute).itemsize


def plan(
    medium: Medium,
    survey: Survey,
    max_speed: float | None,
    compute: Compute,
    end: float | None = None,
) -> Padding:
    """Check a simulation before it starts, and return its padding."""
    check_setup(medium, survey, max_speed)
    padding = open_padding(medium, survey, max_speed, survey.times[-1] if end is None else end)
    dtype, channels = real_type(compute), len(primary_channels(medium, survey))
    spectra = 8 * data_contour(survey, dtype).size * channels**2 * dtype.itemsize
    require_memory(
        WORKING_STATES * field_bytes(medium, padding, compute) + spectra,
        compute,
        "this simulation",
        "Use a coarser grid, fewer sensors or time steps, or float32",
    )
    return padding


def guarded(medium: Medium, max_speed: float | None) -> Medium:
    """A traced medium, checked when its values are known.

    On a CPU a bad one raises. Accelerators get no host callback, so there it turns into NaN.
    """
    if not is_traced(medium):
        return medium
    good = jnp.all(medium.speeds()[1] <= (max_speed or np.inf))
    nearest = medium.constrained().parameters
    for name, value in medium.parameters.items():
        signed = value >= 0 if name in medium.may_vanish else value > 0
        good &= jnp.all(signed & jnp.isfinite(value) & (value == nearest[name]))
    bound = f", or its speed is above max_speed={max_speed:g}" if max_speed else ""
    message = f"the medium is not finite and positive, or is unphysical{bound}"
    one = jax.lax.platform_dependent(
        good,
        cpu=lambda good: eqx.error_if(jnp.ones(()), ~good, message),
        default=lambda good: jnp.where(good, jnp.ones(()), jnp.nan),
    )
    return jax.tree.map(lambda value: value * one.astype(value.dtype), medium)
