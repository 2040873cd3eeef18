"""Chooses among the traces of a recording, by their numbers and their places."""

import difflib
import fnmatch
import math
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import PurePath
from typing import Any, Protocol, TypedDict

import numpy as np

from romwave._text import runs, span
from romwave.labels.units import plain
from romwave.survey.lines import Line

Numbers = int | str | Iterable[int | str]
Between = Sequence[float | None]

_ROUNDING = 1e-6  # metres or degrees, by which a range's ends are widened


class Choice(TypedDict, total=False):
    """The keys of `Recording.select`, which describes them."""

    file: Numbers | os.PathLike[str] | None
    shot: Numbers | None
    channel: Numbers | None
    line: int | None
    x: Between | None
    y: Between | None
    z: Between | None
    source_x: Between | None
    source_y: Between | None
    source_z: Between | None
    receiver_x: Between | None
    receiver_y: Between | None
    receiver_z: Between | None
    offset: Between | None
    angle: Between | None


class Labelled(Protocol):
    """What a choice needs of a recording, beside its coordinates."""

    @property
    def file(self) -> np.ndarray: ...
    @property
    def file_names(self) -> tuple[str, ...]: ...
    @property
    def lines(self) -> tuple[Line, ...]: ...


def choose(traces: Labelled, choice: Mapping[str, Any]) -> np.ndarray:
    """For each trace, whether it meets every key. An error says which key leaves none."""
    keys = list(Choice.__annotations__)
    for key in choice.keys() - set(keys):
        close = difflib.get_close_matches(key, keys, 1)
        advice = f"did you mean {close[0]!r}?" if close else f"use {', '.join(keys)}"
        raise ValueError(f"traces cannot be chosen by {key!r}; {advice}")
    kept, earlier = np.ones(len(traces.file), bool), []
    for key in (key for key in keys if choice.get(key) is not None):
        meets, present = _test(traces, key, choice[key], kept)
        if not (kept := kept & meets).any():
            among = f"those chosen by {' and '.join(earlier)} have" if earlier else "there are"
            among = "there are" if key == "line" else among
            raise ValueError(f"{key} = {choice[key]!r:.80} leaves no trace; {among} {present}")
        earlier.append(key)
    return kept


def _test(traces: Labelled, key: str, wanted: Any, kept: np.ndarray) -> tuple[np.ndarray, str]:
    """Which traces meet one key, and its values among those that are `kept`, in words."""
    if key == "file":
        return _in_files(traces, wanted, kept)
    if key == "line":
        lines = traces.lines
        found = [line.traces for line in lines if np.array_equal(line.number, wanted)]
        listed = ", ".join(map(repr, lines[:6])) + ", ..." * (len(lines) > 6)
        return found[0] if found else ~kept, listed or "no straight lines of receivers"
    if key in ("shot", "channel"):
        numbers = getattr(traces, key)
        return _among(numbers, wanted, key), f"{key}s {runs(numbers[kept])}"
    values, (low, high) = _measure(traces, key), _range(wanted, key)
    meets = (values.min(axis=0) >= low - _ROUNDING) & (values.max(axis=0) <= high + _ROUNDING)
    return meets, f"values of {span(values[:, kept])} {'degrees' if key == 'angle' else 'm'}"


def _measure(traces: Labelled, key: str) -> np.ndarray:
    """[value, trace]: all that must lie within the key's range."""
    if key in ("x", "y", "z"):
        return np.array([getattr(traces, f"{end}_{key}") for end in ("source", "receiver")])
    if key not in ("offset", "angle"):
        return getattr(traces, key)[None]
    dx, dy, dz = (np.diff(_measure(traces, axis), axis=0) for axis in "xyz")
    level = np.hypot(dx, dy)
    return np.hypot(level, dz) if key == "offset" else np.degrees(np.arctan2(np.abs(dz), level))


def _range(wanted: Any, key: str) -> tuple[float, float]:
    try:
        ends = zip(() if isinstance(wanted, str) else wanted, (-math.inf, math.inf), strict=True)
        low, high = (default if end is None else float(end) for end, default in ends)
    except (TypeError, ValueError):
        low = high = math.nan
    if not low <= high:
        raise ValueError(
            f"{key} must be a range (low, high) of numbers, with None for an open end, not "
            f"{wanted!r:.60}"
        )
    if key in ("offset", "angle") and -math.inf < low < 0 and low != -high:
        raise ValueError(f"{key} has no sign; give a range from 0 or more, not {wanted!r:.60}")
    return low, high


def _items(wanted: Any) -> list[Any]:
    single = isinstance(wanted, str | range) or not np.iterable(wanted)
    return [wanted] if single else list(wanted)


def _among(numbers: np.ndarray, wanted: Any, key: str) -> np.ndarray:
    """Whether each is one of some numbers, Python ranges, or texts such as "1-24, 30, 40-"."""
    unique, which = np.unique(numbers, return_inverse=True)
    meets = np.zeros(len(unique), bool)
    for item in _items(wanted):
        if isinstance(item, range):
            meets |= [number in item for number in unique.tolist()]
            continue
        text = re.sub(r"\s*(?:-|\u2013|\.\.|\bto\b)\s*", "-", plain(str(item)))
        for part in re.split(r"[\s,;]+", text.strip(",; ")):
            run = re.fullmatch(r"(\d{1,18})(?:\.0|(-)(\d{1,18})?)?", part)
            if run is None or int(run[3] or run[1]) < int(run[1]):
                raise ValueError(
                    f"{key} takes whole numbers and rising ranges, as in 7, [1, 5] or '1-24, 30', "
                    f"not {item!r:.60}"
                )
            last = int(run[3] or (unique[-1] if run[2] else run[1]))
            meets |= (unique >= int(run[1])) & (unique <= last)
    return meets[which]


def _in_files(traces: Labelled, wanted: Any, kept: np.ndarray) -> tuple[np.ndarray, str]:
    """A file goes by its number, its name or a pattern, in any letter case."""
    names, meets = dict(enumerate(traces.file_names, 1)), np.zeros(len(kept), bool)
    for item in _items(wanted):
        text = str(item).lower()
        name = PurePath(text).name
        found = [n for n, own in names.items() if name in (own.lower(), PurePath(own).stem.lower())]
        found = found or [n for n, own in names.items() if fnmatch.fnmatchcase(own.lower(), name)]
        if not isinstance(item, str | os.PathLike) or re.fullmatch(r"[-\d\s,;.]+", text):
            meets |= _among(traces.file, item, "file")
        elif found:
            meets |= np.isin(traces.file, found)
    present = np.unique(traces.file[kept]).tolist()
    if not names:
        return meets, f"files {runs(np.array(present))}, with no names"
    listed = ", ".join(f"{n} ({names.get(n)})" for n in present[:6])
    return meets, f"files {listed}{', ...' * (len(present) > 6)}"
