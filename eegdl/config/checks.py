"""Refusing a config that cannot work, before any training."""

import torch
from torch import nn

from eegdl.arguments import check_count
from eegdl.data.trials import Trials
from eegdl.errors import InputError, check_choice
from eegdl.models import registry
from eegdl.training.assembly import assemble
from eegdl.training.augmentation import Augmentation
from eegdl.training.process_state import quiet_lightning, seeded
from eegdl.training.settings import TrainingPlan
from eegdl.transforms.oversampling import OVERSAMPLERS, check_arguments
from eegdl.transforms.pipeline import InputPipeline, Layout


def checked_model(plan: TrainingPlan, trials: Trials) -> tuple[InputPipeline, nn.Module]:
    """An unfitted pipeline and model, whose construction has checked every argument."""
    name, optim = str(plan.model.name), plan.optim
    spec = registry.lookup(name)
    check_choice("balance.method", plan.balance.method, ["none", "weights", *OVERSAMPLERS])
    if plan.balance.method in OVERSAMPLERS:
        if spec.against_oversampling:
            raise InputError(f"{name} {spec.against_oversampling}. Use balance.method weights.")
        check_arguments(plan.balance.method, plan.balance.args)
    if spec.kind != "network" and plan.model.ensemble not in (None, 1):
        raise InputError(f"model.ensemble is for networks that classify, and {name} is not one.")
    if spec.kind != "estimator":
        check_count("optim.batch_size", optim.batch_size)
        check_count("model.ensemble", plan.model.ensemble)
        if (optim.lr or 0) <= 0 or (optim.weight_decay or 0) < 0 or (optim.patience or 0) < 0:
            raise InputError("optim.lr must be above 0, and weight_decay and patience at least 0.")
    pipeline = InputPipeline(
        Layout.of(trials),
        plan.norm.scope,
        str(plan.norm.method),
        str(plan.features.kind),
        plan.features.args,
    )
    if any((optim.augment or {}).values()):
        if spec.kind != "network" or not pipeline.axes.is_signal:
            raise InputError("optim.augment is for networks that classify signals. Set it to {}.")
        Augmentation(optim.augment or {}, trials.ch_names, trials.classes)
    with seeded(0), quiet_lightning():
        network = assemble(plan, pipeline).eval()
        if spec.kind != "estimator":
            _check_output(name, network, pipeline)
    return pipeline, network


@torch.no_grad()
def _check_output(name: str, network: nn.Module, pipeline: InputPipeline) -> None:
    shape, wanted = (2, *pipeline.shape), (2, len(pipeline.layout.classes))
    try:
        given = tuple(network(torch.randn(shape)).shape)
    except (RuntimeError, ValueError, AttributeError) as error:
        raise InputError(f"Model {name!r} cannot read inputs of shape {shape}: {error}") from error
    if given != wanted:
        raise InputError(f"Model {name!r} must map {shape} to logits {wanted}, but gives {given}.")
