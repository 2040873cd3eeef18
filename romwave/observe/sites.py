"""Where sources and receivers stand, and what they drive or sense."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from romwave.observe.amplitudes import field_roots
from romwave.physics.medium import Medium
from romwave.physics.voids import void_mask
from romwave.survey.sensors import Sensors

SAME_PLACE = 1e-3  # grid spacings


@dataclass(frozen=True)
class Sites:
    """Channels: positions as [site, grid axis], and a component's name for each."""

    positions: np.ndarray
    names: np.ndarray

    def __len__(self) -> int:
        return len(self.names)

    def __getitem__(self, index: np.ndarray) -> "Sites":
        return Sites(self.positions[index], self.names[index])

    def __add__(self, other: "Sites") -> "Sites":
        return Sites(np.r_[self.positions, other.positions], np.r_[self.names, other.names])

    def at(self, places: np.ndarray) -> "Sites":
        """Every component of these sites, at each of some other places."""
        names = np.unique(self.names)
        return Sites(np.repeat(places, len(names), axis=0), np.tile(names, len(places)))

    def distinct(self, spacing: float, by_place: bool = False) -> tuple["Sites", np.ndarray]:
        """Each once, by component and rising x or the other way round; and which each site is."""
        kinds = np.unique(self.names, return_inverse=True)[1]
        places = np.rint(self.positions[:, ::-1] / (SAME_PLACE * spacing))
        keys = np.c_[places, kinds] if by_place else np.c_[kinds, places]
        _, first, index = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        return self[first], index.ravel()

    def distances(self, others: "Sites") -> np.ndarray:
        """[site, other], which is infinite between two components."""
        apart = np.linalg.norm(self.positions[:, None] - others.positions[None], axis=-1)
        return np.where(self.names[:, None] == others.names, apart, np.inf)

    @property
    def points(self) -> np.ndarray:
        """The positions, with one more coordinate that puts the components far apart."""
        return np.c_[self.positions, 1e12 * np.unique(self.names, return_inverse=True)[1]]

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
        """Successive sites of one quantity."""
        known = components(medium)
        runs = itertools.groupby(range(len(self)), lambda i: known[self.names[i]][0])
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
        runs = self._runs(medium)
        return np.concatenate([field_roots(medium, x.fields(medium), x.positions) for x in runs])


def _sensors(sites: Sites, medium: Medium) -> Sensors:
    """Those of one quantity, with directions only if they need them."""
    known = components(medium)
    quantity, fields = known[sites.names[0]][0], [known[name][1] for name in sites.names]
    size = len(medium.system().quantities[quantity])
    places, direction = sites.positions[::size], None
    whole = fields == [*range(size)] * len(places)
    if not whole or not np.array_equal(np.repeat(places, size, axis=0), sites.positions):
        places, direction = sites.positions, np.eye(size)[fields]
    axes = dict(zip(medium.grid.axes, places.T, strict=True))
    return Sensors(
        x=axes["x"], z=axes["z"], y=axes.get("y"), quantity=quantity, direction=direction
    )


def components(medium: Medium) -> dict[str, tuple[str, int]]:
    """For each name that a recording may give, the quantity and which of its fields."""
    quantities = medium.system().quantities
    first, scalars = next(iter(quantities)), [q for q in quantities if len(quantities[q]) == 1]
    known = {name[-1]: (first, index) for index, name in enumerate(quantities[first])}
    # A recording has one name for a scalar, and a medium may call it otherwise.
    return known | ({"pressure": (scalars[0], 0)} if scalars else {})


def ends_of(measured: Any, medium: Medium, component: str | None) -> tuple[Sites, Sites]:
    """The source and the receiver of each trace of a recording or of spectra."""
    known, kind = components(medium), type(medium).__name__
    if component is not None and component not in known:
        raise ValueError(f"component must be one of {list(known)} in this {kind} medium")
    given = [getattr(measured, f"{end}_component", None) for end in ("source", "receiver")]
    stated = {str(name) for names in given if names is not None for name in np.unique(names)}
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
        if (names == "").any():
            raise ValueError(
                f"the recording does not say what its {end}s drive or sense, and their place "
                "does not show it: set component, of an Acquisition or of prepare_data, to one of "
                f"{list(known)}"
            )
        ends.append(Sites(positions, names))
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
    """Whether each site lies outside a medium's grid."""
    grid = medium.grid
    nodes = (sites.positions - grid.origin) / grid.spacing
    return np.asarray(((nodes < -1e-5) | (nodes > np.array(grid.shape) - 1 + 1e-5)).any(axis=1))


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
            raise ValueError(
                f"the {end} at {', '.join(f'{axis} = {value:g}' for axis, value in place)} m is "
                f"outside the grid ({beyond.sum()} such traces), "
                f"which spans {' and '.join(spans)} m. Enlarge the grid, or {remedy}"
            )
