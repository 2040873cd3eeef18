"""The meaning of SEG-Y and Seismic Unix headers: which traces are data, of what, and when.

Either byte order is read, but not traces of unequal length, or integers of 3 bytes.

Samples may be IBM floats, IEEE floats of 4 or 8 bytes, or integers of 1, 2, 4 or 8 bytes. The
positions and the interval in revision 2's first extension replace the short fields. By trace byte:

- 29-30, the trace code: 2 and 3 are dead, and left out if they have no position. 11 to 14 are
  pressure, z, y and x; 15 to 17 (rotated), 27 to 29 (electric) and 30 to 32 (both) are z, y and x.
  All others but 0, 1 and 25 are left out, with a note. Radial points away from the source, so
  radial and transverse traces behind a source change sign.
- 109-110 with the scalar 215-216, the delay: it is `start_time`, and follows a `sample_interval`
  that shows the unit to be ns or ps. Seismic Unix's `f1` stands in for a delay of zero.
- 111-114, the mute: the longest run of zeros at those times is not data.
- 115-116, the count of samples: this or the file header's, whichever divides the file into whole
  traces. Zeros beyond a trace's own count are padding.
- 117-118, the sample interval in microseconds. `sample_interval` is asked for if the headers
  disagree, the text mentions radar, or sound in water would cross all sensors within 1.5 samples.
- 169-170, the weighting factor: integer samples are divided by 2 to this power, with a note.
- 205-210, the transduction constant: it multiplies the samples, with a note.
- 217-218, the source type: vertical, crossline and inline are z, y and x. A vertical impulse among
  hydrophones is pressure.

A note names what is set but not applied: amplitude recovery such as AGC, polarity, gains, sums and
stacks, statics, lag times, filters, datums, water depths, an uncorrelated sweep, and extended text
headers.
"""

import collections
import dataclasses
import math
import re

import numpy as np

from romwave.io.formats.segy import Segy, apply_scalar
from romwave.io.traces.draft import Draft, TraceSettings
from romwave.io.traces.segy_notes import not_applied, of_count
from romwave.io.traces.segy_positions import POWERS_OF_TEN, read_positions

OWN_TEXT = "ROMWAVE TRACES"
PRESSURE_SOURCE = -1

_DEAD = (2, 3)
_PLAIN = (0, 1, 25)
_RECEIVERS = {11: "pressure", 12: "z", 13: "y", 14: "x", 27: "z", 28: "y", 29: "x"}
_TURNING = {16: "y", 17: "x", 31: "y", 32: "x"}  # transverse and radial
_ROTATED = {15: "z", 30: "z"} | _TURNING
_AUXILIARY = {4: "time break", 5: "uphole", 6: "sweep", 7: "timing", 8: "water break"}
_AUXILIARY |= dict.fromkeys((9, 10), "gun signature") | dict.fromkeys(range(18, 22), "vibrator")
_AIR_GUNS = 7  # the source type "distributed impulsive, vertical"
_RADAR = re.compile(r"\b(GPR|radar|pico-?sec\w*|nano-?sec\w*|[MG]Hz|pulseEKKO|GSSI|RAMAC)\b", re.I)
_WATER_SPEED = 1500.0


def draft_from_segy(segy: Segy, settings: TraceSettings) -> Draft:
    """Apply the headers' trace codes, scalars, units and delays."""
    notes: list[str] = []
    remarks = of_count(segy)
    segy, auxiliary = _data(segy, notes)
    remarks += not_applied(segy)
    if not settings.places:
        segy = _without_blanks(segy, notes)
    headers, own = segy.headers, OWN_TEXT in segy.layout.text
    wide = segy.wide("interval")
    interval = settings.interval or (float(wide.max()) or segy.interval) / 1e6 or None
    draft = Draft(segy.samples, interval, notes=notes, auxiliary=auxiliary)
    draft.numbers = {"shot": headers["record"], "channel": headers["channel"]}
    draft.samples[np.isin(headers["trace_code"], _DEAD)] = 0
    _weigh(segy, draft)
    read_positions(segy, draft, settings)
    if settings.interval is None and len(steps := np.unique(wide[wide > 0])) > 1:
        draft.doubts["sample_interval"] = _several_intervals(steps.tolist())
    elif settings.interval is None and not (segy.layout.exact or wide.any()):
        _check_interval(segy, draft, own)
    draft.start_time = _delays(segy, draft, own)
    _lengths(segy, draft)
    _mutes(segy, draft)
    _components(segy, draft, own)
    notes += remarks
    return draft


