"""Measurements that are sums over stations at each frequency.

That serves data at a few frequencies, arrays far outside the grid, and plane waves.
"""

import dataclasses
import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from romwave.observe.acquisition import Request
from romwave.observe.band import carried_frequency, pulse_for
from romwave.observe.grid_error import finest, quietly_simulated
from romwave.observe.observations import Observations, Renewal, in_working_precision
from romwave.observe.ring import GAP, Ring
from romwave.observe.sites import Sites, check_inside, outside
from romwave.observe.timeline import Timeline, ramp, reach
from romwave.observe.views import Frequencies, Projector
from romwave.physics.clearance import any_steps
from romwave.physics.medium import Medium
from romwave.rom.gramians import Matrices
from romwave.solver.plan import check_setup
from romwave.solver.simulate import simulate_traces
from romwave.survey.survey import Survey

HIGHEST = 1.3  # times the top frequency that suits the grid, up to which data are used
CROSSINGS = 1.6  # of the stations' extent, that a record lasts if nothing else says
ALIAS = 2.5  # time steps in a period of the highest frequency, so that it has no strong alias
SLACK = 0.02  # of the largest singular value, below which sums do not pin the stations' data
MOST_ENTRIES = 3e8  # of the sums, as matrices, from which a ROM's projector is found
LEAST_SPARE = 5.0  # values beyond those that a response needs, from which noise can be told
FORWARD = 0.01  # of the pairs, whose straight paths come nearest to the target and calibrate


class Values(NamedTuple):
    """Complex measurements [frequency, trace], with time as exp(+i omega t).

    Attributes:
        background: The same without the target, if it was measured.
        duration: Of the record from which they come, if they do.
    """

    frequencies: np.ndarray
    values: np.ndarray
    background: np.ndarray | None = None
    duration: float | None = None


