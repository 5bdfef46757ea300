import json
import pickle
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from sso_tune import Choice, Float, Int, Tuner, When
from sso_tune._tuner.run_file import read_run_file
from sso_tune._tuner.yaml_files import MAX_BYTES, MAX_DEPTH

X = "space: {x: {low: 0, high: 1}}\n"
# Each example overwrites the same file.
quickly = settings(max_examples=60, suppress_health_check=[HealthCheck.function_scoped_fixture])


@pytest.fixture
def written(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "tune.yaml").write_text(text, encoding=encoding)
        return tmp_path / "tune.yaml"

    return write


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_opens_the_same_run_as_the_python_that_it_stands_for(written, encoding):
    file = written(
        """
        direction: {accuracy: maximize}
        limits: {mb: [null, 50]}
        seed: 3
        population_size: 6
        space:
          lr: &rate {low: 1e-5, high: 1, log: true}
          decay: {<<: *rate, high: 0.1}
          depth: {low: 1, high: 1e3, type: int, step: 3}
          optimizer: [sgd, adam]
          momentum: {low: 0, high: 0.99, when: {optimizer: sgd}}
          size: {values: [S, M, é], ordered: true}
          cap: [null, {low: 2, high: 20, type: int}]
          epochs: 5
        """,
        encoding,
    )
    space = {
        "lr": Float(1e-5, 1, log=True),
        "decay": Float(1e-5, 0.1, log=True),
        "depth": Int(1, 1000, step=3),
        "optimizer": ["sgd", "adam"],
        "momentum": When(Float(0, 0.99), optimizer="sgd"),
        "size": Choice(["S", "M", "é"], ordered=True),
        "cap": [None, Int(2, 20)],
        "epochs": 5,
    }
    options = {"direction": {"accuracy": "maximize"}, "limits": {"mb": (None, 50)}}
    asked = Tuner.from_file(file).ask()
    assert asked == Tuner(space, seed=3, population_size=6, **options).ask()
    assert Tuner(space, storage=file.with_suffix(".db"), **options).pending == asked
    assert pickle.loads(pickle.dumps(Tuner.from_file(str(file)))).pending == asked


def test_values_are_read_as_people_mean_them(written):
    text = "[1e-5, no, off, yes, 010, 1:30, 2024-01-31, 1_000, 1_2, 0x10, true, ~, '3.10', -.5]"
    [space] = read_run_file(written(f"space: {{on: {text}}}")).options["space"]
    expected = [1e-5, "no", "off", "yes", 10, "1:30", "2024-01-31", "1_000", "1_2", 16, True]
    assert repr(list(space["on"].values)) == repr([*expected, None, "3.10", -0.5])


def test_a_list_of_mappings_is_a_list_of_dicts(written):
    tuner = Tuner.from_file(written("space: [{a: [1]}, {b: [2]}]"))
    assert sorted(str(candidate.params) for candidate in tuner.ask()) == ["{'a': 1}", "{'b': 2}"]


@pytest.mark.parametrize("storage", ["runs/a.db", "sqlite:///runs/a.db", "runs/a.journal"])
def test_paths_are_relative_to_the_file(written, tmp_path, storage):
    (tmp_path / "runs").mkdir()
    (tmp_path / "old.csv").write_text("x,value\n0.25,1\n0.9,2\n")
    tuner = Tuner.from_file(written(f"{X}storage: {storage}\nwarm_start: old.csv"))
    assert tuner.ask(1)[0].params == {"x": 0.25}
    assert [path.name for path in (tmp_path / "runs").iterdir()] == [Path(storage).name]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "must be a mapping with the key 'space'; got None"),
        ("seed: 1", "space must map each parameter's name"),
        (X + "sed: 1", "the key 'sed', with the value 1, is unknown.*Did you mean 'seed'"),
        (X + "seed: one", "seed must be a number; got 'one'"),
        (X + "direction: max", "direction must be one of 'minimize', 'maximize'; got 'max'"),
        (X + "limits: {mb: [None, 5]}", r"with null for an open end.*\['None', 5\]"),
        (X + "storage: 5", "storage must be a path or a URL; got 5"),
        (X + "space: {}", "line 2 has the key 'space' a second time"),
        ("space: {x: {min: 0, max: 1}}", "space.x: .*for min, write low; for max, write high"),
        ("space: {x: {low:0, high: 1}}", "Put a space after the colon"),
        ("space: {x: {low: 0,5, high: 1}}", "Write a decimal point"),
        ("space: {x: {low: 0}}", "space.x: .* lacks 'high'"),
        ("space: {x: {low: 2, high: 1}}", "space.x: .* is reversed.*Swap them"),
        ("space: {x: {low: 0, high: 1, log: true}}", "space.x: .* cannot reach 0"),
        (
            "space: {x: {low: 1, high: 2, log: yes}}",
            "space.x: log must be True or False; got 'yes'",
        ),
        ("space: {x: {low: 0.5, high: 2, type: int}}", "space.x: .* whole number; got 0.5"),
        ("space: {x: {low: 0, high: 1, type: real}}", "type must be one of 'float', 'int'"),
        ("space: {x: {values: a}}", "space.x: values must be a list"),
        ("space: {x: []}", "space.x: .* at least one value"),
        ("space:\n  x: uniform(0, 1)", r"space.x: got 'uniform\(0, 1\)'. Write \{low: 0"),
        ("space:\n  x:\n  low: 0", "space.x: got null"),
        ("space: {x: {values: [1], when: sgd}}", "space.x: when must map"),
        ("space: {x: {values: [1], when: {y: 1}}}", "'x' depends on 'y'"),
        ('space: {x: ["a\\0"]}', "null character"),
        ("space:\n\tx: [1]", "line 2 cannot be read as YAML.*Indent with spaces"),
        ("space: {[a]: 1}", "line 1 has a list or a mapping as a key"),
        ("space: !!python/name:os.getcwd", "line 1 cannot be read as YAML"),
        ("space: &a {x: [*a]}", "nested over the limit"),
        ("space: {x: [*.txt]}", "line 1 cannot be read as YAML.*in quotes"),
        ("space: {x: [!!bool yes]}", "line 1 has 'yes', which is no bool"),
        ("space: {x: {<<: 1}}", "line 1 has a merge"),
    ],
)
def test_a_mistake_names_the_file_the_key_and_the_fix_and_stores_nothing(written, text, message):
    file = written(text)
    with pytest.raises(ValueError, match=f"tune.yaml: .*{message}"):
        Tuner.from_file(file)
    assert list(file.parent.iterdir()) == [file]


