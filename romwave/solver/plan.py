"""Checks on a medium and a survey, before any long work."""

import dataclasses
import math
import warnings

import jax
import jax.numpy as jnp
import numpy as np

from romwave._arrays import concrete, is_traced, positive
from romwave._checks import require
from romwave._compilation import unfolded
from romwave._limits import SOLVER_STEPS
from romwave.physics.clearance import check_voids, with_air_for_sensors
from romwave.physics.medium import Medium
from romwave.physics.skin import check_skins, with_sound_skins
from romwave.physics.system import QUALITY
from romwave.physics.voids import without_voids
from romwave.solver.compute import Compute, real_type, require_memory
from romwave.solver.contour import data_bytes
from romwave.solver.placement import check_sensors, well_placed
from romwave.solver.probes import fired_channels, primary_channels
from romwave.solver.pullbacks import WORKING_STATES
from romwave.solver.sides import Surround, surround
from romwave.survey.survey import Survey

# Points per wavelength, at the survey's top frequency, below which waves are visibly dispersed.
POINTS_PER_WAVELENGTH = {2: 15.0, 4: 7.0, 6: 5.5, 8: 4.5, 12: 3.9, 16: 3.6}
MOST_POINTS = 1000  # per wavelength; a usual grid has more only if a unit is off by a thousand
LONG_WAVES = (
    "Is a frequency in kHz or MHz, a time in ms or us, or a length in km? All must be in SI units"
)
COARSEST = 1e-3  # of the spacing: the most by which a position may be rounded


def speed_range(medium: Medium) -> tuple[float, float] | None:
    """The slowest and the fastest speed anywhere, or None in a traced medium."""
    with jax.ensure_compile_time_eval():
        slow, fast = map(concrete, medium.speeds())
    return None if slow is None or fast is None else (float(slow.min()), float(fast.max()))


def _sensible_speeds(medium: Medium, survey: Survey) -> tuple[float, float]:
    """Those beyond which a simulation would be meaningless, or endless."""
    spacing, record = medium.grid.spacing, float(survey.times[-1])
    return 0.5 * spacing * survey.top_frequency, SOLVER_STEPS.most * spacing / record


def _static_speed(medium: Medium, survey: Survey) -> float:
    """That above which even the slowest wave is so long that the grid holds no wave at all."""
    cells = max(MOST_POINTS, 2 * math.hypot(*medium.grid.shape))
    return cells * medium.grid.spacing * survey.top_frequency


def _check_resolution(medium: Medium, survey: Survey) -> None:
    """Refuse positions that have lost their place in a cell to rounding."""
    step = float(np.spacing(np.float32(far := max(map(abs, medium.grid.origin)))))
    given = (x for sensors in survey.arrays for x in sensors.positions.values())
    if step > COARSEST * medium.grid.spacing and any(x.dtype == np.float32 for x in given):
        raise ValueError(
            f"the sensors' positions are float32, which has steps of {step:.2g} m at the grid's "
            f"origin, {far:g} m. Count all coordinates from a point near the grid, or give the "
            "positions in float64, with JAX_ENABLE_X64=1"
        )


def check_setup(medium: Medium, survey: Survey, max_speed: float | None = None) -> bool:
    """Raise or warn about what is wrong with a medium and a survey, as far as values are known.

    Returns whether the medium may have voids to treat.
    """
    if not isinstance(medium, Medium) or not isinstance(survey, Survey):
        kinds = f"{type(medium).__name__} and {type(survey).__name__}"
        raise ValueError(f"expected a medium and then a Survey, not {kinds}")
    medium.validate()
    _check_resolution(medium, survey)
    check_sensors(medium, survey)
    channels = fired_channels(medium, survey)
    if len(survey.pulses) not in (1, channels):
        raise ValueError(f"{channels} channels need one pulse or as many, not {len(survey.pulses)}")
    if survey.mixing is not None and len(survey.mixing) != channels:
        raise ValueError(
            f"mixing needs a row for each of {channels} channels, not {len(survey.mixing)}"
        )
    if max_speed is not None:
        positive(max_speed, "max_speed")
    check_skins(medium, survey.peak_frequency)
    voids = check_voids(medium, survey)
    if (speeds := speed_range(medium if voids else without_voids(medium))) is None:
        return voids
    if max_speed is not None and speeds[1] > max_speed:
        raise ValueError(
            f"the medium's speed reaches {speeds[1]:g} m/s, above max_speed={max_speed:g}; "
            "raise that bound or leave it out"
        )
    grid, (least, most) = medium.grid, _sensible_speeds(medium, survey)
    wavelength, wanted = speeds[0] / survey.top_frequency, POINTS_PER_WAVELENGTH[grid.order]
    message = (
        f"the shortest wavelength ({wavelength:.3g} m, at {speeds[0]:.4g} m/s and "
        f"{survey.top_frequency:.3g} Hz) has {wavelength / grid.spacing:.2g} points per "
        f"wavelength, and order {grid.order} needs {wanted:g}; a spacing of "
        f"{wavelength / wanted:.3g} m would do"
    )
    if speeds[0] < least:
        raise ValueError(f"{message}. Are all values in SI units (m, m/s, Hz)?")
    if wavelength / grid.spacing < wanted:
        warnings.warn(message, stacklevel=4)
    if speeds[1] > most:
        raise ValueError(
            f"a record of {survey.times[-1]:.3g} s at {speeds[1]:.4g} m/s and a spacing of "
            f"{grid.spacing:g} m takes over ten million steps. Are all values in SI units?"
        )
    if speeds[0] > _static_speed(medium, survey):
        raise ValueError(
            f"the shortest wavelength, {wavelength:.3g} m at {survey.top_frequency:.3g} Hz, is "
            f"{wavelength / grid.spacing / max(grid.shape):.3g} times the grid. {LONG_WAVES}"
        )
    return voids


