"""Synthetic training trials for rare classes, by imbalanced-learn."""

import inspect
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from eegdl.arguments import check_count, construct
from eegdl.arrays import Array
from eegdl.errors import InputError, check_choice

_SAMPLERS = {
    "smote": "SMOTE",
    "borderline-smote": "BorderlineSMOTE",
    "adasyn": "ADASYN",
    "svm-smote": "SVMSMOTE",
    "kmeans-smote": "KMeansSMOTE",
}
OVERSAMPLERS = tuple(_SAMPLERS)


def oversample(
    X: Array,
    y: Array,
    method: str,
    *,
    seed: int,
    args: Mapping[str, Any] | None = None,
    classes: Sequence[str] | None = None,
) -> tuple[Array, Array, list[str]]:
    """Fill every class of the training trials (trials, rows, columns) up to the largest.

    Returns the original trials in their order followed by the synthetic ones, the labels, and
    notes for the user. ``args`` go to imbalanced-learn's sampler; ``classes`` names the classes
    in the notes. What ``method`` cannot make is made by plain SMOTE.
    """
    check_choice("oversampling method", method, OVERSAMPLERS)
    args = dict(args or {})
    check_arguments(method, args)
    labels, counts = np.unique(y, return_counts=True)
    flat = X.reshape(len(X), -1).astype(np.float64)
    # KMeansSMOTE raises distances to a high power, which would underflow in volts.
    scale = flat.std() or 1.0
    flat /= scale

    trials, targets, notes = [X], [y], []
    for label, count in zip(labels, counts, strict=True):
        missing = counts.max() - count
        if not missing:
            continue
        name = repr(classes[label]) if classes else label
        if count == 1:
            made = flat[y == label].repeat(missing, axis=0)
            notes.append(f"Class {name} has one training trial, which {method} can only repeat.")
        else:
            made = _synthesise(method, args, flat, y, label, missing, seed)
        if len(made) < missing:
            notes.append(
                f"{method} found too few places for new trials of class {name}, "
                "so plain SMOTE made the rest."
            )
            plain = {"k_neighbors": args.get("k_neighbors", args.get("n_neighbors", 5))}
            rest = _synthesise("smote", plain, flat, y, label, missing - len(made), seed)
            made = np.vstack([made, rest])
        trials.append((made * scale).reshape(missing, *X.shape[1:]).astype(X.dtype))
        targets.append(np.full(missing, label, dtype=y.dtype))
    return np.concatenate(trials), np.concatenate(targets), notes


def _sampler_class(method: str) -> Any:
    from imblearn import over_sampling

    return getattr(over_sampling, _SAMPLERS[method])


def check_arguments(method: str, args: dict[str, Any]) -> None:
    """Find bad arguments now, so that they are not mistaken for a fold that is too small."""
    what = f"oversampler {method!r}"
    ours = {"sampling_strategy": "auto", "random_state": 0}
    sampler = construct(_sampler_class(method), what, ours, args)
    for name in args.keys() & {"k_neighbors", "n_neighbors", "m_neighbors"}:
        check_count(name, args[name])
    try:
        sampler._validate_params()
    except ValueError as error:
        raise InputError(f"Cannot build {what}: {error}") from error


def _synthesise(
    method: str, args: dict[str, Any], X: Array, y: Array, label: int, wanted: int, seed: int
) -> Array:
    """Up to ``wanted`` new rows of one class; none if the sampler finds no place for them."""
    factory, count = _sampler_class(method), int(np.sum(y == label))
    parameters = inspect.signature(factory).parameters
    limits = {"k_neighbors": count - 1, "n_neighbors": count - 1, "m_neighbors": len(y) - 1}
    settings = args | {
        name: min(args.get(name, parameters[name].default), limit)
        for name, limit in limits.items()
        if name in parameters
    }
    sampler = factory(sampling_strategy={label: count + wanted}, random_state=seed, **settings)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            made = sampler.fit_resample(X, y)[0][len(X) :]
    except (RuntimeError, ValueError):
        if method == "smote":
            raise
        return X[:0]
    # Rounding can make a few too many.
    return made[np.sort(np.random.default_rng(seed).permutation(len(made))[:wanted])]
