"""Common spatial patterns, then linear discriminant analysis."""

from typing import Self

from eegdl.arrays import Array
from eegdl.models.classical.fitted import ArrayEstimator, ClassWeight
from eegdl.models.classical.linear import fit_lda, linear_probabilities
from eegdl.transforms.features.covariance import oas_covariances
from eegdl.transforms.features.csp import count_components, csp_features, fit_filters, log_variances
from eegdl.transforms.features.numerics import in_chunks


class CspLda(ArrayEstimator):
    """Shrinkage LDA on the log variance of ``components`` spatial filters. Takes signals."""

    def __init__(
        self,
        n_chans: int,
        n_outputs: int,
        components: int | None = None,
        class_weight: ClassWeight = None,
    ) -> None:
        super().__init__(class_weight)
        self.components = count_components(components, n_chans, n_outputs)

    def fit(self, X: Array, y: Array) -> Self:
        covariances = in_chunks(oas_covariances, X)
        filters = fit_filters(covariances, y, self.components)
        lda = fit_lda(log_variances(covariances, filters), y, self.priors(y))
        self.learnt = {"filters": filters, **lda}
        return self

    def predict_proba(self, X: Array) -> Array:
        return linear_probabilities(self.learnt, csp_features(X, self.learnt["filters"]))
