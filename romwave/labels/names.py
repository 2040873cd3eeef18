"""What the name and the attributes of an axis say about it.

An axis is known by the first word of its name, in any letter case, or by its attributes `axis`,
`positive`, `standard_name` and `long_name`. Forms such as `dim_x`, `xcoord` and `depths` count too.
Axes with other names take the places that are left, in order. Where a file has no named dimensions,
an attribute `axes`, `dims` or `dimensions` may name them, as in "x,z".

- z: `depth`, `z`, `sample`; or `elevation`, `height`, `altitude`, which grow upward.
- y: `y`, `northing`, `crossline`, `iline`. In 2-D it stands in for whichever of z and x is absent.
- x: `x`, `easting`, `inline`, `xline`, `distance`, `offset`, `cdp`, `trace`.
- time: `time`, `t`, `twt`, `sample`, or any axis in a unit of time.
- source: `source`, `shot`, `src`, `tx`.
- receiver: `receiver`, `channel`, `rec`, `rx`.

A unit is the attribute `units`, or the end of the name, as in `depth_km`. Line numbers are not
lengths. A `z` that does not say which way it points is depth if it rises and ends above zero, and
height, with a note, if it falls from zero or below. Any other needs the setting `vertical`.
"""

import re
from collections.abc import Mapping

from romwave.labels.array import Axis
from romwave.labels.units import is_unit

_UP = r"elev(ation)?s?|heights?|alt(itude)?s?|up"
_DOWN = r"depths?|tvd(ss)?|down"
_LETTER = r"[ni]?(?P<letter>%s)((?P=letter)|s|coords?|coordinates?|pos|axis|dim|grid)?"
_FILLER = r"dim(ension)?|coords?|coordinates?|axis|grid|nodes?|model|projection|n|num"
_TIME = r"n?t|times?|twt|samples?|ns"
# A line's number grows across it: so iline is y and xline is x, as in SEG-Y.
_IN_SPACE = {
    "z": rf"{_LETTER % 'z'}|{_DOWN}|{_UP}|twt|samples?",
    "y": rf"{_LETTER % 'y'}|north(ing)?|cross-?line|iline|lat(itude)?",
    "x": rf"{_LETTER % 'x'}|east(ing)?|in-?line|xline|lon(gitude)?|lateral|distance|position"
    r"|offset|cdp|cmp|traces?",
}
_IN_RECORD = {
    "time": _TIME,
    "source": r"sources?|src|shots?|tx|transmitters?|emitters?|ffid",
    "receiver": r"receivers?|rec|rcv|rx|channels?|geophones?|hydrophones?|offsets?",
    "trace": r"traces?",
    "component": r"components?",
}
_COUNTERS = r"[ix]line|in-?line|cross-?line|cdp|cmp|traces?|index"


def direction(axis: Axis) -> str | None:
    """The "z", "y" or "x" along which an axis runs, if it says."""
    if str(axis.attrs.get("positive", "")).lower() in ("up", "down"):
        return "z"
    stated = str(axis.attrs.get("axis", "")).lower()
    return stated if stated in _IN_SPACE else _match(axis, _IN_SPACE)


def role(axis: Axis) -> str | None:
    """What an axis of traces counts, if it says: "time", "source", "receiver" and so on."""
    timed = str(axis.attrs.get("axis", "")).lower() == "t" or is_unit(unit(axis), "time")
    return "time" if timed else _match(axis, _IN_RECORD)


def points_up(axis: Axis, vertical: str | None = None) -> bool | None:
    """Whether a vertical coordinate is a height, by the setting or its labels; None if unsaid."""
    if vertical is not None:
        return is_elevation(vertical)
    stated = str(axis.attrs.get("positive", "")).lower()
    found = stated if stated in ("up", "down") else _match(axis, {"up": _UP, "down": _DOWN}, True)
    return None if found is None else found == "up"


def is_elevation(vertical: str | None) -> bool:
    """Whether the setting `vertical` says that a coordinate grows upward."""
    if vertical is not None and vertical.lower() not in ("depth", "elevation"):
        raise ValueError(f"vertical must be 'elevation' or 'depth', not {vertical!r}")
    return vertical is not None and vertical.lower() == "elevation"


def unit(axis: Axis) -> str:
    """The unit of an axis, which may stand in its name, as in "depth_km" or "Time (ms)"."""
    last = [word for word in _words(axis.name)[1:][-1:] if word != "in"]
    named = [word for word in last if is_unit(word, "length") or is_unit(word, "time")]
    return axis.unit.partition(" since ")[0] or "".join(named)


def is_counter(axis: Axis) -> bool:
    """Whether the coordinates number lines or traces, and so are not lengths."""
    return not unit(axis) and any(re.fullmatch(_COUNTERS, word) for word in _words(axis.name))


def _words(label: object) -> list[str]:
    spaced = re.sub(r"(?<=[a-z]{3})(?=[A-Z])", " ", str(label))  # as in "sourceIndex"
    return re.findall(r"[^\s_()\[\],/]+", spaced.lower().replace("cross line", "crossline"))


def _match(axis: Axis, patterns: Mapping[str, str], anywhere: bool = False) -> str | None:
    """The key whose pattern fits the first telling word of the axis's name, or of another label."""
    others = (axis.attrs.get(key, "") for key in ("standard_name", "long_name", "dimension"))
    for label in (axis.name, *others):
        words = [word for word in _words(label) if not re.fullmatch(_FILLER, word)]
        for word in words[: None if anywhere else 1]:
            for key, pattern in patterns.items():
                if re.fullmatch(pattern, word):
                    return key
    return None
