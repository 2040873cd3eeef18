"""The bases through which the adaptive strategy climbs, from a profile to nearly the grid."""

import dataclasses
import math

import numpy as np

from romwave.inverse.objectives.viewed import Frequencies
from romwave.inverse.parameters.basis import Basis, Hats
from romwave.inverse.parameters.lattices import MOST_UNKNOWNS
from romwave.inverse.state import Stage
from romwave.inverse.task import Task
from romwave.observe.aperture import geometry
from romwave.physics.medium import Medium

PROFILE, COARSE = 0, 1  # levels; each one above halves the spacing along the array
ACROSS = 1 / 8  # wavelengths between hats, away from a flat array: they must hold an interface
ALONG = 0.8  # wavelengths between the coarse level's hats, along an array or inside a ring
FINEST = 0.18  # where all frequencies weigh alike, in wavelengths of the highest
BEYOND = 1.15  # hats go on to this multiple of the depth that the record reaches
FIRST_GROWTH, GROWTH = 1.15, 1.4  # of the unknowns; a smaller refinement is not worth compiling


def basis_at(task: Task, level: int, medium: Medium) -> Basis:
    """A level's hats, as deep as the record reaches in a medium, and few enough for dense steps."""
    layout, grid = task._layout, task.start.grid
    cells = layout.wavelength / grid.spacing
    faced = None if layout.normal is None else grid.axes[layout.normal]
    others = [axis for axis in grid.axes if axis != faced]
    across = max(1, round(ACROSS * cells))
    if task._measured is not None and isinstance(view := task._measured.view, Frequencies):
        cells *= min(1, task.data.survey.top_frequency / float(view.frequencies.max()))
        across = min(across, max(1, round(FINEST * cells)))
    along = max(across, math.ceil(round(ALONG * cells) / 2 ** (max(level, COARSE) - COARSE)))
    while True:
        spacing: dict[str, float] = dict.fromkeys(others, along * grid.spacing)
        number: dict[str, int] = {}
        if faced is not None:
            sensors = layout.positions[:, grid.axes.index(faced)]
            gap = np.abs(np.subtract.outer(task._entry(None)[1]["region"][faced], sensors)).min()
            depth = BEYOND * geometry(medium, task.data.survey).reach - gap
            number = {faced: max(2, math.ceil(depth / (across * grid.spacing)) + 1)}
            if level == PROFILE:
                spacing, number = {}, number | dict.fromkeys(others, 1)
            spacing[faced] = across * grid.spacing
        basis = Hats(spacing=spacing, number=number or None)
        if task._entry(basis)[0].size <= MOST_UNKNOWNS or along > max(grid.shape):
            return basis
        if faced is not None and along >= 6 * across:
            across += 1
        else:
            along += 1


def with_finer_basis(task: Task, stage: Stage, level: int, medium: Medium) -> Stage | None:
    """A stage with the next level's basis, unless that adds too few unknowns."""
    finer = dataclasses.replace(stage, basis=basis_at(task, level + 1, medium))
    growth = task.space(finer).size / task.space(stage).size
    worth = level == PROFILE or growth > (FIRST_GROWTH if level == COARSE else GROWTH)
    return finer if worth else None


def is_flat(task: Task) -> bool:
    """Whether the sensors lie along a line or in a plane that faces the region."""
    return task._layout.normal is not None
