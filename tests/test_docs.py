import ast
import contextlib
import doctest
import inspect
import itertools
import os
import pickle
import re
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import matplotlib
import pytest
from matplotlib import pyplot
from sklearn.metrics import f1_score, make_scorer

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
        with fake_clock(seconds_a_fit=0.08, seconds_a_round=4e-4), real_evaluate(*arguments) as run:
            yield run

    monkeypatch.setattr(sso_tune.SSOAutoSearch, "_evaluate", evaluate)


def blocks(page):
    text = page.read_text(encoding="utf-8")
    return re.findall(r"^```(\S*)\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


def run(page):
    """Run a page's Python blocks, and save each block that begins with a file's name."""
    namespace = {}
    for language, code in blocks(page):
        if file := re.match(r"# (\w+\.\w+)\n", code):
            Path(file[1]).write_text(code, encoding="utf-8")
        elif language == "python":
            exec(compile(code, page.name, "exec"), namespace)
    return namespace


def prose(page):
    text = page.read_text(encoding="utf-8")
    return re.sub(r"^```.*?^```", "", text, flags=re.MULTILINE | re.DOTALL)


def links(page):
    return re.findall(r"\]\(([^)\s]+)\)", prose(page))


def anchors(page):
    """Return the anchors that GitHub and the built site give to a page's headings."""
    found = set()
    for heading in re.findall(r"^#+ (.+)$", prose(page), re.MULTILINE):
        name = re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")
        names = itertools.chain([name], (f"{name}-{n}" for n in itertools.count(1)))
        found.add(next(one for one in names if one not in found))
    return found


# test_recipes.py runs the recipes. The other two pages have tests of their own below.
GUIDES = [page for page in PAGES if page.stem not in ("recipes", "tutorial", "shipping")]


@pytest.mark.slow
@pytest.mark.parametrize("page", GUIDES, ids=lambda page: page.name)
def test_a_pages_code_runs_from_top_to_bottom(page):
    run(page)


@pytest.mark.slow
def test_the_tutorial_gives_the_results_and_the_summary_that_it_shows(capsys):
    page = ROOT / "docs/tutorial.md"
    found, [shown] = run(page), [text for language, text in blocks(page) if language == "text"]
    first_loop = ast.literal_eval(capsys.readouterr().out.splitlines()[0])
    assert first_loop["x"] == pytest.approx(2, abs=0.1)
    assert found["untuned"] == pytest.approx(0.14, abs=0.01)
    for name in ("best_model", "search", "auto"):
        assert found[name].score(found["X_test"], found["y_test"]) > 0.25, name
    printed = str(sso_tune.summary(found["auto"]))
    headings = [re.findall(r"^([A-Z][a-z ]+):", text, re.MULTILINE) for text in (shown, printed)]
    assert headings[0] == headings[1] != []

    [command] = [code for language, code in blocks(page) if language == "bash"]
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    subprocess.run(["bash", "-ec", command], check=True, env=os.environ | {"PATH": path})
    from_the_shell = sso_tune.Tuner.from_file("tune.yaml")
    assert [candidate.state for candidate in from_the_shell.history] == ["complete"] * 20
    assert Path("tune.db").exists()


@pytest.mark.slow
def test_the_guide_to_shipping_keeps_its_promises():
    guide = SimpleNamespace(**run(ROOT / "docs/shipping.md"))
    assert (len(guide.X), round((guide.y == "good").mean(), 2)) == (4454, 0.72)
    assert guide.X[guide.text].isna().any(axis=None)
    assert guide.X[guide.numbers].isna().any(axis=None)

    untuned, tuned, bounded = (
        guide.log_loss(guide.y_cal, model.predict_proba(guide.X_cal))
        for model in (guide.untuned, guide.search, guide.small)
    )
    assert tuned < untuned
    assert bounded == pytest.approx(tuned, abs=0.02)
    large, small = (len(pickle.dumps(one.best_estimator_)) for one in (guide.search, guide.small))
    assert small < min(100_000, large / 3)
    booster = guide.small.best_estimator_[-1]
    assert (booster.num_leaves, booster.booster_.num_trees() <= 50) == (8, True)

    assert guide.observed == pytest.approx(guide.predicted, abs=0.1)
    assert ((guide.final.predict(guide.X_test) == "bad") == (guide.risk >= 1 / 6)).all()
    assert guide.cost_per_loan(guide.final) < 0.8 * guide.cost_per_loan(guide.calibrated)

    assert set(guide.model.predict(guide.new_rows)) <= {"good", "bad"}
    assert b"sso_tune" not in Path("model.pkl").read_bytes()

    def search(scoring, space=None):
        options = {"scoring": scoring, "seconds": None, "n_iter": 2, "cv": 2, "random_state": 0}
        search = sso_tune.SSOAutoSearch(guide.make_model(), space, **options)
        return search.fit(guide.X_cal, guide.y_cal)

    one_stump = {"lgbmclassifier__n_estimators": [1], "lgbmclassifier__num_leaves": [2]}
    winner = search(make_scorer(f1_score, pos_label="bad"), one_stump).best_estimator_[-1]
    assert winner.num_leaves == 31  # The baseline wins, although it lies outside the space.
    with pytest.raises(ValueError, match="pos_label"):
        search("f1", one_stump)
    at_defaults = guide.make_model(n_estimators=100, num_leaves=31)
    assert set(one_stump) < set(sso_tune.ready_space(at_defaults, guide.X_cal, guide.y_cal))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_links_lead_to_a_file_and_a_heading_that_exist(page):
    broken = []
    for link in (link for link in links(page) if not link.startswith("https://")):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert broken == []


def test_the_readme_links_to_every_page_and_chooses_a_front_end_as_the_index_does():
    readme, index = PAGES[0], ROOT / "docs/index.md"
    assert {ROOT / link for link in links(readme)} >= set(PAGES) - {readme, index}
    tables = [re.search(r"^\| You have .*?\n\n", prose(p), re.M | re.S)[0] for p in (readme, index)]
    assert tables[0].replace("(docs/", "(") == tables[1]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_commands_are_those_that_ci_runs(page):
    commands = [code for language, code in blocks(PAGES[0]) if language == "sh"]
    assert [command[:15] for command in commands] == ["python3 -m venv"] * 2
    # cli/test_guide.py runs these blocks of shell.md, and the tutorial's test runs the tutorial's.
    of_the_shell = ("bash", "yaml") if page.stem in ("shell", "tutorial") else ()
    for language, code in blocks(page):
        assert language in ("python", "sh", "text", "bibtex", "{toctree}", *of_the_shell)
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
