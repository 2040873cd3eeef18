"""A grid, walls and a first medium for a recording, each with its reason.

Elastic speeds on the ground come from the dispersion of the fundamental Rayleigh mode, and radar's
from the ground wave and the moveout of clear echoes. In holes, round a body, or for sound, rays are
fitted to the first breaks.

The density is 1900 kg/m3 in a solid, and 1000 in a fluid. In holes, the S speed is half the P
speed. A loss that is not sure, or a Q over 200, is left out, and acoustic traces along a line get
none. Q is at least 5, or 1 for radar. Radar is TM for the component y, as antennas on the ground
usually have, and else TE.

No start is given for:

- one offset, as in a radar profile; between holes it suffices if `time_zero` is given;
- fewer than six live traces, or first breaks;
- no wave that moves out with the offset: noise, or positions that are wrong or out of order;
- a ridge that the fundamental mode of no smooth ground fits within 12 %;
- a speed that no wave of this physics has;
- receivers on several lines, or too far from one.

On public records, `pytest tests/suggest` holds the start to 3 to 7 % of these references, which
come from the same arrivals:

- Oysand: it is within 1.3 % of the authors' curve, at wavelengths of 4 to 25 m.
- The soda lakes line: 217, 199, 177, 160 and 150 m/s at 24, 28, 32, 36 and 40 Hz, for 225, 199,
  174, 160 and 150.
- Crosshole radar: within about 3 % of the picks' permittivity from 6 to 12 m. Without its
  calibration in air it is 9 to 14 % high, which no test holds.
- The pulseEKKO gather: 0.102 m/ns in the top soil, for 0.101.
"""

import logging
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from romwave._text import hertz
from romwave.observe.acquisition import Acquisition
from romwave.observe.section import Section
from romwave.observe.sites import ends_of
from romwave.physics.acoustic import Acoustic
from romwave.physics.elastic import Elastic
from romwave.physics.electromagnetic import LIGHT_SPEED, VACUUM_PERMITTIVITY, Electromagnetic
from romwave.physics.medium import Medium
from romwave.suggest.first_arrivals import from_first_arrivals
from romwave.suggest.ground import Ground, depths_under, with_air
from romwave.suggest.ground_wave import from_ground_wave
from romwave.suggest.guess import Curve, Guess, rounded
from romwave.suggest.layout import (
    LEAST_MARGIN,
    Extent,
    grid_round,
    ground_under,
    placed,
    spacing_for,
)
from romwave.suggest.spread import (
    Spread,
    check_moveout,
    in_holes_from_ground,
    on_ground,
    places_of,
    spread_of,
)
from romwave.suggest.surface_waves import P_OVER_S, from_surface_waves
from romwave.survey.recording import Recording

log = logging.getLogger("romwave")

PHYSICS: dict[str, type[Medium]] = {
    "acoustic": Acoustic,
    "elastic": Elastic,
    "electromagnetic": Electromagnetic,
    "radar": Electromagnetic,
}
DENSITIES = {Acoustic: 1000.0, Elastic: 1900.0}  # kg/m3, of water and of soil
LEAST_QUALITY = {Acoustic: 5.0, Elastic: 5.0, Electromagnetic: 1.0}  # a lower Q leaves no wave
MOST_QUALITY = 200.0  # a higher one is not worth its cost
SOUND, RADAR = (20.0, 2e4), (LIGHT_SPEED / 15, 1.2 * LIGHT_SPEED)  # m/s: what any matter has
SUBMERGED = 3.0  # wavelengths under z = 0, down to which hydrophones hear a surface there


@dataclass(frozen=True, kw_only=True)
class Suggestion:
    """A start, with what it was built from.

    Attributes:
        values: By parameter, a constant or a curve by depth.
        ground: From which those depths count, and above which is air.
        component: That of the sensors for which the recording gives none.
        end: The time by which the signal has passed.
        reasons: In words, for "grid", "walls", "speeds", "loss", "component" and "window".
    """

    medium: Medium
    values: Mapping[str, float | Curve]
    ground: Ground
    section: Section
    component: str
    end: float
    reasons: Mapping[str, str]


class _Sensing(NamedTuple):
    """The component of sensors that name none, why, and which traces show the speeds."""

    component: str
    reason: str
    traces: np.ndarray


def suggest_start(
    recording: Recording, physics: type[Medium] | str, acquisition: Acquisition | None = None
) -> Medium:
    """A 2-D grid, walls and a first medium, from the traces alone. No wave is simulated.

    The speeds vary with depth only. They come from the Rayleigh wave's dispersion, from radar's
    ground wave and echoes, or from first breaks. What was found, and why, goes to the logger
    `romwave` at the level INFO.

    For field data set `point_sources=True`, or their spreading passes for loss. Traces that were
    scaled one by one hide the loss, and scattering or an antenna's pattern adds to it. A higher
    mode is taken for the fundamental if that does not show at all, and a recorder's drift from shot
    to shot passes for a change of speed. Love waves, slow beds under a refraction line, and 3-D
    grids get no start.

    Args:
        recording: Traces of several offsets, along one line or between holes.
        physics: `Acoustic`, `Elastic` or `Electromagnetic`; or its name, or "radar".
        acquisition: What you know of the recording. Give `invert` the same.

    Returns:
        The start, for `invert`.

    Raises:
        ValueError: Where the traces cannot tell a speed, with the reason.
    """
    found = suggestion(recording, physics, acquisition)
    for reason in found.reasons.values():
        log.info("%s", reason)
    if acquisition is None or acquisition.component is None:
        _check_component(recording, found)
    return found.medium


