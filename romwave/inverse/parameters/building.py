"""The search space that the options of an inversion ask for."""

import zlib
from collections.abc import Collection, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from romwave.grid.region import Ranges, Region, RegionLike
from romwave.inverse.parameters.basis import Basis, Hats
from romwave.inverse.parameters.lattices import lay_out
from romwave.inverse.parameters.limits import Fixed, check_names, free_nodes, parameter_bounds
from romwave.inverse.parameters.space import BasisSpace, Lattice, ModuleSpace, Space
from romwave.observe.aperture import Geometry, faced_region, geometry, known_behind
from romwave.physics.medium import Medium
from romwave.survey.survey import Survey


def build_space(
    start: Medium,
    survey: Survey,
    basis: Any,
    region: RegionLike | None,
    fixed: Fixed,
    bounds: Ranges | None,
    logarithmic: bool = True,
    layout: Geometry | None = None,
    free: Collection[str] = (),
) -> tuple[Space, dict[str, Any]]:
    """The search space for the options of `invert`, and a report of what was chosen.

    Args:
        layout: By default that of the survey, with the start right round its sensors.
    """
    layout, is_module = (
        layout or geometry(start, survey),
        not isinstance(basis, Basis | Mapping | None),
    )
    if is_module:
        _check_module(basis, start, region)
    where = Region.of(start.grid, None) if is_module else faced_region(start.grid, layout, region)
    if region is None and not is_module and not layout.gap:
        where = where.within(~known_behind(start, layout))
    where, nodes = changing_nodes(start, where, fixed, free)
    limits = parameter_bounds(start, nodes, bounds)
    for name, (low, high) in limits.items():
        if low.ndim or high.ndim:  # the derivative on a bound is kept, so pinned nodes need a mask
            nodes[name] = nodes[name] & (low < high)
    if not any(mask.any() for mask in nodes.values()):
        raise ValueError(
            "the bounds are equal throughout the region, so there is nothing to invert"
        )

    reached = np.ones(start.grid.shape, bool) if is_module else where.box
    masks = {name: mask for name, mask in nodes.items() if not np.array_equal(mask, reached)}
    common = (
        start,
        {
            k: (jnp.asarray(low, float), jnp.asarray(high, float))
            for k, (low, high) in limits.items()
        },
        {name: _scale(start, name, layout, survey) for name in nodes},
    )
    leaves, report = jax.tree.map(jnp.asarray, masks), _report(limits, masks)
    if is_module:
        _check_within(basis(start), nodes, limits)
        space = ModuleSpace(*common, basis, masks=leaves)
        return space, report | {"basis": type(basis).__name__, "unknowns": space.size}
    lattices, described = _lattices(start, list(nodes), basis, where, layout)
    space = BasisSpace(*common, lattices, bool(logarithmic), masks=leaves)
    return space, report | {
        "region": where.ranges,
        "basis": described,
        "logarithmic": space.logarithmic,
        "unknowns": space.size,
    }


def changing_nodes(
    start: Medium, region: Region, fixed: Fixed, freed: Collection[str] = ()
) -> tuple[Region, dict[str, np.ndarray]]:
    """The part of a region where anything is free, and the free nodes of each parameter."""
    free = {name: mask & region.mask for name, mask in free_nodes(start, fixed, freed).items()}
    free = {name: mask for name, mask in free.items() if mask.any()}
    if not free:
        raise ValueError("fixed covers the whole region, so there is nothing to invert")
    return region.within(np.any(list(free.values()), axis=0)), free


def _check_module(module: Any, start: Medium, region: RegionLike | None) -> None:
    if not callable(module) or not isinstance(module(start), type(start)):
        raise ValueError(
            "basis must be a Basis, one for each parameter, or an Equinox module that maps the "
            f"start to a medium, not {module!r:.80}"
        )
    if region is not None:
        raise ValueError(
            "a module decides itself where it changes the medium, so leave region out; a mask in "
            "fixed keeps it from some nodes"
        )


def _check_within(
    made: Medium, nodes: Mapping[str, np.ndarray], limits: Mapping[str, tuple[Any, Any]]
) -> None:
    """Beyond a bound a module has no slope, so one that begins there cannot learn."""
    for name, (low, high) in limits.items():
        values = np.asarray(made.parameters[name])
        if np.mean(((values < low) | (values > high))[nodes[name]]) > 0.5:
            raise ValueError(
                f"the module's {name} spans {values.min():.4g} to {values.max():.4g}, which is "
                f"mostly outside its bounds of {low.min():.4g} to {high.max():.4g}: "
                "is it in SI units?"
            )


def _scale(start: Medium, name: str, layout: Geometry, survey: Survey) -> jax.Array:
    values = np.asarray(start._usual_size(name, survey.peak_frequency))
    if not values.any():
        raise ValueError(f"the start's {name} is zero everywhere: give it values, or fix it")
    return jnp.asarray(np.median(values[layout.nodes]) or values.max(), dtype=float)


def _lattices(
    start: Medium, names: list[str], basis: Any, region: Region, layout: Geometry
) -> tuple[tuple[Lattice, ...], dict[str, str]]:
    """One lattice for each distinct basis, and each parameter's in words."""
    by_name = basis if isinstance(basis, Mapping) else dict.fromkeys(names, basis)
    check_names(by_name, start, "basis")
    bases, lattices, described = [by_name.get(name) or Hats() for name in names], [], {}
    for item in (item for i, item in enumerate(bases) if item not in bases[:i]):
        shared = tuple(name for name, other in zip(names, bases, strict=True) if other == item)
        lattice = lay_out(shared, item, region, layout)
        lattices.append(lattice)
        apart = ", ".join(
            f"{value:.3g} m in {axis}"
            for axis, value in zip(start.grid.axes, lattice.spacings, strict=True)
        )
        text = f"{' x '.join(map(str, lattice.shape))} {type(item).__name__.lower()}, {apart}"
        described |= dict.fromkeys(shared, text)
    return tuple(lattices), described


def _report(
    limits: Mapping[str, tuple[np.ndarray, np.ndarray]], masks: Mapping[str, np.ndarray]
) -> dict[str, Any]:
    """Plain values. Arrays appear as checksums, so that two runs' settings differ if they do."""

    def checksum(*arrays: np.ndarray) -> str:
        return f"checksum {zlib.crc32(b''.join(x.astype('<f4').tobytes() for x in arrays)):08x}"

    by_node = {
        "masks": {k: f"{mask.sum()} free nodes, {checksum(mask)}" for k, mask in masks.items()},
        "node_bounds": {k: checksum(a, b) for k, (a, b) in limits.items() if a.ndim or b.ndim},
    }
    return {
        "inverted": list(limits),
        "bounds": {k: (float(low.min()), float(high.max())) for k, (low, high) in limits.items()},
    } | {key: value for key, value in by_node.items() if value}
