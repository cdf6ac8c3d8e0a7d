"""Running a fold's controls. Whatever goes wrong in one is a note, and never fails the fold."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from eegdl.arrays import Array, spaced
from eegdl.config.schema import Config
from eegdl.data.channels import forehead
from eegdl.data.settings import DataSettings
from eegdl.data.trials import Trials
from eegdl.errors import listing
from eegdl.evaluation.controls import features, guesses
from eegdl.evaluation.controls.features import FeatureSets
from eegdl.evaluation.design.timeline import numbered
from eegdl.evaluation.design.units import has_one_label
from eegdl.evaluation.splitting.folds import Fold
from eegdl.evaluation.stimuli import shares_frequency
from eegdl.models import registry
from eegdl.results.fold import Control
from eegdl.results.study import Prepared
from eegdl.training.fitting import data_module, fit
from eegdl.training.inference import probabilities
from eegdl.training.paradigm import Paradigm
from eegdl.training.settings import (
    BalanceSettings,
    FeatureSettings,
    ModelSettings,
    NormSettings,
    OptimSettings,
    TrainingPlan,
)
from eegdl.transforms.pipeline import RAW
from eegdl.transforms.rows import LARGEST_COPY

_PLAIN: dict[str, Any] = dict.fromkeys(
    ("reject", "reject_filtered", "reference", "baseline", "eyes")
)
# With more, each class is taken to have a flicker code of its own.
_MOST_EVOKED_CLASSES = 4
_FEWEST_TO_TRAIN, _FEWEST_OF_A_CLASS = 400, 20
_BEFORE_CUE = 1.0
_SHORTEST_BEFORE_CUE = 0.1


def with_unseen_signals(prepared: Prepared, read: Callable[[DataSettings], Trials]) -> Prepared:
    """Add the features of what the files hold beside the trials: EOG, and time before the cue."""
    trials, settings, design = prepared.trials, prepared.settings, prepared.design
    known, wanted = trials.provenance, {}
    if trials.feature_names is not None:
        return prepared
    settings = replace(settings, **_PLAIN)
    # Once eye activity is removed, the question is what the forehead still shows.
    if known.eog and not prepared.settings.eyes:
        wanted["eyes"] = replace(settings, channels=list(known.eog), interpolate=False)
    # In a block, the time before one cue is the same task.
    is_cued = design.level == "trial" and len(design.units) == len(set(trials.trial))
    ends_after_cue = trials.tmin + prepared.source.duration > 0
    if is_cued and ends_after_cue and known.before_cue >= _SHORTEST_BEFORE_CUE:
        # Unfiltered, since a filter without delay carries the response back before its cue.
        unset: dict[str, Any] = dict.fromkeys(("band", "notch", "resample", "window", "stride"))
        start, channels = -min(known.before_cue, _BEFORE_CUE), list(trials.ch_names)
        wanted["before-cue"] = replace(settings, **unset, tmin=start, tmax=0.0, channels=channels)
    found, band = {}, features.passband(settings.band, trials.sfreq)
    for name, changed in wanted.items():
        try:
            found[name] = _matched(trials, read(changed), band, by_window=name == "eyes")
        except Exception as error:
            trials = trials.with_notes(f"The {name} control could not be run: {error}")
    return replace(prepared, trials=trials, unseen=found)


def _matched(trials: Trials, other: Trials, band: features.Band, by_window: bool) -> FeatureSets:
    """The features of ``other``, in the rows of ``trials``; NaN where it lacks the trial."""

    def keys(rows: Trials) -> list[tuple[int, float]]:
        return list(zip(rows.trial.tolist(), (rows.offset * by_window).round(3), strict=True))

    place = {key: row for row, key in enumerate(keys(other))}
    rows = [place.get(key, -1) for key in keys(trials)]
    sets = features.anything(other.X, other.sfreq, band)
    return {k: np.vstack([X, np.full((1, X.shape[1]), np.nan)])[rows] for k, X in sets.items()}


def run_controls(
    prepared: Prepared, fold: Fold, config: Config, seed: int, paradigm: Paradigm | None
) -> tuple[dict[str, Control], list[str]]:
    """Each control's predictions for the test rows, and notes on those that failed."""
    found, notes = {}, []
    for name, reads, guess in _controls(prepared, fold, config, seed, paradigm):
        try:
            if (predicted := guess()) is not None:
                found[name] = Control(reads=reads, predicted=predicted)
        except Exception as error:
            notes.append(f"The {name} control could not be run: {error}")
    return found, notes


