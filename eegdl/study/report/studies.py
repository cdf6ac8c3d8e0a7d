"""Report sections on the explanation studies that are off by default."""

from itertools import permutations

import numpy as np

from eegdl.arrays import State
from eegdl.errors import listing
from eegdl.explain.curves import removal_counts
from eegdl.explain.erd import erd_maps
from eegdl.explain.findings import RANDOM
from eegdl.plots import relevance as plots
from eegdl.plots.scalp import scalp_maps
from eegdl.plots.scores import lines, matrix
from eegdl.study.report.explanations import counts_of, curve_kinds, mean_curves
from eegdl.study.report.models import traversal_figure
from eegdl.study.report.page import Page
from eegdl.study.results import Results

_ERD_CHANNELS = 4
_MOST_CLASSES = 4
_TOP = 10


def add_erd(page: Page, results: Results) -> None:
    study, found = results.study, results.findings
    if not (study.config.explain.erd and results.scored and len(results.rows)):
        return
    rows = np.unique(np.concatenate([fold.test for fold, _ in results.finished]))
    trials, band = study.prepared.trials[rows], study.config.data.band or [None, None]
    maps = erd_maps(trials, (band[0] or 4, min(band[1] or 40, 45)))
    change, classes = maps.change[:_MOST_CLASSES], trials.classes[:_MOST_CLASSES]
    # Above 30 Hz muscle outweighs the sensorimotor rhythms.
    rhythms = maps.frequencies <= max(30, maps.frequencies[0])
    after = change[:, :, rhythms][..., maps.times >= maps.reference[1]].mean(axis=(2, 3))
    if found is not None and found.methods and "channel" in found.units:
        ranking, chosen = (
            found.importance(results.metrics["best_method"], "channel"),
            "most relevant",
        )
    else:
        ranking, chosen = np.ptp(after, axis=0), "most different"
    top = np.sort(np.argsort(-ranking)[:_ERD_CHANNELS])
    names = [trials.ch_names[i] for i in top]
    page.section("ERD and ERS").text(
        f"Power of the test trials, relative to {maps.reference[0]:g} to {maps.reference[1]:g} s. "
        "No model is involved. Blue is desynchronisation."
        + " The trials hold no time before the event, so early changes are understated."
        * (maps.reference[1] > 0)
    ).figure(
        "erd",
        plots.time_frequency(change[:, top], classes, names, maps.frequencies, maps.times),
        f"The {chosen} electrodes.",
    ).figure(
        "erd-scalp",
        scalp_maps(after[None], trials.ch_names, ["power"], classes, label="change (%)"),
        f"Mean change after the reference, from {maps.frequencies[0]:g} "
        f"to {maps.frequencies[rhythms][-1]:g} Hz.",
    )


def add_generalisation(page: Page, results: Results) -> None:
    found, within, settings = results.findings, results.within, results.study.config.explain
    if found is None or not found.methods or not (settings.average or within):
        return
    best = results.metrics["best_method"]
    sides = {"test": found, **({"within": within} if within and best in within.methods else {})}
    suffixes = {"own": "", **({"average": "-average"} if settings.average else {})}
    section = page.section("Does relevance carry over?").text(
        'Parts are ordered by each trial\'s "own" relevance'
        + ', or by the "average" over training trials' * settings.average
        + "."
        + ' "Within" trials were set aside from the sessions and subjects that trained; "test" '
        "trials are across the split." * ("within" in sides)
    )
    kinds = curve_kinds(settings)
    curves: dict[str, dict[str, dict[str, np.ndarray]]] = {
        k: {u: {} for u in found.units} for k in kinds
    }
    for title, kind in kinds.items():
        for side, each in reversed(sides.items()):
            names = {f"{side}, {name}": (best, suffix) for name, suffix in suffixes.items()}
            for unit, series in mean_curves(each, kind, names).items():
                curves[title][unit] |= series
    figure = plots.perturbation_curves(curves, counts_of(found), "probability of the class")
    section.figure(
        "carry-over", figure, f"Curves of {best}. The random order is on the test trials."
    )
    cases = [(side, name) for side in sides for name in suffixes]
    rows = [
        [
            method,
            unit,
            *(
                float(sides[side].aopc(method, unit, suffixes[name] * (method != RANDOM)).mean())
                for side, name in cases
            ),
        ]
        for unit in found.units
        for method in [*found.methods, RANDOM]
        if all(method in (*each.methods, RANDOM) for each in sides.values())
    ]
    section.table(["method", "unit", *(f"AOPC {side}, {name}" for side, name in cases)], rows)


