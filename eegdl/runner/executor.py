"""Running the folds that are not yet on disk, and storing each as it finishes."""

import threading
from collections.abc import Callable, Sequence
from contextlib import closing
from types import TracebackType
from typing import Self

from eegdl.config.schema import Config
from eegdl.results.fold import Failure, FoldResult, Outcome
from eegdl.runner.jobs import Job
from eegdl.runner.progress import Display
from eegdl.runner.rounds import Rounds
from eegdl.runner.workers import InProcess
from eegdl.training.base_module import History

_SLURM_JOBS = 16


class Executor:
    """Starts workers when there is work for them, as many as its kind of device can hold."""

    def __init__(self, config: Config) -> None:
        self.config = config
        self.cluster: InProcess | None = None

    def __enter__(self) -> Self:
        if self.config.cluster is not None:
            from eegdl.runner.cluster import Cluster

            # Now, so that an unreachable scheduler is refused before a folder is made.
            self.cluster = Cluster(
                self.config.cluster, self.config.slurm, self.config.jobs or _SLURM_JOBS
            )
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        trace: TracebackType | None,
    ) -> None:
        if self.cluster is not None:
            self.cluster.close()

    def run(
        self,
        jobs: Sequence[Job],
        on_result: Callable[[Job, FoldResult], None] | None = None,
        on_epochs: Callable[[Job, History], None] | None = None,
    ) -> dict[Job, Outcome]:
        """Every job's outcome. ``on_result`` is called for those that finish now.

        ``on_epochs`` is called from another thread, never at the same time nor after a job's
        result. It may miss a fit's last epochs, and repeat those of one that started over.
        Those of a fold that trains with others hold the size of its ``group``.
        """
        outcomes: dict[Job, Outcome] = {}
        for job in jobs:
            if (result := job.stored()) is not None:
                outcomes[job] = result
        pending = {key: job for key, job in enumerate(jobs) if job not in outcomes}
        if not pending:
            return outcomes
        bars = not any(job.task.config.trainer.get("enable_progress_bar") for job in jobs)
        display, lock = Display(len(jobs), len(outcomes), bars), threading.Lock()

        def deliver(key: int, records: History) -> None:
            with lock:
                if (job := jobs[key]) not in outcomes:
                    epochs = max(job.task.config.trainer.get("max_epochs") or 0, 0)
                    display.epoch(key, job.task.fold.name, records[-1], epochs or None)
                    if on_epochs is not None:
                        on_epochs(job, records)

        rounds = Rounds(self.cluster, self.config.jobs, len(jobs) == 1, display, deliver)
        with closing(display), closing(rounds.outcomes(pending)) as arriving:
            for key, outcome in arriving:
                job = jobs[key]
                if isinstance(outcome, Failure):
                    job.store_failure(outcome)
                else:
                    outcome = job.store(outcome)
                with lock:
                    outcomes[job] = outcome
                    display.finished(key, outcome)
                    if on_result is not None and isinstance(outcome, FoldResult):
                        on_result(job, outcome)
        return outcomes
