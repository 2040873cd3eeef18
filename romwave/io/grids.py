"""What each model format says about its grid, before any setting is applied."""

import dataclasses
import math
import re
from collections.abc import Sequence

import numpy as np

from romwave.io.containers import Container, Variable, as_floats
from romwave.io.guards import check_size
from romwave.io.rsf import Rsf
from romwave.io.segy import Segy
from romwave.io.source import Source

_AXIS_NAMES = {
    "z": r"n?z|depth",
    "y": r"n?y|north(ing)?|cross-?line",
    "x": r"n?x|east(ing)?|in-?line|lateral|distance|position",
}
_NUMBER = r"[-+]?\d+\.?\d*(?:[eE][-+]?\d+)?"


@dataclasses.dataclass(frozen=True)
class StoredGrid:
    """An array as it is stored, with None for whatever the file leaves open.

    `spacing`, `origin` and `length_units` are in the order of the array's own axes.
    """

    values: np.ndarray
    axes: str | None = None
    spacing: tuple[float, ...] | None = None
    origin: tuple[float, ...] | None = None
    length_units: tuple[str, ...] | None = None
    unit: str | None = None
    feet: bool = False
    no_spacing: str = "the file does not give the distance between nodes"


def from_segy(segy: Segy) -> StoredGrid:
    """Traces are columns of the model. Inline and crossline numbers fold them into a cube."""
    values, axes = segy.samples, "xz"
    lines = segy.headers["inline"], segy.headers["crossline"]
    for slow, fast, order in ((*lines, "yxz"), (*lines[::-1], "xyz")):
        count = len(np.unique(slow))
        if 1 < count < len(slow) and len(slow) % count == 0:
            slow, fast = slow.reshape(count, -1), fast.reshape(count, -1)
            if (slow == slow[:, :1]).all() and (fast == fast[0]).all() and np.ptp(fast):
                values, axes = values.reshape(*slow.shape, -1), order
    text, interval = segy.layout.text, segy.interval
    grid = StoredGrid(
        values,
        axes,
        length_units=("m",) * len(axes),
        feet=segy.layout.feet,
        no_spacing=(
            f"SEG-Y has no unit for depth, so the sample interval of {interval:g} may mean "
            f"{interval / 1000:g} m or {interval:g} m"
        ),
    )
    # The text header is believed only if it agrees with the interval field, in millimetres:
    # programs that resample a file tend to copy its text unchanged.
    own = [re.search(rf"{a.upper()}: FIRST ({_NUMBER}) M, STEP ({_NUMBER}) M", text) for a in axes]
    if (unit := re.search(r"ROMWAVE MODEL OF \w+ IN (\S+)", text)) and all(own):
        origin, spacing = (tuple(float(m[k]) for m in own if m) for k in (1, 2))
        grid = dataclasses.replace(grid, unit=unit[1])
        if f"TRACES: {len(segy.samples)} " not in text:
            cause = "the file is truncated or cropped: its text header counts other traces"
            return dataclasses.replace(grid, no_spacing=cause)
        if math.isclose(1000 * spacing[-1], interval, rel_tol=1e-6):
            return dataclasses.replace(grid, spacing=spacing, origin=origin)
    square = re.search(rf"sampling ({_NUMBER}) ?m x \1 ?m\b", text, re.IGNORECASE)
    steps = np.diff(segy.headers["source_x"])
    if square and math.isclose(1000 * float(square[1]), interval) and (steps == interval).all():
        origin = (segy.headers["source_x"][0] / 1000, 0.0)
        return dataclasses.replace(grid, spacing=(float(square[1]),) * 2, origin=origin)
    return grid


def from_rsf(rsf: Rsf) -> StoredGrid:
    """Axis 1 is depth, axis 2 is x and axis 3 is y, unless the labels say otherwise."""
    axes = _named_axes([axis.label for axis in rsf.axes]) or "yxz"[-len(rsf.axes) :]
    steps = tuple(axis.step for axis in rsf.axes if axis.step is not None)
    return StoredGrid(
        rsf.values,
        axes,
        steps if len(steps) == len(rsf.axes) else None,
        tuple(axis.origin for axis in rsf.axes),
        tuple(axis.unit for axis in rsf.axes),
        rsf.unit,
    )


def from_container(container: Container, array: Variable) -> StoredGrid:
    """The grid comes from coordinate variables, or from `spacing` and `origin` in metres."""
    ndim, group = len(array.shape), array.name[: array.name.rfind("/") + 1]
    grid = StoredGrid(array.numbers(), _named_axes(array.dims), unit=array.unit)
    found = [container.variables.get(group + dim) for dim in array.dims]
    coordinates = [c for c in found if c and len(c.shape) == 1 and c.shape[0] > 1]
    if len(coordinates) == ndim:
        nodes = [coordinate.numbers().astype(float) for coordinate in coordinates]
        steps = tuple(float(n[-1] - n[0]) / (len(n) - 1) for n in nodes)
        for name, n, step in zip(array.dims, nodes, steps, strict=True):
            if not np.allclose(np.diff(n), step, rtol=1e-2, atol=0):
                raise ValueError(f"{name!r} is unevenly spaced; interpolate onto a regular grid")
        units = tuple(coordinate.unit or "" for coordinate in coordinates)
        origin = tuple(float(n[0]) for n in nodes)
        return dataclasses.replace(grid, spacing=steps, origin=origin, length_units=units)

    def lengths(name: str) -> tuple[float, ...] | None:
        entry = container.variables.get(group + name)
        value = entry.numbers() if entry else array.attrs.get(name, container.attrs.get(name))
        if value is None or isinstance(value, str) or np.size(value) not in (1, ndim):
            return None
        return tuple(np.broadcast_to(np.ravel(value), ndim).astype(float).tolist())

    entry = container.variables.get(group + "spacing")
    units = ((entry and entry.unit) or "m",) * ndim
    return dataclasses.replace(
        grid, spacing=lengths("spacing"), origin=lengths("origin"), length_units=units
    )


def from_raw(source: Source, shape: Sequence[int] | None, dtype: str | None) -> StoredGrid:
    """Bare numbers: little-endian float32, unless `dtype` names another type."""
    try:
        kind = np.dtype(dtype or "<f4")
    except TypeError:
        kind = np.dtype(object)
    if kind.kind not in "fiu":
        raise ValueError(f"dtype {dtype!r} is not a type of number such as 'float32' or '>f4'")
    if shape is None:
        raise ValueError(
            f"it is taken as raw binary ({source.size // kind.itemsize} values of {kind.name}), "
            "which does not record its sizes; set shape and axes, or else set format"
        )
    check_size(shape, max(kind.itemsize, 4), f"shape {tuple(shape)}")
    count = math.prod(shape) * kind.itemsize
    if count != source.size:
        raise ValueError(
            f"shape {tuple(shape)} of {kind.name} needs {count} bytes, but the file has "
            f"{source.size}; it is truncated, or shape or dtype is wrong"
        )
    return StoredGrid(as_floats(np.frombuffer(source.read(0, count), kind).reshape(shape)))


def _named_axes(labels: Sequence[str]) -> str | None:
    """The axis order that the labels give, where at most one of them is unfamiliar."""
    axes = ""
    for label in labels:
        word = re.split(r"[\s_(\[]", label.strip().lower())[0]
        axes += next((a for a, names in _AXIS_NAMES.items() if re.fullmatch(names, word)), "?")
    wanted = set("zx" if len(labels) == 2 else "zyx")
    if len(missing := wanted - set(axes)) == 1:
        axes = axes.replace("?", missing.pop())
    return axes if sorted(axes) == sorted(wanted) else None
