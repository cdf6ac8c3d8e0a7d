"""The config sections that say what is trained, and how. None means the model's own default."""

from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self


class Given(str):
    """A logger or callback from Python. It reads as its class's name, which is what is stored."""

    object: Any

    @classmethod
    def of(cls, given: Any) -> Self:
        name = cls(f"<{type(given).__name__}>")
        name.object = given
        return name

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self


@dataclass
class NormSettings:
    """How the model's input is scaled.

    Attributes:
        scope: Whose statistics scale a trial. With subject or session, one that has no training
            trials is scaled by its own unlabelled trials, and the results say so.
        method: Z-score, minimum and maximum, Euclidean alignment, or median and MAD with clipping.
            centred is robust after removing each trial's channel means. A network on
            evoked responses gets one of those two by default, and all else zscore.
        by_band: Whether Euclidean alignment of subjects or sessions goes on to whiten each
            frequency band. On by default where one powernet or flickernet serves several
            people, unless each has one label.
    """

    scope: Literal["train", "subject", "session", "trial", "none"] = "train"
    method: Literal["zscore", "minmax", "euclidean", "robust", "centred"] | None = None
    by_band: bool | None = None

    @property
    def aligns_groups(self) -> bool:
        return self.method == "euclidean" and self.scope in ("subject", "session")

    @property
    def aligns_bands(self) -> bool:
        return self.aligns_groups and bool(self.by_band)


@dataclass
class FeatureSettings:
    """What the model reads.

    Attributes:
        kind: raw, band-power, differential-entropy, time-domain, csp or ssvep-peaks.
        args: Arguments of that kind.
    """

    kind: str | None = None
    args: dict[str, Any] = field(default_factory=dict)


@dataclass
class BalanceSettings:
    """What is done about unequal classes, on the training side only.

    Attributes:
        method: none, weights, smote, borderline-smote, adasyn, svm-smote or kmeans-smote. auto is
            weights where classes, or groups of people, are unequal, and otherwise none.
        args: Arguments of the oversampler.
    """

    method: str = "auto"
    args: dict[str, Any] = field(default_factory=dict)


@dataclass
class ModelSettings:
    """The decoder.

    Attributes:
        name: A model, or braindecode:<Class>. By default powernet for rhythms, eegnet for evoked
            responses, flickernet for SSVEP, and mlp for features.
        args: Arguments of the model, such as F1.
        crop: Seconds in the random crops that a network trains on; 0 for whole trials.
        crops: How many evenly spaced crops a prediction averages.
        ensemble: How many networks are trained, from different seeds, and averaged.
        paradigm: Whether classes differ in rhythms (induced), in waveforms locked to the event
            (evoked), or in both. It sets a network's defaults. auto asks each training side.
    """

    name: str | None = None
    args: dict[str, Any] = field(default_factory=dict)
    crop: float | None = None
    crops: int | None = None
    ensemble: int | None = None
    paradigm: Literal["auto", "induced", "evoked", "both"] = "auto"


@dataclass
class OptimSettings:
    """The optimiser and its schedule. Epochs are trainer.max_epochs.

    Attributes:
        name: The optimiser.
        lr: Learning rate; with one-cycle, its peak.
        weight_decay: Weight decay.
        schedule: How the rate changes. plateau divides it by 10 after 10 epochs without a
            better validation loss.
        batch_size: Most trials in a batch.
        patience: Stop after this many epochs without a better validation loss, and keep the best.
        augment: Strengths of superpose, gain, segments, mirror, channel_mask and frequency_mask;
            {} for none.
    """

    name: Literal["adamw", "adam", "sgd"] = "adamw"
    lr: float | None = None
    weight_decay: float | None = None
    schedule: Literal["one-cycle", "cosine", "plateau", "constant"] | None = None
    batch_size: int | None = None
    patience: int | None = None
    augment: dict[str, float] | None = None

    @property
    def needs_validation(self) -> bool:
        return bool(self.patience) or self.schedule == "plateau"

    def of_module(self) -> dict[str, Any]:
        """As the LightningModules take them."""
        rates = {"lr": self.lr, "weight_decay": self.weight_decay}
        return {"optimizer": self.name, **rates, "schedule": self.schedule}


@dataclass
class TrainingPlan:
    """All that is needed to fit a decoder, with every default filled in.

    ``partner`` is the plan of further networks, on the same inputs, that are averaged with these.
    """

    norm: NormSettings
    features: FeatureSettings
    balance: BalanceSettings
    model: ModelSettings
    optim: OptimSettings
    trainer: dict[str, Any]
    partner: "TrainingPlan | None" = None

    def members(self) -> list["TrainingPlan"]:
        """The plan of each network that the decoder averages."""
        own = [replace(self, partner=None)] * (self.model.ensemble or 1)
        return own + (self.partner.members() if self.partner else [])

    def storable(self) -> "TrainingPlan":
        """Without loggers and callbacks, which no checkpoint can hold."""
        kept = {k: v for k, v in self.trainer.items() if k not in ("logger", "callbacks")}
        return replace(self, trainer=kept, partner=self.partner and self.partner.storable())

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "TrainingPlan":
        return cls(
            NormSettings(**state["norm"]),
            FeatureSettings(**state["features"]),
            BalanceSettings(**state["balance"]),
            # Format 1 had only the recipes for rhythms.
            ModelSettings(**{"paradigm": "induced", **state["model"]}),
            OptimSettings(**state["optim"]),
            state["trainer"],
            cls.from_state(state["partner"]) if state.get("partner") else None,
        )
