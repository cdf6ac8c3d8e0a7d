"""Reading and preprocessing a study's trials, once for all folds."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from eegdl.arrays import Array, spaced
from eegdl.data.load import read_object_trials, read_trials
from eegdl.data.load_request import Reading
from eegdl.data.settings import DataSettings
from eegdl.data.trials import Trials
from eegdl.errors import InputError
from eegdl.evaluation.design.timeline import with_timeline
from eegdl.evaluation.design.units import Design
from eegdl.evaluation.duplicates import digests
from eegdl.results.raw_view import RawView
from eegdl.results.study import Prepared
from eegdl.runner import screening
from eegdl.transforms.cleaning.eyes import check_eyes
from eegdl.transforms.filtering.loading import reading_for
from eegdl.transforms.preprocessing import Preprocessor
from eegdl.transforms.source import Source

FROM_PYTHON = "python"
_DRIFT_RATIO = 3


def with_absolute_path(settings: DataSettings) -> DataSettings:
    if settings.path is None:
        return settings
    return replace(settings, path=str(Path(settings.path).expanduser().absolute()))


def read(settings: DataSettings, given: Any = None, reading: Reading | None = None) -> Trials:
    """The files that the settings name, or else the Python object ``given``."""
    reading = reading or reading_for(settings)
    if settings.dataset == FROM_PYTHON:
        if given is None and settings.path is None:
            raise InputError(
                "The config's trials came from Python. Pass them as trials=, or set data.path."
            )
        settings = replace(settings, dataset=None)
    if given is not None:
        return read_object_trials(given, settings, reading)
    # A simulated data set has a seed of its own, so that `seed` varies splits and training alone.
    args = {name: value for name, value in settings.args.items() if name != "seed"}
    return read_trials(replace(settings, args=args), settings.args.get("seed", 0), reading)


def digests_by_row(raw: Trials, rows: Trials) -> Array:
    """Each raw trial's digests, repeated for its windows."""
    return digests(raw).repeat(len(rows) // len(raw), axis=0)


def prepare(raw: Trials, settings: DataSettings, given: Preprocessor | None = None) -> Prepared:
    """``given`` is a checkpoint's preprocessing, which fine-tuning keeps."""
    raw, preprocessor = with_timeline(raw), given or Preprocessor.of(settings, raw)
    rows, repairs = preprocessor.with_repairs(raw)
    if preprocessor.interpolate:
        rows = rows.with_notes(*screening.repairs_made(preprocessor, raw, repairs))
    if settings.eyes:
        check_eyes(settings.eyes, rows)
    if rows.feature_names is None:
        sample = spaced(rows.X, 128)
        if np.median(sample.mean(2).std(0)) > _DRIFT_RATIO * np.median(sample.std(2)):
            rows = rows.with_notes(
                "Slow drift between trials is far larger than the signal within them. "
                "Remove it with data.band, such as [1, 40]."
            )
    rejected = np.zeros(len(rows), dtype=bool)
    if limit := settings.reject_filtered:
        # The Laplacian is not in microvolts.
        judged = replace(preprocessor, reference=None)(raw) if rows.unit != raw.unit else rows
        rejected = screening.too_large(judged, limit)
        rows = screening.with_rejections_counted(rows, rejected, limit)
    row_digests = digests_by_row(raw, rows)[~rejected]
    partly = rows.labels[rejected & np.isin(rows.trial, rows.trial[~rejected])]
    rows = rows[~rejected] if rejected.any() else rows
    found = (*screening.short_trials(preprocessor, raw), *screening.uneven_losses(rows, partly))
    rows = replace(rows, provenance=replace(rows.provenance, warnings=found))
    view = RawView.of(raw) if raw.feature_names is None else None
    source = Source.of(raw, preprocessor)
    if settings.eyes == "ica":
        # The rows keep their EOG, to tell the eyes' components by. The decoder never reads it.
        names = tuple(name for name in raw.ch_names if name not in preprocessor.witnesses())
        source, preprocessor = replace(source, ch_names=names), preprocessor.without_eog()
    return Prepared(rows, row_digests, source, settings, Design.of(rows), preprocessor, view)
