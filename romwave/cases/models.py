"""Model files in a case, and their averages over the cells of its grid.

A file takes the settings of `read_model`. It is cropped in its own coordinates, averaged over the
cell round each node as by `resample`, and capped by `min` and `max`. `position`, with z first,
moves its first averaged cell. Nodes beyond it repeat its edge, with a warning unless `repeat_edges
= true`.

For example, `speed = { file = "vp.rsf", unit = "km/s", max = 3600 }` may stand beside
`crop = { z = [200, 2300], x = ["7.6 km", "10.4 km"], stride = 2 }` and `position = [0, 0]`.
"""

import math
import warnings
from collections.abc import Mapping
from typing import Annotated

import numpy as np

from romwave._limits import NODES_ALONG
from romwave.cases.files import Files
from romwave.cases.values import Amount, Count, Lengths, Range, Table, at_most
from romwave.grid.grid import Grid
from romwave.io.model import Model, per_axis
from romwave.io.model_files import read_model
from romwave.io.resampling import resample


class Crop(Table):
    """The part of the model files that is used, in their own coordinates."""

    x: Range | None = None
    y: Range | None = None
    z: Range | None = None
    stride: Annotated[Count, at_most(NODES_ALONG)] = 1

    def apply(self, model: Model) -> Model:
        """The cropped model."""
        ranges = self.given("stride")
        for axis, first, step, size in zip(
            model.axes, model.origin, model.spacing, model.values.shape, strict=True
        ):
            low, high = ranges.get(axis, (None, None))
            last = first + step * (size - 1)
            ranges[axis] = (first if low is None else low, last if high is None else high)
        return model.crop(**ranges, stride=self.stride)


class ModelFile(Table):
    """A parameter from a file: the settings of `read_model`, and caps on the averaged values."""

    file: str
    min: Amount | None = None
    max: Amount | None = None
    unit: str | None = None
    spacing: Lengths | None = None
    origin: Lengths | None = None
    length_unit: str | None = None
    axes: str | None = None
    vertical: str | None = None
    shape: list[Count] | None = None
    dtype: str | None = None
    variable: str | None = None
    member: str | None = None
    data_file: str | None = None
    format: str | None = None

    def read(self, quantity: str, files: Files) -> Model:
        """The whole model."""
        settings = self.given("file", "min", "max")
        if self.data_file is not None:
            settings["data_file"] = files.find(self.data_file)
        model = read_model(files.find(self.file), quantity=quantity, **settings)
        for note in model.notes:
            warnings.warn(f"{self.file}: {note}", stacklevel=2)
        return model


def moved(model: Model, position: list[float], spacing: float) -> Model:
    """The model, shifted so that the first cell of size `spacing` is centred on `position`."""
    centres = per_axis(position, model.values.ndim, "position")
    origin = [c - (spacing - step) / 2 for c, step in zip(centres, model.spacing, strict=True)]
    return Model(model.values, model.spacing, tuple(origin))


def check_cover(model: Model, grid: Grid, repeat_edges: bool) -> None:
    """Refuse a model that misses the grid, and warn of one that leaves much of it bare."""
    if model.axes != grid.axes:
        raise ValueError(f"the model is {len(model.axes)}-D, but the grid is {len(grid.axes)}-D")
    for index, axis in enumerate(grid.axes):
        line, (low, high) = grid.coordinates(axis), _edges(model, index)
        message = (
            f"the model spans {axis} = {low:g} to {high:g} m and the grid {line[0]:g} to "
            f"{line[-1]:g} m"
        )
        if high <= line[0] or low >= line[-1]:
            raise ValueError(f"{message}; set the grid's origin, or the medium's position")
        if not repeat_edges and max(low - line[0], line[-1] - high) > 2 * grid.spacing:
            warnings.warn(
                f"{message}, so the model's edge is repeated; repeat_edges = true allows that",
                stacklevel=2,
            )


def parts_of_a_cell(models: Mapping[str, Model], grid: Grid) -> list[int]:
    """How many samples of the models a node's average takes, along each axis."""
    # An even number of parts meets the model's cells exactly, if its spacing divides the grid's.
    finest = np.min([model.spacing for model in models.values()], axis=0)
    return [2 * math.ceil(grid.spacing / step - 1e-6) for step in finest]


def averaged(models: Mapping[str, Model], grid: Grid) -> dict[str, np.ndarray]:
    """The models' averages over the cell round each node. Nodes beyond them repeat their edge."""
    if not models:
        return {}
    parts, fine = parts_of_a_cell(models, grid), {}
    for name, model in models.items():
        indices = []
        for index, axis in enumerate(grid.axes):
            low, high = _edges(model, index)
            half = min(grid.spacing, high - low) / 2
            centres = np.clip(grid.coordinates(axis), low + half, high - half)
            points = centres[:, None] + grid.spacing * (
                (np.arange(parts[index]) + 0.5) / parts[index] - 0.5
            )
            cells = ((points.ravel() - low) / model.spacing[index]).astype(int)
            indices.append(np.clip(cells, 0, model.values.shape[index] - 1))
        fine[name] = Model(model.values[np.ix_(*indices)], tuple(1 / n for n in parts))
    return {name: model.values for name, model in resample(fine, 1.0).items()}


def _edges(model: Model, index: int) -> tuple[float, float]:
    low = model.origin[index] - model.spacing[index] / 2
    return low, low + model.spacing[index] * model.values.shape[index]
