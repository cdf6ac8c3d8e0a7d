"""From a config to a study that is ready to run: trials, folds, and every default filled in."""

from dataclasses import replace
from typing import Any

import numpy as np

from eegdl.checkpoint import storage
from eegdl.checkpoint.format import Checkpoint, locate
from eegdl.config.defaults import resolved, with_validation
from eegdl.config.schema import Config
from eegdl.config.trainer_keys import check_hardware
from eegdl.data.settings import DataSettings
from eegdl.data.trials import Trials
from eegdl.errors import InputError
from eegdl.evaluation.cautions import check_scaling
from eegdl.evaluation.design.units import Design
from eegdl.evaluation.duplicates import EXACT, describe_copies, leaking_copies
from eegdl.evaluation.splitting.folds import Fold, make_folds, resolve_scheme
from eegdl.evaluation.splitting.incomplete import describe_lacking, lacking_a_class
from eegdl.models import registry
from eegdl.results.study import Prepared, Study
from eegdl.runner.cache import cached_prepare
from eegdl.runner.controls import with_unseen_signals
from eegdl.runner.explanations import check_explanations
from eegdl.runner.fine_tuning import (
    inheriting,
    prepare_for,
    read_for,
    refuse_seen_test_trials,
    respelled,
)
from eegdl.runner.preprocessing import FROM_PYTHON, prepare, read, with_absolute_path


class Planner:
    """Plans studies, reading each set of recordings once. ``given`` is data from Python."""

    def __init__(self, given: Any = None) -> None:
        self.given = given
        self._prepared: dict[str, Prepared] = {}

    def plan(self, config: Config) -> Study:
        if not 0 <= config.seed < 2**31 or (config.jobs is not None and config.jobs < 1):
            raise InputError("seed must be from 0 to 2147483647, and jobs at least 1.")
        if config.model.name is not None:
            registry.lookup(config.model.name)
        config = with_validation(replace(config, data=with_absolute_path(config.data)))
        if self.given is not None:
            config.data = replace(config.data, path=None, dataset=FROM_PYTHON)
        stored = checkpoint = None
        if config.transfer.checkpoint:
            path = locate(config.transfer.checkpoint)
            stored = storage.read(path)
            checkpoint = Checkpoint.from_bytes(stored, str(path))
            config = inheriting(config, checkpoint)
        prepared = self._with_every_class(self._prepare(config, checkpoint), config)
        config = replace(config, split=resolve_scheme(prepared.design, config.split))
        prepared, folds = self._split(prepared, config)
        check_scaling(prepared.design, folds, config.norm.scope)
        config = resolved(config, prepared.design, folds, check_explanations)
        if config.cluster is None:
            check_hardware(config.trainer)
        if checkpoint is not None:
            refuse_seen_test_trials(prepared, folds, checkpoint)
            stored = respelled(checkpoint, prepared.trials.classes) or stored
        if config.tune.space:
            from eegdl.runner.tuning import check_tuning

            check_tuning(config, prepared, folds)
        if config.evaluate.controls and config.split.scheme != "none":
            prepared = self._for_controls(prepared, config, checkpoint)
        return Study(config, prepared, folds, stored)

    def _prepare(self, config: Config, checkpoint: Checkpoint | None) -> Prepared:
        settings, key = config.data, repr((config.data, config.transfer.checkpoint))
        if key not in self._prepared:
            if self.given is None and checkpoint is None and config.cache:
                self._prepared[key] = cached_prepare(settings)
            elif checkpoint is None:
                self._prepared[key] = prepare(read(settings, self.given), settings)
            else:
                self._prepared[key] = prepare_for(checkpoint, settings, self.given)
        return self._prepared[key]

    def _for_controls(
        self, prepared: Prepared, config: Config, checkpoint: Checkpoint | None
    ) -> Prepared:
        def other_part(settings: DataSettings) -> Trials:
            if checkpoint is not None:
                return prepare(read_for(checkpoint, settings, self.given), settings).trials
            if self.given is None and config.cache:
                return cached_prepare(settings).trials
            return prepare(read(settings, self.given), settings).trials

        key = repr((id(prepared), "controls"))
        if key not in self._prepared:
            self._prepared[key] = with_unseen_signals(prepared, other_part)
        return self._prepared[key]

    def _with_every_class(self, prepared: Prepared, config: Config) -> Prepared:
        """Without the subjects for whom no model of their own can be trained."""
        lacking = lacking_a_class(prepared.design, config.split)
        if not lacking:
            return prepared
        key = repr((id(prepared), "every class"))
        if key not in self._prepared:
            trials = prepared.trials
            warnings = (*trials.provenance.warnings, describe_lacking(lacking))
            noted = replace(trials, provenance=replace(trials.provenance, warnings=warnings))
            kept = replace(prepared, trials=noted)[~np.isin(trials.subject, list(lacking))]
            self._prepared[key] = replace(kept, design=Design.of(kept.trials))
        return self._prepared[key]

    def _split(self, prepared: Prepared, config: Config) -> tuple[Prepared, list[Fold]]:
        """Split, dropping copies of a trial until none is on two sides."""
        while True:
            trials = prepared.trials
            folds = make_folds(trials, config.split, config.seed, prepared.design)
            copies = leaking_copies(prepared.digests[:, EXACT], trials.trial, folds)
            if not copies:
                return prepared, folds
            key = repr((id(prepared), sorted(copies)))
            if key not in self._prepared:
                noted = replace(
                    prepared, trials=trials.with_notes(*describe_copies(trials, copies))
                )
                self._prepared[key] = noted[~np.isin(trials.trial, trials.trial[list(copies)])]
            prepared = self._prepared[key]
