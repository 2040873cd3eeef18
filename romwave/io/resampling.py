"""Moves models to another grid by averaging over each new cell."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import scipy.sparse

from romwave.io.guards import check_size
from romwave.io.model import Model, check_quantity, per_axis


def resample(models: Mapping[str, Model], spacing: float | Sequence[float]) -> dict[str, Model]:
    """Average models, keyed by quantity, onto a coarser or finer grid.

    Each node stands for the cell centred on it. The new cells start at the outer edge of the first
    old cell, and a part of a cell left over at the far end is dropped. Q and each modulus (density
    times speed squared) are averaged harmonically, and the speed follows from it, so a cell that
    holds any fluid has no shear speed. Without a density, it is taken as uniform. All else is
    averaged arithmetically.

    The origin therefore moves by half the change in spacing: by 7.5 m, from 5 m to 20 m.

    Args:
        models: By quantity, all on one grid.
        spacing: The new one in metres, for each axis or one for all.

    Returns:
        The new models, by quantity.
    """
    if not models:
        raise ValueError("there are no models to resample")
    name, old = next(iter(models.items()))
    for quantity, model in models.items():
        check_quantity(quantity)
        if model.values.shape != old.values.shape or not np.allclose(
            model.spacing + model.origin, old.spacing + old.origin, 1e-9, 1e-6 * min(old.spacing)
        ):
            raise ValueError(
                f"{name} ({_grid(old)}) and {quantity} ({_grid(model)}) are on different grids; "
                "crop them to the same one"
            )
    steps = per_axis(spacing, old.values.ndim, "spacing")
    extents = [size * step for size, step in zip(old.values.shape, old.spacing, strict=True)]
    if not all(0 < h <= extent * (1 + 1e-9) for h, extent in zip(steps, extents, strict=True)):
        raise ValueError(f"spacing must be positive and within the model's extent of {extents} m")
    shape = [math.floor(extent / h + 1e-6) for h, extent in zip(steps, extents, strict=True)]
    check_size(shape, 8, f"a model with a spacing of {spacing} m")
    weights = [
        _overlaps(old.values.shape[k], shape[k], steps[k] / old.spacing[k])
        for k in range(len(shape))
    ]
    origin = tuple(old.origin[k] + (steps[k] - old.spacing[k]) / 2 for k in range(len(shape)))

    def average(values: np.ndarray) -> np.ndarray:
        for axis, matrix in enumerate(weights):
            moved = np.moveaxis(values, axis, 0)
            product = matrix @ moved.reshape(len(moved), -1)
            values = np.moveaxis(product.reshape(-1, *moved.shape[1:]), 0, axis)
        return np.ascontiguousarray(values)

    density = models["density"].values.astype(float) if "density" in models else None
    old_density, new_density = (1.0, 1.0) if density is None else (density, average(density))
    result = {}
    for quantity, model in models.items():
        values = model.values.astype(float)
        if quantity.endswith("speed"):
            with np.errstate(divide="ignore"):
                values = np.sqrt(1 / average(1 / (old_density * values**2)) / new_density)
        else:
            values = 1 / average(1 / values) if quantity == "quality" else average(values)
        result[quantity] = Model(values, steps, origin)
    return result


def _overlaps(old: int, new: int, ratio: float) -> scipy.sparse.csr_array:
    """The share of each new cell (row) that lies in each old cell (column)."""
    edges = np.union1d(np.arange(old + 1), np.arange(new + 1) * ratio)
    lengths, centres = np.diff(edges), (edges[1:] + edges[:-1]) / 2
    rows, columns = (centres / ratio).astype(int), centres.astype(int)
    # Slivers made by rounding must go: a fluid's infinite compliance would leak through them.
    keep = (lengths > 1e-6 * min(ratio, 1)) & (rows < new) & (columns < old)
    rows, columns, lengths = rows[keep], columns[keep], lengths[keep]
    shares = lengths / np.bincount(rows, lengths)[rows]
    return scipy.sparse.csr_array((shares, (rows, columns)), shape=(new, old))


def _grid(model: Model) -> str:
    return f"shape {model.values.shape}, spacing {model.spacing}, origin {model.origin}"
