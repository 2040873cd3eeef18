"""The check of a survey before a run: what it samples, what it sees, and what it costs."""

import math
import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.spatial

from romwave.diagnostics.cost import COMPILATION, blank_data, estimate_cost
from romwave.grid.region import Region, RegionLike
from romwave.inverse.objectives.base import FwiObjective
from romwave.inverse.optimisers.gauss_newton import GaussNewton
from romwave.inverse.options import chosen_strategy
from romwave.inverse.parameters.basis import Bases, Basis
from romwave.inverse.parameters.building import build_space, changing_nodes
from romwave.inverse.parameters.lattices import way_of
from romwave.inverse.parameters.limits import Fixed
from romwave.inverse.parameters.space import BasisSpace, Space
from romwave.inverse.state import Stage
from romwave.inverse.strategy.adaptive import Adaptive
from romwave.inverse.strategy.base import Strategy
from romwave.inverse.strategy.ladder import FINEST
from romwave.inverse.strategy.schedule import Schedule, build_schedule, layer_ends
from romwave.inverse.task import Task
from romwave.observe.aperture import Geometry, faced_region, geometry, known_behind
from romwave.observe.observations import Observations
from romwave.physics.medium import SIDES, Medium
from romwave.solver.compute import Compute, budget
from romwave.solver.plan import POINTS_PER_WAVELENGTH, check_setup
from romwave.solver.travel import travel_times
from romwave.survey.survey import Survey

TIME_STEPS = (0.7, 1.2)  # the range that passes, in default time steps
SPACINGS = (0.5, 1.5)  # the range that passes, in wavelengths between neighbouring sensors


class Finding(NamedTuple):
    """One line of a report, its figures, and what to change if anything is amiss."""

    text: str
    values: dict[str, Any]
    advice: str | None = None


@dataclass(frozen=True, repr=False)
class SurveyReport:
    """What `check_survey` found. It prints one line a topic, and is true if it has no advice.

    Attributes:
        findings: What was found, in words by topic.
        advice: What to change, for the topics that have something amiss.
        values: The figures by name, as plain values in SI units.
    """

    findings: Mapping[str, str]
    advice: Mapping[str, str]
    values: Mapping[str, Any]

    def __bool__(self) -> bool:
        return not self.advice

    def __repr__(self) -> str:
        width, lines = max(map(len, self.findings)), []
        for topic, text in self.findings.items():
            lines.append(f"{'WARN' if topic in self.advice else 'ok':4}  {topic:{width}}  {text}")
            if topic in self.advice:
                lines.append(" " * (width + 8) + self.advice[topic])
        return "\n".join(lines)


