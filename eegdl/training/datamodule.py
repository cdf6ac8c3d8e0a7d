"""The DataModule that every model shares."""

import warnings
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pytorch_lightning as pl
import torch

from eegdl.arrays import Array
from eegdl.data.trials import Trials
from eegdl.errors import InputError, InputWarning
from eegdl.evaluation.cautions import check_scaling, design_warnings
from eegdl.evaluation.design.units import Design
from eegdl.evaluation.settings import SplitSettings
from eegdl.evaluation.splitting.folds import Fold, cuts_units, make_folds, resolve_scheme
from eegdl.training.batches import Batches
from eegdl.transforms.pipeline import RAW, InputPipeline, Layout
from eegdl.transforms.rows import Rows, picked

SIDES = ("train", "validation", "test", "within")


class EEGDataModule(pl.LightningDataModule):
    """One fold of ``trials``, with features and normalisation fitted on its training side.

    Parameters
    ----------
    split : a scheme's name, a mapping of the ``split`` config keys, or a ready ``Fold``.
    fold : which of the scheme's folds to use; ``n_folds`` tells how many there are.
    scope, method, by_band : the ``norm`` keys of those names.
    features, feature_args : ``features.kind`` and ``features.args``.
    oversampling, oversampling_args : an oversampler for the training side, such as ``"smote"``.

    Attributes
    ----------
    shape : (rows, columns) of one input, to build a network with.
    uses_unlabelled_test_data : after ``setup``, whether a test subject or session was
        normalised by its own trials.
    """

    def __init__(
        self,
        trials: Trials,
        split: str | Mapping[str, Any] | Fold = "auto",
        fold: int = 0,
        *,
        scope: str = "train",
        method: str = "zscore",
        by_band: bool = False,
        features: str = RAW,
        feature_args: Mapping[str, Any] | None = None,
        oversampling: str | None = None,
        oversampling_args: Mapping[str, Any] | None = None,
        batch_size: int = 32,
        seed: int = 0,
    ) -> None:
        super().__init__()
        if isinstance(split, Fold):
            folds = [split]
        else:
            keys: Mapping[str, Any] = {"scheme": split} if isinstance(split, str) else split
            design = Design.of(trials)
            settings = resolve_scheme(design, SplitSettings(**keys))
            folds = make_folds(trials, settings, seed, design)
            check_scaling(design, folds, scope)
            if cuts_units(design, folds):
                message = design_warnings(design, True, settings.scheme)[0]
                warnings.warn(message, InputWarning, stacklevel=2)
        if not 0 <= fold < len(folds):
            raise InputError(f"There is no fold {fold}: the split has folds 0 to {len(folds) - 1}.")
        self.trials, self.fold, self.n_folds = trials, folds[fold], len(folds)
        self.pipeline = InputPipeline(
            Layout.of(trials), scope, method, features, feature_args, by_band
        )
        self.axes, self.shape = self.pipeline.axes, self.pipeline.shape
        self.oversampling, self.oversampling_args = oversampling, oversampling_args or {}
        self.batch_size, self.seed = batch_size, seed
        self.uses_unlabelled_test_data = False
        self.notes: list[str] = []
        self._inputs: dict[str, tuple[Array, Array]] = {}

    def setup(self, stage: str | None = None) -> None:
        if not self._inputs:
            self._fit()
            for side in SIDES[1:]:
                self._transform(side, adapt=True)

    def use_fitted(self, pipeline: InputPipeline) -> None:
        """Apply a checkpoint's pipeline as it is, instead of fitting one."""
        self.pipeline = pipeline
        for side in SIDES:
            self._transform(side, adapt=False)

    def _fit(self) -> None:
        X = self.pipeline.fit_transform(self.trials, self.fold.train)
        y = self.trials.y[self.fold.train]
        if self.oversampling:
            from eegdl.transforms.oversampling import oversample

            X, y, self.notes = oversample(
                np.asarray(X),
                y,
                self.oversampling,
                seed=self.seed,
                args=self.oversampling_args,
                classes=self.trials.classes,
            )
        self._inputs["train"] = X, y

    def _transform(self, side: str, adapt: bool) -> None:
        trials, rows = self.trials, getattr(self.fold, side)
        if adapt and len(rows) and self.pipeline.normaliser.is_grouped:
            groups = trials.subject[rows], trials.session[rows]
            adapted = self.pipeline.adapt(picked(trials.X, rows), *groups)
            self.uses_unlabelled_test_data |= adapted and side == "test"
        self._inputs[side] = self.pipeline.inputs(trials, rows), trials.y[rows]

    def inputs(self, side: str) -> tuple[Array, Array]:
        """What the model reads, and the labels, for train, validation, test or within.

        Over 128 MB of signals come as a view that indexes like an array.
        """
        self.setup()
        return self._inputs[side]

    def train_dataloader(self) -> Batches:
        return self._batches("train", self.seed)

    def val_dataloader(self) -> Batches | list[Batches]:
        return self._batches("validation") if len(self.fold.validation) else []

    def test_dataloader(self) -> Batches:
        return self._batches("test")

    def predict_dataloader(self) -> Batches:
        return self._batches("test")

    def _batches(self, side: str, seed: int | None = None) -> Batches:
        inputs, labels = self.inputs(side)
        X = inputs if isinstance(inputs, Rows) else torch.from_numpy(inputs)
        y, trainer = torch.from_numpy(labels), self.trainer
        if trainer is not None and isinstance(X, torch.Tensor):
            X, y = X.to(trainer.strategy.root_device), y.to(trainer.strategy.root_device)
        # Only training is shared out. Every process evaluates all trials, so none is dropped or
        # repeated to make the shares equal.
        if trainer is None or side != "train":
            return Batches(X, y, self.batch_size, seed)
        epoch = (
            None
            if getattr(trainer, "overfit_batches", 0)
            else partial(getattr, trainer, "current_epoch")
        )
        return Batches(X, y, self.batch_size, seed, trainer.global_rank, trainer.world_size, epoch)
