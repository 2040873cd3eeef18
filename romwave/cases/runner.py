"""Runs an experiment into a folder, or resumes it there."""

import contextlib
import dataclasses
import time
from collections.abc import Callable, Collection, Generator
from typing import Any, Protocol

import jax
import numpy as np
from jax.experimental import multihost_utils

from romwave import __version__
from romwave.cases import earlier
from romwave.cases.experiment import Experiment, Job, fingerprint
from romwave.cases.folder import DATA, FIGURE, SUMMARY, TRUTH, Folder
from romwave.cases.summary import summarise, write_reports
from romwave.cases.values import unknown, within
from romwave.inverse.inversion import Inversion
from romwave.inverse.result import Result, error_ratios
from romwave.inverse.state import State
from romwave.io.checkpoints import restore, write_checkpoint
from romwave.io.guards import naming
from romwave.io.results import decode, save
from romwave.io.stored import Stored
from romwave.survey.data import Data

Record = dict[str, Any]


class Listener(Protocol):
    """Who is told how the work goes."""

    def note(self, text: str) -> None:
        """Something has begun, or was found."""

    def begin(self, name: str, inversion: Inversion, state: State) -> None:
        """A run starts from this state."""

    def advance(self, state: State) -> None:
        """An iteration is done, and saved."""


def run_experiment(
    experiment: Experiment, folder: Folder, listener: Listener, only: Collection[str] = ()
) -> dict[str, Any]:
    """Make the data and each result that the folder lacks, and return the summary.

    Among several processes, all make this call and the first alone writes.

    Args:
        only: The names of the runs to do. The others are reported if they finished earlier.
    """
    begun = earlier.as_begun(experiment, folder)
    if begun.case is not experiment.case:
        listener.note("Version 0.1 prepared this recording once; --overwrite takes it as recorded")
    experiment = begun
    jobs = {job.run.name.lower(): job for job in experiment.jobs()}
    for name in only:
        if name.lower() not in jobs:
            raise unknown("run", name.lower(), jobs)
    chosen = [job for name, job in jobs.items() if not only or name in map(str.lower, only)]
    with contextlib.ExitStack() as stack:
        found, failure = {}, None
        try:
            if _writes():
                stack.enter_context(folder.locked())
            found = _earlier_files(experiment, chosen, folder)
            found |= _finished(experiment, [j for j in jobs.values() if j not in chosen], folder)
        except (ValueError, OSError) as error:
            failure = error
        _agree(found, failure, folder)
        shown = [job for job in jobs.values() if job in chosen or _result_file(job) in found]
        return _Session(experiment, folder, listener, found).run(shown)


def _writes() -> bool:
    return jax.process_index() == 0


def _result_file(job: Job) -> str:
    return f"{job.run.stem}.nc"


def _checkpoint_file(job: Job) -> str:
    return f"{job.run.stem}.checkpoint.nc"


def _has(key: str) -> Callable[[Stored], bool]:
    return lambda stored: stored.record.get("fingerprint") == key


def _is_of(experiment: Experiment, job: Job) -> Callable[[Stored], bool]:
    return lambda stored: _has(job.fingerprint)(stored) or earlier.is_of(experiment, job, stored)


def _earlier_files(experiment: Experiment, jobs: list[Job], folder: Folder) -> dict[str, Stored]:
    """What can be used again. With `overwrite`, only the checkpoints of this very case can."""
    wanted = {DATA: ("data", _has(fingerprint(*experiment.observation.inputs)))}
    if experiment.truth is not None:
        wanted[TRUTH] = ("medium", _has(fingerprint(experiment.truth)))
    for job in jobs:
        wanted[_result_file(job)] = ("result", _is_of(experiment, job))
        wanted[_checkpoint_file(job)] = ("checkpoint", _is_of(experiment, job))
    files = {name: folder.find(name, *identity) for name, identity in wanted.items()}
    folder.check_reports(files[DATA] is not None)
    if _writes():
        folder.sweep([*wanted, SUMMARY, FIGURE])
    return {
        name: stored
        for name, stored in files.items()
        if stored is not None and (stored.kind == "checkpoint" or not folder.overwrite)
    }


def _finished(experiment: Experiment, others: list[Job], folder: Folder) -> dict[str, Stored]:
    """The results of the runs that were not chosen. No file of theirs is in the way."""
    lenient = dataclasses.replace(folder, overwrite=True)
    keys = {_result_file(job): _is_of(experiment, job) for job in others}
    return {name: found for name in keys if (found := lenient.find(name, "result", keys[name]))}


