"""The sums from which decoders of responses locked to the event are fitted."""

import numpy as np

from eegdl.arrays import Array
from eegdl.errors import InputError
from eegdl.transforms.features.numerics import centred

_CHUNK_TRIALS = 64
# Directions this much weaker in power than the strongest hold rounding, as after an average
# reference in float32.
_RANK_TOLERANCE = 1e-10


def class_sums(X: Array, y: Array, n_classes: int, rows: Array) -> tuple[Array, Array]:
    """Over ``rows``, each class's sum of centred trials x, and its sum of ``x xᵀ``."""
    sums = np.zeros((n_classes, *X.shape[1:]))
    products = np.zeros((n_classes, X.shape[1], X.shape[1]))
    for label in range(n_classes):
        own = rows[y[rows] == label]
        for start in range(0, len(own), _CHUNK_TRIALS):
            trials = centred(X[own[start : start + _CHUNK_TRIALS]])
            sums[label] += trials.sum(axis=0)
            products[label] += (trials @ trials.mT).sum(axis=0)
    return sums, products


def live_directions(products: Array) -> tuple[Array, Array]:
    """The powers and orthonormal (rank, channels) directions in which the signal varies."""
    powers, directions = np.linalg.eigh(products)
    live = powers > _RANK_TOLERANCE * powers[-1]
    return powers[live], directions.T[live]


def check_not_flat(products: Array) -> None:
    if not products.any():
        raise InputError("Every training trial is flat, so there is no response to learn.")
