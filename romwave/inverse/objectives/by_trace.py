"""The objectives that cure cycle skipping by comparing each trace in another way."""

from typing import ClassVar

import jax
import jax.numpy as jnp

from romwave._arrays import inverse_where_positive, power_of_two
from romwave.inverse.objectives import comparisons
from romwave.inverse.objectives.base import Objective, distinct_entries
from romwave.rom.gramians import Matrices

FAINT = 1e-3  # of the median energy; a trace with less is not raised to the size of the others


class TraceObjective(Objective):
    """The entries of the data matrices, compared as traces.

    Attributes:
        compare: From the simulated and the observed traces to the residual.
        normalises: Whether that ignores a simulated trace's size. All traces then count alike.
    """

    compare: ClassVar[staticmethod]
    normalises: ClassVar[bool] = True

    def residual(self, matrices: Matrices) -> jax.Array:
        ours, theirs = (distinct_entries(x, self.data) for x in (matrices, self.data.matrices))
        if self.normalises:
            unit = power_of_two(theirs)
            energies = jnp.sum((theirs / unit) ** 2, axis=0, keepdims=True)
            weights = inverse_where_positive(energies + FAINT * jnp.median(energies), 0.5)
            ours, theirs = ours / unit * weights, theirs / unit * weights
        return self.compare(ours, theirs)


class EnvelopeObjective(TraceObjective):
    """The squared misfit of the traces' envelopes, which has wider basins than that of the traces.

    It is blind to polarity, so follow it by FWI: `objective=["envelope", "fwi"]`.

    Args:
        data: The observed ones.
    """

    compare = staticmethod(comparisons.envelopes)
    normalises = False


class CorrelationObjective(TraceObjective):
    """Twice the sum over traces of one less their normalised correlation at zero lag.

    It ignores each trace's size, but skips cycles where FWI does.

    Args:
        data: The observed ones.
    """

    compare = staticmethod(comparisons.correlations)


class TransportObjective(TraceObjective):
    """Optimal transport: the squared Wasserstein distance between traces, for each sign apart.

    It grows with a delay of any length. Time counts in radians of the data's mean frequency.

    Args:
        data: The observed ones.
    """

    compare = staticmethod(comparisons.transports)


class AwiObjective(TraceObjective):
    """Adaptive waveform inversion: the mean squared lag of the filter that matches two traces.

    A pure delay gives its square, in radians of the data's mean frequency. The filter of a perfect
    match is taken out, so that the misfit vanishes there whatever the band.

    One filter for a whole trace cannot delay an echo and keep the direct wave, which makes local
    minima.

    Args:
        data: The observed ones.
    """

    compare = staticmethod(comparisons.matching_filters)
