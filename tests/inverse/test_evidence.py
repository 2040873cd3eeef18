"""The choice of a prior and the bounds, on linear problems whose answers are known."""

import numpy as np
import pytest
from quick import quick_compilation  # noqa: F401
from scipy import ndimage, sparse, stats

import romwave as rw
from romwave.inverse.bounds import bounds_of, deviations_of
from romwave.inverse.parameters.building import build_space
from romwave.inverse.priors.base import for_step
from romwave.inverse.priors.choosing import Choice, Menu, chosen, stated
from romwave.inverse.priors.evidence import WIDEST, Linearised, Quadratic, Term, posterior

START = rw.Acoustic(rw.Grid((18, 16), 20.0, order=2), 1500.0, 1000.0)
SURVEY = rw.Survey(rw.Sensors(x=np.array([40.0, 260.0]), z=0.0), rw.RickerPulse(6.0), 20)
SPACE = build_space(START, SURVEY, rw.Pixels(), {"z": (40, None)}, (), None)[0]
Z, X = np.indices(SPACE.lattices[0].shape)
BEDS = 0.08 * sum(depth < Z - 0.1 * X for depth in (2.5, 6.5, 10.5))


def observed(jacobian, truth, deviation):
    """The misfit round zero of noisy linear data, the data, and their noise's energy."""
    data = jacobian @ truth + deviation * np.random.default_rng(1).normal(size=len(jacobian))
    matrix, noise = jacobian.T @ jacobian, deviation**2 * len(data)
    point = np.linalg.solve(matrix + deviation**2 * 400 * np.eye(len(truth)), jacobian.T @ data)
    left = jacobian @ point - data
    return Linearised(point, noise, matrix, jacobian.T @ left, noise, len(data)), data


def blurring(rows=slice(None)):
    """Sees each parameter through a blur, in some rows of the lattice."""
    units = np.eye(Z.size).reshape(-1, *Z.shape)
    seen = ndimage.gaussian_filter(units, 1.0, mode="nearest", axes=(1, 2))[:, rows]
    return np.kron(np.eye(2), seen.reshape(Z.size, -1).T)


def walk(size):
    matrix = sparse.csr_array(np.diff(np.eye(size), axis=0).T @ np.diff(np.eye(size), axis=0))
    return lambda x: Quadratic(matrix, matrix @ x), matrix.toarray()


def bounds(linear, penalties, wavelength):
    deviations = deviations_of(SPACE, linear, penalties, wavelength)
    return bounds_of(SPACE, linear.unknowns, SPACE, deviations)


def test_the_score_is_the_gaussian_s_own_density():
    random, (at, matrix) = np.random.default_rng(0), walk(30)
    jacobian = random.normal(size=(12, 30))
    linear, data = observed(jacobian, 0.02 * np.cumsum(random.normal(size=30)), 0.05)
    scores, wanted = [], []
    for weight in (0.5, 20.0):
        found = posterior(linear, [Term(at, weight, False)], 1, (linear.unknowns, [1.0], 5.0))
        covariance = np.linalg.inv(weight * matrix / 0.05**2 + np.eye(30) / (30 * WIDEST**2))
        of_data = jacobian @ covariance @ jacobian.T + 0.05**2 * np.eye(12)
        best = covariance @ jacobian.T @ np.linalg.solve(of_data, data)
        np.testing.assert_allclose(found.unknowns, best, atol=1e-4)
        scores.append(found.score)
        wanted.append(-2 * stats.multivariate_normal(cov=of_data).logpdf(data))
    assert np.diff(scores) == pytest.approx(np.diff(wanted), abs=0.02)


@pytest.mark.parametrize("step", [0.01, 0.04])
def test_the_weight_becomes_that_of_the_walk_that_made_the_data(step):
    truth = step * np.cumsum(np.random.default_rng(0).normal(size=400))
    linear, _ = observed(np.eye(400), truth - truth.mean(), 0.02)
    found = posterior(linear, [Term(walk(400)[0], 1.0)], 12, (linear.unknowns, [1.0], None))
    assert 0.02 / found.factors[0] ** 0.5 == pytest.approx(step, rel=0.2)


def choice_for(speed, density, deviation=0.01, pinned=None):
    linear, _ = observed(blurring(), np.r_[speed.ravel(), density.ravel()], deviation)
    menu = Menu(SPACE, rw.TotalVariation(), 0.03, (), pinned or {}, 120.0, True)

    def weigh(penalty, value):
        return float(penalty.weigh(rw.Fit(linear.noise, float), value))

    return chosen(menu, chosen(menu, Choice(), linear, weigh), linear, weigh)


