import numpy as np

from sso_tune._search.covariance import SearchDistribution


def evolved(loss, n_generations, step):
    rng = np.random.default_rng(0)
    distribution = SearchDistribution(np.full(4, 0.2), np.eye(4) * step**2, 10)
    for _ in range(n_generations):
        points = distribution.sample(10, rng)
        distribution.learn(points[loss(points).argsort()])
    return distribution, distribution.sample(2000, rng)


def test_it_learns_the_shape_of_a_valley_from_a_step_that_is_far_too_small():
    widths = np.array([1, 1, 1, 0.01])
    distribution, samples = evolved(lambda x: (((x - 0.7) / widths) ** 2).sum(axis=1), 160, 1e-5)
    assert np.abs(distribution.mean - 0.7).max() < 1e-4
    assert 30 < samples[:, 0].std() / samples[:, 3].std() < 300
    assert np.allclose(np.cov(distribution.whiten(samples).T), np.eye(4), atol=0.15)


def test_one_wild_point_moves_it_no_further_than_a_long_step():
    distribution, samples = evolved(lambda x: x[:, 0], 0, 1e-6)
    distribution.learn(np.vstack([np.ones(4), samples[:9]]))
    assert np.abs(distribution.mean - 0.2).max() < 1e-5


def test_it_stays_finite_when_every_point_is_the_mean():
    distribution, _ = evolved(lambda x: x[:, 0], 0, 0.1)
    for _ in range(2000):
        distribution.learn(np.tile(distribution.mean, (10, 1)))
    assert np.isfinite(distribution.sample(5, np.random.default_rng(0))).all()
