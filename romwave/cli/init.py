"""The command `init`."""

import contextlib
import re
import shlex
import sys
import tomllib
from pathlib import Path
from typing import Annotated, Any

import typer

from romwave.cases import builtin_cases
from romwave.cli.run import Overwrite


def _flag(metavar: str, help: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=help, show_default=False)


def init(
    paths: Annotated[
        list[str] | None,
        typer.Argument(metavar="[FILE]", help="The case to write; by default case.toml."),
    ] = None,
    template: Annotated[
        str | None, _flag("CASE", "The built-in case to copy; by default demo.", "--from")
    ] = None,
    traces: Annotated[
        list[str] | None, _flag("FILES...", "Recorded traces, by name or pattern.")
    ] = None,
    physics: Annotated[
        str | None, _flag("KIND", "For traces: acoustic, elastic, or electromagnetic (radar).")
    ] = None,
    sources: Annotated[
        str | None, _flag("PLACES", "A table; a list, as -10,-15,-20; or first:step, as 0:2.")
    ] = None,
    receivers: Annotated[str | None, _flag("PLACES", "As for --sources.")] = None,
    line: Annotated[
        int | None, _flag("N", "Which line of several; by default the fullest.")
    ] = None,
    time_zero: Annotated[
        str | None, _flag("TIME|FILE", "When the source begins, or a calibration in air.")
    ] = None,
    air_distance: Annotated[
        str | None, _flag("LENGTH", "Between the antennas in that calibration.")
    ] = None,
    component: Annotated[
        str | None, _flag("NAME", "x, y, z or pressure, where the files do not say.")
    ] = None,
    sample_interval: Annotated[str | None, _flag("TIME", "Where the files do not say.")] = None,
    settings: Annotated[
        list[str] | None,
        _flag("KEY=VALUE", "Any key of [recording], as select.channel=1-24.", "--set"),
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Write a case file to edit.

    With --traces and --physics it is a case for those traces, with every guess and its reason.
    Where the traces cannot tell a speed, it says why and writes nothing.
    """
    from romwave.io.atomic import atomic_write

    path, further = _case_among(paths or [], bool(traces))
    if path.exists() and not overwrite:
        raise ValueError(f"{path} exists already; choose another name, or pass --overwrite")
    flags = {"sources": sources, "receivers": receivers, "select.line": line}
    flags |= {"component": component, "sample_interval": sample_interval}
    flags |= _time_zero(time_zero, air_distance)
    stated = [(key, value) for key, value in flags.items() if value is not None]
    stated += map(_setting, settings or ())
    if traces:
        if template is not None or physics is None:
            raise ValueError(
                "--traces needs --physics (acoustic, elastic or electromagnetic), and no --from"
            )
        text = _drafted(path, physics, [("file", [*traces, *further]), *stated]).encode()
    elif stated or physics is not None:
        raise ValueError("these flags describe recorded traces: name their files with --traces")
    else:
        text = _builtin(template or "demo")
    with atomic_write(path, overwrite=overwrite) as partial:
        partial.write_bytes(text)
    advice = "Read it" if traces else "Edit it"
    print(f"Wrote {path}. {advice}, then: romwave run {_typed(str(path))}")


def _typed(name: str) -> str:
    return shlex.quote(f"./{name}" if name.startswith("-") else name)  # or it would be a flag


def _case_among(words: list[str], with_traces: bool) -> tuple[Path, list[str]]:
    """The file to write, and the files that a shell has put after the first of --traces."""

    def is_case(path: Path) -> bool:
        return path.suffix.lower() == ".toml" or path.is_dir() or not (path.suffix or path.exists())

    cases = [word for word in words if not with_traces or is_case(Path(word))]
    if len(cases) > 1:
        raise ValueError(f"init writes one case, and {cases[0]} and {cases[1]} are two")
    path = Path(cases[0] if cases else "case.toml")
    return path / "case.toml" if path.is_dir() else path, [w for w in words if w not in cases]


def _builtin(name: str) -> bytes:
    cases = builtin_cases()
    if name.lower() not in cases:
        raise ValueError(f"the built-in cases are {', '.join(cases)}, and {name!r} is not one")
    return cases[name.lower()].read_bytes()


def _time_zero(given: str | None, distance: str | None) -> dict[str, Any]:
    if given and (Path(given).is_file() or re.search(r"^[^\d\s.+\-\u2212]|/|\.[^\W\d]", given)):
        return {"time_zero.file": given, "time_zero.receivers": distance}
    if distance is not None:
        raise ValueError("--air-distance describes a calibration: name its file with --time-zero")
    return {"time_zero": given}


def _setting(text: str) -> tuple[str, Any]:
    """A value is TOML where it can be, and else text."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals and value):
        raise ValueError(f"--set takes KEY=VALUE, as in select.channel=1-24, and not {text!r}")
    if value.lower() in ("true", "false"):
        return key, value.lower() == "true"
    with contextlib.suppress(tomllib.TOMLDecodeError, RecursionError):
        if isinstance(
            parsed := tomllib.loads(f"x = {value}")["x"], float | int | str | list | dict
        ):
            return key, parsed
    return key, value


def _drafted(path: Path, physics: str, stated: list[tuple[str, Any]]) -> str:
    from romwave.cases.drafting import Refusal, draft_case
    from romwave.cases.values import fold

    keys: dict[str, Any] = {}
    for key, value in stated:
        *tables, name = map(fold, key.split("."))
        table = keys
        for step in tables:
            table = table.setdefault(step, {}) if isinstance(table, dict) else table
        if not isinstance(table, dict) or name in table:
            raise ValueError(f"{key} is given twice")
        table[name] = value
    try:
        draft = draft_case(path.parent, physics, keys)
    except Refusal as refusal:
        raise ValueError(
            f"no case is written, since {refusal}. For a look at the traces: "
            f"romwave plot {_typed(keys['file'][0])}"
        ) from refusal
    for reason in draft.reasons:
        print(f"note: {reason}", file=sys.stderr)
    return draft.text
