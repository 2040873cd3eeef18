"""The one way in: from whatever a user passes as data to observations."""

import dataclasses
import functools
import logging
import warnings
from typing import cast

import numpy as np

from romwave._text import span
from romwave.observe.acquisition import Acquisition, Request
from romwave.observe.band import recorded_band
from romwave.observe.conditioning import STEPS, condition, wanted_steps
from romwave.observe.leaving_out import checked, with_reciprocals
from romwave.observe.matrices import check_data, from_data
from romwave.observe.observations import Observations
from romwave.observe.section import check_section, in_grid, section_for, section_in_words
from romwave.observe.sites import Sites, carried_by, check_inside, ends_of, outside
from romwave.observe.spectra import RecordedSpectra, Values
from romwave.observe.timeline import Marks, Record, ramp, recorded_span
from romwave.observe.traces import from_traces
from romwave.physics.medium import Medium
from romwave.solver.compute import Compute
from romwave.survey.data import Data
from romwave.survey.recording import Recording
from romwave.survey.spectra import Spectra

log = logging.getLogger("romwave")

STRONG = 0.1  # of a record's spectrum, where it is taken frequency by frequency
IDLE = "gains", "pulse", "point_sources", "time_zero", "left_out"  # what has no effect on that


def observe(
    given: Data | Recording | Spectra | Observations,
    start: Medium,
    acquisition: Acquisition | None = None,
    rom: bool | None = None,
    refine: bool | None = None,
    compute: Compute | None = None,
) -> Observations:
    """The observations in any input. The last three arguments are those of a `Request`."""
    if not isinstance(acquisition, Acquisition | None):
        raise ValueError(f"acquisition must be an Acquisition, not {acquisition!r:.80}")
    if isinstance(given, Observations):
        return given
    request = Request(start, acquisition or Acquisition(), rom, refine, compute or Compute())
    if isinstance(given, Recording) and isinstance(start, Medium):
        again = functools.partial(
            observe, given, acquisition=acquisition, rom=rom, refine=refine, compute=compute
        )
        found = dataclasses.replace(_from_recording(given, request), again=again)
    elif isinstance(given, Spectra) and isinstance(start, Medium):
        found = _from_spectra(given, request)
    else:
        data = cast(Data, given)
        check_data(data, start)
        if acquisition is not None:
            raise ValueError("acquisition describes a Recording or Spectra, and Data need none")
        found = from_data(data, request)
    for note in found.notes:
        log.info("%s", note)
    return found


def _from_recording(recording: Recording, request: Request) -> Observations:
    start, known = request.start, request.acquisition
    skipped = set(STEPS) - wanted_steps(known.skip)
    if np.asarray(known.window).size == 2 and known.window[1] is not None:
        skipped.add("late")
    found = condition(recording, skipped)
    recording, notes = found.recording, list(found.notes)
    section = section_for(recording, start, known.section, known.point_sources, inside=False)
    placed, report = in_grid(recording, section, start)
    if section is not None and report["section"]:
        shortest = float(np.min(start.speeds()[0])) / recorded_band(_all_of(recording), 0.5)[1]
        check_section(section, recording, start, shortest)
        notes.append(section_in_words(report["section"]))
    if report["components"]:
        notes.append(report["components"])
    recording = placed
    sources, receivers = ends_of(recording, start, known.component)
    for end, sites in (("source", sources), ("receiver", receivers)):
        if getattr(recording, f"{end}_component") is None and known.component is None:
            taken = " or ".join(np.unique(sites.names))
            notes.append(f"the {end}s' component is not given, and is taken as {taken}")
    carried = np.isin(np.c_[sources.names, receivers.names], carried_by(start)).all(axis=1)
    if not (used := recording.live & carried).any():
        raise ValueError(
            f"no live trace has components that this medium carries, {carried_by(start)}"
        )
    if not carried.all():
        notes.append(f"{np.sum(~carried)} traces of other components are left out")
    samples = np.asarray(recording.samples, float)[used].T[:, :, None]
    clipped, absent = (x[used].T[:, :, None] for x in (found.unsound, recording.absent))
    record = Record(samples, clipped, np.ones(samples.shape[1:], bool), recording.times, absent)
    if absent.any():
        notes.append(f"{absent.mean():.2%} of the samples were not recorded, and are not fitted")
    left_out = _given_mask(known, sources, receivers, start)[used]
    sources, receivers = sources[used], receivers[used]
    if known.angles is not None or outside(sources + receivers, start).all():
        if (sources + receivers).strains.any():
            check_inside(sources, receivers, start)
            raise ValueError("angles are for plane waves, which no fibre or moment tensor fires")
        request = _for_spectra(request, used, IDLE)
        values = _transformed(record, known)
        observed = RecordedSpectra(values, sources, receivers, request).observations()
    else:
        first, last = recorded_span(record, known.window)
        if found.end is not None and first < found.end < last:
            known = dataclasses.replace(known, window=(known.window[0], found.end))
        shown = (x[used, None] for x in (found.clear, found.breaks, found.noise, found.turned))
        marks = Marks(*shown, left_out=left_out[:, None])
        record, request = (
            dataclasses.replace(record, marks=marks),
            request._replace(acquisition=known),
        )
        observed = from_traces(record, sources, receivers, request, found)
    return dataclasses.replace(observed, notes=(*observed.notes, *notes))


