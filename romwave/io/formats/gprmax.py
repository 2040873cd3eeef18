"""The HDF5 output of gprMax, a simulator of ground-penetrating radar."""

import dataclasses
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from romwave.io.formats.container import Container, Variable

_BY_RUN = "trace_metadata/"  # where version 4 keeps the positions of the runs that it merges


@dataclasses.dataclass(frozen=True)
class Antenna:
    """A source or a receiver. `positions` are [run, gprMax's axis], if the file has them."""

    positions: np.ndarray | None
    attrs: Mapping[str, Any]
    fields: Mapping[str, Variable]


@dataclasses.dataclass(frozen=True)
class GprMax:
    """One output file. `cells` and `cell_size` are along gprMax's x, y and z, where given.

    `others` names the groups with outputs that are not read.
    """

    time_step: float | None
    cells: np.ndarray | None
    cell_size: np.ndarray | None
    sources: list[Antenna]
    receivers: list[Antenna]
    others: list[str]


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
        [name for name in ("subgrids", "ports", "tls", "frills") if name in container.groups],
    )


def _antennas(container: Container, prefix: str) -> list[Antenna]:
    named = {name.removeprefix(_BY_RUN) for name in container.groups}
    groups = [name for name in named if re.fullmatch(prefix + r"\d+", name)]
    fields: dict[str, dict[str, Variable]] = {name: {} for name in groups}
    for name, variable in container.variables.items():
        group, _, field = name.rpartition("/")
        fields.get(group, {})[field] = variable
    return [
        Antenna(_positions(container, name), container.groups.get(name, {}), fields[name])
        for name in sorted(groups, key=lambda name: int(name.removeprefix(prefix)))
    ]


def _positions(container: Container, name: str) -> np.ndarray | None:
    table = container.variables.get(f"{_BY_RUN}{name}/Position")
    if table is not None and table.shape[1:] == (3,):
        return table.numbers().astype(float)
    position = _triple(container.groups.get(name, {}).get("Position"))
    return None if position is None else position[None]


def _triple(value: Any) -> np.ndarray | None:
    return np.array(value, float) if isinstance(value, tuple) and len(value) == 3 else None
