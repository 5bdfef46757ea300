import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import approx_fprime
from scipy.stats import norm

from sso_tune import Float
from sso_tune._model.acquisition import log_expected_improvement
from sso_tune._model.fitting import MarginalLikelihood, Prior, fit
from sso_tune._model.kernel import Features, Hyperparameters, Kernel
from sso_tune._model.surrogate import Predictor, Surrogate
from sso_tune._model.target import Target
from sso_tune._search.history import History, Observation
from sso_tune._search.targets import loss_target
from sso_tune._space.space import Space

SPACE = Space({"a": Float(0, 1), "b": Float(0, 1), "c": ["p", "q", "r"]})
POINTS = SPACE.snap(np.random.default_rng(0).random((30, 3)))
POOL = SPACE.snap(np.random.default_rng(1).random((20, 3)))
TARGET = Target(np.arange(30), 1 + np.sin(9 * POINTS[:, 0]))
FEATURES = Features(SPACE, POINTS)


def history_of(outcomes, n_objectives=1):
    history = History(1, n_objectives)
    for outcome in outcomes:
        history.add(np.zeros(1), outcome)
    return history, np.arange(len(outcomes))


def test_the_analytic_gradient_matches_finite_differences():
    pooled = Target(TARGET.rows, TARGET.values, counts=1.0 + TARGET.rows % 3)
    likelihood, logs = MarginalLikelihood(FEATURES, POINTS, pooled), np.linspace(-1.5, 0.3, 10)
    numeric = approx_fprime(logs, lambda x: likelihood.cost(Hyperparameters.from_logs(x))[0], 1e-6)
    assert_allclose(likelihood.cost(Hyperparameters.from_logs(logs))[1], numeric, atol=1e-3)


def test_the_gradient_of_the_prior_matches_finite_differences():
    prior, surprise = Prior.of(SPACE), np.linspace(-4, 3, 10)
    numeric = approx_fprime(surprise, lambda x: prior.cost(x)[0], 1e-6)
    assert_allclose(prior.cost(surprise)[1], numeric, atol=1e-4)


@pytest.mark.parametrize("n_used", [1, 3, 12])
def test_the_model_learns_how_many_coordinates_matter(n_used):
    space = Space({f"x{i:02}": Float(0, 1) for i in range(12)})
    points = np.random.default_rng(0).random((100, 12))
    losses = ((points[:, :n_used] - 0.2) ** 2).sum(axis=1)
    target = loss_target(*history_of([Observation((loss,)) for loss in losses]), 0)
    shares = fit(Prior.of(space), Features(space, points), points, target).relevances / 12
    assert shares[:n_used].sum() > 0.9
    assert shares[:n_used].min() > max(3 * shares[n_used:].max(initial=0), 0.01)


def test_untried_values_of_a_choice_are_as_unlike_each_other_as_they_are_unlike_a_tried_one():
    space = Space({"a": Float(0, 1), "c": ["p", "q", "r", "s", "t"]})
    points = space.snap(np.column_stack([np.full(5, 0.3), np.linspace(0.1, 0.9, 5)]))
    kernel = Kernel(Features(space, points[:2]), Prior.of(space).guess())
    covariance = kernel.between(kernel.embed(points), kernel.embed(points))
    untried_with_tried = covariance[4, 0]
    assert_allclose(covariance[~np.eye(5, dtype=bool)], untried_with_tried)
    assert_allclose(np.diag(covariance), covariance[0, 0])
    assert untried_with_tried < 0.9 * covariance[0, 0]


def test_open_asks_shrink_the_deviation_as_the_textbook_formula_says():
    settings = Prior.of(SPACE).guess()
    surrogate = Surrogate(FEATURES, settings, POINTS, TARGET)
    mean = Predictor(FEATURES, settings, POINTS, TARGET)(POOL)
    expected = surrogate.expect(POOL[:2])  # open asks and proposals may come in any order
    surrogate.consider(POOL[:8])
    assert_allclose([*expected, *surrogate.expect(POOL[2:3])], mean[:3])
    surrogate.consider(POOL[8:])

    kernel = Kernel(FEATURES, settings)
    known, pool = kernel.embed(np.vstack([POINTS, POOL[:3]])), kernel.embed(POOL)
    cross = kernel.between(pool, known)
    noisy = kernel.between(known, known) + settings.noise * np.eye(33)
    variance = np.diag(kernel.between(pool, pool) - cross @ np.linalg.solve(noisy, cross.T))
    assert_allclose(surrogate.deviation**2, variance, atol=1e-6)
    assert_allclose(surrogate.mean, mean)


def test_log_expected_improvement_is_exact_and_keeps_its_order_far_out():
    z = np.array([-3.0, 0, 2, 8])
    expected = np.log(2 * (z * norm.cdf(z) + norm.pdf(z)))
    assert_allclose(log_expected_improvement(2 * z, np.full(4, 2.0)), expected, atol=1e-6)
    assert (np.diff(log_expected_improvement(np.array([-900.0, -90, -40]), np.ones(3))) > 0).all()


@pytest.mark.parametrize(
    "outliers", [[1e308] * 9, [-1e308], [-np.inf, np.inf], [-1e308, 1e308], []]
)
@pytest.mark.parametrize("unit", [1e-300, 1, 1e200])
def test_outliers_leave_ordinary_differences_visible(outliers, unit):
    losses = [unit * k for k in (1, 2, 3, 4, 5)] + outliers
    values = loss_target(*history_of([Observation((loss,)) for loss in losses]), 0).values
    assert np.isfinite(values).all()
    assert np.diff(values[:5]).min() > 1e-5 * np.ptp(values)


def test_complete_beats_pruned_beats_infeasible_beats_failed():
    best_first = [
        Observation((1.0,), constraints=(("c", 0.0),)),
        Observation((9.0,)),
        Observation(pruned_at=(5, 0.1)),
        Observation(pruned_at=(5, 0.2)),
        Observation(pruned_at=(2, 0.0)),
        Observation(pruned_at=(-1, np.inf)),
        Observation((5.0,), constraints=(("c", 1.0), ("d", -9.0))),
        Observation((0.0,), constraints=(("c", 1.0), ("d", 1.0))),
        Observation(),
    ]
    history, rows = history_of(best_first)
    assert (np.diff(history.scalar_losses(rows)) > 0).all()


def test_the_front_ranks_first_and_its_ends_before_its_middle():
    history, rows = history_of(
        [Observation(v) for v in [(0, 9), (9, 0), (4, 4), (5, 5), (9, 9)]], 2
    )
    assert history.scalar_losses(rows).tolist() == [0, 0, 1, 2, 3]
