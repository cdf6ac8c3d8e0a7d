"""The meta-classifier's inputs, and the search for the sharpness of their weights."""

from collections.abc import Sequence

import numpy as np

from eegdl.arrays import Array
from eegdl.models.classical.fitted import ClassWeight
from eegdl.models.wsaiec.members import TREES, fit_member
from eegdl.models.wsaiec.ranking import dynamic_weights
from eegdl.models.wsaiec.validation import Validation, time_series_splits

# From nearly equal weights to a factor of 12 for five points of accuracy.
ALPHA_RANGE = (0.1, 50.0)
_UNTUNED_ALPHA = 1.0
_TRIALS, _RANDOM_TRIALS, _FOLDS = 16, 6, 3
_TIE_BREAK = 1e-3


def stack(predictions: Sequence[Array], weights: Array) -> Array:
    """Equation 10: each member's (trials, classes) probabilities times its weight, side by side.

    The weights are scaled to a mean of 1, or a larger ensemble would be regularised harder.
    """
    return np.hstack([len(weights) * w * p for w, p in zip(weights, predictions, strict=True)])


def tune_alpha(
    validation: Validation, members: Sequence[str], meta: str, seed: int, class_weight: ClassWeight
) -> float:
    """The alpha under which ``meta`` best predicts later held-out trials from earlier ones."""
    y = validation.labels
    splits = time_series_splits(y, _FOLDS)
    accuracies = np.array([validation.accuracy(member) for member in members])
    if not splits or meta in TREES or np.ptp(accuracies) == 0:
        return _UNTUNED_ALPHA

    import optuna

    predictions = [validation.predictions[member] for member in members]
    later = np.concatenate([held for _, held in splits])

    def score(trial: optuna.Trial) -> float:
        alpha = trial.suggest_float("alpha", *ALPHA_RANGE, log=True)
        inputs = stack(predictions, dynamic_weights(accuracies, alpha))
        found = np.concatenate(
            [
                fit_member(meta, seed, class_weight, inputs[past], y[past]).predict_proba(
                    inputs[held]
                )
                for past, held in splits
            ]
        )
        # Accuracy moves in steps, so confidence in the true class decides between equal ones.
        merit = (found.argmax(axis=1) == y[later]) + _TIE_BREAK * found[range(len(later)), y[later]]
        return float(np.average(merit, weights=validation.weights[later]))

    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        sampler = optuna.samplers.TPESampler(n_startup_trials=_RANDOM_TRIALS, seed=seed)
        study = optuna.create_study(direction="maximize", sampler=sampler)
        study.optimize(score, n_trials=_TRIALS)
    finally:
        optuna.logging.set_verbosity(verbosity)
    return float(study.best_params["alpha"])