def check_survey(
    medium: Medium,
    survey: Survey,
    *,
    region: RegionLike | None = None,
    basis: Basis | Mapping[str, Basis] | None = None,
    fixed: Fixed = (),
    free: str | Collection[str] = (),
    clearance: float | None = None,
    iterations: int | None = None,
    layers: int | Sequence[int] | None = None,
    strategy: Strategy | None = None,
    optimiser: GaussNewton | None = None,
    compute: Compute | None = None,
) -> SurveyReport:
    """Report a survey's sampling, depth and wall echoes, and the time and memory to invert it.

    It needs no data, and simulates a few sensors to measure the machine, whose load counts fully.
    Wavelengths are those at the pulse's top frequency. Echo times are twice the fastest wave's
    first arrival from the nearest sensor, and match curved rays within 5 %; an echo's front is
    heard half a pulse earlier. The cost is that of the default strategy's usual course, which is 34
    iterations up to its finest dense basis, or else that of a given `Schedule`.

    It gives advice on these topics:

    - grid: The shortest wavelength has under 15, 7, 5.5, 4.5, 3.9 or 3.6 points, at order 2, 4, 6,
      8, 12 or 16.
    - time step: It is under 0.7 of the default, which makes the mass matrix singular, or over 1.2,
      which aliases.
    - sensors: They are under 0.5 wavelengths apart or over 1.5, for the same reasons.
    - depth: The record ends before the echo from the far end of the region.
    - walls: The wall that the array faces is heard.
    - memory: The run would be refused.

    Args:
        medium: The start, or a better guess: travel times are taken in it.
        survey: What is checked.
        region, basis, fixed, free, iterations, layers: Those of the `Inversion` that you plan.
        strategy, optimiser: Likewise: `Adaptive` or `Schedule`, and `GaussNewton`.
        clearance: The metres round the sensors within which the start is right. An inversion reads
            that from its data, and keeps its default region as far off, up to 0.75 wavelengths. By
            default the start is taken to be right that far; zero is for sensors in unknown ground.
        compute: Precision, memory and devices.

    Returns:
        A report that prints each finding, with what to change. Its `values` are None where they do
        not apply, as the depth for a ring, or the cost of a run that would be refused. They are:

        - `points_per_wavelength`, `record`, and the `time_step_ratio` to the default.
        - `sensor_spacing`, and its `sensor_spacing_ratio` to the wavelength.
        - `region`, `depth`, the share `region_reached`, and the first `wall_echoes` by side.
        - `unknowns`, `simulation_seconds`, `iteration_seconds` for the last basis on the whole
          record, `inversion_seconds`, and beside that `compilation_seconds`.
        - `memory` for a step's arrays on each device, and the process's `peak_memory`.
    """
    if not isinstance(basis, Basis | Mapping | None):
        raise ValueError(f"a survey is checked with a Basis, or one by parameter: {basis!r:.80}")
    if clearance is not None and not clearance >= 0:
        raise ValueError(f"clearance must be zero or more metres, not {clearance!r}")
    strategy = chosen_strategy(strategy, {"iterations": iterations, "layers": layers})
    optimiser, compute = optimiser or GaussNewton(), compute or Compute()
    if not isinstance(strategy, Adaptive | Schedule) or not isinstance(optimiser, GaussNewton):
        raise ValueError("a cost is known only for Adaptive or Schedule, with GaussNewton")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # the report says the same
        check_setup(medium, survey)
        layout = geometry(medium, survey, np.inf if clearance is None else clearance)

        def spaces(other: Bases | None, _: float | None = None) -> tuple[Space, dict[str, Any]]:
            chosen = basis if other is None else other
            return build_space(medium, survey, chosen, region, fixed, None, True, layout, free)

        finest = None
        if isinstance(strategy, Adaptive) and basis is None:
            task = _blank_task(medium, survey, layout, spaces, compute)
            finest = strategy.ladder.basis(task, Stage(num_steps=survey.num_steps), FINEST, None)
        space = spaces(finest)[0]
        assert isinstance(space, BasisSpace)
        time, memory = _cost(space, survey, strategy, optimiser, compute)
    view = _View.of(medium, survey, layout, region, fixed, free)
    found = {
        "grid": _grid(medium, survey),
        "time step": _time_step(survey),
        "sensors": _sensors(view.layout),
        "region": _region(view, region is None and clearance is None),
        "depth": _depth(view),
        "walls": _walls(view),
        "time": time,
        "memory": memory,
    }
    return SurveyReport(
        {topic: item.text for topic, item in found.items()},
        {topic: item.advice for topic, item in found.items() if item.advice},
        {name: value for item in found.values() for name, value in item.values.items()},
    )


def _grid(medium: Medium, survey: Survey) -> Finding:
    grid, wavelength = medium.grid, float(np.min(medium.speeds()[0])) / survey.top_frequency
    points, wanted = wavelength / grid.spacing, POINTS_PER_WAVELENGTH[grid.order]
    advice = f"Waves disperse: a spacing of {wavelength / wanted:.3g} m would do."
    return Finding(
        f"{points:.3g} points per shortest wavelength ({wavelength:.3g} m); order {grid.order} "
        f"needs {wanted:g}",
        {"points_per_wavelength": points},
        advice if points < wanted else None,
    )


