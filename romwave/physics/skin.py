"""Conductors whose skin is thinner than a cell, and how wrong that makes their echoes.

Such a conductor gets a warning if its echo would be 5 % wrong, and from 25 % is refused. A perfect
one needs no finer grid: data one cell from a plane of metal are within 1 to 7 % of an image
source's, at 7 points per shortest wavelength.
"""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from romwave._arrays import as_complex, concrete, is_traced
from romwave._checks import require
from romwave.grid.stencil import largest_near
from romwave.physics.electromagnetic import (
    LIGHT_SPEED,
    VACUUM_PERMEABILITY,
    VACUUM_PERMITTIVITY,
    Electromagnetic,
    least_metal,
)
from romwave.physics.medium import Medium

NOTED, REFUSED = 0.05, 0.25  # errors of a reflection coefficient
CAUSE = "it is no perfect conductor, and the grid does not resolve its skin"


def check_skins(medium: Medium, frequency: float) -> None:
    """Raise or warn about a conductor that is neither resolved nor perfect, if values are known."""
    if not isinstance(medium, Electromagnetic) or medium.conductivity is None or is_traced(medium):
        return
    with jax.ensure_compile_time_eval():
        known = jax.tree.map(lambda x: jnp.asarray(concrete(x)), medium)
        errors = np.asarray(_echo_errors(known, frequency))
    if errors.max() <= NOTED:
        return
    node = tuple(int(i) for i in np.unravel_index(errors.argmax(), errors.shape))
    sigma, mu = (np.asarray(x)[node] for x in (known.conductivity, known.permeability))
    skin = (np.pi * frequency * VACUUM_PERMEABILITY * mu * sigma) ** -0.5
    # A cell must be thinner than the skin, and too thin to count as a metal.
    spacing = min(skin / 2, 0.9 * medium.grid.spacing * least_metal(medium.grid) / sigma)
    message = (
        f"the conductor at node {node} ({sigma:.3g} S/m, permeability {mu:.3g}) would echo "
        f"{100 * errors.max():.0f} % wrongly at {frequency:.3g} Hz: {CAUSE}. A spacing of "
        f"{spacing:.2g} m resolves it. If it stands for a perfect one, raise its conductivity"
    )
    if errors.max() > REFUSED:
        raise ValueError(message)
    warnings.warn(message, stacklevel=5)


def with_sound_skins(medium: Medium, frequency: float) -> Medium:
    """A traced medium, with the refusal of `check_skins` once its values are known."""
    if not isinstance(medium, Electromagnetic) or medium.conductivity is None:
        return medium
    sound = ~jnp.any(_echo_errors(lax.stop_gradient(medium), frequency) > REFUSED)
    return require(medium, sound, f"a conductor would echo wrongly: {CAUSE}")


@jax.jit
def _echo_errors(medium: Electromagnetic, frequency: float) -> Float[Array, "*nodes"]:
    """At each conductor beside a dielectric, that of its reflection at normal incidence.

    A metal gets no impedance. Any other conductor gets that of half a cell of its own permeability
    in series, where it should be its neighbour's. A metal that slow waves would enter is all wrong.
    """
    assert medium.conductivity is not None
    omega, mu, epsilon = 2 * np.pi * frequency, medium.permeability, medium.permittivity
    loss, metal = medium.conductivity / (omega * VACUUM_PERMITTIVITY), medium._void()
    conducts = metal | (loss > epsilon)
    admittance, beside = (
        largest_near(jnp.where(conducts, 0, x), 1) for x in (jnp.sqrt(epsilon / mu), mu)
    )

    def echo(series: jax.Array) -> jax.Array:
        half_cell = omega * medium.grid.spacing / (2 * LIGHT_SPEED) * series
        square = as_complex(mu) / lax.complex(epsilon, -loss) - as_complex(half_cell**2)
        return 2 / (1 + jnp.sqrt(square) * as_complex(admittance))

    error = jnp.where(metal, 2 - echo(0 * mu), echo(mu) - echo(jnp.minimum(beside, mu)))
    entered = loss * mu * (omega * medium.grid.spacing / LIGHT_SPEED) ** 2 < 2  # by over a cell
    return jnp.where(metal & entered, 1, jnp.where(conducts, jnp.abs(error), 0))
