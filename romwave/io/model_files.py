"""Reads and writes models, whatever their format.

- SEG-Y and Seismic Unix: each trace is a column, sorted by position or else by number. Inline (y)
  and crossline (x) numbers, or a lattice of positions, make a cube, which must have all its traces.
  `spacing` and `origin` are settings, except for romwave's own files, Marmousi2, and a Seismic Unix
  section with `d1`, `f1`, `d2` and `f2`. A sample interval alone may be in mm or m.
- RSF: axis 1 is z, 2 is x and 3 is y, unless the labels say otherwise. `d1`, `o1` and `unit1` place
  the first, and so on.
- netCDF, HDF5 and .npz: the axes follow from the names of the dimensions, or from the lengths of
  arrays such as `x` and `depth`, and are else [z, x]. Coordinates are lines, or have a value at
  each node. Without them, `spacing` and `origin` in stored order, or `dx`, `x0` and so on, may be
  arrays, or attributes of the array, its group or the file, by default in metres. netCDF's packing
  is undone; fill values, the default fill and values outside `valid_range` are gaps.
- .npy and raw binary: the settings give the grid.

Among several arrays, the one with a usual name is read: `vp`, `vs`, `rho`, or the quantity's own.
The reader asks for a `unit` where speeds or densities have none and are all below 30, or where a
SEG-Y header measures in feet; for `length_unit` where a spacing has no unit and is 1 or less; and
for `axes` where they have no names and the layers would stand upright.

A written RSF is one file, with the samples after the header. A written SEG-Y has the exact grid and
unit in its text header, the first depth as its delay, and its sample interval in millimetres. That
field holds whole numbers up to 32,767, so a spacing such as 40 m or 0.25 mm is written in metres or
micrometres.
"""

import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from romwave.io.arrays import CONTAINERS, model_array, open_container
from romwave.io.atomic import atomic_write
from romwave.io.formats.raw import read_raw
from romwave.io.formats.rsf import read_rsf, write_rsf
from romwave.io.formats.segy import read_segy
from romwave.io.guards import FilePath, naming
from romwave.io.model import QUANTITIES, Model, check_quantity, per_axis
from romwave.io.segy_models import segy_array, write_segy_model
from romwave.io.source import detect_format, open_source
from romwave.io.units import parse_quantity
from romwave.labels import space
from romwave.labels.array import Axis, Labelled
from romwave.labels.values import file_values

Lengths = float | str | Sequence[float | str]

_P_NAMES = ("vp", "v", "c", "vel", "velocity")
_USUAL_NAMES = {
    "speed": ("speed", *_P_NAMES),
    "p_speed": ("p_speed", *_P_NAMES),
    "s_speed": ("s_speed", "vs"),
    "density": ("density", "rho"),
    "permittivity": ("permittivity", "epsilon", "eps"),
    "quality": ("quality", "q", "qp"),
    "conductivity": ("conductivity", "sigma"),
    "permeability": ("permeability",),
    "epsilon": ("epsilon", "eps"),
    "delta": ("delta",),
    "gamma": ("gamma",),
    "tilt": ("tilt", "theta"),
}
_LABELS = {"z": "Depth", "y": "Y", "x": "X"}


