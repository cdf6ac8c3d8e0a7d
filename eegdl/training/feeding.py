"""From whatever a user passes to the inputs of a checkpoint's model."""

import os
import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from eegdl.arrays import Array
from eegdl.data.settings import DataSettings
from eegdl.data.trials import Trials, text_column
from eegdl.errors import InputError, InputWarning, listing
from eegdl.training.checkpoint import Checkpoint

UNNAMED = ""


def conform(
    checkpoint: Checkpoint,
    x: Any,
    subject: Any = None,
    session: Any = None,
    stride: float | None = None,
) -> Trials:
    """``x`` as unprocessed trials like the training ones, with the decoder's classes."""
    source, layout = checkpoint.source, checkpoint.pipeline.layout
    window = checkpoint.preprocessor.windows(source.n_times)[1]
    if isinstance(x, np.ndarray | list) or type(x).__module__ == "torch":
        X = source.from_array(x, window)
        unnamed, unknown = np.full(len(X), UNNAMED), np.full(len(X), np.nan)
        trials = Trials(
            *(X, np.full(len(X), -1), layout.classes, source.sfreq, source.ch_names),
            *(unnamed, unnamed, unnamed, np.arange(len(X)), unnamed, unknown, np.zeros(len(X))),
            tmin=source.tmin,
            feature_names=source.feature_names,
        )
    else:
        trials = source.from_trials(_read(checkpoint, x, window / source.sfreq, stride), window)
        codes = [layout.classes.index(c) if c in layout.classes else -1 for c in trials.classes]
        trials = replace(trials, y=np.array([*codes, -1])[trials.y], classes=layout.classes)
    given = {"subject": subject, "session": session}
    names: dict[str, Any] = {
        k: text_column(k, v, len(trials)) for k, v in given.items() if v is not None
    }
    return replace(trials, **names) if names else trials


def _read(checkpoint: Checkpoint, x: Any, window: float, stride: float | None) -> Trials:
    from eegdl.data.load import as_trials, load_for_prediction

    if isinstance(x, Trials):
        return x
    if isinstance(x, str | os.PathLike) or hasattr(x, "first_samp"):
        return load_for_prediction(x, checkpoint.data, duration=window, stride=stride)
    trials = as_trials(x, DataSettings(channels=list(checkpoint.source.ch_names)))
    if not hasattr(x, "event_id"):
        return trials
    if len(trials) != len(x):
        raise InputError(f"Some epochs cannot be used. {' '.join(trials.notes)}")
    # Epochs do not say whose they are, and a made-up name could be a training subject's.
    unnamed = np.full(len(trials), UNNAMED)
    described = set(map(str.casefold, [] if x.metadata is None else x.metadata.columns))
    return replace(
        trials,
        subject=trials.subject if "subject" in described else unnamed,
        session=trials.session if "session" in described else unnamed,
    )


def preprocessed(checkpoint: Checkpoint, trials: Trials) -> Trials:
    """One row for each window of conformed trials."""
    preprocessor = checkpoint.preprocessor
    rows = preprocessor(trials)
    if checkpoint.source.feature_names is None:
        checkpoint.source.warn_of_other_unit(rows.X)
    return rows


def with_known_groups(checkpoint: Checkpoint, rows: Trials) -> Trials:
    """Names each row's subject and session as the normalisation knows them, or warns.

    A name that is left out is filled in where only one is possible.
    """
    normaliser = checkpoint.pipeline.normaliser
    if not normaliser.is_grouped:
        return rows
    names, strangers = {}, []
    for pair in set(zip(rows.subject, rows.session, strict=True)):
        asked = normaliser.group_of(*pair)
        fitting = [
            group
            for group in normaliser.groups
            if all(a in (g, UNNAMED) for a, g in zip(asked, group, strict=True))
        ]
        known = asked if asked in normaliser.groups else fitting[0] if len(fitting) == 1 else None
        if known is None and normaliser.calibrated:
            known = asked
        names[pair] = (*(known or asked), pair[1])[:2]
        strangers += [] if known else ["/".join(filter(None, asked)) or "not given"]
    if strangers:
        warnings.warn(
            f"The decoder normalises by {normaliser.scope}, and has no statistics for this one "
            f"({listing(sorted(strangers), 5)}), so it uses those of all training trials. Pass "
            f"{normaliser.scope}=, or calibrate it on unlabelled trials.",
            InputWarning,
            stacklevel=4,
        )
    subject, session = np.array(
        [names[pair] for pair in zip(rows.subject, rows.session, strict=True)]
    ).T
    return replace(rows, subject=subject, session=session)


def model_inputs(checkpoint: Checkpoint, rows: Trials) -> Array:
    known = with_known_groups(checkpoint, rows)
    return checkpoint.pipeline.transform(known.X, known.subject, known.session)
