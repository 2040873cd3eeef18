"""A line of sensors on the map, as the x axis of a 2-D grid: their places and components.

A fitted section's x rises with the map coordinate that changes most. The grid's x is the first of
these that applies:

- the recording's x, if the line runs along x and reaches the grid;
- the distance from the map's origin, if the line passes through that and then fits in the grid;
- the x (or y, if that changes more) at which the line starts, plus the distance along it, if it
  then fits;
- the distance from the first sensor, if it fits from zero in a grid that starts below zero;
- such that the line is centred in the grid.

If the background varies along x, a guess among the last three is a warning. So is a crooked line
whose offsets shorten by a twentieth of a wavelength. At a quarter the line is refused, if it also
spreads over half a wavelength.

Where both horizontal components are recorded they are rotated to the line, unless the waves show
that they follow it already. One alone is taken to be the one that the medium carries.

Give `section` to replace the guess. A 3-D grid needs none, and takes map coordinates as its
`origin`.
"""

import dataclasses
import warnings
from typing import Any

import numpy as np

from romwave.physics.medium import Medium
from romwave.survey.recording import STRAIN_FIELDS, Recording

ENDS = ("source", "receiver")
SHORTEST = 3  # in grid spacings: sensors that spread less have no direction, as in a well


@dataclasses.dataclass(frozen=True)
class Section:
    """A vertical plane. The grid's x lies at `origin + x * direction` on the map.

    Attributes:
        origin, direction: As (x, y), in the recording's coordinates.
        guessed: Whether nothing said where along the grid the sensors stand.
    """

    origin: np.ndarray
    direction: np.ndarray
    guessed: bool = False

    @property
    def frame(self) -> np.ndarray:
        """The matrix that takes rows (x, y) on the map to (along, across)."""
        east, north = self.direction
        return np.array([[east, -north], [north, east]])

    @property
    def turned(self) -> bool:
        """Whether its x is another direction than the recording's."""
        return bool(self.direction[0] < 1)

    def places(self, recording: Recording) -> np.ndarray:
        """[end, trace, (along, across)], in metres."""
        return (_on_map(recording) - self.origin) @ self.frame

    def projected(self, recording: Recording) -> Recording:
        """The recording with x along the section, and y across it."""
        changes: dict[str, Any] = {
            f"{end}_{axis}": values
            for end, places in zip(ENDS, self.places(recording), strict=True)
            for axis, values in zip("xy", places.T, strict=True)
        }
        turn = np.eye(3)
        turn[:2, :2] = self.frame
        for name in STRAIN_FIELDS:  # those with no y follow the section already
            if (tables := getattr(recording, name)) is not None and tables.shape[2] == 3:
                changes[name] = (turn.T @ tables if name.endswith("moment") else tables) @ turn
        return dataclasses.replace(recording, **changes)

    def report(self, recording: Recording) -> dict[str, Any] | None:
        """Plain values; None for a recording that is in the grid's coordinates already."""
        stray = float(np.abs(self.places(recording)[..., 1]).max())
        if not (self.turned or self.origin[0] or stray):
            return None
        azimuth = float(np.degrees(np.arctan2(*self.direction)) % 360)
        return {"origin": self.origin.tolist(), "azimuth": azimuth, "stray": stray}


def section_in_words(report: dict[str, Any]) -> str:
    """How the sensors were put into a 2-D grid, from a section's report."""
    return (
        "the sensors' x and y are projected on a section at an azimuth of {azimuth:.1f} degrees, "
        "from which they stray by up to {stray:.3g} m; the grid's x is zero at ({origin[0]:.10g}, "
        "{origin[1]:.10g})"
    ).format(**report)


def _on_map(recording: Recording) -> np.ndarray:
    """[end, trace, (x, y)]."""
    return np.array([[getattr(recording, f"{end}_{axis}") for axis in "xy"] for end in ENDS]).mT


def section_for(
    recording: Recording, background: Medium, points: Any, point_sources: bool, inside: bool
) -> Section | None:
    """The section through two given points, or else the fitted one. A 3-D grid has none.

    Args:
        inside: Whether the sensors have to lie within the grid.
    """
    if len(background.grid.shape) == 2:
        return _fitted(recording, background, inside) if points is None else given_section(points)
    if points is not None or point_sources:
        raise ValueError("section and point_sources are for a 2-D medium: leave them out")
    return None


def in_grid(
    recording: Recording, section: Section | None, background: Medium
) -> tuple[Recording, dict[str, Any]]:
    """The recording in the grid's coordinates, and a report of its `section` and `components`."""
    if section is None:
        return recording, {"section": None, "components": None}
    turned, how = along_section(recording, section, background)
    return section.projected(turned), {"section": section.report(recording), "components": how}


