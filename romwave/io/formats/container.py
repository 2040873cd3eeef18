"""One safe view of the files that hold named arrays: NumPy, netCDF and HDF5."""

import dataclasses
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from romwave.io.guards import check_size, parsing
from romwave.labels.array import unit_in

AXIS_NAMES = ("axes", "dims", "dimensions")  # attributes that may name an array's axes

_PACKING = ("_FillValue", "missing_value", "scale_factor", "add_offset", "_Unsigned")
_MOST_ATTRIBUTE_VALUES = 16
# What netCDF leaves where nothing was written. Bytes have no such value.
_DEFAULT_FILLS = {"f4": 15 * 2.0**119, "f8": 15 * 2.0**119, "i2": 1 - 2**15, "u2": 2**16 - 1}
_DEFAULT_FILLS |= {"i4": 1 - 2**31, "u4": 2**32 - 1, "i8": 2 - 2**63, "u8": 2**64 - 2}


@dataclasses.dataclass(frozen=True)
class Variable:
    """An array that is read only when `load` is called. `blank` marks what was never written."""

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    fetch: Callable[[], Any]
    dims: tuple[str, ...] = ()
    attrs: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    blank: float | None = None

    @property
    def unit(self) -> str | None:
        return unit_in(self.attrs) or None

    @property
    def group(self) -> str:
        """The path of its group with a last slash, or nothing."""
        return self.name[: self.name.rfind("/") + 1]

    def load(self) -> np.ndarray:
        """The values, with netCDF's packing undone and NaN where they are missing or invalid."""
        check_size(self.shape, max(self.dtype.itemsize, 4), f"the array {self.name!r}")
        stored = np.asarray(self.fetch())
        if stored.dtype.kind not in "fiu":
            return stored
        values, missing = _unpacked(stored, self.attrs), self._missing(stored)
        return np.where(missing, np.nan, values) if missing.any() else values

    def _missing(self, stored: np.ndarray) -> np.ndarray:
        """The gaps that xarray leaves alone: the default fill, and values outside a valid range."""
        missing = np.zeros((), bool)
        if self.blank is not None and "_FillValue" not in self.attrs:
            missing = np.asarray(stored == self.blank)
            # A clipped sample may equal an integer fill, but a whole line of them does not.
            if stored.dtype.kind != "f" and missing.any():
                long = [k for k, size in enumerate(stored.shape) if size > 1]
                missing = missing & any(missing.all(k).any() for k in long)
        ends = self.attrs.get("valid_range")
        if not isinstance(ends, tuple) or len(ends) != 2:
            ends = self.attrs.get("valid_min"), self.attrs.get("valid_max")
        # A range counts in the stored type; one of another type is for the unpacked values.
        kind = float if stored.dtype.kind == "f" else int
        for end, beyond in zip(ends, (np.less, np.greater), strict=True):
            if isinstance(end, kind | int) and "_Unsigned" not in self.attrs:
                missing = missing | beyond(stored, end)
        return missing

    def numbers(self) -> np.ndarray:
        """The values as floats: float32 where that loses nothing, else float64."""
        if self.dtype.kind not in "fiu":
            raise ValueError(f"the array {self.name!r} holds {self.dtype}, not real numbers")
        return as_floats(self.load())