def read_model(
    path: FilePath,
    *,
    quantity: str,
    unit: str | None = None,
    spacing: Lengths | None = None,
    origin: Lengths | None = None,
    length_unit: str | None = None,
    axes: str | None = None,
    vertical: str | None = None,
    shape: Sequence[int] | None = None,
    dtype: str | None = None,
    variable: str | None = None,
    member: str | None = None,
    data_file: FilePath | None = None,
    format: str | None = None,
) -> Model:
    """Read a model from SEG-Y, Seismic Unix, RSF, raw binary, NumPy, netCDF or HDF5.

    A setting overrides the file, and is needed only where the file is ambiguous.

    Raw binary needs `shape` and `axes`; it, .npy and most SEG-Y need `spacing`. Permittivity and
    permeability are relative, unless `unit` is "F/m" or "H/m". Gaps and impossible values, such as
    a density of zero, are refused. A medium or a result that romwave has stored can be read too.

    Args:
        path: The file, which may be in a .gz, .tar.gz or .zip archive.
        quantity: speed, density, p_speed, s_speed, permittivity, permeability, quality,
            conductivity, epsilon, delta, gamma or tilt.
        unit: The unit of the stored values, such as "km/s" or "g/cm3".
        spacing: The distance between nodes in metres: one number, or one an axis with z first.
        origin: The position of the first node, likewise.
        length_unit: The unit of the spacing and origin that the file gives.
        axes: The stored order from slowest to fastest, such as "xz" for depth columns.
        vertical: Whether the vertical axis counts "depth" or "elevation", which grows upward.
        shape: The sizes of a raw binary file, in the order of `axes`.
        dtype: The number type of a raw binary file; little-endian float32 by default.
        variable: The array to read, in a file that has several.
        member: The file to read, in an archive that has several.
        data_file: Where the samples of an RSF header are, if not in its folder.
        format: The format, where the file's name and first bytes do not give it.

    Returns:
        The values in SI units, with their spacing, their origin and notes of what was assumed.
    """
    with open_source(path, member) as source:
        check_quantity(quantity)
        format = detect_format(source, format or ("raw" if shape and dtype else None))
        notes, feet = [], False
        if format in ("segy", "su"):
            segy = read_segy(source, seismic_unix=format == "su")
            array = segy_array(segy, notes, placed=origin is not None)
            feet = segy.layout.feet
        elif format == "rsf":
            array = read_rsf(source, data_file)
        elif format in CONTAINERS:
            with open_container(source, format) as container:
                picked = container.pick(variable, _USUAL_NAMES[quantity])
                if variable is None:
                    _check_name(picked.name.rpartition("/")[2], quantity, picked.name)
                array = model_array(container, picked, axes, length_unit, notes)
        elif format == "raw":
            array = read_raw(source, shape, dtype)
            if axes is None:
                raise ValueError(
                    "raw binary does not record its axis order; set axes to 'xz' if depth "
                    "varies fastest or to 'zx' if x does, and give shape in the same order"
                )
        else:
            raise ValueError(f"models are not read from {format} files; save it as .npy or netCDF")
        if array.values.size == 0:
            raise ValueError(f"a model has two or three axes, but this is {array.values.shape}")
        values = file_values(array, quantity, QUANTITIES[quantity], unit, feet=feet)
        array = space.ordered(Labelled(values, array.axes, columns=array.columns), axes, notes)
        ndim = array.values.ndim
        steps = None if spacing is None else _lengths(spacing, ndim, "spacing")
        if steps and min(steps) <= 0:
            raise ValueError(f"spacing must be positive, not {steps}")
        array = space.placed(
            array, spacing=steps, length_unit=length_unit, vertical=vertical, notes=notes
        )
        first = tuple(axis.first or 0.0 for axis in array.axes)
        return Model(
            np.ascontiguousarray(array.values),
            tuple(axis.step or 0.0 for axis in array.axes),
            first if origin is None else _lengths(origin, ndim, "origin"),
            tuple(dict.fromkeys(notes)),
        )


def write_model(path: FilePath, model: Model, *, quantity: str, overwrite: bool = False) -> None:
    """Write a model as SEG-Y (.sgy, .segy) or RSF (.rsf), in SI units and single precision.

    A warning says what other programs will get wrong, if SEG-Y's fields cannot hold the grid.

    Args:
        path: Its ending picks the format.
        model: What is written.
        quantity: What its values are, such as "speed".
        overwrite: Whether a file that exists may be replaced.
    """
    suffix = Path(path).suffix.lower()
    with naming(path):
        check_quantity(quantity)
        if suffix not in (".sgy", ".segy", ".rsf"):
            raise ValueError("a model is written as SEG-Y or RSF; end the name in .sgy or .rsf")
        with atomic_write(path, overwrite=overwrite) as partial, partial.open("wb") as file:
            if suffix == ".rsf":
                places = zip(model.axes, model.origin, model.spacing, strict=True)
                axes = tuple(Axis(_LABELS[a], first, step, "m") for a, first, step in places)
                array = Labelled(model.values, axes, QUANTITIES[quantity])
                write_rsf(file, array.taken([*range(1, len(axes)), 0]), quantity)
                return
            limits = write_segy_model(file, model, quantity)
    if limits:
        message = f"{path}: {'; '.join(limits)}. romwave reads it right; RSF (.rsf) is exact"
        warnings.warn(message, stacklevel=2)


def _check_name(name: str, quantity: str, path: str) -> None:
    others = [other for other, names in _USUAL_NAMES.items() if name.lower() in names]
    if others and quantity not in others:
        raise ValueError(
            f"the only array, {path!r}, seems to hold {others[0]} and not {quantity}; "
            f"set variable to {path!r} to read it anyway"
        )


def _lengths(setting: Lengths, ndim: int, name: str) -> tuple[float, ...]:
    items = np.ravel(np.array(setting, object))
    return per_axis([parse_quantity(item, "length") for item in items], ndim, name)
