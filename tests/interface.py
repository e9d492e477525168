"""The interface of whichever kaldi_lmadapt is on the path. Run it to record a release's."""

import dataclasses
import importlib
import inspect
import json
import re
import sys
from pathlib import Path

import kaldi_lmadapt
from kaldi_lmadapt.cli.main import COMMANDS
from kaldi_lmadapt.cli.options import Parser
from kaldi_lmadapt.twopass.options import KEYWORDS

# The members that the manual makes public, of the classes that have any.
MEMBERS = {
    "BackoffModel": ["order", "sizes", "vocabulary", "score"],
    "Collection": ["build", "write"],
    "Corpus": ["from_sentences"],
    "Lattice": ["best_path", "posteriors", "costs", "determinized", "is_empty", "arcs", "frames"],
    "ModelDirectory": [
        *("model", "search_model", "symbols", "is_lookahead", "write"),
        *("graph_folder", "static_graph", "grammar", "subtracted", "carpa"),
    ],
    "NeuralRescorer": ["__call__", "rescore_nbest"],
    "OnlineRescorer": ["__call__"],
    "Rescorer": ["__call__"],
    "SymbolTable": ["read", "for_words", "write", "spell"],
    "TwoPassResult": [
        *("out_dir", "text", "transcripts", "wer", "summary"),
        *("groups", "words", "lattices", "model"),
    ],
}
_MADE_BY_THE_LIBRARY = {
    *("BackoffModel", "Collection", "Comparison", "Corpus"),
    *("Lattice", "LmAdaptError", "TwoPassResult"),
}


def parser_of(command):
    parser = Parser(command, "")
    importlib.import_module(f"kaldi_lmadapt.cli.{command.replace('-', '_')}").configure(parser)
    return parser


def command_line(command):
    parser, options, positionals = parser_of(command), {}, []
    for action in parser._actions:
        if not action.option_strings:
            positionals.append(action.nargs or "1")
        for name in set(action.option_strings) - {"-h", "--help"}:
            options[name] = {
                "flag": name in parser._flags,
                "required": action.required,
                "default": action.default,
                "choices": action.choices and list(action.choices),
            }
    return {"positionals": positionals, "options": options}


def parameters(function):
    """The name, kind and default of each."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def public_name(name):
    value = getattr(kaldi_lmadapt, name)
    fields = {f.name for f in dataclasses.fields(value)} if dataclasses.is_dataclass(value) else ()
    members = {m: None if m in fields else getattr(value, m, None) for m in MEMBERS.get(name, ())}
    calls = {f"{name}.{m}": member for m, member in members.items() if callable(member)}
    if name not in _MADE_BY_THE_LIBRARY:
        calls[name] = value
    return {"module": value.__module__, "calls": {n: parameters(f) for n, f in calls.items()}}


def two_pass_keywords():
    return sorted(KEYWORDS)


def stage_options(script):
    """The variables at the top of a stage, which Kaldi's parse_options.sh makes its options."""
    head = Path(script).read_text().partition("help_message=")[0]
    return dict(re.findall(r"^(\w+)=(\S*)", head, re.MULTILINE))


if __name__ == "__main__":
    stages = sorted(Path(sys.argv[1]).glob("*.sh"))
    sections = {
        "commands": {command: command_line(command) for command in COMMANDS},
        "names": {name: public_name(name) for name in kaldi_lmadapt.__all__},
        "keywords": {"two_pass": two_pass_keywords()},
        "stages": {script.name: stage_options(script) for script in stages},
    }
    for section, entries in sections.items():
        for name, entry in entries.items():
            print(json.dumps([section, name, entry], sort_keys=True))
