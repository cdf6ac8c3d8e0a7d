"""Evoked responses by xDAWN covariances (Rivet et al. 2009; Barachant and Congedo 2014)."""

from typing import Self

import numpy as np

from eegdl.arguments import check_count
from eegdl.arrays import Array, State
from eegdl.models.classical.fitted import ArrayEstimator, ClassWeight
from eegdl.models.classical.locked import check_not_flat, class_sums, live_directions
from eegdl.models.classical.riemann import Riemann
from eegdl.transforms.features.numerics import centred, in_chunks

# The features grow with the square of the number of prototypes.
_USUAL_PROTOTYPES = 8


class Xdawn(ArrayEstimator):
    """``Riemann`` on ``[P; V x]``, whose covariance holds a trial's likeness to each class.

    V are the ``filters`` spatial filters of each class that best bring out its mean response,
    and P those filtered means. ``C`` is the inverse strength of the L2 penalty.
    """

    def __init__(
        self, filters: int | None = None, C: float = 1.0, class_weight: ClassWeight = None
    ) -> None:
        super().__init__(class_weight)
        if filters is not None:
            check_count("filters", filters)
        self.filters = filters
        self.classifier = Riemann(C, class_weight)

    def fit(self, X: Array, y: Array) -> Self:
        from pyriemann.spatialfilters import Xdawn as XdawnFilters

        counts = np.bincount(y)
        sums, products = class_sums(X, y, len(counts), np.arange(len(y)))
        check_not_flat(products)
        powers, directions = live_directions(products.sum(axis=0))
        usual = max(1, min(len(powers) // 2, _USUAL_PROTOTYPES // len(counts)))
        # Given the covariance, xDAWN needs no more of the trials than their class means.
        found = XdawnFilters(self.filters or usual, baseline_cov=np.diag(powers / len(y)))
        found.fit(directions @ sums / counts[:, None, None], np.arange(len(counts)))
        # More filters than the signal has dimensions would only repeat them.
        redundant = len(found.filters_) > len(directions)
        self.learnt = {
            "filters": np.ascontiguousarray(
                directions if redundant else found.filters_ @ directions
            ),
            "prototypes": np.ascontiguousarray(found.evokeds_),
        }
        self.classifier.fit(in_chunks(lambda x: self._stacked(x).astype(np.float32), X), y)
        self.learnt.update(self.classifier.state())
        return self

    def predict_proba(self, X: Array) -> Array:
        return in_chunks(
            lambda chunk: self.classifier.predict_proba(self._stacked(chunk)),
            X,
            2 * self.learnt["prototypes"].size,
        )

    def load_state(self, state: State) -> None:
        super().load_state(state)
        self.classifier.load_state(state)

    def _stacked(self, X: Array) -> Array:
        prototypes = self.learnt["prototypes"]
        repeated = np.broadcast_to(prototypes, (len(X), *prototypes.shape))
        return np.concatenate([repeated, self.learnt["filters"] @ centred(X)], axis=1)