class RecordedSpectra:
    """Values between the sources and receivers of some traces."""

    def __init__(self, given: Values, sources: Sites, receivers: Sites, request: Request) -> None:
        start, known, self._request = request.start, request.acquisition, request
        low, high = given.frequencies.min(), given.frequencies.max()
        limit = min(HIGHEST * carried_frequency(start), known.max_frequency or np.inf)
        high = max(low, given.frequencies[given.frequencies <= limit].max(initial=0))
        pulse = pulse_for(min(low, high / 1.3), 1.3 * high, start, known.max_frequency)
        used = given.frequencies <= high
        self._frequencies = frequencies = given.frequencies[used]
        heard, rows = receivers.distinct(start.grid.spacing)
        self._ring, self._direct = None, 0.0
        if known.angles is not None:
            check_inside(heard, heard, start)
            angles, columns = np.unique(np.asarray(known.angles, float), return_inverse=True)
            sites, right = heard, _plane_waves(heard, angles, frequencies, start)
            left = np.broadcast_to(np.eye(len(heard)), (len(frequencies), *[len(heard)] * 2))
        else:
            fired, columns = sources.distinct(start.grid.spacing)
            sites, left, right = self._between(fired, heard)

        self._mask = np.zeros((len(heard), right.shape[2]), bool)
        self._mask[rows, columns] = True
        self._left, self._right = left, right
        self._values, self._background = (
            None if x is None else _as_matrices(x[used], rows, columns, self._mask.shape)
            for x in (given.values, given.background)
        )
        extent = np.linalg.norm(np.ptp(sites.positions, axis=0)) / (2**0.5 if self._ring else 1)
        duration = CROSSINGS * extent / float(np.min(start.speeds()[0]))
        duration = duration if self._ring else given.duration or 2 * duration
        step = min(1 / (ALIAS * high), 1 / (2.3 * pulse.extent.top_frequency))
        survey = Survey(sites.sensors(start), pulse, math.ceil(duration / step), time_step=step)
        check_setup(start, survey)
        self._survey, self._line = survey, Timeline.covering(pulse, step, 0.0, survey.times[-1])
        self._spectrum = np.asarray(pulse.laplace(2j * np.pi * frequencies))  # pyright: ignore[reportArgumentType]

        times, first = (
            survey.times,
            2 * GAP * self._ring.radius / self._ring.speed if self._ring else 0,
        )
        self._first = first
        self._projector = self._projected(self._envelope(times)) if request.rom else None
        self._of_start, self._unused = self._response(start), int(np.sum(~used))
        left, self._calibration = self._left_by(self._of_start)
        self._left_by_start, self._noise = self._as_data(left), self._as_data(self._noise_in(left))
        self._observed = quietly_simulated(start, survey, request.compute) + self._left_by_start

    def observations(self) -> Observations:
        """What an inversion fits. Frequencies have no first echo to clear the ground by."""
        request, plane_waves = self._request, self._request.acquisition.angles is not None
        return Observations(
            survey=self._survey,
            uncorrected=in_working_precision(self._observed, self._survey, request.compute),
            noise=self._noise,
            level=float(np.linalg.norm(self._noise) / np.linalg.norm(self._observed)),
            clearance=np.inf if self._ring or plane_waves else 0.0,
            objective="rom" if request.rom else "fwi",
            renew=self._renewal,
            complete=False,
            frequencies=self._view(),
            projector=self._projector,
            region=self._ring and self._ring.region(request.start),
            calibration=self._calibration,
            notes=tuple(self._in_words()),
        )

    def _between(self, fired: Sites, heard: Sites) -> tuple[Sites, np.ndarray, np.ndarray]:
        """The stations, and the sums over them that give the receivers and the sources."""
        start, frequencies = self._request.start, self._frequencies
        if outside(fired + heard, start).all():
            ring = self._ring = Ring.of(start, frequencies.max())
            distances = np.linalg.norm(heard.positions[:, None] - fired.positions, axis=-1)
            direct = ring.direct(np.maximum(distances.ravel(), 1e-3 * ring.radius), frequencies)
            self._direct = direct.reshape(-1, *distances.shape)
            legs = (np.linalg.norm(x.positions - ring.centre, axis=1) for x in (heard, fired))
            self._detours = np.add.outer(*legs) - distances
            left, right = (ring.sums(x.positions, frequencies) for x in (heard, fired))
            return ring.sites, left, right.mT
        check_inside(fired, heard, start)
        sites, index = (fired + heard).distinct(start.grid.spacing)
        picks = np.broadcast_to(
            np.eye(len(sites))[index], (len(frequencies), len(index), len(sites))
        )
        return sites, picks[:, len(fired) :], picks[:, : len(fired)].mT

    def _response(self, medium: Medium) -> np.ndarray:
        """[frequency, receiver, source] between the stations."""
        line, compute = self._line, self._request.compute
        if self._request.refine is not False:
            medium = finest(medium, self._survey, compute)
        with any_steps():
            traces = simulate_traces(
                medium, self._survey, sample_interval=line.step, compute=compute
            )
        fading = ramp(traces.times[-1] - traces.times, 0.0, 2 * reach(line.pulse, 3))
        weights = np.exp(-2j * np.pi * np.outer(self._frequencies, traces.times)) * fading
        weights = weights * line.step / self._spectrum[:, None]
        return np.tensordot(weights, np.asarray(traces.samples), 1)

    def _summed(self, response: np.ndarray) -> np.ndarray:
        return self._left @ response @ self._right * self._mask

    def _left_by(self, response: np.ndarray) -> tuple[np.ndarray, dict[str, Any]]:
        """What it leaves unexplained, and the factors that stand for a pulse."""
        assert self._values is not None
        empty = self._direct * self._mask if self._ring else self._summed(self._of_start)
        made = empty + self._summed(response - self._of_start)
        if self._background is None:
            factors = _factors(self._values, made)
            left = self._values / factors - made
        else:
            trusted = self._mask
            if self._ring is not None:  # the antennas' beams cover the target, and little else
                trusted = trusted & (self._detours <= np.quantile(self._detours[trusted], FORWARD))
            factors = _factors(self._background, empty * trusted)
            left = (self._values - self._background) / factors - (made - empty)
        parts = {
            "real": np.real(factors).ravel().tolist(),
            "imaginary": np.imag(factors).ravel().tolist(),
        }
        return left, {"frequencies": self._frequencies.tolist(), "factors": parts}

    def _as_data(self, values: np.ndarray) -> np.ndarray:
        """The change of the data matrices that stands for a change of the values."""
        matrices = self._in_time(self._least(values))
        if self._projector is None:
            return matrices
        return np.asarray(self._projector(jnp.asarray(matrices)))

    def _noise_in(self, values: np.ndarray) -> np.ndarray:
        """White noise with as large a part that no reciprocal response gives as the values have."""

        def rest(values: np.ndarray) -> np.ndarray:
            for _ in range(2):  # the first leaves some of the weakest sums
                values = values - self._summed(self._least(values))
            return np.sum(np.abs(values) ** 2, axis=(1, 2), keepdims=True)

        parts = np.random.default_rng(0).standard_normal((2, *values.shape))
        white = (parts[0] + 1j * parts[1]) * self._mask / 2**0.5
        spare = rest(white)
        return white * np.sqrt(rest(values) / np.where(spare > LEAST_SPARE, spare, np.inf))

    def _least(self, values: np.ndarray) -> np.ndarray:
        """The smallest symmetric change of the response whose sums are these values."""
        left, right = self._left, self._right

        def pulled(values: np.ndarray) -> np.ndarray:
            change = left.conj().mT @ values @ right.conj().mT
            return (change + change.mT) / 2

        def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
            return np.sum(a.conj() * b, axis=(1, 2), keepdims=True).real + np.finfo(float).tiny

        sizes = [np.linalg.norm(x, 2, axis=(1, 2))[:, None, None] for x in (left, right)]
        ridge, rest = (SLACK * sizes[0] * sizes[1]) ** 2, pulled(values)
        change, way = np.zeros_like(rest), rest
        for _ in range(40):  # conjugate gradients, for each frequency by itself
            image = pulled(self._summed(way)) + ridge * way
            length, before = dot(rest, rest) / dot(way, image), dot(rest, rest)
            change, rest = change + length * way, rest - length * image
            way = rest + dot(rest, rest) / before * way
        return change

    def _envelope(self, times: np.ndarray) -> np.ndarray:
        """How likely an echo is at some times."""
        end, rise = self._survey.times[-1], reach(self._line.pulse, 1)
        return ramp(times, self._first, self._first + rise) * ramp(end - times, 0.0, 0.4 * end)

    def _projected(self, envelope: np.ndarray) -> Projector:
        (rows, columns), size = np.nonzero(self._mask), self._left.shape[2]
        if len(self._frequencies) * len(rows) * size**2 > MOST_ENTRIES:
            raise ValueError(
                f"a ROM on {size} stations at {len(self._frequencies)} frequencies would take too "
                "long to complete: leave objective out, for FWI"
            )
        spans = []
        for left, right in zip(self._left, self._right, strict=True):
            spans.append(_measured_modes(left[rows], right.T[columns]))
        most = max(span.shape[1] for span in spans)
        modes = np.stack([np.pad(span, [(0, 0), (0, most - span.shape[1])]) for span in spans])
        waves = np.exp(-2j * np.pi * np.outer(self._frequencies, self._survey.times))
        both = np.concatenate([np.real(waves), np.imag(waves)])
        inverse = (both * envelope).T @ np.linalg.pinv(both * envelope @ both.T, rcond=1e-3)
        shape = (2, len(waves))
        return Projector(
            self._frequencies, both.reshape(*shape, -1), inverse.reshape(-1, *shape), modes
        )

    def _in_time(self, change: np.ndarray) -> np.ndarray:
        """The smallest change of the data matrices, while echoes can come, with that response."""
        line, survey = self._line, self._survey
        times = line.times.ravel()
        envelope = self._envelope(times)
        waves = np.exp(-2j * np.pi * np.outer(self._frequencies, times)) * line.step
        waves = np.concatenate([np.real(waves), np.imag(waves)])
        inverse = (waves * envelope).T @ np.linalg.pinv(waves * envelope @ waves.T, rcond=1e-3)
        echoes = np.tensordot(inverse, np.concatenate([np.real(change), np.imag(change)]), 1)
        return line.matrices(line.filtered(echoes, line.transform(line.pulse)), survey.num_steps)

    def _renewal(self, medium: Medium, _: Survey, simulated: Matrices) -> Renewal:
        left, calibration = self._left_by(self._response(medium))
        return Renewal(self._observed - np.asarray(simulated) - self._as_data(left), calibration)

    def _view(self) -> Frequencies:
        """Each frequency is weighed so that what the start leaves of it has one size."""
        assert self._values is not None
        survey, fired = self._survey, np.flatnonzero(self._right.any(axis=(0, 2)))
        transform = np.exp(-2j * np.pi * np.outer(self._frequencies, survey.times))
        transform[:, 0] /= 2
        left, weights = np.array(self._left), np.ones((len(transform), 1, 1)) * self._mask
        view = Frequencies(
            fired, self._frequencies, transform, left, self._right[:, fired], weights
        )
        start = np.asarray(view(self._left_by_start[:, :, fired]))  # pyright: ignore[reportArgumentType]
        sizes = np.linalg.norm(start.reshape(2, len(transform), -1), axis=(0, 2))[:, None, None]
        strong = np.abs(self._spectrum / np.abs(self._spectrum).max())[:, None, None] ** 2
        sizes = np.maximum(sizes, 0.1 * strong * sizes.max()) if sizes.any() else strong
        return dataclasses.replace(view, weights=weights / sizes)

    def _in_words(self) -> list[str]:
        frequencies, size = self._frequencies, len(self._observed[0])
        notes = [
            "the ROM is fitted to data that the medium completes as it improves"
            if self._request.rom
            else "FWI is used and not the ROM, since most of a ROM's data would not be measured",
            f"{len(frequencies)} frequencies from {frequencies.min():.3g} to "
            f"{frequencies.max():.3g} Hz are used, each with a complex factor that comes from "
            + ("the medium as it improves" if self._background is None else "the background"),
        ]
        if self._unused:
            notes.append(f"{self._unused} higher frequencies need a finer grid")
        if self._ring is not None:
            notes.append(
                f"the array lies outside the grid, so a ring of {size} stations stands in for it; "
                f"the target must lie within {(1 - GAP) * self._ring.radius:.3g} m of the centre"
            )
        return notes


