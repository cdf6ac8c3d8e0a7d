"""Figures of what particular models learnt."""

from collections.abc import Mapping, Sequence

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure

from eegdl.arrays import Array
from eegdl.plots.style import COLOURS, GREY, label_ticks, panels, styled


@styled
def activations(inputs: Array, fixed: Array, learned: Array) -> Figure:
    """(folds, layers, points) learned activation functions beside the fixed one."""
    figure, (row,) = panels(1, learned.shape[1], 2.7, 1 + 3.6 * learned.shape[1])
    for layer, axes in enumerate(row):
        axes.plot(inputs, fixed, "--", color=GREY, label="fixed")
        drawn = axes.plot(inputs, learned[:, layer].T, color=COLOURS[0], alpha=0.6, lw=1)
        drawn[0].set_label("learned, each fold")
        axes.set(title=f"layer {layer + 1}", xlabel="input", ylabel="output")
    row[0].legend()
    return figure


def _along(axes: mpl.axes.Axes, columns: Sequence[float] | Sequence[str]) -> Array:
    """Positions along the x axis for frequencies or for named features."""
    if isinstance(columns[0], str):
        label_ticks(axes.xaxis, [str(name) for name in columns], 8)
        return np.arange(len(columns))
    axes.set_xlabel("Hz")
    return np.array(columns)


@styled
def reconstruction(
    columns: Sequence[float] | Sequence[str], series: Mapping[str, Array], kl: Array, label: str
) -> Figure:
    """Mean inputs and reconstructions, and the (folds, latents) KL divergence, largest first."""
    figure, ((left, right),) = panels(1, 2, 2.7)
    x = _along(left, columns)
    for (name, values), style in zip(series.items(), ("-", "--"), strict=True):
        left.plot(x, values, style, label=name)
    left.set_ylabel(label)
    left.legend()
    ranks = np.arange(1, kl.shape[1] + 1)
    right.bar(ranks, kl.mean(0))
    right.plot(ranks, kl.T, ".", color=GREY, ms=3)
    right.set(xlabel="latent, by rank in its fold", ylabel="KL (nats)")
    return figure


@styled
def traversals(
    changes: Mapping[str, Array],
    rows: Sequence[str],
    columns: Sequence[float] | Sequence[str],
    steps: Array,
) -> Figure:
    """For each latent, how (steps, rows, columns) change as it moves: along columns, then rows."""
    figure, grid = panels(len(changes), 2, 1.8)
    colours = mpl.colormaps["coolwarm"](np.linspace(0, 1, len(steps)))
    for (left, right), (name, change) in zip(grid, changes.items(), strict=True):
        x = _along(left, columns)
        row, column = np.unravel_index(np.ptp(change, axis=0).argmax(), change.shape[1:])
        for step, each, colour in zip(steps, change, colours, strict=True):
            left.plot(
                x, each[row], color=colour, label=f"{step:+g}" if left is grid[0, 0] else None
            )
            right.plot(each[:, column], ".-", color=colour)
        at = columns[column] if isinstance(columns[column], str) else f"{columns[column]:.0f} Hz"
        left.set(ylabel="change", title=f"{name}, at {rows[row]}")
        right.set_title(f"{name}, at {at}")
        label_ticks(right.xaxis, rows, 22)
        right.tick_params(axis="x", labelsize=7)
    figure.legend(loc="outside right center", title="latent")
    return figure
