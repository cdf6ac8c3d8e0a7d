"""A model as explanations see it: a frozen copy, split after its affine front end."""

import copy
from collections.abc import Iterator

import torch
from torch import Tensor, nn

from eegdl.explain.components import Components
from eegdl.models.estimator_module import EstimatorModule
from eegdl.models.wrappers import affine_split

# Batches are sized to stay in the processor's cache, which also bounds memory.
_BATCH_VALUES = 2**20
_LARGEST_BATCH = 256
_MOST_STORED_VALUES = 2**25
# A network that cannot be split is assumed to hold this many values for each of its input.
_ASSUMED_WIDTH = 8
# From this many values a term, its arithmetic outweighs a call for each row.
_WIDE = 2**14


class Margin(nn.Module):
    """Each logit less the mean of the others: for two classes, the log odds.

    A logit alone also holds whatever raises all classes alike, which decides nothing.
    """

    def forward(self, logits: Tensor) -> Tensor:
        n_classes = logits.shape[1]
        return (logits - logits.mean(1, keepdim=True)) * (n_classes / (n_classes - 1))


def _allow_recurrent_gradients(network: nn.Module) -> None:
    """cuDNN has no backward pass for an RNN in evaluation mode.

    Without dropout, training mode computes the same, and keeps cuDNN's speed. A hook sets it,
    since ``eval()`` is called again on copies.
    """
    for layer in network.modules():
        if isinstance(layer, nn.RNNBase):
            layer.dropout = 0.0
            layer.register_forward_pre_hook(_train_for_gradients)


def _train_for_gradients(layer: nn.RNNBase, inputs: object) -> None:
    layer.training = torch.is_grad_enabled()
    # A copy's weights no longer lie in the one block that cuDNN wants.
    layer.flatten_parameters()


class FrozenModel:
    """``tail(front(x))`` is the network in evaluation mode, and ``front`` is affine."""

    def __init__(self, network: nn.Module, example: Tensor) -> None:
        if not isinstance(network, EstimatorModule):
            network = copy.deepcopy(network).eval().requires_grad_(False)
            _allow_recurrent_gradients(network)
        self.network = network
        split = affine_split(network)
        self.is_split = split is not None
        self.front, self.tail = split or (nn.Identity(), network)
        self.zero = torch.zeros_like(example[:1])
        with torch.no_grad():
            self.hidden_size = self.front(self.zero).numel()
        self.limit_batch(self.hidden_size)

    def limit_batch(self, n_values: int) -> None:
        """Size batches for a tail that reads ``n_values`` for each input."""
        size = n_values * (1 if self.is_split else _ASSUMED_WIDTH)
        self.batch_size = min(max(_BATCH_VALUES // size, 1), _LARGEST_BATCH)

    def batches(self, count: int) -> Iterator[slice]:
        return (slice(start, start + self.batch_size) for start in range(0, count, self.batch_size))

    @torch.no_grad()
    def logits(self, x: Tensor) -> Tensor:
        return torch.cat([self.tail(self.front(x[rows])) for rows in self.batches(len(x))])

    @torch.no_grad()
    def masked_logits(
        self, x: Tensor, components: Components, weights: Tensor, replacement: Tensor
    ) -> Tensor:
        """Logits of one trial for each row of weights: 1 keeps a part and 0 replaces it."""
        difference, n_parts = x - replacement, len(components)
        worthwhile = len(weights) > n_parts and n_parts * self.hidden_size <= _MOST_STORED_VALUES
        if not (self.is_split and worthwhile):
            inputs = (
                components.keep(difference, weights[rows]) + replacement
                for rows in self.batches(len(weights))
            )
            return torch.cat([self.tail(self.front(batch)) for batch in inputs])
        # Through an affine map the parts still add up, so each passes the front end only once.
        rest, origin = self.front(torch.stack([replacement, self.zero[0]]))
        terms = x.new_empty(n_parts + 1, *origin.shape)
        terms[-1] = rest
        one_each = torch.eye(n_parts, dtype=x.dtype, device=x.device)
        for rows in self.batches(n_parts):
            hidden = self.front(components.keep(difference, one_each[rows]))
            torch.sub(hidden, origin, out=terms[:-1][rows])
        weights = nn.functional.pad(weights, (0, 1), value=1)
        if x.device.type == "cpu":
            hiddens = _running_sums(weights, terms.flatten(1), self.batch_size)
        else:
            hiddens = (block @ terms.flatten(1) for block in weights.split(self.batch_size))
        return torch.cat([self.tail(hidden.unflatten(1, origin.shape)) for hidden in hiddens])


def _running_sums(weights: Tensor, terms: Tensor, batch_size: int) -> Iterator[Tensor]:
    """``weights @ terms`` in batches. Along a curve, a row is the one before it and one term."""
    changes = weights.diff(dim=0, prepend=weights[:1] + 1)
    n_changed, part = (changes != 0).sum(1).tolist(), changes.abs().argmax(1).tolist()
    if terms.shape[1] < _WIDE or n_changed.count(1) < len(weights) / 2:
        # Each product reads all the terms, so it makes several batches at once.
        for block in weights.split(4 * batch_size):
            yield from (block @ terms).split(batch_size)
        return
    amounts, last = changes.sum(1).tolist(), None
    for start in range(0, len(weights), batch_size):
        batch = terms.new_empty(min(batch_size, len(weights) - start), terms.shape[1])
        for row, out in enumerate(batch, start):
            if last is not None and n_changed[row] == 1:
                last = torch.add(last, terms[part[row]], alpha=amounts[row], out=out)
            else:
                last = torch.mv(terms.T, weights[row], out=out)
        yield batch
