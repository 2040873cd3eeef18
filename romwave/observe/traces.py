"""A recording whose sources and receivers lie in the grid."""

import dataclasses
import math
import warnings
from typing import Any

import numpy as np

from romwave.inverse.measurements import Measurements, Request, Unexplained
from romwave.inverse.objectives.viewed import Pairs, Unsure
from romwave.observe.aperture import geometry, region_between
from romwave.observe.grid_error import refined_if_sound
from romwave.observe.layout import Record
from romwave.observe.pulse_band import white_noise, working_pulse
from romwave.observe.sites import Sites, check_inside
from romwave.observe.source import Source, SourceFit, find_delay
from romwave.observe.stations import NearOffsets, lay_out, shots_to_use
from romwave.observe.timeline import Timeline, reach, recorded_span
from romwave.physics.medium import Medium
from romwave.rom.floor import default_floor
from romwave.solver.plan import check_setup
from romwave.solver.probes import primary_channels
from romwave.solver.simulate import simulate, simulate_traces
from romwave.survey.data import Data
from romwave.survey.pulses import RickerPulse
from romwave.survey.survey import Survey

HIGHEST_FLOOR = 1e-2  # above this, the ROM finds the background less well than FWI in bands does
LAGS = 4  # half time steps to each side, of the filter by which a pulse may still be wrong


