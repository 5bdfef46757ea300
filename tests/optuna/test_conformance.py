"""Optuna's own suite for samplers, with every strategy."""

import pytest
from optuna.testing import pytest_samplers as suite

from sso_tune import SSOSampler


@pytest.fixture(params=["guided", "adaptive", "paper", "eager"])
def make(request):
    if request.param == "eager":  # most of the suite's studies end before a default start-up does
        return lambda: SSOSampler(seed=0, n_startup_trials=0, population_size=2)
    return lambda: SSOSampler(seed=0, strategy=request.param)


class WithSampler:
    @pytest.fixture
    def sampler(self, make):
        return make


class TestBasic(WithSampler, suite.BasicSamplerTestCase):
    pass


class TestRelative(WithSampler, suite.RelativeSamplerTestCase):
    pass


class TestMultiObjective(WithSampler, suite.MultiObjectiveSamplerTestCase):
    pass
