"""The default search space, from the survey and the start: region, basis and bounds."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np

from romwave.inverse.basis import Basis, Hats, Pixels
from romwave.inverse.space import BasisSpace, Lattice, ModuleSpace, Space
from romwave.physics.medium import Medium
from romwave.survey.survey import Survey, sensor_positions

Ranges = Mapping[str, tuple[float | None, float | None]]

MOST_UNKNOWNS = 6000  # a default basis is coarsened to this, which keeps its steps dense and quick


@dataclass(frozen=True)
class Geometry:
    """What the defaults need to know of a survey in its start medium.

    Attributes:
        positions: Of the sensors, as [sensor, axis].
        wavelength: The shortest at the sensors, at the survey's top frequency.
        reach: How far from the sensors an echo can come from, within the record.
        normal: The axis along which the array looks, if it lies in a line or a plane.
    """

    positions: np.ndarray
    nodes: tuple[np.ndarray, ...]
    wavelength: float
    reach: float
    normal: int | None


def geometry(start: Medium, survey: Survey) -> Geometry:
    """Measure a survey."""
    grid, positions = start.grid, sensor_positions(survey)
    if positions is None:
        raise ValueError(
            "an inversion needs known sensor positions, so it cannot run under jit or vmap"
        )
    nodes = tuple(np.rint((positions - grid.origin) / grid.spacing).astype(int).T)
    slow, fast = map(np.asarray, start.speeds())
    wavelength = float(np.median(slow[nodes])) / survey.top_frequency
    extents = np.ptp(positions, axis=0)
    flat = np.flatnonzero(extents <= max(0.5 * wavelength, 0.15 * extents.max()))
    reach = float(np.quantile(fast, 0.9) * survey.times[-1] / 2)
    return Geometry(positions, nodes, wavelength, reach, int(flat[0]) if len(flat) else None)


def default_region(start: Medium, layout: Geometry) -> dict[str, tuple[float, float]]:
    """The roomier side of a flat array, or else the box round the sensors' inside."""
    lines = {axis: start.grid.coordinates(axis) for axis in start.grid.axes}
    region = {axis: (float(line[0]), float(line[-1])) for axis, line in lines.items()}
    for index, (axis, (first, last)) in enumerate(region.items()):
        low, high = layout.positions[:, index].min(), layout.positions[:, index].max()
        gap = 0.75 * layout.wavelength
        if index == layout.normal:
            below = last - high >= 0.5 * (low - first)  # arrays look down, unless they lie deep
            region[axis] = (
                (min(high + gap, last), last) if below else (first, max(low - gap, first))
            )
        elif layout.normal is None and high - low > 3 * gap:
            region[axis] = (low + gap, high - gap)
    return region


def _is_pair(value: Any) -> bool:
    return np.shape(value) == (2,)


def _resolved(
    region: Ranges | None, start: Medium, layout: Geometry
) -> dict[str, tuple[float, float]]:
    ranges = default_region(start, layout)
    if not isinstance(region or {}, Mapping):
        raise ValueError(
            f"region takes ranges by axis, as in {{'z': (600, 1200)}}, not {region!r:.80}"
        )
    for axis, given in (region or {}).items():
        line = start.grid.coordinates(axis)
        if not _is_pair(given):
            raise ValueError(f"the region along {axis} must be a pair (low, high), not {given!r}")
        low, high = (
            old if new is None else float(new) for old, new in zip(ranges[axis], given, strict=True)
        )
        ranges[axis] = (max(low, float(line[0])), min(high, float(line[-1])))
    return ranges


def _lattice(
    names: tuple[str, ...],
    basis: Basis,
    start: Medium,
    ranges: Ranges,
    layout: Geometry,
    given: Ranges,
) -> Lattice:
    grid, coarsening = start.grid, 1.0
    while True:
        lines, tied, spacings = [], [], []
        for index, axis in enumerate(grid.axes):
            line, (low, high), sensors = (
                grid.coordinates(axis),
                ranges[axis],
                layout.positions[:, index],
            )
            assert low is not None and high is not None
            inside = (line >= low - 1e-6 * grid.spacing) & (line <= high + 1e-6 * grid.spacing)
            if not inside.any():
                raise ValueError(
                    f"the inverted region, {axis} from {low:g} to {high:g} m, holds no node of the "
                    f"grid, which spans {line[0]:g} to {line[-1]:g} m: set region="
                )
            # Work away from the array, so that what it cannot see is left to the last function.
            way = -1 if index == layout.normal and high < sensors.min() else 1
            nodes = way * line[inside][::way]
            seen = nodes
            if (
                index == layout.normal
                and not basis.is_laid_out(axis)
                and None in given.get(axis, [None])
            ):
                seen = nodes[nodes <= max((way * sensors).max() + 1.15 * layout.reach, nodes[0])]
            fraction = 0.4 if layout.normal is None else 0.25 if index == layout.normal else 0.75
            default = grid.spacing * max(
                1, round(coarsening * fraction * layout.wavelength / grid.spacing)
            )
            centres = basis.centres(axis, seen, grid.spacing, default)
            values = np.zeros((len(centres), len(line)))
            values[:, inside] = basis.functions(centres, nodes)[::way, ::way]
            lines.append(jnp.asarray(values))
            tied.append(
                (
                    bool(sensors.min() < low and not inside[0]),
                    bool(sensors.max() > high and not inside[-1]),
                )
            )
            spacings.append(float(centres[1] - centres[0]) if len(centres) > 1 else np.inf)
        lattice = Lattice(names, tuple(lines), tuple(tied), tuple(spacings))
        chosen = basis.spacing is not None or basis.number is not None or isinstance(basis, Pixels)
        if chosen or len(names) * math.prod(lattice.shape) <= MOST_UNKNOWNS:
            return lattice
        coarsening *= 1.1


