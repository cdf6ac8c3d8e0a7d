"""Starting a network from another's weights."""

import copy
from contextlib import suppress
from dataclasses import replace
from functools import partial

from torch import nn

from eegdl.errors import InputError
from eegdl.models.pairs import PairNetworks
from eegdl.models.wrappers import Ensemble
from eegdl.training.assembly import assemble
from eegdl.training.process_state import seeded
from eegdl.training.settings import TrainingPlan
from eegdl.transforms.pipeline import InputPipeline

_REBUILD = "_with_classes"


def offer_other_classes(network: nn.Module, plan: TrainingPlan, pipeline: InputPipeline) -> None:
    """Lets ``start_from`` find the layers that the classes size, by building with more of them."""
    setattr(network, _REBUILD, partial(_with_classes, plan, pipeline))


def _with_classes(plan: TrainingPlan, pipeline: InputPipeline, member: int, more: int) -> nn.Module:
    pipeline, classes = copy.copy(pipeline), pipeline.layout.classes
    added = tuple(f"{classes[-1]} {i}" for i in range(more))
    pipeline.layout = replace(pipeline.layout, classes=(*classes, *added))
    with seeded(0):
        return assemble(plan.members()[member], pipeline)


def start_from(
    pretrained: nn.Module, same_classes: bool, head_only: bool, network: nn.Module, member: int
) -> None:
    """Load ``pretrained``'s weights. For other classes, the layers that they size stay fresh."""
    source = pretrained.members[member] if isinstance(pretrained, Ensemble) else pretrained
    state, fresh = source.state_dict(), network.state_dict()
    heads = _heads(pretrained, network, member) if head_only or not same_classes else set()
    if not same_classes:
        # Other stimuli size the layers that read them.
        heads |= {
            _layer(k) for k in state.keys() & fresh.keys() if state[k].shape != fresh[k].shape
        }
        state = {key: value for key, value in state.items() if _layer(key) not in heads}
        # A network may have a layer for each class, and so more or fewer than before.
        state = {key: state.get(key, value) for key, value in fresh.items()}
    try:
        network.load_state_dict(state)
    except RuntimeError as error:
        raise InputError(f"The checkpoint's weights do not fit this task: {error}") from error
    if head_only:
        if same_classes:
            heads -= _hidden_in_pairs(network)
        for key, weight in network.named_parameters():
            weight.requires_grad_(weight.requires_grad and _layer(key) in heads)


def _heads(pretrained: nn.Module, network: nn.Module, member: int) -> set[str]:
    """The names of the layers that the classes size; failing that, of the last one."""
    found: set[str] = set()
    # Some networks take only one number of classes.
    with suppress(Exception):
        own, other = (getattr(pretrained, _REBUILD)(member, more).state_dict() for more in (0, 1))
        found = {_layer(k) for k in other if k not in own or own[k].shape != other[k].shape}
        # Of numbered layers, one for each class, the new one gives away the others.
        lists = {_unnumbered(_layer(key)) for key in other if key not in own}
        found |= {name for name in map(_layer, network.state_dict()) if _unnumbered(name) in lists}
    if found:
        return found
    kinds = nn.Linear | nn.Conv1d | nn.Conv2d
    layers = [name for name, module in network.named_modules() if isinstance(module, kinds)]
    if not layers:
        raise InputError("This model has no dense layer to fine-tune.")
    return {layers[-1]}


def _layer(key: str) -> str:
    """The module that a weight belongs to, even where a constraint has wrapped it."""
    name, wrapped, _ = f".{key}".partition(".parametrizations.")
    return name[1:] if wrapped else key.rpartition(".")[0]


def _unnumbered(layer: str) -> tuple[str, ...]:
    return tuple("" if part.isdigit() else part for part in layer.split("."))


def _hidden_in_pairs(network: nn.Module) -> set[str]:
    """There is a pair network for each two classes, but only its last layer is a head."""
    return {
        f"{name}.{i}"
        for name, module in network.named_modules()
        if isinstance(module, PairNetworks)
        for i in range(len(module) - 1)
    }
