"""Time-series cross-validation of the members, inside the training trials."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eegdl.arrays import Array
from eegdl.errors import InputError
from eegdl.models.classical.fitted import ClassWeight
from eegdl.models.wsaiec.front_end import FrontEnd
from eegdl.models.wsaiec.members import fit_member

CURVE_SHARES = (0.1, 0.4, 0.7, 1.0)
_FEWEST_TO_FIT = 2


@dataclass(frozen=True)
class Validation:
    """How each member did on trials that it had not seen."""

    labels: Array  # (held-out trials,) in the order of recording
    weights: Array  # (held-out trials,) how much each counts in a score
    predictions: dict[str, Array]  # (held-out trials, classes), after training on all that is past
    sizes: Array  # (shares,) mean number of training trials
    train_scores: Array  # (members, shares, folds) accuracy
    validation_scores: Array  # the same

    def accuracy(self, member: str) -> float:
        hits = self.predictions[member].argmax(axis=1) == self.labels
        return float(np.average(hits, weights=self.weights))


def time_series_splits(y: Array, folds: int) -> list[tuple[Array, Array]]:
    """(train, validation) indices: each class is validated on trials later than its training.

    Cutting each class on its own keeps all of them on both sides even when they were recorded
    in blocks. There are fewer folds when the rarest class is small, and none below three trials.
    """
    folds = min(folds, np.bincount(y).min() - _FEWEST_TO_FIT)
    if folds < 1:
        return []
    block = np.zeros(len(y), dtype=int)
    for label in np.unique(y):
        trials = np.flatnonzero(y == label)
        later = trials[max(_FEWEST_TO_FIT, len(trials) // (folds + 1)) :]
        block[later] = 1 + np.arange(len(later)) * folds // len(later)
    return [(np.flatnonzero(block < b), np.flatnonzero(block == b)) for b in range(1, folds + 1)]


def validate(
    prepared: Array,
    y: Array,
    front_end: FrontEnd,
    members: Sequence[str],
    *,
    shares: Sequence[float],
    folds: int,
    seed: int,
    class_weight: ClassWeight,
) -> Validation:
    """Fit the members on the latest ``shares`` of each fold's past. The last share must be 1."""
    splits = time_series_splits(y, folds)
    if not splits:
        raise InputError(
            f"ws-aiec validates its members on the training trials, which takes at least "
            f"{_FEWEST_TO_FIT + 1} of every class, and the rarest has {np.bincount(y).min()}. "
            "Use more trials, or a model such as csp-lda."
        )
    weights = 1 / np.bincount(y)[y] if class_weight else np.ones(len(y))
    predictions = np.zeros((len(members), len(y), y.max() + 1))
    scores = np.zeros((2, len(members), len(shares), len(splits)))
    sizes = np.zeros((len(shares), len(splits)))
    for fold, (past, held) in enumerate(splits):
        for point, share in enumerate(shares):
            train = _latest(past, y, share)
            sizes[point, fold] = len(train)
            if point and len(train) == sizes[point - 1, fold]:
                scores[:, :, point, fold] = scores[:, :, point - 1, fold]
                continue
            both = np.concatenate([train, held])
            features = front_end.apply(front_end.fit(prepared[train], y[train]), prepared[both])
            for number, name in enumerate(members):
                member = fit_member(name, seed, class_weight, features[: len(train)], y[train])
                seen, unseen = np.split(member.predict_proba(features), [len(train)])
                predictions[number, held] = unseen
                scores[:, number, point, fold] = [
                    np.average(found.argmax(axis=1) == y[trials], weights=weights[trials])
                    for found, trials in [(seen, train), (unseen, held)]
                ]
    held = np.sort(np.concatenate([held for _, held in splits]))
    by_member = dict(zip(members, predictions[:, held], strict=True))
    return Validation(y[held], weights[held], by_member, sizes.mean(axis=1), *scores)


def _latest(trials: Array, y: Array, share: float) -> Array:
    groups = [trials[y[trials] == label] for label in np.unique(y)]
    kept = [group[-max(_FEWEST_TO_FIT, round(share * len(group))) :] for group in groups]
    return np.sort(np.concatenate(kept))
