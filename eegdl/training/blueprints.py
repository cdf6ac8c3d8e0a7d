"""Networks as plain data, from which ``load_from_checkpoint`` builds them again."""

import io
import zipfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import IO, Any

import pytorch_lightning as pl
import torch
from lightning_fabric.utilities.cloud_io import get_filesystem
from torch import nn

from eegdl.errors import InputError
from eegdl.models import registry
from eegdl.models.wrappers import Cropped, Ensemble
from eegdl.training.assembly import assemble_all
from eegdl.training.augmentation import Augmentation
from eegdl.training.process_state import seeded
from eegdl.training.settings import TrainingPlan
from eegdl.transforms.pipeline import InputPipeline, Layout


def blueprint_of(network: nn.Module) -> dict[str, Any] | None:
    """None for a network that the registry did not build from plain arguments."""
    if isinstance(network, Ensemble):
        members = [blueprint_of(member) for member in network.members]
        return {"members": members} if all(members) else None
    if isinstance(network, Cropped):
        inner = blueprint_of(network.network)
        return inner and {**inner, "crop": [network.length, network.n_crops]}
    return registry.built_from(network)


def network_from(blueprint: Mapping[str, Any]) -> nn.Module:
    if "members" in blueprint:
        return Ensemble(network_from(member) for member in blueprint["members"])
    with seeded(0):
        network = registry.build_from(blueprint["name"], blueprint["args"], **blueprint["data"])
    return Cropped(network, *blueprint["crop"]) if "crop" in blueprint else network


def augmentation_state(augment: Callable[..., Any] | None) -> dict[str, Any] | None:
    return dict(vars(augment)) if type(augment) is Augmentation else None


def augmentation_from(state: Mapping[str, Any]) -> Augmentation:
    augment = Augmentation({})
    vars(augment).update(state)
    return augment


def lightning_checkpoint(source: str | Path | IO[bytes], weights_only: bool) -> dict[str, Any]:
    """The content of a ``Trainer``'s checkpoint, or of a ``model.ckpt`` put into that form."""
    if isinstance(source, str | Path):
        with get_filesystem(source).open(str(source), "rb") as stream:
            stored = stream.read()
    else:
        stored = source.read()
    try:
        # torch skips the archive's checksums, and would load flipped bits as weights.
        if zipfile.ZipFile(io.BytesIO(stored)).testzip() is not None:
            raise zipfile.BadZipFile
        content = torch.load(io.BytesIO(stored), map_location="cpu", weights_only=weights_only)
    except Exception as error:
        raise InputError(f"{source} is damaged, or cannot be read without running code.") from error
    if not (isinstance(content, dict) and "state_dict" in content):
        raise InputError(f"{source} is not a checkpoint of Lightning or of eegdl.")
    return _from_decoder(content, source) if {"plan", "pipeline"} <= content.keys() else content


def _from_decoder(content: dict[str, Any], source: object) -> dict[str, Any]:
    plan, stored = TrainingPlan.from_state(content["plan"]), content["pipeline"]
    if registry.lookup(str(plan.model.name)).kind == "estimator":
        raise InputError(f"{source} holds {plan.model.name}, which is no network. Use eegdl.load.")
    pipeline = _unfitted(stored)
    layout = pipeline.layout
    with seeded(0):
        network = assemble_all(plan, pipeline)
    optim = plan.optim
    augment = Augmentation(optim.augment or {}, pipeline.axes.rows, layout.classes)
    return {
        "pytorch-lightning_version": pl.__version__,
        "state_dict": {f"network.{name}": value for name, value in content["state_dict"].items()},
        "hyper_parameters": {
            "network": blueprint_of(network),
            "n_classes": len(layout.classes),
            **optim.of_module(),
            "augment": augmentation_state(augment),
        },
    }


def _unfitted(state: Mapping[str, Any]) -> InputPipeline:
    """A network depends only on the shape of its pipeline's output."""
    layout: dict[str, Any] = {
        key: tuple(value) if isinstance(value, list) else value
        for key, value in state["layout"].items()
    }
    return InputPipeline(
        Layout(**layout), features=state["kind"], feature_args=state["feature_args"]
    )
