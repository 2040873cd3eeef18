"""Full and half matrix capture from ultrasonic arrays, in two MATLAB layouts.

- A struct `exp_data`, as in arim: `time_data` [time, trace]; `tx` and `rx`, counted from 1; `time`
  in s; and `array.el_xc`, `el_yc` and `el_zc` in m.
- A cell `data`, as in Synaptus: an array [time, receiver] for each transmitter; `fs` in MHz; `MWB`,
  the start in microseconds; and perhaps `fc`, `cp` and `signalMat`. It needs `pitch` or `sensors`.

`clip_level` is 127/128 for 8-bit data scaled to [-1, 1). Otherwise it is set where samples pile up
within 2 % of the peak.
"""

from collections.abc import Mapping

import numpy as np

from romwave.io.formats.container import as_floats
from romwave.io.formats.matlab import read_matlab
from romwave.io.source import Source
from romwave.io.traces.draft import Draft, TraceSettings
from romwave.labels.names import is_elevation
from romwave.labels.record import time_axis
from romwave.labels.units import unit_factor

_CELL_LAYOUT = ("data", "fs", "fc", "cp", "MWB", "signalMat")
_EIGHT_BIT_TOP = 127 / 128


def draft_from_matlab(source: Source, settings: TraceSettings) -> Draft:
    """Read the struct `exp_data` (Bristol's layout) or the cell `data` (Synaptus's layout)."""
    variable = settings.variable
    name = variable or "exp_data"
    arrays, names = read_matlab(source, {name, *_CELL_LAYOUT})
    if f"{name}/time_data" in arrays:
        prefix = name + "/"
        return _from_struct({k.removeprefix(prefix): v for k, v in arrays.items()}, settings)
    cell = arrays.get(variable or "data")
    if cell is not None and cell.ndim == 3:
        return _from_cell(cell, arrays)
    raise ValueError(
        "found neither a struct exp_data with the field time_data, nor a cell data with one "
        f"(time, receiver) array a transmitter; set variable to one of: {', '.join(names)}"
    )


def _from_struct(arrays: Mapping[str, np.ndarray], settings: TraceSettings) -> Draft:
    if missing := [name for name in ("tx", "rx", "time", "array/el_xc") if name not in arrays]:
        raise ValueError(f"the struct lacks the field {missing[0].replace('/', '.')}")
    samples = np.ascontiguousarray(as_floats(arrays["time_data"]).T)
    start, step = time_axis(arrays["time"])
    if samples.shape != (arrays["tx"].size, arrays["time"].size):
        raise ValueError(
            f"time_data is {samples.shape[::-1]}, but there are {arrays['time'].size} times and "
            f"{arrays['tx'].size} entries in tx"
        )
    draft = Draft(samples, step, start)
    x = arrays["array/el_xc"].astype(float).ravel()
    metres = unit_factor(settings.length_unit or "m", "length")
    scales = {"x": metres, "y": metres, "z": -metres if is_elevation(settings.vertical) else metres}
    for end, name in (("source", "tx"), ("receiver", "rx")):
        elements = arrays[name].ravel()
        if len(elements) != len(samples) or not np.isin(elements, np.arange(len(x)) + 1).all():
            raise ValueError(f"{name} must give an element from 1 to {len(x)} for each trace")
        for axis in "xyz":
            centres = arrays.get(f"array/el_{axis}c", 0 * x).astype(float).ravel()
            if len(centres) != len(x):
                raise ValueError(f"array.el_{axis}c and array.el_xc differ in length")
            draft.fields[f"{end}_{axis}"] = 0.0 + scales[axis] * centres[elements.astype(int) - 1]
    edges = [arrays[k].flat[0] for k in ("array/el_x1", "array/el_x2") if k in arrays]
    width = 2 * max((abs(float(edge - x[0])) for edge in edges), default=0)
    draft.fields |= {
        "element_width": round(metres * width, 12) or None,
        "centre_frequency": _positive(arrays, "array/centre_freq"),
        "medium_speed": _positive(arrays, "ph_velocity")
        or _positive(arrays, "material/vel_spherical_harmonic_coeffs"),
    }
    if samples.min() >= -1 and samples.max() < 1 and not (samples * 128 % 1).any():
        draft.fields["clip_level"] = _EIGHT_BIT_TOP
    else:
        draft.fields["clip_level"] = _saturation(samples)
    return draft


def _from_cell(cell: np.ndarray, arrays: Mapping[str, np.ndarray]) -> Draft:
    length, receivers, sources = cell.shape
    samples = as_floats(cell).T.reshape(-1, length)
    rate = _positive(arrays, "fs")  # In MHz, as is usual in this layout, or in Hz.
    step = None if rate is None else 1 / (rate * 1e6 if rate < 1e4 else rate)
    start = float(arrays["MWB"].flat[0]) / 1e6 if "MWB" in arrays else 0.0
    draft = Draft(samples, step, start, matrix=(sources, receivers))
    draft.fields = {
        "centre_frequency": _positive(arrays, "fc"),
        "medium_speed": _positive(arrays, "cp"),
        "clip_level": _saturation(samples),
    }
    if "signalMat" in arrays and arrays["signalMat"].ndim == 2:
        signals = arrays["signalMat"].astype(float)  # One column an element; idle ones are zero.
        draft.fields["drive_signal"] = signals[:, np.abs(signals).sum(0).argmax()]
    return draft


def _positive(arrays: Mapping[str, np.ndarray], name: str) -> float | None:
    value = float(arrays[name].flat[0]) if name in arrays else 0.0
    return value if 0 < value < np.inf else None


def _saturation(samples: np.ndarray) -> float | None:
    """The level at which samples pile up, as they do when an amplifier saturates."""
    size = np.abs(samples)
    level = 0.98 * float(size.max())
    top = np.count_nonzero(size >= level)
    below = np.count_nonzero(size >= 0.9 * level) - top
    return level if level > 0 and top > max(2 * below, 20) else None
