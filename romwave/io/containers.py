"""One safe view of the files that hold named arrays: NumPy, netCDF and HDF5."""

import contextlib
import dataclasses
import functools
import io
import math
import zipfile
from collections.abc import Callable, Generator, Mapping
from typing import IO, Any

import numpy as np

from romwave.io.guards import MAX_ENTRIES, check_size, parsing
from romwave.io.source import Source

CONTAINERS = ("npy", "npz", "hdf5", "netcdf3")


@dataclasses.dataclass(frozen=True)
class Variable:
    """An array that is read only when `load` is called."""

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    fetch: Callable[[], Any]
    dims: tuple[str, ...] = ()
    attrs: Mapping[str, Any] = dataclasses.field(default_factory=dict)

    @property
    def unit(self) -> str | None:
        return str(self.attrs.get("units", self.attrs.get("unit", ""))) or None

    def load(self) -> np.ndarray:
        """The values, with netCDF's packing undone and its fill values as NaN."""
        check_size(self.shape, max(self.dtype.itemsize, 4), f"the array {self.name!r}")
        values = np.asarray(self.fetch())
        if values.dtype.kind not in "fiu":
            return values
        fill = self.attrs.get("_FillValue", self.attrs.get("missing_value"))
        if isinstance(fill, int | float) and (values == fill).any():
            values = np.where(values == fill, np.nan, values)
        scale, offset = self.attrs.get("scale_factor", 1), self.attrs.get("add_offset", 0)
        return values if (scale, offset) == (1, 0) else values * float(scale) + float(offset)

    def numbers(self) -> np.ndarray:
        """The values as floats: float32 where that loses nothing, else float64."""
        if self.dtype.kind not in "fiu":
            raise ValueError(f"the array {self.name!r} holds {self.dtype}, not real numbers")
        return as_floats(self.load())


@dataclasses.dataclass(frozen=True)
class Container:
    """Arrays by name (with slashes, inside HDF5 groups), and the file's own attributes."""

    variables: Mapping[str, Variable]
    attrs: Mapping[str, Any] = dataclasses.field(default_factory=dict)

    def pick(self, variable: str | None, usual: tuple[str, ...]) -> Variable:
        """The array that is named, or has a usual name, or is the only one of 2 or 3 axes."""
        grids = [v for v in self.variables.values() if len(v.shape) in (2, 3)]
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


@contextlib.contextmanager
def open_container(source: Source, format: str) -> Generator[Container]:
    """List the arrays of a file in one of the `CONTAINERS` formats."""
    source.stream.seek(0)
    if format == "npy":
        yield Container({"array": _npy_variable("array", source.stream, source.size)})
    elif format == "npz":
        with contextlib.ExitStack() as stack:
            with parsing("NumPy"):
                archive = stack.enter_context(zipfile.ZipFile(source.stream))
                entries = [e for e in archive.infolist() if e.filename.endswith(".npy")]
                streams = [stack.enter_context(archive.open(e)) for e in entries[:MAX_ENTRIES]]
            arrays = [
                _npy_variable(entry.filename[:-4], stream, entry.file_size)
                for entry, stream in zip(entries, streams, strict=False)
            ]
            yield Container({array.name: array for array in arrays})
    elif format == "netcdf3":
        yield _netcdf3(source)
    else:
        import h5py

        # HDF5 jumps about in a file, and each backward jump restarts a compressed stream.
        stream = io.BytesIO(source.read(0, source.size)) if source.archived else source.path
        with parsing("HDF5"):
            file = h5py.File(stream, "r")
        with file:
            yield _hdf5(file)


