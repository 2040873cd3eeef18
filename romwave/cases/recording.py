"""The table `[recording]`: measured traces, and how they become data matrices."""

import dataclasses
import glob
from pathlib import Path
from typing import Annotated, Any

import pydantic

from romwave.cases.files import Files
from romwave.cases.survey import AnyLayout, AnyPulse
from romwave.cases.values import (
    Count,
    Number,
    Positive,
    Region,
    Several,
    Size,
    Table,
    Time,
    choice,
    measured,
    open_ends,
    within,
)
from romwave.io.recording import COMPONENT_FIELDS, COMPONENTS, Recording
from romwave.io.trace_files import read_traces
from romwave.prepare.calibration import KINDS

Names = Annotated[list[str], pydantic.Field(min_length=1), Several]
Window = Annotated[tuple[Time | None, Time | None], pydantic.BeforeValidator(open_ends)]


class TraceFiles(Table):
    """Files of traces, with the settings of `read_traces`."""

    file: Names
    sample_interval: Annotated[Time, Positive] | None = None
    start_time: Time | None = None
    pitch: Size | None = None
    sensors: str | None = None
    sources: str | None = None
    length_unit: str | None = None
    coordinate_scalar: int | None = None
    vertical: str | None = None
    axes: str | None = None
    variable: str | None = None
    data_file: str | None = None
    columns: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    member: str | None = None
    format: str | None = None
    clip_level: Annotated[Number, Positive] | None = None

    def read(self, names: list[str], files: Files) -> Recording:
        """The traces in some files, each given by its name or by a pattern."""
        keys = TraceFiles.model_fields.keys() - {"file", "clip_level"}
        settings = {key: value for key, value in self.given().items() if key in keys}
        for key in settings.keys() & {"sensors", "sources", "data_file"}:
            settings[key] = files.find(settings[key])
        paths = [Path(files.folder) / n if glob.has_magic(n) else files.find(n) for n in names]
        recording = read_traces(paths, **settings)
        return dataclasses.replace(recording, clip_level=self.clip_level or recording.clip_level)


class RecordingTable(TraceFiles):
    """`[recording]`. Its further keys are the options of `prepare_data`."""

    pulse: AnyPulse | None = None
    num_steps: Count | None = None
    time_step: Annotated[Time, Positive] | None = None
    component: Annotated[str, choice(*COMPONENTS)] | None = None
    region: Region | None = None
    max_speed: Annotated[float, Positive, measured("speed")] | None = None
    window: Window | None = None
    reference: Names | None = None
    calibration: Annotated[str, choice(*KINDS)] | None = None
    emitted: AnyPulse | None = None
    delay: Time | None = None
    ringing: Annotated[Time, Positive] | None = None
    echo_level: Number | None = None
    point_sources: bool | None = None
    redatum: AnyLayout | None = None

    def options(self, files: Files) -> dict[str, Any]:
        """The options of `prepare_data` that the table sets."""
        options = self.given(*TraceFiles.model_fields)
        for key in options.keys() & {"pulse", "emitted", "redatum"}:
            with within(key):
                options[key] = options[key].build(files)
        if self.reference is not None:
            with within("reference"):
                options["reference"] = self.read(self.reference, files)
        return options


def contents(recording: Recording) -> dict[str, Any]:
    """All that a recording holds, as numbers, text and arrays of numbers."""
    fields: dict[str, Any] = vars(recording) | {"notes": None}
    names = {key: fields[key].tolist() for key in COMPONENT_FIELDS if fields[key] is not None}
    return fields | names
