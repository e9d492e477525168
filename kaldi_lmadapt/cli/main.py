"""The `kaldi-lmadapt` program."""

from __future__ import annotations

import difflib
import gc
import importlib
import os
import signal
import sys
from collections.abc import Sequence

import kaldi_lmadapt
from kaldi_lmadapt.cli.commands import COMMANDS, JOBS, PROGRAM
from kaldi_lmadapt.cli.options import Parser
from kaldi_lmadapt.errors import LmAdaptError
from kaldi_lmadapt.kaldi.log import log, log_to_stderr


def _usage() -> str:
    lines = [f"usage: {PROGRAM} COMMAND [options] INPUTS OUTPUTS"]
    lines.append("\nLanguage-model adaptation for Kaldi.")
    for job, commands in JOBS.items():
        lines.append(f"\n{job}:")
        lines += [f"  {name:<18}{command.summary}" for name, command in commands.items()]
    lines.append(f"\n`{PROGRAM} COMMAND --help` describes a command and shows an example.")
    return "\n".join(lines)


def _run(name: str, arguments: Sequence[str]) -> None:
    if name == "stage" and len(arguments) > 1:  # for the scripts in recipes/, and not for users
        importlib.import_module(f"{__package__}.stage").run(*arguments)
        return
    if name not in COMMANDS:
        close = difflib.get_close_matches(name, COMMANDS, 1)
        remedy = f"Did you mean {close[0]}?" if close else f"`{PROGRAM} --help` lists them."
        raise LmAdaptError(f"there is no command {name}. {remedy}")
    # The package makes no large BLAS calls, and starting BLAS's threads delays numpy's import.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Modules live to the end, so the collector need not walk them, now or at exit.
    gc.disable()
    command = importlib.import_module(f"{__package__}.{name.replace('-', '_')}")
    gc.freeze()
    gc.enable()
    parser = Parser(f"{PROGRAM} {name}", command.__doc__ or "")
    parser.example(COMMANDS[name].example)
    command.configure(parser)
    command.run(parser.parse(arguments))
    sys.stdout.flush()


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    name, *arguments = (sys.argv[1:] if argv is None else argv) or [""]
    if name in ("", "-h", "--help", "help"):
        print(_usage(), file=sys.stdout if name else sys.stderr)
        return 0 if name else 1
    if name == "--version":
        print(kaldi_lmadapt.__version__)
        return 0
    log_to_stderr(f"{PROGRAM} {name}")
    # A scheduler stops jobs with SIGTERM; unwinding removes their temporary files.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        _run(name, arguments)
    except LmAdaptError as error:
        log.error("%s", error)
    except KeyboardInterrupt:
        log.error("interrupted; unfinished outputs were removed")
        return 130
    except MemoryError:
        log.error("out of memory. Shrink the model with `prune`, or use a larger machine.")
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        log.error("the program that reads the output stopped early")
    except OSError as error:
        log.error(
            "%s: %s. Check the path and the disk.", error.filename or "output", error.strerror
        )
    else:
        return 0
    return 1
