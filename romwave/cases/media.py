"""The tables `[grid]`, `[physics]`, `[truth]` and `[start]`, and the media that they describe.

The `kind` of physics is `acoustic`, `elastic`, `electromagnetic`, or a medium of your own. Each
parameter is a constant, a model file, or a depth profile such as
`{ z = [0, "2 km"], values = [1900, 2400] }`, which is linear between its depths and constant beyond
them.

`ground` is one z, or lists `x` and `z`. A profile's depths then count from it. The nodes above it
are a void, or for radar have a permittivity of 1. `shapes` are painted last, in turn.
"""

import inspect
import math
import warnings
from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
import pydantic

from romwave._limits import NODES, SHAPES
from romwave.cases.files import Files
from romwave.cases.models import Crop, ModelFile, averaged, check_cover, moved
from romwave.cases.shapes import AnyShape
from romwave.cases.values import (
    Amount,
    Count,
    Folded,
    Length,
    Lengths,
    Size,
    Table,
    Word,
    at_most,
    choice,
    fold,
    folded_keys,
    in_unit,
    unknown,
    within,
)
from romwave.grid.grid import ORDERS, REFINED_ORDER, Grid
from romwave.io.model import Model
from romwave.io.resampling import resample
from romwave.io.results import MEDIA, kind_named, media_kinds
from romwave.physics.medium import Medium
from romwave.suggest.ground import Ground, depths_under, with_air
from romwave.suggest.guess import Curve


class GridTable(Table):
    """`[grid]`."""

    shape: list[Count]
    spacing: Size
    origin: Lengths | None = None
    order: Count | None = None

    def build(self, refine: int = 1) -> Grid:
        """The grid, with each cell divided `refine` times along each axis."""
        shape = [(size - 1) * refine + 1 for size in self.shape]
        NODES.check(math.prod(shape), "it")
        options = self.given("shape", "spacing")
        if refine > 1 and self.order in ORDERS:
            options["order"] = min(self.order, REFINED_ORDER)
        return Grid(shape, self.spacing / refine, **options)


def _kind(word: Any) -> str:
    if fold(word) not in (kinds := media_kinds()):
        hint = "A medium of your own needs romwave --import FILE.py"
        raise ValueError(f"{unknown('value', word, kinds)}. {hint}")
    return fold(word)


class Physics(Table):
    """`[physics]`."""

    kind: Annotated[str, pydantic.BeforeValidator(_kind)] = "acoustic"
    walls: Word | Annotated[dict[str, Word], Folded] | None = None
    polarisation: Annotated[str, choice("tm", "te")] | None = None

    @pydantic.model_validator(mode="before")
    @classmethod
    def _kind_alone(cls, table: Any) -> Any:
        return {"kind": table} if isinstance(table, str) else table

    @property
    def units(self) -> Mapping[str, str]:
        """The parameters of this physics, with their units."""
        return {**kind_named(self.kind).units, **kind_named(self.kind)._extras()}

    def build(self, grid: Grid, parameters: Mapping[str, np.ndarray]) -> Medium:
        """A medium of this physics."""
        options = {"polarisation": self.polarisation.upper()} if self.polarisation else {}
        accepted = inspect.signature(kind_named(self.kind).__init__).parameters
        for name in options.keys() - accepted.keys():
            raise ValueError(f"{self.kind} waves have no {name}; remove it from [physics]")
        for name in self.units:
            needed = name not in accepted or accepted[name].default is inspect.Parameter.empty
            if name not in parameters and needed:
                raise ValueError(
                    f"{name} is missing; {self.kind} media have "
                    + ", ".join(kind_named(self.kind).units)
                )
        return kind_named(self.kind)(grid, **parameters, walls=self.walls, **options)


class Profile(Table):
    """Values at some depths: linear between them, and constant beyond."""

    z: Lengths
    values: list[Amount]

    def sample(self, depths: np.ndarray, unit: str) -> np.ndarray:
        """The values at some depths."""
        if len(self.z) != len(self.values) or np.any(np.diff(self.z) < 0):
            raise ValueError("a profile needs rising depths z, and one of its values for each")
        return np.interp(depths, self.z, [in_unit(v, unit) for v in self.values])


class Relief(Table):
    """Uneven ground: its z at some x, linear between them and level beyond."""

    x: Lengths
    z: Lengths

    @pydantic.model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(self.x) != len(self.z) or np.any(np.diff(self.x) < 0):
            raise ValueError("uneven ground needs rising x, and one z for each")
        return self


def _parameter(value: Any) -> Any:
    """A constant as it is, and a table as a profile or a model file."""
    if not isinstance(value, Mapping):
        return value
    value = folded_keys(value)
    return (Profile if value.keys() & {"z", "values"} else ModelFile).model_validate(value)


