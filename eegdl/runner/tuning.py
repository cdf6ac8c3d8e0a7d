"""A search for settings with Optuna, nested inside one fold's training side."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import optuna
from optuna.distributions import (
    CategoricalDistribution,
)
from optuna.storages.journal import JournalFileBackend, JournalFileOpenLock, JournalStorage
from optuna.trial import TrialState
from torch import nn

from eegdl.arguments import check_count
from eegdl.config.checks import checked_model
from eegdl.config.layers import build_config
from eegdl.config.paradigms import whole_plan
from eegdl.config.schema import Config
from eegdl.errors import InputError
from eegdl.evaluation.cautions import check_scaling
from eegdl.evaluation.scores import scores_of
from eegdl.evaluation.settings import SplitSettings
from eegdl.evaluation.splitting.folds import ACROSS_SUBJECTS, Fold, make_folds
from eegdl.results.fold import Search
from eegdl.results.study import Prepared
from eegdl.runner.search_space import as_settings, distributions, grid_of, grid_point, suggest
from eegdl.training.base_module import History
from eegdl.training.datamodule import EEGDataModule
from eegdl.training.fitting import data_module
from eegdl.training.inference import probabilities
from eegdl.training.settings import TrainingPlan

Train = Callable[[EEGDataModule, TrainingPlan, int], tuple[nn.Module, History]]


def check_tuning(config: Config, prepared: Prepared, folds: list[Fold]) -> None:
    """Refuse a search that cannot work, before any training."""
    check_count("tune.trials", config.tune.trials)
    space = distributions(config)
    if config.tune.sampler == "grid":
        grid_of(space)
    trials, fold = prepared.trials, min(folds, key=lambda fold: len(fold.train))
    inner_folds(prepared[np.union1d(fold.train, fold.validation)], config, 0)
    for key, each in space.items():
        values = each.choices if isinstance(each, CategoricalDistribution) else [each.low]  # type: ignore[attr-defined]
        plans = [build_config(as_settings({key: value}), base=config).plan() for value in values]
        if any(plan.optim.needs_validation for plan in plans) and not len(fold.validation):
            raise InputError(f"Tuning {key} needs split.validation above 0.")
        for scope in {plan.norm.scope for plan in plans}:
            check_scaling(prepared.design, folds, scope)
        errors = []
        for plan in plans:
            try:
                checked_model(plan, trials)
                break
            except InputError as error:
                errors.append(error)
        else:
            raise errors[0]


def inner_folds(side: Prepared, config: Config, seed: int) -> list[Fold]:
    """Inner folds that ask the same question as the outer ones: new subjects, units or times."""
    outer, n_folds = config.split.scheme, config.tune.folds
    validation = (config.split.validation or 0.2) if _may_validate(config) else 0
    design, n_subjects = side.design, len(set(side.trials.subject))
    if outer in (*ACROSS_SUBJECTS, "none") and n_subjects > 1:
        most = max(design.fewest_units_a_class, 2) if design.level == "person" else n_subjects
        settings = SplitSettings("subject", min(n_folds, most), validation=validation)
    elif design.level != "trial" and outer not in ("kfold", "monte-carlo"):
        fewest = design.fewest_units_a_class
        settings = SplitSettings("block", min(n_folds, fewest) if fewest > 1 else n_folds)
        settings.validation = validation
    else:
        scheme = "time-series" if outer in ("chronological", "time-series") else "kfold"
        settings = SplitSettings(scheme, n_folds, validation=validation)  # type: ignore[arg-type]
    try:
        return make_folds(side.trials, settings, seed, design)
    except InputError as error:
        raise InputError(f"Cannot make {n_folds} inner folds (tune.folds). {error}") from error


def _may_validate(config: Config) -> bool:
    tuned = {"optim.patience", "optim.schedule"} & set(config.tune.space)
    return config.optim.needs_validation or bool(tuned and config.split.validation)


def tune(
    side: Prepared, config: Config, train: Train, seed: int, journal: str | None
) -> tuple[TrainingPlan, Search]:
    """The plan with the best mean balanced accuracy over inner folds, and the search's record."""
    space, folds = distributions(config), inner_folds(side, config, seed)

    def objective(trial: optuna.Trial) -> float:
        params = {key: suggest(trial, key, each) for key, each in space.items()}
        plan, scores = whole_plan(build_config(as_settings(params), base=config)), []
        for step, fold in enumerate(folds):
            try:
                data = data_module(side.trials, fold, plan, seed)
                network, _ = train(data, plan, seed)
            except InputError as error:
                trial.set_user_attr("error", str(error))
                raise optuna.TrialPruned from error
            own, said = side.design[fold.test], probabilities(network, data.inputs("test")[0])
            scores.append(scores_of(own, said, pooled=own.level == "person")["balanced_accuracy"])
            trial.report(float(np.mean(scores)), step)
            if step + 1 < len(folds) and trial.should_prune():
                raise optuna.TrialPruned
        return float(np.mean(scores))

    with _study(config, journal) as study:
        grid = grid_of(space) if config.tune.sampler == "grid" else None
        budget = min(
            config.tune.trials,
            np.prod([len(v) for v in grid.values()], dtype=float) if grid else np.inf,
        )
        while (done := len(_finished(study))) < budget:
            # Seeded by the count, so that a resumed search goes on as it would have.
            if grid:
                study.enqueue_trial(grid_point(grid, done, seed))
            kind = (
                optuna.samplers.TPESampler
                if config.tune.sampler == "tpe"
                else optuna.samplers.RandomSampler
            )
            study.sampler = kind(seed=(seed + done) % 2**31)
            study.optimize(objective, n_trials=1)
        finished = _finished(study)
    complete = [trial for trial in finished if trial.state == TrialState.COMPLETE]
    if not complete:
        raise InputError(f"No setting in tune.space worked. {finished[-1].user_attrs.get('error')}")
    best = max(complete, key=lambda trial: trial.value or 0)
    record: Search = {
        "best": as_settings(best.params),
        "score": best.value,
        "trials": [
            {
                "settings": as_settings(each.params),
                "score": each.value if each in complete else None,
            }
            for each in finished
        ],
    }
    return whole_plan(build_config(record["best"], base=config)), record


