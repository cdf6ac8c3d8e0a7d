"""The sixteen classifiers, on standardised (trials, features) arrays."""

import warnings
from typing import Self

import numpy as np

from eegdl.arrays import Array
from eegdl.models.classical.fitted import ArrayEstimator, ClassWeight, probabilities
from eegdl.models.classical.knn import KNN
from eegdl.models.classical.linear import fit_lda, fit_linear, linear_probabilities
from eegdl.models.classical.svm import SVM
from eegdl.models.wsaiec.trees import Boosting, Forest

MEMBERS = (
    *("lr", "lda", "pc", "sgd", "rc", "svm", "kn", "svm-rbf"),
    *("dt", "rf", "et", "gb", "ab", "mlp", "qda", "nb"),
)
# These split on one feature at a time, so weighting their inputs changes nothing.
TREES = frozenset({"dt", "rf", "et", "gb", "ab"})

QDA_SHRINKAGE, NB_SHRINKAGE = 0.1, 1e-3


def new_member(name: str, seed: int, class_weight: ClassWeight) -> ArrayEstimator:
    match name:
        case "svm" | "svm-rbf":
            return SVM("linear" if name == "svm" else "rbf", class_weight=class_weight)
        case "kn":
            return KNN(class_weight=class_weight)
        case "dt" | "rf" | "et":
            return Forest(name, seed, class_weight)
        case "gb" | "ab":
            return Boosting(name, seed, class_weight)
        case "mlp":
            return _Perceptrons(seed, class_weight)
        case "qda" | "nb":
            return _Gaussians(name == "nb", class_weight)
    return _Linear(name, seed, class_weight)


def fit_member(
    name: str, seed: int, class_weight: ClassWeight, X: Array, y: Array
) -> ArrayEstimator:
    from sklearn import config_context

    # On small folds, checking each tree's parameters costs more than growing it.
    with config_context(skip_parameter_validation=True), warnings.catch_warnings():
        # They are about iteration limits and tiny classes; validation judges the outcome.
        warnings.simplefilter("ignore", UserWarning)
        return new_member(name, seed, class_weight).fit(X, y)


class _Linear(ArrayEstimator):
    """The softmax of the scores stands in where the classifier has no probabilities."""

    def __init__(self, name: str, seed: int, class_weight: ClassWeight) -> None:
        super().__init__(class_weight)
        self.name, self.seed = name, seed

    def fit(self, X: Array, y: Array) -> Self:
        from sklearn import linear_model

        if self.name == "lda":
            self.learnt = fit_lda(X, y, self.priors(y))
            return self
        factory = {
            "lr": linear_model.LogisticRegression,
            "pc": linear_model.Perceptron,
            "sgd": linear_model.SGDClassifier,
            "rc": linear_model.RidgeClassifier,
        }[self.name]
        model = factory(max_iter=1000, random_state=self.seed)
        self.learnt = fit_linear(model, X, y, sample_weight=self.trial_weights(y))
        return self

    def predict_proba(self, X: Array) -> Array:
        return linear_probabilities(self.learnt, X)


class _Perceptrons(ArrayEstimator):
    """One hidden layer of 100 ReLUs."""

    def __init__(self, seed: int, class_weight: ClassWeight) -> None:
        super().__init__(class_weight)
        self.seed = seed

    def fit(self, X: Array, y: Array) -> Self:
        from sklearn.neural_network import MLPClassifier

        model = MLPClassifier(learning_rate_init=0.005, max_iter=60, random_state=self.seed)
        model.fit(X, y, sample_weight=self.trial_weights(y))
        self.learnt = {"weights": list(model.coefs_), "biases": list(model.intercepts_)}
        return self

    def predict_proba(self, X: Array) -> Array:
        weights, biases = self.learnt["weights"], self.learnt["biases"]
        return probabilities((X @ weights[0] + biases[0]).clip(min=0) @ weights[1] + biases[1])


class _Gaussians(ArrayEstimator):
    """A Gaussian for each class: QDA, or naive Bayes if its features are ``independent``.

    Covariances are shrunk towards the identity, so that a class may have fewer trials than
    features, which scikit-learn's QDA refuses.
    """

    def __init__(self, independent: bool, class_weight: ClassWeight) -> None:
        super().__init__(class_weight)
        self.independent = independent

    def fit(self, X: Array, y: Array) -> Self:
        groups = [X[y == label] for label in range(y.max() + 1)]
        self.learnt = {"means": np.stack([group.mean(axis=0) for group in groups])}
        if self.independent:
            spread, shrinkage = np.stack([group.var(axis=0) for group in groups]), NB_SHRINKAGE
        else:
            covariances = [np.atleast_2d(np.cov(group.T, bias=True)) for group in groups]
            spread, self.learnt["rotations"] = np.linalg.eigh(covariances)
            shrinkage = QDA_SHRINKAGE
        variances = (1 - shrinkage) * spread + shrinkage
        self.learnt["variances"] = variances
        self.learnt["offsets"] = np.log(self.priors(y)) - np.log(variances).sum(axis=1) / 2
        return self

    def predict_proba(self, X: Array) -> Array:
        deviations = X - self.learnt["means"][:, None]
        if not self.independent:
            deviations = deviations @ self.learnt["rotations"]
        distances = np.sum(deviations**2 / self.learnt["variances"][:, None], axis=2)
        return probabilities(self.learnt["offsets"] - distances.T / 2)
