import contextlib
import doctest
import inspect
import re
from pathlib import Path

import matplotlib
import pytest
from matplotlib import pyplot

import sso_tune
import sso_tune.plot
from tests.sklearn.auto.clock import fake_clock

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


@pytest.fixture(autouse=True)
def _auto_searches_run_by_a_fake_clock(monkeypatch):
    real_evaluate = sso_tune.SSOAutoSearch._evaluate

    @contextlib.contextmanager
    def evaluate(*arguments):
        with fake_clock(seconds_a_fit=0.03, seconds_a_round=1e-4), real_evaluate(*arguments) as run:
            yield run

    monkeypatch.setattr(sso_tune.SSOAutoSearch, "_evaluate", evaluate)


def blocks(page):
    text = page.read_text(encoding="utf-8")
    return re.findall(r"^```(\S*)\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


def run(page):
    namespace = {}
    for code in (code for language, code in blocks(page) if language == "python"):
        exec(compile(code, page.name, "exec"), namespace)
    return namespace


# test_recipes.py runs the recipes, and the tutorial has a test of its own.
GUIDES = [page for page in PAGES if page.stem not in ("recipes", "tutorial")]


@pytest.mark.parametrize("page", GUIDES, ids=lambda page: page.name)
def test_a_pages_code_runs_from_top_to_bottom(page):
    run(page)


def test_the_tutorial_ends_in_a_better_held_out_score_and_the_summary_that_it_shows():
    page = ROOT / "docs/tutorial.md"
    found, [shown] = run(page), [text for language, text in blocks(page) if language == "text"]
    assert found["tuned"] > found["untuned"] == pytest.approx(0.14, abs=0.01)
    printed = str(sso_tune.summary(found["search"]))
    headings = [re.findall(r"^([A-Z][a-z ]+):", text, re.MULTILINE) for text in (shown, printed)]
    assert headings[0] == headings[1] != []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_links_lead_somewhere_and_its_commands_are_those_that_ci_runs(page):
    for link in re.findall(r"\]\(([^)#]+)[^)]*\)", page.read_text(encoding="utf-8")):
        assert (page.parent / link).exists(), link
    commands = [code for language, code in blocks(PAGES[0]) if language == "sh"]
    assert [command[:15] for command in commands] == ["python3 -m venv"] * 2
    for language, code in blocks(page):
        of_the_shell = ("bash", "yaml") if page.stem == "shell" else ()  # test_guide.py runs them
        assert language in ("python", "sh", "text", "{toctree}", *of_the_shell)
        assert language != "sh" or any(command.startswith(code.strip()) for command in commands)


def test_the_api_reference_has_every_public_name():
    text = (ROOT / "docs/api.rst").read_text(encoding="utf-8")
    listed = re.findall(r"^\.\. auto\w+:: (\S+)$", text, re.MULTILINE)
    assert sorted(listed) == sorted([*sso_tune.__all__, "sso_tune.plot"])


def test_the_release_notes_begin_with_this_version():
    text = (ROOT / "docs/release-notes.md").read_text(encoding="utf-8")
    assert re.findall(r"^## (\d.*)$", text, re.MULTILINE)[0] == sso_tune.__version__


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
