"""Where a case's data come from. Each origin is one function, which `observe` picks."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from romwave._limits import SAMPLES
from romwave.cases.case import Case, plain
from romwave.cases.recording import RecordingTable, TraceFiles, contents
from romwave.cases.survey import PulseFile
from romwave.cases.values import within
from romwave.inverse.objectives.naming import wants_rom
from romwave.io.model import Model
from romwave.io.results import load
from romwave.observe import choosing
from romwave.observe.observations import Observations
from romwave.observe.prepare.options import Options
from romwave.observe.prepare.pipeline import Preparation
from romwave.physics.medium import Medium
from romwave.solver.compute import Compute, on_chosen_device
from romwave.solver.memory import explaining_memory
from romwave.solver.plan import plan
from romwave.solver.simulate import simulate, simulate_shots, simulate_traces
from romwave.survey.data import Data, Traces
from romwave.survey.noise import add_noise, add_trace_noise
from romwave.survey.pulses import SampledPulse
from romwave.survey.recording import Recording
from romwave.survey.spectra import Spectra
from romwave.survey.survey import Survey


@dataclasses.dataclass(frozen=True)
class Observation:
    """Data that are checked, but not yet made.

    Attributes:
        inputs: All that decides the data: media, surveys, data, arrays and plain values.
        make: Does the long work.
        report: What `make` did to a recording, once it has run.
        recording: The traces or spectra, if inversions take them themselves. `make` then gives the
            start's view of them.
        observed: From a run's `objective` and `grid_correction` to the observations in those.
        wavelets: What was read from a file of which `inputs` has the name alone.
        shots: From a sample interval to the truth's shot gathers, if the data are simulated.
    """

    survey: Survey
    inputs: tuple[Any, ...]
    make: Callable[[], Data]
    report: dict[str, Any] = dataclasses.field(default_factory=dict)
    recording: Recording | Spectra | None = None
    observed: Callable[[Any, bool | None], Observations] | None = None
    wavelets: Mapping[Path, Any] = dataclasses.field(default_factory=dict)
    shots: Callable[[float], Traces] | None = None


def observe(
    case: Case,
    truth: Medium | None,
    start: Medium | None,
    models: Mapping[str, Model],
    compute: Compute,
) -> Observation:
    """The data of a case, whose truth came from `models`."""
    if case.data.file is not None:
        clean = _stored(case, case.data.file)
    elif case.recording is not None:
        clean = _recorded(case, case.recording, start, compute)
    else:
        clean = _simulated(case, truth, models, compute)
    if not case.data.noise:
        return clean
    level, seed = case.data.noise, case.data.seed
    return Observation(
        clean.survey,
        (*clean.inputs, level, seed),
        lambda: add_noise(clean.make(), level, seed=seed),
        clean.report,
        shots=clean.shots,
    )


def _stored(case: Case, name: str) -> Observation:
    with within("data"):
        data = load(case.files.find(name))
        if not isinstance(data, Data):
            raise ValueError(
                f"{name} holds {type(data).__name__}, not the Data that `romwave simulate` writes"
            )
    return Observation(data.survey, (data,), lambda: data)


def _recorded(
    case: Case, table: RecordingTable, start: Medium | None, compute: Compute
) -> Observation:
    if start is None:
        raise ValueError("a recording is calibrated on the start medium: add [start] to the case")
    with within("recording"):
        files = case.files
        recording = (
            table.spectra(files) if table.holds_spectra else table.read(table.names(files), files)
        )
        if table.renews(bool(case.data.noise)) or isinstance(recording, Spectra):
            return _renewed(case, table, recording, start, compute)
        given: dict[str, Any] = {"region": case.inversion.region} | table.options(case.files)
        options = Options(**given, compute=compute)
        preparation, report = Preparation(recording, start, options), {}

    def make() -> Data:
        with within("recording"):
            prepared = preparation.run()
        report.update(prepared.report, notes=[*recording.notes, *prepared.notes])
        return prepared.data

    # Files count by what they hold, so that a case may be moved.
    held = [contents(recording), options.reference and contents(options.reference)]
    held.append(options.emitted and Survey(preparation.survey.sensors, options.emitted, 1))
    chosen = plain(
        table.given(*TraceFiles.model_fields, "reference", "renew") | {"region": options.region}
    )
    inputs = (preparation.survey, start, held, chosen, compute.dtype)
    return Observation(preparation.survey, inputs, make, report)


def _renewed(
    case: Case,
    table: RecordingTable,
    recording: Recording | Spectra,
    start: Medium,
    compute: Compute,
) -> Observation:
    acquisition = table.acquisition(case.files, recording)

    @functools.cache
    def shared(rom: bool | None, refine: bool | None) -> Observations:
        with on_chosen_device(compute), explaining_memory():
            return choosing.observe(recording, start, acquisition, rom, refine, compute)

    def observed(objective: Any, grid_correction: bool | None) -> Observations:
        return shared(wants_rom(objective), grid_correction)

    given = case.runs[0].over(case.inversion) if case.runs else case.inversion
    data = observed(given.objective, given.grid_correction).data
    chosen = plain(table.given(*TraceFiles.model_fields))
    chosen |= {} if table.time_zero is None else {"time_zero": acquisition.time_zero}
    inputs = (start, contents(recording), chosen, compute.dtype, "renewed")
    report = {"notes": list(getattr(recording, "notes", ()))}
    wavelets = {}
    if isinstance(table.emitted, PulseFile) and isinstance(
        pulse := acquisition.pulse, SampledPulse
    ):
        path = case.files.find(table.emitted.file)
        wavelets[path] = (pulse.samples, pulse.sample_interval, pulse.start)
    return Observation(data.survey, inputs, lambda: data, report, recording, observed, wavelets)


def _simulated(
    case: Case, truth: Medium | None, models: Mapping[str, Model], compute: Compute
) -> Observation:
    if case.truth is None or truth is None or case.survey is None:
        raise ValueError(
            "the case has no data: give it [truth] and [survey], [recording] or data.file"
        )
    with within("survey"):
        survey = case.survey.build(case.files)
    if case.data.refine > 1:
        with within("data.refine"):
            truth = case.truth.build(case.physics, case.grid.build(case.data.refine), models)
    plan(truth, survey, None, compute)
    inputs, make = (truth, survey, compute.dtype), functools.partial(simulate, compute=compute)

    def shots(interval: float) -> Traces:
        count = SAMPLES.check(survey.times[-1] / interval, "the sample interval")
        times, heard = interval * np.arange(int(count) + 1), survey.receivers or survey.sensors
        return simulate_shots(truth, survey.sensors, survey.pulse, heard, times, compute=compute)

    if not case.data.trace_noise:
        return Observation(survey, inputs, lambda: make(truth, survey), shots=shots)
    level, seed = case.data.trace_noise, case.data.seed

    def noisy() -> Data:
        traces = simulate_traces(truth, survey, compute=compute)
        return add_trace_noise(make(truth, survey), traces, level, seed=seed)

    return Observation(survey, (*inputs, "trace_noise", level, seed), noisy, shots=shots)