def field_bytes(medium: Medium, sides: Surround, compute: Compute) -> float:
    """The size of one excitation's state, on the grid with its surround."""
    system = medium.system()
    arrays = len(system.staggering())
    if sides.absorbs and not sides.squeezes:  # a part for each axis of a field's differences
        arrays = len({(field, axis) for *pair, axis, _ in system.couplings for field in pair})
    arrays += sum(4 if kind == QUALITY else 2 for kind in system.losses.values())
    return float(math.prod(sides.nodes(medium))) * arrays * real_type(compute).itemsize


def plan(
    medium: Medium,
    survey: Survey,
    max_speed: float | None,
    compute: Compute,
    end: float | None = None,
    absorbing: bool = True,
) -> Surround:
    """Check a simulation before it starts, and return what surrounds its open sides."""
    voids = check_setup(medium, survey, max_speed)
    medium = medium if voids else without_voids(medium)
    dtype, channels = real_type(compute), len(primary_channels(medium, survey))
    end = float(survey.times[-1]) if end is None else end
    channels = math.ceil((channels * fired_channels(medium, survey)) ** 0.5)
    sides = surround(medium, survey, max_speed, end, dtype, absorbing)
    require_memory(
        WORKING_STATES * field_bytes(medium, sides, compute) + data_bytes(survey, dtype, channels),
        compute,
        "this simulation",
        "Use a coarser grid, fewer sensors or time steps, or float32",
    )
    return dataclasses.replace(sides, voids=voids)


def guarded(medium: Medium, survey: Survey, max_speed: float | None) -> Medium:
    """The medium, with the checks on it and on the sensors that must wait for their values."""
    medium = unfolded(medium) if is_traced(medium) else medium
    if is_traced((medium, survey.arrays)):
        medium = with_air_for_sensors(medium, survey)
    if is_traced(medium):
        slow, fast = medium.speeds()
        good = jnp.all(fast <= (max_speed or np.inf))
        nearest = medium.constrained().parameters
        for name, value in medium.parameters.items():
            signed = medium._has_its_sign(name, value)
            good &= jnp.all(signed & jnp.isfinite(value) & (value == nearest[name]))
        bound = f", or its speed is above max_speed={max_speed:g}" if max_speed else ""
        message = f"the medium is not finite and positive, or is unphysical{bound}"
        least, most = _sensible_speeds(medium, survey)
        absurd = (
            f"the medium's speeds must lie between {least:.3g} m/s, for half a point per "
            f"wavelength, and {most:.3g} m/s, for ten million steps. Are all values in SI units?"
        )
        sensible = ~good | ((jnp.min(slow) >= least) & (jnp.max(fast) <= most))
        medium = require(require(medium, good, message), sensible, absurd)
        short = ~(good & sensible) | (jnp.min(slow) <= _static_speed(medium, survey))
        medium = require(medium, short, f"the waves are far longer than the grid. {LONG_WAVES}")
        medium = with_sound_skins(medium, survey.peak_frequency)
    if is_traced(survey.arrays):
        message = (
            "a sensor is outside the grid, or on a wall or in a void, where it records nothing"
        )
        medium = require(medium, well_placed(medium, survey), message)
    return unfolded(medium)