def given_section(points: Any) -> Section:
    """The section whose x is zero at one point of the map, and rises towards another."""
    try:
        ends = np.array(points, float)
    except (TypeError, ValueError):
        ends = np.zeros(0)
    if ends.shape != (2, 2) or not np.isfinite(ends).all() or (ends[0] == ends[1]).all():
        raise ValueError(
            "section must be two different points ((x, y), (x, y)) in the recording's coordinates: "
            f"where the grid's x is zero, and one towards which it rises; not {points!r:.80}"
        )
    return Section(ends[0], (ends[1] - ends[0]) / np.linalg.norm(ends[1] - ends[0]))


def _fitted(recording: Recording, background: Medium, inside: bool) -> Section:
    """The plane that is nearest to the sensors, placed so that the grid holds them."""
    points, grid = _on_map(recording), background.grid
    direction, (first, last) = _direction(points, grid.spacing), grid.coordinates("x")[[0, -1]]
    plain = Section(np.zeros(2), direction)
    places = plain.places(recording)
    aside = float(places[..., 1].min() + np.ptp(places[..., 1]) / 2)
    # The sensors of a ROM stand where sources and receivers overlap.
    low, high = sorted([places[..., 0].min(axis=1).max(), places[..., 0].max(axis=1).min()])

    def starting_at(x: float, guessed: bool = False) -> Section:
        return Section(plain.frame @ [low - x, aside], direction, guessed)

    def holds(x: float) -> bool:
        return first - 1e-5 * grid.spacing <= x <= last - (high - low) + 1e-5 * grid.spacing

    # A line along x that misses the grid narrowly, with no sign of a map, is more likely a mistake.
    slack = 0.0 if inside and points[..., 1].any() else 10 * (last - first)
    spanned = np.array([low, high]) if points[..., 1].any() else places[..., 0]
    if not plain.turned and spanned.min() <= last + slack and spanned.max() >= first - slack:
        return starting_at(low)
    if abs(aside) < grid.spacing and holds(low):
        return starting_at(low)
    own = float((plain.frame @ [low, aside])[np.abs(direction).argmax()])
    if holds(own):
        return starting_at(own, guessed=bool(np.abs(direction).max() < 1 - 1e-4))
    if first < 0 and holds(0.0):
        return starting_at(0.0, guessed=True)
    if inside and high - low > last - first + 1e-5 * grid.spacing:
        raise ValueError(
            f"the line of sensors is {high - low:.6g} m long, and the grid only {last - first:g} m "
            "wide. Widen the grid, or check that the coordinates are in metres"
        )
    return starting_at((first + last - (high - low)) / 2, guessed=True)


def _direction(points: np.ndarray, spacing: float) -> np.ndarray:
    """That of the line, with its larger component positive; x, if that changes no distance."""
    places = [np.unique(end, axis=0) for end in points]
    # Sources may run beside the receivers, so each count about their own centre if they can.
    for groups in (places, [np.concatenate(places)]):
        centred = np.concatenate([group - group.mean(axis=0) for group in groups])
        direction = np.linalg.eigh(centred.T @ centred)[1][:, -1]
        if np.ptp(centred @ direction) > SHORTEST * spacing:
            direction = direction * np.sign(
                direction[np.argmax(np.abs(direction) - 1e-9 * np.arange(2))]
            )
            if np.ptp(points @ direction) * (1 - direction[0]) > 0.01 * spacing:
                return direction
            break
    return np.array([1.0, 0.0])


def check_section(
    section: Section, recording: Recording, background: Medium, wavelength: float
) -> None:
    """Refuse sensors that no plane holds, and warn of a crooked line or of a guess that matters."""
    places, depths = section.places(recording), recording.source_z - recording.receiver_z
    along, across = (places[0] - places[1]).T
    within = np.hypot(along, depths)
    lost, spread = float(np.max(np.hypot(within, across) - within)), np.ptp(places[..., 1])
    side = "across their line" if section.turned else "in y"
    finding = (
        f"the sensors spread over {spread:.4g} m {side}, so the plane of a 2-D background shortens "
        f"their offsets by up to {lost:.3g} m, or {lost / wavelength:.2g} wavelengths"
    )
    if spread > wavelength / 2 and lost > wavelength / 4:
        raise ValueError(f"{finding}. Use a 3-D grid, or a straighter part of the line")
    if lost > wavelength / 20:
        warnings.warn(f"{finding}. A 3-D grid would keep them", stacklevel=5)
    varies = any(np.ptp(np.asarray(v), axis=-1).any() for v in background.parameters.values())
    if section.guessed and varies:
        warnings.warn(
            "the background varies along x, and the recording does not say where along it the "
            f"line lies: its receivers are put at x = {places[1, :, 0].min():.6g} to "
            f"{places[1, :, 0].max():.6g} m. Set section to two points of the map",
            stacklevel=5,
        )


