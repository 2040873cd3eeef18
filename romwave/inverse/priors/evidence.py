"""The evidence for a prior: how likely the data are, over all the media that it allows.

The misfit is taken as its Gauss-Newton model, with the matrix H. Each term of a prior is taken as
the quadratic that touches it, and their weighted matrices add up to P. With the errors' variance v,

    -2 log evidence = (misfit + weighted terms) / v + log det(H + P) - log det P

at the best medium. It is least where each weighted term equals v times the number of that term's
ways to vary which the data decide, tr(P_k (P^-1 - (H + P)^-1)). That is MacKay's rule.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from romwave._compilation import brief_jit
from romwave.inverse.parameters.neighbours import neighbours
from romwave.inverse.parameters.space import BasisSpace, Vector
from romwave.inverse.priors.base import Penalty
from romwave.inverse.priors.dense import Dense

ABSORBED = 0.5  # of the modelling error that is left: what the medium has taken up besides
WIDEST = 0.5  # the deviation of a parameter's mean logarithm, which no term on its jumps holds
ROUNDING = 1e-5  # of its diagonal, by which single precision can leave H indefinite
PROBES = 16  # random media from which the traces are estimated
USUALLY_DECIDED = 0.1  # the share of the unknowns that the data decide, until that is measured
FAITH = 4.0  # a term's usual weight counts as much as so many ways that the data decide


def slack(dtype: np.dtype) -> float:
    """The share by which a diagonal is raised, so that rounding leaves its matrix a factor."""
    return max(8 * float(np.finfo(dtype).eps), 1e-10)


class Linearised(NamedTuple):
    """A misfit round some unknowns, and the errors in it.

    Attributes:
        matrix, gradient: J^T J and J^T r.
        noise: The misfit that noise would leave in the true medium.
        samples: How many independent ones that noise has.
        dtype: That in which the matrix is factored.
    """

    unknowns: np.ndarray
    misfit: float
    matrix: np.ndarray
    gradient: np.ndarray
    noise: float
    samples: float
    dtype: np.dtype = np.dtype(float)

    def variance(self, decided: float) -> float:
        """`variance_of` its errors."""
        least = np.finfo(np.float32).eps ** 2 * np.trace(self.matrix)
        return max(variance_of(self.misfit, self.noise, self.samples, decided), least)


def variance_of(misfit: float, noise: float, samples: float, decided: float) -> float:
    """What the errors add to a misfit along each of the ways of a medium that the data decide.

    Noise is spread over all its samples. What is left beyond it is modelling error, which looks
    like waves, and so falls on those few ways.
    """
    return min(noise, 2 * misfit) / samples + ABSORBED * max(misfit - noise, 0) / max(decided, 1)


class Quadratic(NamedTuple):
    """A term round some unknowns: its matrix, half its gradient, and its value less its square."""

    matrix: Any
    gradient: np.ndarray
    excess: float = 0.0


class Term(NamedTuple):
    """One term of a prior, with its usual weight, and whether the data may change that."""

    at: Callable[[np.ndarray], Quadratic]
    weight: float
    learnt: bool = True


@brief_jit
def _touching(space: BasisSpace, penalty: Penalty, unknowns: Vector, probes: jax.Array) -> Any:
    residual, push = jax.linearize(lambda x: penalty.residual(space, x).ravel(), unknowns)
    pull = jax.linear_transpose(push, unknowns)
    products = jax.vmap(lambda x: pull(x)[0])(jnp.vstack([residual, jax.vmap(push)(probes)]))
    return products, penalty.value(space, unknowns), jnp.sum(residual**2)


def term_of(
    penalty: Penalty, space: BasisSpace, unknowns: np.ndarray, weigh: Callable[[float], float]
) -> Term:
    """A local penalty as a term, whose usual weight follows from its value at some unknowns."""
    (colours, others), size = neighbours(space), space.size
    probes = colours.astype(unknowns.dtype)
    rows = np.broadcast_to(np.arange(size), others.shape).ravel()

    def touching(point: np.ndarray) -> list[np.ndarray]:
        found = _touching(space, penalty, point.astype(unknowns.dtype), probes)  # pyright: ignore[reportArgumentType]
        return [np.asarray(x, float) for x in found]

    at_rest = np.subtract(*touching(0 * unknowns)[1:])

    def at(point: np.ndarray) -> Quadratic:
        products, value, square = touching(point)
        matrix = sparse.csr_array((products[1:].ravel(), (rows, others.ravel())), (size, size))
        return Quadratic(matrix, products[0], float(value - square - at_rest))

    return Term(at, weigh(float(touching(unknowns)[1])))


class Posterior(NamedTuple):
    """What a prior makes of the data.

    Attributes:
        unknowns: The best ones.
        factors: On each term's usual weight.
        score: -2 log evidence, but for a constant. The lower is the better.
        decided: How many ways to vary the data decide.
        variance: That of the errors.
        factor: That of H + P.
    """

    unknowns: np.ndarray
    factors: np.ndarray
    score: float
    decided: float
    variance: float
    factor: Any

    def samples(self, number: int) -> np.ndarray:
        """Random departures [unknown, sample] from the best unknowns."""
        normal = np.random.default_rng(0).standard_normal((len(self.unknowns), number))
        return self.variance**0.5 * self.factor.coloured(normal)


def posterior(
    data: Linearised,
    terms: Sequence[Term],
    rounds: int,
    begin: tuple[np.ndarray, Sequence[float], float | None],
) -> Posterior:
    """The best medium and weights, by some rounds of solving and of MacKay's rule.

    Args:
        begin: The first unknowns and factors; and how many ways the data decide, if that is to
            settle the variance, so that scores compare.
    """
    (point, factors, settled), size = begin, len(data.unknowns)
    decided = settled or USUALLY_DECIDED * size
    factors, variance = np.array(factors, float), data.variance(decided)
    usual, learnt = (np.array([getattr(t, name) for t in terms]) for name in ("weight", "learnt"))
    ridge, matrix, found = ROUNDING * np.diagonal(data.matrix), Dense(data.matrix), None
    moved = point - data.unknowns
    slope = data.gradient + matrix @ moved + ridge * moved
    for _ in range(rounds):
        variance = variance if settled else data.variance(decided)
        parts, weights = [term.at(point) for term in terms], usual * factors
        widest = variance / (WIDEST**2 * size)
        parts.append(Quadratic(sparse.eye_array(size, format="csr"), point))
        weights = np.append(weights, widest)
        summed: Any = sum(w * part.matrix for w, part in zip(weights, parts, strict=True))
        prior = _Banded(summed + sparse.diags_array(slack(data.dtype) * summed.diagonal()))
        pulled = weights @ np.array([part.gradient for part in parts])

        factor = matrix.factor_with(prior.matrix + sparse.diags_array(ridge), data.dtype)
        drawn = prior.samples(PROBES)
        both = factor.solve(np.c_[-slope - pulled, prior.matrix @ drawn])
        step, shown, mode = both[:, 0], drawn - both[:, 1:], -prior.solve(pulled)

        def cost(part: Quadratic, step: np.ndarray = step, mode: np.ndarray = mode) -> float:
            """Its value at the best medium, beyond that where the prior alone is greatest."""
            return part.excess + (2 * part.gradient + part.matrix @ (step + mode)) @ (step - mode)

        costs = weights * [cost(part) for part in parts] / variance
        ways = weights * [np.sum(drawn * (part.matrix @ shown)) / PROBES for part in parts]
        point, moved, decided = point + step, moved + step, max(float(ways.sum()), 1.0)
        slope = data.gradient + matrix @ moved + ridge * moved
        misfit = (data.gradient + slope) @ moved
        score = misfit / variance + costs.sum() + FAITH * np.sum(factors - 1 - np.log(factors))
        score += factor.log_determinant - prior.log_determinant
        gains = (ways[:-1].clip(0) + FAITH) / (costs[:-1].clip(0) + FAITH * factors)
        factors = np.where(learnt, factors * gains, factors)
        found = Posterior(point, factors, float(score), decided, variance, factor)
    assert found is not None
    return found


class _Banded:
    """The Cholesky factor of a prior's matrix, in an order that makes its band narrow."""

    def __init__(self, matrix: Any) -> None:
        self.matrix, self._order = matrix, reverse_cuthill_mckee(matrix.tocsr(), True)
        self._back = np.argsort(self._order)
        lower = sparse.tril(matrix[self._order][:, self._order], format="coo")
        band = np.zeros((np.max(lower.row - lower.col) + 1, len(self._order)), order="F")
        band[lower.row - lower.col, lower.col] = lower.data
        self._factor = linalg.cholesky_banded(band, True, True, check_finite=False)
        self.log_determinant = 2 * float(np.log(self._factor[0]).sum())

    def solve(self, right: np.ndarray) -> np.ndarray:
        return linalg.cho_solve_banded((self._factor, True), right[self._order])[self._back]

    def samples(self, number: int) -> np.ndarray:
        """Vectors whose covariance is the matrix's inverse."""
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (len(self._order), number))
        return linalg.lapack.dtbtrs(self._factor, signs, uplo="L", trans="T")[0][self._back]  # pyright: ignore[reportAttributeAccessIssue]
