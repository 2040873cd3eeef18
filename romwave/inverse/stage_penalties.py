"""The penalties that a stage asks for, where the user has given none."""

from romwave.inverse.parameters.bedding import Bedding, has_cells
from romwave.inverse.parameters.links import Anchor, Link
from romwave.inverse.parameters.penalties import STRENGTH, Penalty, TotalVariation
from romwave.inverse.parameters.space import Space
from romwave.inverse.parameters.variation import AdaptedVariation
from romwave.inverse.state import Stage, State

# Contrasts in tissue are a few per cent, so its rule yields sooner.
LINKS = {"gardner": (Link(),), "tissue": (Anchor(), Link("tissue", strength=0.3, tolerance=0.01))}
CLEAR = 0.1  # a relative jump that noise does not make, while the background is sought
CLEAR_IN_FWI = 0.03  # that afterwards, which shrinks a body's contrast less
BEDDING = 1.0  # the strength of the penalty along beds
ACROSS_BEDS = 0.6  # the share of its strength that total variation keeps beside it


def variation_of(stage: Stage, compacting: bool) -> tuple[Penalty, ...]:
    """A stage's total variation, if it has any."""
    strength = STRENGTH if stage.variation is None else stage.variation
    strength *= ACROSS_BEDS if stage.bedded else 1.0
    if not strength:
        return ()
    if not (stage.noisy or compacting):
        return (TotalVariation(strength=strength),)
    clear = (CLEAR_IN_FWI if stage.balanced else CLEAR) if stage.noisy else None
    return (AdaptedVariation(strength=strength, clear=clear, compacting=compacting),)


def bedding_of(state: State, space: Space, wavelength: float) -> tuple[Penalty, ...]:
    """The penalty along the beds of a state's medium, if its stage follows them."""
    follows = state.stage.bedded and has_cells(space)
    return (Bedding(space, state.unknowns, wavelength, BEDDING),) if follows else ()


def link_of(stage: Stage) -> tuple[Penalty, ...]:
    """A stage's link and what goes with it, if it has one."""
    return () if stage.link is None else LINKS[stage.link]