def _time_step(survey: Survey) -> Finding:
    default = Survey(survey.sensors, survey.pulse, 1).time_step
    ratio, trouble = survey.time_step / default, None
    if not TIME_STEPS[0] <= ratio <= TIME_STEPS[1]:
        trouble = "The pulse is aliased" if ratio > 1 else "The mass matrix is nearly singular"
    return Finding(
        f"{survey.time_step:.3g} s, {ratio:.2f} times the default; {survey.num_steps} steps last "
        f"{survey.times[-1]:.3g} s",
        {"time_step_ratio": ratio, "record": float(survey.times[-1])},
        trouble and f"{trouble}: time_step={default:.3g} would do.",
    )


def _sensors(layout: Geometry) -> Finding:
    places = np.unique(layout.positions, axis=0)
    if len(places) == 1:
        return Finding("all at one place", {"sensor_spacing": None, "sensor_spacing_ratio": None})
    spacing = float(np.median(np.asarray(scipy.spatial.KDTree(places).query(places, 2)[0])[:, 1]))
    ratio, trouble = spacing / layout.wavelength, None
    if not SPACINGS[0] <= ratio <= SPACINGS[1]:
        trouble = "Oblique waves are aliased" if ratio > 1 else "The mass matrix is nearly singular"
    return Finding(
        f"{len(places)} places, {spacing:.3g} m or {ratio:.2f} wavelengths apart",
        {"sensor_spacing": spacing, "sensor_spacing_ratio": ratio},
        trouble and f"{trouble}: about {0.8 * layout.wavelength:.3g} m would do.",
    )


@dataclass(frozen=True)
class _View:
    """What the sensors see.

    Attributes:
        echoes: At each node, when its first echo is back at a sensor.
        region: The nodes that are inverted.
        axis: That along which a line or a surface of sensors looks.
        end: The end of that axis to which it looks: 0 for the first, or 1.
    """

    medium: Medium
    survey: Survey
    layout: Geometry
    echoes: np.ndarray
    region: Region
    axis: int | None
    end: int

    @classmethod
    def of(
        cls,
        medium: Medium,
        survey: Survey,
        layout: Geometry,
        given: RegionLike | None,
        fixed: Fixed,
        free: Collection[str],
    ) -> "_View":
        grid, region, end = medium.grid, faced_region(medium.grid, layout, given), 1
        if given is None and not layout.gap:
            region = region.within(~known_behind(medium, layout))
        region, _ = changing_nodes(medium, region, fixed, free)
        axis = layout.normal if layout.relief is None else layout.relief
        if axis is not None:
            end = int(way_of(layout.positions[:, axis], *region.ranges[grid.axes[axis]]) > 0)
        echoes = 2 * travel_times(medium, layout.positions)
        return cls(medium, survey, layout, echoes, region, axis, end)

    def steps(self, seconds: float) -> int:
        """The number of time steps that hold a time."""
        return math.ceil(seconds / self.survey.time_step)


def _region(view: _View, assumed: bool) -> Finding:
    ranges, gap = view.region.ranges, view.layout.gap
    text = ", ".join(f"{axis} from {a:.4g} to {b:.4g} m" for axis, (a, b) in ranges.items())
    if assumed:
        text += f", if the data show the start to be right for {gap:.3g} m round the sensors"
    return Finding(text, {"region": {axis: list(map(float, x)) for axis, x in ranges.items()}})


def _depth(view: _View) -> Finding:
    grid, normal, record = view.medium.grid, view.axis, view.survey.times[-1]
    reached, inside = view.echoes <= record, view.region.mask
    share = float(reached[inside].mean())
    text, depth = f"echoes return from {share:.0%} of the region", None
    if normal is None:
        needed = view.echoes[inside].max()
    else:
        axis, mesh = grid.axes[normal], np.asarray(grid.mesh()[normal])
        farthest = np.max if view.end else np.min
        depth = float(farthest(mesh[reached | (view.echoes == view.echoes.min())]))
        text = f"the record reaches {axis} = {depth:.4g} m; {text}"
        # A region left open runs on to the wall, whether the record reaches that or not.
        closed = view.region.closed[axis][view.end]
        target = mesh == farthest(mesh[inside]) if closed else True
        needed = view.echoes[inside & target].min()
    advice = f"The record ends too early for the region: num_steps={view.steps(needed)} would do."
    values = {"depth": depth, "region_reached": share}
    return Finding(text, values, advice if needed > record else None)


