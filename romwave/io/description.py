"""Says what a file holds."""

import dataclasses
import difflib
import inspect
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from romwave.io import grids
from romwave.io.array_traces import FORMAT_VERSION, KIND
from romwave.io.containers import CONTAINERS, Container, open_container
from romwave.io.coverage import assess
from romwave.io.csv_files import read_pulse, read_sensors
from romwave.io.guards import FilePath
from romwave.io.model_files import read_model
from romwave.io.recording import COMPONENT_FIELDS, COORDINATES, EXTRAS, Draft
from romwave.io.rsf import read_rsf
from romwave.io.segy import read_segy
from romwave.io.source import Source, detect_format, open_source
from romwave.io.text import read_text
from romwave.io.trace_files import TraceSettings, complete, read_draft, read_traces, segy_draft
from romwave.io.units import UNITS

Report = dict[str, Any]

_IMPLY_TRACES = {"sample_interval", "pitch", "sensors"}


def describe(path: FilePath, **settings: Any) -> Report:
    """What a file holds, as plain values that are ready for JSON.

    The settings are those of the readers, and None stands for not set. With `quantity`, the file
    is read as a model. Where a reader would stop for want of a setting, the cause is listed under
    "ambiguous" instead. A damaged file still raises an error.
    """
    settings = {name: value for name, value in settings.items() if value is not None}
    readers = (read_model, read_traces, read_sensors, read_pulse)
    known = [name for reader in readers for name in _keywords(reader)]
    for name in settings.keys() - known:
        close = difflib.get_close_matches(name, known, 1)
        raise ValueError(f"unknown setting {name!r}" + "".join(f"; try {c!r}" for c in close))
    with open_source(path, settings.get("member")) as source:
        format = detect_format(source, settings.get("format"))
        report = {"path": str(path), "format": format, "bytes": source.size}
        if source.archived:
            report["member"] = source.name
        if "quantity" in settings:
            report |= _model(path, settings)
        elif format == "csv":
            report |= _text(path, settings)
        elif format == "raw":
            report |= _raw(source)
        else:
            report |= _contents(source, format, settings)
    return _plain(report | {key: report.get(key, []) for key in ("ambiguous", "notes")})


def _keywords(reader: Callable[..., Any]) -> list[str]:
    parameters = inspect.signature(reader).parameters.values()
    return [p.name for p in parameters if p.kind is p.KEYWORD_ONLY]


def _only(settings: Report, reader: Callable[..., Any]) -> Report:
    return {name: settings[name] for name in _keywords(reader) if name in settings}


def _contents(source: Source, format: str, settings: Report) -> Report:
    trace_settings = TraceSettings(**_only(settings, TraceSettings))
    as_traces = bool(_IMPLY_TRACES & settings.keys())
    report: Report = {}
    if format in ("segy", "su"):
        segy = read_segy(source, seismic_unix=format == "su")
        report["encoding"] = segy.layout.encoding
        grid = grids.from_segy(segy)
        if (grid.spacing or grid.unit) and not as_traces:
            report["num_traces"], report["num_samples"] = segy.samples.shape
            return report | _grid(grid)
        return report | _traces(complete(segy_draft(segy, trace_settings), trace_settings))
    if format == "rsf":
        rsf = read_rsf(source, settings.get("data_file"))
        if rsf.axes[-1].unit not in UNITS["time"] and not as_traces:
            return _grid(grids.from_rsf(rsf))
    if format in CONTAINERS:
        with open_container(source, format) as container:
            report = _arrays(container)
        names = {name.rpartition("/")[2] for name in container.variables}
        if "format_version" in report:
            as_traces = (report["kind"], report["format_version"]) == (KIND, FORMAT_VERSION)
        elif not (as_traces := as_traces or bool(names & {"receiver_x", "samples", "traces"})):
            report["ambiguous"] = [
                "the arrays may be models or traces; set quantity to read a model, or "
                "sample_interval and pitch or sensors to read traces"
            ]
        if not as_traces:
            return report
    return report | _traces(complete(read_draft(source, format, trace_settings), trace_settings))


