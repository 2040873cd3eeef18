"""Which priors a medium calls for. No other room knows of sediments or tissue."""

from collections.abc import Sequence

import numpy as np

from romwave.inverse.parameters.space import Space, Vector
from romwave.inverse.priors.base import STRENGTH, Penalty
from romwave.inverse.priors.bedding import Bedding, has_cells, layering
from romwave.inverse.priors.links import Anchor, Link, is_sediment, is_tissue
from romwave.inverse.priors.variation import Compaction, TotalVariation, lacks_trend
from romwave.observe.aperture import Geometry
from romwave.physics.medium import Medium

ULTRASOUND = 2e4  # Hz, above which a medium like water is taken for tissue
FIRM = 0.65  # total variation on a fine basis without Gardner's rule, against modelling error
LAYERED = 0.8  # how parallel interfaces must be; beds reach 0.9 or more, and bodies about 0.5
ACROSS_BEDS = 0.6  # the share of its strength that total variation keeps beside `Bedding`
DENSITY, NEAR, LOSS = 0.05, 0.1, 0.3  # how far off are the density, a near start, and its loss
GARDNER = Link()
# Contrasts in tissue are a few per cent, so its rule yields sooner.
TISSUE = (Anchor(), Link("tissue", strength=0.3, tolerance=0.01))
POISSON = Link({"s_speed": 1, "p_speed": -1})


def links_for(medium: Medium, inverted: Sequence[str], frequency: float) -> tuple[Penalty, ...]:
    """What holds the parameters that the data hardly see, in the material that a medium is like."""
    links = (POISSON,) if {"s_speed", "p_speed"} <= set(inverted) else ()
    if "density" not in inverted or not {"speed", "p_speed"} & set(inverted):
        return links
    if frequency > ULTRASOUND and is_tissue(medium):
        return *links, *TISSUE
    return (*links, GARDNER) if is_sediment(medium) else links


def anchors_for(space: Space, near: bool) -> tuple[Penalty, ...]:
    """For traces from unknown ground, whose gains hide the density's size.

    Args:
        near: Whether the start is in phase with them, so that its other values are worth keeping.
    """

    def spread(name: str) -> float:
        if name == "density" or not near:
            return DENSITY if name == "density" else 0.0
        if name not in space.start._optional:
            return NEAR
        values = np.asarray(space.start.parameters[name])
        return LOSS * float(
            np.mean(1 / values if name == "quality" else values / space.scales[name])
        )

    return tuple(Anchor(name, spread=spread(name)) for name in sorted(space.bounds) if spread(name))


def bedding_for(space: Space, unknowns: Vector, layout: Geometry) -> tuple[Penalty, ...]:
    """The penalty along the beds, if the medium of some unknowns is layered."""
    layered = has_cells(space) and layering(space, unknowns, layout.wavelength) > LAYERED
    return (Bedding(radius=layout.wavelength),) if layered else ()


def adapted(
    given: TotalVariation,
    others: Sequence[Penalty],
    start: Medium,
    layout: Geometry,
    share: float | None,
    clear: float | None,
) -> TotalVariation:
    """Total variation, with what the user has left at its default chosen to suit other priors.

    Args:
        share: Of the usual strength, or None on a fine basis, which has more room for errors.
        clear: The relative jump that noise does not make.
    """
    sediment, strength = GARDNER in others, given.strength
    if strength == STRENGTH and given.weight is None:
        strength = STRENGTH * share if share else STRENGTH if sediment else FIRM
        strength *= ACROSS_BEDS if any(isinstance(item, Bedding) for item in others) else 1
    kind = Compaction if sediment and layout.normal == 0 and lacks_trend(start) else TotalVariation
    return kind(**vars(given) | {"strength": strength, "clear": given.clear or clear})
