"""The bounds of a state, from the dense basis that is nearest to its own."""

import logging
from dataclasses import replace

import jax.numpy as jnp
import numpy as np

from romwave.inverse.bounds import bounds_of, deviations_of
from romwave.inverse.optimisers.gauss_newton import MOST_DENSE
from romwave.inverse.parameters.space import BasisSpace
from romwave.inverse.state import State
from romwave.inverse.strategy.ladder import FINEST, Ladder
from romwave.inverse.task import Task
from romwave.physics.medium import Medium

log = logging.getLogger("romwave")


def bounded(task: Task, state: State, ladder: Ladder) -> tuple[Medium, Medium] | None:
    """The low and the high medium. What a dense basis cannot hold counts as modelling error."""
    space, dense = task.space(state.stage), state
    if not (state.history and isinstance(space, BasisSpace)):
        return None
    broad = space
    if space.size > MOST_DENSE:
        basis = ladder.basis(task, state.stage, FINEST, task.medium(state))
        broad = task.space(stage := replace(state.stage, basis=basis))
        assert isinstance(broad, BasisSpace)
        unknowns = jnp.asarray(broad.carried(space, state.unknowns))
        dense = replace(state, stage=stage, unknowns=unknowns)
    if (data := task.linearised(dense)) is None:
        return None
    try:
        found = deviations_of(broad, data, task.problem(dense).penalties, task.layout.wavelength)
    except np.linalg.LinAlgError as error:  # the result itself must not be lost
        log.warning("the result has no bounds, since rounding spoils its matrix: %s", error)
        return None
    return bounds_of(space, jnp.asarray(state.unknowns), broad, jnp.asarray(found))
