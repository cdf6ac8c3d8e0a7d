"""The folds' results joined: the predictions table and the content of ``metrics.json``."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from eegdl.arrays import Array, State
from eegdl.config.paradigms import under
from eegdl.config.schema import Config
from eegdl.data.axes import Axes
from eegdl.data.trials import Trials
from eegdl.errors import counted
from eegdl.evaluation import scores
from eegdl.evaluation.controls.summary import control_table, control_warnings
from eegdl.evaluation.design.units import Design
from eegdl.evaluation.people import people_metrics
from eegdl.evaluation.pooling import pooled_scores
from eegdl.evaluation.prediction_table import prediction_table
from eegdl.evaluation.significance import (
    SIGNIFICANCE,
    Verdict,
    against_chance,
    plural,
    variance_factor,
)
from eegdl.evaluation.splitting.folds import Fold
from eegdl.explain.components import components_of
from eegdl.explain.grading import sanity
from eegdl.explain.grading.findings import Findings, join
from eegdl.explain.grading.summary import best_method, explanation_metrics, leading_method
from eegdl.explain.grading.verdicts import doubted, method_checks
from eegdl.results.fold import Failure, FoldResult, Outcome
from eegdl.results.paradigms import describe_paradigms, paradigm_warnings
from eegdl.results.study import Study
from eegdl.training.paradigm import Finding, Paradigm
from eegdl.transforms.pipeline import InputPipeline, Layout

FORMAT = 1
_NEAR_CHANCE = 0.15


@dataclass(eq=False)
class Results:
    """``lengths`` are the same study's results on shorter trials.

    ``scored`` is False where the explained trials have no labels, or were trained on.
    """

    study: Study
    outcomes: Mapping[str, Outcome]
    lengths: Mapping[float, "Results"] = field(default_factory=dict)
    scored: bool = True

    @cached_property
    def finished(self) -> list[tuple[Fold, FoldResult]]:
        pairs = ((fold, self.outcomes[fold.name]) for fold in self.study.folds)
        return [(fold, result) for fold, result in pairs if not isinstance(result, Failure)]

    @cached_property
    def paradigms(self) -> dict[Finding, int]:
        """How many folds found each, the most common first."""
        results = (result for _, result in self.finished)
        found = Counter(Finding(r.paradigm, r.paradigm_is_clear) for r in results if r.paradigm)
        return dict(found.most_common())

    @property
    def paradigm(self) -> Paradigm | None:
        return next((found.paradigm for found in self.paradigms), None)

    @cached_property
    def config(self) -> Config:
        """The study's config as it stood in most folds."""
        return under(self.study.config, self.paradigm) if self.paradigm else self.study.config

    @property
    def failures(self) -> dict[str, str]:
        own = {
            name: each.reason for name, each in self.outcomes.items() if isinstance(each, Failure)
        }
        shorter = {
            f"{n} at {s:g} s": r
            for s, each in self.lengths.items()
            for n, r in each.failures.items()
        }
        return own | shorter

    @property
    def uses_unlabelled_test_data(self) -> bool:
        return any(result.uses_unlabelled_test_data for _, result in self.finished)

    @property
    def bookkeeping(self) -> Trials:
        return self.study.design.rows

    @cached_property
    def axes(self) -> Axes:
        """The names of the model's input."""
        features = self.study.config.features
        layout = Layout.of(self.study.prepared.trials)
        return InputPipeline(layout, features=str(features.kind), feature_args=features.args).axes

    @cached_property
    def tested(self) -> Design:
        """The test rows of every finished fold in turn."""
        return self.study.design[np.concatenate([fold.test for fold, _ in self.finished])]

    @property
    def rows(self) -> Trials:
        return self.tested.rows

    @cached_property
    def probabilities(self) -> Array:
        return np.concatenate([result.probabilities for _, result in self.finished])

    @cached_property
    def subjects(self) -> list[dict[str, Any]]:
        if not (self.scored and len(self.rows)):
            return []
        return scores.by_subject(self.tested, self.probabilities, self._selection_seconds)

    @cached_property
    def overall(self) -> dict[str, Any]:
        return scores.overall(self.tested, self.probabilities, self._selection_seconds)

    @property
    def _selection_seconds(self) -> float | None:
        trials = self.bookkeeping
        return trials.duration + self.study.config.evaluate.pause if trials.frequencies else None

    @property
    def leading_score(self) -> str:
        return scores.leading_score(self.study.design)

    @cached_property
    def _variance_factor(self) -> int:
        return variance_factor([fold for fold, _ in self.finished], len(self.bookkeeping))

    def test(self, predicted: Array) -> Verdict:
        """Whether these classes for the test rows are right more often than by chance."""
        if self.study.untestable:
            return Verdict(None, f"none, since {self.study.untestable}")
        return against_chance(self.tested, predicted, self._variance_factor)

    def _controls(self) -> dict[str, dict[str, Any]]:
        """Those that every finished fold has."""
        folds = [result.controls for _, result in self.finished]
        guesses = {
            name: (
                " or ".join(dict.fromkeys(each[name]["reads"] for each in folds)),
                np.concatenate([each[name]["predicted"] for each in folds]),
            )
            for name in folds[0]
            if all(name in each for each in folds)
        }
        factor = None if self.study.is_leaky else self._variance_factor
        predicted = self.probabilities.argmax(axis=1)
        return control_table(self.tested, predicted, guesses, self.leading_score, self.test, factor)

    @cached_property
    def findings(self) -> Findings | None:
        return self.joined({fold.name: result.findings for fold, result in self.finished}, "test")

    def joined(self, states: Mapping[str, State | None], side: str) -> Findings | None:
        """What folds found on one ``side``, by their names, as one. None if they found nothing."""
        parts = []
        for fold, _ in self.finished:
            if state := states.get(fold.name):
                part = Findings.from_state(state)
                part.tested["unit"] = self.study.design.unit[getattr(fold, side)]
                for table in filter(None, (part.about, part.tested)):
                    table["fold"] = np.full(len(table["subject"]), fold.name)
                parts.append(part)
        if not any(map(len, parts)):
            return None
        found = join(parts)
        found.variance_factor = self._variance_factor
        # Trials that trained the decoder agree with whatever it has learnt by heart.
        found.tested["known"] = found.tested["known"] & self.scored
        return found

    def table(self) -> pd.DataFrame:
        windowed = self.study.config.data.window is not None
        table = prediction_table(self.rows, self.probabilities, windowed)
        table.insert(0, "fold", [fold.name for fold, _ in self.finished for _ in fold.test])
        return table

    def fold_metrics(self, fold: Fold, result: FoldResult) -> dict[str, Any]:
        found: dict[str, Any] = {"name": fold.name, "accuracy": None}
        if self.scored and len(fold.test):
            own = self.study.design[fold.test]
            every = scores.scores_of(own, result.probabilities, pooled=scores.is_pooled(own))
            found |= {name: every[name] for name in scores.AVERAGED if name in every}
        found |= {"n_train": len(fold.train), "n_test": len(fold.test)}
        found |= {"validation_accuracy": result.validation_accuracy, "paradigm": result.paradigm}
        if result.tuning is not None:
            found |= {"tuned": result.tuning["best"], "tuning_score": result.tuning["score"]}
        return found

    @cached_property
    def metrics(self) -> dict[str, Any]:
        config, trials = self.config, self.bookkeeping
        folds = [self.fold_metrics(*each) for each in self.finished]
        validation = [
            f["validation_accuracy"] for f in folds if f["validation_accuracy"] is not None
        ]
        metrics: dict[str, Any] = {"format": FORMAT, "simulated": trials.simulated}
        metrics |= dict.fromkeys(("accuracy", "balanced_accuracy", "kappa", "chance", "p_value"))
        if self.subjects:
            metrics |= self._scores()
        metrics |= {
            "independent_unit": self.study.design.level,
            "n_units": len(self.study.design.units),
            "design": self.study.description(),
            "leaky": self.scored and self.study.is_leaky,
            "validation_accuracy": float(np.mean(validation)) if validation else None,
            "uses_unlabelled_test_data": bool(
                self.uses_unlabelled_test_data or config.split.outliers
            ),
            "model": config.model.name,
            "paradigm": self.paradigm,
            "paradigm_found": " ".join(describe_paradigms(self.paradigms, self.study.config)),
            "n_parameters": self.finished[0][1].n_parameters,
            "classes": list(trials.classes),
            "subjects": self.subjects,
            "folds": folds,
            "failed_folds": self.failures,
            "warnings": self._warnings(metrics),
            "notes": list(
                dict.fromkeys(
                    [
                        *self.study.prepared.trials.notes,
                        *(n for _, each in self.finished for n in each.notes),
                    ]
                )
            ),
            "explanations": {},
        }
        metrics |= self._explanations(metrics)
        if lengths := {s: each for s, each in self.lengths.items() if each.finished}:
            metrics["lengths"] = [{"seconds": s, **each.overall} for s, each in lengths.items()]
        return metrics

    def _scores(self) -> dict[str, Any]:
        predicted, classes = self.probabilities.argmax(axis=1), self.bookkeeping.classes
        verdict = self.test(predicted)
        found = self.overall | {
            "leading_score": self.leading_score,
            "p_value": verdict.p_value,
            "p_value_test": verdict.test,
            "confusion": scores.confusion(self.rows.y, predicted, len(classes)).tolist(),
            "controls": self._controls(),
        }
        if self.study.design.level == "person":
            found["people"] = people_metrics(self.tested, self.probabilities)
        fold = np.repeat(np.arange(len(self.finished)), [len(f.test) for f, _ in self.finished])
        if pooled := pooled_scores(self.tested, self.probabilities, fold, self.study.config.seed):
            found["pooled"] = pooled
        return found

    def _chance_warnings(self, metrics: Mapping[str, Any]) -> list[str]:
        p_value, balanced = metrics["p_value"], metrics["balanced_accuracy"]
        n_classes = len(set(self.rows.y))
        if n_classes < 2 or self.study.untestable:
            return []
        units = f"{len(self.tested.units)} {plural(self.tested.level)}"
        if p_value is None:
            return [f"The score cannot be told from chance: {units} are too few for a p-value."]
        controls = control_warnings(metrics["controls"], balanced, n_classes)
        if p_value < SIGNIFICANCE:
            return controls
        if balanced > 1 / n_classes + _NEAR_CHANCE:
            return [f"On {units} this score could arise at chance (p = {p_value:.2f}).", *controls]
        explained = bool(self.study.config.explain.methods)
        better = [warning for warning in controls if warning.startswith("The classical")]
        return [
            f"The decoder is at chance{', so its explanations mean nothing' * explained}.",
            *better,
        ]

    def _warnings(self, metrics: Mapping[str, Any]) -> list[str]:
        found = self._chance_warnings(metrics) if self.subjects else []
        found += self.study.cautions() if self.scored else []
        found += paradigm_warnings(self.paradigms, self.study.config, metrics["balanced_accuracy"])
        if self.uses_unlabelled_test_data:
            found.append(
                f"Each test {self.study.config.norm.scope} without training trials was normalised "
                "by its own unlabelled trials. A decoder in use needs such a calibration too."
            )
        if self.failures:
            found.append(
                f"{counted(len(self.failures), 'fold')} failed, which the scores leave out."
            )
        return found

    def _explanations(self, scored: Mapping[str, Any]) -> dict[str, Any]:
        found = self.findings
        if found is None:
            return {}
        p_value = scored["p_value"]
        checks = method_checks(found, p_value is None or p_value < SIGNIFICANCE, self._truth(found))
        if self.subjects and p_value is None and len(set(self.rows.y)) > 1:
            checks = doubted(checks, scored["p_value_test"].removeprefix("none, since "))
        elif not self.scored and (self.rows.y >= 0).all():
            checks = doubted(checks, "it was trained on these trials")
        metrics = {
            "explanations": explanation_metrics(found, checks),
            "explanation_checks": checks,
            "best_method": best_method(found, "abpc"),
            "leading_method": leading_method(found.methods),
            "n_explained": found.n_explained,
            "n_graded": len(found),
            "times_count_from": "window" if self.bookkeeping.offset.any() else "event",
        }
        if found.accuracy_drop:
            metrics["best_method_by_ndcg"] = best_method(found, "ndcg")
        return metrics

    def _truth(self, found: Findings) -> dict[str, Array]:
        truth, settings = self.bookkeeping.truth, self.study.config.explain
        if truth is None or not found.maps:
            return {}
        n_columns = next(iter(found.maps.values())).shape[2]
        units = components_of(found.axes, n_columns, settings.segment, settings.bands)
        parts = {
            unit: sanity.true_parts(truth, found.axes, unit, units[unit]) for unit in found.units
        }
        return {unit: each for unit, each in parts.items() if each is not None and each.any()}
