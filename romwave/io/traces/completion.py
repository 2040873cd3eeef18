"""Applies the settings to a draft of any format, and checks what results.

If only some traces name their component, the others are left out, with a note. They are kept if
there is one component and they stand elsewhere.
"""

import math

import numpy as np

from romwave.io.traces.alignment import align, mark_gaps
from romwave.io.traces.draft import Draft, TraceSettings
from romwave.io.traces.placing import place
from romwave.io.units import parse_quantity
from romwave.survey.recording import COMPONENT_FIELDS, COORDINATES, STRAIN_FIELDS, numbered


def complete(draft: Draft, settings: TraceSettings) -> Draft:
    """Apply the settings, and record a doubt for whatever is still missing."""
    draft.sample_interval = settings.interval or draft.sample_interval
    if draft.sample_interval is None or not 0 < draft.sample_interval < math.inf:
        draft.sample_interval = None
        cause = "the file gives no sample interval in a unit of time; set sample_interval"
        draft.doubts.setdefault("sample_interval", cause)
    mark_gaps(draft)
    align(draft)
    if settings.start_time is not None:
        draft.start_time = parse_quantity(settings.start_time, "time")
        draft.doubts.pop("start_time", None)
    if "axes" not in draft.doubts:
        _position(draft, settings)
    for name in COMPONENT_FIELDS:
        if name in draft.fields and (draft.fields[name] == "").any():
            _label_the_rest(draft, name)
    if draft.placed and any(draft.fields[name].any() for name in COORDINATES):
        _note_repeats(draft)
    if draft.placed:
        _number(draft)
    return draft


def _position(draft: Draft, settings: TraceSettings) -> None:
    if settings.places or settings.sources is not None:
        place(draft, settings)
        for name in ("length_unit", "vertical", "sensors"):
            draft.doubts.pop(name, None)
        return
    draft.notes += draft.position_notes
    if len(draft.samples) == 1:
        draft.fields = {name: np.zeros(1) for name in COORDINATES} | draft.fields
    elif not draft.placed:
        draft.doubts.setdefault(
            "sensors",
            "the file does not give the positions of its sensors; set pitch to the distance "
            "between the elements of a linear array, sensors to a CSV file of positions, or "
            "sources and receivers to places, as in '-10' and '0:2'",
        )


def _number(draft: Draft) -> None:
    """Label the traces with the instrument's numbers, where those tell shots and channels apart."""
    fields, numbers = draft.fields, draft.numbers
    files = numbers.get("file", np.zeros(len(draft.samples), int))
    if files.any():
        fields["file"] = files + 1
    fired = numbered(files, *(fields[f"source_{axis}"] for axis in "xyz"))
    shot, channel = numbers.get("shot"), numbers.get("channel")
    shot = fired if shot is None else shot
    own = shot.min() >= 0 and shot.any()
    own = own and numbered(shot, fired).max() == numbered(shot).max()
    fields.setdefault("shot", shot if own else fired)
    if channel is not None and channel.min() >= 0 and (np.ptp(channel) or "scan" in numbers):
        fields.setdefault("channel", channel)


def _label_the_rest(draft: Draft, name: str) -> None:
    """Traces without a component join the only one there is, unless they stand beside it."""
    labels, live = draft.fields[name], draft.samples.any(1)
    bare, kinds = (labels == "") & live, np.unique(labels[labels != ""])
    if not len(kinds):
        del draft.fields[name]
        return
    draft.fields[name] = np.where(labels == "", kinds[0], labels)
    if not bare.any():
        return
    pair = _kinds_of_trace(draft, COORDINATES) if draft.placed else np.zeros(len(labels))
    what = f"{bare.sum()} traces give no {name.replace('_', ' ')}, though others do, and are"
    if len(kinds) == 1 and not np.isin(pair[bare], pair[labels != ""]).any():
        draft.notes.append(f"{what} taken as {kinds[0]} too")
    else:
        draft.keep(~bare)
        draft.notes.append(f"{what} left out")


def _note_repeats(draft: Draft) -> None:
    kinds = _kinds_of_trace(draft, COORDINATES + COMPONENT_FIELDS + STRAIN_FIELDS)
    kinds = kinds[draft.samples.any(1)]
    if repeats := len(kinds) - len(np.unique(kinds)):
        draft.notes.append(
            f"{repeats} traces have the positions and components of another, and count as repeats"
        )


def _kinds_of_trace(draft: Draft, names: tuple[str, ...]) -> np.ndarray:
    """A number for each trace, which it shares with those that agree in the named fields."""
    fields = (draft.fields[name] for name in names if name in draft.fields)
    codes = [np.unique(x, axis=0, return_inverse=True)[1].ravel() for x in fields]
    return np.unique(np.stack(codes, 1), axis=0, return_inverse=True)[1].ravel()
