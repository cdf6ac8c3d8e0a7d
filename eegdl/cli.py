"""Arguments in, messages out. Heavy libraries are imported only by the command that runs."""

import argparse
import gc
import io
import json
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from types import FrameType
from typing import Any

from eegdl import __version__
from eegdl.errors import InputError, RunFailed, check_choice

_ABOUT = {
    "train": "Train, score and explain a decoder, and write a report.",
    "compare": "Run several variants on identical splits.",
    "tune": "Train, searching tune.space inside each fold.",
    "audit": "Show how far a config's score can be believed.",
    "inspect": "Describe recordings, and print a config to start from.",
    "predict": "Apply a checkpoint to recordings.",
    "explain": "Explain a checkpoint on recordings, and write a report.",
}
_USAGE = "usage: eegdl COMMAND [--help]\n\n" + "\n".join(f"  {n:8} {t}" for n, t in _ABOUT.items())


def train_main() -> int:
    return program(["train", *sys.argv[1:]])


def program(arguments: Sequence[str] | None = None) -> int:
    """``main`` as a whole process. Collecting torch's objects would add seconds to it."""
    gc.set_threshold(50_000, 20, 100)
    try:
        return main(arguments)
    finally:
        gc.freeze()


def main(arguments: Sequence[str] | None = None) -> int:
    """The exit code is 0, 1 if a fold failed, 2 for bad input, or 128 plus a signal's number."""
    from eegdl.study.terminal import say

    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name that the terminal cannot show is no reason to fail.
        sys.stdout.reconfigure(errors="backslashreplace")
    command, *rest = list(sys.argv[1:] if arguments is None else arguments) or ["--help"]
    if command in ("-h", "--help", "--version"):
        say(__version__ if command == "--version" else _USAGE)
        return 0
    received: list[int] = []
    try:
        check_choice("command", command, _ABOUT)
        with _interruptible(received), warnings.catch_warnings():
            warnings.showwarning = _show_own_warning
            return _COMMANDS.get(command, _study)(command, rest)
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
        else:
            usual_hook(unraisable)

    before = {number: signal.signal(number, stop) for number in (signal.SIGINT, signal.SIGTERM)}
    sys.unraisablehook = repeat_if_swallowed
    try:
        yield
    finally:
        sys.unraisablehook = usual_hook
        for number, handler in before.items():
            signal.signal(number, handler)


def _show_own_warning(
    message: Warning | str, category: type[Warning], *_: object, **__: object
) -> None:
    from eegdl.errors import InputWarning
    from eegdl.study.terminal import say

    if issubclass(category, InputWarning):
        say(f"Warning: {message}", error=True)


def _study(command: str, arguments: list[str]) -> int:
    from eegdl.study import api, terminal
    from eegdl.study.config_layers import as_yaml, build_config, layers_from_flags
    from eegdl.study.run import Run

    if {"-h", "--help"} & set(arguments):
        print(_config_help(command))
        return 0
    layers = layers_from_flags([each for each in arguments if each != "--print_config"])
    if "--print_config" in arguments:
        print(as_yaml(build_config(*layers)), end="")
        return 0
    output = getattr(api, command)(*layers)
    if isinstance(output, Run):
        terminal.show_run(output)
    else:
        from eegdl.study.report import audit, comparison

        terminal.show_table(*(audit if command == "audit" else comparison).printed(output.metrics))
        terminal.show_ending(output)
    return 1 if output.metrics["failed_folds"] else 0


def _config_help(command: str) -> str:
    from jsonargparse import ArgumentParser

    from eegdl.study.config import Config
    from eegdl.study.config_layers import shipped_configs

    usage = f"eegdl {command} [--config NAME|FILE]... [--section.key VALUE]... [--print_config]"
    parser = ArgumentParser(usage=usage, description=f"{_ABOUT[command]} Later settings win.")
    parser.add_argument(
        "--config",
        metavar="NAME|FILE",
        help=f"A YAML file, or one of: {', '.join(shipped_configs())}.",
    )
    parser.add_class_arguments(Config)
    for action in parser._actions:
        # jsonargparse offers a file for each section. Here files come through --config.
        if action.metavar == "CONFIG":
            action.help = argparse.SUPPRESS
    return str(parser.format_help())


def _parser(command: str, *positionals: str, more: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        f"eegdl {command}", description=_ABOUT[command], epilog=more, allow_abbrev=False
    )
    for name in positionals:
        parser.add_argument(name.lower(), metavar=name)
    return parser


def _inspect(command: str, arguments: list[str]) -> int:
    parser = _parser(command, "PATH", more="Takes --config and --data.* for files that need them.")
    parser.add_argument("--json", action="store_true", help="print the facts as JSON")
    options, rest = parser.parse_known_args(arguments)
    from eegdl.data.inspection import inspect_path
    from eegdl.study.config_layers import build_config, layers_from_flags
    from eegdl.study.terminal import say

    found = inspect_path(options.path, build_config(*layers_from_flags(rest)).data)
    say(json.dumps(found.as_json(), indent=1) if options.json else found.as_text())
    return 0


def _checkpoint_parser(command: str, more: str) -> argparse.ArgumentParser:
    parser = _parser(command, "CHECKPOINT", "DATA", more=more)
    parser.add_argument("--subject", help="whose statistics normalise the trials")
    parser.add_argument("--session", help="which session's statistics normalise the trials")
    parser.add_argument(
        "--calibrate", action="store_true", help="normalise by DATA's own unlabelled trials"
    )
    return parser


def _predict(command: str, arguments: list[str]) -> int:
    parser = _checkpoint_parser(command, "Takes --data.* for files unlike the training ones.")
    parser.add_argument("--out", help="write the CSV to this file instead of printing it")
    parser.add_argument(
        "--stride", type=float, help="slide over recordings in steps of this many seconds"
    )
    options, rest = parser.parse_known_args(arguments)
    from eegdl.study.config_layers import layers_from_flags
    from eegdl.study.predicting import predict_files

    predict_files(**vars(options), layers=layers_from_flags(rest))
    return 0


def _explain(command: str, arguments: list[str]) -> int:
    more = "Takes --config, --explain.*, --data.* and --out, as eegdl train does."
    options, rest = _checkpoint_parser(command, more).parse_known_args(arguments)
    from eegdl.study.config_layers import layers_from_flags
    from eegdl.study.explaining import explain_checkpoint
    from eegdl.study.terminal import show_run

    show_run(explain_checkpoint(**vars(options), layers=layers_from_flags(rest)))
    return 0


_COMMANDS: dict[str, Callable[[str, list[str]], int]] = {
    "inspect": _inspect,
    "predict": _predict,
    "explain": _explain,
}
