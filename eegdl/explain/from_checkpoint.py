"""One method on a checkpoint's inputs, as ``Decoder`` offers it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import torch

from eegdl.arguments import construct
from eegdl.arrays import Array
from eegdl.checkpoint.format import Checkpoint
from eegdl.data.names import class_values
from eegdl.data.trials import Trials
from eegdl.errors import InputError
from eegdl.evaluation.design.units import Design
from eegdl.explain.attribution.explainer import Explainer, residual
from eegdl.explain.attribution.rules import NotApplicable
from eegdl.explain.components import CELL, components_of
from eegdl.explain.counterfactuals import percent_change, search_for
from eegdl.explain.explanation import Counterfactual, Explanation
from eegdl.explain.grading.evidence import add_evidence, describe_trials
from eegdl.explain.grading.findings import Findings
from eegdl.explain.grading.grader import checked_units
from eegdl.explain.settings import ExplainSettings
from eegdl.models.wrappers import has_gradients
from eegdl.training.inference import probabilities


@torch.inference_mode(False)
def explain_inputs(
    checkpoint: Checkpoint,
    rows: Trials,
    inputs: Array,
    target: Array,
    method: str | None,
    background: Array | None,
    keys: Mapping[str, Any],
) -> Explanation:
    axes, classes = checkpoint.pipeline.axes, checkpoint.pipeline.layout.classes
    method = method or ("deeplift" if has_gradients(checkpoint.network) else "occlusion")
    settings = replace(construct(ExplainSettings, "explain", {}, keys), methods=[method])
    units = checked_units(settings, axes, inputs.shape[2], classes)
    units[CELL] = components_of(axes, inputs.shape[2], settings.segment)[CELL]
    explainer = Explainer(checkpoint.network, inputs, settings, checkpoint.reference, background)
    try:
        result = explainer.attribute(method, inputs, target, units)
        found = Findings(axes, classes, {unit: parts.names for unit, parts in units.items()})
        predicted, every = explainer.predict(inputs), np.arange(len(inputs))
        independent = Design.of(rows).unit if (rows.y >= 0).all() else rows.trial
        describe_trials(found, explainer, units, rows.y, predicted, rows.subject, independent)
        found.about = {"target": target, "row": every}
        found.relevance = {(method, unit): each for unit, each in result.relevance.items()}
        add_evidence(found, explainer, units, method, inputs, every)
    except NotApplicable as reason:
        name = checkpoint.plan.model.name
        raise InputError(f"{method} is not valid for {name}: {reason}.") from reason
    return Explanation(
        result.values,
        method,
        class_values(classes, checkpoint.source.label_type)[target],
        rows.trial,
        rows.offset,
        axes,
        None if result.completeness is None else residual(result.completeness),
        checkpoint.simulated,
        {u: pd.DataFrame(result.relevance[u], columns=list(n)) for u, n in found.units.items()},
        found,
    )


@torch.inference_mode(False)
def counterfactual_of(
    checkpoint: Checkpoint, x: Array, wanted: int, row: Trials, limits: Mapping[str, int]
) -> Counterfactual:
    pipeline = checkpoint.pipeline
    changed = search_for(checkpoint.network, pipeline, **limits)(x, wanted)
    table = None
    if changed is not None:
        change = percent_change(pipeline, x, changed, row.subject[0], row.session[0])
        table = pd.DataFrame(change, list(pipeline.axes.rows), list(pipeline.axes.columns))
    predicted = int(np.argmax(probabilities(checkpoint.network, x[None])))
    classes = class_values(pipeline.layout.classes, checkpoint.source.label_type).tolist()
    return Counterfactual(classes[predicted], classes[wanted], table, changed, checkpoint.simulated)
