"""Store Optuna's system attributes at any length, and with a format version."""

import json
from collections.abc import Mapping
from typing import Any

from optuna.storages import BaseStorage

from sso_tune import _checks
from sso_tune._errors import StorageError
from sso_tune._space.fingerprints import digest

FORMAT_VERSION = 4
# One attribute holds at most this many characters of JSON. Even after Optuna has escaped the text a
# second time, it fits in MySQL's limit of 65,535 bytes.
_PART = 30_000


def split(key: str, content: Mapping[str, Any]) -> dict[str, Any]:
    """Return the attributes that store ``content`` under ``key``, in parts if it is long.

    The caller must write the attributes in the order given. The last attribute refers to the
    others, so readers never see an incomplete value.
    """
    value = {"format_version": FORMAT_VERSION, **content}
    text = json.dumps(value)
    if len(text) <= _PART:
        return {key: value}
    prefix = f"sso_tune:part:{digest(text)}"
    parts = {f"{prefix}:{i}": text[i : i + _PART] for i in range(0, len(text), _PART)}
    return {**parts, key: {"format_version": FORMAT_VERSION, "parts": [prefix, len(text)]}}


def join(attributes: Mapping[str, Any], key: str, owner: str) -> dict[str, Any] | None:
    """Return the content that `split` stored under ``key``, or ``None`` if the key is absent.

    The result includes the ``format_version``. ``owner`` names the study or trial in error
    messages.
    """
    if key not in attributes:
        return None
    value = attributes[key]
    try:
        if isinstance(value["format_version"], int) and value["format_version"] > FORMAT_VERSION:
            _checks.format_version(owner, value["format_version"], FORMAT_VERSION)
        if "parts" not in value:
            return dict(value)
        prefix, length = value["parts"]
        return json.loads("".join(attributes[f"{prefix}:{i}"] for i in range(0, length, _PART)))
    except (KeyError, TypeError, json.JSONDecodeError):
        raise StorageError(
            f"{owner} has a damaged system attribute {key!r}: {_checks.brief(value)}. "
            "Restore the storage from a backup, or give a new study_name."
        ) from None


def write_to_trial(storage: BaseStorage, trial_id: int, attributes: Mapping[str, Any]) -> None:
    for key, value in attributes.items():
        storage.set_trial_system_attr(trial_id, key, value)
