"""The experiment: sensors, pulses and sampling."""

import copy
import warnings
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Self, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from romwave._arrays import as_real, concrete, count, namespace, positive
from romwave._checks import require
from romwave._limits import SENSORS, TIME_STEPS
from romwave.survey.pulses import Pulse
from romwave.survey.sensors import Sensors

if TYPE_CHECKING:
    import xarray

T = TypeVar("T")

BAD_MIXING = "mixing must be a finite matrix [channel, excitation]"
NEEDS_STEP = (
    "the default time_step follows from the pulse, and cannot follow it under grad, jvp, jit or "
    "vmap: pass time_step= to the Survey"
)


class Survey(eqx.Module):
    """Sensors that each fire in turn while all record, or while other sensors do.

    Channels run through the sets of sensors, then sensor by sensor, x before y before z.

    Args:
        sensors: One set of sensors, or several of different kinds.
        pulse: One pulse for all channels, or one for each that fires.
        num_steps: The paper's n_t. The data are D_0 to D_(n_t).
        time_step: In seconds. By default the paper's, 1 / (2.3 (frequency + bandwidth)). It stays
            as it is when an optimiser changes the survey's pulse.
        mixing: A matrix [channel, excitation]. Excitation e fires the force
            sum_c mixing[c, e] s_c(t) F_c(x), which need not separate into time and space.
            By default each channel is one excitation.
        receivers: One set of sensors, or several, that record in place of `sensors`, which then
            only fire. They may be of another number and quantity. Each source's data are then
            filtered by its own pulse.
        delays: With `receivers`, the seconds [channel, excitation] by which each channel fires
            late, as for a plane wave. `mixing` is then all ones by default.
    """

    sensors: Sensors | tuple[Sensors, ...]
    pulse: Pulse | tuple[Pulse, ...]
    mixing: jax.Array | None
    num_steps: int = eqx.field(static=True)
    time_step: float = eqx.field(static=True)
    receivers: Sensors | tuple[Sensors, ...] | None
    delays: jax.Array | None
    _longest_delay: float = eqx.field(static=True)  # a record that is cut short keeps its delays

    def __init__(
        self,
        sensors: Sensors | Sequence[Sensors],
        pulse: Pulse | Sequence[Pulse],
        num_steps: int,
        *,
        time_step: float | None = None,
        mixing: ArrayLike | None = None,
        receivers: Sensors | Sequence[Sensors] | None = None,
        delays: ArrayLike | None = None,
    ) -> None:
        self.sensors = tuple(sensors) if isinstance(sensors, Sequence) else sensors
        self.pulse = tuple(pulse) if isinstance(pulse, Sequence) else pulse
        self.receivers = tuple(receivers) if isinstance(receivers, Sequence) else receivers
        for name, given in (("sensors", self.sensors), ("receivers", self.receivers)):
            items = _sets(given)
            sound = items and all(isinstance(item, Sensors) for item in items)
            if not sound and (name == "sensors" or given is not None):
                raise ValueError(f"{name} must be Sensors or a list of them, not {given!r:.80}")
        checked_pulses(pulse)
        if len({item.y is None for item in self.arrays}) > 1:
            raise ValueError("some sensors have a y and others do not")
        SENSORS.check(sum(map(len, self.arrays)), "the survey")
        self.num_steps = TIME_STEPS.check(count(num_steps, "num_steps"), "num_steps")
        self.pulse = _each(
            lambda item: item.held(NEEDS_STEP, "delay") if time_step is None else item.renewed(),
            self.pulse,
        )
        default = default_time_step(self.pulses)
        self.time_step = default if time_step is None else positive(time_step, "time_step")
        if self.time_step > 1.2 * default:
            warnings.warn(
                f"time_step={self.time_step:.3g} s is too long to sample a pulse that reaches "
                f"{self.top_frequency:.3g} Hz; {default:.3g} s would do",
                stacklevel=4,  # past Equinox's two metaclasses
            )
        self.delays = None if delays is None else self._shaped_delays(delays, mixing)
        self._longest_delay = 0.0 if delays is None else float(self.times[-1])
        if mixing is None and self.delays is not None:
            mixing = np.ones(self.delays.shape)
        self.mixing = None if mixing is None else as_real(mixing, "mixing")
        if self.mixing is not None and self.mixing.ndim != 2:
            raise ValueError(BAD_MIXING)
        self.mixing, self.delays = self._checked_firing()

    def _checked_firing(self) -> tuple[jax.Array | None, jax.Array | None]:
        mixing, delays, xp = self.mixing, self.delays, namespace((self.mixing, self.delays))
        if mixing is not None:
            mixing = require(mixing, xp.isfinite(mixing), BAD_MIXING)
        if delays is not None:
            end, values = self._longest_delay, xp.asarray(delays)
            message = f"delays must lie between zero and the record's end, {end:.3g} s"
            delays = require(delays, (values >= 0) & (values <= end), message)
        return mixing, delays

    def checked(self) -> Self:
        """The survey, with arrays that an optimiser may have changed checked as new ones are."""
        sensors, receivers = (
            jax.tree.map(Sensors.checked, sets, is_leaf=lambda x: isinstance(x, Sensors))
            for sets in (self.sensors, self.receivers)
        )
        mixing, delays = self._checked_firing()
        arrays = {"sensors": sensors, "receivers": receivers, "mixing": mixing, "delays": delays}
        return _with(self.renewed(), **arrays)

    def renewed(self) -> Self:
        """The survey, with the pulses that an optimiser has changed built again."""
        pulse = _each(Pulse.renewed, self.pulse)
        same = all(a is b for a, b in zip(_sets(pulse), self.pulses, strict=True))
        return self if same else _with(self, pulse=pulse)

    def held(self, reason: str) -> Self:
        """The survey, for a result that has no derivative by the pulses; see `Pulse.held`."""
        return _with(self, pulse=_each(lambda pulse: pulse.held(reason), self.pulse))

    def _shaped_delays(self, given: ArrayLike, mixing: ArrayLike | None) -> jax.Array:
        if self.receivers is None:
            raise ValueError("delays need receivers=, which may be the same sensors again")
        delays = as_real(given, "delays")
        if delays.ndim != 2 or (mixing is not None and np.shape(mixing) != delays.shape):
            raise ValueError("delays must be a matrix [channel, excitation], of mixing's shape")
        return delays

    @property
    def arrays(self) -> tuple[Sensors, ...]:
        """The sets of sensors, and then those of receivers, as a tuple also where there is one."""
        return *_sets(self.sensors), *_sets(self.receivers)

    @property
    def pulses(self) -> tuple[Pulse, ...]:
        """The pulses, as a tuple also where there is one."""
        return self.pulse if isinstance(self.pulse, tuple) else (self.pulse,)

    @property
    def top_frequency(self) -> float:
        """Frequency + bandwidth of the paper's pulse, and its like for other pulses, in Hz."""
        return max(pulse.extent.top_frequency for pulse in self.pulses)

    @property
    def peak_frequency(self) -> float:
        """That of the pulse's spectrum, in Hz, to about a thousandth."""
        return float(np.mean([pulse.extent.peak_frequency for pulse in self.pulses]))

    def reference_frequency(self) -> jax.Array:
        """The exact peak frequency, at which a lossy medium has its stated speeds."""
        return jnp.mean(jnp.stack([pulse.peak() for pulse in self.pulses]))

    @property
    def times(self) -> np.ndarray:
        """The times t_j of the data matrices, in seconds."""
        return self.time_step * np.arange(self.num_steps + 1)

    def truncated(self, num_steps: int) -> "Survey":
        """The same survey with a shorter record."""
        if count(num_steps, "num_steps") > self.num_steps:
            raise ValueError(f"the record has {self.num_steps} time steps, fewer than {num_steps}")
        return _with(self, num_steps=int(num_steps))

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
        fired, heard = (", ".join(map(repr, _sets(x))) for x in (self.sensors, self.receivers))
        return f"Survey({fired}{heard and ', heard by ' + heard}, {pulse}, {steps}{mixed})"


