"""When FWI takes over from the ROM, and how far up it takes its bands."""

import dataclasses
import math

from romwave.inverse.state import Stage, State
from romwave.inverse.strategy.bands import band_above, has_rom, is_spectral
from romwave.inverse.strategy.base import Decision
from romwave.inverse.strategy.bases import COARSE, with_finer_basis
from romwave.inverse.strategy.progress import QUIET, gain_of, is_at_noise
from romwave.inverse.task import Task

UPPER_GAIN = 0.5  # of an upper band's misfit; FWI takes off 0.7 or more where the basis serves


def hands_over(task: Task, stage: Stage) -> bool:
    """Whether FWI is to follow the ROM, however well that fits."""
    if not task._may_use_fwi or stage.balanced:
        return False
    filled = task._measured is not None and has_rom(task) and task.objectives[0].floor >= QUIET  # pyright: ignore[reportAttributeAccessIssue]
    return bool(filled or task._observed.level >= QUIET)


def in_top_band(task: Task, stage: Stage) -> bool:
    """Whether FWI is in the highest band of recorded traces. Above it, their errors prevail.

    Where noise is their main error, the weights against that serve in all bands.
    """
    if not (task._measured and stage.balanced and stage.band) or stage.noisy or is_spectral(task):
        return False
    return not band_above(task, stage.band, stage.num_steps, True)


def with_fwi(task: Task, state: State, ends: bool) -> Decision | None:
    """Hand over from the ROM, if noise outweighs its weak echoes or it leaves the data unfitted."""
    if not task._may_use_fwi or state.stage.balanced:
        return None
    if hands_over(task, state.stage):
        cause = "noise or missing pairs hide the ROM's weakest echoes"
    elif ends and not task.verdict(state).fits:
        cause = "the ROM leaves much of the data unexplained"
    else:
        return None
    band = band_above(task, 0.0, state.stage.num_steps, True)
    stage = dataclasses.replace(state.stage, band=band, floor=None, balanced=True)
    return Decision(f"{cause}, so go on with FWI", stage, correct=task._renews)


def beyond_the_basis(task: Task, state: State) -> Decision | None:
    """The end, if a new upper band of clean data resists the finest basis.

    FWI would bend the medium to fit its echoes.
    """
    stage, level = state.stage, state.memory["level"]
    upper = (stage.band or math.inf) > task.data.survey.top_frequency / 2
    if not (upper and level > COARSE) or stage.noisy or task._measured:
        return None
    before = state.endings[-1].stage
    if not before.balanced or before.band == stage.band or before.basis != stage.basis:
        return None
    if gain_of(state.in_stage) > UPPER_GAIN or is_at_noise(task, state):
        return None
    if with_finer_basis(task, stage, level, task.medium(state)) or task.verdict(state).fits:
        return None
    reason = "most of this band stays unexplained, so end with the medium of the band below"
    return Decision(reason, before, status="converged", back_to=len(state.endings) - 1)
