"""The meaning of SEG-2's keywords.

All five sample formats are read, in both byte orders. Samples are multiplied by `DESCALING_FACTOR`
and divided by `STACK`. A trace starts at `DELAY` plus `SKEW`. Uphole and test traces are left out.
Positions come from `SOURCE_LOCATION` and `RECEIVER_LOCATION`, in `UNITS`, with a third value as the
elevation above `DATUM`. A note names what is set but not applied: `AMPLITUDE_RECOVERY`, `POLARITY`,
`FIXED_GAIN`, `STATIC_CORRECTIONS`, filters and array geometries.
"""

import collections
import math
import re
from collections.abc import Mapping
from pathlib import PurePosixPath

import numpy as np

from romwave.io.formats.seg2 import Seg2
from romwave.io.traces.draft import Draft, TraceSettings, last_number, stacked
from romwave.labels.names import is_elevation
from romwave.labels.units import is_unit, unit_factor

_DATA = ("SEISMIC_DATA", "RADAR_DATA", "DEAD", "")
_COMPONENTS = {"VERTICAL": "z", "SH_": "y", "SV_": "x", "HYDROPHONE": "pressure"}
_COMPONENTS |= {"X": "x", "Y": "y", "Z": "z"}
_IDLE = re.compile(r"\w+_FILTER|NOTCH_FREQUENCY|FIXED_GAIN|STATIC_CORRECTIONS|\w+_GEOMETRY")

Keywords = Mapping[str, str]


def draft_from_seg2(seg2: Seg2, name: str, settings: TraceSettings) -> Draft:
    """One shot, from the file called `name`."""
    kinds = [words.get("TRACE_TYPE", "").upper().replace(" ", "_") for words in seg2.keywords]
    data = [k for k, kind in enumerate(kinds) if kind in _DATA]
    kept = data or range(len(kinds))
    traces, keywords = [seg2.traces[k] for k in kept], [seg2.keywords[k] for k in kept]
    if not any(map(len, traces)):
        raise ValueError("the traces have no samples")
    samples, recorded = stacked([trace[None] for trace in traces])
    draft = Draft(samples, settings.interval, auxiliary=not data, recorded=recorded)
    if others := collections.Counter(kind for kind in kinds if kind not in _DATA):
        listed = ", ".join(f"{count} {kind}" for kind, count in others.items())
        draft.notes.append(
            f"traces that are not data are {'left out' if data else 'all'}: {listed}"
        )
    draft.samples[[kinds[k] == "DEAD" for k in kept]] = 0
    _amplitudes(draft, keywords)
    intervals = np.unique(_column(keywords, "SAMPLE_INTERVAL", 0.0))
    if settings.interval is None and len(intervals) > 1:
        listed = ", ".join(f"{value:g}" for value in intervals[:4])
        draft.doubts["sample_interval"] = (
            f"the traces have different sample intervals ({listed} s); set sample_interval"
        )
    draft.sample_interval = settings.interval or max(float(intervals[-1]), 0) or None
    skews = _column(keywords, "SKEW", 0.0)
    draft.start_time = _column(keywords, "DELAY", 0.0) + skews
    if skews.any():
        draft.notes.append("each trace's first sample lies at its DELAY plus its SKEW")
    if not settings.places:
        _positions(draft, keywords, settings)
    if any(labels := [_component(words) for words in keywords]):
        draft.fields["receiver_component"] = np.array(labels)
    draft.notes += _not_applied(keywords)
    named = last_number(PurePosixPath(name).stem)
    shots = [
        w.get("SHOT_SEQUENCE_NUMBER") or w.get("RAW_RECORD", "").split(".")[0] for w in keywords
    ]
    channels = [last_number(words.get("CHANNEL_NUMBER", "")) for words in keywords]
    draft.numbers = {
        "shot": np.array([last_number(shot) if shot else named for shot in shots]),
        "name": np.full(len(traces), named),
        "station": np.array([last_number(w.get("SOURCE_STATION_NUMBER", "")) for w in keywords]),
        "channel": np.array(channels if min(channels) > 0 else np.add(kept, 1)),
    }
    return draft