def _traces(draft: Draft) -> Report:
    count, length = draft.samples.shape
    fields, live = draft.fields, np.count_nonzero(draft.samples, axis=1) > 0
    placed = fields.keys() >= set(COORDINATES)
    report: Report = {
        "kind": KIND,
        "num_traces": count,
        "num_samples": length,
        "sample_interval": draft.sample_interval,
        "start_time": draft.start_time,
        **_range(draft.samples),
    }
    for name in COORDINATES:
        report[name] = np.unique(fields[name].round(9) + 0.0) if placed else None
    report |= {name: np.unique(fields[name]) for name in COMPONENT_FIELDS if name in fields}
    report |= {name: fields[name] for name in EXTRAS if fields.get(name) is not None}
    if "clip_level" in report:
        report["clipped_fraction"] = np.mean(np.abs(draft.samples) >= report["clip_level"])
    if placed:
        ends = np.stack([fields[name] for name in COORDINATES], 1)
        if not np.isfinite(ends).all():
            raise ValueError("some positions are not finite")
        rom = assess(ends[:, :3], ends[:, 3:], live)
    elif draft.matrix and draft.matrix[0] == draft.matrix[1]:
        # The same elements fire and record, wherever they are.
        pairs = np.stack(np.divmod(np.arange(count), draft.matrix[1]), 1).astype(float)
        rom = assess(pairs[:, :1], pairs[:, 1:], live)
    else:
        rom = {"possible": False, "reasons": ["the positions of the sensors are not known"]}
    if rom["possible"] and draft.doubts:
        rom["reasons"].append("the settings listed as ambiguous must be given first")
    return report | {"rom": rom, "ambiguous": list(draft.doubts.values()), "notes": draft.notes}


def _grid(grid: grids.StoredGrid) -> Report:
    """A model as it is stored, with depth first."""
    axes = grid.axes or ""
    order = sorted(range(grid.values.ndim), key=lambda k: axes[k : k + 1], reverse=True)
    report: Report = {"kind": "model", "shape": [grid.values.shape[k] for k in order]}
    units = [UNITS["length"].get(unit) for unit in grid.length_units or ()]
    factors = [factor for factor in units if factor]
    ambiguous = []
    for name, lengths in (("spacing", grid.spacing), ("origin", grid.origin)):
        known = lengths and len(factors) == len(order)
        report[name] = [lengths[k] * factors[k] for k in order] if lengths and known else None
    if report["spacing"] is None:
        ambiguous.append("the file gives no spacing with a unit; set spacing or length_unit")
    if grid.unit is None:
        ambiguous.append("the file does not say what its values are; set quantity and unit")
    return report | {"unit": grid.unit, **_range(grid.values), "ambiguous": ambiguous}


def _model(path: FilePath, settings: Report) -> Report:
    model = read_model(path, **_only(settings, read_model))
    return {
        "kind": "model",
        "quantity": settings["quantity"],
        "shape": model.values.shape,
        "spacing": model.spacing,
        "origin": model.origin,
        **_range(model.values),
    }


def _arrays(container: Container) -> Report:
    report: Report = {"kind": container.attrs.get("romwave_kind", "arrays")}
    if "romwave_kind" in container.attrs:
        report["format_version"] = container.attrs.get("format_version")
    variables = container.variables.values()
    report["dimensions"] = {d: n for v in variables for d, n in zip(v.dims, v.shape, strict=False)}
    report["variables"] = {
        v.name: {"shape": v.shape, "dimensions": v.dims, "dtype": v.dtype.name, "unit": v.unit}
        for v in variables
    }
    return report | {"attributes": dict(container.attrs)}


def _text(path: FilePath, settings: Report) -> Report:
    read_text(path, encoding=settings.get("encoding"))
    ambiguous = []
    for kind, reader in (("sensors", read_sensors), ("pulse", read_pulse)):
        try:
            found = dataclasses.asdict(reader(path, **_only(settings, reader)))
        except ValueError as error:
            ambiguous.append(f"as {kind}: {error.__cause__ or error}")
            continue
        if kind == "sensors":
            return {"kind": kind, "num_sensors": len(found["x"]), **found}
        samples = found.pop("samples")
        return {"kind": kind, "num_samples": len(samples), **found, **_range(samples)}
    return {"kind": "text", "ambiguous": ambiguous}


def _raw(source: Source) -> Report:
    doubt = (
        f"the format is not recognised. If it is a raw binary model ({source.size // 4} values of "
        "float32), set quantity, shape, axes and spacing; otherwise set format"
    )
    if source.name.endswith(".rsf@"):
        doubt = f"these are the samples of an RSF file; give its header, {source.name[:-1]}"
    return {"kind": "unknown", "ambiguous": [doubt]}


def _range(values: np.ndarray) -> Report:
    return {"min": values.min(), "max": values.max()}


def _plain(value: Any) -> Any:
    """Lists, dictionaries, strings and finite numbers only."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
