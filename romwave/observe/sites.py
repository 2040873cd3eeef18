"""Where sources and receivers stand, and what they drive or sense."""

import functools
import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from romwave.observe.amplitudes import field_roots
from romwave.physics.medium import Medium
from romwave.physics.voids import void_mask
from romwave.survey.sensors import Sensors
from romwave.survey.strains import STRAINS, forms_of, in_space, stacked_tables, unit_moments

SAME_PLACE = 1e-3  # grid spacings
IN_PLANE = 0.1  # the share of a strain that a 2-D grid must hold, or it does not carry it


@dataclass(frozen=True)
class Sites:
    """Channels: positions as [site, grid axis], and a component's name for each.

    Attributes:
        moment, gauge: As for `Sensors`, and zero at the sites of other components.
    """

    positions: np.ndarray
    names: np.ndarray
    moment: np.ndarray | None = None
    gauge: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.names)

    def __getitem__(self, index: np.ndarray) -> "Sites":
        tables = (x if x is None else x[index] for x in (self.moment, self.gauge))
        return Sites(self.positions[index], self.names[index], *tables)

    def __add__(self, other: "Sites") -> "Sites":
        counts = len(self), len(other)
        tables = (stacked_tables([getattr(x, k) for x in (self, other)], counts) for k in STRAINS)
        positions, names = np.r_[self.positions, other.positions], np.r_[self.names, other.names]
        return Sites(positions, names, *tables)

    @functools.cached_property
    def forms(self) -> np.ndarray:
        """What tells moments and gauges apart. Only sites of one name and form sense alike."""
        return forms_of(self.moment, self.gauge, len(self))

    def alike(self, others: "Sites") -> np.ndarray:
        """[site, other], whether they would sense the same at one place."""
        return (self.names[:, None] == others.names) & (self.forms[:, None] == others.forms)

    @property
    def strains(self) -> np.ndarray:
        """Whether each is a moment tensor or a fibre's channel."""
        return np.isin(self.names, list(STRAINS.values()))

    @property
    def taps(self) -> np.ndarray:
        """[site, tap, grid axis]: the corners of each one's gauge, or else its position."""
        return self.positions[:, None] + (0 if self.gauge is None else self.gauge[..., ::-1])

    @property
    def reach(self) -> np.ndarray:
        """The metres from each to the farthest of its taps."""
        return np.linalg.norm(self.taps - self.positions[:, None], axis=2).max(axis=1)

    def at(self, places: np.ndarray) -> "Sites":
        """Every component of these sites, at each of some other places."""
        names = np.unique(self.names)
        return Sites(np.repeat(places, len(names), axis=0), np.tile(names, len(places)))

    def distinct(self, spacing: float, by_place: bool = False) -> tuple["Sites", np.ndarray]:
        """Each once, by component and rising x or the other way round; and which each site is."""
        kinds = np.unique(self.names, return_inverse=True)[1]
        places = np.rint(self.positions[:, ::-1] / (SAME_PLACE * spacing))
        keys = np.c_[places, kinds] if by_place else np.c_[kinds, places]
        keys = np.c_[keys, np.unique(self.forms, return_inverse=True)[1]]
        _, first, index = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        return self[first], index.ravel()

    def distances(self, others: "Sites") -> np.ndarray:
        """[site, other], which is infinite between two components."""
        apart = np.linalg.norm(self.positions[:, None] - others.positions[None], axis=-1)
        return np.where(self.alike(others), apart, np.inf)

    @property
    def points(self) -> np.ndarray:
        """The positions, with one more coordinate that puts those far apart that are not alike."""
        names, forms = (np.unique(x, return_inverse=True)[1] for x in (self.names, self.forms))
        return np.c_[self.positions, 1e12 * (names * (forms.max() + 1) + forms)]

    def thinned(self, gap: float) -> np.ndarray:
        """For each site, the one that stands for it. Those that do are at least a gap apart."""
        points, owners = self.points, np.full(len(self), -1)
        tree = KDTree(points)
        for index in range(len(self)):
            if owners[index] < 0:
                owners[tree.query_ball_point(points[index], gap * (1 - 1e-12))] = index
        chosen = np.unique(owners)
        return chosen[KDTree(points[chosen]).query(points)[1]]

    @property
    def spacing(self) -> float:
        """The usual distance from one place to the next."""
        places = np.unique(self.positions, axis=0)
        return float(np.median(np.asarray(KDTree(places).query(places, 2)[0])[:, 1]))

    def _runs(self, medium: Medium) -> list["Sites"]:
        """Successive sites of one quantity, or of one kind of strain."""
        kinds = {name: quantity for name, (quantity, _) in components(medium).items()}
        runs = itertools.groupby(range(len(self)), lambda i: kinds.get(x := self.names[i], x))
        return [self[np.array(list(run))] for _, run in runs]

    def fields(self, medium: Medium) -> list[str]:
        """The medium's field that each drives or senses."""
        known, quantities = components(medium), medium.system().quantities
        return [quantities[known[name][0]][known[name][1]] for name in self.names]

    def sensors(self, medium: Medium) -> list[Sensors]:
        """Sets of sensors that have these channels in this order."""
        return [_sensors(run, medium) for run in self._runs(medium)]

    def roots(self, medium: Medium) -> np.ndarray:
        """What turns each site's energy-scaled field into the physical one."""
        return np.concatenate([_roots(run, medium) for run in self._runs(medium)])