def _data(segy: Segy, notes: list[str]) -> tuple[Segy, bool]:
    """The file without its auxiliary traces, and whether it has no others."""
    codes = segy.headers["trace_code"]
    data = np.isin(codes, [*_PLAIN, *_RECEIVERS, *_ROTATED])
    other = ~data & ~np.isin(codes, _DEAD)
    counts = collections.Counter(_AUXILIARY.get(c, f"of code {c}") for c in codes[other].tolist())
    listed = ", ".join(f"{count} {kind}" for kind, count in counts.items())
    if not data.any():
        notes += [f"no trace is marked as data, so all are read: {listed}"] * bool(listed)
        return segy, bool(listed)
    notes += [f"traces that are not data are left out: {listed}"] * bool(listed)
    if np.isin(codes, list(_ROTATED)).any() and np.isin(codes, (13, 14, 28, 29)).any():
        other |= np.isin(codes, list(_ROTATED))
        notes.append("rotated components are left out, since the file has the unrotated ones too")
    return _without(segy, other), False


def _without_blanks(segy: Segy, notes: list[str]) -> Segy:
    """The file without dead traces whose positions were never filled in."""
    dead = np.isin(segy.headers["trace_code"], _DEAD)
    blank = np.zeros_like(dead)
    for end in ("source", "receiver"):
        zero = (segy.headers[f"{end}_x"] == 0) & (segy.headers[f"{end}_y"] == 0)
        blank |= dead & zero & (not zero[~dead].any() and not dead.all())
    if blank.any():
        notes.append(f"{blank.sum()} dead traces have no position, and are left out")
    return _without(segy, blank)


def _without(segy: Segy, others: np.ndarray) -> Segy:
    if not others.any():
        return segy
    return dataclasses.replace(segy, headers=segy.headers[~others], samples=segy.samples[~others])


def _weigh(segy: Segy, draft: Draft) -> None:
    """Apply the weighting factor, a power of two, to integers; then the transduction constant."""
    weights = segy.headers["weight"]
    if segy.layout.integers and weights.any() and np.abs(weights).max() <= 64:
        draft.samples *= 2.0 ** -weights[:, None]
        draft.notes.append("integer samples are scaled by their traces' weighting factors")
    mantissas, powers = segy.headers["transduction"], segy.headers["transduction_power"]
    if segy.layout.revision and mantissas.any() and np.abs(powers).max() <= 20:
        draft.samples *= np.where(mantissas == 0, 1, mantissas * 10.0**powers)[:, None]
        draft.notes.append("samples are multiplied by their traces' transduction constants")


def _lengths(segy: Segy, draft: Draft) -> None:
    """A trace whose header counts fewer samples is padded, if the rest are zeros."""
    counts, length = segy.headers["num_samples"], segy.samples.shape[1]
    if not (odd := (counts > 0) & (counts != length)).any():
        return
    beyond = np.arange(length) >= counts[:, None]
    padded = odd & (counts < length) & ~draft.samples.any(axis=1, where=beyond)
    draft.mute(beyond & padded[:, None])
    if (stale := counts[odd & ~padded]).size:
        draft.notes.append(f"trace headers give {stale.min()} samples, but traces have {length}")


def _mutes(segy: Segy, draft: Draft) -> None:
    """Programs differ in which mute time they set. The longest run of zeros at those is muted."""
    step, ends = draft.sample_interval, _seconds(segy, "mute_start", "mute_end")
    rows = np.flatnonzero(ends.any(axis=0) & draft.samples.any(axis=1))
    if not (step and rows.size):
        return
    absent = np.zeros(draft.samples.shape, bool)
    for row in rows:
        zero, (start, end) = draft.samples[row] == 0, ends[:, row]
        times, runs = draft.starts[row] + step * np.arange(len(zero)), np.cumsum(~zero)
        near = (times > start - 1.5 * step) & (times < max(start, end) + 1.5 * step)
        if (zero & near).any():
            absent[row] = zero & (runs == np.bincount(runs[zero & near]).argmax())
    draft.mute(absent)
    if idle := np.count_nonzero(~absent[rows].any(axis=1)):
        draft.notes.append(f"{idle} traces give mute times but hold no zeros there, and are kept")


def _seconds(segy: Segy, *names: str) -> np.ndarray:
    """Fields that count in milliseconds, with their scalar."""
    scalar = segy.headers["time_scalar"]
    # Seismic Unix uses these bytes for something else, and old SEG-Y files for anything.
    scalar = np.where(np.isin(np.abs(scalar), POWERS_OF_TEN) & (segy.layout.start > 0), scalar, 1)
    return np.array([apply_scalar(segy.headers[name], scalar) / 1e3 for name in names])


