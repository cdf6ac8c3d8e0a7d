"""The report's section on what the decoder uses, and the same numbers as a table."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from eegdl.arrays import Array
from eegdl.explain.components import CELL
from eegdl.explain.explanation import relevance_maps
from eegdl.explain.grading.findings import SAMPLES, Findings
from eegdl.plots import relevance as plots
from eegdl.plots.importance import Ranking, importances
from eegdl.plots.scalp import scalp_gallery, scalp_maps
from eegdl.report.answer import is_trusted, unit_title
from eegdl.report.page import Page, Section
from eegdl.results.joined import Results

TITLE = "What the decoder uses"
_MOST_CLASSES = 6
_MAPS_A_FIGURE = 36
_SMOOTHING_SECONDS = 0.25


def importance_table(metrics: Mapping[str, Any]) -> pd.DataFrame:
    """The content of ``importances.csv``: a line for each method, unit and part."""
    lines = []
    for method, units in metrics["explanations"].items():
        for unit, own in units.items():
            for part, value in own["importance"].items():
                low, high = own["interval"][part] if own["interval"] else (None, None)
                line = {"method": method, "unit": unit, "part": part, "importance": value}
                line |= {"low": low, "high": high, "reliable": part in own["reliable"]}
                line["trusted"] = is_trusted(metrics, method, unit)
                lines.append(line | {f"relevance_{c}": v[part] for c, v in own["by_class"].items()})
    return pd.DataFrame(lines)


def row_noun(results: Results) -> str:
    return "trials" if results.study.config.data.window is None else "windows"


def class_maps(found: Findings, method: str) -> dict[str, Array]:
    """Each class's mean values, with the weight that crops give a sample taken out."""
    exposure = found.exposure[SAMPLES].mean(axis=0).clip(min=0.1)
    pairs = zip(found.classes, found.maps[method], found.class_counts(), strict=True)
    return {name: total / count / exposure for name, total, count in pairs if count}


def add_importance(page: Page, results: Results) -> None:
    found, metrics = results.findings, results.metrics
    if found is None:
        if results.study.config.explain.methods and len(results.rows):
            page.section(TITLE).text("No test trial was classified correctly.")
        return
    if not (method := metrics["leading_method"]):
        return
    rankings = {}
    for unit in metrics["explanation_checks"][method]["units"]:
        own, doubt = metrics["explanations"][method][unit], not is_trusted(metrics, method, unit)
        rankings[unit_title(unit) + ": not to be trusted" * doubt] = Ranking(
            found.units[unit],
            np.array(list(own["importance"].values())),
            own["interval"] and np.array(list(own["interval"].values())),
            own["reliable"],
            by_size=unit in (found.axes.row_unit, CELL),
        )
    section = page.section(TITLE)
    if rankings:
        section.figure(
            "importance",
            importances(rankings),
            f"Importance by {method} on {found.n_explained} {'test ' * results.scored}"
            f"{row_noun(results)}, with 95% intervals. Reliable parts are in colour. "
            "The numbers are in importances.csv.",
        )
    section.text(
        "Importance is how far a part moves the decoder's output apart between the classes. It "
        "says what this decoder relies on, which need not be where the activity arises: a decoder "
        "may use an electrode to cancel noise, and ignore one that repeats another."
        + " Time segments are corrected for how many crops cover them."
        * bool(results.config.model.crop)
        + " After Euclidean alignment each channel is a mix that is centred on its electrode."
        * (results.study.config.norm.method == "euclidean")
    )
    if "channel" in found.units and len(found.axes.rows) > 1:
        _add_subjects(section, results, found, method)


