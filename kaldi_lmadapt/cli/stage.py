"""`kaldi-lmadapt stage STEP STATE [name=value]...`, which only the scripts in recipes/ call.

STEP is `module.function` in stages/, and STATE a file with the variables so far, as JSON.
"""

import importlib
import json
import logging
import re
import shlex
import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from kaldi_lmadapt.adapt.support.dynamic_options import dynamic_arguments
from kaldi_lmadapt.cli.options import Arguments, Parser
from kaldi_lmadapt.cli.text_options import text_options
from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.log import log
from kaldi_lmadapt.kaldi.text import encode
from kaldi_lmadapt.lm.documents import read_documents
from kaldi_lmadapt.neural.request import neural_request
from kaldi_lmadapt.stages.stage import UNMADE, Stage, require_files
from kaldi_lmadapt.text.word_list import read_word_list
from kaldi_lmadapt.twopass.grouping import UserGrouping


class _AsScript(logging.Handler):
    """Prints messages as the script that `name` names would."""

    def emit(self, record: logging.LogRecord) -> None:
        level = "WARNING: " if record.levelno == logging.WARNING else ""
        stream = sys.stdout if record.levelno <= logging.INFO else sys.stderr
        stream.buffer.write(encode(f"{self.name}: {level}{record.getMessage()}\n"))
        stream.flush()


def parse(command: str, arguments: Sequence[str]) -> Arguments:
    parser = Parser(f"kaldi-lmadapt {command}", "")
    module = importlib.import_module(f"{__package__}.{command.replace('-', '_')}")
    module.configure(parser)
    parser.set_defaults(run=module.run)
    parsed = parser.parse(arguments)
    log.setLevel(logging.INFO)  # a --quiet is for the command
    return parsed


def rehearse(command: str, arguments: Sequence[str]) -> Arguments:
    """Raise now what a job's command would raise later, as far as its model is not needed for it.

    The model must lie in UNMADE. A command checks its options first, and then stops for want of it.
    """
    args = parse(command, arguments)
    require_files(*(name for name in args.input_files if UNMADE not in name))
    try:
        args.run(args)
    except LmAdaptError as error:
        if UNMADE not in str(error):
            raise
    if getattr(args, "text", None) in args.input_files:  # a pipe can be read only once
        read_documents(args.text, options=text_options(args))
    if getattr(args, "hotwords", None) in args.input_files:
        read_word_list(args.hotwords, options=replace(text_options(args), format=None, field=None))
    if getattr(args, "ref", None) in args.input_files:
        UserGrouping(None, args.ref)
    dynamic_arguments(vars(args))
    if getattr(args, "neural_lm", None):  # this host may lack the jobs' device
        _ = neural_request(vars(args) | {"neural_device": "cpu"}).model  # type: ignore[union-attr]
    return args


def _in_shell(value: object) -> str:
    if isinstance(value, list):
        return f"({shlex.join(value)})"
    return shlex.quote(value if isinstance(value, str) else json.dumps(value))


def run(step: str, state: str, *assignments: str) -> None:
    """Run a step. Outside a job, write the variables that it changed to descriptor 3, as shell."""
    before = {"final_options": [], "decode_options": {}} | json.loads(Path(state).read_bytes())
    for name, _, value in (assignment.partition("=") for assignment in assignments):
        if re.match(r"--(neural-|class|cache|topic)", name):
            before["final_options"].append(f"{name}={value}")
        elif name.startswith("--"):
            before["decode_options"][name[2:]] = value
        else:
            before[name] = value
    if "job" not in before:
        log.handlers = [_AsScript()]
        log.handlers[0].name = before["script"]
    stage = Stage(**before, parse=parse, rehearse=rehearse)
    module, function = step.split(".")
    getattr(importlib.import_module(f"kaldi_lmadapt.stages.{module}"), function)(stage)
    if "job" not in before:
        after = {name: value for name, value in vars(stage).items() if not callable(value)}
        changed = {name: value for name, value in after.items() if value != before.get(name)}
        changed["state"] = json.dumps(after)
        with open(3, "wb") as script:
            script.writelines(encode(f"{name}={_in_shell(changed[name])}\n") for name in changed)
