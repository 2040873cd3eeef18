"""The line search on functions whose best length is known."""

import functools

import numpy as np
import pytest

from romwave.inverse.optimisers.gauss_newton import _line_search


@pytest.mark.parametrize(
    ("best", "length", "solves"),
    [(2.0, 1.7, 2), (1.0, 1.0, 1), (0.5, 0.5, 2), (0.39, 0.5, 3), (0.25, 0.25, 3)],
)
def test_a_parabola_takes_no_more_solves_than_it_needs(best, length, solves):
    merit = functools.cache(lambda x: x**2 / best - 2 * x)
    assert _line_search(merit, 1.0) == length
    assert merit.cache_info().currsize - 1 == solves


def test_it_backs_away_from_where_the_objective_does_not_exist():
    assert _line_search(lambda x: np.inf if x > 0.6 else (x - 0.2) ** 2 - 9 * (x > 0), 1.0) == 0.25


def test_a_step_uphill_is_not_taken():
    assert _line_search(lambda x: x, 1.0) == 0.0