def _check_component(recording: Recording, found: Suggestion) -> None:
    placed = found.section.projected(recording)
    usual, meant = (ends_of(placed, found.medium, name) for name in (None, found.component))
    if any((a.names != b.names).any() for a, b in zip(usual, meant, strict=True)):
        warnings.warn(
            f"the recording does not say what its sensors drive and sense, and this start is for "
            f"{found.component!r}: invert with Acquisition(component={found.component!r})",
            stacklevel=3,
        )


def physics_named(physics: type[Medium] | str) -> type[Medium]:
    """The class of a physics for which a start can be suggested."""
    kind = PHYSICS.get(physics.strip().lower()) if isinstance(physics, str) else physics
    if kind is None or kind not in PHYSICS.values():
        raise ValueError(f"physics must be one of {', '.join(PHYSICS)}, not {physics!r:.80}")
    return kind


def suggestion(
    recording: Recording, physics: type[Medium] | str, acquisition: Acquisition | None = None
) -> Suggestion:
    """What `suggest_start` finds."""
    kind, known = physics_named(physics), Acquisition() if acquisition is None else acquisition
    if not isinstance(recording, Recording) or not isinstance(known, Acquisition):
        raise ValueError(
            f"expected a Recording and an Acquisition, not {recording!r:.60} and {known!r:.60}"
        )
    check_moveout(recording, known)
    level, holes = on_ground(recording), in_holes_from_ground(recording)
    sensing = _sensing(recording, kind, known.component, level)
    spread = spread_of(recording, known, sensing.traces)
    guess = _guess(spread, kind, sensing.component, level, holes)
    _check_speed(guess, kind)
    extent, of_grid = _extent(guess, spread, known.max_frequency, air=kind is Electromagnetic)
    section = placed(recording, extent, known.section, guess.wavelength)
    ground = 0.0 if holes else None
    if level:
        ground = ground_under(recording, section, extent.spacing)
    top, ground, of_walls = _top(recording, kind, sensing.component, ground, guess)
    if level and sensing.component == "pressure" and kind is Acoustic and not ground:
        # The depths were counted from the sensors, which may hang in the water.
        places, speeds = guess.speed
        guess = guess._replace(speed=Curve(places + float(np.median(spread.z)), speeds))
    grid, values = grid_round(recording, section, ground, extent), _values(kind, guess)
    depths = depths_under(ground, grid)
    given: dict[str, Any] = {k: v(depths) if isinstance(v, Curve) else v for k, v in values.items()}
    given["walls"] = {"top": top} | dict.fromkeys(("bottom", "left", "right"), "open")
    if kind is Electromagnetic:
        given["polarisation"] = "TM" if sensing.component == "y" else "TE"
    lossy = values.keys() & {"quality", "conductivity"}
    return Suggestion(
        medium=with_air(kind(grid, **given), ground),
        values=values,
        ground=ground,
        section=section,
        component=sensing.component,
        end=spread.end,
        reasons={
            "component": sensing.reason,
            "speeds": f"{guess.reason}.",
            "loss": _loss_in_words(guess, bool(lossy), LEAST_QUALITY[kind]),
            "grid": of_grid,
            "walls": f"{of_walls}. The other sides absorb.",
            "window": f"The signal has passed by {spread.end:.3g} s.",
        },
    )


def _sensing(recording: Recording, kind: type[Medium], given: str | None, level: bool) -> _Sensing:
    names, everyone = recording.receiver_component, np.ones(len(recording.samples), bool)
    usual, reason = {
        (Elastic, True): ("z", "a hammer and geophones are usually vertical"),
        (Elastic, False): ("z", "geophones are usually vertical"),
        (Electromagnetic, True): ("y", "antennas on the ground usually lie across the line"),
        (Electromagnetic, False): ("z", "antennas in holes are upright dipoles"),
    }.get((kind, level), ("pressure", "sensors in a fluid usually sense that"))
    carried = ("y", "z", "x") if kind is Electromagnetic else ("z", "x", "pressure")
    if names is None and given is not None:
        names = np.full(len(everyone), given)
    if names is None:
        return _Sensing(usual, f"The component is taken as {usual}, since {reason}.", everyone)
    for name in (usual, *carried):
        if (recording.live & (names == name)).any():
            reason = f"The receivers' component is {name}, and the sources' unless it is stated."
            return _Sensing(given or name, reason, names == name)
    if kind is not Electromagnetic and (recording.live & (names == "fibre")).any():
        reason = f"The receivers are a fibre's, and the sources are taken as {usual} unless stated."
        return _Sensing(given or usual, reason, names == "fibre")
    raise ValueError(
        f"the receivers sense {' and '.join(np.unique(names))}, and a 2-D {kind.__name__} start "
        f"needs one of {', '.join(carried)}"
    )


