"""Template matching by task-related component analysis (Nakanishi et al. 2018)."""

from typing import Literal, Self

import numpy as np
from scipy.special import log_softmax

from eegdl.arrays import Array
from eegdl.errors import check_choice
from eegdl.models.classical.fitted import ArrayEstimator, ClassWeight, probabilities
from eegdl.models.classical.locked import check_not_flat, class_sums, live_directions
from eegdl.transforms.features.numerics import centred, divide, in_chunks

Filters = Literal["auto", "ensemble", "shared"]

_FOLDS = 5
# Bounds of 1 / temperature. The least still orders the classes, and claims nothing more.
_SHARPNESS = (1e-2, 1e3)


class TRCA(ArrayEstimator):
    """Correlates a spatially filtered trial with each class's mean. Takes signals.

    A filter w maximises ``Σ_{i≠j} wᵀ x_i x_jᵀ w / Σ_i wᵀ x_i x_iᵀ w`` over trials of one class.
    ``ensemble`` finds one for each class and applies them all; ``shared`` sums over the classes
    and finds one. Probabilities are ``softmax(r / temperature + log prior)``. The temperature,
    and the kind of filter if ``auto``, are those that best predict held-out training trials.
    """

    def __init__(self, filters: Filters = "auto", class_weight: ClassWeight = None) -> None:
        super().__init__(class_weight)
        check_choice("filters", filters, ["auto", "ensemble", "shared"])
        self.kinds = ["shared", "ensemble"] if filters == "auto" else [filters]

    def fit(self, X: Array, y: Array) -> Self:
        counts, fold_of = np.bincount(y), _folds(y)
        sums, products = class_sums(X, y, len(counts), np.arange(len(y)))
        check_not_flat(products)
        held_out = np.zeros((len(self.kinds), len(y), len(counts)))
        for fold in np.unique(fold_of[fold_of >= 0]):
            rows = np.flatnonzero(fold_of == fold)
            own_sums, own_products = class_sums(X, y, len(counts), rows)
            for scores, kind in zip(held_out, self.kinds, strict=True):
                matched = _fit_templates(sums - own_sums, products - own_products, kind)
                scores[rows] = _correlations(X[rows], *matched)

        log_priors, scored = np.log(self.priors(y)), fold_of >= 0
        fits = [
            _fit_temperature(scores[scored], y[scored], self.trial_weights(y)[scored], log_priors)
            for scores in held_out
        ]
        best = int(np.argmin([loss for _, loss in fits]))
        filters, templates = _fit_templates(sums, products, self.kinds[best])
        self.learnt = {
            "filters": np.ascontiguousarray(filters),
            "templates": templates,
            "temperature": np.array([fits[best][0]]),
            "log_priors": log_priors,
        }
        return self

    def scores(self, X: Array) -> Array:
        """(trials, classes) correlations with the templates."""
        return _correlations(X, self.learnt["filters"], self.learnt["templates"])

    def predict_proba(self, X: Array) -> Array:
        evidence = self.scores(X) / self.learnt["temperature"]
        return probabilities(evidence + self.learnt["log_priors"])


def _folds(y: Array) -> Array:
    """Each trial's fold, or -1 for the only trial of a class, which its template cannot spare.

    A fold takes a stretch of each class, so that windows of one trial mostly stay together.
    """
    fold_of = np.full(len(y), -1)
    for label in np.flatnonzero(np.bincount(y) > 1):
        own = np.flatnonzero(y == label)
        fold_of[own] = np.arange(len(own)) * min(_FOLDS, len(own)) // len(own)
    return fold_of


def _fit_templates(sums: Array, products: Array, kind: str) -> tuple[Array, Array]:
    """(filters, channels) weights, and the filtered class means as rows of length 1."""
    between = sums @ sums.mT - products
    if kind == "shared":
        between, products = between.sum(axis=0)[None], products.sum(axis=0)[None]
    filters = np.concatenate([_filter(*pair) for pair in zip(between, products, strict=True)])
    if not len(filters):
        # No class has two trials to compare, so no mix of the channels is better than another.
        powers, directions = live_directions(products.sum(axis=0))
        filters = directions / np.sqrt(powers)[:, None]
    if len(filters) > filters.shape[1]:
        # The same correlations from no more rows than there are channels.
        filters = np.asarray(np.linalg.qr(filters).R)
    return filters, _unit_rows(filters @ sums)


def _filter(between: Array, products: Array) -> Array:
    """The most repeatable mix as (1, channels), or (0, channels) if there are no repeats."""
    if np.abs(between).max() <= 1e-9 * np.abs(products).max() or products.trace() <= 0:
        return between[:0]
    powers, directions = live_directions(products)
    whitening = directions / np.sqrt(powers)[:, None]
    best = np.linalg.eigh(whitening @ between @ whitening.T)[1][:, -1] @ whitening
    return best[None] / np.linalg.norm(best)


def _unit_rows(signals: Array) -> Array:
    rows = signals.reshape(len(signals), -1)
    return divide(rows, np.linalg.norm(rows, axis=1, keepdims=True))


def _correlations(X: Array, filters: Array, templates: Array) -> Array:
    return in_chunks(lambda chunk: _unit_rows(filters @ centred(chunk)) @ templates.T, X)


def _fit_temperature(
    scores: Array, y: Array, weights: Array, log_priors: Array
) -> tuple[float, float]:
    """The temperature with the least cross-entropy, and that cross-entropy."""
    from scipy.optimize import minimize_scalar

    if not len(y):
        return 1.0, 0.0
    # As in Platt scaling, n trials without an error do not prove that there will be none.
    doubt = 1 / (len(y) + 2)
    targets = (1 - doubt) * np.eye(len(log_priors))[y] + doubt / len(log_priors)

    def loss(log_sharpness: float) -> float:
        predicted = log_softmax(np.exp(log_sharpness) * scores + log_priors, axis=1)
        return float(np.average(-(targets * predicted).sum(axis=1), weights=weights))

    found = minimize_scalar(loss, bounds=np.log(_SHARPNESS), method="bounded")
    return float(np.exp(-found.x)), float(found.fun)
