"""Output folders of version 0.1: whose their files are, and how their checkpoints go on.

Their results count as finished. A run that began there keeps what 0.1 chose for it:

- the schedule, where a key such as `iterations` or `basis` selected it;
- its region, and the permeability among its unknowns;
- a recording of all pairs, prepared once, with the runs ROM and FWI.

Its later files keep the old fingerprint, and list those choices in their record, as `inherited`.
Later iterations are the present version's, and a recording's calibration is estimated anew. If its
stations now give another lattice, the medium is carried over by least squares. For the present
defaults throughout, choose another folder.

The work of 0.1 is refused if an `emitted` or imported file is newer. If that is unchanged, `touch`
the folder's files.
"""

import contextlib
import dataclasses
from typing import Any, cast

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from romwave.cases.experiment import Experiment, Job, build, fingerprint
from romwave.cases.folder import DATA, Folder
from romwave.cases.values import fold
from romwave.inverse.inversion import Inversion
from romwave.inverse.objectives.naming import wants_rom
from romwave.inverse.parameters.basis import Bases, Hats
from romwave.inverse.parameters.building import build_space
from romwave.inverse.parameters.space import BasisSpace
from romwave.inverse.priors.bedding import Bedding
from romwave.inverse.priors.links import Anchor, Link
from romwave.inverse.priors.variation import Compaction, TotalVariation
from romwave.inverse.state import FWI, Ending, Stage, State
from romwave.inverse.strategy.ladder import turns_of
from romwave.inverse.strategy.schedule import Schedule
from romwave.inverse.task import Task
from romwave.io.checkpoints import restore, restore_steps
from romwave.io.stored import Stored, read_stored
from romwave.observe.aperture import faced_region, geometry
from romwave.observe.choosing import observe
from romwave.observe.observations import Observations
from romwave.observe.sites import ends_of
from romwave.solver.compute import on_chosen_device
from romwave.survey.data import Data
from romwave.survey.spectra import Spectra
from romwave.survey.survey import Survey, sensor_positions

Plain = dict[str, Any]

_GAP = 0.75  # wavelengths between the sensors and the default region
_LINKS = {"gardner": (Link(),), "tissue": (Anchor(), Link("tissue", strength=0.3, tolerance=0.01))}


def began_earlier(stored: Stored) -> bool:
    """Whether 0.1 wrote a file, or began the run that did."""
    return str(stored.attrs.get("romwave_version")).startswith("0.1.") or (
        "inherited" in stored.record
    )


def as_begun(experiment: Experiment, folder: Folder) -> Experiment:
    """The experiment as 0.1 began it in a folder. That prepared a recording of all pairs once."""
    case = experiment.case
    if case.recording is None:
        return experiment
    with contextlib.suppress(OSError, ValueError):  # whatever is in the way is reported later
        if not began_earlier(data := read_stored(folder.path / DATA)):
            return experiment
        found = experiment
        if data.record.get("fingerprint") != fingerprint(*experiment.observation.inputs):
            table = case.recording.model_copy(update={"renew": False})
            found = build(case.model_copy(update={"recording": table}), experiment.compute.devices)
        names = ("ROM", "FWI")
        if found.observation.observed is not None:
            names = tuple(name for name in names if any(folder.path.glob(f"{name.lower()}.*nc")))
        if data.record.get("fingerprint") == fingerprint(*found.observation.inputs):
            found = dataclasses.replace(found, names=names, code=experiment.code)
            unfinished = map(read_stored, folder.path.glob("*.checkpoint.nc"))
            resumes = (is_of(found, job, stored) for stored in unfinished for job in found.jobs())
            return found if not folder.overwrite or any(resumes) else experiment
    return experiment


def is_of(experiment: Experiment, job: Job, stored: Stored) -> bool:
    """Whether a result or a checkpoint is of a run that 0.1 began for this job."""
    run, start = job.run, experiment.start
    assert start is not None
    if not began_earlier(stored) or (run.strategy == "schedule" and not _is_scheduled(stored)):
        return False
    given = run.given("name", *["strategy"] * (run.strategy == "schedule"))
    if fold(run.name) == "rom" and experiment.observation.observed is None:
        given = {"objective": ["rom"]} | given
    # Its case had to name what is now fixed by default.
    named = given | {"fixed": [*start.usually_fixed, *(run.fixed or ())]}
    return stored.record.get("fingerprint") in (job.digest(given), job.digest(named))


def _is_scheduled(stored: Stored) -> bool:
    if "inherited" in stored.record:
        return stored.record["inherited"]["scheduled"]
    if stored.kind == "checkpoint":
        return "level" not in stored.parsed("state").get("memory", {})
    return "settings" not in stored.attrs or stored.parsed("settings").get("strategy") != "Adaptive"


