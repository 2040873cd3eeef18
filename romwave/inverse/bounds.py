"""Media between which the truth lies at nine nodes in ten.

An inversion's own prior is too sure of itself: where it has found no interface, it allows next to
none. So the bounds rest on a Gaussian prior on each parameter's differences, whose sizes the data
choose. They cover its spread under the data, broad changes with depth that leave no echo, and how
far its best medium lies from the result. Where the data say nothing, they are as wide as that
prior.

They come from the last Gauss-Newton matrix, or beyond 10,000 unknowns from that of a coarser basis.
Small deviations are halved and large ones raised, by factors that were set on random media.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from scipy import linalg, ndimage, sparse, special

from romwave._compilation import brief_jit
from romwave.inverse.parameters.space import BasisSpace, Lattice, Vector
from romwave.inverse.priors.base import Penalty
from romwave.inverse.priors.dense import Dense
from romwave.inverse.priors.evidence import (
    USUALLY_DECIDED,
    Linearised,
    Posterior,
    Quadratic,
    Term,
    posterior,
    term_of,
)
from romwave.inverse.priors.known import Known
from romwave.inverse.priors.links import Anchor, Link
from romwave.inverse.priors.variation import SPEEDS
from romwave.physics.medium import Medium, with_fields

REACH = float(special.ndtri(0.95))  # deviations to each side, which hold nine in ten
ROUNDS, SAMPLES = 4, 600  # the samples give a deviation within 3 %
CHANGE = 0.15  # of a parameter over a wavelength, until the data show more or less
LEAST_LOSS = 0.01  # the change of 1 / Q, or of the loss tangent, where the start has less
BROAD = 0.4  # that of a speed over a wavelength in depth, which is too gradual for an echo
# The next five were set on random media, for the share of the nodes that the bounds hold.
INTERFACE = 0.015  # a jump of the result beyond which the prior allows one as large again
SHARE = 0.5  # of a small deviation: blocky ground varies less between its interfaces
DOUBLED = 0.04  # a deviation that counts twice, since waves would then be out of phase
WIDEST = 0.25  # beyond which none is raised for that
APART = 2.0  # what the square of the distance between the two priors' media counts for

Parts = dict[str, tuple[Lattice, slice]]


@brief_jit
def bounds_of(
    space: BasisSpace, unknowns: Vector, broad: BasisSpace, deviations: Vector
) -> tuple[Medium, Medium]:
    """The low and the high medium round some unknowns, for the deviations of any basis."""
    fields, spreads = space.fields(unknowns), broad.fields(REACH * deviations)
    media = [
        space.from_fields({k: v + way * spreads[k] for k, v in fields.items()})
        for way in (0, -1, 1)
    ]
    values = {k: jnp.stack([medium.parameters[k] for medium in media]) for k in space.bounds}
    low, high = (
        with_fields(media[0], **{name: end(three, axis=0) for name, three in values.items()})
        for end in (jnp.min, jnp.max)
    )
    return low, high


def deviations_of(
    space: BasisSpace, data: Linearised, penalties: Sequence[Penalty], wavelength: float
) -> np.ndarray:
    """That of each unknown. Of the penalties, links, anchors and known values count."""
    # Single precision would hide how loosely the priors hold what the data do not see.
    parts, point, data = _parts(space), data.unknowns, data._replace(dtype=np.dtype(float))
    variance = data.variance(USUALLY_DECIDED * space.size)
    combinations = [{name: 1.0} for name in parts]
    for link in (item for item in penalties if isinstance(item, Link) and item._is_local(space)):
        combinations.append(
            {k: v for k, v in (link._exponents(space.start) or {}).items() if k in parts}
        )
    terms = [
        t for powers in combinations for t in _terms(space, powers, point, variance, wavelength)
    ]
    for item in (item for item in penalties if isinstance(item, Anchor)):  # it holds the mean
        held, part = np.zeros(space.size), parts[item.parameter][1]
        held[part] = 1 / (part.stop - part.start)
        terms.append(_gaussian(sparse.diags_array(held), variance / float(item.spread) ** 2, False))
    for item in (item for item in penalties if isinstance(item, Known)):  # they count as data
        known = term_of(item, space, point, lambda _: variance).at(point)
        matrix, gradient = (variance * x for x in (known.matrix.toarray(), known.gradient))
        data = data._replace(matrix=data.matrix + matrix, gradient=data.gradient + gradient)
    found = posterior(data, terms, ROUNDS, (point, [1.0] * len(terms), None))
    variances = np.mean(found.samples(SAMPLES) ** 2, axis=1) + APART * (found.unknowns - point) ** 2
    deviations = np.sqrt(variances + _of_broad_changes(parts, data, found, wavelength))
    deviations *= np.asarray(space.active()) if space.masks else 1
    for lattice, part in parts.values():
        own = deviations[part].reshape(lattice.shape)
        widths = [wavelength / 2 / spacing for spacing in lattice.spacings]
        around = np.minimum(ndimage.gaussian_filter(own, widths, mode="nearest"), own)
        raised = np.minimum(SHARE * own * (1 + around / DOUBLED), np.maximum(own, WIDEST))
        deviations[part] = raised.ravel()
    return deviations.astype(point.dtype)


def _parts(space: BasisSpace) -> Parts:
    """Each parameter's lattice, and its place among the unknowns."""
    parts, first = {}, 0
    for lattice in space.lattices:
        for name in lattice.names:
            parts[name] = lattice, slice(first, first := first + math.prod(lattice.shape))
    return parts


