"""What an optional analysis provides, and what it is given."""

from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from torch import nn

from eegdl.arrays import Array
from eegdl.checkpoint.format import Checkpoint
from eegdl.config.schema import Config
from eegdl.explain.grading.grader import Grader
from eegdl.models.wrappers import plain_networks
from eegdl.report.page import Page
from eegdl.results.joined import Results
from eegdl.training.datamodule import EEGDataModule
from eegdl.transforms.pipeline import InputPipeline

Found = TypeVar("Found")


@dataclass(frozen=True)
class TrainedFold:
    """A fold after fitting. ``X`` and ``y`` are the model's inputs and labels of its test rows."""

    checkpoint: Checkpoint
    data: EEGDataModule
    config: Config
    seed: int
    X: Array
    y: Array

    @property
    def network(self) -> nn.Module:
        return self.checkpoint.network

    @property
    def model(self) -> Any:
        """The estimator, or the first network without its crops."""
        plain = plain_networks(self.network)[0]
        return getattr(plain, "estimator", plain)

    @property
    def can_refit(self) -> bool:
        return len(self.data.fold.train) > 0

    def grader(self) -> Grader:
        return Grader(
            self.network,
            self.data.axes,
            self.data.trials.classes,
            self.X,
            self.config.explain,
            training=self.data.inputs("train") if self.can_refit else None,
            reference=self.checkpoint.reference,
        )


class Analysis(Generic[Found]):
    """Override what is needed. ``Found`` is what one fold finds: plain data, as a ``TypedDict``."""

    # Where ``result.pt`` keeps what a fold found. A model's own analysis keeps the default.
    key = "details"
    # The ``explain`` key that turns it on. A model's own analysis has none.
    setting: str | None = None
    needs_test_trials = True
    needs_labels = False

    @property
    def title(self) -> str:
        """What a message calls it."""
        return f"explain.{self.setting}" if self.setting else "The model's analysis"

    def is_wanted(self, config: Config) -> bool:
        return self.setting is None or bool(getattr(config.explain, self.setting))

    def needs_training_trials(self, config: Config) -> bool:
        return False

    def check(self, config: Config, pipeline: InputPipeline, network: nn.Module) -> None:
        """Raise ``InputError`` if it cannot work. This comes before any training."""

    def in_fold(self, fold: TrainedFold) -> Found | None:
        """The work in one fold, in its worker."""
        return None

    def metrics(self, results: Results) -> dict[str, Any]:
        """Its entries of ``metrics.json``."""
        return {}

    def report(self, page: Page, results: Results) -> None:
        """Add its section."""

    def by_fold(self, results: Results) -> dict[str, Found]:
        """What each fold found, by the fold's name, where it found something."""
        found = {fold.name: result.analyses.get(self.key) for fold, result in results.finished}
        return {name: each for name, each in found.items() if each}

    def found(self, results: Results) -> list[Found]:
        return list(self.by_fold(results).values())