def resume(
    experiment: Experiment, job: Job, data: Data, stored: Stored
) -> tuple[Inversion, State, Plain]:
    """A run that 0.1 began, its state, and the record of its files.

    Args:
        data: Those in the folder, whose survey is the one that 0.1 made of a recording.
    """
    start, compute, observed = experiment.start, experiment.compute, experiment.observation.observed
    assert start is not None
    plain, inherited = stored.parsed("state"), stored.record.get("inherited")
    options: Plain = {"compute": compute} | job.options
    settings = plain["settings"]
    kept = inherited or {
        "scheduled": _is_scheduled(stored),
        "fwi": settings["objective"] == ["FwiObjective"],
        "free": [name for name in start.usually_fixed if name in settings["basis"]],
    }
    options |= {"free": kept["free"]} | ({"objective": [FWI]} if kept["fwi"] else {})
    if kept["scheduled"] and "strategy" not in options:
        own = {name: options.pop(name, None) for name in ("iterations", "layers", "bands")}
        options["strategy"] = Schedule(**own)
    objective, refine = options.get("objective"), job.run.grid_correction
    with on_chosen_device(compute):
        if observed is None:
            found = observe(data, start, None, wants_rom(objective), refine, compute)
        else:
            found = observed(objective, refine)
        old = None if inherited else _Spaces.matching(experiment, found, data, options, settings)
        kept = kept if old is None else kept | {"top": old.top}
        region = _region(experiment, found, kept["top"])
        found = dataclasses.replace(
            found, survey=found.data.survey, clearance=np.inf, region=region
        )
        inversion = Inversion(found, start, **options)
        state = restore(stored, inversion) if old is None else _state(stored, inversion, old)
    return inversion, state, experiment.record(stored.record["fingerprint"]) | {"inherited": kept}


def _region(experiment: Experiment, found: Observations, top: float | None) -> np.ndarray | None:
    assert experiment.start is not None
    return found.region if top is None else np.asarray(experiment.start.grid.mesh()[0]) >= top


def _top_between(experiment: Experiment, found: Observations, survey: Survey) -> float | None:
    """The depth from which 0.1 inverted all nodes, where receivers were in wells or on a floor."""
    start, recording = experiment.start, experiment.observation.recording
    assert start is not None
    if found.gathers is not None:
        ends = [sites.positions for sites in found.gathers.ends]
    elif isinstance(recording, Spectra) and found.region is None:
        ends = [sites.positions for sites in ends_of(recording, start, None)]
    elif found.survey.receivers is not None:
        fired = sum(map(len, Survey(found.survey.sensors, found.survey.pulses[0], 1).arrays))
        ends = np.split(np.asarray(sensor_positions(found.survey)), [fired])
    else:
        return None
    wavelength = geometry(start, survey).wavelength
    near, (upper, lower) = wavelength / 2, sorted((x[:, 0] for x in ends), key=np.mean)
    if np.ptp(upper) <= near and lower.max() > upper.max() + near:
        return float(upper.max() + _GAP * wavelength)
    in_wells = all(
        np.ptp(x[:, 0]) > wavelength and len(np.unique(np.rint(x[:, 1:] / near), axis=0)) <= 3
        for x in ends
    )
    return float(start.grid.coordinates("z")[0]) if in_wells else None


@dataclasses.dataclass(frozen=True)
class _Spaces:
    """The spaces in which 0.1 had a run's unknowns."""

    experiment: Experiment
    found: Observations
    survey: Survey
    options: Plain
    top: float | None

    @classmethod
    def matching(
        cls, experiment: Experiment, found: Observations, data: Data, options: Plain, told: Plain
    ) -> "_Spaces":
        """Those that a checkpoint's settings describe. Only the first run's stations are stored."""
        old, new = data.survey, found.data.survey
        timed = {"time_step": old.time_step, "receivers": new.receivers}
        surveys = [old, Survey(new.sensors, old.pulse, old.num_steps, **timed)]
        for survey in surveys:
            between = _top_between(experiment, found, survey)
            for top in (between, None) if found.objective == FWI else (None, between):
                spaces = cls(experiment, found, survey, options, top)
                report = spaces.of(None)[1]
                if all(report[name] == told[name] for name in ("basis", "unknowns")):
                    return spaces
        raise ValueError(f"its {told['unknowns']} unknowns are not those of this case")

    def of(self, basis: Bases | None) -> tuple[Any, Plain]:
        """That of a stage's basis, and the report on it."""
        start, given = self.experiment.start, self.options.get
        assert start is not None
        layout, region = geometry(start, self.survey), given("region")
        region = _region(self.experiment, self.found, self.top) if region is None else region
        if (axis := layout.normal) is not None:
            # A lattice began at the top of a region that held the array, however deep that lay.
            low, high = faced_region(start.grid, layout, region).ranges[start.grid.axes[axis]]
            if low < layout.positions[:, axis].min() <= high:
                on_top = np.where(np.arange(len(start.grid.axes)) == axis, low, layout.positions)
                layout = dataclasses.replace(layout, positions=np.r_[layout.positions, on_top])
        limits = given("fixed", ()), given("bounds"), given("logarithmic", True)
        basis = basis or given("basis")
        return build_space(start, self.survey, basis, region, *limits, layout, given("free", ()))

    def carried(self, unknowns: Any, stage: Stage, task: Task) -> Any:
        """The same unknowns if the lattices are the same, and else the nearest."""
        old, new = self.of(stage.basis)[0], task.space(stage)
        assert isinstance(new, BasisSpace)
        if len(unknowns) != old.size:
            raise ValueError(f"it has {len(unknowns)} unknowns, but its basis has {old.size}")
        lines = ([item.lines for item in space.lattices] for space in (old, new))
        return unknowns if eqx.tree_equal(*lines) else jnp.asarray(new.carried(old, unknowns))


