"""Report sections that belong to one kind of model."""

import numpy as np
from matplotlib.figure import Figure

from eegdl.arrays import State
from eegdl.plots import models as plots
from eegdl.study.report.page import Page
from eegdl.study.results import Results

_WS_AIEC_CAPTIONS = {
    "rankings": "The classifiers' rankings, from validation folds inside the training side.",
    "learning-curves": "Training and validation scores against the share of trials used.",
    "dendrogram": "Similar classifiers are clustered, and the best of each cluster is kept.",
    "weights": "The members' weights under the meta-classifier.",
}


def add_model(page: Page, results: Results) -> None:
    add = {"vaf": _add_activations, "beta-vae": _add_autoencoder, "ws-aiec": _add_members}
    if (details := results.each("details")) and results.metrics["model"] in add:
        add[results.metrics["model"]](page, results, details)


def _add_activations(page: Page, results: Results, folds: list[State]) -> None:
    depth = min(len(fold["learned"]) for fold in folds)
    if depth:
        learned = np.array([fold["learned"][:depth] for fold in folds])
        figure = plots.activations(folds[0]["input"], folds[0]["fixed"], learned)
        page.section("Learned activations").figure(
            "activations", figure, "Each starts at the fixed one."
        )


def traversal_figure(traversals: State, results: Results) -> Figure:
    columns = traversals["frequencies"] or results.axes.columns
    return plots.traversals(traversals["changes"], results.axes.rows, columns, traversals["steps"])


def _add_autoencoder(page: Page, results: Results, folds: list[State]) -> None:
    summary, frequencies = results.metrics["autoencoder"], folds[0]["traversals"]["frequencies"]
    what = "log power" if frequencies else "features"
    series = {
        name: np.mean([fold[key] for fold in folds], axis=0)
        for name, key in (("trials", "given"), ("reconstructions", "rebuilt"))
    }
    width = min(len(fold["kl"]) for fold in folds)
    kl = np.array([-np.sort(-fold["kl"])[:width] for fold in folds])
    page.section("The autoencoder").text(
        f"Reconstructions explain {summary['variance_explained']:.0%} of how the trials' {what} "
        f"differs from the training average, and carry {summary['power_ratio']:.0%} of their "
        f"power. The reconstruction error is {summary['reconstruction']:.1f}. The scores above "
        "are of a linear probe on the latents, which were learnt without labels."
    ).figure(
        "reconstruction",
        plots.reconstruction(frequencies or results.axes.columns, series, kl, what),
        "Means over trials and electrodes. A latent with a KL near zero is unused.",
    ).figure(
        "traversals",
        traversal_figure(folds[0]["traversals"], results),
        f"The change in {what} as the first fold's busiest latents move from the prior's mean.",
    )


def _add_members(page: Page, results: Results, folds: list[State]) -> None:
    from eegdl.plots.wsaiec import figures

    section = page.section("The ensemble")
    for name, figure in figures(folds).items():
        section.figure(f"ws-aiec-{name}", figure, _WS_AIEC_CAPTIONS[name])
    rows = (
        [fold.name, ", ".join(each["members"]), each["meta"], each["alpha"], each["best"]]
        for (fold, _), each in zip(results.finished, folds, strict=True)
    )
    section.table(
        ["fold", "members", "meta-classifier", "alpha", "best alone"], rows, "Each fold's choice"
    )
