"""An array with its labels, as a file or an xarray gives them."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np


@dataclasses.dataclass(frozen=True, eq=False)
class Axis:
    """One axis as it is stored, with None or nothing for whatever is left open.

    Attributes:
        first, step: The coordinate of the first node and the signed step, in `unit`.
        attrs: Further labels, such as the `positive` and `standard_name` of netCDF.
        nodes: Every coordinate, where they are listed; they may be uneven.
    """

    name: str = ""
    first: float | None = None
    step: float | None = None
    unit: str = ""
    attrs: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    nodes: np.ndarray | None = None

    @classmethod
    def through(cls, name: str, nodes: np.ndarray, attrs: Mapping[str, Any]) -> Self:
        """The axis with these coordinates. Those that are not numbers say nothing."""
        unit = unit_in(attrs)
        if nodes.dtype.kind == "m":
            nodes, unit = nodes / np.timedelta64(1, "s"), "s"
        if nodes.dtype.kind not in "fiu" or not nodes.size:
            return cls(name, attrs=attrs)
        first, last = (float(str(end)) for end in nodes[[0, -1]])  # 0.1 in float32 stays 0.1
        step = (last - first) / (len(nodes) - 1) if len(nodes) > 1 else None
        return cls(name, first, step, unit, attrs, nodes)


@dataclasses.dataclass(frozen=True, eq=False)
class Labelled:
    """Values in their stored order and unit, with one `Axis` for each of their axes.

    Attributes:
        columns: Whether the format has depth or time last, unless the labels say otherwise.
    """

    values: np.ndarray
    axes: tuple[Axis, ...]
    unit: str = ""
    columns: bool = False

    @classmethod
    def bare(cls, values: np.ndarray) -> Self:
        """An array with no labels."""
        return cls(values, (Axis(),) * values.ndim)

    def taken(self, order: Sequence[int]) -> Self:
        """The array with these axes in this order. Any other must have one node."""
        rest = [k for k in range(self.values.ndim) if k not in order]
        values = self.values.transpose([*order, *rest])[(..., *[0] * len(rest))]
        return dataclasses.replace(self, values=values, axes=tuple(self.axes[k] for k in order))


def mesh_line(mesh: np.ndarray) -> tuple[int, np.ndarray] | None:
    """The one axis along which coordinates with a value at each node change, and their line."""
    along = [k for k in range(mesh.ndim) if np.ptp(mesh, axis=k).any()]
    if len(along) != 1:
        return None
    return along[0], np.moveaxis(mesh, along[0], -1)[(0,) * (mesh.ndim - 1)]


def unit_in(attrs: Mapping[str, Any]) -> str:
    """The unit among some attributes, or nothing."""
    found = (str(value) for key, value in attrs.items() if str(key).lower() in ("units", "unit"))
    return next(found, "").strip()


def length_labels(name: str) -> dict[str, str]:
    """The attributes of a coordinate that romwave writes, such as "x" or "source_z"."""
    return {"units": "m"} | ({"positive": "down"} if name.endswith("z") else {})


def labels_of(value: Any) -> Labelled | None:
    """The labels of an xarray or an `io.Model`; None for a plain array. It imports neither."""
    if hasattr(value, "spacing") and hasattr(value, "to_xarray"):
        value = value.to_xarray()
    if not isinstance(getattr(value, "dims", None), tuple) or not hasattr(value, "attrs"):
        return None
    coordinates, axes = getattr(value, "coords", {}), []
    for dim in value.dims:
        along = [name for name, line in coordinates.items() if line.dims == (dim,)]
        if dim in along or len(along) == 1:
            line = coordinates[dim if dim in along else along[0]]
            attrs = {"dimension": str(dim), **line.attrs}
            axes.append(Axis.through(str(line.name), np.asarray(line.values), attrs))
        else:
            axes.append(Axis(str(dim)))
    for name, mesh in coordinates.items():
        if len(mesh.dims) > 1 and mesh.dtype.kind in "fiu" and mesh.size:
            found = mesh_line(np.asarray(mesh.values))
            if found and axes[k := value.dims.index(mesh.dims[found[0]])].nodes is None:
                attrs = {"dimension": axes[k].name, **mesh.attrs}
                axes[k] = Axis.through(str(name), found[1], attrs)
    return Labelled(np.asarray(value.values), tuple(axes), unit_in(value.attrs))


def unmasked(value: Any) -> Any:
    """A masked array with NaN in its gaps, where NumPy would show the filler."""
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        return np.ma.filled(value.astype(float), np.nan)
    return value
