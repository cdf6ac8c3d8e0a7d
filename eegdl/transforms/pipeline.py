"""Everything fitted between preprocessed trials and a model's input."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, Self

import numpy as np

from eegdl.arrays import Array, State
from eegdl.data.axes import Axes
from eegdl.data.trials import Trials
from eegdl.errors import InputError, check_choice
from eegdl.transforms.band_alignment import centres_at
from eegdl.transforms.features import FEATURE_KINDS, Features, build_features
from eegdl.transforms.normalisation import Normaliser
from eegdl.transforms.rows import picked

RAW = "raw"


@dataclass(frozen=True)
class Layout:
    """The shape and names of preprocessed trials."""

    ch_names: tuple[str, ...]
    n_times: int
    sfreq: float
    tmin: float
    classes: tuple[str, ...]
    frequencies: dict[str, float] = field(default_factory=dict)
    feature_names: tuple[str, ...] | None = None

    @classmethod
    def of(cls, trials: Trials) -> Self:
        # Windows start at different times of their trials, so their own clock starts at zero.
        tmin = 0.0 if trials.offset.any() else float(trials.tmin)
        return cls(
            trials.ch_names,
            trials.X.shape[2],
            trials.sfreq,
            tmin,
            trials.classes,
            dict(trials.frequencies),
            trials.feature_names,
        )


class InputPipeline:
    """Optional features, and normalisation of whatever the model reads.

    Euclidean alignment is defined on signals, so with features it comes first, and the features
    are then z-scored.
    """

    def __init__(
        self,
        layout: Layout,
        scope: str = "train",
        method: str = "zscore",
        features: str = RAW,
        feature_args: Mapping[str, Any] | None = None,
        by_band: bool = False,
    ) -> None:
        check_choice("features.kind", features, (RAW, *FEATURE_KINDS))
        self.layout, self.scope, self.method = layout, scope, method
        self.kind, self.feature_args = features, dict(feature_args or {})
        if layout.feature_names is not None and (features != RAW or method == "euclidean"):
            raise InputError(
                "The data are ready-made features: features.kind must be raw, "
                "and norm.method zscore, minmax or robust."
            )
        self.features = self._build_features()
        self.keeps_features = False
        self.axes = self._axes()
        self.by_band = by_band
        bands = centres_at(layout.sfreq) if by_band else None
        self.alignment: Normaliser | None = None
        if self.features is not None and method == "euclidean":
            self.alignment = Normaliser(scope, method, is_signal=True, bands=bands)
            scope, method = scope if self.alignment.is_grouped else "train", "zscore"
        self.normaliser = Normaliser(scope, method, self.axes.is_signal, bands)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.axes.rows), len(self.axes.columns) or self.layout.n_times

    def take_features_of(self, other: Self) -> None:
        """Use features that are already fitted, which a pretrained network expects."""
        self.features, self.keeps_features = other.features, True

    def fit_transform(self, trials: Trials, rows: Array) -> Array:
        """Fit on ``rows``, and return their inputs."""
        X, groups = picked(trials.X, rows), (trials.subject[rows], trials.session[rows])
        if self.features is None:
            self.normaliser.fit(X, *groups)
            return self.inputs(trials, rows)
        if self.alignment is not None:
            X = self.alignment.fit(X, *groups).transform(X, *groups)
        X = np.asarray(X)
        if not self.keeps_features:
            self.features.fit(X, trials.y[rows])
        X = self.features.transform(X)
        return self.normaliser.fit(X, *groups).transform(X, *groups)

    def inputs(self, trials: Trials, rows: Array) -> Array:
        """The inputs for ``rows``. Many signals are scaled as they are read, and not copied."""

        def transformed(X: Array, own: Array) -> Array:
            return self.transform(X, trials.subject[own], trials.session[own])

        if self.features is None:
            return picked(trials.X, rows, transformed)
        return transformed(trials.X[rows], rows)

    def adapt(self, X: Array, subject: Array, session: Array) -> bool:
        """Measure unseen subjects or sessions on their own trials. True if there were any."""
        if not self.normaliser.is_grouped:
            return False
        if self.alignment is not None:
            self.alignment.adapt(X, subject, session)
        return self.normaliser.adapt(self.unnormalised(X, subject, session), subject, session)

    def calibrate(self, X: Array, subject: Array, session: Array) -> None:
        """Replace every normalisation statistic by those of these trials."""
        if self.alignment is not None:
            self.alignment.calibrate(X, subject, session)
        self.normaliser.calibrate(self.unnormalised(X, subject, session), subject, session)

    def unnormalised(self, X: Array, subject: Array, session: Array) -> Array:
        if self.alignment is not None:
            X = self.alignment.transform(X, subject, session)
        return X if self.features is None else self.features.transform(np.asarray(X))

    def transform(self, X: Array, subject: Array, session: Array) -> Array:
        if len(X) == 0:
            return np.zeros((0, *self.shape), dtype=np.float32)
        return self.normaliser.transform(self.unnormalised(X, subject, session), subject, session)

    def state(self) -> State:
        steps = {"alignment": self.alignment, "features": self.features, "norm": self.normaliser}
        return {
            "layout": asdict(self.layout),
            "scope": self.scope,
            "method": self.method,
            "kind": self.kind,
            "feature_args": self.feature_args,
            "by_band": self.by_band,
            "fitted": {name: step.state() for name, step in steps.items() if step is not None},
        }

    @classmethod
    def from_state(cls, state: State) -> Self:
        layout = {k: tuple(v) if isinstance(v, list) else v for k, v in state["layout"].items()}
        settings = [state[key] for key in ("scope", "method", "kind", "feature_args")]
        settings.append(state.get("by_band", False))
        self = cls(Layout(**layout), *settings)  # type: ignore[arg-type]
        steps = {"alignment": self.alignment, "features": self.features, "norm": self.normaliser}
        for name, step in steps.items():
            if step is not None:
                step.load_state(state["fitted"][name])
        return self

    def _build_features(self) -> Features | None:
        if self.kind == RAW:
            if self.feature_args:
                raise InputError("features.args needs a features.kind other than raw.")
            return None
        layout = self.layout
        return build_features(
            self.kind,
            self.feature_args,
            sfreq=layout.sfreq,
            ch_names=layout.ch_names,
            n_times=layout.n_times,
            n_outputs=len(layout.classes),
            frequencies=layout.frequencies,
        )

    def _axes(self) -> Axes:
        layout = self.layout
        if self.features is not None:
            return self.features.axes
        if layout.feature_names is None:
            return Axes(layout.ch_names, sfreq=layout.sfreq, tmin=layout.tmin)
        column_unit = "band" if len(layout.ch_names) > 1 else "feature"
        return Axes(layout.ch_names, layout.feature_names, column_unit=column_unit)
