"""Any of eegdl's models as a scikit-learn classifier."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import Tags
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, column_or_1d

from eegdl.arrays import Array
from eegdl.checkpoint.format import Checkpoint
from eegdl.config.layers import Layer, build_config
from eegdl.config.schema import Config
from eegdl.data.classes import find_name
from eegdl.data.names import as_text
from eegdl.data.readers.python_objects import are_epochs
from eegdl.data.trials import Trials
from eegdl.decoder import Decoder
from eegdl.errors import InputError, listing, warn
from eegdl.runner.fold import FoldTask, run_fold
from eegdl.runner.planning import Planner

# Splitting, scoring and explaining are left to the caller.
_ONE_MODEL = {"split.scheme": "none", "explain.methods": [], "evaluate.controls": False}


class EEGClassifier(ClassifierMixin, BaseEstimator):
    """Trains as ``eegdl.train`` does with ``split.scheme none``, and writes nothing.

    ``X`` is ``mne.Epochs``, an array of (trials, channels, times), or one of (trials, features).

    Parameters
    ----------
    model : a ``model.name``. By default, the one that suits the data.
    sfreq, ch_names : of arrays. Epochs state their own.
    settings : config keys, such as ``{"data.band": [8, 30], "optim": {"lr": 1e-3}}``, or a config's
        name or file. ``set_params`` reaches each key, as in ``settings__optim__lr``.
    seed : the config's ``seed``, which is 0 by default.

    Attributes
    ----------
    classes_ : the labels, sorted, in the order of ``predict_proba``'s columns.
    decoder_ : the trained ``Decoder``, to explain, calibrate or save.
    """

    def __init__(
        self,
        model: str | None = None,
        *,
        sfreq: float | None = None,
        ch_names: Sequence[str] | None = None,
        settings: Layer | None = None,
        seed: int | None = None,
    ) -> None:
        self.model = model
        self.sfreq = sfreq
        self.ch_names = ch_names
        self.settings = settings
        self.seed = seed

    def fit(self, X: Any, y: Any = None) -> Self:
        """Without ``y``, epochs and ``Trials`` are labelled by their own classes."""
        if y is not None:
            y = column_or_1d(y)
            # scikit-learn would refuse stimulus frequencies, and numbers in a column of objects.
            check_classification_targets(y.astype(str) if y.dtype.kind in "fO" else y)
        config = self._config()
        study = Planner(self._labelled(X, y, config)).plan(config)
        trials = study.prepared.trials
        task = FoldTask(study.folds[0], study.config, pretrained=study.pretrained)
        result = run_fold(study.prepared, task)
        assert result.checkpoint is not None
        checkpoint = Checkpoint.from_bytes(result.checkpoint)
        # Fine-tuning has passed its own notes on.
        notes = () if study.pretrained else trials._doubts
        warn([*notes, *trials.provenance.warnings, *result.notes])
        decoder, names = Decoder(checkpoint), checkpoint.source.classes
        classes = np.unique(decoder.classes if y is None else y)
        own = [find_name(as_text(label), names) for label in classes]
        if len(own) != len(names) or set(own) != set(names):
            raise InputError(
                f"The labels are {listing(classes, 12)}, but the classes that could be trained are "
                f"{listing(names, 12)}. Choose and name the classes in y, not in data.classes."
            )
        self.decoder_, self.classes_ = decoder, classes
        self._columns = [names.index(name) for name in own]
        self._layout = None if _has_names(X) or np.ndim(X) != 3 else checkpoint.source
        return self

    def predict_proba(self, X: Any) -> Array:
        check_is_fitted(self, "decoder_")
        source = self._layout
        if source is not None and not _has_names(X):
            stored = source.file_layout
            if np.shape(X)[1:] == (len(stored.ch_names), stored.n_times):
                # Laid out as in fit, whatever order data.channels gave the decoder.
                X = Trials.from_arrays(X, None, source.sfreq, stored.ch_names, tmin=stored.tmin)
        return self.decoder_.predict_proba(X)[:, self._columns]

    def predict(self, X: Any) -> Array:
        best = self.predict_proba(X).argmax(axis=1)
        return np.asarray(self.classes_[best])

    def set_params(self, **params: Any) -> Self:
        keys = {k: params.pop(k) for k in list(params) if k.startswith("settings__")}
        super().set_params(**params)
        if keys and not isinstance(self.settings or {}, Mapping):
            raise InputError("To set single keys, settings must be a mapping and not a file.")
        if keys:
            own = {k.removeprefix("settings__").replace("__", "."): v for k, v in keys.items()}
            kept = {k: v for k, v in dict(self.settings or {}).items() if k not in own}  # type: ignore[arg-type]
            self.settings = kept | own
        return self

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.three_d_array = True
        return tags

    def _config(self) -> Config:
        own = {"model.name": self.model, "data.sfreq": self.sfreq, "seed": self.seed}
        given = {key: value for key, value in own.items() if value is not None}
        return build_config(self.settings or {}, given, _ONE_MODEL)

    def _labelled(self, X: Any, y: Array | None, config: Config) -> Any:
        """``X`` and ``y`` as ``eegdl.train`` takes them."""
        if are_epochs(X):
            return X if y is None else (X, y)
        if isinstance(X, Trials):
            if y is None:
                return X
            labelled = Trials.from_arrays(X.X, y, X.sfreq)
            known = replace(X.provenance, label_type=labelled.provenance.label_type, cues={})
            return replace(X, y=labelled.y, classes=labelled.classes, provenance=known)
        if y is None:
            raise InputError("Arrays need their labels: call fit(X, y).")
        arrays = {"X": np.asarray(X), "y": y}
        if np.ndim(X) == 2:
            columns = getattr(X, "columns", range(np.shape(X)[1]))
            return arrays | {"feature_names": np.array([str(name) for name in columns])}
        if np.ndim(X) == 3 and config.data.sfreq is None:
            raise InputError(
                "An array does not state its sampling rate. Give EEGClassifier an sfreq, or pass "
                "mne.Epochs, as MOABB's evaluations do with return_epochs=True."
            )
        return arrays if self.ch_names is None else arrays | {"ch_names": np.array(self.ch_names)}


def _has_names(X: Any) -> bool:
    return are_epochs(X) or isinstance(X, Trials)
