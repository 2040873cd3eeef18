"""HDF5, which netCDF-4 and MATLAB 7.3 are too. Nothing outside the file is ever opened."""

import contextlib
import functools
import io
from collections.abc import Generator
from typing import Any

import numpy as np

from romwave.io.formats.container import Container, Variable, default_fill, plain_attributes
from romwave.io.guards import MAX_ENTRIES, check_size, parsing
from romwave.io.source import Source


@contextlib.contextmanager
def open_hdf5(source: Source) -> Generator[Container]:
    """The arrays of all groups, and the groups' attributes."""
    import h5py

    # HDF5 jumps about in a file, and each backward jump restarts a compressed stream.
    stream = io.BytesIO(source.read(0, source.size)) if source.archived else source.path
    with parsing("HDF5"):
        file = h5py.File(stream, "r")
    with file:
        yield _hdf5(file)


def _hdf5(file: Any) -> Container:
    import h5py

    variables, group_attrs, outside = {}, {}, []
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
                    group_attrs[name] = plain_attributes(item.attrs)
                elif isinstance(item, h5py.Dataset):
                    if item.external or item.is_virtual:
                        outside.append(name)
                    elif item.shape is not None:
                        variables[name] = _hdf5_variable(name, item)
        attrs = plain_attributes(file.attrs)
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
    return Container(real, attrs, group_attrs)


def _hdf5_variable(name: str, dataset: Any) -> Variable:
    dims = [(axis[0].name if len(axis) else axis.label).rpartition("/")[2] for axis in dataset.dims]
    if dataset.is_scale and dataset.ndim == 1:
        dims = [name.rpartition("/")[2]]
    fetch = functools.partial(_read_dataset, dataset)
    fill = default_fill(dataset.dtype)
    blank = fill if fill is not None and dataset.fillvalue == fill else None
    named, attrs = tuple(dims) if any(dims) else (), plain_attributes(dataset.attrs)
    return Variable(name, dataset.shape, dataset.dtype, fetch, named, attrs, blank)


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
