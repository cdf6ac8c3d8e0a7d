"""k nearest neighbours."""

from typing import Literal, Self

import numpy as np

from eegdl.arguments import check_count, check_positive
from eegdl.arrays import Array
from eegdl.errors import InputError, check_choice
from eegdl.models.classical.fitted import ArrayEstimator, ClassWeight, flat
from eegdl.transforms.features.numerics import divide

_DISTANCES = ("euclidean", "manhattan", "chebyshev", "cosine", "minkowski")
_EXPONENTS = {"equal": 0, "inverse": 1, "squared-inverse": 2}
_TIE_BREAK = 1e-9


class KNN(ArrayEstimator):
    """The ``k`` nearest training trials vote, each with weight 1, ``1/d`` or ``1/d²``.

    ``p`` is the order of the Minkowski distance. A tie goes to the class of the nearer neighbour.
    The state holds the training features.
    """

    def __init__(
        self,
        k: int = 5,
        distance: Literal["euclidean", "manhattan", "chebyshev", "cosine", "minkowski"] = (
            "euclidean"
        ),
        weights: Literal["equal", "inverse", "squared-inverse"] = "equal",
        p: float = 3.0,
        class_weight: ClassWeight = None,
    ) -> None:
        super().__init__(class_weight)
        check_count("k", k)
        check_choice("distance", distance, _DISTANCES)
        check_choice("weights", weights, _EXPONENTS)
        check_positive("p", p)
        if p < 1:
            raise InputError(f"p must be at least 1 to give a distance, not {p!r}.")
        self.k, self.distance, self.weights, self.p = k, distance, weights, p

    def fit(self, X: Array, y: Array) -> Self:
        self.learnt = {"features": np.array(X), "labels": np.array(y, dtype=np.int64)}
        return self

    def predict_proba(self, X: Array) -> Array:
        from sklearn.neighbors import NearestNeighbors

        labels = self.learnt["labels"]
        one_hot = np.eye(labels.max() + 1)
        if not len(X):
            return one_hot[:0]
        k = min(self.k, len(labels))
        search = NearestNeighbors(n_neighbors=k, algorithm="brute", metric=self.distance, p=self.p)
        distances, nearest = search.fit(flat(self.learnt["features"])).kneighbors(flat(X))
        # Relative to the nearest, so that exact matches share the vote instead of dividing by 0.
        closeness = np.where(distances > 0, divide(distances[:, :1], distances), 1)
        votes = closeness ** _EXPONENTS[self.weights] * self.trial_weights(labels)[nearest]
        votes *= 1 + _TIE_BREAK * 0.5 ** np.arange(k)
        totals = np.einsum("tk,tkc->tc", votes, one_hot[labels[nearest]])
        return totals / totals.sum(axis=1, keepdims=True)
