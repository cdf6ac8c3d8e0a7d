"""The arrays and stored states that every package passes around."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]

# What a fitted object stores in a checkpoint: None, bool, int, float, str, bytes and numeric
# arrays, in any nesting of lists and dicts with text keys.
State = dict[str, Any]


def spaced(rows: Array, most: int) -> Array:
    """At most ``most`` of the rows, evenly spaced."""
    return rows[:: -(-len(rows) // most)]
