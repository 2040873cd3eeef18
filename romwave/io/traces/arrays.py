"""Traces as labelled arrays: netCDF, HDF5, NumPy and RSF.

`samples` may be called `traces` or `data`. `sample_interval` and `start_time` may be `dt` and `t0`,
or an array `time`, and the start may be one a trace. A z may be `source_depth` or
`receiver_elevation`, and so on. Single numbers may be attributes. An entry's unit is its attribute
`units`, or else an attribute such as `dt_units`, `time_unit` or `length_unit` beside it. Times with
no unit are seconds if their step is below 1.

The order of the axes comes from their labels, or from the length of `time`. Where an unlabelled
array fits the sensors either way round, and its samples do not clearly run along the last axis, the
reader asks for `axes`. A .npy file holds only the samples, and RSF adds the time axis (`o1` and
`d1`), so the settings give the rest.

The samples are [trace, time] or [source, receiver, time]. A coordinate is one value, or one for
each trace, source or receiver.
"""

import dataclasses
import io
import math

import numpy as np

from romwave.io.arrays import axis_of, labelled
from romwave.io.formats.container import Container, Variable
from romwave.io.traces.draft import Draft, TraceSettings
from romwave.io.units import parse_quantity
from romwave.labels import names
from romwave.labels.array import Axis, Labelled
from romwave.labels.record import clock, trace_order
from romwave.labels.units import to_si, unit_factor
from romwave.survey.recording import (
    COMPONENT_FIELDS,
    COORDINATES,
    EXTRAS,
    LABELS,
    STRAIN_FIELDS,
    Recording,
    component_names,
)
from romwave.survey.strains import checked_tables

FORMAT_VERSION = 1
KIND = "traces"
SAMPLE_NAMES = ("samples", "traces", "data")

_ALIASES = {"sample_interval": ("dt",), "start_time": ("t0",), "time": ("times", "t")}
_ALIASES |= {
    f"{end}_z": (f"{end}_depth", f"{end}_elevation", f"{end}_height")
    for end in ("source", "receiver")
}
# The attributes `time_unit` and `length_unit` serve the entries that state no unit.
_KINDS: dict[str, str] = dict.fromkeys(("sample_interval", "start_time", "time"), "time")
_KINDS |= dict.fromkeys((*COORDINATES, "element_width"), "length")


def draft_from_array(array: Labelled, settings: TraceSettings) -> tuple[Draft, list[int]]:
    """Traces with their clock, and the stored axis of source, receiver (or trace) and time."""
    values, axes = array.values, settings.axes
    if values.ndim not in (1, 2, 3) or values.size == 0:
        raise ValueError(f"traces have one to three axes, but this array is {values.shape}")
    order, certain = trace_order(array.axes, axes)
    array = array.taken(order)
    shape = array.values.shape
    matrix = (shape[0], shape[1]) if len(shape) == 3 else None
    draft = Draft(
        np.array(array.values.reshape(-1, shape[-1]), order="C", copy=None), matrix=matrix
    )
    draft.start_time, draft.sample_interval = clock(array.axes[-1], settings.interval, draft.notes)
    if certain or array.columns:
        return draft, order
    if matrix is None:
        draft.transposed = shape[-1]
    elif shape[0] > shape[1] == shape[2]:
        draft.doubts["axes"] = (
            f"the shape {shape} suggests that time comes first; set axes to "
            "'time,source,receiver', or to the order that the file has"
        )
    return draft, order


