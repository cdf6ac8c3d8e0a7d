"""A study that is ready to run: its config, its preprocessed trials and its folds."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from eegdl.arrays import Array
from eegdl.config.schema import Config
from eegdl.data.settings import DataSettings
from eegdl.data.trials import Trials
from eegdl.evaluation.cautions import (
    describe_design,
    design_warnings,
    is_time_in_disguise,
    scaling_warnings,
)
from eegdl.evaluation.controls.features import FeatureSets
from eegdl.evaluation.design.units import Design
from eegdl.evaluation.significance import plural
from eegdl.evaluation.splitting.folds import Fold, cuts_units
from eegdl.evaluation.stimuli import stimulus_warnings
from eegdl.results.raw_view import RawView
from eegdl.transforms.preprocessing import Preprocessor
from eegdl.transforms.source import Source


@dataclass(frozen=True, eq=False)
class Prepared:
    """Preprocessed rows, what they were made from, and the digests of each row's raw trial.

    ``unseen`` holds, by control, features of signals that the decoder is not given.
    """

    trials: Trials
    digests: Array
    source: Source
    settings: DataSettings
    design: Design
    preprocessor: Preprocessor
    raw_view: RawView | None = None
    unseen: dict[str, FeatureSets] = field(default_factory=dict)

    def __getitem__(self, rows: Array) -> Self:
        return replace(
            self,
            trials=self.trials[rows],
            digests=self.digests[rows],
            design=self.design[rows],
            unseen={n: {k: X[rows] for k, X in sets.items()} for n, sets in self.unseen.items()},
        )

    def with_labels(self, y: Array) -> Self:
        return replace(self, trials=replace(self.trials, y=y), design=self.design.with_labels(y))


@dataclass(frozen=True, eq=False)
class Study:
    config: Config
    prepared: Prepared
    folds: list[Fold]
    pretrained: bytes | None = None

    @property
    def design(self) -> Design:
        return self.prepared.design

    @cached_property
    def is_leaky(self) -> bool:
        return cuts_units(self.design, self.folds)

    @cached_property
    def untestable(self) -> str | None:
        """Why no p-value can be given whatever the predictions are, if so."""
        if self.is_leaky:
            return f"the split cuts through {plural(self.design.level)}"
        if is_time_in_disguise(self.design) and np.isfinite(self.design.rows.onset).all():
            return "class cannot be told from time"
        return None

    def description(self) -> str:
        is_tested = self.config.split.scheme not in ("none", "auto")
        return describe_design(self.design, is_tested and not self.is_leaky)

    def cautions(self) -> list[str]:
        """What a reader must know about this study's design and split."""
        split = self.config.split
        found = [*self.prepared.trials.provenance.warnings]
        found += design_warnings(self.design, self.is_leaky, split.scheme)
        found += scaling_warnings(self.design, self.config.norm.scope)
        found += stimulus_warnings(self.prepared.trials, self.config.data.band)
        norm = self.config.norm
        if norm.by_band and not norm.aligns_groups and "norm.by_band" not in self.config.filled_in:
            found.append(
                "norm.by_band has no effect without norm.method euclidean and norm.scope subject "
                "or session."
            )
        if split.outliers:
            found.append(
                f"The {split.outliers} most divergent subject(s) were kept on the training side. "
                "That makes the test set easier than a random draw of subjects."
            )
        return found
