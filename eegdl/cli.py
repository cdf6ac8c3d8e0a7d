"""The program's entry points: signals, errors as messages, and exit codes."""

import gc
import io
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from types import FrameType
from typing import Any

from eegdl.commands.command_line import run_command
from eegdl.commands.terminal import say
from eegdl.errors import InputError, InputWarning, RunFailed
from eegdl.processes import keep_freed_memory


def train_main() -> int:
    return program(["train", *sys.argv[1:]])


def program(arguments: Sequence[str] | None = None) -> int:
    """``main`` as a whole process. Collecting torch's objects would add seconds to it."""
    gc.set_threshold(50_000, 20, 100)
    keep_freed_memory()
    try:
        return main(arguments)
    finally:
        gc.freeze()


def main(arguments: Sequence[str] | None = None) -> int:
    """The exit code is 0, 1 if a fold failed, 2 for bad input, or 128 plus a signal's number."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name that the terminal cannot show is no reason to fail.
        sys.stdout.reconfigure(errors="backslashreplace")
    received: list[int] = []
    with _interruptible(received), warnings.catch_warnings():
        warnings.showwarning = _show_own_warning
        return _exit_code(sys.argv[1:] if arguments is None else arguments, received)


def _exit_code(arguments: Sequence[str], received: list[int]) -> int:
    try:
        return run_command(arguments)
    except (KeyboardInterrupt, SystemExit):
        # Lightning turns an interrupt into an exit of its own.
        if not received:
            raise
        say("Stopped. Finished folds are kept: run again with the same --out to go on.", error=True)
        return 128 + received[0]
    except (InputError, RunFailed) as error:
        say(f"error: {error}", error=True)
        return 2 if isinstance(error, InputError) else 1
    except BrokenPipeError:
        return 1
    except (OSError, MemoryError) as error:
        say(f"error: {str(error) or 'out of memory'}. What was finished is kept.", error=True)
        return 1


@contextmanager
def _interruptible(received: list[int]) -> Iterator[None]:
    """Ctrl-C and SIGTERM both raise ``KeyboardInterrupt``, and are noted in ``received``."""
    usual_hook = sys.unraisablehook

    def stop(number: int, frame: FrameType | None) -> None:
        received.append(number)
        raise KeyboardInterrupt

    def repeat_if_swallowed(unraisable: Any) -> None:
        # Python discards an exception that is raised in a finaliser or a C callback.
        if unraisable.exc_type is KeyboardInterrupt and received:
            threading.Timer(0.1, os.kill, [os.getpid(), received[0]]).start()
        # An object that a stop left half built may fail as it is freed, which is no news.
        elif not received:
            usual_hook(unraisable)

    before = {number: signal.signal(number, stop) for number in (signal.SIGINT, signal.SIGTERM)}
    sys.unraisablehook = repeat_if_swallowed
    try:
        yield
    finally:
        if received:
            gc.collect()
        sys.unraisablehook = usual_hook
        for number, handler in before.items():
            signal.signal(number, handler)


def _show_own_warning(
    message: Warning | str, category: type[Warning], *_: object, **__: object
) -> None:
    if issubclass(category, InputWarning):
        say(f"Warning: {message}", error=True)
