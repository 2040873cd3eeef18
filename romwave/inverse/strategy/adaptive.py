"""The strategy that decides as it runs, from the data, the survey and the run's own history::

    first rung -> steps until the gain is small -> a longer window, else a higher band and longer
    offsets; a finer basis -> ... -> all the data -> the next objective, from its lowest band that
    is not explained -> ... -> rounds on the top rung while they gain -> the best round

Each rung begins by renewing the observations and by choosing the priors.

A near start gets the whole record at once. So does a band that is too narrow for a smooth medium,
in one stage with no penalty and a floor of 0.03. If the first samples stay unexplained on the top
rung, the region takes in the ground at the sensors.

Once the ROM has had the whole record, FWI goes on from its lowest band that is not yet explained.
Under noise, or with missing pairs, the finer bases are left to FWI. Otherwise, if the ROM's medium
fitted, and FWI raises the product of their two misfits and takes the ROM's beyond its modelling
error, the ROM finishes: from FWI's medium, or from its own if it cannot undo the harm. The truth
would suit both.

The top rung is repeated while a round halves its misfit, judged with its own correction; or while
its last step still gains, and recorded traces leave more than half the grid's error. At the noise,
FWI takes some more steps in a finer basis, in which the priors remove what fitted the noise. Else
the run ends:

- when a round gains less, with the better of the last two media. The ROM's is better than that of
  FWI's first round if both objectives say so;
- when the finest basis cannot halve the misfit of a new upper band and the data do not fit, with
  the medium of the band below;
- when a millionth of the misfit is left, or the budget is spent.

If the data ask for more then, and only the number of its unknowns has kept the basis from a hat at
each node, FWI goes on with those, matrix-free, until they no longer do.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from romwave import _limits
from romwave._arrays import count, positive
from romwave._text import hertz
from romwave.inverse.objectives.naming import BY_TRACE
from romwave.inverse.priors.choosing import Choice
from romwave.inverse.second_opinion import FLOOR, rom_objects
from romwave.inverse.state import FWI, Stage, State
from romwave.inverse.strategy.assumptions import with_assumptions
from romwave.inverse.strategy.base import Decision, Strategy, ending
from romwave.inverse.strategy.ladder import (
    BROADEST,
    COARSE,
    EVERY_NODE,
    FINEST,
    PROFILE,
    Ladder,
    has_rom,
    is_led_by_traces,
    turns_of,
)
from romwave.inverse.strategy.patience import Patience
from romwave.inverse.strategy.schedule import checked_bands, is_near, layer_ends
from romwave.inverse.task import Task
from romwave.solver.compute import agreed

ITERATIONS = 80  # the default budget, in Gauss-Newton steps
NARROW = 0.45  # of the top frequency, where a narrow band is faint
NARROW_FLOOR = 0.03  # such a band leaves most of the mass matrix's eigenvalues to noise


@dataclass(frozen=True, kw_only=True)
class Adaptive(Strategy):
    """Begins with few unknowns and the first echoes, and takes more as those are explained.

    It climbs one ladder of windows, bands, offsets and bases, by each objective in turn, until
    nothing more can be explained. An option of the inversion pins its own part and nothing else.

    Args:
        iterations: The most that it may take. By default 80, or five times as many with Optax.
        seconds: A budget for the iterations, with their compilation. The ladder is climbed faster
            to meet it, so the result then depends on the machine.
        layers: In place of the ladder's windows: how many, or the last time step of each.
        bands: In place of its bands: rising corner frequencies in Hz, before the full band.
        ladder: The rungs.
        patience: How long each lasts.
    """

    iterations: int | None = None
    seconds: float | None = None
    layers: int | Sequence[int] | None = None
    bands: Sequence[float] | None = None
    ladder: Ladder = field(default_factory=Ladder)
    patience: Patience = field(default_factory=Patience)

    def __post_init__(self) -> None:
        if self.iterations is not None:
            _limits.ITERATIONS.check(count(self.iterations, "iterations", least=0), "iterations")
        if self.seconds is not None:
            positive(self.seconds, "seconds")
        checked_bands(self.bands)

    def _check(self, task: Task) -> None:
        self._pinned_windows(task)
        if "basis" not in task.pinned:
            stage = Stage(num_steps=task.data.survey.num_steps)
            finest = replace(stage, basis=self.ladder.basis(task, stage, FINEST, None))
            task.optimiser.check_size(task.space(finest).size, task.compute)

    def _pinned_windows(self, task: Task) -> list[int] | None:
        if self.layers is None and not task.floors:
            return None
        return layer_ends(self.layers, task.data.survey.num_steps, task.floors)

    def _budget(self, task: Task) -> int:
        return ITERATIONS * task.optimiser.effort if self.iterations is None else self.iterations

    def _spent(self, task: Task, state: State) -> float:
        """The share of the budget that is gone."""
        spent = state.iteration / self._budget(task)
        if self.seconds is None:
            return spent
        seconds = [record["seconds"] for record in state.history]
        return max(spent, agreed(float(sum(seconds) + seconds[-1]) / self.seconds, task.compute))

    def first(self, task: Task) -> Decision:
        observed, total, ladder = task.observations, task.data.survey.num_steps, self.ladder
        stage, flat = (
            Stage(num_steps=total, objective=turns_of(task)[0]),
            task.layout.normal is not None,
        )
        timed = observed.frequencies is None
        narrow = flat and timed and ladder.is_faint(task, NARROW * task.data.survey.top_frequency)
        in_phase = ladder.is_in_phase(task) and not narrow
        clearer = ladder.first_clearer_band(task, stage) if in_phase else None
        # Its direct waves may be right, while its echoes need the low bands.
        in_phase = in_phase and (clearer or math.inf) > task.data.survey.top_frequency / 2
        whole = narrow or in_phase or (not observed.noisy and is_near(task))
        level = PROFILE if flat and not whole and "basis" not in task.pinned else COARSE
        level = BROADEST if in_phase and "basis" not in task.pinned else level
        band = None if whole and self.bands is None else self._band(task, stage, 0.0, None)
        windows = self._pinned_windows(task)
        if windows is None and (whole or not timed):
            windows = [total]
        elif windows is None and band is not None and task.is_fwi(stage):
            windows = ladder.windows_in(task, band, level == PROFILE)
        elif windows is None:
            windows = ladder.windows(task, level == PROFILE and band is None)
        stage = replace(stage, num_steps=windows[0])
        band = band and self._band(task, stage, 0.0, None)
        band = clearer if in_phase and self.bands is None else band
        stage = replace(stage, band=band, smooth=not narrow)
        stage = replace(
            stage,
            offset=None if in_phase else ladder.offset_above(task, stage, first=True),
            floor=_floor(task, stage, 0, NARROW_FLOOR if narrow else FLOOR),
            basis=None if "basis" in task.pinned else ladder.basis(task, stage, level, task.start),
        )
        memory = {"level": level, "windows": windows, "window": 0, "turn": 0, "near": in_phase}
        stage = with_assumptions(task, stage, memory, None)
        reason = f"begin with {_in_words(stage)}" + (", in a profile" if level == PROFILE else "")
        if whole:
            cause = "the band is too narrow for a smooth medium" if narrow else "the start is near"
            reason = f"{cause}, so {reason}"
        return Decision(reason, stage, None if self._budget(task) else "finished", memory=memory)

    def _band(self, task: Task, stage: Stage, band: float, state: State | None) -> float | None:
        if self.bands is not None:
            return next((float(corner) for corner in self.bands if corner > band), None)
        return self.ladder.band_above(task, stage, band, state)

    def plan(self, task: Task, first: Decision) -> tuple[Stage, ...]:
        assert first.stage is not None and first.memory is not None
        (*windows, last), budget = first.memory["windows"], self._budget(task)
        each = max(
            1, min(self.patience.steps * task.optimiser.effort, budget // (len(windows) + 2))
        )
        steps = [*(end for end in windows for _ in range(each)), *[last] * budget][:budget]
        return tuple(replace(first.stage, num_steps=n) for n in steps)

    def next(self, task: Task, state: State) -> Decision | None:
        stage, memory, spent = state.stage, state.memory, self._spent(task, state)
        if spent >= 1:
            return Decision("the budget is spent", status="finished")
        if memory.get("cleaning"):
            over = self.patience.is_clean(task, state)
            return Decision("what is left is noise", status="converged") if over else None
        top = stage.num_steps == memory["windows"][-1] and stage.band is None
        lowest = bool(stage.band) and all(item.stage.band == stage.band for item in state.endings)
        # The rungs keep pace with the budget, so that the top one gets its share.
        late = not top and spent > 0.1 + 0.6 * stage.num_steps / memory["windows"][-1]
        lowest = lowest and task.is_fwi(stage) and memory["level"] != PROFILE
        lowest = lowest and stage.num_steps in (memory["windows"][0], memory["windows"][-1])
        if not (late or self.patience.is_over(task, state, top, lowest)):
            return None
        # A rival is blind to something, such as sizes, so its verdict leaves the next its turn.
        leads = stage.objective in BY_TRACE and memory["turn"] + 1 < len(turns_of(task))
        if top and not leads and self.patience.is_enough(task, state):
            return Decision("next to nothing is left to explain", status="converged")
        if not stage.smooth:
            return Decision("the image is formed", status=ending(task, state))
        if top and not leads and (stage := self.ladder.opened(task, state, memory["level"])):
            reason = "the first samples stay unexplained, so invert the ground at the sensors too"
            return Decision(reason, stage, correct=True)
        return (
            _overruled(task, state, self.patience)
            or (None if leads else self._resisted(task, state))
            or self._climbed(task, state, spent)
            or self._at_the_top(task, state)
        )

    def _resisted(self, task: Task, state: State) -> Decision | None:
        """The end, if a new band resists the finest basis. FWI would bend the medium to it."""
        stage, patience = state.stage, self.patience
        before = state.endings[-1].stage if state.endings else stage
        upper = (stage.band or math.inf) > task.data.survey.top_frequency / 2
        new = task.is_fwi(before) and before.band != stage.band and before.basis == stage.basis
        if not (upper and new) or patience.is_at_noise(task, state):
            return None
        noise = task.objective(stage, state.correction, state.calibration)[1]
        first, last = state.in_stage[0]["objective_before"], state.history[-1]["objective"]
        if first - last > patience.round_gain * (first - noise):
            return None
        finer = self.ladder.refined(task, stage, state.memory["level"], task.medium(state))
        if finer or task.verdict(task.renewed(state)).fits:
            return None
        if decision := self._on_every_node(task, state):
            return replace(decision, back_to=len(state.endings) - 1)
        reason = "most of this band stays unexplained, so end with the medium of the band below"
        return Decision(reason, before, "converged", back_to=len(state.endings) - 1, correct=True)

    def _climbed(self, task: Task, state: State, spent: float) -> Decision | None:
        """The next rung, unless this is the top one."""
        stage, memory, ladder = state.stage, dict(state.memory), self.ladder
        windows, turns, level = memory["windows"], turns_of(task), memory["level"]
        medium, top = task.medium(state), memory["window"] + 1 == len(windows) and not stage.band
        # A profile stays for a second window, with the correction of its own interfaces.
        stays = level == PROFILE and not state.endings and stage.band is None
        if memory["window"] + 1 < len(windows):
            due = (i for i, end in enumerate(windows) if end >= windows[-1] * (spent - 0.1) / 0.6)
            index = memory["window"] = max(memory["window"] + 1, next(due, len(windows) - 1))
            stage = replace(stage, num_steps=windows[index])
            stage = replace(stage, floor=_floor(task, stage, index, FLOOR))
        elif stage.band is not None and level != PROFILE:
            stage = replace(stage, band=self._band(task, stage, stage.band, None))
            stage = replace(stage, offset=ladder.offset_above(task, stage, first=False))

        # Noise or missing pairs hide the ROM's weak echoes, so it leaves the detail to FWI.
        followed = memory["turn"] + 1 < len(turns) and not memory.get("overruled")
        waits = followed and (task.observations.noisy or not task.observations.complete)
        broad = (stage.band or math.inf) > task.data.survey.top_frequency / 2
        faces = task.layout.normal is not None and task.layout.gap  # echoes alone show the medium
        ripe = not faces or (broad and (level == COARSE or top or stage.band))
        more = stage.band != state.stage.band or not self.patience.is_at_noise(task, state)
        wanted = not stays if level == PROFILE else ripe and more and not waits
        sparing = memory.get("near") or (task.layout.normal is None and is_led_by_traces(task))
        if sparing and level <= COARSE:
            # The basis follows the band, and then the fit. More would fit what the model lacks.
            wanted = (
                wanted and top and level == COARSE and self.patience.is_well_fitted(task, state)
            )
            paid = ladder.has_views(task) and (not top or self.patience.has_paid(task, state))
            if level < PROFILE and paid:
                memory["level"] = level = level + 1 or COARSE
            if "basis" not in task.pinned and (stage.band, level) != (
                state.stage.band,
                state.memory["level"],
            ):
                stage = replace(stage, basis=ladder.basis(task, stage, level, medium))
        if wanted and (finer := ladder.refined(task, stage, level, medium)):
            stage, memory["level"] = finer, level + 1

        if top and stage == state.stage and level == state.memory["level"] and not stays:
            if not followed:
                return None
            memory["turn"] += 1
            stage = replace(stage, objective=turns[memory["turn"]], floor=None)
            alike = has_rom(task, state.stage) and task.survey(stage) is task.survey(state.stage)
            if alike and task.is_fwi(stage) and not waits and task.verdict(state).fits:
                both = _both_misfits(task, state.stage, state)
                prior = {key: memory[key] for key in ("prior",) if key in memory}
                memory["lead"] = {"ending": len(state.endings), "misfits": both, "kept": prior}
            stage = replace(stage, band=self._band(task, stage, 0.0, state))
        stage = with_assumptions(task, stage, memory, state)
        reason = f"go on with {_in_words(stage)}, in {task.space(stage).size} unknowns"
        return Decision(reason + _of_prior(state, memory), stage, correct=True, memory=memory)

    def _at_the_top(self, task: Task, state: State) -> Decision:
        """Another round, the last cleaning at the noise, or the end with the better round."""
        memory, level, medium = dict(state.memory), state.memory["level"], task.medium(state)
        if task.observations.noisy and self.patience.is_at_noise(task, state):
            if not task.is_fwi(state.stage):
                return Decision("what is left is noise", status=ending(task, state))
            finer = (
                None if level < PROFILE else self.ladder.refined(task, state.stage, level, medium)
            )
            memory |= {"level": level + bool(finer), "cleaning": True}
            stage = with_assumptions(task, finer or state.stage, memory, state)
            reason = (
                "the misfit is down to the noise, so seek the simplest medium that fits as well"
            )
            return Decision(reason + _of_prior(state, memory), stage, correct=True, memory=memory)
        if level >= EVERY_NODE and not self.patience.asks_for_more(task, state):
            return Decision("the data ask for no more", status=ending(task, state), correct=True)
        first = state.in_stage[0]["objective_before"]
        after, noise = task.misfit(state.stage, task.renewed(state))
        gain = (first - after) / max(first - noise, 0.05 * first) if first > 0 else 0.0
        gaining = gain > 0 and state.history[-1].get("gain", 0) >= self.patience.gain
        gaining = gaining and not self.patience.is_past_correction(task, state)
        if gaining or gain >= self.patience.round_gain:
            stage = with_assumptions(task, state.stage, memory, state)
            reason = f"the round took {gain:.0%} off its misfit, so go on{_of_prior(state, memory)}"
            return Decision(reason, stage, correct=True, memory=memory)
        before = state.endings[-1].stage if state.endings else None
        assumed = {"priors": state.stage.priors, "doubted": state.stage.doubted}
        reason = "the last round fits worse once it is corrected, so end with the medium before"
        back = len(state.endings) - 1
        undone = Decision(reason, state.stage, "converged", back_to=back, correct=True)
        if gain < 0 and before and replace(before, **assumed) == state.stage:
            return undone
        end = Decision("nothing more can be explained", status=ending(task, state), correct=True)
        if gain < 0 and before and (lead := memory.get("lead")) and lead["ending"] == back:
            end = undone if _both_misfits(task, before, state)[0] > lead["misfits"][0] else end
        return self._on_every_node(task, state) or end

    def _on_every_node(self, task: Task, state: State) -> Decision | None:
        """Another round, if the finest dense basis leaves much."""
        level = state.memory["level"]
        stage = self.ladder.on_every_node(task, state, level) if task.is_fwi(state.stage) else None
        if stage is None or not self.patience.asks_for_more(task, state):
            return None
        memory = {**state.memory, "level": EVERY_NODE}
        stage = with_assumptions(task, stage, memory, state)
        reason = (
            f"the data ask for more, so go on at every node, in {task.space(stage).size} unknowns"
        )
        return Decision(reason + _of_prior(state, memory), stage, correct=True, memory=memory)


def _both_misfits(task: Task, rom: Stage, state: State) -> list[float]:
    """The logarithms of a ROM's misfit and of FWI's, each on all the data."""
    state, fwi = task.renewed(state), replace(rom, objective=FWI, floor=None)
    return [math.log(task.misfit(stage, state)[0] or 1e-300) for stage in (rom, fwi)]


def _overruled(task: Task, state: State, patience: Patience) -> Decision | None:
    """The ROM again, if its medium fitted and FWI has since cost it more than it has gained.

    The truth suits both, so FWI is then fitting strong echoes that the basis cannot make. The ROM
    usually undoes that and keeps what FWI has found; if it stalls, it takes its own medium back.
    """
    memory = dict(state.memory)
    if (lead := memory.get("lead")) is None:
        return None
    rom, again = state.endings[lead["ending"]].stage, memory.get("overruled")
    now, then = _both_misfits(task, rom, state), lead["misfits"]
    if now[0] <= then[0] if again else sum(now) <= sum(then):
        return None
    if not again and not rom_objects(task, task.renewed(state)):
        return None
    if again and state.history[-1].get("gain", 0) >= patience.top_gain:
        return Decision("the ROM is regaining its fit, so go on", state.stage, correct=True)
    memory |= lead.get("kept", {})  # the choice that made that stage's priors
    if again:
        del memory["lead"]
        reason = "the ROM does not regain its fit, so go back to its own medium"
        return Decision(reason, rom, back_to=lead["ending"], correct=True, memory=memory)
    memory |= {"turn": turns_of(task).index(rom.objective), "overruled": True}
    reason = "FWI costs the ROM's fit more than it gains, so let the ROM finish"
    return Decision(reason, rom, correct=True, memory=memory)


def _floor(task: Task, stage: Stage, window: int, least: float) -> float | None:
    """The ROM's floor in a window, unless it is the objective's own."""
    if task.floors:
        return task.floors[window]
    exact = task.observations.renew is None and stage.smooth
    if exact or not has_rom(task, stage) or task.pinned & {"floor", "rank"}:
        return None
    # What is filled in for missing pairs improves, and the floor that it needs falls with it.
    own = task.objectives[int(stage.objective)].floor  # pyright: ignore[reportAttributeAccessIssue]
    observed = task.observations
    falls = observed.calibration is not None and not (observed.noisy and observed.complete)
    return least if falls else max(least, float(own))


def _of_prior(state: State, memory: Mapping[str, Any]) -> str:
    """The prior that was just chosen, if any was."""
    words = memory.get("chosen") == state.iteration and str(Choice(**memory["prior"]))
    return f"; the prior is {words}" if words else ""


def _in_words(stage: Stage) -> str:
    name = "FWI" if stage.objective == FWI else stage.objective
    words = f"{f'{name} on ' if isinstance(name, str) else ''}{stage.num_steps} time steps"
    words += f" below {hertz(stage.band)}" if stage.band else ""
    return words + (f", at offsets up to {stage.offset:.3g} m" if stage.offset else "")
