"""Names of subjects, sessions, runs and classes: as text, in order, and compared."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eegdl.arrays import Array
from eegdl.errors import InputError, listing

NO_LABEL = ""


def natural_key(name: str) -> list[Any]:
    """Sort key that puts ``S2`` before ``S10``."""
    parts = re.split(r"([0-9]+)", name)
    return [[int(part) if i % 2 else part.casefold() for i, part in enumerate(parts)], name]


def distinct(values: Iterable[Any]) -> list[str]:
    """The different values as text, in natural order."""
    return sorted({str(value) for value in values}, key=natural_key)


def person_key(name: object) -> str:
    """Equal for spellings that differ in case, spaces, leading zeros or the coding of accents."""
    text = " ".join(unicodedata.normalize("NFKC", str(name)).casefold().split())
    return re.sub(r"(?<![0-9.])0+(?=[0-9])", "", text)


def one_spelling(names: Iterable[str]) -> tuple[dict[str, str], str]:
    """For each name, the spelling of that person to use; and a sentence if any were joined."""
    spellings: dict[str, list[str]] = {}
    for name in distinct(names):
        spellings.setdefault(person_key(name), []).append(name)
    chosen = {name: same[0] for same in spellings.values() for name in same}
    joined = [" = ".join(map(ascii, same)) for same in spellings.values() if len(same) > 1]
    return chosen, bool(joined) * (
        f"Took names that differ only in spelling as one subject: {listing(joined, 6)}. If they "
        "are different people, rename them."
    )


def same_name(first: object, second: object) -> bool:
    """Whether two names mean the same subject, session or run: ``4``, ``04`` and ``R04`` do.

    A bare number matches any name that is that number after leading letters.
    """
    a, b = person_key(first), person_key(second)
    numbers = [re.fullmatch(r"[^0-9]*([0-9]+)", name) for name in (a, b)]
    if numbers[0] and numbers[1] and (a.isdigit() or b.isdigit()):
        return int(numbers[0][1]) == int(numbers[1][1])
    return a == b


def as_text(value: Any) -> str:
    """A label or name as text, with whole numbers written without a decimal point."""
    if isinstance(value, bytes):
        return value.decode(errors="replace").strip()
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value).strip()


def text_column(name: str, values: ArrayLike, n_trials: int) -> Array:
    """One text value for each trial, from a single value or a row or column of them."""
    column = np.asarray(values)
    if column.ndim == 0:
        return np.full(n_trials, as_text(column.item()))
    if column.size != n_trials or max(column.shape) != n_trials:
        raise InputError(
            f"{name} has shape {column.shape}, but there are {n_trials} trials: "
            "give one value for each."
        )
    if column.dtype.kind == "f" and not np.isfinite(column).all():
        raise InputError(f"{name} is NaN for trial {np.flatnonzero(~np.isfinite(column))[0]}.")
    return np.array([as_text(value) for value in column.ravel()])


def label_type_of(labels: ArrayLike) -> str | None:
    """The NumPy type that gives these labels back from their text. None for whole numbers."""
    values = np.asarray(labels)
    values = np.array(values.tolist()) if values.dtype.kind == "O" else values
    if values.dtype.kind == "f" and (values != values.round()).any():
        return str(values.dtype.name)
    return {"b": "bool", "U": "str", "T": "str", "S": "bytes"}.get(values.dtype.kind)


def class_values(classes: Sequence[str], label_type: str | None = None) -> Array:
    """Class names as users get them back: as ``label_type``, or whole numbers if they all are."""
    if label_type == "bool" and set(classes) <= {"False", "True"}:
        return np.array([name == "True" for name in classes])
    if label_type == "bytes":
        return np.array([name.encode() for name in classes])
    if label_type in ("float16", "float32", "float64"):
        with suppress(ValueError):
            return np.array([float(name) for name in classes], dtype=label_type)
    if label_type != "str" and all(re.fullmatch(r"0|-?[1-9][0-9]{0,17}", c) for c in classes):
        return np.array([int(name) for name in classes])
    return np.array(classes)
