"""A search for settings with Optuna, nested inside one fold's training side."""

import inspect
import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import optuna
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)
from optuna.storages.journal import JournalFileBackend, JournalFileOpenLock, JournalStorage
from optuna.trial import TrialState
from torch import nn

from eegdl.arrays import State
from eegdl.data.split_settings import SplitSettings
from eegdl.data.splits import ACROSS_SUBJECTS, Fold, make_folds
from eegdl.data.trials import Trials
from eegdl.errors import InputError, check_choice
from eegdl.models import registry
from eegdl.models.checks import check_counts
from eegdl.study.config import Config
from eegdl.study.config_layers import build_config
from eegdl.study.resolve import checked_model
from eegdl.study.scores import balanced_accuracy
from eegdl.training.datamodule import EEGDataModule
from eegdl.training.fitting import History, data_module
from eegdl.training.inference import probabilities
from eegdl.training.settings import TrainingPlan

Train = Callable[[EEGDataModule, TrainingPlan, int], tuple[nn.Module, History]]
_TUNABLE = ("model", "optim", "trainer", "features", "norm", "balance")
# Other choices of these need other defaults, which is what `eegdl compare` is for.
_FIXED = ("model.name", "features.kind")


def distributions(config: Config) -> dict[str, BaseDistribution]:
    """Listed values are stored as JSON, since Optuna's choices cannot be lists."""
    found: dict[str, BaseDistribution] = {}
    for key, values in config.tune.space.items():
        check_choice("section in tune.space:", key.split(".")[0], _TUNABLE)
        if key in _FIXED:
            raise InputError(f"{key} cannot be tuned. Use eegdl compare for it.")
        if isinstance(values, list) and values:
            found[key] = CategoricalDistribution([json.dumps(value) for value in values])
            continue
        try:
            whole = all(isinstance(values.get(name, 1), int) for name in ("low", "high", "step"))
            found[key] = (
                IntDistribution if whole and not _is_real(key, config) else FloatDistribution
            )(**values)
        except (TypeError, ValueError, AttributeError) as error:
            raise InputError(
                f"tune.space's {key} must be a list of values, or {{low, high}} with optional "
                f"step or log, not {values!r}."
            ) from error
    return found


def _is_real(key: str, config: Config) -> bool:
    """Whether the key takes fractions, even if its bounds are written as 0 and 1."""
    if not key.startswith("model.args."):
        return key in ("optim.lr", "optim.weight_decay", "model.crop") or "augment" in key
    arguments = inspect.signature(registry.lookup(str(config.model.name)).constructor()).parameters
    argument = arguments.get(key.removeprefix("model.args."))
    return argument is not None and "float" in str(argument.annotation)


def _grid(space: Mapping[str, BaseDistribution]) -> dict[str, list[Any]]:
    grid = {}
    for key, each in space.items():
        if isinstance(each, CategoricalDistribution):
            grid[key] = list(each.choices)
        elif isinstance(each, IntDistribution | FloatDistribution) and each.step:
            grid[key] = (
                np.arange(each.low, each.high + each.step / 2, each.step)
                .astype(type(each.low))
                .tolist()
            )
        else:
            raise InputError(f"The grid sampler needs a list or a step for {key}.")
    return grid


def _settings(params: Mapping[str, Any]) -> dict[str, Any]:
    return {key: json.loads(v) if isinstance(v, str) else v for key, v in params.items()}


def check_tuning(config: Config, trials: Trials, fold: Fold) -> None:
    """Refuse a search that cannot work, before any training."""
    check_counts(**{"tune.trials": config.tune.trials})
    space = distributions(config)
    if config.tune.sampler == "grid":
        _grid(space)
    inner_folds(trials[np.union1d(fold.train, fold.validation)], config, 0)
    for key, each in space.items():
        values = each.choices if isinstance(each, CategoricalDistribution) else [each.low]  # type: ignore[attr-defined]
        plans = [build_config(_settings({key: value}), base=config).plan() for value in values]
        if any(plan.optim.needs_validation for plan in plans) and not len(fold.validation):
            raise InputError(f"Tuning {key} needs split.validation above 0.")
        errors = []
        for plan in plans:
            try:
                checked_model(plan, trials)
                break
            except InputError as error:
                errors.append(error)
        else:
            raise errors[0]


