import pickle

import numpy as np
import optuna
import pytest
from scipy import stats
from sklearn.svm import SVC
from skopt.space import Categorical, Integer, Real

from sso_tune import Choice, Float, Int, Tuner
from sso_tune._space.parsing import to_axis
from tests.helpers import FIXTURES, n_distinct, restore_database, run_python, settings

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def values(written, count=40):
    return [candidate.params["p"] for candidate in Tuner({"p": written}, seed=0).ask(count)]


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        ([None, Int(2, 5)], [None, 2, 3, 4, 5]),
        (Choice([3, Int(2, 4), "a"]), [2, 3, 4, "a"]),
        (("a", stats.randint(0, 2), [None, 1], Int(8, 9)), ["a", 0, 1, [None, 1], 8, 9]),
        ([Choice(["a", Int(1, 2)]), (7, 8, "uniform")], ["a", 1, 2, 7, 8]),
        ([None, Int(4, 4), optuna.distributions.IntDistribution(1, 2)], [None, 4, 1, 2]),
        ([Int(1, 3)], [1, 2, 3]),
    ],
)
def test_a_list_with_ranges_gives_each_of_its_values_once(written, expected):
    assert sorted(map(repr, values(written))) == sorted(map(repr, expected))


@pytest.mark.parametrize("best", ["auto", 0.3, 7])
def test_the_best_of_a_list_with_ranges_is_found(best):
    def objective(params):
        value = params["p"]
        miss = 2 if type(value) is not type(best) else 0 if best == "auto" else abs(value - best)
        return miss / 3 + (params["x"] - 0.6) ** 2

    tuner = Tuner({"p": ["auto", stats.uniform(0, 1), Int(5, 9)], "x": Float(0, 1)}, seed=0)
    tuner.optimize(objective, 50)
    assert tuner.best.params["p"] == pytest.approx(best, abs=0.03)


@pytest.mark.slow
def test_a_list_with_ranges_is_stored_pickled_and_read_from_tables(db):
    space = [
        {"p": [None, Int(2, 20), Float(0, 1)], "q": ["a", Float(1, 9, log=True)]},
        {"p": ["z"]},
    ]
    tuner = Tuner(space, storage=db, seed=0)
    tuner.optimize(lambda params: len(repr(params)), 25)
    assert {type(c.params["p"]) for c in tuner.history} == {type(None), int, float, str}
    assert repr(Tuner(space, storage=db).history) == repr(tuner.history)
    twin = Tuner(space)
    for _, row in tuner.to_frame().iterrows():
        twin.observe(row[["p", "q"]], row["value"])
    assert settings(pickle.loads(pickle.dumps(twin)).history) == settings(tuner.history)
    with pytest.raises(ValueError, match=r"'p': 21 is not among \[None\] or in Int\(2, 20\) or"):
        twin.observe({"p": 21, "q": "a"}, 1)
    with pytest.raises(ValueError, match="space changed"):
        Tuner([{**space[0], "q": ["a", Float(1, 8)]}, space[1]], storage=db)


@pytest.mark.parametrize(
    "written",
    [
        [{"lr": Float(0, 1)}, {"m": 1}],
        [None, [{"a": (1, Int(1, 3))}]],
        [(Int(1, 9), Int(1, 9))],
        [{"lr": stats.uniform()}],
        Choice([{"lr": Real(0, 1)}]),
        {"lr": Float(0, 1)},
        [SVC(C=Float(1, 2))],
    ],
)
def test_a_buried_range_is_refused_with_a_pointer_to_branches(written):
    with pytest.raises(ValueError, match=r"(?s)Parameter 'p'.*cannot be searched.*branches"):
        values(written)


def test_distributions_can_still_be_values():
    priors = [stats.norm(), stats.laplace()]
    with pytest.warns(UserWarning, match="passed on as an object"):
        assert set(values(priors)) == set(priors)
    assert set(values(Choice(priors))) == set(priors)
    assert values(Choice([{"prior": priors[0]}])) == [{"prior": priors[0]}]


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        (Real(0, 1), Float(0, 1)),
        (Real(1e-3, 1e3, prior="log-uniform", base=2), Float(1e-3, 1e3, log=True)),
        (Integer(1, 4), Int(1, 4)),
        (Integer(1, 64, "log-uniform"), Int(1, 64, log=True)),
        (Categorical([1, 2, 4]), Choice([1, 2, 4], ordered=False)),
        (Categorical(["a", "b", "c"], prior=[0.5, 0, 0.5]), ["a", "c"]),
        ((1e-6, 1e6, "log-uniform"), Float(1e-6, 1e6, log=True)),
        ([1, 64, "log-uniform", 2], Int(1, 64, log=True)),
        ((1, 10.0, "uniform"), Float(1, 10)),
        ([5, 10, "uniform"], Choice([5, 10, "uniform"])),
    ],
)
def test_scikit_optimizes_forms_mean_what_they_mean_there(theirs, ours):
    assert to_axis(theirs).describe() == to_axis(ours).describe()


