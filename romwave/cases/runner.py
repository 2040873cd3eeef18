"""Runs an experiment into a folder, or resumes it there."""

import contextlib
import dataclasses
import time
from collections.abc import Collection, Generator
from typing import Any, Protocol

import jax
import numpy as np
from jax.experimental import multihost_utils

from romwave import __version__
from romwave.cases import earlier
from romwave.cases.experiment import Experiment, Job, fingerprint
from romwave.cases.folder import DATA, TRUTH, Folder
from romwave.cases.inventory import (
    checkpoint_file,
    data_file,
    figure_file,
    finished,
    is_spent,
    result_file,
    reusable,
)
from romwave.cases.summary import summarise, write_recording, write_reports
from romwave.cases.values import unknown, within
from romwave.cases.versions import begun_by, makers, written_by
from romwave.inverse.inversion import Inversion
from romwave.inverse.result import Result, error_ratios
from romwave.inverse.state import State
from romwave.io.checkpoints import restore, write_checkpoint
from romwave.io.guards import naming
from romwave.io.results import decode, save
from romwave.io.stored import Stored
from romwave.survey.data import Data

Record = dict[str, Any]

_MACHINERY = ("versions", "devices")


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
        listener.note("Version 0.1 prepared this recording once; a new folder takes it as recorded")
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
            found = reusable(experiment, chosen, folder, _writes())
            found |= finished(experiment, [j for j in jobs.values() if j not in chosen], folder)
        except (ValueError, OSError) as error:
            failure = error
        _agree(found, failure, folder)
        shown = [job for job in jobs.values() if job in chosen or result_file(job) in found]
        return _Session(experiment, folder, listener, found).run(shown)


def _writes() -> bool:
    return jax.process_index() == 0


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
        experiment, found = self.experiment, self.found
        waiting = [job for job in jobs if result_file(job) not in found]
        names = list(dict.fromkeys([*(data_file(job, found) for job in waiting), DATA]))
        data = {name: self.data(name) for name in names}
        _, how = data[names[0]]
        for note in how["recording"]["notes"] if how["recording"] else ():
            self.listener.note(f"Recording: {note}")
        # Every run is checked before the first one starts, and before anything is written.
        pending = {job: self.prepare(job, data[data_file(job, found)][0]) for job in waiting}
        record = experiment.data_record()
        for name, (matrices, own) in data.items():
            self.save(name, matrices, record | own)
        if experiment.truth is not None:
            self.save(TRUTH, experiment.truth, experiment.record(fingerprint(experiment.truth)))
        if _writes():
            write_recording(self.folder, experiment, bool(waiting))
        results, entries = {}, {}
        for job in jobs:
            name, file = job.run.name, result_file(job)
            if job in pending:
                inversion, state, own = pending.pop(job)
                results[name] = self.invert(job, inversion, state, own)
                by = {"romwave_version": __version__, "begun_by": own["begun_by"]}
            else:
                results[name], by = self.recall(job), makers(found[file])
                if not waiting:  # the summary tells what made the results, not what reports them
                    record |= {k: v for k, v in found[file].record.items() if k in _MACHINERY}
            entries[name] = {"file": file} | by
            if results[name].traces is not None:
                entries[name]["figure"] = figure_file(job, "fit")
            if results[name].low is not None:
                entries[name]["bounds"] = figure_file(job, "bounds")
            if not self.folder.overwrite and (job in waiting or is_spent(job, found)):
                self.discard_checkpoint(job)
        summary = summarise(experiment, results, entries, how["seconds"])
        summary |= record | {"recording": how["recording"]}
        if _writes():
            write_reports(self.folder, summary, experiment, results, bool(waiting))
        # Until now these told a repeated `overwrite` which results it had made already.
        for job in jobs if self.folder.overwrite else ():
            if job in waiting or is_spent(job, found):
                self.discard_checkpoint(job)
        return summary

    def data(self, name: str) -> tuple[Data, Record]:
        """The data of a file, loaded or made, with the time that they took and their report."""
        if name in self.found:
            record = self.found[name].record
            return self.load(name), {key: record.get(key) for key in ("seconds", "recording")}
        anew = "" if name == DATA else f" anew, as {name}, since another version made {DATA}"
        self.listener.note(f"Making the data{anew}")
        began, observation = time.perf_counter(), self.experiment.observation
        data = jax.block_until_ready(observation.make())
        seconds = time.perf_counter() - began
        return data, {"seconds": seconds, "recording": observation.report or None}

    def recall(self, job: Job) -> Result:
        version = written_by(self.found[result_file(job)])
        by = "" if version == __version__ else f", by version {version}"
        if self.folder.overwrite and is_spent(job, self.found):
            ending = " before the interruption"
        elif checkpoint_file(job) in self.found and not is_spent(job, self.found):
            ending = f" earlier{by}; --overwrite resumes its interrupted repetition"
        else:
            ending = f" earlier{by}; --overwrite runs it again"
        self.listener.note(f"{job.run.name} finished{ending}")
        return self.load(result_file(job))

    def discard_checkpoint(self, job: Job) -> None:
        if _writes():
            (self.folder.path / checkpoint_file(job)).unlink(missing_ok=True)

    def load(self, name: str) -> Any:
        with naming(self.folder.path / name):
            return decode(self.found[name])

    def save(self, name: str, item: Any, record: Record) -> None:
        if _writes() and name not in self.found:
            save(self.folder.path / name, item, overwrite=self.folder.overwrite, record=record)

    def prepare(self, job: Job, data: Data) -> tuple[Inversion, State, Record]:
        experiment, name = self.experiment, checkpoint_file(job)
        stored, observed = self.found.get(name), experiment.observation.observed
        if stored is not None and earlier.began_earlier(stored):
            with self.resuming(name):
                inversion, state, record = earlier.resume(experiment, job, data, stored)
                return inversion, state, record | {"begun_by": begun_by(stored)}
            stored = None
        assert experiment.start is not None
        options: dict[str, Any] = {"compute": experiment.compute} | job.options
        with within(f"run {job.run.name}"):
            given = observed(job.run.objective, job.run.grid_correction) if observed else data
            inversion = Inversion(given, experiment.start, **options)
        record = experiment.record(job.fingerprint)
        if stored is not None:
            with self.resuming(name):
                return (
                    inversion,
                    restore(stored, inversion),
                    record | {"begun_by": begun_by(stored)},
                )
        return inversion, inversion.init(), record | {"begun_by": __version__}

    @contextlib.contextmanager
    def resuming(self, name: str) -> Generator[None]:
        """Stop at a checkpoint that cannot be resumed, unless it may be replaced."""
        try:
            yield
        except (ValueError, KeyError) as error:
            cause = f"it lacks {error}" if isinstance(error, KeyError) else error
            self.folder.refuse(f"{self.folder.path / name} cannot be resumed: {cause}")

    def invert(self, job: Job, inversion: Inversion, state: State, record: Record) -> Result:
        path = self.folder.path / checkpoint_file(job)
        self.listener.begin(job.run.name, inversion, state)
        while state.status is None:
            with within(f"run {job.run.name}"):
                state = self.scored(inversion, inversion.step(state))
            if _writes():
                write_checkpoint(path, inversion, state, record)
            self.listener.advance(state)
        result = inversion.result(state)
        self.save(result_file(job), result, record | {"run": job.run.name})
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
