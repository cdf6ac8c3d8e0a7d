"""A training run from start to finish."""

from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from eegdl.config.schema import Config
from eegdl.errors import InputError, RunFailed
from eegdl.results.fold import Failure, FoldResult, Outcome
from eegdl.results.joined import Results
from eegdl.results.run import Run
from eegdl.results.study import Study
from eegdl.runner.jobs import Job, jobs_of
from eegdl.runner.outputs import OUTPUTS, write_outputs
from eegdl.runner.planning import Planner
from eegdl.runner.run_folder import claimed, fingerprint, predates_paradigms, record_device
from eegdl.runner.tracking.tracker import Tracker
from eegdl.training.base_module import History

Outcomes = Mapping[Job, Outcome]


def results_of(study: Study, jobs: list[Job], outcomes: Outcomes) -> Results:
    return Results(study, {job.task.fold.name: outcomes[job] for job in jobs})


class Training:
    """Checks everything on construction, and touches the disk only from ``begin`` on."""

    def __init__(self, config: Config, planner: Planner) -> None:
        self.study = planner.plan(config)
        self._paradigm_is_open = config.model.paradigm == "auto" and not config.if_evoked
        lengths = sorted(set(config.evaluate.lengths))
        self.shorter = {
            seconds: planner.plan(_shortened(self.study, seconds)) for seconds in lengths
        }

    def begin(self, folder: Path, held: ExitStack, is_alone: bool = True) -> None:
        if self._paradigm_is_open and predates_paradigms(folder):
            # It is finished as it was begun.
            self.study = _for_rhythms(self.study)
            self.shorter = {seconds: _for_rhythms(each) for seconds, each in self.shorter.items()}
        study, self.folder = self.study, folder
        held.enter_context(claimed(self.folder, "train", study.config, fingerprint(study)))
        self.tracker = held.enter_context(Tracker(study, self.folder, is_alone))
        self.own_jobs = jobs_of(study, self.folder / "folds")
        self.shorter_jobs = {
            seconds: jobs_of(each, self.folder / "lengths" / f"{seconds:g}", whole=False)
            for seconds, each in self.shorter.items()
        }
        self.jobs = [*self.own_jobs, *(job for jobs in self.shorter_jobs.values() for job in jobs)]
        self.ran, self.is_alone = False, is_alone

    def track(self, job: Job, result: FoldResult) -> None:
        self.ran = True
        record_device(self.folder, result.device)
        if self.tracker.is_on and job.task.whole:
            metrics = Results(self.study, {}).fold_metrics(job.task.fold, result)
            self.tracker.fold(metrics, result.history)

    def track_epochs(self, job: Job, records: History) -> None:
        if self.tracker.is_on and job.task.whole:
            self.tracker.epochs(job.task.fold.name, records)

    def finish(self, outcomes: Outcomes) -> Run:
        """Write what the folds add up to, unless an earlier attempt already has."""
        is_written = all((self.folder / name).exists() for name in OUTPUTS)
        if is_written and not self.is_alone:
            # A comparison needs today's metrics, which the stored folds give.
            is_written = "leaky" in Run(self.folder).metrics
        if self.ran or not is_written or self.tracker.was_cut_short:
            results = results_of(self.study, self.own_jobs, outcomes)
            results.lengths = {
                seconds: results_of(self.shorter[seconds], jobs, outcomes)
                for seconds, jobs in self.shorter_jobs.items()
            }
            if not results.finished:
                name, reason = next(iter(results.failures.items()))
                is_input = all(
                    isinstance(o, Failure) and o.bad_input for o in results.outcomes.values()
                )
                raise (InputError if is_input else RunFailed)(
                    f"Every fold failed. {name}: {reason} See {self.folder / 'folds'}."
                )
            metrics = write_outputs(results, self.folder)
            if self.tracker.is_on:
                # An earlier attempt may have stored folds that it did not get to log.
                for own, (_, result) in zip(metrics["folds"], results.finished, strict=True):
                    self.tracker.fold(own, result.history)
                self.tracker.summary(metrics, [result.history for _, result in results.finished])
        return Run(self.folder)


def _for_rhythms(study: Study) -> Study:
    return replace(study, config=replace(study.config, if_evoked={}))


def _shortened(study: Study, seconds: float) -> Config:
    """The study on the first ``seconds`` of each trial, cut before it is filtered."""
    config, source, duration = study.config, study.prepared.source, study.prepared.trials.duration
    if source.feature_names is not None or study.pretrained or not 0 < seconds <= duration + 1e-9:
        raise InputError(
            f"evaluate.lengths must be above 0 and at most {duration:g} s, and needs signals and "
            "a model that is trained from nothing."
        )
    if config.split.scheme == "none":
        raise InputError("evaluate.lengths needs test trials, and split.scheme is none.")
    if config.data.window is None:
        data = replace(config.data, tmin=source.tmin, tmax=source.tmin + seconds)
    else:
        data = replace(config.data, window=seconds)
    crop = config.model.crop and config.model.crop * seconds / duration
    config = replace(config, evaluate=replace(config.evaluate, controls=False))
    return replace(
        config, data=data, model=replace(config.model, crop=crop), explain=type(config.explain)([])
    )
