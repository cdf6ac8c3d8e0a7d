"""From whatever a user passes to the inputs of a checkpoint's model.

Each doubt on the way becomes a note of the trials. It is the caller's to pass on.
"""

import copy
import os
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from eegdl.arrays import Array
from eegdl.checkpoint.arrays import is_array, trials_of_array
from eegdl.checkpoint.format import Checkpoint
from eegdl.checkpoint.groups import in_known_spelling, rows_by_group, with_known_groups
from eegdl.checkpoint.novelty import describe_features, describe_novelty
from eegdl.data.classes import ClassMap, find_name
from eegdl.data.load_request import Reading
from eegdl.data.names import text_column
from eegdl.data.readers.python_objects import are_epochs
from eegdl.data.settings import DataSettings
from eegdl.data.trials import UNLABELLED, Trials
from eegdl.errors import InputError
from eegdl.transforms.conforming import conformed
from eegdl.transforms.filtering.loading import reading_for
from eegdl.transforms.normalisation import UNNAMED
from eegdl.transforms.ranges import UsualRange


@dataclass(frozen=True)
class Fed:
    """``rows`` are the preprocessed windows of ``n_trials`` trials, and hold every note.

    ``named`` are the same with subjects and sessions as the normalisation knows them.
    """

    n_trials: int
    rows: Trials
    named: Trials
    inputs: Array


def conform(
    checkpoint: Checkpoint,
    x: Any,
    subject: Any = None,
    session: Any = None,
    stride: float | None = None,
) -> Trials:
    """``x`` as unprocessed trials like the training ones, with the decoder's classes."""
    source, steps = checkpoint.source, checkpoint.preprocessor
    window = steps.windows(source.n_times)[1]
    if is_array(x) and not are_epochs(x):
        trials = trials_of_array(x, source, window)
    else:
        trials = _read(checkpoint, x, window / source.sfreq, stride)
    if stride is not None and trials.provenance.cut != "whole":
        trials = trials.with_notes("Did not use the stride: the trials came already cut.")
    trials = conformed(_filtered_in_context(checkpoint, trials), source, window)
    codes = [class_index(checkpoint, name) for name in trials.classes]
    trials = replace(trials, y=np.array([*codes, UNLABELLED])[trials.y], classes=source.classes)
    given = {"subject": subject, "session": session}
    names: dict[str, Any] = {
        k: text_column(k, v, len(trials)) for k, v in given.items() if v is not None
    }
    if not names:
        return trials
    return replace(trials, **names, unnamed=tuple(set(trials.unnamed) - set(names)))


def class_index(checkpoint: Checkpoint, label: str) -> int:
    """The class with this name, or else the one that this event stood for."""
    classes, cues = checkpoint.source.classes, checkpoint.source.cues
    name = find_name(label, classes)
    if name is None and checkpoint.data.classes:
        name = ClassMap(checkpoint.data.classes).resolve([label], run="").get(label)
    elif name is None and not label.isdigit():
        name = cues.get(find_name(label, list(cues)) or "")
    return classes.index(name) if name in classes else UNLABELLED


def reading_of(checkpoint: Checkpoint, settings: DataSettings) -> Reading:
    reading = reading_for(settings, checkpoint.preprocessor.filters_on)
    return replace(reading, trained=checkpoint.source.for_reading)


def _read(checkpoint: Checkpoint, x: Any, window: float, stride: float | None) -> Trials:
    from eegdl.data.load import load_for_prediction

    if isinstance(x, Trials):
        return x
    if isinstance(x, tuple):
        raise InputError("Pass X alone, or with its labels as eegdl.Trials.from_arrays(X, y, ...).")
    source, steps, settings = checkpoint.source, checkpoint.preprocessor, checkpoint.data
    rate = None if steps.filters_on == "window" else source.sfreq
    reading = replace(reading_of(checkpoint, settings), may_lack_channels=True, sfreq=rate)
    if not (isinstance(x, str | os.PathLike) or hasattr(x, "first_samp")):
        # Objects are not laid out as the training files were, and are cropped after filtering.
        labels = {role: name for role, name in settings.variables.items() if role == "y"}
        settings = DataSettings(
            channels=list(source.ch_names), interpolate=steps.interpolate, variables=labels
        )
    duration = source.duration if steps.baseline or source.baseline else window
    return load_for_prediction(x, settings, duration=duration, stride=stride, reading=reading)