def _add_subjects(section: Section, results: Results, found: Findings, method: str) -> None:
    if len(set(found.tested["subject"])) < 2:
        return
    if results.study.design.level == "person":
        rows = results.rows
        label = dict(zip(rows.subject, rows.labels, strict=True))
        own = found.contribution_by("subject", method, "channel")
        maps = {
            f"{name}\n{label[name]}": own[name]
            for name in sorted(sorted(own), key=label.__getitem__)
        }
        caption = "Each person's evidence for their own class, from the midpoint of the classes."
    else:
        scores = {each["name"]: each[results.leading_score] for each in results.subjects}
        maps = {
            name + (f" ({scores[name]:.2f})" if scores.get(name) is not None else ""): values
            for name, values in found.importance_by("subject", method, "channel").items()
        }
        caption = "Each subject's own importance and score. Near chance, a map is noise."
    if not is_trusted(results.metrics, method, "channel"):
        caption += " The ranking of electrodes is not to be trusted."
    names = list(maps)
    for number, start in enumerate(range(0, len(names), _MAPS_A_FIGURE), 1):
        shown = {name: _scaled(maps[name]) for name in names[start : start + _MAPS_A_FIGURE]}
        figure = scalp_gallery(shown, found.axes.rows, 1.0, "share of the largest")
        section.figure("subjects" + f"-{number}" * (number > 1), figure, caption)


def add_signed_maps(page: Page, results: Results) -> None:
    found, settings = results.findings, results.study.config.explain
    if found is None or not (method := results.metrics["leading_method"]):
        return
    axes = found.axes
    section = page.section("Relevance by class").text(
        "Red speaks for a class and blue against it. Relevance goes to signal that is present, so "
        "a rhythm that a task weakens counts against that task. These maps also hold what a part "
        "gives to every trial alike: rank parts by the importance above, not by these."
    )
    if axes.row_unit in found.units:
        _add_scalp(section, found)
    maps = class_maps(found, method)
    which = "correctly classified " * (settings.trials == "correct" and results.scored)
    caption = f"Mean {method} values of {len(found)} {which}{row_noun(results)}"
    caption += f", for the {settings.target} class."
    if axes.is_signal:
        from scipy.ndimage import uniform_filter1d

        seconds = min(_SMOOTHING_SECONDS, results.bookkeeping.duration / 16)
        width = max(round(seconds * axes.sfreq), 1)
        maps = {name: uniform_filter1d(values, width, axis=1) for name, values in maps.items()}
        caption += f" Smoothed over {seconds:.2g} s"
        caption += ", and corrected for crops." if results.config.model.crop else "."
    section.figure("relevance-map", relevance_maps(maps, axes), caption)
    groups = {
        unit: (names, {each: _shares(found.importance(each, unit)) for each in found.methods})
        for unit, names in found.units.items()
        if unit not in (axes.row_unit, CELL) and len(names) > 1
    }
    if groups:
        caption = "Each method's importance, as shares of its total size."
        section.figure("relevance-bands", plots.bars(groups, "share of importance"), caption)


def _scaled(values: Array) -> Array:
    return np.asarray(values / (np.abs(values).max() or 1))


def _shares(values: Array) -> Array:
    """Scaled so that the sizes add up to 1, since methods differ in their units."""
    return np.asarray(values / (np.abs(values).sum() or 1))


def _add_scalp(section: Section, found: Findings) -> None:
    unit, values = found.axes.row_unit, []
    present = list(found.by_class(found.methods[0], unit))[:_MOST_CLASSES]
    for method in found.methods:
        by_class = found.by_class(method, unit)
        own = np.array([by_class[name] for name in present]), found.importance(method, unit)[None]
        values.append(np.concatenate([_scaled(each) for each in own]))
    figure = scalp_maps(
        np.array(values),
        found.units[unit],
        found.methods,
        [*present, "importance"],
        unit == "channel",
    )
    caption = (
        f"Mean relevance of each {unit} for a trial's own class, scaled to the largest. The "
        "classes share a scale, and importance has its own. Saliency and guided backpropagation "
        "have no sign."
    )
    section.figure("relevance-scalp", figure, caption)
