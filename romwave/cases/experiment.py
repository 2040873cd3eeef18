"""A case, built into the library's objects and checked before any long work."""

import dataclasses
import hashlib
import importlib.metadata
import json
import platform
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

from romwave import __version__
from romwave.cases.case import Case, plain
from romwave.cases.observed import Observation, observe
from romwave.cases.options import Run
from romwave.cases.room import check_averaging, check_room
from romwave.cases.shapes import inside_box
from romwave.cases.values import fold, within
from romwave.inverse.parameters.building import build_space
from romwave.inverse.strategy.adaptive import Adaptive
from romwave.inverse.strategy.schedule import Schedule, build_schedule
from romwave.io.results import encode_medium
from romwave.io.surveys import encode_survey
from romwave.observe.aperture import geometry
from romwave.physics.medium import Medium
from romwave.solver.compute import Compute, real_type
from romwave.solver.plan import plan
from romwave.survey.data import Data
from romwave.survey.survey import Survey

_LIBRARIES = ("jax", "jaxlib", "equinox", "lineax", "optax", "numpy", "scipy")


@dataclasses.dataclass(frozen=True, eq=False)
class Job:
    """One run: the options of its `Inversion`, and a digest of all that decides its result.

    Attributes:
        digest: The `fingerprint` that it would have with other keys in its table.
    """

    run: Run
    options: dict[str, Any]
    fingerprint: str
    digest: Callable[[dict[str, Any]], str]


@dataclasses.dataclass(frozen=True)
class Experiment:
    """What a case describes. `observation.make()` gives its data.

    Attributes:
        names: Of the runs of a case that lists none, in place of the usual ones.
        code: The digests of the user's own files that were imported.
    """

    case: Case
    truth: Medium | None
    start: Medium | None
    observation: Observation
    compute: Compute
    names: tuple[str, ...] = ()
    code: Mapping[Path, str] = dataclasses.field(default_factory=dict)

    @property
    def digests(self) -> dict[Path, str]:
        """Those of the input files whose contents are in no fingerprint."""
        wavelets = self.observation.wavelets
        return {**self.code, **{path: fingerprint(item) for path, item in wavelets.items()}}

    def jobs(self) -> list[Job]:
        """The runs, checked as far as they can be without data."""
        start, survey = self.start, self.observation.survey
        if start is None:
            raise ValueError("an inversion needs a medium to start from: add [start] to the case")
        plan(start, survey, None, self.compute)
        # A result's history holds its error ratios, so the truth and the scored region count too.
        shared = (*self.observation.inputs, start, self.truth, self.case.score.region)

        def digest(given: dict[str, Any]) -> str:
            return fingerprint(*shared, plain(given), self.compute.dtype)

        jobs, widest = [], geometry(start, survey, 0.0)  # the data may open the region that far
        runs, for_all = self._runs(), self.case.inversion
        for run in runs:
            with within(f"run {run.name}"):
                options = run.build(start.units)
                if not _builds_a_rom(run) and any(map(_builds_a_rom, runs)):
                    for name in ("floor", "rank"):  # the shared ones are meant for the other runs
                        if name in options and getattr(for_all, name) == options[name]:
                            options |= _without(name, options)
                space = (options.get("basis"), run.region, run.fixed or (), options.get("bounds"))
                build_space(start, survey, *space, layout=widest, free=run.free or ())
                floors = run.floor if isinstance(run.floor, list) else None
                steps = survey.num_steps
                build_schedule(1, steps, run.layers, run.bands, run.iterations, 1, floors)
                options = _with_strategy(options)
            given = run.given("name") | {"strategy": run.strategy or "adaptive"}
            jobs.append(Job(run, options, digest(given), digest))
        return jobs

    def _runs(self) -> list[Run]:
        """The case's runs. Of co-located matrices, a run "ROM" with no objective is the default."""
        case, observation = self.case, self.observation
        shared, apart = case.inversion, observation.survey.receivers is not None
        if shared.objective:
            return case.all_runs()
        if observation.observed is not None:
            if case.runs:
                return case.all_runs()
            names = self.names or [observation.observed(None, shared.grid_correction).objective]
            return [Run(name=name.upper()).model_copy(update=shared.given()) for name in names]
        names = ["FWI"] if apart else ["ROM"] if case.recording else ["ROM", "FWI"]
        return [
            run.over(shared).model_copy(update={"objective": run.objective})
            if fold(run.name) == "rom" and not apart
            else run.over(shared)
            for run in case.runs or [Run(name=name) for name in self.names or names]
        ]

    def data_record(self) -> dict[str, Any]:
        """How its data were made."""
        return self.record(fingerprint(*self.observation.inputs))

    def record(self, key: str) -> dict[str, Any]:
        """How a file with this fingerprint was made."""
        versions = {"romwave": __version__, "python": platform.python_version()}
        seeds = {run.name: run.seed or 0 for run in self.case.all_runs()}
        return {
            "fingerprint": key,
            "digests": sorted(self.digests.values()),
            "case": self.case.plain(),
            "versions": versions | {name: importlib.metadata.version(name) for name in _LIBRARIES},
            "seeds": {"data": self.case.data.seed} | seeds,
            "devices": [device.device_kind for device in self.compute.devices or jax.devices()[:1]],
        }


