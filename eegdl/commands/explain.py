"""``eegdl explain``: a report on an existing checkpoint and some recordings."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from eegdl import analyses
from eegdl.checkpoint import feeding
from eegdl.commands.checkpoint_options import opened
from eegdl.config.layers import Layer
from eegdl.errors import InputError, warn
from eegdl.evaluation.design.timeline import with_timeline
from eegdl.evaluation.design.units import Design
from eegdl.evaluation.duplicates import ANY_UNIT
from eegdl.evaluation.splitting.folds import Fold
from eegdl.evaluation.splitting.sides import apart_from
from eegdl.explain.grading.grader import default_methods
from eegdl.results.joined import Results
from eegdl.results.raw_view import RawView
from eegdl.results.run import Run
from eegdl.results.study import Prepared, Study
from eegdl.runner.explanations import check_explanations, explained
from eegdl.runner.fold import predictions
from eegdl.runner.outputs import write_outputs
from eegdl.runner.preprocessing import digests_by_row
from eegdl.runner.run_folder import claimed, fingerprint, run_folder
from eegdl.training.fitting import data_module


def explain_checkpoint(checkpoint: str, data: str, layers: list[Layer], **names: Any) -> Run:
    """Trials that trained the checkpoint serve as its training side, and the rest are explained."""
    loaded, config, raw = opened(checkpoint, data, layers, **names)
    fed = feeding.fed(loaded, with_timeline(raw))
    rows = fed.rows
    warn(rows._doubts)
    row_digests = digests_by_row(raw, rows)
    trained = np.isin(row_digests[:, ANY_UNIT], loaded.trained_on) & (rows.y >= 0)
    # More of a block, a recording or a person with one label is no fair test either.
    design = Design.of(rows)
    untrained = apart_from(design, np.flatnonzero(~trained), np.flatnonzero(trained), 0.0)
    seen = np.isin(design.unit, design.unit[trained]) | ~np.isin(np.arange(len(rows)), untrained)
    fold = Fold("explained", np.flatnonzero(trained), np.flatnonzero(seen if seen.all() else ~seen))
    if seen.any():
        side = "They are explained, but not scored." if seen.all() else "They are left out."
        count = len(set(rows.trial[seen]))
        rows = rows.with_notes(f"{count} of these trials trained the checkpoint. {side}")

    settings = config.explain
    if settings.methods is None:
        settings.methods = default_methods(loaded.network)
    check_explanations(config, loaded.pipeline, loaded.network)
    scored = not seen.all() and bool((rows.y[fold.test] >= 0).all())
    for analysis in analyses.wanted_by(config):
        if analysis.needs_training_trials(config) and len(set(rows.y[trained])) < len(rows.classes):
            raise InputError(
                f"explain.{analysis.setting} needs the checkpoint's training trials, "
                f"and {data} does not hold them."
            )
        if analysis.needs_labels and not scored:
            raise InputError(
                f"explain.{analysis.setting} needs labelled trials that were not trained on."
            )
    config = replace(config, data=replace(config.data, path=str(Path(data).absolute())))
    config.transfer.checkpoint = checkpoint
    view = RawView.of(raw) if raw.feature_names is None else None
    prepared = Prepared(
        rows, row_digests, loaded.source, config.data, design, loaded.preprocessor, view
    )
    study = Study(config, prepared, [fold], loaded.to_bytes())
    folder = run_folder(config.out, f"explain_{config.model.name}")
    with claimed(folder, "explain", config, fingerprint(study)):
        module = data_module(fed.named, fold, loaded.plan, config.seed)
        module.use_fitted(loaded.pipeline)
        module.uses_unlabelled_test_data = names["calibrate"]
        result = explained(predictions(loaded.network, module), loaded, module, config, config.seed)
        write_outputs(Results(study, {fold.name: result}, scored=scored), folder)
    return Run(folder)
