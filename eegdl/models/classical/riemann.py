"""Logistic regression in the tangent space of covariance matrices (Barachant et al. 2012)."""

import warnings
from typing import Self

import numpy as np

from eegdl.arguments import check_positive
from eegdl.arrays import Array
from eegdl.errors import InputError
from eegdl.models.classical.fitted import ArrayEstimator, ClassWeight
from eegdl.models.classical.linear import fit_linear, linear_probabilities
from eegdl.transforms.features.covariance import oas_covariances
from eegdl.transforms.features.numerics import in_chunks


class Riemann(ArrayEstimator):
    """Classifies ``log(M^-½ S M^-½)``. Takes signals.

    S is a trial's OAS covariance and M the Riemannian mean over the training trials. ``C`` is the
    inverse strength of the L2 penalty.
    """

    def __init__(self, C: float = 1.0, class_weight: ClassWeight = None) -> None:
        super().__init__(class_weight)
        check_positive("C", C)
        self.C = C

    def fit(self, X: Array, y: Array) -> Self:
        from pyriemann.geometry.base import invsqrtm
        from pyriemann.geometry.mean import mean_riemann
        from sklearn.linear_model import LogisticRegression

        covariances = in_chunks(oas_covariances, X)
        live = covariances.any(axis=(1, 2))
        if not live.any():
            raise InputError("Every training trial is flat, so there is no covariance to learn.")
        with warnings.catch_warnings():
            # Any point near the mean serves as the reference.
            warnings.filterwarnings("ignore", "Convergence not reached")
            whitening = np.ascontiguousarray(invsqrtm(mean_riemann(covariances[live], tol=1e-5)))
        vectors = in_chunks(lambda chunk: _tangent_vectors(chunk, whitening), covariances)
        model = LogisticRegression(C=self.C, class_weight=self.class_weight, max_iter=1000)
        self.learnt = {"whitening": whitening, **fit_linear(model, vectors, y)}
        return self

    def predict_proba(self, X: Array) -> Array:
        def of_chunk(chunk: Array) -> Array:
            vectors = _tangent_vectors(oas_covariances(chunk), self.learnt["whitening"])
            return linear_probabilities(self.learnt, vectors)

        return in_chunks(of_chunk, X)


def _tangent_vectors(covariances: Array, whitening: Array) -> Array:
    """Upper triangles of the matrix logs, scaled to keep their norm. A flat trial gives 0."""
    values, vectors = np.linalg.eigh(whitening @ covariances @ whitening)
    logs = vectors * np.log(np.where(values > 0, values, 1))[:, None, :] @ vectors.mT
    rows, columns = np.triu_indices(len(whitening))
    return logs[:, rows, columns] * np.where(rows == columns, 1, np.sqrt(2))
