"""Converting a value to the type of its config key, or saying why that cannot be done."""

import math
import os
from collections.abc import Mapping
from numbers import Integral, Real
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin

from eegdl.config.text import Bare
from eegdl.errors import InputError, unknown
from eegdl.training.settings import Given

_FLAGS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_WORDS = {
    str: "text",
    int: "a whole number",
    float: "a number, with a point for decimals",
    bool: "true or false",
    list: "a list",
    dict: "a mapping such as {name: value}",
}


def convert(value: Any, kind: Any, key: str) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, tuple | range):
        value = list(value)
    if kind is Any:
        return _untyped(value, key)
    is_null = value is None or (isinstance(value, Bare) and value.is_null)
    origin, args = get_origin(kind), get_args(kind)
    if origin in (Union, UnionType):
        if is_null and NoneType in args:
            return None
        options = [arg for arg in args if arg is not NoneType]
        shape = dict if isinstance(value, Mapping) else list if isinstance(value, list) else None
        return convert(value, next((o for o in options if get_origin(o) is shape), options[0]), key)
    if origin is Literal:
        text = _scalar(value, str, key).strip()
        matches = [choice for choice in args if choice.casefold() == text.casefold()]
        if not matches:
            raise unknown(key, text, args)
        return matches[0]
    if origin is list:
        if isinstance(value, Bare) and "," in value and args[0] is str:
            value = [Bare(item.strip()) for item in value.split(",")]
        items = [] if is_null else value if isinstance(value, list) else [value]
        return [convert(item, args[0], key) for item in items]
    if origin is dict:
        if not (is_null or isinstance(value, Mapping)):
            raise _wrong(key, dict, value)
        pairs = () if is_null else value.items()
        return {str(name).strip(): convert(item, args[1], f"{key}.{name}") for name, item in pairs}
    return _scalar(value, kind, key)


def _scalar(value: Any, kind: type, key: str) -> Any:
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    if kind is bool:
        flag = _FLAGS.get(str(value).strip().lower())
        if flag is not None:
            return flag
    elif isinstance(value, bool) or not isinstance(value, str | Real):
        pass
    elif kind is str:
        return str(value)
    else:
        try:
            number = float(value)
        except (ValueError, OverflowError):
            number = math.nan
        if kind is float and math.isfinite(number):
            return number
        if number.is_integer():
            return int(number)
    raise _wrong(key, kind, value)


def _untyped(value: Any, key: str) -> Any:
    if isinstance(value, Bare):
        return value.guess()
    if isinstance(value, Mapping):
        return convert(value, dict[str, Any], key)
    if isinstance(value, list):
        return convert(value, list[Any], key)
    if value is None or isinstance(value, bool | Given):
        return value
    if isinstance(value, Real):
        return int(value) if isinstance(value, Integral) else float(value)
    if isinstance(value, str | os.PathLike):
        return str(value)
    if key in ("trainer.logger", "trainer.callbacks"):
        return Given.of(value)
    raise InputError(
        f"{key} must be plain data that config.yaml can record, not a {type(value).__name__}."
    )


def _wrong(key: str, kind: type, value: Any) -> InputError:
    hint = " Put quotes around text that has braces." if isinstance(value, Mapping) else ""
    return InputError(f"{key} must be {_WORDS[kind]}, not {str(value)[:80]!r}.{hint}")
