"""Where sensors stand relative to voids and contacts, and what that means for a simulation."""

import contextlib
import itertools
import warnings
from collections.abc import Iterator
from contextvars import ContextVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool
from scipy.spatial import KDTree

from romwave._arrays import concrete, is_traced
from romwave._checks import require
from romwave.grid.stencil import largest_near
from romwave.physics.banks import at, banks_of
from romwave.physics.contact import has_contacts
from romwave.physics.medium import SIDES, UNBOUNDED, Medium, with_fields
from romwave.physics.staircase import NOTABLE, STAND_OFF, TOLERATED, Standing, standing_of
from romwave.physics.surface import surface_of
from romwave.physics.voids import MASKED_DENSITY, Hollow, Material, has_voids, void_mask
from romwave.survey.survey import Survey, sensor_positions

CLEARANCE = 2.0  # cells to the nearest node of a narrow void, whose faces are plain staircases
HEAVIER = 2.0**13  # a factor on all densities that leaves air no void, and a mask one

_JUDGING = ContextVar("judging", default=True)  # see `any_steps`


def check_voids(medium: Medium, survey: Survey) -> bool:
    """Raise or warn about sensors in or near a void, and tell whether voids need any treatment.

    They need none if there are known to be none, or if a sensor stands in the air: that is then an
    ordinary medium. The sensors must lie in the grid.
    """
    if not isinstance(medium, Hollow) or not has_voids(medium):
        return False
    void, positions = medium._void(), sensor_positions(survey)
    gauges = [array.gauge for array in survey.arrays]
    if not isinstance(void, np.ndarray) or positions is None or is_traced(gauges):
        return True
    with jax.ensure_compile_time_eval():
        inside = np.asarray(in_void(medium, survey))
    if inside.any() and not isinstance(medium, Material):
        raise ValueError(f"{_named(inside)} in metal, which no wave enters. Move every sensor out")
    if inside.any() and (concrete(medium.parameters["density"]) == MASKED_DENSITY).any():
        raise ValueError(
            f"{_named(inside)} in a void, where no wave travels. Move every sensor into the matter"
        )
    if inside.any():
        if not inside.all():
            warnings.warn(
                f"{_named(inside)} in the air, which is therefore simulated as a medium and not as "
                "a void. That needs a finer grid, and makes its surface less accurate",
                stacklevel=5,
            )
        return False
    _warn_of_narrows(medium, void, (positions - medium.grid.origin) / medium.grid.spacing)
    return True


def check_contacts(medium: Medium, survey: Survey) -> None:
    """Warn of sensors that just miss their side of a contact, and refuse those its steps spoil."""
    if not (isinstance(medium, Material) and has_contacts(medium)):
        return
    if is_traced((medium, survey.arrays)):
        return
    places = (np.asarray(sensor_positions(survey)) - medium.grid.origin) / medium.grid.spacing
    first, *others = medium.system().quantities
    moves = np.concatenate([[x.quantity not in others] * len(x) for x in survey.arrays])
    with jax.ensure_compile_time_eval():
        known = jax.tree.map(lambda x: jnp.asarray(concrete(x)), medium)
        wet, gaps, as_geophones, as_hydrophones = map(np.asarray, _standing(known, places))
        solid = (wet == 0) & ~np.asarray(void_mask(known))
        spacing, slowest = medium.grid.spacing, np.asarray(known.speeds()[0])
    for astray, side, other in (
        (moves & (as_geophones == 1), "fluid", "solid"),
        (~moves & (as_hydrophones == 0), "solid", "fluid"),
    ):
        if (near := astray & (gaps <= 0.501)).any():
            warnings.warn(
                f"{_named(near)} in the {side}, at most {spacing * gaps[near].max():.2g}"
                f" m from the {other}, and so will read the {side}'s "
                f"{first if side == 'fluid' else others[0]}. The contact lies midway between nodes",
                stacklevel=6,
            )
    if _JUDGING.get():
        kind = 2 * (1 - np.where(moves, as_geophones, as_hydrophones)) + moves
        cells = slowest / survey.peak_frequency / spacing
        if (standing := standing_of(wet > 0, solid, cells, places, kind)) is not None:
            _check_steps(standing, survey, spacing)


@contextlib.contextmanager
def any_steps() -> Iterator[None]:
    """Let a contact's steps pass: the setup has been judged, or its data are not for the user."""
    token = _JUDGING.set(False)
    try:
        yield
    finally:
        _JUDGING.reset(token)


