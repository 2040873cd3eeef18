"""Arrays passed in Python. An xarray follows its labels, and any other array passes unchanged.

A medium also takes a `Model`, and repeats an array along an axis that it lacks. Arithmetic in
xarray keeps old labels, so a unit that cannot be right is passed over with a warning. A `Model`
with no `origin`, and a `Recording` with no `start_time`, take those of the coordinates. A spacing
or a time that is given is used, with a warning if the coordinates disagree. A sensor's z that is
labelled as a height is refused.

Axes are turned so that coordinates rise. For a medium, another spacing than the grid's is an error,
and another origin a warning.
"""

import contextlib
import dataclasses
import inspect
import warnings
from collections.abc import Generator, Mapping, Sequence
from typing import Any

import numpy as np

from romwave.labels import names, space
from romwave.labels.array import Axis, Labelled, labels_of, unmasked
from romwave.labels.record import trace_order
from romwave.labels.units import is_unit, unit_factor
from romwave.labels.values import given_values, si_unit_of

_REMEDY = "set its attribute positive to 'up' or 'down'"
_LIBRARIES = ("romwave", "equinox", "contextlib")
_PLAIN = "or pass .values to ignore the labels"


def on_grid(value: Any, name: str, lines: Mapping[str, np.ndarray], unit: str = "1") -> Any:
    """Values in the SI `unit` for a grid whose coordinates are `lines`, by axis with z first.

    An axis that the array lacks gets one node, so that the result broadcasts.
    """
    if (array := labels_of(value)) is None:
        return unmasked(value)
    with _noting(name) as notes:
        array = dataclasses.replace(array, values=given_values(array, name, unit, notes))
        if array.values.ndim == 0:
            return array.values
        array = _with_axes(array, "".join(lines), notes)
        sized = zip(array.values.shape, lines.values(), strict=True)
        if any(size not in (1, len(line)) for size, line in sized):
            return array.values  # The caller names the shapes.
        axes = [_scaled(a, line, notes) for a, line in zip(array.axes, lines.values(), strict=True)]
        height = _is_height(axes[0], lines["z"], notes) if len(array.values) > 1 else False
        array = space.rising(dataclasses.replace(array, axes=tuple(axes)), height)
        for axis, (letter, line) in zip(array.axes, lines.items(), strict=True):
            _compare(axis, letter, line, notes)
        return array.values


def as_model(value: Any) -> Labelled:
    """Values in SI units as [z, x] or [z, y, x], with z downward and every coordinate rising.

    An axis whose coordinates are known to be lengths has them in metres, and the unit "m".
    """
    if (array := labels_of(value)) is None or array.values.ndim not in (2, 3):
        return Labelled.bare(np.asarray(unmasked(value)))
    with _noting("values") as notes:
        if unit := si_unit_of(array.unit):
            array = dataclasses.replace(array, values=given_values(array, "", unit, notes))
        array = _with_axes(array, "zx" if array.values.ndim == 2 else "zyx", notes)
        axes = []
        for axis in array.axes:
            space.check_even(axis)
            measured = axis.step and is_unit(names.unit(axis), "length")
            axes.append(space.in_metres(axis, None, None, notes) if measured else axis)
        height = space.is_height(axes[0], len(array.values), None, _REMEDY, notes)
        return space.rising(dataclasses.replace(array, axes=tuple(axes)), height)


def first_nodes(
    array: Labelled, spacing: Sequence[float], origin: Sequence[float] | None
) -> tuple[float, ...]:
    """The `origin` of a model from `as_model`; by default, that of its coordinates or else zero."""
    found = []
    with _noting("values") as notes:
        for axis, step in zip(array.axes, spacing, strict=True):
            same = abs((axis.step or 0) / step - 1) < 1e-3
            if axis.unit == "m" and axis.step and not same:
                notes.append(
                    f"the nodes of {axis.name!r} are {axis.step:g} m apart, but spacing is "
                    f"{step:g} m and is used; check it, {_PLAIN}"
                )
            # Coordinates 1 apart with no unit may only count the nodes.
            placed = axis.unit == "m" or (same and not axis.unit and axis.step != 1)
            found.append((axis.first or 0.0) if placed else 0.0)
    return tuple(found if origin is None else origin)


def first_time(value: Any, interval: float) -> float:
    """The first of the times that label an array of traces, or else zero."""
    return next((first for first, *_ in _clocks(value, interval)), 0.0)


def check_clock(value: Any, name: str, start: float, interval: float) -> None:
    """Warn if the times that label an array of traces are not those that are given with it."""
    for first, step, count in _clocks(value, interval):
        slip = max(abs(first - start), abs(step - interval) * count)
        with _noting(name) as notes:
            if slip > 0.05 * interval:
                notes.append(
                    f"its times start at {first:g} s in steps of {step:g} s, but the start time "
                    f"{start:g} s and the interval {interval:g} s are used; set those, {_PLAIN}"
                )


def _clocks(value: Any, interval: float) -> Generator[tuple[float, float, int]]:
    """The start, the step and the length of each axis that is labelled with times, in seconds."""
    array = labels_of(value)
    for axis in array.axes if array else ():
        unit = names.unit(axis)
        if names.role(axis) != "time" or axis.nodes is None or not axis.step:
            continue
        factor = unit_factor(unit, "time") if is_unit(unit, "time") else interval / abs(axis.step)
        if unit or axis.step != 1:
            yield (axis.first or 0.0) * factor, axis.step * factor, len(axis.nodes)


