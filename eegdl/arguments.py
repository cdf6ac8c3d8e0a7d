"""Calling a constructor with arguments that a user wrote in a config."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from eegdl.errors import InputError, unknown

T = TypeVar("T")


def construct(
    factory: Callable[..., T], what: str, offered: Mapping[str, Any], args: Mapping[str, Any]
) -> T:
    """Call ``factory`` with the user's ``args`` and those of ``offered`` that it names.

    ``offered`` holds facts about the data, which users do not set. ``what`` names the thing
    in error messages, such as ``"model 'eegnet'"``.
    """
    parameters = inspect.signature(factory).parameters
    named = [n for n, p in parameters.items() if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)]
    open_ended = any(p.kind is p.VAR_KEYWORD for p in parameters.values())
    for name in args:
        if name in offered or not (name in named or open_ended):
            raise unknown(f"argument of {what}:", name, [n for n in named if n not in offered])
    try:
        return factory(**{n: value for n, value in offered.items() if n in named}, **args)
    except InputError:
        raise
    except (TypeError, ValueError, RuntimeError, ZeroDivisionError, AssertionError) as error:
        given = f" with {dict(args)}" if args else ""
        raise InputError(f"Cannot build {what}{given}: {error}") from error
