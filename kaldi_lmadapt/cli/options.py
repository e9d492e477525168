"""argparse with Kaldi's habits: `--name=value`, `--flag=true|false` and `--config=FILE`."""

from __future__ import annotations

import argparse
import logging
import math
import os
import textwrap
from collections.abc import Callable, Container, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import MISSING, fields
from itertools import pairwise, takewhile
from pathlib import Path
from typing import Any, NoReturn

from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.log import log
from kaldi_lmadapt.kaldi.text import numbered_lines
from kaldi_lmadapt.options import Option, declared, flag_of
from kaldi_lmadapt.storage.guard import Named, named_paths, refuse_clashes

Arguments = argparse.Namespace
_FILE_METAVARS = ("FILE", "LM", "DIR", "RSPEC")
_BOOLEANS = {"true": True, "t": True, "1": True, "": True, "false": False, "f": False, "0": False}


def _boolean(text: str) -> bool:
    if text.lower() not in _BOOLEANS:
        raise argparse.ArgumentTypeError(f"expected true or false, not {text}")
    return _BOOLEANS[text.lower()]


def number(least: float = -math.inf, most: float = math.inf) -> Callable[[str], float]:
    """The type of an option that takes a finite number within bounds."""

    def number(text: str) -> float:
        if not (math.isfinite(float(text)) and least <= float(text) <= most):
            raise argparse.ArgumentTypeError(
                f"expected a number from {least} to {most}, not {text}"
            )
        return float(text)

    return number


def count(text: str) -> int:
    """The type of an option that takes a positive whole number, `2e6` included."""
    if not (1 <= float(text) < 2**63 and float(text).is_integer()):
        raise argparse.ArgumentTypeError(f"expected a whole number of 1 or more, not {text}")
    return int(float(text))


def numbers(text: str) -> list[float]:
    """The type of an option that takes `a,b,...`, none negative."""
    return [number(0)(field) for field in text.split(",")]


def _escaped(help: str) -> str:
    """Help that argparse's % formatting leaves with single percent signs."""
    return help.replace("%", "%%")


def _path(text: str) -> Path:
    if not text:  # an unset shell variable, which Path would take for the current directory
        raise argparse.ArgumentTypeError("the name is empty")
    return Path(text)


