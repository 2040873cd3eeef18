"""The table `[recording]`: measured traces or spectra, and what is known of them.

- `file` is a name, a pattern, or a list of them; by default the file that `--data` names. `format =
  "fresnel"` reads spectra, whose file also gives the polarisation.
- `reference` names files of the background alone, likewise. The settings of `read_traces` and
  `select` apply to it too, but for `select.file` and `select.shot`.
- `clip_level` is the magnitude from which samples are clipped, and `element_width` that of a
  probe's elements, for `redatum`. By default the reader gives both.
- `moment` makes the sources moment tensors: one matrix, or one for each shot in the files.
  `fibre` makes the receivers a fibre's channels. It is a table with the arguments of
  `Recording.on_fibre`, in which `traces` has the keys of `select`. Both come before `select`.
- `component`, `section`, `window`, `calibration`, `emitted` and `point_sources` serve either way of
  fitting the traces.
- `time_zero`, `skip`, `left_out` and `max_frequency` are for a recording that is renewed. data.nc
  then holds the data as the start completes them.
- `pulse`, `num_steps`, `time_step`, `region`, `max_speed`, `reference`, `delay`, `ringing`,
  `echo_level` and `redatum` are those of `prepare_data` alone. Any of them has the traces prepared
  once, on `[start]`, as have `renew = false`, `calibration = "pulses"` and `data.noise`.
  summary.json then keeps that report under `recording`.

`pulse` and `emitted` are pulses as in `[survey]`, and `redatum` is sensors, with positions only.
`region` is by default `inversion.region`.

`emitted` stands for `Acquisition(pulse=)`, and `calibration = "gains"` for `gains=True`. `select`
and `left_out` take the keys of `Recording.select`, where lengths may have units and `inf` is an
open end. A calibration in air is `time_zero = { file = "air.rd3", receivers = 3.0 }`.
"""

import dataclasses
import math
from typing import Annotated, Any

import numpy as np
import pydantic

from romwave.cases.files import Files
from romwave.cases.survey import AnyLayout, AnyPulse
from romwave.cases.values import (
    Count,
    Frequency,
    Lengths,
    Number,
    Positive,
    Range,
    Region,
    Several,
    Size,
    Table,
    Time,
    choice,
    fold,
    measured,
    open_ends,
    quantity,
    within,
)
from romwave.io.fresnel import read_fresnel
from romwave.io.places import names_table, parse_places
from romwave.io.trace_files import read_traces
from romwave.observe.acquisition import Acquisition
from romwave.observe.arrivals import time_zero_of
from romwave.observe.prepare.calibration import KINDS
from romwave.survey.recording import COMPONENT_FIELDS, COMPONENTS, LABELS, STRAIN_FIELDS, Recording
from romwave.survey.spectra import Spectra

Names = Annotated[list[str], pydantic.Field(min_length=1), Several]
STATED = ("clip_level", "element_width")  # they replace what the reader found
ONCE = {"pulse", "num_steps", "time_step", "region", "max_speed", "reference", "delay"}
ONCE |= {"ringing", "echo_level", "redatum"}  # the keys that only `prepare_data` takes
RENEWED = {"max_frequency", "time_zero", "skip", "left_out"}  # those that it does not take
Window = Annotated[tuple[Time | None, Time | None], pydantic.BeforeValidator(open_ends)]


def _places(value: Any) -> Any:
    if not names_table(value):
        parse_places(value, "it")
    return value


def _degrees(pair: Any) -> list[Any]:
    """A bare angle counts in degrees."""

    def degrees(end: Any) -> Any:
        has_unit = isinstance(end, str) and not end.strip()[-1:].isdigit()
        return round(math.degrees(quantity(end, "angle")), 9) if has_unit else end

    return [degrees(end) for end in open_ends(pair)]


Places = Annotated[Any, pydantic.AfterValidator(_places)]
Numbers = Annotated[list[pydantic.StrictInt | str], pydantic.Field(min_length=1), Several]


class Select(Table):
    """`[recording.select]`: the keys of `Recording.select`."""

    file: Numbers | None = None
    shot: Numbers | None = None
    channel: Numbers | None = None
    line: Count | None = None
    x: Range | None = None
    y: Range | None = None
    z: Range | None = None
    source_x: Range | None = None
    source_y: Range | None = None
    source_z: Range | None = None
    receiver_x: Range | None = None
    receiver_y: Range | None = None
    receiver_z: Range | None = None
    offset: Range | None = None
    angle: (
        Annotated[tuple[Number | None, Number | None], pydantic.BeforeValidator(_degrees)] | None
    ) = None


class OnFibre(Table):
    """`[recording.fibre]`: the arguments of `Recording.on_fibre`."""

    gauge_length: Size
    x: Lengths | None = None
    y: Lengths | None = None
    z: Lengths | None = None
    traces: Select | None = None
    others: Annotated[str, choice(*COMPONENTS)] | None = None

    def laid(self, recording: Recording) -> Recording:
        """The recording on it."""
        traces = self.traces and recording.chosen(**self.traces.given())
        return recording.on_fibre(**self.given("traces"), traces=traces)


