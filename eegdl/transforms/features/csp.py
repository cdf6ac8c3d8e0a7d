"""Common spatial patterns."""

import warnings
from collections.abc import Sequence
from typing import Self

import numpy as np

from eegdl.arrays import Array, State
from eegdl.data.axes import Axes
from eegdl.errors import InputError
from eegdl.transforms.checks import check_count
from eegdl.transforms.features.base import Features
from eegdl.transforms.features.covariance import oas_covariances
from eegdl.transforms.features.numerics import POWER_RESOLUTION, as_float32, in_chunks

_RIDGE = 1e-10
_ALIKE = 1e-6


class CSP(Features):
    """Log variance along the spatial filters that best separate classes: (trials, components, 1).

    ``components`` defaults to two a class and at least six, as far as the channels allow.
    """

    filters: Array

    def __init__(
        self, ch_names: Sequence[str], n_outputs: int, components: int | None = None
    ) -> None:
        self.components = count_components(components, len(ch_names), n_outputs)
        rows = tuple(f"CSP{number + 1}" for number in range(self.components))
        self.axes = Axes(rows, ("log variance",), "component", "feature")

    def fit(self, X: Array, y: Array) -> Self:
        self.filters = fit_filters(in_chunks(oas_covariances, X), y, self.components)
        return self

    def transform(self, X: Array) -> Array:
        return as_float32(csp_features(X, self.filters)[..., None])

    def state(self) -> State:
        return {"filters": self.filters}

    def load_state(self, state: State) -> None:
        self.filters = state["filters"]


def count_components(components: int | None, n_chans: int, n_classes: int) -> int:
    if components is None:
        return min(n_chans, max(6, 2 * n_classes))
    check_count("components", components)
    if components > n_chans:
        raise InputError(
            f"components is {components}, but {n_chans} channels give at most {n_chans}."
        )
    return components


def fit_filters(covariances: Array, y: Array, components: int) -> Array:
    """(components, channels) filters, best first, whose outputs have a mean variance of 1.

    Two classes are solved exactly. More are diagonalised jointly, and the filters are ranked by
    their mutual information with the class (Grosse-Wentrup and Buss 2008).
    """
    means = np.stack([covariances[y == label].mean(axis=0) for label in np.unique(y)])
    scale = np.trace(means.mean(axis=0)) / means.shape[-1]
    if scale == 0:
        raise InputError("Every training trial is flat, so no spatial filter can be fitted.")
    # The ridge keeps a class of flat trials solvable.
    means = means / scale + _RIDGE * np.eye(means.shape[-1])
    pooled = means.mean(axis=0)

    # Directions that hold nothing but shrinkage (flat or repeated channels) look alike in every
    # class, and joint diagonalisation divides by their difference. They are set aside.
    variances, directions = np.linalg.eigh(pooled)
    spare = variances < variances[0] * (1 + _ALIKE)
    spare[0] = False
    basis = directions[:, ~spare]
    solved = _solve(basis.T @ means @ basis) @ basis.T
    filters = np.vstack([solved, directions[:, spare].T])[:components]
    return filters / np.sqrt(scale * np.sum(filters @ pooled * filters, axis=1, keepdims=True))


def _solve(means: Array) -> Array:
    """All filters of (classes, n, n) mean covariances, best first."""
    from pyriemann.spatialfilters import CSP as Solver

    if means.shape[-1] == 1:
        return np.ones((1, 1))
    # The solver starts from a general eigendecomposition of the first class, which can turn
    # complex unless that matrix is exactly diagonal.
    variances, rotation = np.linalg.eigh(means[0])
    means = rotation.T @ means @ rotation
    means[0] = np.diag(variances)
    solver = Solver(nfilter=means.shape[-1], ajd_method="uwedge")
    with warnings.catch_warnings():
        # Noise directions have no joint diagonaliser to converge to, and are ranked last anyway.
        warnings.filterwarnings("ignore", "Convergence not reached")
        return solver.fit(means, np.arange(len(means))).filters_ @ rotation.T


def log_variances(covariances: Array, filters: Array) -> Array:
    """``log(w C wᵀ)`` for each filter w: (trials, components)."""
    return np.log(np.sum(filters @ covariances * filters, axis=-1).clip(min=POWER_RESOLUTION))


def csp_features(X: Array, filters: Array) -> Array:
    """``log_variances`` of (trials, channels, times) signals."""
    return in_chunks(lambda chunk: log_variances(oas_covariances(chunk), filters), X)
