"""One-vs-one ensembles: unweighted, DRCW-OVO (Galar et al. 2015) and NEWAXOVO (Alfeo et al.)."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional as F

from eegdl.arguments import check_counts
from eegdl.models.pairs import PairNetworks

_TINY = 1e-7
# Beyond any cosine distance.
_FAR = 4.0


class OneVsOne(nn.Module):
    """Sums the pair classifiers' probabilities into a membership score for each class.

    ``MS(i) = sum_j weight(i, j) * P_ij(i)``, with all weights 1 here. The logits are
    ``log MS``, so the probability of the true class is the competence reinforcement.

    The training inputs are kept with the weights: they are the neighbours that the weighted
    variants consult, and the ends of a counterfactual search.
    """

    has_gradients = False
    memory: Tensor
    memory_labels: Tensor

    def __init__(
        self,
        n_chans: int,
        n_times: int,
        n_outputs: int,
        hidden: int | Sequence[int] = (64, 32),
        activation: str = "relu",
        k: int = 3,
    ) -> None:
        super().__init__()
        check_counts(k=k)
        self.n_outputs, self.k = n_outputs, k
        self.networks = PairNetworks(n_chans * n_times, n_outputs, hidden, activation)
        self.register_buffer("memory", torch.zeros(0, n_chans * n_times))
        self.register_buffer("memory_labels", torch.zeros(0, dtype=torch.long))

    def before_fit(self, X: Tensor, y: Tensor) -> None:
        self.memory = X.flatten(1).to(self.memory, copy=True)
        self.memory_labels = y.to(self.memory_labels, copy=True)

    def loss(self, x: Tensor, y: Tensor, class_weights: Tensor | None) -> Tensor:
        targets, weights = self.networks.targets(y, class_weights)
        return F.binary_cross_entropy_with_logits(
            self.networks(x), targets, weights, reduction="sum"
        )

    def forward(self, x: Tensor) -> Tensor:
        second = self.networks(x).float().sigmoid()
        votes = torch.stack([1 - second, second], dim=2)
        if len(self.memory):
            votes = votes * self.vote_weights(x)
        return (self._by_class(votes.flatten(1), self.networks.pairs.flatten()) + _TINY).log()

    def _is_class(self, labels: Tensor) -> Tensor:
        return labels[..., None] == torch.arange(self.n_outputs, device=labels.device)

    def _by_class(self, values: Tensor, labels: Tensor) -> Tensor:
        """(batch, n) values summed by their label. ONNX would lose an index that repeats."""
        return (values[:, None] @ self._is_class(labels).to(values.dtype))[:, 0]

    def vote_weights(self, x: Tensor) -> Tensor | float:
        """The weight of each pair's vote for its first and its second class: (batch, pairs, 2)."""
        return 1.0

    def distances(self, x: Tensor) -> Tensor:
        """Cosine distance from each input to each training input."""
        similarity = F.normalize(x.flatten(1)) @ F.normalize(self.memory).T
        return (1 - similarity.float()).clamp(min=_TINY)

    def _load_from_state_dict(
        self, state_dict: dict[str, Any], prefix: str, *args: Any, **kwargs: Any
    ) -> None:
        # How many inputs are remembered is known only from the stored state.
        for name in ("memory", "memory_labels"):
            if prefix + name in state_dict:
                setattr(self, name, getattr(self, name).new_empty(state_dict[prefix + name].shape))
        super()._load_from_state_dict(state_dict, prefix, *args, **kwargs)


class DrcwOvo(OneVsOne):
    """Pair ``(i, j)`` votes for ``i`` with weight ``d_j^2 / (d_i^2 + d_j^2)``.

    ``d_i`` is the mean distance to the ``k`` nearest training inputs of class ``i``.
    """

    def vote_weights(self, x: Tensor) -> Tensor:
        distances, k = self.distances(x), min(self.k, len(self.memory))
        nearest = []
        for is_own in self._is_class(self.memory_labels).unbind(1):
            # Masked and not picked, so that no shape depends on the labels, as export requires.
            found = distances.masked_fill(~is_own, _FAR).topk(k, largest=False).values
            nearest.append((found * (found < _FAR)).sum(1) / (found < _FAR).sum(1))
        squared = torch.stack(nearest, dim=1).square()[:, self.networks.pairs]
        return squared.flip(2) / squared.sum(2, keepdim=True)


class Newaxovo(OneVsOne):
    """Pair ``(i, j)`` has weight ``(P(i) + P(j)) / 2`` under a distance-weighted kNN."""

    def vote_weights(self, x: Tensor) -> Tensor:
        distances, index = self.distances(x).topk(min(self.k, len(self.memory)), largest=False)
        shares = F.normalize(1 / distances, p=1)
        neighbourhood = self._by_class(shares, self.memory_labels[index])
        return neighbourhood[:, self.networks.pairs].mean(2, keepdim=True)