def _npy_variable(name: str, stream: IO[bytes], size: int) -> Variable:
    with parsing("NumPy"):
        if np.lib.format.read_magic(stream) == (1, 0):
            shape, fortran, dtype = np.lib.format.read_array_header_1_0(stream)
        else:
            shape, fortran, dtype = np.lib.format.read_array_header_2_0(stream)
    check_size(shape, dtype.itemsize, f"the array {name!r}")
    start, count = stream.tell(), math.prod(shape) * dtype.itemsize
    if not dtype.hasobject and start + count > size:
        raise ValueError(f"the file is truncated: {name!r} has {size - start} of {count} bytes")

    def fetch() -> np.ndarray:
        if dtype.hasobject:
            raise ValueError(f"{name!r} is a pickle, which is never loaded; save plain numbers")
        stream.seek(start)
        return np.frombuffer(stream.read(count), dtype).reshape(
            shape, order="F" if fortran else "C"
        )

    return Variable(name, shape, dtype, fetch)


def _netcdf3(source: Source) -> Container:
    from scipy.io import netcdf_file

    check_size([source.size], 1, "the file")
    with parsing("netCDF"):
        # From memory, no size in the header can ask for more bytes than the file has.
        file: Any = netcdf_file(io.BytesIO(source.read(0, source.size)), mmap=False)
    variables = {
        name: Variable(
            name, v.shape, v.data.dtype, v.data.view, v.dimensions, _plain(v._attributes)
        )
        for name, v in file.variables.items()
    }
    return Container(variables, _plain(file._attributes))


def _hdf5(file: Any) -> Container:
    import h5py

    variables, outside = {}, []
    with parsing("HDF5"):
        groups, seen = [("", file)], {file.id}
        while groups and len(seen) <= MAX_ENTRIES:
            prefix, group = groups.pop()
            for key in group:
                link, name = group.get(key, getlink=True), prefix + key
                if isinstance(link, h5py.ExternalLink):
                    outside.append(name)
                if not isinstance(link, h5py.HardLink) or (item := group[key]).id in seen:
                    continue
                seen.add(item.id)
                if isinstance(item, h5py.Group):
                    groups.append((name + "/", item))
                elif isinstance(item, h5py.Dataset):
                    if item.external or item.is_virtual:
                        outside.append(name)
                    elif item.shape is not None:
                        variables[name] = _hdf5_variable(name, item)
        attrs = _plain(file.attrs)
    if outside:
        raise ValueError(
            f"{outside[0]!r} points to another file, and such links are never followed; read "
            "that file itself, or copy its data into this one"
        )
    if len(seen) > MAX_ENTRIES:
        raise ValueError(f"the file has more than {MAX_ENTRIES} entries; save the data apart")
    # netCDF-4 keeps an empty placeholder for each dimension that has no coordinates.
    placeholder = "This is a netCDF dimension but not a netCDF variable"
    real = {k: v for k, v in variables.items() if placeholder not in str(v.attrs.get("NAME"))}
    return Container(real, attrs)


def _hdf5_variable(name: str, dataset: Any) -> Variable:
    dims = [(axis[0].name if len(axis) else axis.label).rpartition("/")[2] for axis in dataset.dims]
    if dataset.is_scale and dataset.ndim == 1:
        dims = [name.rpartition("/")[2]]
    fetch = functools.partial(_read_dataset, dataset)
    named = tuple(dims) if all(dims) else ()
    return Variable(name, dataset.shape, dataset.dtype, fetch, named, _plain(dataset.attrs))


def _read_dataset(dataset: Any) -> Any:
    import h5py

    with parsing("HDF5"):
        if h5py.check_ref_dtype(dataset.dtype) is None:
            return dataset[()]
        # A MATLAB cell is a list of references. Equal arrays in it are stacked.
        cells = [dataset.file[reference] for reference in dataset[()].ravel()]
        inside = [c for c in cells if isinstance(c, h5py.Dataset) and c.dtype.kind in "fiu"]
        inside = [c for c in inside if not (c.external or c.is_virtual)]
        if len(inside) < len(cells) or len({cell.shape for cell in inside}) != 1:
            return np.empty(0, object)
        check_size([len(inside), *inside[0].shape], 8, f"the cell {dataset.name!r}")
        return np.stack([cell[()] for cell in inside])


def _plain(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """The attributes that are one number or one string, as Python values."""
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
    return plain
