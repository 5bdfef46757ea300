"""Other people's tools, which the ``recipes`` extra installs. Each test has its own process."""

import importlib.util
import os
import re
from pathlib import Path

import pytest

from tests.helpers import DEPRECATED_IS_AN_ERROR, python_blocks, run_python

ROOT = Path(__file__).parents[1]
HUB_PACKAGE = ROOT / "examples/optunahub/package/samplers/social_spider"
SETUP, *SECTIONS = (ROOT / "docs/recipes.md").read_text(encoding="utf-8").split("\n## ")
# Nothing may leave this machine: no usage reports, and Ray on loopback.
OFFLINE = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "OPTUNAHUB_NO_ANALYTICS": "1",
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
}


def needs(module):
    return pytest.mark.skipif(not importlib.util.find_spec(module), reason=f"needs {module}")


@pytest.fixture
def run(tmp_path):
    # Without this file, Ray asks the clouds' metadata servers where it is running.
    (tmp_path / "ray_bootstrap_config.yaml").write_text("provider: {type: local}\n")
    env = {**os.environ, **OFFLINE, "HOME": str(tmp_path), "PYTHONWARNINGS": DEPRECATED_IS_AN_ERROR}
    return lambda code, cwd=tmp_path: run_python(code, cwd=cwd, env=env).splitlines()[-1]


def recipe(title):
    [section] = [section for section in SECTIONS if section.startswith(title)]
    return "".join(python_blocks(SETUP + section))


@pytest.mark.slow
@pytest.mark.parametrize(
    "title", [pytest.param("XGBoost", marks=needs("xgboost")), pytest.param("LightGBM")]
)
def test_boosting_stops_early_in_a_search(title, run):
    assert -0.2 < float(run(recipe(title) + "print(search.best_score_)")) < 0


@pytest.mark.slow
def test_a_pipelines_memory_fits_each_cached_step_once_for_each_fold_and_the_refit(run):
    before = """
from sklearn.decomposition import KernelPCA
fits, fit = [], KernelPCA.fit
KernelPCA.fit = lambda self, X, y=None: fits.append(len(X)) or fit(self, X, y)
"""
    assert run(before + recipe("A pipeline") + "print(len(fits))") == "4"


@pytest.mark.slow
def test_refit_picks_a_smaller_tree_that_is_within_one_standard_error(run):
    after = """
from scipy.stats import sem
table, picked = search.cv_results_, search.best_index_
best = table["rank_test_score"].argmin()
gap = table["mean_test_score"][best] - table["mean_test_score"][picked]
assert 0 < gap <= sem([table[f"split{i}_test_score"][best] for i in range(N_FOLDS)])
print(search.best_estimator_.get_n_leaves() < table["params"][best]["max_leaf_nodes"])
"""
    assert run(recipe("The simplest") + after) == "True"


@needs("mlflow")
def test_mlflow_gets_one_run_with_the_best_even_after_autolog_was_on(run):
    before = "import mlflow, sklearn; mlflow.sklearn.autolog()\n"
    after = """
[found] = mlflow.search_runs(output_format="list")
assert found.data.params == {"C": str(search.best_params_["C"])}
assert found.data.metrics == {"best_cv_score": search.best_score_}
print(len(mlflow.artifacts.load_text(found.info.artifact_uri + "/candidates.csv").splitlines()))
"""
    assert run(before + recipe("MLflow") + after) == "16"


@needs("ray")
def test_ray_tune_gets_distinct_settings_and_finds_a_good_one(run):
    after = """
assert not results.errors and results.get_best_result().metrics["accuracy"] > 0.93
print(len({repr(result.config) for result in results}))
"""
    assert run(recipe("Ray Tune") + after) == "15"


@needs("optunahub")
def test_the_hub_package_loads_as_our_sampler_and_its_examples_run(run):
    [code] = python_blocks((HUB_PACKAGE / "README.md").read_text(encoding="utf-8"))
    after = "import sso_tune; print(module.SSOSampler is sso_tune.SSOSampler)"
    assert run(code + after, cwd=ROOT) == "True"
    example = f"import runpy; runpy.run_path({str(HUB_PACKAGE / 'example.py')!r}, None, '__main__')"
    assert run(example) == "best: x=2.0, depth=6"


def test_the_hub_package_has_what_the_hub_requires():
    front_matter = (HUB_PACKAGE / "README.md").read_text(encoding="utf-8").split("---\n")[1]
    fields = dict(re.findall(r"^(\w+): (.+)$", front_matter, re.MULTILINE))
    assert list(fields) == ["author", "title", "description", "tags", "optuna_versions", "license"]
    assert (fields["license"], fields["tags"][:9]) == ("MIT License", "[sampler,")
    assert (HUB_PACKAGE / "LICENSE").read_bytes() == (ROOT / "LICENSE").read_bytes()