def _controls(
    prepared: Prepared, fold: Fold, config: Config, seed: int, paradigm: Paradigm | None
) -> Iterator[tuple[str, str, Callable[[], Array | None]]]:
    trials, design, scope = prepared.trials, prepared.design, config.norm.scope
    rows, names = np.r_[fold.train, fold.test], trials.ch_names
    groups = {"subject": [trials.subject], "session": [trials.subject, trials.session]}.get(scope)
    scaled_by = numbered(*(each[rows] for each in groups)) if groups else None
    band = features.passband(config.data.band, trials.sfreq)

    def on_signal(extract: Callable[..., FeatureSets], channels: list[int]) -> Array | None:
        pieces = np.array_split(rows, -(-len(rows) // 256))
        parts = [
            extract(trials.X[np.ix_(each, np.array(channels))], trials.sfreq, band)
            for each in pieces
        ]
        sets = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        return guesses.by_features(sets, trials.y[fold.train], scaled_by) if sets else None

    def on_unseen(name: str) -> Array:
        sets = {key: X[rows] for key, X in prepared.unseen[name].items()}
        return guesses.by_features(sets, trials.y[fold.train], scaled_by)

    baseline = _baseline(trials, config, paradigm)
    if (baseline.model.name, baseline.features.kind) != (config.model.name, config.features.kind):
        yield "classical", str(baseline.model.name), partial(_fitted, trials, fold, baseline, seed)
    if trials.feature_names is None:
        is_event_locked = design.level in ("trial", "block") or trials.provenance.before_cue > 0
        if is_event_locked and not (trials.frequencies or trials.offset.any()):
            every = list(range(len(names)))
            yield "evoked", "the time course, linearly", partial(on_signal, features.evoked, every)
        if "eyes" in prepared.unseen:
            yield "eyes", listing(trials.provenance.eog, 4), partial(on_unseen, "eyes")
        elif front := forehead(names):
            reads = f"{listing((names[i] for i in front), 4)} below 4 Hz"
            yield "eyes", reads, partial(on_signal, features.eyes, front)
        if edge := features.rim(names):
            reads = f"{listing((names[i] for i in edge), 4)} above 30 Hz"
            yield "muscle", reads, partial(on_signal, features.muscle, edge)
    if "before-cue" in prepared.unseen:
        yield "before-cue", "the time before the cue", partial(on_unseen, "before-cue")
    trained_in = design.recording[fold.train]
    is_shared = len(set(trained_in)) > 1 and np.isin(design.recording[fold.test], trained_in).all()
    if design.level == "trial" and is_shared:
        yield (
            "recording",
            "which recording a trial is in",
            partial(guesses.by_recording, design, fold),
        )
    # People, and files that hold one class, come in the order of their names.
    is_in_time = (
        design.level in ("trial", "block") and not has_one_label(design.recording, trials.y).all()
    )
    if is_in_time:
        yield (
            "time-order",
            "when a trial was recorded",
            partial(guesses.by_time_order, design, fold),
        )


def _baseline(trials: Trials, config: Config, paradigm: Paradigm | None) -> TrainingPlan:
    """The classical decoder that is usual for this kind of data, at its defaults."""
    kind, norm = "rhythms", NormSettings(method="zscore")
    if config.norm.scope in ("subject", "session"):
        norm = config.norm
    if trials.feature_names is not None:
        kind = "features"
    elif paradigm == "evoked" or (paradigm == "both" and trials.frequencies):
        is_coded = trials.frequencies or len(trials.classes) > _MOST_EVOKED_CLASSES
        kind = "phase-coded" if is_coded else "evoked"
    elif trials.frequencies and not shares_frequency(trials):
        kind = "flicker" if len(trials.frequencies) == len(trials.classes) else "flicker and rest"
    name = registry.baseline_for(kind)
    spec = registry.lookup(name)
    reads = RAW if kind == "features" else (trials.frequencies and spec.ssvep_features) or RAW
    return TrainingPlan(
        NormSettings("none", "zscore") if kind == "flicker" else norm,
        FeatureSettings(reads),
        BalanceSettings("weights" if spec.takes_class_weights() else "none"),
        ModelSettings(name),
        OptimSettings(),
        {},
    )


def _fitted(trials: Trials, fold: Fold, plan: TrainingPlan, seed: int) -> Array:
    # A classical decoder copies its training set, which must not double a large study's memory.
    y, most = trials.y[fold.train], max(LARGEST_COPY // trials.X[0].nbytes, _FEWEST_TO_TRAIN)
    each = max(most // len(trials.classes), _FEWEST_OF_A_CLASS) if len(y) > most else len(y)
    train = np.sort(np.concatenate([spaced(fold.train[y == c], each) for c in np.unique(y)]))
    data = data_module(trials, Fold(fold.name, train, fold.test), plan, seed)
    return probabilities(fit(data, plan, seed)[0], data.inputs("test")[0]).argmax(axis=1)
