"""What all tables of a case file share: forgiving keys, values with units, and clear errors."""

import contextlib
import difflib
import math
import re
from collections.abc import Callable, Collection, Generator, Mapping
from typing import Annotated, Any

import pydantic
from pydantic import AfterValidator, BeforeValidator, Field

from romwave._limits import Limit
from romwave.io.units import parse_quantity


def fold(word: Any) -> Any:
    """A key or a choice, whatever its letter case and its word separator."""
    return "_".join(word.lower().replace("-", " ").split()) if isinstance(word, str) else word


def folded_keys(table: Any) -> Any:
    """A table with its keys folded."""
    if not isinstance(table, Mapping):
        return table
    folded = {}
    for key, value in table.items():
        if fold(key) in folded:
            raise ValueError(f"the key {fold(key)!r} is given twice")
        folded[fold(key)] = value
    return folded


def unknown(what: str, word: object, known: Collection[str]) -> ValueError:
    """The error for a word that is not known, with the nearest that is."""
    close = difflib.get_close_matches(str(word), known, 1)
    advice = f"did you mean {close[0]!r}?" if close else f"use one of {', '.join(known)}"
    return ValueError(f"unknown {what} {word!r}; {advice}")


@contextlib.contextmanager
def within(place: str) -> Generator[None]:
    """Put a place in the case file in front of complaints."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{place}: {error}") from error
    except OverflowError as error:
        raise ValueError(f"{place}: a value is too large to compute with") from error


class Table(pydantic.BaseModel):
    """A table of a case file."""

    model_config = pydantic.ConfigDict(extra="forbid", frozen=True, defer_build=True)

    @pydantic.model_validator(mode="before")
    @classmethod
    def _check_keys(cls, table: Any) -> Any:
        table = folded_keys(table)
        if isinstance(table, Mapping) and cls.model_config.get("extra") == "forbid":
            for key in table:
                if key not in cls.model_fields:
                    raise unknown("key", key, list(cls.model_fields))
        return table

    def given(self, *but: str) -> dict[str, Any]:
        """The keys that have a value, so that the library's defaults hold for the others."""
        return {key: value for key, value in self if value is not None and key not in but}


def quantity(value: Any, kind: str | None) -> float:
    """A number or a text such as "2.5 km", in SI units. Pure numbers have no `kind`."""
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        raise ValueError(
            f"expected a number{' or a text with a unit' if kind else ''}, not {value!r}"
        )
    if isinstance(value, str) and kind:
        return parse_quantity(value, kind)
    with contextlib.suppress(ValueError, OverflowError):
        if math.isfinite(float(value)):
            return float(value)
    raise ValueError(
        f"expected a finite number{'' if kind else ' with no unit'}, not {value!r:.60}"
    )


def whole(value: Any) -> Any:
    """A whole number in quotes as that number, and anything else as it is."""
    quoted = isinstance(value, str) and re.fullmatch(r"\s*[-+]?\d+(_\d+)*\s*", value)
    return int(value) if quoted else value


def in_unit(value: Any, unit: str) -> float:
    """The value of a medium's parameter, whose SI unit is `unit`."""
    kinds = {"m/s": "speed", "kg/m3": "density", "S/m": "conductivity", "rad": "angle"}
    return quantity(value, kinds.get(unit))


def measured(kind: str | None) -> BeforeValidator:
    """Takes a quantity of one kind."""
    return BeforeValidator(lambda value: quantity(value, kind))


def at_most(limit: Limit) -> BeforeValidator:
    """Takes a count, or a list of a length, within a limit."""

    def check(value: Any) -> Any:
        size = len(value) if isinstance(value, list | tuple) else whole(value)
        limit.check(size if isinstance(size, int) else 0, "it")
        return value

    return BeforeValidator(check)


def choice(*words: str) -> BeforeValidator:
    """Takes one of some words."""

    def check(word: Any) -> str:
        if fold(word) not in words:
            raise unknown("value", word, words)
        return fold(word)

    return BeforeValidator(check)


def by_kind(kinds: Mapping[str, type[Table]], default: str | None = None) -> Callable[[Any], Table]:
    """Takes a table whose key `kind` picks its class. The kind alone stands for a bare table."""

    def pick(table: Any) -> Table:
        table = {"kind": table} if isinstance(table, str) else folded_keys(table)
        if not isinstance(table, Mapping):
            raise ValueError(f"expected a table, not {table!r:.60}")
        kind = fold(table.get("kind", default))
        if kind is None:
            raise ValueError(f"the key 'kind' is missing; use one of {', '.join(kinds)}")
        if not isinstance(kind, str) or kind not in kinds:
            raise unknown("kind", kind, kinds)
        return kinds[kind].model_validate({**table, "kind": kind})

    return pick


def open_ends(pair: Any) -> Any:
    """A range [low, high], with None for an infinite end."""
    if not isinstance(pair, list | tuple) or len(pair) != 2:
        raise ValueError(f"expected a range [low, high], with inf for an open end, not {pair!r}")
    return [None if end in (math.inf, -math.inf) else end for end in pair]


def _rising(pair: tuple[Any, Any]) -> tuple[Any, Any]:
    if None not in pair and pair[0] > pair[1]:
        raise ValueError(f"a range runs from low to high, not from {pair[0]:g} to {pair[1]:g}")
    return pair


def _raw(value: Any) -> Any:
    if not isinstance(value, str):
        quantity(value, "speed")
    return value


Several = BeforeValidator(lambda value: value if isinstance(value, list | tuple) else [value])
Folded = BeforeValidator(folded_keys)
Positive = Field(gt=0)

Word = Annotated[str, BeforeValidator(fold)]
Axis = Annotated[str, choice("x", "y", "z")]
Count = Annotated[int, Field(ge=1, strict=True), BeforeValidator(whole)]
Whole = Annotated[int, Field(ge=0, strict=True), BeforeValidator(whole)]
Number = Annotated[float, measured(None)]
Length = Annotated[float, measured("length")]
Time = Annotated[float, measured("time")]
Frequency = Annotated[float, Positive, measured("frequency")]
Size = Annotated[float, Positive, measured("length")]
Lengths = Annotated[list[Length], Field(min_length=1), Several]
Range = Annotated[
    tuple[Length | None, Length | None], AfterValidator(_rising), BeforeValidator(open_ends)
]
Region = Annotated[dict[Axis, Range], Folded]
Amount = Annotated[float | str, BeforeValidator(_raw)]  # its unit is known once the physics is
