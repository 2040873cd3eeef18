"""Bare numbers, with no header."""

import math
from collections.abc import Sequence

import numpy as np

from romwave.io.formats.container import as_floats
from romwave.io.guards import check_size
from romwave.io.source import Source
from romwave.labels.array import Labelled


def read_raw(source: Source, shape: Sequence[int] | None, dtype: str | None) -> Labelled:
    """Little-endian float32, unless `dtype` names another type."""
    try:
        kind = np.dtype(dtype or "<f4")
    except TypeError:
        kind = np.dtype(object)
    if kind.kind not in "fiu":
        raise ValueError(f"dtype {dtype!r} is not a type of number such as 'float32' or '>f4'")
    if shape is None:
        raise ValueError(
            f"it is taken as raw binary ({source.size // kind.itemsize} values of {kind.name}), "
            "which does not record its sizes; set shape and axes, or else set format"
        )
    check_size(shape, max(kind.itemsize, 4), f"shape {tuple(shape)}")
    count = math.prod(shape) * kind.itemsize
    if count != source.size:
        raise ValueError(
            f"shape {tuple(shape)} of {kind.name} needs {count} bytes, but the file has "
            f"{source.size}; it is truncated, or shape or dtype is wrong"
        )
    return Labelled.bare(as_floats(np.frombuffer(source.read(0, count), kind).reshape(shape)))