def _agree(found: dict[str, Stored], failure: Exception | None, folder: Folder) -> None:
    """Stop all processes if one failed, or if they found different files."""
    views = np.zeros((1, 2))
    if jax.process_count() > 1:
        digest = fingerprint({name: stored.attrs.get("state") for name, stored in found.items()})
        view = np.array([failure is not None, int(digest[:7], 16)], np.int32)
        views = np.asarray(multihost_utils.process_allgather(view))
    if failure is not None:
        raise failure
    if views[:, 0].any():
        raise ValueError(
            f"process {views[:, 0].argmax()} cannot use {folder.path}; see its message"
        )
    if np.ptp(views[:, 1]):
        raise ValueError(f"the processes see different files in {folder.path}; use a shared folder")


@dataclasses.dataclass
class _Session:
    experiment: Experiment
    folder: Folder
    listener: Listener
    found: dict[str, Stored]

    def run(self, jobs: list[Job]) -> dict[str, Any]:
        began, experiment = time.perf_counter(), self.experiment
        if DATA in self.found:
            data, seconds = self.load(DATA), self.found[DATA].record.get("seconds")
            report = self.found[DATA].record.get("recording")
        else:
            self.listener.note("Making the data")
            data = jax.block_until_ready(experiment.observation.make())
            seconds, report = time.perf_counter() - began, experiment.observation.report or None
        for note in report["notes"] if report else ():
            self.listener.note(f"Recording: {note}")
        # Every run is checked before the first one starts, and before anything is written.
        pending = {
            job.run.name: self.prepare(job, data)
            for job in jobs
            if _result_file(job) not in self.found
        }
        key = fingerprint(*experiment.observation.inputs)
        self.save(DATA, data, experiment.record(key) | {"seconds": seconds, "recording": report})
        if experiment.truth is not None:
            self.save(TRUTH, experiment.truth, experiment.record(fingerprint(experiment.truth)))
        changed, results = bool(pending), {}
        for job in jobs:
            name = job.run.name
            if name in pending:
                results[name] = self.invert(job, *pending.pop(name))
            else:
                version = self.found[_result_file(job)].attrs.get("romwave_version", __version__)
                by = "" if version == __version__ else f", by version {version}"
                self.listener.note(f"{name} finished earlier{by}; --overwrite runs it again")
                results[name] = self.load(_result_file(job))
            if _writes():
                (self.folder.path / _checkpoint_file(job)).unlink(missing_ok=True)
        files = {job.run.name: _result_file(job) for job in jobs}
        summary = summarise(experiment, results, files, seconds) | {"recording": report}
        if _writes():
            write_reports(self.folder, summary, experiment, results, changed)
        return summary

    def load(self, name: str) -> Any:
        with naming(self.folder.path / name):
            return decode(self.found[name])

    def save(self, name: str, item: Any, record: Record) -> None:
        if _writes() and name not in self.found:
            save(self.folder.path / name, item, overwrite=self.folder.overwrite, record=record)

    def prepare(self, job: Job, data: Data) -> tuple[Inversion, State, Record]:
        experiment, name = self.experiment, _checkpoint_file(job)
        stored, observed = self.found.get(name), experiment.observation.observed
        if stored is not None and earlier.began_earlier(stored):
            with self.resuming(name):
                return earlier.resume(experiment, job, data, stored)
            stored = None
        assert experiment.start is not None
        options: dict[str, Any] = {"compute": experiment.compute} | job.options
        with within(f"run {job.run.name}"):
            given = observed(job.run.objective, job.run.grid_correction) if observed else data
            inversion = Inversion(given, experiment.start, **options)
        record = experiment.record(job.fingerprint)
        if stored is not None:
            with self.resuming(name):
                return inversion, restore(stored, inversion), record
        return inversion, inversion.init(), record

    @contextlib.contextmanager
    def resuming(self, name: str) -> Generator[None]:
        """Stop at a checkpoint that cannot be resumed, unless it may be replaced."""
        try:
            yield
        except (ValueError, KeyError) as error:
            cause = f"it lacks {error}" if isinstance(error, KeyError) else error
            self.folder.refuse(f"{self.folder.path / name} cannot be resumed: {cause}")

    def invert(self, job: Job, inversion: Inversion, state: State, record: Record) -> Result:
        path = self.folder.path / _checkpoint_file(job)
        self.listener.begin(job.run.name, inversion, state)
        while state.status is None:
            with within(f"run {job.run.name}"):
                state = self.scored(inversion, inversion.step(state))
            if _writes():
                write_checkpoint(path, inversion, state, record)
            self.listener.advance(state)
        result = inversion.result(state)
        self.save(_result_file(job), result, record | {"run": job.run.name})
        return result

    def scored(self, inversion: Inversion, state: State) -> State:
        """The state, with the error ratios in its last record."""
        truth, start = self.experiment.truth, self.experiment.start
        if truth is None or start is None or not state.history:
            return state
        region = self.experiment.case.score.region
        ratios = error_ratios(inversion.medium(state), truth, start, region)
        last = state.history[-1] | {f"error_{name}": ratio for name, ratio in ratios.items()}
        return dataclasses.replace(state, history=(*state.history[:-1], last))
