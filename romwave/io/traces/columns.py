"""Traces as columns of text: which column is time, and what the title says of the sampling.

A column that is headed as time, or a first one that only rises, is the time axis or counts the
samples. Without times, a title may give the sample interval with its unit, as in "Sampling rate: 1
kHz", "Measurement frequency (Hz): 1000" or "dt = 0.25 ms", and a note quotes it. Positions in a
title are not read.
"""

import re
from pathlib import PurePosixPath

import numpy as np

from romwave.io.formats.table import Matrix, parse_matrix
from romwave.io.source import Source
from romwave.io.text import text_in
from romwave.io.traces.draft import Draft, TraceSettings, last_number
from romwave.labels import names
from romwave.labels.array import Axis
from romwave.labels.record import clock
from romwave.labels.units import is_unit, to_si, unit_factor

_UNIT = r"[^\W\d]+(?:/s)?"
_SAMPLING = re.compile(
    r"(?<![^\W_])(?:(?:sampl(?:e|ing)|measurement|acquisition|recording)"
    r"[ _-]?(?:rate|frequency|freq)"
    r"|sampl(?:e|ing)[ _-]?(?:interval|period|step|spacing)|time[ _-]?(?:step|increment)"
    r"|sampled (?:at|every)|delta[ _-]?t|dt|fs)\.?"
    rf"(?:\s*[(\[]({_UNIT})[)\]]|(?:_| in )({_UNIT}))?[ \t:=,;\"]+"
    rf"(\d+(?:[.,' ]\d+)*(?:e[-+]?\d+)?)[ \t,;\"]*({_UNIT})?",
    re.IGNORECASE,
)
_PER_SECOND = ("sps", "samples/s")
_COUNTER = re.compile(r"#|n|no\.?|nr\.?|index|samples?(?:[ _]?(?:no\.?|number|index))?", re.I)


def draft_from_columns(source: Source, settings: TraceSettings) -> Draft:
    """One shot, with a column for each channel."""
    matrix = parse_matrix(text_in(source, settings.encoding), settings.decimal)
    notes: list[str] = []
    interval = settings.interval or _stated_interval(matrix.title, notes)
    traces, start = np.ones(matrix.values.shape[1], bool), 0.0
    for column in range(len(traces)):
        axis = _axis(matrix, column, leading=column < 2 and not traces[:column].any())
        if axis is None or traces.sum() == 1:
            continue
        traces[column] = False
        counts = not names.unit(axis) and axis.step == 1 and axis.first in (0, 1)
        if _COUNTER.fullmatch(axis.name) or (counts and names.role(axis) != "time"):
            notes.append(f"column {column + 1} counts the samples, and is not a trace")
            continue
        notes.append(f"column {column + 1} is taken as time")
        if is_unit(names.unit(axis), "time") and settings.interval is None:
            interval = None
        start, interval = clock(axis, interval, notes)
    samples = matrix.values.T[traces]
    if len(samples) > samples.shape[1]:
        notes.append("each column is taken as a trace, though there are more columns than rows")
    draft = Draft(samples, interval, start, notes=notes)
    named = last_number(PurePosixPath(source.name).stem)
    draft.numbers = {"channel": np.arange(len(samples)) + 1, "name": np.full(len(samples), named)}
    return draft


def _axis(matrix: Matrix, column: int, *, leading: bool) -> Axis | None:
    """A column that is headed as time and only rises. Of a `leading` one, either is enough."""
    values = matrix.values[:, column]
    axis = Axis(matrix.headings[column], unit=matrix.units[column])
    timed = names.role(axis) == "time" and not re.search(r"\d", axis.name)
    rises = len(values) > 3 and (values[1:] > values[:-1]).all()
    if (timed and rises) or (leading and (timed or rises)):
        return Axis.through(axis.name, values, {"units": axis.unit})
    return None


def _stated_interval(title: str, notes: list[str]) -> float | None:
    """The sample interval, if the title gives one, or a rate, with its unit."""
    found = {}
    for match in _SAMPLING.finditer(title):
        number, unit = re.sub("[' ]", "", match[3]), match[1] or match[2] or match[4] or ""
        if re.fullmatch(r"[1-9]\d{0,2},\d{3}|.*[.,].*[.,].*", number):
            continue  # The mark may be for thousands.
        value = float(number.replace(",", "."))
        if not 0 < value < np.inf:
            continue
        if is_unit(unit, "time"):
            found[to_si(value, unit_factor(unit, "time"))] = match[0]
        elif unit.lower() in _PER_SECOND or is_unit(unit, "frequency"):
            hertz = 1 if unit.lower() in _PER_SECOND else unit_factor(unit, "frequency")
            found[1 / (value * hertz)] = match[0]
    if not found or max(found) > 1.001 * min(found):
        return None
    interval, words = next(iter(found.items()))
    quoted = words.strip(' \t,;"')
    notes.append(f"the sample interval is taken as {interval:g} s, from the title's {quoted!r}")
    return interval
