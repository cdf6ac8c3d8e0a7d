"""SSVEP decoding by canonical correlation (Lin et al. 2006)."""

from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np

from eegdl.arrays import Array, State
from eegdl.errors import InputError, listing
from eegdl.models.estimator import Estimator
from eegdl.transforms.cca import canonical_correlations, check_stimuli, reference_basis
from eegdl.transforms.features.numerics import divide, in_chunks


class CCA(Estimator):
    """Picks the stimulus whose sinusoids correlate best with a mix of the channels.

    Nothing is trained. A class's probability is its share of the squared correlations.
    """

    def __init__(
        self,
        n_chans: int,
        n_times: int,
        sfreq: float,
        classes: Sequence[str],
        frequencies: Mapping[str, float],
        harmonics: int = 2,
    ) -> None:
        _check_every_class_flickers(type(self).__name__.lower(), classes, frequencies)
        stimuli = {name: frequencies[name] for name in classes}
        check_stimuli(stimuli, harmonics, sfreq, n_chans, n_times)
        self.stimuli = np.array(list(stimuli.values()), dtype=float)
        self.references = reference_basis(self.stimuli, harmonics, sfreq, n_times)

    def fit(self, X: Array, y: Array) -> Self:
        return self

    def scores(self, X: Array) -> Array:
        """(trials, classes) evidence, never negative."""
        return canonical_correlations(X, self.references) ** 2

    def predict_proba(self, X: Array) -> Array:
        scores = in_chunks(self.scores, X)
        total = scores.sum(axis=1, keepdims=True)
        return np.where(total > 0, divide(scores, total), 1 / len(self.stimuli))

    def state(self) -> State:
        return {}

    def load_state(self, state: State) -> None:
        pass


def _check_every_class_flickers(
    model: str, classes: Sequence[str], frequencies: Mapping[str, float]
) -> None:
    missing = [name for name in classes if name not in frequencies]
    if not missing:
        return
    known = [name for name in classes if name in frequencies]
    remedy = "Give the flicker frequency of each class, in Hz, in data.frequencies."
    if known:
        remedy = (
            f"Keep only {listing(known)} in data.classes, add what is missing to data.frequencies, "
            "or use a model that is trained, such as vaf."
        )
    raise InputError(
        f"{model} compares trials with flicker frequencies, so it cannot predict a class that has "
        f"no frequency: {listing(map(repr, missing))}. {remedy}"
    )
