"""Report sections on scores, training and the data."""

import numpy as np

from eegdl.errors import listing
from eegdl.evaluation.people import averaged_by_person, positive_class
from eegdl.evaluation.scores import is_pooled
from eegdl.evaluation.significance import plural
from eegdl.evaluation.splitting.divergence import outlier_subjects, subject_divergence
from eegdl.explain.grading.sampling import evenly_by_class
from eegdl.plots import scores as plots
from eegdl.report.page import Page
from eegdl.report.tables import controls_table, people_table
from eegdl.results.joined import Results
from eegdl.training.fitting import data_module

_MOST_EMBEDDED = 600
_LONGEST_OPEN_TABLE = 16


def add_people(page: Page, results: Results) -> None:
    if not (people := results.metrics.get("people")):
        return
    classes = results.bookkeeping.classes
    section = page.section("People").text(
        f"Each of the {people['n']} people has one prediction: the mean of their probabilities, "
        "from a model that never saw them."
        + (f" Sensitivity is for {name}." if (name := people.get("positive_class")) else "")
    )
    section.table(*people_table(people))
    one_each, means = averaged_by_person(results.tested, results.probabilities)
    shown = [positive_class(classes)] if len(classes) == 2 else range(len(classes))
    y = one_each.rows.y
    if curves := {classes[c]: (y == c, means[:, c]) for c in shown if 0 < (y == c).mean() < 1}:
        caption = "Left: ROC curve over people. Right: each person's probability, by true class."
        section.figure("roc", plots.roc(curves, np.array(classes)[y]), caption)
    lines = people["table"]
    folded = "Each person's probabilities" if len(lines) > _LONGEST_OPEN_TABLE else ""
    section.table(["person", *list(lines[0])[1:]], (list(each.values()) for each in lines), folded)


def add_controls(page: Page, results: Results) -> None:
    if results.metrics.get("controls"):
        page.section("Controls").text(
            "Cheap fits on the same folds. The classical and evoked ones show what something "
            "simple would do. The others read only what should not carry the class, and belong "
            "near chance."
        ).table(*controls_table(results.metrics))


def add_scores(page: Page, results: Results) -> None:
    if not results.subjects:
        return
    metrics, subjects, leading = results.metrics, results.subjects, results.leading_score
    balanced = leading == "balanced_accuracy"
    pooled, units = is_pooled(results.tested), plural(results.tested.level)
    section = page.section("Scores").text(
        "Scores are of test trials only, "
        + (
            "pooled so that each subject weighs the same. "
            if pooled
            else "averaged over subjects. "
        )
        + (
            "The classes are unequal, so balanced accuracy and MCC lead: always guessing the "
            f"largest class would reach an accuracy of {metrics['chance']:.2f}. "
            if balanced
            else "Chance is the share of the largest class. "
        )
        + f"Test for the p-value: {metrics['p_value_test']}."
    )
    if not pooled:
        chance = [1 / len(metrics["classes"]) if balanced else each["chance"] for each in subjects]
        figure = plots.subject_scores(
            [each["name"] for each in subjects],
            np.array([each[leading] for each in subjects]),
            np.array([each["balanced_interval" if balanced else "interval"] for each in subjects]),
            np.array(chance),
            leading.replace("_", " "),
        )
        section.figure("scores", figure, f"Wilson intervals, which count {units}.")
    names = {
        "accuracy": "accuracy",
        "balanced_accuracy": "balanced accuracy",
        "kappa": "kappa",
        "mcc": "MCC",
    }
    if balanced:
        names = {key: names[key] for key in ("balanced_accuracy", "mcc", "accuracy", "kappa")}
    names |= {"f1": "F1", "auroc": "AUROC", **({"itr": "bits/min"} if "itr" in metrics else {})}
    rows = [[each["name"], each["n_trials"], *(each[key] for key in names)] for each in subjects]
    rows = [] if "people" in metrics else rows
    rows.append(["all" if pooled else "mean", "", *(metrics[key] for key in names)])
    folded = "Each subject's scores" if len(rows) > _LONGEST_OPEN_TABLE else ""
    section.table(["subject", "trials", *names.values()], rows, folded)
    counts, classes = np.array(metrics["confusion"]), metrics["classes"]
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    labels = ("true", "predicted", "share of the true class")
    figure = plots.matrix(shares, classes, classes, labels, counts, largest=1)
    section.figure("confusion", figure, "Predictions of all folds together.")
    keys = ("name", "n_train", "n_test", "accuracy", "validation_accuracy")
    head = ["fold", "training rows", "test rows", "accuracy", "validation accuracy"]
    section.table(
        head, ([fold[key] for key in keys] for fold in metrics["folds"]), "Each fold's scores"
    )


