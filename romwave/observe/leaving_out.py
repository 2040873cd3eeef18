"""Traces that an inversion does not use, so that they can judge its result.

Each goes with its reciprocal one. By default none are spared of fewer than 80 traces, or 8 for each
shot. To score them, wavelets and gains are fitted anew on all traces, for the result and for the
start.
"""

from typing import Any

import numpy as np

from romwave.observe.sites import Sites

USUAL_SHARE = 0.1
LEAST_TRACES = 80  # a smaller survey needs all of its own
LEAST_EACH = 8  # and so does one whose shots have fewer


def checked(given: Any) -> float | np.ndarray | None:
    """`Acquisition.left_out`, as a share or a mask."""
    values = np.asarray(given)
    if values.ndim == 1 and values.dtype == bool and not values.all():
        return values
    if given is not None and not (isinstance(given, float | int) and 0 <= given <= 0.5):
        raise ValueError(
            "left_out must be a share from 0 to 0.5, or True for some of the traces and False for "
            f"the rest, not {given!r:.80}"
        )
    return given


def _pairs(sources: Sites, receivers: Sites, spacing: float) -> np.ndarray:
    """A number for each trace, which its reciprocal one shares."""
    ends = (sources + receivers).distinct(spacing)[1].reshape(2, -1)
    return np.unique(np.sort(ends, axis=0), axis=1, return_inverse=True)[1].ravel()


def with_reciprocals(
    mask: np.ndarray, sources: Sites, receivers: Sites, spacing: float
) -> np.ndarray:
    """Some traces, and those that would give them away."""
    pairs = _pairs(sources, receivers, spacing)
    return np.isin(pairs, pairs[mask])


def at_random(share: float | None, sources: Sites, receivers: Sites, spacing: float) -> np.ndarray:
    """A share of the traces; by default what the survey can spare. It is always the same one."""
    pairs = _pairs(sources, receivers, spacing)
    if share is None:
        each = np.median(np.bincount(sources.distinct(spacing)[1]))
        share = USUAL_SHARE if len(pairs) >= LEAST_TRACES and each >= LEAST_EACH else 0.0
    order = np.random.default_rng(0).permutation(pairs.max() + 1)
    return order[pairs] < round(share * len(order))
