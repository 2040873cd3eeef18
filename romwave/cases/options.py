"""The tables `[inversion]` and `[[runs]]`: the options of `Inversion`.

`strategy` is "adaptive" or "schedule", and `seconds` is the former's budget of time. A basis, a
penalty or an optimiser is a table with a `kind` and that object's arguments, as in
`{ kind = "splines", spacing = "50 m" }`, or the kind alone. `basis` may name one for each
parameter, as in `{ speed = "splines", density = "pixels" }`. `penalty` may be a list, and `[]` is
none. The kinds, with their keys, are:

- bases: `hats` (the default), `splines` and `gaussians`, with `spacing` and `number`; and `pixels`;
- penalties: `total-variation` and `compaction`, with `strength`, `weight`, `joint`, `smoothing`,
  `clear` and `trend`; `smoothness`, with `strength`; `bedding`, with a required `radius`, and
  `strength`; `anchor`; `tikhonov`, with `fraction` and `weight`; and `link`, with `rule`,
  `strength` and `tolerance`;
- optimisers: `gauss-newton` (the default), with the arguments of `GaussNewton`; `adam` and `sgd`,
  with a required `learning_rate`; and `lbfgs`, with `memory_size`.

With no `[[runs]]`, a case with `inversion.objective` has one run, named after it. One with a
`[recording]` has one with the defaults, named ROM or FWI after what leads. A survey with
`receivers` has FWI, and any other has ROM and FWI.

On data matrices, `objective = "rom"` is the ROM alone, with no FWI to finish. The built-in cases
take the default strategy, except in the runs called "ROM as published".
"""

import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal

import optax
import pydantic
from pydantic import BeforeValidator

from romwave._limits import ITERATIONS, KEPT_STEPS, STAGES
from romwave.cases.values import (
    Amount,
    Axis,
    Count,
    Folded,
    Frequency,
    Lengths,
    Number,
    Positive,
    Region,
    Several,
    Size,
    Table,
    Time,
    Whole,
    Word,
    at_most,
    by_kind,
    choice,
    fold,
    folded_keys,
    in_unit,
    open_ends,
    unknown,
    within,
)
from romwave.inverse.objectives.naming import OBJECTIVES
from romwave.inverse.optimisers.gauss_newton import GaussNewton
from romwave.inverse.parameters.basis import Gaussians, Hats, Pixels, Splines
from romwave.inverse.priors.base import Tikhonov
from romwave.inverse.priors.bedding import Bedding
from romwave.inverse.priors.choosing import stated
from romwave.inverse.priors.known import Known
from romwave.inverse.priors.links import Anchor, Link
from romwave.inverse.priors.variation import Compaction, Smoothness, TotalVariation

_MAKERS: dict[str, Any] = {
    "hats": Hats,
    "splines": Splines,
    "gaussians": Gaussians,
    "pixels": Pixels,
    "total_variation": TotalVariation,
    "compaction": Compaction,
    "smoothness": Smoothness,
    "known": Known,
    "bedding": Bedding,
    "anchor": Anchor,
    "tikhonov": Tikhonov,
    "link": Link,
    "gauss_newton": GaussNewton,
    "adam": optax.adam,
    "sgd": optax.sgd,
    "lbfgs": optax.lbfgs,
}
_TAKEN = ("data", "truth", "start", "summary", "figure")  # the other files of an output folder


class Part(Table):
    """A basis, a penalty or an optimiser. Its keys are the arguments of the library's object."""

    kind: str

    def build(self) -> Any:
        """The object."""
        return _MAKERS[self.kind](**self.given("kind"))


class BasisPart(Part):
    """Hats, splines or Gaussians."""

    spacing: Size | Annotated[dict[Axis, Size], Folded] | None = None
    number: Annotated[dict[Axis, Count], Folded] | None = None


class VariationPart(Part):
    """Total variation, or its form for sediments."""

    strength: Number | None = None
    weight: Number | None = None
    joint: bool | None = None
    smoothing: Number | None = None
    clear: Number | None = None
    trend: Number | None = None


class SmoothnessPart(Part):
    """The penalty on squared differences."""

    strength: Number | None = None


class KnownPart(Part):
    """A parameter's values at some places."""

    parameter: Word
    values: Annotated[list[Amount], Several]
    z: Lengths
    x: Lengths
    y: Lengths | None = None
    spread: Number | None = None

    def in_units(self, units: Mapping[str, str]) -> "KnownPart":
        """With its values as numbers, for a medium with these parameters."""
        if self.parameter not in units:
            raise unknown("parameter", self.parameter, units)
        values = [in_unit(value, units[self.parameter]) for value in self.values]
        return self.model_copy(update={"values": values})


class BeddingPart(Part):
    """The penalty along beds."""

    radius: Size
    strength: Number | None = None


class TikhonovPart(Part):
    """The paper's penalty."""

    fraction: Number | None = None
    weight: Number | None = None


class LinkPart(Part):
    """Gardner's rule, or exponents by parameter."""

    rule: Word | Annotated[dict[str, Number], Folded] | None = None
    strength: Number | None = None
    tolerance: Number | None = None


class NewtonPart(Part):
    """Gauss-Newton."""

    jacobian: Word | None = None
    solver: Word | None = None
    damping: Number | None = None
    smoothness: Number | None = None
    jacobian_dtype: Word | None = None
    cg_steps: Count | None = None
    reuse: Whole | None = None
    fraction: Number | None = None