def inner_folds(trials: Trials, config: Config, seed: int) -> list[Fold]:
    """Inner folds that ask the same question as the outer ones: new subjects, or later trials."""
    outer, n_folds = config.split.scheme, config.tune.folds
    validation = (config.split.validation or 0.2) if _may_validate(config) else 0
    n_subjects = len(set(trials.subject))
    if outer in (*ACROSS_SUBJECTS, "none") and n_subjects > 1:
        settings = SplitSettings("subject", min(n_folds, n_subjects), validation=validation)
    else:
        scheme = "time-series" if outer in ("chronological", "time-series") else "kfold"
        settings = SplitSettings(scheme, n_folds, validation=validation)  # type: ignore[arg-type]
    try:
        return make_folds(trials, settings, seed)
    except InputError as error:
        raise InputError(f"Cannot make {n_folds} inner folds (tune.folds). {error}") from error


def _may_validate(config: Config) -> bool:
    tuned = {"optim.patience", "optim.schedule"} & set(config.tune.space)
    return config.optim.needs_validation or bool(tuned and config.split.validation)


def tune(
    trials: Trials, config: Config, train: Train, seed: int, journal: str | None
) -> tuple[TrainingPlan, State]:
    """The plan with the best mean balanced accuracy over inner folds, and the search's record."""
    space, folds = distributions(config), inner_folds(trials, config, seed)

    def objective(trial: optuna.Trial) -> float:
        params = {key: _suggest(trial, key, each) for key, each in space.items()}
        plan, scores = build_config(_settings(params), base=config).plan(), []
        for step, fold in enumerate(folds):
            try:
                data = data_module(trials, fold, plan, seed)
                network, _ = train(data, plan, seed)
            except InputError as error:
                trial.set_user_attr("error", str(error))
                raise optuna.TrialPruned from error
            X, y = data.inputs("test")
            scores.append(balanced_accuracy(y, probabilities(network, X).argmax(1)))
            trial.report(float(np.mean(scores)), step)
            if step + 1 < len(folds) and trial.should_prune():
                raise optuna.TrialPruned
        return float(np.mean(scores))

    with _study(config, journal) as study:
        grid = _grid(space) if config.tune.sampler == "grid" else None
        budget = min(
            config.tune.trials,
            np.prod([len(v) for v in grid.values()], dtype=float) if grid else np.inf,
        )
        while (done := len(_finished(study))) < budget:
            # Seeded by the count, so that a resumed search goes on as it would have.
            if grid:
                study.enqueue_trial(_grid_point(grid, done, seed))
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
    record = {
        "best": _settings(best.params),
        "score": best.value,
        "trials": [
            {"settings": _settings(each.params), "score": each.value if each in complete else None}
            for each in finished
        ],
    }
    return build_config(record["best"], base=config).plan(), record  # type: ignore[arg-type]


def _grid_point(grid: Mapping[str, list[Any]], number: int, seed: int) -> dict[str, Any]:
    """The grid in a seeded order, so that a budget below its size is not one corner of it."""
    from sklearn.model_selection import ParameterGrid

    points = ParameterGrid(grid)
    if len(points) > 10**7:
        raise InputError(f"The grid has {len(points):,} points. Use the random or tpe sampler.")
    return dict(points[int(np.random.default_rng(seed).permutation(len(points))[number])])


def _suggest(trial: optuna.Trial, key: str, each: BaseDistribution) -> Any:
    if isinstance(each, IntDistribution):
        return trial.suggest_int(key, each.low, each.high, step=each.step, log=each.log)
    if isinstance(each, FloatDistribution):
        return trial.suggest_float(key, each.low, each.high, step=each.step, log=each.log)
    assert isinstance(each, CategoricalDistribution)
    return trial.suggest_categorical(key, each.choices)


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
