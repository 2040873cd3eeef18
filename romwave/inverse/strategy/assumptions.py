"""The priors of a rung, how much they weigh against its noise, and the traces that it doubts."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from romwave.inverse.priors.base import Fit, Penalty
from romwave.inverse.priors.choosing import Choice, Menu, anchors_for, chosen
from romwave.inverse.priors.links import Anchor
from romwave.inverse.priors.variation import TotalVariation
from romwave.inverse.state import Stage, State
from romwave.inverse.strategy.ladder import PROFILE, is_led_by_traces, turns_of
from romwave.inverse.task import Task
from romwave.solver.compute import agreed

CLEAR = 0.1, 0.03  # relative jumps that noise does not make: while the background is sought; in FWI
ROM_STAKE = 0.4  # of FWI's penalty against noise: the floor already hides some of it
NEAR_SHARE = 0.05  # of their weight, with which the priors hold a near start from the first
OUTDONE = 0.25  # of that start's misfit; a medium that leaves less is not held to it
# A weight follows the misfit, so a round may begin with so many times the weight that was chosen.
REGAINED = 3.0
FEW, STEPS = 1000, 8  # with more unknowns, so many steps pass between two choices of the prior


def with_assumptions(
    task: Task, stage: Stage, memory: dict[str, Any], state: State | None
) -> Stage:
    """A stage with the priors that the data call for. The choice goes into `memory`."""
    observed, fwi, level = task.observations, task.is_fwi(stage), memory["level"]
    stage = replace(stage, doubted=task.doubted(stage, state))
    own = [i for i, item in enumerate(task.penalties) if type(item) is not TotalVariation]
    given = [item for item in task.penalties if type(item) is TotalVariation]
    if not given or (not stage.smooth and given == [TotalVariation()] and not task.prior):
        return replace(stage, priors=tuple(own))
    anchors = ()
    if is_led_by_traces(task) and not any(isinstance(item, Anchor) for item in task.penalties):
        near = level < PROFILE
        if near and state is not None:
            near = task.misfit(stage, state)[0] > OUTDONE * task.misfit(stage)[0]
        anchors = anchors_for(task.space(stage), near)
    others = (*given[1:], *anchors)

    def menu(stage: Stage) -> Menu:
        # A low band cannot place an interface, and one that cost little would stay where it was.
        placed = not (task.is_fwi(stage) and stage.band and stage.objective == turns_of(task)[0])
        clear = CLEAR[task.is_fwi(stage)] if _is_noisy(task, stage) and placed else None
        whole = stage.band is None and stage.num_steps == observed.survey.num_steps
        return Menu(
            task.space(stage),
            given[0],
            clear,
            (*(task.penalties[i] for i in own), *others),
            task.prior,
            task.layout.wavelength,
            whole or stage.objective != turns_of(task)[0],
        )

    choice = Choice(**memory.get("prior", {"words": task.prior}))
    if state is not None and _is_due(task, state, memory):
        choice = _chosen(task, state, menu(state.stage), choice)
        memory |= {"prior": asdict(choice), "chosen": state.iteration}
    first = choice if state else choice.with_word("density", "unlinked")
    priors = (*menu(stage).penalties(first).values(), *own, *others)
    fitted = min(1.0, 2 * task.space(stage).size / observed.samples(stage.num_steps))
    stake = fitted * (1.0 if fwi else ROM_STAKE) if _is_noisy(task, stage) else 0.0
    stage = replace(stage, first_share=NEAR_SHARE) if level < PROFILE else stage
    return replace(stage, priors=priors, noise_share=stake)


def _is_noisy(task: Task, stage: Stage) -> bool:
    return task.observations.noisy and (task.is_fwi(stage) or task.observations.complete)


def _is_due(task: Task, state: State, memory: dict[str, Any]) -> bool:
    if memory.get("cleaning") or "chosen" not in memory or task.space(state.stage).size <= FEW:
        return True
    return state.iteration - memory["chosen"] >= STEPS * task.optimiser.effort


def _chosen(task: Task, state: State, menu: Menu, present: Choice) -> Choice:
    if not np.any(state.unknowns) or (data := task.linearised(state)) is None:
        return present
    problem, left = task.problem(state), data.misfit
    if menu.whole:  # what the medium has fitted of its correction's own error then shows too
        data = data._replace(misfit=max(left, task.misfit(state.stage, task.renewed(state))[0]))

    def eigenvalue(fraction: float) -> float:
        return float(np.quantile(np.diagonal(data.matrix), 1 - fraction))

    def weigh(penalty: Penalty, value: float) -> float:
        stake = max(problem.full_stake(left), problem.full_stake(data.misfit) / REGAINED)
        variance = problem.variance(data.misfit)
        return float(penalty.weigh(Fit(stake, eigenvalue, variance=variance), value))

    try:
        found = chosen(menu, present, data, weigh)
    except np.linalg.LinAlgError:  # rounding has outweighed the priors, which costs only the choice
        return present
    numbers = (
        {name: agreed(value, task.compute) for name, value in values.items()}
        for values in (found.factors, found.margins)
    )
    return Choice(found.words, *numbers)
