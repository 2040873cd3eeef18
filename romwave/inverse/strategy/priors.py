"""The penalties that a stage asks for, where the user has given none."""

from romwave.inverse.parameters.links import Link
from romwave.inverse.parameters.penalties import STRENGTH, Penalty, TotalVariation
from romwave.inverse.parameters.variation import AdaptedVariation
from romwave.inverse.state import Stage

# Contrasts in tissue are a few per cent, so its rule yields sooner.
LINKS = {"gardner": Link(), "tissue": Link("tissue", strength=0.3, tolerance=0.01)}
CLEAR = 0.1  # a relative jump that noise does not make


def variation_of(stage: Stage, compacting: bool) -> tuple[Penalty, ...]:
    """A stage's total variation, if it has any."""
    strength = STRENGTH if stage.variation is None else stage.variation
    if not strength:
        return ()
    if not (stage.noisy or compacting):
        return (TotalVariation(strength=strength),)
    clear = CLEAR if stage.noisy else None
    return (AdaptedVariation(strength=strength, clear=clear, compacting=compacting),)


def link_of(stage: Stage) -> tuple[Penalty, ...]:
    """A stage's link, if it has one."""
    return () if stage.link is None else (LINKS[stage.link],)
