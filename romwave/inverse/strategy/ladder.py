"""The rungs through which the adaptive strategy climbs: windows, bands, offsets and bases.

Where FWI leads on recorded traces and the region holds the sensors, the basis is kept to what the
traces can decide. The numbers are fields of `Ladder` and `Patience`.

A start is near if its waves are in phase with the recorded ones at telling offsets, and no band
under half the top frequency is clearer. It begins in the lowest clearer band, or else in all, and
at every offset. Its basis begins eight times as broad along the array. With enough shots that is
halved with each band, and at the top while that pays.

A far start begins in the lowest band that holds a signal. Under a flat array it has the usual
basis, and else one that follows the band's wavelength. But for that usual one, hats come nearer
than `at_sensors` only once the traces are well fitted.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from romwave.inverse.objectives.rivals import low_pass
from romwave.inverse.objectives.rom import CholeskyObjective
from romwave.inverse.objectives.staging import staged_name
from romwave.inverse.optimisers.gauss_newton import GaussNewton
from romwave.inverse.parameters.basis import Bases, Hats
from romwave.inverse.parameters.lattices import MOST_UNKNOWNS, way_of
from romwave.inverse.state import Stage, State
from romwave.inverse.task import Task
from romwave.observe.aperture import geometry
from romwave.observe.observations import energies, first_echo
from romwave.physics.medium import Medium
from romwave.solver.compute import agreed
from romwave.survey.survey import offsets_of

PROFILE, COARSE = 0, 1  # levels of the basis; each one above halves the spacing along the array
BROADEST = -3  # for a start that is near; each negative level doubles the spacing of the coarse one
FINEST = 10  # one that no further halving changes
CYCLES = 2  # of its corner, which a window must hold for FWI to take a band
EVERY_NODE = 20  # from here on the unknowns have no limit, and steps may be matrix-free


@dataclass(frozen=True, kw_only=True)
class Ladder:
    """The rungs of the `Adaptive` strategy. Periods and wavelengths are the top frequency's.

    Args:
        first_periods: That the first window holds after the first echo. A profile begins with one
            fewer, since a late echo that is fitted before the early ones is put in the wrong place.
        more_periods: That each later window adds.
        most_windows: A longer record gets longer strides.
        fwi_bands: FWI's corners over the top frequency. Below the first, stronger ones leak in.
        other_bands: Those of objectives of a user's own. The ROM needs none.
        faint: The least share of its peak power that the pulse must have at a corner.
        above_noise: A corner lies at least so many times above where a recording's signal begins.
        explained: A band of whose first misfit no more than this share is left is passed over.
        telling: From so many wavelengths to so many times that, offsets tell if a start is near.
        in_phase: It is if three quarters of its waves there correlate better with those recorded.
        clearer: It begins in a low band only if it leaves so much less of that than of all.
        views: With fewer shots, a near start keeps its first basis.
        offsets: The factor by which offsets grow from rung to rung. They begin at a wavelength of
            the first band, within which no cycle is skipped.
        across: Wavelengths between hats away from a flat array. They must hold an interface.
        along: Those along it, or inside a ring, in the coarsest basis.
        at_sensors: In place of that, where the ground at the sensors is inverted. The waves along
            the array see all of its detail.
        of_loss: There, those of loss lie so many times as far apart, if traces are fitted.
        finest: The most between hats where all frequencies weigh alike, in the highest one's.
        beyond: Hats go on to this multiple of the depth that the record reaches.
        growth: Of the unknowns, below which a finer basis is not worth compiling.
        unexplained: If this share of the echoes in the first samples stays, their cause lies
            between the sensors and the region.
    """

    first_periods: float = 2.5
    more_periods: float = 2.0
    most_windows: int = 8
    fwi_bands: tuple[float, ...] = (0.25, 0.37, 0.55, 0.82)
    other_bands: tuple[float, ...] = (0.4, 0.65)
    faint: float = 0.02
    above_noise: float = 1.5
    explained: float = 0.003
    telling: float = 3.0
    in_phase: float = 0.25
    clearer: float = 0.9
    views: int = 3
    offsets: float = 1.6
    across: float = 1 / 8
    along: float = 0.8
    at_sensors: float = 0.2
    of_loss: float = 4.0
    finest: float = 0.18
    beyond: float = 1.15
    growth: float = 1.4
    unexplained: float = 0.9

    def windows(self, task: Task, profile: bool) -> list[int]:
        """The last time step of each window, from the first echoes on."""
        survey, total = task.data.survey, task.data.survey.num_steps
        period = 1 / (survey.top_frequency * survey.time_step)
        echoes = np.asarray(task.data.matrices) - np.asarray(task.simulated())
        onset = int(agreed(float(first_echo(echoes, task.observations.noise)), task.compute))
        first, fewer = (math.ceil((self.first_periods - n) * period) for n in (0, 1))
        ends = [min(total, max(onset + first, total // 4))]
        stride = max(math.ceil(self.more_periods * period), math.ceil(total / self.most_windows))
        while ends[-1] < total:
            ends.append(ends[-1] + stride if ends[-1] + stride <= total - stride / 3 else total)
        return [ends[0] - first + fewer, *ends] if profile and ends[1:] else ends

    def windows_in(self, task: Task, band: float, profile: bool) -> list[int]:
        """Those of FWI's lowest band, from the shortest that holds it.

        Only echoes need them. A deep one that is fitted before what lies above it gets a slow
        pocket for its cause.
        """
        times, total = task.data.survey.times, task.data.survey.num_steps
        least = int(np.searchsorted(times, CYCLES / band))
        if task.layout.normal is None or not task.layout.gap or least >= total:
            return [total]
        number = max(2, sum(end > least for end in self.windows(task, False)))
        ends = np.linspace(least, total, number).round().astype(int).tolist()
        return ends[:1] * profile + ends

    def corners(self, task: Task, stage: Stage) -> list[float]:
        """Those of the bands through which a stage's objective rises, if they hold a signal."""
        steep = task.is_fwi(stage) or task.observations.frequencies is not None
        shares = self.fwi_bands if steep else () if has_rom(task, stage) else self.other_bands
        return [task.data.survey.top_frequency * share for share in shares]

    def band_above(
        self, task: Task, stage: Stage, band: float, state: State | None
    ) -> float | None:
        """The next corner below which there is something to explain, or None for all bands."""
        corners = self.corners(task, stage)
        higher = (replace(stage, band=corner, offset=None) for corner in corners if corner > band)
        return next((item.band for item in higher if self._is_usable(task, item, state)), None)

    def _is_usable(self, task: Task, stage: Stage, state: State | None) -> bool:
        corner, steps, view = stage.band or math.inf, stage.num_steps, task.observations.frequencies
        if view is not None and not view.frequencies.min() <= corner < view.frequencies.max():
            return False
        if not task.is_fwi(stage):
            try:
                return view is not None or low_pass(task.data, corner, steps)[2] > steps / 2
            except ValueError:  # the filter is longer than the window
                return False
        if view is None and (
            corner * task.data.survey.times[steps] < CYCLES or self.is_faint(task, corner)
        ):
            return False
        gathers = task.observations.gathers
        if gathers is not None and corner < self.above_noise * gathers.band[0]:
            return False
        at_start, noise = task.misfit(stage)
        left = at_start if state is None else task.misfit(stage, state)[0]
        return at_start > 2 * noise and left > self.explained * at_start

    def is_faint(self, task: Task, frequency: float) -> bool:
        """Whether the pulse has next to nothing there."""
        survey = task.data.survey
        s = 2j * np.pi * np.array([frequency, survey.peak_frequency])
        there, peak = np.abs(survey.pulses[0].laplace(s)) ** 2  # pyright: ignore[reportArgumentType]
        return bool(there < self.faint * peak)

    def offset_above(self, task: Task, stage: Stage, first: bool) -> float | None:
        """The longest offset of the first rung or of the next, or None for all."""
        gathers, band = task.observations.gathers, stage.band
        if gathers is None or not task.is_fwi(stage) or band is None or not (first or stage.offset):
            return None
        offsets = gathers.offsets[gathers.modelled.all(axis=0)]
        wavelength = task.layout.wavelength * task.data.survey.top_frequency / band
        limit = self.offsets * (stage.offset or 0) or max(wavelength, np.quantile(offsets, 0.25))
        return float(limit) if limit < 0.8 * offsets.max() else None

    def _cells(self, task: Task, stage: Stage, level: int) -> tuple[int, int]:
        """Those between a level's hats: away from a flat array, and along it."""
        layout, survey = task.layout, task.observations.survey
        cells = layout.wavelength / task.start.grid.spacing
        across = max(1, round(self.across * cells))
        if (view := task.observations.frequencies) is not None:
            cells *= min(1, survey.top_frequency / float(view.frequencies.max()))
            across = min(across, max(1, round(self.finest * cells)))
        coarsest = self.along if layout.gap else self.at_sensors
        along = max(across, math.ceil(round(coarsest * cells) / 2 ** (max(level, COARSE) - COARSE)))
        # Under a flat array, a far start's echoes need their interfaces from the first band on.
        if is_led_by_traces(task) and (
            level < PROFILE or (level == COARSE and layout.normal is None)
        ):
            cells *= survey.top_frequency / (stage.band or survey.top_frequency)
            along = math.ceil(self.at_sensors * cells * 2 ** -min(level, 0))
            across = max(across, round(self.across * cells / 2))
        return across, along

    def basis(self, task: Task, stage: Stage, level: int, medium: Medium | None) -> Bases:
        """A level's hats, as deep as the record reaches in any given medium, and few enough."""
        layout, grid, survey = task.layout, task.start.grid, task.observations.survey
        faced = None if layout.normal is None else grid.axes[layout.normal]
        others, by_traces = [axis for axis in grid.axes if axis != faced], is_led_by_traces(task)
        across, along = (1, 1) if level >= EVERY_NODE else self._cells(task, stage, level)
        most = math.inf if level >= EVERY_NODE else MOST_UNKNOWNS
        while True:
            spacing: dict[str, float] = dict.fromkeys(others, along * grid.spacing)
            number: dict[str, int] = {}
            if faced is not None:
                sensors, ends = (
                    layout.positions[:, layout.normal],
                    task.report(replace(stage, basis=None))["region"][faced],
                )
                way = way_of(sensors, *ends)
                gap = np.min(way * np.array(ends)) - np.max(way * sensors)
                reach = geometry(medium, survey).reach if medium else max(grid.shape) * grid.spacing
                depth = self.beyond * reach - gap
                number = {faced: max(2, math.ceil(depth / (across * grid.spacing)) + 1)}
                if level == PROFILE:
                    spacing, number = {}, number | dict.fromkeys(others, 1)
                spacing[faced] = across * grid.spacing
            basis = Hats(spacing=spacing, number=number or None)
            if by_traces and (lossy := task.start.parameters.keys() & task.start._optional):
                broad = Hats(spacing={k: self.of_loss * v for k, v in spacing.items()})
                broad = broad if level != PROFILE else Hats(number=dict.fromkeys(grid.axes, 1))
                basis = {k: broad if k in lossy else basis for k in task.start.parameters}
            if task.space(replace(stage, basis=basis)).size <= most or along > max(grid.shape):
                return basis
            if faced is not None and along >= 6 * across:
                across += 1
            else:
                along += 1

    def is_in_phase(self, task: Task) -> bool:
        """Whether the start's own waves skip no cycle, some wavelengths from the source."""
        if not is_led_by_traces(task) or (fit := task.traces()) is None:
            return False
        if not (used := fit.used).any():
            return False
        nearest = min(self.telling * task.layout.wavelength, np.median(fit.offsets[used]))
        far = used & (fit.offsets >= nearest)
        far &= fit.offsets <= max(self.telling * nearest, np.quantile(fit.offsets[far], 0.25))
        return bool(np.quantile(fit.phases[far], 0.25) > self.in_phase)

    def has_views(self, task: Task) -> bool:
        """Whether enough shots see each place for detail along the array. Any would fit fewer."""
        gathers = task.observations.gathers
        return gathers is None or len(gathers.ends[0]) >= self.views

    def first_clearer_band(self, task: Task, stage: Stage) -> float | None:
        """The lowest band that a near start explains better than all: one with a cycle to mend."""

        def left(band: float | None) -> float:
            own = replace(stage, band=band)
            return task.misfit(own)[0] / task.objective(own, None)[0].of_silence()  # pyright: ignore[reportAttributeAccessIssue]

        band, whole = 0.0, left(None)
        while (band := self.band_above(task, stage, band, None)) is not None:
            if left(band) < self.clearer * whole:
                break
        return band

    def opened(self, task: Task, state: State, level: int) -> Stage | None:
        """A stage with the ground at the sensors too, if the first samples stay unexplained."""
        stage, survey = state.stage, task.observations.survey
        if stage.gap is not None or not task.layout.gap or task.observations.frequencies:
            return None
        direct = offsets_of(survey).min() / task.layout.wavelength + 0.5

        def explains(state: State) -> bool:
            observed, simulated, echoless, noise, times = task.compared(state)
            early = times * survey.top_frequency <= direct
            left, echoes = energies(observed - simulated), energies(observed - echoless)
            excess = left[early].sum() - 2 * energies(noise)[early].sum()
            return excess <= max(self.unexplained**2 * echoes[early].sum(), 1e-4 * echoes.max())

        # If the start explains them, the estimate has spoilt them itself.
        start = replace(state, unknowns=0 * state.unknowns, correction=None, calibration=None)
        if explains(state) or explains(start):
            return None
        stage = replace(stage, gap=0.0)
        if task.report(stage) == task.report(state.stage):  # the user has set the region
            return None
        if "basis" in task.pinned:
            return stage
        return replace(stage, basis=self.basis(task, stage, level, task.medium(state)))

    def refined(self, task: Task, stage: Stage, level: int, medium: Medium) -> Stage | None:
        """A stage with the next level's basis, unless that is pinned or adds too few unknowns."""
        if "basis" in task.pinned:
            return None
        finer = replace(stage, basis=self.basis(task, stage, level + 1, medium))
        growth = task.space(finer).size / task.space(stage).size
        least = (0.0, self.growth**0.4, self.growth)[min(level, 2)]
        return finer if growth > least else None

    def on_every_node(self, task: Task, state: State, level: int) -> Stage | None:
        """A stage with a hat at each node, if only their number has kept them from the data.

        Its steps need the waves in memory, since a solve for each product would take too long.
        """
        stage, medium, newton = state.stage, task.medium(state), task.optimiser
        if "basis" in task.pinned or level < COARSE or not isinstance(newton, GaussNewton):
            return None
        finer = replace(stage, basis=self.basis(task, stage, EVERY_NODE, medium))
        size, present = (task.space(item).size for item in (finer, stage))
        if size <= max(MOST_UNKNOWNS, self.growth * present):
            return None
        if self.refined(task, stage, level, medium):
            return None
        try:
            route = newton.route(replace(task.problem(state), space=task.space(finer)))
        except ValueError:  # it does not fit in memory
            return None
        return None if route.patches is None else finer


def has_rom(task: Task, stage: Stage) -> bool:
    """Whether a stage compares factors."""
    index = stage.objective
    return isinstance(index, int) and isinstance(task.objectives[index], CholeskyObjective)


def turns_of(task: Task) -> list[int | str]:
    """The objective of each turn. FWI and its rivals get weights."""
    return [staged_name(item, task.observations) or i for i, item in enumerate(task.objectives)]


def is_led_by_traces(task: Task) -> bool:
    """Whether FWI on recorded traces has to find the background, that at the sensors too."""
    first = Stage(num_steps=0, objective=turns_of(task)[0])
    return task.observations.gathers is not None and task.is_fwi(first) and not task.layout.gap
