"""A decoder's normalisation and network as one ONNX graph."""

import copy
import json
import logging
import warnings
from dataclasses import asdict
from pathlib import Path

import numpy as np
import torch
from scipy import fft
from torch import Tensor, nn

from eegdl.arrays import Array
from eegdl.checkpoint.format import Checkpoint
from eegdl.errors import InputError, counted
from eegdl.files import write_file
from eegdl.models.beta_vae import BetaVAE
from eegdl.models.estimator_module import EstimatorModule
from eegdl.models.fast.activation import FastELU
from eegdl.transforms.band_alignment import band_weights
from eegdl.transforms.normalisation import Normaliser, Scaling


class _Bands(nn.Module):
    """``mix_bands``, with the cosine transform as a matrix."""

    cosines: Tensor
    weights: Tensor
    matrices: Tensor

    def __init__(self, matrices: Array, centres: Array, n_times: int) -> None:
        super().__init__()
        cosines = fft.dct(np.eye(n_times, dtype=np.float32), norm="ortho")
        self.register_buffer("cosines", torch.tensor(cosines))
        self.register_buffer("weights", torch.tensor(band_weights(centres, n_times))[:, None])
        self.register_buffer("matrices", torch.tensor(matrices))

    def forward(self, x: Tensor) -> Tensor:
        waves = (x @ self.cosines)[:, None] * self.weights
        return (self.matrices @ waves).sum(1) @ self.cosines.T


class _Normalised(nn.Module):
    shift: Tensor
    gain: Tensor

    def __init__(self, network: nn.Module, normaliser: Normaliser, scaling: Scaling | None) -> None:
        super().__init__()
        self.network, self.method = network, normaliser.method
        self.axes = (2,) if normaliser.is_signal else (1, 2)
        self.per_trial, self.mixes = scaling is None, bool(scaling and scaling.mixes)
        self.limit = scaling and scaling.limit
        if scaling is not None:
            self.register_buffer("shift", torch.tensor(scaling.shift))
            self.register_buffer("gain", torch.tensor(scaling.gain))

    def forward(self, x: Tensor) -> Tensor:
        if not self.per_trial:
            x = x - x.mean(2, keepdim=True) if self.method == "centred" else x
            x = self.gain @ (x - self.shift) if self.mixes else (x - self.shift) * self.gain
            x = x.clamp(-self.limit, self.limit) if self.limit else x
        elif self.method == "zscore":
            x = x - x.mean(self.axes, keepdim=True)
            x = x / x.square().mean(self.axes, keepdim=True).sqrt().clamp(min=1e-30)
        else:
            x = x - x.amin(self.axes, keepdim=True)
            x = x / x.amax(self.axes, keepdim=True).clamp(min=1e-30)
        return self.network(x).softmax(1)


def export_onnx(checkpoint: Checkpoint, path: Path, subject: str, session: str) -> None:
    try:
        import onnxruntime  # noqa: F401
        import onnxscript  # noqa: F401
    except ImportError as error:
        raise InputError('ONNX export needs the extra: pip install ".[onnx]"') from error
    pipeline, normaliser = checkpoint.pipeline, checkpoint.pipeline.normaliser
    if isinstance(checkpoint.network, EstimatorModule | BetaVAE):
        raise InputError(
            f"Only networks that classify can be exported, not {checkpoint.plan.model.name}."
        )
    if pipeline.alignment or (
        normaliser.scope == "trial" and normaliser.method in ("euclidean", "robust", "centred")
    ):
        raise InputError(
            "Alignment or robust scaling of single trials, and alignment before features, cannot "
            "be exported."
        )
    example = torch.randn(2, *pipeline.shape, generator=torch.Generator().manual_seed(0))
    scaling = None
    if normaliser.scope != "trial":
        scaling = normaliser.scaling(example[0].numpy(), subject, session)
        example = torch.from_numpy(scaling.inverse(example.numpy())).float()
    network = _with_plain_elu(checkpoint.network)
    if scaling is not None and scaling.bands is not None:
        network = nn.Sequential(_Bands(*scaling.bands, pipeline.shape[1]), network)
    model = _Normalised(network, normaliser, scaling).eval()

    logger = logging.getLogger("torch.onnx")
    level = logger.level
    try:
        logger.setLevel(logging.ERROR)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            program = torch.onnx.export(
                model,
                (example,),
                input_names=["x"],
                output_names=["probabilities"],
                dynamic_shapes=({0: torch.export.Dim("trials")},),
                dynamo=True,
                verbose=False,
            )
    except Exception as error:
        reason = str(error.__cause__ or error).splitlines()[0]
        raise InputError(f"torch cannot export {checkpoint.plan.model.name}: {reason}") from error
    finally:
        logger.setLevel(level)
    assert program is not None
    about = {
        "classes": pipeline.layout.classes,
        "input": asdict(pipeline.axes),
        "label_type": checkpoint.source.label_type,
        "unit": checkpoint.source.unit,
        "preprocessing": asdict(checkpoint.preprocessor),
        "simulated": checkpoint.simulated,
    }
    program.model.metadata_props.update({key: json.dumps(value) for key, value in about.items()})
    for node in program.model.graph:
        # Stack traces, with paths of the exporting machine.
        node.metadata_props.clear()
    graph = program.model_proto.SerializeToString()
    _check(graph, model, example, str(checkpoint.plan.model.name))
    write_file(path, graph)


def _check(graph: bytes, model: nn.Module, example: Tensor, name: str) -> None:
    """torch fixes the number of trials without a word where a network's code depends on it."""
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.log_severity_level, options.intra_op_num_threads = 4, 1
    for x in (example[:1], torch.cat([example, example[:1]])):
        try:
            session = onnxruntime.InferenceSession(graph, options, ["CPUExecutionProvider"])
            (found,) = session.run(None, {"x": x.numpy()})
        except Exception as error:
            raise InputError(
                f"The ONNX graph of {name} does not run on {counted(len(x), 'trial')}. A network "
                f"must use x.shape[0], not len(x). {' '.join(str(error).split())[:300]}"
            ) from error
        if not torch.allclose(torch.from_numpy(found), model(x), atol=1e-3):
            raise InputError(f"The ONNX graph of {name} gives other answers than the network.")


def _with_plain_elu(network: nn.Module) -> nn.Module:
    network = copy.deepcopy(network).cpu().requires_grad_(False)
    for parent in list(network.modules()):
        for name, child in parent.named_children():
            if isinstance(child, FastELU):
                setattr(parent, name, nn.ELU())
    return network
