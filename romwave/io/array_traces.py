"""Traces as named arrays in netCDF, HDF5 or NumPy files, and as RSF."""

import io

import numpy as np

from romwave.io.containers import Container, Variable
from romwave.io.recording import (
    COMPONENT_FIELDS,
    COORDINATES,
    EXTRAS,
    Draft,
    Recording,
    component_names,
    time_axis,
)
from romwave.io.rsf import Rsf
from romwave.io.units import UNITS, parse_quantity, to_si, unit_factor

FORMAT_VERSION = 1
KIND = "traces"
SAMPLE_NAMES = ("samples", "traces", "data")


def draft_from_container(
    container: Container, *, variable: str | None, axes: str | None, length_unit: str | None
) -> Draft:
    """Read `samples` as [trace, time] or [source, receiver, time], with what lies beside it."""
    attrs, variables = container.attrs, container.variables
    if attrs.get("romwave_kind", KIND) != KIND:
        raise ValueError(f"this is a stored romwave file of kind {attrs['romwave_kind']!r}")
    if "romwave_kind" in attrs and attrs.get("format_version") != FORMAT_VERSION:
        raise ValueError(
            f"format_version is {attrs.get('format_version')}, but this release reads "
            f"{FORMAT_VERSION}; upgrade romwave"
        )
    lone = next(iter(variables.values())) if len(variables) == 1 and not variable else None
    array = lone or container.pick(variable, SAMPLE_NAMES)
    group = array.name[: array.name.rfind("/") + 1]
    draft = _from_array(array.numbers(), axes, array.dims)

    def beside(name: str) -> Variable | None:
        return variables.get(group + name) or variables.get(name)

    def number(name: str, kind: str | None) -> float | None:
        entry = beside(name)
        if entry is None:
            value = array.attrs.get(name, attrs.get(name))
            return None if value is None else parse_quantity(value, kind) if kind else float(value)
        if np.prod(entry.shape) != 1:
            raise ValueError(f"{name} must be one number, not of shape {entry.shape}")
        return to_si(entry.numbers().item(), _factor(entry.unit, kind) if kind else 1)

    if (times := beside("time")) and times.shape != (1,):
        if times.shape != draft.samples.shape[1:]:
            raise ValueError(
                f"time has shape {times.shape}, but traces have {draft.samples.shape[1]} samples; "
                "if time is not the last axis, set axes"
            )
        seconds = times.numbers().astype(float) * _factor(times.unit, "time")
        draft.start_time, draft.sample_interval = time_axis(seconds)
    draft.sample_interval = number("sample_interval", "time") or draft.sample_interval
    draft.start_time = number("start_time", "time") or draft.start_time
    for name in COORDINATES:
        if entry := beside(name):
            metres = entry.numbers().astype(float) * _factor(length_unit or entry.unit, "length")
            draft.fields[name] = _per_trace(metres, name, draft)
    for name in COMPONENT_FIELDS:
        value = entry.load() if (entry := beside(name)) else attrs.get(name)
        if value is not None:
            draft.fields[name] = _per_trace(component_names(value), name, draft)
    if "source_x" in draft.fields and "receiver_x" in draft.fields:
        absent = [name for name in ("source_z", "receiver_z") if name not in draft.fields]
        draft.notes += [f"the file gives no {name}, so it is taken as zero" for name in absent]
        draft.fields = {name: np.zeros(len(draft.samples)) for name in COORDINATES} | draft.fields
    draft.fields |= {name: number(name, kind) for name, kind in EXTRAS.items()}
    if entry := beside("drive_signal"):
        draft.fields["drive_signal"] = entry.numbers().ravel()
    return draft


def draft_from_rsf(rsf: Rsf, axes: str | None) -> Draft:
    """Axis 1 is time, axis 2 the receiver and axis 3 the source."""
    draft = _from_array(rsf.values, axes, ())
    time = rsf.axes[-1]
    if axes is None and time.step and time.step > 0 and time.unit in UNITS["time"]:
        factor = unit_factor(time.unit, "time")
        draft.sample_interval = to_si(time.step, factor)
        draft.start_time = to_si(time.origin, factor)
    return draft


def netcdf_bytes(recording: Recording) -> bytes:
    """The file, built in memory: HDF5 does not recover from a write that fails."""
    dataset = recording.to_xarray().assign_attrs(romwave_kind=KIND, format_version=FORMAT_VERSION)
    buffer = io.BytesIO()
    dataset.to_netcdf(buffer, engine="h5netcdf")
    return buffer.getvalue()


def _factor(unit: str | None, kind: str) -> float:
    return unit_factor(unit, kind) if unit else 1.0


def _from_array(values: np.ndarray, axes: str | None, dims: tuple[str, ...]) -> Draft:
    if values.ndim not in (1, 2, 3) or values.size == 0:
        raise ValueError(f"traces have one to three axes, but this array is {values.shape}")
    wanted = [["time"], ["trace", "time"], ["source", "receiver", "time"]][values.ndim - 1]
    if axes is not None:
        stored = axes.lower().replace(",", " ").split()
        if sorted(stored) != sorted(wanted):
            raise ValueError(f"axes must be {','.join(wanted)!r} in stored order, not {axes!r}")
    else:
        # Axes with unfamiliar names take the roles that are left, in order.
        spare = iter(name for name in wanted if name not in dims)
        stored = [name if name in wanted else next(spare) for name in dims] or wanted
    values = values.transpose([stored.index(name) for name in wanted])
    matrix = (values.shape[0], values.shape[1]) if values.ndim == 3 else None
    draft = Draft(np.ascontiguousarray(values.reshape(-1, values.shape[-1])), matrix=matrix)
    if matrix and not (axes or dims) and matrix[0] > matrix[1] == values.shape[2]:
        draft.doubts["axes"] = (
            f"the shape {values.shape} suggests that time comes first; set axes to "
            "'time,source,receiver', or to the order that the file has"
        )
    return draft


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
