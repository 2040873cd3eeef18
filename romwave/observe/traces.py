"""A recording whose sources and receivers lie in the grid, as observations."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np

from romwave.observe.acquisition import Request
from romwave.observe.aperture import geometry
from romwave.observe.band import working_pulse
from romwave.observe.calibration import Source
from romwave.observe.conditioning import Conditioned
from romwave.observe.estimates import (
    calibrated,
    calibration_in,
    is_of_own_grid,
    on_first_arrivals,
    with_any_tail,
)
from romwave.observe.gathering import gather
from romwave.observe.gathers import Gathers
from romwave.observe.grid_error import error_in, quietly_simulated
from romwave.observe.leaving_out import at_random, checked
from romwave.observe.observations import Observations, Renewal, clearance_in, in_working_precision
from romwave.observe.plausible import check_units
from romwave.observe.sites import Sites, check_inside
from romwave.observe.stations import (
    KNOWN_BAND,
    MOST_RECEIVERS,
    NearOffsets,
    Stations,
    at_sources,
    shared_receivers,
    shots_to_use,
    stand_ins,
)
from romwave.observe.timeline import Record
from romwave.physics.clearance import any_steps
from romwave.physics.medium import Medium, with_fields
from romwave.rom.floor import default_floor
from romwave.rom.gramians import Matrices
from romwave.solver.plan import check_setup
from romwave.solver.probes import primary_channels
from romwave.survey.pulses import RickerPulse
from romwave.survey.survey import Survey

HIGHEST_FLOOR = 1e-2  # above this, the ROM finds the background less well than FWI in bands does
WATER_LEVEL = 0.02  # of the fired spectrum's peak, below which it is not divided out


def from_traces(
    record: Record, sources: Sites, receivers: Sites, request: Request, found: Conditioned
) -> Observations:
    """The observations in live traces [time, trace, 1], each with its source and its receiver."""
    start, known, compute = request.start, request.acquisition, request.compute
    check_inside(sources, receivers, start)
    assert record.marks is not None
    clear = record.marks.clear if record.marks.clear.any() else record.live
    clear = dataclasses.replace(record, live=clear)
    pulse = working_pulse(clear, start, known.max_frequency, found.band[0])
    fired, shots = sources.distinct(start.grid.spacing)
    with any_steps():  # they are judged with the receivers
        check_setup(start, draft := Survey(fired.sensors(start), pulse, 1))
    wavelength, total = geometry(start, draft).wavelength, len(fired)
    kept = shots_to_use(fired, len(shots) / len(fired), wavelength)
    used = np.isin(shots, kept)
    record = record.of_traces(*np.nonzero(used[:, None]))
    fired, shots, receivers = fired[kept], np.searchsorted(kept, shots[used]), receivers[used]
    if (places := len(receivers.distinct(start.grid.spacing)[0])) > MOST_RECEIVERS:
        receivers, shots, weights = shared_receivers(receivers, shots, wavelength)
        record = record.mixed(weights)
    heard, rows = receivers.distinct(start.grid.spacing)
    stations, obstacle = None, "it was not asked for"
    assert record.marks is not None
    left_out, share = record.marks.left_out[:, 0], checked(known.left_out)
    if isinstance(share, float | int):
        left_out = at_random(share, fired[shots], receivers, start.grid.spacing)
    if request.rom is not False:
        stations, obstacle = at_sources(
            fired, np.where(left_out, -1, shots), receivers, wavelength, bool(request.rom)
        )
    if obstacle and request.rom:
        raise ValueError(f"no ROM can be built, since {obstacle}: leave objective out, for FWI")

    draft = Survey(fired.sensors(start), pulse, 1)
    check_units(start, Survey(draft.sensors, pulse, 1, receivers=heard.sensors(start)))
    gathers, raw = gather(record, (fired, heard), (shots, rows), draft, wavelength, request, found)
    correction = _grid_error(gathers, request, start, raw)
    gathers = dataclasses.replace(gathers, correction=correction, left_out=left_out)
    simulated = gathers.picked(raw)
    if known.pulse is None and not gathers.timed:
        gathers = with_any_tail(gathers, simulated)
    calibration = calibration_in(gathers, start, simulated, known.gains)
    source, made = on_first_arrivals(own := calibrated(gathers, calibration), simulated)

    def completed(stations: Stations | None) -> tuple["_Matrices", Any]:
        maker = _Matrices.of(gathers, stations, wavelength, request)
        matrices = quietly_simulated(start, maker.survey, compute) + maker.of_traces(
            own, source, own.recorded - made
        )
        return maker, in_working_precision(matrices, maker.survey, compute)

    sizes, nearest = own.trust * own.modelled, float(own.offsets[own.modelled.all(axis=0)].min())
    clearance = clearance_in(
        sizes * (own.recorded - made), sizes * own.noise, own.times, nearest, start, draft
    )
    if clearance:  # the waves at the receivers are then as long as the start's
        few, spread = stand_ins(fired, heard, wavelength, KNOWN_BAND)
        fewer = with_fields(
            gathers.raw, stand_ins=tuple(few.sensors(start)), spread=jnp.asarray(spread)
        )
        gathers = dataclasses.replace(gathers, raw=fewer)
    # FWI needs a broad band, so a narrow one keeps even a poor ROM.
    optional = request.rom is None and isinstance(pulse, RickerPulse)
    if optional and not obstacle and not clearance:
        obstacle = "its direct waves would come from the start, which is wrong at the sensors"
    maker, data = completed(None if obstacle else stations)
    # The ROM finds the background in early windows, and its later data improve with the medium.
    half = np.array(max(2, maker.survey.num_steps // 2), np.int32)
    if (
        optional
        and not obstacle
        and (floor := default_floor(data.matrices, 0.0, half)) > HIGHEST_FLOOR
    ):
        obstacle = f"the ROM's data need a floor of {floor:.2g}, which undoes its advantage"
        maker, data = completed(None)
    noise = maker.of_traces(own, source, own.noise)
    if obstacle and share is None:
        left_out = at_random(None, fired[shots], receivers, start.grid.spacing)
        gathers = dataclasses.replace(gathers, left_out=left_out)
    return Observations(
        survey=gathers.survey,
        uncorrected=data,
        noise=noise,
        level=float(np.linalg.norm(noise) / np.linalg.norm(data.matrices)),
        clearance=clearance,
        objective="fwi" if obstacle else "rom",
        renew=_Renewing(gathers, maker, np.asarray(data.matrices), request),
        complete=maker.stations is None or maker.stations.share == 1,
        gathers=gathers,
        calibration=calibration,
        notes=_in_words(gathers, maker, obstacle, (total, places), request),
    )


def _grid_error(gathers: Gathers, request: Request, medium: Medium, raw: Any) -> np.ndarray | None:
    error = None if request.refine is False else error_in(medium, gathers.raw, raw, request.compute)
    return None if error is None else np.stack([gathers.pairs(raw), gathers.pairs(error)])


@dataclass(frozen=True)
class _Matrices:
    """Makes data matrices of traces: between stations for a ROM, and else as they were recorded.

    Attributes:
        signs: For each channel, 1 on a primary field and -1 on a dual one.
    """

    survey: Survey
    stations: Stations | None
    near: NearOffsets | None
    signs: np.ndarray

    @classmethod
    def of(
        cls, gathers: Gathers, stations: Stations | None, wavelength: float, request: Request
    ) -> "_Matrices":
        survey, near = gathers.survey, None
        if stations is not None:
            survey = Survey(survey.sensors, survey.pulse, survey.num_steps)
            near = NearOffsets(stations, wavelength, wavelength * survey.top_frequency)
        signs = np.where(primary_channels(request.start, survey), 1.0, -1.0)
        return cls(survey, stations, near, signs)

    def of_traces(self, gathers: Gathers, source: Source, traces: np.ndarray) -> np.ndarray:
        """Those of traces like the recorded ones, as the working pulse would have given them."""
        line, calibrator = gathers.line, gathers.calibrator
        lags = line.step * np.arange(len(gathers.taps))
        fired = np.exp(-1j * np.outer(line.omega, lags)) @ np.asarray(source.taps).T
        working = np.abs(line.transform(line.pulse))
        level = WATER_LEVEL * np.abs(fired)[working > 0.3 * working.max()].max(axis=0)
        level = np.where(level > 0, level, 1.0)  # a shot that is left out has no wavelet
        inverse = (fired.conj() / (np.abs(fired) ** 2 + level**2))[:, calibrator.wavelets[0]]
        factors = gathers.scale * np.asarray(calibrator.factors(source.gains))
        traces = line.placed(tapered(traces, gathers.usable * gathers.modelled), -gathers.lead)
        traces = line.traces(line.spectra(traces) * inverse * factors / _floored(factors, gathers))
        if self.stations is not None and self.near is not None:
            placed = self.near.filled(self.stations.placed(traces, self.signs), line.times.ravel())
            return line.matrices(placed, self.survey.num_steps)
        placed, fired = np.zeros((line.size, *calibrator.sizes[::-1])), calibrator.sizes[0]
        placed[:, calibrator.stations, calibrator.shots] = traces
        signs = np.outer(self.signs[fired:], self.signs[:fired])
        return line.matrices(placed, self.survey.num_steps, signs)


def _floored(factors: np.ndarray, gathers: Gathers) -> np.ndarray:
    """Squared gains. A channel that is all but dead must not fill its traces with noise."""
    units, usual = gathers.units, 0.0
    for unit in np.unique(units):  # a strain's gain is of another size than a geophone's
        usual += (units == unit) * np.median(np.abs(factors[units == unit]))
    return factors**2 + (WATER_LEVEL * usual) ** 2


def tapered(traces: np.ndarray, trust: np.ndarray) -> np.ndarray:
    """Traces times their trust, with the mean and the slope that this makes taken out at the cuts.

    No pulse holds those, so dividing by one would spread them along the trace.
    """
    powers = np.linspace(-1, 1, len(traces))[:, None] ** np.arange(2)
    cuts, kept = trust * (1 - trust), traces * trust
    matrices = np.einsum("ti,tj,tn->nij", powers, powers, cuts)
    sizes = np.linalg.pinv(matrices, hermitian=True) @ (kept.T @ powers)[..., None]
    return kept - cuts * (powers @ sizes[..., 0].T)


@dataclass(frozen=True)
class _Renewing:
    """The `renew` of a recording. It corrects raw traces or matrices, whichever were simulated."""

    gathers: Gathers
    maker: _Matrices
    observed: np.ndarray
    request: Request

    def __call__(self, medium: Medium, survey: Survey, simulated: Matrices) -> Renewal:
        gathers, request, raw = self.gathers, self.request, np.asarray(simulated)
        if survey is not gathers.raw:
            raw = quietly_simulated(medium, gathers.raw, request.compute)
        error = _grid_error(gathers, request, medium, raw)
        if error is not None and not request.refine and is_of_own_grid(gathers, raw, error):
            error[1] = 0
        traces = gathers.picked(raw, error)
        by_fwi = survey is gathers.raw
        calibration = calibration_in(gathers, medium, traces, request.acquisition.gains, by_fwi)
        if by_fwi:
            return Renewal(error, calibration)
        gathers = calibrated(gathers, calibration)
        source, made = on_first_arrivals(gathers, traces)
        left = self.maker.of_traces(gathers, source, gathers.recorded - made)
        return Renewal(self.observed - np.asarray(simulated) - left, calibration)


def _in_words(
    gathers: Gathers,
    maker: _Matrices,
    obstacle: str | None,
    totals: tuple[int, int],
    request: Request,
) -> tuple[str, ...]:
    (fired, heard), known = gathers.ends, request.acquisition
    notes = [f"FWI is used and not the ROM, since {obstacle}"]
    if maker.stations is not None:
        notes = [
            f"the ROM is fitted, since {maker.stations.share:.0%} of the pairs of sources are "
            f"recorded or follow by reciprocity; {len(maker.near or ())} more are interpolated "
            "from longer offsets, and the rest come from the medium as it improves"
        ]
    what = "pulse" if known.pulse is None else "pulse's size"
    notes += [
        f"the traces of {len(fired)} sources and {len(heard)} receivers are filtered by "
        f"{gathers.survey.pulse}",
        f"the fired {what} and the {'gains and delays' if known.gains else 'gains'} are estimated "
        f"with the medium; it is centred near {gathers.delay:.3g} s",
    ]
    if gathers.timed:
        notes[-1] = (
            "the pulse is that of the first arrivals, and begins at time zero; the "
            f"{'gains and delays' if known.gains else 'gains'} are estimated with the medium"
        )
    elif known.pulse is None:
        cause = "time zero is not given"
        if known.time_zero is not None:
            cause = "receivers stand near the sources, or the first breaks are not the main waves'"
        notes.append(f"the moveout decides the speeds, since {cause}")
    if gathers.clocks is not None:
        notes.append(f"the shots' clocks differ by up to {gathers.clocks.max():.3g} s, and are set")
    if gathers.left_out.any():
        notes.append(f"{gathers.left_out.sum()} traces are not fitted, and judge the result")
    if near := int(np.sum(~gathers.modelled.all(axis=0))):
        notes.append(f"{near} traces lie so near their source that their direct wave is left out")
    if totals[0] > len(fired):
        notes.append(f"{totals[0] - len(fired)} sources stand too near to others to be used")
    if totals[1] > len(heard):
        notes.append(f"the receivers' {totals[1]} places are interpolated to {len(heard)}")
    return tuple(notes)
