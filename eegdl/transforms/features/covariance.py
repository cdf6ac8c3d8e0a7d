"""Shrunk spatial covariances, for many trials at once."""

import numpy as np

from eegdl.arrays import Array
from eegdl.transforms.features.numerics import centred, divide


def oas_covariances(X: Array) -> Array:
    """Oracle approximating shrinkage: (trials, channels, times) to (trials, channels, channels).

    ``(1 - s) S + s μ I`` with ``μ = tr(S) / channels``, as ``sklearn.covariance.oas`` gives for
    one trial. It has full rank unless every channel is flat.
    """
    n_chans, n_times = X.shape[1:]
    signals = centred(X)
    sample = signals @ signals.mT / n_times
    mu = np.trace(sample, axis1=1, axis2=2)[:, None, None] / n_chans
    spread = np.mean(divide(sample, mu) ** 2, axis=(1, 2), keepdims=True)
    shrinkage = (spread + 1) / np.maximum((n_times + 1) * (spread - 1 / n_chans), spread + 1)
    return (1 - shrinkage) * sample + shrinkage * mu * np.eye(n_chans)
