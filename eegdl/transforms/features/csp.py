"""Common spatial patterns."""

import warnings
from collections.abc import Sequence
from typing import Self

import numpy as np
from scipy import linalg

from eegdl.arguments import check_count
from eegdl.arrays import Array, State
from eegdl.data.axes import Axes
from eegdl.errors import InputError
from eegdl.transforms.features.base import Features
from eegdl.transforms.features.covariance import oas_covariances
from eegdl.transforms.features.numerics import POWER_RESOLUTION, as_float32, divide, in_chunks

_RIDGE = 1e-10
_ALIKE = 1e-6
_ITERATIONS = 30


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

    Two classes are solved exactly, and the filters ranked by their ratio of variances. More are
    diagonalised jointly, and ranked by the share of a filter's log variance that class explains.
    """
    classes = np.unique(y)
    means = np.stack([covariances[y == label].mean(axis=0) for label in classes])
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
    filters = _diagonalise(basis.T @ means @ basis) @ basis.T
    filters = np.vstack([filters, directions[:, spare].T])
    filters /= np.sqrt(scale * np.sum(filters @ pooled * filters, axis=1, keepdims=True))

    if len(means) == 2:
        merit = np.abs(np.sum(filters @ (means[0] - means[1]) * filters, axis=1))
    else:
        # The usual approximation of mutual information turns negative for strong sources.
        features = in_chunks(lambda chunk: log_variances(chunk, filters), covariances)
        class_means = np.stack([features[y == label].mean(axis=0) for label in classes])
        merit = divide(class_means[np.searchsorted(classes, y)].var(axis=0), features.var(axis=0))
    return np.ascontiguousarray(filters[np.argsort(-merit, kind="stable")[:components]])


def _diagonalise(means: Array) -> Array:
    """Rows that make all the (classes, n, n) matrices as nearly diagonal as can be."""
    pooled = means.mean(axis=0)
    exact_for_two = linalg.eigh(means[0], pooled)[1].T
    if len(means) == 2:
        return exact_for_two

    from pyriemann.geometry.ajd import uwedge

    with warnings.catch_warnings(), np.errstate(divide="raise", invalid="raise", over="raise"):
        # Noise directions have no joint diagonaliser to converge to, and are ranked last anyway.
        warnings.filterwarnings("ignore", "Convergence not reached")
        try:
            # The first matrix sets the scale of the rows.
            matrices = np.stack([pooled, *means])
            return uwedge(matrices, init=exact_for_two, n_iter_max=_ITERATIONS)[0]
        except (FloatingPointError, np.linalg.LinAlgError):
            # It breaks down when two directions have the same variance in every class.
            return exact_for_two


def log_variances(covariances: Array, filters: Array) -> Array:
    """``log(w C wᵀ)`` for each filter w: (trials, components)."""
    return np.log(np.sum(filters @ covariances * filters, axis=-1).clip(min=POWER_RESOLUTION))


def csp_features(X: Array, filters: Array) -> Array:
    """``log_variances`` of (trials, channels, times) signals."""
    return in_chunks(lambda chunk: log_variances(oas_covariances(chunk), filters), X)
