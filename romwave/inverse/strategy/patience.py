"""How long a rung of the ladder lasts."""

import math
from dataclasses import dataclass

import numpy as np

from romwave.inverse.state import State
from romwave.inverse.task import CORRECTED, Task
from romwave.inverse.verdict import NOISE_MARGIN


@dataclass(frozen=True, kw_only=True)
class Patience:
    """When a rung of the `Ladder` is over, and when another round on the top one is not worth it.

    Args:
        gain: A step that takes less than this share off the misfit ends a rung on the way up.
        top_gain: That on the top rung, whose medium is the result.
        steps: A rung ends after so many, since by then its correction is out of date.
        damping: While steps are damped more than this, and are taken in full, `top_gain` holds
            too: the damping holds them back, and it is falling.
        round_gain: A round on the top rung that gains less, once it is corrected anew, is the
            last, unless its last step still gained. It has mostly fitted its correction's error.
        noise: A misfit under this multiple of the noise's leaves nothing to explain.
        cleaning: The most steps at the noise in which the priors take out what fitted it.
        basis_gain: A broad basis that takes less than this share off the misfit is the last.
        well: For a finer basis, three in four recorded traces must have less of their energy left.
        asking: Data that keep this share of the verdict's modelling error ask for a hat at each
            node. Recorded traces, whose errors are less well known, must keep all of it.
        enough: The share of the start's misfit below which no measurement is as exact as the fit.
    """

    gain: float = 0.12
    top_gain: float = 0.04
    steps: int = 5
    damping: float = 0.1
    round_gain: float = 0.5
    noise: float = 1.2
    cleaning: int = 8
    basis_gain: float = 0.08
    well: float = 0.3
    asking: float = 0.5
    enough: float = 1e-6

    def is_at_noise(self, task: Task, state: State) -> bool:
        """Whether the misfit is about that which the noise would leave in the true medium."""
        noise = task.objective(state.stage, state.correction, state.calibration)[1]
        return state.history[-1]["objective"] < self.noise * noise

    def has_paid(self, task: Task, state: State) -> bool:
        """Whether the present basis has gained enough over the one before to try a finer one."""
        if all(item.stage.basis == state.stage.basis for item in state.endings):
            return True
        last, first = task.misfit(state.stage, task.renewed(state))[0], state.in_stage[0]
        return last < (1 - self.basis_gain) * first["objective_before"]

    def is_well_fitted(self, task: Task, state: State) -> bool:
        """Whether recorded traces, if there are any, are explained well enough to show detail."""
        if (fit := task.traces(state)) is None or not (used := fit.used).any():
            return True
        return bool(np.quantile(fit.misfits[used] - fit.noise[used] ** 2, 0.75) < self.well)

    def asks_for_more(self, task: Task, state: State) -> bool:
        """Whether enough is left, beyond the noise, to be worth the finest basis of all."""
        verdict = task.verdict(task.renewed(state))
        if task.observations.gathers is not None:
            return not verdict.fits and self.is_well_fitted(task, state)
        noise = NOISE_MARGIN * np.array(verdict.noise)
        left, allowed = (np.square(x) - noise**2 for x in (verdict.unexplained, verdict.allowed))
        return bool(np.any(left > self.asking**2 * allowed))

    def is_past_correction(self, task: Task, state: State) -> bool:
        """Whether recorded traces fit more closely than their grid's error is known."""
        renewed = task.renewed(state)
        if renewed.correction is None or not task.is_fwi(state.stage):
            return False
        if (fit := task.traces(renewed)) is None or not fit.heard.any():
            return False
        traces, errors = np.sum(renewed.correction[..., fit.heard] ** 2, axis=1)
        return bool(np.mean(fit.misfits[fit.heard]) < CORRECTED**2 * np.median(errors / traces))

    def is_enough(self, task: Task, state: State) -> bool:
        """Whether next to nothing is left to explain."""
        at_start = float(task.problem(state).at_start)
        little = state.history[-1]["objective"] <= self.enough * at_start < math.inf
        return little or task.is_exact(state)

    def is_clean(self, task: Task, state: State) -> bool:
        """Whether the last round at the noise is over."""
        steps, gain = len(state.in_stage) / task.optimiser.effort, state.history[-1].get("gain", 1)
        return steps >= self.cleaning or (steps >= 2 and gain < self.top_gain)

    def is_over(self, task: Task, state: State, top: bool, lowest: bool) -> bool:
        """Whether the present rung has gained what it readily can.

        Args:
            top, lowest: Whether it has all the data, or is in the band that finds the background.
        """
        records, effort, last = state.in_stage, task.optimiser.effort, state.history[-1]
        if last.get("step_length") == 0 and len(records) >= 2 * effort:
            return True
        if task.is_fwi(state.stage) and self.is_at_noise(task, state):
            return True
        if len(records) >= self.steps * effort * (1 + lowest):
            return True
        held = last.get("damping", 0) > self.damping and last.get("step_length", 0) >= 1
        gain = last.get("gain", gain_of(records[-effort:]))
        least = self.top_gain if top or lowest or held else self.gain
        return len(records) >= 2 * effort and gain < least


def gain_of(records: tuple[dict[str, float], ...]) -> float:
    """The share of their first misfit that some iterations took off."""
    before = records[0]["objective_before"]
    return 1 - records[-1]["objective"] / before if before > 0 else 0.0
