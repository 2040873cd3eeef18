"""What the user knows of the parameters: where they are fixed, and their bounds."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from romwave.grid.region import (
    Ranges,
    Region,
    RegionLike,
    as_mask,
    as_pair,
    as_values,
)
from romwave.physics.medium import Medium
from romwave.physics.quality import LEAST_QUALITY, LOSSLESS
from romwave.physics.voids import void_mask

Fixed = Collection[str] | RegionLike | Mapping[str, RegionLike]

LOSS_BOUNDS = {"quality": (LEAST_QUALITY, LOSSLESS), "conductivity": (0.0, 1e3)}
SIGNED_CHANGES = {
    "1": 0.5,
    "rad": np.pi / 2,
}  # by unit, how far bounds lie beyond the start's range


def check_names(names: Collection[str], start: Medium, option: str) -> None:
    """Refuse an option that names something other than the medium's parameters."""
    if unknown := set(names) - set(start.units):
        absent = sorted(unknown & start._signed.keys())
        raise ValueError(
            f"{option} names {sorted(map(str, unknown))}, but the parameters of "
            f"{type(start).__name__} are {list(start.units)}"
            + (f". Give the start its {absent[0]}, which may be zero" if absent else "")
        )


def free_nodes(
    start: Medium, fixed: Fixed | None, freed: Collection[str] = ()
) -> dict[str, np.ndarray]:
    """For each parameter that is not fixed everywhere, the nodes at which it is not. Voids stay.

    Args:
        freed: Which of the parameters that are fixed by default are not.
    """
    by_name, freed = _by_name(start, fixed), {freed} if isinstance(freed, str) else set(freed)
    check_names(by_name, start, "fixed")
    check_names(freed, start, "free")
    if both := [name for name in freed if by_name.get(name) is True]:
        raise ValueError(f"{both[0]} is named by both fixed and free")
    by_name = {**by_name, **dict.fromkeys(set(start.usually_fixed) - freed, True)}
    matter = ~np.asarray(void_mask(start))
    free = {name: matter & ~_held(start, by_name.get(name, False)) for name in start.units}
    free = {name: mask for name, mask in free.items() if mask.any()}
    if not free:
        raise ValueError("every parameter is fixed, so there is nothing to invert")
    return free


def _by_name(start: Medium, fixed: Any) -> Mapping[str, Any]:
    if isinstance(fixed, Mapping):
        ranges = fixed and set(fixed) <= set(start.grid.axes) - set(start.units)
        return dict.fromkeys(start.units, fixed) if ranges else fixed
    names = () if fixed is None else [fixed] if isinstance(fixed, str) else fixed
    if np.iterable(names) and all(isinstance(name, str) for name in names):
        return dict.fromkeys(names, True)
    if not np.iterable(names):
        raise ValueError(
            f"fixed takes parameters' names, a mask, or masks by parameter, not {fixed!r:.80}"
        )
    return dict.fromkeys(start.units, fixed)


def _held(start: Medium, given: Any) -> np.ndarray:
    if isinstance(given, bool | np.bool_):
        return np.full(start.grid.shape, given)
    if not isinstance(given, Mapping):
        return as_mask(start.grid, given, "fixed")
    try:
        return Region.of(start.grid, given).mask
    except ValueError as error:
        raise ValueError(f"in fixed, {str(error).removesuffix(': set region=')}") from None


def parameter_bounds(
    start: Medium, free: Mapping[str, np.ndarray], given: Ranges | None
) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """The lowest and highest values, as numbers or node by node. They bind the free nodes only."""
    if not isinstance(given, Mapping | None):
        raise ValueError(
            f"bounds takes a pair (low, high) for each parameter by name, not {given!r:.80}"
        )
    check_names(given or {}, start, "bounds")
    return {
        name: _bounds(start, name, mask, (given or {}).get(name, (None, None)))
        for name, mask in free.items()
    }


def _bounds(
    start: Medium, name: str, free: np.ndarray, given: Any
) -> tuple[np.ndarray, np.ndarray]:
    values = np.asarray(start.parameters[name])
    matter = values[~np.asarray(void_mask(start))]
    low, high = as_pair(given, f"the bounds of {name}")
    least, most = 0.25 * matter.min(), 5 * matter.max()
    if name in start._optional:
        least, most = LOSS_BOUNDS[name][0], max(LOSS_BOUNDS[name][1], matter.max())
    if name in start._signed:
        change = SIGNED_CHANGES[start.units[name]]
        least, most = matter.min() - change, matter.max() + change
    low, high = (
        as_values(start.grid, usual if end is None else end, f"the {which} bound of {name}")
        for which, end, usual in (("lower", low, least), ("upper", high, most))
    )
    lowest = np.broadcast_to(low, free.shape)[free].min()
    if not start._has_its_sign(name, lowest):
        raise ValueError(f"the lower bound of {name} must be positive, not {lowest:g}")
    # In the start's precision, so that a bound which is the start's own value holds it.
    outside = (values < low.astype(values.dtype)) | (values > high.astype(values.dtype))
    if (wrong := outside & free).any():
        if not low.ndim and not high.ndim:
            raise ValueError(
                f"the start's {name} spans {values[free].min():g} to {values[free].max():g}, which "
                f"is outside its bounds of {low:g} to {high:g}"
            )
        node = tuple(int(i) for i in np.argwhere(wrong)[0])
        low, high = (np.broadcast_to(end, free.shape)[node] for end in (low, high))
        raise ValueError(
            f"the start's {name} is {values[node]:g} at node {node}, which is outside its bounds "
            f"of {low:g} to {high:g} ({wrong.sum()} such nodes)"
        )
    if outside.any():
        return np.where(outside, values, low), np.where(outside, values, high)
    return low, high
