"""One stage of an inversion, as a function of the unknowns."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from romwave.inverse.objective import Objective, misfit
from romwave.inverse.penalties import Penalty
from romwave.inverse.space import Space, Vector
from romwave.physics.medium import Medium
from romwave.rom.gramians import Matrices
from romwave.solver.compute import Compute
from romwave.solver.plan import Padding
from romwave.solver.simulate import simulate_matrices
from romwave.survey.survey import Survey

# Noise that the unknowns can fit is about their share of the data; penalties must outweigh that.
NOISE_SHARE = 0.05


class Problem(eqx.Module):
    """An objective and penalties on a search space.

    Attributes:
        noise: The misfit that the data's noise would leave in the true medium.
    """

    space: Space
    objective: Objective
    penalties: tuple[Penalty, ...]
    noise: Float[Array, ""]
    padding: Padding = eqx.field(static=True)
    compute: Compute = eqx.field(static=True)

    @property
    def survey(self) -> Survey:
        """The survey, as far as this stage simulates it."""
        return self.objective.data.survey

    def matrices(self, unknowns: Vector) -> Matrices:
        """The simulated data."""
        matrices = simulate_matrices(
            medium_of(self.space, unknowns), self.survey, self.padding, self.compute
        )
        return matrices.astype(self.objective.data.matrices.dtype)

    def misfit(self, matrices: Matrices) -> float:
        """The objective for simulated data; infinite where it does not exist."""
        value = float(misfit(self.objective, matrices))
        return value if np.isfinite(value) else np.inf

    def explicable(self, misfit: float) -> float:
        """The part of a misfit that a better medium could remove, to weigh penalties by."""
        return max(misfit - float(self.noise), NOISE_SHARE * misfit, 0.0)

    def penalty_values(self, unknowns: Vector) -> np.ndarray:
        """The unweighted penalties."""
        return np.asarray(_penalty_values(self.space, self.penalties, unknowns))


@eqx.filter_jit
def medium_of(space: Space, unknowns: Vector) -> Medium:
    """`space.medium`, compiled."""
    return space.medium(unknowns)


@eqx.filter_jit
def _penalty_values(space: Space, penalties: tuple[Penalty, ...], unknowns: Vector) -> jax.Array:
    return jnp.array([penalty.value(space, unknowns) for penalty in penalties], dtype=float)