def _with_strategy(options: dict[str, Any]) -> dict[str, Any]:
    """The options with their strategy as an object, unless `Inversion` makes the same by itself."""
    rest = {name: value for name, value in options.items() if name not in ("strategy", "seconds")}
    scheduled, seconds = options.get("strategy") == "schedule", options.get("seconds")
    if not scheduled and seconds is None:
        return rest
    if scheduled and seconds is not None:
        raise ValueError("a schedule has no budget of time: leave seconds out")
    own = {name: rest.pop(name) for name in ("iterations", "layers", "bands") if name in rest}
    return rest | {"strategy": Schedule(**own) if scheduled else Adaptive(**own, seconds=seconds)}


def _builds_a_rom(run: Run) -> bool:
    return bool({"rom", "factor"} & set(run.objective or ["rom"]))


def _without(name: str, options: dict[str, Any]) -> dict[str, Any]:
    """The change that drops an option. A list of floors has also counted the layers."""
    counted = isinstance(options.get(name), list) and "layers" not in options
    return {name: None} | ({"layers": len(options[name])} if counted else {})


def build(case: Case, devices: Sequence[Any] | None = None) -> Experiment:
    """Read a case's files, and make its media and its survey."""
    dtype = real_type(Compute(dtype=case.compute.dtype)).name
    compute = Compute(memory=case.compute.memory, dtype=dtype, devices=devices)
    check_room(case, compute)
    grid = case.grid.build()
    with within("score.region"):
        if not inside_box(grid, case.score.region or {}).any():
            raise ValueError("it holds no node of the grid")
    table, media, models = case.recording, {}, {}
    if table is not None and table.holds_spectra and case.physics.polarisation is None:
        with within("recording"):
            said = {"polarisation": (table.spectra(case.files).polarisation or "TM").lower()}
        case = case.model_copy(update={"physics": case.physics.model_copy(update=said)})
    for name, medium in (("start", case.start), ("truth", case.truth)):
        if medium is not None:
            with within(name):
                models[name] = medium.read_models(case.physics, grid, case.files)
                check_averaging(models[name], grid, compute)
                media[name] = medium.build(case.physics, grid, models[name])
    observation = observe(
        case, media.get("truth"), media.get("start"), models.get("truth", {}), compute
    )
    return Experiment(case, media.get("truth"), media.get("start"), observation, compute)


def fingerprint(*items: Any) -> str:
    """A digest of media, surveys, data, arrays and plain values."""

    def encode(item: Any) -> Any:
        if isinstance(item, Medium):
            return [encode_medium(item), item.parameters]
        if isinstance(item, Data):
            return [item.survey, item.matrices]
        if isinstance(item, Survey):
            return encode_survey(item)
        return hashlib.sha256(np.asarray(item, "<f8").tobytes()).hexdigest()

    return hashlib.sha256(json.dumps(items, default=encode, sort_keys=True).encode()).hexdigest()[
        :32
    ]
