"""What the adaptive strategy assumes of a medium, from what it has found so far."""

import dataclasses

from romwave.inverse.parameters.bedding import has_cells, layering
from romwave.inverse.parameters.links import is_sediment, is_tissue
from romwave.inverse.parameters.penalties import STRENGTH
from romwave.inverse.state import Stage, State
from romwave.inverse.strategy.bands import is_spectral
from romwave.inverse.strategy.bases import COARSE, with_finer_basis
from romwave.inverse.task import Task
from romwave.physics.medium import Medium

FIRM = 0.65  # total variation on a fine basis without Gardner's rule, against modelling error
ULTRASOUND = 2e4  # Hz, above which a medium like water is taken for tissue
LAYERED = 0.8  # how parallel interfaces must be; beds reach 0.9 or more, and bodies about 0.5
AUDIBLE = 5.0  # the start's misfit over the noise's; fainter echoes show only the tops of bodies


def link_for(task: Task, medium: Medium) -> str | None:
    """The rule that should hold the density, if one suits the medium."""
    inverted = set(task._entry(None)[1]["inverted"])
    if not (task._may_link and "density" in inverted and inverted & {"speed", "p_speed"}):
        return None
    if task.data.survey.top_frequency > ULTRASOUND and is_tissue(medium):
        return "tissue"
    return "gardner" if is_sediment(medium) else None


def has_beds(task: Task, state: State, stage: Stage) -> bool:
    """Whether FWI on all bands of noisy data should follow the beds that a state's medium shows."""
    if not (task._may_link and stage.noisy and stage.balanced and stage.band is None):
        return False
    problem = task.problem(state)
    if not has_cells(problem.space) or problem.at_start < AUDIBLE * problem.noise:
        return False
    return layering(problem.space, state.unknowns, task._layout.wavelength) > LAYERED


def with_variation(task: Task, stage: Stage, level: int) -> Stage:
    """A stage with the strength of total variation that suits its basis and its link."""
    firm = level > COARSE and stage.link != "gardner" and not (stage.balanced and is_spectral(task))
    return dataclasses.replace(stage, variation=FIRM if firm else None)


def weakened(task: Task, stage: Stage, level: int, medium: Medium) -> Stage | None:
    """A stage with less total variation, if a clean record of sediments outgrows the basis.

    Most of the misfit is then beyond a basis that is too large to be refined, and a penalty in step
    with it wipes out the deep beds. It need only outweigh the share that the unknowns can fit.
    The first round on the whole record keeps the full penalty, which finds the deep background.
    """
    clean = not stage.noisy and task._measured is None
    if not (clean and task._basis_is_free and level == COARSE):
        return None
    share = task._fitted_share(stage)
    if stage.link != "gardner" or share == 1 or with_finer_basis(task, stage, level, medium):
        return None
    return dataclasses.replace(stage, variation=STRENGTH * share)
