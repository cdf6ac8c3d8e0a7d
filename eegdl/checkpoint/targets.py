"""The classes that a user asks to have explained, as one for each row."""

from typing import Any

import numpy as np
from torch import nn

from eegdl.arrays import Array, group_means
from eegdl.checkpoint.feeding import Fed
from eegdl.data.classes import find_name
from eegdl.data.names import as_text
from eegdl.errors import InputError, check_choice
from eegdl.training.inference import probabilities


def targets_of(network: nn.Module, target: Any, fed: Fed) -> Array:
    rows, classes = fed.rows, fed.rows.classes
    if isinstance(target, str) and target == "predicted":
        return probabilities(network, fed.inputs).argmax(axis=1)
    if isinstance(target, str) and target == "true" and target not in classes:
        if (rows.y < 0).any():
            raise InputError("target='true' needs labelled trials. Pass the labels as target.")
        return rows.y
    names = [find_name(as_text(name), classes) or as_text(name) for name in np.atleast_1d(target)]
    owners = _owners(len(names), fed)
    for name in names:
        check_choice("class", name, classes)
    return np.array([classes.index(name) for name in names])[owners]


def labels_for(network: nn.Module, target: Any, targets: Array, fed: Fed) -> Array:
    """The rows' own labels, or else the targets if the user gave one for each trial."""
    labels = fed.rows.y
    if (labels >= 0).all() or not np.ndim(target) or len(set(targets)) < 2:
        return labels
    owners = _owners(np.size(target), fed)
    predicted = group_means(owners, probabilities(network, fed.inputs)).argmax(axis=1)[owners]
    # The decoder's own answers would confirm whatever it has made up.
    return labels if np.array_equal(targets, predicted) else targets


def _owners(count: int, fed: Fed) -> Array:
    """Which of ``count`` targets each row gets: they are for all, or for each trial or row."""
    n_rows = len(fed.rows)
    if count in (1, fed.n_trials, n_rows):
        return np.repeat(np.arange(count), n_rows // count)
    # Pieces of one span share their trial's number.
    owners = np.cumsum(np.r_[False, np.diff(fed.rows.trial) != 0])
    if count != owners[-1] + 1:
        raise InputError(f"There are {count} targets for {fed.n_trials} trials.")
    return owners
