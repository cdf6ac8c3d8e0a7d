"""Fitting a study to the checkpoint that it starts from."""

import copy
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from eegdl.checkpoint.arrays import is_array, trials_of_array
from eegdl.checkpoint.feeding import reading_of
from eegdl.checkpoint.format import Checkpoint
from eegdl.checkpoint.novelty import describe_novelty
from eegdl.checkpoint.own_networks import describe_edits
from eegdl.config.schema import Config
from eegdl.data.channels import has_channels, numbered_channels
from eegdl.data.classes import find_name
from eegdl.data.readers.python_objects import are_epochs
from eegdl.data.settings import PREPROCESSING, DataSettings
from eegdl.data.trials import UNLABELLED, Trials
from eegdl.errors import InputError, listing, warn
from eegdl.evaluation.duplicates import ANY_UNIT
from eegdl.evaluation.splitting.folds import Fold
from eegdl.models import registry
from eegdl.results.study import Prepared
from eegdl.runner.preprocessing import prepare, read
from eegdl.training.settings import NormSettings
from eegdl.transforms.conforming import conformed
from eegdl.transforms.preprocessing import Preprocessor
from eegdl.transforms.source import Source


def inheriting(config: Config, checkpoint: Checkpoint) -> Config:
    """``config`` with the checkpoint's preprocessing, kind of scaling, features and model."""
    config, plan, source = copy.deepcopy(config), checkpoint.plan, checkpoint.source
    if registry.lookup(str(plan.model.name)).kind != "network":
        raise InputError(f"Only networks that classify can be fine-tuned, not {plan.model.name}.")
    fixed: dict[str, dict[str, Any]] = {
        "data": {key: getattr(checkpoint.data, key) for key in (*PREPROCESSING, "tmin", "tmax")},
        "features": asdict(plan.features),
        "model": asdict(plan.model),
    }
    # Reference electrodes and EOG are read as helpers again.
    inputs = [name for name in source.ch_names if name not in checkpoint.preprocessor.helpers]
    fixed["data"]["channels"] = inputs
    if config.data.channels and has_channels(inputs, config.data.channels):
        config.data.channels = None
    _drop_own_span(config.data, checkpoint)
    for name, values in fixed.items():
        section = getattr(config, name)
        defaults = DataSettings() if name == "data" else type(section)()
        for key, value in values.items():
            given = getattr(section, key)
            if key == "tmin" and value is None and given is not None:
                value = given if _is_near(given, source.tmin, source) else source.tmin
            if key == "tmax" and value is None:
                value = given
            elif key == "args" and given.items() <= value.items():
                pass
            elif given not in (value, getattr(defaults, key)):
                raise InputError(
                    f"{name}.{key} is {given}, but the checkpoint was trained with {value}, "
                    "which fine-tuning must keep."
                )
            setattr(section, key, value)
    _inherit_scaling(config.norm, plan.norm)
    if plan.partner is not None:
        own = asdict(plan.partner.model)
        config.if_evoked = {f"model.args.{name}": each for name, each in own.pop("args").items()}
        config.if_evoked |= {f"model.{key}": own[key] for key in ("crop", "crops", "ensemble")}
        config.if_evoked |= {"model.name": own["name"]} if own["name"] != plan.model.name else {}
    return config


def _inherit_scaling(norm: NormSettings, trained: NormSettings) -> None:
    """Filters that were learned on aligned signals misread z-scored ones."""
    if norm.method is None:
        norm.method = trained.method
        norm.scope = trained.scope if norm.scope == NormSettings.scope else norm.scope
    if norm.by_band is None and norm.aligns_groups:
        norm.by_band = trained.aligns_bands


def _is_near(seconds: float | None, own: float, source: Source) -> bool:
    """Within the sample by which MNE's spans and eegdl's differ."""
    return seconds is None or abs(seconds - own) < 1.51 / source.sfreq


def _drop_own_span(data: DataSettings, checkpoint: Checkpoint) -> None:
    """Times that only repeat the checkpoint's span give way to it, which is exact to the sample."""
    source, stored = checkpoint.source, checkpoint.data
    is_same = _is_near(data.tmin, source.tmin, source)
    if is_same and _is_near(data.tmax, source.tmin + source.duration, source):
        data.tmin, data.tmax = stored.tmin, stored.tmax