def _check_steps(standing: Standing, survey: Survey, spacing: float) -> None:
    everyone = np.arange(len(standing.kind))
    fired = sum(map(len, with_fields(survey, receivers=None).arrays))
    ends = everyone[:fired], everyone if survey.receivers is None else everyone[fired:]
    error, (source, receiver) = standing.worst(*ends)
    if error <= NOTABLE:
        return
    remedies = []
    if (factor := standing.refinement(*ends)) > 1:
        remedies.append(f"draw the contact anew at a spacing of {spacing / factor:.2g} m")
    if standing.rippled().any():
        remedies.append(
            "keep sensors of the fluid's velocity or the solid's pressure "
            f"{STAND_OFF + 0.5:g} cells from the contact"
        )
    message = (
        f"the trace from sensor {source} to sensor {receiver} would be some {100 * error:.0f} % "
        "wrong: a fluid's sloping contact with a solid is a staircase, on which it cannot slip"
    )
    remedy = (" and ".join(remedies) or "move the sensors away from it").capitalize()
    if error > TOLERATED:
        raise ValueError(f"{message}. {remedy}; or lay the grid along a plane contact")
    warnings.warn(f"{message}. A finer grid, or sensors further from it, would help", stacklevel=7)


@jax.jit
def _standing(medium: Medium, places: jax.Array) -> tuple[jax.Array, ...]:
    """The fluid's nodes; distances from the solid's face; and the sides of each quantity."""
    banks = banks_of(medium)
    assert banks is not None and banks.floor is not None
    beside = at(largest_near(banks.fluid(), 1), places) > 0
    gaps = jnp.where(beside, jnp.abs(at(banks.floor, places)), jnp.inf)
    return (
        banks.fluid(),
        gaps,
        *(banks.sides(x[0], places) for x in medium.system().quantities.values()),
    )


def in_void(medium: Medium, survey: Survey) -> Bool[Array, " sensor"]:
    """Whether all nodes round any tap of each sensor are empty. All of it may be traced."""
    grid, ends, taps = medium.grid, [], [array.taps() for array in survey.arrays]
    most = max(x.shape[1] for x in taps)
    places = jnp.concatenate(
        [jnp.pad(x, [(0, 0), (0, most - x.shape[1]), (0, 0)], "edge") for x in taps]
    )
    for line, origin, size in zip(places.T, grid.origin, grid.shape, strict=True):
        line = jnp.clip((line - origin) / grid.spacing, 0, size - 1)
        ends.append([x.astype(jnp.int32) for x in (jnp.floor(line + 1e-4), jnp.ceil(line - 1e-4))])
    void = void_mask(medium)
    return jnp.stack([void[corner] for corner in itertools.product(*ends)]).all(axis=0).any(axis=0)


def with_air_for_sensors(medium: Medium, survey: Survey) -> Medium:
    """For traced values: a medium whose air is ordinary if a sensor stands in it.

    Only ratios of densities enter the data, so scaling them changes nothing else. That does not
    hold with physical sensors, so there air is refused, as a mask or a metal is.
    """
    if not has_voids(medium):
        return medium
    if isinstance(medium, Material) and not any(array.physical for array in survey.arrays):
        factor = jnp.where(in_void(medium, survey).any(), HEAVIER, 1.0)
        medium = with_fields(medium, density=factor.astype(medium.density.dtype) * medium.density)
    if is_traced(survey.arrays):  # `well_placed` checks these
        return medium
    message = "a sensor is in a void or in metal, where no wave travels"
    return require(medium, ~in_void(medium, survey).any(), message)


def _warn_of_narrows(medium: Medium, void: np.ndarray, places: np.ndarray) -> None:
    walls, grid = dict(medium.walls), medium.grid
    beyond = np.array([[2 * (walls[x] in UNBOUNDED) for x in SIDES[axis]] for axis in grid.axes])
    with jax.ensure_compile_time_eval():
        narrow = surface_of(np.pad(void, beyond, mode="edge"), np.dtype(np.float32)).narrow
    nodes = np.argwhere(np.asarray(narrow)) - beyond[:, 0]
    if (near := KDTree(nodes).query(places)[0] < CLEARANCE - 1e-3).any():
        warnings.warn(
            f"{_named(near)} within {CLEARANCE - 0.5:g} cells of a narrow void's surface, where "
            "data may be wrong by tens of per cent. Make the void four nodes thick, or two beside "
            "a wall",
            stacklevel=6,
        )


def _named(sensors: np.ndarray) -> str:
    first, others = np.argmax(sensors), sensors.sum() - 1
    return f"sensor {first} and {others} more are" if others else f"sensor {first} is"
