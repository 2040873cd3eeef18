"""Turns a labelled array into [z, x] or [z, y, x], with z downward and lengths in metres.

Each function adds to `notes` what it had to guess.
"""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from romwave.labels import names
from romwave.labels.array import Axis, Labelled
from romwave.labels.units import is_unit, to_si, unit_factor


def letters(array: Labelled, notes: list[str]) -> tuple[str, bool]:
    """The direction of each of two or three axes, and whether the vertical one is certain.

    Axes with unfamiliar names take the directions that are left, in the usual order.
    """
    wanted = "zx" if len(array.axes) == 2 else "zyx"
    found = [names.direction(axis) for axis in array.axes]
    shown = ", ".join(repr(axis.name) for axis in array.axes)
    if "y" in found and "y" not in wanted:
        if "x" in found:
            notes.append(f"of the axes {shown}, the one along y is taken as z, the depth")
        other = "z" if "x" in found else "x" if "z" in found else None
        found = [other if letter == "y" else letter for letter in found]
    known = [letter for letter in found if letter]
    if len(set(known)) < len(known):
        raise ValueError(f"two of the axes {shown} run the same way; rename one, or set axes")
    usual = wanted[1:] + "z" if array.columns else wanted
    spare = [letter for letter in usual if letter not in known]
    certain = "z" in known or len(spare) == 1 or array.columns
    result = "".join(letter or spare.pop(0) for letter in found)
    if known and len(found) - len(known) > 1 and any(axis.name for axis in array.axes):
        notes.append(f"the axes {shown} are taken as {', '.join(result)}")
    return result, certain


def ordered(array: Labelled, setting: str | None, notes: list[str]) -> Labelled:
    """The array with its axes in the order z, (y,) x. `setting` gives the stored order."""
    stated = "".join(filter(str.isalpha, str(setting).lower())) if setting else ""
    if array.values.ndim > max(len(stated), 2):
        array = without_extras(array, "zyx")
    values = array.values
    if values.ndim not in (2, 3) or values.size == 0:
        raise ValueError(f"a model has two or three axes, but this is {values.shape}")
    wanted = "zx" if values.ndim == 2 else "zyx"
    if not setting:
        stated, certain = letters(array, notes)
        if not certain:
            check_layers(values)
    if sorted(stated) != sorted(wanted):
        raise ValueError(f"axes must be the letters of {wanted!r} in stored order, not {setting!r}")
    return array.taken([stated.index(letter) for letter in wanted])


def without_extras(array: Labelled, wanted: str) -> Labelled:
    """The array without named axes of one node, such as a time, that are not `wanted`."""
    sized = zip(array.axes, array.values.shape, strict=True)
    keep = [n > 1 or not a.name or (names.direction(a) or "?") in wanted for a, n in sized]
    return array.taken([k for k, kept in enumerate(keep) if kept])


def check_layers(values: np.ndarray) -> None:
    """Refuse to take the first axis as depth if the model's layers would then stand upright."""
    wanted = "zx" if values.ndim == 2 else "zyx"
    variance = values.var(dtype=float)
    down = values.reshape(len(values), -1).mean(1, dtype=float).var()
    across = values.reshape(-1, values.shape[-1]).mean(0, dtype=float).var()
    if np.ptp(values) and across > 0.6 * variance and down < 0.2 * variance:
        raise ValueError(
            f"the array of shape {values.shape} does not name its axes, and its layers suggest "
            f"that depth is the last; set axes to {wanted[::-1]!r} if so, or else to {wanted!r}"
        )


def in_metres(axis: Axis, spacing: float | None, length_unit: str | None, notes: list[str]) -> Axis:
    """The axis in metres. `spacing` replaces its step, and `length_unit` its unit."""
    check_even(axis)
    unit, step = length_unit or names.unit(axis), axis.step
    if spacing is not None:
        # The origin counts in the axis's own steps, whatever their unit.
        known = unit_factor(unit, "length") if is_unit(unit, "length") else 1.0
        factor, step = spacing / abs(step) if step else known, math.copysign(spacing, step or 1)
    elif not step:
        cause = axis.attrs.get("no_step", "the file does not give the distance between nodes")
        raise ValueError(f"{cause}; set spacing, in metres")
    else:
        factor = _length_factor(axis, unit, step, notes)
        step = to_si(step, factor)
    first = None if axis.first is None else to_si(axis.first, factor)
    return dataclasses.replace(axis, first=first, step=step, unit="m")


