"""Which folds a worker gets together, so that their networks train in one pass."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

from torch import nn

from eegdl.config.checks import checked_model
from eegdl.config.schema import Config
from eegdl.explain.settings import DEFAULT_METHODS
from eegdl.models import registry
from eegdl.runner.jobs import Job
from eegdl.training.grouped.limits import Load, load_of, split_evenly
from eegdl.transforms.rows import LARGEST_COPY

# A group's folds are stored when it ends, so this is the most that a kill can cost a worker.
_SECONDS = 60.0
_BYTES = 2 * LARGEST_COPY
# The default explanations of a fold take about as long as this many of its training steps.
_STEPS_OF_EXPLAINING = 500

Model = tuple[nn.Module, tuple[int, int]]


def groups_of(jobs: Mapping[int, Job], n_workers: int) -> list[Sequence[int]]:
    """The keys of ``jobs``, in groups that are small enough to keep every worker busy."""
    models: dict[tuple[int, str], Model] = {}
    alike: dict[object, list[int]] = defaultdict(list)
    most: dict[int, int] = {}
    for key, job in jobs.items():
        fold, plan, load = job.task.fold, job.task.config.plan(), None
        kind = id(job.prepared), repr(plan)
        if _may_share(job.task.config):
            if kind not in models:
                pipeline, network = checked_model(plan, job.prepared.trials)
                models[kind] = network, pipeline.shape
            load = load_of(plan, *models[kind], len(fold.train), len(fold.validation))
        alike[key if load is None else (kind, load.n_batches)].append(key)
        most[key] = 1 if load is None else _most_together(job, load)
    groups = []
    for keys in alike.values():
        keys.sort(key=lambda key: len(jobs[key].task.fold.train))
        largest = min(math.ceil(len(jobs) / n_workers), *(most[key] for key in keys))
        count = math.ceil(len(keys) / largest)
        # Whole turns of the workers, so that none is left to finish the last group alone.
        count = count if count == 1 else math.ceil(count / n_workers) * n_workers
        groups += split_evenly(keys, count)
    return sorted(groups, key=min)


def _may_share(config: Config) -> bool:
    """Not if it cannot be stacked, nor if work of unknown length comes with its fit."""
    explain = config.explain
    refits = explain.select or explain.sanity or explain.middle or config.tune.space
    other_methods = set(explain.methods or ()) - {*DEFAULT_METHODS}
    is_slow = refits or explain.counterfactuals or other_methods or config.data.eyes
    is_frozen = config.transfer.checkpoint and config.transfer.layers == "head"
    return registry.lookup(str(config.model.name)).stacks and not (is_slow or is_frozen)


def _most_together(job: Job, load: Load) -> int:
    task, trials = job.task, job.prepared.trials
    n_networks = task.config.model.ensemble or 1
    explains = bool(task.whole and task.config.explain.methods)
    seconds = n_networks * load.seconds * (1 + explains * _STEPS_OF_EXPLAINING / load.n_steps)
    # Training inputs are held by their fold and again by the stack.
    rows = 2 * len(task.fold.train) + len(task.fold.test) + len(task.fold.within)
    by_size = _BYTES // (rows * trials.X[0].nbytes)
    return max(min(load.most_stacked // n_networks, int(_SECONDS / seconds), by_size), 1)
