"""Puts traces that start at different times on one axis, and keeps track of the padding.

A spline gives the samples that fall between their own. Padding, mutes and NaN at a trace's ends are
not `recorded`. A trace with a gap or NaN inside it is dead.
"""

import numpy as np

from romwave.io.guards import check_size
from romwave.io.traces.draft import Draft

_ON_AXIS = 0.01  # samples, by which a trace may be off the axis
_FARTHEST = 10  # lengths of a trace, beyond which start times are not one record's


def mark_gaps(draft: Draft) -> None:
    """NaN at the ends of a trace is padding. Any other, or infinity, makes the trace dead."""
    if np.isfinite(draft.samples).all():
        return
    numbers = ~np.isnan(draft.samples)
    begun, unended = (np.logical_or.accumulate(x, axis=1) for x in (numbers, numbers[:, ::-1]))
    draft.mute(~(begun & unended[:, ::-1]) & numbers.any(axis=1, keepdims=True))
    if (broken := ~np.isfinite(draft.samples).all(axis=1)).any():
        draft.samples[broken] = 0
        draft.notes.append(
            f"{broken.sum()} traces hold gaps, NaN or infinity, and are taken as dead"
        )


def align(draft: Draft) -> None:
    """Give the draft one start time, that of its earliest live trace."""
    starts, live = draft.starts, draft.samples.any(axis=1)
    first = draft.start_time = float((starts[live] if live.any() else starts).min())
    if draft.sample_interval is None:
        return
    shifts = np.where(live, starts - first, 0) / draft.sample_interval
    span = f"traces start at different times, from {first:g} to {starts[shifts.argmax()]:g} s"
    if shifts.max() > _FARTHEST * draft.samples.shape[1]:
        draft.doubts["start_time"] = f"{span}, off one time axis; set start_time to ignore that"
    elif shifts.max() > _ON_AXIS:
        shifts = np.where(np.abs(shifts - np.rint(shifts)) <= _ON_AXIS, np.rint(shifts), shifts)
        _delay(draft, shifts)
        between = "interpolated onto" if (shifts % 1).any() else "put on"
        draft.notes.append(f"{span}, and are {between} one axis")
    if draft.recorded is not None and not draft.recorded.all():
        partial = np.count_nonzero(~draft.recorded.all(axis=1))
        draft.notes.append(f"{partial} traces are padded or muted, and those zeros are not data")


def _delay(draft: Draft, shifts: np.ndarray) -> None:
    """Move each trace later by so many samples. Nothing is extrapolated."""
    count, length = draft.samples.shape
    shape = count, length + int(shifts.max())
    check_size(shape, draft.samples.itemsize, "the set of delayed traces")
    known = np.ones((count, length), bool) if draft.recorded is None else draft.recorded
    samples, recorded = np.zeros(shape, draft.samples.dtype), np.zeros(shape, bool)
    for shift in np.unique(shifts):
        rows, start = shifts == shift, int(np.ceil(shift))
        values, valid = draft.samples[rows], known[rows]
        if start != shift:
            values, valid = _between(values, start - shift), valid[:, 1:] & valid[:, :-1]
        place = rows, slice(start, start + valid.shape[1])
        samples[place], recorded[place] = values * valid, valid
    draft.samples, draft.recorded = samples, recorded


def _between(traces: np.ndarray, fraction: float) -> np.ndarray:
    """The values that lie this fraction of the way from each sample to the next."""
    from scipy.interpolate import make_interp_spline

    nodes = np.arange(traces.shape[1])
    spline = make_interp_spline(nodes, traces, k=min(7, len(nodes) - 1), axis=1)
    return spline(nodes[:-1] + fraction)
