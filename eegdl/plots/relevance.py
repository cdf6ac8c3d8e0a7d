"""Figures of relevance, of its grading, and of the physiology beside it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from eegdl.arrays import Array
from eegdl.plots.style import COLOURS, GREY, label_ticks, panels, shorten, styled

_LINE_STYLES = ("-", "--", ":", "-.")


@styled
def heat_maps(
    maps: Mapping[str, Array],
    rows: Sequence[str],
    columns: Sequence[str] | tuple[float, float],
    label: str = "relevance",
) -> Figure:
    """(rows, columns) maps side by side. ``columns`` are names, or a first and last second."""
    n_columns = min(len(maps), 4)
    height = min(1.2 + 0.11 * len(rows), 6)
    figure, grid = panels(-(-len(maps) // n_columns), n_columns, height, 2 + 4.5 * n_columns)
    limit = np.quantile(np.abs(list(maps.values())), 0.999) or 1.0
    for axes in grid.flat[len(maps) :]:
        axes.set_visible(False)
    for axes, (title, values) in zip(grid.flat, maps.items(), strict=False):
        named = isinstance(columns[0], str)
        extent = None if named else (*columns, len(rows) - 0.5, -0.5)
        image = axes.imshow(
            values,
            "RdBu_r",
            vmin=-limit,
            vmax=limit,
            aspect="auto",
            extent=extent,
            interpolation="none",
        )
        if named:
            label_ticks(axes.xaxis, [str(name) for name in columns], 12)
        axes.set(title=shorten(title), xlabel="" if named else "time (s)", yticks=[])
        if axes in grid[:, 0]:
            label_ticks(axes.yaxis, rows, 44)
            axes.tick_params(axis="y", labelsize=7)
    figure.colorbar(image, ax=grid, label=label, shrink=0.8)
    return figure


@styled
def bars(
    groups: Mapping[str, tuple[Sequence[str], Mapping[str, Array]]],
    label: str,
    stacked: bool = False,
) -> Figure:
    """A panel for each title, holding its parts' names and a bar for each series in each part."""
    shape = (len(groups), 1) if stacked else (1, len(groups))
    figure, grid = panels(*shape, 2.3 if stacked else 2.8, 9 if stacked else 2 + 4.5 * len(groups))
    for axes, (title, (names, series)) in zip(grid.flat, groups.items(), strict=True):
        width = 0.8 / len(series)
        for number, (name, values) in enumerate(series.items()):
            x = np.arange(len(names)) + (number - (len(series) - 1) / 2) * width
            axes.bar(x, values, width, label=name if axes is grid[0, 0] else None)
        axes.axhline(0, color=GREY, lw=0.6)
        axes.set_title(title)
        label_ticks(axes.xaxis, names, 64 if stacked else 40 // len(groups))
    for axes in grid[:, 0]:
        axes.set_ylabel(label)
    if len(series) > 1:
        figure.legend(loc="outside right center")
    return figure


@styled
def perturbation_curves(
    curves: Mapping[str, Mapping[str, Mapping[str, Array]]], counts: Mapping[str, Array], label: str
) -> Figure:
    """``curves[kind][unit][series]``: a row for each kind and a column for each unit."""
    figure, grid = panels(len(curves), len(counts), 2.2, 2.5 + 3 * len(counts), sharey=True)
    everything = (name for units in curves.values() for series in units.values() for name in series)
    names = [name for name in dict.fromkeys(everything) if name != "random"]
    looks: dict[str, dict[str, Any]] = {
        # Methods often agree, so dashes let one line show through another.
        name: {"color": COLOURS[i % len(COLOURS)], "ls": _LINE_STYLES[i % len(_LINE_STYLES)]}
        for i, name in enumerate(names)
    }
    looks["random"] = {"color": GREY, "lw": 3, "alpha": 0.5}
    handles = {}
    for row, (kind, units) in zip(grid, curves.items(), strict=True):
        for axes, (unit, series) in zip(row, units.items(), strict=True):
            alone = kind == "alone"
            for name, values in series.items():
                x = counts[unit][: len(values)] + alone
                (handles[name],) = axes.plot(x, values, **looks[name])
            axes.set(
                title=f"{kind}: {unit}",
                xlabel="rank of the part kept" if alone else "parts removed",
            )
            axes.xaxis.get_major_locator().set_params(integer=True)
        row[0].set(ylabel=label, ylim=(-0.02, 1.02))
    figure.legend(handles.values(), handles, loc="outside right center")
    return figure


@styled
def time_frequency(
    change: Array, classes: Sequence[str], ch_names: Sequence[str], frequencies: Array, times: Array
) -> Figure:
    """(classes, channels, frequencies, times) percent changes of power."""
    figure, grid = panels(len(classes), len(ch_names), 1.7, sharex=True, sharey=True)
    limit = min(np.quantile(np.abs(change), 0.99), 100) or 1.0
    for row, name, maps in zip(grid, classes, change, strict=True):
        for axes, channel, values in zip(row, ch_names, maps, strict=True):
            image = axes.pcolormesh(
                times, frequencies, values, cmap="RdBu_r", vmin=-limit, vmax=limit
            )
            axes.set_title(shorten(channel) if axes in grid[0] else "")
            axes.set_xlabel("time (s)" if axes in grid[-1] else "")
        row[0].set_ylabel(f"{shorten(name)}\nHz")
    figure.colorbar(image, ax=grid, label="power change (%)", shrink=0.8)
    return figure


@styled
def changes(names: Sequence[str], percent: Array, title: str) -> Figure:
    """One counterfactual: by how much each named feature changes."""
    figure, ((axes,),) = panels(1, 1, 0.9 + 0.24 * len(names), 6)
    drawn = axes.barh(range(len(names)), percent, color=np.where(percent < 0, *COLOURS[:2]))
    axes.bar_label(drawn, fmt="%+.0f%%", padding=3)
    axes.axvline(0, color=GREY, lw=0.6)
    axes.margins(x=0.2)
    axes.set(title=title, xlabel="change (%)", yticks=range(len(names)), yticklabels=names)
    axes.invert_yaxis()
    return figure
