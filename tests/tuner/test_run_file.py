import pickle
from pathlib import Path

import pytest

from sso_tune import Choice, Float, Int, Tuner, When
from sso_tune._tuner.run_file import read_run_file
from sso_tune._tuner.yaml_files import MAX_BYTES, MAX_DEPTH

X = "space: {x: {low: 0, high: 1}}\n"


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
    [space] = read_run_file(written(f"space: {{on: {text}}}"))["space"]
    expected = [1e-5, "no", "off", "yes", 10, "1:30", "2024-01-31", 1000, "1_2", "0x10", True]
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
        (X + "space: {}", "line 2 repeats the key 'space'"),
        ("space: {x: {min: 0, max: 1}}", "space.x: the key 'min'.*Use low, high"),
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
        ("space: &a {x: [*a]}", r"the alias \*a, but no value"),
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
    ],
    ids=["long", "deep", "deep by aliases", "wide by aliases"],
)
def test_a_file_beyond_the_limits_is_refused(written, text, message):
    with pytest.raises(ValueError, match=f"the limit of {message}"):
        Tuner.from_file(written(text))


def test_a_file_in_another_encoding_is_refused(written):
    with pytest.raises(ValueError, match="not text in UTF-8"):
        Tuner.from_file(written("space: {x: [é]}", "latin-1"))
