"""Recorded traces as FWI fits them: where they were recorded, and in the working pulse's band."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from romwave._compilation import light_jit
from romwave.observe.calibration import Calibrator, Weights
from romwave.observe.refinement import Refinement
from romwave.observe.sites import Sites
from romwave.observe.timeline import Timeline
from romwave.observe.views import band_filter, trace_weights, window_gain
from romwave.observe.wavelets import free_wavelet
from romwave.physics.medium import with_fields
from romwave.survey.survey import RawSurvey, Survey

TOP, BAND_TOP = 1.6, 1.4  # times the top frequency, or a band's corner: where traces have faded

_refined = light_jit(lambda refinement, traces: refinement(traces))


@dataclass(frozen=True, kw_only=True, eq=False)
class Gathers:
    """Traces [time, trace], each between one of the sources and one of the receivers.

    Attributes:
        survey: Sources, receivers and working pulse, with as many time steps as are sound.
        raw: What is simulated. Its pulse comes `lead` samples late.
        line: The timeline whose samples these are.
        ends: The sources, and the receivers.
        offsets: Each trace's, in metres.
        recorded: Filtered by the working pulse.
        of_start: The start's, on its own grid and in any unit.
        noise: A sample like theirs.
        trust: One where they are sound, and zero where they are clipped or were not recorded.
        modelled: Zero while a direct wave passes so near to its source that no grid models it.
        times: Of the samples, from the fired wavelet's centre.
        taps: The recording's time at each of the wavelet's taps.
        scale: What gives simulated traces a size of about one, as the recorded ones have.
        left_out: Whether each trace only judges the result.
        turned: Whether each receiver's traces were reversed.
        band: The frequencies between which the traces hold signal.
        wow: The corner below which nothing is compared, or zero.
        clocks: The seconds by which each shot's traces are brought forward, if they differ.
        faster: The factor on the start's speeds that the first breaks call for.
        correction: The start's `pairs`, and what a finer grid adds to them.
    """

    survey: Survey
    raw: RawSurvey
    lead: int
    line: Timeline
    ends: tuple[Sites, Sites]
    offsets: np.ndarray
    recorded: np.ndarray
    of_start: np.ndarray
    noise: np.ndarray
    trust: np.ndarray
    modelled: np.ndarray
    times: np.ndarray
    taps: np.ndarray
    scale: float
    calibrator: Calibrator
    left_out: np.ndarray
    turned: np.ndarray
    band: tuple[float, float]
    wow: float
    clocks: np.ndarray | None
    faster: float = 1.0
    correction: np.ndarray | None = None

    @property
    def timed(self) -> bool:
        """Whether time zero fixes the wavelet."""
        return self.calibrator.signed

    @property
    def usable(self) -> np.ndarray:
        """The `trust` of the traces that are not left out."""
        return self.trust * ~self.left_out

    @property
    def units(self) -> np.ndarray:
        """For each trace: 1 if its receiver is a strain, and 2 more if its source is."""
        fired, heard = (sites.strains for sites in self.ends)
        return 2 * fired[self.calibrator.shots] + heard[self.calibrator.stations]

    @property
    def delay(self) -> float:
        """The recording's time at the wavelet's centre."""
        return float(self.taps[self.centre - self.lead])

    @property
    def centre(self) -> int:
        """The sample at which the wavelet has its centre."""
        return int(np.argmin(np.abs(self.times)))

    def pairs(self, simulated: Any) -> np.ndarray:
        """The recorded pairs of `raw`'s data, times `scale`."""
        pairs = self.calibrator.stations, self.calibrator.shots
        return np.asarray(simulated, float)[:, *pairs] * self.scale

    def refinement(self, correction: np.ndarray | None = None) -> Refinement | None:
        """That of a correction or of the start's, if there is any."""
        if (correction := self.correction if correction is None else correction) is None:
            return None
        return Refinement.of(correction, round(1 / (self.survey.top_frequency * self.line.step)))

    def picked(self, simulated: Any, correction: np.ndarray | None = None) -> np.ndarray:
        """Those `pairs`, through that."""
        refined, traces = self.refinement(correction), self.pairs(simulated)
        return traces if refined is None else np.asarray(_refined(refined, traces))

    @property
    def shown(self) -> Survey:
        """The survey with one time step for each sample from the wavelet's centre on."""
        steps = self.samples(self.survey.num_steps) - self.centre
        return with_fields(self.survey, num_steps=steps, time_step=self.line.step)

    def as_matrices(self, traces: np.ndarray) -> np.ndarray:
        """Traces as [time, receiver, source] at the times of `shown`; zero for other pairs."""
        placed = np.zeros((len(traces), *self.calibrator.sizes[::-1]))
        placed[:, self.calibrator.stations, self.calibrator.shots] = traces
        return placed[self.centre : self.centre + self.shown.num_steps + 1]

    def samples(self, num_steps: int) -> int:
        """How many of the time steps of `raw` a window needs."""
        return min(self.centre + self.line.stride * (num_steps + 1), self.raw.num_steps)

    def independent(self, band: float | None) -> int:
        """About how many of a trace's samples are in a band; a round number, to share code."""
        top = min(TOP * self.survey.top_frequency, BAND_TOP * (band or np.inf))
        seconds = self.line.step * (self.samples(self.survey.num_steps) - self.lead)
        return min(len(self.times), 8 * math.ceil(2 * top * seconds / 8))

    def weights(
        self,
        num_steps: int,
        band: float | None = None,
        offset: float | None = None,
        every: bool = False,
    ) -> Weights:
        """For a window, a band and the offsets up to some metres. All traces count alike.

        The traces next to a source keep the small weight that their direct wave gives them.

        Args:
            every: Whether those that are left out count too.
        """
        window = window_gain(self.times, self.survey, num_steps, band)[:, None] * self.trust
        matrix = band_filter(len(self.times), self.line.step, band, even=False)
        if self.wow:
            matrix = matrix - band_filter(len(self.times), self.line.step, self.wow, even=False)
        both = [
            (matrix @ (window * x), matrix @ (window * self.modelled * x))
            for x in (self.recorded, self.noise)
        ]
        sizes = 2**0.5 * trace_weights(*map(np.concatenate, both))
        near = (self.offsets <= (offset or np.inf)) & (every | ~self.left_out)
        return Weights(window * self.modelled * (sizes * near), matrix)  # pyright: ignore[reportArgumentType]

    def with_wavelets(self, *, tail: bool | None = None, each: bool | None = None) -> "Gathers":
        """With a wavelet that may last twice as long after its centre, or one for each shot."""
        calibrator = self.calibrator
        if tail is not None:
            shapes, prior = free_wavelet(self.centre - self.lead, tail)
            calibrator = dataclasses.replace(calibrator, shapes=shapes, prior=prior)
        if each is not None:
            calibrator = dataclasses.replace(calibrator, each=each)
        return dataclasses.replace(self, calibrator=calibrator)

    def advanced(self, delays: tuple[np.ndarray, np.ndarray]) -> "Gathers":
        """With the delays of the sources and of the receivers taken out of the traces."""
        late = delays[0][self.calibrator.shots] + delays[1][self.calibrator.stations]
        return dataclasses.replace(self, recorded=self.line.advanced(self.recorded, late))
