"""Checking the arguments that a user wrote in a config, and calling a constructor with them."""

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from numbers import Integral, Real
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


def check_count(name: str, value: object, least: int = 1) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def check_counts(**counts: object) -> None:
    for name, count in counts.items():
        check_count(name, count)


def check_positive(name: str, value: object) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{name} must be a number above 0, not {value!r}.")


def check_flag(name: str, value: object) -> None:
    if not isinstance(value, bool):
        raise InputError(f"{name} must be true or false, not {value!r}.")


def layer_sizes(name: str, sizes: int | Sequence[int]) -> list[int]:
    """One layer's width or several, as a list."""
    widths: list[Any] = list(sizes) if isinstance(sizes, list | tuple) else [sizes]
    for width in widths:
        check_count(f"Each of {name}", width)
    return [int(width) for width in widths]
