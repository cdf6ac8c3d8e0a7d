"""``eegdl audit``: how far a config's score can be believed.

This is the only place where windows of one trial are put on both sides of a split. It is done
to show what that mistake would claim, and no checkpoint comes of it.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from eegdl.arrays import Array
from eegdl.commands.configuring import configured
from eegdl.config.layers import Layer
from eegdl.data.names import distinct
from eegdl.errors import InputError, RunFailed
from eegdl.evaluation.controls.guesses import by_recording, by_time_order
from eegdl.evaluation.design.units import Design
from eegdl.evaluation.significance import shuffled_labels
from eegdl.evaluation.splitting.folds import ACROSS_SUBJECTS, Fold, make_folds
from eegdl.report.audit import write_audit
from eegdl.results.fold import FoldResult
from eegdl.results.joined import Results
from eegdl.results.run import Output
from eegdl.results.study import Study
from eegdl.runner.executor import Executor
from eegdl.runner.jobs import jobs_of
from eegdl.runner.planning import Planner
from eegdl.runner.run_folder import claimed, fingerprint, record_device, run_folder
from eegdl.runner.training_run import results_of

_LEAKY_FOLDS = 5
_MOST_DRAWS = 50


def audit(*configs: Layer | None, trials: Any = None, **settings: Any) -> Output:
    """Test how far a config's score can be believed. Arguments are ``train``'s."""
    config, given = configured(configs, trials, settings)
    planner = Planner(given)
    if config.audit.permutations < 1:
        raise InputError("audit.permutations must be at least 1.")
    evaluate = replace(config.evaluate, controls=False)
    study = planner.plan(replace(config, explain=type(config.explain)([]), evaluate=evaluate))
    if study.config.split.scheme == "none":
        raise InputError("An audit needs test trials, and split.scheme is none.")
    trials, rng = study.prepared.trials, np.random.default_rng(config.seed)
    shuffles = [_shuffled(study, rng) for _ in range(config.audit.permutations)]
    leaky = _leaky_folds(study)
    cases = {
        "honest": study,
        "leaky": replace(study, folds=leaky),
        "leaky-shuffled": replace(shuffles[0], folds=leaky),
        **{f"shuffled-{number}": each for number, each in enumerate(shuffles, start=1)},
    }
    with Executor(study.config) as executor:
        folder = run_folder(config.out, "audit", trials.simulated)
        with claimed(folder, "audit", study.config, fingerprint(shuffles[0], with_folds=True)):
            jobs = {
                # Workers are sent the trials once, and each case's labels with its tasks.
                name: jobs_of(
                    replace(each, prepared=study.prepared),
                    folder / "checks" / name,
                    whole=False,
                    labels=each.design.rows.y,
                )
                for name, each in cases.items()
            }
            outcomes = executor.run(
                [job for each in jobs.values() for job in each],
                lambda _, result: record_device(folder, result.device),
            )
            found = {}
            failures: dict[str, str] = {}
            for name, each in cases.items():
                results = results_of(each, jobs[name], outcomes)
                failures |= {f"{name}, {fold}": reason for fold, reason in results.failures.items()}
                if not results.finished:
                    raise RunFailed(
                        f"Every fold of the {name} check failed: {[*failures.values()][-1]}"
                    )
                found[name] = results.overall
            found |= {
                "time-order": _guessed(study, by_time_order),
                "recording": _guessed(study, by_recording),
            }
            write_audit(folder, study, found, failures)
    return Output(folder)


def _shuffled(study: Study, rng: np.random.Generator) -> Study:
    """The study with exchanged labels, split as it would have been had they been its own."""
    for _ in range(_MOST_DRAWS):
        prepared = study.prepared.with_labels(shuffled_labels(study.design, rng))
        with suppress(InputError):
            folds = make_folds(
                prepared.trials, study.config.split, study.config.seed, prepared.design
            )
            return replace(study, prepared=prepared, folds=folds)
    raise InputError("With shuffled labels, this split keeps leaving a class out of training.")


def _leaky_folds(study: Study) -> list[Fold]:
    """Rows dealt out at random, whatever trial, run or subject they belong to."""
    trials, config = study.prepared.trials, study.config
    rng, folds = np.random.default_rng(config.seed), []
    pooled = config.split.scheme in ACROSS_SUBJECTS
    groups = np.zeros(len(trials), dtype=str) if pooled else trials.subject
    for index, group in enumerate(distinct(groups), start=1):
        rows = rng.permutation(np.flatnonzero(groups == group))
        rows = rows[np.argsort(trials.y[rows], kind="stable")]
        for number in range(min(_LEAKY_FOLDS, len(rows))):
            test = rows[number::_LEAKY_FOLDS]
            train = rows[~np.isin(rows, test)]
            validation = train[::_LEAKY_FOLDS] if len(study.folds[0].validation) else train[:0]
            folds.append(
                Fold(
                    f"leaky-{index}-{number + 1}",
                    np.setdiff1d(train, validation),
                    np.sort(test),
                    validation,
                )
            )
    return folds


def _guessed(study: Study, guess: Callable[[Design, Fold], Array]) -> dict[str, Any]:
    """Scores on the honest split of a guess that never sees the EEG."""
    certain = np.eye(len(study.design.rows.classes))
    outcomes = {fold.name: FoldResult(certain[guess(study.design, fold)]) for fold in study.folds}
    return Results(study, outcomes).overall
