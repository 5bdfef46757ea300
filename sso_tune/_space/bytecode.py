"""Extract a function's constants, names and operators, alike on every version of Python.

A study stores a hash of these items, to notice when a function in its space has been edited. The
hash is of the items as Python 3.11 compiles them, so this module undoes whatever later compilers
add, merge or split.
"""

import dis
import itertools
import sys
from collections.abc import Callable, Iterator
from types import CodeType
from typing import Any

Describe = Callable[[Any], str]
Instructions = list[dis.Instruction]

_CONSTANTS = {"LOAD_CONST", "LOAD_SMALL_INT"}
_MEANINGFUL = _CONSTANTS | {"RETURN_CONST", "LOAD_GLOBAL", "LOAD_ATTR", "LOAD_METHOD", "COMPARE_OP"}
_JUMPS = {*dis.hasjrel, *dis.hasjabs}
# Before Python 3.14, the constant keys of a dict up to this length were loaded as one tuple. The
# keys of a longer dict have always been loaded one by one.
_LONGEST_KEY_TUPLE = 15


def ingredients(code: CodeType, describe: Describe) -> Iterator[str]:
    """Yield the constants, names and operators in ``code``, as text.

    Most edits to a function change these ingredients, but an upgrade of Python does not.
    """
    instructions = list(dis.get_instructions(code))
    added = set(_class_line_numbers(instructions))
    if code.co_name == "__annotate__":
        added.update(_annotation_plumbing(instructions))
    elif sys.version_info >= (3, 14):
        added.update(_dict_keys(instructions), _assigned_tuples(instructions))
        added.update(_answers_of_any_and_all(instructions))
    for place, instruction in enumerate(instructions):
        argument = instruction.argval
        if isinstance(argument, CodeType):
            yield from ingredients(argument, describe)
        elif instruction.opname == "LOAD_SUPER_ATTR":
            # This instruction is new in Python 3.12.
            yield describe(argument)
        elif instruction.opname == "LOAD_CONST" and (parts := _parts_of_index(argument)):
            yield from (describe(part) for part in parts if not isinstance(part, tuple | None))
        elif place not in added:
            yield from of_instruction(instruction, describe)


def of_instruction(instruction: dis.Instruction, describe: Describe) -> Iterator[str]:
    """Yield the constant, name or operator of one instruction, if it has any."""
    if instruction.opname == "BINARY_OP" and instruction.argrepr != "[]":
        yield instruction.argrepr
    elif instruction.opname == "UNARY_NEGATIVE":
        yield "negative"
    elif instruction.opname in _MEANINGFUL and not isinstance(instruction.argval, tuple | None):
        yield describe(instruction.argval)


def _parts_of_index(constant: Any) -> list[Any]:
    """Return the parts of an index such as ``[1:, 0]``, which is one constant from Python 3.14."""
    items = constant if isinstance(constant, tuple) else (constant,)
    if not any(isinstance(item, slice) for item in items):
        return []
    return [
        part
        for item in items
        for part in ((item.start, item.stop, item.step) if isinstance(item, slice) else (item,))
    ]


# Each function below finds the indices of instructions that Python 3.11 does not emit.


def _class_line_numbers(instructions: Instructions) -> Iterator[int]:
    """Find where a class loads the number of its first line, as it does from Python 3.13."""
    return (place - 1 for place, i in enumerate(instructions) if i.argval == "__firstlineno__")


def _annotation_plumbing(instructions: Instructions) -> range:
    """Find the instructions of an ``__annotate__`` function that Python 3.11 does not emit.

    These are the check at the start of the function. If all the annotations are constants, which
    Python 3.11 loads as one tuple, they are the entire function.
    """
    names = [instruction.opname for instruction in instructions]
    body = names.index("RAISE_VARARGS") + 1 if "RAISE_VARARGS" in names else 0
    return range(len(names) if set(names[body:-2]) <= _CONSTANTS else body)


def _dict_keys(instructions: Instructions) -> Iterator[int]:
    """Find the constant keys of dicts, which Python 3.11 loads as one tuple."""
    depth, depth_at = 0, dict[int, int]()
    # This maps each stack depth to the index of the instruction that pushed the value there.
    pushed_by: dict[int, int] = {}
    for place, instruction in enumerate(instructions):
        depth, count = depth_at.get(instruction.offset, depth), instruction.arg or 0
        if instruction.opname == "BUILD_MAP" and 1 < count <= _LONGEST_KEY_TUPLE:
            keys = [pushed_by.get(depth - 1 - 2 * pair, place) for pair in range(count)]
            if all(instructions[key].opname in _CONSTANTS for key in keys):
                yield from keys
        if instruction.opcode in _JUMPS:
            effect = dis.stack_effect(instruction.opcode, instruction.arg, jump=True)
            depth_at[instruction.argval] = depth + effect
        depth += dis.stack_effect(instruction.opcode, instruction.arg, jump=False)
        if not instruction.opname.startswith(("POP_", "NOT_TAKEN", "NOP", "EXTENDED_ARG")):
            pushed_by[depth] = place


def _assigned_tuples(instructions: Instructions) -> Iterator[int]:
    """Find the right side of ``a, b = 1, 2``, which Python 3.11 loads as one tuple."""
    names = [instruction.opname for instruction in instructions]
    for place, instruction in enumerate(instructions):
        stores = itertools.takewhile(lambda n: n.startswith("STORE_FAST"), names[place : place + 3])
        count = instruction.argval if names[place] == "SWAP" else "".join(stores).count("STORE")
        if 1 < count <= place and set(names[place - count : place]) <= _CONSTANTS:
            yield from range(place - count, place)


def _answers_of_any_and_all(instructions: Instructions) -> Iterator[int]:
    """Find the ``True`` and ``False`` that end an inlined ``any(... for ...)``."""
    for place, (before, instruction) in enumerate(itertools.pairwise(instructions), 1):
        if before.opname == "POP_ITER" and before.positions == instruction.positions:
            yield from [place] if isinstance(instruction.argval, bool) else []
