"""The bands through which objectives that skip cycles rise."""

import numpy as np

from romwave.inverse.objectives.base import FwiObjective
from romwave.inverse.objectives.rivals import low_pass
from romwave.inverse.objectives.rom import CholeskyObjective
from romwave.inverse.objectives.viewed import Frequencies
from romwave.inverse.state import Stage
from romwave.inverse.task import Task

# Corners, over the top frequency. Below FWI's first, stronger frequencies leak in and dominate.
FWI_BANDS, OTHER_BANDS = (0.25, 0.37, 0.55, 0.82), (0.4, 0.65)
NARROW = 0.45  # of the top frequency, where a narrow band is faint
PERIODS = 2.0  # of a corner, that the record must hold
FAINT = 0.02  # of the pulse's peak power, that it must have at a corner
ABOVE_NOISE = 2.0  # the least ratio of the start's misfit in a band to that of the noise


def has_rom(task: Task) -> bool:
    """Whether the objective compares factors."""
    return isinstance(task.objectives[0], CholeskyObjective)


def is_fwi(task: Task) -> bool:
    """Whether the objective is plain FWI, which a stage can balance."""
    return type(task.objectives[0]) is FwiObjective


def is_spectral(task: Task) -> bool:
    """Whether the measurements are taken frequency by frequency, and so have no windows."""
    return task._measured is not None and isinstance(task._measured.view, Frequencies)


def is_narrow(task: Task) -> bool:
    """Whether the pulse has next to nothing at under half its top frequency."""
    return not is_spectral(task) and _power(task, NARROW * task.data.survey.top_frequency) < FAINT


def _power(task: Task, frequency: float) -> float:
    """The pulse's, over that at its peak."""
    survey = task.data.survey
    s = 2j * np.pi * np.array([frequency, survey.peak_frequency])
    there, peak = np.abs(survey.pulses[0].laplace(s)) ** 2  # pyright: ignore[reportArgumentType]
    return float(there / peak)


def band_above(task: Task, band: float, steps: int, fwi: bool) -> float | None:
    """The next usable corner frequency for a window, or None for all frequencies."""
    steep = fwi or is_spectral(task)
    shares = FWI_BANDS if steep else () if has_rom(task) else OTHER_BANDS
    for corner in (task.data.survey.top_frequency * share for share in shares):
        if corner > band and _is_usable(task, corner, steps, fwi):
            return corner
    return None


def _is_usable(task: Task, corner: float, steps: int, fwi: bool) -> bool:
    survey, view = task.data.survey, task._measured and task._measured.view
    if isinstance(view, Frequencies):
        return bool(view.frequencies.min() <= corner < view.frequencies.max())
    if not fwi:
        try:
            return low_pass(task.data, corner, steps)[2] > steps / 2
        except ValueError:  # the filter is longer than the window
            return False
    if corner * survey.times[steps] < PERIODS or _power(task, corner) < FAINT:
        return False
    objective, noise = task.objective(Stage(num_steps=steps, band=corner, balanced=True), None)
    return bool(objective._value(task.simulated()) > ABOVE_NOISE * noise)
