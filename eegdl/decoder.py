"""A loaded checkpoint as users see it."""

from __future__ import annotations

from dataclasses import replace
from html import escape
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from torch import nn

from eegdl.arrays import Array
from eegdl.checkpoint import feeding
from eegdl.checkpoint.format import Checkpoint, locate
from eegdl.checkpoint.groups import with_known_groups
from eegdl.checkpoint.own_networks import describe_edits
from eegdl.checkpoint.statement import statement_of
from eegdl.checkpoint.targets import labels_for, targets_of
from eegdl.data.names import class_values
from eegdl.errors import InputError, check_choice, warn
from eegdl.files import write_file
from eegdl.models.beta_vae import BetaVAE
from eegdl.training.inference import device_of, probabilities

if TYPE_CHECKING:
    import pandas as pd

    from eegdl.explain.explanation import Counterfactual, Explanation

_NEXT_FACT = "\n  "


def load(checkpoint: str | PathLike[str], device: str | torch.device = "cpu") -> Decoder:
    """Open a ``model.ckpt``, the folder that holds one, or ``wandb://entity/project/name:alias``.

    The network predicts and is explained on ``device``, such as ``"cuda"`` or ``"mps"``.
    """
    loaded = Checkpoint.load(locate(checkpoint))
    warn(describe_edits(loaded.plan, loaded.network, loaded.probe))
    try:
        torch.zeros(1).to(device)
    except (RuntimeError, AssertionError, ImportError, TypeError) as error:
        reason = str(error).splitlines()[0]
        raise InputError(f"Cannot use the device {str(device)!r}: {reason}") from error
    loaded.network.to(device)
    return Decoder(loaded)


