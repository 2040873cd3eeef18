"""The strategy that decides as it runs, from the data, the survey and the run's own history."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from romwave._arrays import count, positive
from romwave.inverse.objectives.rom import CholeskyObjective
from romwave.inverse.state import Stage, State
from romwave.inverse.strategy.bands import band_above, has_rom, is_fwi, is_narrow, is_spectral
from romwave.inverse.strategy.base import Decision, Strategy, ending
from romwave.inverse.strategy.bases import COARSE, PROFILE, basis_at, is_flat, with_finer_basis
from romwave.inverse.strategy.handover import beyond_the_basis, hands_over, in_top_band, with_fwi
from romwave.inverse.strategy.priors import has_beds, link_for, weakened, with_variation
from romwave.inverse.strategy.progress import (
    BAND_GAIN,
    QUIET,
    RECORD_GAIN,
    ROUND_GAIN,
    STAGE_STEPS,
    WINDOW_GAIN,
    gain_of,
    in_vain,
    is_at_noise,
    is_over,
    only_regained,
    retry,
)
from romwave.inverse.strategy.schedule import is_near
from romwave.inverse.task import Task
from romwave.inverse.verdict import first_echo
from romwave.solver.compute import agreed

ITERATIONS = 40  # the default budget, in Gauss-Newton steps
FIRST_PERIODS = 2.5  # of the top frequency, that the first window holds after the first echo
PROFILE_PERIODS = 1.0  # fewer at first: a late echo, fitted before the early ones, is misplaced
MORE_PERIODS = 2.0  # that each later window adds
MOST_WINDOWS = 6  # after the first; a longer record gets longer strides
FLOOR = 1e-5  # for data that the grid did not make; a higher one finds the background less well
TISSUE_FLOOR = 4.0  # times what noise needs; strong contrasts need the low one to find their basin
NARROW_FLOOR = 0.03  # a narrow band leaves most of the mass matrix's eigenvalues to noise
CLEANING_STEPS = 8  # at the noise, in which the penalty takes out what fitted it


@dataclass(frozen=True, kw_only=True)
class Adaptive(Strategy):
    """Begins with few unknowns and the first echoes, and takes more as those are explained.

    It lengthens the window, refines the basis and measures the grid's error anew, until nothing
    more can be explained. A `basis`, `floor` or `penalty` that the inversion is given stays fixed.

    Args:
        iterations: The most that it may take. By default 40, or five times as many with Optax.
        seconds: A budget for the iterations, with their compilation. The windows grow faster to
            meet it, so the result then depends on the machine.
    """

    iterations: int | None = None
    seconds: float | None = None

    def __post_init__(self) -> None:
        if self.iterations is not None:
            count(self.iterations, "iterations")
        if self.seconds is not None:
            positive(self.seconds, "seconds")

    def _check(self, task: Task) -> None:
        if len(task.objectives) > 1 or task.floors:
            raise ValueError("a list of objectives or of floors needs strategy=Schedule()")

    def _budget(self, task: Task) -> int:
        return self.iterations or ITERATIONS * task.optimiser.effort

    def first(self, task: Task) -> Decision:
        if is_narrow(task) and is_flat(task):
            return _imaging(task)
        total, level, band = task.data.survey.num_steps, COARSE, None
        if task._observed.level < QUIET and is_near(task):
            steps, reason = total, "the start nearly explains the data, so take the whole record"
        else:
            echoes = np.asarray(task.data.matrices) - np.asarray(task.simulated())
            onset = int(agreed(float(first_echo(echoes, task._observed.noise)), task.compute))
            steps = min(total, max(onset + _steps(task, FIRST_PERIODS), total // 4))
            reason = f"the first echo comes at time step {onset}, so begin there"
            if (is_fwi(task) or is_spectral(task)) and (
                band := band_above(task, 0.0, total, is_fwi(task))
            ):
                steps, reason = (
                    total,
                    f"the lowest usable band ends at {band:.3g} Hz, so begin there",
                )
            elif is_spectral(task):
                steps, reason = total, "frequencies have no first echo, so take the whole record"
            elif steps < total:
                band = band_above(task, 0.0, steps, is_fwi(task))
            if task._basis_is_free and is_flat(task):
                level, reason = PROFILE, f"{reason}, with a profile in depth"
        memory = {"level": level, "retries": 0, "window": steps}
        if level == PROFILE and band is None and steps < total:
            steps -= _steps(task, FIRST_PERIODS) - _steps(task, FIRST_PERIODS - PROFILE_PERIODS)
        if steps < total:
            reason = f"{reason}, on {steps} time steps"
        floor, complete = None, task._measured is None or task._measured.complete
        noisy = task._observed.level >= QUIET and complete
        if task._floor is None and task._renews and has_rom(task):
            own = float(task.objectives[0].floor)  # pyright: ignore[reportAttributeAccessIssue]
            floor = FLOOR if task._measured and not noisy else max(FLOOR, own)
        link = link_for(task, task.start)
        if noisy and link == "tissue" and (raised := _raised_floor(task)):
            floor, reason = raised, f"{reason}; tissue's contrasts are weak, so raise the floor"
        stage = Stage(
            num_steps=steps,
            band=band,
            floor=floor,
            basis=basis_at(task, level, task.start) if task._basis_is_free else None,
            link=link,
            balanced=is_fwi(task),
            noisy=noisy,
        )
        return Decision(reason, stage, memory=memory)

    def plan(self, task: Task, first: Decision) -> tuple[Stage, ...]:
        assert first.stage is not None
        total, budget = task.data.survey.num_steps, self._budget(task)
        windows = range(first.stage.num_steps, total, _stride(task))
        each = max(1, min(STAGE_STEPS * task.optimiser.effort, budget // (len(windows) + 2)))
        steps = [*np.repeat(windows, each).tolist()[: budget - 1], *[total] * budget][:budget]
        return tuple(dataclasses.replace(first.stage, num_steps=n) for n in steps)

    def _spent(self, task: Task, state: State) -> float:
        """The share of the budget that is gone."""
        spent = state.iteration / self._budget(task)
        if self.seconds is None:
            return spent
        seconds = [record["seconds"] for record in state.history]
        return max(spent, agreed(float(sum(seconds) + seconds[-1]) / self.seconds, task.compute))

    def next(self, task: Task, state: State) -> Decision | None:
        stage, total, spent = state.stage, task.data.survey.num_steps, self._spent(task, state)
        if spent >= 1:
            return Decision("the budget is spent", status="finished")
        if not stage.smooth:
            over = is_over(task, state, WINDOW_GAIN)
            return Decision("the image is formed", status=ending(task, state)) if over else None
        if state.memory.get("cleaning"):
            over = len(state.in_stage) >= CLEANING_STEPS * task.optimiser.effort
            return Decision("what is left is noise", status="converged") if over else None
        whole = stage.num_steps == total and stage.band is None
        if decision := in_vain(task, state):
            return (whole and with_fwi(task, state, True)) or decision
        # The window keeps pace with the budget, so that the whole record gets its share.
        last = whole or in_top_band(task, stage)
        late = not last and spent > 0.1 + 0.6 * stage.num_steps / total
        least = BAND_GAIN if stage.balanced else RECORD_GAIN if whole else WINDOW_GAIN
        if not (late or is_over(task, state, least)):
            return None
        if task.is_exact(state) and whole:
            return Decision("the data are explained up to rounding", status="converged")
        if not whole and not late and (decision := retry(task, state)):
            return decision
        if decision := beyond_the_basis(task, state):
            return decision
        decision = _onwards(task, state, whole, spent)
        return (whole and with_fwi(task, state, bool(decision.status))) or decision


def _imaging(task: Task) -> Decision:
    """The one stage for echoes in a narrow band, which hold no smooth part of the medium."""
    own = task.objectives[0] if has_rom(task) and task._floor is None else None
    stage = Stage(
        num_steps=task.data.survey.num_steps,
        floor=own and max(NARROW_FLOOR, float(own.floor)),  # pyright: ignore[reportAttributeAccessIssue]
        basis=basis_at(task, COARSE, task.start) if task._basis_is_free else None,
        balanced=is_fwi(task),
        variation=0.0,
        smooth=False,
    )
    reason = "the band is narrow, so seek small features in the whole record, with no penalty"
    return Decision(reason, stage, memory={"level": COARSE, "retries": 0})


def _raised_floor(task: Task) -> float | None:
    """A floor under which noise biases the smooth part less, unless the user has set one."""
    own = task.objectives[0]
    if not isinstance(own, CholeskyObjective) or task._floor is not None or own.rank is not None:
        return None
    return TISSUE_FLOOR * float(own.floor)


def _steps(task: Task, periods: float) -> int:
    survey = task.data.survey
    return math.ceil(periods / (survey.top_frequency * survey.time_step))


def _stride(task: Task) -> int:
    return max(
        _steps(task, MORE_PERIODS), math.ceil(task.data.survey.num_steps / (MOST_WINDOWS + 2))
    )


def _renewal(task: Task) -> str:
    if task._measured is None:
        return "measure the grid's error anew"
    return "calibrate and complete the measurements anew"


def _second_profile(task: Task, state: State) -> Decision | None:
    """The profile once more, on all of the first window and with its own correction."""
    steps, reasons = max(state.stage.num_steps, state.memory.get("window", 0)), []
    if steps > state.stage.num_steps:
        reasons.append(f"lengthen the window to {steps} time steps")
    if task._renews and state.correction is None:
        reasons.append(_renewal(task))
    if not reasons:
        return None
    stage = dataclasses.replace(
        state.stage, num_steps=steps, link=link_for(task, task.medium(state))
    )
    reason = f"the profile has its interfaces, so {', and '.join(reasons)}"
    return Decision(reason, stage, correct=task._renews)


def _ending(task: Task, state: State, explained: bool, at_noise: bool) -> Decision | None:
    """The end or the last cleaning, if a stage that nothing can refine is not worth repeating."""
    stage = state.stage
    # An optimiser's own gains leave out the part of the misfit that is noise.
    own = sum(record.get("gain", 0.0) for record in state.in_stage)
    spent_out = max(own, gain_of(state.in_stage)) < ROUND_GAIN or (at_noise and stage.balanced)
    if explained and spent_out:
        return Decision("the recording is explained", status=ending(task, state))
    if at_noise and stage.noisy and stage.balanced and task._may_link:
        reason = "the misfit is down to the noise, so seek the simplest medium that fits as well"
        level = state.memory["level"]
        if task._basis_is_free and (
            finer := with_finer_basis(task, stage, level, task.medium(state))
        ):
            stage, level = finer, level + 1
            reason = f"{reason}, in {task.space(stage).size} unknowns"
        memory = {**state.memory, "level": level, "cleaning": True}
        stage = with_variation(task, stage, level)
        return Decision(reason, stage, correct=task._renews, memory=memory)
    if spent_out or only_regained(task, state):
        cause = "what is left is noise" if at_noise else "nothing more can be explained"
        return Decision(cause, status=ending(task, state))
    return None


def _onwards(task: Task, state: State, whole: bool, spent: float) -> Decision:
    """The next stage, or the end."""
    stage, level, total = state.stage, state.memory["level"], task.data.survey.num_steps
    if level == PROFILE and (decision := _second_profile(task, state)):
        return decision
    medium, reasons = task.medium(state), []
    at_noise, corrects = is_at_noise(task, state), task._renews
    explained = level != PROFILE and in_top_band(task, stage) and task.verdict(state).fits
    if stage.num_steps < total:
        due = round(total * (spent - 0.1) / 0.6)
        steps = max(stage.num_steps + _stride(task), due)
        steps = total if steps > total - _stride(task) / 3 else steps
        stage = dataclasses.replace(stage, num_steps=steps)
        reasons.append(f"lengthen the window to {steps} time steps")
    elif stage.band is not None and level != PROFILE and not explained:
        stage = dataclasses.replace(stage, band=band_above(task, stage.band, total, stage.balanced))
        reasons.append(f"raise the band to {stage.band:.3g} Hz" if stage.band else "take all bands")
    broad = (stage.band or math.inf) > task.data.survey.top_frequency / 2
    ripe = (broad and (level == COARSE or whole or explained)) or not is_flat(task)
    waits = level >= COARSE and hands_over(task, stage)  # detail is then left to FWI
    # A higher band brings echoes whose detail a coarse basis would make up for in the smooth part.
    more = not at_noise or (stage.noisy and stage.band != state.stage.band)
    wanted = level == PROFILE or (ripe and more and not waits)
    if task._basis_is_free and wanted and (finer := with_finer_basis(task, stage, level, medium)):
        stage, level = finer, level + 1
        reasons.append(f"refine the basis to {task.space(stage).size} unknowns")
    if (link := link_for(task, medium)) != stage.link and stage.link != "gardner":
        stage = dataclasses.replace(stage, link=link)
        rule = {"gardner": "Gardner's rule", "tissue": "soft tissue"}.get(link or "")
        reasons.append(f"link density to speed, as in {rule}" if rule else "unlink the density")
    if not stage.bedded and has_beds(task, state, stage):
        stage = dataclasses.replace(stage, bedded=True)
        reasons.append("follow the beds, since the medium is layered")
    stage = with_variation(task, stage, level)
    if whole and (weaker := weakened(task, stage, level, medium)):
        if weaker == state.stage:  # further rounds would fit the errors of their corrections
            return Decision("nothing more can be explained", status=ending(task, state))
        stage = weaker
        reasons.append("weaken the penalty, since the data far outnumber the unknowns")
    if not reasons and (decision := _ending(task, state, explained, at_noise)):
        return decision
    if corrects:
        reasons.append(_renewal(task))
    cause = "the last steps gained little" if reasons else "the misfit still falls"
    if len(state.in_stage) >= STAGE_STEPS * task.optimiser.effort:
        cause = f"the stage took {gain_of(state.in_stage):.0%} off its misfit"
    return Decision(
        f"{cause}, so {', and '.join(reasons) or 'go on'}",
        stage,
        correct=corrects,
        memory={**state.memory, "level": level},
    )