class RecordedTraces(Measurements):
    """Traces that are simulated where they were recorded, and then moved to the stations.

    Args:
        record: The live traces, as [time, trace, 1].
        sources, receivers: Those of each trace.
    """

    def __init__(self, record: Record, sources: Sites, receivers: Sites, request: Request) -> None:
        start, known = request.start, request.acquisition
        check_inside(sources, receivers, start)
        first, end = recorded_span(record, known.window)
        pulse = working_pulse(record, start, known.max_frequency)
        may_choose = request.rom is None and isinstance(
            pulse, RickerPulse
        )  # FWI needs a broad band
        fired, shots = sources.distinct(start.grid.spacing)
        draft = Survey(fired.sensors(start), pulse, 1)
        check_setup(start, draft)
        wavelength, step = geometry(start, draft).wavelength, draft.time_step

        kept = shots_to_use(fired, len(shots) / len(fired), wavelength)
        used, total = np.isin(shots, kept), len(fired)
        record = Record(
            record.samples[:, used], record.clipped[:, used], record.live[used], record.times
        )
        fired, shots, receivers = fired[kept], np.searchsorted(kept, shots[used]), receivers[used]
        heard, stations = receivers.distinct(start.grid.spacing)
        self._stations, obstacle = lay_out(fired, shots, receivers, wavelength, request.rom)
        self._request, self._ends, self._channels = request, (fired, heard), (shots, stations)
        steps = max(1, math.ceil(end / step))
        self._real = Survey(fired.sensors(start), pulse, steps, receivers=heard.sensors(start))
        check_setup(start, self._real)
        self._line = line = Timeline.covering(pulse, step, first, end + 2 * reach(pulse, 3))

        simulated, scales = self._simulated(start)
        trust = line.trust(record, known.window)[..., 0]
        recorded = line.recorded(record, known.window)[..., 0]
        delay = find_delay(line, recorded * trust, simulated)
        self._delay, spectrum = delay, None if known.pulse is None else line.transform(known.pulse)
        if known.point_sources:
            recorded = line.recorded(_as_lines(record, delay), known.window)
            if spectrum is None:  # the half integral, whose tail is longer than any pulse
                recorded = line.filtered(recorded, np.r_[0, (1j * line.omega[1:]) ** -0.5])
            else:
                spectrum = spectrum * np.sqrt(1j * line.omega)
            recorded = recorded[..., 0]
        fit = SourceFit(line, recorded, trust, self._channels, delay, spectrum, known.gains)
        self._fit = fit.with_tail(simulated)
        sound = end - delay - reach(pulse, 3) - step / 2  # clear of where traces are tapered
        if (steps := min(steps, math.floor(sound / step))) < 2:
            raise ValueError(
                f"the record ends at {end:.3g} s, and the pulse, which seems to be centred on "
                f"{delay:.3g} s, lasts nearly as long: is the time axis right?"
            )
        survey = self._survey = Survey(self._stations.sites.sensors(start), pulse, steps)
        self._signs = np.where(primary_channels(start, survey), 1.0, -1.0)
        speed = wavelength * survey.top_frequency
        self._near = None if obstacle else NearOffsets(self._stations, wavelength, speed)

        source = self._fit(simulated)
        left = self._matrices(self._fit.residual(simulated, source), source, scales)
        matrices = np.asarray(simulate(start, survey, compute=request.compute).matrices)
        self.data, self.calibration = Data(matrices + left, survey), self._report(source)
        noise = line.recorded(white_noise(record, pulse), known.window)[..., 0]
        self.noise = self._matrices(noise * (not known.point_sources), source, scales)
        self.view, self.objective = Pairs.of(self._stations.weights), "fwi" if obstacle else "rom"
        self.complete = self._stations.share == 1
        if obstacle:
            self.region = region_between(start, survey, fired.positions, heard.positions)
        elif (
            may_choose
            and self._near
            and (floor := default_floor(self.data.matrices)) > HIGHEST_FLOOR
        ):
            obstacle = (
                f"the missing short offsets need a floor of {floor:.2g}, which undoes its advantage"
            )
            self.objective, self._near = "fwi", None
        # Where echoes outweigh the direct wave, freeing whole traces would free them too.
        echoes = geometry(start, survey).normal is not None
        direct = recorded - self._fit.residual(simulated, source) * echoes
        self.unsure = Unsure(self._other_pulses(direct, source, scales), whole=not echoes)
        self.notes = self._in_words(obstacle, total)

    def _other_pulses(self, traces: np.ndarray, source: Source, scales: np.ndarray) -> np.ndarray:
        """How the data of some traces change with the pulse's size and shape, and with gains."""
        known, stride = self._request.acquisition, self._line.stride
        halves = sorted(range(-LAGS, LAGS + 1), key=abs) if known.pulse is None else [0]
        ways = [self._matrices(np.roll(traces, h * stride // 2, 0), source, scales) for h in halves]
        stations = np.eye(len(self._stations.sites) * known.gains)
        ways += [ways[0] * np.add.outer(own, own) for own in stations]
        return np.stack(ways, dtype=np.float32)

    def _simulated(self, medium: Medium) -> tuple[np.ndarray, np.ndarray]:
        """Physical traces [time, trace], and what each is the energy-scaled one times."""
        request, (shots, stations) = self._request, self._channels
        if request.refine:
            medium = refined_if_sound(medium, self._real, request.compute)
        with warnings.catch_warnings(action="ignore"):  # the start's own grid has been checked
            traces = simulate_traces(
                medium, self._real, sample_interval=self._line.step, compute=request.compute
            )
        fired, heard = (sites.roots(medium) for sites in self._ends)
        scales = fired[shots] * heard[stations]
        scales = scales / np.median(scales)
        return self._line.simulated(traces)[:, stations, shots] * scales, scales

    def _matrices(self, traces: np.ndarray, source: Source, scales: np.ndarray) -> np.ndarray:
        placed = self._stations.placed(self._fit.shaped(traces, source) / scales, self._signs)
        if self._near is not None:
            placed = self._near.filled(placed, self._line.times.ravel())
        return self._line.matrices(placed, self._survey.num_steps)

    def unexplained(self, medium: Medium) -> Unexplained:
        simulated, scales = self._simulated(medium)
        source = self._fit(simulated)
        left = self._matrices(self._fit.residual(simulated, source), source, scales)
        return Unexplained(left, self._report(source))

    def _report(self, source: Source) -> dict[str, Any]:
        """The pulse is given within the working band, and with a peak of one."""
        line, taps = self._line, self._fit.taps
        times = np.arange(taps[0], taps[-1], line.step / 2)
        working = np.abs(line.transform(line.pulse))
        spectrum = source.spectrum * working**2 / (working**2 + (2e-3 * working.max()) ** 2)
        samples = (np.exp(1j * np.outer(times, line.omega)) @ spectrum).real
        pulse = {"samples": (samples / np.abs(samples).max()).tolist(), "start": float(times[0])}
        report: dict[str, Any] = {"pulse": pulse | {"sample_interval": line.step / 2}}
        for index, end in enumerate(("source", "receiver")[: 2 * self._request.acquisition.gains]):
            report[f"{end}_gains"] = source.gains[index].tolist()
            report[f"{end}_delays"] = source.delays[index].tolist()
        return report

    def _in_words(self, obstacle: str | None, total: int) -> list[str]:
        stations, (fired, heard), known = self._stations, self._ends, self._request.acquisition
        rom = (
            f"the ROM is fitted, since {stations.share:.0%} of the pairs of sources are recorded "
            f"or follow by reciprocity; {len(self._near or ())} more are interpolated from longer "
            "offsets, and the rest come from the medium as it improves"
        )
        what = "pulse" if known.pulse is None else "pulse's size"
        notes = [
            f"FWI is used and not the ROM, since {obstacle}" if obstacle else rom,
            f"{len(stations.sites)} stations stand for {len(fired)} sources and {len(heard)} "
            f"receivers, whose traces are shaped to {self._survey.pulse}",
            f"the fired {what}{', and the gains and delays' * known.gains} will be estimated with "
            f"the medium; it is centred near {self._delay:.3g} s",
        ]
        if total > len(fired):
            notes.append(f"{total - len(fired)} sources stand too near to others to be used")
        return notes


def _as_lines(record: Record, delay: float) -> Record:
    """With the decay of line sources in place of that of points."""
    gains = np.sqrt(np.maximum(record.times - delay, 0))[:, None, None]
    return dataclasses.replace(
        record, samples=(record.samples - np.median(record.samples, 0)) * gains
    )