def _several_intervals(intervals: list[float]) -> str:
    listed = ", ".join(f"{value:g}" for value in intervals[:4])
    return f"the headers give different sample intervals ({listed} us); set sample_interval"


def _check_interval(segy: Segy, draft: Draft, own: bool) -> None:
    """Radar puts picoseconds in the field for microseconds, and ultrasound nanoseconds."""
    field, intervals = segy.interval, set(segy.headers["interval"].tolist()) - {0}
    if any(abs(value - field) >= 1 for value in intervals):
        draft.doubts["sample_interval"] = _several_intervals(sorted(intervals | {field}))
    if own or not field or "sample_interval" in draft.doubts:
        return
    ends = np.array([[draft.fields[f"{e}_{a}"] for a in "xyz"] for e in ("source", "receiver")])
    extent = math.hypot(*np.ptp(ends, axis=(0, 2))) if len(draft.samples) > 1 else 0.0
    crossing = extent / (_WATER_SPEED * field / 1e6) or math.inf  # in samples
    remedy = f"set sample_interval to '{field:g} ps' for radar, '{field:g} ns' or '{field:g} us'"
    if word := _RADAR.search(segy.layout.text):
        draft.doubts["sample_interval"] = (
            f"the text header mentions {word[0]!r}, so the sample interval may not be in "
            f"microseconds; {remedy}"
        )
    elif crossing < 1.5:
        draft.doubts["sample_interval"] = (
            f"the sensors span {extent:g} m, too little for a sample interval of {field:g} "
            f"microseconds; {remedy}"
        )
    elif crossing < 10:
        draft.notes.append(
            f"the sample interval is taken as {field:g} microseconds, which is long for sensors "
            f"that span {extent:g} m; set sample_interval if it is in picoseconds"
        )


def _delays(segy: Segy, draft: Draft, own: bool) -> np.ndarray:
    """Each trace's start time in seconds."""
    delay = segy.headers["delay"]
    exact = re.search(r"START TIME: ([-+.\de]+) S, FOR A DELAY OF (-?\d+)", segy.layout.text)
    if own and exact and (delay == int(exact[2])).all():
        return np.full(len(delay), float(exact[1]))
    d1, f1 = segy.grid[:2]
    if f1 and not delay.any() and math.isclose(d1, draft.sample_interval or 0, rel_tol=1e-3):
        draft.notes.append(f"the delay is zero, so f1 = {f1:g} s is taken as the start time")
        return np.full(len(delay), f1)
    (delays,) = _seconds(segy, "delay")
    for factor, unit in ((1e3, "microseconds"), (1e6, "nanoseconds")):
        stated = factor * 1e6 * (draft.sample_interval or 0)
        if delays.any() and math.isclose(stated, segy.interval, rel_tol=0.01):
            draft.notes.append(f"to match sample_interval, the delay is read in {unit}")
            return delays / factor
    return delays


def _components(segy: Segy, draft: Draft, own: bool) -> None:
    codes, fields = segy.headers["trace_code"], draft.fields
    receivers = [(_RECEIVERS | _ROTATED).get(code, "") for code in codes.tolist()]
    kinds = {code: "zyx"[(code - 1) % 3] for code in range(1, 10) if segy.layout.revision}
    kinds |= {PRESSURE_SOURCE: "pressure"} if own else {}
    types = segy.headers["source_type"]
    if not own and set(receivers) - {""} == {"pressure"} and np.isin(types, (4, _AIR_GUNS)).any():
        kinds = {code: "pressure" if code in (4, _AIR_GUNS) else k for code, k in kinds.items()}
        draft.notes.append("impulsive sources among hydrophones are taken as pressure sources")
    sources = [kinds.get(code, "") for code in types.tolist()]
    for name, labels in (("source_component", sources), ("receiver_component", receivers)):
        if any(labels):
            fields[name] = np.array(labels)
    if np.isin(codes, list(_ROTATED)).any():
        # Radial points away from the source, and so against the line on one side of it.
        offsets = np.array([fields[f"receiver_{a}"] - fields[f"source_{a}"] for a in "xy"])
        behind = np.isin(codes, list(_TURNING)) & (offsets[np.abs(offsets).sum(1).argmax()] < 0)
        draft.samples[behind] *= -1
        draft.notes.append(
            "radial, transverse and vertical traces are taken as x, y and z along the line"
            + f", so {behind.sum()} behind their sources change sign" * bool(behind.any())
        )