class Decoder:
    """Preprocessing, normalisation and a trained model. Get one from :func:`load`.

    Wherever a method takes ``x``, it is unprocessed data: an array laid out as in the training
    files, ``mne.Epochs``, ``mne.io.Raw``, ``Trials``, or the path of a file or folder. All but
    arrays have their channels matched by name, and their rate and unit converted. ``subject``
    and ``session`` matter only if the decoder normalises by them.

    Printing a decoder shows what it reads. Whatever was dropped or assumed on the way there, or
    is unlike the training data, is said in an ``InputWarning``.
    """

    def __init__(self, checkpoint: Checkpoint) -> None:
        self._checkpoint = checkpoint
        self._classes = class_values(checkpoint.source.classes, checkpoint.source.label_type)

    @property
    def classes(self) -> list[Any]:
        """The classes, in the order of ``predict_proba``'s columns."""
        return list(self._classes.tolist())

    @property
    def ch_names(self) -> list[str]:
        return list(self._checkpoint.source.ch_names)

    @property
    def sfreq(self) -> float:
        """The sampling rate that arrays must have."""
        return self._checkpoint.source.sfreq

    @property
    def network(self) -> nn.Module:
        """The model, from ``transform(x)`` to logits."""
        return self._checkpoint.network

    def transform(self, x: Any, subject: Any = None, session: Any = None) -> Array:
        """What the network reads: one row for each trial, or for each window of each."""
        return self._fed(x, subject, session).inputs

    def preprocess(self, x: Any) -> Array:
        """Filtered and resampled trials or windows, or their features, before normalisation."""
        checkpoint = self._checkpoint
        trials = feeding.conform(checkpoint, x)
        rows = feeding.preprocessed(checkpoint, trials)
        if checkpoint.pipeline.alignment is not None:
            rows = with_known_groups(checkpoint.pipeline.normaliser, rows)
        warn(feeding.judged(checkpoint, trials, rows)._doubts)
        return checkpoint.pipeline.unnormalised(rows.X, rows.subject, rows.session)

    def predict_proba(self, x: Any, subject: Any = None, session: Any = None) -> Array:
        """(trials, classes). A trial that is cut into windows gets their mean."""
        fed = self._fed(x, subject, session)
        each = probabilities(self.network, fed.inputs)
        return np.asarray(each.reshape(fed.n_trials, -1, each.shape[1]).mean(axis=1))

    def predict(self, x: Any, subject: Any = None, session: Any = None) -> Array:
        """The class of each trial."""
        return self._classes[self.predict_proba(x, subject, session).argmax(axis=1)]

    def predict_table(
        self,
        x: Any,
        subject: Any = None,
        session: Any = None,
        *,
        stride: float | None = None,
        by: str = "trial",
    ) -> pd.DataFrame:
        """A line for each trial or window, as in ``predictions.csv``, with its file and onset.

        A recording is cut at its events. Without events, or given ``stride`` in seconds, a
        window slides over it. ``by="recording"`` gives one averaged line for each recording.
        """
        from eegdl.evaluation.prediction_table import prediction_table, recording_table

        check_choice("by", by, ("trial", "recording"))
        fed = self._fed(x, subject, session, stride)
        rows, each = fed.rows, probabilities(self.network, fed.inputs)
        if by == "recording":
            table = recording_table(rows, each, self._classes)
        else:
            windowed = self._checkpoint.preprocessor.window is not None
            table = prediction_table(rows, each, windowed, self._classes)
            if np.isfinite(rows.onset).any():
                table = table.assign(file=rows.file, onset=rows.onset)
        table.attrs["notes"] = list(dict.fromkeys(rows.notes))
        return table

    def calibrate(self, unlabelled: Any, subject: Any = None, session: Any = None) -> Decoder:
        """A decoder normalised by these trials of a new subject or day. This one is unchanged.

        If the trials name their subject, the statistics of other subjects are kept.
        """
        trials = feeding.conform(self._checkpoint, unlabelled, subject, session)
        checkpoint, trials = feeding.calibrated(self._checkpoint, trials)
        warn(trials._doubts)
        return Decoder(checkpoint)

    def explain(
        self,
        x: Any,
        method: str | None = None,
        *,
        target: Any = "predicted",
        subject: Any = None,
        session: Any = None,
        background: Any = None,
        **settings: Any,
    ) -> Explanation:
        """Attribute the prediction for each trial, or each window, to the model's input.

        ``method`` is DeepLIFT by default, or occlusion for a model without a gradient.
        ``target`` is ``"predicted"``, ``"true"``, a class, or one class for each trial, which
        then stand for the labels in ``Explanation.importance`` if ``x`` has none, unless they are
        exactly the predictions.
        ``background`` holds trials for DeepSHAP, which otherwise uses noise like the training
        data. ``settings`` are ``explain`` config keys such as ``baseline`` and ``segment``.
        """
        from eegdl.explain.from_checkpoint import explain_inputs

        fed = self._fed(x, subject, session)
        others = None if background is None else self.transform(background, subject, session)
        targets = targets_of(self.network, target, fed)
        rows = replace(fed.rows, y=labels_for(self.network, target, targets, fed))
        return explain_inputs(self._checkpoint, rows, fed.inputs, targets, method, others, settings)

    def counterfactual(
        self, x: Any, to: Any, *, subject: Any = None, session: Any = None, **limits: int
    ) -> Counterfactual:
        """The change in one trial's band power that makes a one-vs-one ensemble predict ``to``.

        ``limits`` bound the search: ``neighbours`` (5), ``max_features`` (16) and ``steps`` (10).
        """
        from eegdl.explain.from_checkpoint import counterfactual_of

        fed = self._fed(x, subject, session)
        if len(fed.rows) != 1:
            raise InputError(f"A counterfactual is for one trial or window, not {len(fed.rows)}.")
        wanted = int(targets_of(self.network, to, fed)[0])
        return counterfactual_of(self._checkpoint, fed.inputs[0], wanted, fed.named, limits)

    @torch.no_grad()
    def encode(self, x: Any, subject: Any = None, session: Any = None) -> Array:
        """A beta-VAE's (trials, latents) means."""
        inputs = torch.from_numpy(self.transform(x, subject, session)).to(device_of(self.network))
        return self._autoencoder().encode(inputs).cpu().numpy()

    @torch.no_grad()
    def decode(self, latents: Any, like: Any = None, subject: Any = None) -> Array:
        """A beta-VAE's output for (trials, latents), on the scale of ``transform``.

        Latents hold a signal's spectrum. Its phases come from the trials ``like``, if given.
        """
        autoencoder, device = self._autoencoder(), device_of(self.network)
        z = torch.tensor(np.atleast_2d(latents), dtype=torch.float32, device=device)
        if z.shape[1:] != (autoencoder.n_latents,):
            raise InputError(
                f"Expected (trials, {autoencoder.n_latents}) latents, not {np.shape(latents)}."
            )
        phases = (
            None if like is None else torch.from_numpy(self.transform(like, subject)).to(device)
        )
        return autoencoder.decode(z, phases).cpu().numpy()

    def save(self, path: str | PathLike[str]) -> None:
        """Write a checkpoint, such as that of a calibrated decoder."""
        write_file(Path(path), self._checkpoint.to_bytes())

    def export_onnx(
        self, path: str | PathLike[str], subject: Any = None, session: Any = None
    ) -> None:
        """Write an ONNX graph from ``preprocess(x)`` to probabilities. Needs the extra ``onnx``."""
        from eegdl.checkpoint.export import export_onnx

        source = self._checkpoint.source
        blank = np.zeros((1, len(source.file_layout.ch_names), source.n_times))
        row = feeding.conform(self._checkpoint, blank, subject, session)
        known = with_known_groups(self._checkpoint.pipeline.normaliser, replace(row, notes=()))
        warn(known.notes)
        export_onnx(self._checkpoint, Path(path), known.subject[0], known.session[0])

    def _fed(self, x: Any, subject: Any, session: Any, stride: float | None = None) -> feeding.Fed:
        trials = feeding.conform(self._checkpoint, x, subject, session, stride)
        fed = feeding.fed(self._checkpoint, trials)
        warn(fed.rows._doubts)
        return fed

    def _autoencoder(self) -> BetaVAE:
        if not isinstance(self.network, BetaVAE):
            raise InputError("Only a beta-vae checkpoint can encode and decode.")
        return self.network

    def __repr__(self) -> str:
        facts = statement_of(self._checkpoint).items()
        return f"<Decoder: {_NEXT_FACT.join(f'{name}: {text}' for name, text in facts)}>"

    def _repr_html_(self) -> str:
        facts = statement_of(self._checkpoint).items()
        lines = (f"<tr><th>{name}</th><td>{escape(text)}</td></tr>" for name, text in facts)
        return f"<table>{''.join(lines)}</table>"
