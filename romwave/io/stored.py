"""The envelope of romwave's own files: written whole, and marked with a kind and a version.

Each file has the attributes `romwave_kind`, `format_version` (2 for checkpoints, else 1) and
`romwave_version`, and a checksum on each array. A newer format is refused with a request to
upgrade.

Each `romwave_kind` has these variables; and these attributes, which are JSON if they have
structure:

- "data": `matrices` [time, receiver, source]; `survey`.
- "survey_traces": `traces` [time, receiver, source]; `survey`, `sample_interval`, `start_time`.
- "traces": the fields of a `Recording` but its notes, from `write_traces`.
- "medium": each parameter, on z, (y,) x; `medium`, with the physics, the grid and the walls.
- "result": each parameter, `start_speed` and so on, the history by `iteration`, and perhaps `seen`
  and `gathers`; `medium`, `survey`, `settings`, `status`, `history_names`, and perhaps `verdict`
  and `decisions`.
- "checkpoint": `unknowns`, the optimiser's arrays, and perhaps `correction`, and `ending_0` and so
  on for earlier stages; `state`.
- "images": each parameter's change, as in `Image`, and `left`, by `objective` and `iterations`.

A file with a survey also lists `sensor_x` to `sensor_z`, for other programs. The attribute `record`
of a file from the command line has:

- `case`: the whole case, with the folder of its input files.
- `versions` and `devices`: romwave, Python and the numerical libraries; the kind of each device.
- `seeds`: of the noise, and of each run.
- `fingerprint`: a digest of the media, survey, data and options that decide the file's contents.
- `digests`: those of an `emitted` file and of imported code, which the fingerprint leaves out.
- `begun_by`: of a run, the version that took its first iteration.
- `inherited`: only if version 0.1 began the run, the choices that it keeps.
"""

import dataclasses
import functools
import io
import json
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from romwave._limits import check_nesting
from romwave._version import __version__
from romwave.io.atomic import atomic_write
from romwave.io.formats.hdf5 import open_hdf5
from romwave.io.guards import FilePath, parsing
from romwave.io.source import detect_format, open_source

if TYPE_CHECKING:
    import xarray

FORMAT_VERSION = 1
_RAISED = {"checkpoint": 2}  # the kinds whose format has changed since


@dataclasses.dataclass(frozen=True)
class Stored:
    """The contents of a netCDF file that romwave wrote."""

    kind: str
    arrays: Mapping[str, np.ndarray]
    attrs: Mapping[str, Any]

    def parsed(self, name: str) -> Any:
        """An attribute that holds JSON."""
        check_nesting(self.attrs[name])
        return json.loads(self.attrs[name])

    @functools.cached_property
    def record(self) -> dict[str, Any]:
        """How the file was made; empty unless a case made it."""
        with parsing("netCDF"):
            return dict(self.parsed("record")) if "record" in self.attrs else {}


def check_version(version: object, newest: int = FORMAT_VERSION) -> None:
    """Refuse a format that this release cannot read."""
    if isinstance(version, bool) or not isinstance(version, int) or version < 1:
        raise ValueError(f"format_version must be a whole number from 1, not {version!r}")
    if version > newest:
        raise ValueError(
            f"the file has format_version {version}, but romwave {__version__} reads up to "
            f"{newest}; upgrade romwave"
        )


def write_stored(
    path: FilePath,
    kind: str,
    dataset: "xarray.Dataset",
    *,
    record: Mapping[str, Any] | None = None,
    overwrite: bool = False,
) -> None:
    """Write a dataset as netCDF, with a checksum on each array."""
    version = _RAISED.get(kind, FORMAT_VERSION)
    marks = {"romwave_kind": kind, "format_version": version, "romwave_version": __version__}
    dataset = dataset.assign_attrs(marks | ({"record": json.dumps(record)} if record else {}))
    encoding = {name: {"fletcher32": True} for name, v in dataset.items() if v.ndim and v.size}
    # HDF5 does not recover from a failed write, so only finished bytes go to the disk.
    buffer: Any = io.BytesIO()
    dataset.to_netcdf(buffer, engine="h5netcdf", encoding=encoding)
    with atomic_write(path, overwrite=overwrite) as partial:
        partial.write_bytes(buffer.getvalue())


def read_stored(path: FilePath) -> Stored:
    """Read all of a file that `write_stored` made."""
    with open_source(path, None) as source:
        if not source.size or detect_format(source, None) != "hdf5":
            raise ValueError("this is not a netCDF file of romwave's, or it is truncated")
        with open_hdf5(source) as container:
            if "romwave_kind" not in container.attrs:
                raise ValueError("romwave did not write this file; `romwave info` describes it")
            kind = str(container.attrs["romwave_kind"])
            check_version(container.attrs.get("format_version"), _RAISED.get(kind, FORMAT_VERSION))
            arrays = {name: variable.load() for name, variable in container.variables.items()}
            return Stored(kind, arrays, container.attrs)