def check_even(axis: Axis) -> None:
    """Refuse coordinates that do not move in equal steps, give or take their rounding."""
    if axis.nodes is None or axis.step is None:
        return
    nodes = axis.nodes.astype(float)
    rounding = np.abs(nodes).max() * 2.0**-23 * (axis.nodes.dtype.itemsize == 4)
    slack = min(max(0.01 * abs(axis.step), rounding), 0.25 * abs(axis.step))
    if not (axis.step and np.abs(np.diff(nodes) - axis.step).max() <= slack):
        raise ValueError(f"{axis.name!r} is unevenly spaced; interpolate onto a regular grid")


def is_height(axis: Axis, size: int, vertical: str | None, remedy: str, notes: list[str]) -> bool:
    """Whether a vertical coordinate grows upward. `remedy` says how the user can settle it."""
    up = names.points_up(axis, vertical)
    name = f"the vertical axis {axis.name!r}" if axis.name else "the vertical axis"
    if axis.first is None and axis.nodes is None and (axis.step or 1) > 0:
        if up and vertical is None and "positive" not in axis.attrs:
            notes.append(f"{name} has no coordinates, so its first node is taken as the top")
            return False
        return bool(up)
    if up is not None:
        return up
    first, step = axis.first or 0.0, axis.step or 0.0
    last = first + step * (size - 1)
    span = f"{name} runs from {first:g} to {last:g}"
    if step < 0 and first <= 0:
        notes.append(f"{span}, and is taken as height; if it is depth, {remedy}")
        return True
    if step < 0 or (first < last <= 0 and axis.name):
        raise ValueError(f"{span}, so it may be height or depth; {remedy}")
    if -first > 2 * max(last, 0):
        notes.append(f"{span}, and is taken as depth; if it is height, {remedy}")
    return False


def rising(array: Labelled, height: bool) -> Labelled:
    """An ordered array turned so that every coordinate rises, with a `height` made a depth."""
    values, axes = array.values, []
    for k, axis in enumerate(array.axes):
        sign = -1 if k == 0 and height else 1
        first = None if axis.first is None else sign * axis.first + 0.0
        step = sign * (axis.step or 1.0)
        if step < 0:
            values = np.flip(values, k)
            first = None if first is None else float(f"{first + step * (values.shape[k] - 1):.15g}")
        axes.append(Axis(axis.name, first, axis.step and abs(step), axis.unit))
    return dataclasses.replace(array, values=values, axes=tuple(axes))


def placed(
    array: Labelled,
    *,
    spacing: Sequence[float] | None,
    length_unit: str | None,
    vertical: str | None,
    notes: list[str],
) -> Labelled:
    """An ordered array on rising coordinates in metres, with z downward."""
    steps = spacing or [None] * len(array.axes)
    axes = [in_metres(a, h, length_unit, notes) for a, h in zip(array.axes, steps, strict=True)]
    remedy = "set vertical to 'elevation' or 'depth'"
    height = is_height(axes[0], len(array.values), vertical, remedy, notes)
    return rising(dataclasses.replace(array, axes=tuple(axes)), height)


def _length_factor(axis: Axis, unit: str, step: float, notes: list[str]) -> float:
    if unit:
        if not is_unit(unit, "length"):
            raise ValueError(f"an axis is in {unit!r}, which is not a length; set spacing")
        return unit_factor(unit, "length")
    if names.is_counter(axis) or names.role(axis) == "time":
        raise ValueError(f"the axis {axis.name!r} does not seem to hold lengths; set spacing")
    if abs(step) <= 1:
        raise ValueError(
            f"the spacing of {step:g} has no unit and may be in km or m; set length_unit or spacing"
        )
    notes.append("lengths with no unit are taken as metres; set length_unit if they are not")
    return 1.0
