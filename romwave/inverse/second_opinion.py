"""The ROM's opinion of a medium that other objectives have fitted.

FWI can explain the strong echoes with a medium of another basin. The ROM weighs weak ones alike.
So a medium that fits is in a wrong basin if O^ROM is still over twice its modelling error.
"""

from dataclasses import replace

from romwave.inverse.objectives.rom import CholeskyObjective, RomObjective
from romwave.inverse.state import State
from romwave.inverse.task import Task
from romwave.inverse.verdict import NOISE_MARGIN, WRONG_BASIN, Verdict
from romwave.physics.medium import with_fields
from romwave.rom.floor import default_floor
from romwave.solver.compute import agreed

FLOOR = 1e-5  # for data that the grid did not make; a higher one finds the background less well
ASTRAY = 2.0  # times the ROM's modelling error, beyond which a medium is of another basin
ADVICE = (
    "But the ROM, in which weak echoes count as much, is far from fitted, so the medium is "
    "probably in another basin: leave objective out, and the ROM leads"
)


def rom_objects(task: Task, state: State, times: float = 1.0) -> bool:
    """Whether O^ROM, beyond its noise, exceeds so many times what blurring the medium adds."""
    data, own = task.observed(state.correction), task.simulated(state)
    try:
        floor = default_floor(data.matrices, FLOOR)
        theirs, ours = (
            RomObjective(item, floor=floor)  # pyright: ignore[reportCallIssue]
            for item in (data, with_fields(data, matrices=own))
        )
    except ValueError:  # these data allow no ROM
        return False
    left = float(theirs._value(own)) - NOISE_MARGIN**2 * theirs._of_noise(task.observations.noise)
    return agreed(left - times * float(ours._value(task.blurred(state))), task.compute) > 0


def with_second_opinion(verdict: Verdict, task: Task, state: State) -> Verdict:
    """The verdict on a fit of measured matrices that no ROM has had a part in."""
    observed = task.observations
    if not verdict.fits or observed.objective != "rom" or observed.calibration is not None:
        return verdict
    led = any(isinstance(item, CholeskyObjective) for item in task.objectives)
    if led or not rom_objects(task, state, ASTRAY):
        return verdict
    advice = ". ".join(filter(None, (verdict.advice, ADVICE)))
    return replace(verdict, fits=False, finding=WRONG_BASIN, advice=advice)
