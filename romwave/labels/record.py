"""The axes and the clock of a labelled array of traces."""

from collections.abc import Sequence

import numpy as np

from romwave.labels import names
from romwave.labels.array import Axis
from romwave.labels.units import is_unit, to_si, unit_factor

_ROLES = {1: ("time",), 2: ("trace", "time"), 3: ("source", "receiver", "time")}


def trace_order(
    axes: Sequence[Axis], setting: str | None = None, wanted: Sequence[str] | None = None
) -> tuple[list[int], bool]:
    """The stored axis of each `wanted` role, and whether it is certain which one is time.

    By default the roles are [trace, time] or [source, receiver, time]. Axes with unfamiliar names
    take the roles that are left, in order.
    """
    wanted = wanted or _ROLES[len(axes)]
    if setting is not None:
        axes = [Axis(word) for word in setting.replace(",", " ").split()]
    found = [names.role(axis) for axis in axes]
    if "trace" in wanted:
        found = ["trace" if role in ("source", "receiver") else role for role in found]
    if setting is not None and sorted(map(str, found)) != sorted(wanted):
        raise ValueError(f"axes must be {','.join(wanted)!r} in stored order, not {setting!r}")
    known = [role for role in found if role in wanted]
    if len(set(known)) < len(known) or ("component" in found and len(axes) == 3):
        raise ValueError(
            f"the axes {', '.join(repr(axis.name) for axis in axes)} are not "
            f"{', '.join(wanted)} in any order; rename them, or set axes"
        )
    spare = [role for role in wanted if role not in known]
    certain = "time" in known or len(spare) == 1
    stored = [role if role in wanted else spare.pop(0) for role in found]
    return [stored.index(role) for role in wanted], certain


def clock(axis: Axis, interval: float | None, notes: list[str]) -> tuple[float, float | None]:
    """The start time and the sample interval in seconds. `interval` is known from elsewhere."""
    first, step, unit = axis.first or 0.0, axis.step, names.unit(axis)
    if " since " in axis.unit:
        notes.append(f"times count in {axis.unit}; set start_time if the source did not fire then")
    if is_unit(unit, "time"):
        factor = unit_factor(unit, "time")
    elif interval is not None and step:
        factor = interval / abs(step)  # The start counts in the axis's own steps.
    elif not unit and step and abs(step) < 1:
        factor = 1.0
        notes.append("times have no unit, and are taken as seconds")
    else:
        if first and step is None:
            notes.append(f"the first time, {first:g}, has no unit and is not used; set start_time")
        return 0.0, interval
    if axis.nodes is not None and len(axis.nodes) > 1:
        first, step = time_axis(axis.nodes.astype(float) * factor)
        return to_si(axis.first or 0.0, factor), interval or step
    if step is not None and step < 0:
        raise ValueError(f"time runs backwards, in steps of {step:g}; store it rising")
    return to_si(first, factor), interval or (to_si(step, factor) if step else None)


def time_axis(times: np.ndarray) -> tuple[float, float]:
    """The start and the step of times that rise evenly, give or take rounding."""
    times = times.astype(float).ravel()
    if len(times) < 2 or not np.isfinite(times).all():
        raise ValueError("the time axis needs at least two values, all of them finite")
    step = float(f"{(times[-1] - times[0]) / (len(times) - 1):.12g}")
    if step <= 0 or np.abs(times - times[0] - step * np.arange(len(times))).max() > 0.05 * step:
        steps = np.diff(times)
        worst = int(np.abs(steps - np.median(steps)).argmax())
        raise ValueError(
            f"times must rise in even steps, but {times[worst]:g} s is followed by "
            f"{times[worst + 1]:g} s; sort them, fill the gap, or save them with more digits"
        )
    return float(times[0]), step
