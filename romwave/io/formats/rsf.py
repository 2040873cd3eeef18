"""Madagascar's regularly sampled format: a text header, and samples beside it or after it."""

import math
import re
from pathlib import Path, PureWindowsPath
from typing import IO

import numpy as np

from romwave.io.formats.container import as_floats
from romwave.io.guards import MAX_TEXT_BYTES, FilePath, check_size
from romwave.io.source import Source, existing_file
from romwave.labels.array import Axis, Labelled

_END_OF_HEADER = b"\x0c\x0c\x04"
_PAIR = re.compile(r"""(?<!\S)(\w+)=(?:"([^"\n]*)"|'([^'\n]*)'|(\S*))""")
_ORDERS = {"native": "<", "xdr": ">"}
_TYPES = {"float": "f4", "double": "f8", "int": "i4", "short": "i2", "uchar": "u1", "char": "i1"}


def read_rsf(source: Source, data_file: FilePath | None = None) -> Labelled:
    """Read a header and its samples. RSF's axis 1 comes last; axes of one sample are dropped."""
    text, marker, _ = source.read(0, MAX_TEXT_BYTES).partition(_END_OF_HEADER)
    header = {key: "".join(value) for key, *value in _PAIR.findall(text.decode(errors="replace"))}
    if "n1" not in header:
        raise ValueError("the RSF header has no n1; it is truncated, or not a header")
    sizes = {k: _number(header, f"n{k}", 1) for k in range(9, 0, -1)}
    if any(n < 1 or n != int(n) for n in sizes.values()):
        raise ValueError("the sizes n1, n2, ... in the RSF header must be positive whole numbers")
    kept = [k for k, n in sizes.items() if n > 1] or [1]
    shape = [int(sizes[k]) for k in kept]
    order, _, kind = header.get("data_format", "native_float").partition("_")
    if order not in _ORDERS or kind not in _TYPES:
        raise ValueError(
            f"data_format={header['data_format']!r} is not read; convert it to native_float"
        )
    dtype = np.dtype(_ORDERS[order] + _TYPES[kind])
    check_size(shape, max(dtype.itemsize, 4), "the RSF header")
    count = math.prod(shape) * dtype.itemsize
    if data_file is None and header.get("in", "stdin") == "stdin":
        start = len(text) + len(marker)
        found, data = source.size - start, source.read(start, count)
    else:
        path = existing_file(data_file) if data_file else _data_beside(source, header["in"])
        with path.open("rb") as file:
            found = path.stat().st_size
            data = file.read(min(count, found))
    if found != count:
        cause = "truncated" if found < count else "longer than the header says"
        raise ValueError(f"the data are {cause}: {found} bytes, where n1, n2, ... need {count}")
    axes = tuple(
        Axis(
            header.get(f"label{k}", ""),
            _number(header, f"o{k}", 0) if {f"o{k}", f"d{k}"} & header.keys() else None,
            _number(header, f"d{k}", 1) if f"d{k}" in header else None,
            header.get(f"unit{k}", ""),
        )
        for k in kept
    )
    values = as_floats(np.frombuffer(data, dtype).reshape(shape))
    return Labelled(values, axes, header.get("unit", ""), columns=True)


def write_rsf(file: IO[bytes], rsf: Labelled, label: str) -> None:
    """Write the header and the samples as one file, so that one rename publishes both."""
    lines = ["romwave", f'label="{label}" unit="{rsf.unit}"']
    for k, (size, axis) in enumerate(zip(rsf.values.shape[::-1], rsf.axes[::-1], strict=True), 1):
        lines.append(
            f"n{k}={size} d{k}={axis.step!r} o{k}={axis.first!r} "
            f'label{k}="{axis.name}" unit{k}="{axis.unit}"'
        )
    lines.append('data_format="native_float" esize=4 in="stdin"\n\n')
    file.write("\n\t".join(lines).encode() + _END_OF_HEADER)
    file.write(np.ascontiguousarray(rsf.values, "<f4").data)


def _number(header: dict[str, str], key: str, default: float) -> float:
    try:
        value = float(header.get(key, default))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise ValueError(f"{key}={header[key]!r} in the RSF header is not a number")
    return value


def _data_beside(source: Source, named: str) -> Path:
    """The data file, which the header may place only in its own folder or below."""
    folder = source.path.parent.resolve()
    if not source.archived and "\0" not in named and len(named) < 256:
        for candidate in (named, PureWindowsPath(named).name):
            path = (folder / candidate).resolve()
            if path.is_relative_to(folder) and path.is_file():
                return path
    raise ValueError(
        f"the header's data file, in={named!r}, is not in the header's folder, and no other "
        "place is tried unasked; copy it there, or set data_file to its path"
    )
