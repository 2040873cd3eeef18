"""NumPy's .npy and .npz files. Pickles in them are never loaded."""

import contextlib
import math
import zipfile
from collections.abc import Generator
from typing import IO

import numpy as np

from romwave._limits import ENTRIES
from romwave.io.formats.container import Container, Variable
from romwave.io.guards import check_size, parsing
from romwave.io.source import Source


@contextlib.contextmanager
def open_npy(source: Source) -> Generator[Container]:
    """The one array of a .npy file."""
    yield Container({"array": _npy_variable("array", source.stream, source.size)})


@contextlib.contextmanager
def open_npz(source: Source) -> Generator[Container]:
    """The arrays of a .npz file."""
    with contextlib.ExitStack() as stack:
        with parsing("NumPy"):
            archive = stack.enter_context(zipfile.ZipFile(source.stream))
            entries = [e for e in archive.infolist() if e.filename.endswith(".npy")]
            ENTRIES.check(len(entries), "the file")
            streams = [stack.enter_context(archive.open(e)) for e in entries]
        arrays = [
            _npy_variable(entry.filename[:-4], stream, entry.file_size)
            for entry, stream in zip(entries, streams, strict=True)
        ]
        yield Container({array.name: array for array in arrays})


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