def _roots(sites: Sites, medium: Medium) -> np.ndarray:
    """Strains are simulated in SI units, and each moment with a norm of one."""
    if not sites.strains[0]:
        return field_roots(medium, sites.fields(medium), sites.positions)
    if sites.moment is None or not sites.moment.any():
        return np.ones(len(sites))
    return np.linalg.norm(sites.moment, axis=(1, 2))


def _sensors(sites: Sites, medium: Medium) -> Sensors:
    """Those of one quantity, with directions only if they need them."""

    def sensors(places: np.ndarray, **options: Any) -> Sensors:
        axes = dict(zip(medium.grid.axes, places.T, strict=True))
        return Sensors(x=axes["x"], z=axes["z"], y=axes.get("y"), **options)

    if sites.moment is not None and sites.moment.any():
        return sensors(sites.positions, moment=unit_moments(sites.moment))
    if sites.strains[0]:
        return sensors(sites.positions, gauge=sites.gauge)
    known = components(medium)
    quantity, fields = known[sites.names[0]][0], [known[name][1] for name in sites.names]
    size = len(medium.system().quantities[quantity])
    places, direction = sites.positions[::size], None
    whole = fields == [*range(size)] * len(places)
    if not whole or not np.array_equal(np.repeat(places, size, axis=0), sites.positions):
        places, direction = sites.positions, np.eye(size)[fields]
    return sensors(places, quantity=quantity, direction=direction)


def components(medium: Medium) -> dict[str, tuple[str, int]]:
    """For each name that a recording may give, the quantity and which of its fields."""
    quantities = medium.system().quantities
    first, scalars = next(iter(quantities)), [q for q in quantities if len(quantities[q]) == 1]
    known = {name[-1]: (first, index) for index, name in enumerate(quantities[first])}
    # A recording has one name for a scalar, and a medium may call it otherwise.
    return known | ({"pressure": (scalars[0], 0)} if scalars else {})


def carried_by(medium: Medium) -> list[str]:
    """The names of its `components`, and those of strains if it has a velocity along each axis."""
    moves = len(medium.system().quantities.get("velocity", ())) == len(medium.grid.shape)
    return [*components(medium), *(STRAINS.values() if moves else ())]


def _strains_in(measured: Any, end: str, names: np.ndarray, medium: Medium) -> list[Any]:
    """The names, the moments and the gauges on a grid. A strain across a 2-D one is named so."""
    found = []
    for table in STRAINS:
        if (tables := getattr(measured, f"{end}_{table}", None)) is not None:
            whole = tables = in_space(tables, table == "moment")
            if len(medium.grid.shape) == 2:
                tables = whole[:, ::2, ::2] if table == "moment" else whole[..., ::2]
                kept, had = (np.linalg.norm(x, axis=(1, 2)) for x in (tables, whole))
                across = kept < IN_PLANE ** (1 if table == "moment" else 0.5) * had
                names = np.where(across, "across", names)
        found.append(tables)
    return [names, *found]