def along_section(
    recording: Recording, section: Section, background: Medium
) -> tuple[Recording, str | None]:
    """The recording with components x along the section and y across it, and what was done.

    Files mean by x and y either the map's axes or in-line and cross-line. Where both are there,
    they are rotated, unless the waves show that they follow the line already. One alone is taken
    to be the one that the medium carries.
    """
    labels = [getattr(recording, f"{end}_component") for end in ENDS]
    flat = [set() if names is None else set(np.unique(names)) & {"x", "y"} for names in labels]
    if not section.turned or not any(flat):
        return recording, None
    turned = recording
    for end, names in zip(ENDS, flat, strict=True):
        if len(names) == 2:
            turned = _rotated(turned, end, section.frame)
        elif names:
            turned = _renamed(turned, end, str(min(names)), section, _carried(background))
    if all(len(names) < 2 for names in flat):
        way = "along" if _carried(background) == "x" else "across"
        return turned, f"the horizontal component is taken to point {way} the line"
    coupling, oblique = _coupling(recording), np.abs(section.direction).min() > 1e-6
    if coupling < 0.5 * _coupling(turned) or (oblique and not coupling):
        return recording, "the components x and y are taken to point along and across the line"
    return turned, "the components x and y are rotated to point along and across the line"


def _carried(medium: Medium) -> str:
    fields = next(iter(medium.system().quantities.values()))
    return "y" if all(name.endswith("y") for name in fields) else "x"


def _renamed(recording: Recording, end: str, old: str, section: Section, new: str) -> Recording:
    labels = getattr(recording, f"{end}_component")
    against = section.frame["xy".index(old), "xy".index(new)] < -(0.5**0.5)
    changes: dict[str, Any] = {f"{end}_component": np.where(labels == old, new, labels)}
    if against:
        changes["samples"] = recording.samples * np.where(labels == old, -1.0, 1.0)[:, None]
    return dataclasses.replace(recording, **changes)


def _rotated(recording: Recording, end: str, frame: np.ndarray) -> Recording:
    """With the pairs of components at one end rotated. A trace that lacks its mate is dead."""
    labels = getattr(recording, f"{end}_component")
    others = getattr(recording, f"{ENDS[1 - ENDS.index(end)]}_component")
    keys = [getattr(recording, f"{side}_{axis}").round(6) for side in ENDS for axis in "xyz"]
    keys += [] if others is None else [np.unique(others, return_inverse=True)[1]]
    keys += [recording._strains(side) for side in ENDS]
    group = np.unique(np.column_stack(keys), axis=0, return_inverse=True)[1].ravel()
    samples = recording.samples.astype(float)
    live = np.isfinite(samples).all(axis=1) & samples.any(axis=1)
    sums, copies = np.zeros((2, group.max() + 1, samples.shape[1])), np.zeros((2, group.max() + 1))
    for index, name in enumerate("xy"):
        chosen = live & (labels == name)
        np.add.at(sums[index], group[chosen], samples[chosen])
        np.add.at(copies[index], group[chosen], 1)
    absent, flat = recording.absent, np.isin(labels, ["x", "y"])
    gaps = np.zeros(sums.shape[1:], bool)
    np.logical_or.at(gaps, group[flat & live], absent[flat & live])
    absent[flat] = gaps[group[flat]]
    means = sums / np.maximum(copies, 1)[..., None]
    for name, weights in zip("xy", frame.T, strict=True):
        whole = np.asarray(copies[np.abs(weights) > 1e-6].all(axis=0))
        rotated = np.tensordot(weights, means, 1) * whole[:, None]
        samples[labels == name] = rotated[group[labels == name]]
    return dataclasses.replace(recording, samples=samples, recorded=~absent)


def _coupling(recording: Recording) -> float:
    """The energy between y and the other components, which is zero across a 2-D medium."""
    labels = [getattr(recording, f"{end}_component") for end in ENDS]
    fired, sensed = (np.zeros(1, bool) if names is None else names == "y" for names in labels)
    return float(np.nansum(recording.samples[fired != sensed].astype(float) ** 2))
