"""Linear classifiers: fitted by scikit-learn, kept as weights and biases."""

import warnings
from typing import Any

import numpy as np

from eegdl.arrays import Array, State
from eegdl.errors import InputError
from eegdl.models.classical.fitted import probabilities


def fit_linear(model: Any, X: Array, y: Array, **fit_args: Any) -> State:
    """Fit a scikit-learn linear classifier to (trials, features)."""
    with warnings.catch_warnings():
        # They are about iteration limits and classes of one trial; the fit is usable either way.
        warnings.simplefilter("ignore", UserWarning)
        model.fit(X, y, **fit_args)
    return {
        "weights": np.ascontiguousarray(np.atleast_2d(model.coef_)),
        "biases": np.atleast_1d(model.intercept_),
    }


def fit_lda(X: Array, y: Array, priors: Array) -> State:
    """Linear discriminant analysis with Ledoit-Wolf shrinkage."""
    from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

    if len(y) <= len(priors):
        raise InputError(
            f"LDA needs more training trials than classes, and has {len(y)} for {len(priors)}."
        )
    model = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto", priors=priors)
    return fit_linear(model, X, y)


def linear_probabilities(learnt: State, X: Array) -> Array:
    return probabilities(X @ learnt["weights"].T + learnt["biases"])