def add_middle_level(page: Page, results: Results) -> None:
    coders: dict[str, list[State]] = {
        c: [f[c] for f in results.each("middle") if f[c]]
        for c in results.study.config.explain.middle
    }
    coders = {coder: folds for coder, folds in coders.items() if folds}
    if not coders:
        return
    section = page.section("Middle-level explanations").text(
        "Relevance is carried past the input to a short code: flat segments (scalp region by "
        "piece), nested ones (region, electrode, piece), or the latents of a beta-VAE of the "
        "training trials. Nested segments are removed depth first."
    )
    curves = {
        c: {name: each.mean(0) for name, each in results.answers.middle_curves(c).items()}
        for c in coders
    }
    counts = {coder: removal_counts(len(folds[0]["names"][-1])) for coder, folds in coders.items()}
    figure = plots.perturbation_curves({"MoRF": curves}, counts, "probability of the class")
    section.figure("middle-curves", figure, "Propagated relevance against LIME on the same code.")
    areas = results.metrics["middle_level"]
    rows = (
        [coder, name.removesuffix("_aopc"), value]
        for coder in coders
        for name, value in areas[coder].items()
    )
    section.table(["code", "order", "AOPC"], rows)
    for coder, folds in coders.items():
        if coder == "vae":
            section.figure(
                "middle-traversals",
                traversal_figure(folds[0]["traversals"], results),
                "The first fold's two most relevant latents, moved from the prior's mean.",
            )
            continue
        groups = {}
        for level, names in enumerate(folds[0]["names"]):
            mean = np.concatenate([fold["relevance"][level] for fold in folds]).mean(axis=0)
            top = np.argsort(-mean)[:_TOP]
            labels = [" ".join(names[i].split(" / ")[min(level, 1) :]) for i in top]
            groups[f"{coder}, level {level + 1}" if coder == "nested" else coder] = (
                labels,
                {"": mean[top]},
            )
        section.figure(
            f"middle-{coder}", plots.bars(groups, "relevance"), "The most relevant segments."
        )


def add_selection(page: Page, results: Results) -> None:
    folds = results.each("selection")
    if not (folds and results.subjects):
        return
    counts, names = results.study.config.explain.select, results.bookkeeping.ch_names
    series = {
        f"{name} electrodes": each for name, each in results.answers.selection_accuracy().items()
    }
    series["chance"] = np.full(len(counts), results.metrics["chance"])
    mean_rank = np.mean([np.argsort(fold["ranking"]) for fold in folds], axis=0)
    page.section("Electrode selection").figure(
        "selection",
        lines(counts, {"accuracy": series}, "electrodes kept"),
        f"Each fold ranks electrodes by {folds[0]['method']} on its training trials, and trains "
        "again on the top ones. Thin lines are subjects. Highest ranked on average: "
        f"{listing(names[i] for i in np.argsort(mean_rank)[:6])}.",
    )


def add_counterfactuals(page: Page, results: Results) -> None:
    if not results.each("counterfactuals"):
        return
    summary, classes, axes = (
        results.metrics["counterfactuals"],
        results.bookkeeping.classes,
        results.axes,
    )
    section = page.section("Counterfactuals").text(
        "A counterfactual is a change to a few features that makes the ensemble predict another "
        f"class. {summary['found']} of {summary['searched']} searches found one."
    )
    if not summary["found"]:
        return
    pairs, changes = results.answers.counterfactuals()
    found = np.isfinite(changes[:, 0, 0])
    pairs, changes = pairs[found], changes[found]
    table = results.answers.median_changes()
    figure = matrix(
        table, classes, classes, ("from", "to", "change (%)"), np.char.mod("%.0f%%", table)
    )
    section.figure(
        "counterfactual-table", figure, "Median size of the change in a feature that moves."
    )
    shown = [p for p in permutations(range(len(classes)), 2) if (pairs == p).all(axis=1).any()][
        :_MOST_CLASSES
    ]
    net = np.array([100 * np.sign(changes[(pairs == p).all(axis=1)]).mean(axis=0).T for p in shown])
    titles = [f"{classes[first]} to {classes[second]}" for first, second in shown]
    section.figure(
        "counterfactual-scalp",
        scalp_maps(net, axes.rows, titles, axes.columns, axes.row_unit == "channel", "% of trials"),
        "The share of trials in which a feature must rise (red), less that in which it must fall.",
    )
    sizes = (changes != 0).sum(axis=(1, 2))
    typical = np.argsort(sizes, kind="stable")[len(sizes) // 2]
    moved = np.argwhere(changes[typical])
    names = [f"{axes.rows[row]} {axes.columns[column]}" for row, column in moved]
    title = f"from {classes[pairs[typical][0]]} to {classes[pairs[typical][1]]}"
    figure = plots.changes(names, changes[typical][tuple(moved.T)], title)
    section.figure("counterfactual-trial", figure, "One trial, with the median number of changes.")
