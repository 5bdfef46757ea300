import doctest
import inspect
import re
from pathlib import Path

import matplotlib
import pytest
from matplotlib import pyplot

import sso_tune
import sso_tune.plot

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
CLASSES = [getattr(sso_tune, name) for name in sso_tune.__all__]
PLOTS = [getattr(sso_tune.plot, name) for name in sso_tune.plot.__all__]
PUBLIC = [*CLASSES, *PLOTS, sso_tune.SSOSearchCV.fit]  # an inherited method is not found by itself

matplotlib.use("agg")
pytestmark = pytest.mark.filterwarnings("error::FutureWarning")  # deprecated by a library


@pytest.fixture(autouse=True)
def _scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    pyplot.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_code_runs_from_top_to_bottom_and_its_links_lead_somewhere(page):
    text, namespace = page.read_text(encoding="utf-8"), {}
    for language, code in re.findall(r"^```(\w*)\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
        if page.name == "recipes.md":  # test_recipes.py runs them
            assert language == "python"
        elif language == "python":
            exec(compile(code, page.name, "exec"), namespace)
        else:  # the README's two commands, which .ci/run runs
            assert (page.name, code[:15]) == ("README.md", "python3 -m venv")
    for link in re.findall(r"\]\(([^)#]+)[^)]*\)", text):
        assert (page.parent / link).exists(), link


@pytest.mark.parametrize("public", PUBLIC, ids=lambda public: public.__name__)
def test_a_public_name_has_examples_that_run(public):
    assert "Examples\n--------" in inspect.getdoc(public)
    namespace = {name: getattr(sso_tune, name) for name in sso_tune.__all__}
    runner = doctest.DocTestRunner()
    for example in doctest.DocTestFinder().find(public, module=False, globs=namespace):
        runner.run(example)
    assert (runner.failures, runner.tries > 0) == (0, True)


@pytest.mark.parametrize("kind", CLASSES, ids=lambda kind: kind.__name__)
def test_public_methods_are_documented(kind):
    members = (getattr(kind, name) for name in vars(kind) if not name.startswith("_"))
    assert all(m.__doc__ for m in members if callable(m) or isinstance(m, property))
