"""Finds the labels of an array among the arrays and attributes that lie beside it."""

import contextlib
import dataclasses
import itertools
import re
from typing import Any

import numpy as np

from romwave.io.formats.container import AXIS_NAMES, Container, Variable
from romwave.io.formats.hdf5 import open_hdf5
from romwave.io.formats.netcdf3 import open_netcdf3
from romwave.io.formats.numpy_files import open_npy, open_npz
from romwave.io.source import Source
from romwave.io.units import parse_quantity
from romwave.labels import names, space
from romwave.labels.array import Axis, Labelled, mesh_line
from romwave.labels.units import unit_factor

CONTAINERS = {"npy": open_npy, "npz": open_npz, "hdf5": open_hdf5, "netcdf3": open_netcdf3}

_BY_AXIS = {"spacing": ("d{}",), "origin": ("{}0", "o{}")}


def open_container(source: Source, format: str) -> contextlib.AbstractContextManager[Container]:
    """List the arrays of a file in one of the `CONTAINERS` formats."""
    source.stream.seek(0)
    return CONTAINERS[format](source)


def axis_of(line: Variable, dimension: str = "") -> Axis:
    """The axis that has an array of one dimension as its coordinates."""
    attrs = {"dimension": dimension, **line.attrs}
    return Axis.through(line.name.removeprefix(line.group), line.load().ravel(), attrs)


def labelled(container: Container, array: Variable) -> Labelled:
    """An array with the names and coordinates of its dimensions."""
    axes = []
    for dim, size in zip(array.dims or _stated_dims(container, array), array.shape, strict=True):
        line = container.beside(array, dim) if dim else None
        if line is None or line.shape != (size,):
            listed = str(array.attrs.get("coordinates", "")).split()
            along = [v for n in listed if (v := container.beside(array, n)) and v.dims == (dim,)]
            familiar = names.direction(Axis(dim)) or names.role(Axis(dim))
            line = along[0] if len(along) == 1 and (not familiar or _agree(dim, along[0])) else None
        axes.append(axis_of(line, dim) if line else Axis(dim))
    return Labelled(array.numbers(), tuple(axes), array.unit or "")


def model_array(
    container: Container,
    array: Variable,
    order: str | None,
    length_unit: str | None,
    notes: list[str],
) -> Labelled:
    """A model with its grid, from coordinates or else from a spacing and an origin in metres.

    `order` is the setting `axes`, which the labels that go by axis need. With a `length_unit`,
    lengths are left in that unit.
    """
    found = labelled(container, array)
    unit = container.attribute(array, "units") if len(container.variables) == 1 else None
    found = dataclasses.replace(found, unit=found.unit or (unit if "/" in str(unit) else "") or "")
    stated = "".join(filter(str.isalpha, str(order or "").lower()))
    if found.values.ndim > max(len(stated), 2):
        found = space.without_extras(found, "zyx")
    if found.values.ndim not in (2, 3):
        return found
    found = _with_meshes(container, array, found)
    if not any(axis.name for axis in found.axes):
        found = _with_lines_beside(container, array, found, stated)
    letters = stated if len(stated) == found.values.ndim else space.letters(found, [])[0]
    steps = starts = [None] * len(letters)
    if any(axis.step is None for axis in found.axes):
        steps, starts = (
            _lengths(container, array, name, letters, length_unit, notes) for name in _BY_AXIS
        )
    axes = []
    for axis, letter, step, first in zip(found.axes, letters, steps, starts, strict=True):
        if axis.step is None and (step, first) != (None, None):
            axis = Axis(axis.name, first, step, "m", axis.attrs)
        positive = "down" if "romwave_kind" in container.attrs else array.attrs.get("positive")
        if letter == "z" and positive:
            axis = dataclasses.replace(axis, attrs={"positive": positive, **axis.attrs})
        axes.append(axis)
    return dataclasses.replace(found, axes=tuple(axes))


def _stated_dims(container: Container, array: Variable) -> list[str]:
    """The names in an attribute such as `axes`, or in a NumPy array of that name; else blanks."""
    for key in AXIS_NAMES:
        entry, text = container.beside(array, key), container.attribute(array, key)
        if text is None and entry and entry.dtype.kind == "U":
            text = ",".join(entry.load().ravel().tolist())
        words = re.findall(r"\w[\w-]*", text) if isinstance(text, str) else []
        if len(words) == 1 and set(words[0].lower()) <= set("zyx"):
            words = list(words[0])
        known = any(names.direction(Axis(word)) or names.role(Axis(word)) for word in words)
        if known and len(words) == len(array.shape):
            return words
    return [""] * len(array.shape)


