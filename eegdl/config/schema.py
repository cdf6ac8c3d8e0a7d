"""Every config key, with its type and default. Imports nothing heavy."""

from dataclasses import dataclass, field
from typing import Any, Literal

from eegdl.data.settings import DataSettings
from eegdl.evaluation.settings import SplitSettings
from eegdl.explain.settings import ExplainSettings
from eegdl.training.settings import (
    BalanceSettings,
    FeatureSettings,
    ModelSettings,
    NormSettings,
    OptimSettings,
    TrainingPlan,
)


@dataclass
class EvaluateSettings:
    """Further measurements for the report.

    Attributes:
        lengths: Train and score again on trials or windows of each of these lengths, in seconds.
        pause: Seconds between two selections, which the information transfer rate counts in.
        tsne: Draw a t-SNE view of the first fold's inputs. On by default for unequal classes.
        controls: Also fit a classical decoder, and guesses from eyes, muscle, the time before the
            cue and time order, on the same folds.
    """

    lengths: list[float] = field(default_factory=list)
    pause: float = 0.5
    tsne: bool | None = None
    controls: bool = True


@dataclass
class TransferSettings:
    """Fine-tuning instead of training from nothing.

    Attributes:
        checkpoint: Start from this checkpoint, which also sets the model and the preprocessing.
        layers: Train all layers, or only the output layer.
    """

    checkpoint: str | None = None
    layers: Literal["all", "head"] = "all"


@dataclass
class WandbSettings:
    """Tracking with Weights & Biases.

    Attributes:
        mode: Nothing is tracked unless this is online or offline.
        project: The W&B project.
        entity: The user or team.
        group: The run's group, and the start of its artifacts' names; by default the folder's name.
        tags: Tags of every run.
    """

    mode: Literal["online", "offline", "disabled"] | None = None
    project: str = "eegdl"
    entity: str | None = None
    group: str | None = None
    tags: list[str] = field(default_factory=list)


@dataclass
class TuneSettings:
    """A search inside each fold's training side.

    Attributes:
        space: Config key to a list of values, or to {low, high} with optional step or log.
        trials: How many settings are tried in each fold.
        sampler: How they are chosen.
        folds: Inner folds that score each one.
        prune: Give up on a setting whose first inner folds score below the median.
    """

    space: dict[str, Any] = field(default_factory=dict)
    trials: int = 20
    sampler: Literal["tpe", "random", "grid"] = "tpe"
    folds: int = 3
    prune: bool = True


@dataclass
class CompareSettings:
    """What `eegdl compare` runs: every variant with every combination of the varied values.

    Attributes:
        vary: Config key to the values that it takes, such as {model.name: [eegnet, riemann]}.
        variants: Name to any settings, such as {aligned: {norm.method: euclidean}}.
        seeds: The seeds; only `seed` by default.
    """

    vary: dict[str, Any] = field(default_factory=dict)
    variants: dict[str, Any] = field(default_factory=dict)
    seeds: list[int] | None = None


@dataclass
class AuditSettings:
    """What `eegdl audit` runs.

    Attributes:
        permutations: Runs with shuffled labels. The smallest p-value is 1 / (permutations + 1).
    """

    permutations: int = 20


@dataclass
class Config:
    """A whole study.

    Attributes:
        trainer: Arguments of Lightning's Trainer, such as max_epochs, precision and logger.
        out: The run folder; a new one in checkpoints/ by default.
        seed: Seeds the splits and the training.
        jobs: Worker processes; by default one for each core, or as many as the GPUs' memory holds.
        cluster: The address of a Dask scheduler, or slurm.
        slurm: Arguments of dask-jobqueue's SLURMCluster, such as queue and walltime.
        cache: Keep preprocessed trials on disk, in $EEGDL_CACHE or ~/.cache/eegdl.
        filled_in: Written by a run: the keys that its model's recipe set. Choosing another
            model.name clears them.
        if_evoked: Written by a run: what its model's recipe sets instead in a fold whose classes
            differ in an evoked response. Setting one of these keys yourself removes it here.
    """

    data: DataSettings = field(default_factory=DataSettings)
    norm: NormSettings = field(default_factory=NormSettings)
    split: SplitSettings = field(default_factory=SplitSettings)
    features: FeatureSettings = field(default_factory=FeatureSettings)
    balance: BalanceSettings = field(default_factory=BalanceSettings)
    model: ModelSettings = field(default_factory=ModelSettings)
    optim: OptimSettings = field(default_factory=OptimSettings)
    trainer: dict[str, Any] = field(default_factory=dict)
    explain: ExplainSettings = field(default_factory=ExplainSettings)
    evaluate: EvaluateSettings = field(default_factory=EvaluateSettings)
    transfer: TransferSettings = field(default_factory=TransferSettings)
    tune: TuneSettings = field(default_factory=TuneSettings)
    compare: CompareSettings = field(default_factory=CompareSettings)
    audit: AuditSettings = field(default_factory=AuditSettings)
    wandb: WandbSettings = field(default_factory=WandbSettings)
    out: str | None = None
    seed: int = 0
    jobs: int | None = None
    cluster: str | None = None
    slurm: dict[str, Any] = field(default_factory=dict)
    cache: bool = True
    filled_in: list[str] = field(default_factory=list)
    if_evoked: dict[str, Any] = field(default_factory=dict)

    def plan(self) -> TrainingPlan:
        return TrainingPlan(
            self.norm, self.features, self.balance, self.model, self.optim, self.trainer
        )
