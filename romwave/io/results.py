"""Saves and loads data, traces, media and results."""

import dataclasses
import inspect
import json
from collections.abc import Mapping
from typing import Any

from romwave.grid.grid import Grid
from romwave.inverse.result import Result
from romwave.inverse.verdict import Verdict
from romwave.io.guards import FilePath, naming
from romwave.io.stored import Stored, read_stored, write_stored
from romwave.io.surveys import decode_survey, encode_survey
from romwave.observe.trace_fit import TraceFit
from romwave.physics.acoustic import Acoustic
from romwave.physics.elastic import Elastic
from romwave.physics.electromagnetic import Electromagnetic
from romwave.physics.medium import Medium, with_fields
from romwave.survey.data import Data, Traces

MEDIA: dict[str, Any] = {
    "acoustic": Acoustic,
    "elastic": Elastic,
    "electromagnetic": Electromagnetic,
}

Storable = Data | Traces | Medium | Result


def media_kinds() -> dict[str, Any]:
    """The built-in media, and all others that this program has defined, by lower-case name.

    A file only names a kind. Nothing is ever imported on its word.
    """
    found, waiting = {}, Medium.__subclasses__()
    while waiting:
        kind = waiting.pop(0)
        waiting += kind.__subclasses__()
        is_own = kind.__module__.startswith("romwave.") or getattr(kind, "voidless", False)
        if not is_own and not inspect.isabstract(kind):
            found[kind.__name__.lower()] = kind
    return found | MEDIA


def kind_named(name: str) -> Any:
    """One of `media_kinds`."""
    if name not in (kinds := media_kinds()):
        raise ValueError(
            f"the medium {name!r} is not one of {list(kinds)}. If it is your own, import its "
            "module first, or pass that to the command line: romwave --import FILE.py run CASE"
        )
    return kinds[name]


def save(
    path: FilePath,
    item: Storable,
    *,
    overwrite: bool = False,
    record: Mapping[str, Any] | None = None,
) -> None:
    """Write `Data`, `Traces`, a medium or a `Result` as labelled netCDF, whole or not at all.

    A result's trained `module` is left out, since files hold no code.

    Args:
        path: It should end in .nc.
        item: What is written.
        overwrite: Whether a file that exists may be replaced.
        record: Plain values that say how the item was made; kept as JSON in that attribute.
    """
    if isinstance(item, Data):
        kind, dataset = "data", item.to_xarray().to_dataset()
    elif isinstance(item, Traces):
        kind, dataset = "survey_traces", item.to_xarray().to_dataset()
        dataset.attrs |= {"sample_interval": item.sample_interval, "start_time": item.start}
    elif isinstance(item, Medium):
        kind, dataset = "medium", item.to_xarray()
        dataset.attrs["medium"] = json.dumps(encode_medium(item))
    elif isinstance(item, Result):
        kind, dataset = "result", item.to_xarray()
        dataset.attrs["medium"] = json.dumps(encode_medium(item.medium))
        dataset.attrs["history_names"] = json.dumps(list(item.history))
    else:
        raise ValueError(
            f"save takes a path and then Data, Traces, a medium or a Result, not {item!r:.80}"
        )
    if not isinstance(item, Medium):
        dataset = dataset.assign(item.survey.to_xarray())
        dataset.attrs["survey"] = json.dumps(encode_survey(item.survey))
    write_stored(path, kind, dataset, record=record, overwrite=overwrite)


def load(path: FilePath) -> Any:
    """The `Data`, `Traces`, medium or `Result` that `save` or the command line wrote.

    Args:
        path: A netCDF file of any release.

    Returns:
        That object.
    """
    stored = read_stored(path)
    with naming(path):
        return decode(stored)


def decode(stored: Stored) -> Any:
    """The object in a stored file."""
    try:
        return _decode(stored)
    except (KeyError, TypeError, AttributeError, json.JSONDecodeError) as error:
        raise ValueError(f"this {stored.kind} file is incomplete or damaged ({error!r})") from None


def _decode(stored: Stored) -> Storable:
    if stored.kind == "medium":
        return _medium(stored)
    if stored.kind not in ("data", "survey_traces", "result"):
        hint = {"traces": "; read it with read_traces", "checkpoint": "; run its case to resume"}
        raise ValueError(
            f"the file is of the kind {stored.kind!r}, and holds no data, medium or result"
            + hint.get(stored.kind, "")
        )
    survey, arrays, attrs = decode_survey(stored.parsed("survey")), stored.arrays, stored.attrs
    if stored.kind == "data":
        return Data(arrays["matrices"], survey)
    if stored.kind == "survey_traces":
        interval, start = attrs["sample_interval"], attrs["start_time"]
        return Traces(arrays["traces"], survey, sample_interval=interval, start=start)
    medium = _medium(stored)
    low, high = (_bound(stored, medium, prefix) for prefix in ("low_", "high_"))
    return Result(
        medium=medium,
        low=low,
        high=high,
        start=_medium(stored, "start_"),
        survey=survey,
        history={name: arrays[name] for name in stored.parsed("history_names")},
        status=attrs["status"],
        settings=stored.parsed("settings"),
        verdict=_verdict(stored.parsed("verdict")) if "verdict" in attrs else None,
        decisions=tuple(map(tuple, stored.parsed("decisions") if "decisions" in attrs else ())),
        seen=arrays["seen"] > 0 if "seen" in arrays else None,
        gathers=arrays.get("gathers"),
        traces=TraceFit.stored(arrays),
    )


def _bound(stored: Stored, medium: Medium, prefix: str) -> Medium | None:
    """Its parameters are each at their own end, so together they need not be any material's."""
    found = {name: stored.arrays.get(prefix + name) for name in medium.units}
    return None if any(x is None for x in found.values()) else with_fields(medium, **found)


def _verdict(plain: dict[str, Any]) -> Verdict:
    values: Any = {k: tuple(v) if isinstance(v, list) else v for k, v in plain.items()}
    return Verdict(**values)


def encode_medium(medium: Medium) -> dict[str, Any]:
    """All of a medium but its parameters, as plain values."""
    physics = type(medium).__name__.lower()
    if MEDIA.get(physics, type(medium)) is not type(medium):
        raise ValueError(f"a medium of your own cannot be stored under the name {physics!r}")
    others = {field.name for field in dataclasses.fields(medium)}
    others -= {"grid", "walls", *medium.units, *medium._extras()}
    options = {name: getattr(medium, name) for name in sorted(others)}
    for name, value in options.items():
        if not isinstance(value, str | bool | int | float | None):
            raise ValueError(
                f"a {type(medium).__name__} cannot be stored, since its {name} is neither a "
                "parameter nor a plain value; write its to_xarray() instead"
            )
    return {
        "physics": physics,
        "grid": dataclasses.asdict(medium.grid),
        "options": {"walls": dict(medium.walls)} | options,
    }


def _medium(stored: Stored, prefix: str = "") -> Medium:
    plain = stored.parsed("medium")
    kind = kind_named(plain["physics"])
    names = [*kind.units, *(name for name in kind._extras() if prefix + name in stored.arrays)]
    parameters = {name: stored.arrays[prefix + name] for name in names}
    return kind(Grid(**plain["grid"]), **parameters, **plain["options"])