def draft_from_container(container: Container, settings: TraceSettings) -> Draft:
    """Read `samples` as [trace, time] or [source, receiver, time], with what lies beside it."""
    attrs, variables = container.attrs, container.variables
    if attrs.get("romwave_kind", KIND) != KIND:
        raise ValueError(f"this is a stored romwave file of kind {attrs['romwave_kind']!r}")
    if "romwave_kind" in attrs and attrs.get("format_version") != FORMAT_VERSION:
        raise ValueError(
            f"format_version is {attrs.get('format_version')}, but this release reads "
            f"{FORMAT_VERSION}; upgrade romwave"
        )
    lone = next(iter(variables.values())) if len(variables) == 1 and not settings.variable else None
    array = lone or container.pick(settings.variable, SAMPLE_NAMES)

    def beside(name: str) -> Variable | None:
        """An array of that name or its aliases; or an attribute, as if it were one."""
        for key in (name, *_ALIASES.get(name, ())):
            entry, value = container.beside(array, key), container.attribute(array, key)
            if entry is None and name != "time" and value is not None:
                entry = Variable(key, np.shape(value), np.asarray(value).dtype, lambda v=value: v)
            if entry is None:
                continue
            if unit := entry.unit or container.stated_unit(array, key, _KINDS.get(name, key)):
                return dataclasses.replace(entry, attrs={**entry.attrs, "units": unit})
            return entry
        return None

    stored = _with_times(labelled(container, array), beside("time"), settings.axes)
    interval = _number(beside("sample_interval"), "time")
    if interval and interval > 0 and settings.interval is None:
        settings = dataclasses.replace(settings, sample_interval=interval)
    draft, order = draft_from_array(stored, settings)
    dims = tuple(array.dims[k] for k in order[:-1] if array.dims)

    def in_order(entry: Variable, values: np.ndarray) -> np.ndarray:
        """A table by source and receiver has its own dimensions, or else the samples' order."""
        if values.ndim != 2 or len(order) != 3:
            return values
        swapped = entry.dims == dims[::-1] if entry.dims and dims else order[0] > order[1]
        return values.T if swapped else values

    if (entry := beside("start_time")) and 1 < math.prod(entry.shape) == len(draft.samples):
        starts = entry.numbers().astype(float) * unit_factor(entry.unit or "s", "time")
        if not np.isfinite(starts).all():
            raise ValueError(f"{entry.name} has values that are not finite")
        draft.start_time = _per_trace(in_order(entry, starts), "start_time", draft)
    else:
        draft.start_time = _number(entry, "time") or draft.start_time
    if (entry := beside("recorded")) and entry.shape == array.shape:
        draft.mute(entry.load().transpose(order).reshape(draft.samples.shape) == 0)
    units = set()
    for name in COORDINATES + COMPONENT_FIELDS:
        if (entry := beside(name)) is None:
            continue
        if name in COORDINATES:
            values = _metres(entry, name, settings)
            units |= {entry.unit} if values.any() and entry.dtype.kind != "U" else set()
        else:
            values = component_names(entry.load(), strains=True)
        draft.fields[name] = _per_trace(in_order(entry, values), name, draft)
    for name in STRAIN_FIELDS:
        if (entry := beside(name)) is not None:
            tables = entry.numbers().astype(float)
            tables *= unit_factor(entry.unit or "m", "length") if name.endswith("gauge") else 1
            if tables.ndim == 3:
                tables = tables[_per_trace(np.arange(len(tables)), name, draft)]
            if (tables := checked_tables(tables, name, len(draft.samples))) is not None:
                draft.fields[name] = tables
    scaled = not settings.length_unit and any(u and unit_factor(u, "length") != 1 for u in units)
    if scaled and None in units:
        draft.position_notes.append("positions with no unit are taken as metres, unlike the others")
    if "source_x" in draft.fields and "receiver_x" in draft.fields:
        absent = [name for name in ("source_z", "receiver_z") if name not in draft.fields]
        draft.position_notes += [f"the file gives no {n}, so it is taken as zero" for n in absent]
        draft.fields = {name: np.zeros(len(draft.samples)) for name in COORDINATES} | draft.fields
    draft.fields |= {name: _number(beside(name), kind) for name, kind in EXTRAS.items()}
    if "romwave_kind" in attrs:
        for name in filter(variables.__contains__, LABELS):
            draft.fields[name] = _per_trace(variables[name].load(), name, draft)
        draft.numbers = {
            key: draft.fields[key] for key in ("shot", "channel") if key in draft.fields
        }
        draft.fields["file_names"] = tuple(str(attrs.get("file_names", "")).splitlines())
    if entry := beside("drive_signal"):
        draft.fields["drive_signal"] = entry.numbers().ravel()
    return draft


def netcdf_bytes(recording: Recording) -> bytes:
    """The file, built in memory: HDF5 does not recover from a write that fails."""
    dataset = recording.to_xarray().assign_attrs(romwave_kind=KIND, format_version=FORMAT_VERSION)
    buffer = io.BytesIO()
    dataset.to_netcdf(buffer, engine="h5netcdf")
    return buffer.getvalue()


def _with_times(array: Labelled, times: Variable | None, setting: str | None) -> Labelled:
    """The array with `times` as the coordinates of the axis that they fit."""
    shape = array.values.shape
    if times is None or math.prod(times.shape) == 1 or len(shape) not in (1, 2, 3):
        return array
    order, certain = trace_order(array.axes, setting)
    own = array.axes[order[-1]]
    if certain and own.nodes is not None and (names.unit(own) or own.name != times.name):
        return array
    fitting = [k for k in (order[-1:] if certain else order) if shape[k] == math.prod(times.shape)]
    if not fitting:
        raise ValueError(
            f"time has shape {times.shape}, but traces have {shape[order[-1]]} samples; if time "
            "is not the last axis, set axes"
        )
    axes = list(array.axes)
    axes[fitting[-1]] = axis_of(times)
    return Labelled(array.values, tuple(axes))


def _number(entry: Variable | None, kind: str | None) -> float | None:
    if entry is None:
        return None
    if math.prod(entry.shape) != 1:
        raise ValueError(f"{entry.name} must be one number, not of shape {entry.shape}")
    if entry.dtype.kind == "U":
        text = entry.load().item()
        return parse_quantity(text, kind) if kind else float(text)
    factor = unit_factor(entry.unit, kind) if entry.unit and kind else 1
    return to_si(entry.numbers().item(), factor)


def _metres(entry: Variable, name: str, settings: TraceSettings) -> np.ndarray:
    if entry.dtype.kind == "U":
        values = np.array(_number(entry, "length"))
    else:
        unit = settings.length_unit or entry.unit or "m"
        values = entry.numbers().astype(float) * unit_factor(unit, "length")
    label = Axis(entry.name.removeprefix(entry.group), attrs=entry.attrs)
    up = name.endswith("z") and not settings.places and names.points_up(label, settings.vertical)
    return 0.0 - values if up else values


def _per_trace(values: np.ndarray, name: str, draft: Draft) -> np.ndarray:
    count = len(draft.samples)
    if draft.matrix and values.ndim == 1:
        sources, receivers = draft.matrix
        if name.startswith("source") and len(values) == sources:
            return np.repeat(values, receivers)
        if name.startswith("receiver") and len(values) == receivers:
            return np.tile(values, sources)
    if values.size == 1 or values.shape in ((count,), draft.matrix):
        return np.broadcast_to(values.ravel(), count)
    raise ValueError(
        f"{name} has shape {values.shape}, which does not fit {draft.matrix or count} traces; if "
        "time is not the last axis, set axes"
    )
