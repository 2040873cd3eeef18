"""The options of `prepare_data`, and which of them contradict each other."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from romwave._arrays import positive
from romwave.grid.region import RegionLike
from romwave.observe.band import pulse_for, recorded_band
from romwave.observe.prepare.calibration import KINDS
from romwave.observe.prepare.layout import CONVENTIONS
from romwave.observe.timeline import Record, Window, reach
from romwave.physics.medium import Medium
from romwave.solver.compute import Compute
from romwave.survey.pulses import Pulse
from romwave.survey.recording import Recording
from romwave.survey.sensors import Sensors


@dataclass(frozen=True, kw_only=True, eq=False)
class Options:
    """See `prepare_data`."""

    pulse: Pulse | None = None
    num_steps: int | None = None
    time_step: float | None = None
    component: str | None = None
    section: Sequence[Sequence[float]] | None = None
    region: RegionLike | None = None
    max_speed: float | None = None
    window: Window = (None, None)
    reference: Recording | None = None
    calibration: str = "common"
    amplitudes: str | None = None
    emitted: Pulse | None = None
    delay: float | None = None
    ringing: float | None = None
    echo_level: float | None = None
    point_sources: bool = False
    fill: Medium | None = None
    redatum: Sensors | None = None
    compute: Compute | None = None

    def target(self, record: Record, background: Medium) -> Pulse:
        """The given pulse, checked, or a Gaussian one as wide as the record and grid allow."""
        if (pulse := self.pulse) is None:
            return pulse_for(*recorded_band(record, 0.5), background, None, broad=False)
        if reach(pulse, 1) > 0.7 * (pulse.extent.last[1] - pulse.extent.first[1]):
            raise ValueError(
                "the target pulse must be centred on time zero, so give it no delay; "
                "the pulse that the sources fired goes in emitted="
            )
        (low, high), interval = recorded_band(record, 1e-3), record.times[1] - record.times[0]
        if not low < pulse.extent.top_frequency < min(1.5 * high, 0.5 / interval):
            raise ValueError(outside_band(record, pulse))
        return pulse

    def tail(self, target: Pulse) -> float:
        """How far the fired pulse may reach to either side of its centre."""
        if self.ringing is None:
            return 1.5 * reach(target, 3)
        return positive(self.ringing, "ringing")

    def check(self, recording: Any, background: Any) -> None:
        """Refuse what is of the wrong type, out of range, or at odds with the rest."""
        for name, value in (("recording", recording), ("reference", self.reference or recording)):
            if not isinstance(value, Recording):
                raise ValueError(f"{name} must be a Recording, from read_traces: {value!r:.80}")
        if not isinstance(background, Medium):
            raise ValueError(f"background must be a medium, not {background!r:.80}")
        fill = self.fill
        if fill is not None and (
            type(fill) is not type(background) or fill.grid != background.grid
        ):
            raise ValueError("fill must be a medium of the background's kind, on the same grid")
        if self.max_speed is not None:
            positive(self.max_speed, "max_speed")
        self._check_calibration()
        if self.redatum is not None:
            self._check_redatum(self.redatum, background.grid.axes)

    def _check_calibration(self) -> None:
        kind, level = self.calibration, self.echo_level
        if kind not in KINDS:
            raise ValueError(f"calibration must be one of {list(KINDS)}, not {kind!r}")
        if self.amplitudes not in (None, *CONVENTIONS):
            raise ValueError(
                f"amplitudes must be one of {list(CONVENTIONS)}, not {self.amplitudes!r}"
            )
        for name, pulse in (("pulse", self.pulse), ("emitted", self.emitted)):
            if not isinstance(pulse, Pulse | None):
                raise ValueError(f"{name} must be a pulse, as GaussianPulse is, not {pulse!r:.80}")
        if self.delay is not None and not np.isfinite(self.delay):
            raise ValueError(f"delay must be finite, not {self.delay}")
        if level is not None and not 0 < abs(level) < 1:
            raise ValueError(f"echo_level must lie between -1 and 1 and not be 0, but is {level}")
        if level is not None and kind != "common":
            raise ValueError(
                f"calibration={kind!r} needs the background's waves, and echo_level says that the "
                "recording has none: leave one of them out"
            )

    def _check_redatum(self, virtual: Any, axes: str) -> None:
        if not isinstance(virtual, Sensors) or virtual.direction is not None or virtual.width:
            raise ValueError("redatum must be Sensors with positions only: Sensors(x=xs, z=z)")
        if "".join(virtual.positions) != axes:
            raise ValueError(f"redatum needs positions along the grid's axes, {', '.join(axes)}")
        if self.fill is not None:
            raise ValueError("redatum mixes all traces, so it cannot be used together with fill")


def outside_band(record: Record, pulse: Pulse) -> str:
    """The message for a target pulse that the recording cannot supply."""
    low, high = recorded_band(record, 0.1)
    return (
        f"the target {pulse} lies outside the recorded band, which is within 20 dB of its peak "
        f"from {low:.3g} to {high:.3g} Hz. Set pulse inside that band, or leave it out"
    )