DISC = 0.2 * (np.hypot(Z - 8, X - 8) < 4)


@pytest.mark.parametrize(
    ("speed", "density", "words"),
    [
        (BEDS, BEDS / 4, "blocky rising bedded linked"),
        (-BEDS / 2, -0.7 * BEDS, "blocky falling bedded tissue"),
        (DISC, -DISC, "blocky unbedded"),
    ],
)
def test_the_data_choose_the_prior_that_made_them(speed, density, words):
    found = choice_for(speed, density)
    assert set(words.split()) <= set(found.words.values())
    assert found.margins["form"] > 3 and f"blocky (+{found.margins['form']:.0f})" in str(found)


def test_a_density_of_its_own_loosens_the_link():
    own, linked = (choice_for(BEDS, x, pinned={"density": "linked"}) for x in (DISC, BEDS / 4))
    assert own.factors["linked"] < linked.factors["linked"] / 1.5
    assert "linked (given)" in str(own)


def test_faint_data_change_no_word():
    found = choice_for(BEDS, BEDS / 4, deviation=3.0)
    assert [found.word(aspect) for aspect in ("form", "beds", "density")] == [
        "blocky",
        "unbedded",
        "linked",
    ]


def bounded(*penalties, exact=False):
    truth = np.r_[(BEDS + DISC / 2).ravel(), BEDS.ravel() / 4]
    linear, _ = observed(blurring(slice(8)), truth, 0.01)
    if exact:
        slope = linear.gradient + linear.matrix @ (truth - linear.unknowns)
        linear = linear._replace(unknowns=truth, gradient=slope)
    penalties = [for_step(item, SPACE, truth) for item in penalties]
    media = *bounds(linear, penalties, 120.0), SPACE.medium(truth)
    return [np.asarray(medium.speed) for medium in media]


def test_the_bounds_hold_the_truth_and_widen_where_the_data_end():
    low, high, truth = bounded()
    assert np.mean(((low <= truth) & (truth <= high))[2:]) > 0.8
    assert np.all((high - low)[:2] == 0) and np.mean((high - low)[-3:]) > 4 * np.mean(
        (high - low)[2:8]
    )


def test_an_anchor_bounds_a_parameter_that_the_data_do_not_see():
    blind = observed(blurring()[: Z.size], np.r_[BEDS.ravel(), 0 * BEDS.ravel()], 0.01)[0]
    widths = []
    for penalties in ([], [rw.Anchor("density", spread=0.005)]):
        low, high = bounds(blind, penalties, 120.0)
        widths.append(np.mean(np.log(high.density / low.density)[2:]))
    assert widths[1] < widths[0] / 1.3


def test_a_well_narrows_the_bounds():
    low, high, truth = bounded(exact=True)
    log = rw.Known("speed", truth[2:, 8], z=20.0 * np.arange(2, 18), x=160.0)
    lower, higher, _ = bounded(log, exact=True)
    assert np.all((higher - lower)[-2:, 8] < (high - low)[-2:, 8] / 2)


def test_known_values_are_met_by_the_medium_that_has_them():
    unknowns = 0.1 * np.random.default_rng(0).normal(size=SPACE.size)
    values = np.asarray(SPACE.medium(unknowns).density)[[5, 5, 9], [3, 3, 3]]
    known = rw.Known("density", values * np.exp(0.02), z=[99, 101, 180], x=60, spread=0.01)
    assert known._at(SPACE, unknowns).value(SPACE, unknowns) == pytest.approx(2 * 2**2)
    with pytest.raises(ValueError, match="at x = 900 m lies outside the grid"):
        rw.Known("speed", 2000, z=100, x=900)._at(SPACE, unknowns)
    with pytest.raises(ValueError, match="lists of one length"):
        rw.Known("speed", [2000, 2100], z=[1, 2, 3], x=0)


@pytest.mark.parametrize(
    ("given", "message"),
    [("layered", "one of blocky, smooth"), (["rising", "Falling"], "both rising and falling")],
)
def test_a_wrong_prior_is_refused(given, message):
    with pytest.raises(ValueError, match=message):
        stated(given)


@pytest.mark.parametrize("penalty", [rw.Smoothness(), rw.TotalVariation(), rw.Link()])
def test_a_weight_stays_bounded_as_the_medium_flattens(penalty):
    point = np.random.default_rng(0).normal(size=SPACE.size)
    values = (float(penalty.value(SPACE, size * point)) for size in (1e-3, 1e-6))
    rough, flat = (penalty.weigh(rw.Fit(1.0, float), value) for value in values)
    assert rough < flat < 2 * rough
