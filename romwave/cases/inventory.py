"""What an output folder holds that still answers a case, and can be used again.

Two cases are the same if their media, survey, data, options, strategy, scored region and precision
are equal. An input file counts by what is read from it, and a file given to `--import` by its text.

An interrupted `--overwrite` resumes, and repeats no run that it has finished; an old result stays
until its successor is whole. `--overwrite` also resumes a checkpoint of the same case. Runs that a
version adds to the folder of another get data-VERSION.nc. A run holds a lock on the empty file
.romwave.lock.

A run that was interrupted, or whose disk filled up, resumes to the uninterrupted result bit for
bit, on the same machine, libraries, memory budget and devices. A file that is from another case,
damaged or of a newer format is an error, and a second run in the same folder stops at once. A run
that version 0.1 began resumes too.
"""

import dataclasses
from collections.abc import Callable

from romwave import __version__
from romwave.cases import earlier
from romwave.cases.experiment import Experiment, Job, fingerprint
from romwave.cases.folder import DATA, FIGURE, RECORDING, SUMMARY, TRUTH, Folder
from romwave.cases.versions import begun_by, written_by
from romwave.io.stored import Stored

Found = dict[str, Stored]

_AT_ONCE = 1.0  # seconds within which files count as equally old, as those of one copy do


def result_file(job: Job) -> str:
    """The name of a run's result."""
    return f"{job.run.stem}.nc"


def figure_file(job: Job, kind: str) -> str:
    """The name of its figure of the "fit" or of the "bounds"."""
    return f"{job.run.stem}-{kind}.png"


def checkpoint_file(job: Job) -> str:
    """The name of its checkpoint."""
    return f"{job.run.stem}.checkpoint.nc"


def data_file(job: Job, found: Found) -> str:
    """The name of its data. A run that this version begins takes none that another made."""
    version = _begun_by(job, found)
    if DATA not in found or written_by(found[DATA]) == version:
        return DATA
    return _data_of(version) if _data_of(version) in found or version == __version__ else DATA


def is_spent(job: Job, found: Found) -> bool:
    """Whether a run's result is where its checkpoint ended, which then holds nothing more."""
    result, checkpoint = found.get(result_file(job)), found.get(checkpoint_file(job))
    if result is None or checkpoint is None:
        return False
    # A repetition has the same numbers, but for its times.
    seconds = [row.get("seconds") for row in checkpoint.parsed("state").get("history", ())]
    return seconds == list(result.arrays.get("seconds", ()))


def reusable(experiment: Experiment, jobs: list[Job], folder: Folder, writes: bool) -> Found:
    """The files that these runs need not make again. Any other in their place is an error.

    With `overwrite`, those are the checkpoints and what the interrupted command made beside them.
    """
    is_data = _has(fingerprint(*experiment.observation.inputs))
    wanted = {DATA: ("data", is_data)}
    if experiment.truth is not None:
        wanted[TRUTH] = ("medium", _has(fingerprint(experiment.truth)))
    for job in jobs:
        wanted[result_file(job)] = ("result", _is_of(experiment, job))
        wanted[checkpoint_file(job)] = ("checkpoint", _is_of(experiment, job))
    found = _find(experiment, folder, wanted)
    figures = [figure_file(job, "bounds") for job in jobs]
    if experiment.observation.recording is not None:
        figures += [RECORDING, *(figure_file(job, "fit") for job in jobs)]
    folder.check_reports(DATA in found, figures)
    if folder.overwrite:
        kept = {name for name, stored in found.items() if stored.kind == "checkpoint"}
        begun = {begun_by(found[name]) for name in kept}
        if experiment.names:  # it is as 0.1 began it, which only that version's data can tell
            kept.add(DATA)
        kept |= {name for name in found.keys() & {DATA, TRUTH} if written_by(found[name]) in begun}
        kept |= {result_file(job) for job in jobs if is_spent(job, found)}
        found = {name: found[name] for name in found if name in kept}
    versions = {_begun_by(job, found) for job in jobs} - {DATA in found and written_by(found[DATA])}
    others = {_data_of(version): ("data", is_data) for version in versions if DATA in found}
    found |= _find(experiment, folder, others)
    if writes:
        folder.sweep([*wanted, *others, SUMMARY, FIGURE, *figures])
    return found


def finished(experiment: Experiment, others: list[Job], folder: Folder) -> Found:
    """The results of the runs that were not chosen. No file of theirs is in the way."""
    wanted = {result_file(job): ("result", _is_of(experiment, job)) for job in others}
    return _find(experiment, dataclasses.replace(folder, overwrite=True), wanted)


def _find(
    experiment: Experiment, folder: Folder, wanted: dict[str, tuple[str, Callable[[Stored], bool]]]
) -> Found:
    found = {}
    for name, (kind, belongs) in wanted.items():
        if (stored := folder.find(name, kind, belongs)) is None:
            continue
        if cause := _outdated(experiment, stored, folder, name):
            folder.refuse(cause)
        else:
            found[name] = stored
    return found


def _outdated(experiment: Experiment, stored: Stored, folder: Folder, name: str) -> str | None:
    """Why a file with the right fingerprint is out of date, if it is."""
    path, digests = folder.path / name, stored.record.get("digests")
    for source, digest in experiment.digests.items():
        if digests is not None and digest not in digests:
            return f"{source} has changed since {path} was made"
        if digests is None and source.stat().st_mtime > path.stat().st_mtime + _AT_ONCE:
            return (
                f"{source} is newer than {path}, which does not record what it held. If it is the "
                f"same, touch the files in {folder.path}"
            )
    return None


def _begun_by(job: Job, found: Found) -> str:
    checkpoint = found.get(checkpoint_file(job))
    return __version__ if checkpoint is None else begun_by(checkpoint)


def _data_of(version: str) -> str:
    return f"data-{version}.nc"


def _has(key: str) -> Callable[[Stored], bool]:
    return lambda stored: stored.record.get("fingerprint") == key


def _is_of(experiment: Experiment, job: Job) -> Callable[[Stored], bool]:
    return lambda stored: _has(job.fingerprint)(stored) or earlier.is_of(experiment, job, stored)
