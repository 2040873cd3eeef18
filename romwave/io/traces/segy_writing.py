"""Writes a recording as SEG-Y.

It keeps samples in single precision, times, positions and components, and padding as delays and
mutes. It is revision 1, which ObsPy opens, and segyio with `ignore_geometry=True`. It is revision 2
where the sample interval is not a whole number of microseconds up to 32,767, as with ultrasound, or
the count is above 65,535. Those two libraries read only the short fields, so a warning says what
they will get wrong.

Positions are kept to 0.1 mm at best. If that would move a sensor by more than 1 % of the smallest
gap between sensors, the write is refused.
"""

import math
from typing import IO, Any

import numpy as np

from romwave.io.formats.segy import apply_scalar, choose_scalar, short_interval, write_segy
from romwave.io.traces.segy import OWN_TEXT, PRESSURE_SOURCE
from romwave.survey.recording import STRAIN_FIELDS, Recording

_RECEIVER_CODES = {"pressure": 11, "z": 12, "y": 13, "x": 14}
_SOURCE_CODES = {"pressure": PRESSURE_SOURCE, "z": 4, "y": 5, "x": 6}
_FIELD_UNITS = {-1: "ms", 0: "us", 1: "ns", 2: "ps"}


def write_segy_traces(file: IO[bytes], recording: Recording) -> list[str]:
    """Write the traces, and return what other programs will get wrong.

    Geometry that the headers cannot hold is refused.
    """
    r = recording
    if any(getattr(r, name) is not None for name in STRAIN_FIELDS):
        raise ValueError("SEG-Y has no field for a moment tensor or a gauge; write netCDF (.nc)")
    places = np.stack([r.source_x, r.source_y, r.receiver_x, r.receiver_y])
    depths = np.stack([r.source_z, -r.receiver_z])
    gaps = [np.diff(np.unique(row.round(9))) for row in (*places, *depths)]
    smallest = max((gap.min() for gap in gaps if gap.size), default=1.0)
    scalar, (sx, sy, rx, ry) = _encode(places, 32, 0.01 * smallest, "positions")
    vertical, (depth, elevation) = _encode(depths, 32, 0.01 * smallest, "depths")
    start = np.array(1e3 * r.start_time)
    time_scalar, delay = choose_scalar(start, 16) if abs(start) < 2**15 - 1 else (1, np.array(0))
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
        OWN_TEXT,
        "LENGTHS ARE IN METRES. SOURCE DEPTH: BYTES 49-52. RECEIVER ELEVATION: 41-44.",
        "A SOURCE TYPE OF -1 (BYTES 217-218) IS A PRESSURE SOURCE.",
    ]
    limits, interval = [], 1e6 * r.sample_interval
    short, power = short_interval(interval)
    if power or not math.isclose(short, interval, rel_tol=1e-9):
        unit = _FIELD_UNITS.get(power, f"units of {1e-6 / 1e3**power:g} s")
        text.append(f"THE SHORT SAMPLE INTERVALS ARE IN {unit.upper()}. BYTES 3273-3280 ARE EXACT.")
        limits.append(
            f"SEG-Y's short field cannot hold a sample interval of {r.sample_interval:g} s, so it "
            f"has {short} {unit}, which segyio and ObsPy read as {short / 1e6:g} s"
        )
    samples, found = r.samples, float(apply_scalar(delay, time_scalar))
    if r.recorded is not None:
        samples, times = _without_padding(r, r.recorded)
        headers |= times
    elif not math.isclose(found, start, rel_tol=1e-12):
        text.append(f"START TIME: {float(r.start_time)!r} S, FOR A DELAY OF {delay}")
        if abs(found - start) > 10 * r.sample_interval:  # a hundredth of a sample, in ms
            limits.append(f"other programs will find a start time of {found / 1e3:g} s")
    return limits + write_segy(file, samples, interval=interval, headers=headers, text=text)


def _without_padding(r: Recording, recorded: np.ndarray) -> tuple[np.ndarray, dict[str, Any]]:
    """Each trace from its own delay on, and the headers that say so. Other padding is a mute."""
    total, recorded = recorded.shape[1], recorded | ~recorded.any(axis=1, keepdims=True)
    first, end = recorded.argmax(axis=1), total - recorded[:, ::-1].argmax(axis=1)
    index = first[:, None] + np.arange((end - first).max())
    samples, kept = (
        np.take_along_axis(x, index.clip(max=total - 1), 1) for x in (r.samples, recorded)
    )
    absent = ~kept | (index >= total)
    if (np.count_nonzero(absent[:, 1:] & ~absent[:, :-1], axis=1) > 1).any():
        raise ValueError("SEG-Y has one mute a trace, too few for its gaps; write netCDF (.nc)")
    gap = first + absent.argmax(axis=1)
    times = r.start_time + r.sample_interval * np.array([first, gap, gap + absent.sum(axis=1)])
    times[1:] *= absent.any(axis=1)
    scalar, fields = _encode(1e3 * times, 16, 10 * r.sample_interval, "times of padded traces")
    headers = dict(zip(("delay", "mute_start", "mute_end"), fields, strict=True))
    return np.where(absent, 0, samples), headers | {"time_scalar": scalar}


def _encode(values: np.ndarray, bits: int, tolerance: float, what: str) -> tuple[int, np.ndarray]:
    scalar, integers = choose_scalar(values, bits)
    if np.abs(apply_scalar(integers, scalar) - values).max() > tolerance:
        raise ValueError(f"SEG-Y headers are too coarse for the {what}; write netCDF (.nc) instead")
    return scalar, integers