def _check_names(names: Collection[str], start: Medium, option: str) -> None:
    if unknown := set(names) - set(start.units):
        raise ValueError(
            f"{option} names {sorted(unknown)}, but the parameters of {type(start).__name__} are "
            f"{list(start.units)}"
        )


def _bounds(start: Medium, names: list[str], given: Ranges) -> dict[str, tuple[float, float]]:
    _check_names(given, start, "bounds")
    bounds = {}
    for name in names:
        values = np.asarray(start.parameters[name])
        if not _is_pair(given.get(name, (0, 0))):
            raise ValueError(
                f"the bounds of {name} must be a pair (low, high), not {given[name]!r}"
            )
        low, high = given.get(name, (None, None))
        low = 0.25 * values.min() if low is None else low
        high = 5 * values.max() if high is None else high
        if low < 0 or (low == 0 and name not in start.may_vanish):
            raise ValueError(f"the lower bound of {name} must be positive, not {low:g}")
        if not low <= values.min() <= values.max() <= high:
            raise ValueError(
                f"the start's {name} spans {values.min():g} to {values.max():g}, which is outside "
                f"its bounds of {low:g} to {high:g}"
            )
        bounds[name] = (float(low), float(high))
    return bounds


def build_space(
    start: Medium,
    survey: Survey,
    basis: Any,
    region: Ranges | None,
    fixed: Collection[str],
    bounds: Ranges | None,
    logarithmic: bool = True,
) -> tuple[Space, dict[str, Any]]:
    """The search space for the options of `invert`, and a report of what was chosen."""
    fixed, layout = [fixed] if isinstance(fixed, str) else fixed, geometry(start, survey)
    _check_names(fixed, start, "fixed")
    names = [name for name in start.units if name not in fixed]
    if not names:
        raise ValueError("every parameter is fixed, so there is nothing to invert")
    limits = _bounds(start, names, bounds or {})
    scales = {}
    for name in names:
        values = np.asarray(start.parameters[name])
        scales[name] = jnp.asarray(np.median(values[layout.nodes]) or values.max(), dtype=float)
        if not scales[name]:
            raise ValueError(f"the start's {name} is zero everywhere: give it values, or fix it")
    arrays = {
        k: (jnp.asarray(low, float), jnp.asarray(high, float)) for k, (low, high) in limits.items()
    }
    report: dict[str, Any] = {"inverted": names, "bounds": limits}

    if basis is not None and not isinstance(basis, Basis | Mapping):
        if not callable(basis) or not isinstance(basis(start), type(start)):
            raise ValueError(
                "basis must be a Basis, one for each parameter, or an Equinox module that maps the "
                f"start to a medium, not {basis!r:.80}"
            )
        if region is not None:
            raise ValueError(
                "a module decides itself where it changes the medium, so leave region out"
            )
        space = ModuleSpace(start, arrays, scales, basis)
        return space, report | {"basis": type(basis).__name__, "unknowns": space.size}

    by_name = basis if isinstance(basis, Mapping) else dict.fromkeys(names, basis)
    _check_names(by_name, start, "basis")
    bases, ranges = (
        [by_name.get(name) or Hats() for name in names],
        _resolved(region, start, layout),
    )
    lattices, described = [], {}
    for item in (item for i, item in enumerate(bases) if item not in bases[:i]):
        shared = tuple(name for name, other in zip(names, bases, strict=True) if other == item)
        lattice = _lattice(shared, item, start, ranges, layout, region or {})
        lattices.append(lattice)
        apart = ", ".join(
            f"{value:.3g} m in {axis}"
            for axis, value in zip(start.grid.axes, lattice.spacings, strict=True)
        )
        text = f"{' x '.join(map(str, lattice.shape))} {type(item).__name__.lower()}, {apart}"
        described |= dict.fromkeys(shared, text)
    space = BasisSpace(start, arrays, scales, tuple(lattices), bool(logarithmic))
    ranges = {axis: (float(low), float(high)) for axis, (low, high) in ranges.items()}
    return space, report | {
        "region": ranges,
        "basis": described,
        "logarithmic": space.logarithmic,
        "unknowns": space.size,
    }
