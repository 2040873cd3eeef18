"""Says what a file holds.

Every report has `path`, `format`, `bytes`, `kind`, `notes` and `ambiguous`. Unknown values are
None. Further keys go by the kind:

- "traces": `num_traces`, `num_samples`, `sample_interval`, `start_time`, the sorted distinct
  `source_x` to `receiver_z`, and `rom`; with positions, `shots` and `channels`, and `lines` if
  there are several. `rom` has `possible`, `reasons`, and counts of sensors, missing pairs and dead
  channels.
- "model": `shape`, `spacing`, `origin`, `min` and `max`, in SI units only if `quantity` is set.
- "arrays", or the kind of a stored file: `dimensions`, `variables`, `attributes`, and for stored
  files `format_version`.
- "sensors" and "pulse": the positions, or the time axis.
- "text" and "unknown": none.

A ROM is reported as possible if two sources or more lie within one receiver spacing of a receiver,
and at most a quarter of the pairs among them are missing in both directions.
"""

import dataclasses
import difflib
import functools
import inspect
import math
import os
from collections.abc import Callable, Sequence
from typing import Any, ParamSpec

import numpy as np

from romwave._text import runs
from romwave.io.arrays import CONTAINERS, open_container
from romwave.io.coverage import assess
from romwave.io.csv_files import read_pulse, read_sensors
from romwave.io.formats.container import Container
from romwave.io.formats.rsf import read_rsf
from romwave.io.formats.segy import read_segy
from romwave.io.guards import FilePath
from romwave.io.model_files import Lengths, read_model
from romwave.io.places import Places
from romwave.io.segy_models import says_model, segy_array
from romwave.io.source import Source, open_sources
from romwave.io.stations import read_stations
from romwave.io.text import text_in
from romwave.io.trace_files import expand, read_draft, read_drafts, records_in
from romwave.io.traces.arrays import FORMAT_VERSION, KIND
from romwave.io.traces.completion import complete
from romwave.io.traces.draft import Draft, TraceSettings
from romwave.io.traces.segy import draft_from_segy
from romwave.labels import names, space
from romwave.labels.array import Labelled
from romwave.survey.recording import COMPONENT_FIELDS, COORDINATES, EXTRAS

Report = dict[str, Any]
P = ParamSpec("P")

_IMPLY_TRACES = {"sample_interval", "pitch", "sensors", "sources", "receivers"}
_MOST_LINES = 12
_FEWEST_SAMPLES = 32  # rows, below which columns of text are hardly traces


def _with_suggestions(function: Callable[P, Report]) -> Callable[P, Report]:
    """A function that answers a misspelt setting with the nearest one."""

    @functools.wraps(function)
    def checked(*args: P.args, **settings: P.kwargs) -> Report:
        known = _keywords(function)
        for name in settings.keys() - {"path", *known}:
            if settings.pop(name) is not None:
                close = "".join(f"; try {c!r}" for c in difflib.get_close_matches(name, known, 1))
                raise ValueError(f"unknown setting {name!r}{close}")
        return function(*args, **settings)

    return checked


@_with_suggestions
def describe(
    path: FilePath,
    *,
    sample_interval: float | str | None = None,
    start_time: float | str | None = None,
    pitch: float | str | None = None,
    sensors: Places | None = None,
    sources: Places | None = None,
    receivers: Places | None = None,
    length_unit: str | None = None,
    coordinate_scalar: int | None = None,
    vertical: str | None = None,
    axes: str | None = None,
    variable: str | None = None,
    data_file: FilePath | None = None,
    columns: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    member: str | None = None,
    format: str | None = None,
    quantity: str | None = None,
    unit: str | None = None,
    spacing: Lengths | None = None,
    origin: Lengths | None = None,
    shape: Sequence[int] | None = None,
    dtype: str | None = None,
    time_unit: str | None = None,
) -> Report:
    """What a file holds, as plain values that are ready for JSON.

    The settings are those of the readers, and None stands for not set. With `quantity`, the file
    is read as a model. Where a reader would stop for want of a setting, the cause is listed under
    "ambiguous" instead. A damaged file still raises an error. Files that match a pattern are read
    together, as traces.

    Args:
        path: A file, or a pattern.
        sample_interval, start_time, pitch, sensors, sources, receivers, length_unit: See
            `read_traces`.
        coordinate_scalar: See `read_traces`.
        vertical, axes, variable, data_file, columns, decimal, encoding, member, format: See
            `read_traces`.
        quantity, unit, spacing, origin, shape, dtype: See `read_model`.
        time_unit: See `read_pulse`.

    Returns:
        The format, the kind of contents, their sizes and ranges, and what is ambiguous.
    """
    settings = {k: v for k, v in locals().items() if k != "path" and v is not None}
    files = expand(path)
    path = files[0] if len(files) == 1 else path
    with open_sources(files[0], settings.get("member")) as opened:
        records = records_in(opened, settings.get("format"), settings.get("variable"))
        source, format = records[0]
        report = {"path": str(path), "format": format, "bytes": source.size}
        if source.archived and len(records) == 1:
            report["member"] = source.name
        if len(files) > 1 or (len(records) > 1 and "quantity" not in settings):
            report |= _several(files, settings)
        elif "quantity" in settings:
            report |= _model(path, settings)
        elif format == "csv":
            report |= _text(source, settings)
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


