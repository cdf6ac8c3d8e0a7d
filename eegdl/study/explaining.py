"""``eegdl explain``: a report on an existing checkpoint and some recordings."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from eegdl.data.duplicates import digests
from eegdl.data.splits import Fold
from eegdl.errors import InputError
from eegdl.explain.analysis import default_methods
from eegdl.study.config_layers import Layer
from eegdl.study.fold import predictions
from eegdl.study.folder import claimed, fingerprint, new_folder
from eegdl.study.inquiry import inquire
from eegdl.study.planning import Study
from eegdl.study.prepared import Prepared
from eegdl.study.resolve import check_explanations
from eegdl.study.results import Results
from eegdl.study.reuse import configured, selected
from eegdl.study.run import Run
from eegdl.study.training import write_outputs
from eegdl.training import feeding
from eegdl.training.checkpoint import Checkpoint, locate
from eegdl.training.fitting import data_module


def explain_checkpoint(reference: str, path: str, layers: list[Layer]) -> Run:
    """Trials that trained the checkpoint serve as its training side, and the rest are explained."""
    checkpoint = Checkpoint.load(locate(reference))
    config = configured(checkpoint, layers)
    raw = selected(feeding.conform(replace(checkpoint, data=config.data), path), config)
    rows = feeding.preprocessed(checkpoint, raw)
    row_digests = digests(raw.X).repeat(len(rows) // len(raw))
    seen = np.isin(row_digests, checkpoint.trained_on) & (rows.y >= 0)
    fold = Fold("explained", np.flatnonzero(seen), np.flatnonzero(seen if seen.all() else ~seen))
    if seen.any():
        side = "They are explained, but not scored." if seen.all() else "They are left out."
        rows = rows.with_notes(
            f"{len(set(rows.trial[seen]))} of these trials trained the checkpoint. {side}"
        )
    if checkpoint.simulated and not rows.simulated:
        rows = rows.with_notes("The checkpoint was trained on simulated data.")

    settings = config.explain
    if settings.methods is None:
        settings.methods = default_methods(checkpoint.network)
    check_explanations(settings, checkpoint.pipeline, checkpoint.network)
    scored = not seen.all() and bool((rows.y[fold.test] >= 0).all())
    if (settings.average or settings.select or "vae" in settings.middle) and len(
        set(rows.y[seen])
    ) < len(rows.classes):
        raise InputError(
            "explain.average, explain.select and the vae coder need the checkpoint's training "
            f"trials, and {path} does not hold them."
        )
    if (settings.select or settings.erd) and not scored:
        raise InputError(
            "explain.select and explain.erd need labelled trials that were not trained on."
        )
    config = replace(config, data=replace(config.data, path=str(Path(path).absolute())))
    config.transfer.checkpoint = reference
    prepared = Prepared(rows, row_digests, checkpoint.source, config.data)
    folder = (
        Path(config.out).expanduser() if config.out else new_folder(f"explain_{config.model.name}")
    )
    with claimed(folder, "explain", config, fingerprint(prepared)):
        data = data_module(rows, fold, checkpoint.plan, config.seed)
        data.pipeline, data.is_fitted = checkpoint.pipeline, True
        result = {"history": [], **predictions(checkpoint.network, data)}
        result |= inquire(checkpoint, data, config, config.seed)
        write_outputs(
            Results(Study(config, prepared, [fold]), {fold.name: result}, scored=scored), folder
        )
    return Run(folder)
