"""The line search on functions whose best length is known."""

import functools

import numpy as np
import pytest

from romwave.inverse.optimisers.line_search import line_search


def undamped(x):
    return 2 * x - x**2


@pytest.mark.parametrize(
    ("best", "first", "length", "solves"),
    [
        (2.0, 1.0, 1.7, 2),
        (1.0, 1.0, 1.0, 1),
        (0.5, 1.0, 0.5, 2),
        (0.39, 1.0, 0.39, 2),
        (0.25, 1.0, 0.25, 2),
        (0.1, 1.0, 0.1, 3),
        (0.55, 0.5, 0.5, 1),
        (1.0, 0.5, 0.85, 2),
    ],
)
def test_a_parabola_takes_no_more_solves_than_it_needs(best, first, length, solves):
    merit = functools.cache(lambda x: x**2 / best - 2 * x)
    assert line_search(merit, undamped, first) == pytest.approx((length, min(best, 1)))
    assert merit.cache_info().currsize - 1 == solves


def test_a_step_that_only_its_damping_holds_back_returns_to_its_whole_length():
    assert line_search(lambda x: -x, lambda x: x, 0.5) == (0.85, 1.0)
    assert line_search(lambda x: -x, lambda x: x, 1.0) == (1.0, 1.0)


def test_it_backs_away_from_where_the_objective_does_not_exist():
    def merit(x):
        return np.inf if x > 0.6 else (x - 0.2) ** 2 - 9 * (x > 0)

    assert line_search(merit, undamped, 1.0)[0] == 0.25


def test_a_step_uphill_is_not_taken():
    assert line_search(lambda x: x, undamped, 1.0)[0] == 0.0
