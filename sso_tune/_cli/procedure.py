"""Keep the results of one study comparable: they come from one command, and are read in one way."""

import shlex
from collections.abc import Mapping, Sequence
from typing import Any

from sso_tune._cli.readings import Form
from sso_tune._passwords import hide_password
from sso_tune._tuning.store import Store

_KEY = "sso_tune:procedure"


class Procedure:
    """The command of a run, the names that it prints its results under, and their forms.

    The procedure is stored with the first result. Until then, the user may change it freely.
    """

    def __init__(
        self,
        store: Store,
        command: Sequence[str],
        printed_names: Mapping[str, str],
        reading: Sequence[str],
        has_results: bool,
    ) -> None:
        self._store, self._has_results = store, has_results
        words = [hide_password(word, word) for word in command]
        self._ours: dict[str, Any] = {"command": words, "names": list(printed_names.values())}
        self._ours["reading"] = list(reading)

    @property
    def _stored(self) -> dict[str, Any] | None:
        return self._store.notes(_KEY).get(_KEY)

    def replace_the_stored(self, next_id: int) -> None:
        """Make this the procedure of the trials from ``next_id`` on, and forget the old forms."""
        stored = self._stored
        if stored is not None or self._has_results:
            has_changed = stored and stored["command"] != self._ours["command"]
            since = next_id if has_changed and self._has_results else self.first_id
            self._store.write_note(_KEY, self._ours | {"forms": {}, "since": since})

    @property
    def first_id(self) -> int:
        """The id of the first trial that is known to have run today's command."""
        return int((self._stored or {"since": 0})["since"])

    def require_unchanged(self) -> None:
        stored = self._stored or self._ours
        parts = {"command": "command", "names": "name to read", "reading": "result or config"}
        changes = [
            f"The {what} was:\n  {_shown(theirs)}\nIt is now:\n  {_shown(ours)}\n"
            for key, what in parts.items()
            if (theirs := stored.get(key, [])) != (ours := self._ours[key])
        ]
        if changes:
            raise ValueError(
                "The study holds results that were obtained in another way.\n"
                f"{''.join(changes)}If the results are still comparable, add --accept-changes. "
                "If not, give the file a new study_name, and this storage as its warm_start."
            )

    def forms(self) -> dict[str, Form]:
        """Return the form in which earlier trials printed each name, if that is known."""
        stored = self._stored or {"forms": {}}
        return {name: Form(*fields) for name, fields in stored["forms"].items()}

    def admit(self, forms: Mapping[str, Form]) -> bool:
        """Raise ``ValueError`` unless results of these forms can join the earlier results.

        Return whether they are the first.
        """
        self.require_unchanged()
        earlier = self.forms()
        is_unrecorded = self._has_results and self._stored is None
        if is_unrecorded and not all(form.is_alone for form in forms.values()):
            raise ValueError(
                "it printed its result under several labels, and the study does not say which of "
                "them its earlier results are. Give that label in --metric, or add "
                f"--accept-changes if they are {', '.join(f.example(n) for n, f in forms.items())}."
            )
        for name, form in earlier.items():
            if not form.agrees_with(now := forms[name]):
                what = "label" if form.unit == now.unit else "unit"
                raise ValueError(
                    f"it printed {now.example(name)}, but earlier trials printed "
                    f"{form.example(name)}. Results with another {what} cannot be compared. Have "
                    f"the program print the same {what} every time. If the new one means the same, "
                    "add --accept-changes."
                )
        if not earlier:
            self._store.write_note(
                _KEY, self._ours | {"forms": dict(forms), "since": self.first_id}
            )
        return not earlier


def _shown(words: list[str]) -> str:
    return shlex.join(words) or "the default"