def _filtered_in_context(checkpoint: Checkpoint, trials: Trials) -> Trials:
    """Trials that came cut are filtered with whatever they hold around the decoder's span."""
    source, steps = checkpoint.source, checkpoint.preprocessor
    if trials.feature_names is not None or not (steps.band or steps.notch):
        return trials
    if trials.provenance.filtered_on:
        return trials.with_notes(
            "These trials are preprocessed already, so they are now filtered twice. Pass them as "
            "they were recorded."
        )
    filters = reading_for(checkpoint.data, steps.filters_on).filters
    if filters is None or trials._filtered is not None:
        return trials
    if steps.is_too_short(trials.duration):
        trials = trials.with_notes(
            f"The decoder was trained on recordings with a high-pass at {steps.design.low:g} Hz, "
            f"which cannot be repeated in trials of {trials.duration:g} s, so predictions differ. "
            "Pass the continuous recording, or longer epochs."
        )
    is_longer = trials.duration > source.duration + 2 / min(trials.sfreq, source.sfreq)
    if is_longer and np.isfinite(trials.X).all():
        return replace(trials, _filtered=filters.of_trials(trials.X, trials.sfreq))
    return trials


def fed(checkpoint: Checkpoint, trials: Trials) -> Fed:
    """Conformed trials on their way through preprocessing and normalisation."""
    rows = preprocessed(checkpoint, trials)
    named = with_known_groups(checkpoint.pipeline.normaliser, rows)
    inputs = checkpoint.pipeline.transform(named.X, named.subject, named.session)
    named = judged(checkpoint, trials, named)
    if checkpoint.source.feature_names is not None:
        named = named.with_notes(*describe_features(checkpoint, inputs))
    return Fed(len(trials), rows.with_notes(*named.notes[len(rows.notes) :]), named, inputs)


def judged(checkpoint: Checkpoint, trials: Trials, rows: Trials) -> Trials:
    """``rows`` with notes on how their signals are unlike the training data."""
    if checkpoint.source.feature_names is not None:
        return rows
    return rows.with_notes(*describe_novelty(checkpoint, trials, rows))


def preprocessed(checkpoint: Checkpoint, trials: Trials) -> Trials:
    """One row for each window of conformed trials."""
    preprocessor = checkpoint.preprocessor
    if preprocessor.baseline and trials.X.shape[2] != checkpoint.source.n_times:
        raise InputError(
            "The decoder corrects each trial by its baseline, so it needs whole trials of "
            f"{checkpoint.source.duration:g} s and not single windows."
        )
    rows = preprocessor(trials)
    return rows if checkpoint.eyes is None else checkpoint.eyes(rows)


def calibrated(checkpoint: Checkpoint, trials: Trials) -> tuple[Checkpoint, Trials]:
    """A copy that is normalised by these conformed trials, and the trials with its notes."""
    pipeline, rows = copy.deepcopy(checkpoint.pipeline), preprocessed(checkpoint, trials)
    if pipeline.scope in ("trial", "none"):
        raise InputError(f"With norm.scope {pipeline.scope} there is nothing to calibrate.")
    if len(rows) < 2:
        raise InputError("Calibration needs at least two trials, and works best with dozens.")
    source, normaliser = checkpoint.source, pipeline.normaliser
    subject, session = in_known_spelling(normaliser, rows)
    pipeline.calibrate(rows.X, subject, session)
    if source.feature_names is None:
        trials = trials.with_notes(*describe_novelty(checkpoint, trials, rows, calibrating=True))
        # The ranges follow the statistics, as ``Normaliser.calibrate`` keeps or replaces them.
        is_named = normaliser.is_grouped and UNNAMED not in subject
        everyone = normaliser.group_of(UNNAMED, UNNAMED) if is_named else ()
        groups = {everyone: np.arange(len(rows))} | rows_by_group(normaliser, subject, session)
        kept = [each for each in source.ranges if is_named and each.group not in groups]
        measured = [UsualRange.of(rows.X, own, group) for group, own in groups.items()]
        source = replace(source, ranges=(*kept, *measured))
    return replace(checkpoint, pipeline=pipeline, source=source), trials