def _amplitudes(draft: Draft, keywords: list[dict[str, str]]) -> None:
    factors = _column(keywords, "DESCALING_FACTOR", 1.0)
    factors[factors == 0] = 1
    if (factors != 1).any():
        draft.samples *= factors[:, None]
        draft.notes.append("samples are multiplied by their DESCALING_FACTOR")
    stacks = _column(keywords, "STACK", 1.0).clip(1)
    if (stacks > 1).any():
        draft.samples /= stacks[:, None]
        listed = " or ".join(f"{stack:g}" for stack in np.unique(stacks))
        draft.notes.append(f"samples are divided by their STACK of {listed} shots")
    if reversed_ := sum(words.get("POLARITY", "").startswith("-") for words in keywords):
        draft.notes.append(f"{reversed_} traces have a POLARITY of -1, and are left as they are")


def _not_applied(keywords: list[dict[str, str]]) -> list[str]:
    """Notes of the keywords that tell what was done to the samples, which cannot be undone."""

    def stated(key: str) -> list[str]:
        values = dict.fromkeys(words.get(key, "").upper() for words in keywords)
        return [value for value in values if not re.fullmatch(r"NONE.*|[-+0.,\s]*", value)]

    notes = [
        f"AMPLITUDE_RECOVERY {value} is not undone; an inversion needs the true amplitudes"
        for value in stated("AMPLITUDE_RECOVERY")[:1]
    ]
    if "CDP_STACK" in stated("TRACE_SORT"):
        notes.append("TRACE_SORT says that traces are stacked over midpoints, and not as recorded")
    keys = dict.fromkeys(key for words in keywords for key in words if _IDLE.fullmatch(key))
    if all("DESCALING_FACTOR" in words for words in keywords):
        keys.pop("FIXED_GAIN", None)  # That factor includes it.
    if found := [key for key in keys if stated(key)]:
        notes.append(f"these keywords are not applied: {', '.join(found)}")
    return notes


def _positions(draft: Draft, keywords: list[dict[str, str]], settings: TraceSettings) -> None:
    """A location is a distance along the line, or x and y, or x, y and a height above DATUM."""
    ends = {
        end: [_numbers(words, f"{end.upper()}_LOCATION") for words in keywords]
        for end in ("source", "receiver")
    }
    places = {
        end: np.array([[*row, 0, 0, 0][:3] for row in rows], float) for end, rows in ends.items()
    }
    same = len(keywords) > 1 and not np.ptp(places["receiver"], axis=0).any()
    if not all(map(all, ends.values())) or (same and not np.any(list(places.values()))):
        if len(keywords) > 1:
            draft.doubts["sensors"] = (
                "the headers do not give the positions of both sources and receivers; set sensors "
                "to a CSV file of positions, with the shots' numbers in a column shot, or sources "
                "and receivers to places, as in '-10' and '0:2'"
            )
        return
    unit = settings.length_unit or keywords[0].get("UNITS", "")
    if not settings.length_unit and not is_unit(unit, "length"):
        draft.notes.append("positions have no unit, and are taken as metres")
        unit = "m"
    elif not settings.length_unit and unit_factor(unit, "length") != 1:
        draft.notes.append(f"positions are converted from {unit.lower()}")
    if settings.vertical is None and any(place[:, 2].any() for place in places.values()):
        draft.notes.append(
            "third coordinates are read as elevations; set vertical if they are depths"
        )
    signs = (1, 1, -1 if is_elevation(settings.vertical or "elevation") else 1)
    datums = np.outer(_column(keywords, "DATUM", 0.0), (0, 0, 1))
    if datums.any():
        draft.notes.append(
            "each trace's vertical coordinates count from the elevation in its DATUM"
        )
    for end, place in places.items():
        for axis, values in zip("xyz", (place * signs - datums).T, strict=True):
            draft.fields[f"{end}_{axis}"] = 0.0 + values * unit_factor(unit, "length")


def _component(words: Keywords) -> str:
    kind, way = (words.get(key, "").upper() for key in ("RECEIVER", "REGISTRATION_DIRECTION"))
    named = (c for start, c in _COMPONENTS.items() if len(start) > 1 and kind.startswith(start))
    return _COMPONENTS.get(way) or next(named, "")


def _numbers(words: Keywords, key: str) -> list[float]:
    """A keyword's values. Some recorders write them with the decimal comma of their locale."""
    try:
        values = [float(word.replace(",", ".")) for word in words.get(key, "").split()]
    except ValueError:
        values = [math.nan]
    if not all(map(math.isfinite, values)):
        raise ValueError(f"the keyword {key} has {words[key]!r:.40}, which is not a number")
    return values


def _column(keywords: list[dict[str, str]], key: str, default: float) -> np.ndarray:
    return np.array([[*_numbers(words, key), default][0] for words in keywords])
