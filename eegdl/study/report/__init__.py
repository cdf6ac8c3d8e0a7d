"""The HTML report of a run."""

from eegdl.errors import counted, listing
from eegdl.study.config_layers import as_yaml
from eegdl.study.planning import Study
from eegdl.study.report import explanations, models, scores, studies
from eegdl.study.report.page import Page, p_text
from eegdl.study.results import Results

_SCHEMES = {
    "kfold": "stratified folds of whole trials within each subject",
    "monte-carlo": "repeated random splits of whole trials within each subject",
    "chronological": "earlier trials train and later ones test, within each subject",
    "time-series": "growing stretches of earlier trials train, within each subject",
    "run": "whole runs held out, within each subject",
    "session": "whole sessions held out, within each subject",
    "subject": "whole subjects held out",
    "subject-holdout": "repeated draws of test and validation subjects",
    "none": "one final model on all trials, with no test",
    "auto": "an existing checkpoint",
}


def training_report(results: Results) -> Page:
    metrics, study = results.metrics, results.study
    page = Page(
        f"{metrics['model']}: {listing(metrics['classes'], 6)}",
        describe(study),
        metrics["simulated"],
        metrics["warnings"],
        _headline(results),
    )
    for add in (
        *(scores.add_scores, scores.add_lengths),
        *(explanations.add_relevance, explanations.add_grading, explanations.add_ndcg),
        *(studies.add_erd, studies.add_generalisation, studies.add_middle_level),
        *(studies.add_selection, studies.add_counterfactuals),
        *(models.add_model, scores.add_training, scores.add_tuning, scores.add_data),
    ):
        add(page, results)
    page.section("Settings").code("The complete config", as_yaml(study.config))
    return page


def describe(study: Study) -> str:
    trials = study.prepared.trials
    signal = f"{len(trials.ch_names)} channels, {trials.duration:g} s at {trials.sfreq:g} Hz"
    windows = f" in {len(trials)} windows" if len(trials) > len(set(trials.trial)) else ""
    return (
        f"{len(set(trials.trial))} trials{windows} of "
        f"{counted(len(set(trials.subject)), 'subject')}; "
        f"{'ready-made features' if trials.feature_names else signal}. "
        f"{counted(len(study.folds), 'fold')}: {_SCHEMES[study.config.split.scheme]}."
    )


def _headline(results: Results) -> list[tuple[str, str]]:
    metrics = results.metrics
    if not results.subjects:
        return []
    if results.leading_score == "accuracy":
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
    found.append(("p-value", p_text(metrics["p_value"])))
    if "itr" in metrics:
        found.append(("bits a minute", f"{metrics['itr']:.1f}"))
    if metrics.get("best_method"):
        found.append(("best-graded explanation", metrics["best_method"]))
    return found
