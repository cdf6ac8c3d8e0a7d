"""Noticing that a user's registered network is no longer the one that was trained.

A checkpoint holds no code. So it holds the network's answers to a little noise instead.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from torch import nn

from eegdl.arrays import Array
from eegdl.errors import InputError
from eegdl.models import registry
from eegdl.training.inference import probabilities
from eegdl.training.process_state import seeded
from eegdl.training.settings import TrainingPlan
from eegdl.transforms.reference import Reference

Probe = dict[str, Array]
_TRIALS, _TOLERANCE = 2, 1e-3
_ADVICE = "Register it as it was in training, or train again."


def probe_of(plan: TrainingPlan, network: nn.Module, reference: Reference) -> Probe | None:
    """None for eegdl's own models, and for a network whose answers are random."""
    if plan.model.name not in registry.registered_by_user():
        return None
    X = reference.draw(_TRIALS, 0)
    with seeded(0):
        first, second = (probabilities(network, X) for _ in range(2))
    return {"X": X, "probabilities": first} if np.array_equal(first, second) else None


def describe_edits(plan: TrainingPlan, network: nn.Module, probe: Probe | None) -> list[str]:
    if probe is None:
        return []
    if np.allclose(probabilities(network, probe["X"]), probe["probabilities"], atol=_TOLERANCE):
        return []
    return [
        f"The network registered as {plan.model.name!r} has changed: it takes the checkpoint's "
        f"weights, but gives other answers with them. {_ADVICE}"
    ]


def load_weights(plan: TrainingPlan, network: nn.Module, weights: Mapping[str, Any]) -> None:
    try:
        network.load_state_dict(weights)
    except RuntimeError as error:
        if plan.model.name not in registry.registered_by_user():
            raise
        raise InputError(
            f"The network registered as {plan.model.name!r} has changed, and the checkpoint's "
            f"weights no longer fit it. {_ADVICE} {' '.join(str(error).split())[:300]}"
        ) from error
