"""Options, each declared once as a dataclass field, for the library and the commands.

The field `lattice_beam` is the keyword `lattice_beam=` and the flag `--lattice-beam`.
"""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from os import PathLike
from typing import Any

from kaldi_lmadapt.errors import LmAdaptError

ANY_NUMBER = (-math.inf, math.inf)


@dataclass(frozen=True)
class Option:
    """What is known of an option besides its name and default.

    Attributes:
        help: its line in a command's help.
        heading: the part of the help that it stands in.
        kind: `bool`, `int`, `float`, `str`, or `list` for one that may be repeated.
        metavar: what the help calls a value. FILE, LM and DIR name inputs.
        bounds: the least and the greatest number.
        needs: it has an effect only with one of these other options.
        flag: its name on the command line, if that is not the field's.
        parse: makes the field's value from the command line's choice.
    """

    help: str
    heading: str
    kind: type = str
    metavar: str = "FILE"
    bounds: tuple[float, float] = ANY_NUMBER
    choices: Sequence[str] = ()
    needs: Sequence[str] = ()
    flag: str = ""
    parse: Callable[[str], object] | None = None


def option(help: str, heading: str, default: Any = None, **details: Any) -> Any:
    """A dataclass field that is an option. `details` are further attributes of `Option`."""
    return field(default=default, metadata={"option": Option(help, heading, **details)})


def declared(record: Any) -> dict[str, Option]:
    """The options among the fields of a dataclass, by name."""
    return {each.name: each.metadata["option"] for each in fields(record) if each.metadata}


def flag_of(name: str, record: Any = None) -> str:
    """An option's name on the command line."""
    known = declared(record).get(name) if record else None
    return known.flag if known and known.flag else "--" + name.replace("_", "-")


def named_inputs(record: Any) -> list[tuple[str, object]]:
    """The flag and the value of each option of a dataclass that names files."""
    return [
        (flag_of(name, record), getattr(record, name))
        for name, known in declared(record).items()
        if known.metavar in ("FILE", "LM")
        and not known.choices
        # A list of sentences or phrases is text, not the names of files.
        and (known.kind is list or isinstance(getattr(record, name), str | PathLike))
    ]


def check_options(record: Any, values: Mapping[str, Any]) -> None:
    """Refuse values that a dataclass's options do not take, or that could have no effect.

    A value of None is one that was not given.
    """
    for name, known in declared(record).items():
        if (value := values.get(name)) is None:
            continue
        least, most = known.bounds
        if known.kind is bool and value not in (True, False):
            raise LmAdaptError(f"{name} is {value!r}. Give True or False.")
        if known.kind in (int, float) and not (
            isinstance(value, numbers.Real)
            and math.isfinite(value)
            and least <= float(value) <= most
        ):
            raise LmAdaptError(f"{name} is {value!r}. Give a number from {least} to {most}.")
        if known.choices and value not in known.choices:
            choices = ", ".join(known.choices)
            raise LmAdaptError(f"unknown {name} `{value}`. Choose from {choices}.")
        if known.needs and all(values.get(other) is None for other in known.needs):
            needed = " or ".join(map(flag_of, known.needs))
            raise LmAdaptError(
                f"{flag_of(name, record)} has no effect, since it needs {needed}. Add that option."
            )
