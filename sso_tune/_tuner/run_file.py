"""Turn the YAML file that describes a run into the arguments of `Tuner`."""

import contextlib
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from sso_tune import _checks
from sso_tune._errors import StorageError
from sso_tune._files import path_in
from sso_tune._passwords import hide_password
from sso_tune._space.parameters import Choice, Float, Int, When
from sso_tune._tuner.yaml_files import read_text, read_yaml
from sso_tune._tuning.baseline import is_part
from sso_tune._tuning.run import Run

# Only the command reads these keys, which describe the user's program.
_PROGRAM_KEYS = ("command", "config", "exit_codes", "result")
_KEYS = (
    *("space", "direction", "limits", "seed", "storage", "study_name", "warm_start"),
    *("strategy", "population_size", "n_startup_trials", "allow_repeats", "n_warmup_steps"),
    *("initial_params", "instances", *_PROGRAM_KEYS),
)
_RANGE_KEYS = ("low", "high", "type", "log", "step")
_CHOICE_KEYS = ("values", "ordered")
_EXAMPLE = "{low: 0, high: 1} or [a, b]"
# These are the keys of W&B's and Hydra's sweeps, with our way of saying the same.
_THEIR_KEYS = {
    **dict.fromkeys(["parameters", "params", "search_space"], "space"),
    **dict.fromkeys(["hydra", "sweeper", "defaults"], "space, at the top of the file"),
    **dict.fromkeys(["metric", "goal"], "direction: {loss: minimize}"),
    **dict.fromkeys(["run_cap", "n_trials"], "the option --trials"),
    "min": "low",
    "max": "high",
    "q": "step",
    "choices": "values",
    "value": "a list of that one value",
    "distribution": "log: true or type: int",
    "program": "command",
    "method": "nothing",
    "n_jobs": "the option --jobs",
    "early_terminate": "the option --prune",
}
# This finds "user:password@", even in a URL whose beginning is mistyped.
_LOGIN = re.compile(r"(?<![\w.-])[\w.-]+:(?!/)\S+@")


class RunFile(NamedTuple):
    # These are the arguments of `Tuner`.
    options: dict[str, Any]
    initial_params: list[Any]
    # The instances are kept as they were written, since most commands need not look for them.
    instances: Any
    program: dict[str, Any]

    def enqueue_in(self, run: Run) -> None:
        """Queue the initial settings that the run does not have yet."""
        records = run.records() if self.initial_params else []
        # The space may since have been narrowed, and no longer hold a setting that it has tried.
        outside = [record.params for record in records if record.is_outside]
        due = [one for one in self.initial_params if not any(is_part(one, p) for p in outside)]
        try:
            accepted = list(map(run.space.accept_partial, due))
        except (TypeError, ValueError) as error:
            raise ValueError(f"initial_params: {error}") from None
        for fixed in accepted:
            run.enqueue(fixed, only_once=bool(records))

    @property
    def baseline(self) -> Any:
        return next(iter(self.initial_params), None)


