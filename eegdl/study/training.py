"""A training run from start to finish."""

from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from eegdl.arrays import State
from eegdl.data.tables import as_csv
from eegdl.errors import InputError, RunFailed
from eegdl.files import write_file
from eegdl.study.config import Config
from eegdl.study.execution import Executor, Job, jobs_of
from eegdl.study.folder import claimed, fingerprint, run_folder, write_json
from eegdl.study.planning import Planner, Study
from eegdl.study.results import Results
from eegdl.study.run import Run
from eegdl.study.tracking import Tracker
from eegdl.study.workers import Failure

Outcomes = Mapping[Job, State | Failure]
_OUTPUTS = ("predictions.csv", "metrics.json", "report.html")


def run_training(config: Config, planner: Planner) -> Run:
    training = Training(config, planner)
    with Executor(training.study.config) as executor, ExitStack() as held:
        study = training.study
        name, simulated = str(study.config.model.name), study.prepared.trials.simulated
        training.begin(run_folder(config.out, name, simulated), held)
        return training.finish(executor.run(training.jobs, training.track))


def results_of(study: Study, jobs: list[Job], outcomes: Outcomes) -> Results:
    return Results(study, {job.task.fold.name: outcomes[job] for job in jobs})


class Training:
    """Checks everything on construction, and touches the disk only from ``begin`` on."""

    def __init__(self, config: Config, planner: Planner) -> None:
        self.study = planner.plan(config)
        lengths = sorted(set(config.evaluate.lengths))
        self.shorter = {
            seconds: planner.plan(_shortened(self.study, seconds)) for seconds in lengths
        }

    def begin(self, folder: Path, held: ExitStack) -> None:
        study, self.folder = self.study, folder
        held.enter_context(claimed(self.folder, "train", study.config, fingerprint(study)))
        self.tracker = Tracker(study.config, self.folder)
        self.own_jobs = jobs_of(study, self.folder / "folds")
        self.shorter_jobs = {
            seconds: jobs_of(each, self.folder / "lengths" / f"{seconds:g}", whole=False)
            for seconds, each in self.shorter.items()
        }
        self.jobs = [*self.own_jobs, *(job for jobs in self.shorter_jobs.values() for job in jobs)]
        self.ran = False

    def track(self, job: Job, result: State) -> None:
        self.ran = True
        if self.tracker.mode and job in self.own_jobs:
            metrics = Results(self.study, {}).fold_metrics(job.task.fold, result)
            self.tracker.fold(job.folder, metrics, result["history"])

    def finish(self, outcomes: Outcomes) -> Run:
        """Write what the folds add up to, unless an earlier attempt already has."""
        if self.ran or not all((self.folder / name).exists() for name in _OUTPUTS):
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
            write_outputs(results, self.folder)
            self.tracker.summary(results.metrics)
        return Run(self.folder)


def write_outputs(results: Results, folder: Path) -> None:
    """The report goes last, so that it marks a folder as complete."""
    from eegdl.study.report import training_report

    (folder / "report.html").unlink(missing_ok=True)
    write_file(folder / "predictions.csv", as_csv(results.table()))
    write_json(folder / "metrics.json", results.metrics)
    training_report(results).write(folder)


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
    return replace(
        config, data=data, model=replace(config.model, crop=crop), explain=type(config.explain)([])
    )
