"""What a decoder reads, in words."""

import numpy as np

from eegdl.checkpoint.format import Checkpoint
from eegdl.data.classes import ClassMap
from eegdl.data.names import class_values, distinct
from eegdl.errors import listing
from eegdl.transforms.bandwidth import band_read

_MOST = 24


def statement_of(checkpoint: Checkpoint) -> dict[str, str]:
    source, pipeline, steps = checkpoint.source, checkpoint.pipeline, checkpoint.preprocessor
    classes, stored = class_values(source.classes, source.label_type).tolist(), source.file_layout
    facts = {
        "model": f"{checkpoint.plan.model.name}{' (simulated data)' * checkpoint.simulated}",
        "classes": f"{listing(classes, _MOST)} ({type(classes[0]).__name__})",
        "events": _events(checkpoint),
        "channels": listing(source.ch_names, _MOST),
    }
    if stored.ch_names != source.ch_names:
        facts["channels of an array"] = (
            f"{listing(stored.ch_names, _MOST)}, as in the files"
            + (len(stored.ch_names) != len(source.ch_names)) * "; or only those above"
        )
    if source.feature_names:
        facts["trials"] = listing(source.feature_names, _MOST)
    else:
        facts["trials"] = f"{source.span} at {source.sfreq:g} Hz"
        if steps.window:
            facts["trials"] += f", in windows of {steps.window:g} s"
        if source.baseline:
            facts["trials"] += ", less the mean of {:g} to {:g} s".format(*source.baseline)
        facts["band"] = "{:g} to {:g} Hz".format(*band_read(source))
        facts["unit"] = source.unit or "not stated"
        if usual := source.range_of(()):
            sizes = f"{np.median(usual.low):.2g} to {np.median(usual.high):.2g}"
            facts["usual range"] = f"a standard deviation of {sizes} after preprocessing"
    facts["features"] = pipeline.kind
    facts["normalisation"] = f"{pipeline.method}, scope {pipeline.scope}"
    facts["normalisation"] += ", by band" * pipeline.by_band
    people = [*source.people, *pipeline.normaliser.groups]
    for place, name in enumerate(("subjects", "sessions")):
        names = distinct(each[place] for each in people if len(each) > place and each[place])
        facts[name] = listing(names, _MOST) if names else "not named"
    return facts


def _events(checkpoint: Checkpoint) -> str:
    source, stated = checkpoint.source, ClassMap(checkpoint.data.classes)
    if source.cut == "whole":
        return "none: a window slides over a recording"
    events = {
        name: stated.codes_of(name) or [cue for cue, own in source.cues.items() if own == name]
        for name in source.classes
    }
    parts = [f"{' or '.join(codes)} for {name}" for name, codes in events.items() if codes]
    parts += [cue for cue, own in source.cues.items() if not (own or stated.names)]
    return listing(parts, _MOST) if parts else "those named as the classes"