Parameter = Annotated[Any, pydantic.BeforeValidator(_parameter)]


class MediumTable(Table):
    """`[truth]` or `[start]`. Its other keys are the parameters of the physics."""

    model_config = pydantic.ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Parameter]  # pyright: ignore[reportIncompatibleVariableOverride]

    shapes: Annotated[list[AnyShape], at_most(SHAPES)] = pydantic.Field(default_factory=list)
    crop: Crop | None = None
    position: Lengths | None = None
    repeat_edges: bool = False
    subcells: Count = 1
    ground: Length | Relief | None = None

    @property
    def _ground(self) -> Ground:
        given = self.ground
        return Curve(np.array(given.x), np.array(given.z)) if isinstance(given, Relief) else given

    def read_models(self, physics: Physics, grid: Grid, files: Files) -> dict[str, Model]:
        """The parameters that come from files, cropped and in the grid's coordinates."""
        models = {}
        for name, value in _parameters(self, physics).items():
            if isinstance(value, ModelFile):
                with within(name):
                    model = (self.crop or Crop()).apply(value.read(name, files))
                    if self.position is not None:
                        model = moved(model, self.position, grid.spacing)
                    check_cover(model, grid, self.repeat_edges)
                models[name] = model
        if not models and (self.crop or self.position):
            raise ValueError("crop and position apply to model files, and none is named")
        return models

    def build(self, physics: Physics, grid: Grid, models: Mapping[str, Model]) -> Medium:
        """The medium: its background, then each shape in turn, and air above the ground."""
        arrays = averaged(models, grid)
        for name, value in _parameters(self, physics).items():
            unit = physics.units[name]
            with within(name):
                if isinstance(value, ModelFile):
                    low = -np.inf if value.min is None else in_unit(value.min, unit)
                    high = np.inf if value.max is None else in_unit(value.max, unit)
                    if low > high:
                        raise ValueError(f"min ({low:g}) is above max ({high:g})")
                    arrays[name] = np.clip(arrays[name], low, high)
                else:
                    arrays[name] = _sampled(value, depths_under(self._ground, grid), unit)
        medium = physics.build(grid, arrays)
        return with_air(self._painted(medium, physics) if self.shapes else medium, self._ground)

    def _painted(self, medium: Medium, physics: Physics) -> Medium:
        """The medium with its shapes, painted on parts of each cell and averaged over it."""
        parts, grid = self.subcells, self.divided(medium.grid)
        cell = np.ones((parts,) * len(grid.shape))
        arrays = {name: np.kron(values, cell) for name, values in medium.parameters.items()}
        for number, shape in enumerate(self.shapes, 1):
            with within(f"shape {number} ({shape.kind})"):
                inside, parameters = shape.inside(grid), _parameters(shape, physics)
                if not parameters:
                    raise ValueError(f"it sets nothing; give it {' or '.join(medium.units)}")
                if not inside.any():
                    warnings.warn(f"shape {number} ({shape.kind}) covers no node", stacklevel=2)
                for name, value in parameters.items():
                    if name not in arrays:
                        raise ValueError(f"it sets {name}, so give the background one too")
                    with within(name):
                        value = _sampled(
                            value, depths_under(self._ground, grid), physics.units[name]
                        )
                    arrays[name] = np.where(inside, value, arrays[name])
        if parts > 1:
            physics.build(grid, arrays)  # an average could hide an unphysical value
            fine = {name: Model(values, (1.0,) * cell.ndim) for name, values in arrays.items()}
            arrays = {name: model.values for name, model in resample(fine, float(parts)).items()}
        return medium.replace(**arrays)

    def divided(self, grid: Grid) -> Grid:
        """The centres of the parts of the cell round each node."""
        shape = [size * self.subcells for size in grid.shape]
        NODES.check(math.prod(shape), "subcells")
        spacing = grid.spacing / self.subcells
        origin = [first - (grid.spacing - spacing) / 2 for first in grid.origin]
        return Grid(shape, spacing, origin=origin, order=grid.order)


def _parameters(table: Table, physics: Physics) -> dict[str, Any]:
    for name in table.model_extra or {}:
        if name not in physics.units:
            error = unknown("key", name, [*physics.units, *type(table).model_fields])
            others = [kind for kind in MEDIA if name in Physics(kind=kind).units]
            hint = f" (it belongs to {others[0]} physics; this is {physics.kind})" if others else ""
            raise ValueError(f"{error}{hint}")
    return table.model_extra or {}


def _sampled(value: Any, depths: np.ndarray, unit: str) -> np.ndarray:
    if isinstance(value, Profile):
        return value.sample(depths, unit)
    return np.asarray(in_unit(value, unit))
