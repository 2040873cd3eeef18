"""Moment tensors and gauges of fibre, as tables [trace, row, component] that are zero for others.

The components are (x, y, z), or (x, z) in the plane of a 2-D grid.
"""

from collections.abc import Sequence

import numpy as np

STRAINS = {"moment": "moment", "gauge": "fibre"}  # each table, with the name of its component
ALIKE = 1 / (16 * np.pi)  # of a strain's size. No usual angle lies on the edge of such a step.


def checked_tables(given: object, name: str, count: int, of: str = "traces") -> np.ndarray | None:
    """One for each of so many, from one or that many. None if all are zero."""
    if given is None:
        return None
    try:
        tables = np.asarray(given).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be an array of real numbers, not {given!r:.60}") from None
    rows, axes = (0, 0, *tables.shape)[-2:]
    is_moment = name.endswith("moment")
    fits = axes in (2, 3) and (rows == axes if is_moment else rows >= 2)
    if not fits or tables.shape[:-2] not in ((), (1,), (count,)):
        form = "2 x 2 or 3 x 3" if is_moment else "of two corners or more, as (x, z) or (x, y, z)"
        raise ValueError(
            f"{name} must be a matrix {form}, or one for each of {count} {of}, not of shape "
            f"{tables.shape}"
        )
    if not np.isfinite(tables).all():
        raise ValueError(f"{name} has values that are not finite")
    tables = np.broadcast_to(tables, (count, rows, axes)).copy()
    if not is_moment and (tables.any(axis=(1, 2)) & ~np.ptp(tables, axis=1).any(axis=1)).any():
        raise ValueError(f"{name} has a gauge of no length")
    return tables if tables.any() else None


def in_space(tables: np.ndarray, rows_too: bool = False) -> np.ndarray:
    """With a y, which is zero if they had none."""
    for axis in (2, 1)[: 1 + rows_too] if tables.shape[2] == 2 else ():
        tables = np.insert(tables, 1, 0.0, axis=axis)
    return tables


def stacked_tables(parts: Sequence[np.ndarray | None], counts: Sequence[int]) -> np.ndarray | None:
    """One after the other, with zeros for None. A gauge with fewer corners repeats its last."""
    if not (shapes := [part.shape[1:] for part in parts if part is not None]):
        return None
    if len({axes for _, axes in shapes}) > 1:
        raise ValueError("some moments or gauges have a y, and others do not")
    rows, axes = max(shapes)
    return np.concatenate(
        [
            np.zeros((count, rows, axes))
            if part is None
            else np.pad(part, [(0, 0), (0, rows - part.shape[1]), (0, 0)], "edge")
            for part, count in zip(parts, counts, strict=True)
        ]
    )


def forms_of(moments: np.ndarray | None, gauges: np.ndarray | None, count: int) -> np.ndarray:
    """A number for each, which those share that read the same strain, whatever their sizes."""
    traits = [np.zeros((count, 0))]
    if moments is not None:
        traits.append(unit_moments(moments).reshape(count, -1))
    if gauges is not None:
        pieces = np.diff(gauges, axis=1)
        sizes = np.linalg.norm(pieces, axis=2, keepdims=True)
        lengths = np.where(sizes.any(axis=1), sizes.sum(axis=1), 1)
        ways = pieces.mT @ (pieces / np.where(sizes > 0, sizes, 1))
        bends = gauges[:, 0] + gauges[:, -1]
        traits += [np.c_[ways.reshape(count, -1), bends] / lengths, np.log(lengths)]
    # A table that is absent must count as one of zeros, so each has weights of its own.
    return sum(
        (
            np.rint(x / ALIKE).astype(np.int64)
            @ np.random.default_rng(x.shape[1]).integers(2**48, size=x.shape[1])
            for x in traits
        ),
        np.zeros(count, np.int64),
    )


def unit_moments(moments: np.ndarray) -> np.ndarray:
    """Those with a norm of one, or zeros."""
    sizes = np.linalg.norm(moments, axis=(1, 2), keepdims=True)
    return moments / np.where(sizes > 0, sizes, 1)
