"""Removing eye artefacts from a fold, as its training side says."""

from dataclasses import replace

import numpy as np

from eegdl.evaluation.splitting.folds import Fold
from eegdl.results.study import Prepared
from eegdl.transforms.cleaning.eyes import EyeRemoval


def without_eyes(prepared: Prepared, fold: Fold, seed: int) -> tuple[Prepared, Fold, EyeRemoval]:
    """The fold's own rows, cleaned as its training rows say, and the fold's place in them."""
    settings, sides = prepared.settings, {k: v for k, v in vars(fold).items() if k != "name"}
    centred = settings.baseline is None
    eyes = EyeRemoval.fit(str(settings.eyes), prepared.trials, fold.train, centred, seed)
    rows = np.unique(np.concatenate(list(sides.values())))
    own = prepared[rows]
    places = {side: rows.searchsorted(each) for side, each in sides.items()}
    return replace(own, trials=eyes(own.trials)), Fold(fold.name, **places), eyes
