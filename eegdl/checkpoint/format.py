"""The checkpoint format: a whole decoder, from raw trials to class names."""

from dataclasses import asdict, dataclass
from os import PathLike
from pathlib import Path
from typing import Any, Self

from torch import nn

from eegdl import __version__
from eegdl.arrays import Array
from eegdl.checkpoint import storage
from eegdl.checkpoint.migration import completed, migrated
from eegdl.checkpoint.own_networks import Probe, load_weights, probe_of
from eegdl.data.settings import DataSettings
from eegdl.errors import InputError, listing
from eegdl.models.estimator_module import EstimatorModule
from eegdl.training.assembly import assemble_all
from eegdl.training.process_state import seeded
from eegdl.training.settings import TrainingPlan
from eegdl.training.transfer import offer_other_classes
from eegdl.transforms.cleaning.eyes import EyeRemoval
from eegdl.transforms.pipeline import InputPipeline
from eegdl.transforms.preprocessing import Preprocessor
from eegdl.transforms.reference import Reference
from eegdl.transforms.source import Source

FORMAT = 2
FILE_NAME = "model.ckpt"
_WANDB = "wandb://"


@dataclass
class Checkpoint:
    """``data`` says how to read more files, and ``trained_on`` holds the trials' digests.

    ``probe`` is set on loading, for a network whose code is the user's and may have changed.
    """

    data: DataSettings
    source: Source
    preprocessor: Preprocessor
    pipeline: InputPipeline
    plan: TrainingPlan
    network: nn.Module
    reference: Reference
    trained_on: Array
    simulated: bool
    eyes: EyeRemoval | None = None
    probe: Probe | None = None

    def to_bytes(self) -> bytes:
        network = self.network
        is_estimator = isinstance(network, EstimatorModule)
        return storage.dumps(
            {
                "format": FORMAT,
                "eegdl": __version__,
                "simulated": self.simulated,
                "data": asdict(self.data),
                "source": asdict(self.source),
                "preprocessing": asdict(self.preprocessor),
                "eyes": self.eyes and asdict(self.eyes),
                "pipeline": self.pipeline.state(),
                "plan": asdict(self.plan),
                "state_dict": network.state_dict(),
                "estimator": network.estimator.state() if is_estimator else None,  # type: ignore[union-attr,operator]
                "reference": asdict(self.reference),
                "trained_on": self.trained_on,
                "probe": self.probe or probe_of(self.plan, network, self.reference),
            }
        )

    @classmethod
    def load(cls, path: Path) -> Self:
        return cls.from_bytes(storage.read(path), str(path))

    @classmethod
    def from_bytes(cls, stored: bytes, path: str = "The checkpoint") -> Self:
        if storage.is_plain_lightning(stored):
            raise InputError(
                f"{path} is a plain Lightning checkpoint. It holds weights, but not the channels, "
                "rate, span, preprocessing, normalisation and class names that a decoder needs to "
                "read data. Open it with eegdl.Classifier.load_from_checkpoint (or Autoencoder's), "
                "or use the model.ckpt that eegdl.train writes."
            )
        content = storage.loads(stored, path)
        if not (isinstance(content, dict) and "eegdl" in content and "format" in content):
            raise InputError(f"{path} is not an eegdl checkpoint.")
        if content["format"] not in range(1, FORMAT + 1):
            raise InputError(
                f"{path} has format {content['format']}, written by eegdl {content['eegdl']}. "
                f"This eegdl ({__version__}) reads up to format {FORMAT}: upgrade it."
            )
        try:
            return cls._from_content(migrated(content))
        except InputError as error:
            raise InputError(f"Cannot load {path}. {error}") from error
        except (KeyError, TypeError, ValueError, RuntimeError, AttributeError) as error:
            raise InputError(f"{path} is damaged: {type(error).__name__} {error}.") from error

    @classmethod
    def _from_content(cls, content: dict[str, Any]) -> Self:
        pipeline = InputPipeline.from_state(content["pipeline"])
        plan = TrainingPlan.from_state(content["plan"])
        with seeded(0):
            network = assemble_all(plan, pipeline)
        if isinstance(network, EstimatorModule):
            network.estimator.load_state(content["estimator"])
        load_weights(plan, network, content["state_dict"])
        offer_other_classes(network, plan, pipeline)
        data, steps = DataSettings(**content["data"]), Preprocessor(**content["preprocessing"])
        reference = Reference(**content["reference"])
        return cls(
            data,
            completed(Source.from_state(content["source"]), data, steps, pipeline, reference),
            steps,
            pipeline,
            plan,
            network.eval(),
            reference,
            content["trained_on"],
            content["simulated"],
            content["eyes"] and EyeRemoval(**content["eyes"]),
            content.get("probe"),
        )


def locate(reference: str | PathLike[str]) -> Path:
    """The file behind a path, a fold's folder, a run with one fold, or a W&B artifact."""
    if isinstance(reference, str) and reference.startswith(_WANDB):
        from eegdl.checkpoint.artifacts import fetch

        reference = fetch(reference.removeprefix(_WANDB))
    path = Path(reference).expanduser()
    if not path.is_dir():
        return path
    found = sorted([*path.glob(FILE_NAME), *path.glob(f"folds/*/{FILE_NAME}")])
    if len(found) != 1:
        raise InputError(f"{path} holds {len(found)} checkpoints. Name one: {listing(found, 6)}.")
    return found[0]
