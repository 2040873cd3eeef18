"""Reads and writes models, and settles their units and axis order."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from romwave.io import grids
from romwave.io.atomic import atomic_write
from romwave.io.containers import CONTAINERS, open_container
from romwave.io.guards import FilePath, naming
from romwave.io.model import QUANTITIES, Model, check_quantity, per_axis
from romwave.io.rsf import Axis, Rsf, read_rsf, write_rsf
from romwave.io.segy import choose_scalar, read_segy, write_segy
from romwave.io.source import detect_format, open_source
from romwave.io.units import parse_quantity, to_si, unit_factor

Lengths = float | str | Sequence[float | str]

_P_NAMES = ("vp", "v", "c", "vel", "velocity")
_USUAL_NAMES = {
    "speed": ("speed", *_P_NAMES),
    "p_speed": ("p_speed", *_P_NAMES),
    "s_speed": ("s_speed", "vs"),
    "density": ("density", "rho"),
    "permittivity": ("permittivity", "epsilon", "eps"),
    "permeability": ("permeability",),
}
_VACUUM = {"permittivity": ("F/m", 8.8541878188e-12), "permeability": ("H/m", 1.25663706127e-6)}
_LABELS = {"z": "Depth", "y": "Y", "x": "X"}
_SMALLEST_SI = 30.0  # No speed in km/s, and no density in g/cm3, comes up to this.


def read_model(
    path: FilePath,
    *,
    quantity: str,
    unit: str | None = None,
    spacing: Lengths | None = None,
    origin: Lengths | None = None,
    length_unit: str | None = None,
    axes: str | None = None,
    shape: Sequence[int] | None = None,
    dtype: str | None = None,
    variable: str | None = None,
    member: str | None = None,
    data_file: FilePath | None = None,
    format: str | None = None,
) -> Model:
    """Read a model from SEG-Y, Seismic Unix, RSF, raw binary, NumPy, netCDF or HDF5.

    A setting overrides the file, and is needed only where the file is ambiguous.

    Args:
        path: The file, which may be in a .gz, .tar.gz or .zip archive.
        quantity: speed, density, p_speed, s_speed, permittivity or permeability.
        unit: The unit of the stored values, such as "km/s" or "g/cm3".
        spacing: The distance between nodes in metres: one number, or one an axis with z first.
        origin: The position of the first node, likewise.
        length_unit: The unit of the spacing and origin that the file gives.
        axes: The stored order from slowest to fastest, such as "xz" for depth columns.
        shape: The sizes of a raw binary file, in the order of `axes`.
        dtype: The number type of a raw binary file; little-endian float32 by default.
        variable: The array to read, in a file that has several.
        member: The file to read, in an archive that has several.
        data_file: Where the samples of an RSF header are, if not in its folder.
        format: The format, where the file's name and first bytes do not give it.
    """
    with open_source(path, member) as source:
        check_quantity(quantity)
        format = detect_format(source, format or ("raw" if shape and dtype else None))
        if format in ("segy", "su"):
            grid = grids.from_segy(read_segy(source, seismic_unix=format == "su"))
        elif format == "rsf":
            grid = grids.from_rsf(read_rsf(source, data_file))
        elif format in CONTAINERS:
            with open_container(source, format) as container:
                array = container.pick(variable, _USUAL_NAMES[quantity])
                if variable is None:
                    _check_name(array.name, quantity)
                grid = grids.from_container(container, array)
        elif format == "raw":
            grid = grids.from_raw(source, shape, dtype)
            if axes is None:
                raise ValueError(
                    "raw binary does not record its axis order; set axes to 'xz' if depth "
                    "varies fastest or to 'zx' if x does, and give shape in the same order"
                )
        else:
            raise ValueError(f"models are not read from {format} files; save it as .npy or netCDF")
        if grid.values.ndim not in (2, 3) or grid.values.size == 0:
            raise ValueError(f"a model has two or three axes, but this is {grid.values.shape}")
        values = _in_si(grid, quantity, unit)
        order = _axis_order(grid, axes)
        return _place(grid, values, order, spacing, origin, length_unit)


def write_model(path: FilePath, model: Model, *, quantity: str, overwrite: bool = False) -> None:
    """Write a model as SEG-Y (.sgy, .segy) or RSF (.rsf), in SI units and single precision."""
    suffix = Path(path).suffix.lower()
    with naming(path):
        check_quantity(quantity)
        if suffix not in (".sgy", ".segy", ".rsf"):
            raise ValueError("a model is written as SEG-Y or RSF; end the name in .sgy or .rsf")
        columns = np.moveaxis(model.values, 0, -1)
        places = list(zip(model.axes, model.origin, model.spacing, strict=True))
        places = places[1:] + places[:1]
        unit = QUANTITIES[quantity]
        with atomic_write(path, overwrite=overwrite) as partial, partial.open("wb") as file:
            if suffix == ".rsf":
                axes = tuple(Axis(step, first, _LABELS[a], "m") for a, first, step in places)
                write_rsf(file, Rsf(columns, axes, unit), quantity)
                return
            text = [f"ROMWAVE MODEL OF {quantity.upper()} IN {unit}"]
            text += [
                f"{a.upper()}: FIRST {first!r} M, STEP {step!r} M" for a, first, step in places
            ]
            text += [f"TRACES: {model.values[0].size}"]
            text += ["SAMPLES RUN DOWNWARD. THE SAMPLE INTERVAL IS IN MILLIMETRES."]
            write_segy(
                file,
                columns.reshape(-1, columns.shape[-1]),
                interval=1000 * model.spacing[0],
                headers=_column_headers(model),
                text=text,
            )


def _column_headers(model: Model) -> dict[str, np.ndarray | int]:
    row, column = np.divmod(np.arange(model.values[0].size), model.values.shape[-1])
    x = model.origin[-1] + column * model.spacing[-1]
    y = model.origin[1] + row * model.spacing[1] if "y" in model.axes else 0 * x
    scalar, (x, y) = choose_scalar(np.stack([x, y]), 32)
    headers = {"coordinate_scalar": scalar, "inline": row + 1, "crossline": column + 1}
    for point in ("source", "receiver", "midpoint"):
        headers |= {f"{point}_x": x, f"{point}_y": y}
    return headers


def _check_name(name: str, quantity: str) -> None:
    others = [other for other, names in _USUAL_NAMES.items() if name.lower() in names]
    if others and quantity not in others:
        raise ValueError(
            f"the only array, {name!r}, seems to hold {others[0]} and not {quantity}; "
            f"set variable to {name!r} to read it anyway"
        )


def _in_si(grid: grids.StoredGrid, quantity: str, unit: str | None) -> np.ndarray:
    low, high = float(grid.values.min()), float(grid.values.max())
    if not (0 <= low <= high < 1e15) or 0 < high < 1e-15 or (low == 0 and quantity != "s_speed"):
        raise ValueError(
            f"the values run from {low:g} to {high:g}, which no {quantity} does; check quantity, "
            "the file's gaps, and for raw binary the byte order in dtype ('<f4' or '>f4')"
        )
    stated = unit or grid.unit
    span = f"the values run from {low:g} to {high:g} and the file gives no unit"
    if quantity in _VACUUM:
        absolute, vacuum = _VACUUM[quantity]
        if stated not in (absolute, "relative", "1") and (stated or high < 1e-2):
            cause = f"{stated!r} is not a unit of {quantity}" if stated else span
            raise ValueError(f"{cause}; set unit to {absolute!r} or 'relative'")
        factor = 1 / vacuum if stated == absolute else 1.0
    elif stated:
        try:
            factor = unit_factor(stated, "density" if quantity == "density" else "speed")
        except ValueError as error:
            raise ValueError(f"{error} as the setting unit") from None
    elif 0 < high < _SMALLEST_SI:
        likely = "g/cm3" if quantity == "density" else "km/s"
        raise ValueError(f"{span}; set unit to {likely!r}, or to {QUANTITIES[quantity]!r} if SI")
    elif grid.feet and quantity != "density":
        raise ValueError(f"{span}, but its lengths are in feet; set unit to 'ft/s' or 'm/s'")
    else:
        factor = 1.0
    return grid.values if factor == 1 else grid.values * factor


def _axis_order(grid: grids.StoredGrid, setting: str | None) -> list[int]:
    """For z, (y) and x in turn, the stored axis that runs along it."""
    values = grid.values
    wanted = "zx" if values.ndim == 2 else "zyx"
    axes = "".join(filter(str.isalpha, str(setting).lower())) if setting else grid.axes
    if axes is None:
        # Nameless axes are [z, x], unless the layers of the model would then stand upright.
        variance = values.var(dtype=float)
        down = values.reshape(len(values), -1).mean(1, dtype=float).var()
        across = values.reshape(-1, values.shape[-1]).mean(0, dtype=float).var()
        if np.ptp(values) and across > 0.6 * variance and down < 0.2 * variance:
            raise ValueError(
                f"the array of shape {values.shape} does not name its axes, and its layers suggest "
                f"that depth is the last; set axes to {wanted[::-1]!r} if so, or else to {wanted!r}"
            )
        axes = wanted
    if sorted(axes) != sorted(wanted):
        raise ValueError(f"axes must be the letters of {wanted!r} in stored order, not {setting!r}")
    return [axes.index(name) for name in wanted]


def _place(
    grid: grids.StoredGrid,
    values: np.ndarray,
    order: list[int],
    spacing: Lengths | None,
    origin: Lengths | None,
    length_unit: str | None,
) -> Model:
    """Put the values on their grid, from the settings and else from the file."""
    ndim = len(order)
    steps, starts = [0.0] * ndim, [0.0] * ndim
    given = None if spacing is None else _lengths(spacing, ndim, "spacing")
    if given is None and grid.spacing is None:
        raise ValueError(f"{grid.no_spacing}; set spacing, in metres")
    values = values.transpose(order)
    for k, stored in enumerate(order):
        step = grid.spacing[stored] if grid.spacing else None
        start = grid.origin[stored] if grid.origin else 0.0
        unit = length_unit or (grid.length_units[stored] if grid.length_units else "")
        if given is not None:
            # The file's origin counts in the file's own steps, whatever their unit.
            factor, steps[k] = given[k] / abs(step) if step else 1.0, given[k]
        elif step is not None:
            factor = _length_factor(unit, step)
            steps[k] = to_si(abs(step), factor)
        else:
            factor = 1.0
        if step is not None and step < 0:
            if k == 0 and start <= 0:
                start = -start  # Heights that fall from the surface are depths that grow.
            elif k == 0:
                raise ValueError("z falls along its axis, so it may be height; store it as depth")
            else:
                start += step * (values.shape[k] - 1)
                values = np.flip(values, k)
        starts[k] = to_si(start, factor)
    first = tuple(starts) if origin is None else _lengths(origin, ndim, "origin")
    return Model(np.ascontiguousarray(values), tuple(steps), first)


def _length_factor(unit: str, step: float) -> float:
    if not unit and abs(step) > 1:
        return 1.0
    if not unit:
        raise ValueError(
            f"the spacing of {step:g} has no unit and may be in km or m; set length_unit or spacing"
        )
    try:
        return unit_factor(unit, "length")
    except ValueError:
        raise ValueError(f"an axis is in {unit!r}, which is not a length; set spacing") from None


def _lengths(setting: Lengths, ndim: int, name: str) -> tuple[float, ...]:
    items = np.ravel(np.array(setting, object))
    return per_axis([parse_quantity(item, "length") for item in items], ndim, name)
