"""A survey from what other codes take: sources, a wavelet, receivers and a time axis."""

import math
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import ArrayLike

from romwave._arrays import as_real, tracers_in
from romwave._limits import SAMPLES
from romwave.survey.pulses import Pulse
from romwave.survey.sensors import Sensors
from romwave.survey.survey import Survey, checked_pulses, default_time_step

UNEVEN = 0.02  # of a step, by which rounding to float32 may move the times of a long record


def time_axis(times: ArrayLike) -> tuple[np.ndarray, float]:
    """Evenly spaced times without their rounding, and their step. A single time has a step of 1."""
    if tracers_in(times):
        raise ValueError("times size the arrays, so no transformation can act on them: use NumPy's")
    SAMPLES.check(np.size(times), "times")
    given = np.atleast_1d(np.asarray(as_real(times, "times"), float))
    if given.ndim != 1 or not given.size or not np.isfinite(given).all():
        raise ValueError(f"times must be a vector of finite seconds, not {times!r:.80}")
    even = np.linspace(given[0], given[-1], len(given))
    step = float(even[-1] - even[0]) / (len(even) - 1) if len(even) > 1 else 1.0
    if not np.abs(given - even).max() < UNEVEN * step:
        raise ValueError("times must rise in even steps, as those of np.arange(500) * 0.002 do")
    return even, step


def shot_survey(
    sources: Sensors | Sequence[Sensors],
    pulse: Pulse | Sequence[Pulse],
    receivers: Sensors | Sequence[Sensors] | None,
    end: float,
    mixing: ArrayLike | None,
) -> Survey:
    """That of physical sensors, which lasts until the time `end`."""

    def physical(item: Any) -> Any:
        return item.as_physical() if isinstance(item, Sensors) else item

    pulses = checked_pulses(pulse)
    if end <= (first := min(item.extent.first[6] for item in pulses)):
        raise ValueError(f"the times end at {end:.3g} s, before the pulse begins at {first:.3g} s")
    step = default_time_step(pulses)
    fired, heard = jax.tree.map(
        physical, (sources, receivers), is_leaf=lambda item: isinstance(item, Sensors)
    )
    steps = max(1, math.ceil(end / step))
    return Survey(fired, pulse, steps, time_step=step, receivers=heard, mixing=mixing).checked()


def from_first(survey: Survey, times: np.ndarray) -> np.ndarray:
    """The times, with those before any pulse has begun moved up to then. All is still at rest."""
    return np.maximum(times, min(pulse.extent.first[-1] for pulse in survey.pulses))
