"""How far an estimate can be trusted, from its Gauss-Newton matrix."""

from typing import TYPE_CHECKING

import jax
import numpy as np
import scipy.linalg

from romwave.inverse.parameters.space import BasisSpace

if TYPE_CHECKING:
    import xarray


def resolution_maps(
    space: BasisSpace, normal: np.ndarray, regulariser: np.ndarray
) -> "xarray.Dataset":
    """Maps from the Gauss-Newton matrix H and the matrix K of damping and penalties.

    (H + K)^-1 H takes a true change of the unknowns to the recovered one, and (H + K)^-1 is their
    covariance, up to the noise's variance.
    """
    import xarray

    covariance = scipy.linalg.inv(normal + regulariser, assume_a="pos")
    resolved = np.einsum("ij,ji->i", covariance, normal)
    deviation = np.sqrt(np.diag(covariance))
    where = jax.tree.map(lambda x: np.asarray(x, int), space.coefficients(np.arange(space.size)))  # pyright: ignore[reportArgumentType]
    maps = {}
    for lattice in space.lattices:
        outside = np.asarray(lattice.expand(jax.numpy.ones(lattice.shape))) < 0.5
        for index, name in enumerate(lattice.names):
            found = {f"{name}_resolution": resolved[where[name]]}
            for other in lattice.names[index + 1 :]:
                a, b = where[name], where[other]
                found[f"{name}_{other}_correlation"] = covariance[a, b] / (
                    deviation[a] * deviation[b]
                )
            for key, values in found.items():
                maps[key] = np.where(outside, np.nan, lattice.expand(jax.numpy.asarray(values)))
    axes = tuple(space.start.grid.axes)
    variables = {key: (axes, values, {"units": "1"}) for key, values in maps.items()}
    return xarray.Dataset(variables, coords=space.start.to_xarray().coords)