def _finished(study: optuna.Study) -> list[optuna.trial.FrozenTrial]:
    return study.get_trials(deepcopy=False, states=(TrialState.COMPLETE, TrialState.PRUNED))


class _NoLock(JournalFileOpenLock):
    """The run folder's lock already keeps others out, and a lock file would outlive a kill."""

    def acquire(self) -> bool:
        return True

    def release(self) -> None:
        pass


@contextmanager
def _study(config: Config, journal: str | None) -> Iterator[optuna.Study]:
    verbosity, storage = optuna.logging.get_verbosity(), None
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        if journal is not None:
            path = Path(journal)
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.open("ab") as stream:
                # A kill can leave half a line, which the next entry would be glued to.
                stream.truncate(path.read_bytes().rfind(b"\n") + 1)
            storage = JournalStorage(JournalFileBackend(journal, _NoLock(journal)))
        pruner = optuna.pruners.MedianPruner() if config.tune.prune else optuna.pruners.NopPruner()
        study = optuna.create_study(
            storage=storage,
            study_name="tune",
            direction="maximize",
            pruner=pruner,
            load_if_exists=True,
        )
        # What a kill left unfinished is tried again from its start.
        for _ in study.get_trials(states=(TrialState.WAITING,)):
            study.ask()
        for trial in study.get_trials(states=(TrialState.RUNNING,)):
            study.tell(trial.number, state=TrialState.FAIL)
        yield study
    finally:
        optuna.logging.set_verbosity(verbosity)
