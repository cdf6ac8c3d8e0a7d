"""The report section on scores pooled over windows or repeats."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from eegdl.errors import counted
from eegdl.evaluation.significance import SIGNIFICANCE
from eegdl.plots import scores as plots
from eegdl.report.page import Page, Section
from eegdl.results.joined import Results


def add_pooling(page: Page, results: Results) -> None:
    metrics = results.metrics
    if not (pooled := metrics.get("pooled")):
        return
    section = page.section(f"Pooled {pooled['over']}")
    (_add_windows if pooled["over"] == "windows" else _add_repeats)(section, metrics)
    if metrics["leaky"]:
        section.text("The split is leaky, and so are these scores.")
    elif metrics["p_value"] is None or metrics["p_value"] >= SIGNIFICANCE:
        section.text(
            "Single rows were not shown to beat chance. Pooling magnifies luck as well, so a "
            "rising curve is no evidence."
        )


def _add_windows(section: Section, metrics: Mapping[str, Any]) -> None:
    curve, score = metrics["pooled"]["curve"], metrics["leading_score"]
    name = score.replace("_", " ")
    section.text(
        "One decision from the mean probabilities of consecutive windows of a test trial. The "
        "decoder is the same throughout, and no label is used to form the pools."
    )
    sizes = [*(each["rows"] for each in curve[:-1]), f"whole trial ({curve[-1]['rows']:.3g})"]
    section.table(
        ["windows", "seconds", "decisions", name],
        (
            [size, each["seconds"] and f"{each['seconds']:.4g}", each["n_pools"], each[score]]
            for size, each in zip(sizes, curve, strict=True)
        ),
    )


def _add_repeats(section: Section, metrics: Mapping[str, Any]) -> None:
    pooled = metrics["pooled"]
    curve = pooled["curve"]
    section.text(
        "An estimate, which assumes that trials of one class are repeats of one stimulus. The "
        "trials do not say which stimulus they show, so the true labels form the pools: equally "
        "many test trials of one class, fold, subject and session, drawn at random. Their log "
        "probabilities are averaged. In use this needs a design that knows which trials belong "
        "together, as a speller does. Expect less there: real repeats share lapses of attention, "
        "and some stimuli are more easily confused than others."
    )
    if left_out := len(metrics["subjects"]) - pooled["n_subjects"]:
        section.text(f"Left out for too few test trials: {counted(left_out, 'subject')}.")
    head = ["repeats", "pools", "balanced accuracy", "AUROC"]
    lines = [[e["rows"], e["n_pools"], e["balanced_accuracy"], e["auroc"]] for e in curve]
    score, name, chance = "balanced_accuracy", "balanced accuracy", 1 / len(metrics["classes"])
    caption = "Score against the number of trials pooled by their true class."
    if n_stimuli := pooled.get("n_stimuli"):
        score, name, chance = "selection_accuracy", f"right choice of {n_stimuli}", 1 / n_stimuli
        caption = (
            f"A simulated selection: one pool of {pooled['target']!r} against "
            f"{n_stimuli - 1} of the other class. The pool with the highest score is chosen."
        )
        head += [name, "95% interval"]
        for line, each in zip(lines, curve, strict=True):
            line += [each[score], "{:.2f} to {:.2f}".format(*each["selection_interval"])]
    series = {
        metrics["model"]: np.array([each[score] for each in curve]),
        "chance": np.full(len(curve), chance),
    }
    figure = plots.lines([each["rows"] for each in curve], {name: series}, "repeats pooled")
    section.figure("repeats", figure, caption).table(head, lines)