def add_lengths(page: Page, results: Results) -> None:
    lengths = {
        s: each for s, each in results.lengths.items() if each.finished and not each.failures
    }
    if not lengths:
        return

    def series(key: str) -> np.ndarray:
        parts = ([r.overall] if is_pooled(r.tested) else r.subjects for r in lengths.values())
        return np.array([[each[key] for each in own] for own in parts])

    name = results.metrics["model"]
    panels = {"accuracy": {name: series("accuracy"), "chance": series("chance")}}
    if "itr" in results.metrics:
        panels["bits a minute"] = {name: series("itr")}
    page.section("Window length").figure(
        "lengths",
        plots.lines(list(lengths), panels, "seconds of EEG"),
        "The decoder is trained again for each length. Thin lines are subjects. The "
        f"transfer rate counts {results.study.config.evaluate.pause:g} s between selections.",
    )


def add_training(page: Page, results: Results) -> None:
    if histories := [result.history for _, result in results.finished if result.history]:
        page.section("Training").figure(
            "training",
            plots.training_curves(histories),
            f"A line for each fold. The model has {results.metrics['n_parameters']:,} parameters. "
            "Training values are taken under dropout, random crops and augmentation.",
        )


def add_tuning(page: Page, results: Results) -> None:
    folds = [(fold.name, result.tuning) for fold, result in results.finished if result.tuning]
    if not folds:
        return
    keys = list(results.study.config.tune.space)
    rows = (
        [
            name,
            *(
                f"{v:.3g}" if isinstance(v := search["best"][key], float) else str(v)
                for key in keys
            ),
            search["score"],
            len(search["trials"]),
            sum(trial["score"] is None for trial in search["trials"]),
        ]
        for name, search in folds
    )
    page.section("Tuning").text(
        "Each fold chose its settings on inner folds of its own training side. The inner score, a "
        "balanced accuracy, is the best of many and so optimistic. The test scores above are not."
    ).table(["fold", *keys, "inner score", "tried", "given up"], rows)


def add_data(page: Page, results: Results) -> None:
    study, metrics = results.study, results.metrics
    trials, config, section = study.prepared.trials, results.config, page.section("Data")
    counts = np.bincount(trials.y[trials.y >= 0], minlength=len(trials.classes))
    sizes = [f"{name} ({count})" for name, count in zip(trials.classes, counts, strict=True)]
    failures = [f"Fold {name} failed: {reason}" for name, reason in metrics["failed_folds"].items()]
    section.items(
        [
            f"Classes: {listing(sizes)}.",
            f"Channels: {listing(trials.ch_names, 130)}.",
            f"Input: {config.features.kind}; {config.norm.method} with scope {config.norm.scope}.",
            *filter(None, [metrics["paradigm_found"]]),
            *metrics["notes"],
            *failures,
        ]
    )
    if config.split.scheme == "subject-holdout":
        names, divergence = subject_divergence(trials)
        caption = (
            "Kullback-Leibler divergence between subjects' amplitudes, averaged over channels."
        )
        if config.split.outliers:
            kept = listing(outlier_subjects(trials, config.split.outliers))
            caption += f" {kept} never tested or validated, which makes the test set easier."
        figure = plots.matrix(divergence, names, names, ("from", "to", "KL divergence"))
        section.figure("divergence", figure, caption)
    if config.evaluate.tsne:
        _add_embedding(page, results)


def _add_embedding(page: Page, results: Results) -> None:
    from sklearn.manifold import TSNE

    study, (fold, _) = results.study, results.finished[0]
    data = data_module(study.prepared.trials, fold, study.config.plan(), study.config.seed)
    (X_train, y_train), (X_test, y_test) = data.inputs("train"), data.inputs("test")
    sides = ["training"] * len(fold.train) + ["synthetic"] * (len(y_train) - len(fold.train))
    y, side = np.concatenate([y_train, y_test]), np.array(sides + ["test"] * len(y_test))
    rows = evenly_by_class(np.zeros(len(y)), np.arange(len(y)), _MOST_EMBEDDED)
    X = np.stack([X_train[i] if i < len(y_train) else X_test[i - len(y_train)] for i in rows])
    if data.axes.is_signal:
        X = np.log(X.var(axis=2) + 1e-12)
    X = X.reshape(len(X), -1)
    if len(X) < 8 or X.shape[1] < 2:
        return
    points = TSNE(perplexity=min(30, len(X) / 4), random_state=0).fit_transform(X)
    what = "each channel's log variance" if data.axes.is_signal else "the model's features"
    page.section("Data").figure(
        "tsne",
        plots.embedding(
            points, {"class": np.array(data.trials.classes)[y[rows]], "side": side[rows]}
        ),
        f"t-SNE of {what} in fold {fold.name}. It is only a view: nothing is fitted on it.",
    )