class Parser(argparse.ArgumentParser):
    """The options, arguments and help of one command."""

    def __init__(self, program: str, description: str) -> None:
        super().__init__(
            program,
            description=description,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        self._flags: set[str] = set()
        self._group: argparse._ActionsContainer = self
        self._examples: list[str] = []
        self._common = common = self.add_argument_group("options of every command")
        common.add_argument(
            "--config", metavar="FILE", help="read `--name=value` lines from a file"
        )
        common.add_argument("--num-threads", type=count, metavar="N", help="default: up to 4 cores")
        self._flags.add("--quiet")
        common.add_argument("--quiet", type=_boolean, metavar="true|false", help="no LOG lines")

    @contextmanager
    def group(self, title: str, description: str | None = None) -> Iterator[None]:
        """Show the options that are added inside under a heading. A heading may be used again."""
        outer = self._group
        known = (group for group in self._action_groups if group.title == title)
        self._group = next(known, None) or self.add_argument_group(title, description)
        yield
        self._group = outer

    def example(self, arguments: str) -> None:
        """End the help with a whole command line, given what follows the command's name."""
        lines = textwrap.wrap(f"{self.prog} {arguments}", 90, break_on_hyphens=False)
        self._examples.append("  " + " \\\n    ".join(lines).rstrip())

    def format_usage(self) -> str:
        return f"usage: {self.prog} [options] {self._positionals_shown()}".rstrip() + "\n"

    def _positionals_shown(self) -> str:
        shapes = {"+": "{}...", "*": "[{}...]", "?": "[{}]"}
        return " ".join(
            shapes.get(str(action.nargs), "{}").format(action.metavar or action.dest.upper())
            for action in self._get_positional_actions()
        )

    def format_help(self) -> str:
        self.usage = self.format_usage().removeprefix("usage: ").strip()
        self._action_groups.sort(key=lambda group: group is self._common)
        examples = "\n".join(["\ne.g.:", *self._examples, ""]) if self._examples else ""
        return super().format_help().replace(" true|false", "=true|false") + examples

    def option(self, name: str, help: str, default: Any = None, **settings: Any) -> None:
        shown = help if default is None else f"{help} (default: {default})"
        if "choices" not in settings:
            settings.setdefault("metavar", "N" if "type" in settings else "FILE")
        self._group.add_argument(name, help=_escaped(shown), default=default, **settings)

    def flag(self, name: str, help: str, default: bool | None = False) -> None:
        self._flags.add(name)
        shown = help if default is None else f"{help} (default: {str(default).lower()})"
        self._group.add_argument(
            name, type=_boolean, default=default, metavar="true|false", help=_escaped(shown)
        )

    def declare(self, *records: type, without: Container[str] = ()) -> None:
        """Add the options that dataclasses declare. One that is not given is None."""
        for record in records:
            defaults = {each.name: each.default for each in fields(record)}
            for name, known in declared(record).items():
                flag = flag_of(name, record)
                if name in without or flag in self._option_string_actions:
                    continue
                help = known.help
                if defaults[name] not in (None, MISSING, ()) and "default:" not in help:
                    shown = str(defaults[name]).lower() if known.kind is bool else defaults[name]
                    help += f" (default: {shown})"
                with self.group(*known.heading.split("\n", 1)):
                    self._add_declared(flag, name, help, known)

    def _add_declared(self, flag: str, name: str, help: str, known: Option) -> None:
        if known.kind is bool:
            self.flag(flag, help, None)
        elif known.choices:
            self.option(flag, help, dest=name, choices=known.choices)
        elif known.kind is float:
            self.option(flag, help, dest=name, type=number(*known.bounds))
        elif known.kind is int:
            self.option(flag, help, dest=name, type=count if known.bounds[0] >= 1 else int)
        else:
            action = "append" if known.kind is list else "store"
            self.option(flag, help, dest=name, metavar=known.metavar, action=action)

    def positional(self, name: str, help: str, **settings: Any) -> None:
        if settings.get("type") is Path:
            settings["type"] = _path
        self.add_argument(name, metavar=name.upper(), help=_escaped(help), **settings)

    def error(self, message: str) -> NoReturn:
        raise LmAdaptError(f"{message}. `{self.prog} --help` shows the usage.")

    def _canonical(self, arguments: Sequence[str]) -> list[str]:
        result: list[str] = []
        for position, argument in enumerate(arguments):
            if argument == "--":
                return [*result, *arguments[position:]]
            if argument.startswith("--"):
                name, equals, value = argument.partition("=")
                name = name.lower().replace("_", "-")
                argument = f"{name}={value}" if equals or name in self._flags else name
            result.append(argument)
        return result

    def _protect_files(self, parsed: Arguments) -> None:
        """Outputs are the arguments named `*_out` or `*_wspec`, and the options `--write-*`."""
        inputs, outputs = list[Named](), list[Named]()
        for action in self._actions:
            if action.option_strings and action.metavar not in _FILE_METAVARS:
                continue
            label = str(next(iter(action.option_strings), action.metavar))
            is_output = action.dest.endswith(("_out", "_wspec")) or action.dest.startswith("write_")
            (outputs if is_output else inputs).append((label, getattr(parsed, action.dest)))
        refuse_clashes(inputs, outputs)
        parsed.input_files = [str(path) for _, given in inputs for path in named_paths(given)]

    def _warn_of_replaced_files(self, arguments: Sequence[str]) -> None:
        """The last value of an option counts, as in Kaldi, but no file is passed over unsaid."""
        for action in self._actions:
            if action.metavar in _FILE_METAVARS and isinstance(action, argparse._StoreAction):
                names = [
                    argument.partition("=")[2] or following
                    for argument, following in pairwise([*arguments, ""])
                    if argument.partition("=")[0] in action.option_strings
                ]
                if len(set(names)) > 1 and action.dest != "config":
                    log.warning(
                        "%s takes one file, so only the last, %s, is used",
                        *(action.option_strings[0], names[-1]),
                    )

    def _refuse_detached_values(self, arguments: Sequence[str]) -> None:
        """Recipe scripts take `--flag false`, but a program reads that word as an argument."""
        for flag, following in pairwise(arguments):
            if flag.removesuffix("=") in self._flags and following in ("true", "false"):
                self.error(f"write {flag}{following}, with no space")

    def parse(self, arguments: Sequence[str]) -> Arguments:
        """Parse a command line, which overrides any `--config` file.

        The result's `given_options` are the names, such as `--beta`, that the user wrote, and its
        `input_files` the files and folders that the command will read.
        """
        from kaldi_lmadapt.parallel import THREADS_VARIABLE

        arguments, configured = self._canonical(arguments), []
        for argument, following in zip(arguments, [*arguments[1:], ""], strict=False):
            if argument.partition("=")[0] != "--config":
                continue
            for place, line in numbered_lines(argument.partition("=")[2] or following or "."):
                name, equals, value = line.partition("#")[0].strip().partition("=")
                if name and not name.startswith("--"):
                    raise LmAdaptError(
                        f"{place}: expected `--name=value`. Mend or remove the line."
                    )
                configured += [name.strip() + equals + value.strip()] if name else []
        parse = self.parse_args if "--" in arguments else self.parse_intermixed_args
        self._warn_of_replaced_files(arguments)
        arguments = [*self._canonical(configured), *arguments]
        try:
            parsed = parse(arguments)
        except LmAdaptError:
            self._refuse_detached_values(arguments)
            raise
        options = takewhile(lambda argument: argument != "--", arguments)
        parsed.given_options = {name.partition("=")[0] for name in options if name[:2] == "--"}
        self._protect_files(parsed)
        if parsed.num_threads:
            os.environ[THREADS_VARIABLE] = str(parsed.num_threads)
        if parsed.quiet:
            log.setLevel(logging.WARNING)
        return parsed


def exactly_one(args: Arguments, *names: str) -> str:
    """The one option among these that was given."""
    given = [name for name in names if getattr(args, name.replace("-", "_")) is not None]
    if len(given) != 1:
        raise LmAdaptError(f"give exactly one of {', '.join('--' + name for name in names)}.")
    return given[0]


def refuse_unused(args: Arguments, *options: str, because: str) -> None:
    """Refuse any of these options that the user gave, since `because` they would do nothing."""
    for option in options:
        if option in args.given_options:
            raise LmAdaptError(f"{option} has no effect {because}. Leave it out.")
