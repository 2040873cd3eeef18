"""Where a fluid slips along a solid, or air lies on a dielectric."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np

from romwave._arrays import concrete
from romwave.grid.stencil import coefficients, largest_near
from romwave.physics.elastic import Elastic
from romwave.physics.electromagnetic import Electromagnetic
from romwave.physics.medium import Medium
from romwave.physics.voids import declared

AIR = 1.3  # the permittivity below which a node is air


def has_contacts(medium: Medium) -> bool:
    """False if the medium is known to hold no fluid beside a solid."""
    if not isinstance(medium, Elastic | Electromagnetic) or medium.slipless:
        return False
    if not isinstance(fluid := _fluid(medium), np.ndarray):
        return True
    if medium.may_have_voids() and isinstance(void := medium._void(), np.ndarray):
        fluid = fluid[~void]
    return bool(fluid.any() and not fluid.all())


def fluid_share(medium: Medium, axes: str) -> jax.Array:
    """The fluid's share of the matter, on the points between nodes along some axes."""
    assert isinstance(medium, Elastic | Electromagnetic)
    dtype = next(iter(medium.parameters.values())).dtype
    return medium._mean(jnp.asarray(_fluid(medium), dtype), axes)


def _fluid(medium: Elastic | Electromagnetic) -> jax.Array | np.ndarray:
    """True at its nodes, in NumPy if they are known. For light, the fluid is the air."""
    values = medium.s_speed if isinstance(medium, Elastic) else medium.permittivity
    values = values if (known := concrete(values)) is None else known
    return values == 0 if isinstance(medium, Elastic) else values < AIR


def without_contacts(medium: Medium) -> Medium:
    """The medium, declared to have no contact, so that none is compiled."""
    return declared(medium, "slipless")


def grips(medium: Medium) -> dict[tuple[str, str], jax.Array]:
    """For pairs of a dual and a primary field, the factors on the primary one in their coupling.

    A shear stress must not difference across the slip, so it gets no grip on the fluid. Its grip
    on the solid's outermost points is such that a solid which moves as a whole has no strain.
    """
    if not isinstance(medium, Elastic) or not has_contacts(medium):
        return {}
    weights, found = coefficients(medium.grid.order), {}
    for a, b in itertools.permutations(medium.grid.axes, 2):
        wet = jnp.floor(medium._wetness(a) + 0.1)
        beside = largest_near(wet, 1, medium.grid.axes.index(b))
        grip = (1 - wet) * (1 - beside * (1 - sum(weights) / weights[0]))
        found[f"shear_{''.join(sorted(a + b))}", f"velocity_{a}"] = grip
    return found
