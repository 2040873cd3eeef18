"""What a user knows of a recording, and what else decides how it is observed."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from jaxtyping import ArrayLike

from romwave._arrays import positive
from romwave.observe.arrivals import time_zero_of
from romwave.observe.conditioning import wanted_steps
from romwave.observe.leaving_out import checked
from romwave.physics.medium import Medium
from romwave.solver.compute import Compute
from romwave.survey.pulses import Pulse
from romwave.survey.recording import Recording


@dataclass(frozen=True, kw_only=True, eq=False)
class Acquisition:
    """What you know of how a recording was made, beyond what it says itself. None is needed.

    A `pulse` is a rate of volume, a force or a current. If the direct waves show its integral, as
    from a code that solves u_tt = c^2 lap u + w, its derivative, or half its derivative, that is
    used, with a warning. A pulse that leaves over 22 % of them gets a warning, and one that leaves
    over half is refused.

    A start that misses the travel times from `time_zero` has its speeds scaled, and `Result.start`
    is that medium. Set `window` if the record is longer than the grid can explain, and
    `max_frequency` if the medium may be much slower than the start.

    Args:
        pulse: The source wavelet, on the recording's clock, if it is known but for its size. By
            default it is estimated with the medium.
        time_zero: When the source begins, on the recording's clock; or radar traces that crossed
            air, which show that. The estimated wavelet then cannot take up the travel time. By
            default the moveout decides.
        gains: Whether each source and each receiver has a delay of its own, beside its gain.
        component: "pressure", "x", "y" or "z": that of the sources or receivers whose component
            the recording does not give. By default pressure in a fluid, and in a solid the other
            end's.
        window: The first and the last recorded time to use, in seconds; either may be None.
        max_frequency: The top of the band to use, in Hz. By default what the recording and the
            grid allow.
        point_sources: Whether the sources are points in 3-D although the medium is 2-D.
        section: For a 2-D medium, two points (x, y) in the recording's coordinates: where the
            grid's x is zero, and one towards which it rises. By default the nearest plane.
        angles: For plane waves, each trace's steering angle in radians, positive towards rising x.
            All receivers then fire, the first at time zero, and the sources' positions are ignored.
        skip: The steps of `condition` that are not to be taken.
        left_out: The traces that only judge the result, with their reciprocal ones: a share, or
            True or False for each. By default a tenth, unless a ROM or a small survey needs them.
    """

    pulse: Pulse | None = None
    time_zero: float | Recording | None = None
    gains: bool = False
    component: str | None = None
    window: tuple[float | None, float | None] = (None, None)
    max_frequency: float | None = None
    point_sources: bool = False
    section: Sequence[Sequence[float]] | None = None
    angles: ArrayLike | None = None
    skip: str | Collection[str] = ()
    left_out: float | ArrayLike | None = None

    def __post_init__(self) -> None:
        if self.pulse is not None and not isinstance(self.pulse, Pulse):
            raise ValueError(f"pulse must be a pulse, as SampledPulse is, not {self.pulse!r:.80}")
        if self.max_frequency is not None:
            positive(self.max_frequency, "max_frequency")
        time_zero_of(self.time_zero)
        wanted_steps(self.skip)
        checked(self.left_out)


class Request(NamedTuple):
    """What decides how an input is observed.

    Attributes:
        rom: Whether a ROM must be built from it. If None, it is wherever it can serve.
        refine: Whether to measure the grid's error. If None, unless the data show none.
    """

    start: Medium
    acquisition: Acquisition
    rom: bool | None
    refine: bool | None
    compute: Compute
