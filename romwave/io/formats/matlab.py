"""Numeric arrays from MATLAB files of versions 5 and 7.3. Objects in them are never built."""

import io
import math
import struct
import warnings
import zlib
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from romwave._limits import NESTING
from romwave.io.formats.hdf5 import open_hdf5
from romwave.io.guards import check_size, parsing
from romwave.io.source import Source

_MATRIX, _COMPRESSED = 14, 15
_ELEMENT_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, _MATRIX, 16, 17, 18}
_CELL, _STRUCT, _CHAR, _NUMERIC = 1, 2, 4, range(6, 16)
_COMPLEX = 0x800


def read_matlab(source: Source, wanted: Collection[str]) -> tuple[dict[str, np.ndarray], list[str]]:
    """The arrays within the `wanted` variables, and the names of all variables.

    Arrays keep MATLAB's axis order. A field of a struct is keyed "struct/field", and a cell of
    equal arrays is stacked along a last axis.
    """
    head = source.read(0, 128)
    if head[126:128] not in (b"IM", b"MI"):
        raise ValueError("the MATLAB header is truncated or damaged")
    if source.read(512, 4) == b"\x89HDF":
        with open_hdf5(source) as container:
            arrays = {
                name: variable.load().T
                for name, variable in container.variables.items()
                if name.split("/")[0] in wanted and not variable.attrs.get("MATLAB_empty")
            }
            names = {name.split("/")[0] for name in container.variables if name[0] != "#"}
        return {k: v for k, v in arrays.items() if v.dtype.kind in "fiu"}, sorted(names)

    import scipy.io

    check_size([source.size], 1, "the file")
    order = "<" if head[126:128] == b"IM" else ">"
    names, kept = [], []
    with parsing("MATLAB"):
        for kind, body in _elements(memoryview(source.read(128, source.size)), order):
            if kind == _COMPRESSED:
                kind, body = _inflate(body, order)
            parts = list(_elements(body, order))
            if kind == _MATRIX and _flags(parts, order) & 0xFF < 16 and parts[2][1]:
                names.append(bytes(parts[2][1]).decode("latin-1"))
                if names[-1] in wanted:
                    kept.append(_vetted(body, order, 0))
        # SciPy trusts the sizes in a file, so it sees only what has been checked.
        with warnings.catch_warnings(action="ignore"):
            loaded = scipy.io.loadmat(io.BytesIO(head + b"".join(kept)))
        arrays = {k: v for name in wanted if name in loaded for k, v in _flat(name, loaded[name])}
    return arrays, names


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    offset = 0
    while offset < len(data):
        kind, size = struct.unpack_from(order + "II", data, offset)
        if kind >> 16:  # A small element keeps its size in the upper half of its type.
            kind, size, start, end = kind & 0xFFFF, kind >> 16, offset + 4, offset + 8
        else:
            start = offset + 8
            end = start + size + (0 if kind == _COMPRESSED else -size % 8)
        if start + size > min(end, len(data)):
            raise ValueError(f"an element claims {size} bytes, but {len(data) - start} are left")
        yield kind, data[start : start + size]
        offset = end


def _inflate(data: memoryview, order: str) -> tuple[int, memoryview]:
    kind, size = struct.unpack(order + "II", zlib.decompressobj().decompress(data, 8))
    check_size([size], 1, "a variable")
    inflater = zlib.decompressobj()
    body = inflater.decompress(data, size + 16)
    if not inflater.eof:
        raise ValueError("a compressed variable does not end where it should")
    return kind, memoryview(body)[8 : 8 + size]


def _flags(parts: list[tuple[int, memoryview]], order: str) -> int:
    return struct.unpack_from(order + "II", parts[0][1])[0]


def _vetted(body: memoryview, order: str, depth: int) -> bytes:
    """A matrix element whose sizes all agree. Objects and text in it become empty matrices."""
    parts = list(_elements(body, order))
    flags = _flags(parts, order) if parts else _CHAR
    kind = flags & 0xFF
    if kind not in (_CELL, _STRUCT, *_NUMERIC) or flags & _COMPLEX or depth > NESTING.most:
        return struct.pack(order + "II", _MATRIX, 0) if depth else b""
    count = math.prod(np.frombuffer(parts[1][1], order + "u4").tolist())
    first = {_CELL: 3, _STRUCT: 5}.get(kind, 4)
    if kind == _STRUCT:
        fields = len(parts[4][1]) // struct.unpack(order + "I", parts[3][1])[0]
        children = count * fields
    else:
        children = count if kind == _CELL else 0
    types = [part[0] for part in parts]
    if (
        count > len(body)
        or len(parts[0][1]) != 8
        or len(parts) != first + children
        or not set(types[:first]) <= _ELEMENT_TYPES - {_MATRIX}
        or not set(types[first:]) <= {_MATRIX}
    ):
        raise ValueError(f"an array claims {count} entries, which its bytes do not hold")
    content = b"".join(
        struct.pack(order + "II", kind, len(data)) + bytes(data) + bytes(-len(data) % 8)
        for kind, data in parts[:first]
    ) + b"".join(_vetted(data, order, depth + 1) for _, data in parts[first:])
    return struct.pack(order + "II", _MATRIX, len(content)) + content


def _flat(name: str, value: Any) -> Iterator[tuple[str, np.ndarray]]:
    if not isinstance(value, np.ndarray) or value.size == 0:
        return
    if value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _flat(f"{name}/{field}", value.flat[0][field])
    elif value.dtype.kind == "O":
        cells = list(value.ravel("F"))
        if len({np.shape(cell) for cell in cells}) == 1:
            stacked = np.stack(cells, -1)
            if stacked.dtype.kind in "fiu":
                yield name, stacked
    elif value.dtype.kind in "fiu":
        yield name, value
