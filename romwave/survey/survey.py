"""The experiment: sensors, pulses and sampling."""

import copy
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING

import equinox as eqx
import jax
import numpy as np
from jaxtyping import ArrayLike

from romwave._arrays import as_real, concrete, count, positive
from romwave.survey.pulses import Pulse
from romwave.survey.sensors import Sensors

if TYPE_CHECKING:
    import xarray


class Survey(eqx.Module):
    """Sensors that each fire in turn while all record.

    Channels run through the sets of sensors, then sensor by sensor, x before y before z.

    Args:
        sensors: One set of sensors, or several of different kinds.
        pulse: One pulse for all channels, or one for each.
        num_steps: The paper's n_t. The data are D_0 to D_(n_t).
        time_step: In seconds. By default the paper's, 1 / (2.3 (frequency + bandwidth)).
        mixing: A matrix [channel, excitation]. Excitation e fires the force
            sum_c mixing[c, e] s_c(t) F_c(x), which need not separate into time and space.
            By default each channel is one excitation.
    """

    sensors: Sensors | tuple[Sensors, ...]
    pulse: Pulse | tuple[Pulse, ...]
    mixing: jax.Array | None
    num_steps: int = eqx.field(static=True)
    time_step: float = eqx.field(static=True)

    def __init__(
        self,
        sensors: Sensors | Sequence[Sensors],
        pulse: Pulse | Sequence[Pulse],
        num_steps: int,
        *,
        time_step: float | None = None,
        mixing: ArrayLike | None = None,
    ) -> None:
        self.sensors = tuple(sensors) if isinstance(sensors, Sequence) else sensors
        self.pulse = tuple(pulse) if isinstance(pulse, Sequence) else pulse
        if not self.arrays or not all(isinstance(item, Sensors) for item in self.arrays):
            raise ValueError(f"sensors must be Sensors or a list of them, not {sensors!r:.80}")
        if not self.pulses or not all(isinstance(item, Pulse) for item in self.pulses):
            raise ValueError(f"pulse must be a pulse or a list of them, not {pulse!r:.80}")
        if len({item.y is None for item in self.arrays}) > 1:
            raise ValueError("some sensors have a y and others do not")
        self.num_steps = count(num_steps, "num_steps")
        default = 1 / (2.3 * self.top_frequency)
        self.time_step = default if time_step is None else positive(time_step, "time_step")
        if self.time_step > 1.2 * default:
            warnings.warn(
                f"time_step={self.time_step:.3g} s is too long to sample a pulse that reaches "
                f"{self.top_frequency:.3g} Hz; {default:.3g} s would do",
                stacklevel=4,  # past Equinox's two metaclasses
            )
        self.mixing = None if mixing is None else as_real(mixing, "mixing")
        if self.mixing is not None:
            known = concrete(self.mixing)
            if self.mixing.ndim != 2 or not (known is None or np.isfinite(known).all()):
                raise ValueError("mixing must be a finite matrix [channel, excitation]")

    @property
    def arrays(self) -> tuple[Sensors, ...]:
        """The sets of sensors, as a tuple also where there is one."""
        return self.sensors if isinstance(self.sensors, tuple) else (self.sensors,)

    @property
    def pulses(self) -> tuple[Pulse, ...]:
        """The pulses, as a tuple also where there is one."""
        return self.pulse if isinstance(self.pulse, tuple) else (self.pulse,)

    @property
    def top_frequency(self) -> float:
        """Frequency + bandwidth of the paper's pulse, and its like for other pulses, in Hz."""
        return max(pulse.extent.top_frequency for pulse in self.pulses)

    @property
    def times(self) -> np.ndarray:
        """The times t_j of the data matrices, in seconds."""
        return self.time_step * np.arange(self.num_steps + 1)

    def truncated(self, num_steps: int) -> "Survey":
        """The same survey with a shorter record."""
        if count(num_steps, "num_steps") > self.num_steps:
            raise ValueError(f"the record has {self.num_steps} time steps, fewer than {num_steps}")
        short = copy.copy(self)
        object.__setattr__(short, "num_steps", int(num_steps))
        return short

    def to_xarray(self) -> "xarray.Dataset":
        """The positions of all sensors, as `sensor_x` and so on."""
        import xarray

        positions = sensor_positions(self)
        if positions is None:
            raise ValueError("traced sensors have no known positions: convert outside jit and vmap")
        columns = zip(self.arrays[0].positions, positions.T, strict=True)
        return xarray.Dataset({f"sensor_{a}": ("sensor", v, {"units": "m"}) for a, v in columns})

    def __repr__(self) -> str:
        pulse = f"{len(self.pulse)} pulses" if isinstance(self.pulse, tuple) else self.pulse
        steps = f"{self.num_steps} steps of {self.time_step:.3g} s"
        mixed = "" if self.mixing is None else f", mixed into {self.mixing.shape[-1]} excitations"
        return f"Survey({', '.join(map(repr, self.arrays))}, {pulse}, {steps}{mixed})"


def sensor_positions(survey: Survey) -> np.ndarray | None:
    """All positions as [sensor, grid axis], or None where they are traced."""
    columns = [[concrete(value) for value in item.positions.values()] for item in survey.arrays]
    if any(value is None for column in columns for value in column):
        return None
    return np.concatenate([np.array(column).T for column in columns])