def _state(stored: Stored, inversion: Inversion, spaces: _Spaces) -> State:
    """The state in a checkpoint of format 1."""
    plain, task = stored.parsed("state"), inversion._task
    state = restore_steps(stored, fresh := inversion.init())
    if "stages" not in plain:  # the first ones have none, since a schedule gives them
        *earlier, stage = dict.fromkeys(inversion.schedule[: state.iteration + 1])
        endings = tuple(Ending(item, np.zeros(0)) for item in earlier)
    else:
        steps, scheduled = spaces.survey.num_steps, _is_scheduled(stored)
        *earlier, stage = (_stage(item, task, steps, scheduled) for item in plain["stages"])
        arrays = (stored.arrays[f"ending_{index}"] for index in range(len(earlier)))
        endings = tuple(
            Ending(item, np.asarray(spaces.carried(values, item, task) if values.size else values))
            for item, values in zip(earlier, arrays, strict=True)
        )
    unknowns = spaces.carried(state.unknowns, stage, task)
    decisions, memory = tuple(map(tuple, plain.get("decisions", fresh.decisions))), fresh.memory
    # Only the error of the grid in co-located matrices still means what it did.
    renews = task.observations.calibration is not None or task.data.survey.receivers is not None
    anew = renews or unknowns is not state.unknowns
    if "level" in plain.get("memory", {}):
        # A rung of its own begins, since misfits from before it are on another scale.
        endings = (*endings, Ending(stage, np.asarray(unknowns)))
        decisions = (*decisions, (state.iteration, "go on from a checkpoint of version 0.1"))
        windows = sorted({stage.num_steps, *memory["windows"]})
        memory = {name: plain["memory"].get(name, False) for name in ("level", "cleaning")} | {
            "windows": windows,
            "window": windows.index(stage.num_steps),
            "turn": len(task.objectives) - 1 if stage.objective == FWI else 0,
        }
    state = dataclasses.replace(
        state,
        unknowns=unknowns,
        optimiser=task.optimiser.init(unknowns) if anew else state.optimiser,
        stage=stage,
        endings=endings,
        decisions=decisions,
        memory=memory,
        correction=None if renews else stored.arrays.get("correction"),
    )
    return task.renewed(state) if renews else state


def _stage(old: Plain, task: Task, total: int, scheduled: bool) -> Stage:
    """A stage of 0.1, whose record had `total` time steps."""
    whole, steps = task.data.survey.num_steps, old["num_steps"]
    stage = Stage(
        num_steps=whole if steps >= total else min(steps, whole),
        objective=old["objective"],
        band=old["band"],
        floor=old["floor"],
        basis=old["basis"] and Hats(**old["basis"]),
        smooth=old.get("smooth", True),
    )
    if scheduled:
        return stage
    fwi = old.get("balanced") or task.is_fwi(stage)
    priors = tuple(range(len(task.penalties)))
    if task.penalties == (TotalVariation(),):
        link, bedded, strength = old.get("link"), old.get("bedded"), old.get("variation")
        strength = (0.4 if strength is None else strength) * (0.6 if bedded else 1)
        deep = np.asarray(task.start.speeds()[1])[task.start.grid.shape[0] // 2 :]
        deep = deep.reshape(len(deep), -1).mean(axis=1)
        compacts = (
            link == "gardner" and task.layout.normal == 0 and np.ptp(deep) <= deep.mean() / 100
        )
        kind = cast(type[TotalVariation], Compaction) if compacts else TotalVariation
        clear = (0.03 if fwi else 0.1) if old.get("noisy") else None
        priors = (kind(strength=strength, clear=clear),) if strength else ()
        priors += _LINKS.get(link or "", ()) + (Bedding(task.layout.wavelength),) * bool(bedded)
    own = turns_of(task)[old["objective"]] if task.is_fwi(stage) else stage.objective
    return dataclasses.replace(stage, objective=FWI if old.get("balanced") else own, priors=priors)
