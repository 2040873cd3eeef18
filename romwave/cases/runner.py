"""Runs an experiment into a folder, or resumes it there."""

import contextlib
import dataclasses
import time
from collections.abc import Collection
from typing import Any, Protocol

import jax
import numpy as np
from jax.experimental import multihost_utils

from romwave.cases.experiment import Experiment, Job, fingerprint
from romwave.cases.folder import DATA, FIGURE, SUMMARY, TRUTH, Folder
from romwave.cases.summary import summarise, write_reports
from romwave.cases.values import unknown, within
from romwave.inverse.inversion import Inversion
from romwave.inverse.result import Result, error_ratios
from romwave.inverse.state import State
from romwave.inverse.strategy.schedule import Schedule
from romwave.io.checkpoints import is_scheduled, restore, write_checkpoint
from romwave.io.guards import naming
from romwave.io.results import decode, save
from romwave.io.stored import Stored
from romwave.survey.data import Data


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
            found = _earlier_files(experiment, chosen, folder) | _finished(
                jobs.values(), chosen, folder
            )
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


def _earlier_files(experiment: Experiment, jobs: list[Job], folder: Folder) -> dict[str, Stored]:
    """What can be used again. With `overwrite`, only the checkpoints of this very case can."""
    wanted = {DATA: ("data", fingerprint(*experiment.observation.inputs))}
    if experiment.truth is not None:
        wanted[TRUTH] = ("medium", fingerprint(experiment.truth))
    for job in jobs:
        wanted[_result_file(job)] = ("result", job.fingerprint)
        wanted[_checkpoint_file(job)] = ("checkpoint", job.fingerprint)
    files = {name: folder.find(name, *identity) for name, identity in wanted.items()}
    folder.check_reports(files[DATA] is not None)
    if _writes():
        folder.sweep([*wanted, SUMMARY, FIGURE])
    return {
        name: stored
        for name, stored in files.items()
        if stored is not None and (stored.kind == "checkpoint" or not folder.overwrite)
    }


def _finished(jobs: Collection[Job], chosen: list[Job], folder: Folder) -> dict[str, Stored]:
    """The results of the runs that were not chosen. No file of theirs is in the way."""
    lenient = dataclasses.replace(folder, overwrite=True)
    keys = {_result_file(job): job.fingerprint for job in jobs if job not in chosen}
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
        self.save(DATA, data, key, seconds=seconds, recording=report)
        if experiment.truth is not None:
            self.save(TRUTH, experiment.truth, fingerprint(experiment.truth))
        changed, results = bool(pending), {}
        for job in jobs:
            name = job.run.name
            if name in pending:
                results[name] = self.invert(job, *pending.pop(name))
                self.save(_result_file(job), results[name], job.fingerprint, run=name)
            else:
                self.listener.note(f"{name} finished earlier; --overwrite runs it again")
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

    def save(self, name: str, item: Any, key: str, **more: Any) -> None:
        if _writes() and name not in self.found:
            record = self.experiment.record(key) | more
            save(self.folder.path / name, item, overwrite=self.folder.overwrite, record=record)

    def prepare(self, job: Job, data: Data) -> tuple[Inversion, State]:
        start, name = self.experiment.start, _checkpoint_file(job)
        assert start is not None
        options: dict[str, Any] = {"compute": self.experiment.compute} | job.options
        observed = self.experiment.observation.observed
        with within(f"run {job.run.name}"):
            given = observed(job.run.objective, job.run.grid_correction) if observed else data
            if name in self.found and is_scheduled(self.found[name]):
                scheduled = options.keys() & {"strategy", "iterations", "layers", "bands"}
                options |= {} if scheduled else {"strategy": Schedule()}
            inversion = Inversion(given, start, **options)
        if name in self.found:
            try:
                return inversion, restore(self.found[name], inversion)
            except ValueError as error:
                self.folder.refuse(f"{self.folder.path / name} cannot be resumed: {error}")
        return inversion, inversion.init()

    def invert(self, job: Job, inversion: Inversion, state: State) -> Result:
        path = self.folder.path / _checkpoint_file(job)
        record = self.experiment.record(job.fingerprint)
        self.listener.begin(job.run.name, inversion, state)
        while state.status is None:
            with within(f"run {job.run.name}"):
                state = self.scored(inversion, inversion.step(state))
            if _writes():
                write_checkpoint(path, inversion, state, record)
            self.listener.advance(state)
        return inversion.result(state)

    def scored(self, inversion: Inversion, state: State) -> State:
        """The state, with the error ratios in its last record."""
        truth, start = self.experiment.truth, self.experiment.start
        if truth is None or start is None or not state.history:
            return state
        region = self.experiment.case.score.region
        ratios = error_ratios(inversion.medium(state), truth, start, region)
        last = state.history[-1] | {f"error_{name}": ratio for name, ratio in ratios.items()}
        return dataclasses.replace(state, history=(*state.history[:-1], last))
