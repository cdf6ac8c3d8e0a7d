"""Checks of the arguments that networks share."""

from collections.abc import Sequence
from typing import Any

from eegdl.errors import InputError


def check_counts(**counts: int) -> None:
    for name, count in counts.items():
        if isinstance(count, bool) or not isinstance(count, int) or count < 1:
            raise InputError(f"{name} must be a whole number of at least 1, not {count!r}.")


def layer_sizes(name: str, sizes: int | Sequence[int]) -> list[int]:
    """One layer's width or several, as a list."""
    widths: list[Any] = list(sizes) if isinstance(sizes, list | tuple) else [sizes]
    for width in widths:
        check_counts(**{f"Each of {name}": width})
    return widths
