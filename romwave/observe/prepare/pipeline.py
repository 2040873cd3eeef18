"""The path from a recording to data matrices."""

import logging
import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from romwave._arrays import count
from romwave.grid.region import RegionLike
from romwave.observe.prepare.completion import at_sources, by_reciprocity, redatumed
from romwave.observe.prepare.echoes import Shaper, after_first_echo
from romwave.observe.prepare.layout import Layout, arrange, matching
from romwave.observe.prepare.notes import count_repairs, doubts, in_words
from romwave.observe.prepare.options import Options
from romwave.observe.prepare.surroundings import Surroundings
from romwave.observe.section import Section, check_section, in_grid, section_for, section_in_words
from romwave.observe.sites import check_inside
from romwave.observe.timeline import Timeline, Window, reach, recorded_span
from romwave.physics.medium import Medium
from romwave.solver.compute import Compute
from romwave.solver.plan import check_setup
from romwave.solver.simulate import simulate_traces
from romwave.survey.data import Data
from romwave.survey.pulses import Pulse
from romwave.survey.recording import Recording
from romwave.survey.sensors import Sensors
from romwave.survey.survey import Survey

log = logging.getLogger("romwave")


@dataclass(frozen=True, eq=False)
class Prepared:
    """Data matrices from a recording.

    Attributes:
        report: All that was estimated, replaced, completed or moved, as plain values.
        notes: The same in words.
    """

    data: Data
    report: dict[str, Any]
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        return f"Prepared({self.data}" + "".join(f"\n  {note}" for note in self.notes) + "\n)"


def prepare_data(
    recording: Recording,
    background: Medium,
    *,
    pulse: Pulse | None = None,
    num_steps: int | None = None,
    time_step: float | None = None,
    component: str | None = None,
    section: Sequence[Sequence[float]] | None = None,
    region: RegionLike | None = None,
    max_speed: float | None = None,
    window: Window = (None, None),
    reference: Recording | None = None,
    calibration: str = "common",
    amplitudes: str | None = None,
    emitted: Pulse | None = None,
    delay: float | None = None,
    ringing: float | None = None,
    echo_level: float | None = None,
    point_sources: bool = False,
    fill: Medium | None = None,
    redatum: Sensors | None = None,
    compute: Compute | None = None,
) -> Prepared:
    """Data matrices from recorded traces: the background's simulated data plus the recorded echoes.

    The fired pulse is estimated from the background's waves, which are then subtracted. What
    remains is shaped to a smooth target pulse, completed, and filtered by that pulse once more.

    A record is refused where no ROM is possible, the target pulse lies outside its band, it has
    nothing to calibrate on, or 85 % of the calibrating waves stays unexplained. Above 5 % there is
    a warning. Where direct waves cross the region, as in a ring, calibrate on a `reference`.
    Without one, traces within half a wavelength of their source (one wavelength, with
    `point_sources`) lose their first echoes, up to about one length of the target pulse. A pulse
    that outlasts `ringing` leaves its tail in the data.

    With `echo_level` nothing is calibrated or subtracted, so `window` must leave out the
    background's own waves, and no bad channel is found. Without `emitted`, the pulse is then taken
    to have zero phase about `delay`, and the echoes' smoothed spectrum. That measures positions,
    but not the size and sign of contrasts.

    Redatuming shortens the grid and the record. Angles that the real array did not see stay empty,
    which blurs features sideways. Sensors are points, except that redatuming allows for the
    recording's `element_width` along x. Elastic and electromagnetic media have been tested on
    simulated traces only.

    Args:
        recording: As from `romwave.io.read_traces`.
        background: The medium as far as it is known, usually the inversion's start. It must be
            right round the sensors.
        pulse: The target pulse. By default a Gaussian pulse as wide as the record and grid allow.
        num_steps, time_step: As for a `Survey`. By default the whole record.
        component: "pressure", "x", "y" or "z": what the sensors sense if the recording does not
            say (by default pressure), or which of its components to use.
        section: For a 2-D background, two points (x, y) in the recording's coordinates: where the
            grid's x is zero, and one towards which it rises. The sensors are projected on that
            plane. By default it is the one nearest to them.
        region: Where the medium may differ from the background, as for `invert`. Until an echo
            can come from there, the background's data stand in for the recorded ones.
        max_speed: The fastest speed that the region may hold, where waves along it can overtake
            the first echo. By default the background's.
        window: The recorded times to use, in seconds; either may be None.
        reference: The same array's recording of the background alone. It is calibrated on and
            subtracted, in place of the simulated background.
        calibration: "common" finds one pulse for all traces. "gains" adds a gain and a delay for
            each source and receiver, and "pulses" a filter for each.
            Each finds reversed and broken channels.
        amplitudes: What the traces hold, which matters where the background differs between the
            sensors. "physical": pressure, velocity or field strength, from equal volumes, forces
            or currents. "injected": the same, from sources that add equally to that field.
            "scaled": energy-scaled fields, as from `simulate_traces`. By default "physical",
            unless the calibration shows another.
        emitted: The pulse that was fired, if its shape is known.
        delay: From the recording's time zero to the centre of the pulse, or to time zero of
            `emitted`, in seconds. A calibration of the pulse takes it as a first guess.
        ringing: How long the fired pulse may last after its centre, in seconds. By default a
            little longer than the target pulse. Too long a time lets the pulse absorb echoes.
        echo_level: For a recording of echoes alone, on which nothing can be calibrated: their
            peak over that of the direct wave in D. A negative value flips them.
        point_sources: Whether the sources are points in 3-D although the background is 2-D.
        fill: The medium, such as a current estimate, whose traces fill gaps that reciprocity
            cannot. By default the background.
        redatum: Positions of a virtual array, nearer to the region, to which sources and receivers
            are continued through a uniform medium. The real array may then lie outside the grid.
        compute: For the simulations.

    Returns:
        The `data`, with a `report` and `notes` of all that was estimated, replaced or moved.
    """
    options = {k: v for k, v in locals().items() if k not in ("recording", "background")}
    return Preparation(recording, background, Options(**options)).run()


