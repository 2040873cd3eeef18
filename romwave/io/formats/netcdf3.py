"""netCDF's classic formats, CDF-1, CDF-2 and CDF-5. SciPy reads only the first two."""

import contextlib
import functools
import math
from collections.abc import Callable, Generator
from typing import Any, TypeVar

import numpy as np

from romwave.io.formats.container import Container, Variable, default_fill, plain_attributes
from romwave.io.guards import MAX_ENTRIES, check_size, parsing
from romwave.io.source import Source

_TYPES = dict(enumerate(["i1", "S1", "i2", "i4", "f4", "f8", "u1", "u2", "u4", "i8", "u8"], 1))

Item = TypeVar("Item")


class _Header:
    """Reads the header from front to back. All numbers are big-endian."""

    def __init__(self, data: bytes) -> None:
        self.data, self.place = data, 4
        self.count_bytes, self.offset_bytes = {1: (4, 4), 2: (4, 8), 5: (8, 8)}[data[3]]

    def take(self, size: int) -> bytes:
        start, self.place = self.place, self.place + size + -size % 4
        if self.place > len(self.data):
            raise ValueError("it ends within its header")
        return self.data[start : start + size]

    def number(self, size: int | None = None) -> int:
        return int.from_bytes(self.take(size or self.count_bytes))

    def dtype(self) -> np.dtype:
        return np.dtype(">" + _TYPES[self.number(4)])

    def several(self, read: Callable[[], Item]) -> list[Item]:
        if (count := self.number()) > MAX_ENTRIES:
            raise ValueError(f"a list claims {count} entries")
        return [read() for _ in range(count)]

    def named(self, read: Callable[[], Item]) -> dict[str, Item]:
        self.take(4)  # The tag, which the order of the lists implies.
        return dict(self.several(lambda: (self.take(self.number()).decode(), read())))

    def attribute(self) -> Any:
        dtype = self.dtype()
        data = self.take(self.number() * dtype.itemsize)
        return data.rstrip(b"\0") if dtype.kind == "S" else np.frombuffer(data, dtype)

    def variable(self) -> tuple[list[int], dict[str, Any], np.dtype, int]:
        dims, attrs, dtype = self.several(self.number), self.named(self.attribute), self.dtype()
        self.number()  # The size in bytes, which overflows for large arrays.
        return dims, plain_attributes(attrs), dtype, self.number(self.offset_bytes)


@contextlib.contextmanager
def open_netcdf3(source: Source) -> Generator[Container]:
    """The arrays and attributes of a classic file."""
    check_size([source.size], 1, "the file")
    data, variables = source.read(0, source.size), {}
    with parsing("netCDF"):
        header = _Header(data)
        records = header.number()
        dimensions = list(header.named(header.number).items())
        attrs = plain_attributes(header.named(header.attribute))
        entries = header.named(header.variable)
        # Arrays along the unlimited dimension, whose stated size is zero, are interleaved.
        slabs = {
            name: math.prod(dimensions[k][1] for k in dims[1:]) * dtype.itemsize
            for name, (dims, _, dtype, _) in entries.items()
            if dims and dimensions[dims[0]][1] == 0
        }
        stride = sum(size + (-size % 4 if len(slabs) > 1 else 0) for size in slabs.values())
        for name, (dims, own, dtype, start) in entries.items():
            shape = tuple(dimensions[k][1] or records for k in dims)
            check_size(shape, dtype.itemsize, f"the array {name!r}")
            strides = [math.prod(shape[k + 1 :]) * dtype.itemsize for k in range(len(shape))]
            strides[:1] = [stride] if name in slabs else strides[:1]
            values = np.empty(shape, dtype)
            if values.size:  # NumPy refuses a view that passes the end of the file.
                values = np.ndarray(shape, dtype, data, start, strides)
            names = tuple(dimensions[k][0] for k in dims)
            if dtype.kind == "S" and values.ndim and values.size:  # Its last axis spells words.
                values = np.ascontiguousarray(values).view(f"S{shape[-1]}")[..., 0]
            variables[name] = Variable(
                name,
                values.shape,
                values.dtype,
                functools.partial(np.asarray, values),
                names[: values.ndim],
                own,
                default_fill(dtype),
            )
    yield Container(variables, attrs)
