"""The meaning of SEG-Y and Seismic Unix headers, for recorded traces."""

from typing import IO, Any

import numpy as np

from romwave.io.guards import check_size
from romwave.io.recording import Draft, Recording
from romwave.io.segy import Segy, apply_scalar, choose_scalar, write_segy
from romwave.io.units import unit_factor

_POWERS_OF_TEN = (0, 1, 10, 100, 1000, 10000)
_DEAD_CODES = (2, 3)
_ANGULAR_UNITS = (2, 3, 4)
_RECEIVER_CODES = {"pressure": 11, "z": 12, "y": 13, "x": 14}
_SOURCE_CODES = {"pressure": -1, "z": 4, "y": 5, "x": 6}
_OWN_TEXT = "ROMWAVE TRACES"


def draft_from_segy(
    segy: Segy,
    *,
    sample_interval: float | None,
    length_unit: str | None,
    coordinate_scalar: int | None,
    vertical: str | None,
) -> Draft:
    """Apply the headers' scalars, units, delays and trace codes."""
    headers, layout = segy.headers, segy.layout
    draft = Draft(segy.samples, sample_interval or segy.interval / 1e6 or None)
    length = segy.samples.shape[1]
    if stale := set(headers["num_samples"].tolist()) - {0, length}:
        draft.notes.append(f"trace headers give {min(stale)} samples, but traces have {length}")
    intervals = set(headers["interval"].tolist()) - {0}
    if sample_interval is None and any(abs(value - segy.interval) >= 1 for value in intervals):
        listed = ", ".join(f"{value:g}" for value in sorted(intervals | {segy.interval})[:4])
        draft.doubts["sample_interval"] = (
            f"the headers give different sample intervals ({listed} us); set sample_interval"
        )
    draft.samples[np.isin(headers["trace_code"], _DEAD_CODES)] = 0
    metres = unit_factor(length_unit or ("ft" if layout.feet else "m"), "length")
    if layout.feet and length_unit is None:
        draft.notes.append("positions are converted from feet")
    scalar = coordinate_scalar
    if scalar is None:
        scalar = _usable(headers["coordinate_scalar"], "coordinate", draft)
    for name in ("source_x", "source_y", "receiver_x", "receiver_y"):
        draft.fields[name] = apply_scalar(headers[name], scalar) * metres
    for name, depth in _depths(segy, vertical, draft).items():
        draft.fields[name] = depth * metres
    if length_unit is None and np.isin(headers["coordinate_units"], _ANGULAR_UNITS).any():
        draft.doubts["length_unit"] = (
            "the headers say that coordinates are geographic angles; project them to metres, or "
            "set length_unit if they are lengths after all"
        )
    _check_scale(draft, coordinate_scalar is None and length_unit is None)
    _honour_delays(segy, draft)
    _components(segy, draft)
    return draft


def write_segy_traces(file: IO[bytes], recording: Recording) -> None:
    """Write the samples and the geometry, or refuse if the headers cannot hold the geometry."""
    r = recording
    places = np.stack([r.source_x, r.source_y, r.receiver_x, r.receiver_y])
    depths = np.stack([r.source_z, -r.receiver_z])
    gaps = [np.diff(np.unique(row.round(9))) for row in (*places, *depths)]
    smallest = max((gap.min() for gap in gaps if gap.size), default=1.0)
    scalar, (sx, sy, rx, ry) = _encode(places, 32, 0.01 * smallest, "positions")
    vertical, (depth, elevation) = _encode(depths, 32, 0.01 * smallest, "depths")
    delay = np.array([1e3 * r.start_time])
    time_scalar, delay = _encode(delay, 16, 0.01 * 1e3 * r.sample_interval, "start time")
    headers: dict[str, Any] = {
        "coordinate_scalar": scalar,
        "source_x": sx,
        "source_y": sy,
        "receiver_x": rx,
        "receiver_y": ry,
        "offset": np.rint(r.receiver_x - r.source_x),
        "elevation_scalar": vertical,
        "source_depth": depth,
        "receiver_elevation": elevation,
        "time_scalar": time_scalar,
        "delay": delay,
        "trace_code": 1,
    }
    if r.receiver_component is not None:
        headers["trace_code"] = np.array([_RECEIVER_CODES[c] for c in r.receiver_component])
    if r.source_component is not None:
        headers["source_type"] = np.array([_SOURCE_CODES[c] for c in r.source_component])
    shots = np.stack(np.broadcast_arrays(sx, sy, depth, headers.get("source_type", 0)))
    starts = np.r_[True, np.diff(shots).any(0)]
    headers["record"] = np.cumsum(starts)
    headers["channel"] = np.arange(len(starts)) - np.flatnonzero(starts)[headers["record"] - 1] + 1
    text = [
        _OWN_TEXT,
        "LENGTHS ARE IN METRES. SOURCE DEPTH: BYTES 49-52. RECEIVER ELEVATION: 41-44.",
        "A SOURCE TYPE OF -1 (BYTES 217-218) IS A PRESSURE SOURCE.",
    ]
    write_segy(file, r.samples, interval=1e6 * r.sample_interval, headers=headers, text=text)


