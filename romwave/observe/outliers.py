"""Bad traces: those that stand out from their like, in a residual or against their reciprocal.

A trace that contradicts its reciprocal one is replaced by that. At each rung, FWI weighs a trace
down if it leaves nine times the energy that its like do. The ROM cannot do that, so a pair that is
bad in both directions can still mislead its rungs.
"""

import numpy as np
from scipy import ndimage

OUTLYING = 9.0  # times the usual energy; beyond it, a trace counts the less the more it leaves
CONTRADICTING = 30.0  # times the usual energy of a pair's difference; one of its traces is then bad
PEERS = 0.15  # the share of the traces that show what is usual for one
LEAST_PEERS = 9


def _over_usual(energies: np.ndarray, likeness: np.ndarray) -> np.ndarray:
    """Each energy over the median of all, or of those nearest in `likeness` if that is more."""
    order = np.flatnonzero(energies > 0)
    order, ratios = order[np.argsort(likeness[order], kind="stable")], np.zeros(len(energies))
    if len(order) >= LEAST_PEERS:
        width = max(LEAST_PEERS, round(PEERS * len(order)))
        usual = ndimage.median_filter(energies[order], width, mode="reflect")
        ratios[order] = energies[order] / np.maximum(usual, np.median(energies[order]))
    return ratios


def doubted_traces(left: np.ndarray, likeness: np.ndarray) -> tuple[tuple[int, float], ...]:
    """The numbers of the outlying traces, each with a factor on its weight.

    Args:
        left: The energy of each trace's residual, or zero if it does not count.
        likeness: A number that is close for traces which should fit alike, as their offset is.
    """
    ratios = _over_usual(left, likeness)
    return tuple((int(i), float(OUTLYING / ratios[i])) for i in np.flatnonzero(ratios > OUTLYING))


def factors_of(doubted: tuple[tuple[int, float], ...], traces: int) -> np.ndarray:
    """That factor for every trace."""
    factors = np.ones(traces)
    for index, factor in doubted:
        factors[index] = factor
    return factors


def by_reciprocity(matrices: np.ndarray, simulated: np.ndarray) -> tuple[np.ndarray, int]:
    """Matrices that should be symmetric, with each bad trace replaced by its reciprocal one.

    Of two that contradict each other, the bad one is farther from the start's `simulated` trace.
    Also returns how many were replaced.
    """
    gaps, left, sizes = (
        np.sum(np.asarray(x, float) ** 2, axis=0)
        for x in (matrices - matrices.mT, matrices - simulated, simulated)
    )
    ratios = _over_usual(gaps.ravel(), sizes.ravel()).reshape(gaps.shape)
    ratios[gaps < np.finfo(np.float32).eps * sizes] = 0
    bad = (np.maximum(ratios, ratios.T) > CONTRADICTING) & (left > left.T)
    return np.where(bad, matrices.mT, matrices), int(bad.sum())