def test_a_misspelt_prior_is_refused():
    with pytest.raises(ValueError, match=r"Float\(0.001, 1, log=True\)"):
        values((1e-3, 1, "loguniform"))


def test_scikit_optimize_is_never_imported():
    code = """
        import sys, sso_tune
        sso_tune.Tuner({"p": (1, 9, "uniform")})
        print("skopt" in sys.modules)
    """
    assert run_python(code) == "False"


class Even(stats.rv_discrete):
    def _pmf(self, k):
        return np.where(k % 2 == 0, 0.25, 0)


def histogram(*counts, start=0):
    return stats.rv_histogram((counts, start + np.arange(len(counts) + 1)))


def listed(*chances):
    return stats.rv_discrete(values=([1, 2, 3], chances))


@pytest.mark.parametrize(
    "distribution",
    [
        listed(0.2, 0, 0.8)(10),
        listed(0.2, 0.3, 0.5)(loc=0.5),
        stats.binom(5, 0.5, loc=0.5),
        stats.binom(5, 0.5, -2.5),
        stats.randint(-2, 4, loc=0.5),
        stats.hypergeom(20, 7, 4, loc=3),
        stats.betabinom(6, 2, 2),
        Even(a=0, b=6),
    ],
)
def test_a_discrete_distribution_gives_exactly_what_its_rvs_gives(distribution, journal):
    tuner = Tuner({"p": distribution}, storage=journal, seed=0)
    tuner.optimize(lambda params: params["p"])
    drawn = np.unique(distribution.rvs(size=3000, random_state=0)).tolist()
    history = Tuner({"p": distribution}, storage=journal).history
    assert sorted(candidate.params["p"] for candidate in history) == drawn


@pytest.mark.parametrize(
    "distribution",
    [stats.zipf(1.5), stats.zipf(1.02), stats.yulesimon(0.3), stats.zipfian(1.3, 10**5)],
)
def test_a_heavy_tail_is_searched_through_a_table_of_bounded_size(distribution):
    assert to_axis(distribution).levels < 200_000
    tuner = pickle.loads(pickle.dumps(Tuner({"p": distribution}, seed=0)))
    tuner.optimize(lambda params: abs(params["p"] - 3), 25)
    assert (distribution.pmf([c.params["p"] for c in tuner.history]) > 0).all()
    assert (n_distinct(tuner.history), tuner.best.params) == (25, {"p": 3})


def test_continuous_values_avoid_gaps_and_wrap_as_rvs_does():
    assert not any(1 < value < 2 for value in values(histogram(1, 0, 1)))
    assert len(set(values(stats.norminvgauss(1.25, 0.5)))) == 40
    assert to_axis(stats.vonmises(1)).levels == np.inf
    assert max(map(abs, values(stats.vonmises(1, loc=3)))) <= np.pi


@pytest.mark.parametrize(
    ("before", "after"),
    [
        (lambda: histogram(1, 2), histogram(1, 2, start=100)),
        (lambda: histogram(1, 2)(), histogram(2, 1)()),
        (lambda: listed(0.2, 0.3, 0.5)(10), listed(0.2, 0.3, 0.5)(20)),
        (lambda: Even(a=0, b=6), Even(a=2, b=8)),
    ],
)
def test_a_changed_distribution_is_a_changed_space(before, after, db):
    Tuner({"p": before()}, storage=db).optimize(lambda params: params["p"], 2)
    assert len(Tuner({"p": before()}, storage=db).history) == 2
    with pytest.raises(ValueError, match="space changed"):
        Tuner({"p": after}, storage=db)


def test_a_released_study_keeps_the_reading_of_its_space(tmp_path):
    db = restore_database(FIXTURES / "studies_v1_misread.sql", tmp_path / "old.db")
    space = {"h": histogram(1, 2), "z": stats.betabinom(6, 2, 2), "l": listed(0.2, 0.3, 0.5)}
    sound = Tuner(space, storage=db, study_name="sound")
    space = {"p": [None, Int(2, 20)], "t": (1e-3, 1.0, "log-uniform")}
    with pytest.warns(UserWarning, match="misread 'p', 't'.*new study_name"):
        misread = Tuner(space, storage=db, study_name="misread")
    for tuner in (sound, misread):
        tuner.optimize(lambda _: 9, 1)
        assert [candidate.value for candidate in tuner.history] == [0, 1, 2, 3, 9]
