"""``eegdl train``: a decoder, its score, its explanations and a report."""

import warnings
from contextlib import ExitStack
from typing import Any

from eegdl.commands.configuring import configured
from eegdl.config.layers import Layer
from eegdl.data.trials import Trials
from eegdl.errors import InputError, InputWarning
from eegdl.results.run import Run
from eegdl.runner.executor import Executor
from eegdl.runner.planning import Planner
from eegdl.runner.preprocessing import prepare, read
from eegdl.runner.run_folder import run_folder
from eegdl.runner.training_run import Training


def train(*configs: Layer | None, trials: Any = None, **settings: Any) -> Run:
    """Train, score and explain a decoder, as ``python train.py`` does.

    ``configs`` are shipped configs' names, YAML files or mappings, and ``settings`` are sections
    such as ``model={"name": "eegnet"}``. Later ones win. ``trials`` is data from Python in place
    of ``data.path``: ``Trials``, ``mne.Epochs``, ``mne.io.Raw``, ``(X, y)`` or a braindecode
    data set. Folds that failed are listed in ``run.metrics["failed_folds"]``.
    """
    config, given = configured(configs, trials, settings)
    training = Training(config, Planner(given))
    with Executor(training.study.config) as executor, ExitStack() as held:
        study = training.study
        name, simulated = str(study.config.model.name), study.prepared.trials.simulated
        # Each fold has yet to choose between the default models.
        name = "default" if "model.name" in study.config.if_evoked else name
        training.begin(run_folder(config.out, name, simulated), held)
        return training.finish(executor.run(training.jobs, training.track, training.track_epochs))


def preprocess(*configs: Layer | None, trials: Any = None, **settings: Any) -> Trials:
    """The filtered trials or windows that :func:`train` would split, for your own ``Trainer``."""
    config, given = configured(configs, trials, settings)
    if config.data.eyes:
        raise InputError(
            "data.eyes is fitted on each fold's training side, which only eegdl.train knows. "
            "Leave it out here, or use a trained decoder's preprocess."
        )
    rows = prepare(read(config.data, given), config.data).trials
    for warning in rows.provenance.warnings:
        warnings.warn(warning, InputWarning, stacklevel=2)
    return rows.with_notes(*rows.provenance.warnings)
