"""One stage of an inversion, as a function of the unknowns.

Noise is spread over all samples. What a medium leaves beyond it is modelling error, which looks
like waves, so half as much again is taken to lie on the few ways of the medium that the data
decide. The two give the variance against which priors are weighed and bounds are drawn.

A penalty would lock a far start. So its weight grows with the square of the share of the start's
misfit that is explained, from 2 %, or from 5 % for a near start in unknown ground.
"""

from dataclasses import dataclass

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from romwave._arrays import AnyArray, concrete
from romwave._compilation import brief_jit
from romwave.inverse.objectives.base import Objective
from romwave.inverse.parameters.space import Space, Vector
from romwave.inverse.priors.base import Penalty
from romwave.inverse.priors.evidence import USUALLY_DECIDED, variance_of
from romwave.physics.medium import Medium
from romwave.rom.gramians import Matrices
from romwave.solver.compute import Compute, agreed
from romwave.solver.contour import Contour
from romwave.solver.reciprocity import Sensitivity
from romwave.solver.sides import Surround
from romwave.solver.simulate import simulate_matrices
from romwave.survey.survey import Survey

# Noise that the unknowns can fit is about their share of the data; penalties must outweigh that.
NOISE_SHARE = 0.05
STAKE_POWER = 2  # of the share of the start's misfit that is explained, by which penalties count


class Problem(eqx.Module):
    """An objective and penalties on a search space.

    Attributes:
        space: From unknowns to media.
        objective: It takes the whole record's matrices, and looks at the first `num_steps`.
        penalties: What is added to the objective, each with a weight.
        noise: The misfit that the data's noise would leave in the true medium.
        num_steps: The window: how many time steps count.
        contour: That of those time steps.
        sides: The nodes that are added beyond open sides.
        compute: Precision, memory and devices.
        at_start: The start's misfit, if penalties are to grow with what the medium has gained.
        least_stake: What penalties are weighed by once the misfit is down to the noise.
        samples: How many independent ones the noise has in the window.
        first_share: How much they count before it has gained anything.
        smooth: Whether steps may be smoothed.
    """

    space: Space
    objective: Objective
    penalties: tuple[Penalty, ...]
    noise: Float[AnyArray, ""]
    num_steps: np.ndarray
    contour: Contour
    sides: Surround = eqx.field(static=True)
    compute: Compute = eqx.field(static=True)
    at_start: np.ndarray = eqx.field(default_factory=lambda: np.array(np.inf))
    least_stake: np.ndarray = eqx.field(default_factory=lambda: np.array(0.0))
    samples: np.ndarray = eqx.field(default_factory=lambda: np.array(1.0))
    first_share: np.ndarray = eqx.field(default_factory=lambda: np.array(0.0))
    smooth: bool = eqx.field(default=True, static=True)

    @property
    def survey(self) -> Survey:
        """The survey, with its whole record."""
        return self.objective.data.survey

    def matrices(self, unknowns: Vector) -> Matrices:
        """The simulated data; zero after the last time step that counts."""
        medium = medium_of(self.space, unknowns)
        return self.cast(
            simulate_matrices(medium, self.survey, self.sides, self.compute, self.contour)
        )

    def cast(self, matrices: Matrices) -> Matrices:
        """Matrices in the precision of the observed ones."""
        return matrices.astype(self.objective.data.matrices.dtype)

    def value(self, unknowns: Vector) -> Float[jax.Array, ""]:
        """The objective without penalties. JAX's transformations go through it."""
        return self.objective.misfit(self.matrices(unknowns))

    def misfit(self, matrices: Matrices) -> float:
        """The objective for simulated data; infinite where it does not exist."""
        value = agreed(float(self.objective._value(matrices)), self.compute)
        return value if np.isfinite(value) else np.inf

    def explicable(self, misfit: float) -> float:
        """The part of a misfit that a better medium could remove."""
        return max(misfit - float(self.noise), NOISE_SHARE * misfit, 0.0)

    def variance(self, misfit: float) -> float:
        """About what one standard deviation of noise and modelling error adds to a misfit."""
        decided = USUALLY_DECIDED * self.space.size
        return variance_of(misfit, float(self.noise), float(self.samples), decided)

    def full_stake(self, misfit: float) -> float:
        """What penalties are weighed by, once the medium explains all that the start left."""
        return max(self.explicable(misfit), min(misfit, float(self.least_stake)))

    def stake(self, misfit: float) -> float:
        """What penalties are weighed by. They would lock a far start, so they begin weak."""
        wanted = self.full_stake(misfit)
        if not np.isfinite(self.at_start) or not misfit:
            return wanted
        explained = 1 - self.explicable(misfit) / max(self.explicable(float(self.at_start)), 1e-300)
        return wanted * max(max(explained, 0.0) ** STAKE_POWER, float(self.first_share))

    def penalty_values(self, unknowns: Vector) -> np.ndarray:
        """The unweighted penalties."""
        return agreed(
            np.asarray(_penalty_values(self.space, self.penalties, unknowns)), self.compute
        )


@dataclass
class Solved:
    """The simulation of some unknowns, with its waves if they were kept."""

    matrices: Matrices
    waves: Sensitivity | None = None
    _misfit: tuple[Objective, float] | None = None

    def take_waves(self) -> Sensitivity | None:
        """The waves, which are large, and so are handed out only once."""
        waves, self.waves = self.waves, None
        return waves

    def misfit(self, problem: Problem) -> float:
        """`problem.misfit`, worked out once. Traced matrices give a traced value."""
        if concrete(self.matrices) is None:
            return problem.objective._value(self.matrices)  # pyright: ignore[reportReturnType]
        if self._misfit is None or self._misfit[0] is not problem.objective:
            self._misfit = problem.objective, problem.misfit(self.matrices)
        return self._misfit[1]


@brief_jit
def medium_of(space: Space, unknowns: Vector) -> Medium:
    """`space.medium`, compiled."""
    return space.medium(unknowns)


@brief_jit
def _penalty_values(space: Space, penalties: tuple[Penalty, ...], unknowns: Vector) -> jax.Array:
    return jnp.array([penalty.value(space, unknowns) for penalty in penalties], dtype=float)
