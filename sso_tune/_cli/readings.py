"""Read the value that a program printed after a name, and choose among several such readings."""

import math
import re
from collections.abc import Collection
from typing import NamedTuple

# This is the label of a name that has no word just before it, but has a number earlier in its line,
# as "loss" has in "epoch 3, loss".
AFTER_A_NUMBER = "#"

_NUMBER = r"[-+−]?(?>(?:\d+(?:\.\d*)?|\.\d+)(?:[ed][-+−]?\d+)?|infinity|inf|nan|none|null)"  # noqa: RUF001
_UNIT = (
    r"(?:%|[^\W\d]+/[^\W\d]+|[nuµμmkKMGTP]?i?(?:s|[Bb]|bps|Hz|J|W|Wh|g|m)|[kKMG]|h|hrs?"
    r"|(?i:[kmgt]?flops|(?:nano|micro|milli|[num])?sec(?:ond)?s?|min(?:ute)?s?|hours?|days?"
    r"|(?:kilo|mega|giga|[kmg])?bytes?|thousand|million|billion))(?!\w|\s*[:=])"
)
# A value is a number, which may be quoted, or be the only item of a list or of an array type. After
# the number must come something that cannot be more of it.
_VALUE = re.compile(
    rf"""
    (?P<call>[\w.]*(?i:tensor|array|float\d*|int\d*|decimal)\()?(?P<list>\[+\s*)?["']?
    (?P<number>(?i:{_NUMBER}))
    (?(list)["']?\s*\]|)(?(call)(?=["'\]]*(?:\)|,\s*[a-z_]+=))|)
    (?:\s*(?=%)|\s+|(?=[,;)\]}}|"'(±]|\+/?-|(?!\#)[^\w\s]++(?![_eE]*[^\w\s]*\d)|$))
    (?P<unit>{_UNIT})?
    """,
    re.VERBOSE,
)
# These are ways in which a number goes on past a separator: with more digits, as a power of ten, or
# in a second unit.
_GOES_ON = re.compile(
    rf"(?:[,'\u00a0\u2009\u202f]|\s*[x×*]\s*1|\s*(?!%){_UNIT},?\s*(?=[\d.]+\s*{_UNIT}))\d"
)
_THOUSANDS = re.compile(r"[-+]?\d{1,3} \d{3}(?![\d/%])")


class Reading(NamedTuple):
    """What a program printed at one place where it printed a name."""

    # The value is ``None`` if no complete number could be read.
    value: float | None
    unit: str
    # The label is the word before the name, as in "train loss", or the keys of the objects that
    # the name is nested in. A bare name has an empty label.
    label: str
    is_nested: bool
    line: str
    # This is true if the name has been printed under this label before.
    is_repeated: bool = False
    # This is true for a nested key whose outermost object has had the name as a key of its own.
    is_outranked: bool = False
    # This is the last part of the data that the line names before the name, as in "[val] loss".
    split: str = ""

    @property
    def word(self) -> str:
        """The label, without the mark of a name that follows a number."""
        return "" if self.is_plain else self.label

    @property
    def is_of_training(self) -> bool:
        return self.label.lower().partition(" ")[0] in ("train", "training")

    @property
    def is_plain(self) -> bool:
        return self.label in ("", AFTER_A_NUMBER)


def read_value(line: str, start: int) -> tuple[float | None, str]:
    """Return the number that begins at ``start`` with its unit, or ``None`` if none is complete."""
    found = _VALUE.match(line, start)
    if not found or _GOES_ON.match(line, found.end("number")) or _THOUSANDS.match(line, start):
        return None, ""
    text, unit = found["number"].lower().replace("\N{MINUS SIGN}", "-"), found["unit"] or ""
    if text.endswith(("none", "null")):
        return math.nan, ""
    # Fortran writes a D before the exponent. A plural is the same unit as its singular.
    return float(text.replace("d", "e")), re.sub(r"(?<=[a-z]{3})s$", "", unit)


def contenders(readings: Collection[Reading]) -> list[Reading]:
    """Return the reading that counts, or several readings if it is unclear which one does.

    ``readings`` holds the last reading under each label, in the order in which they were printed.
    """
    usable = [one for one in readings if not one.is_outranked]
    if not usable:
        return []
    plain = [one for one in usable if one.is_plain]
    # A name that was printed once before a series of training losses was only their start.
    if plain and usable[-1].is_of_training:
        if plain[-1].is_repeated or not usable[-1].is_repeated:
            usable = [one for one in usable if not one.is_of_training]
        else:
            return [plain[-1], usable[-1]]
    *earlier, last = usable
    # An earlier mention without a number is the echo of a setting, such as "loss: mse".
    earlier = [one for one in earlier if one.value is not None and not one.is_of_training]
    # A labelled line closes the output if it follows a series of bare ones, or reports a failure.
    has_failed = last.value is None or math.isnan(last.value)
    bare_wins = any(
        one.label == "" and (last.is_repeated or not (one.is_repeated or has_failed))
        for one in earlier
    )
    if last.is_plain or bare_wins:
        return plain[-1:]
    return [*(one for one in earlier if not one.is_plain), last]


class Form(NamedTuple):
    """How a trial printed a result. Results of different forms cannot be compared."""

    label: str
    unit: str
    is_nested: bool
    # This is true if the trial printed the name under no other label.
    is_alone: bool
    # This is the label of the learning curve, which a closing line need not share.
    curve_label: str

    def agrees_with(self, other: "Form") -> bool:
        # An object around the only value of a name does not make it another quantity.
        is_only_wrapped = (
            self.is_alone
            and other.is_alone
            and all(form.is_nested or not form.label for form in (self, other))
            and self.is_nested != other.is_nested
        )
        return self.unit == other.unit and (self.label == other.label or is_only_wrapped)

    def example(self, name: str) -> str:
        return repr(f"{self.label} {name}: … {self.unit}".strip())
