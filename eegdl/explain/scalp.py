"""Segments that mean something on a scalp: regions, electrodes and pieces of time."""

import re

import numpy as np

from eegdl.data.axes import Axes
from eegdl.explain.components import components_of
from eegdl.explain.middle import Segments

_LOBES = (
    ("occipital", "PO|O|I"),
    ("temporal", "FT|TP|T"),
    ("central", "FC|CP|C"),
    ("parietal", "P"),
    ("frontal", "AF|F"),
)


def region(electrode: str) -> str:
    """``left central`` for C3, ``midline frontal`` for Fz. Any other name is its own region."""
    parts = re.fullmatch(r"([A-Za-z]+?)(z|[0-9]+)h?", electrode)
    for lobe, letters in _LOBES if parts else ():
        if parts and re.match(letters, parts[1]) and re.fullmatch(r"[AFCTPOIp]{1,3}", parts[1]):
            side = "midline" if parts[2] == "z" else "left" if int(parts[2]) % 2 else "right"
            return f"{side} {lobe}"
    return electrode


def scalp_segments(
    axes: Axes, n_columns: int, segment: float = 0.5, nested: bool = True
) -> Segments:
    """Region, then electrode, then time piece (or feature); or, flat, region by time piece."""
    columns = components_of(axes, n_columns, segment)[axes.column_unit]
    pieces = np.array(columns.names)[columns.index.numpy()]
    regions = np.array([region(name) for name in axes.rows])[:, None]
    if nested:
        return Segments(regions, np.array(axes.rows)[:, None], pieces)
    return Segments(np.char.add(np.char.add(regions, " "), pieces))