def aliases(n_levels, width):
    levels = (f"a{i + 1}: &a{i + 1} [{', '.join([f'*a{i}'] * width)}]" for i in range(n_levels))
    return "\n".join(["a0: &a0 [1]", *levels])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (X + "#" * MAX_BYTES, "1,000,000 bytes"),
        ("space: " + "[" * 5000, "20 levels"),
        (aliases(MAX_DEPTH, width=1), "20 levels"),
        (aliases(12, width=10), "100,000 values"),
        (f"a: &a {'x' * 1000}\nb: [{'*a, ' * 1000}]", "1,000,000 bytes"),
    ],
    ids=["long", "deep", "deep by aliases", "wide by aliases", "long by aliases"],
)
def test_a_file_beyond_the_limits_is_refused(written, text, message):
    with pytest.raises(ValueError, match=f"the limit of {message}"):
        Tuner.from_file(written(text))


def test_a_file_in_another_encoding_is_refused(written):
    with pytest.raises(ValueError, match="line 1 is not text in UTF-8"):
        Tuner.from_file(written("space: {x: [é]}", "latin-1"))


MEANINGS = {"32_16": "32_16", "1e3": 1000.0, "0o17": 15, "-4": -4, "on": "on", "[3, 3]": [3, 3]}
MEANINGS |= {"'(3'": "(3", "'a\u00a0b'": "a\u00a0b", "f(x)": "f(x)", "{k: v}": {"k": "v"}}
TRAPS = ["(3, 3)", "f(a, b)", "2,5", "1,000", "\u201cadam\u201d", "\u22121"]
TRAPS += ["{k: {low: 1, high: 2}}", "[{low: 1, high: 2}]", "{k: {values: [1, 2]}}"]


@quickly
@given(
    items=st.lists(st.sampled_from(list(MEANINGS)), min_size=1, unique=True),
    trap=st.none() | st.sampled_from(TRAPS),
    space=st.sampled_from(" \u00a0"),
)
def test_choices_mean_what_they_look_like_or_are_refused(written, items, trap, space):
    listed = ", ".join([trap, "last", *items] if trap else items)
    file = written(f"space:\n  x: [{listed}]\n".replace(" ", space))
    if trap:
        with pytest.raises(ValueError, match=r"tune\.yaml: (line 2|space\.x)"):
            read_run_file(file)
    else:
        assert list(read_run_file(file).options["space"][0]["x"].values) == [
            MEANINGS[i] for i in items
        ]


PLACES = ["URL", "store: URL", "storage:URL", "storage: [URL]", "storage: {at: URL}", "URL: 1"]
PLACES += ["seed: URL", "direction: URL", "limits: URL", "strategy: [URL]", "warm_start: [[URL]]"]


@settings(quickly, max_examples=200)
@given(
    place=st.sampled_from(PLACES),
    start=st.sampled_from(["mysql://", "mysql:/", "mysql//", "mysql:", "", "x" * 25 + "://"]),
    pieces=st.lists(st.text("QXZ", min_size=4, max_size=40), min_size=1, max_size=3),
    joint=st.sampled_from("@/:,]{%!\\"),
    is_quoted=st.booleans(),
)
def test_no_error_shows_a_password(written, place, start, pieces, joint, is_quoted):
    # None of these places is one from which a URL is opened.
    url = f"{start}ann:{joint.join(pieces)}@/runs"
    file = written(X + place.replace("URL", json.dumps(url) if is_quoted else url))
    with pytest.raises(ValueError, match=r"tune\.yaml") as refusal:
        Tuner.from_file(file)
    assert not set("QXZ") & set(str(refusal.value).removeprefix(str(file)))


@pytest.mark.parametrize("key", ["storage", "warm_start"])
@pytest.mark.parametrize("text", ["mysql:/ann:QXZQ@/runs", "ann:QXZQ@runs", "password=QXZQ"])
def test_a_mistyped_url_does_not_become_the_name_of_a_file(written, key, text):
    with pytest.raises(ValueError, match=f"{key} has a password, but is not a URL"):
        read_run_file(written(f"{X}{key}: {text}"))
