"""The command `info`."""

import json
import re
import textwrap
from pathlib import Path
from typing import Annotated, Any

import typer

from romwave.cli.console import AsJson, brief


def _setting(help: str) -> Any:
    return typer.Option(help=help, metavar="VALUE")


def info(
    file: Annotated[
        Path, typer.Argument(help="Traces, a model, CSV, a file of romwave's, or 'shot_*.sgy'.")
    ],
    as_json: AsJson = False,
    format: Annotated[str | None, _setting("segy, seg2, mala, gssi, csv and so on.")] = None,
    member: Annotated[str | None, _setting("The file to read in an archive.")] = None,
    variable: Annotated[str | None, _setting("The array to read.")] = None,
    axes: Annotated[str | None, _setting("The stored order: xz, or time,source,receiver.")] = None,
    length_unit: Annotated[str | None, _setting("The unit of the file's lengths.")] = None,
    data_file: Annotated[str | None, _setting("Where an RSF header's samples are.")] = None,
    quantity: Annotated[str | None, _setting("Read a model of speed, density and so on.")] = None,
    unit: Annotated[str | None, _setting("The unit of a model's values.")] = None,
    spacing: Annotated[str | None, _setting("A model's spacing: one length, or z,x.")] = None,
    origin: Annotated[str | None, _setting("The position of a model's first node.")] = None,
    shape: Annotated[str | None, _setting("The sizes of raw binary, such as 301,101.")] = None,
    dtype: Annotated[str | None, _setting("The number type of raw binary, such as >f4.")] = None,
    sample_interval: Annotated[str | None, _setting("The time between samples.")] = None,
    start_time: Annotated[str | None, _setting("The time of the first sample.")] = None,
    pitch: Annotated[str | None, _setting("The distance between an array's elements.")] = None,
    sensors: Annotated[str | None, _setting("A CSV file of the sensors' positions.")] = None,
    sources: Annotated[str | None, _setting("The sources' CSV file, or their places.")] = None,
    receivers: Annotated[str | None, _setting("The receivers', such as 0:2 (first:step).")] = None,
    coordinate_scalar: Annotated[int | None, _setting("Replaces SEG-Y's scalar.")] = None,
    vertical: Annotated[str | None, _setting("What z holds: elevation or depth.")] = None,
    time_unit: Annotated[str | None, _setting("The unit of a CSV file's times.")] = None,
    columns: Annotated[str | None, _setting("A CSV file's headings, such as x,z.")] = None,
    decimal: Annotated[str | None, _setting("A CSV file's decimal mark.")] = None,
    encoding: Annotated[str | None, _setting("A CSV file's code page.")] = None,
) -> None:
    """Say what a file holds, and whether a ROM can be built from it.

    A setting is needed only where the report lists something as ambiguous.
    """
    settings = {name: value for name, value in locals().items() if name not in ("file", "as_json")}
    from romwave.io.description import describe

    for name, text in (("spacing", spacing), ("origin", origin)):
        settings[name] = text and text.split(",")
    if shape is not None:
        if not re.fullmatch(r"\d+(\s*[,x]\s*\d+)+", shape):
            raise ValueError(f"--shape takes whole numbers, as in 301,101, not {shape!r}")
        settings["shape"] = [int(size) for size in re.findall(r"\d+", shape)]
    report = describe(file, **settings)
    print(json.dumps(report) if as_json else "\n".join(_lines(report)))


def _lines(report: dict[str, Any], indent: str = "") -> list[str]:
    lines, width = [], max(map(len, report), default=0)
    for key, value in report.items():
        if value is None or (isinstance(value, list | dict) and not value):
            continue
        if isinstance(value, dict) and not indent:
            lines += [key, *_lines(value, "  ")]
        elif key in ("ambiguous", "notes", "reasons", "lines"):
            lines += [indent + key, *(f"{indent}  - {item}" for item in value)]
        else:
            text = brief(value)
            lines.append(
                f"{indent}{key:<{width}}  {textwrap.shorten(text, 110) if indent else text}"
            )
    return lines