def ends_of(measured: Any, medium: Medium, component: str | None) -> tuple[Sites, Sites]:
    """The source and the receiver of each trace of a recording or of spectra."""
    known, kind = components(medium), type(medium).__name__
    if component is not None and component not in known:
        raise ValueError(f"component must be one of {list(known)} in this {kind} medium")
    given = [getattr(measured, f"{end}_component", None) for end in ("source", "receiver")]
    stated = {str(name) for names in given if names is not None for name in np.unique(names)}
    strains = stated & set(STRAINS.values())
    stated -= strains
    # In a solid, a source that is not described is more likely a force than an explosion.
    scalar = len(medium.system().primary) == 1 or not stated
    usual = (
        "pressure" if scalar and "pressure" in known else min(stated) if len(stated) == 1 else None
    )
    ends = []
    for end, names in zip(("source", "receiver"), given, strict=True):
        positions = np.column_stack([getattr(measured, f"{end}_{a}") for a in medium.grid.axes])
        if names is None:
            names = np.full(len(positions), component or usual or "")
            if component is None and usual != "pressure":
                fluid, solid = _matter_round(positions, medium)
                names = np.where(fluid, np.where(solid, "", "pressure"), names)
            elif component is None and _on_the_ground(positions, medium):
                names = np.full(len(positions), "z")
            elif component is None and strains:  # nothing says that the other end is a pressure
                names = np.where(_matter_round(positions, medium)[1], "", names)
        if (names == "").any():
            raise ValueError(
                f"the recording does not say what its {end}s drive or sense, and their place "
                "does not show it: set component, of an Acquisition or of prepare_data, to one of "
                f"{list(known)}"
            )
        ends.append(Sites(positions, *_strains_in(measured, end, names, medium)))
    return ends[0], ends[1]


def _on_the_ground(positions: np.ndarray, medium: Medium) -> bool:
    """Whether all stand on a solid's free top, where a hammer and geophones do."""
    grid = medium.grid
    on_top = np.all(positions[:, 0] - grid.origin[0] < grid.spacing / 2)
    free = dict(medium.walls)["top"] == "free"
    return bool(free and on_top and not _matter_round(positions, medium)[0].any())


def _matter_round(positions: np.ndarray, medium: Medium) -> tuple[np.ndarray, np.ndarray]:
    """Whether the cell of each position has a corner in a fluid, and whether one in a solid."""
    grid, (slow, fast) = medium.grid, medium.speeds()
    fluid = np.asarray(slow == fast) & ("pressure" in medium.system().quantities)
    fluid, matter = np.broadcast_to(fluid, grid.shape), ~np.asarray(void_mask(medium))
    place = np.clip((positions - grid.origin) / grid.spacing, 0, np.array(grid.shape) - 1).round(5)
    sides = np.stack([np.floor(place.T), np.ceil(place.T)], axis=1).astype(int)
    corners = tuple(np.stack(list(itertools.product(*sides)), axis=1))
    wet, dry = (np.asarray((matter & kind)[corners].any(axis=0)) for kind in (fluid, ~fluid))
    return wet, dry


def outside(sites: Sites, medium: Medium) -> np.ndarray:
    """Whether each site, or a part of its gauge, lies outside a medium's grid."""
    grid = medium.grid
    nodes = (sites.taps - grid.origin) / grid.spacing
    return np.asarray(((nodes < -1e-5) | (nodes > np.array(grid.shape) - 1 + 1e-5)).any((1, 2)))


def check_inside(
    sources: Sites, receivers: Sites, medium: Medium, remedy: str = "leave those traces out"
) -> None:
    """Refuse sites outside the grid."""
    grid = medium.grid
    for end, sites in (("source", sources), ("receiver", receivers)):
        if (beyond := outside(sites, medium)).any():
            place = zip(grid.axes[::-1], sites.positions[beyond][0, ::-1], strict=True)
            spans = (
                f"{a} = {grid.coordinates(a)[0]:g} to {grid.coordinates(a)[-1]:g}"
                for a in grid.axes[::-1]
            )
            what = f"gauge of the {end}" if sites.reach[beyond][0] else end
            raise ValueError(
                f"the {what} at {', '.join(f'{axis} = {value:g}' for axis, value in place)} m is "
                f"outside the grid ({beyond.sum()} such traces), "
                f"which spans {' and '.join(spans)} m. Enlarge the grid, or {remedy}"
            )