def _encode(values: np.ndarray, bits: int, tolerance: float, what: str) -> tuple[int, np.ndarray]:
    scalar, integers = choose_scalar(values, bits)
    if np.abs(apply_scalar(integers, scalar) - values).max() > tolerance:
        raise ValueError(f"SEG-Y headers are too coarse for the {what}; write netCDF (.nc) instead")
    return scalar, integers


def _usable(scalars: np.ndarray, kind: str, draft: Draft) -> np.ndarray:
    """Odd divisors are in real use. An odd multiplier is some other program's data."""
    odd = (scalars > 0) & ~np.isin(scalars, _POWERS_OF_TEN)
    if odd.any():
        remedy = "; set coordinate_scalar to apply it" * (kind == "coordinate")
        draft.notes.append(f"the non-standard {kind} scalar {scalars[odd][0]} is ignored{remedy}")
    return np.where(odd, 1, scalars)


def _depths(segy: Segy, vertical: str | None, draft: Draft) -> dict[str, np.ndarray]:
    if vertical not in (None, "elevation", "depth"):
        raise ValueError(f"vertical must be 'elevation' or 'depth', not {vertical!r}")
    scalar = _usable(segy.headers["elevation_scalar"], "elevation", draft)
    receiver, surface, buried = (
        apply_scalar(segy.headers[name], scalar)
        for name in ("receiver_elevation", "source_elevation", "source_depth")
    )
    if vertical is None and max(receiver.max(), surface.max()) > 0:
        # Some modelling programs put depths in the elevation fields, under a blank text header.
        modelled = segy.layout.text != "" and not segy.layout.text.strip(" \0@")
        as_depth = modelled and min(receiver.min(), surface.min()) >= 0 and not buried.any()
        vertical, other = ("depth", "elevation") if as_depth else ("elevation", "depth")
        draft.notes.append(
            f"the positive values in trace bytes 41-48 are read as {vertical}s; set vertical to "
            f"{other!r} if they are {other}s"
        )
    sign = 1.0 if vertical == "depth" else -1.0
    return {"source_z": buried + sign * surface, "receiver_z": 0.0 + sign * receiver}


def _check_scale(draft: Draft, unconfirmed: bool) -> None:
    """Note positions that are absent, or too far apart for any wave to join them in time."""
    fields = draft.fields
    if not any(values.any() for values in fields.values()):
        draft.notes.append("the headers give no positions; set sensors to a CSV file of them")
    elif unconfirmed and draft.sample_interval and fields["receiver_x"].any():
        offsets = np.hypot(*(fields[f"receiver_{a}"] - fields[f"source_{a}"] for a in "xy"))
        duration = draft.sample_interval * draft.samples.shape[1]
        if duration > 1e-3 and offsets.min() > 2e4 * duration:
            draft.notes.append(
                f"offsets of {offsets.min():g} m and more are implausible for a record of "
                f"{duration:g} s; check length_unit and coordinate_scalar"
            )


def _honour_delays(segy: Segy, draft: Draft) -> None:
    """Put traces that start at different times on one axis, padded with zeros."""
    scalar = segy.headers["time_scalar"]
    # Seismic Unix uses these bytes for something else, and old SEG-Y files for anything.
    valid = np.isin(np.abs(scalar), _POWERS_OF_TEN) & (segy.layout.start > 0)
    delays = apply_scalar(segy.headers["delay"], np.where(valid, scalar, 1)) / 1e3
    draft.start_time = float(delays.min())
    if draft.sample_interval is None or not np.ptp(delays):
        return
    shifts = (delays - draft.start_time) / draft.sample_interval
    span = f"traces start at different times, from {delays.min():g} to {delays.max():g} s"
    count, length = draft.samples.shape
    if np.abs(shifts - np.rint(shifts)).max() > 0.01 or shifts.max() > 10 * length:
        draft.doubts["start_time"] = f"{span}, off one time axis; set start_time to ignore that"
        return
    total = length + round(shifts.max())
    check_size([count, total], draft.samples.itemsize, "the set of delayed traces")
    padded = np.zeros((count, total), draft.samples.dtype)
    for row, trace, shift in zip(padded, draft.samples, np.rint(shifts).astype(int), strict=True):
        row[shift : shift + length] = trace
    draft.samples = padded
    draft.notes.append(f"{span}, and are padded with zeros")


def _components(segy: Segy, draft: Draft) -> None:
    sources = {code: "zyx"[(code - 1) % 3] for code in range(1, 10) if segy.layout.revision}
    if _OWN_TEXT in segy.layout.text:
        sources[_SOURCE_CODES["pressure"]] = "pressure"
    receivers = {code: name for name, code in _RECEIVER_CODES.items()}
    for field, header, names in (
        ("source_component", "source_type", sources),
        ("receiver_component", "trace_code", receivers),
    ):
        codes = segy.headers[header]
        known = np.isin(codes, list(names))
        dead = np.isin(segy.headers["trace_code"], _DEAD_CODES)
        if known.any() and (known | dead).all():
            filler = names[codes[known][0]]  # The code for "dead" takes the component's place.
            draft.fields[field] = np.array([names.get(code, filler) for code in codes.tolist()])
