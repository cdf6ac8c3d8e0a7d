"""What the decoders that learn have in common."""

from typing import Literal

import numpy as np
from scipy.special import softmax

from eegdl.arrays import Array, State
from eegdl.errors import check_choice
from eegdl.models.estimator import Estimator

ClassWeight = Literal["balanced"] | None


class ArrayEstimator(Estimator):
    """An estimator that predicts from ``learnt`` alone, so that a reload changes nothing.

    No library object is stored: its layout could change with any release of that library.
    """

    learnt: State

    def __init__(self, class_weight: ClassWeight = None) -> None:
        if class_weight is not None:
            check_choice("class_weight", class_weight, ["balanced"])
        self.class_weight = class_weight

    def trial_weights(self, y: Array) -> Array:
        """Weights with a mean of 1; if balanced, every class has the same total."""
        if self.class_weight is None:
            return np.ones(len(y))
        counts = np.bincount(y)
        return len(y) / (len(counts) * counts[y])

    def priors(self, y: Array) -> Array:
        return np.bincount(y, self.trial_weights(y)) / len(y)

    def state(self) -> State:
        return dict(self.learnt)

    def load_state(self, state: State) -> None:
        self.learnt = dict(state)


def flat(X: Array) -> Array:
    """(trials, ...) features as float64 (trials, features)."""
    return X.reshape(len(X), np.prod(X.shape[1:])).astype(np.float64)


def probabilities(scores: Array) -> Array:
    """The softmax of (trials, classes) scores. A single column is the log odds of class 1."""
    if scores.shape[1] == 1:
        scores = np.hstack([np.zeros_like(scores), scores])
    return softmax(scores, axis=1)
