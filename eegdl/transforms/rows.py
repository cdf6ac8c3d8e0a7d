"""Some rows of a large array, read when asked for instead of copied."""

from collections.abc import Callable, Iterator
from typing import Any, cast

import numpy as np

from eegdl.arrays import Array

LARGEST_COPY = 2**27


class Rows:
    """Indexes like ``X[rows]``. ``change`` maps the values and their rows to the result."""

    def __init__(
        self, X: Array, rows: Array, change: Callable[[Array, Array], Array] | None
    ) -> None:
        self.X, self.rows, self.change = X, rows, change
        self.shape = (len(rows), *X.shape[1:])

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, key: Any) -> Array:
        rows = np.atleast_1d(self.rows[key])
        picked = self.X[rows] if self.change is None else self.change(self.X[rows], rows)
        return picked[0] if isinstance(key, int | np.integer) else picked

    def __iter__(self) -> Iterator[Array]:
        return (self[row] for row in range(len(self)))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self[:], dtype)


def picked(X: Array, rows: Array, change: Callable[[Array, Array], Array] | None = None) -> Array:
    """``X[rows]`` after ``change``: an array if it is small, and otherwise ``Rows``.

    Callers may take its length and shape, index its first axis, and pass it to ``np.asarray``.
    """
    lazy = Rows(X, rows, change)
    return lazy[:] if 4 * np.prod(lazy.shape) <= LARGEST_COPY else cast(Array, lazy)
