"""Rewrites the reference parts of api.md and commands.md from the code.

usage: python docs/generate.py
"""

from __future__ import annotations

import inspect
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import kaldi_lmadapt
from kaldi_lmadapt.cli.commands import JOBS, PROGRAM

MARK = "<!-- docs/generate.py writes the rest of this page. -->\n"

# A name goes under the first heading that lists its module or a package above it.
SECTIONS = {
    "Two-pass adaptation": ("twopass", "recognisers"),
    "Text": ("text", "lm.corpus", "lm.documents"),
    "Caches, classes, topics and varigrams": (
        *("adapt.dynamic", "lattice.online"),
        *("lm.classes", "lm.word_exchange", "lm.topics", "lm.varigram"),
    ),
    "Models": ("lm",),
    "Adaptation and retrieval": ("adapt",),
    "Graphs and model directories": ("wfst", "kaldi", "lexicon"),
    "Lattices and N-best lists": ("lattice", "neural"),
    "Scores and errors": ("scoring", "errors"),
}

# Of these classes only some members are public. Of any other, all that have a docstring are.
MEMBERS = {
    "BackoffModel": ["order", "sizes", "vocabulary", "score"],
    "Collection": ["build", "write"],
    "Corpus": ["from_sentences"],
    "DynamicModel": [],
    "Lattice": ["best_path", "posteriors", "costs", "determinized", "is_empty"],
    "ModelDirectory": ["model", "search_model", "symbols", "is_lookahead", "write"],
    "NeuralRescorer": ["rescore_nbest"],
    "NeuralSettings": [],
    "SymbolTable": ["read", "for_words", "write", "spell"],
    "TextOptions": [],
}
MADE_BY_THE_LIBRARY = {
    *("BackoffModel", "Collection", "Comparison", "Corpus"),
    *("Lattice", "LmAdaptError", "TwoPassResult"),
}


def signature(name: str, function: Any) -> str:
    """The call, with its defaults and without its types."""
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name != "self"
    ]
    shown = str(inspect.Signature(parameters))
    return name + re.sub(r"TextOptions\(.*?\)|NeuralSettings\(.*?\)", "...", shown)


def markdown(docstring: str) -> str:
    """A docstring with its `Args:` and `Attributes:` as lists, and other sections as sentences."""
    parts = []
    for paragraph in docstring.split("\n\n"):
        title, _, body = paragraph.partition(":\n")
        if title in ("Args", "Attributes"):
            parts.append(re.sub(r"(?m)^(\S[^:]*):", r"- `\1`:", textwrap.dedent(body)))
        elif title in ("Returns", "Raises", "Yields"):
            parts.append(f"{title}: {textwrap.dedent(body)}")
        else:
            parts.append(paragraph)
    return "\n\n".join(parts)


def members(name: str, kind: type) -> Iterator[str]:
    for member in MEMBERS.get(name, [key for key in vars(kind) if key[0] != "_"]) + [
        key for key in vars(kind) if key == "__call__"
    ]:
        value = getattr(kind, member)
        is_method = inspect.isroutine(value) and callable(value)
        if (is_method or hasattr(value, "__get__")) and value.__doc__:
            shown = signature(member, value) if is_method else member
            yield f"#### `{name}.{shown}`\n\n{markdown(inspect.cleandoc(value.__doc__))}"


def entry(name: str) -> str:
    value = getattr(kaldi_lmadapt, name)
    parts = [f"### `{name}`"]
    if name not in MADE_BY_THE_LIBRARY:
        call = textwrap.fill(signature(name, value), 100, subsequent_indent="    ")
        parts.append(f"```\n{call}\n```")
    parts.append(markdown(inspect.cleandoc(value.__doc__)))
    return "\n\n".join([*parts, *(members(name, value) if inspect.isclass(value) else ())])


def api_reference() -> str:
    sections: dict[str, list[str]] = {title: [] for title in SECTIONS}
    for name in sorted(kaldi_lmadapt.__all__, key=lambda name: (name[0].isupper(), name)):
        module = getattr(kaldi_lmadapt, name).__module__.removeprefix("kaldi_lmadapt.")
        sections[next(t for t, homes in SECTIONS.items() if module.startswith(homes))].append(name)
    lines = ["## All names", "", "| for | names |", "|---|---|"]
    for title, names in sections.items():
        lines.append(f"| {title} | {', '.join(f'[`{n}`](#{n.lower()})' for n in names)} |")
    for title, names in sections.items():
        lines += ["", f"## {title}", *(f"\n{entry(name)}" for name in names)]
    return "\n".join(lines)


def command_reference() -> str:
    lines = []
    for job, commands in JOBS.items():
        lines += [f"## {job}", "", "| command | does |", "|---|---|"]
        lines += [f"| `{name}` | {command.summary} |" for name, command in commands.items()]
        examples = (f"{PROGRAM} {name} {c.example}".rstrip() for name, c in commands.items())
        lines += ["", "```bash", *examples, "```", ""]
    return "\n".join(lines).rstrip()


def pages() -> dict[Path, str]:
    """What each page should hold."""
    parts = {"api.md": api_reference(), "commands.md": command_reference()}
    paths = {Path(__file__).with_name(name): part for name, part in parts.items()}
    return {
        path: f"{path.read_text('utf-8').partition(MARK)[0]}{MARK}\n{part}\n"
        for path, part in paths.items()
    }


if __name__ == "__main__":
    for page, content in pages().items():
        page.write_text(content, "utf-8")