def _given_mask(known: Acquisition, sources: Sites, receivers: Sites, start: Medium) -> np.ndarray:
    if not isinstance(mask := checked(known.left_out), np.ndarray):
        return np.zeros(len(sources), bool)
    if len(mask) != len(sources):
        raise ValueError(f"left_out has {len(mask)} values, for {len(sources)} traces")
    if (mask := with_reciprocals(mask, sources, receivers, start.grid.spacing)).all():
        raise ValueError("left_out, with the reciprocal traces, leaves no trace to fit")
    return mask


def _from_spectra(spectra: Spectra, request: Request) -> Observations:
    ours = getattr(request.start, "polarisation", None)
    if spectra.polarisation and ours and ours != spectra.polarisation:
        raise ValueError(
            f"the spectra are {spectra.polarisation}, but the start is {ours}: give it "
            f"polarisation={spectra.polarisation!r}"
        )
    both = [x for x in (spectra.values, spectra.background) if x is not None]
    live = np.all([np.isfinite(x).all(axis=1) & x.any(axis=1) for x in both], axis=0)
    if not live.any():
        raise ValueError(f"the spectra have no live trace: all {len(live)} are zero or not finite")
    sources, receivers = ends_of(spectra, request.start, request.acquisition.component)
    values = Values(spectra.frequencies, *(x[live].T for x in both))  # pyright: ignore[reportArgumentType]
    request = _for_spectra(request, live, (*IDLE, "section", "window", "skip"))
    return RecordedSpectra(values, sources[live], receivers[live], request).observations()


def _for_spectra(request: Request, used: np.ndarray, idle: tuple[str, ...]) -> Request:
    known, usual = request.acquisition, Acquisition()
    for name in (
        name for name in idle if not np.array_equal(getattr(known, name), getattr(usual, name))
    ):
        warnings.warn(
            f"Acquisition({name}=) has no effect, since these data are fitted frequency by "
            "frequency, each with one complex factor",
            stacklevel=6,
        )
    if known.angles is None:
        return request
    angles = np.asarray(known.angles, float)
    if angles.shape != used.shape or not np.all(np.abs(angles) < np.pi / 2):
        raise ValueError(
            f"angles needs one value for each of {len(used)} traces, in radians within pi / 2"
        )
    return request._replace(acquisition=dataclasses.replace(known, angles=angles[used]))


def _all_of(recording: Recording) -> Record:
    samples = np.nan_to_num(np.asarray(recording.samples, float)).T[:, :, None]
    clipped, absent = np.zeros(samples.shape, bool), recording.absent.T[:, :, None]
    return Record(samples, clipped, recording.live[:, None], recording.times, absent)


def _transformed(record: Record, known: Acquisition) -> Values:
    """A record's spectrum, where it is strong."""
    first, end = recorded_span(record, known.window)
    times, (low, high) = record.times, recorded_band(record, STRONG)
    gaps = np.asarray(record.absent.any(axis=(1, 2)))
    if gaps[(times > 0) & (times >= first) & (times <= end)].any():
        shared = f"all hold {span(times[~gaps])} s" if not gaps.all() else "they share none"
        raise ValueError(
            "these traces are fitted frequency by frequency, so each must be recorded throughout, "
            f"but they hold different times ({shared}): set window to times that all of them hold"
        )
    frequencies = np.arange(1, int(high * (end - first)) + 1) / (end - first)
    frequencies = frequencies[frequencies >= low]
    taper = (times >= first) * ramp(end - times, 0.0, 2 / high)
    weights = np.exp(-2j * np.pi * np.outer(frequencies, times)) * taper
    return Values(frequencies, weights @ record.samples[..., 0], duration=end)
