"""From trials to the standardised features that the members see."""

from dataclasses import dataclass

import numpy as np

from eegdl.arrays import Array, State
from eegdl.models.classical.fitted import flat
from eegdl.transforms.features.covariance import oas_covariances
from eegdl.transforms.features.csp import fit_filters, log_variances
from eegdl.transforms.features.numerics import divide, in_chunks

# A feature that varies by less than this share of its size is constant but for rounding.
_CONSTANT = 1e-7


@dataclass(frozen=True)
class FrontEnd:
    """CSP with this many ``components``, or with None the features as given; then a z-score.

    It is fitted anew in every validation fold: CSP uses the labels, so filters from all the
    training trials would make every member look better than it is.
    """

    components: int | None

    def prepare(self, X: Array) -> Array:
        """The part of the work that needs no fitting, and so is shared by the folds."""
        return in_chunks(oas_covariances, X) if self.components else flat(X)

    def fit(self, prepared: Array, y: Array) -> State:
        learnt = {"filters": fit_filters(prepared, y, self.components)} if self.components else {}
        features = self._features(learnt, prepared)
        mean, std = features.mean(axis=0), features.std(axis=0)
        return {**learnt, "mean": mean, "std": np.where(std > _CONSTANT * np.abs(mean), std, 0)}

    def apply(self, learnt: State, prepared: Array) -> Array:
        return divide(self._features(learnt, prepared) - learnt["mean"], learnt["std"])

    def _features(self, learnt: State, prepared: Array) -> Array:
        if not self.components:
            return prepared
        return in_chunks(lambda chunk: log_variances(chunk, learnt["filters"]), prepared)
