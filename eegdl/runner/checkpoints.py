"""A trained fold as a whole decoder."""

from dataclasses import replace

import numpy as np
from torch import nn

from eegdl.arrays import Array, spaced
from eegdl.checkpoint.format import Checkpoint
from eegdl.checkpoint.groups import group_names, rows_by_group
from eegdl.evaluation.duplicates import ANY_UNIT
from eegdl.results.study import Prepared
from eegdl.training.datamodule import EEGDataModule
from eegdl.training.settings import TrainingPlan
from eegdl.transforms.normalisation import Normaliser
from eegdl.transforms.ranges import UsualRange, band_powers
from eegdl.transforms.reference import Reference
from eegdl.transforms.source import Source, typical_amplitude


def checkpoint_of(
    prepared: Prepared,
    data: EEGDataModule,
    plan: TrainingPlan,
    network: nn.Module,
    pretrained: Checkpoint | None,
) -> Checkpoint:
    fold, trials = data.fold, prepared.trials
    seen = prepared.digests[np.concatenate([fold.train, fold.validation]), ANY_UNIT]
    return Checkpoint(
        # The path is this machine's, and says nothing of the data to come.
        replace(prepared.settings, path=None, channels=list(prepared.source.ch_names)),
        _with_training_side(prepared, fold.train, data.pipeline.normaliser),
        prepared.preprocessor,
        data.pipeline,
        plan,
        network,
        Reference.of(data.inputs("train")[0], data.axes.is_signal),
        np.union1d(seen, seen if pretrained is None else pretrained.trained_on),
        trials.simulated,
    )


def _with_training_side(prepared: Prepared, train: Array, normaliser: Normaliser) -> Source:
    trials = prepared.trials
    subject, session = (names[train].tolist() for names in group_names(trials))
    people = tuple(sorted(set(zip(subject, session, strict=True))))
    source = replace(prepared.source, people=people)
    if source.feature_names is not None:
        return source
    # A test subject has statistics of its own where it is normalised by its unlabelled trials.
    groups = rows_by_group(normaliser, trials.subject, trials.session) | {(): train}
    ranges = []
    for group, rows in groups.items():
        if not group or group in normaliser.groups:
            own = np.intersect1d(rows, train)
            ranges.append(UsualRange.of(trials.X, own if len(own) else rows, group))
    sample = trials.X[spaced(train, 256)]
    spectrum = tuple(band_powers(sample, trials.sfreq).tolist())
    return replace(
        source, amplitude=typical_amplitude(sample), spectrum=spectrum, ranges=tuple(ranges)
    )