@dataclasses.dataclass(frozen=True)
class Container:
    """Arrays by name (with slashes, inside HDF5 groups), and the attributes of file and groups."""

    variables: Mapping[str, Variable]
    attrs: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    groups: Mapping[str, Mapping[str, Any]] = dataclasses.field(default_factory=dict)

    def beside(self, array: Variable, name: str) -> Variable | None:
        """The array of that name in the group of `array`, or in a group above it."""
        found = (_entry(self.variables, group + name) for group in _upward(array.group))
        return next(filter(None, found), None)

    def attribute(self, array: Variable, name: str) -> Any:
        """An attribute of the array, or else of the nearest group or the file; None if absent."""
        groups = [self.groups.get(group[:-1], {}) for group in _upward(array.group)]
        found = (_entry(attrs, name) for attrs in (array.attrs, *groups, self.attrs))
        return next((value for value in found if value is not None), None)

    def stated_unit(self, array: Variable, *names: str) -> str | None:
        """The first of the attributes such as `dt_units` or `length_unit`, for these names."""
        keys = (f"{name}_{word}" for name in names for word in ("units", "unit"))
        return next((str(unit) for key in keys if (unit := self.attribute(array, key))), None)

    def pick(self, variable: str | None, usual: tuple[str, ...]) -> Variable:
        """The array that is named, or has a usual name, or is the only one of 2 or 3 axes."""
        grids = [v for v in self.variables.values() if len(v.shape) in (2, 3)]
        grids += [v for v in self.variables.values() if 2 <= _long_axes(v) < 4 <= len(v.shape)]
        if variable is None:
            found = [v for v in grids if v.name.lower() in usual] or grids
        else:
            found = [v for v in grids if v.name == variable.lstrip("/")]
        if len(found) == 1:
            return found[0]
        if not grids:
            raise ValueError("the file holds no array of two or three dimensions")
        raise ValueError(
            f"set variable to the array to read, one of: {', '.join(v.name for v in grids)}"
        )


def as_floats(values: np.ndarray) -> np.ndarray:
    """A writable copy in the machine's byte order."""
    with np.errstate(invalid="ignore"):
        return values.astype(np.result_type(values.dtype, np.float32))


def default_fill(dtype: np.dtype) -> float | None:
    """netCDF's value for entries of this type that were never written."""
    return _DEFAULT_FILLS.get(dtype.str[1:])


def plain_attributes(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """The attributes that are a string, a few numbers or the names of axes, as Python values."""
    plain = {}
    for key in attrs:
        if key.endswith("_LIST") or key.startswith(("_NC", "_Netcdf")):
            continue
        value = np.asarray(attrs[key])
        item = value.item() if value.size == 1 else None
        if isinstance(item, bytes):
            item = item.decode(errors="replace")
        if isinstance(item, str | int | float):
            plain[key] = item
        elif value.dtype.kind in "fiu" and 1 < value.size <= _MOST_ATTRIBUTE_VALUES:
            plain[key] = tuple(value.ravel().tolist())
        elif value.dtype.kind in "OSU" and key in AXIS_NAMES:
            words = (v.decode(errors="replace") if isinstance(v, bytes) else v for v in value.flat)
            plain[key] = ",".join(map(str, words))
    return plain


def _unpacked(stored: np.ndarray, attrs: Mapping[str, Any]) -> np.ndarray:
    # A fill value of NaN, which xarray writes for all floats, needs no work.
    packing = {k: v for k in _PACKING if (v := attrs.get(k)) is not None and v == v}
    if not packing:
        return stored
    import xarray

    for key in packing.keys() - {"_Unsigned"}:
        if isinstance(packing[key], str):
            packing[key] = float(packing[key])
    dims = [f"axis_{k}" for k in range(stored.ndim)]
    native = stored.astype(stored.dtype.newbyteorder("="), copy=False)
    with parsing("netCDF"), warnings.catch_warnings(action="ignore"):
        return xarray.decode_cf(xarray.Dataset({"v": (dims, native, packing)}))["v"].values


def _entry(entries: Mapping[str, Any], name: str) -> Any:
    """An entry in any letter case, or None. One letter must match, since T is seldom t."""
    if name in entries or len(name.rpartition("/")[2]) == 1:
        return entries.get(name)
    return next((value for key, value in entries.items() if key.lower() == name.lower()), None)


def _upward(group: str) -> list[str]:
    return [group[: k + 1] for k in range(len(group))[::-1] if group[k] == "/"] + [""]


def _long_axes(variable: Variable) -> int:
    return sum(size > 1 for size in variable.shape)
