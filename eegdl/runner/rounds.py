"""Handing jobs to pools of workers, and trying again where that can save a fold."""

from collections import defaultdict
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from functools import partial

from eegdl.results.fold import Failure, FoldResult, Outcome
from eegdl.runner.epochs import Post, listening
from eegdl.runner.explanations import failure_note, is_explained
from eegdl.runner.fold import FoldTask, device_facts
from eegdl.runner.groups import groups_of
from eegdl.runner.jobs import SAVED_EPOCH, Job
from eegdl.runner.placement import Placement, place
from eegdl.runner.progress import Display
from eegdl.runner.workers import InProcess, Processes
from eegdl.training import logs
from eegdl.training.base_module import History
from eegdl.training.devices import Devices
from eegdl.training.fits import Watch, devices_of


@dataclass
class Rounds:
    """Runs jobs on one pool after another: one for each kind of device, and for second tries."""

    cluster: InProcess | None
    most_workers: int | None
    is_alone: bool
    display: Display
    deliver: Callable[[int, History], None]
    may_fork: bool = True

    def outcomes(self, jobs: dict[int, Job]) -> Generator[tuple[int, Outcome]]:
        if self.cluster is not None:
            yield from self._with_second_tries(jobs, Placement(0), may_group=True)
            return
        by_device: dict[Devices, dict[int, Job]] = defaultdict(dict)
        for key, job in jobs.items():
            by_device[devices_of(job.task.config.plan())][key] = job
        for devices, own in by_device.items():
            kinds = {id(job.task.config): job for job in own.values()}.values()
            fits = [(job.task.config.plan(), job.prepared.trials) for job in kinds]
            self.display.device(device_facts(fits[0][0]))
            placement = place(devices, fits, len(own), self.most_workers)
            yield from self._with_second_tries(own, placement, may_group=True)

    def _with_second_tries(
        self, jobs: dict[int, Job], placement: Placement, may_group: bool = False
    ) -> Iterator[tuple[int, Outcome]]:
        apart, crowded, unexplained = {}, {}, {}
        for key, outcome in self._round(jobs, placement, may_group):
            job = jobs[key]
            if outcome is None:
                apart[key] = job
            elif isinstance(outcome, FoldResult):
                if not job.task.explains:
                    outcome.notes.append(failure_note("The explanations", "Their worker died."))
                yield key, outcome
            elif outcome.out_of_memory and placement.shares_a_device:
                crowded[key] = job
            elif outcome.worker_died and _may_have_died_explaining(job.task):
                unexplained[key] = replace(job, task=replace(job.task, explains=False))
            else:
                yield key, outcome
        if apart:
            yield from self._with_second_tries(apart, placement)
        if crowded:
            yield from self._with_second_tries(crowded, placement.unshared())
        if unexplained:
            yield from self._with_second_tries(unexplained, placement)

    def _round(
        self, jobs: dict[int, Job], placement: Placement, may_group: bool
    ) -> Iterator[tuple[int, Outcome | None]]:
        """None for the members of a group that failed, since any one of them may be at fault."""
        with ExitStack() as stack:
            pool = self.cluster or stack.enter_context(closing(self._pool(placement, len(jobs))))
            # Only now, since workers are forked before this process has other threads.
            self.may_fork = False
            self.display.start()
            post = stack.enter_context(closing(pool.post()))
            groups = groups_of(jobs, pool.n_workers()) if may_group else [[key] for key in jobs]
            sizes = {key: len(keys) for keys in groups for key in keys}
            stack.enter_context(listening(post, partial(self._deliver, sizes)))
            work = [
                (jobs[keys[0]].prepared, [self._task(key, jobs[key], post) for key in keys])
                for keys in groups
            ]
            for index, done in pool.run(work):
                for member, key in enumerate(groups[index]):
                    if isinstance(done, Failure) and len(groups[index]) > 1:
                        yield key, None
                    else:
                        post.forget(key)
                        yield key, done if isinstance(done, Failure) else done[member]

    def _deliver(self, sizes: dict[int, int], key: int, records: History) -> None:
        shared = {"group": sizes[key]} if sizes[key] > 1 else {}
        self.deliver(key, [{**record, **shared} for record in records])

    def _pool(self, placement: Placement, n_jobs: int) -> InProcess:
        if placement.workers == 1:
            return InProcess()
        return Processes(min(placement.workers, n_jobs), placement.gpus, self.may_fork)

    def _task(self, key: int, job: Job, post: Post) -> FoldTask:
        """Only a study's sole fold may use every core, and only a local one can keep a journal."""
        is_local, folder = self.cluster is None, job.folder.absolute()
        place = logs.LogPlace(folder / logs.FOLDER, job.label)
        return replace(
            job.task,
            journal=str(folder / "tuning.journal") if is_local else None,
            all_threads=self.is_alone and is_local,
            is_remote=not is_local,
            watch=Watch(post.stream(key), post.shelf(key, folder / SAVED_EPOCH), place),
        )


def _may_have_died_explaining(task: FoldTask) -> bool:
    return task.whole and task.explains and is_explained(task.config)