def _several(files: list[FilePath], settings: Report) -> Report:
    if "quantity" in settings:
        raise ValueError(f"a model is one file, but the pattern matches {len(files)}")
    given = TraceSettings(**_only(settings, TraceSettings))
    draft = read_drafts(files, given, settings.get("member"), settings.get("format"))
    count = len(draft.fields.get("file_names") or files)
    return {"bytes": sum(map(os.path.getsize, files)), "num_files": count, **_traces(draft)}


def _contents(source: Source, format: str, settings: Report) -> Report:
    trace_settings = TraceSettings(**_only(settings, TraceSettings))
    as_traces = bool(_IMPLY_TRACES & settings.keys())
    report: Report = {}
    if format in ("segy", "su"):
        segy = read_segy(source, seismic_unix=format == "su")
        report["encoding"] = segy.layout.encoding
        if says_model(segy) and not as_traces:
            report["num_traces"], report["num_samples"] = segy.samples.shape
            notes: list[str] = []
            return report | _grid(segy_array(segy, notes), settings, notes)
        return report | _traces(complete(draft_from_segy(segy, trace_settings), trace_settings))
    if format == "rsf":
        array = read_rsf(source, settings.get("data_file"))
        if "time" not in map(names.role, array.axes) and not as_traces:
            return _grid(array, settings, [])
    if format in CONTAINERS:
        with open_container(source, format) as container:
            report = _arrays(container)
        held = {name.rpartition("/")[2] for name in container.variables}
        if "format_version" in report:
            as_traces = (report["kind"], report["format_version"]) == (KIND, FORMAT_VERSION)
        elif not (as_traces := as_traces or bool(held & {"receiver_x", "samples", "traces"})):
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
    placed = draft.placed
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
    if placed:
        recording = dataclasses.replace(draft, doubts={}, sample_interval=1.0).finish()
        report |= {"shots": runs(recording.shot), "channels": runs(recording.channel)}
        if recording.receiver_y.any() and 1 < len(lines := recording.lines) <= _MOST_LINES:
            report["lines"] = list(map(repr, lines))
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
    kinds = [set(fields[name].tolist()) for name in COMPONENT_FIELDS if name in fields]
    if rom["possible"] and len(kinds) == 2 and not kinds[0] & kinds[1]:
        rom["reasons"].append("sources and receivers differ in component, so component must be set")
    if rom["possible"] and draft.doubts:
        rom["reasons"].append("the settings listed as ambiguous must be given first")
    return report | {"rom": rom, "ambiguous": list(draft.doubts.values()), "notes": draft.notes}


def _grid(array: Labelled, settings: Report, notes: list[str]) -> Report:
    """A model whose quantity is not known, with depth first."""
    report: Report = {"kind": "model", "shape": array.values.shape, "spacing": None, "origin": None}
    ambiguous = []
    try:
        array = space.ordered(array, settings.get("axes"), notes)
        report["shape"] = array.values.shape
        given = {name: settings.get(name) for name in ("length_unit", "vertical")}
        axes = space.placed(array, spacing=None, notes=notes, **given).axes
        report |= {"spacing": [a.step for a in axes], "origin": [a.first or 0.0 for a in axes]}
    except ValueError as error:
        ambiguous.append(str(error))
    if not array.unit:
        ambiguous.append("the file does not say what its values are; set quantity and unit")
    report |= {"unit": array.unit or None, **_range(array.values)}
    return report | {"ambiguous": ambiguous, "notes": list(dict.fromkeys(notes))}


def _model(path: FilePath, settings: Report) -> Report:
    model = read_model(path, **_only(settings, read_model))
    return {
        "kind": "model",
        "quantity": settings["quantity"],
        "shape": model.values.shape,
        "spacing": model.spacing,
        "origin": model.origin,
        **_range(model.values),
        "notes": model.notes,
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


def _text(source: Source, settings: Report) -> Report:
    text_in(source, settings.get("encoding"))
    path, ambiguous = source.path, []
    try:
        stations = read_stations(path, **_only(settings, read_sensors))
        found = dataclasses.asdict(stations.positions)
        found |= {"shots": stations.shot[stations.shot >= 0]} if stations.shot.max() >= 0 else {}
        count = int(stations.geophone.sum())
        return {"kind": "sensors", "num_sensors": count, **found, "notes": stations.notes}
    except ValueError as error:
        ambiguous.append(f"as sensors: {error.__cause__ or error}")
    try:
        found = dataclasses.asdict(read_pulse(path, **_only(settings, read_pulse)))
        samples = found.pop("samples")
        return {"kind": "pulse", "num_samples": len(samples), **found, **_range(samples)}
    except ValueError as error:
        ambiguous.append(f"as pulse: {error.__cause__ or error}")
    try:
        report = _contents(source, "csv", settings)
        if report["num_samples"] >= _FEWEST_SAMPLES or _IMPLY_TRACES & settings.keys():
            return report
    except ValueError as error:
        if _IMPLY_TRACES & settings.keys():
            ambiguous.append(f"as traces: {error}")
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
