"""The HDF5 output of gprMax, a simulator of ground-penetrating radar."""

import dataclasses
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from romwave.io.formats.container import Container, Variable


@dataclasses.dataclass(frozen=True)
class Antenna:
    """A source or a receiver. `position` is gprMax's (x, y, z); merged files have none."""

    position: np.ndarray | None
    attrs: Mapping[str, Any]
    fields: Mapping[str, Variable]


@dataclasses.dataclass(frozen=True)
class GprMax:
    """One output file. `cells` and `cell_size` are along gprMax's x, y and z, where given."""

    time_step: float | None
    cells: np.ndarray | None
    cell_size: np.ndarray | None
    sources: list[Antenna]
    receivers: list[Antenna]


def is_gprmax(container: Container) -> bool:
    """Whether an HDF5 file holds gprMax's receivers."""
    return "rxs/rx1" in container.groups and bool({"gprMax", "Iterations"} & set(container.attrs))


def read_gprmax(container: Container) -> GprMax:
    """The main grid's antennas, in the order of their numbers."""
    attrs, step = container.attrs, container.attrs.get("dt")
    return GprMax(
        float(step) if isinstance(step, int | float) else None,
        _triple(attrs.get("nx_ny_nz", attrs.get("nx, ny, nz"))),
        _triple(attrs.get("dx_dy_dz", attrs.get("dx, dy, dz"))),
        _antennas(container, "srcs/src") + _antennas(container, "tls/tl"),
        _antennas(container, "rxs/rx"),
    )


def _antennas(container: Container, prefix: str) -> list[Antenna]:
    groups = [name for name in container.groups if re.fullmatch(prefix + r"\d+", name)]
    fields: dict[str, dict[str, Variable]] = {name: {} for name in groups}
    for name, variable in container.variables.items():
        group, _, field = name.rpartition("/")
        fields.get(group, {})[field] = variable
    return [
        Antenna(
            _triple(container.groups[name].get("Position")), container.groups[name], fields[name]
        )
        for name in sorted(groups, key=lambda name: int(name.removeprefix(prefix)))
    ]


def _triple(value: Any) -> np.ndarray | None:
    return np.array(value, float) if isinstance(value, tuple) and len(value) == 3 else None