def read_for(checkpoint: Checkpoint, settings: DataSettings, given: Any) -> Trials:
    """Recordings are cut at the checkpoint's span, unless the settings name another."""
    source, notes = checkpoint.source, tuple[str, ...]()
    if (
        isinstance(given, tuple)
        and len(given) == 2
        and is_array(given[0])
        and not are_epochs(given[0])
    ):
        is_numbered = has_channels(source.ch_names, numbered_channels(np.shape(given[0])[1]))
        if settings.sfreq is None or (settings.sfreq == source.sfreq and not is_numbered):
            # A bare array states nothing, so it is read as a prediction would read it.
            own = trials_of_array(given[0], source, source.n_times)
            facts = ("X", "ch_names", "sfreq", "tmin", "feature_names")
            given = {"y": given[1], **{name: getattr(own, name) for name in facts}}
            notes = own.notes
    return read(settings, given, reading_of(checkpoint, settings)).with_notes(*notes)


def prepare_for(checkpoint: Checkpoint, settings: DataSettings, given: Any) -> Prepared:
    """The trials as the checkpoint reads them, and as it preprocesses them."""
    raw, source, steps = (
        read_for(checkpoint, settings, given),
        checkpoint.source,
        checkpoint.preprocessor,
    )
    if settings.eyes == "ica":
        # ICA is fitted anew, with the help of whatever EOG these data have.
        eog = Preprocessor.of(settings, raw).eog
        extra = [name for name in eog if not has_channels([name], source.ch_names)]
        source = replace(source, ch_names=(*source.ch_names, *extra))
        steps = replace(steps, eog=eog, helpers=[*steps.helpers, *extra])
    raw = conformed(raw, source, source.n_times)
    raw = _with_its_classes(raw, checkpoint)
    prepared = prepare(raw, settings, steps)
    trials = prepared.trials
    if source.feature_names is None:
        # The normalisation is fitted anew, so gain and offsets do no harm.
        own = conformed(replace(raw, _filtered=None), checkpoint.source, source.n_times)
        found = describe_novelty(checkpoint, own, trials, calibrating=True)
        trials = trials.with_notes(*found)
    edits = describe_edits(checkpoint.plan, checkpoint.network, checkpoint.probe)
    trials = trials.with_notes(*edits)
    warn(trials._doubts)
    return replace(prepared, trials=trials)


def _with_its_classes(raw: Trials, checkpoint: Checkpoint) -> Trials:
    """In the checkpoint's order, if they are the same ones."""
    classes = checkpoint.source.classes
    names = [find_name(name, classes) for name in raw.classes]
    if len(names) != len(classes) or set(names) != set(classes):
        return raw.with_notes(
            f"The checkpoint has other classes ({listing(classes, 8)}) than these data "
            f"({listing(raw.classes, 8)}), so the output layer starts anew. If they are meant to "
            "be the same, name them in data.classes."
        )
    order = np.array([*map(classes.index, names), UNLABELLED])
    own = tuple(raw.classes[names.index(name)] for name in classes)
    return replace(raw, y=order[raw.y], classes=own)


def respelled(checkpoint: Checkpoint, classes: tuple[str, ...]) -> bytes | None:
    """The checkpoint with ``classes`` as its own, if they differ from them only in spelling."""
    layout = checkpoint.pipeline.layout
    same = tuple(find_name(name, layout.classes) for name in classes)
    if classes == layout.classes or same != layout.classes:
        return None
    names = dict(zip(layout.classes, classes, strict=True))
    frequencies = {names.get(name, name): hz for name, hz in layout.frequencies.items()}
    pipeline = copy.copy(checkpoint.pipeline)
    pipeline.layout = replace(layout, classes=classes, frequencies=frequencies)
    return replace(checkpoint, pipeline=pipeline).to_bytes()


def refuse_seen_test_trials(prepared: Prepared, folds: list[Fold], checkpoint: Checkpoint) -> None:
    tested = np.concatenate([fold.test for fold in folds])
    seen = tested[np.isin(prepared.digests[tested, ANY_UNIT], checkpoint.trained_on)]
    if len(seen):
        trials = prepared.trials
        raise InputError(
            f"{len(set(trials.trial[seen]))} test trial(s) of subject "
            f"{listing(sorted(set(trials.subject[seen])), 8)} were in the checkpoint's training "
            "data, so the score would be inflated. Leave them out with data.subjects or split.test."
        )