class RawSurvey(Survey):
    """A survey whose data are the traces themselves, which no time-reversed pulse filters.

    Its pulse must begin after time zero, or what comes before is folded onto the first samples.
    Derivatives by reciprocity are exact, but for a pair whose footprints overlap while the pulse
    lasts: a term that cancels between A(t) and A(-t) stays there.

    Args:
        stand_ins: The receivers from which derivatives are taken, where there are more than the
            waves' wavelength calls for. By default all.
        spread: What interpolates from the sources' channels and then the stand-ins' to all.
    """

    stand_ins: tuple[Sensors, ...] | None
    spread: jax.Array | None

    def __init__(
        self,
        *args: Any,
        stand_ins: Sequence[Sensors] | None = None,
        spread: ArrayLike | None = None,
        **options: Any,
    ) -> None:
        super().__init__(*args, **options)
        self.stand_ins = None if stand_ins is None else tuple(stand_ins)
        self.spread = None if spread is None else as_real(spread, "spread")


def checked_pulses(pulse: Any) -> tuple[Pulse, ...]:
    """One pulse or a list of them, as a tuple."""
    pulses = tuple(pulse) if isinstance(pulse, Sequence) else (pulse,)
    if not pulses or not all(isinstance(item, Pulse) for item in pulses):
        hint = ". Samples go into a SampledPulse" if hasattr(pulse, "shape") else ""
        raise ValueError(f"pulse must be a pulse or a list of them, not {pulse!r:.80}{hint}")
    return pulses


def default_time_step(pulses: Sequence[Pulse]) -> float:
    """The paper's, in seconds."""
    return 1 / (2.3 * max(pulse.extent.top_frequency for pulse in pulses))


def _sets(items: T | tuple[T, ...] | None) -> tuple[T, ...]:
    return items if isinstance(items, tuple) else () if items is None else (items,)


def _each(function: Callable[[Pulse], Pulse], pulse: Any) -> Any:
    return tuple(map(function, pulse)) if isinstance(pulse, tuple) else function(pulse)


def _with(survey: T, **fields: Any) -> T:
    new = copy.copy(survey)
    for name, value in fields.items():
        object.__setattr__(new, name, value)
    return new


def joined(survey: Survey) -> Survey:
    """The survey in which all sources and receivers of another both fire and record.

    With a pulse for each source, it has none for the receivers; see `contour.channel_spectra`.
    """
    if survey.receivers is None:
        return survey
    arrays = survey.arrays
    if isinstance(survey, RawSurvey) and survey.stand_ins is not None:
        arrays = (*_sets(survey.sensors), *survey.stand_ins)
    return type(survey)(arrays, survey.pulse, survey.num_steps, time_step=survey.time_step)


def offsets_of(survey: Survey) -> np.ndarray:
    """The distances [receiver, source] between known sensors, in metres."""
    positions, fired = np.asarray(sensor_positions(survey)), sum(map(len, _sets(survey.sensors)))
    heard = positions if survey.receivers is None else positions[fired:]
    return np.linalg.norm(heard[:, None] - positions[:fired], axis=-1)


def sensor_positions(survey: Survey) -> np.ndarray | None:
    """All positions as [sensor, grid axis], or None where they are traced."""
    columns = [[concrete(value) for value in item.positions.values()] for item in survey.arrays]
    if any(value is None for column in columns for value in column):
        return None
    return np.concatenate([np.array(column).T for column in columns])
