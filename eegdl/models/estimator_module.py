"""A classical decoder behind a network's interface, so that one code path serves both."""

import numpy as np
import torch
from torch import Tensor, nn

from eegdl.models.estimator import Estimator

# A kNN's probabilities are exactly 0, and its logits must be finite.
_IN_PLACE_OF_ZERO = 1e-9


class EstimatorModule(nn.Module):
    """Maps inputs to the logarithm of the estimator's probabilities. It has no gradient."""

    has_gradients = False

    def __init__(self, estimator: Estimator) -> None:
        super().__init__()
        self.estimator = estimator

    def forward(self, x: Tensor) -> Tensor:
        probabilities = self.estimator.predict_proba(x.detach().cpu().numpy())
        floor = np.where(probabilities > 0, probabilities, 1).min(axis=1, keepdims=True)
        floor = np.minimum(floor, _IN_PLACE_OF_ZERO)
        return torch.as_tensor(np.log(np.maximum(probabilities, floor))).to(x)