def _agree(dim: str, line: Variable) -> bool:
    """Whether a dimension and a coordinate along it are named for the same thing."""
    one, other = Axis(dim), Axis(line.name.removeprefix(line.group), attrs=line.attrs)
    return any(kind(one) and kind(one) == kind(other) for kind in (names.direction, names.role))


def _with_meshes(container: Container, array: Variable, found: Labelled) -> Labelled:
    """Axes with no coordinates take them from arrays such as `depth` that have a value a node."""
    axes = list(found.axes)
    for mesh in container.variables.values():
        name = mesh.name.removeprefix(mesh.group)
        alike = (mesh.shape, mesh.dims, mesh.group) == (found.values.shape, array.dims, array.group)
        if mesh is array or not alike or mesh.dtype.kind not in "fiu":
            continue
        if not names.direction(Axis(name)) or all(axis.nodes is not None for axis in axes):
            continue
        line, listed = mesh_line(mesh.load()), str(array.attrs.get("coordinates", "")).split()
        if line and axes[line[0]].nodes is None:
            axes[line[0]] = Axis.through(name, line[1], mesh.attrs)
        elif not line and name in listed and names.direction(Axis(name)) == "z":
            raise ValueError(f"{name!r} varies sideways; interpolate onto a regular grid")
    return dataclasses.replace(found, axes=tuple(axes))


def _with_lines_beside(
    container: Container, array: Variable, found: Labelled, stated: str
) -> Labelled:
    """Nameless axes take arrays such as `x` and `depth` as their coordinates, by their lengths."""
    shape, lines = found.values.shape, {}
    for line in container.variables.values():
        axis = Axis(line.name.removeprefix(line.group), attrs=line.attrs)
        fits = len(line.shape) == 1 and line.shape[0] in shape and line.dtype.kind in "fiu"
        if fits and line.group == array.group and (letter := names.direction(axis)):
            lines.setdefault(letter, line)
    wanted = "zx" if len(shape) == 2 else "zyx"
    if "y" in lines and "y" not in wanted:
        lines.setdefault("z" if "x" in lines else "x", lines.pop("y"))
    orders = [
        order
        for order in ([stated] if len(stated) == len(shape) else itertools.permutations(wanted))
        if all(a not in lines or lines[a].shape == (n,) for a, n in zip(order, shape, strict=True))
    ]
    if not lines or not orders:
        return found
    if len({order.index("z") for order in orders if "z" in order}) > 1:
        space.check_layers(found.values)
    axes = [axis_of(lines[letter]) if letter in lines else Axis(letter) for letter in orders[0]]
    return dataclasses.replace(found, axes=tuple(axes))


def _lengths(
    container: Container,
    array: Variable,
    name: str,
    letters: str,
    unit: str | None,
    notes: list[str],
) -> list[float | None]:
    """The spacing or the origin for each stored axis, given together or by axis."""
    together = _length(container, array, name, unit)
    if together is not None and len(together) not in (1, len(letters)):
        notes.append(f"the file's {name} has {len(together)} values, and so is not used")
    elif together is not None:
        return np.broadcast_to(together, len(letters)).tolist()
    found = [
        [_length(container, array, form.format(letter), unit) for form in _BY_AXIS[name]]
        for letter in letters
    ]
    return [next((v[0] for v in values if v is not None and len(v) == 1), None) for values in found]


def _length(
    container: Container, array: Variable, name: str, setting: str | None
) -> list[float] | None:
    """A label's lengths in metres; or in the unit of the `setting`, which replaces the file's."""
    entry = container.beside(array, name)
    numeric = entry is not None and entry.dtype.kind in "fiu"
    value: Any = entry.numbers() if entry and numeric else container.attribute(array, name)
    if isinstance(value, str):
        with contextlib.suppress(ValueError):  # A number in quotes is a number.
            value = float(value)
    if isinstance(value, str):
        with contextlib.suppress(ValueError):  # An origin may well be the file's provenance.
            return [parse_quantity(value, "length") / unit_factor(setting or "m", "length")]
    if value is None or isinstance(value, str):
        return None
    spacing = container.beside(array, "spacing")
    units = [entry and entry.unit, container.stated_unit(array, name, "spacing", "length")]
    unit = "m" if setting else next(filter(None, [*units, spacing and spacing.unit]), "m")
    return [float(str(number)) * unit_factor(str(unit), "length") for number in np.ravel(value)]
