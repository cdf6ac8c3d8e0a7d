"""``explain.select``: training again on the most relevant electrodes, and on random ones."""

from dataclasses import replace
from typing import Any, TypedDict

import numpy as np
from torch import nn

from eegdl.analyses.interface import Analysis, TrainedFold
from eegdl.arrays import Array
from eegdl.config.schema import Config
from eegdl.data.names import distinct
from eegdl.errors import InputError, listing
from eegdl.models import registry
from eegdl.plots.scores import lines
from eegdl.report.answer import is_trusted
from eegdl.report.page import Page
from eegdl.results.joined import Results
from eegdl.training.fitting import data_module, fit
from eegdl.training.inference import probabilities
from eegdl.training.settings import TrainingPlan
from eegdl.transforms.pipeline import InputPipeline

_RANDOM_SELECTIONS = 2


class Selection(TypedDict):
    """``correct`` is (counts, orders, test rows), with the ranking's order first."""

    method: str
    ranking: Array
    correct: Array


class ElectrodeSelection(Analysis[Selection]):
    key = "selection"
    setting = "select"
    needs_labels = True

    def needs_training_trials(self, config: Config) -> bool:
        return True

    def check(self, config: Config, pipeline: InputPipeline, network: nn.Module) -> None:
        counts, n_channels = config.explain.select, len(pipeline.layout.ch_names)
        if pipeline.axes.row_unit != "channel" or not config.explain.methods:
            raise InputError("explain.select needs an input named by electrode, and a method.")
        if not 1 <= min(counts) <= max(counts) <= n_channels:
            raise InputError(f"explain.select must hold counts from 1 to {n_channels}.")

    def in_fold(self, fold: TrainedFold) -> Selection:
        method, relevance = fold.grader().first_valid_training_relevance()
        ranking, rng = np.argsort(-relevance, kind="stable"), np.random.default_rng(fold.seed)
        random = [rng.permutation(len(ranking)) for _ in range(_RANDOM_SELECTIONS)]
        correct = [
            [_correct_with(fold, np.sort(order[:count])) for order in (ranking, *random)]
            for count in fold.config.explain.select
        ]
        return {"method": method, "ranking": ranking, "correct": np.array(correct)}

    def _accuracy(self, results: Results) -> dict[str, Array]:
        """(counts, subjects) accuracy on the top electrodes and on random ones."""
        correct = np.concatenate([each["correct"] for each in self.found(results)], axis=2)
        masks = [results.rows.subject == name for name in distinct(results.rows.subject)]
        accuracy = np.stack([correct[:, :, mask].mean(axis=2) for mask in masks], axis=2)
        return {"top": accuracy[:, 0], "random": accuracy[:, 1:].mean(axis=1)}

    def metrics(self, results: Results) -> dict[str, Any]:
        if not (self.found(results) and results.subjects):
            return {}
        means = {name: each.mean(axis=1).tolist() for name, each in self._accuracy(results).items()}
        return {"electrode_selection": {"k": results.study.config.explain.select, **means}}

    def report(self, page: Page, results: Results) -> None:
        folds = self.found(results)
        if not (folds and results.subjects):
            return
        counts, names = results.study.config.explain.select, results.bookkeeping.ch_names
        series = {f"{name} electrodes": each for name, each in self._accuracy(results).items()}
        series["chance"] = np.full(len(counts), results.metrics["chance"])
        mean_rank = np.mean([np.argsort(fold["ranking"]) for fold in folds], axis=0)
        page.section("Electrode selection").figure(
            "selection",
            lines(counts, {"accuracy": series}, "electrodes kept"),
            f"Each fold ranks electrodes by {folds[0]['method']} on its training trials, and "
            "trains again on the top ones. Thin lines are subjects."
            + f" Highest ranked on average: {listing(names[i] for i in np.argsort(mean_rank)[:6])}."
            * is_trusted(results.metrics, folds[0]["method"], "channel"),
        )


def _for_some_channels(plan: TrainingPlan) -> TrainingPlan:
    args = {**plan.model.args, **registry.lookup(str(plan.model.name)).for_some_channels}
    # The chosen electrodes need not come in left and right pairs.
    augment = {**(plan.optim.augment or {}), "mirror": 0.0}
    return replace(
        plan,
        model=replace(plan.model, args=args),
        optim=replace(plan.optim, augment=augment),
        partner=plan.partner and _for_some_channels(plan.partner),
    )


def _correct_with(fold: TrainedFold, channels: Array) -> Array:
    trials, plan = fold.data.trials, _for_some_channels(fold.checkpoint.plan)
    names = tuple(trials.ch_names[i] for i in channels)
    fewer = replace(trials, X=trials.X[:, channels], ch_names=names)
    data = data_module(fewer, fold.data.fold, plan, fold.seed)
    X, y = data.inputs("test")
    return np.asarray(probabilities(fit(data, plan, fold.seed)[0], X).argmax(1) == y)


ANALYSIS = ElectrodeSelection()
