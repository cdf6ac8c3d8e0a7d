"""Support vector machine, one against one."""

from itertools import combinations
from typing import Literal, Self

import numpy as np

from eegdl.arguments import check_count, check_positive
from eegdl.arrays import Array
from eegdl.errors import check_choice
from eegdl.models.classical.fitted import ArrayEstimator, ClassWeight, flat, probabilities
from eegdl.transforms.features.numerics import in_chunks

_KERNELS = {"rbf": "rbf", "linear": "linear", "polynomial": "poly"}


class SVM(ArrayEstimator):
    """Kernels ``exp(-gamma |a - b|²)``, ``a·b`` or ``(1 + gamma a·b)^degree``.

    ``gamma`` defaults to 1 / (features * their variance). The probabilities are the softmax of
    each class's worst margin against another, so a class that wins all its duels is the most
    probable, and no trials are spent on calibration. The state holds the support vectors, which
    are training features.
    """

    def __init__(
        self,
        kernel: Literal["rbf", "linear", "polynomial"] = "rbf",
        C: float = 1.0,
        gamma: float | None = None,
        degree: int = 3,
        class_weight: ClassWeight = None,
    ) -> None:
        super().__init__(class_weight)
        check_choice("kernel", kernel, _KERNELS)
        check_positive("C", C)
        if gamma is not None:
            check_positive("gamma", gamma)
        check_count("degree", degree)
        self.kernel, self.C, self.gamma, self.degree = kernel, C, gamma, degree

    def fit(self, X: Array, y: Array) -> Self:
        from sklearn.svm import SVC

        X = flat(X)
        gamma = float(self.gamma or 1 / (X.shape[1] * X.var() or 1))
        model = SVC(
            kernel=_KERNELS[self.kernel], C=self.C, gamma=gamma, degree=self.degree, coef0=1
        )
        model.fit(X, y, sample_weight=self.trial_weights(y))
        # For two classes scikit-learn flips the sign, so that positive means the second.
        sign = -1 if len(model.classes_) == 2 else 1
        self.learnt = {
            "gamma": gamma,
            "vectors": np.ascontiguousarray(model.support_vectors_),
            "counts": model.n_support_.astype(np.int64),
            "coefficients": np.ascontiguousarray(sign * model.dual_coef_),
            "biases": sign * model.intercept_,
        }
        return self

    def predict_proba(self, X: Array) -> Array:
        size = max(len(self.learnt["vectors"]), len(self.learnt["counts"]) ** 2)
        return probabilities(in_chunks(lambda chunk: self._worst_margins(flat(chunk)), X, size))

    def _worst_margins(self, X: Array) -> Array:
        kernel, n_classes = self._kernel(X), len(self.learnt["counts"])
        # In libsvm's layout the vectors are grouped by class, with one row for each opponent.
        groups = np.split(np.arange(kernel.shape[1]), np.cumsum(self.learnt["counts"])[:-1])
        sums = [kernel[:, group] @ self.learnt["coefficients"][:, group].T for group in groups]
        margins = np.full((len(X), n_classes, n_classes), np.inf)
        pairs = combinations(range(n_classes), 2)
        for (i, j), bias in zip(pairs, self.learnt["biases"], strict=True):
            margins[:, i, j] = sums[i][:, j - 1] + sums[j][:, i] + bias
            margins[:, j, i] = -margins[:, i, j]
        return margins.min(axis=2)

    def _kernel(self, X: Array) -> Array:
        vectors, gamma = self.learnt["vectors"], self.learnt["gamma"]
        products = X @ vectors.T
        if self.kernel == "linear":
            return products
        if self.kernel == "polynomial":
            return (1 + gamma * products) ** self.degree
        squared = np.sum(X**2, axis=1)[:, None] + np.sum(vectors**2, axis=1) - 2 * products
        return np.exp(-gamma * squared.clip(min=0))