class Preparation:
    """The work of `prepare_data`, checked and ready to `run`.

    Attributes:
        survey: That of the data, which may be shorter by the pulse's delay if that is estimated.
    """

    def __init__(self, recording: Recording, background: Medium, options: Options) -> None:
        options.check(recording, background)
        inside = options.redatum is None
        section = section_for(recording, background, options.section, options.point_sources, inside)
        placed, self._placing = in_grid(recording, section, background)
        try:
            self._plan(recording, placed, section, background, options)
        except ValueError as error:
            # Refusals speak of the grid's coordinates, so they say if those are not the file's.
            moved = self._placing["section"]
            if moved is None or (moved["azimuth"] == 90 and not moved["origin"][0]):
                raise
            raise ValueError(f"{error}. Before that, {section_in_words(moved)}") from None

    def _plan(
        self,
        recording: Recording,
        placed: Recording,
        section: Section | None,
        background: Medium,
        options: Options,
    ) -> None:
        layout = arrange(placed, background, options.component)
        self._options, self._layout, self._reference = options, layout, None
        if options.reference is not None:
            reference, _ = in_grid(options.reference, section, background)
            self._reference = matching(reference, layout, background, options.component)
        self._width = recording.element_width or 0.0
        self._span = recorded_span(layout, options.window)
        pulse, channels = options.target(layout, background), layout.sources
        if options.redatum is not None:
            channels = channels.at(np.column_stack(list(options.redatum.positions.values())))
        draft = Survey(channels.sensors(background)[0], pulse, 1, time_step=options.time_step)
        check_setup(background, draft)
        around = Surroundings.of(background, draft, options.region, options.max_speed)
        if section is not None:
            check_section(section, recording, background, around.wavelength)
        if options.redatum is not None and around.clearance(channels).min() <= 0:
            raise ValueError(
                "the virtual array must lie outside the region: move redatum or region"
            )
        if options.echo_level is None:
            remedy = "set echo_level to do without the direct waves and a calibration"
            check_inside(layout.sources, layout.receivers, background, remedy)
        self._channels, self._around, self._pulse = channels, around, pulse

        self._tail = options.tail(pulse)
        nearer = around.clearance(layout.sources).min() - around.clearance(channels).min()
        self._saved = float(2 * nearer / around.speeds[-1])
        known_delay = 0.0 if options.echo_level is None else options.delay or 0.0
        steps = self._steps(known_delay, draft.time_step)
        self.survey = Survey(draft.sensors, pulse, steps, time_step=draft.time_step)

    def _steps(self, delay: float, time_step: float) -> int:
        lost = delay + self._saved + reach(self._pulse, 3) + reach(self._pulse, 1)
        most, wanted = math.floor((self._span[1] - lost) / time_step), self._options.num_steps
        if most < 2:
            raise ValueError(
                "the record is over before the target pulse is, or before an echo reaches the "
                "virtual array: use a longer window, or a pulse of more bandwidth"
            )
        if wanted is not None and count(wanted, "num_steps") > most:
            raise ValueError(f"the record allows num_steps={most} at most, not {wanted}")
        return most if wanted is None else wanted

    def _stations(self) -> tuple[Survey, tuple[np.ndarray, np.ndarray] | None]:
        """What to simulate: the ROM's channels first, and where the recorded ones are among all."""
        layout, stations, survey = self._layout, self._channels, self.survey
        if self._options.echo_level is not None:
            return survey, None
        if self._options.redatum is not None:
            stations += layout.sources
        heard = fired = np.arange(len(stations) - len(layout.sources), len(stations))
        if layout.moved:
            heard = len(stations) + np.arange(len(layout.receivers))
            stations += layout.receivers
        more = math.ceil((max(self._saved, 0) + self._tail) / survey.time_step)
        sensors, steps = stations.sensors(self._around.background)[0], survey.num_steps + more
        return Survey(sensors, self._pulse, steps, time_step=survey.time_step), (heard, fired)

    def run(self) -> Prepared:
        """Simulate the background, and put the recorded echoes on it."""
        options, layout = self._options, self._layout
        around, channels = self._around, self._channels
        (stations, recorded), (start, end) = self._stations(), self._span
        end = max(end, stations.times[-1]) + abs(self._saved) + self._tail
        line = Timeline.covering(self._pulse, stations.time_step, start, end)

        def simulated(medium: Medium) -> np.ndarray:
            traces = simulate_traces(
                medium, stations, sample_interval=line.step, compute=options.compute
            )
            return line.placed(np.asarray(traces.samples), round(traces.start / line.step))

        waves, own = simulated(around.background), slice(len(channels))
        direct = None if recorded is None else waves[:, recorded[0][:, None], recorded[1]]
        valid = stations.times[-1] + reach(self._pulse, 7)
        echoes = Shaper(line, layout, self._reference, around, options).echoes(direct, valid)
        steps = min(self.survey.num_steps, self._steps(echoes.delay, stations.time_step))

        layout = replace(layout, live=layout.live & ~echoes.broken)
        traces = at_sources(line, around, layout, echoes.traces)
        traces, trust = by_reciprocity(traces, echoes.trust[:, layout.nearest])
        if options.redatum is not None:
            traces = redatumed(line, around, layout, traces, channels, self._width)
            traces = traces * after_first_echo(line, around.first_echo(channels, channels))
        known, scattered = line.matrices(waves[:, own, own], steps), line.matrices(traces, steps)
        level = float(np.abs(scattered).max() / np.abs(known[0]).max())
        if options.echo_level is not None:
            scattered, level = scattered * options.echo_level / level, options.echo_level
        if options.fill is not None:
            change = (simulated(options.fill) - waves)[:, own, own]
            scattered += line.matrices((1 - trust) * change, steps)

        survey = self.survey.truncated(steps)
        report = self._report(survey, layout) | {"echo_level": level} | echoes.report
        notes = in_words(report)
        for note in notes:
            log.info("%s", note)
        for doubt in doubts(report):
            warnings.warn(doubt, stacklevel=3)
        return Prepared(Data(known + scattered, survey), report, notes)

    def _report(self, survey: Survey, usable: Layout) -> dict[str, Any]:
        options = self._options
        standard = "background's waves" if options.reference is None else "reference"
        return (
            {
                "pulse": repr(survey.pulse),
                "num_steps": survey.num_steps,
                "time_step": survey.time_step,
                "num_channels": len(self._layout.sources),
                "record": list(self._span),
                "region": {axis: list(ends) for axis, ends in self._around.region.ranges.items()},
                "calibrated_on": standard if options.echo_level is None else None,
                "calibration": options.calibration,
                "pulse_given": options.emitted is not None,
                "point_sources": bool(options.point_sources),
                "filled_from": "background" if options.fill is None else "fill medium",
                "redatumed": options.redatum is not None,
                "time_saved": self._saved,
            }
            | self._placing
            | count_repairs(self._layout, usable, *self._span)
        )
