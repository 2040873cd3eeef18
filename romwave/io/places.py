"""Places that a setting spells out: one, a list, or a first and a step."""

import dataclasses
import os
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from romwave.io.csv_files import Positions
from romwave.io.guards import FilePath
from romwave.io.units import parse_quantity
from romwave.labels.units import plain

Places = FilePath | Positions | float | Sequence[float | str] | np.ndarray | Mapping[str, Any]

_KEYS = {"x": "x", "first": "x", "y": "y", "z": "z", "depth": "z", "step": "step"}
_KEYS |= {"spacing": "step", "dx": "dx", "dy": "dy", "dz": "dz"}
_FORMS = "one place ('-10'), a first and a step ('0:2'), a list ('x=-10,-15,-20'), or a CSV file"


@dataclasses.dataclass(frozen=True)
class Spread:
    """Places as they were written, whose number only the traces tell.

    Attributes:
        setting: The name of the setting, for errors.
        points: [place, (x, y, z)]: all of them, or the first.
        step: (x, y, z) from each to the next, if they are not listed.
        pair: Whether two bare numbers were given, which may be a first and a step or two places.
    """

    setting: str
    points: np.ndarray
    step: np.ndarray | None = None
    pair: bool = False

    def at(self, index: np.ndarray, what: str) -> np.ndarray:
        """[trace, (x, y, z)], from the number of each trace's place, counted from zero."""
        count, points = int(index.max()) + 1, self.points
        if self.step is None and len(points) not in (1, count):
            raise ValueError(
                f"{self.setting} gives {len(points)} places, but there are {count} {what}; give "
                "one for each, or a first place and a step as in '0:2'"
            )
        if self.step is None:
            return points[index % len(points)]
        if self.pair and count == 2 and points[0, 0]:
            one, two = f"{points[0, 0]:g}", f"{self.step[0]:g}"
            raise ValueError(
                f"for two {what}, {self.setting} may be two places or a first and a step; write "
                f"'x={one},{two}' for the places, or '{one}:{two}' for the step"
            )
        return (points + index[:, None] * self.step).round(9) + 0.0


def names_table(value: object) -> bool:
    """Whether a setting is the name of a file, and does not spell places out."""
    if not isinstance(value, str):
        return isinstance(value, os.PathLike)
    spelt = re.match(r"[\s(\[{]*([-+]?\.?\d|\w+\s*=|[xyz]\s*:\s*[-+.]*\d)", plain(value), re.I)
    return not spelt or bool(re.search(r"[/\\]|\d_|\.[^\W\d]\w\w+$", value))


def parse_places(value: Any, setting: str, unit: str | None = None) -> Spread:
    """The places in a text, a number, a sequence or a mapping. `unit` is that of bare numbers."""
    try:
        return _spread(value, setting, unit)
    except ValueError as error:
        raise ValueError(f"{setting} = {value!r:.80}: {error}. It takes {_FORMS}") from None


def _spread(value: Any, setting: str, unit: str | None) -> Spread:
    entries = _entries(value)
    if bare := entries is None:
        entries = [("x", value)]
    given: dict[str, list[float]] = {}
    pair = False
    for word, entry in entries:
        if (key := _KEYS.get(str(word).lower())) is None:
            raise ValueError(f"{word!r} is not one of x, y, z and step")
        words, stepped = _words(entry)
        numbers = [_length(word, unit) for word in words]
        pair = bare and len(numbers) == 2 and not stepped and not isinstance(value, tuple)
        stepped = stepped or (bare and len(numbers) == 2)
        found = {key: numbers[:1], f"d{key}": numbers[1:]} if stepped else {key: numbers}
        if not numbers or any(len(found[k]) > 1 or stepped for k in {key} - {"x", "y", "z"}):
            raise ValueError(f"{word} needs one number, with a point for its decimals")
        if twice := found.keys() & given.keys():
            raise ValueError(f"{min(twice)} is given twice")
        given |= found
    named = [axis for axis in "xyz" if axis in given]
    if not named:
        raise ValueError("the first place is missing")
    if "step" in given:
        if given.keys() & {"dx", "dy", "dz"}:
            raise ValueError("the step is given twice")
        given[f"d{named[0]}"] = given["step"]
    lengths = {len(given[axis]) for axis in named} - {1}
    stepped = bool(given.keys() & {"dx", "dy", "dz"})
    if len(lengths) > 1 or (lengths and stepped):
        raise ValueError("lists must be of one length, and go with no step")
    points = np.column_stack(np.broadcast_arrays(*(given.get(axis, [0.0]) for axis in "xyz")))
    step = np.array([given.get(f"d{axis}", [0.0])[0] for axis in "xyz"])
    return Spread(setting, points, step if stepped else None, pair)


def _entries(value: Any) -> list[tuple[str, Any]] | None:
    """The keys and their values; None for bare numbers."""
    if isinstance(value, Mapping):
        return list(value.items())
    if not isinstance(value, str):
        return None
    pattern = r"(?<![\w.])([^\W\d]+)\s*=|(?<![\w.])([xyzXYZ]|step)\s*:"
    lead, *rest = re.split(pattern, plain(value).strip("{} "))
    named = [(a or b, text) for a, b, text in zip(rest[::3], rest[1::3], rest[2::3], strict=True)]
    return [("x", lead)] * bool(lead.strip(" ,;([")) + named if named else None


def _words(entry: Any) -> tuple[list[Any], bool]:
    """The numbers in a value, and whether they are a first and a step."""
    if not isinstance(entry, str):
        return list(entry) if np.iterable(entry) else [entry], False
    text = plain(entry).replace("\N{EN DASH}", "-").strip(" ,;()[]")
    if ":" in text:
        if text.count(":") > 1:
            raise ValueError("the traces say where the last place is, so leave it out")
        return text.split(":"), True
    # Beside another separator, a comma between digits can only be a decimal mark.
    comma = r",(?!\d)" if re.search(r";|\s[-+.\d]", text) else ","
    return [w for w in re.split(rf"\s*(?:;|{comma})\s*|\s+(?=[-+.\d])", text) if w], False


def _length(word: Any, unit: str | None) -> float:
    text = str(word).strip()
    bare = unit is not None and not text[-1:].isalpha()
    return parse_quantity(f"{text} {unit}" if bare else text, "length")