def _measured_modes(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Orthonormal symmetric matrices, as columns, that the sums left[i] @ x @ right[i] pin."""
    sums = left[:, :, None] * right[:, None, :]
    sums = (sums + sums.mT).reshape(len(sums), -1).astype(np.complex64)
    # Their rank is at most that of the sources times that of the receivers.
    ranks = [np.linalg.matrix_rank(x, rtol=SLACK / 2) for x in (left, right)]
    random = np.random.default_rng(0).standard_normal((int(np.prod(ranks)), len(sums)))
    basis = np.linalg.qr((random[: min(sums.shape)].astype(sums.dtype) @ sums).conj().T)[0]
    within = sums @ basis
    powers, ways = np.linalg.eigh(within.conj().T @ within)
    return basis @ ways[:, powers > (2 * SLACK) ** 2 * powers[-1]]


def _as_matrices(
    values: np.ndarray, rows: np.ndarray, columns: np.ndarray, shape: tuple[int, ...]
) -> np.ndarray:
    """Repeated traces are averaged."""
    sums, copies = np.zeros((*shape, len(values)), complex), np.zeros(shape)
    np.add.at(sums, (rows, columns), values.T)
    np.add.at(copies, (rows, columns), 1)
    return np.moveaxis(sums, -1, 0) / np.maximum(copies, 1)


def _factors(measured: np.ndarray, made: np.ndarray) -> np.ndarray:
    along, size = (np.sum(made.conj() * x, axis=(1, 2), keepdims=True) for x in (measured, made))
    if not np.all(np.abs(along) > 0):
        raise ValueError("at some frequency the measurements are all zero: leave it out")
    return along / size


def _plane_waves(
    elements: Sites, angles: np.ndarray, frequencies: np.ndarray, start: Medium
) -> np.ndarray:
    """[frequency, element, angle]."""
    grid = start.grid
    nodes = tuple(np.rint((elements.positions - grid.origin) / grid.spacing).astype(int).T)
    speed = np.median(np.asarray(start.speeds()[1])[nodes])
    delays = np.outer(elements.positions[:, -1], np.sin(angles)) / speed
    return np.exp(-2j * np.pi * frequencies[:, None, None] * (delays - delays.min(axis=0)))