def read_run_file(path: str | os.PathLike[str]) -> RunFile:
    """Read a run's YAML file. Relative paths in it are resolved against its folder."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be the path of a YAML file; got {_checks.brief(path)}.")
    file = Path(path).expanduser().absolute()
    with naming(path):
        written = read_yaml(file, words="command")
        if not isinstance(written, dict):
            raise ValueError(
                f"it must be a mapping with the key 'space'; got {_checks.brief(written)}. "
                "Begin with a line like  space: {x: {low: 0, high: 1}}"
            )
        require_known_keys(written, _KEYS)
        options = {key: value for key, value in written.items() if value is not None}
        options["space"] = _space(options.get("space"))
        _check_limits(options.get("limits", {}))
        storage = options.get("storage", str(file.with_suffix(".db")))
        options["storage"] = _location("storage", storage, file.parent)
        if (sources := options.get("warm_start")) is not None:
            several = sources if isinstance(sources, list) else [sources]
            options["warm_start"] = [_location("warm_start", one, file.parent) for one in several]
    first, instances = options.pop("initial_params", []), options.pop("instances", None)
    program = {key: options.pop(key) for key in _PROGRAM_KEYS if key in options}
    return RunFile(options, first if isinstance(first, list) else [first], instances, program)


@contextlib.contextmanager
def naming(path: str | os.PathLike[str]) -> Iterator[None]:
    """Prefix any error about a run file with the file's path, and hide the file's passwords in it.

    Any message may quote any part of the file, so passwords are hidden here and not in each one.
    """
    try:
        yield
    except (TypeError, ValueError) as error:
        raise ValueError(f"{os.fspath(path)}: {_without_passwords(str(error), path)}") from None
    except StorageError as error:
        error.args = (_without_passwords(str(error), path),)
        raise


def _without_passwords(message: str, path: str | os.PathLike[str]) -> str:
    try:
        text = read_text(Path(path).expanduser())
    except (OSError, ValueError):
        # A message cannot quote a file that could not be read.
        return message
    parts = {*text.split(), *text.splitlines()}
    urls = {part for part in parts if hide_password(part, part) != part}
    urls |= {f"url://{login[0]}" for part in parts if (login := _LOGIN.search(part))}
    if urls:
        # A long value is quoted without its middle, which may cut a password in two.
        message = re.sub(r"[^\s'\"]*\.\.\.[^\s'\"]*", "...", message)
    for url in sorted(urls, key=len, reverse=True):
        # YAML may have split the password at its own special characters.
        for spelling in (url, re.sub(r"[,\[\]{}\"]", "'", url)):
            message = hide_password(message, spelling)
    return message


def require_known_keys(written: Mapping[str, Any], known: Sequence[str]) -> None:
    if theirs := [key for key in written if key in _THEIR_KEYS and key not in known]:
        advice = "; ".join(f"for {key}, write {_THEIR_KEYS[key]}" for key in theirs)
        raise ValueError(
            f"it has keys of another tool: {advice}. A range is written like "
            "{low: 1e-5, high: 1, log: true}, with low and high in place of min and max. "
            "Add type: int for whole numbers, and give the ends themselves, not their logarithms."
        )
    for key in (key for key in written if key not in known):
        hint = _checks.did_you_mean(key, known, cutoff=0.7)
        if ":" in key:
            hint = " Put a space after the colon."
        elif key.isdigit():
            hint = " Write a decimal point, since a comma separates entries."
        raise ValueError(
            f"the key {key!r}, with the value {_checks.brief(written[key])}, is unknown. "
            f"Use {', '.join(known)}.{hint}"
        )


def _space(written: Any) -> list[dict[str, Any]]:
    dicts = written if isinstance(written, list) else [written]
    if not (written and all(isinstance(one, dict) for one in dicts)):
        raise ValueError(
            f"space must map each parameter's name to {_EXAMPLE}; got {_checks.brief(written)}."
        )
    space: list[dict[str, Any]] = [{} for _ in dicts]
    for index, one in enumerate(dicts):
        for name, entry in one.items():
            try:
                space[index][name] = _parameter(entry)
            except (TypeError, ValueError) as error:
                place = f"space[{index}]" if len(dicts) > 1 else "space"
                raise ValueError(f"{place}.{name}: {error}") from None
    return space


def _parameter(entry: Any) -> Any:
    if entry is None or isinstance(entry, str):
        one_value = "null" if entry is None else _checks.brief(entry)
        raise ValueError(
            f"got {one_value}. Write {_EXAMPLE}. For that one value, write [{one_value}]."
        )
    if isinstance(entry, list):
        return _choice({"values": entry})
    if not isinstance(entry, dict):
        return entry
    is_choice = "values" in entry
    require_known_keys(entry, [*(_CHOICE_KEYS if is_choice else _RANGE_KEYS), "when"])
    options = {key: value for key, value in entry.items() if key != "when"}
    parameter = _choice(options) if is_choice else _range(options)
    if "when" not in entry:
        return parameter
    if not (isinstance(entry["when"], dict) and entry["when"]):
        raise ValueError(
            "when must map a parameter to its values, like {optimizer: sgd}; "
            f"got {_checks.brief(entry['when'])}."
        )
    return When(parameter, **entry["when"])


def _range(entry: dict[str, Any]) -> Float | Int:
    for end in (end for end in ("low", "high") if end not in entry):
        raise ValueError(f"{_checks.brief(entry)} lacks {end!r}. Give both low and high.")
    kind = _checks.option("type", entry.get("type", "float"), ("float", "int"))
    arguments = {key: value for key, value in entry.items() if key != "type"}
    return Int(**arguments) if kind == "int" else Float(**arguments)


def _choice(entry: dict[str, Any]) -> Choice:
    values = entry["values"]
    if not isinstance(values, list):
        raise ValueError(f"values must be a list, like [a, b]; got {_checks.brief(values)}.")
    return Choice(list(map(_listed_value, values)), ordered=entry.get("ordered"))


def _listed_value(value: Any) -> Any:
    """Read one item of a list of choices. As in the Python API, the item may be a range."""
    if isinstance(value, dict) and {"low", "high"} & value.keys():
        require_known_keys(value, _RANGE_KEYS)
        return _range(value)
    if isinstance(value, str) and "\0" in value:
        raise ValueError(f"{value!r} has a null character, which no program can get. Remove it.")
    _refuse_inner_parameter(value)
    return value


def _refuse_inner_parameter(value: Any) -> None:
    """Refuse a range or a list of choices inside a choice, which would be handed out as it is."""
    if isinstance(value, dict):
        is_choice = isinstance(value.get("values"), list) and value.keys() <= {
            *_CHOICE_KEYS,
            "when",
        }
        if is_choice or {"low", "high"} <= value.keys():
            raise ValueError(
                f"{_checks.brief(value)} is inside a choice, where it cannot be searched. Make it "
                "a parameter of its own, with a condition like when: {optimizer: sgd}."
            )
        value = list(value.values())
    for item in value if isinstance(value, list) else ():
        _refuse_inner_parameter(item)


def _check_limits(limits: Any) -> None:
    """Refuse limits of the wrong shape.

    `Tuner` checks the limits too, but this message shows the fix in YAML rather than in Python.
    """
    for name, ends in limits.items() if isinstance(limits, dict) else [("", limits)]:
        is_pair = isinstance(ends, list) and len(ends) == 2
        if not (name and is_pair and all(type(end) in (int, float, type(None)) for end in ends)):
            raise ValueError(
                "limits must map each name to [lowest, highest], with null for an open end, like "
                f"{{mb: [null, 50]}}; got {_checks.brief(limits)}."
            )


def _location(key: str, written: Any, folder: Path) -> Path | str:
    if not (isinstance(written, str) and written and written != ":memory:"):
        raise ValueError(f"{key} must be a path or a URL; got {_checks.brief(written)}.")
    if (path := path_in(written)) is None:
        return written
    # As a file's name, the password would be shown in every message about that file.
    if path == written and (_LOGIN.search(written) or hide_password(written, written) != written):
        raise ValueError(
            f"{key} has a password, but is not a URL. Write it like "
            "postgresql://USER:PASSWORD@HOST/DATABASE."
        )
    return folder / Path(path).expanduser()
