"""A trained fold as a whole decoder."""

from dataclasses import replace

import numpy as np
from torch import nn

from eegdl.arrays import spaced
from eegdl.checkpoint.format import Checkpoint
from eegdl.evaluation.duplicates import ANY_UNIT
from eegdl.results.study import Prepared
from eegdl.training.datamodule import EEGDataModule
from eegdl.training.settings import TrainingPlan
from eegdl.transforms.reference import Reference
from eegdl.transforms.source import typical_amplitude


def checkpoint_of(
    prepared: Prepared,
    data: EEGDataModule,
    plan: TrainingPlan,
    network: nn.Module,
    pretrained: Checkpoint | None,
) -> Checkpoint:
    fold, trials = data.fold, prepared.trials
    seen = prepared.digests[np.concatenate([fold.train, fold.validation]), ANY_UNIT]
    amplitude = typical_amplitude(trials.X[spaced(fold.train, 256)])
    return Checkpoint(
        # The path is this machine's, and says nothing of the data to come.
        replace(prepared.settings, path=None, channels=list(prepared.source.ch_names)),
        replace(prepared.source, amplitude=amplitude),
        prepared.preprocessor,
        data.pipeline,
        plan,
        network,
        Reference.of(data.inputs("train")[0], data.axes.is_signal),
        np.union1d(seen, seen if pretrained is None else pretrained.trained_on),
        trials.simulated,
    )
