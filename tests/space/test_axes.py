import collections
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution
from scipy import stats

from sso_tune import Choice, Float, Int, Tuner
from sso_tune._space.parsing import to_axis

UNITS = st.floats(0, 1)
EVEN = (np.arange(6000) + 0.5) / 6000


@st.composite
def floats(draw):
    log = draw(st.booleans())
    bound = st.floats(1e-300, 1e300) if log else st.floats(allow_nan=False, allow_infinity=False)
    return Float(*sorted([draw(bound), draw(bound)]), log=log)


@st.composite
def stepped(draw):
    log = draw(st.booleans())
    if draw(st.booleans()):
        bound = st.integers(1 if log else -(10**12), 10**12)
        return Int(*sorted([draw(bound), draw(bound)]), log=log, step=draw(st.integers(1, 1000)))
    bound = st.floats(1e-3 if log else -1e3, 1e3)
    return Float(*sorted([draw(bound), draw(bound)]), log=log, step=draw(st.floats(1e-3, 10)))


@given(floats(), UNITS)
def test_a_float_never_leaves_its_range(parameter, unit):
    axis = to_axis(parameter)
    value = axis.decode(unit)
    assert type(value) is float
    assert parameter.low <= value <= parameter.high
    assert 0 <= axis.encode(value) <= 1
    assert axis.accept(value) == value
    scale = value if parameter.log else max(abs(parameter.low), abs(parameter.high))
    assert axis.decode(axis.encode(value)) == pytest.approx(value, abs=1e-11 * scale + 1e-320)


@given(stepped(), UNITS)
def test_a_stepped_value_stays_on_its_grid_and_makes_the_round_trip(parameter, unit):
    axis = to_axis(parameter)
    value = axis.decode(unit)
    assert type(value) is type(parameter.low)
    assert parameter.low <= value <= parameter.high
    steps = (value - parameter.low) / parameter.step
    assert steps == pytest.approx(round(steps), abs=1e-6)
    assert axis.decode(axis.encode(value)) == axis.accept(value) == value


@pytest.mark.slow
@given(
    st.lists(
        st.none() | st.booleans() | st.floats() | st.text() | st.lists(st.integers()), min_size=1
    ),
    UNITS,
)
def test_a_choice_comes_back_as_the_same_object(values, unit):
    axis = to_axis(values)
    value = axis.decode(unit)
    assert any(value is original for original in values)
    assert axis.decode(axis.encode(value)) is axis.accept(value) is value


@pytest.mark.parametrize(
    "written", [Int(1, 3), range(3, 0, -1), Float(1, 3, step=1), [3, 1, 2], stats.randint(1, 4)]
)
def test_the_ends_are_as_likely_as_the_middle(written):
    assert collections.Counter(map(to_axis(written).decode, EVEN)) == {1: 2000, 2: 2000, 3: 2000}


def test_a_log_range_gives_each_decade_equal_room_and_reaches_both_ends():
    axis = to_axis(Float(1e-4, 0.1, log=True))
    assert [axis.decode(u) for u in (0, 1 / 3, 1)] == [1e-4, pytest.approx(1e-3), 0.1]


def test_decimal_steps_give_round_numbers():
    assert sorted(set(map(to_axis(Float(0.1, 0.45, step=0.1)).decode, EVEN))) == [
        0.1,
        0.2,
        0.3,
        0.4,
    ]


@pytest.mark.parametrize(
    "distribution",
    [
        stats.norm(3, 2),
        stats.expon(scale=5),
        stats.uniform(0, 4),
        stats.loguniform(1e-3, 10),
        stats.loguniform(1, 10, loc=5),
        stats.poisson(4),
        stats.binom(9, 0.3),
    ],
)
def test_scipy_distributions_follow_their_quantiles_and_avoid_their_ends(distribution):
    axis, discrete = to_axis(distribution), hasattr(distribution, "pmf")
    for unit in (0.1, 0.5, 0.9):
        assert axis.decode(unit) == pytest.approx(distribution.ppf(unit))
        assert axis.decode(axis.encode(axis.decode(unit))) == pytest.approx(axis.decode(unit))
    low, high = distribution.support()
    for end in map(axis.decode, (0, 1)):
        assert type(end) is (int if discrete else float)
        assert low <= end <= high if discrete else low < end < high


def test_other_kinds_of_scipy_distribution_work():
    assert to_axis(stats.Normal(mu=3, sigma=1)).decode(0.5) == 3
    assert to_axis(stats.norm).decode(0.5) == 0
    assert to_axis(stats.rv_discrete(values=([0.5, 2.5], [0.5, 0.5]))).decode(1) == 2.5
    assert to_axis(stats.dirichlet([1, 2])).decode(0.3).sum() == pytest.approx(1)


def test_an_object_with_only_rvs_gives_only_values_that_it_drew():
    class Even:
        def rvs(self, random_state):
            return 2 * random_state.randint(50)

    axis = to_axis(Even())
    assert axis.ordered
    assert set(map(axis.decode, EVEN)) == set(range(0, 100, 2))


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        (FloatDistribution(1, 9, log=True), Float(1, 9, log=True)),
        (FloatDistribution(0, 1, step=0.25), Float(0, 1, step=0.25)),
        (IntDistribution(0, 10, step=2), Int(0, 10, step=2)),
        (CategoricalDistribution(["a", None]), ["a", None]),
    ],
)
def test_optuna_distributions_mean_the_same(theirs, ours):
    assert to_axis(theirs).describe() == to_axis(ours).describe()


@pytest.mark.parametrize(
    ("written", "ordered"),
    [
        ([8, 2.5, 4], True),
        (np.logspace(0, 2, 3), True),
        ({1: "a", 2: "b", 3: "c"}.keys(), True),
        ([250, 500], False),
        ([None, 3, 5], False),
        (Choice([1, 2, 3], ordered=False), False),
        (Choice(["s", "m", "l"], ordered=True), True),
    ],
)
def test_three_or_more_numbers_are_ordered(written, ordered):
    assert to_axis(written).ordered is ordered


def test_huge_ranges_take_no_memory():
    tracemalloc.start()
    tuner = Tuner({"a": range(10**9), "b": Int(1, 10**12), "c": Choice(range(10**9))}, seed=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e6
    assert all(type(value) is int for value in tuner.ask(1)[0].params.values())
