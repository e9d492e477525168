"""A Vosk model in a process of its own.

The `vosk` package, pynini and the embedded decoder each bring an OpenFst, and the dynamic linker
merges their globals. Two of them in one process hang it or corrupt its memory.
"""

from __future__ import annotations

import importlib.util
import json
import queue
import signal
import subprocess
import sys
import threading
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from kaldi_lmadapt.errors import LmAdaptError, import_extra

_START = (
    "import json, sys; sys.path[:], directory, pipes = json.loads(sys.argv[1]); "
    f"from {__name__} import serve; serve(directory, pipes)"
)
_NEW = "KaldiRecognizer"
_MOST_SECONDS = 3600  # its clock is a float, which later grows coarse


def serve(directory: str, pipes: Sequence[int]) -> None:
    """The other process: a thread for each pipe answers calls to that pipe's recogniser."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides when to stop
    vosk = import_extra("vosk", "vosk")
    vosk.SetLogLevel(-1)
    connections = [Connection(pipe) for pipe in pipes]
    try:
        model = vosk.Model(directory)
    except Exception as error:  # the package raises nothing more specific
        connections[0].send((str(error), None))
        return
    connections[0].send((None, None))

    def answer(connection: Connection) -> None:
        recogniser = None
        with suppress(EOFError, OSError):
            while True:
                method, arguments = connection.recv()
                try:
                    if method == _NEW:
                        recogniser, reply = vosk.KaldiRecognizer(model, *arguments), None
                    else:
                        reply = getattr(recogniser, method)(*arguments)
                except Exception as error:
                    connection.send((str(error), None))
                else:
                    connection.send((None, reply))

    threads = [threading.Thread(target=answer, args=[connection]) for connection in connections]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()


def _stop(process: subprocess.Popen[bytes]) -> None:
    process.kill()
    process.wait()


class VoskProcess:
    """A loaded model with so many recognisers at a time. Its process lasts as long as it does."""

    def __init__(self, directory: Path, recognisers: int) -> None:
        if not importlib.util.find_spec("vosk"):
            import_extra("vosk", "vosk")
        self._directory = directory
        ours, theirs = zip(*(Pipe() for _ in range(recognisers)), strict=True)
        pipes = [connection.fileno() for connection in theirs]
        # Absolute, since Kaldi takes a name such as `-` or `| x` for something other than a file.
        given = json.dumps([list(map(str, sys.path)), str(directory.absolute()), pipes])
        process = subprocess.Popen(
            [sys.executable, "-c", _START, given], stdin=subprocess.DEVNULL, pass_fds=pipes
        )
        weakref.finalize(self, _stop, process)
        for connection in theirs:
            connection.close()
        self._call(ours[0], None)
        self._idle: queue.SimpleQueue[Connection] = queue.SimpleQueue()
        self._samples_heard: dict[Connection, int] = {}  # by each recogniser that can be used again
        for connection in ours:
            self._idle.put(connection)

    def _call(self, connection: Connection, method: str | None, *arguments: object) -> Any:
        """Call a method over there. Without one, only wait for the model to load."""
        try:
            if method:
                connection.send((method, arguments))
            error, reply = connection.recv()
        except (EOFError, OSError):
            error = "it stopped"
        if error is None:
            return reply
        raise LmAdaptError(
            f"Vosk cannot decode with {self._directory}: {error}. Its message above names "
            "the cause. If a file is missing or cut short, unpack the model again."
        )

    @contextmanager
    def recogniser(
        self, sample_rate: int, samples: int
    ) -> Iterator[tuple[Callable[..., Any], float]]:
        """A `KaldiRecognizer` for so many samples, and the time on its clock.

        It comes as a function of a method's name and arguments, and the block must end with
        `FinalResult`. It is then used again, because it holds the graph composed so far.
        """
        connection = self._idle.get()
        try:
            heard = self._samples_heard.pop(connection, None)
            if heard is None or heard > _MOST_SECONDS * sample_rate:
                self._call(connection, _NEW, sample_rate)
                heard = 0
            yield partial(self._call, connection), heard / sample_rate
            self._samples_heard[connection] = heard + samples
        finally:
            self._idle.put(connection)
