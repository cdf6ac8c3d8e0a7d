"""Figures of how WS-AIEC chose and weighed its members."""

from collections import Counter

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy.cluster import hierarchy

from eegdl.arrays import State
from eegdl.plots.style import COLOURS, GREY, panels, styled

_BLUE, _ORANGE = COLOURS[:2]


def figures(details: list[State]) -> dict[str, Figure]:
    """Figures by name, from ``WsAiec.details()`` of every fold.

    Given members have only ``weights``, and a classifier that runs alone has none.
    """
    selected = [fold for fold in details if fold["selection"]]
    stacked = [fold for fold in details if fold["meta"]]
    drawn = {}
    if selected:
        drawn["rankings"] = _rankings(selected)
        drawn["learning-curves"] = _learning_curves([fold["selection"] for fold in selected])
        drawn["dendrogram"] = _dendrogram(selected[0], len(selected))
    if stacked:
        drawn["weights"] = _weights(stacked)
    return drawn


def _over(n_folds: int) -> str:
    return f", mean of {n_folds} folds" if n_folds > 1 else ""


@styled
def _rankings(folds: list[State]) -> Figure:
    def table(key: str) -> np.ndarray:
        return np.array([fold["selection"][key] for fold in folds])

    order = table("overall_ranks").mean(axis=0).argsort()
    names = [folds[0]["selection"]["candidates"][index] for index in order]
    rows = np.arange(len(names))
    figure, ((scores, ranks, roles),) = panels(1, 3, 4.4, sharey=True)
    figure.suptitle(f"Classifiers on validation trials, best first{_over(len(folds))}")

    scores.barh(rows, table("scores").mean(axis=0)[order], color=_BLUE)
    scores.set_yticks(rows, [name.upper() for name in names])
    scores.set(xlabel="Mean of six metrics", ylim=(len(names) - 0.4, -0.6))

    for key, label, marker, colour in [
        ("performance_ranks", "metrics", "o", _BLUE),
        ("curve_ranks", "learning curve", "s", _ORANGE),
        ("overall_ranks", "overall", "|", "black"),
    ]:
        ranks.plot(table(key).mean(axis=0)[order], rows, marker, color=colour, label=label, mew=2)
    ranks.set(xlabel="Rank (1 is best)", xlim=(0, len(names) + 1), xticks=[1, 4, 8, 12, 16])
    ranks.grid(axis="y", alpha=0.3)

    as_meta = [sum(fold["meta"] == name for fold in folds) for name in names]
    as_member = [sum(name in fold["members"] for fold in folds) for name in names]
    roles.barh(rows, as_meta, color="black", label="meta")
    roles.barh(rows, as_member, left=as_meta, color=GREY, label="member")
    roles.set(xlabel="Folds in which it was chosen", xlim=(0, len(folds)))
    roles.xaxis.set_major_locator(MaxNLocator(integer=True))
    for axes in (ranks, roles):
        axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
    return figure


@styled
def _learning_curves(selections: list[State]) -> Figure:
    sizes, train, validation = (
        np.mean([selection["curves"][key] for selection in selections], axis=0)
        for key in ("sizes", "train", "validation")
    )
    figure, grid = panels(4, 4, 1.5, sharex=True, sharey=True)
    figure.suptitle(f"Learning curves{_over(len(selections))}")
    for index, (axes, name) in enumerate(zip(grid.flat, selections[0]["candidates"], strict=True)):
        axes.plot(sizes, train[index], ".--", color=_ORANGE, label="training")
        axes.plot(sizes, validation[index], ".-", color=_BLUE, label="validation")
        axes.set_title(name.upper(), fontsize="medium")
        axes.set_ylim(0, 1.05)
        axes.grid(alpha=0.3)
    grid[0, 0].legend(fontsize="small", loc="lower right")
    figure.supxlabel("Training trials, mean of the validation folds", fontsize="medium")
    figure.supylabel("Accuracy", fontsize="medium")
    return figure


@styled
def _dendrogram(fold: State, n_folds: int) -> Figure:
    selection = fold["selection"]
    linkage, n_clusters = np.array(selection["linkage"]), len(set(selection["clusters"]))
    figure, ((tree, elbow),) = panels(1, 2, 4, width_ratios=[3, 2])
    which = f" in the first of {n_folds} folds" if n_folds > 1 else ""
    figure.suptitle(f"Clusters of classifiers{which}; those chosen are bold")

    # SciPy only lays the tree out: its own drawing would import pyplot.
    layout = hierarchy.dendrogram(linkage, no_plot=True)
    for positions, heights in zip(layout["icoord"], layout["dcoord"], strict=True):
        tree.plot(heights, positions, color=_BLUE)
    names = [selection["candidates"][leaf] for leaf in layout["leaves"]]
    tree.set_yticks(5 + 10 * np.arange(len(names)), [name.upper() for name in names])
    for name, label in zip(names, tree.get_yticklabels(), strict=True):
        chosen = name in [fold["meta"], *fold["members"]]
        label.set(fontweight="bold" if chosen else "normal", color="black" if chosen else "dimgrey")
    merges = np.append(0, linkage[:, 2])
    tree.axvline((merges[-n_clusters] + merges[1 - n_clusters]) / 2, color=_ORANGE, linestyle="--")
    tree.set(xlabel="Ward distance", xlim=(0, None))

    squares = selection["within_cluster_squares"]
    elbow.plot(range(1, len(squares) + 1), squares, ".-", color=_BLUE)
    elbow.axvline(n_clusters, color=_ORANGE, linestyle="--", label=f"{n_clusters} clusters")
    elbow.set(xlabel="Clusters", ylabel="Sum of squares within clusters")
    elbow.xaxis.set_major_locator(MaxNLocator(integer=True))
    elbow.legend()
    return figure


@styled
def _weights(folds: list[State]) -> Figure:
    by_member: dict[str, list[float]] = {}
    for fold in folds:
        for name, weight in zip(fold["members"], fold["weights"], strict=True):
            by_member.setdefault(name, []).append(weight)
    names = sorted(by_member, key=lambda name: -np.mean(by_member[name]))

    figure, ((axes,),) = panels(1, 1, 1.2 + 0.26 * len(names))
    for row, name in enumerate(names):
        axes.barh(row, np.mean(by_member[name]), color=_BLUE, alpha=0.5)
        axes.plot(by_member[name], [row] * len(by_member[name]), ".", color="black")
    axes.set_yticks(range(len(names)), [name.upper() for name in names])
    axes.set_xlabel("Weight (dots: the folds that used the member; bar: their mean)")
    axes.set_ylim(len(names) - 0.4, -0.6)

    meta, count = Counter(fold["meta"] for fold in folds).most_common(1)[0]
    title = f"Meta-classifier {meta.upper()}"
    if count < len(folds):
        title += f" in {count} of {len(folds)} folds"
    alphas = [fold["alpha"] for fold in folds if fold["alpha"] is not None]
    title += f"; median alpha {np.median(alphas):.3g}" if alphas else "; static weights"
    figure.suptitle(f"Weights of the members\n{title}")
    return figure