def _differences(lattice: Lattice, axis: int) -> Any:
    """From a lattice's coefficients to their differences along an axis, ties included."""
    size, (before, after) = lattice.shape[axis], map(int, lattice.tied[axis])
    own = sparse.csr_array(np.diff(np.eye(size + before + after, size, -before), axis=0))
    ahead, behind = (math.prod(x) for x in (lattice.shape[:axis], lattice.shape[axis + 1 :]))
    return sparse.kron(sparse.kron(sparse.eye_array(ahead), own), sparse.eye_array(behind))


def _terms(
    space: BasisSpace,
    powers: Mapping[str, float],
    point: np.ndarray,
    variance: float,
    wavelength: float,
) -> Iterator[Term]:
    """For each axis, the squared differences of a sum of some parameters on one lattice."""
    parts, name = _parts(space), next(iter(powers))
    lattice, change = parts[name][0], CHANGE
    if name in space.start._optional:
        change = max(space.mean_loss(name), LEAST_LOSS)
    summed = sum(
        power * sparse.eye_array(math.prod(lattice.shape), space.size, k=parts[key][1].start)
        for key, power in powers.items()
    )
    steps = np.array([x / wavelength if x < np.inf else 1.0 for x in lattice.spacings])
    for axis in (axis for axis, size in enumerate(lattice.shape) if size > 1):
        jumps = sparse.csr_array(_differences(lattice, axis) @ summed)
        loose = 1 + (jumps @ point * (3 if len(powers) > 1 else 1) / INTERFACE) ** 2
        matrix = jumps.T @ sparse.diags_array(1 / loose) @ jumps
        weight = variance * steps.prod() / (change * steps[axis]) ** 2
        yield _gaussian(matrix, weight, True)


def _gaussian(matrix: Any, weight: float, learnt: bool) -> Term:
    matrix = sparse.csr_array(matrix)
    return Term(lambda x: Quadratic(matrix, matrix @ x), weight, learnt)


def _of_broad_changes(
    parts: Parts, data: Linearised, found: Posterior, wavelength: float
) -> np.ndarray:
    """The variance that gradual steps of the speeds with depth add, as far as the data allow."""
    columns = []
    for lattice, part in (parts[name] for name in parts if name in SPEEDS):
        spacing = min(lattice.spacings[0] / wavelength, 1.0)
        depths = spacing * np.indices(lattice.shape)[0].ravel()
        for depth in np.arange(-0.25, depths.max(), 0.5):
            columns.append(np.zeros(len(data.unknowns)))
            columns[-1][part] = BROAD * 0.5**0.5 * special.expit(4 * (depths - depth))
    if not columns:
        return np.zeros(len(data.unknowns))
    heard = Dense(data.matrix) @ (steps := np.transpose(columns))
    unheard = steps - found.factor.solve(heard)
    powers, turns = linalg.eigh(heard.T @ unheard / found.variance)
    return (unheard @ turns) ** 2 @ (1 / (1 + powers.clip(0)))
