"""Values on the scalp, or as bars where the electrodes have no known places."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from eegdl.arrays import Array
from eegdl.data.channels import positions
from eegdl.plots.style import COLOURS, label_ticks, panels, shorten, styled

_HEAD_RADIUS = 0.095
_FEWEST_FOR_A_MAP = 4
_NAMED_ELECTRODES = 3
_LABEL_SIZE = (0.035, 0.022)
_RIM = ("Fpz", "T7", "T8", "Oz")


def _flat_places(names: Sequence[str]) -> Array | None:
    """Electrodes seen from above, with distance from Cz kept along the scalp."""
    places = positions(names)
    if places is None or len(names) < _FEWEST_FOR_A_MAP:
        return None
    rim, top = np.asarray(positions(_RIM)), np.asarray(positions(["Cz"]))[0]
    right, front = rim[2] - rim[1], rim[0] - rim[3]
    centre = rim.mean(axis=0)
    x, y, z = np.linalg.solve(
        np.stack([right / 2, front / 2, top - centre], 1), (places - centre).T
    )
    distance = np.arctan2(np.hypot(x, y), z) / (np.pi / 2) * 0.85 * _HEAD_RADIUS
    angle = np.arctan2(y, x)
    flat = np.stack([distance * np.cos(angle), distance * np.sin(angle)], axis=1)
    # Electrodes along one line span no area to colour.
    length, breadth = np.linalg.svd(flat - flat.mean(axis=0), compute_uv=False)
    return flat if breadth > 0.15 * length else None


@styled
def scalp_maps(
    values: Array,
    ch_names: Sequence[str],
    rows: Sequence[str],
    columns: Sequence[str],
    on_scalp: bool = True,
    label: str = "",
) -> Figure:
    """A grid of (rows, columns, channels) values, with one colour scale for each row."""
    places = _flat_places(ch_names) if on_scalp else None
    if places is None:
        height, width = 1.9, 3.2
    else:
        height = width = min(2.2, 8 / len(columns))
    figure, grid = panels(len(rows), len(columns), height, 1 + width * len(columns), sharey="row")
    for row, name, row_values in zip(grid, rows, values, strict=True):
        limit = np.abs(row_values).max() or 1.0
        for axes, column, each in zip(row, columns, row_values, strict=True):
            if places is None:
                axes.bar(range(len(each)), each, color=np.where(each < 0, *COLOURS[:2]))
                label_ticks(axes.xaxis, ch_names, max(40 // len(columns), 4))
            else:
                image = _topomap(axes, each, places, ch_names, limit)
            axes.set_title(shorten(column) if axes in grid[0] else "")
        row[0].set_ylabel(name)
        if places is not None:
            figure.colorbar(image, ax=row, shrink=0.7, aspect=12, label=label)
    return figure


def _topomap(axes: Any, values: Array, places: Array, names: Sequence[str], limit: float) -> Any:
    from mne.viz import plot_topomap

    image, _ = plot_topomap(
        values,
        places,
        axes=axes,
        show=False,
        cmap="RdBu_r",
        vlim=(-limit, limit),
        sphere=_HEAD_RADIUS,
        extrapolate="local",
        contours=0,
        image_interp="linear",
        border=0,
    )
    named: list[int] = []
    for index in np.argsort(-np.abs(values))[:_NAMED_ELECTRODES]:
        crowded = (np.abs(places[named] - places[index]) < _LABEL_SIZE).all(axis=1).any()
        if abs(values[index]) > 0.4 * limit and not crowded:
            named.append(index)
            box = {"boxstyle": "round,pad=0.1", "fc": "white", "ec": "none", "alpha": 0.75}
            at = {"xytext": (0, 4), "textcoords": "offset points", "ha": "center"}
            axes.annotate(names[index], places[index], fontsize=6.5, bbox=box, **at)
    return image
