"""The HTML report of a run."""

from collections.abc import Callable, Sequence

from eegdl.config.layers import as_yaml
from eegdl.errors import counted, listing
from eegdl.evaluation.splitting.schemes import SCHEMES
from eegdl.report import explanations, relevance, scores
from eegdl.report.answer import about_parts, about_score
from eegdl.report.methods import add_methods
from eegdl.report.page import Page, p_text
from eegdl.report.pooling import add_pooling
from eegdl.report.signals import add_signals
from eegdl.results.joined import Results
from eegdl.results.study import Study

AddSection = Callable[[Page, Results], None]


def training_report(results: Results, analyses: Sequence[AddSection] = ()) -> Page:
    """``analyses`` add the sections of the optional analyses."""
    metrics, study = results.metrics, results.study
    page = Page(
        f"{metrics['model']}: {listing(metrics['classes'], 6)}",
        describe(study),
        metrics["simulated"],
        metrics["warnings"],
        _headline(results),
        answer=[*about_score(metrics), *about_parts(metrics)],
        vector_formats=study.config.explain.figures,
    )
    for add in (
        *(scores.add_people, scores.add_scores, scores.add_controls, scores.add_lengths),
        add_pooling,
        *(relevance.add_importance, relevance.add_signed_maps),
        *(explanations.add_grading, explanations.add_ndcg),
        *analyses,
        *(scores.add_training, scores.add_tuning, scores.add_data),
    ):
        add(page, results)
    add_signals(page, study.prepared)
    add_methods(page, results)
    page.section("Settings").code("The complete config", as_yaml(study.config))
    return page


def describe(study: Study) -> str:
    trials, scheme = study.prepared.trials, study.config.split.scheme
    split = SCHEMES[scheme].description if scheme in SCHEMES else "an existing checkpoint"
    signal = (
        f"{counted(len(trials.ch_names), 'channel')}, {trials.duration:g} s at {trials.sfreq:g} Hz"
    )
    windows = f" in {len(trials)} windows" if len(trials) > len(set(trials.trial)) else ""
    return (
        f"{len(set(trials.trial))} trials{windows} of "
        f"{counted(len(set(trials.subject)), 'subject')}; "
        f"{'ready-made features' if trials.feature_names else signal}. "
        f"{counted(len(study.folds), 'fold')}: {split}. {study.description()}"
    )


def _headline(results: Results) -> list[tuple[str, str]]:
    metrics = results.metrics
    if not results.subjects:
        return []
    if people := metrics.get("people"):
        names = {"balanced_accuracy": "balanced accuracy by person", "auroc": "AUROC"}
        names |= {key: key for key in ("sensitivity", "specificity")}
        shown = {name: people[key] for key, name in names.items() if people.get(key) is not None}
    elif results.leading_score == "accuracy":
        shown = {
            "accuracy": metrics["accuracy"],
            "chance": metrics["chance"],
            "kappa": metrics["kappa"],
        }
    else:
        shown = {
            "balanced accuracy": metrics["balanced_accuracy"],
            "its chance": 1 / len(metrics["classes"]),
            "MCC": metrics["mcc"],
        }
    found = [(name, f"{value:.2f}") for name, value in shown.items()]
    if metrics["leaky"]:
        found[0] = f"{found[0][0]} (LEAKY)", found[0][1]
    found.append(("p-value", p_text(metrics["p_value"])))
    if not people and (classical := metrics["controls"].get("classical")):
        name = f"classical ({classical['reads']})"
        found.append((name, f"{classical[results.leading_score]:.2f}"))
    if "itr" in metrics:
        found.append(("bits a minute", f"{metrics['itr']:.1f}"))
    return found