def _walls(view: _View) -> Finding:
    grid, walls, times = view.medium.grid, dict(view.medium.walls), {}
    for index, axis in enumerate(grid.axes):
        for end, side in enumerate(SIDES[axis]):
            if walls[side] in view.medium.system().walls:  # open and padded sides have no echo
                times[side] = float(np.take(view.echoes, -end, index).min())
    heard = {side: time for side, time in times.items() if time <= view.survey.times[-1]}
    text = ", ".join(f"{side} at step {view.steps(time)}" for side, time in heard.items())
    faced = None if view.axis is None else SIDES[grid.axes[view.axis]][view.end]
    advice = (
        f"From a far start the {faced} wall's echo swamps the medium: move the wall or open it."
    )
    return Finding(
        f"first echoes: {text}" if heard else "no echo within the record",
        {"wall_echoes": times},
        advice if faced in heard else None,
    )


def _blank_task(
    start: Medium, survey: Survey, layout: Geometry, spaces: Callable, compute: Compute
) -> Task:
    """One with no data, for which a ladder can still lay out its bases."""
    data = blank_data(start, survey)
    observations = Observations(
        survey=survey,
        uncorrected=data,
        noise=np.asarray(data.matrices),
        level=0.0,
        clearance=layout.gap,
        objective="fwi",
        renew=None,
    )
    return Task(
        observations=observations,
        start=start,
        layout=layout,
        objectives=(FwiObjective(data),),
        penalties=(),
        prior={},
        optimiser=GaussNewton(),
        compute=compute,
        pinned=frozenset(),
        floors=None,
        spaces=spaces,
    )


def _cost(
    space: BasisSpace,
    survey: Survey,
    strategy: Adaptive | Schedule,
    optimiser: GaussNewton,
    compute: Compute,
) -> tuple[Finding, Finding]:
    allowed = f"the budget is {budget(compute) / 1e9:.3g} GB"
    layers = layer_ends(strategy.layers, survey.num_steps, None)
    names = [f"{name}_seconds" for name in ("simulation", "iteration", "inversion", "compilation")]
    try:
        cost = estimate_cost(space, survey, optimiser, compute)
    except ValueError as refusal:  # all else has been checked, so it is for want of memory
        values = {"unknowns": space.size} | dict.fromkeys(names)
        advice = f"{str(refusal)[0].upper()}{str(refusal)[1:]}."
        return (
            Finding("unknown, since the run would be refused", values),
            Finding(f"too little: {allowed}", dict.fromkeys(("memory", "peak_memory")), advice),
        )
    if isinstance(strategy, Adaptive):
        total, course = cost.of_default(strategy.iterations), "the default strategy, on about"
    else:
        stages = build_schedule(1, survey.num_steps, layers, strategy.bands, strategy.iterations, 1)
        total = cost.iteration * sum(stage.num_steps for stage in stages) / survey.num_steps
        course = f"{len(stages)} iterations on"
    seconds = zip(names, (cost.simulation, cost.iteration, total, COMPILATION), strict=True)
    time = Finding(
        f"about {_rough(total + COMPILATION)} for {course} {space.size} unknowns; "
        f"{_rough(cost.simulation)} a simulation",
        {"unknowns": space.size} | dict(seconds),
    )
    text = f"about {cost.peak / 1e9:.2g} GB at the peak; {allowed}"
    return time, Finding(text, {"memory": cost.memory, "peak_memory": cost.peak})


def _rough(seconds: float) -> str:
    unit, size = ("h", 3600) if seconds > 5400 else ("min", 60) if seconds > 90 else ("s", 1)
    return f"{float(f'{seconds / size:.2g}'):g} {unit}"
