"""``explain.middle``: relevance of segments or latents instead of samples."""

from dataclasses import replace
from typing import Any, NotRequired, TypedDict

import numpy as np

from eegdl.analyses.interface import Analysis, TrainedFold
from eegdl.analyses.latents import Traversals, traversal_figure, traversals
from eegdl.arrays import Array
from eegdl.config.schema import Config
from eegdl.errors import InputError
from eegdl.explain.grading.curves import aopc, removal_counts
from eegdl.explain.middle import Latents, Segments, middle_level
from eegdl.explain.scalp import scalp_segments
from eegdl.models import registry
from eegdl.models.beta_vae import BetaVAE
from eegdl.models.recipes import Task
from eegdl.models.wrappers import has_gradients
from eegdl.plots import relevance as plots
from eegdl.report.page import Page
from eegdl.results.joined import Results
from eegdl.training.fits import devices_of
from eegdl.training.fitting import fit
from eegdl.training.settings import ModelSettings, OptimSettings

_TOP = 10


class Code(TypedDict):
    """The fields of ``MiddleLevel`` for one coder."""

    method: str
    names: list[list[str]]
    relevance: list[Array]
    morf: dict[str, Array]
    traversals: NotRequired[Traversals]


class MiddleLevelAnalysis(Analysis[dict[str, Code | None]]):
    key = setting = "middle"

    def needs_training_trials(self, config: Config) -> bool:
        return "vae" in config.explain.middle

    def in_fold(self, fold: TrainedFold) -> dict[str, Code | None]:
        return {coder: _explain(fold, coder) for coder in fold.config.explain.middle}

    def _codes(self, results: Results) -> dict[str, list[Code]]:
        """By coder, the folds that had a trial to explain."""
        return {
            coder: [code for each in self.found(results) if (code := each[coder])]
            for coder in results.study.config.explain.middle
        }

    def metrics(self, results: Results) -> dict[str, Any]:
        if not self.found(results):
            return {}
        areas = {
            coder: {f"{name}_aopc": float(aopc(c).mean()) for name, c in _curves(folds).items()}
            for coder, folds in self._codes(results).items()
        }
        return {"middle_level": areas}

    def report(self, page: Page, results: Results) -> None:
        coders = {coder: folds for coder, folds in self._codes(results).items() if folds}
        if not coders:
            return
        section = page.section("Middle-level explanations").text(
            "Relevance is carried past the input to a short code: flat segments (scalp region by "
            "piece), nested ones (region, electrode, piece), or the latents of a beta-VAE of the "
            "training trials. Nested segments are removed depth first."
        )
        curves = {
            c: {name: each.mean(0) for name, each in _curves(coders[c]).items()} for c in coders
        }
        counts = {
            coder: removal_counts(len(folds[0]["names"][-1])) for coder, folds in coders.items()
        }
        figure = plots.perturbation_curves({"MoRF": curves}, counts, "probability of the class")
        section.figure(
            "middle-curves", figure, "Propagated relevance against LIME on the same code."
        )
        areas = self.metrics(results)["middle_level"]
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


def _curves(folds: list[Code]) -> dict[str, Array]:
    """(trials, points) MoRF curves, by the orders that every fold has."""
    orders = [fold["morf"] for fold in folds]
    shared = [name for name in (orders or [{}])[0] if all(name in each for each in orders)]
    return {name: np.concatenate([each[name] for each in orders]) for name in shared}


def _explain(fold: TrainedFold, kind: str) -> Code | None:
    rows, target = fold.grader().choose(fold.X, fold.y)
    if len(rows) == 0:
        return None
    coder: Segments | Latents
    if kind == "vae":
        coder = Latents(_autoencoder(fold))
    else:
        shape = (fold.data.axes, fold.X.shape[2], fold.config.explain.segment)
        coder = scalp_segments(*shape, nested=kind == "nested")
    method = "lrp" if has_gradients(fold.network) else "occlusion"
    try:
        found = middle_level(fold.network, coder, fold.X[rows], target, method=method)
    except InputError as reason:
        fold.data.notes.append(f"Middle-level explanations use ig instead. {reason}")
        found = middle_level(fold.network, coder, fold.X[rows], target, method="ig")
    code = Code(method=found.method, names=found.names, relevance=found.relevance, morf=found.morf)
    if isinstance(coder, Latents):
        top = np.argsort(-found.relevance[0].mean(axis=0))[:2]
        code["traversals"] = traversals(coder.autoencoder, top)
    return code


def _autoencoder(fold: TrainedFold) -> BetaVAE:
    """An autoencoder of the classifier's own training inputs, with its default recipe."""
    layout, name = fold.data.pipeline.layout, registry.first_of_kind("autoencoder")
    task = Task(
        layout.sfreq, layout.n_times / layout.sfreq, len(fold.data.fold.train), False, False
    )
    recipe = registry.lookup(name).recipe(task)
    plan = replace(
        fold.checkpoint.plan,
        model=ModelSettings(name),
        partner=None,
        optim=OptimSettings("adamw", recipe.lr, recipe.weight_decay, "one-cycle"),
        trainer={"max_epochs": recipe.epochs, **devices_of(fold.config.plan()).first.arguments()},
    )
    autoencoder = fit(fold.data, plan, fold.seed)[0]
    assert isinstance(autoencoder, BetaVAE)
    return autoencoder


ANALYSIS = MiddleLevelAnalysis()
