"""How a stage is getting on: whether it is over, and whether to take it back."""

import dataclasses

from romwave.inverse.state import State
from romwave.inverse.strategy.base import Decision
from romwave.inverse.strategy.bases import COARSE, PROFILE, is_flat
from romwave.inverse.task import Task

WINDOW_GAIN, RECORD_GAIN = 0.12, 0.04  # a step that gains less ends its stage
BAND_GAIN = 0.2  # in FWI's higher bands, where smaller gains come from fitting modelling error
STAGE_STEPS = 5  # end a stage in any case
LOWEST_STEPS = 9  # in FWI's lowest band, which finds the background
DAMPED = 0.01  # above this damping, small gains in that band say nothing
QUIET = 1e-3  # more noise than this needs a floor that hides how far the start is
ROUND_GAIN = 0.15  # a stage on the whole record that gains less than this share is the last
REPEAT_GAIN = 0.25  # so is one that ends less than this share below its own last end
AT_NOISE = 1.2  # times the noise's own misfit, below which there is nothing left to explain
LOST = 2.0  # times what the verdict allows: a window that leaves more is taken again
RETRIES = 1


def gain_of(records: tuple[dict[str, float], ...]) -> float:
    """The share of their first misfit that some iterations took off."""
    before = records[0]["objective_before"]
    return 1 - records[-1]["objective"] / before if before > 0 else 0.0


def is_at_noise(task: Task, state: State) -> bool:
    """Whether the misfit is about that which the noise would leave in the true medium."""
    noise = task.objective(state.stage, state.correction)[1]
    return state.history[-1]["objective"] < AT_NOISE * noise


def is_over(task: Task, state: State, least: float) -> bool:
    """Whether the present stage has gained what it readily can."""
    records, effort = state.in_stage, task.optimiser.effort
    stage, level = state.stage, state.memory["level"]
    gain = records[-1].get("gain", gain_of(records[-effort:]))
    if stage.balanced and is_at_noise(task, state):  # beyond that, FWI fits the modelling error
        return True
    earlier = (item.stage.band for item in state.endings)
    lowest = stage.balanced and stage.band and set(earlier) <= {stage.band}
    if lowest and level != PROFILE and is_flat(task):
        held = records[-1].get("damping", 0) > DAMPED and records[-1].get("step_length", 0) >= 1
        return len(records) >= LOWEST_STEPS * effort or (gain < RECORD_GAIN and not held)
    if len(records) >= STAGE_STEPS * effort + (level == PROFILE):
        return True
    return len(records) >= 2 * effort and gain < least


def retry(task: Task, state: State) -> Decision | None:
    """Back up, if the window has grown beyond what its stage could explain."""
    if state.memory["retries"] >= RETRIES or state.stage.band or not state.endings:
        return None
    before = state.endings[-1].stage.num_steps
    steps = (before + state.stage.num_steps) // 2
    if steps <= before or state.memory["level"] <= COARSE:
        return None
    verdict = task.verdict(state, state.stage.num_steps)
    if verdict.unexplained[-1] < LOST * verdict.allowed[-1]:
        return None
    return Decision(
        f"{verdict.unexplained[-1]:.0%} of the window's last echoes are unexplained, which "
        f"suggests a wrong basin, so go back and take only {steps} time steps",
        dataclasses.replace(state.stage, num_steps=steps),
        back_to=len(state.endings) - 1,
        memory={**state.memory, "retries": state.memory["retries"] + 1},
    )


def only_regained(task: Task, state: State) -> bool:
    """Whether a repeated stage ends about where it did before its data were corrected.

    That round fitted the correction's own error. More would build stripes as fine as the grid.
    """
    if task._measured or not (state.endings and state.endings[-1].stage == state.stage):
        return False
    noise = task.objective(state.stage, state.correction)[1]
    before, now = state.history[-len(state.in_stage) - 1], state.history[-1]
    return now["objective"] - noise > (1 - REPEAT_GAIN) * (before["objective"] - noise)


def in_vain(task: Task, state: State) -> Decision | None:
    """The end, if renewed measurements bring back the misfit that the last round took off.

    That round fitted errors of their completion, and more rounds would add those up in the medium.
    """
    endings, now = state.endings, state.in_stage
    if not task._measured or len(now) > 1 or len(endings) < 2 or endings[-1].stage != state.stage:
        return None
    first = next(record for record in state.history if record["stage"] == len(endings) - 1)
    noise = task.objective(state.stage, state.correction)[1]
    before, after = (record["objective_before"] - noise for record in (first, state.history[-1]))
    if after < (1 - ROUND_GAIN) * before:
        return None
    back = len(endings) - 1 - (after > before)
    reason = "the measurements fit hardly better than a round ago, so end with the better medium"
    return Decision(reason, state.stage, status="converged", back_to=back, correct=True)
