"""A case for a recording, with every guess and its reason written out."""

import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from romwave.cases.files import Files
from romwave.cases.reading import validated
from romwave.cases.recording import RecordingTable
from romwave.cases.values import within
from romwave.cases.writing import comment, entry
from romwave.io.places import names_table
from romwave.io.trace_files import natural
from romwave.observe.section import section_in_words
from romwave.suggest.guess import Curve, rounded
from romwave.suggest.start import Suggestion, physics_named, suggestion
from romwave.survey.recording import Recording

TABLES = ("sensors", "sources", "receivers")  # keys that name a file, or spell places out


class Draft(NamedTuple):
    """A case's text, and the reasons that it holds."""

    text: str
    reasons: list[str]


class Refusal(ValueError):
    """The traces were read, but they give no start."""


def draft_case(home: Path, physics: str, stated: Mapping[str, Any]) -> Draft:
    """The case for some traces.

    Args:
        home: The folder that will hold it.
        stated: Keys of `[recording]`, with names of files as they are from the working folder.
    """
    kind, files = physics_named(physics), Files(folder=str(home.resolve()))
    keys, why = _seen_from(home.resolve(), stated), {}
    names = keys["file"]
    if names in (sorted(names), sorted(names, key=str.lower)) and names != sorted(
        names, key=natural
    ):
        keys["file"] = sorted(names, key=natural)
        why["file"] = "the files are put in the order of their numbers, which a shell does not keep"
    if "point_sources" not in keys:
        keys["point_sources"] = True
        why["point_sources"] = "real sources are points, and those of a 2-D medium are lines"
    table = _table(keys)
    if table.holds_spectra:
        raise ValueError("a start needs traces in time; for spectra, begin with --from fresnel")
    everything = table.model_copy(update={"select": None}).read(keys["file"], files)
    choice = table.select.given() if table.select else {}
    if "line" not in choice and (line := _fullest_line(everything, choice)):
        choice["line"], why["select"] = line
        keys["select"] = {**keys.get("select", {}), "line": choice["line"]}
    with within("select"):
        recording = everything.select(**choice)
    acquisition = table.acquisition(files, recording)
    try:
        found = suggestion(recording, kind, acquisition)
    except ValueError as error:
        raise Refusal(str(error)) from error
    for key, (value, reason) in _guessed_keys(recording, found).items():
        if key not in keys:
            keys[key], why[key] = value, reason
    text = "\n".join(_lines(keys, why, recording, found)) + "\n"
    validated(tomllib.loads(text))
    reasons = [*why.values(), *(found.reasons[key] for key in ("speeds", "loss", "grid", "walls"))]
    return Draft(text, [*recording.notes, *reasons])


def _table(keys: Mapping[str, Any]) -> RecordingTable:
    """The keys, checked as in a case."""
    table = validated({"grid": {"shape": [1], "spacing": 1}, "recording": keys}).recording
    assert table is not None
    return table


def _seen_from(home: Path, keys: Mapping[str, Any]) -> dict[str, Any]:
    """The keys, with their files' names as they are from another folder."""

    def moved(name: Any) -> Any:
        if not isinstance(name, str):
            return name
        path = Path(os.path.expanduser(name))
        whole = path.parent.resolve() / path.name
        if path.is_absolute() and not whole.is_relative_to(home):
            return path.as_posix()
        name = Path(os.path.relpath(whole, home)).as_posix()
        return name if names_table(name) and not name.startswith("~") else f"./{name}"

    found = {}
    for key, value in keys.items():
        if key in ("file", "data_file") or (key in TABLES and names_table(value)):
            value = list(map(moved, value)) if isinstance(value, list) else moved(value)
        elif key in ("time_zero", "emitted") and isinstance(value, Mapping):
            value = _seen_from(home, value)
        found[key] = value
    return found


def _fullest_line(recording: Recording, choice: Mapping[str, Any]) -> tuple[int, str] | None:
    """The number of the line with most of the chosen traces, if they lie on several; and why."""
    with within("select"):
        chosen, lines = recording.chosen(**choice), recording.lines
    counts = [int(np.sum(line.traces & chosen)) for line in lines]
    if len(lines) < 2 or max(counts) in (0, chosen.sum()):
        return None
    number = lines[int(np.argmax(counts))].number
    return number, (
        f"the receivers stand on {' and '.join(map(repr, lines))}. A section follows one, and "
        f"line {number} has the most traces"
    )


def _guessed_keys(recording: Recording, found: Suggestion) -> dict[str, tuple[Any, str]]:
    """Keys of `[recording]`, each with its value and its reason."""
    keys: dict[str, tuple[Any, str]] = {}
    if recording.source_component is None or recording.receiver_component is None:
        keys["component"] = found.component, found.reasons["component"]
    if (end := float(rounded(found.end, 3))) < 0.98 * recording.times[-1]:
        keys["window"] = [-np.inf, end], found.reasons["window"]
    if report := found.section.report(recording):
        ends = found.section.origin + np.outer([0, 100], found.section.direction)
        keys["section"] = ends.round(6), section_in_words(report)
    return keys


def _lines(
    keys: Mapping[str, Any], why: Mapping[str, str], recording: Recording, found: Suggestion
) -> list[str]:
    medium, grid, reasons = found.medium, found.medium.grid, found.reasons
    lines = comment(
        "Written by romwave init. Each guess follows its reason: change what you know better. "
        "Numbers are in SI units, and z points down"
    )
    lines += ["", "[recording]", *comment(repr(recording).removeprefix("Recording(")[:-1])]
    lines += [line for note in recording.notes for line in comment(note)]
    for key, value in keys.items():
        lines += comment(why[key]) if key in why else []
        lines += entry(key, value[0] if key == "file" and len(value) == 1 else value)
    lines += ["", "[grid]", *comment(reasons["grid"])]
    lines += [x for key in ("shape", "spacing", "origin") for x in entry(key, getattr(grid, key))]
    lines += ["", "[physics]", *entry("kind", type(medium).__name__.lower())]
    if polarisation := getattr(medium, "polarisation", None):
        lines += comment(f"This carries an electric field along {found.component}")
        lines += entry("polarisation", polarisation)
    lines += [*comment(reasons["walls"]), *entry("walls", dict(medium.walls)), "", "[start]"]
    if (ground := found.ground) is not None:
        lines += comment("The z of the ground. Depths count from it, and air lies above it")
        given = {"x": ground.places, "z": ground.values} if isinstance(ground, Curve) else ground
        lines += entry("ground", given)
    lines += comment(reasons["speeds"])
    for name, value in found.values.items():
        if isinstance(value, Curve):
            lines += entry(name, {"z": value.places, "values": value.values})
    if "density" in found.values:
        lines += comment("A plausible constant: these waves' speeds do not show it")
        lines += entry("density", found.values["density"])
    lines += comment(reasons["loss"])
    losses = found.values.keys() & {"quality", "conductivity"}
    return lines + [line for name in losses for line in entry(name, found.values[name])]
