"""Everything that is asked of a fold's trained model, beyond its predictions."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np
import torch
from torch import nn

from eegdl.arrays import State
from eegdl.data.splits import Fold
from eegdl.errors import InputError
from eegdl.explain.analysis import Analysis, evenly_by_class
from eegdl.explain.callbacks import FaithfulnessCallback
from eegdl.explain.counterfactuals import percent_change, search_for
from eegdl.explain.findings import Findings
from eegdl.explain.middle import Latents, Segments, middle_level
from eegdl.explain.scalp import scalp_segments
from eegdl.models import registry
from eegdl.models.beta_vae import BetaVAE
from eegdl.models.recipes import Task
from eegdl.models.wrappers import has_gradients, plain_networks
from eegdl.study import latents
from eegdl.study.config import Config
from eegdl.training.checkpoint import Checkpoint
from eegdl.training.datamodule import EEGDataModule
from eegdl.training.fitting import data_module, fit, make_trainer, quiet_lightning, seeded
from eegdl.training.inference import probabilities
from eegdl.training.modules import Classifier
from eegdl.training.settings import ModelSettings, OptimSettings

_RANDOM_SELECTIONS = 2


def inquire(checkpoint: Checkpoint, data: EEGDataModule, config: Config, seed: int) -> State:
    with seeded(seed), quiet_lightning():
        return _Inquiry(checkpoint, data, config, seed).answers()


class _Inquiry:
    def __init__(
        self, checkpoint: Checkpoint, data: EEGDataModule, config: Config, seed: int
    ) -> None:
        self.checkpoint, self.network, self.plan = checkpoint, checkpoint.network, checkpoint.plan
        self.data, self.config, self.settings, self.seed = data, config, config.explain, seed
        self.X, self.y = data.inputs("test")
        self.can_refit = len(data.fold.train) > 0

    def answers(self) -> State:
        answers: State = {"details": self._details()}
        if len(self.y) == 0:
            return answers
        settings = self.settings
        if settings.methods:
            answers["findings"] = self._findings().state()
            if len(self.data.fold.within):
                answers["within"] = self._analysis().run(*self.data.inputs("within")).state()
        if settings.middle:
            answers["middle"] = {coder: self._middle(coder) for coder in settings.middle}
        if settings.select:
            answers["selection"] = self._selection()
        if settings.counterfactuals:
            answers["counterfactuals"] = self._counterfactuals()
        return answers

    def _details(self) -> State | None:
        model: Any = plain_networks(self.network)[0]
        if isinstance(model, BetaVAE):
            return latents.describe(model, self.X if len(self.X) else self.data.inputs("train")[0])
        details = getattr(getattr(model, "estimator", model), "details", None)
        return details() if callable(details) else None

    def _analysis(self) -> Analysis:
        return Analysis(
            self.network,
            self.data.axes,
            self.data.trials.classes,
            self.X,
            self.settings,
            training=self.data.inputs("train") if self.can_refit else None,
            reference=self.checkpoint.reference,
        )

    def _findings(self) -> Findings:
        data = self.data
        controls = (
            {"labels": self._on_shuffled_labels()}
            if self.settings.sanity and self.can_refit
            else {}
        )
        if not self.can_refit or (self.y < 0).any():
            subject = data.trials.subject[data.fold.test]
            return self._analysis().run(self.X, self.y, subject=subject, controls=controls)
        callback = FaithfulnessCallback(**asdict(self.settings))
        callback.controls = controls
        # One device in full precision, however the model was trained.
        hardware = {"accelerator": self.config.trainer.get("accelerator", "auto")}
        module = Classifier(self.network, len(data.trials.classes))
        make_trainer(hardware, [callback]).test(module, datamodule=data, verbose=False)
        assert callback.findings is not None
        return callback.findings

    def _on_shuffled_labels(self) -> nn.Module:
        """From fresh weights even in fine-tuning, since pretrained ones know the true labels."""
        trials, fold = self.data.trials, self.data.fold
        y = trials.y.copy()
        y[fold.train] = np.random.default_rng(self.seed).permutation(y[fold.train])
        data = data_module(replace(trials, y=y), self._training_side(), self.plan, self.seed)
        return fit(data, self.plan, self.seed + 1)[0]

    def _training_side(self) -> Fold:
        fold = self.data.fold
        return replace(fold, test=fold.test[:0], within=fold.within[:0])

    def _middle(self, kind: str) -> State:
        rows, target = self._analysis().choose(self.X, self.y)
        if len(rows) == 0:
            return {}
        coder: Segments | Latents
        if kind == "vae":
            coder = Latents(self._autoencoder())
        else:
            shape = (self.data.axes, self.X.shape[2], self.settings.segment)
            coder = scalp_segments(*shape, nested=kind == "nested")
        method = "lrp" if has_gradients(self.network) else "occlusion"
        try:
            found = middle_level(self.network, coder, self.X[rows], target, method=method)
        except InputError as reason:
            self.data.notes.append(f"Middle-level explanations use ig instead. {reason}")
            found = middle_level(self.network, coder, self.X[rows], target, method="ig")
        state = asdict(found)
        if isinstance(coder, Latents):
            top = np.argsort(-found.relevance[0].mean(axis=0))[:2]
            state["traversals"] = latents.traversals(coder.autoencoder, top)
        return state

    def _autoencoder(self) -> BetaVAE:
        """A beta-VAE of the classifier's own training inputs, with its default recipe."""
        layout = self.data.pipeline.layout
        task = Task(
            layout.sfreq, layout.n_times / layout.sfreq, len(self.data.fold.train), False, False
        )
        recipe = registry.lookup("beta-vae").recipe(task)
        plan = replace(
            self.plan,
            model=ModelSettings("beta-vae"),
            optim=OptimSettings("adamw", recipe.lr, recipe.weight_decay, "one-cycle"),
            trainer={"max_epochs": recipe.epochs},
        )
        autoencoder = fit(self.data, plan, self.seed)[0]
        assert isinstance(autoencoder, BetaVAE)
        return autoencoder

    def _selection(self) -> State:
        """Test predictions after refitting on the top k electrodes, and on k random ones."""
        analysis = self._analysis()
        method, relevance = analysis.first_valid_training_relevance()
        ranking, rng = np.argsort(-relevance, kind="stable"), np.random.default_rng(self.seed)
        random = [rng.permutation(len(ranking)) for _ in range(_RANDOM_SELECTIONS)]
        correct = [
            [self._correct_with(np.sort(order[:count])) for order in (ranking, *random)]
            for count in self.settings.select
        ]
        return {"method": method, "ranking": ranking, "correct": np.array(correct)}

    def _correct_with(self, channels: np.ndarray) -> np.ndarray:
        trials, fold, plan = self.data.trials, self.data.fold, self.plan
        names = tuple(trials.ch_names[i] for i in channels)
        args = {**plan.model.args, **registry.lookup(str(plan.model.name)).for_some_channels}
        # The chosen electrodes need not come in left and right pairs.
        augment = {**(plan.optim.augment or {}), "mirror": 0.0}
        plan = replace(
            plan, model=replace(plan.model, args=args), optim=replace(plan.optim, augment=augment)
        )
        fewer = replace(trials, X=trials.X[:, channels], ch_names=names)
        data = data_module(fewer, fold, plan, self.seed)
        X, y = data.inputs("test")
        return np.asarray(probabilities(fit(data, plan, self.seed)[0], X).argmax(1) == y)

    @torch.no_grad()
    def _counterfactuals(self) -> State:
        pipeline, test = self.data.pipeline, self.data.trials[self.data.fold.test]
        search, predicted = (
            search_for(self.network, pipeline),
            probabilities(self.network, self.X).argmax(1),
        )
        pairs, changes = [], []
        for row in evenly_by_class(predicted, np.arange(len(predicted)), self.settings.max_trials):
            for wanted in set(range(len(test.classes))) - {predicted[row]}:
                changed, x = search(self.X[row], wanted), self.X[row]
                pairs.append((predicted[row], wanted))
                if changed is None:
                    changes.append(np.full(x.shape, np.nan))
                else:
                    changes.append(
                        percent_change(pipeline, x, changed, test.subject[row], test.session[row])
                    )
        return {"pairs": np.array(pairs), "changes": np.array(changes, dtype=np.float32)}
