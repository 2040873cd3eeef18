"""Recorded traces as FWI fits them: where they were recorded, and in the working pulse's band."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from romwave._compilation import light_jit
from romwave.observe.acquisition import Request
from romwave.observe.arrivals import time_zero_of
from romwave.observe.calibration import Calibrator, Weights, sample_of
from romwave.observe.clocks import nearest_of, own_clocks
from romwave.observe.conditioning import Conditioned
from romwave.observe.grid_error import quietly_simulated
from romwave.observe.refinement import Refinement
from romwave.observe.sites import Sites
from romwave.observe.spreading import half_derivative, spreading
from romwave.observe.stations import stand_ins
from romwave.observe.timeline import Record, Timeline, ramp, reach, recorded_span
from romwave.observe.views import band_filter, trace_weights, window_gain
from romwave.observe.wavelets import as_fired, free_wavelet, from_time_zero
from romwave.physics.medium import with_fields
from romwave.solver.plan import check_setup
from romwave.survey.pulses import GaussianPulse, Pulse, RickerPulse
from romwave.survey.survey import RawSurvey, Survey

LENGTH = 1.7  # times the working pulse's, that a wavelet has to each side: more would absorb echoes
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


def gather(
    record: Record,
    ends: tuple[Sites, Sites],
    channels: tuple[np.ndarray, np.ndarray],
    draft: Survey,
    wavelength: float,
    request: Request,
    found: Conditioned,
) -> tuple[Gathers, np.ndarray]:
    """The gathers of a record [time, trace, 1], and the data of their `raw` in the start.

    Args:
        channels: For each trace, which of the `ends` are its source and its receiver.
        draft: A survey of the sources with the working pulse.
    """
    start, known, pulse, step = request.start, request.acquisition, draft.pulses[0], draft.time_step
    (fired, heard), (shots, stations) = ends, channels
    first, end = recorded_span(record, known.window)
    line = Timeline.covering(pulse, step, first, end + 2 * reach(pulse, 3), digits=2)
    lead, half = math.ceil(reach(pulse, 5) / line.step), round(LENGTH * reach(pulse, 2) / line.step)
    few, spread = stand_ins(fired, heard, wavelength)
    raw = RawSurvey(
        draft.sensors,
        _late(pulse, lead * line.step),
        lead + half + max(1, math.ceil(end / line.step)),
        time_step=line.step,
        receivers=heard.sensors(start),
        stand_ins=few.sensors(start),
        spread=spread,
    )
    check_setup(start, raw)
    of_start = quietly_simulated(start, raw, request.compute)
    offsets = np.linalg.norm(fired.positions[shots] - heard.positions[stations], axis=1)
    grid, size = start.grid, raw.num_steps + 1
    near = offsets <= (grid.order / 2 + 1e-3) * grid.spacing  # their footprints overlap
    trust = line.trust(record, known.window)[..., 0]
    recorded = line.recorded(record, known.window)[..., 0]
    early, clocks = record.early[:, 0], None
    zero, marks = time_zero_of(known.time_zero), record.marks
    assert marks is not None
    noise = np.random.default_rng(0).standard_normal(record.samples.shape) * marks.noise
    noise = line.recorded(dataclasses.replace(record, samples=noise), known.window)[..., 0]

    def beside(some: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        ours = line.placed(of_start[:, stations[some], shots[some]], -lead)
        return recorded[:, some] * trust[:, some], ours

    intact = np.take_along_axis(trust, np.abs(recorded).argmax(axis=0)[None], axis=0)[0] > 0.9
    intact = early & intact & marks.clear[:, 0]
    sound = intact & ~near
    firsts = np.full(len(fired), np.inf)
    np.minimum.at(firsts, shots[sound], offsets[sound])
    if zero is None and known.pulse is None and np.isfinite(firsts).all():
        some = sound & (offsets <= firsts[shots] + wavelength)
        clocks = own_clocks(line, beside(some), shots[some], offsets[some], wavelength)
    if clocks is not None:
        later = (np.arange(line.size)[:, None] + clocks[shots]) % line.size
        recorded, trust = (np.take_along_axis(x, later, axis=0) for x in (recorded, trust))
    nearest = nearest_of(offsets, intact if intact.any() else early, wavelength)
    # A start's own late echo would match the recorded direct wave, had that been fired long ago.
    delay = line.delay(*beside(nearest), (min(first, 0) - reach(pulse, 2), None))
    delay = line.step * round(delay / line.step)
    speed = wavelength * draft.top_frequency
    if known.point_sources:
        fall = spreading(line, offsets[:, None], speed, wavelength, delay)
        behind = np.r_[0, 1 / half_derivative(line)[1:]]
        recorded, noise = (
            line.filtered(x[..., None] * fall, behind)[..., 0] for x in (recorded, noise)
        )
    clear, given = nearest_of(offsets, early & (~near | near[early].all()), wavelength), None
    if known.pulse is not None:
        given, lag = as_fired(known.pulse, line, *beside(clear), offsets[clear].mean() / speed)
        delay -= line.step * round(lag / line.step)
    # Within a wavelength of the source, there is little travel time for the wavelet to take up.
    elif zero is not None and offsets[clear].min() > wavelength:
        timed = from_time_zero(line, *beside(clear), marks.breaks[clear, 0] - zero)
        given, delay = timed or (None, delay)
    last = end - delay - reach(pulse, 3) - step / 2  # clear of where traces are tapered
    if (steps := math.floor(min(last, end + step) / step)) < 2:
        raise ValueError(
            f"the record ends at {end:.3g} s, and the pulse, which seems to be centred on "
            f"{delay:.3g} s, lasts nearly as long: is the time axis right?"
        )
    shift = round(delay / line.step)
    taps = line.step * (shift + np.arange(-half, 2 * half + 1))
    shapes, prior = free_wavelet(half, tail=False)
    if given is not None:
        shape = np.real(np.exp(1j * np.outer(taps, line.omega)) @ given)[:, None]
        shapes, prior = shape / np.abs(shape).max(), np.zeros((1, 1))
    own = (np.arange(size) - lead - half + shift - line.first) % line.size
    times, largest = line.step * (np.arange(size) - lead - half), np.abs(recorded).max()
    passed = ramp(times, 2**0.5 * reach(pulse, 1), 2**0.5 * reach(pulse, 3))[:, None]
    sample = sample_of(shots, stations, len(taps))
    return Gathers(
        survey=Survey(draft.sensors, pulse, steps, receivers=raw.receivers),
        raw=raw,
        lead=lead,
        line=line,
        ends=ends,
        offsets=offsets,
        recorded=recorded[own] / largest,
        of_start=of_start[:, stations, shots],
        noise=noise[own] / largest,
        trust=trust[own],
        modelled=np.where(near & ~near.all(), passed, 1.0),
        times=times,
        taps=taps,
        scale=1 / float(np.abs(of_start[:, stations, shots]).max()),
        left_out=marks.left_out[:, 0],
        turned=np.isin(np.arange(len(heard)), stations[marks.turned[:, 0]]),
        band=found.band,
        wow=found.wow,
        clocks=None if clocks is None else clocks * line.step,
        calibrator=Calibrator(
            shots,
            stations,
            shapes,
            prior,
            (len(fired), len(heard)),
            signed=known.pulse is None and given is not None,
            sample=sample,
        ),
    ), of_start


def _late(pulse: Pulse, delay: float) -> Pulse:
    if isinstance(pulse, GaussianPulse):
        return GaussianPulse(pulse.frequency, pulse.bandwidth, delay=delay)
    assert isinstance(pulse, RickerPulse)
    return RickerPulse(pulse.frequency, delay=delay)