class DescentPart(Part):
    """Adam or gradient descent."""

    learning_rate: Annotated[Number, Positive]


class LbfgsPart(Part):
    """L-BFGS."""

    memory_size: Annotated[Count, at_most(KEPT_STEPS)] | None = None


_BASES = {"hats": BasisPart, "splines": BasisPart, "gaussians": BasisPart, "pixels": Part}
_PENALTIES = {
    "total_variation": VariationPart,
    "compaction": VariationPart,
    "smoothness": SmoothnessPart,
    "bedding": BeddingPart,
    "anchor": Part,
    "tikhonov": TikhonovPart,
    "link": LinkPart,
}
_OPTIMISERS = {
    "gauss_newton": NewtonPart,
    "adam": DescentPart,
    "sgd": DescentPart,
    "lbfgs": LbfgsPart,
}


def _basis(table: Any) -> Any:
    """One basis, or one for each parameter."""
    table, pick = folded_keys(table), by_kind(_BASES, "hats")
    if isinstance(table, Mapping) and table and not table.keys() & BasisPart.model_fields.keys():
        return {name: pick(item) for name, item in table.items()}
    return pick(table)


def _prior(item: Any) -> Any:
    """A word, or a table of known values."""
    return item if isinstance(item, str) else by_kind({"known": KnownPart}, "known")(item)


Bounds = Annotated[tuple[Amount | None, Amount | None], BeforeValidator(open_ends)]
Floor = Annotated[Number, pydantic.Field(ge=0)]
Penalties = Annotated[list[Annotated[Any, BeforeValidator(by_kind(_PENALTIES))]], Several]


class Options(Table):
    """`[inversion]`. What is left out keeps the library's default."""

    objective: Annotated[list[Annotated[str, choice(*OBJECTIVES)]], Several] | None = None
    strategy: Annotated[str, choice("schedule", "adaptive")] | None = None
    iterations: Annotated[Count, at_most(ITERATIONS)] | None = None
    seconds: Annotated[Time, Positive] | None = None
    layers: Annotated[Count | list[Count] | None, at_most(STAGES)] = None
    bands: Annotated[list[Frequency], at_most(STAGES)] | None = None
    basis: Annotated[Any, BeforeValidator(_basis)] = None
    region: Region | None = None
    fixed: Annotated[list[Word], Several] | None = None
    free: Annotated[list[Word], Several] | None = None
    bounds: Annotated[dict[str, Bounds], Folded] | None = None
    logarithmic: bool | None = None
    floor: Floor | list[Floor] | None = None
    rank: Count | Annotated[Literal["auto"], BeforeValidator(fold)] | None = None
    grid_correction: bool | None = None
    penalty: Penalties | None = None
    prior: Annotated[list[Annotated[Any, BeforeValidator(_prior)]], Several] | None = None
    noise: Annotated[Number, pydantic.Field(ge=0, lt=1)] | None = None
    optimiser: Annotated[Any, BeforeValidator(by_kind(_OPTIMISERS, "gauss_newton"))] = None
    seed: Whole | None = None

    def build(self, units: Mapping[str, str]) -> dict[str, Any]:
        """The keyword arguments of `Inversion`, for a medium with these parameters."""
        options, bases = self.given("name"), self.basis if isinstance(self.basis, dict) else {}
        for name in (*(self.fixed or ()), *(self.free or ()), *(self.bounds or ()), *bases):
            if name not in units:
                raise unknown("parameter", name, units)
        for key in ("basis", "penalty", "optimiser"):
            if key in options:
                with within(key):
                    options[key] = _built(options[key])
        if self.prior is not None:
            with within("prior"):
                items = [x if isinstance(x, str) else x.in_units(units).build() for x in self.prior]
                stated(items)
            options["prior"] = items
        if self.bounds:
            with within("bounds"):
                options["bounds"] = {
                    name: tuple(None if end is None else in_unit(end, units[name]) for end in pair)
                    for name, pair in self.bounds.items()
                }
        return options


def _built(parts: Any) -> Any:
    if isinstance(parts, dict):
        return {name: part.build() for name, part in parts.items()}
    return [part.build() for part in parts] if isinstance(parts, list) else parts.build()


class Run(Options):
    """One of `[[runs]]`: a name, and the options in which it differs from `[inversion]`."""

    name: str

    @pydantic.field_validator("name")
    @classmethod
    def _names_a_file(cls, name: str) -> str:
        if not re.fullmatch(r"\w[\w +-]{0,59}", name) or fold(name) in _TAKEN:
            raise ValueError(
                f"{name!r} cannot name a file: use up to 60 letters, digits, spaces, + and -, "
                f"and none of {', '.join(_TAKEN)}"
            )
        return name

    @property
    def stem(self) -> str:
        """The name of its files."""
        return "-".join(self.name.lower().split())

    def over(self, shared: Options) -> "Run":
        """This run, with the shared options where it has none.

        A run that is named after an objective has that objective, unless it gives another.
        """
        named = {"objective": [fold(self.name)]} if fold(self.name) in OBJECTIVES else {}
        return self.model_copy(update=shared.given() | named | self.given())
