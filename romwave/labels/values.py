"""Brings the values of a labelled array to SI units."""

import numpy as np

from romwave.labels.array import Labelled
from romwave.labels.units import unit_factor

_VACUUM = {"permittivity": ("F/m", 8.8541878188e-12), "permeability": ("H/m", 1.25663706127e-6)}
_PURE = ("1", "relative", "dimensionless", "unitless", "none", "-")
_KINDS = {"m/s": "speed", "kg/m3": "density", "m": "length", "s": "time", "S/m": "conductivity"}
_KINDS |= {"rad": "angle"}
_SIGNED = ("epsilon", "delta", "gamma", "tilt")
_SMALLEST_SI = 30.0  # No speed in km/s, and no density in g/cm3, comes up to this.


def file_values(
    array: Labelled, quantity: str, si_unit: str, setting: str | None, *, feet: bool = False
) -> np.ndarray:
    """The values of a model file. Where their unit is in doubt, the setting is asked for."""
    low, high = float(array.values.min()), float(array.values.max())
    vanishes = low == 0 and quantity not in ("s_speed", "conductivity", *_SIGNED)
    least = -1e15 if quantity in _SIGNED else 0
    if not (least <= low <= high < 1e15) or 0 < high < 1e-15 or vanishes:
        raise ValueError(
            f"the values run from {low:g} to {high:g}, which no {quantity} does; check quantity, "
            "the file's gaps, and for raw binary the byte order in dtype ('<f4' or '>f4')"
        )
    span, stated = f"the values run from {low:g} to {high:g}", setting or array.unit
    if stated:
        try:
            factor = _factor(stated, quantity, si_unit)
        except ValueError as error:
            raise ValueError(f"{error} as the setting unit") from None
        if not setting and _is_stale(array, factor, si_unit):
            raise ValueError(f"{span}, too high for the file's {stated!r}; set unit")
        return array.values if factor == 1 else array.values * factor
    span += " and the file gives no unit"
    if quantity == "tilt":
        raise ValueError(f"{span}; set unit to 'deg' or 'rad'")
    if quantity in ("quality", *_SIGNED):
        return array.values
    if quantity == "conductivity":
        raise ValueError(f"{span}; set unit to 'S/m' or 'mS/m'")
    if quantity in _VACUUM:
        if high < 1e-2:
            raise ValueError(f"{span}; set unit to {_VACUUM[quantity][0]!r} or 'relative'")
    elif 0 < high < _SMALLEST_SI:
        likely = "g/cm3" if quantity == "density" else "km/s"
        raise ValueError(f"{span}; set unit to {likely!r}, or to {si_unit!r} if SI")
    elif feet and quantity != "density":
        raise ValueError(f"{span}, but its lengths are in feet; set unit to 'ft/s' or 'm/s'")
    return array.values


def given_values(array: Labelled, quantity: str, si_unit: str, notes: list[str]) -> np.ndarray:
    """The values of an array passed in Python, which are SI unless it states another unit.

    Arithmetic in xarray keeps the old unit, so one that cannot be right is noted and passed over.
    """
    if not array.unit or array.values.dtype.kind not in "fiu":
        return array.values
    taken = f"so the values are taken as they are, in {si_unit}".removesuffix(", in 1")
    try:
        factor = _factor(array.unit, quantity, si_unit)
    except ValueError:
        notes.append(f"the unit {array.unit!r} is not one that romwave knows for it, {taken}")
        return array.values
    if _is_stale(array, factor, si_unit):
        notes.append(
            f"{np.nanmax(array.values):g} is too high for the unit {array.unit!r}, {taken}"
        )
        return array.values
    return array.values if factor == 1 else array.values.astype(float) * factor


def si_unit_of(unit: str) -> str | None:
    """The SI unit of a speed or a density that is given in `unit`."""
    for si_unit in ("m/s", "kg/m3"):
        try:
            _factor(unit, "", si_unit)
        except ValueError:
            continue
        return si_unit
    return None


def _factor(unit: str, quantity: str, si_unit: str) -> float:
    if unit == si_unit or (si_unit == "1" and unit.lower() in _PURE):
        return 1.0
    if quantity in _VACUUM:
        absolute, vacuum = _VACUUM[quantity]
        if unit not in (absolute, absolute.replace("/m", " m-1")):
            raise ValueError(
                f"{unit!r} is not a unit of {quantity}; use {absolute!r} or 'relative'"
            )
        return 1 / vacuum
    if si_unit not in _KINDS:
        raise ValueError(f"{unit!r} is not a unit of {quantity}; use {si_unit!r}")
    return unit_factor(unit, _KINDS[si_unit])


def _is_stale(array: Labelled, factor: float, si_unit: str) -> bool:
    """Whether values that are labelled km/s, g/cm3 or F/m have been converted already."""
    if si_unit == "1":
        return factor > 1 and bool((array.values >= 1).any())
    scaled = factor == 1e3 and si_unit in ("m/s", "kg/m3")
    return scaled and bool((array.values > 10 * _SMALLEST_SI).any())
