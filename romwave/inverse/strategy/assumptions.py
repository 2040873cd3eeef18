"""The priors of a rung, and how much they weigh against its noise."""

from dataclasses import replace

from romwave.inverse.priors.base import Penalty
from romwave.inverse.priors.choosing import GARDNER, adapted, anchors_for, bedding_for, links_for
from romwave.inverse.priors.links import Anchor, Link
from romwave.inverse.priors.variation import TotalVariation
from romwave.inverse.state import Stage, State
from romwave.inverse.strategy.ladder import COARSE, PROFILE, is_led_by_traces, turns_of
from romwave.inverse.task import Task

CLEAR = 0.1, 0.03  # relative jumps that noise does not make: while the background is sought; in FWI
ROM_STAKE = 0.4  # of FWI's penalty against noise: the floor already hides some of it
NEAR_SHARE = 0.05  # of their weight, with which the priors hold a near start from the first
OUTDONE = 0.25  # of that start's misfit; a medium that leaves less is not held to it
AUDIBLE = 5.0  # the start's misfit over the noise's; fainter echoes show only the tops of bodies


def with_priors(task: Task, stage: Stage, level: int, state: State | None) -> Stage:
    """A stage with the priors that suit the present medium. They refine total variation alone."""
    observed, fwi = task.observations, task.is_fwi(stage)
    own = [i for i, item in enumerate(task.penalties) if type(item) is not TotalVariation]
    given = [item for item in task.penalties if type(item) is TotalVariation]
    if not given or (not stage.smooth and given == [TotalVariation()]):
        return replace(stage, priors=tuple(own))
    noisy, others = observed.noisy and (fwi or observed.complete), []
    if not any(isinstance(item, Link) for item in task.penalties):
        medium, inverted = (
            task.medium(state) if state else task.start,
            task.report(stage)["inverted"],
        )
        others: list[Penalty] = [*links_for(medium, inverted, task.data.survey.top_frequency)]
        if GARDNER in (stage.priors or ()) and GARDNER not in others:
            others.append(GARDNER)
    if is_led_by_traces(task) and not any(isinstance(item, Anchor) for item in task.penalties):
        near = level < PROFILE
        if near and state is not None:
            near = task.misfit(stage, state)[0] > OUTDONE * task.misfit(stage)[0]
        others += anchors_for(task.space(stage), near)
    if state is not None and noisy and fwi and stage.band is None:
        at_start, noise = task.misfit(stage)
        if at_start > AUDIBLE * noise:
            others += bedding_for(task.space(state.stage), state.unknowns, task.layout)
    _, receivers, sources = task.data.matrices.shape
    pairs = (
        receivers * (sources + 1) / 2 if task.data.survey.receivers is None else receivers * sources
    )
    fitted = min(1.0, 2 * task.space(stage).size / (stage.num_steps * pairs))
    share = 1.0 if level <= COARSE or (fwi and observed.frequencies is not None) else None
    # A low band cannot place an interface, and one that cost little would stay where it was put.
    placed = not (fwi and stage.band and stage.objective == turns_of(task)[0])
    clear = CLEAR[fwi] if noisy and placed else None
    variations = (adapted(item, others, task.start, task.layout, share, clear) for item in given)
    stake = fitted * (1.0 if fwi else ROM_STAKE) if noisy else 0.0
    stage = replace(stage, first_share=NEAR_SHARE) if level < PROFILE else stage
    return replace(stage, priors=(*variations, *own, *others), noise_share=stake)
