"""The errors that users are meant to see, and the wording they share."""

import difflib
import inspect
import warnings
from collections.abc import Iterable

_MOST_LISTED = 40


class InputError(ValueError):
    """Something the user gave cannot be used. The command line prints it and exits with 2."""


def listing(items: Iterable[object], most: int = _MOST_LISTED) -> str:
    """Join items with commas, cutting a long list short."""
    names = [str(item) for item in items]
    if len(names) > most:
        return f"{', '.join(names[:most])} and {len(names) - most} more"
    return ", ".join(names) or "none"


def unknown(what: str, given: object, choices: Iterable[object]) -> InputError:
    """An error for a name that is not among ``choices``, with the nearest match."""
    names = [str(choice) for choice in choices]
    close = difflib.get_close_matches(str(given), names, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    return InputError(f"Unknown {what} {given!r}.{hint} Valid choices: {listing(names)}.")


def check_choice(what: str, given: object, choices: Iterable[object]) -> None:
    allowed = list(choices)
    if given not in allowed:
        raise unknown(what, given, allowed)


class InputWarning(UserWarning):
    """Something the user gave can be used, but is probably not what they meant."""


def warn(notes: Iterable[str]) -> None:
    """Each note once, as an ``InputWarning`` at the line that called into this package."""
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == __package__:
        level, frame = level + 1, frame.f_back
    for note in dict.fromkeys(notes):
        warnings.warn(note, InputWarning, stacklevel=level)


class RunFailed(RuntimeError):
    """The input was accepted, but no fold could be finished. The command line exits with 1."""


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}" if number == 1 else f"{number} {noun}s"