class TraceFiles(Table):
    """Files of traces, with the settings of `read_traces`."""

    file: Names | None = None
    sample_interval: Annotated[Time, Positive] | None = None
    start_time: Time | None = None
    pitch: Size | None = None
    sensors: Places | None = None
    sources: Places | None = None
    receivers: Places | None = None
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
    element_width: Size | None = None
    moment: list[list[Number]] | list[list[list[Number]]] | None = None
    fibre: OnFibre | None = None
    select: Select | None = None

    def names(self, files: Files) -> list[str]:
        """Its files, or else the one that the command line chose."""
        if self.file is None and files.chosen is None:
            source = " ".join((files.source or "").split())
            raise ValueError(
                f"the key 'file' is missing, and --data names no file. {source}".strip()
            )
        return self.file or [str(files.chosen)]

    def read(self, names: list[str], files: Files) -> Recording:
        """The traces in some files, each given by its name or by a pattern."""
        keys = TraceFiles.model_fields.keys() - {"file", "moment", "fibre", "select", *STATED}
        settings = {key: value for key, value in self.given().items() if key in keys}
        for key in settings.keys() & {"sensors", "sources", "receivers", "data_file"}:
            if key == "data_file" or names_table(settings[key]):
                settings[key] = files.find(settings[key])
        paths = [files.find_or_pattern(name) for name in names]
        recording = read_traces(paths, **settings)
        if self.moment is not None:
            recording = recording.with_moments(self.moment)
        if self.fibre is not None:
            with within("fibre"):
                recording = self.fibre.laid(recording)
        if self.select is not None:
            # A reference has other files and shots, but the same channels and places.
            own = names == (self.file or [str(files.chosen)])
            with within("select"):
                recording = recording.select(**self.select.given(*() if own else ("file", "shot")))
        stated = {key: value for key, value in self.given().items() if key in STATED}
        return dataclasses.replace(recording, **stated)


class RecordingTable(TraceFiles):
    """`[recording]`. Its further keys are the options of `prepare_data` and `Acquisition`."""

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
    section: Annotated[list[Lengths], pydantic.Field(min_length=2, max_length=2)] | None = None
    max_frequency: Frequency | None = None
    renew: bool | None = None
    time_zero: Time | TraceFiles | None = None
    skip: Names | None = None
    left_out: Number | Select | None = None

    @property
    def holds_spectra(self) -> bool:
        """Whether its file has frequencies in place of times."""
        return fold(self.format or "") == "fresnel"

    def spectra(self, files: Files) -> Spectra:
        """Those in its file."""
        name, *others = self.names(files)
        if others:
            raise ValueError("spectra come from one file")
        return read_fresnel(files.find(name))

    def renews(self, adds_noise: bool) -> bool:
        """Whether the inversion takes the recording itself, and not data prepared once."""
        once = sorted(self.given().keys() & ONCE) + ["calibration"] * (self.calibration == "pulses")
        once += ["renew = false"] * (self.renew is False) + ["data.noise"] * adds_noise
        renewing = self.holds_spectra or self.renew or self.given().keys() & RENEWED
        if once and renewing:
            raise ValueError(
                f"{once[0]} is for traces that are prepared once, and does not go with spectra, "
                f"{', '.join(sorted(RENEWED))} or renew = true"
            )
        return not once

    def acquisition(self, files: Files, recording: Recording | Spectra) -> Acquisition:
        """What it says of a recording that the inversion takes itself."""
        with within("emitted"):
            pulse = self.emitted and self.emitted.build(files)
        shared = {
            k: v for k, v in self.given().items() if k in vars(Acquisition()) and k != "pulse"
        }
        if isinstance(air := self.time_zero, TraceFiles):
            with within("time_zero"):
                shared["time_zero"] = time_zero_of(air.read(air.names(files), files))
        if isinstance(self.left_out, Select) and isinstance(recording, Recording):
            with within("left_out"):
                shared["left_out"] = recording.chosen(**self.left_out.given())
        return Acquisition(pulse=pulse, gains=self.calibration == "gains", **shared)

    def conditioning(self) -> dict[str, Any]:
        """What it says of the steps to skip and of the times to keep."""
        return {"skip": self.skip or (), "window": self.window or (None, None)}

    def options(self, files: Files) -> dict[str, Any]:
        """The options of `prepare_data` that the table sets."""
        options = self.given(*TraceFiles.model_fields, "renew")
        for key in options.keys() & {"pulse", "emitted", "redatum"}:
            with within(key):
                options[key] = options[key].build(files)
        if self.reference is not None:
            with within("reference"):
                options["reference"] = self.read(self.reference, files)
        return options


def contents(recording: Recording | Spectra) -> dict[str, Any]:
    """All that a recording holds, as numbers, text and arrays of real numbers."""
    if isinstance(recording, Spectra):
        return {
            k: [v.real, v.imag] if np.iscomplexobj(v) else v for k, v in vars(recording).items()
        }
    fields: dict[str, Any] = vars(recording) | {"notes": None}
    for name in ("recorded", *STRAIN_FIELDS):  # Stored work has the digest of the other fields.
        if fields[name] is None:
            del fields[name]
    for label in (*LABELS, "file_names", "_numbered"):  # They only serve to choose traces.
        del fields[label]
    names = {key: fields[key].tolist() for key in COMPONENT_FIELDS if fields[key] is not None}
    return fields | names