def _guess(spread: Spread, kind: type[Medium], component: str, level: bool, holes: bool) -> Guess:
    if kind is Electromagnetic and level:
        return from_ground_wave(spread)
    if kind is Electromagnetic:
        air_speed = LIGHT_SPEED if holes else None
        return from_first_arrivals(spread, 0.0, air_speed, dipoles=component == "z")
    if kind is Elastic and level:
        return from_surface_waves(spread)
    guess = from_first_arrivals(spread, None if level else 0.0)
    if kind is Acoustic:
        return guess
    return guess._replace(
        s_speed=guess.speed.times(1 / P_OVER_S),
        wavelength=guess.wavelength / P_OVER_S,
        reason=f"{guess.reason}. They are taken as P waves; S waves at half that are a guess",
    )


def _check_speed(guess: Guess, kind: type[Medium]) -> None:
    low, high = RADAR if kind is Electromagnetic else SOUND
    if not low < (speed := float(np.median(guess.speed.values))) < high:
        raise ValueError(
            f"the waves seem to travel at {speed:.3g} m/s, which no {kind.__name__.lower()} wave "
            "does: check the physics, the sample interval, the positions' unit and time zero"
        )


def _extent(guess: Guess, spread: Spread, most: float | None, air: bool) -> tuple[Extent, str]:
    slowest = float((guess.s_speed or guess.speed).values.min())
    wavelength = max(guess.wavelength, slowest / (most or np.inf))
    spacing = spacing_for(min(wavelength, slowest / spread.strong[0]))
    margin = max(slowest / spread.frequency / 2, LEAST_MARGIN * spacing)
    reason = (
        f"The traces are strong from {' to '.join(map(hertz, spread.strong))}. Cells of "
        f"{spacing:g} m are the coarsest that carry their useful waves, down to {wavelength:.3g} m "
        f"long. The grid reaches {margin:.2g} m beyond the sensors"
    )
    if guess.depth is not None:
        reason += f", and the traces see about {guess.depth:.3g} m down"
    return Extent(spacing=spacing, margin=margin, depth=guess.depth or 0.0, air=air), f"{reason}."


def _top(
    recording: Recording, kind: type[Medium], component: str, ground: Ground, guess: Guess
) -> tuple[str, Ground, str]:
    """The top's wall, the ground, and why."""
    highest = float(places_of(recording)[..., 2].min())
    if kind is Acoustic and component == "pressure" and ground is not None:
        if highest <= 0 and isinstance(ground, Curve):
            raise ValueError(
                "the sensors stand on uneven ground, where there is no pressure: for geophones, "
                "set the component to 'z'"
            )
        if highest <= 0:
            return "hard", ground, "The top is hard, since a soft one has no pressure to sense"
        near = highest < SUBMERGED * guess.wavelength or guess.depth is None
        ground = 0.0 if near else None
    if ground is None:
        return "open", None, "No surface is known near the sensors, so the top absorbs"
    where = "follows the sensors" if isinstance(ground, Curve) else f"is at z = {ground:g} m"
    if kind is Electromagnetic:
        return "open", ground, f"The surface {where}, and the air above it absorbs at the top"
    return "free" if kind is Elastic else "soft", ground, f"The surface is free, and {where}"


def _values(kind: type[Medium], guess: Guess) -> dict[str, float | Curve]:
    values: dict[str, float | Curve] = {}
    quality = max(1 / (2 * guess.decay), LEAST_QUALITY[kind]) if guess.decay else np.inf
    if kind is Electromagnetic:
        permittivity = np.maximum((LIGHT_SPEED / guess.speed.values) ** 2, 1)
        values["permittivity"] = Curve(guess.speed.places, permittivity)
        size = 2 * np.pi * guess.frequency * VACUUM_PERMITTIVITY * float(np.median(permittivity))
        loss = {"conductivity": size / quality}
    else:
        speeds = {"speed": guess.speed}
        if guess.s_speed is not None:
            speeds = {"s_speed": guess.s_speed, "p_speed": guess.speed}
        values |= speeds | {"density": DENSITIES[kind]}
        loss = {"quality": quality}
    values = {k: Curve(*map(rounded, v)) if isinstance(v, Curve) else v for k, v in values.items()}
    return values | {k: float(rounded(v, 2)) for k, v in loss.items() if quality <= MOST_QUALITY}


def _loss_in_words(guess: Guess, lossy: bool, least: float) -> str:
    if not guess.decay:
        return f"The start has no loss: {guess.loss_reason}."
    found = f"a Q of {1 / (2 * guess.decay):.3g} at {hertz(guess.frequency)}"
    if not lossy:
        return f"The start has no loss: the amplitudes show {found}, which hardly matters."
    floor = f"; no less than {least:g} is used" if 2 * guess.decay * least > 1 else ""
    return f"The loss is that of {found}, since {guess.loss_reason}{floor}."