def as_traces(value: Any, name: str, roles: Sequence[str]) -> Any:
    """An array with its axes in the order of `roles`, such as ("time", "receiver", "source")."""
    if (array := labels_of(value)) is None or array.values.ndim != len(roles):
        return unmasked(value)
    with _noting(name):
        return array.taken(trace_order(array.axes, wanted=roles)[0]).values


def as_positions(value: Any, name: str) -> Any:
    """Coordinates in metres. Arithmetic keeps labels, so none that matters passes in silence."""
    if (array := labels_of(value)) is None:
        return unmasked(value)
    axis = Axis(str(getattr(value, "name", "")), unit=array.unit, attrs=value.attrs)
    with _noting(name) as notes:
        if array.unit and not is_unit(array.unit, "length"):
            raise ValueError(f"{array.unit!r} is not a length; convert it, {_PLAIN}")
        if (factor := unit_factor(array.unit or "m", "length")) != 1:
            notes.append(f"it is converted from {array.unit!r}; pass .values if it is in metres")
        if name.endswith("z") and names.points_up(axis) and array.values.any():
            raise ValueError(
                "it is labelled as a height, but z is a depth; pass the negative of its .values, "
                "or its .values if you have changed the sign already"
            )
        return array.values * factor


@contextlib.contextmanager
def _noting(name: str) -> Generator[list[str]]:
    """Notes become warnings, and they and any error begin with `name`."""
    notes: list[str] = []
    try:
        yield notes
    except ValueError as error:
        raise ValueError(f"{name}: {str(error).removesuffix(', or set axes')}") from None
    for note in dict.fromkeys(notes):
        warnings.warn(f"{name}: {note}", stacklevel=_callers_level())


def _callers_level() -> int:
    """The level of the stack at which the user's own code stands."""
    frame, level = inspect.currentframe(), 0
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _LIBRARIES:
        frame, level = frame.f_back, level + 1
    return level


def _with_axes(array: Labelled, wanted: str, notes: list[str]) -> Labelled:
    """The array with exactly the `wanted` axes, in that order."""
    if array.values.ndim != len(wanted):
        array = space.without_extras(array, wanted)
    if array.values.ndim == len(wanted):
        stored = list(space.letters(array, notes)[0])
    else:
        stored = [names.direction(axis) or "?" for axis in array.axes]
        if not set(stored) <= set(wanted) or len(set(stored)) < len(stored):
            found = ", ".join(repr(axis.name) for axis in array.axes)
            raise ValueError(f"its axes are {found}, but the grid's are {', '.join(wanted)}")
    absent = [letter for letter in wanted if letter not in stored]
    values = array.values[(..., *[None] * len(absent))]
    array = Labelled(values, array.axes + (Axis(),) * len(absent))
    return array.taken([(stored + absent).index(letter) for letter in wanted])


def _scaled(axis: Axis, line: np.ndarray, notes: list[str]) -> Axis:
    """The axis in metres; or with no unit, if its coordinates only count the nodes."""
    space.check_even(axis)
    unit, spacing = names.unit(axis), float(line[1] - line[0])
    if not axis.step:
        return axis
    if unit and not is_unit(unit, "length"):
        raise ValueError(
            f"{axis.name!r} is in {unit!r}, which is not a length; convert it, {_PLAIN}"
        )
    others = ("m",) if unit else ("m", "km", "cm", "mm", "ft")
    steps = {u: abs(axis.step) * unit_factor(u, "length") for u in (unit or "m", *others)}
    fitting = next((u for u, step in steps.items() if abs(step / spacing - 1) < 1e-3), None)
    if not unit and fitting != "m" and (abs(axis.step) == 1 or names.is_counter(axis)):
        return axis
    if fitting not in (None, unit or "m"):
        labelled = f"is labelled {unit!r}" if unit else "has no unit"
        notes.append(f"{axis.name!r} {labelled}, and is taken as {fitting} to fit the grid")
    return space.in_metres(axis, None, fitting or unit or "m", notes)


def _is_height(axis: Axis, line: np.ndarray, notes: list[str]) -> bool:
    """As for a file, except that a z which is the grid's own needs no label."""
    if names.points_up(axis) is None and axis.first is not None and axis.step:
        ends = np.sort([axis.first, axis.first + axis.step * (len(line) - 1)])
        slack = 0.01 * abs(axis.step)
        if np.abs(ends - line[[0, -1]]).max() < slack:
            return False
        if np.abs(ends + line[[-1, 0]]).max() < slack:
            notes.append(f"{axis.name!r} is taken as height, since the grid's z is its negative")
            return True
    return space.is_height(axis, len(line), None, _REMEDY, notes)


def _compare(axis: Axis, letter: str, line: np.ndarray, notes: list[str]) -> None:
    if axis.unit != "m" or axis.first is None or not axis.step:
        return
    spacing = line[1] - line[0]
    if abs(axis.step - spacing) * (len(line) - 1) > 0.05 * spacing:
        raise ValueError(
            f"its nodes are {axis.step:g} m apart along {letter}, but the grid's are {spacing:g} m "
            f"apart; interpolate it onto the grid, {_PLAIN}"
        )
    if abs(axis.first - line[0]) > 0.05 * spacing:
        notes.append(
            f"it starts at {letter} = {axis.first:g} m and is moved to the grid's {line[0]:g} m; "
            f"give the grid that origin, {_PLAIN}"
        )
