"""Decoding in a process that never saw the readings.

A plugin whose encoder leaves the readings in a class attribute or a global can decode from no bytes
at all, as long as both ends share a process. Here the receiver gets a new interpreter, which is
sent only the plugins, the codebook, the side information and the packets.
"""

import importlib
import os
import pickle
import signal
import subprocess
import sys
import threading
import warnings
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress

import numpy as np

from ewcg.bench.packing import PackedPlugin, WorkerRegistry
from ewcg.caps import limits
from ewcg.errors import Error, PluginError, Unsuitable
from ewcg.model.rule import Outputs
from ewcg.runtime.codec import Codec
from ewcg.runtime.replay import Recording, record
from ewcg.runtime.trial import Trial
from ewcg.solvers.arrays import IntArray

_START = "import sys; sys.path[:] = sys.argv[1:]; from ewcg.bench.decoder import serve; serve()"
DECODING_KINDS = ("coder", "scheme", "link")
_CRASHED = "the process crashed"
_SHUFFLED_ROWS = 2_048

Answer = Outputs | str | Unsuitable
"""The outputs, the reason that decoding failed, or the error of a plugin that did not load."""


class DecoderProcess:
    """A process that decodes recordings. It starts on first use, and ends when this one does.

    A process that is forked from this one may use it too, as long as only one does at a time. With
    `isolated`, no state that a plugin leaves while decoding one recording reaches the next. All
    waiting for the process happens inside the context manager that `waiting` returns.
    """

    def __init__(self) -> None:
        self.isolated = False
        self.waiting: Callable[[], AbstractContextManager[object]] = nullcontext
        self._process: subprocess.Popen[bytes] | None = None
        self._parent, self._lock = 0, threading.RLock()

    def start(self) -> subprocess.Popen[bytes]:
        """Start the process unless it is running, wait until it is ready, and return it."""
        with self._lock:
            # Only the parent of a process can ask whether it has ended.
            if self._process and self._parent == os.getpid() and self._process.poll() is not None:
                self.close()
            if self._process is None:
                command = [sys.executable, "-c", _START, *map(str, sys.path)]
                process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
                self._process, self._parent = process, os.getpid()
                while process.stdout and process.stdout.read(1) not in (b"\0", b""):
                    pass  # Something was printed while Python started.
            return self._process

    def close(self) -> None:
        """End the process, if there is one."""
        process, self._process = self._process, None
        if process is not None:
            with suppress(OSError), process:  # Closes its pipes, and waits for it.
                process.kill()

    def transmit(
        self,
        plugins: Sequence[PackedPlugin],
        codec: Codec,
        readings: IntArray,
        slots: IntArray | None = None,
        stamp: Sequence[int] = (),
    ) -> Trial:
        """Send the readings through a codebook, and decode them again in a separate process.

        Return the trial, or raise `PluginError` if that process gives other values.

        `plugins` must hold all that the codebook needs, and must have been packed before now. If
        they do not load in the process, it raises `Unsuitable`.
        """
        plugins = [plugin for plugin in plugins if plugin.kind in DECODING_KINDS]
        trial, recording = record(codec, readings, slots, stamp)
        self._check(plugins, recording, trial.outputs)
        if any(plugin.digest and not plugin.file for plugin in plugins):
            # A class that is sent with its code also brings its attributes, which may hold these
            # very readings from an earlier run. They cannot hold a new random order of them.
            order = np.random.default_rng().permutation(min(readings.shape[1], _SHUFFLED_ROWS))
            first = None if slots is None else slots[: len(order)]
            shuffled, recording = record(codec, readings[:, order], first, stamp)
            self._check(plugins, recording, shuffled.outputs)
        return trial

    def _check(self, plugins: Sequence[PackedPlugin], recording: Recording, ours: Outputs) -> None:
        """Raise `PluginError` unless the process decodes the recording to the outputs `ours`."""
        theirs = self._decode(plugins, recording)
        if isinstance(theirs, Unsuitable):
            raise theirs
        fault = f"fails ({theirs})" if isinstance(theirs, str) else _difference(ours, theirs)
        if fault:
            raise PluginError(
                f"in a process that never saw the readings, decoding {fault}. A plugin's decoder "
                "must use only the codebook, the side information and the bytes that were sent, "
                "and nothing that its design or encoder left in a class attribute or a global"
            )

    def _decode(self, plugins: Sequence[PackedPlugin], recording: Recording) -> Answer:
        """Return the outputs that the process decodes, or else the reason that it could not."""
        with self._lock, self.waiting(), limits() as in_force:
            process = self.start()
            assert process.stdin and process.stdout
            try:
                fork = self.isolated and hasattr(os, "fork")
                pickle.dump((fork, plugins, dict(in_force), recording), process.stdin)
                process.stdin.flush()
                answer: Answer = pickle.load(process.stdout)
                return answer
            except BaseException as error:
                self.close()  # A late answer must not be taken for that of the next request.
                if isinstance(error, OSError | EOFError | pickle.UnpicklingError):
                    return _CRASHED
                raise


def _difference(ours: Outputs, theirs: Outputs) -> str | None:
    """Say on how many rows two sets of outputs differ, or return None if they agree."""
    for name, own in ours.items():
        other = theirs[name]
        wrong = len(own.settled)
        if len(other.settled) == wrong:
            wrong = int(
                ((own.settled != other.settled) | own.settled & (own.value != other.value)).sum()
            )
        if wrong:
            return f"gives other values of {name} on {wrong:,} of {len(own.settled):,} rows"
    return None


def serve() -> None:
    """Decode each recording that arrives on standard input, until that input ends."""
    source, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # What plugins print goes to standard error.
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Ctrl-C ends it with no traceback.
    warnings.simplefilter("ignore")  # The first decoding has already given them.
    answers.write(b"\0")
    with suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            answers.flush()
            fork, plugins, sizes, recording = pickle.load(source)
            with limits(**sizes):
                answer = (_answer_in_fork if fork else _answer)(plugins, recording)
            answers.write(answer)
    os._exit(0)


def _answer(plugins: Sequence[PackedPlugin], recording: Recording) -> bytes:
    """Decode a recording with these plugins, and return the pickled `Answer`."""
    try:
        registry = WorkerRegistry(plugins)
    except PluginError as error:
        return pickle.dumps(Unsuitable(str(error)))
    try:
        return pickle.dumps(recording.decode(registry))
    except (Exception, SystemExit) as error:
        return pickle.dumps(str(error) if isinstance(error, Error) else repr(error))


def _answer_in_fork(plugins: Sequence[PackedPlugin], recording: Recording) -> bytes:
    """Decode a recording in a forked process, so that plugins leave no state behind in this one.

    Return the pickled answer, or a pickled report of a crash.
    """
    importlib.import_module("ewcg.solvers.jit")  # Once here, and not again in each fork.
    reading, writing = os.pipe()
    if not (child := os.fork()):
        try:
            with os.fdopen(writing, "wb") as pipe:
                pipe.write(_answer(plugins, recording))
        finally:
            os._exit(0)
    os.close(writing)
    with os.fdopen(reading, "rb") as pipe:
        answer = pipe.read()
    return answer if os.waitpid(child, 0)[1] == 0 and answer else pickle.dumps(_CRASHED)
