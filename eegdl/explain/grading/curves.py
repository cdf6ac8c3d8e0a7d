"""Perturbation curves (Samek et al. 2017; Giugliano 2022, 9.2.4).

A curve follows the probability of the explained class while parts are removed, most relevant
first (MoRF) or least relevant first (LeRF). A faithful ranking drops the first quickly and
keeps the second up.
"""

from collections.abc import Mapping
from typing import TypeVar

import numpy as np
import torch
from torch import Tensor

from eegdl.arrays import Array
from eegdl.explain.attribution.model import FrozenModel
from eegdl.explain.components import Components

Key = TypeVar("Key")
RANDOM_ORDERS = 4
_MOST_STEPS = 64


def removal_counts(n_parts: int) -> Array:
    """How many parts are gone at each point of a curve: every count, or 65 evenly spaced."""
    return np.unique(np.linspace(0, n_parts, min(n_parts, _MOST_STEPS) + 1).round().astype(int))


def most_relevant_first(relevance: Array, rng: np.random.Generator) -> Array:
    """Part indices by falling relevance. Ties are shuffled, so the input's order earns nothing."""
    return np.lexsort((rng.random(len(relevance)), -relevance))


def removing(order: Array) -> Array:
    """(points, parts) masks that remove parts in this order."""
    return np.argsort(order)[None] >= removal_counts(len(order))[:, None]


def keeping_alone(order: Array) -> Array:
    """(points, parts) masks that each keep one part, in this order."""
    return np.argsort(order)[None] == removal_counts(len(order))[:-1, None]


def trace(
    model: FrozenModel,
    x: Tensor,
    target: int,
    components: Components,
    masks: Mapping[Key, Array],
    replacement: Tensor,
) -> dict[Key, Array]:
    """For each (repeats, points, parts) stack of masks, a (2, points) curve.

    Its rows are the probability of ``target`` and whether it is predicted, averaged over the
    repeats. A mask that several curves share is evaluated once.
    """
    flat = np.concatenate([each.reshape(-1, len(components)) for each in masks.values()])
    packed = np.ascontiguousarray(np.packbits(flat, axis=1))
    _, first, inverse = np.unique(packed.view(f"V{packed.shape[1]}")[:, 0], True, True)
    # In the order of the curves, where neighbours differ by one part.
    first, inverse = np.sort(first), first.argsort().argsort()[inverse]
    logits = model.masked_logits(x, components, torch.as_tensor(flat[first]).to(x), replacement)
    both = torch.stack([logits.softmax(1)[:, target], (logits.argmax(1) == target).to(logits)])
    scores, curves, start = both.cpu().numpy()[:, inverse], {}, 0
    for key, each in masks.items():
        repeats, points = each.shape[:2]
        curves[key] = (
            scores[:, start : start + repeats * points].reshape(2, repeats, points).mean(1)
        )
        start += repeats * points
    return curves


def aopc(morf: Array) -> Array:
    """Area over the perturbation curve, ``mean_k(C(x) - C(x_k))``, along the last axis."""
    return np.asarray((morf[..., :1] - morf).mean(axis=-1))


def abpc(morf: Array, lerf: Array) -> Array:
    """Area between the curves, LeRF less MoRF, so that larger is better."""
    return np.asarray((lerf - morf).mean(axis=-1))
